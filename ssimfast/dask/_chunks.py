"""Check a call on chunked arrays without reading them, and overlap their chunks."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssimfast import _checks, _inputs
from ssimfast._convention import lines
from ssimfast._extras import require
from ssimfast._inputs.axes import read_axes
from ssimfast._inputs.kinds import is_a, is_pillow
from ssimfast._inputs.labels import check_labels
from ssimfast._inputs.masks import NAN_POLICIES, as_mask, missing_mask_axes
from ssimfast._inputs.pair import prepare
from ssimfast._inputs.pillow_pair import as_shown
from ssimfast._inputs.ranges import read_range
from ssimfast._types import Shape
from ssimfast._workers import check_workers
from ssimfast.dask._overlap import Cuts, Layout, downsampling_factors, stand_in
from ssimfast.dask._watch import Watch

da = require("dask.array", "dask")


@dataclass(frozen=True, eq=False)
class Blocked:
    """x, y and any mask as overlapping blocks, with the axes (item, channel, spatial...)."""

    arrays: list[Any]
    layout: Layout
    watch: Watch

    def apply(self, task: Callable[..., Any], count: int, sides: list[Shape], dtype: Any) -> Any:
        """Map `task`, which returns a stack of `count` arrays; `sides` are their spatial chunks."""
        items, channels = self.arrays[0].chunks[:2]
        chunks = ((count,), items, (1,) if self.layout.options.luma else channels, *sides)
        meta = np.empty((0,) * len(chunks), dtype)
        return da.map_blocks(task, *self.arrays, chunks=chunks, new_axis=0, meta=meta)


def overlapping_blocks(
    x: Any,
    y: Any,
    data_range: Any,
    channel_axis: Any,
    batch_axis: Any,
    mask: Any,
    nan_policy: Any,
    convention: Any,
    dtype: Any,
    workers: Any,
) -> Blocked:
    """The lazy counterpart of `prepare`."""
    _checks.one_of(nan_policy, "nan_policy", NAN_POLICIES)
    check_labels({"x": x, "y": y, "mask": mask})
    if is_pillow(x) or is_pillow(y):
        images, channel_axis = as_shown({"x": x, "y": y}, channel_axis, data_range)
        x, y = images.values()
    x, y = _as_chunked(x, "x"), _as_chunked(y, "y")
    pair = prepare(
        stand_in(x.shape, x.dtype),
        stand_in(y.shape, y.dtype),
        data_range=data_range,
        channel_axis=channel_axis,
        batch_axis=batch_axis,
        mask=None,
        nan_policy="propagate",
        convention=convention,
        dtype=dtype,
        workers=check_workers(workers) or 1,
        fit="",
    )
    factors, axes = downsampling_factors(pair), pair.axes
    batch, channel = read_axes(batch_axis, channel_axis, x.ndim)

    # Along each axis follow the more finely cut array, so that neither is gathered whole.
    chunks = [
        tuple(filter(None, max(both, key=len))) for both in zip(x.chunks, y.chunks, strict=True)
    ]
    if pair.luma and channel is not None:
        chunks[channel] = (3,)
    if any(len(chunks[axis]) > 1 for axis in batch[1:]):  # then they merge without moving data
        for axis in batch[:-1]:
            chunks[axis] = (1,) * x.shape[axis]
    cuts, depth = [], {}
    along = lines(pair.convention, len(factors))
    for axis, line, factor in zip(axes.spatial, along, factors, strict=True):
        cuts.append(Cuts.near(itertools.accumulate(chunks[axis]), x.shape[axis], line, factor))
        chunks[axis], depth[axis] = tuple(np.diff(cuts[-1].edges).tolist()), (0, cuts[-1].depth)

    arrays = [x.rechunk(chunks), y.rechunk(chunks)]
    if mask is not None:
        mask = _as_chunked(as_mask(mask) if is_pillow(mask) else mask, "mask")
        missing = missing_mask_axes(mask.shape, x.shape, batch, channel)
        arrays.append(_spread(mask, x.shape, chunks, missing))
    arrays = [axes.arrange(da.overlap.overlap(array, depth, boundary="none")) for array in arrays]
    options = replace(pair, x=np.empty(0, x.dtype), y=np.empty(0, y.dtype))
    first_items = tuple(itertools.accumulate(arrays[0].chunks[0], initial=0))
    low = 0 if data_range is None else read_range(data_range, axes.items).low
    layout = Layout(options, nan_policy, tuple(cuts), first_items)
    return Blocked(arrays, layout, Watch(options, low, data_range is None))


class _Unread:
    """Hides an array's ``copy``, with which Dask would read it whole."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.ndim, self.dtype = array, array.shape, array.ndim, array.dtype

    def __getitem__(self, where: Any) -> Any:
        return np.asanyarray(self.array[where])


def _as_chunked(value: Any, name: str) -> Any:
    if is_a(value, "xarray", "DataArray") or is_a(value, "xarray", "Variable"):
        # Unless Dask backs it, its `data` would load whatever it has not yet read.
        value = _Unread(getattr(value, "variable", value)) if value.chunks is None else value.data
    elif isinstance(value, np.memmap):
        value = _Unread(value)
    if isinstance(value, da.Array):
        if np.isnan(value.shape).any():
            raise ValueError(
                f"{name} has chunks of unknown size: call .compute_chunk_sizes() first"
            )
    elif not (isinstance(getattr(value, "dtype", None), np.dtype) and hasattr(value, "ndim")) or (
        is_a(value, "pandas", "Series")
    ):
        value = _inputs.as_array(value, name)
    _inputs.as_array(stand_in(value.shape, value.dtype), name)
    # With name=False Dask does not read the array to name it.
    return value if isinstance(value, da.Array) else da.from_array(value, name=False)


def _spread(mask: Any, shape: Shape, chunks: list[Shape], missing: Shape) -> Any:
    """Give `mask` the images' shape and chunks."""
    mask = da.expand_dims(mask, missing) if missing else mask
    own = [(1,) if side == 1 else sizes for side, sizes in zip(mask.shape, chunks, strict=True)]
    return da.broadcast_to(mask.rechunk(own), shape, tuple(chunks))
