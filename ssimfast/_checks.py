"""Checks of scalar options, each returning the value in its plain Python type."""

import math
import operator
from collections.abc import Collection
from typing import Any, TypeVar, cast

Choice = TypeVar("Choice", bound=str)


def number(value: Any, name: str) -> float:
    """Any real number, infinities and NaN included."""
    # Plain numbers are told apart first, by the one test that torch.compile can make of them.
    wrapped = not isinstance(value, int | float) and hasattr(value, "tolist")
    plain = value.tolist() if wrapped else value  # arrays and tensors
    try:
        if isinstance(plain, str | bytes | bool):
            raise TypeError
        return float(plain)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must be one real number, not {value!r}") from None


def positive(value: Any, name: str) -> float:
    """A finite number above zero."""
    result = number(value, name)
    if not 0 < result < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value!r}")
    return result


def non_negative(value: Any, name: str) -> float:
    """A finite number, zero or above."""
    result = number(value, name)
    if not 0 <= result < math.inf:
        raise ValueError(f"{name} must be zero or positive, and finite, not {value!r}")
    return result


def integer(value: Any, name: str, least: int | None = 1) -> int:
    """A whole number, at least `least` unless that is None."""
    if type(value) is not int and (isinstance(value, bool) or not hasattr(value, "__index__")):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    result = operator.index(value)
    if least is not None and result < least:
        raise ValueError(f"{name} must be at least {least}, not {result}")
    return result


def one_of(value: Any, name: str, choices: Collection[Choice]) -> Choice:
    """One of a few strings."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")
    return cast(Choice, value)


def axis(value: Any, name: str, ndim: int) -> int:
    """An axis of an `ndim`-dimensional array, counted from the front."""
    result = integer(value, name, least=None)
    if not -ndim <= result < ndim:
        raise ValueError(
            f"{name}={result} is out of range for {ndim}-dimensional input: "
            f"use {-ndim} to {ndim - 1}, or None"
        )
    return result % ndim
