"""The kernel's passes over a checked pair."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from ssimfast._convention import Convention, lines
from ssimfast._core import Job
from ssimfast._engine import plan
from ssimfast._engine.plan import Blocks, Objective
from ssimfast._inputs.axes import check_sides
from ssimfast._inputs.pair import FLOAT64, Pair
from ssimfast._types import Array, Floats, Shape


def check_window_fits(pair: Pair, blocks: Blocks | None = None) -> None:
    """Check the sides that the windows will see, once `pair` is shrunk to any `blocks`."""
    shape = pair.x.shape
    check_sides(blocks.counts if blocks else shape[2:], shape[1], pair.axes, pair.convention)


def plan_windows(pair: Pair, objective: Objective, fields: tuple[str, ...] = ()) -> Job:
    """The pass over the windows of `pair`, or of any other that differs only in its values."""
    return plan.window_job(
        pair.x.shape,
        (pair.x.dtype, pair.y.dtype),
        pair.masked,
        pair.omit_nan,
        pair.convention,
        pair.spans,
        pair.offsets,
        pair.luma,
        pair.dtype,
        objective,
        fields,
    )


def run_windows(
    pair: Pair,
    objective: Objective,
    fields: tuple[str, ...] = (),
    gains: Floats | None = None,
    upstream: Array | None = None,
) -> tuple[Floats, Floats, list[Array]]:
    """The objective's mean and the windows in it, per item and channel, and the maps asked for."""
    job = plan_windows(pair, objective, fields)
    return job.run(pair.x, pair.y, pair.mask, pair.workers, gains, upstream)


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
        x.shape,
        (x.dtype, y.dtype),
        pair.masked,
        pair.omit_nan,
        pair.offsets,
        pair.luma,
        dtype,
        blocks,
    )
    small_x, small_y, *rest = job.run(x, y, pair.mask, pair.workers)[2]
    counts = rest[0] if rest else None
    small = replace(
        pair,
        x=small_x,
        y=small_y,
        mask=None if counts is None else counts > 0,
        omit_nan=False,
        offsets=(0.0,),
        luma=None,
        axes=pair.axes._replace(channel=None) if pair.luma else pair.axes,
    )
    return small, counts


def downsampling_blocks(sides: Shape, convention: Convention) -> Blocks | None:
    """Wang's blocks for the convention's downsampling, or None if there is none to do."""
    if not convention.downsample:
        return None
    shrunk = [not line.alone for line in lines(convention, len(sides))]
    own = [*itertools.compress(sides, shrunk)] or [1]
    factor = (min(own) + 128) // 256 if convention.downsample is True else convention.downsample
    if factor <= 1:
        return None
    if factor > max(own):
        raise ValueError(f"downsample={factor} is larger than the image, {sides}: lower it")
    sizes = tuple(factor if each else 1 for each in shrunk)
    counts = tuple(-(-side // size) for side, size in zip(sides, sizes, strict=True))
    return Blocks(sizes, counts, tuple((size - 1) // 2 for size in sizes), "symmetric")


def halving_blocks(sides: Shape, convention: Convention) -> Blocks:
    """The step from one scale of MS-SSIM to the next."""
    odd = convention.odd_size
    sizes = tuple(2 - line.alone for line in lines(convention, len(sides)))
    extra = [side % size for side, size in zip(sides, sizes, strict=True)]
    counts = (
        n // size + more * (odd != "drop")
        for n, size, more in zip(sides, sizes, extra, strict=True)
    )
    pad = tuple(more * (odd == "zero") for more in extra)
    return Blocks(sizes, tuple(counts), pad, "zero" if odd == "zero" else "replicate")
