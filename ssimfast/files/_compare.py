"""Compare two files, or every pair of files in two folders, a frame or a pair at a time."""

import contextlib
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Literal

from ssimfast._inputs import advice
from ssimfast._inputs.picture import Picture
from ssimfast._types import Progress, Shape
from ssimfast.files import _stills, _write
from ssimfast.files._advice import collecting, option, warn
from ssimfast.files._disk import FileError, Outputs, blame, extension
from ssimfast.files._draw import heat_map
from ssimfast.files._formats import RAW, UNKNOWN
from ssimfast.files._formats.base import Source
from ssimfast.files._options import METRICS, Options
from ssimfast.files._pairing import Match, pair_folders
from ssimfast.files._parallel import ordered_map, thread_count
from ssimfast.files._pooling import Tally, gates
from ssimfast.files._read import STDIN, identify, is_folder, opened, read_mask
from ssimfast.files._results import Comparison, Scores
from ssimfast.files._scoring import Scene, Scorer, unused
from ssimfast.files._video import VideoScorer

Step = Comparison | FileError
Kind = Literal["pair", "stack", "video", "folders"]


def public_axes(picture: Picture) -> str:
    return picture.axes.replace("Q", "Z") + "C" * (picture.channels > 1)


class Run:
    """A comparison under way. Take all its `steps`, and then its `result`."""

    kind: Kind

    def __init__(self, names: Sequence[str], scorer: Scorer, outputs: Outputs) -> None:
        self.names, self.scorer, self.options, self.outputs = names, scorer, scorer.options, outputs
        self.tally = Tally(self.options)
        self.warnings: list[str] = []
        self.errors: list[FileError] = []
        self.data_range: float | None = None
        self._relayed = 0

    def steps(self, progress: Progress | None = None) -> Generator[Step, None, None]:
        """Each frame or pair, or for a pair why it has no score."""
        with contextlib.closing(self._steps(progress or (lambda *_: None))) as steps:
            for step in steps:
                self.relay()
                yield step
        self.relay()

    def relay(self) -> None:
        """Issue new warnings. They come from any thread, but must point at the caller's line."""
        while self._relayed < len(self.warnings):
            self._relayed += 1
            advice.warn(self.warnings[self._relayed - 1])

    def pooled(self, pool: str) -> Comparison:
        """The frames or pairs so far as one."""
        return _of_planes(self.tally.pooled(pool, self.data_range))

    def result(self) -> Comparison:
        """Everything but the `items`, which are not kept."""
        result = self._result()
        reference, distorted = self.names
        return replace(result, reference=reference, distorted=distorted, warnings=(*self.warnings,))

    def scene(self) -> Callable[[], Scene]:
        """What draws the worst of it."""
        return self.tally.worst[0][3]

    def _together(self, label: str) -> Comparison:
        return replace(
            self.pooled(self.options.pool or "mean"),
            worst_window=self.tally.worst_window(label),
            summary=self.tally.summary(self.data_range),
        )

    def _steps(self, progress: Progress) -> Generator[Step, None, None]:
        raise NotImplementedError

    def _result(self) -> Comparison:
        raise NotImplementedError


def _of_planes(planes: dict[str, Scores]) -> Comparison:
    return Comparison(planes[""], {name: scores for name, scores in planes.items() if name})


class _Files(Run):
    def __init__(
        self, sources: Sequence[Source], scorer: Scorer, outputs: Outputs, member: bool = False
    ) -> None:
        super().__init__([source.name for source in sources], scorer, outputs)
        self._sources, self._member = sources, member
        self.kind = "video" if any(source.moving for source in sources) else "pair"

    def open(self, threads: int, map_path: str | None) -> None:
        """Read stills, which tells whether they are stacks."""
        self._threads, self._map = threads, map_path
        if self.kind == "video":
            self._video = VideoScorer(self._sources, self.scorer, threads)
            return
        self.pair = _stills.prepare(self._sources, self.scorer, threads)
        self.kind = "stack" if self.pair.reference.batch else "pair"
        self.data_range = self.pair.data_range

    def check_options(self) -> None:
        """Speak of options that do nothing here. In a folder they may serve other files."""
        options, name = self.options, self.names[1]
        unused(name, options, "two folders", "suffix")
        if not any(source.format is RAW for source in self._sources):
            unused(name, options, "video with no header", "raw")
        if self.kind == "pair" and options.pool and "worst-ssim" not in options.metrics:
            lowest = f"{option('metrics', 'worst-ssim')} gives the lowest window"
            warn(name, f"{option('pool')} has no effect here: it pools frames or pairs; {lowest}")

    def _steps(self, progress: Progress) -> Generator[Step, None, None]:
        if self.kind == "pair":
            scores, place = self.scorer.score(self.pair, self._threads)
            self._single = Comparison({m: scores[m] for m in self.options.metrics}, {}, place)
        else:
            yield from self._frames(progress)
        if self.kind != "video":
            self.scorer.advise(self.pair)
            if self._map is not None:
                self._write_map(self._map)

    def _frames(self, progress: Progress) -> Generator[Step, None, None]:
        video = self.kind == "video"
        samples = (
            self._video.samples()
            if video
            else _stills.samples(self.pair, self.scorer, self._threads)
        )
        with contextlib.closing(samples):
            for number, total, planes, place, scene in samples:
                if video and self._map is not None:
                    raise ValueError(
                        f"{option('map')} is for still images and volumes, not videos: "
                        f"{option('report')} shows the worst frames"
                    )
                if video:
                    self.data_range = self._video.data_range
                shown = {n: {m: s[m] for m in self.options.metrics} for n, s in planes.items()}
                item = replace(_of_planes(shown), name=number, worst_window=place)
                self.tally.add(item, planes, scene if self.options.report else None)
                yield item
                progress(self.tally.count, total)

    def _result(self) -> Comparison:
        result = self._single if self.kind == "pair" else self._together("frame")
        if self.kind == "video":
            shape: Shape = (self.tally.count, *self._video.shape)
            axes = "TYX"
        else:
            shape, axes = self.pair.reference.array.shape, public_axes(self.pair.reference)
        scores = result.scores
        if self.kind == "stack" and self.options.pool is None and "worst-ssim" in scores:
            scores = {
                **scores,
                "worst-ssim": result.summary["worst-ssim"].min,
            }  # no row says "mean"
        tested = gates(self.options, scores)
        return replace(
            result, scores=scores, data_range=self.data_range, shape=shape, axes=axes, gates=tested
        )

    def scene(self) -> Callable[[], Scene]:
        if self.kind == "video":
            return super().scene()
        number = self.tally.worst[0][2].name if self.kind == "stack" else None
        if not self._member:
            return partial(_stills.scene, self.pair, number)
        sources, scorer = self._sources, self.scorer

        def again() -> Scene:  # a folder's stills are read again, rather than all kept
            with collecting([], strict=False):
                pair = _stills.prepare(sources, scorer, 1)
            return _stills.scene(pair, number)

        return again

    def _write_map(self, path: str) -> None:
        field, pair = self.options.map_of or "ssim", self.pair
        values = self.scorer.map(pair, self._threads, field)
        if extension(path) == ".npy":
            _write.write_array(self.outputs, path, values)
            return
        if values.ndim == pair.reference.pixels.ndim:
            values = values.mean(axis=-1)
        picture = heat_map(1 - values if field == "ssim" else values)
        _write.write_picture(self.outputs, path, picture, 255)


class Folders(Run):
    """Every pair of files in two folders."""

    kind = "folders"

    def __init__(self, paths: Sequence[str], scorer: Scorer, masks: list[str]) -> None:
        maps = scorer.options.map
        if maps is not None and extension(maps) in _write.STILLS and not os.path.isdir(maps):
            raise ValueError(f"with two folders, {option('map')} must name a folder")
        found = pair_folders(paths[0], paths[1], maps, scorer.options.suffix)
        if (
            maps is not None
            and os.path.isdir(maps)
            and any(os.path.samefile(maps, p) for p in paths)
        ):
            raise FileError(maps, "is one of the inputs: choose another folder for the maps")
        super().__init__(paths, scorer, Outputs([*found.pictures, *masks]))
        self.matches, self.errors, self.left_out = found.matches, found.problems, found.left_out

    def _steps(self, progress: Progress) -> Generator[Step, None, None]:
        yield from self.errors
        total, cores, stop = len(self.matches), thread_count(self.options.workers), Event()
        threads = max(1, min(cores, total))
        members = ordered_map(
            lambda m: self._member(m, cores // threads, stop), self.matches, threads, stop
        )
        progress(0, total)
        with contextlib.closing(members):
            for done, (step, warnings, scene) in enumerate(members, 1):
                self.warnings += warnings
                if isinstance(step, FileError):
                    self.errors.append(step)
                else:
                    self.tally.add(step, {"": step.scores}, scene)
                yield step
                progress(done, total)

    def _member(
        self, match: Match, threads: int, stop: Event
    ) -> tuple[Step, list[str], Callable[[], Scene] | None]:
        options, warnings = self.options, list[str]()
        try:
            with blame(match.distorted), collecting(warnings, options.strict):
                sources = [identify(path, options.raw) for path in match[1:]]
                run, map_path = _Files(sources, self.scorer, self.outputs, member=True), None
                if options.map is not None and run.kind != "video":
                    map_path = os.path.join(options.map, f"{match.name}.png")
                    with blame(map_path):
                        os.makedirs(os.path.dirname(map_path), exist_ok=True)
                run.open(threads, map_path)
                for _ in run.steps():
                    if stop.is_set():  # Ctrl-C does not wait for whole videos
                        break
                result = replace(run.result(), name=match.name, warnings=(*warnings,))
        except FileError as error:
            # Its traceback would keep the pictures alive.
            return type(error)(error.path, error.cause), warnings, None
        if options.pool:  # which is tested once, for the whole
            result = replace(result, gates=())
        scene = run.scene() if options.report else None
        return result, warnings, scene

    def _result(self) -> Comparison:
        if not self.tally.count:
            return Comparison({}, left_out=(*self.left_out,))
        result = self._together("name")
        tested = result.scores
        if not self.options.pool:  # each pair must pass
            tested = {
                m: s.min if METRICS[m].similarity else s.max for m, s in result.summary.items()
            }
        return replace(result, gates=gates(self.options, tested), left_out=(*self.left_out,))


def _files(
    inputs: Sequence[str | Picture], scorer: Scorer, masks: list[str], stack: contextlib.ExitStack
) -> _Files:
    options, paths = scorer.options, [each for each in inputs if isinstance(each, str)]
    if paths == [STDIN, STDIN]:
        raise ValueError("only one of the two can be standard input")
    # Beside a folder, a mistyped name is the likelier mistake, so it is looked at first.
    found = {
        p: stack.enter_context(opened(p, options.raw)) for p in sorted(paths, key=os.path.isdir)
    }
    sources = [
        found[each]
        if isinstance(each, str)
        else Source(each.name, "", UNKNOWN, False, picture=each)
        for each in inputs
    ]
    run = _Files(sources, scorer, Outputs([*paths, *masks]))
    if options.map is not None and run.kind != "video":
        _write.check_output(run.outputs, options.map, _write.STILLS)
    return run


@contextlib.contextmanager
def start(reference: str | Picture, distorted: str | Picture, options: Options) -> Iterator[Run]:
    """Open two files, folders or pictures."""
    inputs, masks = (reference, distorted), [options.mask] * isinstance(options.mask, str)
    mask = None if options.mask is None else read_mask(options.mask, options.max_pixels)
    scorer = Scorer(options, mask)
    folders = [each for each in inputs if isinstance(each, str) and is_folder(each)]
    with contextlib.ExitStack() as stack:
        run = (
            Folders(folders, scorer, masks)
            if len(folders) == 2
            else _files(inputs, scorer, masks, stack)
        )
        if options.report is not None:
            _write.check_output(run.outputs, options.report, (".html", ".htm"))
        stack.callback(run.relay)
        stack.enter_context(collecting(run.warnings, options.strict))
        if isinstance(run, _Files):
            run.open(thread_count(options.workers), options.map)
            run.check_options()
        yield run
