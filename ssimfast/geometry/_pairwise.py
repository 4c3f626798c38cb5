"""All distances between two sets of signals, by matrix products."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssimfast._inputs.rows import chunks, energies
from ssimfast._inputs.signals import check_finite, read_constants, read_sets
from ssimfast._types import DataRange, Floats, Mask
from ssimfast.geometry._components import Components, as_rows, roots, settle
from ssimfast.geometry._metrics import Normalizer, check_norm, weighted_norm
from ssimfast.geometry._vectors import safe_unit

_TILE = 256  # signals a side: a tile's few matrices stay in cache
_BLOCK = 1 << 16  # values subtracted at a time
_CLOSE = 1e-5  # below this share of |x|² + |y|², |x|² + |y|² - 2<x,y> has lost five digits
_CROWD = 12  # near-duplicates of one signal, from which another product is the cheaper remedy


def _expand(x: Components, y: Components) -> tuple[Floats, Floats, Floats, Mask]:
    """Each pair's shift of mean, |x - y|² and |x|² + |y|² of its parts, and if it is close."""
    total = x.variances[:, None] + y.variances
    gaps = (-2 * x.parts) @ y.parts.T
    gaps += total
    return x.means[:, None] - y.means, gaps, total, gaps < _CLOSE * total


def _whole(rows: Floats) -> Components:
    """Rows with no mean taken out."""
    return Components(np.zeros(len(rows)), rows, energies(rows))


class _Sets:
    """Two sets of rows in a common unit, or one set against itself, parted by a linear map."""

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike | None,
        part: Callable[[Floats], Components],
        constants: tuple[Any, Any, Any] = (None, 0, 0),
    ) -> None:
        named = {"x": x} if y is None else {"x": x, "y": y}
        given, _ = read_sets(named, None, constants[0])
        shapes = [array.shape[1:] for array in given]
        if shapes[0] != shapes[-1]:
            raise ValueError(
                f"the signals in x and y must have the same shape, not {shapes[0]} and {shapes[1]}"
            )
        self.constants = read_constants(*constants, *map(check_finite, given, named))
        rows = [as_rows(a, name, self.constants.low) for a, name in zip(given, named, strict=True)]
        self.unit, self.part = safe_unit(*rows), part
        self.rows = rows if self.unit == 1 else [values / self.unit for values in rows]
        self.parted = [part(values) for values in self.rows]

    def _repair(self, i: slice, j: slice, shifts: Floats, gaps: Floats, close: Mask) -> None:
        """Recompute the close pairs of a tile from differences, which are exact or nearly so."""
        x, y = self.rows[0][i], self.rows[-1][j]
        # Seen from one of its members, a crowd of near-duplicates is well spread out.
        while (counts := close.sum(axis=1)).max() >= _CROWD:
            anchor = counts.argmax()
            columns = close[anchor]
            crowd = close & columns
            rows = crowd.any(axis=1)
            shift, gap, _, still = _expand(
                self.part(x[rows] - x[anchor]), self.part(y[columns] - x[anchor])
            )
            marked = crowd[rows][:, columns]
            shifts[crowd], gaps[crowd], close[crowd] = shift[marked], gap[marked], still[marked]
        pairs, step = np.argwhere(close), max(1, _BLOCK // x.shape[1])
        for some in chunks(len(pairs), step):
            row, column = pairs[some].T
            exact = self.part(x[row] - y[column])
            shifts[row, column], gaps[row, column] = exact.means, exact.variances

    def matrix(
        self, finish: Callable[[Components, Components, Floats, Floats, Floats], Floats]
    ) -> Floats:
        """`finish(x, y, shifts, gaps, total)` tile by tile. One set's is symmetric."""
        first, second, mirror = self.parted[0], self.parted[-1], len(self.parted) == 1
        out = np.empty((len(first), len(second)))
        for top in range(0, len(first), _TILE):
            for left in range(top if mirror else 0, len(second), _TILE):
                i, j = slice(top, top + _TILE), slice(left, left + _TILE)
                x, y = first[i], second[j]
                shifts, gaps, total, close = _expand(x, y)
                if close.any():
                    self._repair(i, j, shifts, gaps, close)
                    shifts = settle(shifts, x.means[:, None], y.means)
                out[i, j] = values = finish(x, y, shifts, gaps, total)
                if mirror:
                    out[j, i] = values.T if left > top else np.triu(values) + np.triu(values, 1).T
        return out


def _divide(gaps: Floats, total: Floats, constant: float) -> Floats:
    """gaps / (total + constant), overwriting both; 0/0 is 0."""
    total += max(constant, sys.float_info.min)
    gaps /= total
    return gaps


def _ssim_matrix(
    x: ArrayLike,
    y: ArrayLike | None,
    constants: tuple[Any, Any, Any],
    combine: Callable[[Floats, Floats], Floats],
) -> Floats:
    """`combine(d1², d2²)` for every pair; `constants` are data_range, k1 and k2."""
    sets = _Sets(x, y, Components.of, constants)
    root1, root2 = roots(sets.constants, sets.unit)

    def finish(x: Components, y: Components, shifts: Floats, gaps: Floats, total: Floats) -> Floats:
        shifts *= shifts
        return combine(
            _divide(shifts, x.means[:, None] ** 2 + y.means**2, root1 * root1),
            _divide(gaps, total, root2 * root2),
        )

    return sets.matrix(finish)


def pairwise_distances(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    p: float = 2,
    weights: tuple[float, float] = (1, 1),
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
) -> Floats:
    """The SSIM metric ``distance_vector(...).norm(...)`` between every two signals.

    Near-duplicates, which a plain matrix product cannot resolve, keep their digits. The result
    suits scikit-learn's ``metric="precomputed"``.

    Parameters
    ----------
    x : array_like, shape (n_x, ...)
        One signal a row. Each is taken whole, as one window.
    y : array_like, shape (n_y, ...), optional
        A second set. Without it, `x` is compared with itself, and the result is exactly
        symmetric with a zero diagonal.
    p, weights : float, (float, float)
        The norm of (d1, d2), as in `DistanceVector.norm`.
    data_range, k1, k2
        As in `distance_vector`.

    Returns
    -------
    ndarray, shape (n_x, n_y)

    Examples
    --------
    >>> from ssimfast.geometry import pairwise_distances
    >>> pairwise_distances([[1, 2, 3], [6, 7, 8]], data_range=10).round(4).tolist()
    [[0.0, 0.6867], [0.6867, 0.0]]
    """
    p, weights = check_norm(p, weights)

    def combine(square1: Floats, square2: Floats) -> Floats:
        if p != 2:
            return weighted_norm(np.sqrt(square1), np.sqrt(square2), p, weights)
        square1 *= weights[0]
        square2 *= weights[1]
        square1 += square2
        return np.sqrt(square1, out=square1)

    return _ssim_matrix(x, y, (data_range, k1, k2), combine)


def pairwise_ssim(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
) -> Floats:
    """The whole-signal SSIM between every two signals.

    Parameters
    ----------
    x, y : array_like
        Sets of signals, as in `pairwise_distances`.
    data_range, k1, k2
        As in `distance_vector`.

    Returns
    -------
    ndarray, shape (n_x, n_y)

    Examples
    --------
    >>> from ssimfast.geometry import pairwise_ssim
    >>> pairwise_ssim([[1, 2, 3]], [[1, 2, 3], [3, 2, 1]], data_range=10).round(4).tolist()
    [[1.0, -0.9139]]
    """

    def combine(square1: Floats, square2: Floats) -> Floats:
        return np.clip((1 - square1) * (1 - square2), -1, 1)

    return _ssim_matrix(x, y, (data_range, k1, k2), combine)


def pairwise_normalized_distances(
    x: ArrayLike, y: ArrayLike | None = None, *, p: float = 2, q: float = 1, c: float = 0
) -> Floats:
    """`normalized_distance` between every two signals.

    Parameters
    ----------
    x, y : array_like
        Sets of signals, as in `pairwise_distances`.
    p, q, c : float
        As in `normalized_distance`.

    Returns
    -------
    ndarray, shape (n_x, n_y)

    Examples
    --------
    >>> from ssimfast.geometry import pairwise_normalized_distances
    >>> pairwise_normalized_distances([[3, 0]], [[0, 4], [3, 0]], p=1).round(4).tolist()
    [[0.7143, 0.0]]
    """
    normalizer, sets = Normalizer.checked(p, q, c), _Sets(x, y, _whole)

    def finish(x: Components, y: Components, shifts: Floats, gaps: Floats, total: Floats) -> Floats:
        distances, *norms = (
            sets.unit * np.sqrt(square) for square in (gaps, x.variances[:, None], y.variances)
        )
        return normalizer.divide(distances, *norms)

    return sets.matrix(finish)
