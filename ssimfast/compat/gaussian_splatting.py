"""The ``ssim`` of 3D Gaussian Splatting's ``utils.loss_utils``."""

from ssimfast._convention import Convention, gaussian
from ssimfast.compat._tensors import Tensor, like
from ssimfast.torch._call import call
from ssimfast.torch._recipe import Recipe

__all__ = ["ssim"]


def ssim(img1: Tensor, img2: Tensor, window_size: int = 11, size_average: bool = True) -> Tensor:
    """Score SSIM with zero padding and a range of 1.

    Parameters
    ----------
    img1, img2 : Tensor
        (C, H, W) or (N, C, H, W).
    window_size : int
        Odd. The Gaussian's sigma is always 1.5.
    size_average : bool
        Average over the batch, rather than return a score for each image.

    Returns
    -------
    Tensor

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.gaussian_splatting import ssim
    >>> x = torch.rand(3, 32, 32)
    >>> ssim(x, x)
    tensor(1.)
    """
    if window_size % 2 == 0:
        raise ValueError(f"window_size={window_size} has no centre: pass an odd size")
    if img1.ndim not in (3, 4) or img1.shape != img2.shape:
        raise RuntimeError(
            f"the images are {tuple(img1.shape)} and {tuple(img2.shape)}: "
            "pass two of one shape, (C, H, W) or (N, C, H, W)"
        )
    convention = Convention(window=gaussian(1.5, (window_size, window_size)), border="zero")
    scores = call(Recipe("ssim", convention, fit="fixed"), img1, img2, 1.0)
    return like(scores.mean() if size_average else scores, img1, img2)
