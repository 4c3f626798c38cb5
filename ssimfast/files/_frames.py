"""Pair the frames of two videos or animations, and bring them to one size and layout."""

import contextlib
import math
from collections.abc import Generator, Iterator, Sequence
from itertools import count, islice

import numpy as np

from ssimfast._inputs.colors import from_code_points, mismatch
from ssimfast._inputs.picture import BACKGROUNDS, flatten
from ssimfast._types import Array
from ssimfast.files._advice import option, warn
from ssimfast.files._convert import Converter
from ssimfast.files._disk import FileError, MismatchError, blame
from ssimfast.files._formats.base import Source
from ssimfast.files._formats.planes import Frame, Tags
from ssimfast.files._formats.video import read_video
from ssimfast.files._options import Options
from ssimfast.files._read import read_animation
from ssimfast.files._scoring import fit_advice

_MATRICES = {1: "BT.709", 5: "BT.601", 6: "BT.601", 7: "SMPTE 240M", 9: "BT.2020", 10: "BT.2020"}
_UNSPECIFIED = 2


def read_frames(source: Source, options: Options, threads: int) -> Generator[Frame, None, None]:
    if source.format.demuxers:
        yield from read_video(source, options.reading, threads)
        return
    for picture in read_animation(source, options.reading):
        pixels = flatten(picture, BACKGROUNDS[options.background]).pixels
        planes = np.moveaxis(np.broadcast_to(pixels, (*pixels.shape[:2], 3)), -1, 0)
        yield Frame(
            dict(zip("rgb", planes, strict=True)), 8, "gbrp", True, 0, colors=picture.colors
        )


def luma_only(options: Options, *frames: Frame) -> bool:
    """Whether the Y planes alone are scored."""
    wanted = options.convention.color in ("luma", "luma-unrounded", "ycbcr")
    alike = len({frame.layout == "xyz" for frame in frames}) == 1  # CIE Y is not a luma
    return wanted and alike and all("y" in frame.planes for frame in frames)


def steps(full: Sequence[int], plane: Array) -> list[int]:
    """The pixels, of a frame of size `full`, that each sample of `plane` stands for."""
    return [math.ceil(whole / part) for whole, part in zip(full, plane.shape, strict=False)]


def cut(frame: Frame, start: int, height: int, width: int) -> Frame:
    """A part of `frame`, with the chroma that ffmpeg's exact ``crop`` keeps."""
    planes = {}
    for name, plane in frame.planes.items():
        along = zip(steps(frame.shape, plane), (height, width), strict=True)
        planes[name] = plane[*(slice(start // n, start // n - (-side // n)) for n, side in along)]
    return frame._replace(planes=planes)


def _opacity(frame: Frame) -> Array | int:
    return 255 if frame.alpha is None else frame.alpha >> frame.bits - 8


def _size(frame: Frame) -> str:
    return "{1}x{0}".format(*frame.shape)


def _differing_tags(ours: Tags, theirs: Tags) -> tuple[str, str] | None:
    """What two videos that both say so say of their colours, if that differs."""
    both = [
        (a, b) if _UNSPECIFIED not in (a, b) else (1, 1) for a, b in zip(ours, theirs, strict=True)
    ]
    matrices, primaries, transfers = both
    if len({_MATRICES.get(code) for code in matrices} - {None}) == 2:
        return f"the {_MATRICES[matrices[0]]} matrix", f"the {_MATRICES[matrices[1]]} matrix"
    transfers = (1, 1) if {*transfers} <= {1, 6, 13, 14, 15} else transfers  # nearly one curve
    first, second = map(from_code_points, primaries, transfers)
    return (first, second) if first != second else None


class FramePairs:
    """The frames of two sources, side by side in display order."""

    def __init__(self, sources: Sequence[Source], options: Options, threads: int) -> None:
        for source, other in (sources, sources[::-1]):
            if not source.moving:
                with contextlib.closing(read_frames(other, options, 1)) as frames:
                    next(frames)  # if it is no video after all, that is the thing to say
                raise MismatchError(source.name, f"is a still image but {other.name} is not")
        self._sources, self._options, self._threads = sources, options, threads
        self._first, self._second = (source.name for source in sources)
        self._convert: Converter | None = None
        self._rates = ""

    def __iter__(self) -> Generator[tuple[Frame, Frame], None, None]:
        options, kind = self._options, None
        skipped = max(options.offset, 0), max(-options.offset, 0)
        with contextlib.ExitStack() as stack:
            readers = []
            for source, skip in zip(self._sources, skipped, strict=True):
                frames = read_frames(source, options, self._threads)
                stack.callback(frames.close)
                readers.append(islice(frames, skip, options.frames and skip + options.frames))
            for done in count():
                x, y = (next(reader, None) for reader in readers)
                if x is None or y is None:
                    return self._end(done, [x, y], readers)
                where = f" at frame {done + 1}" if done else ""
                if x.shape == y.shape and not np.all(_opacity(x) == _opacity(y)):
                    warn(self._second, f"its alpha differs from {self._first}'s, and is not scored")
                y = self._fitted(x, y, where)
                if kind is None:
                    kind = x.layout, max(x.bits, y.bits)
                    self._advise(x, y)
                elif kind != (x.layout, max(x.bits, y.bits)):
                    raise FileError(self._second, f"the pixel format changes{where}")
                yield x, y

    def _fitted(self, x: Frame, y: Frame, where: str) -> Frame:
        options = self._options
        alike = x.layout == y.layout or luma_only(options, x, y)
        if options.fit == "scale" and (x.shape, alike, x.limited) != (y.shape, True, y.limited):
            with blame(self._second, "cannot scale it"):
                self._convert = self._convert or Converter()
                return self._convert(y, x._replace(bits=max(x.bits, y.bits)))
        if x.shape != y.shape and options.fit is None:
            cause = f"is {_size(y)} but {self._first} is {_size(x)}{where}: {fit_advice()}"
            raise MismatchError(self._second, cause)
        if not alike:
            fix = f"{option('fit', 'scale')} converts it"
            if "y" in x.planes and "y" in y.planes and "xyz" not in (x.layout, y.layout):
                fix += f", and {option('luma', True)} needs no conversion"
            cause = f"is {y.layout} but {self._first} is {x.layout}{where}: {fix}"
            raise MismatchError(self._second, cause)
        return y

    def _advise(self, x: Frame, y: Frame) -> None:
        first, second, options = self._first, self._second, self._options
        if x.limited != y.limited:
            fix = f"{option('fit', 'scale')} converts the range"
            warn(first if y.limited else second, f"only this video is marked as full range: {fix}")
        if tags := _differing_tags(y.tags, x.tags):
            cause = f"is marked as {tags[0]} but {first} as {tags[1]}"
            warn(second, f"{cause}, and the stored values are scored: convert one with ffmpeg")
        if colors := mismatch(y.colors, x.colors, first):
            warn(second, colors)
        if x.rate and y.rate and not math.isclose(x.rate, y.rate, rel_tol=5e-4):
            self._rates = (
                f"it runs at {y.rate:.5g} frames a second but {first} at {x.rate:.5g}: "
                f"resample it with ffmpeg -vf fps={x.rate:.5g}"
            )
            if options.shortest or options.frames:  # else the lengths will tell if it matters
                warn(second, f"frames are paired in order, though {self._rates}")

    def _end(self, done: int, last: list[Frame | None], readers: Sequence[Iterator[Frame]]) -> None:
        options = self._options
        if not done:
            name = self._first if last[0] is None else self._second
            raise FileError(name, f"{option('offset', options.offset)} leaves no frames")
        if options.shortest or last == [None, None]:
            return
        theirs, ours = (
            done + (frame is not None) + sum(1 for _ in reader)
            for frame, reader in zip(last, readers, strict=True)
        )
        fix = self._rates or (
            f"{option('shortest', True)} scores those that both have, and "
            f"{option('offset')} skips some at the start"
        )
        left = " to score" * bool(options.offset or options.frames)
        cause = f"has {ours} frames{left} but {self._first} has {theirs}: {fix}"
        raise MismatchError(self._second, cause)
