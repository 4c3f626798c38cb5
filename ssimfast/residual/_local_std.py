"""The clean image's local contrast, beneath the noise."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ssimfast import Convention, Window, local_statistics
from ssimfast._inputs.noise import UNCLIPPED, NoiseModel, clipping_limits, read_noise, typical_level
from ssimfast._types import Floats
from ssimfast.residual._decision import check_alpha
from ssimfast.residual._observation import Observation
from ssimfast.residual._similarity import SSIM_WINDOW
from ssimfast.residual._windows import effective_samples, read_grid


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
    sigma: float | NoiseModel,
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
    sigma : float or NoiseModel
        The noise's standard deviation, or the result of `estimate_noise`.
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
    noise = read_noise(sigma, images[0])
    level = typical_level(noise, images[0])
    if np.isfinite(images[0]).all() and clipping_limits(images[0]) != UNCLIPPED:
        images = (Observation(images[0].astype(np.float64), noise, grid.channel_axis).latent,)
    curves = _variance_curves(effective_samples(grid.window), check_alpha(alpha))
    convention = Convention(window=grid.window)

    def measure(block: Floats) -> tuple[Floats, Floats, Floats]:
        unit = block / level
        local = local_statistics(unit, unit, convention=convention, workers=workers)
        share = (
            np.maximum(noise.variance(level * local.mean_x) / level**2, 1e-12) if noise.gain else 1
        )
        std, low, high = (
            level * share**0.5 * _follow(local.var_x / share, *curve) for curve in curves
        )
        return std, np.minimum(low, std), np.maximum(high, std)

    return LocalStdEstimate(*grid.sweep(measure, *images))
