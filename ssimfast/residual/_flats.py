"""Measure noise in the patches of an image that hold little else."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, optimize

from ssimfast._inputs.noise import NORMAL, UNCLIPPED, Limits, NoiseModel, clipping_limits
from ssimfast._types import Array, Floats

PATCH = 8
ENOUGH = 64  # patches
_FREQUENCY = np.add.outer(np.arange(PATCH), np.arange(PATCH))


@dataclass(frozen=True)
class Patches:
    """A sample of an image's patches: their means, and the energies of their DCT terms."""

    mean: Floats
    coarse: Floats  # the mean over the lower frequencies
    oblique: Floats  # over those of them that a plain slope leaves alone
    fine: Floats  # each of the higher ones
    limits: Limits

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, chosen: Any) -> "Patches":
        parts = self.mean[chosen], self.coarse[chosen], self.oblique[chosen], self.fine[chosen]
        return Patches(*parts, self.limits)

    def over(self, variance: Floats) -> "Patches":
        """The same patches, with each one's energies in units of its `variance`."""
        parts = self.coarse / variance, self.oblique / variance, self.fine / variance[:, None]
        return Patches(self.mean, *parts, self.limits)

    def unclipped(self, noise: NoiseModel) -> "Patches":
        """The patches as they would be had `noise` not been clipped, less those mostly lost."""
        if self.limits == UNCLIPPED:
            return self
        share = np.ones(len(self))
        for limit in filter(math.isfinite, self.limits):
            level = math.sqrt(noise.variance(limit))
            if not level:  # photon counts stop at 0 without being clipped
                continue
            # Tabulate from this limit inwards, up to where the other takes over.
            width = (self.limits[1] - self.limits[0]) / level
            clean = np.linspace(-1, min(3, width / 2), 64)
            seen = np.clip(clean[:, None] + NORMAL, 0, width)
            depth = np.abs(self.mean - limit) / level
            kept = np.interp(depth, seen.mean(axis=1), seen.var(axis=1))
            share = np.where(depth <= min(3, width / 2), np.minimum(share, kept), share)
        usable = share > 0.2
        corrected = self.over(share)
        return corrected[usable] if np.count_nonzero(usable) >= ENOUGH else corrected

    def flattest(self) -> "Patches":
        """Those whose coarse detail shows only noise, or failing that the nearest to it.

        The terms of white noise are independent, so choosing by some leaves the others unbiased.
        """
        order = np.argsort(self.coarse, kind="stable")
        level = np.cumsum(self.fine.mean(axis=1)[order]) / np.arange(1, len(order) + 1)
        count = max(np.count_nonzero(self.coarse[order] <= level), ENOUGH, len(order) // 20)
        return self[np.sort(order[:count])]

    def variance(self) -> float:
        """The variance in the fine detail."""
        if len(self) < 4 * ENOUGH:
            return float(self.fine.mean())
        # Texture and a photograph's own grain favour some frequencies. Each half of the image picks
        # the quieter ones for the other.
        first, second = (half.mean(axis=0) for half in np.array_split(self.fine, 2))
        quiet = first[second <= np.median(second)], second[first <= np.median(first)]
        return float(np.concatenate(quiet).mean())

    def colour(self) -> float:
        """Coarse over fine energy, which is at most 1 in the `flattest` of white noise."""
        return float(self.oblique.mean()) / (float(self.fine.mean()) or math.inf)


def sample_patches(planes: Array, count: int) -> tuple[Patches, tuple[Array, ...]]:
    """Up to `count` patches that are finite and not constant, and an index of their corners."""
    windows = sliding_window_view(planes, (PATCH, PATCH), axis=(1, 2))
    total = math.prod(windows.shape[:3])
    # At random, as a regular stride could fall in step with a pattern in the image.
    rng = np.random.default_rng(0)
    chosen = np.arange(total) if total <= count else np.unique(rng.integers(total, size=count))
    places = np.unravel_index(chosen, windows.shape[:3])
    patches = windows[places].astype(np.float64)
    usable = np.isfinite(patches).all(axis=(1, 2))
    usable &= patches.min(axis=(1, 2)) < patches.max(axis=(1, 2))
    patches = patches[usable]
    mean = patches.mean(axis=(1, 2))
    energy = fft.dctn(patches - mean[:, None, None], axes=(1, 2), norm="ortho") ** 2
    coarse = energy[:, (_FREQUENCY > 0) & (_FREQUENCY < PATCH)].mean(axis=1)
    finite = planes[np.isfinite(planes)] if planes.dtype.kind == "f" else planes
    limits = clipping_limits(finite) if finite.size else UNCLIPPED
    oblique = energy[:, 1:, 1:][:, _FREQUENCY[1:, 1:] < PATCH].mean(axis=1)
    found = Patches(mean, coarse, oblique, energy[:, _FREQUENCY >= PATCH], limits)
    return found, tuple(along[usable] for along in places)


def fit_level(patches: Patches) -> float:
    """The standard deviation of noise of one level, before it was clipped."""
    level = math.sqrt(patches.flattest().variance())
    for _ in range(0 if patches.limits == UNCLIPPED else 12):
        last = level
        level = math.sqrt(patches.unclipped(NoiseModel(0, level)).flattest().variance())
        if abs(level - last) <= 0.002 * level:
            break
    return level


def fit_model(patches: Patches, black: float) -> NoiseModel:
    """The gain and level of the noise, before it was clipped."""
    if np.quantile(patches.mean, 0.05) < black - 2 * math.sqrt(patches.flattest().variance()):
        black = float(patches.mean.min())  # signed data, whose bounds were not given
    noise = fit_line(patches, black)
    for _ in range(0 if patches.limits == UNCLIPPED else 4):
        noise = fit_line(patches.unclipped(noise), black)
    return noise


def fit_line(patches: Patches, black: float) -> NoiseModel:
    """Fit a line to the noise's variance in bands of brightness."""
    count = min(len(patches) // (4 * ENOUGH), 12)
    # Half the edges share out the patches and half the brightness, so that rare shades count.
    shares = np.linspace(0, 1, count + 1)
    edges = np.union1d(
        np.quantile(patches.mean, shares[1:-1]), patches.mean.min() + np.ptp(patches.mean) * shares
    )
    bands = np.digitize(patches.mean, edges[1:-1])
    rows = []
    for band in np.flatnonzero(np.bincount(bands) >= 2 * ENOUGH):
        flat = patches[bands == band].flattest()
        if variance := flat.variance():
            # Overlapping patches repeat one another, and texture spoils a band's variance.
            texture = max(flat.colour() - 0.85, 0)
            error = math.hypot(0.02, 1.2 / math.sqrt(len(flat)), 0.5 * texture)
            rows.append((flat.mean.mean() - black, variance, error))
    if len(rows) < 3:
        return NoiseModel(0, math.sqrt(patches.flattest().variance()), black)
    light, variances, errors = np.transpose(rows)
    unit, reach = float(np.median(variances)), float(np.abs(light).max())
    terms = np.stack([light / reach, np.ones_like(light)], axis=1) * (unit / variances)[:, None]

    def solve(least: Any) -> Any:
        weighted = terms / errors[:, None]
        return optimize.least_squares(
            lambda line: weighted @ line - 1 / errors,
            [0.5, 0.5],
            jac=lambda line: weighted.copy(),  # older SciPy scales it in place
            bounds=(least, np.inf),
            loss="soft_l1",
        )

    level = optimize.least_squares(lambda b: (terms[:, 1] * b - 1) / errors, 1.0, loss="soft_l1")
    line, free = solve([0, 0]), solve([0, -np.inf])
    if level.cost - free.cost < 4:  # no clear rise
        return NoiseModel(0, math.sqrt(patches.flattest().variance()), black)
    if line.cost > 2 * free.cost + 8:  # the noise dies out above `black`: a sensor's pedestal
        slope, base = free.x
        return NoiseModel(slope * unit / reach, 0, black - reach * base / slope)
    slope, base = np.where(line.x > 1e-6, line.x, 0)  # the solver only nears its bounds
    return NoiseModel(slope * unit / reach, math.sqrt(base * unit), black)


def louder_share(patches: Patches, noise: NoiseModel) -> float:
    """The share of patches that look like white noise, but far stronger than `noise`."""
    fine = np.median(patches.fine, axis=1) / 0.455  # which fine stripes do not raise
    loud = (fine > 3 * noise.variance(patches.mean)) & (patches.coarse < 1.2 * fine)
    return float(np.mean(loud & (patches.fine.mean(axis=1) < 2 * fine)))
