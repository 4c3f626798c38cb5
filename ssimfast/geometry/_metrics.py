"""Metrics between two whole signals (thesis, chapter 2)."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ssimfast import _checks
from ssimfast._inputs.rows import energies, ratio
from ssimfast._types import DataRange, Floats
from ssimfast.geometry._components import ImagePair, roots
from ssimfast.geometry._vectors import norm


def check_norm(p: Any, weights: Any) -> tuple[float, tuple[float, float]]:
    """The exponent and weights of a norm of (d1, d2)."""
    p = _checks.number(p, "p")
    if not p >= 1:
        raise ValueError(f"p must be at least 1, or the result is not a metric; got {p}")
    if np.shape(weights) != (2,):
        raise ValueError(f"weights must be two numbers, for d1 and d2, not {weights!r}")
    first, second = (_checks.non_negative(weight, "weights") for weight in weights)
    if not (first or second):
        raise ValueError("weights are both zero: make at least one positive")
    return p, (first, second)


def p_norm(terms: Sequence[Any], p: float) -> Floats:
    """(sum of term^p)^(1/p) for non-negative terms, without overflow however large p is."""
    if p == 1:
        return functools.reduce(np.add, terms)
    largest = functools.reduce(np.maximum, terms)
    if p == math.inf:
        return largest
    scale = np.maximum(largest, math.ulp(0.0))
    with np.errstate(over="ignore"):  # a tiny p can make the norm itself infinite
        return largest * sum((term / scale) ** p for term in terms) ** (1 / p)


def weighted_norm(d1: Any, d2: Any, p: float, weights: tuple[float, float]) -> Floats:
    """Equation (2.60)."""
    return p_norm([d * w ** (1 / p) for d, w in zip((d1, d2), weights, strict=True) if w], p)


@dataclass(frozen=True)
class DistanceVector:
    """The vector-valued metric (d1, d2), made by `distance_vector`.

    Vectors add, and compare in the partial order (2.59): ``a <= b`` when both parts are no
    larger. When one part is larger and the other smaller, every ordering is false.

    Attributes
    ----------
    d1 : float
        sqrt(1 - S1), the distance between the means.
    d2 : float
        sqrt(1 - S2), the distance between the zero-mean parts.

    Examples
    --------
    >>> from ssimfast.geometry import DistanceVector
    >>> brighter, noisier = DistanceVector(0.3, 0.0), DistanceVector(0.0, 0.4)
    >>> brighter <= noisier, brighter >= noisier, brighter < brighter + noisier
    (False, False, True)
    """

    d1: float
    d2: float

    def __le__(self, other: "DistanceVector") -> bool:
        if not isinstance(other, DistanceVector):
            return NotImplemented
        return self.d1 <= other.d1 and self.d2 <= other.d2

    def __lt__(self, other: "DistanceVector") -> bool:
        if not isinstance(other, DistanceVector):
            return NotImplemented
        return self <= other and self != other

    def __add__(self, other: "DistanceVector") -> "DistanceVector":
        if not isinstance(other, DistanceVector):
            return NotImplemented
        return DistanceVector(self.d1 + other.d1, self.d2 + other.d2)

    def norm(self, *, p: float = 2, weights: tuple[float, float] = (1, 1)) -> float:
        """The scalar metric ``(w1 d1**p + w2 d2**p) ** (1/p)``; by default D2.

        Parameters
        ----------
        p : float
            At least 1. Infinity gives the larger part, among those with a weight.
        weights : (float, float)
            The weights of d1 and d2. One may be zero, to measure the other part alone.

        Examples
        --------
        >>> from ssimfast.geometry import DistanceVector
        >>> round(DistanceVector(0.3, 0.4).norm(), 12)
        0.5
        """
        return float(weighted_norm(self.d1, self.d2, *check_norm(p, weights)))


def distance_vector(
    x: ArrayLike,
    y: ArrayLike,
    *,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    channel_axis: int | None = None,
) -> DistanceVector:
    """The distances (d1, d2) between two signals, each taken whole as one window.

    For one channel, SSIM is ``(1 - d1**2) * (1 - d2**2)``. Variances divide by N - 1.

    Parameters
    ----------
    x, y : array_like
        The signals, of one shape.
    data_range : float or (low, high), optional
        The span of possible values, or their bounds: means then count from `low`. Needed unless
        both signals are uint8, both uint16 or both bool, or ``k1 = k2 = 0``.
    k1, k2 : float
        SSIM's stability constants.
    channel_axis : int, optional
        The colour axis. Each part is then the root mean square over the channels.

    Returns
    -------
    DistanceVector

    Examples
    --------
    >>> from ssimfast.geometry import distance_vector
    >>> d = distance_vector([1, 2, 3], [6, 7, 8], data_range=10)
    >>> round(d.d1, 4), d.d2
    (0.6867, 0.0)
    """
    pair = ImagePair.read(x, y, data_range, k1, k2, channel_axis)
    # Entry [channel, component] holds the sizes of x, y and y - x.
    sizes = np.array([(abs(means), np.sqrt(energies(parts))) for means, parts in pair.channels()])
    scales = p_norm([sizes[..., 0], sizes[..., 1], roots(pair.constants, pair.unit)], 2)
    distances = ratio(sizes[..., 2], scales, 0.0)
    return DistanceVector(*(norm(part) / math.sqrt(part.size) for part in distances.T))


@dataclass(frozen=True)
class Normalizer:
    """The denominator of (3.19)."""

    p: float
    q: float
    c: float

    @classmethod
    def checked(cls, p: Any, q: Any, c: Any) -> "Normalizer":
        p = _checks.number(p, "p")
        if not p > 0:
            raise ValueError(f"p must be positive, or infinity for the largest norm; got {p}")
        return cls(p, _checks.non_negative(q, "q"), _checks.non_negative(c, "c"))

    def factors(self, first: Any, second: Any) -> tuple[Floats, Any]:
        """The denominator in two factors: whole, it may overflow where a ratio does not."""
        size = p_norm([first, second, self.c], self.p)
        if self.q <= 1:
            return size**self.q, 1.0
        with np.errstate(over="ignore"):
            root = size ** (self.q / 2)
        return root, root

    def divide(self, distance: Any, first: Any, second: Any) -> Floats:
        """Normalise the distance between vectors of norms `first` and `second`; 0/0 is 0."""
        for factor in self.factors(first, second):
            with np.errstate(over="ignore", divide="ignore"):
                distance = distance / np.where(distance == 0, 1.0, factor)
        return distance


def normalized_distance(
    x: ArrayLike, y: ArrayLike, *, p: float = 2, q: float = 1, c: float = 0
) -> float:
    """The distance ``|x - y| / (|x|**p + |y|**p + c**p) ** (q/p)`` of equation (3.19).

    Not every choice is a metric: ask `metric_status`.

    Parameters
    ----------
    x, y : array_like
        Two vectors of one shape. Norms are Euclidean, over all axes.
    p : float
        Positive; infinity takes the largest of ``|x|``, ``|y|`` and `c`.
    q : float
        The strength of the normalisation: 0 for none, 1 for a relative distance.
    c : float
        The stability constant, in the units of `x`.

    Returns
    -------
    float
        0 for equal vectors, two zero vectors included.

    Examples
    --------
    >>> from ssimfast.geometry import normalized_distance
    >>> round(normalized_distance([3, 0], [0, 4], p=1), 4)
    0.7143
    """
    pair = ImagePair.of_vectors(x, y)
    first, second, distance = (pair.unit * norm(v) for v in (pair.x, pair.y, pair.x - pair.y))
    return float(Normalizer.checked(p, q, c).divide(distance, first, second))


def metric_status(
    p: float = 2, q: float = 1, c: float = 0
) -> Literal["metric", "not a metric", "unknown"]:
    """Whether `normalized_distance` is proved a metric, proved not to be one, or neither.

    With ``c = 0`` it is a metric exactly when ``q = 0``, or ``q <= 1`` and
    ``p >= max(1 - q, (2 - q) / 3)`` (Hästö; Theorem 2.2.4). With ``c > 0`` it is one when
    ``q = 0``, or ``1/2 <= q <= 1`` and ``p >= 1`` (Corollary 2.2.10), and otherwise is not when
    ``q > 1`` or ``p < 1``.

    Parameters
    ----------
    p, q, c : float
        As in `normalized_distance`.

    Returns
    -------
    {"metric", "not a metric", "unknown"}

    Examples
    --------
    >>> from ssimfast.geometry import metric_status
    >>> metric_status(1 / 3, 1), metric_status(0.3, 1), metric_status(2, 0.25, c=1)
    ('metric', 'not a metric', 'unknown')
    """
    choice = Normalizer.checked(p, q, c)
    p, q = choice.p, choice.q
    if q == 0:
        return "metric"
    if q > 1:  # the denominator is not moderately increasing: Theorem 2.2.11
        return "not a metric"
    if choice.c == 0:
        # The margin lets p = 0.7, q = 0.3 lie on the boundary, as it does in decimals.
        return "metric" if p >= max(1 - q, (2 - q) / 3) - 1e-15 else "not a metric"
    # For a small t, d(0, 2t) - d(0, t) - d(t, 2t) tends to a positive multiple of 2 - 2^p.
    if p < 1:
        return "not a metric"
    return "metric" if q >= 0.5 else "unknown"
