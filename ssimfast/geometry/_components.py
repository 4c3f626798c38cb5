"""Part signals into the mean and zero-mean components that SSIM compares."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssimfast._inputs import as_finite
from ssimfast._inputs.rows import energies
from ssimfast._inputs.signals import Constants, as_planes, read_constants, read_images
from ssimfast._types import Array, Floats
from ssimfast.geometry._vectors import EPS, safe_unit


def spread(n_features: int) -> float:
    """The norm of a zero-mean signal whose standard deviation is 1."""
    return math.sqrt(max(n_features - 1, 1))


def split(rows: Floats) -> tuple[Floats, Floats]:
    """Each row's mean, and its zero-mean part scaled so that its norm is the standard deviation.

    With k = 0, SSIM jumps where either vanishes. So a constant row has a zero-mean part of
    exactly 0, and a mean below the rounding error of its own sum is exactly 0.
    """
    parts = rows - rows[:, :1]
    parts -= parts.mean(axis=1, keepdims=True)
    parts /= spread(rows.shape[1])
    deviations = np.sqrt(energies(parts))
    means = np.where(deviations == 0, rows[:, 0], rows.mean(axis=1))
    return np.where(np.abs(means) <= 8 * EPS * deviations, 0.0, means), parts


def roots(constants: Constants, unit: float = 1.0) -> tuple[float, float]:
    """The square roots of C1 and C2, which scale with the data, divided by `unit`."""
    return math.sqrt(constants.c1) / unit, math.sqrt(constants.c2) / unit


@dataclass(frozen=True)
class ImagePair:
    """Two images as rows of channels. `x` and `y` count from the range's low end, in `unit`s."""

    given: tuple[Array, ...]
    channel_axis: int | None
    x: Floats
    y: Floats
    constants: Constants
    unit: float

    @classmethod
    def read(
        cls, x: Any, y: Any, data_range: Any, k1: Any, k2: Any, channel_axis: Any
    ) -> "ImagePair":
        given, axis = read_images({"x": x, "y": y}, channel_axis, data_range=data_range)
        constants = read_constants(data_range, k1, k2, *given)
        rows = [
            as_rows(as_planes(array, axis), name, constants.low)
            for array, name in zip(given, "xy", strict=True)
        ]
        unit = safe_unit(*rows)
        first, second = rows if unit == 1 else (row / unit for row in rows)
        return cls(given, axis, first, second, constants, unit)

    @classmethod
    def of_vectors(cls, x: Any, y: Any) -> "ImagePair":
        """Two arrays as one channel each, without SSIM's constants."""
        (x, y), _ = read_images({"x": x, "y": y}, None)
        return cls.read(x, y, None, 0, 0, None)

    def channels(self) -> Iterator[tuple[Floats, Floats]]:
        """For each channel, the means and the zero-mean parts of x, y and y - x."""
        for x, y in zip(self.x, self.y, strict=True):
            means, parts = split(np.array([x, y, y - x]))
            means[2] = settle(means[2], means[1], means[0])
            if means[2] ** 2 > energies(parts[:2]).sum():  # y - x rounds away more than it saves
                parts[2] = parts[1] - parts[0]
            yield means, parts


def settle(shift: Any, first: Any, second: Any) -> Floats:
    """The difference of two means: `shift` keeps its digits, but ignores a mean rounded to 0."""
    return np.where((first == 0) | (second == 0), first - second, shift)


def as_rows(signals: Array, name: str, low: float) -> Floats:
    """A set of signals as finite float64 rows, counted from `low`."""
    rows = as_finite(np.ascontiguousarray(signals), name).reshape(len(signals), -1)
    return rows - low if low else rows


@dataclass(frozen=True)
class Components:
    """A set of signals, by the statistics that SSIM compares."""

    means: Floats
    parts: Floats
    variances: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Components":
        means, parts = split(rows)
        return cls(means, parts, energies(parts))

    def __getitem__(self, chosen: Any) -> "Components":
        return Components(self.means[chosen], self.parts[chosen], self.variances[chosen])

    def __len__(self) -> int:
        return len(self.means)
