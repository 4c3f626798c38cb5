"""torchmetrics' own classes, with their state, reduction and plots, but our scores."""

from typing import Any

from torchmetrics import image

from ssimfast.compat import torchmetrics as functional
from ssimfast.compat._tensors import Tensor


def _add(metric: Any, scores: Tensor) -> None:
    if isinstance(metric.similarity, list):
        metric.similarity.append(scores)
    else:
        metric.similarity += scores.sum()
    metric.total += len(scores)


def _options(metric: Any, *more: str) -> dict[str, Any]:
    names = ("gaussian_kernel", "sigma", "kernel_size", "data_range", "k1", "k2", *more)
    return {name: getattr(metric, name) for name in names} | {"reduction": "none"}


class StructuralSimilarityIndexMeasure(image.StructuralSimilarityIndexMeasure):
    """The `Metric` of `structural_similarity_index_measure`.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.torchmetrics import StructuralSimilarityIndexMeasure
    >>> x = torch.rand(2, 3, 32, 32)
    >>> StructuralSimilarityIndexMeasure(data_range=1.0)(x, x)
    tensor(1.)
    """

    __module__ = functional.__name__

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Score one more batch."""
        options = _options(self, "return_full_image", "return_contrast_sensitivity")
        scores = functional.structural_similarity_index_measure(preds, target, **options)
        if isinstance(scores, tuple):
            scores, more = scores
            self.image_return.append(more)
        _add(self, scores)


class MultiScaleStructuralSimilarityIndexMeasure(image.MultiScaleStructuralSimilarityIndexMeasure):
    """The `Metric` of `multiscale_structural_similarity_index_measure`.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.compat.torchmetrics import MultiScaleStructuralSimilarityIndexMeasure
    >>> x = torch.rand(1, 1, 176, 176)
    >>> MultiScaleStructuralSimilarityIndexMeasure(data_range=1.0)(x, x)
    tensor(1.)
    """

    __module__ = functional.__name__

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Score one more batch."""
        options = _options(self, "betas", "normalize")
        _add(
            self,
            functional.multiscale_structural_similarity_index_measure(preds, target, **options),
        )
