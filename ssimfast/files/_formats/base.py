"""What a format is made of, and what its functions share."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from ssimfast._inputs.picture import Picture
from ssimfast._types import Array, Shape
from ssimfast.files._disk import RefusalError


@dataclass(frozen=True)
class Reading:
    """The options that decoders obey."""

    max_pixels: int = 10**9
    channel_axis: int | None = None

    def check(self, shape: Shape, channels: int = 1) -> None:
        """Refuse a size read from a header. Channels beyond four count as further pixels."""
        count, limit = math.prod(shape) * math.ceil(channels / 4), self.max_pixels
        if count > limit:
            raise RefusalError(
                f"{count:,} pixels is past the limit of {limit:,}: raise it with --max-pixels"
            )


class Format(NamedTuple):
    """A row of the table. Its functions raise whatever they like, and the caller names the file."""

    name: str
    suffixes: str  # a pattern; in a folder, such a file is reported if it cannot be read
    signature: bytes | None = None  # a pattern for the first 64 bytes, which alone decide
    # Most decoders return what they have when a file ends early, which would become a wrong score.
    # So this follows the file's own lengths first: EOFError if it is cut, True for an animation.
    walk: Callable[[BinaryIO], bool | None] | None = None
    read: Callable[[BinaryIO, Reading], Picture] | None = None
    frames: Callable[[BinaryIO, Reading], Iterator[Picture]] | None = None  # of an animation
    demuxers: str = ""  # FFmpeg's, for a video
    refusal: str = ""  # why it is not read
    listed: str | None = None  # how messages list it, if not by name


class Source(NamedTuple):
    """An input file, which is `moving` if it is a video or an animation."""

    path: str
    format: Format
    moving: bool


def size_of(file: BinaryIO) -> int:
    """Length in bytes."""
    return os.fstat(file.fileno()).st_size


def read_at(file: BinaryIO, start: int, count: int) -> bytes:
    """Exactly `count` bytes, or EOFError."""
    if start + count > size_of(file):
        raise EOFError("the file is truncated")
    file.seek(start)
    return file.read(count)


def channels_last(array: Array, axis: int) -> Array:
    """`array` with the axis that the user named as channels at the end."""
    if array.ndim < 2 or not -array.ndim <= axis < array.ndim:
        raise ValueError(f"--channel-axis {axis} does not fit its shape, {array.shape}")
    return np.moveaxis(array, axis, -1)
