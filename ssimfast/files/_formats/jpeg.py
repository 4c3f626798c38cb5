"""JPEG, noticing lost data. libjpeg only warns of it, and Pillow drops the warnings."""

import io
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, BinaryIO

from ssimfast._inputs.picture import Picture
from ssimfast._inputs.pillow import from_pillow
from ssimfast.files._formats.base import Reading, read_at, size_of
from ssimfast.files._formats.decoders import Plugin

_SEQUENTIAL, _PROGRESSIVE, _TABLES, _END, _SCAN = (0xC0, 0xC1), 0xC2, 0xC4, 0xD9, 0xDA
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")  # but for restarts, which lie within a scan
_FILLERS = b"\xff\0" * 16, bytes(range(1, 255, 7))  # each longer than libjpeg reads ahead
_HOLE = bytes(128)  # longer than a block of any one code
_DAMAGED = "it is truncated or damaged"


def walk(file: BinaryIO) -> None:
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


def read(file: BinaryIO, reading: Reading) -> Picture:
    def load(content: bytes) -> Any:
        image = Plugin("Jpeg").open(io.BytesIO(content), reading)
        image.load()
        return image

    data = read_at(file, 0, size_of(file))
    segments = list(_segments(data))
    kinds = [kind for kind, _, _ in segments]
    sequential = any(kind in _SEQUENTIAL for kind in kinds)
    if not sequential and _PROGRESSIVE not in kinds:  # arithmetic coding may stop early by design
        return from_pillow(load(data))
    flat: dict[int, bool] = {}
    for (kind, start, content), (_, end, _) in pairwise(segments):
        if kind == _TABLES:
            flat.update(_zeros_end_a_block(content))
        elif kind == _SCAN and sequential:
            # Zeros are a flat area under some tables, and padding at the end. Else they are a hole.
            plain = all(flat.get(tables & 15) for tables in content[2:-3:2])
            if not plain and _HOLE in data[start:end].rstrip(b"\xff").rstrip(b"\0"):
                raise ValueError(f"{_DAMAGED}: part of it is zeroed")
    # At the end marker libjpeg makes up whatever is missing. A whole picture never reads that far,
    # so it is the same whatever follows. One scan needs no marker, and running out is an error.
    unended = data[: segments[-1][1]].rstrip(b"\xff")
    marker = b"" if sequential and kinds.count(_SCAN) == 1 else b"\xff\xd9"
    image, other = (load(unended + filler + marker) for filler in _FILLERS)
    if image.tobytes() != other.tobytes():
        raise ValueError(_DAMAGED)
    return from_pillow(image)
