"""Notice a range that does not fit the data, at next to no cost when it does.

A few pixels clear most images. Otherwise a thousand are read, and only then all of them.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssimfast._core import plainly_fit
from ssimfast._inputs.advice import warn
from ssimfast._inputs.ranges import Range
from ssimfast._types import Array, Mask

# The lowest and highest finite value that counts. With none, it is (inf, -inf).
Extent = tuple[float, float]

_USUAL_SPANS = (1, 255, 1023, 4095, 16383, 65535)
NOTHING = (math.inf, -math.inf)


class Yardstick(NamedTuple):
    """A range, and how near its `low` end all the values must lie to be dwarfed by it."""

    span: float
    low: float
    inferred: bool
    faint: float

    @classmethod
    def of(cls, span: float, low: float, inferred: bool) -> "Yardstick":
        # A dark photograph may use a thirtieth of its range. But uint16 that stays within 12 bits
        # is likelier to be 12-bit data, and stating the range says that it is not.
        faint = 4096 if inferred and span == 65535 else 3 if span == 255 else span / 128
        return cls(span, low, inferred, faint)

    def dwarfs(self, extent: Extent) -> bool:
        least, high = extent
        if self.low and self.span >= 100 and least >= -1.5 and high <= 1.5:  # already normalised
            return True
        return high - self.low < self.faint and self.low - least < self.faint

    def survey(self, array: Array, mask: Mask | None) -> Extent:
        """The extent of a sample of `array`, or of as much of it as shows it is not dwarfed."""
        places = _places(array.size, 8)
        if few := [*map(array.item, places if mask is None else filter(mask.item, places))]:
            extent = least, high = min(few), max(few)
            # So few may miss much of the spread, which matters unless they lie far from `low`.
            base = least if least - self.low > 32 * self.span else min(least, self.low)
            if high - base <= 1.25 * self.span and not self.dwarfs(extent):
                return extent
        many = _many_places(array.size)
        extent = _widen(NOTHING, array.flat[many], None if mask is None else mask.flat[many])
        for values, inside in _pieces(array, mask) if self.dwarfs(extent) else ():
            if not self.dwarfs(extent := _widen(extent, values, inside)):
                break
        return extent

    def fault(self, extents: Sequence[Extent], alike: bool) -> str | None:
        """What is amiss with images of these extents, which may be `alike` in type."""
        span, low = self.span, self.low
        spreads = [high - least for least, high in extents]
        dwarfed = [*map(self.dwarfs, extents)]
        if max(spreads) <= 3 * span and not any(dwarfed):
            return None
        peaks = [max(high - low, low - least) for least, high in extents]
        if all(dwarfed):
            dark = span == 255 and max(peaks) == 2  # three grey levels; two would be a mask
            return "small" if max(spreads) > 0 and not dark else None
        lesser = peaks.index(min(peaks))
        # An image that merely came out black, or nearly so, is not on another scale.
        rescaled = spreads[lesser] > 0 and max(peaks) > 32 * peaks[lesser]
        if max(spreads) > 32 * span:
            return "mixed" if rescaled and peaks[lesser] <= 3 * span else "large"
        if dwarfed[lesser]:
            usual = 0.25 < peaks[lesser] <= 1.5 or (span == 65535 and 64 < peaks[lesser] <= 255)
            telling = span >= 100 and (usual or not alike)
            return "mixed" if rescaled and telling else None
        # Heavy noise spreads as far, but it spills below the range, or spares the reference.
        starts = all(-0.02 < (least - low) / (high - least or 1) < 1 for least, high in extents)
        whole = all(end % 1 == 0 for extent in extents for end in extent)
        return "large" if min(spreads) > (3 if starts else 6 if whole else 32) * span else None

    def describe(self, fault: str, extents: Sequence[Extent], option: str = "data_range=") -> str:
        """The warning for `fault`, with the `option` that sets the range: "fixed" if none does."""
        if fault == "mixed":
            first, second = (f"{least:.6g} to {high:.6g}" for least, high in extents)
            return f"one image runs from {first} and the other from {second}: put both on one scale"
        least, high = min(e[0] for e in extents), max(e[1] for e in extents)
        stated = f"({self.low:g}, {self.low + self.span:g})" if self.low else f"{self.span:g}"
        source = "the range" if option == "fixed" else option.strip("= ")
        source = "their type's range" if self.inferred else source
        effect = "hides" if fault == "small" else "exaggerates"
        if option == "fixed" or (option == "max_val=" and least < -high / 4):
            fix = f"scale the images to run from 0 to {stated}"
        else:
            fix = f"pass {option}{_suggestion(least, high, option)}"
        if self.inferred and fault == "small" and 100 * high >= self.span:
            fix += f", or {option}{stated} if they are merely dark"
        return (
            f"the values run from {least:.6g} to {high:.6g}, but {source} is {stated}, "
            f"which {effect} their differences: {fix}"
        )

    def misfit(
        self, arrays: Sequence[Array], mask: Mask | None, option: str = "data_range="
    ) -> str | None:
        """The warning that `arrays` deserve, if any."""
        alike = arrays[0].dtype == arrays[-1].dtype
        if not self.fault([self.survey(array, mask) for array in arrays], alike):
            return None
        extents = [_extent(array, mask) for array in arrays]
        fault = self.fault(extents, alike)
        return fault and self.describe(fault, extents, option)


_yardstick = functools.lru_cache(maxsize=256)(Yardstick.of)


def check_fit(
    found: Range,
    inferred: bool,
    arrays: Sequence[Array],
    mask: Mask | None = None,
    option: str = "data_range=",
) -> None:
    """Warn if `found` does not fit `arrays`. With several spans, their first axis lists items."""
    plain = mask is None and len(found.spans) == 1
    if plain and plainly_fit(arrays, _yardstick(found.spans[0], found.low, inferred)):
        return
    for item, span in enumerate(found.spans):
        if len(found.spans) > 1:
            parts, inside = [array[item] for array in arrays], None if mask is None else mask[item]
        else:
            parts, inside = list(arrays), mask
        if message := Yardstick.of(span, found.low, inferred).misfit(parts, inside, option):
            warn(f"in item {item}, {message}" if len(found.spans) > 1 else message)
            return


def merged(first: Extent, second: Extent) -> Extent:
    return min(first[0], second[0]), max(first[1], second[1])


def _suggestion(least: float, high: float, option: str) -> str:
    if least < -high / 4:
        return f"({least:.4g}, {high:.4g})" if "=" in option else f"{high - least:.4g}"
    reach = high if high % 1 == 0 else high / 1.5  # floats overshoot their range
    for span in _USUAL_SPANS:
        if reach <= span <= 2 * high:
            return f"{span}.0" if option == "max_val=" else str(span)  # kornia insists on a float
    return f"{float(f'{high:.4g}')}, or however far such values can reach"


@functools.lru_cache(maxsize=256)
def _places(size: int, count: int) -> Sequence[int]:
    """Flat indices, spread by the golden ratio so that they follow no row or column."""
    return (
        range(size)
        if size <= count
        else [k * 40503 % 2**16 * size >> 16 for k in range(1, count + 1)]
    )


@functools.lru_cache(maxsize=32)
def _many_places(size: int) -> Array:
    return np.sort(_places(size, 1024))


def _pieces(array: Array, mask: Mask | None) -> Iterable[tuple[Array, Mask | None]]:
    """All of `array` and `mask`, a little at a time."""
    operands = [array] if mask is None else [array, np.broadcast_to(mask, array.shape)]
    steps = zip(*(operand.strides for operand in operands), strict=True)
    once = tuple(slice(None if any(along) else 1) for along in steps)  # skip what is broadcast
    flags: Any = ["external_loop", "buffered"]
    for piece in np.nditer([operand[once] for operand in operands], flags, buffersize=2**17):
        yield (piece, None) if mask is None else piece  # type: ignore[misc]


def _widen(extent: Extent, values: Array, inside: Mask | None) -> Extent:
    values = values if inside is None else values[inside]
    if not values.size:
        return extent
    least, high = float(values.min()), float(values.max())
    if not math.isfinite(least) or not math.isfinite(high):
        return _widen(extent, values, np.isfinite(values.astype(float)))
    return merged(extent, (least, high))


def _extent(array: Array, mask: Mask | None) -> Extent:
    extent = NOTHING
    for values, inside in _pieces(array, mask):
        extent = _widen(extent, values, inside)
    return extent
