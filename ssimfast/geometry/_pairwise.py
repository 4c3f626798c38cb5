"""All distances between two sets of signals, by matrix products."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssimfast.geometry._metrics import Normalizer, check_norm, weighted_norm
from ssimfast.geometry._signals import Components, as_rows, as_signals, constant_roots, settle
from ssimfast.geometry._vectors import Floats, quotient, safe_unit, squares

Indices = NDArray[np.intp]

_TILE = 256  # signals a side: a tile's few matrices stay in cache
_BLOCK = 1 << 16  # values subtracted at a time
# |x|² + |y|² - 2<x,y> has lost five digits below this share of |x|² + |y|².
_CLOSE = 1e-5


class _Sets:
    """Two sets of rows in a common unit, or one set against itself."""

    def __init__(self, x: ArrayLike, y: ArrayLike | None) -> None:
        self.given = [as_signals(x, "x")] + ([] if y is None else [as_signals(y, "y")])
        rows = [as_rows(array, name) for array, name in zip(self.given, "xy", strict=False)]
        shapes = [array.shape[1:] for array in self.given]
        if shapes[0] != shapes[-1]:
            raise ValueError(
                f"the signals in x and y must have the same shape, not {shapes[0]} and {shapes[1]}"
            )
        self.unit = safe_unit(*rows)
        self.x = rows[0] / self.unit
        self.y = self.x if y is None else rows[1] / self.unit

    def differences(
        self, i: slice, j: slice, close: NDArray[np.bool_]
    ) -> Iterator[tuple[Indices, Floats]]:
        """x - y for the marked pairs of a tile, in batches, each with its flat positions."""
        marked = np.flatnonzero(close)
        step = max(1, _BLOCK // self.x.shape[1])
        for start in range(0, len(marked), step):
            places = marked[start : start + step]
            row, column = np.divmod(places, close.shape[1])
            yield places, self.x[i][row] - self.y[j][column]

    def matrix(self, tile: Callable[[slice, slice], Floats]) -> Floats:
        """Assemble the tiles; for one set, from the upper triangle, so as to be symmetric."""
        out, mirror = np.empty((len(self.x), len(self.y))), self.y is self.x
        for top in range(0, len(self.x), _TILE):
            for left in range(top if mirror else 0, len(self.y), _TILE):
                i, j = slice(top, top + _TILE), slice(left, left + _TILE)
                out[i, j] = values = tile(i, j)
                if mirror:
                    out[j, i] = values.T if left > top else np.triu(values) + np.triu(values, 1).T
        return out


def _gaps(x: Floats, y: Floats, total: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Each |x - y|² from `total` = |x|² + |y|², and which of them are too small to trust."""
    gaps = (-2 * x) @ y.T
    gaps += total
    return gaps, gaps < _CLOSE * total


def _divide(gaps: Floats, total: Floats, constant: float) -> Floats:
    """gaps / (total + constant), overwriting both; 0/0 is 0."""
    total += max(constant, math.ulp(0.0))
    gaps /= total
    return gaps


def _ssim_matrix(
    sets: _Sets, data_range: Any, k1: Any, k2: Any, combine: Callable[[Floats, Floats], Floats]
) -> Floats:
    """`combine(d1², d2²)` for every pair."""
    root1, root2 = (root / sets.unit for root in constant_roots(data_range, k1, k2, *sets.given))
    first = Components.of(sets.x)
    second = first if sets.y is sets.x else Components.of(sets.y)

    def tile(i: slice, j: slice) -> Floats:
        x, y = first[i], second[j]
        shifts = x.means[:, None] - y.means
        variances = x.variances[:, None] + y.variances
        gaps, close = _gaps(x.parts, y.parts, variances)
        for places, difference in sets.differences(i, j, close):
            exact = Components.of(difference)
            product = x.means[places // len(y)] * y.means[places % len(y)]
            shifts.put(places, settle(exact.means, shifts.take(places), product))
            gaps.put(places, exact.variances)
        shifts *= shifts
        return combine(
            _divide(shifts, x.means[:, None] ** 2 + y.means**2, root1 * root1),
            _divide(gaps, variances, root2 * root2),
        )

    return sets.matrix(tile)


def pairwise_distances(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    p: float = 2,
    weights: tuple[float, float] = (1, 1),
    data_range: float | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
) -> Floats:
    """The SSIM metric ``distance_vector(...).norm(...)`` between every two signals.

    Near-duplicates, which matrix products cannot resolve, are subtracted directly. The result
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
    data_range, k1, k2 : float
        As in `distance_vector`.

    Returns
    -------
    ndarray, shape (n_x, n_y)

    Examples
    --------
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

    return _ssim_matrix(_Sets(x, y), data_range, k1, k2, combine)


def pairwise_ssim(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    data_range: float | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
) -> Floats:
    """The whole-signal SSIM between every two signals.

    Parameters
    ----------
    x, y : array_like
        Sets of signals, as in `pairwise_distances`.
    data_range, k1, k2 : float
        As in `distance_vector`.

    Returns
    -------
    ndarray, shape (n_x, n_y)

    Examples
    --------
    >>> pairwise_ssim([[1, 2, 3]], [[1, 2, 3], [3, 2, 1]], data_range=10).round(4).tolist()
    [[1.0, -0.9139]]
    """

    def combine(square1: Floats, square2: Floats) -> Floats:
        return np.clip((1 - square1) * (1 - square2), -1, 1)

    return _ssim_matrix(_Sets(x, y), data_range, k1, k2, combine)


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
    >>> pairwise_normalized_distances([[3, 0]], [[0, 4], [3, 0]], p=1).round(4).tolist()
    [[0.7143, 0.0]]
    """
    normalizer, sets = Normalizer.checked(p, q, c), _Sets(x, y)
    first, second = squares(sets.x)[:, None], squares(sets.y)

    def tile(i: slice, j: slice) -> Floats:
        gaps, close = _gaps(sets.x[i], sets.y[j], first[i] + second[j])
        for places, difference in sets.differences(i, j, close):
            gaps.put(places, squares(difference))
        distances, *norms = (sets.unit * np.sqrt(s) for s in (gaps, first[i], second[j]))
        return quotient(distances, normalizer(*norms))

    return sets.matrix(tile)
