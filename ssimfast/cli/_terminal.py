"""What the command says on standard error: problems, and progress."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from ssimfast.files._disk import printable


def _draw(line: str) -> None:
    if sys.stderr.isatty():
        print(f"\r{line:<48}\r", end="", file=sys.stderr, flush=True)


def complain(message: str) -> None:
    """Write exactly one line."""
    _draw("")
    print(f"ssimfast: {printable(message)}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(unit: str, *, between_rows: bool = False) -> Iterator[Callable[[int, int], None]]:
    """A ``show(done, total)`` that keeps one line up to date, on a terminal only.

    A total of 0 means unknown. With `between_rows`, rows are being printed meanwhile: the cursor
    stays at the start of the line, and a row on the same terminal must call `clear` first.
    """
    due = 0.0

    def show(done: int, total: int) -> None:
        nonlocal due
        now = time.monotonic()
        if now < due and done != total and not (between_rows and sys.stdout.isatty()):
            return
        due = now + 0.1
        if total and done <= total:
            _draw(f"[{'#' * (20 * done // total):<20}] {done}/{total} {unit}")
        else:
            _draw(f"{done} {unit}")

    try:
        yield show
    finally:
        _draw("")


def clear() -> None:
    """Wipe the progress line, if standard output is about to write over it."""
    if sys.stdout.isatty():
        _draw("")
