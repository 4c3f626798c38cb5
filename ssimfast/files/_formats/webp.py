"""WebP, which Pillow decodes."""

from typing import BinaryIO

from ssimfast.files._formats.base import read_at
from ssimfast.files._formats.containers import riff


def walk(file: BinaryIO) -> bool:
    riff(file)
    head = read_at(file, 0, 21)
    return head[12:16] == b"VP8X" and bool(head[20] & 2)
