"""MSE, PSNR and SSIM of a denoised image, estimated without the clean one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ssimfast import Convention, Window, _checks, local_statistics
from ssimfast._inputs import as_finite
from ssimfast._inputs.optimizing import check_callable
from ssimfast._inputs.rows import chunks, ratio
from ssimfast._inputs.signals import Constants, read_constants, read_images
from ssimfast._types import DataRange, Floats, Shape
from ssimfast.residual._windows import BLOCK, effective_samples, resolve_window

Filter: TypeAlias = Callable[[Floats], ArrayLike]

SSIM_WINDOW = Convention().window
# The probe's size, as a share of sigma.
PROBE = 0.1


@dataclass(frozen=True, eq=False)
class QualityEstimate:
    """Estimates of how a denoised image compares with the unseen clean one.

    Attributes
    ----------
    mse : float
        Never below its own sampling error, ``sigma**2 * sqrt(2 / size)``.
    psnr : float
        In decibels.
    ssim : float
        The mean of `ssim_map`.
    ssim_map : ndarray
        One value for each whole window, shaped as in `ssimfast.ssim_maps`. Single values are
        much noisier than their mean.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import estimate_quality
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> untouched = estimate_quality(noisy, noisy, 10, data_range=255)
    >>> untouched.mse, untouched.ssim_map.shape
    (100.0, (54, 54))
    """

    mse: float
    psnr: float
    ssim: float
    ssim_map: Floats


def apply(function: Filter, image: Floats, name: str) -> Floats:
    """Call a user's filter. It may write to its argument, or reuse its result's memory."""
    output = function(image.copy())
    if output is None:
        raise TypeError(f"{name} returned None: it must return the filtered image")
    result = as_finite(output, f"the output of {name}")
    if result.shape != image.shape:
        raise ValueError(
            f"{name} returned shape {result.shape} for an image of shape {image.shape}: "
            "it must keep the shape"
        )
    return result.copy()


def draw_probe(shape: Shape, rng: Any) -> Floats:
    """Random signs, the probe of least variance."""
    return np.random.default_rng(rng).integers(0, 2, shape, dtype=np.int8) * 2.0 - 1.0


def mean_square(values: Floats) -> float:
    """The mean of the squares."""
    return float(np.mean(values * values))


def _mse(residual: Floats, shared: float, sigma: float) -> float:
    """|residual - noise|² per pixel, given the covariance `shared` of the two."""
    variance = sigma * sigma
    error = mean_square(residual) - 2 * shared + variance
    return max(error, variance * math.sqrt(2 / residual.size))


def stein_mse(residual: Floats, response: Floats, probe: Floats, sigma: float) -> float:
    """Stein's unbiased estimate, from the denoiser's `response` to a unit of `probe`."""
    return _mse(residual, sigma * sigma * (1 - float(np.mean(probe * response))), sigma)


def _heuristic_mse(noisy: Floats, residual: Floats, sigma: float) -> float:
    centred = residual - residual.mean()
    shared = min(mean_square(centred), float(np.mean(centred * noisy)), sigma * sigma)
    return _mse(residual, shared, sigma)


def _respond(
    denoiser: Filter, noisy: Floats, denoised: Floats, probe: Floats, sigma: float
) -> Floats:
    """The denoiser's derivative along `probe`."""

    def difference(step: float) -> Floats:
        return (apply(denoiser, noisy + step * probe, "denoiser") - denoised) / step

    response = difference(PROBE * sigma)
    gain = mean_square(response)
    if gain > (3 / PROBE) ** 2:
        raise ValueError(
            f"denoiser(noisy) is about {math.sqrt(gain) * PROBE * sigma:.3g} away from denoised, "
            f"with sigma={sigma:g}: it must reproduce denoised from noisy as float64, on one scale"
        )
    # A smoother's gain is at most its divergence. Much more can mean that the probe tipped a
    # stopping rule, which a smaller probe will seldom do.
    if gain > 2 * float(np.mean(probe * response)):
        finer = difference(PROBE * PROBE * sigma)
        if mean_square(finer) < gain / 2:
            return finer
    return response


def _check_size(shape: Shape, window: Window, channel_axis: int | None) -> None:
    """Refuse an image that `window` does not fit, in the terms of this package's options."""
    sides = [side for axis, side in enumerate(shape) if axis != channel_axis]
    if isinstance(window.size, tuple) or min(sides, default=0) >= window.size:
        return
    if channel_axis is None and len(sides) == 3 and min(sides) <= 4:
        fix = f"for colour, pass channel_axis={sides.index(min(sides))}"
    elif min(sides, default=0) < 3:
        fix = "drop any axis of length 1, or use a larger image"
    else:
        fix = f"pass window={min(sides)} or less"
    raise ValueError(f"noisy has shape {shape}, too small for a window of {window.size}: {fix}")


def estimate_ssim_map(
    noisy: Floats,
    denoised: Floats,
    sigma: float,
    constants: Constants,
    window: Window,
    channel_axis: int | None,
    workers: int | None,
) -> Floats:
    """The SSIM formula on estimates of the clean image's local moments."""
    _check_size(noisy.shape, window, channel_axis)
    local = local_statistics(
        noisy,
        denoised,
        convention=Convention(window=window),
        channel_axis=channel_axis,
        workers=workers,
    )
    noise, c1, c2 = sigma * sigma, constants.c1, constants.c2
    # Flooring a noisy variance at zero inflates it; half a standard error more offsets that.
    axes = noisy.ndim - (channel_axis is not None)
    deduction = noise * (1 + math.sqrt(0.5 / effective_samples(window, axes)))
    result = np.empty(local.cov.shape)
    fields = local.mean_x, local.mean_y, local.var_x, local.var_y, local.cov
    for rows in chunks(len(result), max(1, BLOCK * BLOCK * len(result) // result.size)):
        mean_y, mean_d, var_y, var_d, cov_yd = (field[rows] for field in fields)
        mean_y, mean_d = mean_y - constants.low, mean_d - constants.low
        cov_rn = np.minimum(np.minimum(var_y + var_d - 2 * cov_yd, var_y - cov_yd), noise)
        var_x = np.maximum(var_y - deduction, 0)
        bound = np.sqrt(var_x * var_d)
        cov_xd = np.clip(cov_yd - noise + cov_rn, -bound, bound)
        s1 = ratio(2 * mean_y * mean_d + c1, mean_y * mean_y + mean_d * mean_d + c1, 1.0)
        result[rows] = s1 * ratio(2 * cov_xd + c2, var_x + var_d + c2, 1.0)
    return np.clip(result, -1, 1, out=result)


def estimate_quality(
    noisy: ArrayLike,
    denoised: ArrayLike,
    sigma: float,
    *,
    data_range: DataRange | None = None,
    denoiser: Filter | None = None,
    window: int | Window = SSIM_WINDOW,
    k1: float = 0.01,
    k2: float = 0.03,
    channel_axis: int | None = None,
    rng: Any = None,
    workers: int | None = None,
) -> QualityEstimate:
    """Estimate a denoised image's MSE, PSNR and SSIM without the clean image.

    The noise must be additive, white and Gaussian.

    Parameters
    ----------
    noisy, denoised : array_like
        Finite images of one shape.
    sigma : float
        The noise's standard deviation, in the images' units. See `estimate_sigma`.
    data_range : float or (low, high), optional
        The span or bounds of possible values. Inferred when both are uint8, uint16 or bool.
    denoiser : callable, optional
        The function that made `denoised`. It is called once or twice, on a slightly perturbed
        float64 copy of `noisy`, for Stein's unbiased estimate of the MSE. Without it, the MSE and
        PSNR rest on a heuristic that is often several decibels out. The SSIM does not use it.
    window : int or Window
        SSIM's window: the side of a box, or a window from `gaussian` or `box`.
    k1, k2 : float
        SSIM's constants are ``(k * data_range) ** 2``.
    channel_axis : int, optional
        Channels are averaged, and the map keeps this axis.
    rng : int or numpy.random.Generator, optional
        Draws the perturbation.
    workers : int, optional
        Threads; by default, the usable cores.

    Returns
    -------
    QualityEstimate

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> from ssimfast.residual import estimate_quality
    >>> clean = np.kron(np.eye(8), np.full((32, 32), 200.0))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> def blur(image):
    ...     return gaussian_filter(image, 1)
    >>> guess = estimate_quality(noisy, blur(noisy), 10, data_range=255, denoiser=blur, rng=1)
    >>> round(guess.mse / float(np.mean((blur(noisy) - clean) ** 2)), 1)
    1.0
    """
    pair, channel_axis = read_images({"noisy": noisy, "denoised": denoised}, channel_axis)
    sigma = _checks.positive(sigma, "sigma")
    constants = read_constants(data_range, k1, k2, *pair, needs="span")
    if denoiser is not None:
        check_callable(denoiser, "denoiser", "an image")
    y, d = as_finite(pair[0], "noisy"), as_finite(pair[1], "denoised")

    ssim_map = estimate_ssim_map(
        y, d, sigma, constants, resolve_window(window), channel_axis, workers
    )
    if denoiser is None:
        mse = _heuristic_mse(y, y - d, sigma)
    else:
        probe = draw_probe(y.shape, rng)
        response = _respond(denoiser, y, d, probe, sigma)
        mse = stein_mse(y - d, response, probe, sigma)
    psnr = 20 * math.log10(constants.span) - 10 * math.log10(mse) if mse else math.inf
    return QualityEstimate(mse, psnr, float(ssim_map.mean()), ssim_map)
