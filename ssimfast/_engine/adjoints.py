"""Carry a derivative back through each step that comes before the windows."""

import numpy as np

from ssimfast._convention import PAD_MODES
from ssimfast._engine.passes import run_windows
from ssimfast._engine.plan import Blocks, Objective, padding
from ssimfast._inputs.pair import Pair
from ssimfast._types import Array, Floats, Shape


def unpad(gradient: Array, sides: Shape, before: Shape, border: str) -> Array:
    """Add the padding's share to the pixels that it repeats, in place, and cut it off."""
    for axis, (side, start) in enumerate(zip(sides, before, strict=True), 2):
        lines = np.moveaxis(gradient, axis, 0)
        after = len(lines) - start - side
        if border in PAD_MODES and (start or after):
            sources = np.pad(np.arange(side), (start, after), PAD_MODES[border])
            for index in (*range(start), *range(start + side, len(lines))):
                lines[start + sources[index]] += lines[index]
        gradient = np.moveaxis(lines[start : start + side], 0, axis)
    return gradient


def window_gradient(pair: Pair, objective: Objective, gains: Floats) -> Array:
    """The derivative in y of the sum over windows of the objective times its plane's gain."""
    gains = np.ascontiguousarray(gains, np.float64)
    (padded,) = run_windows(pair, objective, ("gradient",), gains)[2]
    sides, convention = pair.x.shape[2:], pair.convention
    if convention.border == "valid":
        return padded
    return unpad(padded, sides, padding(convention)[:1] * len(sides), convention.border)


def unshrink(gradient: Array, fine: Pair, blocks: Blocks, counts: Array | None) -> Array:
    """Share each block's derivative among the pixels of `fine` that `shrink` averaged."""
    sides, size = fine.x.shape[2:], blocks.size
    share = gradient / (size ** len(sides) if counts is None else np.maximum(counts, 1))
    covered = [count * size for count in blocks.counts]
    padded = map(max, covered, np.add(sides, blocks.pad))
    spread = np.zeros((*gradient.shape[:2], *padded), gradient.dtype)
    for corner in np.ndindex((size,) * len(sides)):
        steps = [slice(start, end, size) for start, end in zip(corner, covered, strict=True)]
        spread[:, :, *steps] = share
    spread = unpad(spread, sides, blocks.pad, blocks.border)
    if fine.mask is not None:
        np.copyto(spread, 0, where=~fine.mask)
    if fine.omit_nan:
        omitted = np.isnan(fine.x) | np.isnan(fine.y)
        np.copyto(spread, 0, where=omitted.any(1, keepdims=True) if fine.luma else omitted)
    return spread


def unmix(gradient: Array, pair: Pair) -> Array:
    """Share luma's derivative among the channels, as if luma were not rounded."""
    if not pair.luma:
        return gradient
    weights = np.array(pair.luma[0], gradient.dtype)
    return gradient * weights.reshape(3, *[1] * (gradient.ndim - 2))
