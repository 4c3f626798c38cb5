"""Where two pictures differ, found a strip at a time so that no whole map is held."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ssimfast._convention import Convention, Line, lines
from ssimfast._engine.passes import downsampling_blocks
from ssimfast._inputs.picture import Picture
from ssimfast._types import Array

Mapper = Callable[[slice], Array | None]  # the map of some rows, channels last, if any counts


def _lines(convention: Convention, picture: Picture) -> tuple[Line, ...]:
    count = picture.pixels.ndim - 1
    return lines(convention, count + (convention.color == "volume" and picture.channels > 1))[
        :count
    ]


def centres(convention: Convention, picture: Picture) -> list[Array]:
    """Along each axis, the pixel at the centre of each window."""
    sides = picture.pixels.shape[:-1]
    blocks = downsampling_blocks(sides, convention)
    factors, sides = (blocks.sizes, blocks.counts) if blocks else ([1] * len(sides), sides)
    return [
        (np.arange(line.windows(side)) * line.stride + line.size // 2 - line.pad[0]) * factor
        for line, side, factor in zip(_lines(convention, picture), sides, factors, strict=True)
    ]


def strips(convention: Convention, picture: Picture, mapper: Mapper) -> Iterator[tuple[int, Array]]:
    """Parts of the map along its first axis, each after the index at which it starts."""
    line, rows = _lines(convention, picture)[0], len(picture.pixels)
    count = line.windows(rows)
    step = max(line.size, 2**20 // (line.stride * picture.pixels[0].size))
    if convention.downsample or count <= step:
        if (values := mapper(slice(None))) is not None:
            yield 0, values
        return
    for first in range(0, count, step):
        # The windows that reach past a cut are computed and dropped.
        spare = max(math.ceil(line.pad[0] / line.stride), first - (rows - line.size) // line.stride)
        spare = min(first, spare)
        end = (first + step - 1) * line.stride + line.size
        if (values := mapper(slice((first - spare) * line.stride, end))) is not None:
            yield first, values[spare : spare + step]


def lowest(parts: Iterator[tuple[int, Array]]) -> tuple[float, list[int]]:
    """The least value of a map, NaN apart, and its first index."""
    least, index = math.inf, []
    for first, values in parts:
        if (value := float(np.fmin.reduce(values, axis=None))) < least:
            least = value
            index = [*map(int, np.unravel_index(np.argmax(values == value), values.shape))]
            index[0] += first
    return least, index
