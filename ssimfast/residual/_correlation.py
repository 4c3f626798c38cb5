"""Independence by correlation: between two images, or between neighbours in one."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ssimfast import Window
from ssimfast._types import Floats
from ssimfast.residual import _core, _moments
from ssimfast.residual._decision import Correction, LocalTestResult, run_test
from ssimfast.residual._tails import Tail, correlation_tail, simulate_tail
from ssimfast.residual._windows import read_grid

Coefficient: TypeAlias = Callable[[Floats, Floats, Window, int | None], Floats]


@dataclass(frozen=True, eq=False)
class AutocorrelationResult(LocalTestResult):
    """A `LocalTestResult` whose statistic is the larger in magnitude of two correlations.

    Attributes
    ----------
    horizontal, vertical : ndarray
        Each window's correlation with the window one pixel to its right, and one pixel below.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import autocorrelation_test
    >>> result = autocorrelation_test(np.tile([1, -1], (10, 5)))
    >>> round(float(result.horizontal[5, 5]), 6), round(float(result.vertical[5, 5]), 6)
    (-1.0, 1.0)
    """

    horizontal: Floats
    vertical: Floats


def _evidence(correlation: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log(1 - correlation * correlation)


def _rank_correlation(a: Floats, b: Floats, window: Window, workers: int | None) -> Floats:
    return np.clip(_core.spearman(a, b, window, workers), -1, 1)


@functools.lru_cache(maxsize=32)
def _pair_tail(coefficient: Coefficient, window: Window) -> Tail:
    if window.sigma is None:
        return correlation_tail(window.size**2)
    tail = simulate_tail(
        lambda a, b: _evidence(coefficient(a, b, window, None)), window, images=2, blocks=8
    )
    return lambda correlation: tail(_evidence(correlation))


def _pair_test(
    coefficient: Coefficient,
    pair: dict[str, ArrayLike],
    window: Any,
    alpha: Any,
    correction: Any,
    channel_axis: Any,
    workers: Any,
) -> LocalTestResult:
    grid, images = read_grid(pair, window, channel_axis)

    def measure(a: Floats, b: Floats) -> tuple[Floats, Floats]:
        correlation = coefficient(a, b, grid.window, workers)
        return correlation, _pair_tail(coefficient, grid.window)(correlation)

    return run_test(LocalTestResult, measure, grid, images, alpha, correction)


def pearson_test(
    a: ArrayLike,
    b: ArrayLike,
    *,
    window: int | Window = 7,
    alpha: float = 0.05,
    correction: Correction | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> LocalTestResult:
    """Test each window of two images for linear correlation.

    Parameters
    ----------
    a, b : array_like
        Images of one shape; usually the denoised image and the residual.
    window, alpha, correction, channel_axis, workers
        As in `ks_test`.

    Returns
    -------
    LocalTestResult
        The statistic is Pearson's coefficient, and 0 where either window is constant. The p-value
        is two-sided.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import pearson_test
    >>> a, b = np.random.default_rng(0).normal(size=(2, 256, 256))
    >>> round(pearson_test(a, b).share_rejected, 2)
    0.05
    >>> pearson_test(a, a + b).share_rejected > 0.99
    True
    """
    return _pair_test(
        _moments.correlation, {"a": a, "b": b}, window, alpha, correction, channel_axis, workers
    )


def spearman_test(
    a: ArrayLike,
    b: ArrayLike,
    *,
    window: int | Window = 7,
    alpha: float = 0.05,
    correction: Correction | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> LocalTestResult:
    """Test each window of two images for rank correlation.

    Tied pixels share their mid-rank. In a weighted window a pixel's rank is the weight below it,
    plus half the weight equal to it.

    Parameters
    ----------
    a, b : array_like
        Images of one shape; usually the denoised image and the residual.
    window, alpha, correction, channel_axis, workers
        As in `ks_test`.

    Returns
    -------
    LocalTestResult
        The statistic is Spearman's coefficient, and 0 where either window is constant. The
        p-value is two-sided.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import spearman_test
    >>> a = np.random.default_rng(0).normal(size=(16, 16))
    >>> float(spearman_test(a, np.exp(a)).statistic.min())
    1.0
    """
    return _pair_test(
        _rank_correlation, {"a": a, "b": b}, window, alpha, correction, channel_axis, workers
    )


def _lag_one(block: Floats, window: Window, workers: int | None) -> tuple[Floats, Floats, Floats]:
    here = block[:-1, :-1]
    horizontal = _moments.correlation(here, block[:-1, 1:], window, workers)
    vertical = _moments.correlation(here, block[1:, :-1], window, workers)
    larger = np.where(np.abs(vertical) > np.abs(horizontal), vertical, horizontal)
    return larger, horizontal, vertical


@functools.lru_cache(maxsize=32)
def _lag_one_tail(window: Window) -> Tail:
    return simulate_tail(
        lambda noise: _evidence(_lag_one(noise, window, None)[0]), window, images=1, blocks=24
    )


def autocorrelation_test(
    r: ArrayLike,
    *,
    window: int | Window = 7,
    alpha: float = 0.05,
    correction: Correction | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> AutocorrelationResult:
    """Test each window of a residual for correlation with its horizontal and vertical shifts.

    The two shifts, of one pixel each, are tested together: `alpha` is their joint level. Shifted
    windows share pixels, so the p-values come from a seeded simulation, run once for each window.

    Parameters
    ----------
    r : array_like
        The residual, noisy minus denoised.
    window, alpha, correction, channel_axis, workers
        As in `ks_test`.

    Returns
    -------
    AutocorrelationResult

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import autocorrelation_test
    >>> noise = np.random.default_rng(0).normal(size=(256, 256))
    >>> round(autocorrelation_test(noise).share_rejected, 2)
    0.05
    >>> autocorrelation_test(noise.cumsum(axis=0)).share_rejected > 0.99
    True
    """
    grid, images = read_grid({"r": r}, window, channel_axis, extra=1)

    def measure(block: Floats) -> tuple[Floats, ...]:
        larger, horizontal, vertical = _lag_one(block, grid.window, workers)
        return larger, _lag_one_tail(grid.window)(_evidence(larger)), horizontal, vertical

    return run_test(AutocorrelationResult, measure, grid, images, alpha, correction)
