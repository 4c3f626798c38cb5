"""Where g(x) = |x - y|² / (|x|² + |y|² + c), which is 1 - S, is convex (thesis, section 3.3)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ssimfast import _checks
from ssimfast._inputs import as_finite
from ssimfast._inputs.rows import energies
from ssimfast._types import Floats, Mask
from ssimfast.geometry._levels import Section
from ssimfast.geometry._vectors import direction, norm, safe_unit


class _Teardrop:
    """The region around y where the Hessian of g has no negative eigenvalue.

    Lengths are in units of sqrt(|y|² + c); t runs along y, and w is the squared distance from
    that axis. The Hessian's determinant vanishes on a quadratic in w: (3.49) when c = 0.
    """

    def __init__(self, size: float, c: Any) -> None:
        root = math.sqrt(_checks.non_negative(c, "c"))
        self.unit = math.hypot(size, root)
        if self.unit == 0:
            raise ValueError("with y = 0 and c = 0, SSIM is 0 everywhere else: use c > 0")
        self.n, self.c = size / self.unit, (root / self.unit) ** 2
        self.start = brentq(self._axial, -1, 0, xtol=1e-300, maxiter=2000)
        self.stop = brentq(self._axial, 0.5, 2, xtol=1e-300)

    def _axial(self, t: Any) -> Any:
        """A positive multiple of the second derivative along the axis."""
        return self.c * (1 - 3 * t * t) + 2 * self.n * t * (3 - t * t)

    def width(self, t: Floats) -> Floats:
        """The largest w, for t between `start` and `stop`."""
        n, c = self.n, self.c
        top = 2 * n * t + c
        constant = np.maximum(top * self._axial(t), 0)
        linear = top * (top + 2 * c) + 4 * n * n * (t * t + 1)
        return 2 * constant / (linear + np.sqrt(linear**2 + 16 * n * n * constant))


def _points(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """`x` with its trailing axes flattened like `y`."""
    points, vector = as_finite(x, "x"), as_finite(y, "y")
    lead = points.ndim - vector.ndim
    if lead < 0 or points.shape[lead:] != vector.shape:
        raise ValueError(
            f"x must have the shape of y, {vector.shape}, or end in it; got {points.shape}"
        )
    return points.reshape(*points.shape[:lead], -1), vector.ravel()


def _verdict(inside: Any) -> bool | Mask:
    return inside if np.ndim(inside) else bool(inside)


def in_convex_region(x: ArrayLike, y: ArrayLike, *, c: float = 0) -> bool | Mask:
    """Whether `x` is in the teardrop around `y` on which ``1 - S(., y)`` is convex.

    S(x, y) is ``(2<x,y> + c) / (|x|² + |y|² + c)``. The test is exact for every `c`.

    Parameters
    ----------
    x : array_like
        A point of the shape of `y`, or many along leading axes.
    y : array_like
        The reference: a mean for S1, or a zero-mean signal for S2.
    c : float
        The stability constant: C1 for means, ``(N - 1) * C2`` for zero-mean signals of N values.

    Returns
    -------
    bool or ndarray of bool

    Examples
    --------
    >>> from ssimfast.geometry import in_convex_region
    >>> in_convex_region([[1, 0.74], [1, 0.76], [1.74, 0]], [1, 0]).tolist()
    [True, False, False]
    """
    points, vector = _points(x, y)
    region, axis = _Teardrop(norm(vector), c), direction(vector)
    # The region lies within two units of the origin, so clipping only avoids overflow.
    points = np.clip(points, -2 * region.unit, 2 * region.unit) / region.unit
    t = points @ axis
    nearest = np.clip(t, region.start, region.stop)
    w = energies(points - t[..., None] * axis)
    return _verdict((t == nearest) & (w <= region.width(nearest)))


def in_quasiconvex_region(x: ArrayLike, y: ArrayLike, *, c: float = 0) -> bool | Mask:
    """Whether `x` is in the half-space ``<x,y> >= -c/2`` on which ``1 - S(., y)`` is quasi-convex.

    That is where S is not negative (Theorem 3.3.7).

    Parameters
    ----------
    x, y, c
        As in `in_convex_region`.

    Returns
    -------
    bool or ndarray of bool

    Examples
    --------
    >>> from ssimfast.geometry import in_quasiconvex_region
    >>> in_quasiconvex_region([-0.1, 5], [1, 0]), in_quasiconvex_region([-0.1, 5], [1, 0], c=1)
    (False, True)
    """
    points, vector = _points(x, y)
    first, second = safe_unit(points), safe_unit(vector)
    limit = _checks.non_negative(c, "c") / first / second / 2
    return _verdict((points / first) @ (vector / second) >= -limit)


def convex_region_boundary(
    y: ArrayLike, *, c: float = 0, direction: ArrayLike | None = None, n_points: int = 201
) -> Floats:
    """The outline of the region that `in_convex_region` tests.

    Parameters
    ----------
    y, c, direction, n_points
        As in `ssim_level_set`.

    Returns
    -------
    ndarray, shape (n_points, \\*y.shape)
        A closed curve.

    Examples
    --------
    >>> from ssimfast.geometry import convex_region_boundary
    >>> round(float(convex_region_boundary([1, 0])[:, 0].max()) ** 2, 9)
    3.0
    """
    section = Section(y, direction, n_points)
    region = _Teardrop(section.size, c)
    t = section.sweep(region.start, region.stop)
    return section.curve(t / region.n, np.sqrt(region.width(t)) / region.n)
