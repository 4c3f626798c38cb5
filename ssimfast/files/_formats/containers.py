"""What a file holds, judged by its bytes, and whether all of it is there.

Most decoders return what they have when a file ends early, which would become a wrong score. So
each container's own lengths are followed to its end before any decoding.
"""

import os
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from ssimfast.files._disk import FileError, blame, open_input

_SIGNATURES = {
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "JPEG": rb"\xff\xd8\xff",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "WebP": rb"RIFF....WEBP",
    "AVIF": rb"....ftyp(....){0,12}?avi[fs]",
    "HEIF": rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)",
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "GIF": rb"GIF8[79]a",
    "PBM": rb"P[14]\s+[#\d]",
    "PNM": rb"P[2356]\s+[#\d]",
    "NPY": rb"\x93NUMPY",
    "MP4": rb"....(ftyp|moov|mdat|wide)",
    "Matroska": rb"\x1a\x45\xdf\xa3",
    "AVI": rb"RIFF....AVI ",
    "Y4M": rb"YUV4MPEG2 ",
    "MXF": rb"\x06\x0e\x2b\x34\x02\x05\x01\x01\x0d\x01\x02\x01\x01\x02",
    "WMV": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "NUT": rb"nut/multimedia container\0",
    "FLV": rb"FLV\x01",
}
_VIDEOS = ("MP4", "Matroska", "AVI", "Y4M", "MXF", "WMV", "NUT", "FLV", None)
UNKNOWN = "not a PNG, JPEG, TIFF, WebP, AVIF, BMP, GIF, PGM/PPM or .npy file"


@dataclass(frozen=True)
class Source:
    """An input file. `format` is None when only a video decoder could tell."""

    path: str
    format: str | None
    animated: bool = False

    @property
    def video(self) -> bool:
        return self.format in _VIDEOS


def signature(file: BinaryIO) -> str | None:
    """The format that the first bytes announce."""
    head = file.read(64)
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, head, re.S)), None)


def identify(path: str) -> Source:
    """Recognise a file whatever its name, and refuse it if it is cut short."""
    with open_input(path) as file, blame(path):
        name = signature(file)
        if not file.tell():
            raise FileError(path, "is empty")
        if name == "HEIF":
            raise FileError(path, "HEIC and HEIF are not supported: convert it to PNG or TIFF")
        try:
            return Source(path, name, name in _WALKS and bool(_WALKS[name](file)))
        except EOFError:
            raise FileError(path, f"truncated {name} file") from None


def size_of(file: BinaryIO) -> int:
    """Length in bytes."""
    return os.fstat(file.fileno()).st_size


def read_at(file: BinaryIO, start: int, count: int) -> bytes:
    """Exactly `count` bytes, or EOFError."""
    if start + count > size_of(file):
        raise EOFError("the file is truncated")
    file.seek(start)
    return file.read(count)


def png_chunks(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's type, and the start and length of its data."""
    start, kind = 8, b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", read_at(file, start, 12))
        if not kind.isalpha():  # an interrupted download is often padded with zeros
            raise EOFError
        yield kind, start + 8, length
        start += length + 12


# Each walk raises EOFError if the file is incomplete, and returns True for an animation.


def _png(file: BinaryIO) -> bool:
    return sum(kind == b"fcTL" for kind, _, _ in png_chunks(file)) > 1


def _jpeg(file: BinaryIO) -> None:
    # Thumbnails have end markers of their own, so skip the segments before the first scan.
    start = 2
    while (head := read_at(file, start, 4))[:2] != b"\xff\xda":
        is_segment = head[0] == 0xFF and 0xC0 <= head[1] < 0xFF
        start += 2 + int.from_bytes(head[2:]) if is_segment else 1
    last = b""
    while block := file.read(1 << 20):
        if b"\xff\xd9" in last + block:
            return
        last = block[-1:]
    raise EOFError


def _gif(file: BinaryIO) -> bool:
    def palette(flags: int) -> int:
        return 3 * 2 ** (1 + (flags & 7)) if flags & 0x80 else 0

    start, frames = 13 + palette(read_at(file, 10, 1)[0]), 0
    while (kind := read_at(file, start, 1)) != b";":
        if kind == b",":
            frames += 1
            start += 11 + palette(read_at(file, start + 9, 1)[0])
        elif kind == b"!":
            start += 2
        else:  # padding between blocks
            start += 1
            continue
        while length := read_at(file, start, 1)[0]:
            start += length + 1
        start += 1
    return frames > 1


def _riff(file: BinaryIO) -> bool:
    head = read_at(file, 0, 21)
    length = int.from_bytes(head[4:8], "little")
    if length != 0xFFFFFFFF:  # left unknown when written to a pipe
        read_at(file, 8 + length, 0)
    return head[8:16] == b"WEBPVP8X" and bool(head[20] & 2)


def _boxes(file: BinaryIO) -> bool:
    start, kinds = 0, set()
    while start + 8 <= size_of(file):
        length, kind = struct.unpack(">I4s", read_at(file, start, 8))
        kinds.add(kind)
        if length == 1:
            length = int.from_bytes(read_at(file, start + 8, 8))
        if length < 8 or not kind.isalnum():  # runs to the end, or a camera's private trailer
            break
        start += length
        read_at(file, start, 0)
    return b"moov" in kinds


def _matroska(file: BinaryIO) -> None:
    start = 0
    for _ in ("header", "segment"):
        width = 9 - read_at(file, start + 4, 1)[0].bit_length()
        unknown = 2 ** (7 * width) - 1
        length = int.from_bytes(read_at(file, start + 4, width)) & unknown
        start += 4 + width + (0 if length == unknown else length)
    read_at(file, start, 0)


def _mxf(file: BinaryIO) -> None:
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


def _asf(file: BinaryIO) -> None:
    start = 0
    for _ in ("header", "data"):
        start += int.from_bytes(read_at(file, start + 16, 8), "little")
    read_at(file, start, 0)


def _flv(file: BinaryIO) -> None:
    start = int.from_bytes(read_at(file, 5, 4)) + 4
    while start < size_of(file) and (head := read_at(file, start, 4))[0] in (8, 9, 18):
        start += 15 + int.from_bytes(head[1:])
    read_at(file, start - 4, 0)  # some writers leave out the last tag's trailing length


_WALKS: dict[str | None, Callable[[BinaryIO], bool | None]] = {
    "PNG": _png,
    "JPEG": _jpeg,
    "GIF": _gif,
    "WebP": _riff,
    "AVI": _riff,
    "AVIF": _boxes,
    "MP4": _boxes,
    "Matroska": _matroska,
    "MXF": _mxf,
    "WMV": _asf,
    "FLV": _flv,
}
