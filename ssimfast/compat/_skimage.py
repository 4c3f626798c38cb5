"""The four functions of ``skimage.metrics``."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssimfast import _checks
from ssimfast._convention import Convention, box, gaussian
from ssimfast._engine.passes import run_windows
from ssimfast._engine.plan import NOTHING
from ssimfast._engine.scores import SingleScale
from ssimfast._inputs import as_pair, split_mask
from ssimfast._inputs.advice import warn
from ssimfast._inputs.kinds import is_pillow
from ssimfast._inputs.labels import check_labels
from ssimfast._inputs.misfit import check_fit
from ssimfast._inputs.pair import FLOAT32, FLOAT64, Pair, prepare
from ssimfast._inputs.pillow_pair import as_shown
from ssimfast._inputs.ranges import Range, read_range
from ssimfast._measures import repeats
from ssimfast._measures.squared_error import mse
from ssimfast._types import Array, DataRange


def structural_similarity(
    im1: ArrayLike,
    im2: ArrayLike,
    *,
    win_size: int | None = None,
    gradient: bool = False,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    gaussian_weights: bool = False,
    full: bool = False,
    **kwargs: Any,
) -> Any:
    """Score SSIM as scikit-image does: by default a box of 7 with sample covariance.

    Parameters
    ----------
    im1, im2 : array_like
        Images of one shape, in any number of dimensions.
    win_size : int, optional
        The box's side, which must be odd. With `gaussian_weights` it leaves the filter alone, and
        changes only the margin left out of the score and the sample-covariance factor.
    gradient : bool
        Also return scikit-image's gradient array. **It is not the derivative of the score**: it
        ignores the margin, the covariance factor and the number of channels. For the true
        derivative use `ssimfast.ssim_gradient` with ``convention="skimage"``.
    data_range : float or tuple, optional
        The span of possible values, or their bounds. Required for floats; otherwise the span of
        `im1`'s type.
    channel_axis : int, optional
        The axis of channels, whose scores are averaged.
    gaussian_weights : bool
        Use a Gaussian window that reaches 3.5 `sigma` each way.
    full : bool
        Also return the map, of the images' shape.
    **kwargs
        ``K1=0.01``, ``K2=0.03``, ``sigma=1.5`` and ``use_sample_covariance=True``. Any other
        keyword is ignored with a warning.

    Returns
    -------
    mssim : float
        Alone, or first in a tuple.
    grad : ndarray
        If `gradient` is true.
    S : ndarray
        If `full` is true.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.compat import structural_similarity
    >>> x = np.arange(256, dtype=np.uint8).reshape(16, 16)
    >>> score, similarity = structural_similarity(x, x // 2, full=True)
    >>> round(float(score), 4), similarity.shape
    (0.6451, (16, 16))
    """
    options = (win_size, data_range, channel_axis, gaussian_weights, *kwargs, *kwargs.values())
    key = None if full or gradient else repeats.describe(im1, im2, "skimage", *options)
    if repeat := repeats.known.get(key):
        return repeat(im1, im2)

    x, y, channel_axis = _read(im1, im2, channel_axis, data_range)
    k1, k2, sigma = kwargs.pop("K1", 0.01), kwargs.pop("K2", 0.03), kwargs.pop("sigma", 1.5)
    sample_covariance = kwargs.pop("use_sample_covariance", True)
    for name in kwargs:
        hint = ": pass channel_axis, such as channel_axis=-1" if name == "multichannel" else ""
        warnings.warn(f"Unknown keyword {name!r} is ignored{hint}.", stacklevel=2)
    for name, value in (("K1", k1), ("K2", k2), ("sigma", sigma)):
        if value < 0:
            raise ValueError(f"{name} must be positive, not {value}")

    sides = list(x.shape)
    if channel_axis is not None:
        del sides[channel_axis]  # an IndexError when out of range, as in scikit-image
        channel_axis = int(channel_axis)
    if gaussian_weights:
        window = gaussian(sigma) if sigma else box(1)
        size = window.size if win_size is None else win_size
    else:
        size = 7 if win_size is None else win_size
    if any(side < size for side in sides):
        raise ValueError(
            f"win_size exceeds image extent: a window of {size} does not fit sides {tuple(sides)}. "
            "For colour images set channel_axis; for small ones pass a smaller, odd win_size."
        )
    if size % 2 != 1:
        raise ValueError(f"Window size must be odd, not {size}.")
    size = _checks.integer(int(size), "win_size")
    if not gaussian_weights:
        window = box(size)

    bounds = _ssim_range(x, y) if data_range is None else _stated_range(data_range, x, y)
    span = bounds.span
    area = size ** len(sides)
    factor = area / (area - 1) if sample_covariance else 1.0
    if not math.isfinite(span):  # as from max() - min() of an image with a NaN
        x = np.full_like(x, np.nan, FLOAT32 if x.dtype.char in "ef" else FLOAT64)
    if not 0 < span < math.inf:
        bounds = Range((1.0,))
    # Multiplying the variances by the factor is the same as dividing C2 by it.
    k1, k2 = (k1, k2 / math.sqrt(factor)) if span else (0, 0)
    convention = Convention(window=window, k1=k1, k2=k2)
    pair = prepare(x, y, bounds, channel_axis, None, None, "propagate", convention, "f8", None)

    dtype = FLOAT32 if x.dtype.char in "ef" else FLOAT64
    arrays = []
    if full or gradient or size != window.size:
        padded = replace(pair, convention=replace(convention, border="symmetric"))
        arrays = [_skimage_gradient(padded, factor)] if gradient else []
    if full or size != window.size:
        (similarity,) = run_windows(padded, NOTHING, ("ssim",))[2]
        arrays += [similarity] if full else []
    if size == window.size:  # by one route, so that asking for the map changes no bit
        score = SingleScale(pair).score()[0]
    else:
        inner = (slice(size // 2, side - size // 2) for side in similarity.shape[2:])
        score = similarity[:, :, *inner].mean()
    result = np.float64 if channel_axis is None else dtype.type
    score = result(score)
    if not arrays:
        silent = not kwargs and (data_range is not None or x.dtype == y.dtype == np.uint8)
        if key and silent and 0 < span < math.inf and x is im1 and y is im2 and size == window.size:
            fit = None if isinstance(data_range, Range) else (bounds, False)
            repeats.remember_score(key, replace(pair, fit=fit), lambda scores: result(scores[0]))
        return score
    order: Any = "K" if channel_axis is None else "C"
    return (score, *(pair.restore(array).astype(dtype, order, copy=False) for array in arrays))


def _read(
    first: Any, second: Any, channel_axis: Any = None, data_range: Any = None
) -> tuple[Array, Array, Any]:
    if not type(first) is type(second) is np.ndarray:
        check_labels({"im1": first, "im2": second})
        if is_pillow(first) or is_pillow(second):
            images, channel_axis = as_shown({"im1": first, "im2": second}, channel_axis, data_range)
            first, second = images.values()
        if any(split_mask(image)[1] is not None for image in (first, second)):
            warn("as in scikit-image, masked entries are compared too: ssimfast.ssim skips them")
    x, y = np.asarray(first), np.asarray(second)
    if x.shape != y.shape:
        raise ValueError(
            f"Input images must have the same dimensions, not {x.shape} and {y.shape}."
        )
    if "c" in (x.dtype.kind, y.dtype.kind):
        raise ValueError("complex valued input is not supported: take .real or abs()")
    x, y = (z.astype(float) if z.dtype == object else z for z in (x, y))
    return np.atleast_1d(x), np.atleast_1d(y), channel_axis


def _stated_range(data_range: Any, x: Array, y: Array) -> Range:
    """Also what scikit-image lets through: a span that is negative, zero or not finite."""
    if isinstance(data_range, Range):
        return data_range
    if isinstance(data_range, tuple) or np.size(data_range) != 1:
        found = read_range(data_range)
    else:
        found = Range((abs(float(np.asarray(data_range).item())),))
    if 0 < found.span < math.inf:
        check_fit(found, False, as_pair(x, y))
    return found


def _limits(dtype: np.dtype[Any]) -> tuple[int, int]:
    """The values that scikit-image expects of a type."""
    if dtype.kind in "iu":
        return np.iinfo(dtype).min, np.iinfo(dtype).max
    return (0, 1) if dtype.kind == "b" else (-1, 1)


def _ssim_range(x: Array, y: Array) -> Range:
    if "f" in (x.dtype.kind, y.dtype.kind):
        raise ValueError(
            "Since image dtype is floating point, you must specify the data_range parameter: "
            "the span of possible values, such as 1 or 255."
        )
    if x.dtype != y.dtype:
        warnings.warn(
            "Inputs have mismatched dtypes. Setting data_range based on im1.dtype.", stacklevel=3
        )
    low, high = _limits(x.dtype)
    if x.dtype.kind != "b" and x.dtype != np.uint8:
        warnings.warn(
            f"Setting data_range based on im1.dtype. data_range = {high - low:.0f}. "
            "Pass data_range if the images use less than that.",
            stacklevel=3,
        )
    elif x.dtype == y.dtype:  # scikit-image has not warned
        return _stated_range(high - low, x, y)
    return Range((float(high - low),))


def _skimage_gradient(pair: Pair, factor: float) -> Array:
    """The derivative of the uncropped map's mean, but for the covariance factor and the edges."""
    assert pair.spans is not None
    names = ("mean_x", "mean_y", "var_x", "var_y", "s1", "s2")
    mean_x, mean_y, var_x, var_y, s1, s2 = run_windows(pair, NOTHING, names)[2]
    c1, c2 = ((k * pair.spans[0]) ** 2 for k in (pair.convention.k1, pair.convention.k2))

    def smooth(values: Array) -> Array:
        return run_windows(replace(pair, x=values, y=values, offsets=(0.0,)), NOTHING, ("mean_x",))[
            2
        ][0]

    x, y = (np.add(image, pair.offsets[0], dtype=float) for image in (pair.x, pair.y))
    with np.errstate(divide="ignore", invalid="ignore"):
        per_x = s1 / (factor * (var_x + var_y + c2))
        per_y = -s2 * per_x
        of_means = s2 * (mean_x - s1 * mean_y) / (mean_x**2 + mean_y**2 + c1)
        rest = of_means - per_x * mean_x - per_y * mean_y
        total = smooth(per_x) * x + smooth(per_y) * y + smooth(rest)
    return total * (2 / math.prod(pair.x.shape[2:]))


def mean_squared_error(image0: ArrayLike, image1: ArrayLike) -> np.float64:
    """Measure the mean squared error.

    Parameters
    ----------
    image0, image1 : array_like
        Images of one shape.

    Returns
    -------
    float

    Examples
    --------
    >>> from ssimfast.compat import mean_squared_error
    >>> float(mean_squared_error([0, 10], [2, 6]))
    10.0
    """
    return np.float64(mse(*_read(image0, image1)[:2]))


def normalized_root_mse(
    image_true: ArrayLike, image_test: ArrayLike, *, normalization: str = "euclidean"
) -> np.float64:
    """Measure the root mean squared error, relative to the size of the true image.

    Parameters
    ----------
    image_true, image_test : array_like
        Images of one shape.
    normalization : {"euclidean", "min-max", "mean"}
        Divide by the true image's root mean square, its range, or its mean. Any case will do.

    Returns
    -------
    float

    Examples
    --------
    >>> from ssimfast.compat import normalized_root_mse
    >>> float(normalized_root_mse([2, 6], [3, 5], normalization="mean"))
    0.25
    """
    x, y, _ = _read(image_true, image_test)
    match normalization.lower():
        case "euclidean":
            size = math.sqrt(mse(x, np.broadcast_to(x.dtype.type(0), x.shape)))
        case "min-max":
            size = float(x.max()) - float(x.min())
        case "mean":
            size = float(x.mean(dtype=np.float64))
        case _:
            raise ValueError(
                f"Unsupported norm_type {normalization!r}: choose euclidean, min-max or mean"
            )
    return np.sqrt(mean_squared_error(x, y)) / size


def peak_signal_noise_ratio(
    image_true: ArrayLike, image_test: ArrayLike, *, data_range: DataRange | None = None
) -> np.float64:
    """Measure the peak signal-to-noise ratio in decibels.

    Parameters
    ----------
    image_true, image_test : array_like
        Images of one shape.
    data_range : float, optional
        By default the largest value of `image_true`'s type (1 for floats), or the type's whole
        span if the image holds a negative value.

    Returns
    -------
    float
        Infinite for equal images, with NumPy's warning about division by zero.

    Examples
    --------
    >>> from ssimfast.compat import peak_signal_noise_ratio
    >>> round(float(peak_signal_noise_ratio([0.5, 0.5], [0.4, 0.6])), 6)
    20.0
    """
    x, y, _ = _read(image_true, image_test, None, data_range)
    if data_range is not None:
        span = _stated_range(data_range, x, y).span
    else:
        if x.dtype != y.dtype:
            warnings.warn(
                "Inputs have mismatched dtype.  Setting data_range based on image_true.",
                stacklevel=2,
            )
        low, high = _limits(x.dtype)
        lowest = x.min() if low else 0
        if x.dtype.kind == "f" and (lowest < low or x.max() > high):
            raise ValueError(
                "image_true has intensity values outside the range expected for its data type, "
                f"{low} to {high}: pass data_range."
            )
        span = float(high if lowest >= 0 else high - low)
        if x.dtype == y.dtype:  # otherwise scikit-image has warned
            check_fit(Range((span,)), True, as_pair(x, y))
    return 10 * np.log10(span**2 / mean_squared_error(x, y))
