"""The point of a convex set most similar to z (thesis, section 3.4).

Similarity is S(x, z) = (2<x,z> + c) / (|x|² + |z|² + c).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssimfast import _checks
from ssimfast._inputs import as_array, as_finite
from ssimfast._inputs.optimizing import check_callable
from ssimfast._types import Floats
from ssimfast.geometry._vectors import EPS, direction, norm, safe_unit


def _like(value: Floats, z: Floats, name: str) -> Floats:
    try:
        return np.broadcast_to(value, z.shape)
    except ValueError:
        raise ValueError(
            f"{name} must be one number or have the shape of z, {z.shape}, not {value.shape}"
        ) from None


def _similarity(x: Floats, z: Floats, c: float) -> float:
    unit = safe_unit(x, z, math.sqrt(c))
    x, z, c = x.ravel() / unit, z.ravel() / unit, c / unit / unit
    total = x @ x + z @ z + c
    return float((2 * (x @ z) + c) / total) if total else 1.0


def _sphere_normal(z: Floats, y: Floats, radius: float, c: float, worst: bool) -> Floats:
    """The unit vector from `y` to the best or worst point of the sphere around it.

    The level set S = s touches the sphere at y ± radius (z - s y) / |z - s y|, for the two roots
    of (3.70). Solving for s less its central value makes one root positive (the best) and one
    negative (the worst), with no cancellation.
    """
    size, rest = norm(y), z @ z + c
    total = size**2 + radius**2 + rest
    central = (2 * (y @ z) + c) / total
    if central > 0.5:
        tilt = z - y + y * (((z - y) @ (z - y) + radius**2) / total)
    else:
        tilt = z - central * y
    sign, steepness = (-1 if worst else 1), norm(tilt)
    if steepness == 0:  # S is the same all over the sphere
        return -sign * direction(y)
    tilt = tilt / steepness
    leading = ((size - radius) ** 2 + rest) * ((size + radius) ** 2 + rest)
    half = sign * 2 * radius * (tilt @ y)
    root = math.sqrt(half**2 + leading)
    # The root is sign * 2 radius steepness * top / bottom.
    top, bottom = (1.0, root + half) if half >= 0 else (root - half, leading)
    return direction(sign * bottom * tilt - 2 * radius * top * y)


def project_to_ball(
    z: ArrayLike, center: ArrayLike, radius: float, *, c: float = 0, worst: bool = False
) -> Floats:
    """The point of a Euclidean ball that is most, or least, similar to `z`.

    Similarity is ``S(x, z) = (2<x,z> + c) / (|x|² + |z|² + c)``, which is SSIM's S2 when the
    signals have zero mean. The answer is in closed form.

    Parameters
    ----------
    z : array_like
        The target, taken whole as one vector.
    center : array_like
        The centre of the ball, of the shape of `z`.
    radius : float
        Its radius: ``sqrt(N * mse)`` for signals of N values within a given MSE.
    c : float
        The stability constant: ``(N - 1) * C2`` for zero-mean signals of N values.
    worst : bool
        Find the least similar point instead.

    Returns
    -------
    ndarray
        A point on the surface, unless the ball holds `z` (best) or the minimum of S (worst).

    Examples
    --------
    >>> from ssimfast.geometry import project_to_ball
    >>> project_to_ball([4, 0], [1, 0], 1).tolist()
    [2.0, 0.0]
    >>> project_to_ball([3, 4], [3, 4], 1, worst=True).round(9).tolist()
    [2.4, 3.2]
    """
    target = as_finite(z, "z")
    middle = _like(as_finite(center, "center"), target, "center")
    radius, c = _checks.non_negative(radius, "radius"), _checks.non_negative(c, "c")
    if radius == 0:
        return middle.copy()
    unit = safe_unit(target, middle, radius, math.sqrt(c))
    vector, y, reach, c = (
        target.ravel() / unit,
        middle.ravel() / unit,
        radius / unit,
        c / unit / unit,
    )
    if not worst and norm(vector - y) <= reach:
        return target.copy()
    size = norm(vector)
    # The minimum of S lies opposite z, at this distance from the origin.
    if worst and size and (depth := size + c / size) <= 2 * (norm(y) + reach):
        lowest = -depth * (vector / size)
        if norm(lowest - y) <= reach:
            return unit * lowest.reshape(target.shape)
    return middle + radius * _sphere_normal(vector, y, reach, c, worst).reshape(target.shape)


def _ascend(z: Floats, c: float, x: Floats, step: Callable[[float], Floats], n_iter: int) -> Floats:
    """Dinkelbach's method: `step(s)` maximises 2<x,z> - s|x|² on the set, and s becomes S there."""
    score = _similarity(x, z, c)
    for _ in range(n_iter):
        candidate = step(score)
        gain = _similarity(candidate, z, c) - score
        if gain <= 4 * EPS * abs(score):
            # S is flat at its maximum, so on a tie the newer point is the more accurate.
            return candidate if gain >= -64 * EPS * abs(score) else x
        x, score = candidate, score + gain
    raise ValueError(
        f"the projection did not settle in {n_iter} steps: raise n_iter, and check that project "
        "is the Euclidean projection onto a convex set"
    )


def _by_projection(
    z: Floats, c: float, project: Callable[[Floats], Floats], reach: float, n_iter: int
) -> Floats:
    """Ascend by projecting multiples of z, up to `reach` times the size of the problem."""
    x, size = project(z), norm(z.ravel())
    if size == 0:
        return x
    least = max(size / min(reach * (size + norm(x.ravel())), 1e300), 1e-300)

    def step(score: float) -> Floats:
        return project(z / max(score, least))

    # The projections of ever larger multiples tend to the point with the largest <x,z>.
    shrink = 1.0
    while (score := _similarity(x, z, c)) <= 0 and shrink > least:
        shrink /= 16
        x = step(shrink)
    if score < -least / 10:  # beyond the rounding of a score of 0
        raise ValueError(
            "S(x, z) is negative on the whole set, where a Euclidean projection cannot find its "
            "maximum: project_to_ball and project_to_box can"
        )
    return _ascend(z, c, x, step, n_iter)


def project_to_convex(
    z: ArrayLike, project: Callable[[Floats], ArrayLike], *, c: float = 0, n_iter: int = 200
) -> Floats:
    """The point of any closed convex set that is most similar to `z`.

    Repeats ``x = project(z / S(x, z))``, which reaches the global maximum, usually in under ten
    steps. S is as in `project_to_ball`.

    Parameters
    ----------
    z : array_like
        The target, taken whole as one vector.
    project : callable
        The Euclidean projection onto the set. It takes and returns an array of the shape of `z`.
    c : float
        The stability constant, as in `project_to_ball`.
    n_iter : int
        The most steps to take.

    Returns
    -------
    ndarray

    Raises
    ------
    ValueError
        When S is negative on the whole set: a Euclidean projection cannot then find its maximum.

    Examples
    --------
    The best zero-mean signal has more contrast than the nearest one, (-1, 1):

    >>> from ssimfast.geometry import project_to_convex
    >>> project_to_convex([1, 3], lambda x: x - x.mean()).round(4).tolist()
    [-2.2361, 2.2361]
    """
    target, c = as_finite(z, "z"), _checks.non_negative(c, "c")
    n_iter = _checks.integer(n_iter, "n_iter")
    check_callable(project, "project", "one array")

    def checked(point: Floats) -> Floats:
        result = as_finite(project(np.array(point)), "the result of project")
        if result.shape != target.shape:
            raise ValueError(f"project must return shape {target.shape}, not {result.shape}")
        return result.copy()

    # Far enough out, a projection's rounding errors are as large as the answer.
    return _by_projection(target, c, checked, 1e7, n_iter)


def _bound(value: Any, z: Floats, name: str, barred: float) -> Floats:
    bound = _like(as_array(value, name).astype(np.float64), z, name)
    if np.isnan(bound).any() or (bound == barred).any():
        raise ValueError(f"{name} holds NaN or {barred}: use {-barred} for no bound")
    return bound


def project_to_box(z: ArrayLike, lower: ArrayLike, upper: ArrayLike, *, c: float = 0) -> Floats:
    """The point with ``lower <= x <= upper`` that is most similar to `z`.

    The box can be the set of DCT coefficients that a JPEG file allows (3.61). S is as in
    `project_to_ball`.

    Parameters
    ----------
    z : array_like
        The target, taken whole as one vector.
    lower, upper : float or array_like
        The bounds, which may be infinite.
    c : float
        The stability constant, as in `project_to_ball`.

    Returns
    -------
    ndarray

    Raises
    ------
    ValueError
        When there is no best point: S is negative on an unbounded box, and rises towards 0.

    Examples
    --------
    >>> from ssimfast.geometry import project_to_box
    >>> project_to_box([4, 1], 0, 2).round(4).tolist()
    [2.0, 1.2195]
    """
    target, c = as_finite(z, "z"), _checks.non_negative(c, "c")
    low, high = _bound(lower, target, "lower", math.inf), _bound(upper, target, "upper", -math.inf)
    if (low > high).any():
        raise ValueError("lower exceeds upper, so the box is empty: swap or widen the bounds")

    def clip(point: Floats) -> Floats:
        return np.asarray(np.clip(point, low, high))

    def corner(score: float) -> Floats:
        # With s < 0 the objective is convex, so each coordinate goes to one of its bounds.
        return np.where(2 * target > score * (low + high), high, low)

    aligned = np.where(target > 0, high, np.where(target < 0, low, clip(target)))
    if np.isinf(aligned).any() or _similarity(aligned, target, c) > 0:
        return _by_projection(target, c, clip, math.inf, 2000)
    if _similarity(aligned, target, c) == 0:
        return aligned
    if np.isinf(low).any() or np.isinf(high).any():
        raise ValueError(
            "S(x, z) is negative on the whole box and only approaches 0 at infinity, so no point "
            "is best: give finite bounds"
        )
    return _ascend(target, c, aligned, corner, 200)
