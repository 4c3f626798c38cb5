"""Super-resolution with a pair of dictionaries, after Yang et al. (2010) and Zeyde et al. (2012).

The low dictionary codes the fine detail of the small image. The same codes, on the high
dictionary, give what bicubic enlargement leaves out.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import linalg, ndimage

from ssimfast import _checks
from ssimfast._inputs.noise import NoiseModel, read_noise
from ssimfast._inputs.optimizing import Objective, aims_at_ssim, ticker
from ssimfast._inputs.ranges import Range
from ssimfast._inputs.rows import energies, split_mean, ssim_gain
from ssimfast._inputs.signals import as_matrix, as_planes, read_constants
from ssimfast._types import Array, DataRange, Floats, Progress
from ssimfast._workers import check_workers
from ssimfast.sparse._denoise import denoise
from ssimfast.sparse._dictionary import draw_atoms, learn
from ssimfast.sparse._global import GlobalStep
from ssimfast.sparse._patches import Picture, average_patches, draw_positions, patch_tiles
from ssimfast.sparse._problem import unit_atoms
from ssimfast.sparse._pursuit import Coder
from ssimfast.sparse._resample import Blur, Resize

ATOMS_PER_PATCH = 2
RIDGE = 1e-2  # of an atom's mean use: holds back the high atoms that few patches vouch for
GLOBAL_ITERATIONS = 10


@dataclass(frozen=True, eq=False)
class DictionaryPair:
    """Two plain arrays whose rows correspond. Store them as you like, as with `numpy.savez`.

    Attributes
    ----------
    low : ndarray, shape (n_atoms, patch ** 2)
        Atoms for the small image minus its Gaussian blur of sigma 1.
    high : ndarray, shape (n_atoms, (scale * patch) ** 2)
        Atoms for the large image minus the bicubic enlargement of the small one.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import sparse
    >>> pair = sparse.train_super_resolution([np.tri(32)], scale=3, n_atoms=10, rng=0)
    >>> pair.low.shape, pair.high.shape
    ((10, 16), (10, 144))
    """

    low: Floats
    high: Floats


def _detail(plane: Array) -> Floats:
    """Without this filter the pursuit spends its atoms on slopes, which bicubic already has."""
    values = plane.astype(np.float64)
    return values - ndimage.gaussian_filter(values, 1.0)


def _examples(
    plane: Array, scale: int, blur: Blur, patch: int, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Up to `count` matching rows for the low and the high dictionary."""
    height, width = (length // scale for length in plane.shape)
    large = plane[: height * scale, : width * scale]
    small = Resize(large.shape, (height, width), blur)(large)
    missing = large - Resize(small.shape, large.shape)(small)
    low = sliding_window_view(_detail(small), (patch, patch))
    high = sliding_window_view(missing, (scale * patch, scale * patch))[::scale, ::scale]
    where = draw_positions(low.shape[:2], count, rng)
    return low[where].reshape(-1, patch**2), high[where].reshape(-1, (scale * patch) ** 2)


def train_super_resolution(
    images: Iterable[ArrayLike],
    scale: int = 2,
    *,
    blur: Blur = "bicubic",
    patch: int = 4,
    n_atoms: int = 512,
    n_patches: int = 100_000,
    n_iter: int = 10,
    channel_axis: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> DictionaryPair:
    """Train a pair of dictionaries for `super_resolve` on sharp images.

    Each image is shrunk. The low dictionary is learned from the small images by K-SVD, and the high
    one fitted to the same codes by least squares.

    Parameters
    ----------
    images : iterable of array_like
        Sharp images of any sizes, all on one scale of values. Each channel is one example.
    scale : int
        The enlargement, at least 2.
    blur : {"bicubic", "box"}
        How the images that you will enlarge came to be small: by antialiased bicubic resizing, as
        in Pillow and MATLAB, or by averaging each cell of pixels, as in binning.
    patch : int
        The side of a patch of the small image.
    n_atoms : int
        The size of each dictionary. Allow a hundred patches or more for each atom.
    n_patches : int
        The most training patches, shared between the images by area.
    n_iter : int
        Rounds of K-SVD.
    channel_axis : int, optional
        The axis of the channels of those images that have three axes.
    rng : numpy.random.Generator or int, optional
        Draws the patches and the first atoms.
    workers, progress
        As in `omp`.

    Returns
    -------
    DictionaryPair

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import sparse
    >>> sparse.train_super_resolution([np.tri(32)], n_atoms=10, rng=0).high.shape
    (10, 64)
    """
    scale, patch = _checks.integer(scale, "scale", 2), _checks.integer(patch, "patch", 2)
    n_atoms = _checks.integer(n_atoms, "n_atoms")
    n_patches = _checks.integer(n_patches, "n_patches")
    n_iter, rng = _checks.integer(n_iter, "n_iter", least=0), np.random.default_rng(rng)
    tick = ticker(progress, n_iter)
    _checks.one_of(blur, "blur", get_args(Blur))
    check_workers(workers)
    single = getattr(images, "ndim", None) in (2, 2 + (channel_axis is not None))
    if single or not isinstance(images, Iterable) or isinstance(images, str):
        raise TypeError("images must be a list of image arrays: write [image] for a single one")
    planes: list[Array] = []
    for index, image in enumerate(images):
        axis = None if np.ndim(image) == 2 and getattr(image, "mode", None) != "P" else channel_axis
        picture = Picture(image, axis, f"images[{index}]")
        if min(picture.planes.shape[1:]) < scale * patch:
            fix = "leave it out"
            if hasattr(images, "ndim"):
                fix = "if images is one colour image, pass [image] and its channel_axis"
            raise ValueError(
                f"images[{index}], of shape {picture.array.shape}, is smaller than one patch of "
                f"{scale * patch} x {scale * patch}: {fix}"
            )
        planes.extend(picture.planes)
    if not any(plane.max() > plane.min() for plane in planes):
        raise ValueError("images holds no detail to learn from: pass an image that is not flat")

    areas = np.cumsum([0, *(plane.size for plane in planes)])
    shares = np.diff(np.round(areas / areas[-1] * min(n_patches, int(areas[-1]))))
    examples = [
        _examples(plane, scale, blur, patch, int(share), rng)
        for plane, share in zip(planes, shares, strict=True)
    ]
    inputs, outputs = (np.vstack(rows) for rows in zip(*examples, strict=True))
    targets, _ = split_mean(inputs)
    start = draw_atoms(targets, n_atoms, True, rng)
    low = learn(targets, start, ATOMS_PER_PATCH, -1.0, n_iter, workers, tick)
    codes = Coder(low, ATOMS_PER_PATCH, workers)(targets, energies(targets))
    gram = (codes.T @ codes).toarray()
    gram[np.diag_indices(n_atoms)] += RIDGE * gram.trace() / n_atoms or 1.0
    return DictionaryPair(low, linalg.solve(gram, codes.T @ outputs, assume_a="pos"))


def _patch_and_scale(low: Array, high: Array) -> tuple[int, int]:
    patch = math.isqrt(low.shape[1])
    scale = math.isqrt(high.shape[1]) // patch
    expected = (len(low), patch**2), (len(low), (scale * patch) ** 2)
    if (low.shape, high.shape) != expected or min(patch, scale) < 2:
        raise ValueError(
            f"low and high, of shapes {low.shape} and {high.shape}, are not a pair: they must be "
            "(n_atoms, patch ** 2) and (n_atoms, (scale * patch) ** 2), in that order, as from "
            "train_super_resolution"
        )
    return patch, scale


def super_resolve(
    image: ArrayLike,
    low: DictionaryPair | ArrayLike,
    high: ArrayLike | None = None,
    *,
    sigma: float | NoiseModel = 0.0,
    data_range: DataRange | None = None,
    objective: Objective = "ssim",
    channel_axis: int | None = None,
    blur: Blur = "bicubic",
    fidelity: float = 30.0,
    k1: float = 0.01,
    k2: float = 0.03,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Enlarge an image with a pair of dictionaries.

    Parameters
    ----------
    image : array_like
        A grey or colour image of any size. Channels are enlarged separately.
    low, high : DictionaryPair, or two array_like
        The pair from `train_super_resolution`, or its two arrays. Their shapes give the scale.
    sigma : float or NoiseModel
        The noise in `image`, as in `denoise`. It is removed first, as it would be sharpened too.
    data_range : float or (low, high), optional
        The span or bounds of possible values. Inferred for uint8, uint16 and bool.
    objective : {"ssim", "l2"}
        The measure for each patch's coefficients and for the global step.
    channel_axis : int, optional
        The axis of a colour image's channels.
    blur : {"bicubic", "box"}
        The blur that the dictionaries were trained for.
    fidelity : float
        Lambda of (6.89): the weight on the result shrinking back to `image`. 0 skips
        the global step.
    k1, k2, workers, progress
        As in `omp`.

    Returns
    -------
    ndarray
        The float64 enlargement, on the scale of `image`. For integer input it is held to that
        type's limits, but not rounded.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import sparse
    >>> pair = sparse.train_super_resolution([np.tri(32)], n_atoms=10, rng=0)
    >>> sparse.super_resolve(np.tri(12, 20), pair, data_range=1).shape
    (24, 40)
    """
    picture = Picture(image, channel_axis, "image")
    if isinstance(low, DictionaryPair) != (high is None):
        raise TypeError("pass either a DictionaryPair alone, or its two arrays, low and high")
    pair = (low.low, low.high) if isinstance(low, DictionaryPair) else (low, high)
    low, high = as_matrix(pair[0], "low"), as_matrix(pair[1], "high")
    patch, scale = _patch_and_scale(low, high)
    constants = read_constants(data_range, k1, k2, picture.array, needs="span", bounded=True)
    bounds, c = Range((constants.span,), constants.low), constants.c2 * (patch**2 - 1)
    scaled = aims_at_ssim(objective)
    fidelity = _checks.non_negative(fidelity, "fidelity")
    _checks.one_of(blur, "blur", get_args(Blur))
    step = GlobalStep(scaled, fidelity, bounds, k1, k2, workers, GLOBAL_ITERATIONS, scale, blur)
    atoms, factors, _ = unit_atoms(low, center=True)
    coder, partners = Coder(atoms, ATOMS_PER_PATCH, workers), high * factors[:, None]

    def estimate(patches: Floats) -> Floats:
        targets, _ = split_mean(patches)
        energy = energies(targets)
        codes = coder(targets, energy)
        if not scaled:
            return codes @ partners
        fits = codes @ atoms
        return (codes @ partners) * ssim_gain(energies(fits), energy, c)[:, None]

    size, shape = picture.planes.shape[1:], (patch, patch)
    large, padded = tuple(scale * n for n in size), tuple(max(n, patch) for n in size)
    steps = len(patch_tiles(padded, shape, scale)) + len(step.tiles(size))
    tick, result = ticker(progress, len(picture.planes) * steps), picture.blank(large)
    planes = picture.planes
    if read_noise(sigma, may_be_zero=True).variance(planes.max()):
        options: Any = {"objective": objective, "k1": k1, "k2": k2, "workers": workers}
        planes = denoise(planes, sigma, data_range=bounds, channel_axis=0, n_iter=0, **options)
    for small, plane in zip(planes, as_planes(result, picture.axis), strict=True):
        detail = np.pad(_detail(small), [(0, max(0, patch - n)) for n in size], mode="symmetric")
        plane[...] = Resize(size, large)(small)
        plane += average_patches(detail, shape, estimate, tick, scale)[: large[0], : large[1]]
        step.apply(plane, small, tick)
    return picture.clipped(result)
