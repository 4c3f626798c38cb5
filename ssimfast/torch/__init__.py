"""SSIM and MS-SSIM as differentiable functions of CPU tensors.

Tensors are laid out (N, C, H, W) or (N, C, D, H, W) and are read in place, except bfloat16.
Both arguments have exact first derivatives; second derivatives are not available.
"""

from ssimfast._pickles import publish as _publish
from ssimfast.torch._scores import SSIMLoss, ms_ssim, ssim

__all__ = ["SSIMLoss", "ms_ssim", "ssim"]

_publish(__name__)
