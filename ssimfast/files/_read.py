"""Read still images and animations, each format by a decoder that keeps all its bits."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from ssimfast._extras import require
from ssimfast._inputs.picture import Picture, make_picture, orient
from ssimfast._inputs.pillow import exif_orientation, from_pillow
from ssimfast.files._align import check_pixels
from ssimfast.files._disk import FileError, blame, open_input
from ssimfast.files._formats.containers import UNKNOWN, Source, png_chunks, read_at, size_of
from ssimfast.files._formats.jpeg import load_jpeg

_PLUGINS = {
    "PNG": "Png",
    "JPEG": "Jpeg",
    "TIFF": "Tiff",
    "WebP": "WebP",
    "AVIF": "Avif",
    "BMP": "Bmp",
    "GIF": "Gif",
    "PBM": "Ppm",
}


@dataclass(frozen=True)
class Reading:
    """The options that decoders obey."""

    max_pixels: int = 10**9
    channel_axis: int | None = None


def read_picture(source: Source, reading: Reading) -> Picture:
    """Decode a still image or a volume."""
    if source.format is None:
        raise FileError(source.path, UNKNOWN)
    if source.video or source.animated:
        raise FileError(source.path, "is a video or animation, where a still image is needed")
    with open_input(source.path) as file, blame(source.path, f"cannot read as {source.format}"):
        picture = _DECODERS.get(source.format, _pillow)(source, file, reading)
    return replace(picture, name=source.path)


def read_animation(source: Source, reading: Reading) -> Iterator[Picture]:
    """Decode an animated GIF, PNG, WebP or AVIF a frame at a time."""
    with open_input(source.path) as file, blame(source.path, f"cannot read as {source.format}"):
        if _declared_bits(source, file) > 8:
            raise FileError(source.path, "animations past 8 bits are not read: use a video format")
        image = _open_pillow(source, file, reading)
        for frame in require("PIL.ImageSequence", "cli").Iterator(image):
            check_pixels(source.path, frame.size, reading.max_pixels)
            yield from_pillow(frame)


def _declared_bits(source: Source, file: BinaryIO) -> int:
    """The depth of the formats that Pillow would silently cut to 8 bits."""
    if source.format == "PNG":
        return read_at(file, 24, 1)[0]
    if source.format == "AVIF":
        file.seek(0)
        if found := re.search(rb"av1C\x81.(.)", file.read(), re.S):
            return {0x40: 10, 0x60: 12}.get(found[1][0] & 0x60, 8)
    return 8


def _open_pillow(source: Source, file: BinaryIO, reading: Reading) -> Any:
    # Naming the plugin keeps Pillow's other formats, and their import time, out.
    name = _PLUGINS[str(source.format)]
    require("PIL.Image", "cli").MAX_IMAGE_PIXELS = None  # type: ignore[attr-defined]
    file.seek(0)
    image = getattr(require(f"PIL.{name}ImagePlugin", "cli"), f"{name}ImageFile")(file)
    check_pixels(source.path, image.size, reading.max_pixels)
    return image


def _pillow(source: Source, file: BinaryIO, reading: Reading) -> Picture:
    return from_pillow(_open_pillow(source, file, reading))


def _jpeg(source: Source, file: BinaryIO, reading: Reading) -> Picture:
    data = read_at(file, 0, size_of(file))
    return from_pillow(load_jpeg(data, lambda copy: _open_pillow(source, copy, reading)))


def _imagecodecs(
    source: Source, file: BinaryIO, decoder: str, orientation: Any, peak: int | None = None
) -> Picture:
    decode = getattr(require("imagecodecs", "cli"), decoder)
    pixels = orient(np.atleast_3d(decode(read_at(file, 0, size_of(file)))), orientation)
    return make_picture(pixels, peak, alpha=pixels.shape[-1] in (2, 4))


def _png(source: Source, file: BinaryIO, reading: Reading) -> Picture:
    kind, width, height = struct.unpack(">4sII", read_at(file, 12, 12))
    if kind != b"IHDR":
        raise ValueError("it does not start with a standard header")
    check_pixels(source.path, (width, height), reading.max_pixels)
    orientation = None
    for kind, start, length in png_chunks(file):
        if kind == b"eXIf":
            carrier = require("PIL.Image", "cli").new("L", (1, 1))
            carrier.info["exif"] = read_at(file, start, length)
            orientation = exif_orientation(carrier)
    return _imagecodecs(source, file, "png_decode", orientation)


def _avif(source: Source, file: BinaryIO, reading: Reading) -> Picture:
    image, bits = _open_pillow(source, file, reading), _declared_bits(source, file)
    if bits == 8:
        return from_pillow(image)
    return _imagecodecs(source, file, "avif_decode", exif_orientation(image), 2**bits - 1)


def _pnm(source: Source, file: BinaryIO, reading: Reading) -> Picture:
    # Pillow rescales and rounds every depth but 8 bits and 16-bit grey.
    field = rb"(?:\s|#[^\r\n]*+)++(\d+)"
    header = re.match(rb"P(\d)" + 3 * field + rb"\s", file.read(1 << 16))
    if not header:
        raise ValueError("its header is damaged or truncated")
    kind, width, height, peak = map(int, header.groups())
    if not 0 < peak < 65536:
        raise ValueError(f"its maximum value, {peak}, is outside 1..65535")
    check_pixels(source.path, (width, height), reading.max_pixels)
    channels = 3 if kind in (3, 6) else 1
    count, dtype = width * height * channels, np.min_scalar_type(peak)
    if kind >= 5:
        data = read_at(file, header.end(), count * dtype.itemsize)
        values = np.frombuffer(data, dtype.newbyteorder(">"))
        if file.read(64).strip():
            raise ValueError("it holds more than the one image that its header describes")
    else:
        file.seek(header.end())
        values = np.array(re.sub(rb"#[^\r\n]*", b"", file.read()).split(), dtype=np.uint32)
        if values.size != count:
            raise ValueError(f"it is truncated or damaged: {values.size} values, not {count}")
    if not count or values.max() > peak:
        raise ValueError("its values do not fit its header")
    pixels = values.astype(dtype, copy=False).reshape(height, width, channels)
    return make_picture(pixels, peak)


def _npy(source: Source, file: BinaryIO, reading: Reading) -> Picture:
    npy = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
        file
    )
    if dtype.kind not in "buif":
        raise ValueError(f"it holds {dtype} data, and only real numbers are read")
    if not shape or 0 in shape:
        raise ValueError(f"it holds no image (shape {shape})")
    start = file.tell()
    read_at(file, start + dtype.itemsize * np.prod(shape, dtype=object), 0)
    # Mapped, not loaded: a volume may be larger than memory.
    array = np.asarray(np.memmap(file, dtype, "r", start, shape, "F" if fortran else "C"))
    axis = reading.channel_axis
    if axis is None:
        array = array.squeeze() if array.size > 1 else array
        if array.ndim >= 3:
            axis = next((end for end in (-1, 0) if array.shape[end] <= 4), None)
    pixels = array[..., None] if axis is None else _channels_last(array, axis)
    check_pixels(source.path, pixels.shape[:-1], reading.max_pixels, pixels.shape[-1])
    return make_picture(pixels)


def _channels_last(array: Any, axis: int) -> Any:
    if array.ndim < 2 or not -array.ndim <= axis < array.ndim:
        raise ValueError(f"--channel-axis {axis} does not fit its shape, {array.shape}")
    return np.moveaxis(array, axis, -1)


def _tiff(source: Source, file: BinaryIO, reading: Reading) -> Picture:
    from ssimfast.files._formats.tiff import read_tiff

    picture = read_tiff(source.path, file, reading.max_pixels)
    if picture is None:
        return _pillow(source, file, reading)
    if reading.channel_axis is None or picture.pixels.ndim == 3:
        return picture
    pixels = _channels_last(picture.array, reading.channel_axis)
    if picture.channels > 1 and reading.channel_axis % pixels.ndim < pixels.ndim - 1:
        if picture.alpha:
            raise ValueError("--channel-axis cannot be used on a stack with alpha")
        pixels = pixels.reshape(*pixels.shape[:-2], -1)  # every colour of every page
    return replace(picture, pixels=pixels)


_DECODERS = {"PNG": _png, "JPEG": _jpeg, "AVIF": _avif, "PNM": _pnm, "NPY": _npy, "TIFF": _tiff}
