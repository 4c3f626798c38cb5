"""How a noise level enters the mathematics, and how to make such noise even.

A denoiser for white noise of one level handles shot noise and clipping in three steps::

    noise = read_noise(sigma, noisy)
    even = Stabilizer(noise, noisy, Range((span,), low))
    clean = even.inverse(denoise(even.forward(noisy), even.sigma))
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ssimfast import _checks
from ssimfast._inputs.advice import warn
from ssimfast._inputs.ranges import Range
from ssimfast._types import Array, Floats

Limits = tuple[float, float]
UNCLIPPED = (-math.inf, math.inf)
# Equally likely values of a standard normal variable.
NORMAL = special.ndtri((np.arange(64) + 0.5) / 64)
NORMAL /= NORMAL.std()


@dataclass(frozen=True)
class NoiseModel:
    """White noise of variance ``gain * value + sigma**2``: a sensor's shot and read noise.

    `estimate_noise` fits one, and whatever takes `sigma` takes it too.

    Attributes
    ----------
    gain : float
        The worth of one photon, in the image's units. With 0 the noise has one level.
    sigma : float
        The standard deviation of the part that does not depend on the value.
    black : float
        The value of no light, from which ``value`` is counted. Usually 0.

    Examples
    --------
    >>> from ssimfast.residual import NoiseModel
    >>> float(NoiseModel(gain=4, sigma=3).variance(100))
    409.0
    """

    gain: float
    sigma: float
    black: float = 0.0

    def __post_init__(self) -> None:
        for name in ("gain", "sigma"):
            object.__setattr__(self, name, _checks.non_negative(getattr(self, name), name))
        object.__setattr__(self, "black", _checks.number(self.black, "black"))
        if not math.isfinite(self.black):
            raise ValueError(f"black must be finite, not {self.black}: leave it out for 0")

    def variance(self, value: Any) -> Any:
        """The noise's variance where the clean image has `value`.

        Parameters
        ----------
        value : float or array_like

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from ssimfast.residual import NoiseModel
        >>> NoiseModel(gain=2, sigma=1).variance([0, 4]).tolist()
        [1.0, 9.0]
        """
        light = np.maximum(np.subtract(value, self.black, dtype=np.float64), 0)
        return self.gain * light + self.sigma * self.sigma


def read_noise(sigma: Any, noisy: Array | None = None, *, may_be_zero: bool = False) -> NoiseModel:
    """Check a standard deviation or a model, and warn if it is not on the scale of `noisy`."""
    if not isinstance(sigma, NoiseModel):
        check = _checks.non_negative if may_be_zero else _checks.positive
        sigma = NoiseModel(0.0, check(sigma, "sigma"))
    elif not (sigma.gain or sigma.sigma or may_be_zero):
        raise ValueError(f"sigma must be positive, but {sigma} has no noise: pass the noise level")
    if noisy is not None:
        check_scale(sigma, noisy)
    return sigma


def typical_level(noise: NoiseModel, noisy: Array) -> float:
    """The root mean square of the noise in an image."""
    if not noise.gain:
        return noise.sigma
    mean = np.mean(noisy, dtype=np.float64, where=np.isfinite(noisy))
    return math.sqrt(noise.variance(mean)) or noise.gain


def check_scale(noise: NoiseModel, noisy: Array) -> bool:
    """Whether `noise` could be in the units of `noisy`. If not, warn."""
    level, least, high = typical_level(noise, noisy), float(noisy.min()), float(noisy.max())
    advice = "give sigma in the image's own units, as residual.estimate_sigma does"
    if 0 < high - least < level and noisy.size >= 16:
        warn(f"the values run from {least:.6g} to {high:.6g}, but sigma is {level:.4g}: {advice}")
        return False
    lines = np.moveaxis(np.atleast_2d(noisy), np.argmax(np.atleast_2d(noisy).shape), 0)
    if level and len(lines) > 2 and math.isfinite(high - least):
        starts = np.unique(np.linspace(0, len(lines) - 3, 16).astype(np.intp))
        a, b, c = (lines[starts + step].astype(np.float64) for step in range(3))
        # The median size of a second difference is 1.65 times the level of white noise.
        seen = float(np.median(np.abs(a - 2 * b + c))) / 1.65
        if seen > 32 * level:
            warn(f"the pixels scatter by about {seen:.3g}, but sigma is {level:.4g}: {advice}")
            return False
    return True


def has_alpha(planes: Array) -> bool:
    """Whether the last of two or four channels, which come first, is free of the others' noise."""
    if len(planes) not in (2, 4) or planes[0].size < 2:
        return False
    first, last = (plane.ravel() for plane in (planes[0], planes[-1]))
    return bool(np.mean(last[1:] == last[:-1]) >= 0.9 > np.mean(first[1:] == first[:-1]))


def clipping_limits(noisy: Array) -> Limits:
    """The extreme values of `noisy`, where pixels pile up on them, and otherwise infinity."""
    least, high, pile = noisy.min(), noisy.max(), max(4, noisy.size // 5000)
    if not least < high:
        return UNCLIPPED
    return (
        float(least) if np.count_nonzero(noisy == least) >= pile else -math.inf,
        float(high) if np.count_nonzero(noisy == high) >= pile else math.inf,
    )


class Stabilizer:
    """A change of values after which the noise has the one level `sigma`, and the way back.

    It is the generalised Anscombe transform, scaled to keep the span of the range. Its inverse is
    that of the transform's expected value, as in Mäkitalo and Foi (2013), here taken after
    clipping. So it also undoes the grey that clipped noise leaves in shadows and highlights.
    """

    def __init__(self, noise: NoiseModel, noisy: Array, bounds: Range) -> None:
        self.noise, self.limits = noise, clipping_limits(noisy)
        self.extent = float(noisy.min()), float(noisy.max())
        self.sigma = noise.sigma
        if noise.gain:
            ends = self._anscombe(np.array([bounds.low, bounds.low + bounds.span]))
            self.sigma = bounds.span / float(ends[1] - ends[0])

    def _anscombe(self, values: Array) -> Floats:
        """2 sqrt(variance + 3 gain² / 8) / gain from black up, in a form that suits any gain."""
        noise = self.noise
        light = np.subtract(values, noise.black, dtype=np.float64)
        dark = noise.sigma**2 + 0.375 * noise.gain**2
        return 2 * light / (np.sqrt(np.maximum(noise.gain * light + dark, 0)) + math.sqrt(dark))

    def forward(self, values: Array) -> Array:
        """The values with even noise. Without gain they are `values` itself."""
        if not self.noise.gain:
            return values
        return self.noise.black + self.sigma * self._anscombe(values)

    def inverse(self, denoised: Floats) -> Floats:
        """The clean values whose noisy, transformed copies average to `denoised`."""
        if not self.sigma or (not self.noise.gain and self.limits == UNCLIPPED):
            return denoised
        least, high = self.extent
        reach = high - least + self.sigma
        least, high = max(least - reach, self.limits[0]), min(high + reach, self.limits[1])
        # The curve bends at its ends and at black, so the knots crowd there.
        joints = sorted({least, min(max(self.noise.black, least), high), high})
        steps = np.linspace(0, len(joints) - 1, 257)
        eased = np.floor(steps) + np.sin(steps % 1 * np.pi / 2) ** 2
        clean = np.interp(eased, range(len(joints)), joints)
        return np.interp(denoised, np.maximum.accumulate(self._expected(clean)), clean)

    def _expected(self, clean: Floats) -> Floats:
        gain, lit, weights = self.noise.gain, clean[:, None], np.ones(1)
        if gain:
            # The likely photon counts, of which a wide law needs only every few.
            rate = np.clip((lit - self.noise.black) / gain, 1e-300, 1e12)
            stride = np.ceil(np.sqrt(rate) / 3)
            counts = np.maximum(np.floor(rate) - 20 * stride, 0) + stride * np.arange(41)
            weights = special.softmax(counts * np.log(rate) - special.gammaln(counts + 1), axis=1)
            lit = lit + gain * (counts - rate)
        seen = np.clip(lit[..., None] + self.noise.sigma * NORMAL, *self.limits)
        return np.sum(weights * self.forward(seen).mean(axis=-1), axis=1)
