"""The global maximum of a smooth function of two variables."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize

from ssimfast._types import Floats

_ZOOMS, _FACTOR = 4, 4
_SIDE = 6  # nodes a side in a patch, before it is refined
_PATCHES = 32  # more than this is a ridge, which climbing follows better than refining


def _slack(scores: Floats) -> Floats:
    """Twice the most that a maximum can exceed its nearest node, judged by curvature nearby."""
    slack = np.zeros(scores.shape)
    for axis, size in enumerate(scores.shape):
        if size > 2:
            bend = np.abs(np.diff(scores, 2, axis=axis))
            slack += bend.take(np.arange(-1, size - 1), axis=axis, mode="clip") / 2
    return ndimage.maximum_filter(slack, size=3, mode="nearest")


def _patches(live: Floats) -> Iterator[tuple[slice, slice]]:
    """Small boxes that together cover the marked nodes."""
    for rows, columns in ndimage.find_objects(ndimage.label(live, np.ones((3, 3)))[0]):
        for top in range(rows.start, rows.stop, _SIDE):
            for left in range(columns.start, columns.stop, _SIDE):
                bottom, right = min(top + _SIDE, rows.stop), min(left + _SIDE, columns.stop)
                if live[top:bottom, left:right].any():
                    yield slice(top, bottom), slice(left, right)


def _refined(nodes: Floats, span: slice) -> Floats:
    """Finer nodes, over the points nearest to those in `span`."""
    first, last = max(span.start - 0.5, 0), min(span.stop - 0.5, len(nodes) - 1)
    places = np.linspace(first, last, round((last - first) * _FACTOR) + 1)
    return np.interp(places, np.arange(len(nodes)), nodes)


def contenders(
    on_grid: Callable[[Floats, Floats], Floats], grid: tuple[Floats, Floats]
) -> list[Floats]:
    """Points beside every maximum that could be the highest, by branch and bound.

    The best node alone would not do: a higher peak, or a whole ridge, can lie between nodes.
    """
    grids = [grid]
    for _ in range(_ZOOMS + 1):
        scored = [(nodes, on_grid(*nodes)) for nodes in grids]
        best = max(scores.max() for _, scores in scored)
        grids, starts = [], []
        for (u, v), scores in scored:
            for rows, columns in _patches(scores + _slack(scores) >= best):
                patch = scores[rows, columns]
                i, j = np.unravel_index(patch.argmax(), patch.shape)
                starts.append(np.array([u[rows][i], v[columns][j]]))
                grids.append((_refined(u, rows), _refined(v, columns)))
        if len(grids) > _PATCHES:
            break
    return starts


def climb(
    evaluate: Callable[[Floats], tuple[float, Floats]], start: Floats, limits: Floats
) -> Floats:
    """The local maximum above `start`, within ± `limits`. `evaluate` gives value and gradient."""
    pace = 0.02  # the optimiser's first step is 1 long, and must not leap a valley

    def loss(position: Floats) -> tuple[float, Floats]:
        score, slopes = evaluate(position * pace)
        return -score, -slopes * pace

    bounds = np.column_stack([-limits, limits]) / pace
    options = {"ftol": 1e-15, "gtol": 1e-10}
    top = minimize(loss, start / pace, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return top.x * pace
