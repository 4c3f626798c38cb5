"""Smooth displacement fields: cubic B-splines whose bounded slopes keep the warp invertible.

No slope of a spline exceeds those between its coefficients. While they stay under 1/2, the field u
is a contraction, so p + t u(p) is one to one, with a positive Jacobian, for every t up to 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline

from ssimfast._types import Floats, Shape

_SOFT, _HARD = 0.4, 0.48  # slopes above the first are penalised, and none exceeds the second


@dataclass(frozen=True)
class Grid:
    """Knots `spacing` pixels apart over an image, seen at every `stride`-th pixel.

    Coefficients have shape (2, rows, columns), and are in the image's pixels.
    """

    size: Shape
    spacing: int
    stride: int

    @property
    def shape(self) -> Shape:
        return (2, *((side - 1) // self.spacing + 4 for side in self.size))

    def _apply(self, values: Floats, transposed: bool) -> Floats:
        bases = [
            BSpline.design_matrix(
                np.arange(0, side, self.stride) / self.spacing, np.arange(-3.0, count + 1), 3
            )
            for side, count in zip(self.size, self.shape[1:], strict=True)
        ]
        down, along = bases
        if transposed:
            return np.array([(down.T @ part) @ along for part in values])
        return np.array([down @ (part @ along.T) for part in values])

    def field(self, coefficients: Floats) -> Floats:
        """The displacement at each pixel that is seen."""
        return self._apply(coefficients, False)

    def adjoint(self, forces: Floats) -> Floats:
        """A gradient with respect to `field`, as one with respect to the coefficients."""
        return self._apply(forces, True)

    def subdivide(self, coarse: Floats) -> Floats:
        """The same spline on this grid, from one twice as coarse (Lane and Riesenfeld)."""
        for _ in range(2):
            coarse = np.repeat(coarse, 2, axis=1)
            for _ in range(3):
                coarse = (coarse[:, 1:] + coarse[:, :-1]) / 2
            coarse = coarse.swapaxes(1, 2)
        return coarse[:, : self.shape[1], : self.shape[2]]

    def roughness(self, coefficients: Floats, weight: float) -> tuple[float, Floats]:
        """`weight` times the bending energy, plus a wall against steep slopes; and the gradient."""
        total, gradient = 0.0, np.zeros_like(coefficients)
        for axis in (1, 2):
            slopes = np.diff(coefficients, axis=axis) / self.spacing
            excess = slopes - slopes.clip(-_SOFT, _SOFT)
            total += 30 * np.sum(excess**2)
            pull = 60 * excess
            for other in (1, 2):
                bends = np.diff(slopes, axis=other)
                total += weight * np.sum(bends**2)
                pull -= 2 * weight * np.diff(bends, axis=other, prepend=0, append=0)
            gradient -= np.diff(pull, axis=axis, prepend=0, append=0) / self.spacing
        return float(total), gradient

    def tamed(self, coefficients: Floats) -> Floats:
        """The coefficients, smoothed if any slope has passed the wall."""
        limit = _HARD * self.spacing
        while any(np.abs(np.diff(coefficients, axis=axis)).max() > limit for axis in (1, 2)):
            coefficients = ndimage.gaussian_filter(coefficients, (0, 0.5, 0.5))
        return coefficients


def sample(planes: Floats, places: Floats) -> tuple[Floats, Floats]:
    """Bilinear values of `planes` at `places`, and their slopes along both axes."""
    size = np.array(planes.shape[1:])[:, None, None]
    inside = places.clip(0, size - 1)
    corner = np.minimum(inside.astype(np.intp), size - 2)
    (down, right), width = inside - corner, planes.shape[2]
    first, flat = corner[0] * width + corner[1], planes.reshape(len(planes), -1)
    a, b, c, d = (flat[:, step:].take(first, axis=1) for step in (0, 1, width, width + 1))
    b -= a
    d -= c
    top, bottom = a + right * b, c + right * d
    slopes = np.array([bottom - top, b + down * (d - b)])
    return top + down * slopes[0], slopes * (inside == places)[:, None]


def resample(planes: Floats, places: Floats) -> Floats:
    """Cubic values of `planes` at `places`, held to the extremes of the planes."""
    found = [ndimage.map_coordinates(plane, places, mode="nearest") for plane in planes]
    return np.clip(found, planes.min(), planes.max())


def origins(displacement: Floats) -> Floats:
    """For each pixel q, the p that has p + displacement(p) = q."""
    pixels = places = np.indices(displacement.shape[1:], np.float64)
    for _ in range(300):
        places, before = pixels - sample(displacement, places)[0], places
        if np.abs(places - before).max() < 1e-3:
            break
    return places
