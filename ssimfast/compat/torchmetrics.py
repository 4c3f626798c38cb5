"""The SSIM and MS-SSIM of torchmetrics 1.9. Only the two classes need it installed."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from ssimfast._convention import Convention, Window, box, gaussian
from ssimfast._engine.scores import WEIGHTS
from ssimfast.compat._tensors import Tensor, halve, like, torch
from ssimfast.torch._call import call
from ssimfast.torch._plain import product
from ssimfast.torch._recipe import Recipe

if TYPE_CHECKING:
    from ssimfast.compat._metrics import (
        MultiScaleStructuralSimilarityIndexMeasure,
        StructuralSimilarityIndexMeasure,
    )

__all__ = [
    "MultiScaleStructuralSimilarityIndexMeasure",
    "StructuralSimilarityIndexMeasure",
    "multiscale_structural_similarity_index_measure",
    "structural_similarity_index_measure",
]

_Reduction = Literal["elementwise_mean", "sum", "none", None]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ssimfast.compat import _metrics

    return getattr(_metrics, name)


def structural_similarity_index_measure(
    preds: Tensor,
    target: Tensor,
    gaussian_kernel: bool = True,
    sigma: float | Sequence[float] = 1.5,
    kernel_size: int | Sequence[int] = 11,
    reduction: _Reduction = "elementwise_mean",
    data_range: float | tuple[float, float] | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    return_full_image: bool = False,
    return_contrast_sensitivity: bool = False,
) -> Tensor | tuple[Tensor, Tensor]:
    """Score SSIM as torchmetrics does, with a mirrored border.

    Parameters
    ----------
    preds, target : Tensor
        (N, C, H, W) or (N, C, D, H, W).
    gaussian_kernel : bool
        A Gaussian that reaches 3.5 `sigma` each way, or else a box of `kernel_size`.
    sigma, kernel_size
        One value, or one for each spatial axis.
    reduction : {"elementwise_mean", "sum", "none", None}
    data_range : float or tuple, optional
        By default the larger max - min of the two whole batches, which stays in the graph. A
        tuple clips the images and gives their span: unlike ours, it subtracts nothing.
    k1, k2 : float
    return_full_image, return_contrast_sensitivity : bool
        Also return the map, or each image's mean S2 over the valid windows.

    Returns
    -------
    Tensor or pair of Tensor

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.torchmetrics import structural_similarity_index_measure
    >>> x = torch.rand(2, 3, 32, 32)
    >>> structural_similarity_index_measure(x, x)
    tensor(1.)
    """
    target = _checked(preds, target)
    if return_full_image and return_contrast_sensitivity:
        raise ValueError(
            "Arguments `return_full_image` and `return_contrast_sensitivity` are mutually "
            "exclusive. Ask for one."
        )
    scale = _Scale.of(
        preds, target, _window(preds, gaussian_kernel, sigma, kernel_size), data_range, k1, k2
    )
    more = scale.measure("map") if return_full_image else None
    scores = scale.measure("ssim") if more is None else more.flatten(1).mean(1)
    if return_contrast_sensitivity:
        more = scale._replace(fit=False).measure("s2")
    score = like(_reduce(scores, reduction), preds, preds)
    return score if more is None else (score, like(more, preds, preds))


def multiscale_structural_similarity_index_measure(
    preds: Tensor,
    target: Tensor,
    gaussian_kernel: bool = True,
    sigma: float | Sequence[float] = 1.5,
    kernel_size: int | Sequence[int] = 11,
    reduction: _Reduction = "elementwise_mean",
    data_range: float | tuple[float, float] | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    betas: tuple[float, ...] = WEIGHTS,
    normalize: Literal["relu", "simple"] | None = "relu",
) -> Tensor:
    """Score MS-SSIM as torchmetrics does.

    Parameters
    ----------
    preds, target, gaussian_kernel, sigma, kernel_size, reduction, data_range, k1, k2
        As for `structural_similarity_index_measure`. A range that is not given is measured again
        at every scale.
    betas : tuple of float
        One exponent for each scale.
    normalize : {"relu", "simple", None}
        Count a negative term as 0, take (term + 1) / 2, or leave it, which may give NaN.

    Returns
    -------
    Tensor

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.torchmetrics import multiscale_structural_similarity_index_measure
    >>> x = torch.rand(1, 1, 176, 176)
    >>> multiscale_structural_similarity_index_measure(x, x, data_range=1.0)
    tensor(1.)
    """
    if not isinstance(betas, tuple):
        raise ValueError("Argument `betas` is expected to be of a type tuple.")
    if not all(isinstance(beta, float) for beta in betas):
        raise ValueError("Argument `betas` is expected to be a tuple of floats.")
    if normalize and normalize not in ("relu", "simple"):
        raise ValueError("Argument `normalize` must be None, 'relu' or 'simple'.")
    x, y = preds, _checked(preds, target)
    window = _window(x, gaussian_kernel, sigma, kernel_size)
    sizes, factor = _each(kernel_size, x.ndim - 2), max(1, len(betas) - 1) ** 2
    for name, side, size in zip(("height", "width"), x.shape[-2:], sizes[:2], strict=True):
        if side < (least := max(2 ** len(betas), size * factor)):
            raise ValueError(
                f"with {len(betas)} `betas` and kernel size {size}, the image {name} must be "
                f"larger than {least - 1}: pass fewer betas"
            )
    terms = []
    for index in range(len(betas)):
        scale = _Scale.of(x, y, window, data_range, k1, k2)
        scale = scale._replace(fit=scale.fit and not index)
        terms.append(scale.measure("s2" if index < len(betas) - 1 else "ssim"))
        if index < len(betas) - 1:
            x, y = halve(x, padded=False), halve(y, padded=False)
    if normalize == "simple":
        terms = [(term + 1) / 2 for term in terms]
    if normalize:
        scores = product(terms, betas)
    else:
        scores = torch.stack([term**beta for term, beta in zip(terms, betas, strict=True)]).prod(0)
    return _reduce(scores, reduction).to(torch.promote_types(preds.dtype, torch.float32))


def _checked(preds: Tensor, target: Tensor) -> Tensor:
    if preds.shape != target.shape:
        raise RuntimeError(
            "Predictions and targets are expected to have the same shape, "
            f"not {preds.shape} and {target.shape}."
        )
    if preds.ndim not in (4, 5):
        raise ValueError(
            f"Expected `preds` and `target` to have BxCxHxW or BxCxDxHxW shape, not {preds.shape}."
        )
    return target.to(preds.dtype) if preds.is_floating_point() else target


def _each(value: Any, ndim: int) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, Sequence) else (value,) * ndim


def _window(x: Tensor, smooth: bool, sigma: Any, size: Any) -> tuple[Window, int]:
    """The window, and how far a volume's last axis is padded, which follows `size` regardless."""
    ndim = x.ndim - 2
    sigmas, sizes = _each(sigma, ndim), _each(size, ndim)
    if not len(sizes) == len(sigmas) == ndim:
        # Each message starts as the peer's does, for callers who match on it.
        raise ValueError(
            f"`kernel_size` has dimension {len(sizes)}, but expected to be two less that target "
            f"dimensionality, as is `sigma`, which has {len(sigmas)}: give each 1 value or {ndim}"
        )
    if any(each % 2 == 0 or each <= 0 for each in sizes):
        raise ValueError(f"Expected `kernel_size` to have odd positive number. Got {list(sizes)}.")
    if any(each <= 0 for each in sigmas):
        raise ValueError(f"Expected `sigma` to have positive number. Got {list(sigmas)}.")
    window = gaussian(sigmas) if smooth else box(sizes)
    return window, (sizes if ndim == 3 else window.size)[-1] // 2


class _Scale(NamedTuple):
    """Two batches and their range. `spoiled` is NaN if the range is of no use, and else 0."""

    x: Tensor
    y: Tensor
    span: Any
    spoiled: Any
    fit: bool
    window: Window
    margin: int
    k1: float
    k2: float

    @classmethod
    def of(
        cls, x: Tensor, y: Tensor, window: tuple[Window, int], span: Any, k1: float, k2: float
    ) -> "_Scale":
        spoiled, stated = 0.0, span is not None
        if isinstance(span, tuple):
            x, y, span = x.clamp(*span), y.clamp(*span), span[1] - span[0]
        elif not stated:
            first, second = (
                z.amax().float() - z.amin() if z.element_size() < 4 else z.amax() - z.amin()
                for z in (x, y)
            )
            span = torch.where(second > first, second, first)
            usable = (span > 0) & span.isfinite()
            span, spoiled = torch.where(usable, span, 1), torch.where(usable, 0, math.nan)
        return cls(x, y, span, spoiled, stated, *window, k1, k2)

    def measure(self, name: Any) -> Tensor:
        x, y, window = self.x, self.y, self.window
        margins = (*(size // 2 for size in window.size[:-1]), self.margin)
        if any(side <= margin for side, margin in zip(x.shape[2:], margins, strict=True)):
            raise RuntimeError(
                f"Padding size should be less than each side, but {margins} does not fit "
                f"{tuple(x.shape)}: put the channels on axis 1, or use a smaller window"
            )
        mirrored = name != "s2" and self.margin == window.size[-1] // 2
        if name != "s2" and not mirrored:
            widths = [self.margin] * 2 + [
                size // 2 for size in window.size[1::-1] for _ in range(2)
            ]
            x, y = (torch.nn.functional.pad(z, widths, "reflect") for z in (x, y))
        convention = Convention(
            window=window, k1=self.k1, k2=self.k2, border="mirror" if mirrored else "valid"
        )
        values = call(Recipe(name, convention, fit="data_range=" * self.fit), x, y, self.span)
        return values if isinstance(self.spoiled, float) else values + self.spoiled


def _reduce(scores: Tensor, reduction: _Reduction) -> Tensor:
    if reduction not in ("elementwise_mean", "sum", "none", None):
        raise ValueError(
            f"Reduction parameter unknown: choose elementwise_mean, sum or none, not {reduction!r}."
        )
    if reduction in ("none", None):
        return scores
    return scores.sum() if reduction == "sum" else scores.mean()
