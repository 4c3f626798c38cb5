"""Level sets around a fixed vector y (thesis, section 3.2).

Every measure here depends on x only through r = |x| and the angle between x and y, and is
monotonic in that angle. So a level set has at most one angle for each radius, given by its
haversine sin²(angle / 2), and exists at the radii where that lies in [0, 1].
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar

from ssimfast import _checks
from ssimfast._inputs import as_finite, as_pair
from ssimfast._types import Floats
from ssimfast.geometry._metrics import Normalizer
from ssimfast.geometry._vectors import across, norm, perpendicular

_DECADES = 13  # of radius searched, each side of |y|


class Section:
    """A plane through 0 and y, in which shapes that are symmetric about y are drawn."""

    def __init__(self, y: ArrayLike, direction: ArrayLike | None, n_points: int) -> None:
        vector = as_finite(y, "y")
        self.shape, self.size = vector.shape, norm(vector.ravel())
        if self.size == 0:
            raise ValueError("y must not be zero: shapes are drawn about its direction")
        self.along = vector.ravel() / self.size
        if direction is None:
            side = perpendicular(self.along)
        else:
            toward = as_finite(as_pair(vector, direction, ("y", "direction"))[1], "direction")
            side = across(toward.ravel(), self.along)
            side = side / norm(side) if norm(side) > 1e-12 * norm(toward.ravel()) else None
        if side is None:
            raise ValueError(
                "y and direction span no plane: y needs at least two values, and direction must "
                "not be a multiple of y"
            )
        self.side = side
        # One turn, from the far end of the axis and back.
        self.turn = np.linspace(0, 2 * math.pi, _checks.integer(n_points, "n_points", least=4))

    def sweep(self, near: float, far: float) -> Floats:
        """Values from `far` to `near` and back, closer together at both ends."""
        return far * np.cos(self.turn / 2) ** 2 + near * np.sin(self.turn / 2) ** 2

    def curve(self, along: Floats, height: Floats) -> Floats:
        """A closed curve from its coordinates along and across y, in units of |y|."""
        height = np.where(self.turn > math.pi, -height, height)
        points = self.size * (np.outer(along, self.along) + np.outer(height, self.side))
        points[-1] = points[0]
        return points.reshape(-1, *self.shape)


def _trace(section: Section, haversine: Callable[[Any], Any], floor: float) -> list[Floats]:
    """The curves of a level set. Radii, `floor` (the stability constant's) too, are in |y|."""

    def bounded(log_radius: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.clip(haversine(np.exp(log_radius)), -1e300, 1e300)

    top = _DECADES + math.log10(max(1, floor))
    grid = np.arange(-40 * _DECADES, 40 * top + 1) * (math.log(10) / 40)
    values = bounded(grid)
    if 0 <= values[-1] <= 1:
        raise ValueError("this level set is unbounded, or too large to draw: try another level")
    # A small loop can hide between two nodes, but only at a turning point.
    slopes = np.sign(np.diff(values))
    turning = [
        minimize_scalar(
            lambda v, sign=slopes[i + 1]: sign * np.arcsinh(bounded(v)),
            bounds=(grid[i], grid[i + 2]),
            options={"xatol": 1e-12},
        ).x
        for i in np.flatnonzero(slopes[:-1] * slopes[1:] < 0)
    ]
    grid = np.union1d(grid, turning)
    values = bounded(grid)
    # Crossings of the axis, in order of radius, pair off as the two ends of each curve.
    crossings = [-math.inf] if 0 <= values[0] <= 1 else []
    for edge, outside in ((0, values < 0), (1, values > 1)):
        crossings += [
            brentq(
                lambda v, edge=edge: bounded(v) - edge, *grid[i : i + 2], xtol=1e-16, maxiter=500
            )
            for i in np.flatnonzero(np.diff(outside))
        ]
    curves = []
    for near, far in np.exp(np.sort(crossings)).reshape(-1, 2):
        radii = section.sweep(near, far)
        share = np.clip(bounded(np.log(np.maximum(radii, math.exp(grid[0])))), 0, 1)
        if far - near < 1e-6 * far and abs(bounded(np.log(far)) - bounded(np.log(near))) > 0.5:
            # Almost a circle about the origin: the radius is too coarse to tell the angle.
            share = np.abs(round(share[0]) - np.sin(section.turn / 2) ** 2)
        curves.append(section.curve(radii * (1 - 2 * share), 2 * radii * np.sqrt(share - share**2)))
    return curves


def _finite(level: Any) -> float:
    if not math.isfinite(value := _checks.number(level, "level")):
        raise ValueError(f"level must be finite, not {level!r}")
    return value


def ssim_level_set(
    y: ArrayLike,
    level: float,
    *,
    beta: float = 1,
    c: float = 0,
    direction: ArrayLike | None = None,
    n_points: int = 201,
) -> list[Floats]:
    """The points x at which contrast to the power `beta`, times structure, equals `level`.

    Contrast is ``(2|x||y| + c) / (|x|² + |y|² + c)`` and structure is
    ``(2<x,y> + c) / (2|x||y| + c)``, as in equation (3.16). With ``beta=1`` their product is S2,
    and the level sets are spheres.

    Parameters
    ----------
    y : array_like
        The reference: a non-zero vector of two or more values.
    level : float
        The value of the product. The set at 0 is an unbounded plane, and is refused.
    beta : float
        The positive exponent of contrast.
    c : float
        The stability constant: ``(N - 1) * C2`` for zero-mean signals of N values.
    direction : array_like, optional
        The whole set is symmetric about `y`. This picks the plane through 0 and `y` in which it
        is drawn, when `y` has more than two values.
    n_points : int
        Points on each curve.

    Returns
    -------
    list of ndarray, each of shape (n_points, \\*y.shape)
        Closed curves, innermost first, each ending where it starts; none when the level is never
        reached. Curves 1e13 times smaller or larger than `y` are not found.

    Examples
    --------
    >>> from ssimfast.geometry import ssim_level_set
    >>> (circle,) = ssim_level_set([1, 0], 0.8)
    >>> round(float(circle[:, 0].min()), 9), round(float(circle[:, 0].max()), 9)
    (0.5, 2.0)
    """
    section, level = Section(y, direction, n_points), _finite(level)
    beta, floor = _checks.positive(beta, "beta"), _checks.non_negative(c, "c") ** 0.5 / section.size

    def haversine(r: Any) -> Any:
        product = 2 * r + floor**2
        log_contrast = -np.log1p((r - 1) ** 2 / product)
        if level > 0:
            return -np.expm1(math.log(level) - beta * log_contrast) * product / (4 * r)
        return (1 - (level and level * np.exp(-beta * log_contrast))) * product / (4 * r)

    return _trace(section, haversine, floor)


def normalized_level_set(
    y: ArrayLike,
    level: float,
    *,
    p: float = 2,
    q: float = 1,
    c: float = 0,
    direction: ArrayLike | None = None,
    n_points: int = 201,
) -> list[Floats]:
    """The points x at which `normalized_distance` from `y` equals `level`.

    Parameters
    ----------
    y, direction, n_points
        As in `ssim_level_set`.
    level : float
        The distance. A level whose set is unbounded, such as 1 for the defaults, is refused.
    p, q, c : float
        As in `normalized_distance`.

    Returns
    -------
    list of ndarray
        As in `ssim_level_set`. With a small `p` a level can have two curves, which bound a ring.

    Examples
    --------
    >>> from ssimfast.geometry import normalized_level_set
    >>> [len(normalized_level_set([1, 0], level, p=0.25)) for level in (0.05, 0.2, 2)]
    [1, 2, 0]
    """
    section, level = Section(y, direction, n_points), _checks.non_negative(level, "level")
    normalizer, size = Normalizer.checked(p, q, c), section.size

    def haversine(r: Any) -> Any:
        first, second = normalizer.factors(r * size, size)
        distance = level * first / size * second
        return (distance - abs(r - 1)) * (distance + abs(r - 1)) / (4 * r)

    return _trace(section, haversine, normalizer.c / size)
