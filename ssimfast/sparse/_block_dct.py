"""Block-DCT approximation of an image under one budget of coefficients."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from ssimfast import _checks
from ssimfast._inputs.optimizing import Objective, aims_at_ssim
from ssimfast._inputs.rows import best_ssim, energies, row_ssim, split_mean, ssim_gain
from ssimfast._inputs.signals import as_planes, read_constants
from ssimfast._types import Array, DataRange, Floats
from ssimfast.sparse._patches import Picture


@dataclass(frozen=True, eq=False)
class BlockApproximation:
    """The result of `block_dct`. Every array keeps the image's channel axis.

    Attributes
    ----------
    approximation : ndarray
        The approximated image, as float64 and not clipped.
    coefficients : ndarray
        The orthonormal DCT-II of each block of `approximation`, in that block's place. The dropped
        terms are zero.
    counts : ndarray of int
        The coefficients that each block kept, besides its mean.
    ssim : ndarray
        The SSIM of each block, as one window with sample variances.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import sparse
    >>> sparse.block_dct(np.eye(16), 6, data_range=1).counts.tolist()
    [[3, 0], [0, 3]]
    """

    approximation: Floats
    coefficients: Floats
    counts: NDArray[np.intp]
    ssim: Floats


class _Region:
    """A rectangle of blocks of one shape: the whole blocks, or those that an edge cuts short."""

    def __init__(self, planes: Array, rows: slice, columns: slice, block: int) -> None:
        self.pixels = (slice(None), rows, columns)
        self.cells = (
            slice(None),
            *(slice(part.start // block, -(-part.stop // block)) for part in (rows, columns)),
        )
        channels, height, width = self.shape = planes[self.pixels].shape
        self.block = (min(block, height), min(block, width))
        self.grid = (channels, height // self.block[0], width // self.block[1])
        split = (*self.grid[:2], self.block[0], self.grid[2], self.block[1])
        self.size = self.block[0] * self.block[1]
        self.signals = planes[self.pixels].reshape(split).swapaxes(2, 3).reshape(-1, self.size)
        centred, self.means = split_mean(self.signals)
        self.energy = energies(centred)
        self.terms = self.transform(fft.dctn, centred)
        self.order = 1 + np.argsort(-np.abs(self.terms[:, 1:]), axis=1, kind="stable")

    def transform(self, function: Any, rows: Floats) -> Floats:
        blocks = function(rows.reshape(-1, *self.block), axes=(1, 2), norm="ortho")
        return blocks.reshape(rows.shape)

    def as_image(self, rows: Floats) -> Floats:
        return rows.reshape(*self.grid, *self.block).swapaxes(2, 3).reshape(self.shape)

    def gains(self, c2: float | None) -> Floats:
        """What each block's next-largest term adds to its SSIM, or (None) to its fit's energy."""
        squares = np.take_along_axis(self.terms, self.order, axis=1) ** 2
        squares[squares <= 1e-28 * self.energy[:, None]] = 0  # the transform's rounding
        if c2 is None:
            return squares
        fitted = np.pad(np.cumsum(squares, axis=1), [(0, 0), (1, 0)])
        return np.diff(best_ssim(fitted, self.energy[:, None], c2 * (self.size - 1)), axis=1)

    def keep(self, counts: NDArray[np.intp], c2: float | None) -> Floats:
        """The coefficients of the best approximation by `counts` terms and the mean."""
        kept = np.zeros(self.terms.shape, bool)
        np.put_along_axis(kept, self.order, np.arange(self.size - 1) < counts[:, None], axis=1)
        terms = np.where(kept, self.terms, 0.0)
        if c2 is not None:
            terms *= ssim_gain(energies(terms), self.energy, c2 * (self.size - 1))[:, None]
        terms[:, 0] = self.means * self.size**0.5
        return terms


def _share(gains: list[Floats], budget: int) -> list[NDArray[np.intp]]:
    """Count, for each row, its share of the `budget` largest positive gains."""
    pool = np.concatenate([part.ravel() for part in gains])
    budget = min(budget, int(np.count_nonzero(pool > 0)))
    taken = np.zeros(len(pool), bool)
    if budget:
        taken[np.argpartition(pool, -budget)[-budget:]] = True
    pieces = np.split(taken, np.cumsum([part.size for part in gains])[:-1])
    return [p.reshape(part.shape).sum(axis=1) for p, part in zip(pieces, gains, strict=True)]


def block_dct(
    image: ArrayLike,
    budget: int,
    *,
    block: int = 8,
    objective: Objective = "ssim",
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    channel_axis: int | None = None,
) -> BlockApproximation:
    """Approximate an image by a budget of DCT coefficients, shared between its blocks.

    Each coefficient goes to the block that gains most from it. A block's gains only shrink, so no
    other sharing of the budget does better.

    Parameters
    ----------
    image : array_like
        A grey or colour image of any size. Blocks at the far edges may be smaller.
    budget : int
        Coefficients for the whole image, all channels together. The mean of every block is kept
        besides. Fewer are used if fewer give the image exactly.
    block : int
        The side of a block.
    objective : {"ssim", "l2"}
        Maximise the mean SSIM of the blocks, or minimise the squared error. The first costs a few
        decibels of PSNR.
    data_range, k1, k2
        SSIM's constants are ``(k * data_range) ** 2``. The range is inferred for uint8, uint16
        and bool.
    channel_axis : int, optional
        The axis of a colour image's channels.

    Returns
    -------
    BlockApproximation

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import sparse
    >>> image = np.random.default_rng(0).integers(0, 256, (32, 32), dtype=np.uint8)
    >>> best, plain = (sparse.block_dct(image, 100, objective=name) for name in ("ssim", "l2"))
    >>> int(best.counts.sum()), bool(best.ssim.mean() > plain.ssim.mean())
    (100, True)
    """
    picture = Picture(image, channel_axis, "image")
    budget, block = _checks.integer(budget, "budget", least=0), _checks.integer(block, "block")
    _, c1, c2, low = read_constants(data_range, k1, k2, picture.array, bounded=True)
    constant = c2 if aims_at_ssim(objective) else None
    size = picture.planes.shape[1:]
    spans = (
        [slice(*ends) for ends in itertools.pairwise(sorted({0, length - length % block, length}))]
        for length in size
    )
    regions = [_Region(picture.planes, r, c, block) for r, c in itertools.product(*spans)]
    shares = _share([region.gains(constant) for region in regions], budget)

    grid = [-(-length // block) for length in size]
    result = BlockApproximation(
        picture.blank(size), picture.blank(size), picture.blank(grid, np.intp), picture.blank(grid)
    )
    for region, counts in zip(regions, shares, strict=True):
        terms = region.keep(counts, constant)
        as_planes(result.coefficients, picture.axis)[region.pixels] = region.as_image(terms)
        # Adding the mean apart keeps a flat block exactly flat, which matters when k = 0.
        terms[:, 0] = 0
        rows = region.transform(fft.idctn, terms) + region.means[:, None]
        scores = row_ssim(region.signals, rows, c1, c2, low)
        as_planes(result.approximation, picture.axis)[region.pixels] = region.as_image(rows)
        as_planes(result.counts, picture.axis)[region.cells] = counts.reshape(region.grid)
        as_planes(result.ssim, picture.axis)[region.cells] = scores.reshape(region.grid)
    return result
