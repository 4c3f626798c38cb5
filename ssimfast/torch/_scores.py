"""The scores and the map."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import torch
from torch import Tensor

from ssimfast import _checks
from ssimfast._convention import Convention, Preset, resolve_convention
from ssimfast._engine.scores import WEIGHTS, check_weights
from ssimfast._types import DataRange, Pooling
from ssimfast._workers import check_workers
from ssimfast.torch._call import call
from ssimfast.torch._recipe import Backend, Recipe

Reduction = Literal["mean", "sum", "none"]
REDUCTIONS, POOLINGS = get_args(Reduction), get_args(Pooling)


def reduce(values: Tensor, reduction: Reduction) -> Tensor:
    _checks.one_of(reduction, "reduction", REDUCTIONS)
    return values if reduction == "none" else values.mean() if reduction == "mean" else values.sum()


def _recipe(measure: Any, convention: Any, workers: Any, backend: Backend) -> Recipe:
    if not torch.compiler.is_compiling():  # there the operator checks it
        check_workers(workers)
    return Recipe(measure, resolve_convention(convention), backend, workers)


def ssim(
    x: Tensor,
    y: Tensor,
    *,
    data_range: DataRange | Tensor | None = None,
    reduction: Reduction = "mean",
    mask: Any = None,
    convention: Preset | Convention = "wang2004",
    workers: int | None = None,
    backend: Backend = "auto",
) -> Tensor:
    """Score SSIM, differentiably in both images and in the range.

    Parameters
    ----------
    x, y : Tensor
        (N, C, H, W), (N, C, D, H, W) or (C, H, W), on any one device. The arithmetic and the
        result are float32 when both are float32 or narrower, and otherwise float64.
    data_range : float, tuple or Tensor, optional
        The span of possible values, their bounds ``(low, high)``, or a tensor of N spans.
        Required for floats.
    reduction : {"mean", "sum", "none"}
        How to combine the N scores.
    mask, convention, workers
        As for `ssimfast.ssim`.
    backend : {"auto", "kernel", "torch"}
        The CPU kernel, or plain PyTorch operations. "auto" takes those for what the kernel cannot
        do: other devices, second derivatives and ``torch.func``.

    Returns
    -------
    Tensor

    Examples
    --------
    >>> import torch
    >>> from ssimfast.torch import ssim
    >>> x = torch.rand(2, 3, 32, 32)
    >>> ssim(x, x, data_range=1, reduction="none")
    tensor([1., 1.])
    """
    recipe = _recipe("ssim", convention, workers, backend)
    return reduce(call(recipe, x, y, data_range, mask), reduction)


def ssim_map(
    x: Tensor,
    y: Tensor,
    *,
    data_range: DataRange | Tensor | None = None,
    mask: Any = None,
    convention: Preset | Convention = "wang2004",
    workers: int | None = None,
    backend: Backend = "auto",
) -> Tensor:
    """Map SSIM, differentiably, for losses that weigh each pixel.

    Parameters
    ----------
    x, y, data_range, mask, convention, workers, backend
        As for `ssim`.

    Returns
    -------
    Tensor
        With the images' axes and one value per window: 10 fewer along each side by default, and
        as many as pixels under a padded border. Luma has one channel. Windows centred outside a
        mask are NaN, and pass no gradient back.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.torch import ssim_map
    >>> x, y = torch.rand(2, 4, 3, 32, 32)
    >>> ssim_map(x, y, data_range=1, convention="torchmetrics").shape
    torch.Size([4, 3, 32, 32])
    """
    return call(_recipe("map", convention, workers, backend), x, y, data_range, mask)


def ms_ssim(
    x: Tensor,
    y: Tensor,
    *,
    data_range: DataRange | Tensor | None = None,
    weights: Sequence[float] = WEIGHTS,
    pooling: Pooling = "product",
    reduction: Reduction = "mean",
    mask: Any = None,
    convention: Preset | Convention = "wang2004",
    workers: int | None = None,
    backend: Backend = "auto",
) -> Tensor:
    """Score MS-SSIM, differentiably in both images and in the range.

    Parameters
    ----------
    x, y, data_range, reduction, mask, convention, workers, backend
        As for `ssim`.
    weights, pooling
        As for `ssimfast.ms_ssim`. A product with a negative term is 0 and has a zero derivative;
        ``pooling="sum"`` always has a useful one.

    Returns
    -------
    Tensor

    Examples
    --------
    >>> import torch
    >>> from ssimfast.torch import ms_ssim
    >>> x = torch.rand(1, 1, 64, 64)
    >>> ms_ssim(x, x, data_range=1, weights=(0.3, 0.3, 0.4))
    tensor(1.)
    """
    if not torch.compiler.is_compiling():
        weights = check_weights(weights).tolist()
    rule = _recipe("ms", convention, workers, backend).convention
    pooling = _checks.one_of(pooling, "pooling", POOLINGS)
    recipe = Recipe("ms", rule, backend, workers, tuple(weights), pooling)
    return reduce(call(recipe, x, y, data_range, mask), reduction)
