"""Score two videos or animations frame by frame, plane by plane."""

import contextlib
import math
from collections.abc import Generator, Iterator
from itertools import zip_longest

import numpy as np

from ssimfast._inputs.misfit import NOTHING, merged
from ssimfast._inputs.picture import Picture, flatten
from ssimfast._types import Array, Mask, Progress, Shape
from ssimfast.files._disk import FileError, warn
from ssimfast.files._formats.base import Source
from ssimfast.files._formats.planes import Frame
from ssimfast.files._formats.video import read_video
from ssimfast.files._parallel import ordered_map
from ssimfast.files._read import read_animation
from ssimfast.files._scoring import OPTION, Pair, Record, Scorer, Scores


def _read(source: Source, scorer: Scorer, threads: int) -> Generator[Frame, None, None]:
    if source.format.demuxers:
        yield from read_video(source, scorer.reading, threads)
        return
    for picture in read_animation(source, scorer.reading):
        pixels = flatten(picture, scorer.background).pixels
        planes = np.moveaxis(np.broadcast_to(pixels, (*pixels.shape[:2], 3)), -1, 0)
        yield Frame(dict(zip("rgb", planes, strict=True)), 8, "gbrp", True, 0)


def _deepen(frame: Frame, bits: int) -> dict[str, Array]:
    """The planes at `bits`, as an encoder would have raised them."""
    if frame.bits == bits:
        return frame.planes
    planes = {name: p.astype(np.uint16) << (bits - frame.bits) for name, p in frame.planes.items()}
    if frame.full_range:  # white must stay white, so the top bits are repeated below
        planes.update({name: p | p >> frame.bits for name, p in planes.items() if name not in "uv"})
    return planes


class FrameScorer:
    """Scores for each frame of two sources, then for the whole."""

    def __init__(self, reference: Source, distorted: Source, scorer: Scorer, threads: int) -> None:
        for source, other in (reference, distorted), (distorted, reference):
            if not source.moving:
                with contextlib.closing(_read(other, scorer, 1)) as frames:
                    next(frames)  # if it is no video after all, that is the thing to say
                raise FileError(source.path, f"is a still image but {other.path} is not")
        self._sources, self._scorer = (reference, distorted), scorer
        self._threads = min(threads, 16)  # each holds frames, and decoders gain nothing from more
        # PSNR is pooled as squared error, or one perfect plane or frame would make it infinite.
        self._pooled = tuple(dict.fromkeys("mse" if m == "psnr" else m for m in scorer.metrics))
        self._sums: dict[str, Scores] = {}
        self._count = 0
        self.data_range = math.nan

    def frames(self, progress: Progress | None = None) -> Iterator[Record]:
        """A record for each frame. A fault is raised after the frames that came before it."""
        with contextlib.closing(self._pairs()) as pairs:
            for planes, total in ordered_map(self._score, pairs, self._threads):
                self._count += 1
                for name, scores in planes.items():
                    sums = self._sums.setdefault(name, dict.fromkeys(scores, 0.0))
                    for metric, value in scores.items():
                        sums[metric] += value
                yield self._record(planes)
                if progress:
                    progress(self._count, total)

    def mean(self) -> Record:
        """The record of all the frames so far."""
        return self._record(
            {
                name: {metric: value / self._count for metric, value in sums.items()}
                for name, sums in self._sums.items()
            }
        )

    def _record(self, planes: dict[str, Scores]) -> Record:
        def shown(scores: Scores) -> Scores:
            error = scores.get("mse")
            psnr = 10 * math.log10(self.data_range**2 / error) if error else math.inf
            return {m: psnr if m == "psnr" else scores[m] for m in self._scorer.metrics}

        parts = {name: shown(scores) for name, scores in planes.items() if name}
        return {"scores": shown(planes[""])} | ({"planes": parts} if len(parts) > 1 else {})

    def _pairs(self) -> Generator[tuple[Frame, Frame], None, None]:
        first, second = (source.path for source in self._sources)
        with contextlib.ExitStack() as stack:
            readers = [
                stack.enter_context(contextlib.closing(_read(s, self._scorer, self._threads)))
                for s in self._sources
            ]
            kind, yardstick, extents = None, None, [NOTHING, NOTHING]
            for done, (x, y) in enumerate(zip_longest(*readers)):
                if x is None or y is None:
                    longer = done + 1 + sum(1 for _ in readers[x is None])
                    ours, theirs = (done, longer) if y is None else (longer, done)
                    raise FileError(second, f"has {ours} frames but {first} has {theirs}")
                sizes = ["{1}x{0}".format(*next(iter(f.planes.values())).shape) for f in (x, y)]
                where = f" at frame {done + 1}" if done else ""
                if sizes[0] != sizes[1]:
                    raise FileError(
                        second, f"is {sizes[1]} but {first} is {sizes[0]}{where}: scale one of them"
                    )
                if x.layout != y.layout and not self._luma_planes(x, y):
                    raise FileError(
                        second, f"is {y.layout} but {first} is {x.layout}{where}: convert one"
                    )
                if kind is None:
                    kind = x.layout, max(x.bits, y.bits)
                    self.data_range = self._scorer.data_range or 2 ** kind[1] - 1
                    if x.full_range != y.full_range and x.layout == y.layout:
                        full = first if x.full_range else second
                        warn(full, "only this video is marked as full range")
                elif kind != (x.layout, max(x.bits, y.bits)):
                    raise FileError(second, f"the pixel format changes{where}")
                if yardstick := self._scorer.yardstick(self.data_range):
                    for index, frame in enumerate((x, y)):
                        least, high = yardstick.survey(next(iter(frame.planes.values())), None)
                        gain = 1 << kind[1] - frame.bits
                        extents[index] = merged(extents[index], (gain * least, gain * high))
                yield x, y
            if yardstick and (fault := yardstick.fault(extents, alike=True)):
                warn(second, yardstick.describe(fault, extents, OPTION))

    def _luma_planes(self, *frames: Frame) -> bool:
        wanted = self._scorer.convention.color in ("luma", "luma-unrounded", "ycbcr")
        alike = len({frame.layout == "xyz" for frame in frames}) == 1  # CIE Y is not a luma
        return wanted and alike and all("y" in frame.planes for frame in frames)

    def _score(self, frames: tuple[Frame, Frame]) -> tuple[dict[str, Scores], int]:
        """Scores by plane, and under "" their mean weighted by area."""
        bits = max(frame.bits for frame in frames)
        stacks = [
            {name: plane[..., None] for name, plane in _deepen(frame, bits).items()}
            for frame in frames
        ]
        if self._luma_planes(*frames):
            stacks = [{"y": stack["y"]} for stack in stacks]
        elif "r" in stacks[0] and self._scorer.convention.color != "channels":
            stacks = [{"rgb": np.dstack(list(stack.values()))} for stack in stacks]
        planes: dict[str, Scores] = {}
        areas, mask = {}, None
        for name in stacks[0]:
            x, y = (
                Picture(stack[name], 2**bits - 1, name=source.path)
                for source, stack in zip(self._sources, stacks, strict=True)
            )
            if not planes:
                mask = self._scorer.mask_for(x)
            inside = None if mask is None else _subsample(mask, x.pixels.shape)
            pair = Pair(x, y, self.data_range, inside)
            try:
                planes[name] = self._scorer.score(pair, 1, self._pooled)
            except FileError as error:
                if name == "u":
                    error.args = (f"{error}; --luma leaves out the chroma planes",)
                raise
            areas[name] = x.pixels.size
        planes[""] = {
            metric: sum(area * planes[name][metric] for name, area in areas.items())
            / sum(areas.values())
            for metric in self._pooled
        }
        return planes, frames[0].total or frames[1].total


def _subsample(mask: Mask, shape: Shape) -> Mask:
    rows, columns = (math.ceil(full / part) for full, part in zip(mask.shape, shape, strict=False))
    return mask[::rows, ::columns]
