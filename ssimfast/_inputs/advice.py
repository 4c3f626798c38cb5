"""The warning that comes with a number which may not be the one that was meant."""

import sys
import warnings

# Frames of these packages lie between a caller's line and ours.
_BETWEEN = ("ssimfast", "torch", "torchmetrics", "dask", "contextlib")


class SSIMWarning(UserWarning):
    """A result was computed as asked, but the input suggests a mistake.

    The message names what was seen and what to pass. A warning changes no number.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from ssimfast import SSIMWarning, ssim
    >>> x = np.linspace(0, 1, 100)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SSIMWarning)
    ...     ssim(x, x**2, data_range=255)
    Traceback (most recent call last):
    ssimfast.SSIMWarning: the values run from 0 to 1, but data_range is 255, which hides their \
differences: pass data_range=1
    """


def warn(message: str) -> None:
    """Issue an `SSIMWarning` at the line that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SSIMWarning, stacklevel=level)
