"""The noise's level, and how it grows with the light."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssimfast._inputs.advice import warn
from ssimfast._inputs.noise import NoiseModel, has_alpha
from ssimfast._inputs.ranges import read_range
from ssimfast._types import Array, DataRange, Floats
from ssimfast.residual import _flats
from ssimfast.residual._correlation import autocorrelation_test
from ssimfast.residual._flats import PATCH, Patches
from ssimfast.residual._windows import read_grid

_PLENTY = 2**16  # patches
_JUDGED = 1024  # fewer patches than this cannot show that noise is not what it should be
# White noise on a photograph gives 0.83, or a little more when faint. A half-pixel blur gives 1.3.
_COLOURED = 1.2
_UNEVEN = 0.1  # of the patches


def _sample(
    noisy: Any, alpha: Any, channel_axis: Any, workers: Any
) -> tuple[Array, Patches, Patches]:
    """An image's planes, patches from all of them, and those that pass the autocorrelation test."""
    grid, (image,) = read_grid({"noisy": noisy}, PATCH - 1, channel_axis, extra=1, fixed=True)
    rejected = autocorrelation_test(
        image, window=grid.window, alpha=alpha, channel_axis=grid.channel_axis, workers=workers
    ).rejected
    planes = grid.planes(image)
    patches, places = _flats.sample_patches(planes, _PLENTY)
    passed = patches[~grid.inner(rejected)[places]]
    return planes, patches, passed if len(passed) >= _flats.ENOUGH else patches


def _warn_if_coloured(patches: Patches) -> bool:
    colour = patches.flattest().colour()
    if colour > _COLOURED:
        warn(
            f"even the flattest parts of noisy hold {colour:.1f} times as much coarse detail as "
            "fine, so its noise is not white, or is lost in texture, and no estimate from this "
            "level will hold: use the image from before any demosaicing, resizing or compression"
        )
    return colour > _COLOURED


def _relative(patches: Patches, noise: NoiseModel) -> Patches:
    """The patches in units of the variance that `noise` gives them."""
    variance = noise.variance(patches.mean)
    return patches.over(variance + (1e-3 * float(variance.mean()) or math.inf))


def _warn_if_shared(planes: Array, noise: NoiseModel) -> None:
    """Warn if the mean of the colours holds more noise than independent channels would leave."""
    colours = planes[: len(planes) - has_alpha(planes)]
    if all(np.array_equal(colours[0], plane, equal_nan=True) for plane in colours[1:]):
        return
    with np.errstate(invalid="ignore"):
        brightness = colours.mean(axis=0, dtype=np.float64, keepdims=True)
    patches = _flats.sample_patches(brightness, 2**13)[0]
    if len(patches) < _JUDGED:
        return
    excess = math.sqrt(len(colours) * _relative(patches, noise).flattest().variance())
    if excess > 1.4:
        level = excess * math.sqrt(noise.variance(patches.mean.mean()))
        warn(
            "the channels share their noise, as after demosaicing or JPEG, so a colour denoiser "
            f"given this level will leave much of it: to denoise, pass sigma={level:.3g}"
        )


def check_level(noise: NoiseModel, planes: Floats) -> None:
    """Warn if a quick look at an image finds other noise than the user gave."""
    if planes.ndim != 3 or min(planes.shape[1:]) < PATCH or planes.size < 96**2:
        return
    patches = _flats.sample_patches(planes, 2**13)[0].unclipped(noise)
    if len(patches) < 4 * _JUDGED:
        return
    flat = _relative(patches, noise).flattest()
    found = math.sqrt(flat.variance())
    # Texture and a photograph's own grain can only add to what is found.
    if found < 0.92 or (found > 1.25 and flat.colour() < 0.88):
        warn(
            f"the white noise in noisy is {found:.2f} times what sigma says, and the estimates "
            "need it within a few percent: measure it with estimate_sigma or estimate_noise"
        )
    elif (share := _flats.louder_share(patches, noise)) > _UNEVEN:
        warn(
            f"{share:.0%} of noisy holds noise far above sigma, so the estimates will not hold: if "
            "it grows with the light, pass the result of estimate_noise as sigma"
        )


def estimate_sigma(
    noisy: ArrayLike,
    *,
    alpha: float = 0.05,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> float:
    """Estimate the standard deviation of white noise from the windows that hold nothing else.

    A window counts if it passes `autocorrelation_test`, and its coarse detail is no stronger than
    the noise. Windows that are constant or hold NaN are left out. Where few pass, the flattest
    are used, and the estimate errs high.

    Parameters
    ----------
    noisy : array_like
        An image of at least 8x8 pixels.
    alpha : float
        The level of the autocorrelation test.
    channel_axis : int, optional
        The channels are taken to share one noise level.
    workers : int, optional
        Threads; by default, the usable cores.

    Returns
    -------
    float
        The level before any clipping, in the image's units; 0 for a constant image.

    Warns
    -----
    SSIMWarning
        If the noise is plainly not white, not of one level, or shared between channels.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import estimate_sigma
    >>> clean = np.kron(np.eye(8), np.full((32, 32), 200.0))
    >>> round(estimate_sigma(clean + np.random.default_rng(0).normal(0, 10, clean.shape)))
    10
    """
    planes, patches, passed = _sample(noisy, alpha, channel_axis, workers)
    if not len(patches):
        return 0.0
    noise = NoiseModel(0, _flats.fit_level(passed))
    patches = patches.unclipped(noise)
    if len(patches) < _JUDGED or _warn_if_coloured(patches):
        return noise.sigma
    line = _flats.fit_line(patches, float(patches.mean.min()))
    dark, bright = np.sqrt(line.variance(np.quantile(patches.mean, [0.05, 0.95])))
    if bright > 1.4 * dark:
        warn(
            f"the noise grows with the light, from about {dark:.3g} to {bright:.3g}, so it has no "
            "one level: use estimate_noise, and pass its result as sigma"
        )
    elif (share := _flats.louder_share(patches, noise)) > _UNEVEN:
        warn(
            f"{share:.0%} of noisy holds noise far above {noise.sigma:.3g}, so it has no one "
            "level: use estimate_noise if it follows the light, or take channels or regions apart"
        )
    else:
        _warn_if_shared(planes, noise)
    return noise.sigma


def estimate_noise(
    noisy: ArrayLike,
    *,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
) -> NoiseModel:
    """Estimate a sensor's shot and read noise: ``variance = gain * value + sigma**2``.

    The noise is measured in the flattest windows of each band of brightness, corrected for
    clipping, and fitted by a robust line. Pass the result wherever `sigma` is taken.

    Parameters
    ----------
    noisy : array_like
        An image of at least 8x8 pixels, linear in the light. It needs flat areas of several shades
        to tell the gain from sigma: without a clear rise, the gain is 0.
    data_range : float or (low, high), optional
        Only a lower bound matters: values are counted from it.
    channel_axis : int, optional
        The channels are taken to share one model.

    Returns
    -------
    NoiseModel
        In the image's units. If the noise dies out well above the lower bound, as on a raw file's
        pedestal, its `black` is that value and its `sigma` is 0.

    Warns
    -----
    SSIMWarning
        If the noise is plainly not white, does not follow the line, or is shared between channels;
        or if the image is too dark to tell shot noise from clipped noise of one level.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import estimate_noise
    >>> rng, clean = np.random.default_rng(0), np.tile(np.linspace(0, 200, 256), (256, 1))
    >>> noise = estimate_noise(2 * rng.poisson(clean / 2) + rng.normal(0, 5, clean.shape))
    >>> round(noise.gain), round(noise.sigma)
    (2, 5)
    """
    black = 0.0 if data_range is None else read_range(data_range).low
    grid, (image,) = read_grid({"noisy": noisy}, PATCH - 1, channel_axis, extra=1, fixed=True)
    clipped, _ = _flats.sample_patches(grid.planes(image), _PLENTY)
    if not len(clipped):
        if not np.isfinite(image).all():
            raise ValueError("every window of noisy holds NaN or infinity: replace those values")
        return NoiseModel(0, 0, black)
    noise = _flats.fit_model(clipped, black)
    patches = clipped.unclipped(noise)
    if len(patches) < _JUDGED or _warn_if_coloured(_relative(patches, noise)):
        return noise
    if (share := _flats.louder_share(patches, noise)) > _UNEVEN:
        warn(
            f"{share:.0%} of noisy holds noise far above the line that fits the rest: undo any "
            "tone curve, or take channels or regions apart"
        )
    else:
        _warn_if_shared(grid.planes(image), noise)
    if noise.gain and np.mean(image == clipped.limits[0]) > 0.1:
        # Clipping, too, makes the noise fade towards black.
        level = _flats.fit_level(clipped)
        if not _flats.fit_line(clipped.unclipped(NoiseModel(0, level)), black).gain:
            warn(
                "noisy is so dark that clipped noise of one level fits it as well as shot noise: "
                f"unless you know that it counts photons, pass sigma={level:.3g} instead"
            )
    return noise
