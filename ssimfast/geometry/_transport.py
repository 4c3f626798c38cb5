"""The earth mover's distance with the SSIM metric as its ground: thesis (9.17) to (9.21)."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from ssimfast import _checks
from ssimfast._inputs.arrays import as_array, without_pillow
from ssimfast._inputs.ranges import Range
from ssimfast._inputs.signals import as_planes, check_channels, check_finite, read_constants
from ssimfast._types import Array, DataRange, Floats
from ssimfast.geometry._kmeans import ssim_kmeans
from ssimfast.geometry._pairwise import pairwise_distances

_PATCHES = 2000  # drawn from an image, at most
_ROUNDS = 5


def transport(costs: Floats, supply: Floats, demand: Floats) -> float:
    """The least cost of moving one distribution onto another."""
    rows, columns = costs.shape
    sent = sparse.kron(sparse.identity(rows), np.ones((1, columns)))
    received = sparse.kron(np.ones((1, rows)), sparse.identity(columns))
    flows = linprog(costs.ravel(), A_eq=sparse.vstack([sent, received]), b_eq=[*supply, *demand])
    return max(float(flows.fun), 0.0)


def signature(
    planes: Array, patch: int, n_clusters: int, seed: int, options: dict[str, Any]
) -> tuple[Floats, Floats]:
    """The centres of an image's clusters of patches, and the share of the patches in each."""
    rng = np.random.default_rng(seed)
    windows = sliding_window_view(planes, (len(planes), patch, patch))[0]
    total = windows.shape[0] * windows.shape[1]
    drawn = rng.choice(total, min(total, _PATCHES), replace=False)
    patches, count = windows[np.divmod(drawn, windows.shape[1])], min(n_clusters, len(drawn))
    found = ssim_kmeans(patches, count, n_iter=_ROUNDS, rng=rng, **options)
    return found.centers, np.bincount(found.labels, minlength=count) / len(patches)


def earth_movers_distance(
    x: ArrayLike,
    y: ArrayLike,
    *,
    patch: int = 4,
    n_clusters: int = 16,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    channel_axis: int | None = None,
    rng: Any = None,
) -> float:
    """How far the patches of one image must move, under D2, to become those of another.

    Where the patches lie plays no part, so the images need no alignment and may differ in size.
    Each is summed up by `ssim_kmeans` on up to 2,000 of its patches.

    Parameters
    ----------
    x, y : array_like
        Grey or colour images, with the same channels.
    patch : int
        The side of a patch. A colour patch is one signal, with all its channels.
    n_clusters : int
        The most clusters for each image.
    data_range, k1, k2
        As in `distance_vector`.
    channel_axis : int, optional
        The colour axis.
    rng : int or numpy.random.Generator, optional
        Draws the patches and the first centres, alike for both images. With one integer for all
        calls, each image keeps its clusters, so the triangle inequality holds among the results.

    Returns
    -------
    float
        0 for equal images, and the same with `x` and `y` swapped.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.geometry import earth_movers_distance
    >>> stripes = np.tile(np.uint8([50, 200]), (12, 7))
    >>> round(earth_movers_distance(stripes[:, :13], stripes[:8, 1:], rng=0), 3)
    0.0
    >>> round(earth_movers_distance(stripes, stripes.T, rng=0), 3)
    0.998
    """
    named, axis = without_pillow({"x": x, "y": y}, channel_axis, data_range)
    patch, n_clusters = _checks.integer(patch, "patch"), _checks.integer(n_clusters, "n_clusters")
    images = []
    for name, value in named.items():
        image = check_finite(as_array(value, name), name)
        if image.ndim != (2 if axis is None else 3):
            raise ValueError(
                f"{name} has shape {image.shape} with channel_axis={axis}: pass two 2-D grey "
                "images, or two 3-D colour images with their channel_axis"
            )
        if axis is not None:
            axis = _checks.axis(axis, "channel_axis", 3)
            check_channels(image, axis)
        planes = as_planes(image, axis)
        if (side := min(planes.shape[1:])) < patch:
            raise ValueError(f"{name} has a side of {side}, but patch={patch}: pass patch={side}")
        images.append(planes)
    if len(images[0]) != len(images[1]):
        raise ValueError(
            f"x has {len(images[0])} channels but y has {len(images[1])}: convert one of them, "
            "or check channel_axis"
        )
    span, _, _, low = read_constants(data_range, k1, k2, *images)
    options: dict[str, Any] = {"data_range": Range((span,), low), "k1": k1, "k2": k2}
    seed = int(np.random.default_rng(rng).integers(2**63))
    (first, supply), (second, demand) = (
        signature(planes, patch, n_clusters, seed, options) for planes in images
    )
    return transport(pairwise_distances(first, second, **options), supply, demand)
