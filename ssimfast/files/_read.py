"""From a path to pictures, through the table of formats."""

import contextlib
import io
import os
import re
import shutil
import sys
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ssimfast._inputs.picture import Picture, flatten
from ssimfast.files._advice import option
from ssimfast.files._disk import FileError, blame, extension, open_input
from ssimfast.files._formats import FORMATS, RAW, UNKNOWN
from ssimfast.files._formats.axes import of_flat
from ssimfast.files._formats.base import CrowdedError, Format, Reading, Source
from ssimfast.files._parallel import ordered_map

HEAD = 4096
STDIN = "-"
_STREAMED = ("Y4M", "Matroska", "NUT", "FLV", RAW.name)  # the others may need to seek
_WITH_AXES = ("TIFF", "NPY", "NPZ", "DICOM", "NIfTI")


def recognise(head: bytes) -> Format:
    """The format that a file's first bytes announce."""
    if head.startswith(b"\x1f\x8b"):  # signatures see what it packs, after these two bytes
        with contextlib.suppress(zlib.error):
            head = head[:2] + zlib.decompressobj(31).decompress(head, 512)
    head = head[:512]
    return next((f for f in FORMATS if f.signature and re.match(f.signature, head, re.S)), UNKNOWN)


def by_name(path: str) -> Format:
    """The format that the extension suggests, under any ``.gz``."""
    suffix = extension(re.sub(r"(?i)\.gz$", "", path.rstrip("/\\")))[1:]
    return next((f for f in FORMATS if suffix and re.fullmatch(f.suffixes, suffix)), UNKNOWN)


def is_folder(path: str) -> bool:
    """Whether `path` is a folder of files, and not one array that is stored as a folder."""
    return path != STDIN and os.path.isdir(path) and by_name(path).name != "Zarr"


def _format(name: str, head: bytes, raw: str | None) -> Format:
    if not head:
        raise FileError(name, "is empty")
    kind, named = recognise(head), by_name(name)
    # Samples may happen to start like anything, but for a Y4M file's long signature.
    if raw and ((named is RAW and kind.name != "Y4M") or (kind is named is UNKNOWN)):
        return RAW
    if kind is UNKNOWN and named is RAW:
        example = option("raw", "1920x1080:yuv420p")
        raise FileError(name, f"raw video has no header: give its size and format, as in {example}")
    if kind is UNKNOWN or not kind.suffixes:
        kind = named if named.refusal and named is not UNKNOWN else kind
    if not (kind.read or kind.demuxers):
        raise FileError(name, kind.refusal)
    return kind


def identify(path: str, raw: str | None = None, name: str | None = None) -> Source:
    """Recognise a file whatever its name, and refuse it if it is cut short."""
    name = name or path
    if os.path.isdir(path) and not is_folder(path):
        raise FileError(name, by_name(path).refusal)
    with open_input(path) as file, blame(name):
        kind = _format(name, file.read(HEAD), raw)
        try:
            found = kind.walk and kind.walk(file)
        except EOFError:
            raise FileError(name, f"truncated {kind.name} file") from None
    if isinstance(found, str):
        kind = kind._replace(read=None, frames=None, demuxers=found)
    return Source(name, path, kind, bool(found or kind.demuxers))


class _Replay(io.RawIOBase):
    """A stream with its `head` put back. It tells how much has been read."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head, self._rest, self.count = io.BytesIO(head), rest, 0

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        data = self._head.read(size) or self._rest.read(size)
        self.count += len(data)
        return data


def _widen(pipe: BinaryIO) -> None:
    """Each read waits for the interpreter, and by default a frame takes dozens."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)


@contextlib.contextmanager
def opened(path: str, raw: str | None) -> Iterator[Source]:
    """`identify`, or for "-" standard input, which is copied to disk unless it can be streamed."""
    if path != STDIN:
        yield identify(path, raw)
        return
    name, stream = "standard input", getattr(sys.stdin, "buffer", None)
    if stream is None or stream.isatty():
        raise FileError(name, "nothing is piped in: pipe a video or an image to '-'")
    with blame(name):
        head = stream.read(HEAD)
    kind, replay = _format(name, head, raw), _Replay(head, stream)
    if kind.name in _STREAMED or kind is UNKNOWN:
        _widen(stream)
        yield Source(name, "", kind, True, replay)
        return
    import tempfile

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        with blame(name), open(copy := os.path.join(folder, "input"), "wb") as file:
            shutil.copyfileobj(replay, file)
        yield identify(copy, None, name)


@contextlib.contextmanager
def _decoding(source: Source, reading: Reading) -> Iterator[tuple[BinaryIO, Reading]]:
    doing = f"cannot read as {source.format.name}"
    with open_input(source.path) as file, blame(source.name, doing):
        yield file, replace(reading, name=source.name)


def read_picture(source: Source, reading: Reading) -> Picture:
    """Decode a still image, a volume or a stack of them."""
    if source.picture is not None:
        return source.picture
    kind = source.format
    if source.moving or not kind.read:
        cause = kind.refusal or "is a video or animation, where a still image is needed"
        raise FileError(source.name, cause)
    with _decoding(source, reading) as arguments:
        picture = kind.read(*arguments)
        picture = picture if kind.name in _WITH_AXES else of_flat(picture, reading)
    return replace(picture, name=source.name)


def read_pictures(sources: Sequence[Source], reading: Reading, threads: int) -> list[Picture]:
    """Decode pictures side by side, or in turn where that spares much memory."""
    if threads > 1:
        try:
            crowded = replace(reading, crowded=True)
            return list(ordered_map(lambda each: read_picture(each, crowded), sources, threads))
        except FileError as error:
            if not isinstance(error.__cause__, CrowdedError):
                raise
    return [
        read_picture(source, replace(reading, copies=len(sources) - done))
        for done, source in enumerate(sources)
    ]


def read_mask(mask: Any, max_pixels: int) -> Picture:
    """True where an image, given as a path or an array, is neither black nor transparent."""
    if isinstance(mask, str):
        picture = flatten(read_picture(identify(mask), Reading(max_pixels)), 0)
    else:
        from ssimfast._inputs.masks import as_mask

        picture = Picture(as_mask(mask)[..., None], 1, name="mask")
    inside = abs(picture.pixels) > 0  # NaN is outside
    inside = np.any(inside if picture.valid is None else inside & picture.valid, -1, keepdims=True)
    if not inside.any():
        raise FileError(picture.name, "the mask is all black, which leaves nothing to score")
    return replace(picture, pixels=np.asarray(inside), peak=1, valid=None)


def read_animation(source: Source, reading: Reading) -> Iterator[Picture]:
    """Decode an animation a frame at a time."""
    assert source.format.frames
    with _decoding(source, reading) as arguments:
        yield from source.format.frames(*arguments)
