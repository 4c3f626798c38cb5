"""Exact derivatives of the scores."""

from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ssimfast._convention import Convention, Preset
from ssimfast._engine.plan import Objective
from ssimfast._engine.scores import Map, SingleScale
from ssimfast._inputs import as_array
from ssimfast._inputs.pair import Pair, prepare
from ssimfast._measures.options import Options, shared_options
from ssimfast._measures.ssim import distance_objective
from ssimfast._types import Array, BatchAxis, DataRange, Floats, NanPolicy


class _MapOptions(Options, total=False):
    upstream: ArrayLike | None


@overload
def ssim_gradient(
    x: ArrayLike, y: ArrayLike, *, batch_axis: None = None, **options: Unpack[_MapOptions]
) -> tuple[float, Array]: ...
@overload
def ssim_gradient(
    x: ArrayLike, y: ArrayLike, *, batch_axis: BatchAxis, **options: Unpack[_MapOptions]
) -> tuple[Floats, Array]: ...
@shared_options
def ssim_gradient(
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
    upstream: ArrayLike | None = None,
) -> tuple[float | Floats, Array]:
    """Score SSIM and differentiate it with respect to `y`.

    SSIM is symmetric, so swap the images for the derivative in `x`. Luma that a convention rounds
    is differentiated as if it were not.

    Parameters
    ----------
    {images}
    {common}
    upstream : array_like, optional
        A weight for each window, which broadcasts to the shape of the map from `ssim_maps`. The
        score is then the sum of ``upstream * map``, over the windows inside any mask.

    Returns
    -------
    score : float or ndarray
        Without `upstream`, the very value that `ssim` returns.
    gradient : ndarray
        Of the shape of `y`, and zero outside a mask. In a batch, each item holds the derivative
        of its own score.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import ssim, ssim_gradient
    >>> x, y = np.random.default_rng(0).random((2, 32, 32))
    >>> score, gradient = ssim_gradient(x, y, data_range=1)
    >>> ssim(x, y + gradient, data_range=1) > score
    True
    """
    pair = prepare(
        x, y, data_range, channel_axis, batch_axis, mask, nan_policy, convention, dtype, workers
    )
    if upstream is not None:
        return _weighted(pair, as_array(upstream, "upstream"))
    scale = SingleScale(pair)
    return pair.axes.per_item(scale.score()), scale.gradient(scale.gains)


def _weighted(pair: Pair, upstream: Array) -> tuple[Any, Array]:
    windows = Map(pair)
    (values,) = windows.compute()
    try:
        upstream = np.broadcast_to(upstream, values.shape)
    except ValueError:
        raise ValueError(
            f"upstream has shape {upstream.shape}, but the map has {values.shape}: give it that "
            "shape, or pad the border for a map of the images' shape"
        ) from None
    products = windows.arrange(np.multiply(values, upstream, dtype=np.float64))
    sums = products.sum(tuple(range(1, products.ndim)), where=windows.counted())
    return pair.axes.per_item(sums), windows.pull_back(upstream)


class _DistanceOptions(Options, total=False):
    weights: tuple[float, float]


@overload
def squared_distance_gradient(
    x: ArrayLike, y: ArrayLike, *, batch_axis: None = None, **options: Unpack[_DistanceOptions]
) -> tuple[float, Array]: ...
@overload
def squared_distance_gradient(
    x: ArrayLike, y: ArrayLike, *, batch_axis: BatchAxis, **options: Unpack[_DistanceOptions]
) -> tuple[Floats, Array]: ...
@shared_options
def squared_distance_gradient(
    x: ArrayLike,
    y: ArrayLike,
    *,
    weights: tuple[float, float] = (1, 1),
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: ArrayLike | None = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> tuple[float | Floats, Array]:
    """Measure D(2, 2)², the square of `ssim_distance`, and differentiate it with respect to `y`.

    The square is smooth where the images are equal; the distance itself is not.

    Parameters
    ----------
    {images}
    weights : pair of float
        Of d1² and d2².
    {common}

    Returns
    -------
    square : float or ndarray
    gradient : ndarray
        As from `ssim_gradient`.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import squared_distance_gradient
    >>> x = np.random.default_rng(0).random((32, 32))
    >>> square, gradient = squared_distance_gradient(x, x, data_range=1)
    >>> square, bool(gradient.any())
    (0.0, False)
    """
    distance, factor = distance_objective(2, 2, weights)
    pair = prepare(
        x, y, data_range, channel_axis, batch_axis, mask, nan_policy, convention, dtype, workers
    )
    scale = SingleScale(pair, Objective("polynomial", (*distance.weights, 0)))
    square = factor**2 * scale.pool().mean(axis=1)
    return pair.axes.per_item(square), scale.gradient(-(factor**2) * scale.gains)
