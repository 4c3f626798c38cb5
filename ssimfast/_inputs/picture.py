"""Pixels with what is known of them, and the rules that give what a viewer would show."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssimfast._inputs.colors import Colors
from ssimfast._types import Array, Mask

BACKGROUNDS = {"white": 1.0, "grey": 128 / 255, "black": 0.0}
BATCH = "TN"


@dataclass(frozen=True)
class Picture:
    """An image or volume. `pixels` always ends in a channel axis, of length 1 for grey.

    `peak` is the value of white, or None when the source does not say (floats, signed integers).
    With `alpha` set, the last channel is opacity, and `premultiplied` says how it is stored.
    `gain` is the factor by which the values have been scaled since decoding.
    `name` is what messages call it, such as its file's path.

    `axes` has a letter for each axis but the last. First come those of `BATCH`, which list images:
    T for time and N for any other. Then X, Y and Z, or Q for one that is only taken to be depth.
    `named` is set if the user's axis options applied. The rest is what a file may declare: the
    `span` of values in physical units, which samples are `valid`, what `colors` they stand for, and
    the anatomical `directions` of the spatial axes, such as "RAS".
    """

    pixels: Array
    peak: float | None
    alpha: bool = False
    premultiplied: bool = False
    gain: float = 1.0
    name: str = ""
    axes: str = "YX"
    named: bool = False
    span: float | None = None
    valid: Mask | None = None
    colors: Colors = None
    directions: str = ""

    @property
    def batch(self) -> int:
        """How many leading axes list images."""
        return len(self.axes) - len(self.axes.lstrip(BATCH))

    @property
    def channels(self) -> int:
        return self.pixels.shape[-1]

    @property
    def size(self) -> str:
        """Width first, as people write sizes."""
        return "x".join(map(str, self.pixels.shape[-2::-1]))

    @property
    def array(self) -> Array:
        """The pixels as the library takes them, to go with `channel_axis`."""
        return self.pixels if self.channels > 1 else self.pixels[..., 0]

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.channels > 1 else None


def make_picture(
    pixels: Array, peak: float | None = None, *, alpha: bool = False, premultiplied: bool = False
) -> Picture:
    """A `Picture` whose peak defaults to its type's, with depths under 8 bits raised to 8."""
    if pixels.dtype.kind == "b":
        pixels, peak = pixels.astype(np.uint8), 1
    elif peak is None and pixels.dtype.kind == "u" and pixels.itemsize <= 2:
        peak = np.iinfo(pixels.dtype).max
    picture = Picture(pixels, peak, alpha, premultiplied)
    return rescale(picture, 255) if peak and 255 % peak == 0 else picture


def orient(pixels: Array, orientation: Any) -> Array:
    """Turn ``(..., rows, columns, channels)`` upright by an EXIF orientation."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(-3, -2)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[..., ::-1, :]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[..., ::-1, :, :]
    return pixels


def from_cmyk(inks: Array, peak: float) -> Array:
    """R = (1 - C)(1 - K) and so on. Further channels, such as alpha, are kept."""
    result = np.empty((*inks.shape[:-1], inks.shape[-1] - 1), inks.dtype)
    for rows in _strips(inks):
        part = inks[rows]
        rgb = (peak - part[..., :3].astype(np.float64)) * ((peak - part[..., 3:4]) / peak)
        result[rows] = np.concatenate([cast(rgb, inks.dtype), part[..., 4:]], axis=-1)
    return result


def _strips(pixels: Array) -> Iterator[slice]:
    """Parts of the first axis, to keep floats small."""
    step = max(1, 2**18 // max(1, pixels[:1].size))
    return (slice(top, top + step) for top in range(0, len(pixels), step))


def cast(values: Array, dtype: np.dtype[Any]) -> Array:
    """Floats as `dtype`, rounded and clipped if that is an integer type."""
    if dtype.kind in "ui":
        values = np.clip(np.rint(values), np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype, copy=False)


def rescale(picture: Picture, peak: float) -> Picture:
    """Move white to `peak` without rounding: in integers if they can do it, else in floats."""
    assert picture.peak is not None
    if peak == picture.peak:
        return picture
    if peak % picture.peak == 0 and peak < 65536:
        dtype = np.min_scalar_type(int(peak))
        pixels = np.multiply(picture.pixels, int(peak // picture.peak), dtype=dtype)
    else:
        pixels = picture.pixels * float(peak) / picture.peak
    return replace(picture, pixels=pixels, peak=peak, gain=picture.gain * peak / picture.peak)


def flatten(picture: Picture, background: float, data_range: float | None = None) -> Picture:
    """Lay a picture with alpha over a flat `background`, given as a share of white."""
    if not picture.alpha:
        return picture
    color, alpha = picture.pixels[..., :-1], picture.pixels[..., -1:]
    opaque = picture.peak or (1 if alpha.dtype.kind == "f" else np.iinfo(alpha.dtype).max)
    if alpha.min() < opaque:
        white = data_range or picture.peak
        if white is None and background:
            raise ValueError("transparency needs a value for white: pass data_range")
        level = background * (white or 0)
        flat = np.empty(color.shape, color.dtype)
        for rows in _strips(color):
            share = np.clip(alpha[rows] / float(opaque), 0, 1)
            front = color[rows] if picture.premultiplied else color[rows] * share
            flat[rows] = cast(front + level * (1 - share), flat.dtype)
        color = flat
    return replace(picture, pixels=color, alpha=False)
