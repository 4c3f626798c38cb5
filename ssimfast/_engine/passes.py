"""The kernel's passes over a checked pair."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssimfast._convention import Convention
from ssimfast._engine import plan
from ssimfast._engine.plan import Blocks, Objective
from ssimfast._inputs.pair import FLOAT64, Pair
from ssimfast._types import Array, Floats, Shape


def check_window_fits(pair: Pair) -> None:
    """Refuse a side shorter than the window, unless the convention pads channels on purpose."""
    convention, sides = pair.convention, pair.x.shape[2:]
    size, side = convention.window.size, min(sides)
    if side >= size or (convention.color == "volume" and convention.border != "valid"):
        return
    axis = pair.axes[2 + sides.index(side)]
    fix = f"use larger images, or a smaller window such as Convention(window=box({side}))"
    if side <= 4 and len(sides) > 1 and pair.axes[1] is None:
        fix = f"if that axis holds channels, pass channel_axis={axis}; otherwise {fix}"
    elif len(sides) > 2 and pair.axes[0] is None:
        fix = f"if that axis lists separate images, pass batch_axis={axis}; otherwise {fix}"
    shrunk = " after downsampling" if convention.downsample else ""
    raise ValueError(
        f"axis {axis} has length {side}{shrunk}, shorter than the window of {size}: {fix}"
    )


def run_windows(
    pair: Pair, objective: Objective, fields: tuple[str, ...] = (), gains: Floats | None = None
) -> tuple[Floats, Floats, list[Array]]:
    """The objective's mean and the windows in it, per item and channel, and the maps asked for."""
    x, y = pair.x, pair.y
    job = plan.window_job(
        x.shape,
        (x.dtype, y.dtype),
        pair.masked,
        pair.omit_nan,
        pair.convention,
        pair.data_range,
        pair.luma,
        pair.dtype,
        objective,
        fields,
    )
    return job.run(x, y, pair.mask, pair.workers, gains)


def pool_windows(pair: Pair, objective: Objective) -> tuple[Floats, Floats]:
    """The objective's mean and the windows in it, per item and channel; none is an error."""
    values, counts, _ = run_windows(pair, objective)
    if pair.masked:
        check_counts(pair, counts, "window is centred on a pixel")
    return values, counts


def check_counts(pair: Pair, counts: Floats, what: str) -> None:
    """Refuse an item or channel of which the mask leaves nothing."""
    if counts.all():
        return
    place = zip(("item", "channel"), np.argwhere(counts == 0)[0], counts.shape, strict=True)
    where = "".join(f" in {name} {index}" for name, index, length in place if length > 1)
    fix = "enlarge the mask"
    if pair.convention.border == "valid" and what.startswith("window"):
        fix += ', or use a border other than "valid" to reach the edges'
    raise ValueError(f"no {what} that is inside the mask and not an omitted NaN{where}: {fix}")


def shrink(pair: Pair, blocks: Blocks, dtype: np.dtype[Any] = FLOAT64) -> tuple[Pair, Array | None]:
    """The pair of block means and, under a mask, the pixels counted in each block."""
    x, y = pair.x, pair.y
    job = plan.shrink_job(
        x.shape, (x.dtype, y.dtype), pair.masked, pair.omit_nan, pair.luma, dtype, blocks
    )
    small_x, small_y, *rest = job.run(x, y, pair.mask, pair.workers)[2]
    counts = rest[0] if rest else None
    small = replace(
        pair,
        x=small_x,
        y=small_y,
        mask=None if counts is None else counts > 0,
        omit_nan=False,
        luma=None,
        axes=(pair.axes[0], None, *pair.axes[2:]) if pair.luma else pair.axes,
    )
    return small, counts


def downsampling_blocks(sides: Shape, convention: Convention) -> Blocks | None:
    """Wang's blocks for the convention's downsampling, or None if there is none to do."""
    factor = (min(sides) + 128) // 256 if convention.downsample is True else convention.downsample
    if factor <= 1:
        return None
    if factor > max(sides):
        raise ValueError(f"downsample={factor} is larger than the image, {sides}: lower it")
    counts = tuple(-(-side // factor) for side in sides)
    return Blocks(factor, counts, ((factor - 1) // 2,) * len(sides), "symmetric")
