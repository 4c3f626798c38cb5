"""Which axes list items, hold channels or are spatial; and whether that looks right."""

import functools
import math
from typing import Any, NamedTuple

from ssimfast import _checks
from ssimfast._convention import Convention, Window, lines
from ssimfast._core import MAX_AXES
from ssimfast._inputs.advice import warn
from ssimfast._types import Floats, Shape


class Axes(NamedTuple):
    """The caller's axes behind the kernel's (item, channel, spatial...)."""

    batch: Shape
    channel: int | None
    spatial: Shape
    items: Shape  # the lengths of the batch axes, which are merged into one

    def arrange(self, array: Any) -> Any:
        """View `array` with the kernel's axes. Batch axes that cannot merge in place are copied."""
        batch, channel, spatial, _ = self
        if not batch:
            if channel is None:
                return (array if spatial == (0, 1) else array.transpose(spatial))[None, None]
            return array.transpose((channel, *spatial))[None]
        array = array.transpose(
            (*batch, *spatial) if channel is None else (*batch, channel, *spatial)
        )
        if len(batch) > 1:
            array = array.reshape(math.prod(self.items), *array.shape[len(batch) :])
        return array[:, None] if channel is None else array

    def restore(self, array: Any) -> Any:
        """Give a result with the kernel's axes the caller's."""
        kept = [*self.batch, *self.spatial]
        if self.channel is None:
            array = array[:, 0]
        else:
            kept.insert(len(self.batch), self.channel)
        return self.split(array).transpose(sorted(range(len(kept)), key=kept.__getitem__))

    def per_item(self, values: Floats) -> Any:
        """One value per item, as a float unless the caller has batch axes."""
        return self.split(values) if self.batch else values.item()

    def split(self, array: Any) -> Any:
        """Part the first axis into the batch axes."""
        if len(self.items) == 1:
            return array
        return array.reshape(self.items + array.shape[1:]) if self.items else array[0]


def read_axes(batch_axis: Any, channel_axis: Any, ndim: int) -> tuple[Shape, int | None]:
    """The batch axes and the channel axis, counted from the front."""
    channel = None if channel_axis is None else _checks.axis(channel_axis, "channel_axis", ndim)
    if batch_axis is None:
        return (), channel
    listed = batch_axis if isinstance(batch_axis, tuple | list) else [batch_axis]
    batch = tuple(_checks.axis(axis, "batch_axis", ndim) for axis in listed)
    if channel in batch:
        raise ValueError(f"channel_axis and batch_axis are both {channel}: they must differ")
    if len(set(batch)) < len(batch):
        raise ValueError(f"batch_axis={batch_axis} names an axis twice: name each once")
    return batch, channel


@functools.lru_cache(maxsize=256)
def lay_out(
    shape: Shape, steps: tuple[Shape, ...], batch: Shape, channel: int | None, window: Window
) -> tuple[Axes, Window]:
    """Order the spatial axes as arrays with these strides lie in memory, and `window` with them."""
    spatial = [axis for axis in range(len(shape)) if axis != channel and axis not in batch]
    if not 0 < len(spatial) <= MAX_AXES:
        raise ValueError(
            f"images need 1 to {MAX_AXES} spatial axes, but shape {shape} leaves {len(spatial)}: "
            "check channel_axis and batch_axis"
        )
    along = dict(zip(spatial, lines(Convention(window=window), len(spatial)), strict=True))
    # Axes that are left alone go first, where they cost nothing, if that leaves planes.
    planes = sum(not line.alone for line in along.values()) > 1

    def rank(axis: int) -> tuple[bool, bool, int]:
        step = sum(abs(strides[axis]) for strides in steps)
        return shape[axis] > 1, not (planes and along[axis].alone), -step

    order = tuple(sorted(spatial, key=rank))
    if isinstance(window.size, tuple):
        sigmas: Any = window.sigma and tuple(window.sigma[spatial.index(a)] for a in order)
        window = Window(tuple(along[axis].size for axis in order), sigmas)
    return Axes(batch, channel, order, tuple(shape[axis] for axis in batch)), window


def check_color(color: str, shape: Shape, batch: Shape) -> None:
    """Refuse a colour rule with no channel axis, unless the images can only be grey."""
    for axis in reversed(range(len(shape))):
        if shape[axis] in (3, 4) and axis not in batch:
            raise ValueError(
                f"color={color!r} needs to know which axis holds the colours: pass "
                f'channel_axis={axis}, or for grey images use color="channels"'
            )


def check_sides(
    sides: Shape, channels: int, axes: Axes, convention: Convention, tensors: bool = False
) -> None:
    """Refuse sides that the window does not fit, and warn of more axes than the peer takes.

    `tensors` have a fixed layout, so the advice for them is to change it.
    """
    if error := _side_error(sides, channels, axes, convention, tensors):
        raise ValueError(error)
    if tensors and axes.channel is not None and sides[-1] <= 4 < 16 <= min(channels, *sides[:-1]):
        order = (*axes.batch, axes.spatial[-1], axes.channel, *axes.spatial[:-1])
        warn(
            f"the last axis looks like the channels: if it is, put them first with .permute{order}"
        )
    if convention.max_axes and len(sides) > convention.max_axes:
        filtered = sum(not line.alone for line in lines(convention, len(sides)))
        if filtered > convention.max_axes:
            first = 2 if tensors else min(axes.spatial)
            fix = f"pass batch_axis={_listed((*axes.batch, first))}"
            if tensors:
                fix = "move it into the batch with .movedim(2, 1).flatten(0, 1)"
            elif axes.channel is None and convention.color != "volume":
                fix += "; if an axis holds channels, name it with channel_axis"
            warn(
                f"this preset's peer takes {convention.max_axes} spatial axes, but these images "
                f"have {filtered}, and the window spans them all: if axis {first} lists separate "
                f"images, {fix}"
            )


@functools.lru_cache(maxsize=256)
def _side_error(
    sides: Shape, channels: int, axes: Axes, convention: Convention, tensors: bool
) -> str | None:
    """What is wrong with a side shorter than the window."""
    sizes = [line.size for line in lines(convention, len(sides))]
    found = zip(axes.spatial, sides, sizes, strict=True)
    short = {axis: (side, size) for axis, side, size in sorted(found) if side < size}
    if not short:
        return None
    # Short beside long sides, an axis may well not be spatial at all.
    odd = short if len(short) < len(sides) else {}
    colors = [axis for axis in odd if short[axis][0] <= 4]
    last = colors == [max(axes.spatial)]
    misplaced = channels > 4 and len(short) == 1 and colors and (last or short[colors[0]][0] > 1)
    unnamed = axes.channel is None and (len(sides) > 2 or colors)
    stated = isinstance(convention.window.size, tuple) or convention.color == "volume"
    if convention.border != "valid" and (stated or not (misplaced or unnamed)):
        return None

    axis = min(short, key=short.__getitem__)
    side, size = short[axis]
    fixes = []
    if tensors and misplaced:
        order = (*axes.batch, axis, axes.channel, *(each for each in axes.spatial if each != axis))
        fixes.append(f"if it holds the channels, put them first with .permute{order}")
    elif side == 1 and odd and not (unnamed and len(odd) > 1):
        fixes.append(f"drop it with .squeeze({axis})")
    elif colors and convention.color == "volume":
        fixes.append(f'if it holds channels, pass channel_axis={axis} and use color="channels"')
    elif misplaced:
        fixes.append(f"if it holds the channels, pass channel_axis={axis}")
    elif odd and not tensors:
        channel = (
            max(colors, key=lambda a: (short[a][0] == 3, a), default=None) if unnamed else None
        )
        batch = tuple(each for each in odd if each != channel)
        named = [f"channel_axis={channel}"] * (channel is not None)
        named += [f"batch_axis={_listed((*axes.batch, *batch))}"] * bool(batch)
        if len(sides) - len(odd) > 1 or not batch:
            roles = "channels" if not batch else "separate images" if channel is None else None
            what = f"it holds {roles}" if roles else "the short axes hold channels and images"
            fixes.append(f"if {what}, pass {' and '.join(named)}")
    if not (side == 1 and fixes):
        # Along each axis the window keeps its length, or leaves the axis alone.
        per_axis = tuple(
            1 if a in short else n for a, n in sorted(zip(axes.spatial, sizes, strict=True))
        )
        if odd:
            pads = ', or border="mirror"' * (
                convention.border == "valid" and not (misplaced or unnamed)
            )
            fixes.append(
                f"give the convention a window of size {per_axis}, to leave it alone{pads}"
            )
        elif convention.border == "valid":
            fixes.append('use larger images, or a convention that pads, such as border="mirror"')
        else:
            fixes.append(f"give the convention a window of size {tuple(sizes)}, to pad every axis")
    shrunk = " after downsampling" if convention.downsample else ""
    return (
        f"axis {axis} has length {side}{shrunk}, shorter than the window of {size}: "
        + "; otherwise ".join(fixes)
    )


def _listed(axes: Shape) -> int | Shape:
    return axes[0] if len(axes) == 1 else tuple(sorted(axes))
