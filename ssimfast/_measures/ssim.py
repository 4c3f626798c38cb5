"""The SSIM index, and the metric behind it."""

import math
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ssimfast import _checks
from ssimfast._convention import Convention, Preset
from ssimfast._engine.plan import Objective
from ssimfast._engine.scores import SingleScale, mean_deficit
from ssimfast._inputs.pair import prepare
from ssimfast._measures import repeats
from ssimfast._measures.options import Options, shared_options
from ssimfast._types import BatchAxis, DataRange, Floats, NanPolicy


@overload
def ssim(
    x: ArrayLike, y: ArrayLike, *, batch_axis: None = None, **options: Unpack[Options]
) -> float: ...
@overload
def ssim(
    x: ArrayLike, y: ArrayLike, *, batch_axis: BatchAxis, **options: Unpack[Options]
) -> Floats: ...
@shared_options
def ssim(
    x: ArrayLike,
    y: ArrayLike,
    *,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: ArrayLike | None = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> float | Floats:
    """Score the structural similarity of two images.

    Parameters
    ----------
    {images}
    {common}

    Returns
    -------
    float or ndarray
        The mean SSIM over the windows, from -1 to 1, and exactly 1 for equal images. With
        `batch_axis`, an array of scores.

    References
    ----------
    Z. Wang, A. C. Bovik, H. R. Sheikh and E. P. Simoncelli, "Image quality assessment: from error
    visibility to structural similarity", IEEE Transactions on Image Processing 13(4), 2004.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import ssim
    >>> x = np.arange(256, dtype=np.uint8).reshape(16, 16)
    >>> ssim(x, x)
    1.0
    >>> round(ssim(x, x // 2), 4)
    0.6504
    """
    options = (data_range, channel_axis, batch_axis, mask, nan_policy, convention, dtype, workers)
    key = repeats.describe(x, y, "ssim", *options)
    if repeat := repeats.known.get(key):
        return repeat(x, y)
    pair = prepare(x, y, *options)
    scores = SingleScale(pair).score()
    repeats.remember_score(key, pair, pair.axes.per_item)
    return pair.axes.per_item(scores)


@overload
def dssim(
    x: ArrayLike, y: ArrayLike, *, batch_axis: None = None, **options: Unpack[Options]
) -> float: ...
@overload
def dssim(
    x: ArrayLike, y: ArrayLike, *, batch_axis: BatchAxis, **options: Unpack[Options]
) -> Floats: ...
@shared_options
def dssim(
    x: ArrayLike,
    y: ArrayLike,
    *,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: ArrayLike | None = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> float | Floats:
    """Score the structural dissimilarity, (1 - SSIM) / 2.

    It is computed directly, so it keeps its digits for nearly equal images. It is not a metric:
    `ssim_distance` is.

    Parameters
    ----------
    {images}
    {common}

    Returns
    -------
    float or ndarray
        From 0 for equal images to 1. With `batch_axis`, an array.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import dssim
    >>> x = np.arange(256, dtype=np.uint8).reshape(16, 16)
    >>> round(dssim(x, x // 2), 4)
    0.1748
    """
    pair = prepare(
        x, y, data_range, channel_axis, batch_axis, mask, nan_policy, convention, dtype, workers
    )
    return pair.axes.per_item(mean_deficit(SingleScale(pair).pool()) / 2)


def distance_objective(p: Any, q: Any, weights: Any) -> tuple[Objective, float]:
    """What the kernel pools for D(p, q), with weights up to 1, and the factor that undoes that."""
    p, q = _checks.number(p, "p"), _checks.number(q, "q")
    if not (p >= 1 and q >= 1):
        raise ValueError(f"p and q must be from 1 to infinity to give a metric, not {p} and {q}")
    if np.shape(weights) != (2,):
        raise ValueError(f"weights must be two numbers, for d1 and d2, not {weights!r}")
    first, second = (_checks.non_negative(weight, "each of weights") for weight in weights)
    if not (top := max(first, second)):
        raise ValueError("weights are both zero: make at least one positive")
    objective = Objective("distance", p=p, q=q, weights=(first / top, second / top))
    return objective, top ** (1 / p)


def power_mean(values: Floats, q: float, shares: Any = None) -> Floats:
    """The q-th power mean along the last axis, safe from underflow and for infinite q."""
    peak = values.max(axis=-1)
    if q == math.inf:
        return peak
    with np.errstate(under="ignore"):
        ratios = values / np.where(peak > 0, peak, 1)[..., None]
        return peak * np.average(ratios**q, axis=-1, weights=shares) ** (1 / q)


class _DistanceOptions(Options, total=False):
    p: float
    q: float
    weights: tuple[float, float]


@overload
def ssim_distance(
    x: ArrayLike, y: ArrayLike, *, batch_axis: None = None, **options: Unpack[_DistanceOptions]
) -> float: ...
@overload
def ssim_distance(
    x: ArrayLike, y: ArrayLike, *, batch_axis: BatchAxis, **options: Unpack[_DistanceOptions]
) -> Floats: ...
@shared_options
def ssim_distance(
    x: ArrayLike,
    y: ArrayLike,
    *,
    p: float = 2,
    q: float = 2,
    weights: tuple[float, float] = (1, 1),
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: ArrayLike | None = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> float | Floats:
    """Measure the distance D(p, q), a true metric that closely follows sqrt(1 - SSIM).

    In each window d1 = sqrt(1 - S1) compares the means and d2 = sqrt(1 - S2) what is left. The
    result is ``mean((w1 * d1**p + w2 * d2**p) ** (q / p)) ** (1 / q)`` over windows and channels.
    A convention's exponents do not apply.

    Parameters
    ----------
    {images}
    p, q : float
        From 1 to infinity. Infinite `p` takes the larger of d1 and d2, and infinite `q` the worst
        window.
    weights : pair of float
        w1 and w2. One may be zero, to measure the other part alone.
    {common}

    Returns
    -------
    float or ndarray
        Exactly 0 for equal images. With `batch_axis`, an array.

    References
    ----------
    D. Brunet, E. R. Vrscay and Z. Wang, "On the mathematical properties of the structural
    similarity index", IEEE Transactions on Image Processing 21(4), 2012.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import ssim_distance
    >>> x = np.arange(256, dtype=np.uint8).reshape(16, 16)
    >>> round(ssim_distance(x, x // 2), 4)
    0.6221
    """
    objective, factor = distance_objective(p, q, weights)
    pair = prepare(
        x, y, data_range, channel_axis, batch_axis, mask, nan_policy, convention, dtype, workers
    )
    return pair.axes.per_item(factor * power_mean(SingleScale(pair, objective).pool(), objective.q))
