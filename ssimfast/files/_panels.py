"""The pictures of a report: a pair and its heat map, whole and around the worst place."""

import math
import struct
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssimfast._inputs.picture import Picture
from ssimfast._types import Array, Shape
from ssimfast.files import _draw, _windows
from ssimfast.files._frames import steps
from ssimfast.files._scoring import Pair, Scene, Scorer

_WHOLE, _DETAIL = (270, 360), (80, 120)  # rows and columns at most
_LEVELS = 2**14


class Panels(NamedTuple):
    """Reference, distorted and heat map as PNG. `box` places the `detail`, in shares of `whole`."""

    whole: list[bytes]
    detail: list[bytes]
    box: tuple[float, float, float, float]


def _png(pixels: NDArray[np.uint8]) -> bytes:
    """Written here so that a test's report needs no optional package."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    height, width, channels = pixels.shape
    rows = np.diff(pixels, axis=1, prepend=np.uint8(0)).reshape(height, -1)  # filter 1
    header = struct.pack(">II5B", width, height, 8, 2 * (channels == 3), 0, 0, 0)
    data = zlib.compress(np.insert(rows, 0, 1, axis=1).tobytes())
    return (
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", data) + chunk(b"IEND", b"")
    )


def _deficits(scorer: Scorer, pair: Pair, shape: Shape) -> NDArray[np.uint16]:
    """At each pixel, 1 - SSIM of the nearest window, in `_LEVELS` from 1. 0 is unscored."""
    centres = _windows.centres(scorer.options.convention, pair.reference)
    levels = np.zeros([*map(len, centres)], np.uint16)
    for first, values in scorer.strips(pair, 1):
        deficit = np.clip(1 - np.fmin.reduce(values, axis=-1), 0, 2)
        levels[first : first + len(values)] = np.nan_to_num(np.rint(1 + _LEVELS * deficit))
    along = zip(centres, steps(shape, pair.reference.pixels), shape, strict=True)
    nearest = [
        np.searchsorted(step * (at[1:] + at[:-1]) / 2, np.arange(n)) for at, step, n in along
    ]
    return levels[np.ix_(*nearest)]


def _shrunk(pixels: Array, factor: int) -> Array:
    """The means of blocks, a row of them at a time."""
    starts = np.arange(0, pixels.shape[1], factor)
    widths = np.diff(starts, append=pixels.shape[1])[:, None]
    rows = (
        pixels[top : top + factor].mean(axis=0, dtype=float)
        for top in range(0, len(pixels), factor)
    )
    return np.stack([np.add.reduceat(row, starts) / widths for row in rows])


def _levels(scene: Scene, scorer: Scorer, picture: Picture) -> tuple[float, float]:
    """Black, and the span up to white."""
    pair, options = scene.shown, scorer.options
    if picture.peak and (options.data_range is None or pair.data_range is None):
        return 0, picture.peak
    pixels = pair.reference.pixels
    inside = np.isfinite(pixels) if pair.mask is None else np.isfinite(pixels) & pair.mask
    least, high = (float(f(pixels[inside])) for f in (np.min, np.max))
    span = pair.data_range or math.inf
    fits = options.low - span / 10 <= least and span / 2 <= high - options.low <= 1.5 * span
    return (options.low, span) if fits else (least, high - least or 1)


def panels(scene: Scene, scorer: Scorer) -> Panels:
    """Of a volume, the slice with the worst window. The small heat map keeps each block's worst."""
    shape = scene.shown.reference.pixels.shape[:-1]
    heat = _deficits(scorer, scene.parts[0], shape)
    for part in scene.parts[1:]:
        np.maximum(heat, _deficits(scorer, part, shape), out=heat)
    place = (*map(int, np.unravel_index(heat.argmax(), shape)),)
    depth = scene.shown.reference.axes.endswith("XYZ")
    index = (
        (slice(None), slice(None), place[-1]) if depth else place[:-2] if len(shape) > 1 else None
    )
    heat, centre = heat[index], place[:2] if depth else (0, *place)[-2:]
    factor = max(math.ceil(side / most) for side, most in zip(heat.shape, _WHOLE, strict=True))
    near = []
    for at, side, most in zip(centre, heat.shape, _DETAIL, strict=True):
        start = max(0, min(at - most // 2, side - most))
        near.append(slice(start, min(start + most, side)))
    whole, detail = list[bytes](), list[bytes]()
    for picture in scene.shown[:2]:
        black, span = _levels(scene, scorer, picture)
        pixels = picture.pixels[index][..., : 3 if picture.channels >= 3 else 1]
        with np.errstate(all="ignore"):
            for found, values in (whole, _shrunk(pixels, factor)), (detail, pixels[*near]):
                share = np.nan_to_num(np.clip((values - float(black)) / span, 0, 1))
                found.append(_png(np.rint(255 * share).astype(np.uint8)))
    small = heat
    for axis in 0, 1:
        small = np.maximum.reduceat(small, np.arange(0, small.shape[axis], factor), axis)
    for found, levels in (whole, small), (detail, heat[*near]):
        found.append(_png(_draw.heat_map(np.where(levels, (levels - 1.0) / _LEVELS, np.nan))))
    (top, bottom), (left, right) = (
        (part.start / side, part.stop / side) for part, side in zip(near, heat.shape, strict=True)
    )
    return Panels(whole, detail, (left, top, right - left, bottom - top))
