"""The main command: compare two images, two videos or two folders."""

import contextlib
import os
from argparse import Namespace
from dataclasses import asdict, replace

import numpy as np

from ssimfast._convention import Convention
from ssimfast._inputs.picture import BACKGROUNDS, Picture, flatten
from ssimfast.cli._arguments import UsageError
from ssimfast.cli._report import REPORTS, Record
from ssimfast.cli._terminal import complain, printable, progress
from ssimfast.files import _write
from ssimfast.files._align import align
from ssimfast.files._disk import FileError, Outputs, blame, extension
from ssimfast.files._draw import heat_map
from ssimfast.files._formats.base import Reading, Source
from ssimfast.files._frames import FrameScorer
from ssimfast.files._pairing import Match, pair_folders
from ssimfast.files._parallel import ordered_map, thread_count
from ssimfast.files._read import identify, read_picture
from ssimfast.files._scoring import METRICS, Pair, Scorer, maskable


def compare(options: Namespace) -> int:
    """Print the scores, and return the exit status."""
    job = _Comparison(options)
    if os.path.isdir(options.reference) and os.path.isdir(options.distorted):
        job.folders()
    else:
        job.files()
    return 2 if job.report.errors else 1 if job.failed else 0


def _read_mask(path: str, max_pixels: int) -> Picture:
    picture = flatten(read_picture(identify(path), Reading(max_pixels)), 0)
    inside = np.any(abs(picture.pixels) > 0, axis=-1, keepdims=True)  # NaN is outside
    if not inside.any():
        raise FileError(path, "the mask is all black, which leaves nothing to score")
    return Picture(np.asarray(inside), 1, name=path)


def _scorer(options: Namespace) -> Scorer:
    metrics = tuple(dict.fromkeys(options.metric or ["ssim"]))
    if options.mask is not None or options.omit_nan:
        for name in metrics:
            if not maskable(name):
                raise UsageError(f"{name} cannot leave pixels out: drop --mask and --omit-nan")
    convention = Convention.preset(options.convention)
    if options.luma and convention.color != "ycbcr":  # which is a luma already
        convention = replace(convention, color="luma")
    return Scorer(
        metrics=metrics,
        convention=convention,
        data_range=options.data_range,
        background=BACKGROUNDS[options.background],
        mask=None if options.mask is None else _read_mask(options.mask, options.max_pixels),
        omit_nan=options.omit_nan,
        reading=Reading(options.max_pixels, options.channel_axis),
    )


def _limits(options: Namespace, metrics: tuple[str, ...]) -> dict[str, float]:
    """The bound on each gated metric: the first similarity, and the first distance."""
    limits = {}
    for flag, other, similarity in ("min", "max", True), ("max", "min", False):
        if (limit := getattr(options, flag)) is not None:
            gated = next((m for m in metrics if METRICS[m].similarity == similarity), None)
            if gated is None:
                better = "lower" if similarity else "higher"
                raise UsageError(
                    f"{better} is better for {metrics[0]}: use --{other}, not --{flag}"
                )
            limits[gated] = limit
    return limits


class _Comparison:
    def __init__(self, options: Namespace) -> None:
        if options.map_of and options.map is None:
            raise UsageError("--map-of needs --map FILE")
        self.options, self.scorer = options, _scorer(options)
        self.limits = _limits(options, self.scorer.metrics)
        self.threads = thread_count(options.workers)
        self.names = {"reference": options.reference, "distorted": options.distorted}
        self.outputs = Outputs([*self.names.values(), options.mask])
        convention = {"name": options.convention, **asdict(self.scorer.convention)}
        self.report = REPORTS[options.format](
            {"convention": convention, **self.names, "mask": options.mask}
        )
        self.failed = self.stopped = False

    def gate(self, path: str, record: Record) -> None:
        for metric, limit in self.limits.items():
            score, similarity = record["scores"][metric], METRICS[metric].similarity
            if score < limit if similarity else score > limit:
                self.failed = True
                side = "below --min" if similarity else "above --max"
                complain(f"{path}: {metric} {score} is {side} {limit}")

    def files(self) -> None:
        options = self.options
        # Beside a folder, a mistyped name is the likelier mistake, so it is looked at first.
        found = {path: identify(path) for path in sorted(self.names.values(), key=os.path.isdir)}
        sources = [found[path] for path in self.names.values()]
        if any(source.moving for source in sources):
            self.video(FrameScorer(sources[0], sources[1], self.scorer, self.threads))
            return
        if options.map is not None:
            _write.check_output(self.outputs, options.map, _write.STILLS)
        record = self.still(sources, self.threads, options.map)
        self.report.single(self.names, record)
        self.gate(options.distorted, record)

    def still(self, sources: list[Source], threads: int, map_path: str | None) -> Record:
        scorer = self.scorer
        x, y = ordered_map(lambda source: read_picture(source, scorer.reading), sources, threads)
        with blame(y.name):
            x, y, data_range = align(x, y, scorer.data_range, scorer.background)
        pair = Pair(x, y, data_range, scorer.mask_for(x))
        scores = scorer.score(pair, threads)
        if map_path is not None:
            self.write_map(pair, threads, map_path)
        return {"data_range": data_range, "scores": scores}

    def write_map(self, pair: Pair, threads: int, path: str) -> None:
        field = self.options.map_of or "ssim"
        values = getattr(self.scorer.call("ssim_maps", pair, threads, which=(field,)), field)
        if extension(path) == ".npy":
            _write.write_array(self.outputs, path, values)
            return
        if values.ndim == pair.reference.pixels.ndim:
            values = values.mean(axis=-1)
        picture = heat_map(1 - values if field == "ssim" else values)
        _write.write_picture(self.outputs, path, picture, 255)

    def video(self, frames: FrameScorer) -> None:
        report, mean = self.report, None
        try:
            with progress("frames", between_rows=True) as show:
                for record in frames.frames(show):
                    if not report.rows:
                        if self.options.map is not None:
                            raise UsageError("--map is for still images and volumes, not videos")
                        report.header["data_range"] = frames.data_range
                        report.begin("frames", 6)
                    report.row({"frame": report.rows + 1}, record)
            mean = frames.mean()
        except FileError as error:
            if not report.rows:
                raise
            report.error(error)
        report.end(mean)
        if mean:
            self.gate(self.options.distorted, mean)

    def folders(self) -> None:
        options, report = self.options, self.report
        matches, problems, files = pair_folders(options.reference, options.distorted, options.map)
        if options.map is not None:
            self.prepare_map_folder(files)
        threads = max(1, min(self.threads, len(matches)))
        report.begin("pairs", max([4, *(len(printable(match.name)) for match in matches)]))
        for problem in problems:
            report.error(problem)
        sums = dict.fromkeys(self.scorer.metrics, 0.0)
        results = ordered_map(lambda m: self.member(m, self.threads // threads), matches, threads)
        with contextlib.ExitStack() as stack:
            stack.callback(results.close)
            stack.callback(setattr, self, "stopped", True)  # Ctrl-C does not wait for whole videos
            show = stack.enter_context(progress("pairs", between_rows=True))
            show(0, len(matches))
            for done, (match, result) in enumerate(zip(matches, results, strict=True), 1):
                if isinstance(result, FileError):
                    report.error(result)
                else:
                    report.row(match._asdict(), result)
                    self.gate(match.distorted, result)
                    sums = {name: total + result["scores"][name] for name, total in sums.items()}
                show(done, len(matches))
        means = {name: total / max(1, report.rows) for name, total in sums.items()}
        report.end({"scores": means} if report.rows else None)

    def prepare_map_folder(self, inputs: list[str]) -> None:
        folder = self.options.map
        if extension(folder) in _write.STILLS and not os.path.isdir(folder):
            raise UsageError("with two folders, --map must name a folder")
        if any(os.path.isdir(folder) and os.path.samefile(folder, p) for p in self.names.values()):
            raise FileError(folder, "is one of the inputs: choose another folder for the maps")
        self.outputs = Outputs([*inputs, self.options.mask])

    def member(self, match: Match, threads: int) -> Record | FileError:
        """One pair from the folders: its scores, or why it has none."""
        try:
            with blame(match.distorted):
                sources = [identify(match.reference), identify(match.distorted)]
                if any(source.moving for source in sources):
                    frames = FrameScorer(sources[0], sources[1], self.scorer, threads)
                    for _ in frames.frames():
                        if self.stopped:
                            break
                    return {"data_range": frames.data_range, "scores": frames.mean()["scores"]}
                map_path = None
                if self.options.map is not None:
                    map_path = os.path.join(self.options.map, f"{match.name}.png")
                    with blame(map_path):
                        os.makedirs(os.path.dirname(map_path), exist_ok=True)
                return self.still(sources, threads, map_path)
        except FileError as error:
            return error
