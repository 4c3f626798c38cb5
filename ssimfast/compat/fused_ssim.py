"""The function of the fused-ssim package, on any device."""

from ssimfast._convention import Convention, gaussian
from ssimfast.compat._tensors import Tensor, like
from ssimfast.torch._call import call
from ssimfast.torch._recipe import Recipe

__all__ = ["fused_ssim"]

_WINDOW = gaussian(1.5, (11, 11))
_PADDINGS = {"same": Convention(window=_WINDOW, border="zero"), "valid": Convention(window=_WINDOW)}


def fused_ssim(img1: Tensor, img2: Tensor, padding: str = "same", train: bool = True) -> Tensor:
    """Score the mean SSIM with a range of 1.

    Parameters
    ----------
    img1, img2 : Tensor
        (N, C, H, W). As in fused-ssim, only `img1` gets a gradient.
    padding : {"same", "valid"}
        Pad with zeros, or leave out the 5 pixels at each edge.
    train : bool
        Has no effect: nothing is computed for the gradient until it is asked for.

    Returns
    -------
    Tensor

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.fused_ssim import fused_ssim
    >>> x = torch.rand(1, 3, 32, 32)
    >>> fused_ssim(x, x, padding="valid")
    tensor(1.)
    """
    if padding not in _PADDINGS:
        raise AssertionError(f'unknown padding {padding!r}: choose "same" or "valid"')
    scores = call(Recipe("ssim", _PADDINGS[padding], fit="fixed"), img1, img2.detach(), 1.0)
    return like(scores.mean(), img1, img2)
