"""Information-weighted SSIM (Wang and Li 2011)."""

import math
from collections.abc import Sequence
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ssimfast._convention import Convention, PlaneColor
from ssimfast._engine.scores import WEIGHTS, check_weights
from ssimfast._inputs.ranges import Range
from ssimfast._measures._bands import laplacian_pyramid, weighted_mean
from ssimfast._measures.maps import ssim_maps
from ssimfast._measures.options import PlaneNanPolicy, PlaneOptions
from ssimfast._measures.planes import prepare_planes, score_planes, too_small
from ssimfast._measures.ssim import ssim
from ssimfast._types import Array, BatchAxis, DataRange, Floats

# The weights' noise variance is stated for this range, so every image is scaled to it.
_RANGE = 255.0


class _Options(PlaneOptions, total=False):
    weights: Sequence[float]
    k1: float
    k2: float


@overload
def iw_ssim(
    reference: ArrayLike,
    distorted: ArrayLike,
    *,
    batch_axis: None = None,
    **options: Unpack[_Options],
) -> float: ...
@overload
def iw_ssim(
    reference: ArrayLike,
    distorted: ArrayLike,
    *,
    batch_axis: BatchAxis,
    **options: Unpack[_Options],
) -> Floats: ...
def iw_ssim(
    reference: ArrayLike,
    distorted: ArrayLike,
    *,
    weights: Sequence[float] = WEIGHTS,
    k1: float = 0.01,
    k2: float = 0.03,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    color: PlaneColor = "channels",
    nan_policy: PlaneNanPolicy = "propagate",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> float | Floats:
    """Compute information-weighted SSIM: multi-scale, with most weight where there is most to see.

    Each band of a Laplacian pyramid is compared, and its windows are pooled by their information
    content. The two images play different parts, so their order matters.

    Parameters
    ----------
    reference, distorted : array_like
        Images of one shape, with two spatial axes. Five scales need sides of at least 161.
    weights : sequence of float
        The exponent of each scale, finest first, rescaled to sum to 1. Their number sets the
        number of scales. The default is that of MS-SSIM.
    k1, k2 : float
        SSIM's constants are ``(k * data_range) ** 2``.
    data_range : float, tuple or array_like, optional
        As for `ssim`.
    channel_axis, batch_axis : optional
        As for `ssim`.
    color : {"channels", "luma", "luma-unrounded", "ycbcr"}
        Average the channels' scores, or score one grey image made from RGB: see `Convention`.
    nan_policy : {"propagate", "raise"}
        Whether a NaN gives a score of NaN or an error. An infinity gives NaN.
    dtype : {"float32", "float64"}, optional
        The arithmetic of the bands' SSIM maps: float64, unless both images are float32 or
        float16. All else is float64.
    workers : int, optional
        The most threads to use. The score does not depend on it.

    Returns
    -------
    float or ndarray
        A score in [0, 1]; one for each item with `batch_axis`. A negative term counts as 0.

    References
    ----------
    Z. Wang and Q. Li, "Information content weighting for perceptual image quality assessment",
    IEEE Transactions on Image Processing 20(5), 2011.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import iw_ssim
    >>> rng = np.random.default_rng(0)
    >>> x = rng.random((200, 200))
    >>> round(iw_ssim(x, x + rng.normal(0, 0.2, x.shape), data_range=1), 2)
    0.81
    """
    convention = Convention(k1=k1, k2=k2)
    exponents = check_weights(weights)
    images = {"reference": reference, "distorted": distorted}
    pair = prepare_planes(
        images, data_range, channel_axis, batch_axis, color, nan_policy, dtype, workers
    )
    reach, n_scales = convention.window.size - 1, len(exponents)
    if n_scales > (most := ((min(pair.x.shape[2:]) - 1) // reach).bit_length()):
        least = reach * 2 ** (n_scales - 1) + 1
        fix = f"pass at most {most} weights, for fewer scales" if most else None
        raise too_small(pair, f"{n_scales} scales need sides of at least {least}", fix)
    options: dict[str, Any] = {
        "data_range": Range((_RANGE,)),
        "convention": convention,
        "workers": workers,
    }

    def pyramid(image: Array, span: float) -> list[Floats]:
        scaled = np.multiply(image, _RANGE / span, dtype=np.float64, order="C")
        return laplacian_pyramid(scaled, n_scales, workers)

    def score(x: Array, y: Array, span: float) -> float:
        (*bands_x, low_x), (*bands_y, low_y) = pyramid(x, span), pyramid(y, span)
        terms = []
        for r, d, parent in zip(bands_x, bands_y, [*bands_x[1:], None], strict=False):
            quality = ssim_maps(r, d, "s2", dtype=pair.dtype, **options).s2
            terms.append(weighted_mean(quality, r, d, parent, workers))
        terms.append(ssim(low_x, low_y, **options))
        if np.isnan(terms).any():  # a weight of 0 would hide it
            return math.nan
        return float(np.prod(np.clip(terms, 0, 1) ** (exponents / math.fsum(exponents))))

    return score_planes(pair, score)
