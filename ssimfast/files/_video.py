"""Score two videos or animations frame by frame, plane by plane."""

import contextlib
from collections.abc import Generator, Sequence
from functools import partial

import numpy as np

from ssimfast._inputs.misfit import NOTHING, merged
from ssimfast._inputs.picture import Picture
from ssimfast._types import Array, Mask, Shape
from ssimfast.files._advice import option, prefix, warn
from ssimfast.files._convert import as_shown
from ssimfast.files._disk import FileError
from ssimfast.files._formats.base import Source
from ssimfast.files._formats.planes import Frame
from ssimfast.files._frames import FramePairs, cut, luma_only, steps
from ssimfast.files._parallel import ordered_map
from ssimfast.files._pooling import decibels
from ssimfast.files._results import Place, Scores
from ssimfast.files._scoring import Pair, Sample, Scene, Scorer, kept, unused

_Job = tuple[int, Frame, Frame, Mask | None]


def _deepen(frame: Frame, bits: int) -> dict[str, Array]:
    """The planes at `bits`, as an encoder would have raised them."""
    if frame.bits == bits:
        return frame.planes
    planes = {name: p.astype(np.uint16) << (bits - frame.bits) for name, p in frame.planes.items()}
    if frame.full_range:  # white must stay white, so the top bits are repeated below
        planes.update({name: p | p >> frame.bits for name, p in planes.items() if name not in "uv"})
    return planes


class VideoScorer:
    """Scores for each frame of two sources. The first frame sets `data_range` and `shape`."""

    def __init__(self, sources: Sequence[Source], scorer: Scorer, threads: int) -> None:
        self._names, self._scorer = [source.name for source in sources], scorer
        self._threads = min(threads, 16)  # each holds frames, and decoders gain nothing from more
        self._frames = FramePairs(sources, scorer.options, self._threads)
        self.data_range = 0.0
        self.shape: Shape = ()
        unused(self._names[1], scorer.options, "arrays and stacks", "channel_axis", "batch_axis")

    def samples(self) -> Generator[Sample, None, None]:
        """A fault is raised after the frames that came before it."""
        with contextlib.closing(self._jobs()) as jobs:
            yield from ordered_map(self._score, jobs, self._threads)

    def _jobs(self) -> Generator[_Job, None, None]:
        scorer, options = self._scorer, self._scorer.options
        yardstick, extents = None, [NOTHING, NOTHING]
        with contextlib.closing(iter(self._frames)) as pairs:
            for number, (x, y) in enumerate(pairs, 1):
                mask, bits = None, max(x.bits, y.bits)
                if scorer.mask is not None:
                    whole = Picture(np.broadcast_to(0, (*x.shape, 1)), 1, name=self._names[0])
                    mask = scorer.mask_for(whole, scorer.mask)
                if options.crop or x.shape != y.shape:
                    inner = kept(self._names[1], (*map(min, x.shape, y.shape),), options.crop)
                    sides = [part.stop - part.start for part in inner]
                    x, y = (cut(frame, options.crop, *sides) for frame in (x, y))
                    mask = None if mask is None else mask[*inner]
                if number == 1:
                    self.data_range, self.shape = options.span or 2**bits - 1, x.shape
                    yardstick = scorer.yardstick(self.data_range)
                for index, frame in enumerate((x, y)) if yardstick else ():
                    assert yardstick
                    least, high = yardstick.survey(next(iter(frame.planes.values())), None)
                    gain = 1 << bits - frame.bits
                    extents[index] = merged(extents[index], (gain * least, gain * high))
                yield number, x, y, mask
        if yardstick and (fault := yardstick.fault(extents, alike=True)):
            warn(self._names[1], yardstick.describe(fault, extents, prefix("data_range")))

    def _parts(self, frames: Sequence[Frame], mask: Mask | None) -> dict[str, Pair]:
        bits, options = max(frame.bits for frame in frames), self._scorer.options
        stacks = [
            {name: plane[..., None] for name, plane in _deepen(frame, bits).items()}
            for frame in frames
        ]
        if luma_only(options, *frames):
            stacks = [{"y": stack["y"]} for stack in stacks]
        elif "r" in stacks[0] and options.convention.color != "channels":
            stacks = [{"rgb": np.dstack(list(stack.values()))} for stack in stacks]
        parts = {}
        for name in stacks[0]:
            x, y = (
                Picture(stack[name], 2**bits - 1, name=path)
                for path, stack in zip(self._names, stacks, strict=True)
            )
            rows, columns = steps(frames[0].shape, x.pixels)
            parts[name] = Pair(
                x, y, self.data_range, mask if mask is None else mask[::rows, ::columns]
            )
        return parts

    def _score(self, job: _Job) -> Sample:
        number, *frames, mask = job
        options, parts = self._scorer.options, self._parts(frames, mask)
        planes: dict[str, Scores] = {}
        places = {}
        for name, pair in parts.items():
            try:
                planes[name], places[name] = self._scorer.score(pair, 1, for_frames=True)
            except FileError as error:
                if name == "u":
                    error.cause += f"; {option('luma', True)} leaves out the chroma planes"
                raise
        areas = {name: pair.reference.pixels.size for name, pair in parts.items()}
        whole = {
            metric: sum(area * planes[name][metric] for name, area in areas.items())
            / sum(areas.values())
            for metric in next(iter(planes.values()))
        }
        if "psnr" in whole:  # or one perfect plane would make it infinite
            whole["psnr"] = decibels(whole["mse"], self.data_range)
        place: Place | None = None
        if "worst-ssim" in whole:
            name = min(planes, key=lambda name: planes[name]["worst-ssim"])
            whole["worst-ssim"], found = planes[name]["worst-ssim"], places[name] or {}
            along = zip("yx", steps(frames[0].shape, parts[name].reference.pixels), strict=True)
            at = {c: (int(found[c]) - options.crop) * step + options.crop for c, step in along}
            place = {"x": at["x"], "y": at["y"], "plane": name}
        total = frames[0].total or frames[1].total
        total = min(total, options.frames or total)
        scene = partial(self._scene, frames, list(parts.values()))
        return Sample(
            number, total, {"": whole, **(planes if len(planes) > 1 else {})}, place, scene
        )

    def _scene(self, frames: Sequence[Frame], parts: list[Pair]) -> Scene:
        x, y = map(as_shown, frames)
        return Scene(Pair(x, y, None, None), parts)
