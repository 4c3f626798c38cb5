"""Print results as text, CSV or JSON. Rows go out as they come, so none is kept."""

import csv
import json
import math
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from ssimfast._version import __version__
from ssimfast.cli._terminal import clear, complain
from ssimfast.files._disk import printable
from ssimfast.files._results import number

Record = Mapping[str, Any]  # "scores", and what else is known of one pair or frame


def flat(record: Record) -> dict[str, float]:
    """A record's ``scores``, then those of its ``planes`` as ``ssim_y`` and so on."""
    columns = {}
    for metric, value in record["scores"].items():
        columns[metric] = value
        for plane, scores in record.get("planes", {}).items():
            columns[f"{metric}_{plane}"] = scores[metric]
    return columns


class Report:
    """Text. `header` says what was compared and how; a record is labels, then ``scores``.

    Either `single` is called once, or `begin`, `row` for each record, and `end`.
    """

    def __init__(self, header: Record) -> None:
        self.header = {"version": __version__, **header}
        self.rows = 0
        self.errors: list[str] = []

    def single(self, labels: Record, record: Record) -> None:
        columns = flat(record)
        width = max(map(len, columns))
        for name, value in columns.items():
            print(f"{name:<{width}}  {number(value)}" if len(columns) > 1 else number(value))

    def begin(self, items: str, width: int) -> None:
        """Start a list of `items`, whose first label is up to `width` characters long."""
        self._width = width

    def row(self, labels: Record, record: Record) -> None:
        clear()
        self._write(labels, record)
        self.rows += 1
        sys.stdout.flush()

    def error(self, error: Exception) -> None:
        """Report a failure that does not end the list at once."""
        self.errors.append(str(error))
        complain(str(error))

    def remark(self, message: str) -> None:
        """Say what JSON has a field for."""
        complain(message)

    def end(self, last: Record | None, more: Record) -> None:
        """Close the list. `last` has the pooled record under its label, and `more` is for JSON."""
        for label, record in (last or {}).items():
            self._write({"": label}, record)

    def _write(self, labels: Record, record: Record) -> None:
        columns = flat(record)
        title, label = next(iter(labels.items()))
        lines = [(printable(str(label)), [number(value) for value in columns.values()])]
        if not self.rows:
            lines.insert(0, (title, list(columns)))
        for first, cells in lines:
            print(f"{first:<{self._width}}", *(f"{cell:>11}" for cell in cells))


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # An apostrophe makes spreadsheets take a cell as text. Some split cells at semicolons too.
    return re.sub(r"""(^|;)(?=[\s"]*[=+\-@＝＋－＠])""", r"\1'", printable(value))


class _Csv(Report):
    def single(self, labels: Record, record: Record) -> None:
        self._write(labels, record)

    def end(self, last: Record | None, more: Record) -> None:
        # Among file names, "mean" would pass for one more file.
        if last and self._titles == ["frame"]:
            super().end(last, more)

    def _write(self, labels: Record, record: Record) -> None:
        writer, columns = csv.writer(sys.stdout, lineterminator="\n"), flat(record)
        if not self.rows:
            self._titles = list(labels)
            writer.writerow([*labels, *columns])
        writer.writerow([*map(_cell, labels.values()), *columns.values()])


def _plain(value: Any) -> Any:
    """`value` as strict JSON can hold it: no infinities, and no halves of characters."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    if isinstance(value, Sequence):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _members(record: Record) -> str:
    return ",\n".join(f'  "{key}": {json.dumps(_plain(item))}' for key, item in record.items())


class _Json(Report):
    def single(self, labels: Record, record: Record) -> None:
        print(f"{{\n{_members({**self.header, **labels, **record})}\n}}")

    def begin(self, items: str, width: int) -> None:
        print(f'{{\n{_members(self.header)},\n  "{items}": [')

    def remark(self, message: str) -> None:
        pass

    def end(self, last: Record | None, more: Record) -> None:
        print(self._held, end="\n" if self._held else "")
        print(f"  ],\n{_members({**more, 'errors': self.errors})}\n}}")

    _held = ""

    def _write(self, labels: Record, record: Record) -> None:
        # A row waits for the next, which decides on its comma, so that lines go out whole.
        if self._held:
            print(f"{self._held},")
        self._held = f"    {json.dumps(_plain({**labels, **record}))}"


REPORTS = {"text": Report, "csv": _Csv, "json": _Json}
