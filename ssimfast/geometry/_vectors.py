"""Vector arithmetic that keeps its precision, shared by the whole package."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssimfast._inputs import as_array, as_finite

Floats = NDArray[np.float64]

EPS = float(np.finfo(np.float64).eps)


def as_rows(value: Any, name: str) -> tuple[NDArray[Any], Floats]:
    """A set of signals as it was given, and as finite float64 rows."""
    array = as_array(value, name)
    if array.ndim < 2:
        raise ValueError(
            f"{name} must hold one signal a row, (n_signals, n_features), not shape "
            f"{array.shape}: use {name}[None] for one signal, or {name}[:, None] for scalars"
        )
    return array, as_finite(array, name).reshape(len(array), -1)


def channel_rows(image: Floats, channel_axis: int | None) -> Floats:
    """One row for each channel of an image."""
    planes = image[None] if channel_axis is None else np.moveaxis(image, channel_axis, 0)
    return np.ascontiguousarray(planes).reshape(len(planes), -1)


def safe_unit(*values: Floats | float) -> float:
    """A power of two to divide `values` by, so that their squares stay in range; usually 1."""
    largest = max(max(float(np.max(value)), -float(np.min(value))) for value in values)
    exponent = math.frexp(largest)[1] - 1
    return 1.0 if abs(exponent) < 60 else math.ldexp(1.0, exponent)


def norm(vector: Floats) -> float:
    """The Euclidean norm, without overflow or underflow."""
    unit = safe_unit(vector)
    return unit * float(np.linalg.norm(vector if unit == 1 else vector / unit))


def squares(rows: Floats) -> Floats:
    """The squared norm of each row."""
    return np.einsum("...i,...i->...", rows, rows)


def split(rows: Floats) -> tuple[Floats, Floats]:
    """Each row's mean, and its zero-mean part scaled so that its norm is the standard deviation.

    A constant row has a zero-mean part of exactly 0, and a mean below the rounding error of its
    own sum is exactly 0: with k = 0, SSIM jumps at both.
    """
    parts = rows - rows[..., :1]
    offsets = parts.mean(axis=-1, keepdims=True)
    parts -= offsets
    parts /= spread(rows.shape[-1])
    means = rows.mean(axis=-1)
    variances = squares(parts)
    means = np.where(variances == 0, (rows[..., :1] + offsets)[..., 0], means)
    return np.where(np.abs(means) <= 8 * EPS * np.sqrt(variances), 0.0, means), parts


def spread(n_features: int) -> float:
    """The norm of a zero-mean signal whose standard deviation is 1."""
    return math.sqrt(max(n_features - 1, 1))


def quotient(top: Any, bottom: Any) -> Floats:
    """A distance as a ratio whose denominator vanishes only with its numerator: 0/0 is 0."""
    return np.asarray(top / np.where(bottom == 0, 1.0, bottom))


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
