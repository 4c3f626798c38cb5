"""The main command: print the comparison of two images, two videos or two folders."""

import contextlib
from argparse import Namespace
from dataclasses import asdict, fields, replace
from typing import Any

from ssimfast.cli._report import REPORTS, Record
from ssimfast.cli._terminal import complain, progress
from ssimfast.files import Comparison, FileError
from ssimfast.files._compare import Folders, Run, start
from ssimfast.files._disk import printable
from ssimfast.files._options import METRICS, Options


def compare(arguments: Namespace) -> int:
    """Print the scores, and return the exit status."""
    given = {field.name: getattr(arguments, field.name) for field in fields(Options)}
    options = Options(**{name: value for name, value in given.items() if value is not None})
    with start(arguments.reference, arguments.distorted, options) as run:
        printer = _Printer(run, arguments)
        result = printer.rows() if run.kind in ("video", "folders") else printer.single()
    return 2 if printer.report.errors or not result else 0 if result.passed else 1


def _record(result: Comparison) -> dict[str, Any]:
    """What JSON has of a frame, a pair or the whole."""
    record: dict[str, Any] = {"data_range": result.data_range} if result.axes else {}
    record["scores"] = result.scores
    record |= {name: part for name in ("planes", "worst_window") if (part := getattr(result, name))}
    return record | (_details(result) if result.axes else {})


def _details(result: Comparison) -> dict[str, Any]:
    details: dict[str, Any] = {"shape": result.shape, "axes": result.axes} if result.axes else {}
    if result.summary:
        details["summary"] = {metric: asdict(each) for metric, each in result.summary.items()}
    return details | {
        "gates": [*map(asdict, result.gates)],
        "passed": result.passed,
        "warnings": result.warnings,
    }


def _tell_of_gates(result: Comparison, pool: str | None = None) -> None:
    for gate in (gate for gate in result.gates if not gate.passed):
        side = "below --min" if METRICS[gate.metric].similarity else "above --max"
        figure = f"{pool} {gate.metric}" if pool and result.summary else gate.metric
        complain(f"{result.distorted}: {figure} {gate.score} is {side} {gate.limit}")


class _Printer:
    def __init__(self, run: Run, arguments: Namespace) -> None:
        self.run, self.pool = run, run.options.pool
        self.names = {"reference": arguments.reference, "distorted": arguments.distorted}
        convention = {"name": arguments.convention, **asdict(run.options.convention)}
        header = {"convention": convention, **self.names, "mask": arguments.mask}
        self.report = REPORTS[arguments.format](header | {"alignment": run.options.alignment})

    def single(self) -> Comparison:
        with progress("frames") as show:
            frames = [step for step in self.run.steps(show) if isinstance(step, Comparison)]
        result = self.run.result()
        record = _record(result)
        if frames:
            record["frames"] = [{"frame": frame.name, **_record(frame)} for frame in frames]
            record |= self._pooled(result)
        self._write_page(result)
        self.report.single(self.names, record)
        _tell_of_gates(result, self.pool)
        return result

    def rows(self) -> Comparison | None:
        run, report = self.run, self.report
        folders = run if isinstance(run, Folders) else None
        if folders:
            report.begin("pairs", max([4, *(len(printable(m.name)) for m in folders.matches)]))
        try:
            with (
                progress("pairs" if folders else "frames", between_rows=True) as show,
                contextlib.closing(run.steps(show)) as steps,
            ):
                for step in steps:
                    self._row(step)
        except FileError as error:
            if not report.rows:
                raise
            run.relay()
            report.error(error)
            report.end(None, {"mean": None, "passed": False, "warnings": run.warnings})
            return None
        result = run.result()
        try:
            self._write_page(result)
        except FileError as error:
            report.error(error)
        more = {**self._pooled(result), **_details(result)}
        more["passed"] = result.passed and not report.errors
        if folders:
            more["left_out"] = len(result.left_out)
        report.end({self.pool or "mean": _record(_bare(result))} if result.scores else None, more)
        if folders:
            self._remark(result)
        if self.pool or not folders:
            _tell_of_gates(result, self.pool)
        return result

    def _row(self, step: Comparison | FileError) -> None:
        report = self.report
        if isinstance(step, FileError):
            report.error(step)
        elif self.run.kind == "folders":
            labels = {"name": step.name, "reference": step.reference, "distorted": step.distorted}
            report.row(labels, _record(replace(step, planes={})))  # every pair has the same columns
            _tell_of_gates(step)
        else:
            if not report.rows:
                report.header["data_range"] = self.run.data_range
                report.begin("frames", 6)
            report.row({"frame": step.name}, _record(step))

    def _pooled(self, result: Comparison) -> Record:
        if not result.scores:
            return {"mean": None}
        pooled = {"pool": self.pool or "mean", **_record(self.run.pooled(self.pool or "mean"))}
        place = {"worst_window": result.worst_window} if result.worst_window else {}
        return {"mean": _record(self.run.pooled("mean")), "pooled": pooled, **place}

    def _remark(self, result: Comparison) -> None:
        if count := len(result.left_out):
            names = ", ".join(result.left_out[:3]) + ", ..." * (count > 3)
            what = "file that is hidden or is no picture" if count == 1 else "hidden or other files"
            self.report.remark(f"left out {count} {what}: {names}")
        equal = result.summary["psnr"].infinite if "psnr" in result.summary else 0
        if 0 < equal < self.report.rows and self.pool in (None, "mean", "harmonic"):
            self.report.remark(f"the mean psnr leaves out {equal} equal pair{'s' * (equal > 1)}")

    def _write_page(self, result: Comparison) -> None:
        if (path := self.run.options.report) is not None:
            from ssimfast.files._page import write_report

            write_report(self.run, result, path)


def _bare(result: Comparison) -> Comparison:
    return Comparison(result.scores, result.planes)
