"""The two backends as ``torch.ops.ssimfast`` operators, which compile and trace.

All take the images, the range's bounds, a mask and a packed recipe. With no `low`, `high` is the
span; with neither, the range is inferred.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ssimfast._engine.plan import S2_DEFICIT, SSIM_DEFICIT
from ssimfast._engine.scores import Map, MultiScale, SingleScale
from ssimfast._inputs.masks import as_mask
from ssimfast._inputs.pair import Pair, prepare
from ssimfast._inputs.ranges import infer_range
from ssimfast.torch import _plain
from ssimfast.torch._recipe import Recipe, unpack

_ARGUMENTS = (
    "Tensor x, Tensor y, Tensor? low, Tensor? high, Tensor? mask, str words, float[] numbers"
)
_library = torch.library.Library("ssimfast", "DEF")
# The measure, and the weight of each window in it: (scale, item, plane).
_library.define(f"measure({_ARGUMENTS}) -> (Tensor, Tensor)", tags=[torch.Tag.pt2_compliant_tag])
_library.define(
    f"gradient({_ARGUMENTS}, Tensor upstream, Tensor gains, bool of_x) -> Tensor",
    tags=[torch.Tag.pt2_compliant_tag],
)
_library.define(f"plain({_ARGUMENTS}) -> Tensor", tags=[torch.Tag.pt2_compliant_tag])


def _pair(x: Tensor, y: Tensor, low: Any, high: Any, mask: Any, recipe: Recipe, fit: str) -> Pair:
    data_range = high if low is None else (low.item(), high.item())
    convention = recipe.convention
    if convention.max_axes and x.ndim > 4:  # `Recipe.check` has spoken
        convention = replace(convention, max_axes=None)
    return prepare(
        x, y, data_range, 1, 0, mask, "propagate", convention, None, recipe.workers, fit=fit
    )


def _pyramid(pair: Pair, recipe: Recipe) -> Any:
    if recipe.measure == "map":
        return Map(pair)
    if recipe.measure == "ms":
        return MultiScale(pair, recipe.weights, recipe.pooling)
    return SingleScale(pair, S2_DEFICIT if recipe.measure == "s2" else SSIM_DEFICIT)


def _measure(
    x: Tensor, y: Tensor, low: Any, high: Any, mask: Any, *packed: Any
) -> tuple[Tensor, Tensor]:
    recipe = unpack(*packed)
    recipe.check(x.shape)
    pair = _pair(x, y, low, high, mask, recipe, recipe.fit)
    pyramid = _pyramid(pair, recipe)
    if recipe.measure == "map":
        values, gains = pyramid.compute()[0].reshape(recipe.map_shape(x.shape)), np.empty(0)
    else:
        values, gains = pyramid.score(), pyramid.gains
    return _tensor(values, pair.dtype), _tensor(gains, np.float64)


def _gradient(x: Tensor, y: Tensor, low: Any, high: Any, mask: Any, *rest: Any) -> Tensor:
    *packed, upstream, gains, of_x = rest
    recipe = unpack(*packed)
    pair = _pair(x, y, low, high, mask, recipe, fit="")
    pyramid, upstream = _pyramid(pair, recipe), upstream.numpy(force=True)
    if recipe.measure == "map":
        gradient = pyramid.pull_back(upstream[:, 0] if pair.luma else upstream, of_x)
    else:
        gradient = pyramid.gradient(gains.numpy(force=True) * upstream[:, None], of_x)
    return _tensor(gradient, gradient.dtype).to((x if of_x else y).dtype)


def _tensor(array: Any, dtype: Any) -> Tensor:
    # Made flat first, since axes of length 1 must have the usual strides too.
    return torch.from_numpy(np.ascontiguousarray(array, dtype).reshape(-1).reshape(array.shape))


def _fake_measure(x: Tensor, y: Tensor, *rest: Any) -> tuple[Tensor, Tensor]:
    recipe, dtype = unpack(*rest[3:]), _plain.result_type(x, y)
    if recipe.measure == "map":
        return x.new_empty(recipe.map_shape(x.shape), dtype=dtype), x.new_empty(
            0, dtype=torch.float64
        )
    gains = (len(recipe.weights), x.shape[0], recipe.planes(x.shape))
    return x.new_empty(x.shape[:1], dtype=dtype), x.new_empty(gains, dtype=torch.float64)


def _fake_gradient(x: Tensor, y: Tensor, *rest: Any) -> Tensor:
    return (x if rest[-1] else y).new_empty(x.shape)


def _save(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
    # Only saved tensors are kept, so PyTorch can free, move or guard all that `_backward` reads.
    ctx.save_for_backward(*inputs[:5], output[1])
    ctx.mark_non_differentiable(output[1])
    ctx.packed = inputs[5:]


def _backward(ctx: Any, upstream: Tensor, _: Any) -> tuple[Tensor | None, ...]:
    x, y, low, high, mask, gains = ctx.saved_tensors
    needed, recipe = ctx.needs_input_grad[:2], unpack(*ctx.packed)
    if recipe.backend == "auto" and (torch.is_grad_enabled() or transformed()):
        higher = torch.is_grad_enabled()
        with torch.enable_grad():
            images = x.view_as(x), y.view_as(y)  # apart, should one depend on the other
            values = _unchecked(*images, low, high, mask, recipe)
        wanted = [image for image, need in zip(images, needed, strict=True) if need]
        found = iter(torch.autograd.grad(values, wanted, upstream, create_graph=higher))
        return *(next(found) if need else None for need in needed), *[None] * 5
    arguments = (x, y, low, high, mask, *ctx.packed, upstream, gains)
    both = zip(needed, (True, False), strict=True)
    gradient = torch.ops.ssimfast.gradient
    return *(gradient(*arguments, of_x) if need else None for need, of_x in both), *[None] * 5


def _refuse(ctx: Any, upstream: Tensor) -> None:
    raise NotImplementedError('the kernel has first derivatives only: pass backend="auto"')


def transformed() -> bool:
    """Whether ``torch.func`` or forward-mode differentiation is at work."""
    return (
        torch._C._are_functorch_transforms_active() or torch.autograd.forward_ad._current_level >= 0
    )


def plain(x: Tensor, y: Tensor, low: Any, high: Any, mask: Any, *packed: Any) -> Tensor:
    """The measure in plain operations."""
    recipe = unpack(*packed)
    recipe.check(x.shape)
    if _readable(x, y, low, high, mask):
        _pair(x, y, low, high, mask, recipe, recipe.fit)
    elif mask is not None and mask.dtype != torch.bool:
        raise TypeError("mask must be boolean where its values cannot be read: pass mask > 0")
    return _unchecked(x, y, low, high, mask, recipe)


def _unchecked(x: Tensor, y: Tensor, low: Any, high: Any, mask: Any, recipe: Recipe) -> Tensor:
    convention = recipe.convention
    if high is None and (convention.k1 or convention.k2 or convention.color == "ycbcr"):
        names = (str(z.dtype).removeprefix("torch.").replace("bfloat16", "float32") for z in (x, y))
        high = torch.tensor(infer_range(*map(np.dtype, names)).span, device="cpu")
    span = torch.ones((), device="cpu") if high is None else high if low is None else high - low
    if low is None:
        low = torch.tensor(
            -32768.0 * (convention.shift_int16 and x.dtype == torch.int16), device="cpu"
        )
    return _plain.measure(
        x, y, low, span, None if mask is None else mask.bool().expand(x.shape), recipe
    )


def _readable(x: Tensor, *others: Tensor | None) -> bool:
    """Whether the values are at hand, for the checks that need them."""
    return (
        x.numel() > 0
        and not (transformed() or torch._C._len_torch_dispatch_stack() or torch.jit.is_tracing())
        and all(
            z is None or (type(z) in (Tensor, torch.nn.Parameter) and z.is_cpu)
            for z in (x, *others)
        )
    )


def mask_tensor(mask: Any) -> Tensor:
    """A mask given as anything but a tensor."""
    return torch.from_numpy(as_mask(mask) != 0)


_library.impl("measure", _measure, "CPU")
_library.impl("gradient", _gradient, "CPU")
# Hidden from the compiler's tracing of Python, but not from the graph that it then builds.
_library.impl("plain", plain, "CompositeImplicitAutograd")
torch.library.register_fake("ssimfast::measure", _fake_measure, lib=_library)
torch.library.register_fake("ssimfast::gradient", _fake_gradient, lib=_library)
torch.library.register_autograd("ssimfast::measure", _backward, setup_context=_save, lib=_library)
torch.library.register_autograd("ssimfast::gradient", _refuse, lib=_library)
