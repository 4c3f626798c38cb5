"""The scores as steps of autograd, and the loss."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, get_args

from ssimfast import _checks, _extras, _inputs
from ssimfast._convention import Convention, Preset, resolve_convention
from ssimfast._engine.scores import WEIGHTS, MultiScale, SingleScale
from ssimfast._inputs.pair import FLOAT32, Pair, prepare
from ssimfast._types import Pooling

if TYPE_CHECKING:
    import torch
else:
    torch = _extras.require("torch", "torch")

Reduction = Literal["mean", "sum", "none"]
_REDUCTIONS = get_args(Reduction)


class _Score(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: torch.Tensor, y: torch.Tensor, score: SingleScale | MultiScale
    ) -> torch.Tensor:
        ctx.score = score
        ctx.save_for_backward(x, y)  # so that PyTorch notices if they change before `backward`
        values = torch.tensor(score.score())
        return values.float() if score.levels[0].dtype == FLOAT32 else values

    @staticmethod
    def backward(ctx: Any, upstream: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        x, y = ctx.saved_tensors
        gradients = (
            _Gradient.apply(x, y, upstream, ctx.score, of_x) if needed else None
            for needed, of_x in zip(ctx.needs_input_grad, (True, False), strict=False)
        )
        return (*gradients, None)


class _Gradient(torch.autograd.Function):
    """A step of its own in the graph, so that a second derivative is an error and not a zero."""

    @staticmethod
    def forward(
        ctx: Any,
        x: torch.Tensor,
        y: torch.Tensor,
        upstream: torch.Tensor,
        score: SingleScale | MultiScale,
        of_x: bool,
    ) -> torch.Tensor:
        gradient = score.gradient(score.gains * upstream.double().numpy(force=True)[:, None], of_x)
        return torch.from_numpy(gradient).to((x if of_x else y).dtype)

    @staticmethod
    def backward(ctx: Any, upstream: torch.Tensor) -> None:
        raise NotImplementedError("ssimfast.torch has first derivatives only")


def _apply(
    score: Callable[[Pair], SingleScale | MultiScale],
    x: torch.Tensor,
    y: torch.Tensor,
    data_range: float | None,
    reduction: Reduction,
    mask: Any,
    convention: Preset | Convention,
    workers: int | None,
) -> torch.Tensor:
    _checks.one_of(reduction, "reduction", _REDUCTIONS)
    for name, image in (("x", x), ("y", y)):
        if not isinstance(image, torch.Tensor):
            raise TypeError(f"{name} must be a tensor: for other arrays use ssimfast.ssim")
        if image.ndim not in (4, 5):
            raise ValueError(
                f"{name} must be laid out (N, C, H, W) or (N, C, D, H, W), not "
                f"{tuple(image.shape)}: add the missing axes, as with {name}[None]"
            )
    if torch.jit.is_tracing():
        raise NotImplementedError("a trace would freeze the score: call ssimfast.torch outside it")
    if mask is not None:  # the caller may reuse it before `backward`
        mask = _inputs.as_array(mask, "mask").copy()
    pair = prepare(x, y, data_range, 1, 0, mask, "propagate", convention, None, workers)
    scores = _Score.apply(x, y, score(pair))
    return scores if reduction == "none" else getattr(scores, reduction)()


def ssim(
    x: torch.Tensor,
    y: torch.Tensor,
    *,
    data_range: float | None = None,
    reduction: Reduction = "mean",
    mask: Any = None,
    convention: Preset | Convention = "wang2004",
    workers: int | None = None,
) -> torch.Tensor:
    """Score SSIM, differentiably in both arguments.

    Parameters
    ----------
    x, y : Tensor
        On the CPU, (N, C, H, W) or (N, C, D, H, W). The arithmetic and the result are float32
        when both are float32 or narrower, and otherwise float64.
    data_range : float, optional
        The span of possible values; required for floats.
    reduction : {"mean", "sum", "none"}
        How to combine the N scores.
    mask, convention, workers
        As for `ssimfast.ssim`.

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
    return _apply(SingleScale, x, y, data_range, reduction, mask, convention, workers)


def ms_ssim(
    x: torch.Tensor,
    y: torch.Tensor,
    *,
    data_range: float | None = None,
    weights: Sequence[float] = WEIGHTS,
    pooling: Pooling = "product",
    reduction: Reduction = "mean",
    mask: Any = None,
    convention: Preset | Convention = "wang2004",
    workers: int | None = None,
) -> torch.Tensor:
    """Score MS-SSIM, differentiably in both arguments.

    Parameters
    ----------
    x, y, data_range, reduction, mask, convention, workers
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

    def score(pair: Pair) -> MultiScale:
        return MultiScale(pair, weights, pooling)

    return _apply(score, x, y, data_range, reduction, mask, convention, workers)


class SSIMLoss(torch.nn.Module):
    """The loss 1 - SSIM.

    Parameters
    ----------
    data_range, reduction, convention, workers
        As for `ssim`.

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

    def __init__(
        self,
        data_range: float | None = None,
        *,
        reduction: Reduction = "mean",
        convention: Preset | Convention = "wang2004",
        workers: int | None = None,
    ) -> None:
        super().__init__()
        self.data_range = None if data_range is None else _checks.positive(data_range, "data_range")
        self.reduction = _checks.one_of(reduction, "reduction", _REDUCTIONS)
        self.convention = resolve_convention(convention)
        self.workers = workers

    def forward(self, x: torch.Tensor, y: torch.Tensor, mask: Any = None) -> torch.Tensor:
        """Compare two batches, over the pixels in `mask` if one is given."""
        options = (mask, self.convention, self.workers)
        losses = 1 - _apply(SingleScale, x, y, self.data_range, "none", *options)
        return losses if self.reduction == "none" else getattr(losses, self.reduction)()
