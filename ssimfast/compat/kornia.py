"""The SSIM of ``kornia.metrics`` and ``kornia.losses`` (version 0.9)."""

import sys
from typing import Any

from ssimfast._convention import Convention, gaussian
from ssimfast.compat._tensors import Tensor, torch
from ssimfast.torch._call import call
from ssimfast.torch._recipe import Recipe

__all__ = ["SSIM", "SSIM3D", "SSIM3DLoss", "SSIMLoss", "ssim", "ssim3d", "ssim3d_loss", "ssim_loss"]


def ssim(
    img1: Tensor,
    img2: Tensor,
    window_size: int,
    max_val: float = 1.0,
    eps: float = 1e-12,
    padding: str = "same",
) -> Tensor:
    """Map SSIM as kornia does, with a Gaussian of sigma 1.5.

    Parameters
    ----------
    img1, img2 : Tensor
        (B, C, H, W).
    window_size : int
        Odd.
    max_val : float
        The data range.
    eps : float
        Added to the denominator. The kernel leaves it out, so it runs only where that changes no
        value by more than 2e-5 in float32, or 1e-12 in float64. The default passes in float32.
    padding : {"same", "valid"}
        Mirror the border, or keep the windows wholly inside.

    Returns
    -------
    Tensor
        The differentiable map.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.kornia import ssim
    >>> x, y = torch.rand(2, 1, 4, 5, 5)
    >>> ssim(x, y, 5).shape
    torch.Size([1, 4, 5, 5])
    """
    return _map(img1, img2, 2, window_size, max_val, eps, padding)


def ssim3d(
    img1: Tensor,
    img2: Tensor,
    window_size: int,
    max_val: float = 1.0,
    eps: float = 1e-12,
    padding: str = "same",
) -> Tensor:
    """Map the SSIM of (B, C, D, H, W) volumes. The arguments are those of `ssim`.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.kornia import ssim3d
    >>> x, y = torch.rand(2, 1, 1, 5, 6, 7)
    >>> ssim3d(x, y, 3, padding="valid").shape
    torch.Size([1, 1, 3, 4, 5])
    """
    return _map(img1, img2, 3, window_size, max_val, eps, padding)


def ssim_loss(
    img1: Tensor,
    img2: Tensor,
    window_size: int,
    max_val: float = 1.0,
    eps: float = 1e-12,
    reduction: str = "mean",
    padding: str = "same",
) -> Tensor:
    """The loss (1 - `ssim`) / 2, with a `reduction` of "mean", "sum" or "none" over all pixels.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.kornia import ssim_loss
    >>> x = torch.rand(1, 3, 16, 16)
    >>> ssim_loss(x, x, 5)
    tensor(0.)
    """
    return _loss(ssim(img1, img2, window_size, _whole(max_val), eps, padding), reduction)


def ssim3d_loss(
    img1: Tensor,
    img2: Tensor,
    window_size: int,
    max_val: float = 1.0,
    eps: float = 1e-12,
    reduction: str = "mean",
    padding: str = "same",
) -> Tensor:
    """As `ssim_loss`, for (B, C, D, H, W) volumes.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.kornia import ssim3d_loss
    >>> x = torch.rand(1, 1, 8, 8, 8)
    >>> ssim3d_loss(x, x, 5)
    tensor(0.)
    """
    return _loss(ssim3d(img1, img2, window_size, _whole(max_val), eps, padding), reduction)


def _whole(max_val: Any) -> Any:
    """The losses take a whole number, which the maps refuse."""
    return float(max_val) if isinstance(max_val, int) else max_val


def _loss(similarity: Tensor, reduction: str) -> Tensor:
    if reduction not in ("mean", "sum", "none"):
        raise NotImplementedError(
            f"Invalid reduction option {reduction!r}: choose mean, sum or none."
        )
    loss = torch.rsub(similarity, 0.5, alpha=0.5).clamp(0, 1)
    return loss if reduction == "none" else loss.mean() if reduction == "mean" else loss.sum()


def _error(name: str, otherwise: type[Exception]) -> type[Exception]:
    """One of kornia's own classes, which only a program that has loaded kornia can be catching."""
    return getattr(sys.modules.get("kornia.core.exceptions"), name, otherwise)


def _map(x: Any, y: Any, ndim: int, size: int, span: float, eps: float, padding: str) -> Tensor:
    for name, image in (("img1", x), ("img2", y)):
        if not isinstance(image, Tensor):
            error = TypeError if ndim == 2 else _error("TypeCheckError", TypeError)
            cause = (
                f"Input {name} type is not a torch.Tensor"
                if ndim == 2
                else "Type mismatch: expected Tensor"
            )
            raise error(f"{cause}. Got {type(image)}")
    if not isinstance(span, float):
        raise TypeError(
            f"Input max_val type is not a float. Got {type(span)}: pass one such as 255.0"
        )
    for name, image in (("img1", x), ("img2", y)):
        if image.ndim != ndim + 2:
            error = ValueError if ndim == 2 else _error("ShapeError", ValueError)
            cause = (
                f"Invalid {name} shape, we expect BxCxHxW"
                if ndim == 2
                else "Shape dimension mismatch: expected BxCxDxHxW"
            )
            raise error(f"{cause}. Got: {image.shape}")
    if x.shape != y.shape:
        error = ValueError if ndim == 2 else _error("BaseError", ValueError)
        raise error(f"img1 and img2 shapes must be the same. Got: {x.shape} and {y.shape}")
    if (padding := str(padding).lower()) not in ("same", "valid"):
        raise _error("BaseError", ValueError)(
            f"Invalid padding mode, {padding}: choose same or valid"
        )
    if not isinstance(size, int) or size < 1 or size % 2 == 0:
        raise _error("BaseError", ValueError)(
            f"Kernel size must be an odd integer bigger than 0. Got {size}"
        )

    x, y = (z if z.is_floating_point() else z.float() for z in (x, y))
    dtype = torch.promote_types(x.dtype, y.dtype)
    if padding == "valid" and min(x.shape[2:]) < size:
        if min(x.shape[2:]) < size - 1:
            raise RuntimeError(f'a window of {size} does not fit {x.shape}: pass padding="same"')
        return (x * y)[..., *[slice(size - 1, None)] * ndim]  # no windows, as in kornia
    negligible = (1e-12 if dtype == torch.float64 else 2e-5) * (0.01 * 0.03 * span**2) ** 2
    window = gaussian(1.5, (size,) * ndim)
    convention = Convention(window=window, border="mirror" if padding == "same" else "valid")
    recipe = Recipe("map", convention, fit="max_val=", eps=eps if abs(eps) > negligible else 0.0)
    return call(recipe, x, y, span).to(dtype)


class SSIM(torch.nn.Module):
    """`ssim` as a module.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.kornia import SSIM
    >>> SSIM(5)(*torch.rand(2, 1, 3, 8, 8)).shape
    torch.Size([1, 3, 8, 8])
    """

    _function = staticmethod(ssim)

    def __init__(
        self, window_size: int, max_val: float = 1.0, eps: float = 1e-12, padding: str = "same"
    ) -> None:
        super().__init__()
        self.window_size, self.max_val, self.eps, self.padding = window_size, max_val, eps, padding

    def forward(self, img1: Tensor, img2: Tensor) -> Tensor:
        """Map two batches."""
        return self._function(img1, img2, self.window_size, self.max_val, self.eps, self.padding)


class SSIM3D(SSIM):
    """`ssim3d` as a module."""

    _function = staticmethod(ssim3d)


class SSIMLoss(torch.nn.Module):
    """`ssim_loss` as a module.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.kornia import SSIMLoss
    >>> x = torch.rand(1, 3, 16, 16)
    >>> SSIMLoss(5)(x, x)
    tensor(0.)
    """

    _function = staticmethod(ssim_loss)

    def __init__(
        self,
        window_size: int,
        max_val: float = 1.0,
        eps: float = 1e-12,
        reduction: str = "mean",
        padding: str = "same",
    ) -> None:
        super().__init__()
        self.window_size, self.max_val, self.eps = window_size, max_val, eps
        self.reduction, self.padding = reduction, padding

    def forward(self, img1: Tensor, img2: Tensor) -> Tensor:
        """Compare two batches."""
        options = (self.window_size, self.max_val, self.eps, self.reduction, self.padding)
        return self._function(img1, img2, *options)


class SSIM3DLoss(SSIMLoss):
    """`ssim3d_loss` as a module."""

    _function = staticmethod(ssim3d_loss)
