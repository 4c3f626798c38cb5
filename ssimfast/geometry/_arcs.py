"""Shortest paths in a plane whose length element is |dx| / M(|x|) (thesis, section 4.2).

Each starts at the inner point, on the positive real axis, and runs at constant speed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from ssimfast._types import Floats

Points = NDArray[np.complex128]

# The launch angle's cotangent is sought as _FINEST * sinh(v), |v| < _REACH. Far from the origin
# it matters within 1e-30 of 0, which the angle itself could not resolve.
_FINEST, _REACH = 1e-40, 185.0


class Ends(NamedTuple):
    """Two points, by their radii and the angle between them."""

    inner: float
    outer: float
    gap: float  # outer - inner, from the points' difference, which keeps its digits
    angle: float


@dataclass(frozen=True)
class Arc:
    """A path's length, and its points at fractions of that length."""

    length: float
    at: Callable[[Floats], Points]

    def reversed(self) -> "Arc":
        return Arc(self.length, lambda t: self.at(1 - t))


class InfiniteDistance(ValueError):
    """Every path meets the origin, which M = r puts infinitely far away."""


def shortest(ends: Ends, q: float, epsilon: float) -> Arc:
    """The geodesic for M = sqrt(r² + epsilon²) if epsilon > 0, and otherwise for M = r^q."""
    if ends.outer == 0:
        return Arc(0.0, lambda t: np.zeros(t.shape, complex))
    if q < 1:
        return _sector(ends, 1 - q)
    if ends.inner > 1e10 * epsilon:  # epsilon² is lost in the rounding of r²
        return _spiral(ends)
    if epsilon == 0:
        raise InfiniteDistance
    chord = _sector(ends, 1.0)
    scale = math.hypot(abs(chord.at(np.array([0.5]))[0]), epsilon)
    if chord.length < 1e-8 * scale:  # too short to bend
        return Arc(chord.length / scale, chord.at)
    return _stabilised(ends, epsilon)


def on_line(start: float, stop: float, change: float, q: float, epsilon: float) -> Arc:
    """The path from `start` to `stop` = `start` + `change` that keeps to the real axis."""
    if min(start, stop) < 0 < max(start, stop):
        first, second = (on_line(0.0, end, end, q, epsilon) for end in (start, stop))
        length = first.length + second.length
        turn = first.length / length

        def at(t: Floats) -> Points:
            before = first.at(np.maximum(turn - t, 0) / (turn or 1))
            return before + second.at(np.maximum(t - turn, 0) / (1 - turn or 1))

        return Arc(length, at)
    inner, outer = sorted((abs(start), abs(stop)))
    arc = shortest(Ends(inner, outer, abs(change), 0.0), q, epsilon)
    sign = math.copysign(1.0, start + stop)
    signed = Arc(arc.length, lambda t: sign * arc.at(t))
    return signed if abs(start) <= abs(stop) else signed.reversed()


def _log_ratio(ends: Ends) -> float:
    if ends.gap < ends.inner:
        return math.log1p(ends.gap / ends.inner)
    return math.log(ends.outer) - math.log(ends.inner) if ends.inner else math.inf


def _spiral(ends: Ends) -> Arc:
    """M = r: the logarithmic spiral (4.51)."""
    return Arc(
        math.hypot(_log_ratio(ends), ends.angle),
        lambda t: ends.inner ** (1 - t) * ends.outer**t * np.exp(1j * ends.angle * t),
    )


def _sector(ends: Ends, power: float) -> Arc:
    """M = r^(1 - power): the map z^power / power makes the plane flat, and the path a line."""
    shrink = power * _log_ratio(ends)
    near, rise = math.exp(-shrink), -math.expm1(-shrink)  # with the outer point at radius 1
    angle = power * ends.angle
    bend = 2 * math.sqrt(near) * math.sin(angle / 2)

    def at(t: Floats) -> Points:
        flat = (1 - t) * near + t * np.exp(1j * angle)
        # A small power magnifies any error in |flat|, which is then close to 1.
        deficit = (1 - t) * (rise * (2 - (1 - t) * rise) + t * bend**2)
        close = np.exp(np.log1p(-np.minimum(deficit, 0.5)) / (2 * power))
        radius = np.where(deficit < 0.5, close, np.minimum(np.abs(flat), 1) ** (1 / power))
        return ends.outer * radius * np.exp(1j * np.angle(flat) / power)

    return Arc(ends.outer**power * math.hypot(rise, bend) / power, at)


def _stabilised(ends: Ends, epsilon: float) -> Arc:
    """M = sqrt(r² + epsilon²).

    With a² + c² = 1 and s the arc length from the point nearest the origin, every geodesic is a
    rotation of epsilon exp(i c s) ((c / a) cosh(a s) + i sinh(a s)). Its unit velocity has the
    parts (g, c) / tanh(u) along and across the radius, where g = a tanh(a s) and r = epsilon
    sinh(u). Only the launch angle is unknown.
    """
    r1, r2, gap = ends.inner / epsilon, ends.outer / epsilon, ends.gap / epsilon
    if r2 > 1e250:
        raise ValueError(
            "the stability constant is over 1e250 times smaller than the data: "
            "raise epsilon, or for images k1 and k2"
        )
    m1, m2 = math.hypot(1, r1), math.hypot(1, r2)
    growth = gap / m2 * (r1 + r2) / m1  # (r2² - r1²) / (m1 m2)

    def shoot(v: float) -> tuple[float, float, float, float, float]:
        cotangent = _FINEST * math.sinh(v)
        sine = 1 / math.hypot(1, cotangent)
        cosine = cotangent * sine
        c, g1 = r1 / m1 * sine, r1 / m1 * cosine
        a = math.hypot(1 / m1, g1)
        g2 = math.hypot(g1, math.sqrt(growth / m1 / m2))
        # m1 m2 (g2 - g1), in whichever form has no cancellation.
        gain = growth / (g1 + g2) if g1 > 0 else m1 * m2 * (g2 - g1)
        length = math.asinh(a * gain) / a
        turn = math.atan2(sine * gain / m1 / m2, c * sine + cosine * g2)
        return c * length + turn, length, a, c, g1

    # The swept angle rises to pi, may overshoot, and ends at pi on the path through the origin.
    # Aiming just short of pi leaves one root, the first, which is the shortest path.
    target = min(ends.angle, math.pi - 1e-14)
    root = _REACH
    if shoot(root)[0] < target:
        root = brentq(lambda v: shoot(v)[0] - target, -_REACH, _REACH, xtol=1e-15, maxiter=500)
    _, length, a, c, g1 = shoot(root)
    launch, heading = math.asinh(g1 * m1), math.atan2(g1, c) if r1 else math.pi / 2

    def at(t: Floats) -> Points:
        phase = launch + a * length * t
        angle = c * length * t + np.arctan2(a * np.tanh(phase), c) - heading
        return epsilon * (np.hypot(c, np.sinh(phase)) / a) * np.exp(1j * angle)

    return Arc(length, at)
