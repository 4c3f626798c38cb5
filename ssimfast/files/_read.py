"""From a path to pictures, through the table of formats."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ssimfast._inputs.picture import Picture, flatten
from ssimfast.files._disk import FileError, blame, open_input
from ssimfast.files._formats import FORMATS, UNKNOWN
from ssimfast.files._formats.base import Format, Reading, Source


def recognise(file: BinaryIO) -> Format:
    """The format that the first bytes announce."""
    head = file.read(64)
    return next((f for f in FORMATS if f.signature and re.match(f.signature, head, re.S)), UNKNOWN)


def identify(path: str) -> Source:
    """Recognise a file whatever its name, and refuse it if it is cut short."""
    with open_input(path) as file, blame(path):
        kind = recognise(file)
        if not file.tell():
            raise FileError(path, "is empty")
        if not (kind.read or kind.demuxers):
            raise FileError(path, kind.refusal)
        try:
            return Source(path, kind, bool((kind.walk and kind.walk(file)) or kind.demuxers))
        except EOFError:
            raise FileError(path, f"truncated {kind.name} file") from None


def read_picture(source: Source, reading: Reading) -> Picture:
    """Decode a still image or a volume."""
    path, kind, moving = source
    if moving or not kind.read:
        cause = kind.refusal or "is a video or animation, where a still image is needed"
        raise FileError(path, cause)
    with open_input(path) as file, blame(path, f"cannot read as {kind.name}"):
        return replace(kind.read(file, reading), name=path)


def read_mask(path: str, max_pixels: int) -> Picture:
    """True where an image is neither black nor transparent."""
    picture = flatten(read_picture(identify(path), Reading(max_pixels)), 0)
    inside = np.any(abs(picture.pixels) > 0, axis=-1, keepdims=True)  # NaN is outside
    if not inside.any():
        raise FileError(path, "the mask is all black, which leaves nothing to score")
    return Picture(np.asarray(inside), 1, name=path)


def read_animation(source: Source, reading: Reading) -> Iterator[Picture]:
    """Decode an animation a frame at a time."""
    path, kind, _ = source
    assert kind.frames
    with open_input(path) as file, blame(path, f"cannot read as {kind.name}"):
        yield from kind.frames(file, reading)
