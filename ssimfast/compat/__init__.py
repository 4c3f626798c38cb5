"""Drop-in replacements for four functions of ``skimage.metrics`` (version 0.26).

They keep scikit-image's signatures, defaults, result types, warnings and error types, but always
compute in float64. scikit-image is not imported.
"""

from ssimfast._pickles import publish as _publish
from ssimfast.compat._skimage import (
    mean_squared_error,
    normalized_root_mse,
    peak_signal_noise_ratio,
    structural_similarity,
)

__all__ = [
    "mean_squared_error",
    "normalized_root_mse",
    "peak_signal_noise_ratio",
    "structural_similarity",
]

_publish(__name__)
