"""Mean squared error and PSNR."""

import itertools
import math
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ssimfast._convention import Convention, Preset
from ssimfast._engine import plan
from ssimfast._engine.passes import check_counts
from ssimfast._inputs.pair import Pair, prepare
from ssimfast._inputs.ranges import Range
from ssimfast._measures import repeats
from ssimfast._measures.options import ErrorOptions, shared_options
from ssimfast._types import Array, BatchAxis, DataRange, Floats, NanPolicy


def _plan_errors(pair: Pair) -> repeats.Step:
    """The step from the pair's images to each item's mean squared error."""
    x, y, mask, workers = pair.x, pair.y, pair.mask, pair.workers
    masked = pair if pair.masked else None  # a step that is remembered must not hold the images
    # Channels make no difference here, so arrays that allow it are read as one long line.
    order = None if x.flags.c_contiguous else (0, *range(2, x.ndim), 1)
    flat = mask is None and not pair.luma
    flat = flat and all((z.transpose(order) if order else z).flags.c_contiguous for z in (x, y))
    shape = (len(x), 1, x[0].size) if flat else x.shape
    job = plan.squares_job(shape, (x.dtype, y.dtype), pair.omit_nan, pair.luma)

    def errors(x: Array, y: Array) -> Floats:
        if flat and order:
            x, y = x.transpose(order), y.transpose(order)
        means, counts, _ = job.run(x.reshape(shape), y.reshape(shape), mask, workers)
        if masked:
            check_counts(masked, counts.sum(axis=1, keepdims=True), "pixel is left")
        if means.shape[1] == 1:
            return means[:, 0]
        return (means * counts).sum(axis=1, where=counts > 0) / counts.sum(axis=1)

    return errors


def _measure(x: Any, y: Any, in_decibels: bool, *options: Any) -> Any:
    """`options` are those of `prepare`, which follow the images."""
    key = repeats.describe(x, y, "errors", in_decibels, *options)
    if repeat := repeats.known.get(key):
        return repeat(x, y)
    pair = prepare(x, y, *options)
    errors, axes, spans = _plan_errors(pair), pair.axes, pair.spans or ()

    def step(x: Array, y: Array) -> Any:
        values = errors(x, y)
        if not in_decibels:
            return axes.per_item(values)
        if not axes.batch:
            return _decibels(values.item(), *spans)
        return axes.split(np.array([*map(_decibels, values.tolist(), itertools.cycle(spans))]))

    repeats.remember(key, pair, step)
    return step(pair.x, pair.y)


@overload
def mse(
    x: ArrayLike, y: ArrayLike, *, batch_axis: None = None, **options: Unpack[ErrorOptions]
) -> float: ...
@overload
def mse(
    x: ArrayLike, y: ArrayLike, *, batch_axis: BatchAxis, **options: Unpack[ErrorOptions]
) -> Floats: ...
@shared_options
def mse(
    x: ArrayLike,
    y: ArrayLike,
    *,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: ArrayLike | None = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    workers: int | None = None,
) -> float | Floats:
    """Measure the mean squared error, in float64 and with no integer wrap-around.

    Parameters
    ----------
    {images}
    {selection}
    convention : str or Convention
        Only its `color` applies, to measure luma alone.
    {workers}

    Returns
    -------
    float or ndarray
        The mean over pixels and channels. With `batch_axis`, an array.

    Examples
    --------
    >>> from ssimfast import mse
    >>> mse([0, 10], [2, 6])
    10.0
    """
    # The range would only shift luma, which no difference sees.
    options = (channel_axis, batch_axis, mask, nan_policy, convention, None, workers)
    return _measure(x, y, False, Range((1.0,)), *options)


class _PsnrOptions(ErrorOptions, total=False):
    data_range: DataRange | None


@overload
def psnr(
    x: ArrayLike, y: ArrayLike, *, batch_axis: None = None, **options: Unpack[_PsnrOptions]
) -> float: ...
@overload
def psnr(
    x: ArrayLike, y: ArrayLike, *, batch_axis: BatchAxis, **options: Unpack[_PsnrOptions]
) -> Floats: ...
@shared_options
def psnr(
    x: ArrayLike,
    y: ArrayLike,
    *,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: ArrayLike | None = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    workers: int | None = None,
) -> float | Floats:
    """Measure the peak signal-to-noise ratio, ``10 log10(data_range**2 / mse)``.

    Parameters
    ----------
    {images}
    {data_range}
    {selection}
    convention : str or Convention
        Only its `color` applies, to measure luma alone.
    {workers}

    Returns
    -------
    float or ndarray
        Decibels; infinite for equal images. With `batch_axis`, an array.

    Examples
    --------
    >>> from ssimfast import psnr
    >>> round(psnr([0.5, 0.5], [0.4, 0.6], data_range=1), 6)
    20.0
    """
    options = (channel_axis, batch_axis, mask, nan_policy, convention, None, workers)
    return _measure(x, y, True, data_range, *options, "span")


def _decibels(error: float, span: float) -> float:
    return 20 * math.log10(span) - 10 * math.log10(error) if error else math.inf
