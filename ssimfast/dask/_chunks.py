"""Check a call on chunked arrays without reading them, and overlap their chunks."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssimfast import _checks, _inputs
from ssimfast._extras import require
from ssimfast._inputs.pair import NAN_POLICIES, arrange, missing_mask_axes, prepare
from ssimfast._types import Shape
from ssimfast._workers import check_workers
from ssimfast.dask._overlap import Cuts, Layout, downsampling_factor, stand_in

da = require("dask.array", "dask")


@dataclass(frozen=True, eq=False)
class Blocked:
    """x, y and any mask as overlapping blocks, with the axes (item, channel, spatial...)."""

    arrays: list[Any]
    layout: Layout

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
    if channel_axis is None:
        channel_axis = _inputs.implied_channel_axis(x, y)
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
    )
    factor = downsampling_factor(pair)

    # Along each axis follow the more finely cut array, so that neither is gathered whole.
    chunks = [
        tuple(filter(None, max(both, key=len))) for both in zip(x.chunks, y.chunks, strict=True)
    ]
    if pair.luma:
        chunks[channel_axis] = (3,)
    cuts, depth = [], {}
    for axis in pair.axes[2:]:
        assert axis is not None
        cuts.append(
            Cuts.near(itertools.accumulate(chunks[axis]), x.shape[axis], pair.convention, factor)
        )
        chunks[axis], depth[axis] = tuple(np.diff(cuts[-1].edges).tolist()), (0, cuts[-1].depth)

    arrays = [x.rechunk(chunks), y.rechunk(chunks)]
    if mask is not None:
        mask = _as_chunked(mask, "mask")
        missing = missing_mask_axes(mask.shape, x.shape, batch_axis, channel_axis)
        arrays.append(_spread(mask, x.shape, chunks, missing))
    overlapped = [da.overlap.overlap(array, depth, boundary="none") for array in arrays]
    options = replace(pair, x=np.empty(0, x.dtype), y=np.empty(0, y.dtype))
    return Blocked(
        [arrange(array, pair.axes) for array in overlapped],
        Layout(options, nan_policy, tuple(cuts)),
    )


class _Unread:
    """Hides a memory map's ``copy``, with which Dask would read it whole."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.ndim, self.dtype = array, array.shape, array.ndim, array.dtype

    def __getitem__(self, where: Any) -> Any:
        return np.asarray(self.array[where])


def _as_chunked(value: Any, name: str) -> Any:
    if not isinstance(value, da.Array) and hasattr(value, "dims"):  # xarray
        value = value.data
    if isinstance(value, da.Array):
        if np.isnan(value.shape).any():
            raise ValueError(
                f"{name} has chunks of unknown size: call .compute_chunk_sizes() first"
            )
    elif not (hasattr(value, "chunks") or isinstance(value, np.ndarray)):
        value = _inputs.as_array(value, name)
    _inputs.as_array(stand_in(value.shape, value.dtype), name)
    if isinstance(value, da.Array):
        return value
    # With name=False Dask does not read the array to name it.
    return da.from_array(_Unread(value) if isinstance(value, np.memmap) else value, name=False)


def _spread(mask: Any, shape: Shape, chunks: list[Shape], missing: list[int]) -> Any:
    """Give `mask` the images' shape and chunks."""
    mask = da.expand_dims(mask, missing) if missing else mask
    own = [(1,) if side == 1 else sizes for side, sizes in zip(mask.shape, chunks, strict=True)]
    return da.broadcast_to(mask.rechunk(own), shape, tuple(chunks))
