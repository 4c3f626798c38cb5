"""One less a score, as a module."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ssimfast import _checks
from ssimfast._convention import Convention, Preset, resolve_convention
from ssimfast._engine.scores import WEIGHTS, check_weights
from ssimfast._inputs.ranges import read_range
from ssimfast._types import DataRange, Pooling
from ssimfast.torch._call import BACKENDS
from ssimfast.torch._recipe import Backend
from ssimfast.torch._scores import POOLINGS, REDUCTIONS, Reduction, ms_ssim, reduce, ssim


class SSIMLoss(torch.nn.Module):
    """The loss 1 - SSIM.

    Parameters
    ----------
    data_range, reduction, convention, workers, backend
        As for `ssim`. The range may instead be given with each call.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.torch import SSIMLoss
    >>> target = torch.rand(2, 3, 32, 32)
    >>> output = torch.rand(2, 3, 32, 32, requires_grad=True)
    >>> SSIMLoss(data_range=1)(output, target).backward()
    >>> output.grad.shape
    torch.Size([2, 3, 32, 32])
    """

    backend: Backend = "auto"  # for a pickle that has none
    data_range: Any

    def __init__(
        self,
        data_range: DataRange | Tensor | None = None,
        *,
        reduction: Reduction = "mean",
        convention: Preset | Convention = "wang2004",
        workers: int | None = None,
        backend: Backend = "auto",
    ) -> None:
        super().__init__()
        if type(data_range) is Tensor:  # it should follow the module to its device
            self.register_buffer("data_range", data_range, persistent=False)
        else:
            if isinstance(data_range, int | float | str | tuple):
                read_range(data_range)
            self.data_range = data_range
        self.reduction = _checks.one_of(reduction, "reduction", REDUCTIONS)
        self.convention = resolve_convention(convention)
        self.workers = workers
        self.backend = _checks.one_of(backend, "backend", BACKENDS)

    def forward(
        self, x: Tensor, y: Tensor, mask: Any = None, data_range: DataRange | Tensor | None = None
    ) -> Tensor:
        """Compare two batches, over any `mask`. A `data_range` overrides the module's."""
        scores = self._score(
            x,
            y,
            data_range=self.data_range if data_range is None else data_range,
            reduction="none",
            mask=mask,
            convention=self.convention,
            workers=self.workers,
            backend=self.backend,
        )
        return reduce(1 - scores, self.reduction)

    def _score(self, x: Tensor, y: Tensor, **options: Any) -> Tensor:
        return ssim(x, y, **options)


class MSSSIMLoss(SSIMLoss):
    """The loss 1 - MS-SSIM. It is called as `SSIMLoss` is.

    Parameters
    ----------
    data_range, weights, pooling, reduction, convention, workers, backend
        As for `ms_ssim`.

    Examples
    --------
    >>> import torch
    >>> from ssimfast.torch import MSSSIMLoss
    >>> x = torch.rand(2, 3, 176, 176)
    >>> MSSSIMLoss(data_range=1)(x, x)
    tensor(0.)
    """

    def __init__(
        self,
        data_range: DataRange | Tensor | None = None,
        *,
        weights: Sequence[float] = WEIGHTS,
        pooling: Pooling = "product",
        reduction: Reduction = "mean",
        convention: Preset | Convention = "wang2004",
        workers: int | None = None,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(
            data_range, reduction=reduction, convention=convention, workers=workers, backend=backend
        )
        self.weights = tuple(check_weights(weights).tolist())
        self.pooling = _checks.one_of(pooling, "pooling", POOLINGS)

    def _score(self, x: Tensor, y: Tensor, **options: Any) -> Tensor:
        return ms_ssim(x, y, weights=self.weights, pooling=self.pooling, **options)
