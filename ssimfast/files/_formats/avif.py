"""AVIF, still or animated."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from ssimfast._inputs.colors import SRGB, declared, from_code_points
from ssimfast._inputs.picture import Picture
from ssimfast._inputs.pillow import exif_orientation, from_pillow
from ssimfast.files._formats.base import LARGE, Reading, read_at, size_of
from ssimfast.files._formats.decoders import Plugin, decode


def _bits(file: BinaryIO) -> int:
    found = re.search(rb"av1C\x81.(.)", read_at(file, 0, size_of(file)), re.S)
    return {0x40: 10, 0x60: 12}.get(found[1][0] & 0x60, 8) if found else 8


def read(file: BinaryIO, reading: Reading) -> Picture:
    image, bits = Plugin("Avif").open(file, reading), _bits(file)
    colors = declared(image.info)
    points = re.search(rb"colrnclx\0(.)\0(.)", read_at(file, 0, min(size_of(file), 4096)), re.S)
    if points and colors == SRGB:
        colors = from_code_points(points[1][0], points[2][0])
    # Pillow's copies would double the memory, but some builds of imagecodecs round differently.
    if bits == 8 and 3 * image.width * image.height < LARGE:
        return replace(from_pillow(image), colors=colors)
    return decode(file, "avif_decode", exif_orientation(image), 2**bits - 1, colors)


def frames(file: BinaryIO, reading: Reading) -> Iterator[Picture]:
    return Plugin("Avif").frames(file, reading, _bits(file))
