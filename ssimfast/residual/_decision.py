"""From p-values to rejections, with corrections for the number of windows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, get_args

import numpy as np
from scipy import special

from ssimfast import _checks
from ssimfast._types import Array, Floats, Mask
from ssimfast.residual._windows import Grid

Correction = Literal["bonferroni", "bh", "by"]


@dataclass(frozen=True, eq=False)
class LocalTestResult:
    """The outcome of a test on every window of an image.

    Each map has the image's shape, and an entry describes the window centred on that pixel. A
    pixel too near the border for a window of its own repeats the nearest one.

    Attributes
    ----------
    statistic : ndarray
        NaN where the window holds NaN or infinity.
    pvalue : ndarray
        Before any correction for multiple testing. NaN where `statistic` is.
    rejected : ndarray of bool
        ``pvalue <= threshold``.
    share_rejected : float
        The rejected share of the distinct windows that have a p-value.
    threshold : float
        The level applied to each window: ``alpha``, or less under a correction.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import ks_test
    >>> result = ks_test(np.full((8, 8), 3.0), 1.0)
    >>> result.rejected.shape, result.share_rejected
    ((8, 8), 1.0)
    """

    statistic: Floats
    pvalue: Floats
    rejected: Mask
    share_rejected: float
    threshold: float


Result = TypeVar("Result", bound=LocalTestResult)


def check_alpha(alpha: Any) -> float:
    """A significance level."""
    level = _checks.number(alpha, "alpha")
    if not 0 < level < 1:
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}")
    return level


def _threshold(pvalues: Floats, count: int, alpha: float, correction: Correction | None) -> float:
    if correction is None:
        return alpha
    if correction == "bonferroni":
        return alpha / count
    if correction == "by":
        alpha /= float(special.digamma(count + 1) + np.euler_gamma)
    candidates = pvalues[pvalues <= alpha]
    candidates.sort()
    steps = np.arange(1.0, candidates.size + 1)
    steps *= alpha / count
    return float(steps.max(where=candidates <= steps, initial=alpha / count))


def run_test(
    result: type[Result],
    measure: Callable[..., Sequence[Floats]],
    grid: Grid,
    images: Sequence[Array],
    alpha: Any,
    correction: Any,
) -> Result:
    """Sweep `measure`, which gives the statistic, the p-value, then `result`'s further maps."""
    alpha = check_alpha(alpha)
    if correction is not None:
        _checks.one_of(correction, "correction", get_args(Correction))
    statistic, pvalue, *further = grid.sweep(measure, *images)
    tested = grid.inner(pvalue)
    count = tested.size - int(np.count_nonzero(np.isnan(tested)))
    if count == 0:
        raise ValueError("every window holds NaN or infinity: replace those values")
    threshold = _threshold(tested, count, alpha, correction)
    rejected = pvalue <= threshold
    share = int(np.count_nonzero(grid.inner(rejected))) / count
    return result(statistic, pvalue, rejected, share, threshold, *further)
