"""A Pillow image as a `Picture`: upright, in grey or RGB, with all its bits and its opacity."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ssimfast._inputs.colors import SRGB, declared
from ssimfast._inputs.picture import Picture, from_cmyk, make_picture, orient
from ssimfast._types import Array

_ORIENTATION = 0x0112
_GREY_OR_RGB = ("L", "I", "F", "RGB")
_STRAIGHT, _PREMULTIPLIED = ("LA", "RGBA"), ("La", "RGBa")


def exif_orientation(image: Any) -> Any:
    """The tag's value, or None."""
    try:
        return image.getexif().get(_ORIENTATION)
    except (SyntaxError, ValueError, OSError, struct.error):
        return None  # viewers, too, show a picture whose metadata is damaged


def _png_key(key: Any, pixels: Array) -> Any:
    """Pillow brings a PNG's pixels to 8 bits, but leaves its colour key at the file's depth."""
    if isinstance(key, tuple):
        return tuple(part >> 8 for part in key) if max(key) > 255 else key
    for step in (85, 17) if pixels.itemsize == 1 else ():  # between the greys of 2 and 4 bits
        if key * step <= 255 and not (pixels % step).any():
            return key * step
    return key


def strips(image: Any) -> Iterator[tuple[int, Any]]:
    """Copies of `image` a few rows at a time, each after the number of its first row."""
    step = max(1, 2**18 // max(1, image.width))
    for top in range(0, max(1, image.height), step):
        yield top, image.crop((0, top, image.width, min(top + step, image.height)))


def _array(image: Any, mode: str) -> Array:
    """`image` in `mode`, or RGB for CMYK. Taken whole, it would be copied two or three times."""
    for top, strip in strips(image):
        part = np.atleast_3d(np.asarray(strip if mode == image.mode else strip.convert(mode)))
        if mode == "CMYK":
            part = from_cmyk(part, 255)
        if not top:
            pixels = np.empty((image.height, *part.shape[1:]), part.dtype.newbyteorder("="))
        pixels[top : top + len(part)] = part
    return pixels


def _has_grey_palette(image: Any) -> bool:
    palette = image.getpalette() if image.mode == "P" else None
    return bool(palette and palette[::3] == palette[1::3] == palette[2::3])


def from_pillow(image: Any) -> Picture:
    """The current frame of `image`, which is loaded but not changed."""
    image.load()  # first, since this turns a TIFF upright and drops its tag
    orientation, key = exif_orientation(image), image.info.get("transparency")
    mode = image.mode
    # Pillow opens a GIF whose palette is a ramp as grey.
    if mode in ("P", "PA") or (image.format == "GIF" and mode == "L" and key is not None):
        mode = "RGBA" if image.has_transparency_data else "RGB"
    elif mode == "1":
        mode = "L"
    elif mode.partition(";")[0] not in (*_GREY_OR_RGB, *_STRAIGHT, *_PREMULTIPLIED, "CMYK"):
        mode, key = "RGB", None
    if mode == "RGB" and _has_grey_palette(image):
        pixels = np.broadcast_to(_array(image, "L"), (image.height, image.width, 3))
    else:
        pixels = _array(image, mode)
    alpha = mode in (*_STRAIGHT, *_PREMULTIPLIED)
    if (
        not alpha and mode != "CMYK" and isinstance(key, int | tuple)
    ):  # one colour stands for "transparent"
        key = _png_key(key, pixels) if image.format == "PNG" else key
        opaque = pixels.dtype.type(1 if mode == "F" else np.iinfo(pixels.dtype).max)
        shown = (pixels != key).any(axis=-1, keepdims=True)
        pixels, alpha = np.concatenate([pixels, shown * opaque], axis=-1), True
    pixels = orient(pixels, orientation)
    picture = make_picture(pixels, alpha=alpha, premultiplied=mode in _PREMULTIPLIED)
    colors = declared(image.info)
    # An image that was made in memory has lost whatever its source declared.
    return replace(picture, colors=colors if image.format or colors != SRGB else None)
