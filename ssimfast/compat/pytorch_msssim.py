"""The functions and modules of pytorch-msssim 1.0. All return the score, not a loss."""

import warnings
from collections.abc import Sequence
from typing import Any

from ssimfast._convention import Convention, gaussian
from ssimfast._engine.scores import WEIGHTS
from ssimfast.compat._tensors import Tensor, halve, like, torch
from ssimfast.torch._call import call
from ssimfast.torch._plain import product
from ssimfast.torch._recipe import Recipe

__all__ = ["MS_SSIM", "SSIM", "ms_ssim", "ssim"]


def ssim(
    X: Tensor,
    Y: Tensor,
    data_range: float = 255,
    size_average: bool = True,
    win_size: int = 11,
    win_sigma: float = 1.5,
    win: Tensor | None = None,
    K: Sequence[float] = (0.01, 0.03),
    nonnegative_ssim: bool = False,
) -> Tensor:
    """Score SSIM as pytorch-msssim does.

    Parameters
    ----------
    X, Y : Tensor
        (N, C, H, W) or (N, C, D, H, W), once spatial axes of length 1 are dropped. An axis
        shorter than the window is not filtered, with a warning.
    data_range : float
    size_average : bool
        Average over the batch, rather than return a score for each image.
    win_size, win_sigma
        The Gaussian's odd size, and its sigma.
    win : Tensor, optional
        Taps to use instead, shaped (C, 1, 1, size). They take plain PyTorch operations.
    K : pair of float
    nonnegative_ssim : bool
        Count a channel's negative score as 0.

    Returns
    -------
    Tensor

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.pytorch_msssim import ssim
    >>> x = torch.rand(2, 3, 32, 32)
    >>> ssim(x, x, data_range=1, size_average=False)
    tensor([1., 1.])
    """
    x, y = _squeezed(X, Y, win_size, win)
    if nonnegative_ssim or win is not None or _by_plane(data_range):
        scores = _by_channel("ssim", x, y, data_range, win_size, win_sigma, win, K)
        scores = (scores.relu() if nonnegative_ssim else scores).mean(1)
    else:
        scores = call(Recipe("ssim", _convention(x, win_size, win_sigma, K)), x, y, data_range)
    return like(scores.mean() if size_average else scores, X, Y)


def ms_ssim(
    X: Tensor,
    Y: Tensor,
    data_range: float = 255,
    size_average: bool = True,
    win_size: int = 11,
    win_sigma: float = 1.5,
    win: Tensor | None = None,
    weights: Sequence[float] | None = None,
    K: Sequence[float] = (0.01, 0.03),
) -> Tensor:
    """Score MS-SSIM as pytorch-msssim does.

    Parameters
    ----------
    X, Y, data_range, size_average, win_size, win_sigma, win, K
        As for `ssim`. Height and width must exceed ``16 * (win_size - 1)``.
    weights : sequence of float, optional
        One for each scale.

    Returns
    -------
    Tensor

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.pytorch_msssim import ms_ssim
    >>> x = torch.rand(1, 1, 161, 161)
    >>> ms_ssim(x, x, data_range=1)
    tensor(1.)
    """
    x, y = _squeezed(X, Y, win_size, win)
    reach = (win_size if win is None else win.shape[-1]) - 1
    if min(x.shape[-2:]) <= 16 * reach:
        raise AssertionError(f"Image size should be larger than {16 * reach}: lower win_size")
    powers = WEIGHTS if weights is None else tuple(float(weight) for weight in weights)
    fits = min(x.shape[2:]) > reach * 2 ** (len(powers) - 1) > 0
    if win is None and fits and not _by_plane(data_range):
        recipe = Recipe("ms", _convention(x, win_size, win_sigma, K), weights=powers)
        scores = call(recipe, x, y, data_range)
    else:  # scale by scale, since the window is the caller's or stops fitting
        terms = []
        for scale in range(len(powers)):
            if scale:
                x, y = halve(x, padded=True), halve(y, padded=True)
            measure = "ssim" if scale == len(powers) - 1 else "s2"
            terms.append(
                _by_channel(measure, x, y, data_range, win_size, win_sigma, win, K, not scale)
            )
        scores = product(terms, powers).mean(1)
    return like(scores.mean() if size_average else scores, X, Y)


def _squeezed(x: Tensor, y: Tensor, size: int, win: Tensor | None) -> tuple[Tensor, Tensor]:
    if x.shape != y.shape:
        raise ValueError(
            f"Input images should have the same dimensions, not {x.shape} and {y.shape}."
        )
    if any(side == 1 for side in x.shape[2:]):
        x, y = (z.squeeze(tuple(range(2, z.ndim))) for z in (x, y))
    if x.ndim not in (4, 5):
        raise ValueError(f"Input images should be 4-d or 5-d tensors, not {x.shape}.")
    if (size if win is None else win.shape[-1]) % 2 != 1:
        raise ValueError("Window size should be odd.")
    return x, y


def _by_plane(span: Any) -> bool:
    """Whether the range is a tensor that broadcasts over images and channels."""
    return isinstance(span, Tensor) and span.numel() > 1


def _sizes(x: Tensor, size: int) -> tuple[int, ...]:
    for axis in range(x.ndim - 2):
        if x.shape[2 + axis] < size:
            message = (
                f"Skipping Gaussian Smoothing at dimension 2+{axis}, which is shorter than {size}"
            )
            warnings.warn(message, stacklevel=4)
    return tuple(size if side >= size else 1 for side in x.shape[2:])


def _convention(x: Tensor, size: int, sigma: float, k: Sequence[float]) -> Convention:
    return Convention(window=gaussian(sigma, _sizes(x, size)), k1=k[0], k2=k[1], odd_size="zero")


def _by_channel(
    measure: Any,
    x: Tensor,
    y: Tensor,
    span: Any,
    size: int,
    sigma: float,
    win: Tensor | None,
    k: Sequence[float],
    first: bool = True,
) -> Tensor:
    """The mean SSIM or S2 of each image and channel."""
    if win is None:
        if _by_plane(span):
            span = span.expand(*x.shape[:2], *[1] * (x.ndim - 2)).flatten()
        recipe = Recipe(measure, _convention(x, size, sigma, k), fit="data_range=" * first)
        return call(recipe, x.flatten(0, 1)[:, None], y.flatten(0, 1)[:, None], span).view(
            x.shape[:2]
        )
    # Such taps may differ by channel, need not sum to 1, and may be learnt.
    dtype = torch.promote_types(x.dtype, torch.float32)
    taps = win.to(x.device, dtype).reshape(len(win), *[1] * (x.ndim - 2), -1).unbind(-1)
    s, d = x.to(dtype) + y, x.to(dtype) - y
    planes = torch.stack([s, s * s, d, d * d])
    for axis, n in enumerate(_sizes(x, len(taps)), 3):
        if n == len(taps):
            count = planes.shape[axis] - n + 1
            planes = sum(tap * planes.narrow(axis, i, count) for i, tap in enumerate(taps))
    s, ss, d, dd = planes
    values = 1 - 2 * (dd - d * d) / (ss - s * s + dd - d * d + 2 * (k[1] * span) ** 2)
    if measure == "ssim":
        values = values * (1 - 2 * d * d / (s * s + d * d + 2 * (k[0] * span) ** 2))
    return values.flatten(2).mean(2)


class _Scorer(torch.nn.Module):
    def __init__(
        self,
        data_range: float,
        size_average: bool,
        size: int,
        sigma: float,
        shape: list[int],
        k: Any,
    ) -> None:
        super().__init__()
        self.data_range, self.size_average, self.win_size, self.K = (
            data_range,
            size_average,
            size,
            k,
        )
        taps = torch.tensor(gaussian(sigma, size).taps, dtype=torch.float32)
        self.win = self._gaussian = taps.repeat(shape)
        self._window = size, sigma

    def _options(self) -> tuple[float, bool, int, float, Tensor | None]:
        """The kernel serves unless the caller has replaced `win`."""
        win = None if self.win is self._gaussian else self.win
        return self.data_range, self.size_average, *self._window, win


class SSIM(_Scorer):
    """`ssim` as a module. It takes any number of channels and spatial axes, whatever it is told.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.pytorch_msssim import SSIM
    >>> x = torch.rand(2, 3, 32, 32)
    >>> SSIM(data_range=1)(x, x)
    tensor(1.)
    """

    def __init__(
        self,
        data_range: float = 255,
        size_average: bool = True,
        win_size: int = 11,
        win_sigma: float = 1.5,
        channel: int = 3,
        spatial_dims: int = 2,
        K: Sequence[float] = (0.01, 0.03),
        nonnegative_ssim: bool = False,
    ) -> None:
        shape = [channel, *[1] * (spatial_dims + 1)]
        super().__init__(data_range, size_average, win_size, win_sigma, shape, K)
        self.nonnegative_ssim = nonnegative_ssim

    def forward(self, X: Tensor, Y: Tensor) -> Tensor:
        """Score two batches."""
        return ssim(X, Y, *self._options(), self.K, self.nonnegative_ssim)


class MS_SSIM(_Scorer):
    """`ms_ssim` as a module.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.pytorch_msssim import MS_SSIM
    >>> x = torch.rand(1, 3, 161, 161)
    >>> MS_SSIM(data_range=1)(x, x)
    tensor(1.)
    """

    def __init__(
        self,
        data_range: float = 255,
        size_average: bool = True,
        win_size: int = 11,
        win_sigma: float = 1.5,
        channel: int = 3,
        spatial_dims: int = 2,
        weights: Sequence[float] | None = None,
        K: Sequence[float] = (0.01, 0.03),
    ) -> None:
        shape = [channel, *[1] * (spatial_dims + 1)]
        super().__init__(data_range, size_average, win_size, win_sigma, shape, K)
        self.weights = weights

    def forward(self, X: Tensor, Y: Tensor) -> Tensor:
        """Score two batches."""
        return ms_ssim(X, Y, *self._options(), self.weights, self.K)
