"""Every convention in plain PyTorch operations, for any device and any derivative.

It follows the kernel: s = x + y, d = x - y and their squares are filtered, measured from a pivot
so that no large squares are subtracted. No value is read back from the device.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ssimfast._convention import LUMA_WEIGHTS, STUDIO_BLACK, Convention, lines
from ssimfast._engine.passes import downsampling_blocks, halving_blocks
from ssimfast._engine.plan import Blocks
from ssimfast._inputs.pair import mixes_channels
from ssimfast.torch._filter import pad, smooth
from ssimfast.torch._recipe import Recipe

_NARROW = (torch.float16, torch.bfloat16, torch.float32)


class _Level(NamedTuple):
    """Two images in units of the range, each less its pivot, and 0 where `inside` is 0."""

    images: list[Tensor]
    pivots: list[Tensor]
    inside: Tensor | None

    def padded(self, widths: Sequence[tuple[int, int]], border: str) -> "_Level":
        both = zip(self.images, self.pivots, strict=True)
        images, inside = [pad(z, widths, border, -pivot) for z, pivot in both], self.inside
        if inside is not None:
            inside = pad(inside, widths, border, inside.new_ones(()))
        return _Level(images, self.pivots, inside)


def result_type(x: Tensor, y: Tensor) -> torch.dtype:
    narrow = (x.dtype in _NARROW and y.dtype in _NARROW) or x.device.type == "mps"
    return torch.float32 if narrow else torch.float64


def measure(
    x: Tensor, y: Tensor, low: Tensor, span: Tensor, mask: Tensor | None, recipe: Recipe
) -> Tensor:
    """The recipe's measure. `mask` has the axes of the images; `span` has one value, or N."""
    device = x.device.type
    mixed = torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device)
    with torch.autocast(device, enabled=False) if mixed else contextlib.nullcontext():
        return _measure(x, y, low, span, mask, recipe).to(result_type(x, y))


def _measure(
    x: Tensor, y: Tensor, low: Tensor, span: Tensor, mask: Tensor | None, recipe: Recipe
) -> Tensor:
    convention, volume = recipe.convention, recipe.convention.color == "volume"
    dtype = result_type(x, y)
    if _delicate(convention) and x.device.type != "mps":
        dtype = torch.float64
    if volume:
        x, y, mask = x[:, None], y[:, None], None if mask is None else mask[:, None]
    span = span.to(dtype)
    if span.ndim:
        span = span.to(x.device).reshape(-1, *[1] * (x.ndim - 1))
    level = _start(x, y, low.to(dtype), span, mask, convention)
    whole = convention.round_constants and not (x.is_floating_point() or y.is_floating_point())
    unit = span if whole and level.images[0].shape == x.shape else None
    if blocks := downsampling_blocks(_sides(level), convention):
        level, unit = _shrink(level, blocks), None

    terms = []
    fine = replace(convention, border="valid") if convention.valid_fine_scales else convention
    for _ in recipe.weights[1:]:
        _, s2, kept, _ = _similarities(level, fine, unit)
        terms.append(_mean(s2, kept))
        level, unit = _shrink(level, halving_blocks(_sides(level), convention)), None
    s1, s2, kept, unders = _similarities(level, convention, unit)
    values = s2 if recipe.measure == "s2" else s1 * s2
    if recipe.eps:
        under = unders[0] * unders[1] * (span**4 / 4)
        values = values * (under / (under + recipe.eps))
    if recipe.measure == "map":
        values = values if kept is None else torch.where(kept, values, math.nan)
        return values[:, 0] if volume else values
    terms.append(_mean(values, kept))
    if recipe.measure != "ms":
        return terms[0].mean(1)
    if convention.average_channels_first:
        terms = [term.mean(1, keepdim=True) for term in terms]
    if recipe.pooling == "sum":
        lost = [weight * (1 - term) for weight, term in zip(recipe.weights, terms, strict=True)]
        return 1 - torch.stack(lost).sum(0).mean(1) / sum(recipe.weights)
    return product(terms, recipe.weights).mean(1)


def product(terms: Sequence[Tensor], weights: Sequence[float]) -> Tensor:
    """Of each term to its weight. A negative term counts as 0, with a derivative of 0."""
    return math.prod(
        _power(term.relu(), weight) for term, weight in zip(terms, weights, strict=True)
    )


def _delicate(convention: Convention) -> bool:
    """Whether a flat window must be told from rounding: under a root, or with no constant."""
    return min(convention.k1, convention.k2) < 1e-3 or convention.exponents != (1, 1, 1)


def _sides(level: _Level) -> tuple[int, ...]:
    return tuple(map(int, level.images[0].shape[2:]))


def _start(
    x: Tensor, y: Tensor, low: Tensor, span: Tensor, mask: Tensor | None, convention: Convention
) -> _Level:
    luma = mixes_channels(convention.color, x.shape[1])
    weights = LUMA_WEIGHTS[convention.color] if luma else ()
    rounded = convention.color == "luma" and not (x.is_floating_point() or y.is_floating_point())
    if mask is not None and luma:
        mask = mask.all(1, keepdim=True)

    def mix(z: Tensor) -> Tensor:
        return sum(weight * channel for weight, channel in zip(weights, z.split(1, 1), strict=True))

    images, pivots = [], []
    for image in (x, y):
        z = image.to(span.dtype)
        z = mix(z).round() if luma and rounded else z
        pivot = _pivot(z.detach(), mask)
        z = z - pivot if mask is None else torch.where(mask, z - pivot, 0)
        z, pivot = z / span, (pivot - low) / span
        if luma and not rounded:
            z, pivot = mix(z), mix(pivot) + STUDIO_BLACK * (convention.color == "ycbcr")
        images.append(z)
        pivots.append(pivot)
    return _Level(images, pivots, None if mask is None else mask.to(span.dtype))


def _pivot(image: Tensor, mask: Tensor | None) -> Tensor:
    """Each plane's mean, over a sample of its finite pixels or over those in the mask."""
    axes = tuple(range(2, image.ndim))
    if mask is None:
        image = image[(slice(None), slice(None), *[slice(None, None, 5)] * len(axes))]
    usable = image.isfinite() if mask is None else image.isfinite() & mask
    total = torch.where(usable, image, 0).sum(axes, keepdim=True)
    return total / usable.sum(axes, keepdim=True).clamp(min=1)


def _shrink(level: _Level, blocks: Blocks) -> _Level:
    along = zip(_sides(level), blocks.sizes, blocks.counts, blocks.pad, strict=True)
    widths = [(before, max(n * size - side - before, 0)) for side, size, n, before in along]
    level, taps = level.padded(widths, blocks.border), [[1 / size] * size for size in blocks.sizes]
    images = [smooth(z, taps, blocks.sizes) for z in level.images]
    if level.inside is None:
        return level._replace(images=images)
    share = smooth(level.inside, taps, blocks.sizes)
    images = [z / torch.where(share > 0, share, 1) for z in images]
    return _Level(images, level.pivots, (share > 0).to(share.dtype))


def _similarities(
    level: _Level, convention: Convention, unit: Tensor | None
) -> tuple[Tensor, Tensor, Tensor | None, tuple[Tensor, Tensor]]:
    """S1 and S2 of each window, which windows count, and twice each term's denominator.

    With `unit`, the range, the constants are rounded as sums of integers would round them.
    """
    along = lines(convention, len(_sides(level)))
    (x, y), (pivot_x, pivot_y), inside = level.padded([a.pad for a in along], convention.border)
    taps, strides = [a.window.taps.tolist() for a in along], [a.stride for a in along]
    kept = weight = None
    if inside is not None:
        kept = (
            smooth(
                inside, [[float(k == a.size // 2) for k in range(a.size)] for a in along], strides
            )
            > 0
        )
        weight = torch.where(kept, smooth(inside, taps, strides), 1)
    delicate, noise = _delicate(convention), 32 * torch.finfo(x.dtype).eps

    def moments(z: Tensor, pivot: Tensor) -> tuple[Tensor, Tensor]:
        """The squared mean and the variance."""
        mean, square = smooth(z, taps, strides), smooth(z * z, taps, strides)
        if weight is not None:
            mean, square = mean / weight, square / weight
        variance, mean = torch.addcmul(square, mean, mean, value=-1), mean + pivot
        if delicate:
            variance = torch.where(variance <= noise * square, 0, variance)
            mean = torch.where(mean.abs() <= noise * (pivot_x.abs() + pivot_y.abs()), 0, mean)
        return mean * mean, variance

    volume = math.prod(a.size for a in along)
    c1, c2 = convention.k1**2, convention.k2**2 * (1 - convention.sample_covariance / volume)
    if unit is not None:
        c1, c2 = (
            torch.floor(c * (unit * volume) ** 2 + 0.5) / (unit * volume) ** 2 for c in (c1, c2)
        )
    (mean_s, var_s), (mean_d, var_d) = (
        moments(x + y, pivot_x + pivot_y),
        moments(x - y, pivot_x - pivot_y),
    )
    under1, under2 = mean_s + mean_d + 2 * c1, var_s + var_d + 2 * c2
    if delicate:
        under1, under2 = torch.where(under1 == 0, 1, under1), torch.where(under2 == 0, 1, under2)
    s1, s2 = torch.rsub(mean_d / under1, 1, alpha=2), torch.rsub(var_d / under2, 1, alpha=2)
    alpha, beta, gamma = convention.exponents
    if beta == gamma:
        return _power(s1, alpha), _power(s2, beta), kept, (under1, under2)
    sigmas = _power(moments(x, pivot_x)[1] * moments(y, pivot_y)[1], 0.5)
    shared = 2 * sigmas + c2
    contrast = torch.where(var_s + var_d + c2 == 0, 1, 2 * shared / under2)
    structure = torch.where(shared == 0, 1, s2 * under2 / torch.where(shared == 0, 1, 2 * shared))
    return (
        _power(s1, alpha),
        _power(contrast, beta) * _power(structure, gamma),
        kept,
        (under1, under2),
    )


def _power(base: Tensor, exponent: float) -> Tensor:
    """Keeps the sign and any NaN, and has a derivative of 0 at 0."""
    if exponent in (0, 1):
        return base if exponent else 0 * base + 1
    return base.sign() * torch.where(base == 0, 1, base.abs()) ** exponent


def _mean(values: Tensor, kept: Tensor | None) -> Tensor:
    """For each item and plane. It is of the deficit, so that equal images give exactly 1."""
    deficits = (1 - values).flatten(2)
    if kept is None:
        return 1 - deficits.mean(2)
    return 1 - torch.where(kept.flatten(2), deficits, 0).sum(2) / kept.flatten(2).sum(2)
