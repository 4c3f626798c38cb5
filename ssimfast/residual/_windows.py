"""Walk an image's windows block by block, and line the results up with the image."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ssimfast import _checks
from ssimfast._convention import Window
from ssimfast._inputs.signals import as_planes, read_images
from ssimfast._types import Array, Floats, Shape

# Windows along a block's side: its temporaries stay in cache, whatever the image's size.
BLOCK = 256


def effective_samples(window: Window, axes: int = 2) -> float:
    """How many equally weighted pixels a window is worth: 1 / sum(w²)."""
    if isinstance(window.size, tuple):
        return math.prod(1 / float(np.sum(taps**2)) for taps in window.taps)
    if window.sigma is None:
        return float(window.size**axes)
    return float(np.sum(window.taps**2) ** -axes)


def resolve_window(window: Any) -> Window:
    """Accept a `Window`, or the size of a box."""
    if isinstance(window, Window):
        return window
    if not isinstance(window, int | np.integer):
        raise TypeError(
            f"window must be an integer or come from gaussian() or box(), not {window!r}"
        )
    return Window(_checks.integer(window, "window"))


def _square(window: Window) -> Window:
    """The same window with one size, which the tests' null distributions need."""
    if not isinstance(window.size, tuple):
        return window
    sigmas = window.sigma or (None, None)
    if len(window.size) != 2 or window.size[0] != window.size[1] or sigmas[0] != sigmas[1]:
        raise ValueError(
            f"{window} is not alike along two axes, as this function needs: "
            "give gaussian() or box() single numbers"
        )
    return Window(window.size[0], sigmas[0] or None)


@dataclass(frozen=True)
class Grid:
    """The whole windows of an image, each placed at its centre pixel.

    A statistic reads `span` pixels along each axis, starting at its window's first.
    """

    shape: Shape
    channel_axis: int | None
    window: Window
    span: int

    def planes(self, array: Array) -> Array:
        """A view of `array` as (channels, rows, columns)."""
        return as_planes(array, self.channel_axis)

    def inner(self, array: Array) -> Array:
        """A view of the entries of a map that have a window of their own."""
        planes, start = self.planes(array), self.window.size // 2
        rows, cols = (side - self.span + 1 for side in planes.shape[1:])
        return planes[:, start : start + rows, start : start + cols]

    def sweep(self, measure: Callable[..., Sequence[Floats]], *images: Array) -> list[Floats]:
        """Gather the maps that `measure` gives for finite, contiguous float64 blocks of `images`.

        A window that holds NaN or infinity gives NaN. A pixel too near the border for a window of
        its own repeats the nearest one.
        """
        sources = [self.planes(image) for image in images]
        channels, rows, cols = self.inner(images[0]).shape
        step = max(BLOCK, 2 * self.span)
        reach = step + self.span - 1
        maps: list[Floats] = []
        for c, y, x in itertools.product(
            range(channels), range(0, rows, step), range(0, cols, step)
        ):
            blocks = [source[c, y : y + reach, x : x + reach] for source in sources]
            parts = self._measure_block(measure, blocks)
            maps = maps or [np.empty(self.shape) for _ in parts]
            for whole, part in zip(maps, parts, strict=True):
                self.inner(whole)[c, y : y + step, x : x + step] = part
        start = self.window.size // 2
        for whole in maps:
            planes = self.planes(whole)
            for view, count in ((planes, rows), (planes.swapaxes(1, 2), cols)):
                view[:, :start] = view[:, start, None].copy()
                view[:, start + count :] = view[:, start + count - 1, None].copy()
        return maps

    def _measure_block(
        self, measure: Callable[..., Sequence[Floats]], views: list[Array]
    ) -> Sequence[Floats]:
        blocks = [np.array(view, dtype=np.float64, order="C") for view in views]
        finite = np.logical_and.reduce([np.isfinite(block) for block in blocks])
        if finite.all():
            return measure(*blocks)
        for block in blocks:
            block[~finite] = block.flat[finite.argmax()] if finite.any() else 0
        rows, cols = (side - self.span + 1 for side in finite.shape)
        whole = ndimage.minimum_filter(finite, self.span, origin=-(self.span // 2))[:rows, :cols]
        return [np.where(whole, part, np.nan) for part in measure(*blocks)]


def read_grid(
    images: dict[str, Any], window: Any, channel_axis: Any, extra: int = 0, fixed: bool = False
) -> tuple[Grid, tuple[Array, ...]]:
    """Check one or two named images against a window that reads `extra` pixels past its end.

    A `fixed` window is not the user's to change.
    """
    arrays, channel_axis = read_images(images, channel_axis)
    name, window, shape = next(iter(images)), _square(resolve_window(window)), arrays[0].shape
    sides = [side for axis, side in enumerate(shape) if axis != channel_axis]
    if len(sides) != 2:
        fix = "pass channel_axis for colour" if len(sides) == 3 else "pass one image"
        raise ValueError(f"{name} must have two spatial axes, but has shape {shape}: {fix}")
    span = window.size + extra
    if min(sides) < span:
        fixed = fixed or min(sides) < 2 + extra
        raise ValueError(
            f"{name} has shape {shape}, but needs at least {span}x{span} pixels: "
            f"use a {'larger image' if fixed else 'smaller window'}"
        )
    if effective_samples(window) < 4:
        raise ValueError(f"{window} is worth fewer than 4 pixels: use a wider window")
    return Grid(shape, channel_axis, window, span), arrays
