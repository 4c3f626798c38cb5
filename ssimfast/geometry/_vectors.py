"""Vector arithmetic that keeps its precision, shared by the whole package."""

import math

import numpy as np

from ssimfast._types import Floats

EPS = float(np.finfo(np.float64).eps)


def safe_unit(*values: Floats | float) -> float:
    """A power of two to divide `values` by, so that their squares stay in range; usually 1."""
    largest = max(max(float(np.max(value)), -float(np.min(value))) for value in values)
    exponent = math.frexp(largest)[1] - 1
    return 1.0 if abs(exponent) < 60 else math.ldexp(1.0, exponent)


def norm(vector: Floats) -> float:
    """The Euclidean norm, without overflow or underflow."""
    unit = safe_unit(vector)
    return unit * float(np.linalg.norm(vector if unit == 1 else vector / unit))


def across(vector: Floats, unit: Floats) -> Floats:
    """The part of `vector` perpendicular to `unit`. The second pass removes the first's error."""
    for _ in range(2):
        vector = vector - (vector @ unit) * unit
    return vector


def perpendicular(unit: Floats, zero_mean: bool = False) -> Floats | None:
    """Some smooth unit vector perpendicular to `unit`, or None when there is no room for one.

    It is the same for `unit` and its opposite, and has mean 0 if `unit` has and that is possible.
    """
    size = unit.size
    phase = (np.arange(size) + 0.5) * (math.pi / size)
    # These cosines are orthogonal, so `unit` cannot lie close to two of them.
    for frequency in [k for k in (1, 2) if k < size] + [0] * (not zero_mean):
        wave = np.cos(frequency * phase) * (-1 if frequency else 1)
        rest = across(wave / norm(wave), unit)
        if (length := norm(rest)) > 0.5:
            return rest / length
    return None


def direction(vector: Floats) -> Floats:
    """`vector` at unit length; the first axis for a zero vector."""
    length = norm(vector)
    return vector / length if length else np.eye(1, vector.size)[0]
