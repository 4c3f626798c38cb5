"""The information content weights of IW-SSIM (Wang and Li 2011).

Each 3x3 neighbourhood of a reference band, with its parent in the next band, is modelled as a
Gaussian vector times a local scale, and the distorted band as a local gain on it plus noise. A
position weighs as much as the information that a noisy observer draws from the two there.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssimfast._convention import Convention, box
from ssimfast._maps import local_statistics
from ssimfast._planes import Run, spans
from ssimfast._pyramid import enlarge

Array = NDArray[Any]
Tile = tuple[slice, slice]

_NEIGHBOURHOOD = Convention(window=box(3))
_NOISE = 0.4  # the observer's noise variance, for samples in 0..255
# Smaller variances are rounding error, by the type the bands were computed in.
_NEGLIGIBLE = {"d": 1e-15, "f": 1e-7}
# Matrix products go row by row, and rows this short keep BLAS from starting its own threads.
_TILE = (32, 512)


def weighted_mean(
    quality: Array, reference: Array, distorted: Array, parent: Array | None, run: Run
) -> float:
    """Pool `quality`, a map of the two bands' valid windows, by information content."""
    height, width = reference.shape
    moments = sum(run(lambda tile: _moments(reference, parent, tile), _tiles(height, width, 1)))
    if not np.isfinite(moments).all():
        return math.nan
    variances, axes = np.linalg.eigh(moments / ((height - 2) * (width - 2)))
    # Stripes and flat images span fewer directions than the vectors have.
    spanned = variances > max(1e-13 * variances[-1], 1e-30)
    whiten = (axes[:, spanned] / np.sqrt(len(axes) * variances[spanned])).T
    variances = np.where(spanned, variances, 0)
    coefficients = np.poly(-variances)[:0:-1]
    margin = (height - len(quality)) // 2

    def sums(tile: Tile) -> Array:
        white = whiten @ _vectors(reference, parent, tile)
        scale = np.einsum("ikj,ikj->ij", white, white)
        gain, noise = _distortion(reference, distorted, tile)
        base = noise / _NOISE
        slope = (noise + (1 + gain * gain) * _NOISE) * scale / (_NOISE * (_NOISE + noise))
        weights = len(variances) * np.log1p(base) + _log_product(slope, variances, coefficients)
        rows, columns = (slice(span.start - margin, span.stop - margin) for span in tile)
        return np.array([(weights * quality[rows, columns]).sum(), weights.sum()])

    total, weight = np.sum(run(sums, _tiles(height, width, margin)), axis=0)
    # Where neither band holds anything, every position counts alike.
    if weight <= 1e-15 * quality.size:
        return float(quality.mean(dtype=np.float64))
    return float(total / weight)


def _tiles(height: int, width: int, margin: int) -> list[Tile]:
    rows, columns = (
        spans(margin, height - margin, _TILE[0]),
        spans(margin, width - margin, _TILE[1]),
    )
    return list(itertools.product(rows, columns))


def _surroundings(band: Array, tile: Tile) -> Array:
    """The tile and one sample more each way."""
    rows, columns = (slice(span.start - 1, span.stop + 1) for span in tile)
    return band[rows, columns].astype(np.float64, copy=False)


def _vectors(band: Array, parent: Array | None, tile: Tile) -> Array:
    """Each position's neighbourhood and parent, as (row, component, column)."""
    part = _surroundings(band, tile)
    height, width = len(part) - 2, part.shape[1] - 2
    components = [part[i : i + height, j : j + width] for i in range(3) for j in range(3)]
    if parent is not None:
        components.append(enlarge(parent, *tile))
    return np.stack(components, axis=1)


def _moments(band: Array, parent: Array | None, tile: Tile) -> Array:
    vectors = _vectors(band, parent, tile)
    return (vectors @ vectors.transpose(0, 2, 1)).sum(axis=0)


def _distortion(reference: Array, distorted: Array, tile: Tile) -> tuple[Array, Array]:
    """Gain and noise variance of the regression of `distorted` on `reference` in 3x3 windows."""
    negligible = _NEGLIGIBLE[reference.dtype.char]
    r, d = _surroundings(reference, tile), _surroundings(distorted, tile)
    local = local_statistics(r, d, convention=_NEIGHBOURHOOD, workers=1)
    gain = local.cov / (local.var_x + negligible)
    gain[np.minimum(local.var_x, local.var_y) < negligible] = 0
    return gain, np.maximum(local.var_y - gain * local.cov, 0)


def _log_product(t: Array, variances: Array, coefficients: Array) -> Array:
    """The sum of log(1 + t v) over `variances`, as one logarithm of their polynomial."""
    excess = coefficients[0] * t
    for coefficient in coefficients[1:]:
        excess += coefficient
        excess *= t
    result = np.log1p(excess)
    if (overflow := ~np.isfinite(result)).any():
        result[overflow] = np.log1p(t[overflow, None] * variances).sum(axis=1)
    return result
