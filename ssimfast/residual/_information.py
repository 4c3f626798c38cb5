"""Independence of any kind, by the mutual information of each window."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ssimfast import Window, _checks
from ssimfast._types import Array, Floats
from ssimfast.residual import _core
from ssimfast.residual._decision import Correction, LocalTestResult, run_test
from ssimfast.residual._windows import Grid, effective_samples, read_grid


@dataclass(frozen=True, eq=False)
class GTestResult(LocalTestResult):
    """A `LocalTestResult` whose statistic is G: 2 n times the mutual information.

    Attributes
    ----------
    mutual_information : ndarray
        Of each window's joint histogram, in nats.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import g_test
    >>> stripes = np.tile([0, 1], (8, 4))
    >>> round(float(g_test(stripes, stripes, window=8).mutual_information[4, 4]), 4)  # log 2
    0.6931
    """

    mutual_information: Floats


def _resolve_bins(bins: Any, samples: float) -> int:
    if bins is None:
        return min(max(math.isqrt(int(samples / 4.5)), 2), 6)
    count = _checks.integer(bins, "bins", least=2)
    if count * count > samples:
        raise ValueError(
            f"bins={count} makes more cells than the window's {samples:.0f} samples can fill: "
            "use fewer bins or a wider window"
        )
    return count


def _bin_numbers(image: Array, bins: int, grid: Grid) -> NDArray[np.float32]:
    """Number each channel's pixels by its own quantiles, keeping NaN for those not finite."""
    numbers = np.full(image.shape, np.nan, dtype=np.float32)
    for plane, out in zip(grid.planes(image), grid.planes(numbers), strict=True):
        finite = np.isfinite(plane)
        ordered = plane[finite]
        if ordered.size == 0:
            continue
        ordered.sort()
        # A value that several edges share takes the middle bin, apart from both its neighbours.
        twice = np.ones(plane.shape, dtype=np.min_scalar_type(2 * bins))
        for edge in ordered[np.arange(1, bins) * ordered.size // bins]:
            twice += plane >= edge
            twice += plane > edge
        np.copyto(out, twice // 2, where=finite)
    return numbers


def g_test(
    a: ArrayLike,
    b: ArrayLike,
    *,
    bins: int | None = None,
    window: int | Window = 15,
    alpha: float = 0.05,
    correction: Correction | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> GTestResult:
    """Test each window of two images for dependence of any kind, by the G-test.

    Each image is cut at its own quantiles into equally likely bins. The p-value counts only the
    bins that a window occupies, and applies Williams's correction for small samples.

    Parameters
    ----------
    a, b : array_like
        Images of one shape; usually the denoised image and the residual.
    bins : int, optional
        Bins for each image. The default is 6, or fewer if a cell would expect under 4.5 samples.
    window, alpha, correction, channel_axis, workers
        As in `ks_test`.

    Returns
    -------
    GTestResult
        A window in which either image keeps to one bin has statistic 0 and p-value 1.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import g_test
    >>> a, b = np.random.default_rng(0).normal(size=(2, 128, 128))
    >>> g_test(a, b).share_rejected < 0.1
    True
    >>> g_test(a, a * b).share_rejected > 0.99  # uncorrelated, but dependent
    True
    """
    grid, images = read_grid({"a": a, "b": b}, window, channel_axis)
    samples = effective_samples(grid.window)
    count = _resolve_bins(bins, samples)
    # Williams's expansion of the mean of G, with the third moment of unequal weights: 1 / 6n for
    # a box.
    excess = max(0.5 / samples - samples * float(np.sum(grid.window.taps**3)) ** 2 / 3, 0)

    def measure(first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        information, freedom, sparsity = _core.information(
            first, second, count, grid.window, workers
        )
        statistic = 2 * samples * information
        freedom = np.maximum(freedom, 1)
        corrected = statistic / (1 + excess * sparsity / freedom)
        return statistic, special.chdtrc(freedom, corrected), information

    numbers = [_bin_numbers(image, count, grid) for image in images]
    return run_test(GTestResult, measure, grid, numbers, alpha, correction)
