"""Arithmetic on signals stored as rows, and the SSIM-optimal scaling of a least-squares fit.

An energy is a squared norm: N - 1 times the variance, for a centred signal of N samples. The
constant `c` that goes with energies is therefore (N - 1) C2.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssimfast._inputs import as_array, resolve_constants, resolve_range

Floats = NDArray[np.float64]
Progress = Callable[[int, int], object] | None

OBJECTIVES = ("ssim", "l2")
# The formulas multiply two energies, so fourth powers of the data must fit in float64.
LARGEST = 1e60


def as_bounded(value: Any, name: str) -> NDArray[Any]:
    """Read finite numbers of workable size, without a copy and in their own type."""
    array = as_array(value, name)
    if array.dtype.kind == "f":
        peak = np.maximum(array.max(), -array.min())
        if not np.isfinite(peak):
            raise ValueError(f"{name} holds NaN or infinity: replace or remove those values")
        if peak and not 1 / LARGEST <= float(peak) <= LARGEST:
            raise ValueError(
                f"the largest magnitude in {name}, {peak:.3g}, is outside {1 / LARGEST:g} to "
                f"{LARGEST:g}: rescale the data"
            )
    return array


def as_rows(value: Any, name: str) -> NDArray[Any]:
    """Read a matrix; a vector is one row."""
    array = as_bounded(value, name)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} must have shape (rows, n_features), not {array.shape}: "
            "flatten each one with .reshape(len(array), -1)"
        )
    return np.atleast_2d(array)


def known_range(data_range: Any, array: NDArray[Any]) -> float | None:
    """The data range, for a caller that can do without: None if it is not given or implied."""
    try:
        return resolve_range(data_range, array)
    except ValueError:
        if data_range is None:
            return None
        raise


def ssim_constants(data_range: Any, k1: Any, k2: Any, *arrays: NDArray[Any]) -> tuple[float, float]:
    """C1 and C2, from a range of workable size."""
    if data_range is not None and not 1 / LARGEST <= resolve_range(data_range) <= LARGEST:
        raise ValueError(
            f"data_range={data_range} is outside {1 / LARGEST:g} to {LARGEST:g}: rescale the data"
        )
    return resolve_constants(data_range, k1, k2, *arrays)


def check_progress(progress: Any) -> Callable[[int, int], object]:
    """The callback, or one that does nothing."""
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of (done, total), not {progress!r}")
    return (lambda done, total: None) if progress is None else progress


def ticker(progress: Progress, total: int) -> Callable[[], object]:
    """A function that reports one more of `total` steps each time it is called."""
    report, steps = check_progress(progress), iter(range(1, total + 1))
    return lambda: report(next(steps), total)


def dot(a: Floats, b: Floats) -> Floats:
    """The product of each row of `a` with the same row of `b`."""
    return np.einsum("ij,ij->i", a, b)


def split_mean(rows: NDArray[Any]) -> tuple[Floats, Floats]:
    """New centred rows, and the means. A flat row becomes exactly zero."""
    first = rows[:, 0].astype(np.float64)
    centred = np.subtract(rows, first[:, None], dtype=np.float64, order="C")
    rest = np.einsum("ij->i", centred) / rows.shape[1]
    centred -= rest[:, None]
    return centred, first + rest


def ratio(top: Any, bottom: Any, otherwise: float) -> Floats:
    """`top / bottom`, and `otherwise` where `bottom` is zero."""
    if np.all(bottom):  # the usual case, and several times faster
        return np.divide(top, bottom, dtype=np.float64)
    out = np.full(np.broadcast(top, bottom).shape, otherwise, dtype=np.float64)
    return np.divide(top, bottom, out=out, where=bottom != 0)


def best_ssim(fit_energy: Floats, energy: Floats, c: float) -> Floats:
    """The SSIM of a centred least-squares fit once it is scaled by `ssim_gain`."""
    total = energy + c
    return ratio(c + np.sqrt(c * c + 4 * total * fit_energy), 2 * total, 1.0)


def ssim_gain(fit_energy: Floats, energy: Floats, c: float) -> Floats:
    """The factor that takes a centred least-squares fit to the SSIM optimum: thesis (6.58)."""
    return ratio(1.0, best_ssim(fit_energy, energy, c), 1.0)


def row_ssim(x: NDArray[Any], y: NDArray[Any], c1: float, c2: float) -> Floats:
    """The SSIM of each pair of rows, taken as one window with sample variances."""
    (x, mean_x), (y, mean_y) = split_mean(x), split_mean(y)
    c = c2 * (x.shape[1] - 1)
    luminance = ratio(2 * mean_x * mean_y + c1, mean_x**2 + mean_y**2 + c1, 1.0)
    return np.clip(luminance * ratio(2 * dot(x, y) + c, dot(x, x) + dot(y, y) + c, 1.0), -1, 1)
