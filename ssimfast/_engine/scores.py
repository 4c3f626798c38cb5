"""Scores that can be differentiated: the scales that each sees, and how it pools them."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from ssimfast import _checks
from ssimfast._convention import Convention, Line, lines
from ssimfast._engine.adjoints import omitted, unmix, unshrink, window_gradient
from ssimfast._engine.passes import (
    check_window_fits,
    downsampling_blocks,
    halving_blocks,
    pool_windows,
    run_windows,
    shrink,
)
from ssimfast._engine.plan import NOTHING, S2_DEFICIT, SSIM_DEFICIT, Blocks, Objective
from ssimfast._inputs.pair import FLOAT64, Pair
from ssimfast._types import Array, Floats, Pooling, Shape

WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
_ZERO, _TWO = np.zeros(()), np.full((), 2.0)  # quicker than numbers, which NumPy has to convert


def mean_deficit(deficits: Floats) -> Floats:
    """1 - SSIM per item, from its value per channel. Rounding may not take it past 0 or 2."""
    if deficits.size == 1 and 0 <= deficits.item() <= 2:  # a patch's score cannot spare the rest
        return deficits[0]
    means = deficits[:, 0] if deficits.shape[1] == 1 else deficits.sum(axis=1) / deficits.shape[1]
    return np.minimum(np.maximum(means, _ZERO), _TWO)


class Pyramid:
    """A pair at the scale of its windows, and perhaps at coarser ones.

    Making one only shrinks the images. `score` pools them, and leaves `gains` for `gradient`.
    """

    def __init__(self, pair: Pair, objective: Objective = SSIM_DEFICIT) -> None:
        self.levels = [pair]
        self.steps: list[tuple[Blocks, Array | None]] = []
        blocks = downsampling_blocks(pair.x.shape[2:], pair.convention)
        check_window_fits(pair, blocks)
        if blocks:
            self.descend(blocks, FLOAT64)
        # What is pooled at each of the last levels.
        self.stages = [(self.levels[-1], objective)]

    def descend(self, blocks: Blocks, dtype: np.dtype[Any]) -> None:
        small, counts = shrink(self.levels[-1], blocks, dtype)
        self.levels.append(small)
        self.steps.append((blocks, counts))

    def gradient(self, gains: Floats, of_x: bool = False, upstream: Array | None = None) -> Array:
        """The derivative of the sum over windows, in the caller's layout.

        `gains` weighs each window's objective, and has the axes (stage, item, channel).
        With one stage, `upstream` may weigh each window further.
        """
        stages, total = list(zip(self.stages, gains, strict=True)), None
        for level in reversed(range(len(self.levels))):
            if total is not None:
                total = unshrink(total, self.levels[level], *self.steps[level])
            if stages:
                (pair, objective), weights = stages.pop()
                if of_x:  # every objective is symmetric in the two images
                    pair = replace(pair, x=pair.y, y=pair.x)
                part = window_gradient(pair, objective, weights, upstream)
                total = part if total is None else np.add(part, total, out=part)
        assert total is not None
        return self.levels[0].restore(unmix(total, self.levels[0]))


class SingleScale(Pyramid):
    """The mean of an objective over windows and channels."""

    def pool(self) -> Floats:
        """The objective's mean for each item and channel."""
        means, self.counts = pool_windows(*self.stages[0])
        return means

    def score(self) -> Floats:
        """One less the objective's mean, for each item."""
        return 1 - mean_deficit(self.pool())

    @property
    def gains(self) -> Floats:
        return -1 / (self.counts.shape[1] * self.counts[None])


class Map(Pyramid):
    """The SSIM of every window."""

    def compute(self, fields: tuple[str, ...] = ("ssim",)) -> list[Array]:
        """Each of `fields`, in the caller's layout."""
        pair = self.levels[-1]
        return [pair.restore(values) for values in run_windows(pair, NOTHING, fields)[2]]

    def pull_back(self, upstream: Array, of_x: bool = False) -> Array:
        """The derivative of the map's sum under weights `upstream`, which have the map's shape."""
        weights = np.ascontiguousarray(self.arrange(upstream), self.levels[-1].dtype)
        return self.gradient(np.full((1, *weights.shape[:2]), -1.0), of_x, weights)

    def counted(self) -> Any:
        """Which windows are centred inside the mask, with the kernel's axes."""
        pair = self.levels[-1]
        if not pair.masked:
            return True
        inside = True if pair.mask is None else pair.mask
        if pair.omit_nan:
            inside = inside & ~omitted(pair)
        along = lines(pair.convention, pair.x.ndim - 2)
        firsts = (line.size // 2 - line.pad[0] for line in along)
        counts = map(Line.windows, along, pair.x.shape[2:])
        centres = [
            slice(a, a + n * line.stride, line.stride)
            for a, n, line in zip(firsts, counts, along, strict=True)
        ]
        return np.asarray(inside)[:, :, *centres]

    def arrange(self, values: Array) -> Array:
        """View a map with the kernel's axes."""
        pair = self.levels[0]
        if pair.luma and pair.axes.channel is not None:
            values = np.expand_dims(values, pair.axes.channel)
        return pair.axes.arrange(values)


class MultiScale(Pyramid):
    """MS-SSIM: S2 at each scale but the coarsest, and SSIM there."""

    def __init__(self, pair: Pair, weights: Any, pooling: Any) -> None:
        self.pooling = _checks.one_of(pooling, "pooling", get_args(Pooling))
        self.weights = check_weights(weights)
        super().__init__(pair)
        convention = pair.convention
        check_scales(self.levels[-1].x.shape[2:], convention, len(self.weights))
        fine = replace(convention, border="valid") if convention.valid_fine_scales else convention
        # Means of small integers fit float32; any other data might lose its detail there.
        small = all(z.dtype.kind in "bui" and z.dtype.itemsize == 1 for z in (pair.x, pair.y))
        for _ in self.weights[1:]:
            level = self.levels[-1]
            blocks = halving_blocks(level.x.shape[2:], convention)
            self.descend(blocks, pair.dtype if small else FLOAT64)
            self.stages[-1:] = (
                (replace(level, convention=fine), S2_DEFICIT),
                (self.levels[-1], SSIM_DEFICIT),
            )

    def score(self) -> Floats:
        pooled = [pool_windows(*self.stages[0])]
        for stage in self.stages[1:]:
            try:
                pooled.append(pool_windows(*stage))
            except ValueError as error:
                raise ValueError(
                    f"at scale {len(pooled) + 1}, {error}, or pass fewer weights"
                ) from None
        deficits, counts = zip(*pooled, strict=True)
        terms = 1 - np.clip(deficits, 0, 2)
        channels = terms.shape[2]
        if self.levels[0].convention.average_channels_first:
            terms = terms.mean(axis=2, keepdims=True)
        powers = self.weights[:, None, None]
        if self.pooling == "sum":
            slopes = powers / self.weights.sum()
            scores = 1 - (slopes * (1 - terms)).sum(axis=0)
        else:
            scores = (np.maximum(terms, 0) ** powers + 0 * terms).prod(axis=0)  # NaN ** 0 is 1
            slopes = scores * powers / np.where(terms > 0, terms, np.inf)
        self.gains = -slopes / (channels * np.array(counts))
        return scores.mean(axis=1)


def check_weights(weights: Any) -> Floats:
    if np.ndim(weights) != 1 or not len(weights):
        raise ValueError(f"weights must list one number for each scale, not {weights!r}")
    checked = np.array([_checks.non_negative(weight, "each of weights") for weight in weights])
    if not checked.any():
        raise ValueError("weights are all zero: make at least one positive")
    return checked


def check_scales(sides: Shape, convention: Convention, scales: int) -> None:
    """Refuse sides that the window would not fit at the coarsest scale."""

    def least(size: int, count: int) -> int:
        if convention.odd_size == "drop":
            return size << (count - 1)
        return ((size - 1) << (count - 1)) + 1

    along = zip(sides, lines(convention, len(sides)), strict=True)
    halved = [(side, line.size) for side, line in along if not line.alone]
    for side, size in sorted(halved):
        if side < least(size, scales):
            fit = sum(all(least(n, count) <= s for s, n in halved) for count in range(1, scales))
            fix = "pass larger images"
            if fit:
                # The usual weights sum to 1, and a lighter total would raise every score.
                total = sum(WEIGHTS[:fit])
                fewer = tuple(round(weight / total, 4) for weight in WEIGHTS[:fit])
                fix = f"pass fewer weights, such as weights={fewer}"
            if convention.color == "volume" and side <= 4:
                fix = 'keep the channels apart with channel_axis and color="channels"'
            raise ValueError(
                f"{scales} scales with a window of {size} need sides of at least "
                f"{least(size, scales)}, but one is {side}: {fix}"
            )
