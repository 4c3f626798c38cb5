"""A noisy image as it was before it was clipped, with the variance of each pixel's noise.

Every estimate in this package assumes additive noise of zero mean. Clipped noise is neither, so
each clipped pixel is given a value drawn from those that it could have had.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import ndimage, special

from ssimfast._inputs.noise import NoiseModel, clipping_limits, typical_level
from ssimfast._inputs.signals import as_planes
from ssimfast._types import Floats, Mask

_NEAR = 2.5  # sigmas from a limit: neighbours beyond this belong to something else
_REACH = 2.5  # pixels: the neighbourhood's Gaussian width


class Observation:
    """What is known about the noise in a finite float64 image.

    Attributes
    ----------
    noisy, latent : ndarray
        The image, and the same with its clipped pixels redrawn.
    variance : float or ndarray
        Of the noise in each pixel of `latent`.
    level : float
        Its typical standard deviation.
    step : Fraction
        Between grey levels, if the image was rounded to them; otherwise 0.
    """

    def __init__(self, noisy: Floats, noise: NoiseModel, channel_axis: int | None) -> None:
        self.noisy = self.latent = noisy
        self.noise, self.channel_axis = noise, channel_axis
        self.level, self.limits = typical_level(noise, noisy), clipping_limits(noisy)
        self.step = _grey_level(noisy, 2 * self.level)
        still = self._still()
        rng = np.random.default_rng(1981)  # the same image always gives the same estimates
        for limit, inwards in zip(self.limits, (1, -1), strict=True):
            if math.isfinite(limit) and noise.variance(limit):
                self._redraw(limit, inwards, still, rng)
        self.variance: Any = noise.variance(self.latent) if noise.gain else noise.sigma**2
        if still is not None:
            self.variance = np.where(still, 0.0, self.variance)
        self.mean_variance = float(np.mean(self.variance))

    def across(self, size: Any, between_channels: Any) -> list[Any]:
        """A filter's size along each axis."""
        return [
            between_channels if a == self.channel_axis else size for a in range(self.noisy.ndim)
        ]

    def _still(self) -> Mask | None:
        """Where there is no noise: in bars, alpha and burnt-out areas, which are constant."""
        same = np.ones(self.noisy.shape, bool)
        planes, flags = (as_planes(a, self.channel_axis) for a in (self.noisy, same))
        for axis in range(1, planes.ndim):
            values = planes.swapaxes(0, axis)
            flags.swapaxes(0, axis)[:-1] &= values[:-1] == values[1:]
        if planes.ndim < 3 or same.all() or np.count_nonzero(same) < 25:
            return None
        core = ndimage.minimum_filter(same, self.across(4, 1))
        return ndimage.maximum_filter(core, self.across(5, 1)) if core.any() else None

    def _redraw(self, limit: float, inwards: int, still: Mask | None, rng: Any) -> None:
        """Draw the pixels at `limit` from the tail of a law fitted to their neighbours."""
        level = math.sqrt(self.noise.variance(limit))
        near = min(_NEAR, 0.9 * (self.limits[1] - self.limits[0]) / level)
        depth = (self.noisy - limit).astype(np.float32) * np.float32(inwards / level)
        counted = depth < near if still is None else (depth < near) & ~still
        lost = counted & (self.noisy == limit)
        depth *= counted
        total, weight = (
            ndimage.gaussian_filter(part, self.across(_REACH, 0), output=np.float32)[lost]
            for part in (depth, counted)
        )
        # The mean depth of the pixels that count, for each depth of the clean image.
        clean = np.linspace(-1, 4, 64)
        top, bottom = near - clean, -clean
        density = (np.exp(-(bottom**2) / 2) - np.exp(-(top**2) / 2)) / math.sqrt(2 * math.pi)
        means = (clean * (special.ndtr(top) - special.ndtr(bottom)) + density) / special.ndtr(top)
        centre = np.interp(total / weight, means, clean)
        centre[centre < -0.8] = 0  # burnt out, so the clean image is at the limit too
        edge = float(self.step) / 2 / level
        drawn = centre + special.ndtri((1 - rng.random(centre.size)) * special.ndtr(edge - centre))
        if self.latent is self.noisy:
            self.latent = self.noisy.copy()
        self.latent[lost] = limit + inwards * level * drawn

    def recorded(self, values: Floats) -> Floats:
        """`values`, rounded and clipped as the image was."""
        if self.step:  # in whole numbers, so that a denoiser that truncates finds them exact
            values = (
                np.rint(values / float(self.step)) * self.step.numerator / self.step.denominator
            )
        return np.clip(values, *self.limits)


def _grey_level(image: Floats, most: float) -> Fraction:
    """The step, up to `most`, between the values of whole numbers or of bytes over 255; or 0."""
    for scale in (1, 255):
        sample = image.flat[:: max(1, image.size // 4096) | 1] * scale
        whole = np.rint(sample)
        if np.abs(sample - whole).max() < 1e-4 and np.abs(whole).max() < 2**40:
            for step in (int(np.gcd.reduce(whole.astype(np.int64))), 1):
                if 0 < step <= most * scale:
                    return Fraction(step, scale)
    return Fraction(0)
