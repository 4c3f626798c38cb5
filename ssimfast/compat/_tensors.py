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


def like(result: Tensor, x: Tensor, y: Tensor) -> Tensor:
    """`result` in the wider type of the images, as the peers return it."""
    dtype = torch.promote_types(x.dtype, y.dtype)
    return result.to(dtype if dtype.is_floating_point else torch.float32)


def halve(image: Tensor, padded: bool) -> Tensor:
    """Means of blocks of two a side. An odd side loses its last sample, or is `padded` first."""
    functions = torch.nn.functional
    pool = functions.avg_pool2d if image.ndim == 4 else functions.avg_pool3d
    wide = image.to(torch.promote_types(image.dtype, torch.float32))
    return pool(wide, 2, padding=[side % 2 * padded for side in image.shape[2:]])
