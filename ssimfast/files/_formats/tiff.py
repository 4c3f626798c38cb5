"""TIFF: any depth and layout, with the pages of a stack as a volume."""

import math
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ssimfast._extras import require
from ssimfast._inputs.picture import Picture, from_cmyk, make_picture, orient
from ssimfast._types import Array
from ssimfast.files._formats.base import Reading, channels_last, read_at
from ssimfast.files._formats.decoders import Plugin

_PHOTOMETRIC, _ORIENTATION = 262, 274
# Values of the tags PhotometricInterpretation, ExtraSamples and Compression.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_DIRECT = (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK)
_PREMULTIPLIED, _STRAIGHT = 1, 2
_FAX, _JPEG = (2, 3, 4), (6, 7)


def read(file: BinaryIO, reading: Reading) -> Picture:
    picture = _decode(file, reading)
    if picture is None:
        return Plugin("Tiff").read(file, reading)
    if reading.channel_axis is None or picture.pixels.ndim == 3:
        return picture
    pixels = channels_last(picture.array, reading.channel_axis)
    if picture.channels > 1 and reading.channel_axis % pixels.ndim < pixels.ndim - 1:
        if picture.alpha:
            raise ValueError("--channel-axis cannot be used on a stack with alpha")
        pixels = pixels.reshape(*pixels.shape[:-2], -1)  # every colour of every page
    return replace(picture, pixels=pixels)


def _decode(file: BinaryIO, reading: Reading) -> Picture | None:
    """Decode a TIFF, or return None for one page of a kind best left to Pillow."""
    with require("tifffile", "cli").TiffFile(file, name="image.tif", _multifile=False) as tiff:
        _check_complete(tiff, file)
        stacks = [s for s in tiff.series if not s.keyframe.is_reduced and not s.keyframe.is_mask]
        stacks = stacks or tiff.series[:1]
        page, axes, shape = stacks[0].keyframe, stacks[0].axes, stacks[0].shape
        if len({(s.shape, s.dtype, s.keyframe.photometric) for s in stacks}) > 1:
            raise ValueError("its pages differ in size or type, so they do not form a volume")
        if any(part is None for stack in stacks for part in stack.pages):
            raise ValueError("some of its pages are missing, or kept in other files")
        channel_axes = [1 + index for index, axis in enumerate(axes) if axis in "CS"]
        channels = math.prod(shape[index - 1] for index in channel_axes)
        reading.check((len(stacks), math.prod(shape) // channels), channels)
        decoded_as_rgb = page.photometric == _YCBCR and page.compression in _JPEG
        if len(tiff.pages) == 1 and page.bitspersample == 1 and page.compression in _FAX:
            return None  # only recent versions of imagecodecs have these
        if page.photometric not in _DIRECT and not decoded_as_rgb:
            if len(tiff.pages) > 1:
                raise ValueError("stacks are read in grey, RGB, palette and CMYK colour only")
            return None
        arrays = [stack.asarray().reshape(shape) for stack in stacks]
        array = np.stack(arrays) if len(arrays) > 1 else arrays[0][None]
        array = np.moveaxis(array, channel_axes, range(-len(channel_axes), 0))
        sides = array.shape[: array.ndim - len(channel_axes)]
        pixels = array.reshape(*(n for n in sides[:-2] if n > 1), *sides[-2:], channels)
        if channels == 1 and pixels.ndim > 3 and pixels.shape[-2] <= 4:
            pixels = pixels[..., 0]  # channels that were saved as the columns of thin pages
        return _interpret(pixels, page, tiff)


def _check_complete(tiff: Any, file: BinaryIO) -> None:
    # tifffile logs a broken chain of pages and goes on with those it has.
    pages = tiff.pages
    if not len(pages) or any(read_at(file, pages.next_page_offset, tiff.tiff.offsetsize)):
        raise EOFError("the file is truncated")
    # A large ImageJ stack has one page, and the others' pixels follow it unlisted.
    images = (tiff.imagej_metadata or {}).get("images", 1) if len(pages) == 1 else 1
    if images > 1 and pages.first.is_contiguous:
        read_at(file, pages.first.dataoffsets[0] + images * pages.first.nbytes, 0)
    for page in pages:
        if not page.dataoffsets or len(page.dataoffsets) != len(page.databytecounts):
            raise EOFError("the file is truncated")
        read_at(file, max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))), 0)


def _interpret(pixels: Array, page: Any, tiff: Any) -> Picture:
    if pixels.dtype.kind not in "buif":
        raise ValueError(f"it holds {pixels.dtype} data, and only real numbers are read")
    peak = None
    if pixels.dtype.kind == "b":
        pixels, peak = pixels.astype(np.uint8), 1
    elif pixels.dtype.kind == "u" and pixels.itemsize <= 2:
        # Unequal depths, as in RGB565, come back scaled to the whole type.
        bits = page.bitspersample if isinstance(page.bitspersample, int) else 8 * pixels.itemsize
        peak = 2**bits - 1
    extra = page.extrasamples[0] if len(page.extrasamples) == 1 else None
    alpha = extra in (_PREMULTIPLIED, _STRAIGHT) and pixels.shape[-1] == page.samplesperpixel
    # Many writers leave the fourth sample of RGBA undeclared.
    if page.photometric == _RGB and pixels.shape[-1] == 4 and not alpha:
        alpha = extra is None or bool(pixels[..., 3].min() == peak)  # or use it as padding
    # tifffile labels a boolean array "white is zero", which would turn a mask inside out.
    as_stored = _PHOTOMETRIC not in page.tags or (peak == 1 and tiff.is_shaped)

    if page.photometric == _PALETTE and not tiff.is_imagej:  # whose palettes only tint the display
        colors = np.asarray(page.colormap).T
        # Palettes are 16-bit, but nearly always hold 8-bit colours: times 257, times 256 or as is.
        if colors.max() > 255 and not ((colors % 257).any() and (colors % 256).any()):
            colors = colors >> 8
        top = 255 if colors.max() <= 255 else 65535
        opacity = pixels[..., 1:] * (top / (peak or top))
        pixels = colors.astype(np.min_scalar_type(top))[pixels[..., 0]]
        pixels, peak = np.concatenate([pixels, opacity.astype(pixels.dtype)], axis=-1), top
    elif page.photometric == _CMYK:
        if pixels.shape[-1] < 4:
            raise ValueError("its inks are not CMYK")
        pixels = from_cmyk(pixels, peak or 1)
    elif page.photometric == _WHITE_IS_ZERO and peak and not as_stored:
        pixels[..., 0] = peak - pixels[..., 0]
    pixels = orient(pixels, page.tags.valueof(_ORIENTATION))
    return make_picture(pixels, peak, alpha=alpha, premultiplied=extra == _PREMULTIPLIED)
