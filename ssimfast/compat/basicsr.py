"""BasicSR's ``calculate_ssim`` and ``calculate_psnr``: BGR arrays from 0 to 255."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import ssimfast
from ssimfast._inputs import as_pair
from ssimfast._inputs.labels import check_labels
from ssimfast._inputs.misfit import check_fit
from ssimfast._inputs.ranges import Range

__all__ = ["calculate_psnr", "calculate_ssim"]

_RANGE = Range((255.0,))


def calculate_ssim(
    img: ArrayLike,
    img2: ArrayLike,
    crop_border: int,
    input_order: str = "HWC",
    test_y_channel: bool = False,
    **kwargs: Any,
) -> np.float64:
    """Score SSIM as BasicSR does.

    Parameters
    ----------
    img, img2 : ndarray
        Grey or BGR, from 0 to 255.
    crop_border : int
        Pixels to leave out on each side.
    input_order : {"HWC", "CHW"}
    test_y_channel : bool
        Score the unrounded BT.601 Y of three channels.
    **kwargs
        Ignored, since BasicSR passes a metric's whole configuration.

    Returns
    -------
    float

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.compat.basicsr import calculate_ssim
    >>> x = np.random.default_rng(0).integers(0, 256, (32, 32, 3), np.uint8)
    >>> round(float(calculate_ssim(x, x // 2, 4, test_y_channel=True)), 3)
    0.688
    """
    return np.float64(
        _score(ssimfast.ssim, img, img2, crop_border, input_order, test_y_channel, dtype="f8")
    )


def calculate_psnr(
    img: ArrayLike,
    img2: ArrayLike,
    crop_border: int,
    input_order: str = "HWC",
    test_y_channel: bool = False,
    **kwargs: Any,
) -> float:
    """Measure PSNR as BasicSR does. The arguments are those of `calculate_ssim`.

    Returns
    -------
    float
        Decibels; infinite for equal images.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.compat.basicsr import calculate_psnr
    >>> x = np.full((8, 8), 100.0)
    >>> round(float(calculate_psnr(x, x + 25.5, 0)), 6)
    20.0
    """
    return np.float64(_score(ssimfast.psnr, img, img2, crop_border, input_order, test_y_channel))


def _score(
    measure: Any, x: Any, y: Any, crop: int, order: str, luma: bool, **options: Any
) -> float:
    if x.shape != y.shape:
        raise AssertionError(f"Image shapes are different: {x.shape}, {y.shape}.")
    check_labels({"img": x, "img2": y})
    if order not in ("HWC", "CHW"):
        raise ValueError(f'Wrong input_order {order}: choose "HWC" or "CHW".')
    x, y = (
        np.atleast_3d(z) if order == "HWC" or z.ndim == 2 else np.moveaxis(z, 0, 2) for z in (x, y)
    )
    if crop < 0 or 2 * crop >= min(x.shape[:2]):
        raise ValueError(f"crop_border={crop} does not fit images of {x.shape[:2]}: lower it")
    inner = slice(crop, -crop or None)
    luma = luma and x.shape[2] == 3
    x, y = (z[inner, inner, :: -1 if luma else 1] for z in (x, y))
    convention = "basicsr-y" if luma else "wang2004"
    check_fit(_RANGE, False, as_pair(x, y), option="fixed")
    return measure(x, y, data_range=_RANGE, channel_axis=2, convention=convention, **options)
