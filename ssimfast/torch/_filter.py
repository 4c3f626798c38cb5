"""Padding and separable filters in elementwise operations.

A convolution would be shorter. But a GPU may run one in TF32, whose ten bits leave nothing of a
variance, and only a global setting forbids that.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ssimfast._convention import PAD_MODES


class _Filter(torch.autograd.Function):
    """Weighted sums along an axis of length `side`, or with `back` their transpose.

    Autograd would make a tensor of zeros for every tap.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(values: Tensor, step: "_Step", back: bool) -> Tensor:
        axis, side, taps, stride = step.axis, step.side, step.taps, step.stride
        reach = (side - len(taps)) // stride * stride + 1
        parts = [(*[slice(None)] * axis, slice(k, k + reach, stride)) for k in range(len(taps))]
        if back:
            out = values.new_zeros((*values.shape[:axis], side, *values.shape[axis + 1 :]))
            for part, tap in zip(parts, taps, strict=True):
                out[part].add_(values, alpha=tap)
            return out
        out = values[parts[0]] * taps[0]
        for part, tap in zip(parts[1:], taps[1:], strict=True):
            out.add_(values[part], alpha=tap)
        return out

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _, ctx.step, ctx.back = inputs

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        return _Filter.apply(upstream, ctx.step, not ctx.back), None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> Tensor:
        return _Filter.apply(tangent, ctx.step, ctx.back)


class _Step:
    """Not a tuple, which ``torch.func`` would take apart."""

    def __init__(self, axis: int, side: int, taps: Sequence[float], stride: int) -> None:
        self.axis, self.side, self.taps, self.stride = axis, side, taps, stride


def smooth(values: Tensor, taps: Sequence[Sequence[float]], strides: Sequence[int]) -> Tensor:
    """The valid windows of an (N, C, ...) tensor, with each spatial axis's taps and stride."""
    for axis, (weights, stride) in enumerate(zip(taps, strides, strict=True), 2):
        if len(weights) > 1 or stride > 1:
            apply = _Filter.forward if torch.jit.is_tracing() else _Filter.apply
            values = apply(values, _Step(axis, values.shape[axis], weights, stride), False)
    return values


def pad(values: Tensor, widths: Sequence[tuple[int, int]], border: str, fill: Tensor) -> Tensor:
    """Pad each spatial axis, by however much. Under the border "zero", pad with `fill`."""
    for axis, (before, after) in enumerate(widths, 2):
        if not (before or after):
            continue
        if border == "zero":
            shapes = ((*values.shape[:axis], n, *values.shape[axis + 1 :]) for n in (before, after))
            left, right = (fill.expand(shape) for shape in shapes)
        else:
            side = int(values.shape[axis])
            sources = np.pad(np.arange(side), (before, after), PAD_MODES[border]).tolist()
            edges = torch.tensor(sources[:before] + sources[before + side :], device=values.device)
            left, right = values.index_select(axis, edges).split((before, after), axis)
        values = torch.cat([left, values, right], axis)
    return values
