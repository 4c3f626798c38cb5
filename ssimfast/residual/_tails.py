"""P-values for whole maps: exact laws through tables, and other laws by simulation."""

import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from ssimfast._convention import Window
from ssimfast._types import Floats
from ssimfast.residual import _core
from ssimfast.residual._windows import BLOCK

Tail: TypeAlias = Callable[[Floats], Floats]

# Tables end near this p-value, and give 0 beyond.
_LOG_SMALLEST = math.log(1e-280)


def _tabulate(survival: Tail, upper: float, pieces: int, degree: int) -> Tail:
    """Stand in for a slow `survival` on [0, upper], by polynomials through its logarithm."""
    nodes = (chebyshev.chebpts2(degree + 1) + 1) / 2
    points = (np.arange(pieces) + nodes[:, None]) * (upper / pieces)
    logs = np.log(np.maximum(survival(points), np.finfo(float).tiny))
    coefficients = np.linalg.solve(np.vander(nodes), logs).T.astype(np.float64, order="C")

    def tail(x: Floats) -> Floats:
        log = _core.piecewise(x, coefficients, upper)
        pvalue = np.exp(np.minimum(log, 0, out=log), out=log)
        pvalue[x == 0] = 1
        pvalue[x > upper] = 0
        return pvalue

    return tail


@functools.lru_cache(maxsize=32)
def correlation_tail(samples: int) -> Tail:
    """The two-sided p-value of a correlation, by Student's t with `samples` - 2 degrees."""
    freedom = samples - 2
    # Against Fisher's z the logarithm is smooth, and p is below cosh(z) ** -freedom.
    upper = math.acosh(math.exp(min(-_LOG_SMALLEST / freedom, 20)))
    table = _tabulate(
        lambda z: 2 * special.stdtr(freedom, -math.sqrt(freedom) * np.sinh(z)), upper, 2048, 4
    )

    def tail(correlation: Floats) -> Floats:
        size = np.abs(correlation)
        with np.errstate(divide="ignore"):
            return table(0.5 * np.log((1 + size) / (1 - size)))

    return tail


@functools.lru_cache(maxsize=32)
def kolmogorov_tail(samples: int) -> Tail:
    """The exact p-value of a two-sided Kolmogorov-Smirnov distance."""
    from scipy.stats import kstwo  # slow to import

    # The law is a polynomial between multiples of 1 / 2n, and 2 (1 - d)^n from 1 - 1/n on.
    last = 1 - 1 / samples
    upper, pieces = last, (2 * samples - 2) * math.ceil(16 / samples)
    if samples * math.log(samples) > -_LOG_SMALLEST:
        # Too small to hold by then. So many joints are also too smooth to need a piece each.
        distances = np.linspace(0, min(last, math.sqrt(-_LOG_SMALLEST / 2 / samples)), 65)
        upper = distances[special.smirnov(samples, distances) > math.exp(_LOG_SMALLEST)][-1]
        pieces = 128
    table = _tabulate(lambda distance: kstwo.sf(distance, samples), upper, pieces, 8)

    def tail(distance: Floats) -> Floats:
        pvalue, far = table(distance), distance > last
        with np.errstate(under="ignore"):
            pvalue[far] = 2 * np.maximum(1 - distance[far], 0) ** samples
        return pvalue

    return tail


def simulate_tail(
    evidence: Callable[..., Floats], window: Window, *, images: int, blocks: int
) -> Tail:
    """Calibrate `evidence`, a map made from `images` blocks, on seeded white Gaussian noise.

    The evidence must be on a scale against which log p ends up straight: past the simulation's
    reach, its last stretch is continued. `blocks` is the effort for a small window.
    """
    rng = np.random.default_rng(2012)
    # Larger windows overlap more, so they need more noise, of which fewer windows are kept.
    thinning = 1 if window.size < 12 else 2
    shape = (images, BLOCK + window.size, BLOCK + window.size)
    sample = np.concatenate(
        [
            evidence(*rng.standard_normal(shape))[::thinning, ::thinning].flatten()
            for _ in range(blocks * thinning**2)
        ]
    )
    sample.sort()
    disjoint = sample.size * (thinning / window.size) ** 2
    rarest = min(max(20 / disjoint, 5e-4), 0.02)
    levels = special.erfc(np.linspace(0, special.erfcinv(rarest), 64))
    knots, logs = sample[((1 - levels) * sample.size).astype(np.intp)], np.log(levels)
    knots[0] = 0
    slope = (logs[-1] - logs[-20]) / max(knots[-1] - knots[-20], 1e-12)
    knots = np.append(knots, knots[-1] + (_LOG_SMALLEST - logs[-1]) / slope)
    logs = np.append(logs, _LOG_SMALLEST)
    return lambda x: np.exp(np.interp(x, knots, logs, right=-np.inf))
