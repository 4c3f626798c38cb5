"""Goodness of fit: is each window of a residual distributed like the noise?"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ssimfast import Window
from ssimfast._inputs.advice import warn
from ssimfast._inputs.noise import NoiseModel, read_noise, typical_level
from ssimfast._types import Array, Floats
from ssimfast.residual import _core, _moments
from ssimfast.residual._decision import Correction, LocalTestResult, run_test
from ssimfast.residual._observation import Observation
from ssimfast.residual._tails import Tail, kolmogorov_tail, simulate_tail
from ssimfast.residual._windows import effective_samples, read_grid


def _resolve_cdf(sigma: Any, distribution: Any, levels: bool) -> Callable[..., Floats]:
    if sigma is None and distribution is None:
        raise TypeError("no noise law was given: pass either sigma, if Gaussian, or distribution")
    if sigma is not None and distribution is not None:
        raise TypeError("pass either sigma, for Gaussian noise, or distribution, but not both")
    if distribution is None:
        noise = read_noise(sigma)
        if not noise.gain:
            return lambda block, *_: special.ndtr(block / noise.sigma)
        if not levels:
            raise TypeError("the level of this noise depends on the light: pass denoised as well")
        least = 1e-6 * noise.gain**2
        return lambda block, d: special.ndtr(block / np.sqrt(noise.variance(d) + least))

    from scipy.stats import rv_discrete  # slow to import

    discrete = isinstance(getattr(distribution, "dist", distribution), rv_discrete)
    if discrete or not callable(getattr(distribution, "cdf", None)):
        raise TypeError(
            "distribution must be a continuous SciPy distribution, such as "
            f"scipy.stats.laplace(scale=10), not {distribution!r}"
        )

    def cdf(block: Floats, *_: Floats) -> Floats:
        uniform = np.ascontiguousarray(distribution.cdf(block), dtype=np.float64)
        if uniform.shape != block.shape or not ((uniform >= 0) & (uniform <= 1)).all():
            raise ValueError(
                "distribution.cdf must give one probability for each pixel: check its parameters"
            )
        return uniform

    return cdf


@functools.lru_cache(maxsize=32)
def _ks_tail(window: Window) -> Tail:
    if window.sigma is None:
        return kolmogorov_tail(window.size**2)
    tail = simulate_tail(
        lambda noise: _core.kolmogorov(special.ndtr(noise), window, None) ** 2,
        window,
        images=1,
        blocks=8,
    )
    return lambda distance: tail(distance**2)


def _unclipped(r: Array, denoised: Array, noise: NoiseModel, channel_axis: int | None) -> Floats:
    """The residual that the noisy image would have left, had it not been clipped."""
    noisy = np.add(r, denoised, dtype=np.float64)
    # Clipped pixels are known by being equal, which the sum's rounding would hide.
    unit = 2.0 ** (math.frexp(typical_level(noise, noisy))[1] - 20)
    seen = Observation(np.rint(noisy / unit) * unit, noise, channel_axis)
    return r + (seen.latent - seen.noisy)


def ks_test(
    r: ArrayLike,
    sigma: float | NoiseModel | None = None,
    *,
    denoised: ArrayLike | None = None,
    distribution: Any = None,
    window: int | Window = 5,
    alpha: float = 0.05,
    correction: Correction | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> LocalTestResult:
    """Test each window of a residual against the noise's law, by Kolmogorov-Smirnov.

    Parameters
    ----------
    r : array_like
        The residual, noisy minus denoised. Subtract unsigned images as floats.
    sigma : float or NoiseModel, optional
        The standard deviation of zero-mean Gaussian noise, or the result of `estimate_noise`.
    denoised : array_like, optional
        The denoised image. A `NoiseModel` with gain needs it, for the level at each pixel,
        and so does a noisy image that was clipped.
    distribution : SciPy distribution, optional
        In place of `sigma`, any continuous law with its parameters set.
    window : int or Window
        The side of a box, or a window from `gaussian` or `box`.
    alpha : float
        The significance level.
    correction : {None, "bonferroni", "bh", "by"}
        None tests each window at `alpha`. "bonferroni" holds the chance of any false rejection
        to `alpha`; "bh" (Benjamini-Hochberg) and the stricter "by" (Benjamini-Yekutieli) hold the
        expected share of rejections that are false to it.
    channel_axis : int, optional
        Channels are tested apart, and the maps keep this axis.
    workers : int, optional
        Threads; by default, the usable cores.

    Returns
    -------
    LocalTestResult
        The statistic is the largest gap between the window's distribution function and the law's.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import ks_test
    >>> noise = np.random.default_rng(0).normal(0, 10, (256, 256))
    >>> round(ks_test(noise, 10).share_rejected, 2)
    0.05
    >>> ks_test(noise + 10, 10).share_rejected > 0.9
    True
    """
    given = {"r": r} if denoised is None else {"r": r, "denoised": denoised}
    grid, images = read_grid(given, window, channel_axis)
    cdf = _resolve_cdf(sigma, distribution, denoised is not None)
    if images[0].dtype.kind == "u" and distribution is None:
        warn("r is unsigned, so its negative half is lost: pass noisy.astype(float) - denoised")
    if denoised is not None and distribution is None and all(np.isfinite(i).all() for i in images):
        images = _unclipped(images[0], images[1], read_noise(sigma), grid.channel_axis), images[1]

    def measure(*blocks: Floats) -> tuple[Floats, Floats]:
        distance = _core.kolmogorov(cdf(*blocks), grid.window, workers)
        return distance, _ks_tail(grid.window)(distance)

    return run_test(LocalTestResult, measure, grid, images, alpha, correction)


def _fourth_root(shape: Floats) -> Floats:
    # Large values come from one outlier z, with shape ~ z^8 and log p ~ -z² / 2.
    return np.sqrt(np.sqrt(shape))


@functools.lru_cache(maxsize=32)
def _shape_tail(window: Window) -> Tail:
    return simulate_tail(
        lambda noise: _fourth_root(_moments.shape(noise, window, None)), window, images=1, blocks=48
    )


def jarque_bera_test(
    r: ArrayLike,
    *,
    window: int | Window = 7,
    alpha: float = 0.05,
    correction: Correction | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> LocalTestResult:
    """Test each window of a residual for Gaussian skewness and kurtosis, whatever its variance.

    The chi-squared law that SciPy uses needs thousands of samples. The p-values here come from a
    seeded simulation, run once for each window.

    Parameters
    ----------
    r : array_like
        The residual, noisy minus denoised.
    window, alpha, correction, channel_axis, workers
        As in `ks_test`.

    Returns
    -------
    LocalTestResult
        The statistic is n (skewness² + (excess kurtosis)² / 4) / 6, and 0 for a constant window.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import jarque_bera_test
    >>> skewed = np.random.default_rng(0).exponential(size=(128, 128))
    >>> jarque_bera_test(skewed).share_rejected > 0.9
    True
    """
    grid, images = read_grid({"r": r}, window, channel_axis)

    def measure(block: Floats) -> tuple[Floats, Floats]:
        shape = _moments.shape(block, grid.window, workers)
        pvalue = _shape_tail(grid.window)(_fourth_root(shape))
        return shape * (effective_samples(grid.window) / 6), pvalue

    return run_test(LocalTestResult, measure, grid, images, alpha, correction)
