"""WebP. Pillow would hold a still four times over, so it gives only the metadata."""

from typing import BinaryIO

from ssimfast._inputs.colors import declared
from ssimfast._inputs.picture import Picture
from ssimfast._inputs.pillow import exif_orientation
from ssimfast.files._formats.base import Reading, check_alone, read_at
from ssimfast.files._formats.containers import riff
from ssimfast.files._formats.decoders import Plugin, decode


def walk(file: BinaryIO) -> bool:
    riff(file)
    head = read_at(file, 0, 21)
    check_alone(file, 8 + int.from_bytes(head[4:8], "little"))
    return head[12:16] == b"VP8X" and bool(head[20] & 2)


def read(file: BinaryIO, reading: Reading) -> Picture:
    image = Plugin("WebP").open(file, reading)
    return decode(file, "webp_decode", exif_orientation(image), colors=declared(image.info))
