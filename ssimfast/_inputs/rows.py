"""Arithmetic on signals stored as rows, and the SSIM-optimal scaling of a least-squares fit.

An energy is a squared norm: N - 1 times the variance, for a centred signal of N samples. The
constant `c` that goes with energies is therefore (N - 1) C2.
"""

from typing import Any

import numpy as np

from ssimfast._types import Array, Floats


def chunks(length: int, step: int) -> list[slice]:
    """Cover `length` rows, `step` at a time."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def dot(a: Floats, b: Floats) -> Floats:
    """The product of each row of `a` with the same row of `b`."""
    return np.einsum("...i,...i->...", a, b)


def energies(rows: Floats) -> Floats:
    """The squared norm of each row."""
    return dot(rows, rows)


def split_mean(rows: Array) -> tuple[Floats, Floats]:
    """New centred rows, and the means. A flat row becomes exactly zero."""
    first = rows[:, 0].astype(np.float64)
    centred = np.subtract(rows, first[:, None], dtype=np.float64, order="C")
    rest = np.einsum("ij->i", centred) / rows.shape[1]
    centred -= rest[:, None]
    return centred, first + rest


def ratio(top: Any, bottom: Any, otherwise: Any) -> Floats:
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


def row_ssim(x: Array, y: Array, c1: float, c2: float, low: float = 0.0) -> Floats:
    """The SSIM of each pair of rows, taken as one window with sample variances."""
    (x, mean_x), (y, mean_y) = split_mean(x), split_mean(y)
    mean_x, mean_y = mean_x - low, mean_y - low
    c = c2 * (x.shape[1] - 1)
    luminance = ratio(2 * mean_x * mean_y + c1, mean_x**2 + mean_y**2 + c1, 1.0)
    return np.clip(luminance * ratio(2 * dot(x, y) + c, energies(x) + energies(y) + c, 1.0), -1, 1)
