"""Check a call's tensors, and hand it to a backend."""

from typing import Any, get_args

import torch
from torch import Tensor

from ssimfast import _checks
from ssimfast._inputs.masks import missing_mask_axes
from ssimfast._inputs.ranges import read_range, shape_of_spans
from ssimfast.torch._operators import mask_tensor, plain, transformed
from ssimfast.torch._plain import result_type
from ssimfast.torch._recipe import Backend, Recipe

BACKENDS = get_args(Backend)


def call(recipe: Recipe, x: Tensor, y: Tensor, data_range: Any, mask: Any = None) -> Tensor:
    """One score or map for each item; for a (C, H, W) pair, the only one."""
    _checks.one_of(recipe.backend, "backend", BACKENDS)
    _check_images(x, y)
    if mask is not None:
        mask = _read_mask(mask, x)
    if x.ndim == 3:
        recipe = Recipe(*recipe[:-1], batched=False)
        return call(recipe, x[None], y[None], data_range, None if mask is None else mask[None])[0]
    low, high = _read_range(data_range, x.shape[0])
    obstacle = f"tensors on {x.device}" if x.device.type != "cpu" else None
    if transformed():
        obstacle = "torch.func or forward-mode derivatives"
    if obstacle and recipe.backend == "kernel":
        raise ValueError(f'the kernel cannot take {obstacle}: pass backend="auto"')
    if obstacle or recipe.backend == "torch" or recipe.eps or x.shape[0] == 0:
        run = torch.ops.ssimfast.plain if torch.compiler.is_compiling() else plain
        return run(x, y, low, high, mask, *recipe.pack())
    if high is not None and (high.requires_grad or (low is not None and low.requires_grad)):
        x, y = (_tied(image.to(result_type(x, y)), low, high, mask) for image in (x, y))
    bounds = [None if bound is None else bound.detach().cpu() for bound in (low, high)]
    return torch.ops.ssimfast.measure(x, y, *bounds, mask, *recipe.pack())[0]


def _check_images(x: Any, y: Any) -> None:
    for name, image in (("x", x), ("y", y)):
        if not isinstance(image, Tensor):
            raise TypeError(f"{name} must be a tensor: for other arrays use ssimfast.ssim")
        if image.ndim not in (3, 4, 5):
            fix = f"add the missing axes, as with {name}[None]"
            if image.ndim > 5:
                fix = f"merge the leading axes, as with {name}.flatten(0, -4)"
            raise ValueError(
                f"{name} must be laid out (N, C, H, W), (N, C, D, H, W) or (C, H, W), not "
                f"{tuple(image.shape)}: {fix}"
            )
        if image.is_complex():
            raise TypeError(
                f"{name} must hold real numbers, not {image.dtype}: take .real or abs()"
            )
    if x.device != y.device:
        raise ValueError(
            f"x is on {x.device} but y is on {y.device}: move one, as with .to(device) or .cpu()"
        )
    if x.shape != y.shape:
        raise ValueError(
            f"x and y must have the same shape, not {tuple(x.shape)} and {tuple(y.shape)}: "
            "crop, resize or convert one of them"
        )
    if 0 in x.shape[1 - (x.ndim == 3) :]:
        raise ValueError(f"x is empty (shape {tuple(x.shape)}): only the batch may be")


def _read_mask(mask: Any, x: Tensor) -> Tensor:
    """With the images' axes. It is a copy, since the caller may reuse it before `backward`."""
    mask = mask.detach() if isinstance(mask, Tensor) else mask_tensor(mask)
    batch, channel = ((), 0) if x.ndim == 3 else ((0,), 1)
    for axis in sorted(missing_mask_axes(mask.shape, x.shape, batch, channel)):
        mask = mask.unsqueeze(axis)
    return mask.to(x.device, copy=True)


def _read_range(data_range: Any, items: int) -> tuple[Tensor | None, Tensor | None]:
    """The lower bound or None, and the upper bound or the spans. Numbers stay on the CPU."""
    if data_range is None:
        return None, None
    parts = data_range if isinstance(data_range, tuple) else (data_range,)
    if not torch.compiler.is_compiling() and not any(isinstance(z, Tensor) for z in parts):
        read_range(data_range, (items,))
    *low, high = (
        z if isinstance(z, Tensor) else torch.tensor(z, dtype=torch.float64, device="cpu")
        for z in parts
    )
    if isinstance(data_range, tuple):
        if len(low) != 1 or low[0].numel() != 1 or high.numel() != 1:
            raise ValueError(
                "a tuple as data_range means (low, high), one number each: for bounds that differ "
                "by item, subtract each item's low from both images, and pass a tensor of spans"
            )
        return low[0].reshape(()), high.reshape(())
    return None, high.reshape(() if high.numel() == 1 else shape_of_spans(high.shape, (items,)))


def _tied(image: Tensor, low: Tensor | None, high: Tensor, mask: Tensor | None) -> Tensor:
    """The very same values, which depend on the range as the score does.

    A score depends only on ``(image - low) / span``, so the kernel may take the range as fixed.
    """
    span = high if low is None else high - low
    ratio = (span.detach() / span).to(image.dtype).reshape(-1, *[1] * (image.ndim - 1))
    if mask is not None:  # a NaN outside it must not reach the range's gradient
        image = torch.where(mask.bool(), image, 0)
    if low is None:
        return image * ratio
    low = low.to(image.dtype)
    return image + ((image - low) * ratio - (image - low.detach()))
