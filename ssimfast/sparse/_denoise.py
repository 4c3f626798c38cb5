"""Denoising by sparse codes of overlapping patches, on a dictionary learned from the image."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ssimfast import _checks
from ssimfast._inputs.noise import NoiseModel, Stabilizer, has_alpha, read_noise
from ssimfast._inputs.optimizing import Objective, aims_at_ssim, ticker
from ssimfast._inputs.ranges import Range
from ssimfast._inputs.rows import energies, split_mean, ssim_gain
from ssimfast._inputs.signals import as_matrix, as_planes, read_constants
from ssimfast._types import Array, DataRange, Floats, Progress, Shape
from ssimfast._workers import check_workers
from ssimfast.sparse._dictionary import cosines, learn
from ssimfast.sparse._global import GlobalStep
from ssimfast.sparse._patches import (
    Picture,
    average_patches,
    coverage,
    draw_positions,
    patch_tiles,
    tiles,
)
from ssimfast.sparse._problem import unit_atoms
from ssimfast.sparse._pursuit import Coder

NOISE_MARGIN = 1.15  # Elad and Aharon (2006): code a patch until this many sigmas are left
TRAINING_PATCHES = 100_000
SSIM_FIDELITY = 0.05
GLOBAL_ITERATIONS = 4


def _first_atoms(dictionary: Any, patch: Any, size: Shape) -> tuple[Floats, Shape]:
    """Centred unit atoms and their shape, which shrinks to fit a narrow image if it can."""
    side = 8 if patch is None else _checks.integer(patch, "patch", least=2)
    if dictionary is None:
        shape = (min(side, size[0]), min(side, size[1]))
        atoms = np.kron(*(cosines(length, 2 * length) for length in shape))
        return unit_atoms(atoms, center=True)[0], shape
    atoms = as_matrix(dictionary, "dictionary")
    side = max(2, math.isqrt(atoms.shape[1])) if patch is None else side
    if atoms.shape[1] != side * side:
        raise ValueError(
            f"each row of dictionary must be a square patch, such as {side} x {side}, "
            f"not {atoms.shape[1]} samples"
        )
    if side > min(size):
        raise ValueError(
            f"the dictionary's {side} x {side} patches do not fit in an image of size {size}: "
            "leave dictionary out"
        )
    return unit_atoms(atoms, center=True)[0], (side, side)


def _mix_channels(matrix: Floats, planes: Array, out: Floats) -> None:
    for tile in tiles(planes.shape[1:], 256):
        out[:, *tile] = np.einsum("ij,jkl->ikl", matrix, planes[:, *tile].astype(np.float64))


def denoise(
    noisy: ArrayLike,
    sigma: float | NoiseModel,
    *,
    data_range: DataRange | None = None,
    objective: Objective = "ssim",
    channel_axis: int | None = None,
    patch: int | None = None,
    dictionary: ArrayLike | None = None,
    n_iter: int = 15,
    fidelity: float | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    rng: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Remove white noise from an image by K-SVD.

    A dictionary is learned from the noisy image. Every overlapping patch is coded on it down to
    the noise level, and the patches are averaged. Shot noise is first made even, and the bias that
    clipping leaves in shadows and highlights is undone.

    Parameters
    ----------
    noisy : array_like
        A grey or colour image of any size. An alpha channel comes back untouched.
    sigma : float or NoiseModel
        The noise's standard deviation in the image's own units, or the result of
        `residual.estimate_noise`: the same in every channel, and independent between them.
    data_range : float or (low, high), optional
        The span or bounds of possible values. Inferred for uint8, uint16 and bool.
    objective : {"ssim", "l2"}
        "l2" is the method of Elad and Aharon (2006). "ssim" scales each patch to its best SSIM
        against the estimated clean patch, and ends with a global SSIM step.
    channel_axis : int, optional
        The axis of a colour image's channels.
    patch : int, optional
        The side of a patch: 8, or that of the `dictionary`'s atoms.
    dictionary : array_like, shape (size, patch ** 2), optional
        The atoms to start from; by default the four times overcomplete DCT.
    n_iter : int
        Rounds of K-SVD, on up to 100,000 patches. 0 uses the dictionary as it is.
    fidelity : float, optional
        The weight of the noisy image in the last step: lambda of (6.88) for "ssim", by default
        0.05, and of (6.84) for "l2", by default ``30 / sigma`` on a range of 255. With 0, either
        is the plain average (6.87).
    k1, k2 : float
        SSIM's constants are ``(k * data_range) ** 2``.
    rng : numpy.random.Generator or int, optional
        Draws the training patches.
    workers : int, optional
        Threads; by default the usable cores. The result does not depend on it.
    progress : callable, optional
        Called as ``progress(done, total)``.

    Returns
    -------
    ndarray
        The float64 image on the scale of `noisy`. For integer input it is held to that type's
        limits, but not rounded.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import sparse
    >>> clean = np.kron(np.eye(2), np.ones((32, 32)))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    >>> denoised = sparse.denoise(noisy, 0.1, data_range=1, rng=0)
    >>> bool((denoised - clean).std() < 0.04)
    True
    """
    picture = Picture(noisy, channel_axis, "noisy")
    source = picture.planes[: -1 if has_alpha(picture.planes) else None]
    noise = read_noise(sigma, source, may_be_zero=True)
    span, _, c2, low = read_constants(data_range, k1, k2, source, needs="span", bounded=True)
    bounds = Range((span,), low)
    even = Stabilizer(noise, source, bounds)
    sigma, source = even.sigma, even.forward(source)
    scaled = aims_at_ssim(objective)
    n_iter, rng = _checks.integer(n_iter, "n_iter", least=0), np.random.default_rng(rng)
    if fidelity is None:
        fidelity = SSIM_FIDELITY if scaled else 30 / 255 * span / max(sigma, 1e-100 * span)
    fidelity = _checks.non_negative(fidelity, "fidelity")
    step = GlobalStep(True, fidelity if scaled else 0, bounds, k1, k2, workers, GLOBAL_ITERATIONS)
    check_workers(workers)
    channels, size = len(source), source.shape[1:]
    atoms, shape = _first_atoms(dictionary, patch, size)
    tick = ticker(progress, n_iter + channels * len(patch_tiles(size, shape) + step.tiles(size)))
    if sigma == 0:
        return picture.array.astype(np.float64)
    samples = shape[0] * shape[1]
    noise_energy = (samples - 1) * sigma * sigma
    tolerance = samples * NOISE_MARGIN**2 * sigma * sigma

    # An orthonormal DCT across the channels gathers the detail in one plane and keeps noise white.
    result, mixing = picture.blank(size), cosines(channels, channels)
    as_planes(result, picture.axis)[channels:] = picture.planes[channels:]
    planes = as_planes(result, picture.axis)[:channels]
    _mix_channels(mixing, source, planes)

    windows = sliding_window_view(planes, shape, axis=(1, 2))
    training = windows[draw_positions(windows.shape[:3], TRAINING_PATCHES, rng)]
    targets, _ = split_mean(training.reshape(-1, samples))
    targets = targets[energies(targets) > tolerance]
    coder = Coder(learn(targets, atoms, None, tolerance, n_iter, workers, tick), None, workers)

    def estimate(patches: Floats) -> Floats:
        targets, means = split_mean(patches)
        energy = energies(targets)
        fits = coder(targets, energy, tolerance) @ coder.atoms
        if scaled:
            clean_energy = np.maximum(energy - noise_energy, 0)
            fits *= ssim_gain(energies(fits), clean_energy, (samples - 1) * c2)[:, None]
        fits += means[:, None]
        return fits

    for plane in planes:
        plane[...] = average_patches(plane, shape, estimate, tick)
    _mix_channels(mixing.T, planes, planes)

    if scaled:
        for plane, observed in zip(planes, source, strict=True):
            step.apply(plane, observed, tick)
    else:  # (6.84), from the plain average
        rows, columns = (coverage(*pair) for pair in zip(size, shape, strict=True))
        for tile in tiles(size, 256):
            share = fidelity / (fidelity + np.outer(rows[tile[0]], columns[tile[1]]))
            planes[:, *tile] += share * (source[:, *tile] - planes[:, *tile])
    for plane in planes:
        plane[...] = even.inverse(plane)
    return picture.clipped(result)
