"""A Pillow image as a `Picture`: upright, in grey or RGB, with all its bits and its opacity."""

import struct
from typing import Any

import numpy as np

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


def from_pillow(image: Any) -> Picture:
    """The current frame of `image`, which is loaded but not changed."""
    image.load()  # first, since this turns a TIFF upright and drops its tag
    orientation, key = exif_orientation(image), image.info.get("transparency")
    mode = image.mode.partition(";")[0]
    # Pillow opens a GIF whose palette is a ramp as grey.
    if mode in ("P", "PA") or (image.format == "GIF" and mode == "L" and key is not None):
        mode = "RGBA" if image.has_transparency_data else "RGB"
        image = image.copy().convert(mode)  # converting writes opacity into the source's palette
    elif mode == "1":
        image, mode = image.convert("L"), "L"
    elif mode not in (*_GREY_OR_RGB, *_STRAIGHT, *_PREMULTIPLIED, "CMYK"):
        image, mode, key = image.convert("RGB"), "RGB", None
    pixels = np.atleast_3d(np.asarray(image))
    pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
    alpha = mode in (*_STRAIGHT, *_PREMULTIPLIED)
    if mode == "CMYK":
        pixels = from_cmyk(pixels, 255)
    elif not alpha and isinstance(key, int | tuple):  # one colour stands for "transparent"
        key = _png_key(key, pixels) if image.format == "PNG" else key
        opaque = pixels.dtype.type(1 if mode == "F" else np.iinfo(pixels.dtype).max)
        shown = (pixels != key).any(axis=-1, keepdims=True)
        pixels, alpha = np.concatenate([pixels, shown * opaque], axis=-1), True
    pixels = orient(pixels, orientation)
    return make_picture(pixels, alpha=alpha, premultiplied=mode in _PREMULTIPLIED)
