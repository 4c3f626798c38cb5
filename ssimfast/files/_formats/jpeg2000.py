"""JPEG 2000, as a bare codestream or in boxes. Its decoder tells neither size nor depth."""

import struct
from dataclasses import replace
from typing import BinaryIO, NamedTuple

from ssimfast._inputs.colors import SRGB
from ssimfast._inputs.picture import Picture, from_cmyk
from ssimfast.files._disk import RefusalError
from ssimfast.files._formats.base import Reading, check_alone, read_at, size_of
from ssimfast.files._formats.containers import each_box
from ssimfast.files._formats.decoders import decode

_START, _TILE, _END = b"\xff\x4f\xff\x51", b"\xff\x90", b"\xff\xd9"
# The colour spaces that the decoder leaves as they are, and the types of channel that are alpha.
_CMYK, _UNCONVERTED = 12, (1, 3, 4, 9, 11, 13, 14, 19, 22, 23)
_STRAIGHT, _PREMULTIPLIED = 1, 2


class Header(NamedTuple):
    width: int
    height: int
    depths: bytes  # for each component, its bits less one, and 128 if it is signed
    colors: bytes | str
    space: int
    types: list[int] | None  # of the channels; a bare codestream cannot say


def _follow(file: BinaryIO, start: int, end: int) -> None:
    """Pass over segments and tiles up to the end marker. Some writers leave junk after it."""
    while (marker := read_at(file, start, 2)) != _END:
        if marker[0] != 0xFF:
            raise EOFError
        if marker != _TILE:
            start += 2 + int.from_bytes(read_at(file, start + 2, 2))
        else:  # a length of 0 runs to the end
            start += int.from_bytes(read_at(file, start + 6, 4)) or max(1, end - 2 - start)
    check_alone(file, start + 2)


def header(file: BinaryIO) -> Header:
    """What the file declares, or EOFError if its codestream does not end."""
    streams, colors, space, types = [(0, size_of(file))], None, 0, None
    if read_at(file, 0, 4) != _START:
        boxes, types = list(each_box(file)), []
        streams = [(start, end) for kind, start, end in boxes if kind == b"jp2c"]
        for start, end in ((start, end) for kind, start, end in boxes if kind == b"jp2h"):
            for kind, first, last in each_box(file, start, end):
                if kind == b"colr" and last - first > 3 and read_at(file, first, 1) in b"\2\3":
                    colors = colors or read_at(file, first + 3, last - first - 3)
                elif kind == b"colr":
                    space = space or int.from_bytes(read_at(file, first + 3, 4))
                elif kind == b"cdef":
                    types = [*read_at(file, first, last - first)[5::6]]
    if len(streams) > 1:
        raise RefusalError(f"it holds {len(streams)} pictures: save each as its own file")
    if not streams:
        raise EOFError
    ((start, end),) = streams
    right, bottom, left, top, count = struct.unpack(">8x4I16xH", read_at(file, start, 42))
    _follow(file, start + 2, end)
    if right <= left or bottom <= top or not count:
        raise ValueError("its header is damaged")
    depths = read_at(file, start + 42, 3 * count)[::3]
    return Header(right - left, bottom - top, depths, colors or SRGB, space, types)


def walk(file: BinaryIO) -> None:
    header(file)


def read(file: BinaryIO, reading: Reading) -> Picture:
    width, height, depths, colors, space, types = header(file)
    if space in _UNCONVERTED:
        raise RefusalError(f"its colour space, number {space}, is not read: convert it to RGB")
    bits = (depths[0] & 127) + 1
    itemsize = 1 if bits <= 8 else 2 if bits <= 16 else 4
    reading.check((width, height), len(depths), itemsize, spare=4 / itemsize)  # decoded as int32
    picture = decode(file, "jpeg2k_decode", None, 2**bits - 1 if depths[0] < 16 else None)
    if picture.channels > len(depths):  # a palette, whose colours have a depth of their own
        picture = decode(file, "jpeg2k_decode", None)
    if picture.pixels.shape[:2] != (height, width):  # many bands come first
        picture = replace(picture, pixels=picture.pixels.transpose(1, 2, 0), alpha=False)
    alpha = types is None or not {_STRAIGHT, _PREMULTIPLIED}.isdisjoint(types)
    if space == _CMYK and picture.channels >= 4:
        pixels = from_cmyk(picture.pixels, picture.peak or 1)
        picture = replace(picture, pixels=pixels, alpha=alpha and picture.channels == 5)
    elif picture.alpha and not alpha:  # a band such as infrared, unless it is mere padding
        picture = replace(picture, alpha=bool(picture.pixels[..., -1].min() == picture.peak))
    return replace(picture, colors=colors, premultiplied=_PREMULTIPLIED in (types or ()))
