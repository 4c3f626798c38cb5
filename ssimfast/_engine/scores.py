"""Scores that can be differentiated: each keeps what its derivative will need."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from ssimfast import _checks
from ssimfast._engine.adjoints import unmix, unshrink, window_gradient
from ssimfast._engine.passes import (
    check_window_fits,
    downsampling_blocks,
    pool_windows,
    shrink,
)
from ssimfast._engine.plan import S2_DEFICIT, SSIM_DEFICIT, Blocks, Objective
from ssimfast._inputs.pair import FLOAT64, Pair
from ssimfast._types import Array, Floats, Pooling, Shape

WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)


class Pyramid:
    """A pair at one or more scales, with an objective pooled at each."""

    values: Floats  # one score per item
    slopes: Floats  # of the score in each scale's pooled objective: (scale, item, channel)

    def __init__(self, pair: Pair) -> None:
        self.levels = [pair]
        self.steps: list[tuple[Blocks, Array | None]] = []
        self.pooled: dict[int, tuple[Pair, Objective, Floats]] = {}
        if blocks := downsampling_blocks(pair.x.shape[2:], pair.convention):
            self.descend(blocks, FLOAT64)

    def descend(self, blocks: Blocks, dtype: np.dtype[Any]) -> None:
        small, counts = shrink(self.levels[-1], blocks, dtype)
        self.levels.append(small)
        self.steps.append((blocks, counts))

    def pool(self, pair: Pair, objective: Objective) -> Floats:
        """Pool over `pair`, which is the coarsest level so far."""
        means, counts = pool_windows(pair, objective)
        self.pooled[len(self.steps)] = pair, objective, counts
        return means

    def gradient(self, upstream: Any = 1.0, of_x: bool = False) -> Array:
        """The derivative of the scores, weighted by `upstream`, in the caller's layout."""
        slopes = list(self.slopes * np.reshape(upstream, (-1, 1)))
        total = None
        for level in reversed(range(len(self.levels))):
            if total is not None:
                total = unshrink(total, self.levels[level], *self.steps[level])
            if level in self.pooled:
                pair, objective, counts = self.pooled[level]
                if of_x:  # every objective is symmetric in the two images
                    pair = replace(pair, x=pair.y, y=pair.x)
                part = window_gradient(pair, objective, slopes.pop() / counts)
                total = part if total is None else np.add(part, total, out=part)
        assert total is not None
        return self.levels[0].restore(unmix(total, self.levels[0]))


class SingleScale(Pyramid):
    """The mean of an objective over windows and channels; for SSIM, its complement."""

    def __init__(self, pair: Pair, objective: Objective = SSIM_DEFICIT) -> None:
        super().__init__(pair)
        check_window_fits(self.levels[-1])
        means = self.pool(self.levels[-1], objective)
        self.values = means.mean(axis=1)
        self.slopes = np.full((1, *means.shape), 1 / means.shape[1])
        if objective == SSIM_DEFICIT:
            self.values, self.slopes = 1 - self.values.clip(0, 2), -self.slopes


class MultiScale(Pyramid):
    """MS-SSIM: S2 at each scale but the coarsest, and SSIM there."""

    def __init__(self, pair: Pair, weights: Any, pooling: Any) -> None:
        _checks.one_of(pooling, "pooling", get_args(Pooling))
        weights = check_weights(weights)
        super().__init__(pair)
        convention = pair.convention
        _check_size(self.levels[-1], len(weights))
        fine = replace(convention, border="valid") if convention.valid_fine_scales else convention
        # Means of small integers fit float32; any other data might lose its detail there.
        small = all(z.dtype.kind in "bui" and z.dtype.itemsize == 1 for z in (pair.x, pair.y))
        deficits = []
        for _ in weights[1:]:
            level = self.levels[-1]
            deficits.append(self.pool(replace(level, convention=fine), S2_DEFICIT))
            blocks = _halves(level.x.shape[2:], convention.odd_size)
            self.descend(blocks, pair.dtype if small else FLOAT64)
        deficits.append(self.pool(self.levels[-1], SSIM_DEFICIT))

        terms = 1 - np.clip(deficits, 0, 2)
        shape = terms.shape
        if convention.average_channels_first:
            terms = terms.mean(axis=2, keepdims=True)
        powers = weights[:, None, None]
        if pooling == "sum":
            slopes = powers / weights.sum()
            scores = 1 - (slopes * (1 - terms)).sum(axis=0)
        else:
            scores = (np.maximum(terms, 0) ** powers + 0 * terms).prod(axis=0)  # NaN ** 0 is 1
            slopes = scores * powers / np.where(terms > 0, terms, np.inf)
        self.values = scores.mean(axis=1)
        self.slopes = np.broadcast_to(-slopes / shape[2], shape)


def check_weights(weights: Any) -> Floats:
    if np.ndim(weights) != 1 or not len(weights):
        raise ValueError(f"weights must list one number for each scale, not {weights!r}")
    checked = np.array([_checks.non_negative(weight, "each of weights") for weight in weights])
    if not checked.any():
        raise ValueError("weights are all zero: make at least one positive")
    return checked


def _halves(sides: Shape, odd_size: str) -> Blocks:
    counts = tuple((side + (odd_size != "drop")) // 2 for side in sides)
    pad = tuple(side % 2 * (odd_size == "zero") for side in sides)
    return Blocks(2, counts, pad, "zero" if odd_size == "zero" else "replicate")


def _check_size(pair: Pair, scales: int) -> None:
    check_window_fits(pair)
    size, side = pair.convention.window.size, min(pair.x.shape[2:])

    def least(count: int) -> int:
        if pair.convention.odd_size == "drop":
            return size << (count - 1)
        return ((size - 1) << (count - 1)) + 1

    if side < least(scales):
        fit = sum(least(count) <= side for count in range(1, scales))
        fix = (
            f"pass fewer weights, such as weights={WEIGHTS[:fit]}" if fit else "pass larger images"
        )
        if pair.convention.color == "volume" and side <= 4:
            fix = 'keep the channels apart with channel_axis and color="channels"'
        raise ValueError(
            f"{scales} scales with a window of {size} need sides of at least {least(scales)}, "
            f"but one is {side}: {fix}"
        )
