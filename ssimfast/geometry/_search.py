"""Exact nearest neighbours under D(2,2), pruned by the triangle inequality (9.12).

D(2,2) is the root mean square of d1 and d2 over all windows, and their root mean square over any
group of windows is a metric too. So (9.12) holds for each part of each cell of the image, with its
own best pivot, and the bounds add in squares: far tighter than one bound for the whole image.
"""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssimfast import Convention, _checks, ssim_distance, ssim_maps
from ssimfast._convention import Preset, resolve_convention
from ssimfast._inputs import as_array
from ssimfast._inputs.arrays import without_pillow
from ssimfast._inputs.kinds import is_pillow
from ssimfast._inputs.optimizing import ticker
from ssimfast._inputs.ranges import infer_range
from ssimfast._inputs.rows import chunks, energies
from ssimfast._inputs.signals import check_finite, quiet_options, read_sets
from ssimfast._types import Array, DataRange, Floats, Progress

_CELLS = 128  # the most in an image
_SLACK = 1e-4  # covers the rounding of the maps and of the float32 table
_BLOCK = 1 << 17  # pixels, or table entries, handled at a time
_SCAN = 1 << 22  # pixels compared at a time, which needs no maps
_LIKELIEST = 16


@dataclass(frozen=True)
class Neighbors:
    """Images found by a `NeighborIndex`, nearest first, with ties in index order.

    Attributes
    ----------
    indices : ndarray of int
        Their positions among the indexed images.
    distances : ndarray of float
        Their D(2,2) from the query.
    n_comparisons : int
        The image comparisons made, those with pivots included.
    """

    indices: NDArray[np.intp]
    distances: Floats
    n_comparisons: int


def _cells(maps: Floats) -> NDArray[np.float32]:
    """Pool a batch of maps into cells, whose squares add up to each map's mean square."""
    sums, room = np.square(maps, out=maps), _CELLS
    for rank, axis in enumerate(np.argsort(maps.shape[1:]) + 1):  # short axes leave more room
        size = maps.shape[axis]
        cuts = min(size, int(room ** (1 / (maps.ndim - 1 - rank))))
        sums, room = np.add.reduceat(sums, np.arange(cuts) * size // cuts, axis), room // cuts
    return np.sqrt(sums.reshape(len(maps), -1) / maps[0].size).astype(np.float32)


class NeighborIndex:
    """An index of images that finds the nearest under D(2,2) without comparing them all.

    Results are those of a full scan with ``ssimfast.ssim_distance(..., dtype="float64")``.
    Building compares every image with each pivot. The index holds a copy of the images, and up
    to `n_pivots` kilobytes more for each.

    Parameters
    ----------
    images : array_like, shape (n_images, ...)
        The images to search, of one shape.
    n_pivots : int
        How many of the images serve as landmarks. More give tighter bounds, but every query is
        compared with them all.
    data_range, convention, workers
        As in `ssimfast.ssim_distance`.
    channel_axis : int, optional
        The colour axis of one image.
    progress : callable, optional
        Called as ``progress(done, total)`` after each pivot.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.geometry import NeighborIndex
    >>> images = np.random.default_rng(0).integers(0, 256, (50, 16, 16), dtype=np.uint8)
    >>> NeighborIndex(images).query(images[7] // 2 * 2).indices.tolist()
    [7]
    """

    _shown = False  # whether Pillow images are read as they are shown; older pickles lack it

    def __init__(
        self,
        images: ArrayLike,
        *,
        n_pivots: int = 8,
        data_range: DataRange | None = None,
        channel_axis: int | None = None,
        convention: Preset | Convention = "wang2004",
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._shown = channel_axis is None
        (given,), axis = read_sets({"images": images}, channel_axis, data_range)
        self._images = check_finite(given, "images").copy()
        axis = None if axis is None else _checks.axis(axis, "channel_axis", given.ndim - 1)
        self._options: dict[str, Any] = {
            "data_range": copy.deepcopy(data_range),
            "channel_axis": None if axis is None else 1 + axis,
            "batch_axis": 0,
            "convention": convention,
            "dtype": "float64",
            "workers": workers,
        }
        self._batch = max(1, _BLOCK // self._images[0].size)
        n_pivots = min(_checks.integer(n_pivots, "n_pivots"), len(self))
        options = self._checked_options(self._images)
        try:  # alone, so that advice numbers the axes as `channel_axis` does
            alone: Any = dict(options, batch_axis=None, channel_axis=axis, convention=convention)
            ssim_distance(given[0], given[0], **alone)
        except ValueError as error:
            raise ValueError(f"in each image, {error}") from None
        n_parts = self._profiles(self._images[0], self._images[:1], options).size
        self._table = np.empty((n_pivots, len(self), n_parts), np.float32)
        pivots, tick = [], ticker(progress, n_pivots)
        # Each pivot is the image farthest from those before it.
        nearest = np.full(len(self), np.inf)
        for row in self._table:
            pivots.append(self._images[nearest.argmax()])
            row[:] = self._profiles(pivots[-1], self._images, options)
            nearest = np.minimum(nearest, energies(row.astype(np.float64)))
            tick()
        self._pivots = np.array(pivots)

    def __len__(self) -> int:
        return len(self._images)

    def _checked_options(self, *arrays: Array) -> dict[str, Any]:
        """Warn if the range does not fit `arrays`; return options that warn of nothing more."""
        stated, rules = self._options["data_range"], resolve_convention(self._options["convention"])
        ours, theirs = self._images.dtype, arrays[0].dtype
        if stated is None and (rules.k1 or rules.k2) and ours.char != theirs.char:
            span = infer_range(ours).span
            raise ValueError(
                f"image is {theirs.name}, but the index holds {ours.name} images: scale it to "
                f"0..{span:g}, and then convert it to {ours.name} or build the index with "
                f"data_range={span:g}"
            )
        return self._options | quiet_options(stated, rules, *arrays)

    def _profiles(self, image: Array, others: Array, options: Any) -> NDArray[np.float32]:
        """The distance to each of `others`, as one part for d1 and one for d2 in each cell."""
        profiles = []
        for some in chunks(len(others), self._batch):
            copies = np.broadcast_to(image, others[some].shape)
            maps = ssim_maps(copies, others[some], ("d1", "d2"), **options)
            profiles.append(np.hstack([_cells(maps.d1), _cells(maps.d2)]))
        return np.vstack(profiles)

    def _bounds(self, image: Array, options: Any) -> Floats:
        """A lower bound on the distance to each indexed image."""
        profiles = self._profiles(image, self._pivots, options)[:, None]
        bounds, step = np.empty(len(self)), max(1, _BLOCK // profiles.size)
        for some in chunks(len(self), step):
            gaps = self._table[:, some] - profiles
            bounds[some] = energies(np.abs(gaps, out=gaps).max(axis=0))
        return np.sqrt(bounds) - _SLACK

    def _search(self, image: ArrayLike, k: int, radius: float) -> Neighbors:
        axis = None if self._shown else self._options["channel_axis"]
        shown, _ = without_pillow({"image": image}, axis, self._options["data_range"])
        query = check_finite(as_array(shown["image"], "image"), "image")
        if self._shown and is_pillow(image) and self._images.shape[1:] == (*query.shape, 3):
            query = np.dstack([query] * 3)  # a grey picture among coloured ones
        if query.shape != self._images.shape[1:]:
            raise ValueError(
                f"image must have the shape of one indexed image, {self._images.shape[1:]}, "
                f"not {query.shape}"
            )
        options = self._checked_options(query, self._images)
        bounds = self._bounds(query, options)
        order = np.argsort(bounds)
        indices, distances, done = order[:0], bounds[:0], 0
        median, most = bounds[order[len(self) // 2]], max(1, _SCAN // query.size)
        while True:
            # Batches start small, since each result can shrink the radius and so prune the next.
            # If the likeliest few leave most images in the running, the rest are simply scanned.
            futile = done >= _LIKELIEST and median <= radius < math.inf
            chosen = order[done : done + (most if futile else min(1 + done // 2, most))]
            chosen = chosen[bounds[chosen] <= radius]
            if not chosen.size:
                return Neighbors(indices, distances, len(self._pivots) + done)
            done += chosen.size
            batch = self._images[chosen]
            found = ssim_distance(np.broadcast_to(query, batch.shape), batch, **options)
            if (near := found <= radius).any():
                indices = np.append(indices, chosen[near])
                distances = np.append(distances, found[near])
                ranks = np.lexsort((indices, distances))[:k]
                indices, distances = indices[ranks], distances[ranks]
                if len(ranks) == k:
                    radius = distances[-1]

    def query(self, image: ArrayLike, k: int = 1) -> Neighbors:
        """The `k` indexed images nearest to `image`.

        Examples
        --------
        >>> import numpy as np
        >>> from ssimfast.geometry import NeighborIndex
        >>> index = NeighborIndex([np.full((11, 11), v, np.uint8) for v in (10, 50, 200)])
        >>> index.query(np.full((11, 11), 120, np.uint8), k=2).indices.tolist()
        [2, 1]
        """
        if (k := _checks.integer(k, "k")) > len(self):
            raise ValueError(f"k={k} exceeds the number of indexed images: use at most {len(self)}")
        return self._search(image, k, math.inf)

    def within(self, image: ArrayLike, radius: float) -> Neighbors:
        """Every indexed image no farther than `radius` from `image`.

        Examples
        --------
        >>> import numpy as np
        >>> from ssimfast.geometry import NeighborIndex
        >>> index = NeighborIndex([np.full((11, 11), v, np.uint8) for v in (10, 50, 200)])
        >>> index.within(np.full((11, 11), 60, np.uint8), 0.2).indices.tolist()
        [1]
        """
        return self._search(image, len(self), _checks.non_negative(radius, "radius"))
