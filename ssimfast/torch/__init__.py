"""SSIM, its map and MS-SSIM as differentiable functions of tensors, and as losses.

Tensors are laid out (N, C, H, W), (N, C, D, H, W) or (C, H, W). On the CPU the kernel reads them
in place. Whatever it cannot do is computed in plain PyTorch operations.
"""

from ssimfast._extras import require as _require
from ssimfast._pickles import publish as _publish

_require("torch", "torch")

from ssimfast.torch._losses import MSSSIMLoss, SSIMLoss  # noqa: E402
from ssimfast.torch._scores import ms_ssim, ssim, ssim_map  # noqa: E402

__all__ = ["MSSSIMLoss", "SSIMLoss", "ms_ssim", "ssim", "ssim_map"]

_publish(__name__)
