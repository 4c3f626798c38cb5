"""The options of routines that optimise: their objective, and the functions they call back."""

from collections.abc import Callable
from typing import Any, Literal, get_args

from ssimfast import _checks
from ssimfast._types import Progress

Objective = Literal["ssim", "l2"]


def aims_at_ssim(objective: Any) -> bool:
    """Whether the objective is SSIM, and not the squared error."""
    return _checks.one_of(objective, "objective", get_args(Objective)) == "ssim"


def check_callable(function: Any, name: str, of: str) -> None:
    """Refuse what is not a function."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of {of}, not {type(function).__name__}")


def reporter(progress: Progress | None) -> Progress:
    """The callback, or one that does nothing."""
    if progress is None:
        return lambda done, total: None
    check_callable(progress, "progress", "(done, total)")
    return progress


def ticker(progress: Progress | None, total: int) -> Callable[[], object]:
    """A function that reports one more of `total` steps each time it is called."""
    report, steps = reporter(progress), iter(range(1, total + 1))
    return lambda: report(next(steps), total)
