"""Walks through the containers of video, some of which hold pictures too."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

from ssimfast.files._formats.base import check_alone, read_at, size_of


def bmp(file: BinaryIO) -> None:
    check_alone(file, int.from_bytes(read_at(file, 2, 4), "little"))


def riff(file: BinaryIO) -> None:
    length = int.from_bytes(read_at(file, 0, 21)[4:8], "little")
    if length != 0xFFFFFFFF:  # left unknown when written to a pipe
        read_at(file, 8 + length, 0)


def each_box(
    file: BinaryIO, start: int = 0, end: int | None = None
) -> Iterator[tuple[bytes, int, int]]:
    """Each box's type, and where its contents start and end."""
    end = size_of(file) if end is None else end
    while start + 8 <= end:
        (length, kind), head = struct.unpack(">I4s", read_at(file, start, 8)), 8
        if length == 1:
            length, head = int.from_bytes(read_at(file, start + 8, 8)), 16
        # It runs to the end, or is a camera's private trailer.
        if length < head or not kind.rstrip(b" ").isalnum():
            yield kind, min(start + head, end), end
            return
        read_at(file, start + length, 0)
        yield kind, start + head, start + length
        start += length


def boxes(file: BinaryIO) -> bool:
    return b"moov" in {kind for kind, _, _ in each_box(file)}


def matroska(file: BinaryIO) -> None:
    start = 0
    for _ in ("header", "segment"):
        width = 9 - read_at(file, start + 4, 1)[0].bit_length()
        unknown = 2 ** (7 * width) - 1
        length = int.from_bytes(read_at(file, start + 4, width)) & unknown
        start += 4 + width + (0 if length == unknown else length)
    read_at(file, start, 0)


def mxf(file: BinaryIO) -> None:
    start = 0
    while start < size_of(file) and (head := read_at(file, start, 17))[:4] == b"\x06\x0e\x2b\x34":
        width = head[16] - 0x80 if head[16] > 0x80 else 0
        length = int.from_bytes(read_at(file, start + 17, width)) if width else head[16]
        if not start and (footer := int.from_bytes(read_at(file, 17 + width + 24, 8))):
            read_at(file, footer, 17)
            start = footer  # only a file written to a pipe has to be walked all the way
        else:
            start += 17 + width + length
    read_at(file, start, 0)


def asf(file: BinaryIO) -> None:
    start = 0
    for _ in ("header", "data"):
        start += int.from_bytes(read_at(file, start + 16, 8), "little")
    read_at(file, start, 0)


def flv(file: BinaryIO) -> None:
    start = int.from_bytes(read_at(file, 5, 4)) + 4
    while start < size_of(file) and (head := read_at(file, start, 4))[0] in (8, 9, 18):
        start += 15 + int.from_bytes(head[1:])
    read_at(file, start - 4, 0)  # some writers leave out the last tag's trailing length
