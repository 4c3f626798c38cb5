"""Images as planes, and planes as overlapping patches, a tile at a time."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ssimfast._inputs.rows import chunks
from ssimfast._inputs.signals import as_planes, check_finite, read_images
from ssimfast._types import Array, Floats, Shape

TILE_SAMPLES = 1 << 18  # in the patches of one tile


class Picture:
    """A grey or colour image, seen as `planes` of shape (channels, height, width)."""

    def __init__(self, image: Any, channel_axis: Any, name: str) -> None:
        (array,), self.axis = read_images({name: image}, channel_axis, ndim=3)
        self.array = check_finite(array, name, bounded=True)
        if self.array.ndim != (2 if self.axis is None else 3):
            raise ValueError(
                f"{name} has shape {self.array.shape} with channel_axis={channel_axis}: pass a "
                "2-D grey image, or a 3-D colour image with its channel_axis"
            )
        self.planes = as_planes(self.array, self.axis)

    def blank(self, size: Sequence[int], dtype: Any = np.float64) -> Array:
        """Zeros laid out like this image, with another height and width."""
        shape = list(size)
        if self.axis is not None:
            shape.insert(self.axis, len(self.planes))
        return np.zeros(shape, dtype)

    def clipped(self, result: Floats) -> Floats:
        """Hold `result`, in place, to the values that an integer image's type can take."""
        if self.array.dtype.kind == "f":
            return result
        if self.array.dtype.kind == "b":
            return np.clip(result, 0, 1, out=result)
        limits = np.iinfo(self.array.dtype)
        return np.clip(result, float(limits.min), float(limits.max), out=result)


def tiles(shape: Sequence[int], side: int) -> list[tuple[slice, ...]]:
    """Cover `shape` with tiles of about `side` squared samples."""
    height = min(shape[0], max(side, side * side // shape[1]))
    sides = (height, side * side // height)
    return list(itertools.product(*map(chunks, shape, sides)))


def patch_tiles(shape: Shape, patch: Shape, scale: int = 1) -> list[tuple[slice, ...]]:
    """Tiles of the positions at which `patch` fits inside `shape`."""
    side = max(1, int((TILE_SAMPLES / (patch[0] * patch[1])) ** 0.5) // scale)
    return tiles([length - size + 1 for length, size in zip(shape, patch, strict=True)], side)


def draw_positions(grid: Shape, count: int, rng: np.random.Generator) -> tuple[Any, ...]:
    """Up to `count` different positions in `grid`, as an index."""
    total = int(np.prod(grid))
    return np.unravel_index(np.sort(rng.choice(total, min(count, total), replace=False)), grid)


def average_patches(
    plane: Array,
    patch: Shape,
    estimate: Callable[[Floats], Floats],
    tick: Callable[[], object],
    scale: int = 1,
) -> Floats:
    """Replace every patch by its `estimate`, `scale` times as large, and average: thesis (6.87).

    Calls `tick` after each of the `patch_tiles`.
    """
    windows = sliding_window_view(plane, patch)
    total = np.zeros((plane.shape[0], plane.shape[1], scale, scale))
    for rows, columns in patch_tiles(plane.shape, patch, scale):
        patches = windows[rows, columns]
        height, width = patches.shape[:2]
        results = estimate(patches.reshape(height * width, -1))
        results = results.reshape(height, width, patch[0], scale, patch[1], scale)
        # One axis at a time takes 2 n additions of slices, where both at once take n ** 2.
        strips = np.zeros((height + patch[0] - 1, width, scale, patch[1], scale))
        for i in range(patch[0]):
            strips[i : i + height] += results[:, :, i]
        target = total[rows.start : rows.start + len(strips), columns.start :]
        for j in range(patch[1]):
            target[:, j : j + width] += strips[:, :, :, j]
        tick()
    total /= coverage(plane.shape[0], patch[0])[:, None, None, None]
    total /= coverage(plane.shape[1], patch[1])[:, None, None]
    return total.swapaxes(1, 2).reshape(plane.shape[0] * scale, -1)


def coverage(length: int, size: int) -> Floats:
    """How many patches of `size` hold each of `length` samples."""
    return np.convolve(np.ones(length - size + 1), np.ones(size))
