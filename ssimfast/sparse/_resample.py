"""Separable resampling, as sparse matrices so that the adjoint comes free."""

from typing import Literal

import numpy as np
from scipy import sparse

from ssimfast._types import Array, Floats, Shape


def _bicubic(source: int, target: int) -> sparse.csr_array:
    """Keys' cubic, widened to blur when shrinking and renormalised at the edges, as in Pillow."""
    step = source / target
    width = max(step, 1.0)
    centres = (np.arange(target)[:, None] + 0.5) * step - 0.5
    taps = np.floor(centres - 2 * width).astype(np.intp) + np.arange(int(4 * width) + 2)
    t = np.abs(taps - centres) / width
    weights = np.where(t < 1, (1.5 * t - 2.5) * t * t + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2)
    used = (t < 2) & (taps >= 0) & (taps < source)
    weights /= weights.sum(axis=1, keepdims=True, where=used)
    return sparse.csr_array((weights[used], (used.nonzero()[0], taps[used])), (target, source))


def _box(source: int, target: int) -> sparse.csr_array:
    """The mean of each run of samples, for shrinking by a whole factor."""
    samples, step = np.arange(source), source // target
    return sparse.csr_array((np.full(source, 1 / step), (samples // step, samples)))


Blur = Literal["bicubic", "box"]
_MATRICES = {"bicubic": _bicubic, "box": _box}


class Resize:
    """The linear map from planes of shape `source` to planes of shape `target`."""

    def __init__(self, source: Shape, target: Shape, blur: Blur = "bicubic") -> None:
        self.down, self.across = map(_MATRICES[blur], source, target)

    def __call__(self, plane: Array) -> Floats:
        return self.down @ (self.across @ plane.T.astype(np.float64)).T

    def adjoint(self, plane: Floats) -> Floats:
        return self.down.T @ (self.across.T @ plane.T).T
