"""The main command: compare two images, two videos or two folders."""

import contextlib
import os
from argparse import Namespace
from dataclasses import asdict, replace

from ssimfast._convention import Convention
from ssimfast._inputs.picture import BACKGROUNDS
from ssimfast.cli._parser import UsageError
from ssimfast.cli._report import REPORTS, Record
from ssimfast.cli._terminal import complain, printable, progress
from ssimfast.files import _write
from ssimfast.files._compare import Comparison
from ssimfast.files._disk import FileError, extension
from ssimfast.files._formats.base import Reading
from ssimfast.files._frames import FrameScorer
from ssimfast.files._read import read_mask
from ssimfast.files._scoring import METRICS, Scorer, maskable


def compare(options: Namespace) -> int:
    """Print the scores, and return the exit status."""
    job = _Run(options)
    if os.path.isdir(options.reference) and os.path.isdir(options.distorted):
        job.folders()
    else:
        job.files()
    return 2 if job.report.errors else 1 if job.failed else 0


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
        mask=None if options.mask is None else read_mask(options.mask, options.max_pixels),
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


class _Run:
    def __init__(self, options: Namespace) -> None:
        if options.map_of and options.map is None:
            raise UsageError("--map-of needs --map FILE")
        self.options, self.scorer = options, _scorer(options)
        self.limits = _limits(options, self.scorer.metrics)
        self.names = {"reference": options.reference, "distorted": options.distorted}
        paths, field = list(self.names.values()), options.map_of or "ssim"
        self.comparison = Comparison(paths, self.scorer, options.workers, options.map, field)
        convention = {"name": options.convention, **asdict(self.scorer.convention)}
        self.report = REPORTS[options.format](
            {"convention": convention, **self.names, "mask": options.mask}
        )
        self.failed = False

    def gate(self, path: str, record: Record) -> None:
        for metric, limit in self.limits.items():
            score, similarity = record["scores"][metric], METRICS[metric].similarity
            if score < limit if similarity else score > limit:
                self.failed = True
                side = "below --min" if similarity else "above --max"
                complain(f"{path}: {metric} {score} is {side} {limit}")

    def files(self) -> None:
        result = self.comparison.files()
        if isinstance(result, FrameScorer):
            self.video(result)
        else:
            self.report.single(self.names, result)
            self.gate(self.options.distorted, result)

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
        maps, report = self.options.map, self.report
        if maps is not None and extension(maps) in _write.STILLS and not os.path.isdir(maps):
            raise UsageError("with two folders, --map must name a folder")
        matches, problems = self.comparison.match()
        report.begin("pairs", max([4, *(len(printable(match.name)) for match in matches)]))
        for problem in problems:
            report.error(problem)
        sums = dict.fromkeys(self.scorer.metrics, 0.0)
        results = self.comparison.pairs(matches)
        with contextlib.closing(results), progress("pairs", between_rows=True) as show:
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
