"""What messages call an option, and where warnings go.

Both depend on the caller. They are context variables, which `ordered_map` hands to its threads.
"""

import contextlib
import shlex
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from ssimfast._inputs import advice
from ssimfast.files._disk import FileError

_FLAGS = {"metrics": "--metric", "min_score": "--min", "max_score": "--max"}
_on_command_line = ContextVar("on_command_line", default=False)
_listener: ContextVar[tuple[list[str], bool] | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def as_flags() -> contextlib.AbstractContextManager[None]:
    """Within this block, `option` gives the command's flags."""
    return _setting(_on_command_line, True)


def prefix(keyword: str) -> str:
    """What the user writes before the option's value."""
    return f"{option(keyword)}{' ' if _on_command_line.get() else '='}"


def option(keyword: str, value: Any = None) -> str:
    """An option as the user would write it: ``fit='crop'`` or ``--fit crop``."""
    if not _on_command_line.get():
        return keyword if value is None else f"{keyword}={value!r}"
    flag = _FLAGS.get(keyword) or f"--{keyword.replace('_', '-')}"
    if value is None or value is True:
        return flag
    if isinstance(value, tuple):
        return " ".join(option(keyword, each) for each in value)
    text = shlex.quote(str(value))
    return f"{flag}{'=' if text.startswith('-') else ' '}{text}"


def collecting(warnings: list[str], strict: bool) -> contextlib.AbstractContextManager[None]:
    """Within this block, `warn` adds to `warnings`, or if `strict` raises."""
    return _setting(_listener, (warnings, strict))


def warn(path: str, cause: str) -> None:
    """Remark on a file, in the form of a `FileError`."""
    if (listener := _listener.get()) is None:
        return advice.warn(f"{path}: {cause}")
    warnings, strict = listener
    if strict:
        raise FileError(path, f"{cause} (an error under {option('strict', True)})")
    if (message := f"{path}: {cause}") not in warnings:
        warnings.append(message)
