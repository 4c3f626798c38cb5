"""The signal with the highest mean SSIM to a set (thesis, section 5.2).

Given the answer's mean b and standard deviation r, its best direction is that of
v = sum(a_k part_k), with a_k = p_k S1(mean_k, b) / (variance_k + r² + C2), and it scores
2 r |v| + C2 sum(a): equation (5.47). That leaves a search over (b, r), with several maxima.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import root

from ssimfast._inputs import as_finite
from ssimfast._inputs.rows import chunks
from ssimfast._inputs.signals import read_constants, read_sets
from ssimfast._types import DataRange, Floats, Shape
from ssimfast.geometry._components import Components, as_rows, roots, spread
from ssimfast.geometry._peaks import climb, contenders
from ssimfast.geometry._vectors import direction, safe_unit

_STEP = 0.25  # of the grid, in the logarithm: a sixth of the distance to the nearest pole
_MARGIN = 2.0  # how far the grid passes the largest signal, likewise
_BLOCK = 1 << 20  # values in a temporary array


class _Axis:
    """The coordinate u of b or r = scale * sinh(u): logarithmic, but linear through 0.

    Signal k's term has poles at ± i sqrt(square_k + C). With the nearest of them as the scale,
    every term is equally smooth in u. When all the signals have 0 here, so has the answer.
    """

    def __init__(self, squares: Floats, constant: float, signed: bool) -> None:
        fixed = not squares.any()
        self.constant = 1.0 if fixed else constant
        poles = squares + self.constant
        self.poles = np.where(poles > 0, poles, poles.max())  # those terms are 0 in any case
        if self.poles.min() < max(1e-160 * self.poles.max(), 1e-250):
            raise ValueError(
                "the signals' means or contrasts span over 80 orders of magnitude: "
                "use larger k1 and k2, and a data_range that spans the values"
            )
        self.scale = math.sqrt(self.poles.min())
        reach = math.asinh(math.sqrt(self.poles.max()) / self.scale) + _MARGIN
        count = 0 if fixed else math.ceil(reach / _STEP)
        self.nodes: Floats = _STEP * np.arange(-count if signed else 0, count + 1.0)
        self.limit = 0.0 if fixed else reach + 4 * _MARGIN


@dataclass(frozen=True)
class _Candidate:
    score: float
    luminance: float  # the mean S1, which settles ties
    problem: "_Problem"
    at: Floats


class _Problem:
    """The score as a function of the two coordinates, for one set of signals."""

    def __init__(self, signals: Components, weights: Floats, c1: float, c2: float) -> None:
        self.signals, self.weights, self.parts = signals, weights, signals.parts
        self.b, self.r = _Axis(signals.means**2, c1, True), _Axis(signals.variances, c2, False)
        self.limits = np.array([self.b.limit, self.r.limit])
        if len(signals) < self.parts.shape[1] / 2:  # long signals span only a few dimensions
            self.parts = np.transpose(np.linalg.qr(self.parts.T, mode="r"))

    def _terms(self, b: Any, r: Any, some: slice = slice(None)) -> tuple[Floats, Floats]:
        """The two factors of a_k."""
        s1 = (2 * b * self.signals.means[some] + self.b.constant) / (self.b.poles[some] + b * b)
        return self.weights[some] * s1, 1 / (self.r.poles[some] + r * r)

    def grid(self, u: Floats, v: Floats) -> Floats:
        """The score at every pair of coordinates."""
        b, r = self.b.scale * np.sinh(u)[:, None], self.r.scale * np.sinh(v)[:, None]
        width = self.parts.shape[1]
        scores = np.empty((len(b), len(r)))
        for rows in chunks(len(r), max(1, _BLOCK // (len(b) * width))):
            radii = r[rows]
            sums, totals = np.zeros((len(b), len(radii) * width)), np.zeros((len(b), len(radii)))
            for some in chunks(len(self.parts), max(64, _BLOCK // 8 // max(sums.shape))):
                first, second = self._terms(b, radii, some)
                scaled = np.multiply(second.T[..., None], self.parts[some, None], order="C")
                sums += first @ scaled.reshape(len(scaled), -1)
                totals += first @ second.T
            lengths = np.linalg.norm(sums.reshape(*totals.shape, width), axis=2)
            scores[:, rows] = 2 * radii.T * lengths + self.r.constant * totals
        return scores

    def _place(self, at: Floats) -> tuple[float, float]:
        return self.b.scale * math.sinh(at[0]), self.r.scale * math.sinh(at[1])

    def evaluate(self, at: Floats) -> tuple[float, Floats]:
        """The score and its gradient. It continues smoothly to r < 0, where it is never best."""
        b, r = self._place(at)
        first, second = self._terms(b, r)
        a = first * second
        covariances = self.parts @ direction(a @ self.parts)
        s2 = (2 * r * covariances + self.r.constant) * second
        by_b = 2 * (self.weights * self.signals.means - b * first) / (self.b.poles + b * b) @ s2
        by_r = 2 * a @ (covariances - r * s2)
        slopes = by_b * math.hypot(b, self.b.scale), by_r * math.hypot(r, self.r.scale)
        return float(first @ s2), np.array(slopes)

    def climbs(self) -> Iterator[_Candidate]:
        """The local maxima that could be the highest."""
        for start in contenders(self.grid, (self.b.nodes, self.r.nodes)):
            at = climb(self.evaluate, start, self.limits)
            yield _Candidate(self.evaluate(at)[0], self._terms(*self._place(at))[0].sum(), self, at)

    def signal(self, at: Floats) -> Floats:
        """The signal at a maximum. Scores locate it to 8 digits; the gradient gives the rest."""
        limits = self.limits

        def slopes(position: Floats) -> Floats:
            return np.where(limits, self.evaluate(position.clip(-limits, limits))[1], position)

        polished = root(slopes, at, tol=1e-13).x.clip(-limits, limits)
        if self.evaluate(polished)[0] >= self.evaluate(at)[0] - 1e-14:
            at = polished
        b, r = self._place(at)
        parts = self.signals.parts
        shape = np.prod(self._terms(b, r), axis=0) @ parts
        if not shape.any():  # the signals cancel, and every direction scores alike
            shape = parts[self.signals.variances.argmax()]
        shape = shape - shape.mean()
        return b + (r * spread(shape.size) * direction(shape) if shape.any() else shape)


def best_signal(signals: Components, weights: Floats, c1: float, c2: float) -> Floats:
    """The SSIM mean, for weights that are not all 0."""
    used, weights = weights > 0, weights / weights.sum()
    # With C = 0, a signal whose mean or variance is 0 scores only against another such. So the
    # answers that share that 0 are a problem of their own, in which only those signals count.
    choices = [
        [used] + ([values == 0] if constant == 0 and values[used].any() else [])
        for values, constant in ((signals.means, c1), (signals.variances, c2))
    ]
    found: list[_Candidate] = []
    for first, second in itertools.product(*choices):
        if (chosen := used & first & second).any():
            found += _Problem(signals[chosen], weights[chosen], c1, c2).climbs()
    # With C = 0, a signal and its negative tie: prefer the one on the side of the data.
    highest = max(candidate.score for candidate in found)
    tied = [candidate for candidate in found if candidate.score >= highest - 1e-13]
    best = max(tied, key=lambda candidate: candidate.luminance)
    return best.problem.signal(best.at)


@dataclass(frozen=True)
class Sample:
    """Weighted signals, with SSIM's constants, all divided by `unit`."""

    signals: Components
    weights: Floats
    constants: tuple[float, float]
    shape: Shape
    unit: float
    low: float

    @classmethod
    def read(
        cls, signals: Any, weights: Any, data_range: Any, k1: Any, k2: Any, zero_mean: bool
    ) -> "Sample":
        (given,), _ = read_sets({"signals": signals}, None, data_range, scalars=True)
        found = read_constants(data_range, k1, k2, given)
        rows, (root1, root2) = as_rows(given, "signals", found.low), roots(found)
        shares = np.ones(len(rows)) if weights is None else as_finite(weights, "weights")
        if shares.shape != (len(rows),):
            raise ValueError(
                f"weights must have one value for each signal, shape ({len(rows)},), "
                f"not {shares.shape}"
            )
        if shares.min() < 0 or not shares.any():
            raise ValueError("weights must be zero or positive, and not all zero")
        unit = safe_unit(rows, root1, root2)
        components = Components.of(rows if unit == 1 else rows / unit)
        if zero_mean:
            components = replace(components, means=np.zeros(len(rows)))
        constants = (root1 / unit) ** 2, (root2 / unit) ** 2
        low = 0.0 if zero_mean else found.low
        return cls(components, shares / shares.max(), constants, given.shape[1:], unit, low)

    def restore(self, rows: Floats) -> Floats:
        """A row, or several, with the caller's shape and values."""
        return (self.unit * rows + self.low).reshape(rows.shape[:-1] + self.shape)


def ssim_mean(
    signals: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    zero_mean: bool = False,
) -> Floats:
    """The signal whose weighted mean SSIM to `signals` is highest.

    The maximum is global. It need not be unique, nor within the range of the data. Time and
    memory grow linearly with the number of signals.

    Parameters
    ----------
    signals : array_like, shape (n_signals, ...)
        One signal, patch or image a row, each taken whole as one window. A 1-D array is a set of
        scalars.
    weights : array_like, shape (n_signals,), optional
        Non-negative weights, on any scale.
    data_range, k1, k2
        As in `distance_vector`.
    zero_mean : bool
        Ignore the signals' means and maximise the mean S2. The result then has mean 0.

    Returns
    -------
    ndarray
        Of the shape of one signal.

    Examples
    --------
    >>> from ssimfast.geometry import ssim_mean
    >>> rows = [[0.1, 0.2, 0.4, 0.3], [0.5, 0.9, 0.7, 0.6], [0.2, 0.1, 0.15, 0.3]]
    >>> ssim_mean(rows, data_range=1).round(4).tolist()
    [0.1036, 0.1907, 0.3071, 0.3504]
    """
    sample = Sample.read(signals, weights, data_range, k1, k2, zero_mean)
    return sample.restore(best_signal(sample.signals, sample.weights, *sample.constants))
