"""Mean squared error and PSNR."""

import itertools
import math
from typing import Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ssimfast._convention import Convention, Preset
from ssimfast._engine import plan
from ssimfast._engine.passes import check_counts
from ssimfast._inputs.pair import Pair, prepare
from ssimfast._inputs.ranges import Range
from ssimfast._measures.options import ErrorOptions, shared_options
from ssimfast._types import BatchAxis, DataRange, Floats, NanPolicy


def mean_squares(pair: Pair) -> Floats:
    x, y = pair.x, pair.y
    if pair.mask is None and not pair.luma:
        # Channels make no difference here, so arrays that allow it are read as one long line.
        flat_x, flat_y = x, y
        if not x.flags.c_contiguous:
            order = (0, *range(2, x.ndim), 1)
            flat_x, flat_y = x.transpose(order), y.transpose(order)
        if flat_x.flags.c_contiguous and flat_y.flags.c_contiguous:
            x, y = flat_x.reshape(len(x), 1, -1), flat_y.reshape(len(x), 1, -1)
    job = plan.squares_job(x.shape, (x.dtype, y.dtype), pair.omit_nan, pair.luma)
    means, counts, _ = job.run(x, y, pair.mask, pair.workers)
    if pair.masked:
        check_counts(pair, counts.sum(axis=1, keepdims=True), "pixel is left")
    if means.shape[1] == 1:
        return means[:, 0]
    return (means * counts).sum(axis=1, where=counts > 0) / counts.sum(axis=1)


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
    pair = prepare(x, y, Range((1.0,)), *options)
    return pair.per_item(mean_squares(pair))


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
    pair = prepare(x, y, data_range, *options, needs="span")
    errors, spans = mean_squares(pair).tolist(), itertools.cycle(pair.spans or ())
    return pair.per_item(np.array([*map(_decibels, errors, spans)]))


def _decibels(error: float, span: float) -> float:
    return 20 * math.log10(span) - 10 * math.log10(error) if error else math.inf
