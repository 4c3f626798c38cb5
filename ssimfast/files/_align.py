"""Decoded pixels, and the rules that make two of them comparable."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssimfast.files._disk import FileError

BACKGROUNDS = {"white": 1.0, "grey": 128 / 255, "black": 0.0}


@dataclass(frozen=True)
class Picture:
    """An image or volume. `pixels` always ends in a channel axis, of length 1 for grey.

    `peak` is the value of white, or None when the file does not say (floats, signed integers).
    With `alpha` set, the last channel is opacity, and `premultiplied` says how it is stored.
    `gain` is the factor by which the values have been scaled since decoding.
    """

    path: str
    pixels: NDArray[Any]
    peak: float | None
    alpha: bool = False
    premultiplied: bool = False
    gain: float = 1.0

    @property
    def channels(self) -> int:
        return self.pixels.shape[-1]

    @property
    def size(self) -> str:
        """Width first, as people write sizes."""
        return "x".join(map(str, self.pixels.shape[-2::-1]))

    @property
    def array(self) -> NDArray[Any]:
        """The pixels as the library takes them, to go with `channel_axis`."""
        return self.pixels if self.channels > 1 else self.pixels[..., 0]

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.channels > 1 else None


def make_picture(
    path: str, pixels: NDArray[Any], peak: float | None = None, **flags: bool
) -> Picture:
    """A `Picture` whose peak defaults to its type's, with depths under 8 bits raised to 8."""
    if pixels.dtype.kind == "b":
        pixels, peak = pixels.astype(np.uint8), 1
    elif peak is None and pixels.dtype.kind == "u" and pixels.itemsize <= 2:
        peak = np.iinfo(pixels.dtype).max
    picture = Picture(path, pixels, peak, **flags)
    return rescale(picture, 255) if peak and 255 % peak == 0 else picture


def check_pixels(path: str, shape: tuple[int, ...], limit: int, channels: int = 1) -> None:
    """Refuse a size read from a header. Channels beyond four count as further pixels."""
    count = math.prod(shape) * math.ceil(channels / 4)
    if count > limit:
        raise FileError(
            path, f"{count:,} pixels is past the limit of {limit:,}: raise it with --max-pixels"
        )


def orient(pixels: NDArray[Any], orientation: Any) -> NDArray[Any]:
    """Turn ``(..., rows, columns, channels)`` upright by an EXIF orientation."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(-3, -2)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[..., ::-1, :]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[..., ::-1, :, :]
    return pixels


def from_cmyk(inks: NDArray[Any], peak: float) -> NDArray[Any]:
    """R = (1 - C)(1 - K) and so on. Further channels, such as alpha, are kept."""
    rgb = (peak - inks[..., :3].astype(np.float64)) * ((peak - inks[..., 3:4]) / peak)
    return np.concatenate([cast(rgb, inks.dtype), inks[..., 4:]], axis=-1)


def cast(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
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
            raise FileError(picture.path, "its transparency needs --data-range to define white")
        level = background * (white or 0)
        flat = np.empty(color.shape, color.dtype)
        step = max(1, 2**18 // color[0].size)  # in strips, to keep the floats small
        for rows in (slice(top, top + step) for top in range(0, len(color), step)):
            share = np.clip(alpha[rows] / float(opaque), 0, 1)
            front = color[rows] if picture.premultiplied else color[rows] * share
            flat[rows] = cast(front + level * (1 - share), flat.dtype)
        color = flat
    return replace(picture, pixels=color, alpha=False)


def _common_scale(pair: list[Picture], data_range: float | None) -> list[Picture]:
    if pair[0].peak == pair[1].peak:
        return pair
    shallow, deep = sorted(pair, key=lambda picture: picture.peak or math.inf)
    if data_range == 1:
        return [rescale(picture, 1) if picture.peak else picture for picture in pair]
    if deep.peak is None and data_range is None:
        raise missing_range(deep)
    # The range describes the deeper of two integer files, or both files if one has no white.
    stored = deep if deep.peak else shallow
    if data_range is not None and stored.pixels.max() > data_range:
        raise FileError(
            stored.path,
            f"holds values above --data-range {data_range:g}, and the other file is of another "
            "type: give a range that covers it, or convert one file",
        )
    if deep.peak is None:
        return pair
    return [rescale(p, data_range or deep.peak) if p is shallow else p for p in pair]


def missing_range(picture: Picture) -> FileError:
    """The error for a file whose type does not tell its range."""
    return FileError(
        picture.path,
        f"{picture.pixels.dtype.name} values have no standard range: give it with --data-range, "
        "such as 1 for 0..1 or 255 for 0..255",
    )


def align(
    first: Picture, second: Picture, data_range: float | None, background: float
) -> tuple[Picture, Picture, float | None]:
    """Two opaque pictures of one shape on one scale, and that scale's range if it is known."""
    if first.pixels.shape[:-1] != second.pixels.shape[:-1]:
        raise FileError(
            second.path,
            f"is {second.size} but {first.path} is {first.size}: crop or resize one of them",
        )
    pair = [first, second]
    if first.channels == second.channels in (2, 4) and first.alpha != second.alpha:
        # An array does not say what its channels are, so it follows the image beside it.
        pair = [replace(picture, alpha=True) for picture in pair]
    # Scale before compositing, so that both depths round alike.
    pair = [flatten(p, background, data_range) for p in _common_scale(pair, data_range)]
    first, second = pair
    if {first.channels, second.channels} == {1, 3}:
        shape = (*first.pixels.shape[:-1], 3)
        first, second = (replace(p, pixels=np.broadcast_to(p.pixels, shape)) for p in pair)
    if first.channels != second.channels:
        raise FileError(
            second.path, f"has {second.channels} channels but {first.path} has {first.channels}"
        )
    return first, second, data_range or first.peak
