"""SSIM against a clean image that is known only through the noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ssimfast import Convention, LocalStatistics, Window, local_statistics
from ssimfast._inputs.rows import chunks, ratio
from ssimfast._inputs.signals import Constants
from ssimfast._types import Floats
from ssimfast.residual._observation import Observation
from ssimfast.residual._stein import Probe, mean_square
from ssimfast.residual._windows import BLOCK, effective_samples

SSIM_WINDOW = Convention().window
_CLASSES = 16  # of contrast
_POOLS = (33, 11)  # the sides of the boxes of windows that share their evidence


@dataclass
class SSIMEstimator:
    """Estimates the SSIM map of any denoised version of one noisy image."""

    seen: Observation
    constants: Constants
    window: Window
    workers: int | None

    def __post_init__(self) -> None:
        shape, axis, size = self.seen.noisy.shape, self.seen.channel_axis, self.window.size
        sides = [side for at, side in enumerate(shape) if at != axis]
        if not isinstance(size, tuple) and min(sides, default=0) < size:
            fix = f"pass window={min(sides, default=0)} or less"
            if axis is None and len(sides) == 3 and min(sides) <= 4:
                fix = f"for colour, pass channel_axis={sides.index(min(sides))}"
            elif min(sides, default=0) < 3:
                fix = "drop any axis of length 1, or use a larger image"
            raise ValueError(f"noisy has shape {shape}, too small for a window of {size}: {fix}")
        self.samples, self.noise = effective_samples(self.window, len(sides)), self.seen.variance
        if np.ndim(self.noise):
            self.noise = self._local(self.noise, self.noise).mean_x

    def _local(self, x: Floats, y: Floats) -> LocalStatistics:
        options: Any = {"channel_axis": self.seen.channel_axis, "workers": self.workers}
        return local_statistics(x, y, convention=Convention(window=self.window), **options)

    def trust(self) -> float:
        """The weight that Stein's estimate deserves: it needs the noise's variance to within C2."""
        doubt = self.seen.mean_variance * math.sqrt(2 / self.seen.noisy.size + 0.01**2)
        return float(ratio(1.0, 1 + ratio(doubt, 0.15 * self.constants.c2, math.inf) ** 2, 1.0))

    def probed(self, denoised: Floats, probe: Probe, response: Floats, trust: float) -> Floats:
        """The map, given the denoiser's `response` to `probe`."""
        local = self._local(self.seen.variance * probe.signs, response)
        in_means = np.mean(local.mean_x * local.mean_y) * self.samples
        share = float(np.clip(ratio(in_means, self.seen.mean_variance, 0.0), 0, 1))
        kept = local.cov
        del local
        return self(denoised, kept, mean_square(response), trust, share)

    def __call__(
        self,
        denoised: Floats,
        kept: Any = 0.0,
        gain: float = 0.0,
        trust: float = 0.0,
        share: float = 0.5,
    ) -> Floats:
        """The map of thesis (8.28), moved by `trust` towards Stein's estimate.

        That needs each window's covariance `kept` of `denoised` with the noise, as measured by a
        probe that was passed with `gain`. `denoised` keeps a `share` of the noise in windows'
        means, which brings them nearer to the noisy image's than to the clean one's.
        """
        local, (_, c1, c2, low) = self._local(self.seen.latent, denoised), self.constants
        error = self._error(local, kept, gain) if trust else 0.0
        result = np.empty(local.cov.shape)
        fields = [local.mean_x, local.mean_y, local.var_x, local.var_y, local.cov]
        fields += [np.broadcast_to(part, result.shape) for part in (self.noise, kept, error)]
        for rows in chunks(len(result), max(1, BLOCK * BLOCK * len(result) // result.size)):
            mean_y, mean_d, var_y, var_d, cov_yd, noise, cov_nd, var_e = (f[rows] for f in fields)
            cov_rn = np.minimum(np.minimum(var_y + var_d - 2 * cov_yd, var_y - cov_yd), noise)
            # Flooring a noisy variance at zero inflates it; half a standard error offsets that.
            var_x = np.maximum(var_y - noise * (1 + math.sqrt(0.5 / self.samples)), 0)
            bound = np.sqrt(var_x * var_d)
            cov_xd = np.clip(cov_yd - noise + cov_rn, -bound, bound)
            s2 = ratio(2 * cov_xd + c2, var_x + var_d + c2, 1.0)
            if trust:
                std_d, std_e = np.sqrt(var_d), np.sqrt(var_e)
                var_x = var_e + 2 * (cov_yd - cov_nd) - var_d
                var_x = np.clip(var_x, (std_d - std_e) ** 2, (std_d + std_e) ** 2)
                s2 += trust * (1 - ratio(var_e, var_x + var_d + c2, 0.0) - s2)
            mean_y, mean_d = mean_y - low, mean_d - low
            gap = (mean_y - mean_d) ** 2 + (2 * share - 1) * noise / self.samples
            result[rows] = s2 * (1 - np.clip(ratio(gap, mean_y**2 + mean_d**2 + c1, 0.0), 0, 2))
        return np.clip(result, -1, 1, out=result)

    def _error(self, local: LocalStatistics, kept: Any, gain: float) -> Floats:
        """Each window's variance of denoised minus clean.

        Stein's estimate for one window is mostly noise. So a window starts from the mean of those
        with its contrast, and follows its neighbours, then itself, as far as they stand out.
        """
        raw = (
            local.var_x + local.var_y - 2 * (local.cov - kept) - self.noise * (1 - 1 / self.samples)
        )
        scatter = self.noise**2 * (2 + 4 * gain) / self.samples
        contrast = np.log(local.var_y + (self.constants.c2 / 8 or 1e-3 * self.seen.level**2))
        edges = np.quantile(contrast.flat[::23], np.linspace(0, 1, _CLASSES + 1)[1:-1])
        classes = np.searchsorted(edges, contrast.ravel())
        counts, *sums = (np.bincount(classes, w) for w in (None, contrast.ravel(), raw.ravel()))
        centres, means = (part[counts > 0] / counts[counts > 0] for part in sums)
        estimate = np.interp(contrast, centres, means)
        raw -= estimate

        def pooled(values: Floats, side: int) -> Floats:
            return ndimage.uniform_filter(values, self.seen.across(side, 1))

        shift = pooled(raw, _POOLS[0])
        for side in (*_POOLS[1:], 0):
            step = (pooled(raw, side) if side else raw) - shift
            # Windows overlap, so a box of them holds few that are independent.
            share = 1 / (
                1 + side ** (raw.ndim - (self.seen.channel_axis is not None)) / (1.6 * self.samples)
            )
            power = np.maximum(pooled(step * step, 15), 0)
            shift += step * ratio(np.maximum(power - share * scatter, 0), power, 0.0)
        return np.maximum(estimate + shift, 0)
