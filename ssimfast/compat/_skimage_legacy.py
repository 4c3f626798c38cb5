"""The ``compare_*`` functions that ``skimage.measure`` had up to version 0.17."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssimfast._inputs.misfit import check_fit
from ssimfast._inputs.ranges import Range
from ssimfast._types import DataRange
from ssimfast.compat import _skimage


def compare_ssim(
    X: ArrayLike,
    Y: ArrayLike,
    win_size: int | None = None,
    gradient: bool = False,
    data_range: DataRange | None = None,
    multichannel: bool = False,
    gaussian_weights: bool = False,
    full: bool = False,
    **kwargs: Any,
) -> Any:
    """Score SSIM as `structural_similarity` does, under its old signature.

    Parameters
    ----------
    X, Y, win_size, gradient, gaussian_weights, full, **kwargs
        As for `structural_similarity`. All results are float64.
    data_range : float or tuple, optional
        By default the span of `X`'s type, which for floats is 2: they were taken to run from -1
        to 1. For 0..1 data that flatters the score, so pass 1 unless you need the old figure.
    multichannel : bool
        Whether the last axis holds channels.

    Returns
    -------
    float or tuple

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.compat import compare_ssim
    >>> x = np.arange(256, dtype=np.uint8).reshape(16, 16)
    >>> round(float(compare_ssim(x, x // 2, 7)), 4)
    0.6451
    """
    x, y, axis = _skimage._read(X, Y, -1 if multichannel else None, data_range)
    if data_range is None:
        low, high = _skimage._limits(x.dtype)
        data_range = Range((float(high - low),))
        if x.dtype == y.dtype:
            check_fit(data_range, True, (x, y))
        else:
            message = "Inputs have mismatched dtype.  Setting data_range based on X.dtype."
            warnings.warn(message, stacklevel=2)
    return _skimage.structural_similarity(
        x.astype(np.float64) if x.dtype.char in "ef" else x,
        y,
        win_size=win_size,
        gradient=gradient,
        data_range=data_range,
        channel_axis=axis,
        gaussian_weights=gaussian_weights,
        full=full,
        **kwargs,
    )


def compare_psnr(
    im_true: ArrayLike, im_test: ArrayLike, data_range: DataRange | None = None
) -> np.float64:
    """Call `peak_signal_noise_ratio` by its old name.

    Examples
    --------
    >>> from ssimfast.compat import compare_psnr
    >>> round(float(compare_psnr([0.5, 0.5], [0.4, 0.6], 1)), 6)
    20.0
    """
    return _skimage.peak_signal_noise_ratio(im_true, im_test, data_range=data_range)


def compare_mse(im1: ArrayLike, im2: ArrayLike) -> np.float64:
    """Call `mean_squared_error` by its old name.

    Examples
    --------
    >>> from ssimfast.compat import compare_mse
    >>> float(compare_mse([0, 10], [2, 6]))
    10.0
    """
    return _skimage.mean_squared_error(im1, im2)


def compare_nrmse(
    im_true: ArrayLike, im_test: ArrayLike, norm_type: str = "euclidean"
) -> np.float64:
    """Call `normalized_root_mse` by its old name.

    Examples
    --------
    >>> from ssimfast.compat import compare_nrmse
    >>> float(compare_nrmse([2, 6], [3, 5], "mean"))
    0.25
    """
    return _skimage.normalized_root_mse(im_true, im_test, normalization=norm_type)
