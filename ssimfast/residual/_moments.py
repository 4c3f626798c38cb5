"""Scale-free moments of each window of a block, from the SSIM kernel.

The kernel filters powers of the pixels, which cancel where a window is nearly flat beside the rest
of its block. Those windows are summed again, centred, so a constant one is known exactly.
"""

import numpy as np

from ssimfast import Convention, Window, local_statistics
from ssimfast.residual import _core
from ssimfast.residual._windows import Floats

# The least trusted power of a window's spread, for a block within ±1: it keeps about ten digits.
_TRUSTED = 1e-6


def _within_one(block: Floats) -> Floats:
    low, high = float(block.min()) / 2, float(block.max()) / 2
    return (block - (low + high)) / (high - low or 1.0)


def correlation(a: Floats, b: Floats, window: Window, workers: int | None) -> Floats:
    """Pearson's coefficient; 0 where either window is constant."""
    local = local_statistics(
        _within_one(a), _within_one(b), convention=Convention(window=window), workers=workers
    )
    doubtful = np.minimum(local.var_x, local.var_y) < _TRUSTED
    result = local.var_x * local.var_y
    result[doubtful] = np.nan
    np.divide(local.cov, np.sqrt(result, out=result), out=result)
    if doubtful.any():
        result = _core.refine_correlation(result, a, b, window, workers)
    return np.clip(result, -1, 1, out=result)


def shape(a: Floats, window: Window, workers: int | None) -> Floats:
    """Skewness² + (excess kurtosis)² / 4; 0 where the window is constant."""
    x = _within_one(a)
    x -= x.mean()
    local = local_statistics(x, x * x, convention=Convention(window=window), workers=workers)
    mean, variance = local.mean_x, local.var_x
    square = variance * variance
    doubtful = square < _TRUSTED
    square[doubtful] = np.nan
    # With u = x - mean, x² is u² + 2 mean u plus a constant.
    third = local.cov - 2 * mean * variance
    excess = (local.var_y - 4 * mean * (third + mean * variance)) / square - 2
    result = third * third / (square * variance) + excess * excess / 4
    return _core.refine_shape(result, a, window, workers) if doubtful.any() else result
