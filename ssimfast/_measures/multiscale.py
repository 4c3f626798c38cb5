"""Multi-scale SSIM."""

from collections.abc import Sequence
from typing import Unpack, overload

from numpy.typing import ArrayLike, DTypeLike

from ssimfast._convention import Convention, Preset
from ssimfast._engine.scores import WEIGHTS, MultiScale
from ssimfast._inputs.pair import prepare
from ssimfast._measures.options import Options, shared_options
from ssimfast._types import BatchAxis, DataRange, Floats, NanPolicy, Pooling


class _ScaleOptions(Options, total=False):
    weights: Sequence[float]
    pooling: Pooling


@overload
def ms_ssim(
    x: ArrayLike, y: ArrayLike, *, batch_axis: None = None, **options: Unpack[_ScaleOptions]
) -> float: ...
@overload
def ms_ssim(
    x: ArrayLike, y: ArrayLike, *, batch_axis: BatchAxis, **options: Unpack[_ScaleOptions]
) -> Floats: ...
@shared_options
def ms_ssim(
    x: ArrayLike,
    y: ArrayLike,
    *,
    weights: Sequence[float] = WEIGHTS,
    pooling: Pooling = "product",
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: ArrayLike | None = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> float | Floats:
    """Score multi-scale structural similarity.

    Each scale halves the one before by averaging blocks of two a side. The terms are the mean of
    S2 at every scale but the coarsest, and the mean SSIM there. With the defaults every side must
    be at least 161 pixels.

    Parameters
    ----------
    {images}
    weights : sequence of float
        One per scale, finest first. Their number sets the number of scales.
    pooling : {"product", "sum"}
        The product of ``term ** weight``, in which a negative term counts as 0; or the mean of the
        terms under the weights.
    {common}

    Returns
    -------
    float or ndarray
        Exactly 1 for equal images. With `batch_axis`, an array.

    References
    ----------
    Z. Wang, E. P. Simoncelli and A. C. Bovik, "Multiscale structural similarity for image quality
    assessment", Asilomar Conference on Signals, Systems and Computers, 2003.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import ms_ssim
    >>> x = np.random.default_rng(0).random((200, 200))
    >>> round(ms_ssim(x, 0.8 * x, data_range=1), 3)
    0.977
    """
    pair = prepare(
        x, y, data_range, channel_axis, batch_axis, mask, nan_policy, convention, dtype, workers
    )
    return pair.axes.per_item(MultiScale(pair, weights, pooling).score())
