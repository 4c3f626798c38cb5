"""Other libraries' SSIM by their own names, so that switching changes one import.

This module has scikit-image's functions, of version 0.26 and of the versions up to 0.17. They keep
its signatures, defaults, result types, warnings and error types, but always compute in float64.

Its submodules stand in for `pytorch_msssim`, `torchmetrics`, `kornia`, `gaussian_splatting`,
`fused_ssim` and `basicsr`. No peer is imported, but for the base of torchmetrics' classes.
"""

from ssimfast._pickles import publish as _publish
from ssimfast.compat._skimage import (
    mean_squared_error,
    normalized_root_mse,
    peak_signal_noise_ratio,
    structural_similarity,
)
from ssimfast.compat._skimage_legacy import compare_mse, compare_nrmse, compare_psnr, compare_ssim

__all__ = [
    "compare_mse",
    "compare_nrmse",
    "compare_psnr",
    "compare_ssim",
    "mean_squared_error",
    "normalized_root_mse",
    "peak_signal_noise_ratio",
    "structural_similarity",
]

_publish(__name__)
