"""JPEG, noticing lost data. libjpeg only warns of it, and Pillow drops the warnings."""

import io
import re
import zlib
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, BinaryIO

from ssimfast._inputs.picture import Picture
from ssimfast._inputs.pillow import from_pillow, strips
from ssimfast.files._advice import warn
from ssimfast.files._formats.base import Reading, read_at, size_of
from ssimfast.files._formats.decoders import Plugin

_SEQUENTIAL, _PROGRESSIVE, _TABLES, _END, _SCAN = (0xC0, 0xC1), 0xC2, 0xC4, 0xD9, 0xDA
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")  # but for restarts, which lie within a scan
_START = 0xD8
# A further picture, after padding or a MIME boundary.
_NEXT = re.compile(rb"(?:[\0\xff\s]*|\s*--[\s -~]*)\xff\xd8\xff")
_FILLERS = b"\xff\0" * 16, bytes(range(1, 255, 7))  # each longer than libjpeg reads ahead
_HOLE = bytes(128)  # longer than a block of any one code
_DAMAGED = "it is truncated or damaged"


def _headers(file: BinaryIO, start: int) -> tuple[int, bytes, bool]:
    """Where a picture's first scan starts, its size, and whether it lists companion pictures."""
    size, listed = b"", False
    while (head := read_at(file, start, 4))[:2] != b"\xff\xda":
        is_segment = head[0] == 0xFF and 0xC0 <= head[1] < 0xFF and head[1] != _START
        if is_segment and head[1] in (*_SEQUENTIAL, _PROGRESSIVE):
            size = read_at(file, start + 5, 4)
        listed |= is_segment and head[1] == 0xE2 and read_at(file, start + 4, 4) == b"MPF\0"
        start += 2 + int.from_bytes(head[2:]) if is_segment else 1
    return start, size, listed


def _end(file: BinaryIO, start: int) -> int:
    file.seek(start)
    last = b""
    while block := file.read(1 << 20):
        if (place := (last + block).find(b"\xff\xd9")) >= 0:
            return start - len(last) + place + 2
        start, last = start + len(block), block[-1:]
    raise EOFError


def _next_picture(file: BinaryIO, end: int) -> int | None:
    file.seek(end)
    found = _NEXT.match(file.read(4096))
    return end + found.end() - 1 if found else None


def walk(file: BinaryIO) -> str | None:
    # Thumbnails have end markers of their own, so skip the segments before the first scan.
    start, size, listed = _headers(file, 2)
    second = _next_picture(file, _end(file, start))
    if second is None or listed:  # a phone's previews and gain maps are not frames
        return None
    try:
        start, other, _ = _headers(file, second)
        end = _end(file, start)
    except EOFError:
        return None
    return "mjpeg" if size == other or _next_picture(file, end) else None


def _segments(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Each marker's kind, position and contents, up to the end of the first picture."""
    start = 2
    while found := _MARKER.search(data, start):
        kind, at = found[0][1], found.start()
        start = at + 2 + int.from_bytes(data[at + 2 : at + 4])
        yield kind, at, data[at + 4 : start]
        if kind == _END:
            return
    raise ValueError(_DAMAGED)


def _zeros_end_a_block(tables: bytes) -> Iterator[tuple[int, bool]]:
    """Each AC Huffman table's number, and whether its code of all zeros means "end of block"."""
    while len(tables) > 17:
        if tables[0] >> 4:
            yield tables[0] & 15, tables[17] == 0
        tables = tables[17 + sum(tables[1:17]) :]


def inspect(data: bytes) -> tuple[int, bytes] | None:
    """Refuse a zeroed scan. If data may be missing, return where they end and what must follow."""
    segments = list(_segments(data))
    kinds = [kind for kind, _, _ in segments]
    sequential = any(kind in _SEQUENTIAL for kind in kinds)
    if not sequential and _PROGRESSIVE not in kinds:  # arithmetic coding may stop early by design
        return None
    flat: dict[int, bool] = {}
    for (kind, start, content), (_, end, _) in pairwise(segments):
        if kind == _TABLES:
            flat.update(_zeros_end_a_block(content))
        elif kind == _SCAN and sequential:
            # Zeros are a flat area under some tables, and padding at the end. Else they are a hole.
            plain = all(flat.get(tables & 15) for tables in content[2:-3:2])
            if not plain and _HOLE in data[start:end].rstrip(b"\xff").rstrip(b"\0"):
                raise ValueError(f"{_DAMAGED}: part of it is zeroed")
    # One scan needs no end marker, and running out is then an error.
    return segments[-1][1], b"" if sequential and kinds.count(_SCAN) == 1 else b"\xff\xd9"


def read(file: BinaryIO, reading: Reading) -> Picture:
    def load(content: bytes) -> Any:
        image = Plugin("Jpeg").open(io.BytesIO(content), reading)
        image.load()
        return image

    def checksum(image: Any) -> list[int]:
        return [zlib.crc32(strip.tobytes()) for _, strip in strips(image)]

    start, _, listed = _headers(file, 2)
    if not listed and _next_picture(file, _end(file, start)):
        warn(reading.name, "a second picture follows, cut short or of another size: it is left out")
    data = read_at(file, 0, size_of(file))
    if (ending := inspect(data)) is None:
        return from_pillow(load(data))
    # At the end marker libjpeg makes up whatever is missing. A whole picture never reads that far,
    # so it is the same whatever follows.
    data = data[: ending[0]].rstrip(b"\xff") + _FILLERS[1] + ending[1]
    expected = checksum(load(data))
    data = data[: -len(_FILLERS[1] + ending[1])] + _FILLERS[0] + ending[1]
    image = load(data)
    del data
    if checksum(image) != expected:
        raise ValueError(_DAMAGED)
    return from_pillow(image)
