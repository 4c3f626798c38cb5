"""TIFF: any depth and layout. Pages are a volume, unless the file says what else they are."""

import math
import re
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ssimfast._extras import require
from ssimfast._inputs.colors import declared
from ssimfast._inputs.picture import Picture, from_cmyk, make_picture, orient
from ssimfast._types import Array
from ssimfast.files._advice import warn
from ssimfast.files._disk import RefusalError
from ssimfast.files._formats.axes import arrange, of_flat
from ssimfast.files._formats.base import Calibrated, Reading, check_alone, read_at
from ssimfast.files._formats.decoders import Plugin

_PHOTOMETRIC, _ORIENTATION, _MAXIMUM, _ICC, _NODATA, _DNG = 262, 274, 281, 34675, 42113, 50706
_GDAL = 42112
# Values of the tags PhotometricInterpretation, ExtraSamples and Compression.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_DIRECT = (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK)
_PREMULTIPLIED, _STRAIGHT = 1, 2
_FAX, _JPEG, _MOSAIC = (2, 3, 4), (6, 7), 32803
_SCALING = r'sample="(\d+)" role="(scale|offset)">(-?\d+\.?\d*(?:[eE][-+]?\d+)?)<'
# Our letters for tifffile's axes. Any other, such as a position or an angle, lists images.
_ROLES = {"S": "C", "I": "Q", **{letter: letter for letter in "TZYXCQ"}}


def read(file: BinaryIO, reading: Reading) -> Picture:
    return _decode(file, reading) or of_flat(Plugin("Tiff").read(file, reading), reading)


def _decode(file: BinaryIO, reading: Reading) -> Picture | None:
    """Decode a TIFF, or return None for one page of a kind best left to Pillow."""
    with require("tifffile", "cli").TiffFile(file, name="image.tif", _multifile=False) as tiff:
        _check_complete(tiff, file)
        if _DNG in tiff.pages.first.tags or _MOSAIC in (
            s.keyframe.photometric for s in tiff.series
        ):
            raise RefusalError("camera raw is not supported: develop it to TIFF")
        stacks = [s for s in tiff.series if not s.keyframe.is_reduced and not s.keyframe.is_mask]
        stacks = stacks or tiff.series[:1]
        page, axes, shape = stacks[0].keyframe, stacks[0].axes, stacks[0].shape
        if len({(s.shape, s.dtype, s.keyframe.photometric) for s in stacks}) > 1:
            raise ValueError("its pages differ in size or type, so they do not form a volume")
        if any(part is None for stack in stacks for part in stack.pages):
            raise ValueError("some of its pages are missing, or kept in other files")
        channels = math.prod(n for n, axis in zip(shape, axes, strict=True) if axis in "CS")
        sides = len(stacks), math.prod(shape) // channels
        spare = 0 if len(stacks) == 1 and page.is_contiguous else 1
        reading.check(sides, channels, stacks[0].dtype.itemsize, spare)
        decoded_as_rgb = page.photometric == _YCBCR and page.compression in _JPEG
        if len(tiff.pages) == 1 and page.bitspersample == 1 and page.compression in _FAX:
            return None  # only recent versions of imagecodecs have these
        if page.photometric not in _DIRECT and not decoded_as_rgb:
            if len(tiff.pages) > 1:
                raise ValueError("stacks are read in grey, RGB, palette and CMYK colour only")
            return None
        arrays = [stack.asarray(buffersize=1 << 23).reshape(shape) for stack in stacks]
        array = np.stack(arrays) if len(arrays) > 1 else arrays[0]
        del arrays
        if array.dtype.kind not in "buif":
            raise ValueError(f"it holds {array.dtype} data, and only real numbers are read")
        axes = ("N" if tiff.is_ome else "Q") * (len(stacks) > 1) + axes
        picture = _arranged(array, axes, page, tiff, reading)
        return Calibrated(**vars(picture), figures=_scaling(page.tags.valueof(_GDAL, "")))


def _scaling(metadata: str) -> dict[str, list[float]]:
    """What GDAL would multiply each band by, and add to it."""
    figures = {}
    for band, role, value in re.findall(_SCALING, metadata):
        figures[f"the {role} of band {int(band) + 1} as"] = [float(value)]
    return figures


def _arranged(array: Array, axes: str, page: Any, tiff: Any, reading: Reading) -> Picture:
    """Interpret each pixel's samples, and only then let the options regroup the axes."""
    count = page.samplesperpixel
    places = [axes.find("S")] if "S" in axes else [-1, -3][: len(axes) - 1] if count > 1 else []
    place = next((axis for axis in places if array.shape[axis] == count), None)
    samples = array[..., None] if place is None else np.moveaxis(array, place, -1)
    valid = _valid(samples, page, tiff)
    picture = _interpret(samples, page, tiff, reading)
    letters = "".join(_ROLES.get(axis, "N") for axis in axes)
    if place is None and picture.channels > 1:  # from a palette
        letters, place = f"{letters}C", -1
    elif "C" not in letters and array.shape[-1] <= 4 and sum(n > 1 for n in array.shape) > 2:
        letters = re.sub("[YX]", "Q", letters[:-1]) + "C"  # saved as the columns of thin pages

    def grouped(values: Array) -> Picture:
        values = values[..., 0] if place is None else np.moveaxis(values, -1, place)
        return arrange(values, letters, reading)

    found = grouped(picture.pixels)
    alpha = picture.alpha and found.channels == picture.channels
    if valid is not None:
        if picture.alpha or valid.shape[-1] != picture.channels:
            valid = valid[..., : -1 if picture.alpha else None].max(axis=-1, keepdims=True)
        valid = np.broadcast_to(
            orient(valid, page.tags.valueof(_ORIENTATION)), picture.pixels.shape
        )
        valid = grouped(valid).pixels[..., : 1 if alpha else None]
    return replace(
        picture, pixels=found.pixels, axes=found.axes, named=found.named, alpha=alpha, valid=valid
    )


def _valid(samples: Array, page: Any, tiff: Any) -> Array | None:
    """Where GDAL would find data, by the file's value for none or by its mask."""
    valid = None
    if (text := page.tags.valueof(_NODATA)) is not None:
        nodata = float(text.replace(",", "."))
        if samples.dtype.kind == "f":  # the largest float is often written with too few digits
            top = np.finfo(samples.dtype).max
            huge = math.isclose(abs(nodata), top, rel_tol=1e-5)
            nodata = samples.dtype.type(math.copysign(top, nodata) if huge else nodata)
        valid = ~np.isnan(samples) if math.isnan(nodata) else samples != nodata
    for other in tiff.pages if samples.ndim == 3 else ():
        if getattr(other, "is_mask", False) and other.shape == samples.shape[:2]:
            inside = np.broadcast_to(other.asarray()[..., None] > 0, samples.shape)
            valid = inside if valid is None else valid & inside
    return None if valid is None or valid.all() else valid


def _significant_peak(pixels: Array, bits: int, page: Any, tiff: Any, reading: Reading) -> int:
    """White, for samples that are stored in `bits` but may declare fewer."""
    found = re.search(r"""SignificantBits=["'](\d+)""", tiff.ome_metadata or "")
    top = int(np.max(page.tags.valueof(_MAXIMUM, 0)))
    # The tag may also be a mere statistic, so only a camera's usual depths count.
    stated = int(found[1]) if found else top.bit_length() * (top in (1023, 4095, 16383))
    if not 1 < stated < bits:
        return 2**bits - 1
    if pixels.max() < 2**stated:
        return 2**stated - 1
    if (int(np.bitwise_or.reduce(pixels, axis=None)) << stated) % 2**bits:  # nor in the top bits
        cause = f"declares {stated} significant bits but holds larger values, so all {bits} count"
        warn(reading.name, cause)
    return 2**bits - 1


def _check_complete(tiff: Any, file: BinaryIO) -> None:
    # tifffile logs a broken chain of pages and goes on with those it has.
    pages = tiff.pages
    if not len(pages) or any(read_at(file, pages.next_page_offset, tiff.tiff.offsetsize)):
        raise EOFError("the file is truncated")
    # A large ImageJ stack has one page, and the others' pixels follow it unlisted.
    images = (tiff.imagej_metadata or {}).get("images", 1) if len(pages) == 1 else 1
    if images > 1 and pages.first.is_contiguous:
        read_at(file, pages.first.dataoffsets[0] + images * pages.first.nbytes, 0)
    end = pages.next_page_offset + tiff.tiff.offsetsize
    for page in pages:
        if not page.dataoffsets or len(page.dataoffsets) != len(page.databytecounts):
            raise EOFError("the file is truncated")
        end = max(end, *map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
    read_at(file, end, 0)
    check_alone(file, end)


def _interpret(pixels: Array, page: Any, tiff: Any, reading: Reading) -> Picture:
    peak = None
    if pixels.dtype.kind == "b":
        pixels, peak = pixels.astype(np.uint8), 1
    elif pixels.dtype.kind == "u" and pixels.itemsize <= 2:
        # Unequal depths, as in RGB565, come back scaled to the whole type.
        bits = page.bitspersample if isinstance(page.bitspersample, int) else 8 * pixels.itemsize
        peak = _significant_peak(pixels, bits, page, tiff, reading)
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
    result = make_picture(pixels, peak, alpha=alpha, premultiplied=extra == _PREMULTIPLIED)
    # Without a profile, a TIFF may as well be a measurement as a picture.
    profile = page.tags.valueof(_ICC)
    shown = profile or (page.photometric == _RGB and peak)
    meaning = declared({"icc_profile": profile}) if shown else None
    return replace(result, colors=meaning)
