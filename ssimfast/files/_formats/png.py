"""PNG, still or animated."""

import contextlib
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from ssimfast._extras import require
from ssimfast._inputs.colors import declared, from_code_points
from ssimfast._inputs.picture import Picture
from ssimfast._inputs.pillow import exif_orientation
from ssimfast.files._formats.base import Reading, read_at, size_of
from ssimfast.files._formats.decoders import Plugin, decode

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_KEYS = {
    b"eXIf": "exif",
    b"iCCP": "icc_profile",
    b"sRGB": "srgb",
    b"gAMA": "gamma",
    b"cHRM": "chromaticity",
    b"cICP": "cicp",
}


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's type, and the start and length of its data."""
    start, kind = 8, b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", read_at(file, start, 12))
        if not kind.isalpha():  # an interrupted download is often padded with zeros
            raise EOFError
        yield kind, start + 8, length
        start += length + 12


def walk(file: BinaryIO) -> bool | str:
    frames = end = 0
    for kind, start, length in _chunks(file):
        frames, end = frames + (kind == b"fcTL"), start + length + 4
    file.seek(end)
    return "png_pipe" if file.read(8) == SIGNATURE else frames > 1


def metadata(file: BinaryIO) -> dict[str, Any]:
    """The chunks on orientation and colour, under Pillow's keys where it has them."""
    info: dict[str, Any] = {}
    for kind, start, length in _chunks(file):
        if kind not in _KEYS:
            continue
        data = read_at(file, start, length)
        if kind == b"iCCP":
            with contextlib.suppress(zlib.error):
                packed = data.partition(b"\0")[2][1:]
                info["icc_profile"] = zlib.decompressobj().decompress(packed, 1 << 24)
        elif (kind, length) in ((b"gAMA", 4), (b"cHRM", 32)):
            values = [value / 1e5 for (value,) in struct.iter_unpack(">I", data)]
            info[_KEYS[kind]] = values if length > 4 else values[0]
        elif kind in (b"eXIf", b"sRGB") or (kind, length) == (b"cICP", 4):
            info[_KEYS[kind]] = data
    return info


def read(file: BinaryIO, reading: Reading) -> Picture:
    kind, width, height, bits, model = struct.unpack(">4sIIBB", read_at(file, 12, 14))
    if kind != b"IHDR":
        raise ValueError("it does not start with a standard header")
    channels, itemsize = {0: 1, 4: 2, 6: 4}.get(model, 3), -(-bits // 8)
    packed = size_of(file) / max(1, width * height * channels * itemsize)
    reading.check((width, height), channels, itemsize, spare=packed)
    info, orientation = metadata(file), None
    if "exif" in info:
        carrier = require("PIL.Image", "cli").new("L", (1, 1))
        carrier.info["exif"] = info["exif"]
        orientation = exif_orientation(carrier)
    colors = from_code_points(*info["cicp"][:2]) if "cicp" in info else declared(info)
    return decode(file, "png_decode", orientation, colors=colors)


def frames(file: BinaryIO, reading: Reading) -> Iterator[Picture]:
    return Plugin("Png").frames(file, reading, bits=read_at(file, 24, 1)[0])
