"""GIF, which Pillow decodes."""

from typing import BinaryIO

from ssimfast.files._formats.base import check_alone, read_at


def walk(file: BinaryIO) -> bool:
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
    check_alone(file, start + 1)
    return frames > 1
