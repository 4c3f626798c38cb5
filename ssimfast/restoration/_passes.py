"""One round of matching, filtering and aggregation, on planes whose noise has variance 1.

Planes are float32, of shape (channels, height, width + MARGIN).
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ssimfast._inputs.rows import chunks
from ssimfast._types import Shape
from ssimfast.restoration._core import MARGIN, SIDE, TILE, filter_tiles

Planes = NDArray[np.float32]


def batches(size: Shape) -> list[NDArray[np.intp]]:
    """The corners of all tiles, in sets that may run at once: so threads change no sum's order."""
    found = []
    for top, left in itertools.product((0, TILE), repeat=2):
        rows, columns = range(top, size[0], 2 * TILE), range(left, size[1], 2 * TILE)
        corners = np.array([*itertools.product(rows, columns)], np.intp)
        found += [corners[some] for some in chunks(len(corners), 128)]
    return found


@dataclass(frozen=True)
class Pass:
    """The settings of a round. _kernel/groups.h gives their formula."""

    block: int
    count: int
    step: int
    search: int
    ridge: float
    share: float = 1.0  # of the residual, restored before filtering
    across_pixels: bool = False
    by_ssim: bool = False  # match by S2, and not by squared distance
    blind: bool = False  # the pilot is the noisy image itself

    @property
    def strength(self) -> float:
        # A noisy pilot's own noise adds 1 to the ridge.
        return self.ridge + self.blind

    def refine(
        self,
        estimate: Planes,
        noisy: Planes,
        c2: float,
        workers: int | None,
        tick: Callable[[], object],
    ) -> None:
        """Improve `estimate` in place. Calls `tick` after each of the `batches`."""
        size = noisy.shape[1], noisy.shape[2] - MARGIN
        block = tuple(min(self.block, side) for side in size)
        windows = [np.kaiser(side, 3) for side in block]
        taper = np.zeros((block[0], SIDE), np.float32)
        taper[:, : block[1]] = np.outer(*windows)
        moments = _moments(estimate[0], block, c2) if self.by_ssim else None
        sums = np.zeros((2, *noisy.shape), np.float32)
        for corners in batches(size):
            filter_tiles(corners, estimate, noisy, moments, taper, sums, self, workers)
            tick()
        inside = np.s_[..., : size[1]]
        for plane, observed, noise, weights in zip(
            estimate[inside], noisy[inside], *sums[inside], strict=True
        ):
            for axis, window in enumerate(windows):  # from each block's corner, over the block
                origin = (len(window) - 1) // 2
                ndimage.correlate1d(weights, window, axis, weights, "constant", origin=origin)
            noise /= weights
            residual = np.subtract(observed, plane, out=weights)
            residual *= self.share
            residual -= noise
            plane += residual


def _moments(plane: Planes, block: Shape, c2: float) -> Planes:
    """The mean, and the variance plus C2 / 2, of the block that starts at each pixel."""
    moments = np.empty((2, *plane.shape), np.float32)
    means, spreads = moments
    origin = [-(side // 2) for side in block]
    ndimage.uniform_filter(plane, block, means, origin=origin)
    ndimage.uniform_filter(np.square(plane, out=spreads), block, spreads, origin=origin)
    spreads -= np.square(means)
    np.maximum(spreads, 0, out=spreads)
    spreads += min(max(c2 / 2, 1e-6), 1e30)
    return moments
