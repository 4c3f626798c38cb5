"""What a format is made of, and what its functions share."""

import io
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

from ssimfast._inputs.picture import Picture
from ssimfast._types import Shape
from ssimfast.files import _memory
from ssimfast.files._advice import option
from ssimfast.files._disk import RefusalError

LARGE = 2**23  # decoded bytes, from which memory matters


class CrowdedError(RefusalError):
    """Two such pictures would take too much memory if they were decoded at once."""


@dataclass(frozen=True)
class Calibrated(Picture):
    """A picture with `figures`, by name, that are not applied, and so must match the other's."""

    figures: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Reading:
    """The options that decoders obey, and the `name` of the file for their warnings.

    `copies` counts this picture and those of its size that must fit in memory after it.
    """

    max_pixels: int = 10**9
    channel_axis: int | None = None
    batch_axis: Shape = ()
    raw: str | None = None
    name: str = ""
    copies: int = 1
    crowded: bool = False

    @property
    def names_axes(self) -> bool:
        return self.channel_axis is not None or bool(self.batch_axis)

    def check(self, shape: Shape, channels: int = 1, itemsize: int = 1, spare: float = 0) -> None:
        """Refuse a size read from a header. Channels beyond four count as further pixels.

        While it works, the decoder takes `spare` times as much again as it returns.
        """
        count, limit = math.prod(shape) * math.ceil(channels / 4), self.max_pixels
        if count > limit:
            raise RefusalError(
                f"{count:,} pixels is past the limit of {limit:,}: "
                f"raise it with {option('max_pixels')}"
            )
        size = math.prod(shape) * channels * itemsize
        if size < LARGE:
            return
        left = _memory.available()
        if self.crowded and (spare > 0.75 or 2 * size * (1 + spare) > left):
            raise CrowdedError
        if (needed := size * (self.copies + spare)) > left:
            raise RefusalError(
                f"not enough memory: {count:,} pixels need about {needed / 1e6:,.0f} MB, and "
                f"{left / 1e6:,.0f} MB are available: free some, or raise the memory limit"
            )


class Format(NamedTuple):
    """A row of the table. Its functions raise whatever they like, and the caller names the file."""

    name: str
    suffixes: str  # a pattern; in a folder, such a file is reported if it cannot be read
    signature: bytes | None = None  # a pattern for the first 512 bytes, which alone decide
    # Most decoders return what they have when a file ends early, which would become a wrong score.
    # So this follows the file's own lengths first: EOFError if it is cut, True for an animation,
    # and for a run of whole pictures the demuxer that reads it as a video.
    walk: Callable[[BinaryIO], bool | str | None] | None = None
    read: Callable[[BinaryIO, Reading], Picture] | None = None
    frames: Callable[[BinaryIO, Reading], Iterator[Picture]] | None = None  # of an animation
    demuxers: str = ""  # FFmpeg's, for a video
    refusal: str = ""  # why it is not read
    listed: str | None = None  # how messages list it, if not by name


class Source(NamedTuple):
    """An input, which is `moving` if it is a video or an animation.

    Standard input is read from `stream`, or from a copy at `path`. A `picture` needs no file.
    """

    name: str
    path: str
    format: Format
    moving: bool
    stream: Any = None
    picture: Picture | None = None


def size_of(file: BinaryIO) -> int:
    """Length in bytes."""
    return (
        len(file.getbuffer()) if isinstance(file, io.BytesIO) else os.fstat(file.fileno()).st_size
    )


def read_at(file: BinaryIO, start: int, count: int) -> bytes:
    """Exactly `count` bytes, or EOFError."""
    if start + count > size_of(file):
        raise EOFError("the file is truncated")
    file.seek(start)
    return file.read(count)


def check_alone(file: BinaryIO, end: int, length: int = 4) -> None:
    """Refuse a file whose first `length` bytes recur at the `end` at which its decoder stops."""
    if 0 < end < size_of(file) - 8 and read_at(file, end, length) == read_at(file, 0, length):
        raise RefusalError("it holds several pictures: save each as its own file, or make a video")
