"""What the stand-ins for PyTorch libraries share."""

from typing import TYPE_CHECKING

from ssimfast._extras import require

if TYPE_CHECKING:
    import torch
    from torch import Tensor
else:
    torch = require("torch", "torch")
    Tensor = torch.Tensor

__all__ = ["Tensor", "halve", "like", "torch"]


def like(result: Tensor, image: Tensor) -> Tensor:
    """`result` in the type of `image`, as the peers return it."""
    return result.to(image.dtype) if image.is_floating_point() else result.float()


def halve(image: Tensor, padded: bool) -> Tensor:
    """Means of blocks of two a side. An odd side loses its last sample, or is `padded` first."""
    functions = torch.nn.functional
    pool = functions.avg_pool2d if image.ndim == 4 else functions.avg_pool3d
    wide = image.to(torch.promote_types(image.dtype, torch.float32))
    return pool(wide, 2, padding=[side % 2 * padded for side in image.shape[2:]])
