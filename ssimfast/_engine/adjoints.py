"""Carry a derivative back through each step that comes before the windows."""

import math
from typing import Any

import numpy as np

from ssimfast._convention import PAD_MODES, lines
from ssimfast._engine.passes import run_windows
from ssimfast._engine.plan import Blocks, Objective
from ssimfast._inputs.pair import Pair
from ssimfast._types import Array, Floats, Shape


def unpad(gradient: Array, sides: Shape, before: Shape, border: str) -> Array:
    """Add the padding's share to the pixels that it repeats, in place, and cut it off."""
    for axis, (side, start) in enumerate(zip(sides, before, strict=True), 2):
        rows = np.moveaxis(gradient, axis, 0)
        after = len(rows) - start - side
        if border in PAD_MODES and (start or after):
            sources = np.pad(np.arange(side), (start, after), PAD_MODES[border])
            for index in (*range(start), *range(start + side, len(rows))):
                rows[start + sources[index]] += rows[index]
        gradient = np.moveaxis(rows[start : start + side], 0, axis)
    return gradient


def window_gradient(
    pair: Pair, objective: Objective, gains: Floats, upstream: Array | None = None
) -> Array:
    """The derivative in y of the sum over windows of the objective, times its plane's gain and
    any `upstream` weight of its own."""
    gains = np.ascontiguousarray(gains, np.float64)
    (padded,) = run_windows(pair, objective, ("gradient",), gains, upstream)[2]
    sides, convention = pair.x.shape[2:], pair.convention
    if convention.border not in PAD_MODES:
        return padded
    before = tuple(line.pad[0] for line in lines(convention, len(sides)))
    return unpad(padded, sides, before, convention.border)


def unshrink(gradient: Array, fine: Pair, blocks: Blocks, counts: Array | None) -> Array:
    """Share each block's derivative among the pixels of `fine` that `shrink` averaged."""
    sides, sizes = fine.x.shape[2:], blocks.sizes
    share = gradient / (math.prod(sizes) if counts is None else np.maximum(counts, 1))
    covered = np.multiply(blocks.counts, sizes)
    padded = np.maximum(covered, np.add(sides, blocks.pad))
    spread = np.zeros((*gradient.shape[:2], *padded), gradient.dtype)
    for corner in np.ndindex(sizes):
        spread[:, :, *map(slice, corner, covered, sizes)] = share
    spread = unpad(spread, sides, blocks.pad, blocks.border)
    if fine.mask is not None:
        np.copyto(spread, 0, where=~fine.mask)
    if fine.omit_nan:
        np.copyto(spread, 0, where=omitted(fine))
    return spread


def omitted(pair: Pair) -> Any:
    """The pixels that a NaN in either image leaves out."""
    found = np.isnan(pair.x) | np.isnan(pair.y)
    return found.any(1, keepdims=True) if pair.luma else found


def unmix(gradient: Array, pair: Pair) -> Array:
    """Share luma's derivative among the channels, as if luma were not rounded."""
    if not pair.luma:
        return gradient
    weights = np.array(pair.luma[0], gradient.dtype)
    return gradient * weights.reshape(3, *[1] * (gradient.ndim - 2))
