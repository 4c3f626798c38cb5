"""The lazy scores and maps."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ssimfast._convention import Convention, Preset
from ssimfast._engine.passes import check_counts, run_windows
from ssimfast._engine.plan import NOTHING, SSIM_DEFICIT, Objective
from ssimfast._engine.scores import mean_deficit
from ssimfast._inputs.pair import Pair
from ssimfast._measures.maps import SSIMMaps, check_which
from ssimfast._measures.ssim import distance_objective, power_mean
from ssimfast._types import Array, BatchAxis, DataRange, Floats, MapName, NanPolicy
from ssimfast.dask._chunks import Blocked, da, overlapping_blocks
from ssimfast.dask._overlap import Layout
from ssimfast.dask._watch import Tally, Watch

Mean = Callable[..., Floats]  # of values along their last axis, weighted by `shares`


def ssim(
    x: Any,
    y: Any,
    *,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: Any = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any:
    """Score the structural similarity of two chunked arrays, lazily.

    Mistakes in shapes and options raise at once. Those that depend on the values, such as an
    empty mask, raise when the result is computed.

    Parameters
    ----------
    x, y : dask.array.Array or array_like
        Images, signals or volumes of one shape, with any chunks. Zarr arrays, HDF5 datasets and
        memory maps are read a chunk at a time.
    mask : dask.array.Array or array_like, optional
        True on the pixels to compare. It may lack the channel and batch axes.
    data_range, channel_axis, batch_axis, nan_policy, convention, dtype
        As for `ssimfast.ssim`.
    workers : int, optional
        Threads within each task. The default is one, since Dask runs a task on every core.

    Returns
    -------
    dask.array.Array
        The score, of no dimensions; with `batch_axis`, of those axes' shape.

    Examples
    --------
    >>> import dask.array as da
    >>> import ssimfast.dask
    >>> x = da.arange(4096, chunks=1024).reshape(64, 64)
    >>> score = ssimfast.dask.ssim(x, x // 2, data_range=4095)
    >>> round(float(score.compute()), 4)
    0.7309
    """
    blocked = overlapping_blocks(
        x, y, data_range, channel_axis, batch_axis, mask, nan_policy, convention, dtype, workers
    )
    return 1 - _pool(blocked, SSIM_DEFICIT, _plain_mean, mean_deficit)


def ssim_distance(
    x: Any,
    y: Any,
    *,
    p: float = 2,
    q: float = 2,
    weights: tuple[float, float] = (1, 1),
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: Any = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any:
    """Measure the distance D(p, q) between two chunked arrays, lazily.

    Parameters
    ----------
    x, y, mask, workers
        As for `ssimfast.dask.ssim`.
    p, q, weights, data_range, channel_axis, batch_axis, nan_policy, convention, dtype
        As for `ssimfast.ssim_distance`.

    Returns
    -------
    dask.array.Array
        The distance, of no dimensions; with `batch_axis`, one for each item.

    Examples
    --------
    >>> import dask.array as da
    >>> import ssimfast.dask
    >>> x = da.arange(4096, chunks=1024).reshape(64, 64)
    >>> round(float(ssimfast.dask.ssim_distance(x, x // 2, data_range=4095)), 4)
    0.5352
    """
    objective, factor = distance_objective(p, q, weights)
    blocked = overlapping_blocks(
        x, y, data_range, channel_axis, batch_axis, mask, nan_policy, convention, dtype, workers
    )
    mean = partial(power_mean, q=objective.q)
    return factor * _pool(blocked, objective, mean, mean)


def ssim_maps(
    x: Any,
    y: Any,
    which: MapName | Iterable[MapName] = ("ssim",),
    *,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: Any = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> SSIMMaps:
    """Map SSIM and its parts over two chunked arrays, lazily.

    Parameters
    ----------
    x, y, mask, workers
        As for `ssimfast.dask.ssim`.
    which, data_range, channel_axis, batch_axis, nan_policy, convention, dtype
        As for `ssimfast.ssim_maps`.

    Returns
    -------
    SSIMMaps
        Its maps are Dask arrays. Those computed or stored in one call share one pass, and
        ``dask.compute(maps)`` computes them all.

    Examples
    --------
    >>> import dask.array as da
    >>> import ssimfast.dask
    >>> x = da.ones((64, 64), dtype="uint8", chunks=32)
    >>> maps = ssimfast.dask.ssim_maps(x, x, ("ssim", "d2"))
    >>> maps.d2.chunks, float(maps.ssim.min())
    (((32, 22), (32, 22)), 1.0)
    """
    names = check_which(which)
    blocked = overlapping_blocks(
        x, y, data_range, channel_axis, batch_axis, mask, nan_policy, convention, dtype, workers
    )
    layout = blocked.layout
    sources = {name: "s1" if name == "luminance" else name for name in names}
    fields = tuple(dict.fromkeys(sources.values()))
    windows = [tuple(np.diff(cuts.firsts).tolist()) for cuts in layout.cuts]
    first = blocked.arrays[0]
    tally = Tally(blocked.watch, first.npartitions, len(first))
    maps = blocked.apply(
        partial(_map_block, layout, tally, fields), len(fields), windows, layout.options.dtype
    )
    return SSIMMaps(
        **{name: layout.options.restore(maps[fields.index(sources[name])]) for name in names}
    )


def _pool(
    blocked: Blocked, objective: Objective, mean: Mean, finish: Callable[[Floats], Any]
) -> Any:
    """Pool within blocks, then across them by `mean`, then across channels by `finish`."""
    layout = blocked.layout
    ones = [(1,) * (len(cuts.edges) - 1) for cuts in layout.cuts]
    parts = blocked.apply(partial(_pool_block, layout, blocked.watch, objective), 6, ones, float)
    # Dask visits blocks in the order that their results meet. Merging neighbours, along the
    # longest axis last, sweeps the array, so few chunks wait in memory to lend their overlap.
    merge, meta = partial(_merge, mean), np.empty((0,) * parts.ndim)
    for axis in sorted(range(3, parts.ndim), key=parts.numblocks.__getitem__):
        parts = da.reduction(
            parts, merge, merge, axis, keepdims=True, dtype=float, split_every=2, meta=meta
        )
    scores = parts.rechunk(-1, method="tasks").map_blocks(
        partial(_per_item, layout.options, blocked.watch, finish),
        drop_axis=[0, *range(2, parts.ndim)],
        meta=np.empty(0),
    )
    return layout.options.axes.split(scores)


def _pool_block(
    layout: Layout, watch: Watch, objective: Objective, *arrays: Any, block_id: Any
) -> Floats:
    """For each item and channel: the pooled value, the windows in it, and four reaches."""
    block = layout.read(block_id[1:], *arrays)
    values, counts, _ = run_windows(layout.windowed(block_id[1:], block), objective)
    reaches = np.broadcast_to(watch.survey(block)[..., None], (4, *counts.shape))
    pooled = np.stack([np.where(counts > 0, values, 0), counts, *reaches])
    return pooled.reshape(pooled.shape + (1,) * len(layout.cuts))


def _map_block(
    layout: Layout, tally: Tally, fields: tuple[str, ...], *arrays: Any, block_id: Any
) -> Array:
    index = block_id[1:]
    block = layout.read(index, *arrays)
    tally.add(index, layout.first_items[index[0]], block)
    maps = run_windows(layout.windowed(index, block), NOTHING, fields)[2]
    return np.stack(maps) if len(maps) > 1 else maps[0][None]


def _merge(mean: Mean, parts: Floats, axis: tuple[int], keepdims: bool) -> Floats:
    """Pool the values of neighbouring blocks, add their counts, and keep the further reaches."""
    if not parts.size:  # Dask is asking what type comes out
        return parts
    values, counts, *reaches = np.moveaxis(parts, axis[0], -1)
    total = counts.sum(axis=-1, keepdims=True)
    pooled = mean(values, shares=np.where(total > 0, counts, 1))[..., None]
    merged = np.stack([pooled, total, *np.max(reaches, axis=-1, keepdims=True)])
    return np.moveaxis(merged, -1, axis[0])


def _plain_mean(values: Floats, shares: Floats) -> Floats:
    return np.average(values, axis=-1, weights=shares)


def _per_item(
    options: Pair, watch: Watch, finish: Callable[[Floats], Any], pooled: Floats
) -> Floats:
    values, counts, *reaches = pooled.reshape(pooled.shape[:3])
    check_counts(options, counts, "window is centred on a pixel")
    watch.judge(np.max(reaches, axis=2))
    return finish(values)
