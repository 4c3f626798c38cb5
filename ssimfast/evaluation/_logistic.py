"""Least-squares logistic curves, found without starting values.

Only the slope and the centre enter the curve non-linearly. For each pair of them the other
parameters come from a linear solve (variable projection), so two dimensions remain: few enough to
search on a grid, whose best local minima are then refined.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, optimize, special

from ssimfast._types import Array, Floats

_STARTS = 8
_GRID_SAMPLES = 2000
# The best curve is often a limit, such as an exponential or a cubic, that the parameters reach
# only by growing without bound. Stopping short keeps the digits that evaluating the curve needs.
_LEAST_SLOPE = 0.02
_TAIL = 36
_RCOND = 1e-9


def logistic(x: Floats, parameters: Sequence[float]) -> Floats:
    """Equation (A.1) of the thesis."""
    height, slope, centre, offset, tilt = parameters
    return height * special.expit(slope * (x - centre)) + offset + (tilt * x if tilt else 0.0)


def fit_logistic(x: Floats, y: Floats, n_parameters: int, monotonic: bool) -> tuple[float, ...]:
    """The five parameters of `logistic`, of which those past `n_parameters` are 0."""
    order = np.lexsort((y, x))
    x_middle, x_unit = np.median(x), np.ptp(x)
    y_middle, y_unit = np.median(y) if n_parameters > 3 else 0.0, np.ptp(y)
    u, v = (x[order] - x_middle) / x_unit, (y[order] - y_middle) / y_unit
    sample = np.linspace(0, len(u) - 1, min(len(u), _GRID_SAMPLES)).astype(int)

    # Slopes run from nearly straight to a step, judged by where most of the scores lie.
    levels = np.unique(u)
    bulk = max(np.ptp(np.quantile(levels, [0.25, 0.75])), 1e-12)
    log_slopes = np.linspace(np.log(0.5), np.log(100 / bulk), 20)
    inside = np.quantile(levels, np.linspace(0, 1, 25)), np.linspace(u[0], u[-1], 9)[1:-1]
    outside = np.array([0.1, 0.4, 1.5])
    centres = np.unique(np.concatenate([u[0] - outside, *inside, u[-1] + outside]))
    bounds = [np.log(_LEAST_SLOPE), -100], [log_slopes[-1] + 1, 100]

    def slope_and_centre(point: Floats, sign: int) -> tuple[float, float]:
        slope = np.exp(point[0])
        centre = np.clip(point[1], u[0] - _TAIL / slope, u[-1] + _TAIL / slope)
        # Of two curves that an offset makes equal, the one near 0 keeps more digits than near 1.
        return (-1 if n_parameters > 3 and centre < u[0] else sign) * slope, centre

    def residuals(point: Floats, sign: int, u: Floats, v: Floats) -> Floats:
        return _project(*slope_and_centre(point, sign), u, v, n_parameters, monotonic)[1]

    def refine(start: Floats, sign: int, steps: int) -> optimize.OptimizeResult:
        return optimize.least_squares(
            residuals,
            start,
            bounds=bounds,
            x_scale=[1, np.exp(-start[0])],
            ftol=1e-12,
            xtol=1e-12,
            gtol=1e-14,
            max_nfev=steps,
            args=(sign, u, v),
        )

    fits = []
    # With an offset, a falling curve is a rising one of negative height.
    for sign in (1, -1) if n_parameters == 3 else (1,):
        grid = np.stack(np.meshgrid(log_slopes, centres), axis=-1)
        errors = np.apply_along_axis(residuals, -1, grid, sign, u[sample], v[sample])
        costs = np.sum(errors**2, axis=-1)
        lowest = costs == ndimage.minimum_filter(costs, size=3)
        # Equal costs mark a plateau, where one start is enough.
        distinct = np.unique(costs[lowest].round(10), return_index=True)[1]
        fits += [(refine(start, sign, 30), sign) for start in grid[lowest][distinct[:_STARTS]]]

    best, sign = min(fits, key=lambda fit: fit[0].cost)
    slope, centre = slope_and_centre(refine(best.x, sign, 200).x, sign)
    height, offset, tilt = np.pad(
        _project(slope, centre, u, v, n_parameters, monotonic)[0], (0, 2)
    )[:3]
    tilt *= y_unit / x_unit
    return (
        float(height * y_unit),
        float(slope / x_unit),
        float(x_middle + centre * x_unit),
        float(y_middle + offset * y_unit - tilt * x_middle),
        float(tilt),
    )


def _project(
    slope: float, centre: float, u: Floats, v: Floats, n_parameters: int, monotonic: bool
) -> tuple[Floats, Floats]:
    """The best linear parameters for this slope and centre, and the errors they leave."""
    curve = special.expit(slope * (u - centre))
    gain = 1 / curve.max()  # or a faint tail would be taken for rounding
    columns = np.stack([gain * curve, np.ones_like(u), u][: n_parameters - 2], axis=1)
    weights: Array = np.linalg.lstsq(columns, v, rcond=_RCOND)[0]
    steepest = gain * slope / 4
    if monotonic and n_parameters == 5 and weights[2] * (weights[2] + steepest * weights[0]) < 0:
        # The best curve that never turns is then level at its ends, or at its centre.
        edges = [np.array([[1, 0], [0, 1], [tilt, 0]]) for tilt in (0, -steepest)]
        fits = [edge @ np.linalg.lstsq(columns @ edge, v, rcond=_RCOND)[0] for edge in edges]
        weights = min(fits, key=lambda fit: np.sum((columns @ fit - v) ** 2))
    errors = columns @ weights - v
    weights[0] *= gain
    return weights, errors
