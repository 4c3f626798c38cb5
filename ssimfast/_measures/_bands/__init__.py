"""The Laplacian bands of IW-SSIM, and their pooling by information content (Wang and Li 2011).

Each 3x3 neighbourhood of a reference band, with its parent in the next band, is modelled as a
Gaussian vector times a local scale, and the distorted band as a local gain on it plus noise. A
position weighs as much as the information that a noisy observer draws from the two there.
"""

import math
from typing import Any

import numpy as np

from ssimfast._measures._bands import _core
from ssimfast._types import Array, Floats


def laplacian_pyramid(image: Floats, n_levels: int, workers: int | None) -> list[Floats]:
    """The detail bands from fine to coarse, then the last low-pass. Overwrites `image`."""
    levels = [image]
    for _ in range(n_levels - 1):
        levels.append(_core.split(levels[-1], workers))
    return levels


def weighted_mean(
    quality: Array, reference: Floats, distorted: Floats, parent: Floats | None, workers: Any
) -> float:
    """Pool `quality`, a map of the two bands' valid windows, by information content."""
    bands = _core.Bands(reference, distorted, parent, workers)
    moments = bands.moments()
    if not np.isfinite(moments).all():
        return math.nan
    variances, axes = np.linalg.eigh(moments, UPLO="U")
    # Stripes and flat images span fewer directions than the vectors have.
    spanned = variances > max(1e-13 * variances[-1], 1e-30)
    whiten = np.zeros_like(moments)
    whiten[spanned] = (axes[:, spanned] / np.sqrt(len(axes) * variances[spanned])).T
    total, weight = bands.weigh(
        np.ascontiguousarray(quality, np.float64),
        np.ascontiguousarray(np.linalg.qr(whiten, mode="r")),  # same lengths, half the products
        np.where(spanned, variances, 0),
    )
    # Where neither band holds anything, every position counts alike.
    if weight <= 1e-12 * quality.size:
        return float(quality.mean(dtype=np.float64))
    return total / weight
