"""The non-local denoiser: a caller's image to planes of unit noise, four rounds, and back."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ssimfast._inputs.noise import NoiseModel, Stabilizer, has_alpha, read_noise
from ssimfast._inputs.optimizing import ticker
from ssimfast._inputs.ranges import Range
from ssimfast._inputs.signals import as_planes, read_constants
from ssimfast._types import Array, DataRange, Floats, Progress
from ssimfast._workers import check_workers
from ssimfast.restoration._core import MARGIN
from ssimfast.restoration._passes import Pass, Planes, batches
from ssimfast.sparse._dictionary import cosines
from ssimfast.sparse._patches import Picture

# Tuned on crops of scikit-image's photographs, at sigma 15, 25 and 50 together. Restoring a share
# of the residual brings back that share of the noise, so the ridge is close to its square.
PASSES = (
    Pass(block=10, count=16, step=4, search=32, ridge=0.3, blind=True),
    Pass(block=8, count=56, step=6, search=32, ridge=1, across_pixels=True),
    Pass(block=8, count=56, step=6, search=48, ridge=0.324, share=0.6, by_ssim=True),
    Pass(6, 56, step=4, search=64, ridge=0.16, share=0.4, by_ssim=True, across_pixels=True),
)


def _unit_planes(source: Array, even: Stabilizer, mixing: Floats) -> Planes:
    """The mixed channels, centred and in units of the noise."""
    planes = np.zeros((*source.shape[:2], source.shape[2] + MARGIN), np.float32)
    for channel, shares in zip(source, mixing.T, strict=True):
        values = np.array(even.forward(channel), np.float64, order="C")
        values -= values.mean()
        values /= even.sigma
        for plane, share in zip(planes, shares, strict=True):
            plane[:, :-MARGIN] += share * values
    return planes


def denoise_nonlocal(
    noisy: ArrayLike,
    sigma: float | NoiseModel,
    *,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Remove white noise from an image by filtering groups of similar blocks together.

    Each of four rounds matches blocks on the estimate so far, filters every group in closed form,
    and averages the overlapping results. The last two match by SSIM, and first restore part of
    the residual.

    Parameters
    ----------
    noisy : array_like
        A grey or colour image of any size. A channel of opacity is left as it is.
    sigma : float or NoiseModel
        The noise's standard deviation in the image's own units, or the result of
        `ssimfast.residual.estimate_noise`: the same in every channel, and independent between
        them.
    data_range : float or (low, high), optional
        The span or bounds of possible values. Inferred for uint8, uint16 and bool.
    channel_axis : int, optional
        The axis of a colour image's channels.
    workers : int, optional
        Threads; by default the usable cores. The result does not depend on it.
    progress : callable, optional
        Called as ``progress(done, total)``.

    Returns
    -------
    ndarray
        The float64 image on the scale of `noisy`. For integer input it is held to that type's
        limits, but not rounded.

    References
    ----------
    S. Herbreteau and C. Kervrann, "Towards a unified view of unsupervised non-local methods for
    image denoising: the NL-Ridge approach", ICIP 2022.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.restoration import denoise_nonlocal
    >>> clean = np.kron(np.eye(2), np.ones((32, 32)))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    >>> bool((denoise_nonlocal(noisy, 0.1, data_range=1) - clean).std() < 0.02)
    True
    """
    picture = Picture(noisy, channel_axis, "noisy")
    colors = len(picture.planes) - has_alpha(picture.planes)
    source = picture.planes[:colors]
    if all(np.array_equal(source[0], plane) for plane in source[1:]):
        source = source[:1]  # grey stored as colour has one noise, not one in each channel
    noise = read_noise(sigma, source, may_be_zero=True)
    span, _, c2, low = read_constants(data_range, 0.01, 0.03, source, needs="span", bounded=True)
    even = Stabilizer(noise, source, Range((span,), low))
    check_workers(workers)
    size = source.shape[1:]
    tick = ticker(progress, len(PASSES) * len(batches(size)))
    if even.sigma <= 1e-12 * np.ptp(even.forward(np.array(even.extent))):  # beyond float32
        return picture.array.astype(np.float64)

    # An orthonormal DCT across the channels gathers the detail in one plane and keeps noise white.
    mixing = cosines(len(source), len(source))
    planes = _unit_planes(source, even, mixing)
    estimate = planes.copy()
    for settings in PASSES:
        settings.refine(estimate, planes, c2 / even.sigma / even.sigma, workers, tick)
    # Only the change comes back from float32, so the image keeps its own precision.
    changes = np.subtract(estimate, planes, out=estimate)[..., :-MARGIN]
    del planes
    # Noise has no local mean, but matching favours the common side of noise that is skewed.
    for change in changes:
        change -= ndimage.gaussian_filter(change, 10, truncate=3)

    result = picture.blank(size)
    channels = as_planes(result, picture.axis)
    for channel, observed, shares in zip(channels, source, mixing.T, strict=False):
        channel[...] = even.forward(observed)
        for change, share in zip(changes, shares, strict=True):
            channel += np.multiply(change, share * even.sigma, dtype=np.float64)
        channel[...] = even.inverse(channel)
    channels[len(source) : colors] = channels[0]
    channels[colors:] = picture.planes[colors:]
    return picture.clipped(result)
