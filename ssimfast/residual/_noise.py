"""The noise's level, and the clean image's local contrast beneath it."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft, special

from ssimfast import Convention, Window, _checks, local_statistics
from ssimfast._types import Floats
from ssimfast.residual._correlation import autocorrelation_test
from ssimfast.residual._decision import check_alpha
from ssimfast.residual._quality import SSIM_WINDOW
from ssimfast.residual._windows import effective_samples, read_grid

_PATCH = 8
_ENOUGH = 64  # patches
_PLENTY = 2**16


def _fine_variance(patches: Floats) -> float:
    """The variance in the fine detail of those patches whose coarse detail shows only noise.

    The coefficients of white noise are independent, so choosing by some leaves the others unbiased.
    """
    energy = fft.dctn(patches, axes=(1, 2), norm="ortho") ** 2
    frequency = np.add.outer(np.arange(_PATCH), np.arange(_PATCH))
    coarse = energy[:, (frequency > 0) & (frequency < _PATCH)].mean(axis=1)
    fine = energy[:, frequency >= _PATCH]
    order = np.argsort(coarse, kind="stable")
    level = np.cumsum(fine.mean(axis=1)[order]) / np.arange(1, len(order) + 1)
    count = max(np.count_nonzero(coarse[order] <= level), _ENOUGH, len(order) // 20)
    fine = fine[np.sort(order[:count])]
    if len(fine) < 4 * _ENOUGH:
        return float(fine.mean())
    # Texture and a photograph's own grain favour some frequencies. Each half of the image picks
    # the quieter ones for the other.
    first, second = (half.mean(axis=0) for half in np.array_split(fine, 2))
    quiet = first[second <= np.median(second)], second[first <= np.median(first)]
    return float(np.concatenate(quiet).mean())


def estimate_sigma(
    noisy: ArrayLike,
    *,
    alpha: float = 0.05,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> float:
    """Estimate the standard deviation of white noise from the windows that hold nothing else.

    A window counts if it passes `autocorrelation_test`, and its coarse detail is no stronger than
    the noise. Windows that are constant, clipped or hold NaN are left out. Where few pass, the
    flattest are used, and the estimate errs high.

    Parameters
    ----------
    noisy : array_like
        An image of at least 8x8 pixels.
    alpha : float
        The level of the autocorrelation test.
    channel_axis : int, optional
        The channels are taken to share one noise level.
    workers : int, optional
        Threads; by default, the usable cores.

    Returns
    -------
    float
        In the image's units; 0 for a constant image.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import estimate_sigma
    >>> clean = np.kron(np.eye(8), np.full((32, 32), 200.0))
    >>> round(estimate_sigma(clean + np.random.default_rng(0).normal(0, 10, clean.shape)))
    10
    """
    grid, (image,) = read_grid({"noisy": noisy}, _PATCH - 1, channel_axis, extra=1, fixed=True)
    pvalue = autocorrelation_test(
        image, window=grid.window, alpha=alpha, channel_axis=grid.channel_axis, workers=workers
    ).pvalue
    pvalue = grid.inner(pvalue)
    windows = sliding_window_view(grid.planes(image), (_PATCH, _PATCH), axis=(1, 2))
    usable = np.flatnonzero(~np.isnan(pvalue))
    if usable.size > _PLENTY:
        # At random, as a regular stride could fall in step with a pattern in the image.
        usable = usable[np.unique(np.random.default_rng(0).integers(usable.size, size=_PLENTY))]
    places = np.unravel_index(usable, pvalue.shape)
    patches = windows[places].astype(np.float64)

    low, high = patches.min(axis=(1, 2)), patches.max(axis=(1, 2))
    chosen = low < high
    if not chosen.any():
        return 0.0
    for passed in ((low > low.min()) & (high < high.max()), pvalue[places] > alpha):
        if np.count_nonzero(chosen & passed) >= _ENOUGH:
            chosen &= passed
    scale = float(np.max(high - low))
    return scale * math.sqrt(_fine_variance((patches[chosen] - low[chosen, None, None]) / scale))


@dataclass(frozen=True, eq=False)
class LocalStdEstimate:
    """The clean image's standard deviation in each window, as maps of the image's shape.

    Attributes
    ----------
    std : ndarray
        The estimate. NaN where the window holds NaN or infinity.
    low, high : ndarray
        The ends of a confidence interval, which includes `std`.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import estimate_local_std
    >>> flat = estimate_local_std(np.zeros((16, 16)), 10)
    >>> flat.std.shape, float(flat.high.max())
    ((16, 16), 0.0)
    """

    std: Floats
    low: Floats
    high: Floats


@functools.lru_cache(maxsize=32)
def _variance_curves(samples: float, alpha: float) -> list[tuple[Floats, Floats]]:
    """Noisy against clean variance, in units of sigma², for the estimate and each bound."""
    freedom = samples - 1
    noise = special.chdtri(freedom, (np.arange(1024) + 0.5) / 1024) / samples
    noisy = np.concatenate([np.linspace(0, 4, 512, endpoint=False), np.geomspace(4, 400, 256)])
    curves = [(noisy, np.sqrt(np.maximum(noisy[:, None] - noise, 0)).mean(axis=1) ** 2)]
    # `samples` times the noisy variance is a noncentral chi-squared variable.
    clean = np.linspace(0, 20**0.5, 256) ** 4
    for level in (1 - alpha / 2, alpha / 2):
        curves.append((special.chndtrix(level, freedom, samples * clean) / samples, clean))
    return curves


def _follow(variance: Floats, noisy: Floats, clean: Floats) -> Floats:
    """Read a standard deviation off a curve, past whose end the two rise together."""
    beyond = np.maximum(np.sqrt(variance) - math.sqrt(noisy[-1]), 0)
    return np.sqrt(np.interp(variance, noisy, clean)) + beyond


def estimate_local_std(
    noisy: ArrayLike,
    sigma: float,
    *,
    window: int | Window = SSIM_WINDOW,
    alpha: float = 0.05,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> LocalStdEstimate:
    """Estimate the clean image's local standard deviation, with a confidence interval.

    The estimate averages ``sqrt(max(0, local variance - v))`` over the variances ``v`` that the
    noise can have in one window. The interval is exact for a box and Gaussian noise.

    Parameters
    ----------
    noisy : array_like
        The image.
    sigma : float
        The noise's standard deviation.
    window : int or Window
        The side of a box, or a window from `gaussian` or `box`. Variances divide by the window's
        whole weight, as in SSIM.
    alpha : float
        The interval's confidence is ``1 - alpha``.
    channel_axis, workers
        As in `ks_test`.

    Returns
    -------
    LocalStdEstimate

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import estimate_local_std
    >>> stripes = np.tile([-20.0, 20.0], (256, 128))
    >>> noisy = stripes + np.random.default_rng(0).normal(0, 10, stripes.shape)
    >>> local = estimate_local_std(noisy, 10, window=8)
    >>> covered = (local.low < 20) & (20 < local.high)
    >>> round(float(local.std.mean())), round(float(covered.mean()), 2)
    (20, 0.95)
    """
    grid, images = read_grid({"noisy": noisy}, window, channel_axis)
    sigma = _checks.positive(sigma, "sigma")
    curves = _variance_curves(effective_samples(grid.window), check_alpha(alpha))
    convention = Convention(window=grid.window)

    def measure(block: Floats) -> tuple[Floats, Floats, Floats]:
        unit = block / sigma
        variance = local_statistics(unit, unit, convention=convention, workers=workers).var_x
        std, low, high = (sigma * _follow(variance, *curve) for curve in curves)
        return std, np.minimum(low, std), np.maximum(high, std)

    return LocalStdEstimate(*grid.sweep(measure, *images))
