"""Pillow images given to the Python functions, under the rules that their files would follow."""

import contextlib
import os
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ssimfast._inputs.advice import warn
from ssimfast._inputs.colors import mismatch
from ssimfast._inputs.kinds import is_pillow
from ssimfast._inputs.picture import BACKGROUNDS, Picture, flatten, make_picture, orient, rescale
from ssimfast._inputs.pillow import exif_orientation, from_pillow
from ssimfast._types import Array

_OTHER_COLORS = ("CMYK", "YCbCr", "LAB", "HSV", "RGBX")
_GAP = rb"(?:\s|#[^\r\n]*+)++"
# The start of a file that has more than 8 bits to a sample.
_DEEP = {
    "PNG": rb"\A.{24}\x10",
    "PPM": rb"\AP[36]" + 2 * (_GAP + rb"\d+") + _GAP + rb"(25[6-9]|2[6-9]\d|[3-9]\d\d|\d{4})",
    "AVIF": rb"av1C\x81.[\x40-\x7f\xc0-\xff]",
    "JPEG2000": rb"\xff\x4f\xff\x51.{38}[\x08-\x7f\x88-\xff]",
}


def as_shown(
    images: dict[str, Any], channel_axis: Any, data_range: Any
) -> tuple[dict[str, Any], Any]:
    """`images` with arrays for those of Pillow, and their channel axis.

    They are upright and laid over white. Given a channel axis, they keep their bands instead.
    """
    ours = {name: image for name, image in images.items() if is_pillow(image)}
    others = {name: value for name, value in images.items() if name not in ours}
    for name, image in ours.items():
        image.load()
        if others and exif_orientation(image) in range(2, 9):
            warn(
                f"{name} is turned upright by its EXIF tag, but an array has none: if "
                f"{next(iter(others))} lies as the file is stored, pass np.asarray({name})"
            )
    if channel_axis is not None:
        modes = [_band_mode(image) for image in ours.values()]
        if len(set(modes)) > 1 and all(
            len(i.getbands()) > 1 or i.mode == "P" for i in ours.values()
        ):
            names = [*ours]
            found = " but ".join(f"{names[modes.index(m)]} is {m}" for m in dict.fromkeys(modes))
            raise ValueError(f"{found}: leave out channel_axis, to compare them as they are shown")
        if channel_axis in (-1, 2) and all(len(m.partition(";")[0]) == 1 for m in modes):
            channel_axis = None  # one band has no axis, and the last would be the columns
        return images | {name: as_bands(image, name) for name, image in ours.items()}, channel_axis

    pictures = {name: as_picture(image, name) for name, image in ours.items()}
    if len(pictures) == 2:
        (first, x), (second, y) = pictures.items()
        if cause := mismatch(y.colors, x.colors, first):
            warn(f"{second} {cause}")
    like = max(pictures.values(), key=lambda picture: picture.peak or 0)
    for name, value in others.items():
        # An array does not say what its channels are, so it follows the image beside it.
        if like.alpha and np.shape(value) == like.pixels.shape:
            pictures[name] = make_picture(np.asarray(value), alpha=True)
        elif any(image.mode in _OTHER_COLORS for image in ours.values()):
            return as_shown(images, -1, data_range)
    white = data_range if type(data_range) in (int, float) else None
    channels = max(picture.channels - picture.alpha for picture in pictures.values())
    arrays = {}
    for name, picture in pictures.items():
        if name in ours and picture.peak and like.peak and picture.peak < like.peak:
            picture = rescale(picture, white or like.peak)
        picture = flatten(picture, BACKGROUNDS["white"], None if picture.peak else white)
        shape = (*picture.pixels.shape[:-1], channels)
        arrays[name] = replace(picture, pixels=np.broadcast_to(picture.pixels, shape)).array
    if all(image.mode == "1" and not image.has_transparency_data for image in ours.values()):
        arrays = {name: array > 0 for name, array in arrays.items()}
    return images | arrays, -1 if channels > 1 else None


def as_bands(image: Any, name: str) -> Array:
    """The upright bands of `image`, with a palette expanded."""
    image.load()
    _check_depth(image, name)
    mode = _band_mode(image)
    pixels = np.asarray(image if mode == image.mode else image.copy().convert(mode))
    upright = orient(np.atleast_3d(pixels), exif_orientation(image))
    return upright if pixels.ndim == 3 else upright[..., 0]


def as_grey_mask(image: Any) -> Array:
    """Zero where `image` is black or transparent."""
    return flatten(from_pillow(image), 0).pixels.max(axis=-1)


def _band_mode(image: Any) -> str:
    return {"P": "RGB", "PA": "RGBA"}.get(image.mode, image.mode)


def as_picture(image: Any, name: str) -> Picture:
    """`image` as a viewer would take it, with a warning if Pillow has dropped bits."""
    _check_depth(image, name)
    return from_pillow(image)


def _check_depth(image: Any, name: str) -> None:
    """Warn if Pillow kept only the top 8 bits of the file's samples."""
    if image.mode.partition(";")[0] in ("I", "F"):
        return
    if image.format == "TIFF":
        deep = np.max(image.tag_v2.get(258, 8)) > 8
    else:
        deep = image.format in _DEEP and re.search(_DEEP[image.format], _head(image), re.S)
    if deep:
        warn(
            f"Pillow has cut {name} to 8 bits, but its file holds more, so differences may be "
            "lost: read the file whole with ssimfast.files.read"
        )


def _head(image: Any) -> bytes:
    """The first bytes of the file behind `image`, if they can still be had."""
    with contextlib.suppress(OSError, ValueError, AttributeError, TypeError):
        if os.path.isfile(image.filename):
            with open(image.filename, "rb") as file:
                return file.read(4096)
        stream = image._fp
        place = stream.tell()
        stream.seek(0)
        head = stream.read(4096)
        stream.seek(place)
        return head
    return b""
