"""MSE, PSNR and SSIM of a denoised image, estimated without the clean one."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ssimfast import Window
from ssimfast._inputs import as_finite
from ssimfast._inputs.advice import warn
from ssimfast._inputs.noise import NoiseModel, check_scale, read_noise
from ssimfast._inputs.optimizing import check_callable
from ssimfast._inputs.signals import as_planes, read_constants, read_images
from ssimfast._types import Array, DataRange, Floats
from ssimfast.residual._inference import infer_kept
from ssimfast.residual._levels import check_level
from ssimfast.residual._observation import Observation
from ssimfast.residual._similarity import SSIM_WINDOW, SSIMEstimator
from ssimfast.residual._stein import Error, Filter, Probe, estimate_error, mean_square
from ssimfast.residual._windows import resolve_window


@dataclass(frozen=True, eq=False)
class QualityEstimate:
    """Estimates of how a denoised image compares with the unseen clean one.

    Attributes
    ----------
    mse : float
        Never below its own sampling error, ``sigma**2 * sqrt(2 / size)``. Reaching that warns.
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
    >>> round(untouched.mse, 6), untouched.ssim_map.shape
    (100.0, (54, 54))
    """

    mse: float
    psnr: float
    ssim: float
    ssim_map: Floats


def observe(image: Array, sigma: Any, channel_axis: int | None) -> Observation:
    """Read a noisy image and its `sigma`, and warn if the two disagree."""
    noise, noisy = read_noise(sigma), as_finite(image, "noisy")
    if check_scale(noise, noisy):
        check_level(noise, as_planes(noisy, channel_axis))
    return Observation(noisy, noise, channel_axis)


def warn_of_doubt(seen: Observation, error: Error, doubt: float | None = None) -> None:
    """Warn if chance, a sigma that is 1% out, or `infer_kept`'s doubt could be worth 2 dB."""
    if error.raw <= error.floor:
        warn(
            "the estimated MSE is at its floor, so the PSNR is only the most that this image could "
            "show: check that sigma is not too high, or use a larger image"
        )
    elif error.raw < max(6 * error.floor, (0.03 if doubt is None else 0.06) * seen.mean_variance):
        warn(
            f"the estimated MSE is only {error.raw / seen.mean_variance:.1%} of the noise's "
            "variance, so the PSNR may be 2 dB out or more: use it only to compare denoisers"
        )
    elif doubt and doubt > error.raw / 8:
        warn(
            "the denoiser seems to take noise off edges and texture too, which two images cannot "
            "show, so the PSNR may read 2 dB low or more: in Python, pass denoiser= as well"
        )


def estimate_quality(
    noisy: ArrayLike,
    denoised: ArrayLike,
    sigma: float | NoiseModel,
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

    The noise must be white. It may grow with the light, and have been rounded and clipped.

    Parameters
    ----------
    noisy, denoised : array_like
        Finite images of one shape.
    sigma : float or NoiseModel
        The noise's standard deviation before any clipping, in the images' units, as from
        `estimate_sigma`; or the result of `estimate_noise`.
    data_range : float or (low, high), optional
        The span or bounds of possible values. Inferred when both are uint8, uint16 or bool.
    denoiser : callable, optional
        The function that made `denoised`. It is called once or twice, on a slightly perturbed
        float64 copy of `noisy`, for Stein's unbiased estimate. Without it, its effect on the noise
        is inferred from the two images, which reads the PSNR low for the best denoisers.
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

    Warns
    -----
    SSIMWarning
        If `sigma` does not match the image, or the MSE is too small a share of the noise to tell;
        or, without `denoiser`, if it seems to be one that the two images cannot judge.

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
    constants = read_constants(data_range, k1, k2, *pair, needs="span")
    if denoiser is not None:
        check_callable(denoiser, "denoiser", "an image")
    seen, d = observe(pair[0], sigma, channel_axis), as_finite(pair[1], "denoised")
    similarity = SSIMEstimator(seen, constants, resolve_window(window), workers)
    if denoiser is None:
        kept, doubt = infer_kept(seen, d)
        ssim_map = similarity(d, trust=0 if kept else 1)
    else:
        probe = Probe(seen, rng)
        response = probe.measure(denoiser, d)
        if (gap := math.sqrt(mean_square(response)) * probe.size) > 3 * max(seen.level, probe.size):
            raise ValueError(
                f"denoiser(noisy) is about {gap:.3g} away from denoised, with sigma="
                f"{seen.level:g}: it must reproduce denoised from noisy as float64, on one scale"
            )
        kept, doubt = probe.kept(response), None
        ssim_map = similarity.probed(d, probe, response, similarity.trust())
    error = estimate_error(seen, d, kept)
    warn_of_doubt(seen, error, doubt)
    return QualityEstimate(error.mse, error.psnr(constants.span), float(ssim_map.mean()), ssim_map)
