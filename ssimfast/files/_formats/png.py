"""PNG, still or animated."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

from ssimfast._extras import require
from ssimfast._inputs.picture import Picture
from ssimfast._inputs.pillow import exif_orientation
from ssimfast.files._formats.base import Reading, read_at
from ssimfast.files._formats.decoders import Plugin, decode


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's type, and the start and length of its data."""
    start, kind = 8, b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", read_at(file, start, 12))
        if not kind.isalpha():  # an interrupted download is often padded with zeros
            raise EOFError
        yield kind, start + 8, length
        start += length + 12


def walk(file: BinaryIO) -> bool:
    return sum(kind == b"fcTL" for kind, _, _ in _chunks(file)) > 1


def read(file: BinaryIO, reading: Reading) -> Picture:
    kind, width, height = struct.unpack(">4sII", read_at(file, 12, 12))
    if kind != b"IHDR":
        raise ValueError("it does not start with a standard header")
    reading.check((width, height))
    orientation = None
    for kind, start, length in _chunks(file):
        if kind == b"eXIf":
            carrier = require("PIL.Image", "cli").new("L", (1, 1))
            carrier.info["exif"] = read_at(file, start, length)
            orientation = exif_orientation(carrier)
    return decode(file, "png_decode", orientation)


def frames(file: BinaryIO, reading: Reading) -> Iterator[Picture]:
    return Plugin("Png").frames(file, reading, bits=read_at(file, 24, 1)[0])
