"""Cut a pass into overlapping blocks that together hold each window once.

A block holds the windows that start in its chunk, so it needs pixels from later chunks only. It
is downsampled and padded here as the whole image would be, which leaves a pass with the "valid"
border.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssimfast import _inputs
from ssimfast._convention import PAD_MODES, Line
from ssimfast._engine.passes import check_window_fits, downsampling_blocks, shrink
from ssimfast._engine.plan import Blocks
from ssimfast._inputs.masks import apply_nan_policy, as_mask, hide
from ssimfast._inputs.pair import Pair
from ssimfast._types import Array, NanPolicy, Shape


def stand_in(shape: Shape, dtype: Any) -> Array:
    """An array that takes no memory, for the checks that read only shapes and types."""
    return np.broadcast_to(np.zeros((), dtype), shape)


class Span(NamedTuple):
    """What one block does along one axis. Samples are the pixels left after downsampling."""

    pixels: slice  # of the block
    lead: int  # how far before those pixels the first sample's average starts
    samples: int
    pad: tuple[int, int]  # samples added before and after
    length: int  # of the padded samples, those that the windows cover


@dataclass(frozen=True, eq=False)
class Cuts:
    """Where one spatial axis is cut: its chunks' edges, and the first window of each chunk."""

    line: Line
    factor: int
    edges: NDArray[np.int64]
    firsts: NDArray[np.int64]

    @classmethod
    def near(cls, wanted: Iterable[int], side: int, line: Line, factor: int) -> "Cuts":
        """Keep those `wanted` edges that leave each chunk a window and a whole overlap to lend."""
        total = line.windows(-(-side // factor))
        offset = line.pad[0] * factor + (factor - 1) // 2
        least = line.size * factor
        edges, firsts = [0], [0]
        for edge in wanted:
            first = -(-(edge + offset) // (line.stride * factor))
            if edges[-1] + least <= edge <= side - least and firsts[-1] < first < total:
                edges.append(edge)
                firsts.append(first)
        return cls(line, factor, np.array([*edges, side]), np.array([*firsts, total]))

    @property
    def depth(self) -> int:
        """Pixels that a block needs from the next chunk."""
        return self.line.size * self.factor - 1 if len(self.edges) > 2 else 0

    def span(self, index: int) -> Span:
        """The work of block `index`."""
        line, factor = self.line, self.factor
        side, origin = int(self.edges[-1]), int(self.edges[index])
        first, after_last = self.firsts[index : index + 2].tolist()
        start = first * line.stride - line.pad[0]
        length = (after_last - first - 1) * line.stride + line.size
        # An even window's mirror image reaches one sample further than the window itself.
        low, high = max(start, 0), min(max(start + length, 1 - start), -(-side // factor))
        low_pixel, high_pixel = (sample * factor - (factor - 1) // 2 for sample in (low, high))
        return Span(
            slice(max(low_pixel, 0) - origin, min(high_pixel, side) - origin),
            max(-low_pixel, 0),
            high - low,
            (low - start, max(start + length - high, 0)),
            length,
        )


def downsampling_factors(pair: Pair) -> Shape:
    """The whole image's factor along each axis, once it is clear that the window fits."""
    blocks = downsampling_blocks(pair.x.shape[2:], pair.convention)
    check_window_fits(pair, blocks)
    return blocks.sizes if blocks else (1,) * (pair.x.ndim - 2)


@dataclass(frozen=True, eq=False)
class Layout:
    """All that a task needs beside its pixels. `options` is the call's pair without its arrays."""

    options: Pair
    nan_policy: NanPolicy
    cuts: tuple[Cuts, ...]
    first_items: Shape  # of each chunk along the item axis

    def read(self, index: Shape, x: Any, y: Any, mask: Any = None) -> Pair:
        """The block at `index`, under the rules that depend on values. It may be wholly masked."""
        (x, y), hidden = zip(_inputs.split_mask(x), _inputs.split_mask(y), strict=True)
        x, y = _inputs.as_pair(x, y)
        options = self.options
        claimed = options.x.dtype.name, options.y.dtype.name
        if (x.dtype.name, y.dtype.name) != claimed:
            raise TypeError(
                f"the arrays claim to hold {' and '.join(claimed)}, but their chunks hold "
                f"{x.dtype} and {y.dtype}: correct dtype= where they are made"
            )
        mask = hide(None if mask is None else as_mask(mask), hidden)
        omit_nan = self.nan_policy != "propagate" and apply_nan_policy(self.nan_policy, x, y, mask)
        if options.luma and mask is not None:
            mask = mask.all(axis=1, keepdims=True)
        first = self.first_items[index[0]]
        spans, offsets = (
            each[first : first + len(x)] if each and len(each) > 1 else each
            for each in (options.spans, options.offsets)
        )
        found: Any = {"spans": spans, "offsets": offsets}
        return replace(options, x=x, y=y, mask=mask, omit_nan=omit_nan, **found)

    def windowed(self, index: Shape, pair: Pair) -> Pair:
        """The pair whose valid windows are those of the block at `index`."""
        spans = [cuts.span(i) for cuts, i in zip(self.cuts, index[2:], strict=True)]
        pair = _crop(pair, [span.pixels for span in spans])
        convention, factors = pair.convention, tuple(cuts.factor for cuts in self.cuts)
        # Zero padding comes after the conversion to luma, and after any offset.
        if max(factors) > 1 or pair.luma or (any(pair.offsets) and convention.border == "zero"):
            _, leads, counts, *_ = zip(*spans, strict=True)
            pair = shrink(pair, Blocks(factors, counts, leads, "symmetric"))[0]
        if any(any(span.pad) for span in spans):
            pair = _pad(pair, [span.pad for span in spans])
        pair = _crop(pair, [slice(span.length) for span in spans])
        return replace(pair, convention=replace(convention, border="valid", downsample=False))


def _crop(pair: Pair, region: list[slice]) -> Pair:
    where = (slice(None), slice(None), *region)
    mask = None if pair.mask is None else pair.mask[where]
    return replace(pair, x=pair.x[where], y=pair.y[where], mask=mask)


def _pad(pair: Pair, widths: list[tuple[int, int]]) -> Pair:
    mode = PAD_MODES.get(pair.convention.border)

    def pad(array: Array, fill: int) -> Array:
        every = [(0, 0), (0, 0), *widths]
        return np.pad(array, every, mode) if mode else np.pad(array, every, constant_values=fill)

    mask = None if pair.mask is None else pad(pair.mask, 1)
    return replace(pair, x=pad(pair.x, 0), y=pad(pair.y, 0), mask=mask)
