"""Scale-free moments of each window of a block, from the SSIM kernel."""

import math

import numpy as np

from ssimfast import Convention, Window, local_statistics
from ssimfast._inputs.rows import ratio
from ssimfast._types import Floats
from ssimfast.residual import _core


def _rescale(block: Floats, exponent: int) -> Floats:
    """Bring the largest magnitude near 2 ** exponent, without rounding."""
    peak = max(-float(block.min()), float(block.max()))
    return block * 2.0 ** min(exponent - math.frexp(peak)[1], 1000)


def correlation(a: Floats, b: Floats, window: Window, workers: int | None) -> Floats:
    """Pearson's coefficient; 0 where either window is constant."""
    # As large as squaring allows, so that windows far below an outlier do not underflow.
    local = local_statistics(
        _rescale(a, 500), _rescale(b, 500), convention=Convention(window=window), workers=workers
    )
    spread = np.sqrt(local.var_x) * np.sqrt(local.var_y)
    result = ratio(local.cov, spread, 0.0)
    return np.clip(result, -1, 1, out=result)


def shape(a: Floats, window: Window, workers: int | None) -> Floats:
    """Skewness² + (excess kurtosis)² / 4; 0 where the window is constant."""
    x = _rescale(a, 0)
    x -= x.mean()
    local = local_statistics(x, x * x, convention=Convention(window=window), workers=workers)
    mean = local.mean_x
    # The terms below cancel where the mean dwarfs the spread: those windows are summed afresh.
    doubtful = local.var_x < 1e-3 * mean * mean + 1e-60
    variance = np.where(doubtful, np.nan, local.var_x)
    square = variance * variance
    # With u = x - mean, x² is u² + 2 mean u plus a constant.
    third = local.cov - 2 * mean * variance
    excess = (local.var_y - 4 * mean * (third + mean * variance)) / square - 2
    result = third * third / (square * variance) + excess * excess / 4
    return _core.refine_shape(result, a, window, workers) if doubtful.any() else result
