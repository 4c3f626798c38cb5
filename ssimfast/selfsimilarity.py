"""How well the blocks of an image approximate one another, under SSIM or RMSE.

After chapter 7 of D. Brunet, *A Study of the Structural Similarity Image Quality Measure with
Applications to Image Processing*, PhD thesis, University of Waterloo, 2012.
"""

import itertools
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssimfast import _checks
from ssimfast._inputs.optimizing import ticker
from ssimfast._inputs.rows import best_ssim, chunks, dot, energies, ratio, split_mean, ssim_gain
from ssimfast._inputs.signals import check_finite, read_constants, read_images
from ssimfast._types import Array, DataRange, Floats, Progress

__all__ = ["SelfSimilarity", "matched_noise", "self_similarity"]

_Model = Literal["translation", "shift", "affine", "cross-scale"]
_MeasureName = Literal["ssim", "rmse"]
_TILE = 256  # blocks along each side of the one tile of pairs that is held at a time


@dataclass(frozen=True, eq=False)
class SelfSimilarity:
    """The result of `self_similarity`.

    Block ``(i, j)`` is best approximated by ``scale[i, j] * domain + offset[i, j]``, where
    ``domain`` is the block whose top left pixel is ``best_match[i, j]``. For "cross-scale" that
    block is twice as wide, and each 2 x 2 cell of it is averaged.

    Attributes
    ----------
    mean, std : float
        Mean and standard deviation of the measure over all ordered pairs of different blocks.
    histogram : ndarray of int, shape (bins,)
        The number of pairs in each bin.
    bin_edges : ndarray, shape (bins + 1,)
        From -1 to 1 for SSIM, and from 0 to the data range for RMSE. An error beyond the range
        counts in the last bin.
    best_match : ndarray of int, shape (rows, columns, 2)
        Row and column, in pixels, of each block's best domain block.
    best_score : ndarray, shape (rows, columns)
        The SSIM or RMSE of that match.
    scale, offset : ndarray, shape (rows, columns)
        Its coefficients: alpha and beta of thesis equation (7.1).

    Examples
    --------
    >>> from ssimfast.selfsimilarity import self_similarity
    >>> result = self_similarity([[0, 1, 5, 7], [1, 0, 7, 5]], measure="rmse", block=2)
    >>> result.scale.tolist(), result.offset.tolist()
    ([[0.5, 2.0]], [[-2.5, 5.0]])
    """

    mean: float
    std: float
    histogram: NDArray[np.int64]
    bin_edges: Floats
    best_match: NDArray[np.intp]
    best_score: Floats
    scale: Floats
    offset: Floats


def _grey(image: Any) -> Array:
    (array,), _ = read_images({"image": image}, None)
    if check_finite(array, "image", bounded=True).ndim != 2:
        raise ValueError(
            f"image must be a 2-D grey image, not of shape {array.shape}: "
            "convert it to grey, or pass one channel"
        )
    return array


class _Blocks:
    """The whole, disjoint blocks of an image, averaged down by a factor `shrink`."""

    def __init__(self, image: Array, block: int, shrink: int = 1) -> None:
        self.side = block * shrink
        self.grid = rows, columns = image.shape[0] // self.side, image.shape[1] // self.side
        cells = image[: rows * self.side, : columns * self.side]
        cells = cells.reshape(rows, block, shrink, columns, block, shrink)
        blocks = cells.mean(axis=(2, 5), dtype=np.float64).swapaxes(1, 2)
        self.centred, self.means = split_mean(blocks.reshape(rows * columns, block * block))
        self.energy = energies(self.centred)
        self.tiles = chunks(len(self.means), _TILE)


@dataclass(frozen=True)
class _Measure:
    """One model and measure, from the blocks' means, energies and centred products."""

    model: _Model
    ssim: bool
    samples: int
    c1: float
    c: float  # (N - 1) C2, to go with energies
    low: float

    def scores(self, x: _Blocks, rows: slice, y: _Blocks, columns: slice) -> Floats:
        """Thesis (7.3)-(7.10), for a tile of pairs."""
        product = x.centred[rows] @ y.centred[columns].T
        energy_x, energy_y = x.energy[rows, None], y.energy[columns]
        mean_x, mean_y = x.means[rows, None] - self.low, y.means[columns] - self.low
        if self.model in ("translation", "shift"):
            error = np.maximum(energy_x + energy_y - 2 * product, 0)
            gap = (mean_x - mean_y) ** 2 if self.model == "translation" else 0.0
            if not self.ssim:
                return np.sqrt(error / self.samples + gap)
            scores = 1 - ratio(error, energy_x + energy_y + self.c, 0.0)
            if self.model == "translation":
                scores *= 1 - ratio(gap, mean_x**2 + mean_y**2 + self.c1, 0.0)
            return np.clip(scores, -1, 1, out=scores)
        fitted = np.minimum(product**2 * ratio(1.0, energy_y, 0.0), energy_x)
        if self.ssim:
            return np.minimum(best_ssim(fitted, energy_x, self.c), 1)
        return np.sqrt((energy_x - fitted) / self.samples)

    def coefficients(
        self, x: _Blocks, y: _Blocks, match: NDArray[np.intp]
    ) -> tuple[Floats, Floats]:
        """The best scale and offset of each block's match."""
        scale = np.ones(len(match))
        if self.model == "translation":
            return scale, np.zeros(len(match))
        if self.model != "shift":
            product = dot(x.centred, y.centred[match])
            scale = ratio(product, y.energy[match], 0.0)
            if self.ssim:
                scale *= ssim_gain(scale * product, x.energy, self.c)
        return scale, x.means - scale * y.means[match]


def self_similarity(
    image: ArrayLike,
    *,
    model: _Model = "affine",
    measure: _MeasureName = "ssim",
    block: int = 8,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    bins: int = 100,
    progress: Progress | None = None,
) -> SelfSimilarity:
    """Approximate every block of an image by every other block.

    Time grows as the square of the number of blocks; memory only as the image.

    Parameters
    ----------
    image : array_like
        A 2-D grey image. Rows and columns beyond the last whole block are left out.
    model : {"translation", "shift", "affine", "cross-scale"}
        What may be done to the other block: nothing; adding a constant; scaling it too; or the
        same for blocks twice as wide, averaged down. The constant matches the means, and the
        scale is the best for `measure`.
    measure : {"ssim", "rmse"}
        SSIM takes a block as one window, with sample variances.
    block : int
        The side of the disjoint blocks, at least 2.
    data_range : float or (low, high), optional
        The span or bounds of possible values. Inferred for uint8, uint16 and bool. RMSE needs it
        only for the histogram, and falls back on the span of the image.
    k1, k2 : float
        SSIM's constants are ``(k * data_range) ** 2``.
    bins : int
        Bins of the histogram.
    progress : callable, optional
        Called as ``progress(done, total)``.

    Returns
    -------
    SelfSimilarity

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.selfsimilarity import self_similarity
    >>> ramp = np.add.outer(np.arange(32), np.arange(32)).astype(np.uint8)
    >>> [round(self_similarity(ramp, model=name).mean, 2) for name in ("translation", "shift")]
    [0.83, 1.0]
    """
    array, block = _grey(image), _checks.integer(block, "block", least=2)
    shrink = 2 if _checks.one_of(model, "model", get_args(_Model)) == "cross-scale" else 1
    ssim = _checks.one_of(measure, "measure", get_args(_MeasureName)) == "ssim"
    bins = _checks.integer(bins, "bins")
    needs: Any = "constants"
    if not ssim:  # only the histogram has a use for the range
        known = read_constants(data_range, k1, k2, array, needs="nothing").span
        needs = "span" if known else "nothing"
    span, c1, c2, low = read_constants(data_range, k1, k2, array, needs=needs, bounded=True)
    span = span or float(array.max()) - float(array.min()) or 1
    if min(array.shape) < shrink * block or max(array.shape) < 2 * block:
        fits = min(array.shape) >= shrink * 2 and max(array.shape) >= 4
        raise ValueError(
            f"an image of shape {array.shape} is too small for the {model} model with "
            f"block={block}, which needs {shrink * block} x {2 * block}: "
            f"use a {'smaller block' if fits else 'larger image'}"
        )
    x = _Blocks(array, block)
    y = x if shrink == 1 else _Blocks(array, block, shrink)
    rule = _Measure(model, ssim, block**2, c1, c2 * (block**2 - 1), low)
    edges = np.linspace(-1, 1, bins + 1) if ssim else np.linspace(0, span, bins + 1)
    tick = ticker(progress, len(x.tiles) * len(y.tiles))

    histogram, count, mean, spread = np.zeros(bins, np.int64), 0, 0.0, 0.0
    best, match = np.full(len(x.means), -np.inf), np.zeros(len(x.means), np.intp)
    for rows, columns in itertools.product(x.tiles, y.tiles):
        scores = rule.scores(x, rows, y, columns)
        values, merit = scores.ravel(), scores if ssim else -scores
        if y is x and rows == columns:
            values = scores[~np.eye(len(scores), dtype=bool)]
            np.fill_diagonal(merit, -np.inf)
        peaks = merit.max(axis=1)
        match[rows] = np.where(
            peaks > best[rows], columns.start + merit.argmax(axis=1), match[rows]
        )
        best[rows] = np.maximum(best[rows], peaks)
        if values.size:
            places = np.minimum((values - edges[0]) * (bins / (edges[-1] - edges[0])), bins - 1)
            histogram += np.bincount(places.astype(np.intp), minlength=bins)
            # Chan's update, which unlike a sum of squares keeps a small spread's precision.
            step, share = values.mean() - mean, values.size / (count + values.size)
            spread += values.var() * values.size + step * step * count * share
            mean, count = mean + step * share, count + values.size
        tick()

    scale, offset = rule.coefficients(x, y, match)
    if not ssim:  # from the pixels, since the tile's formula cancels for a close match
        residual = x.centred - scale[:, None] * y.centred[match]
        gap = x.means - scale * y.means[match] - offset
        best = np.sqrt(energies(residual) / block**2 + gap**2)
    corners = y.side * np.stack(np.unravel_index(match.reshape(x.grid), y.grid), axis=-1)
    maps = (part.reshape(x.grid) for part in (best, scale, offset))
    return SelfSimilarity(
        float(mean), float(spread / count) ** 0.5, histogram, edges, corners, *maps
    )


def matched_noise(image: ArrayLike, *, block: int = 8, rng: Any = None) -> Floats:
    """Make uniform noise with exactly the mean and variance of each block of an image.

    It has the image's flat and busy regions but none of its structure, so it shows how much
    self-similarity those alone explain (thesis section 7.3).

    Parameters
    ----------
    image : array_like
        A 2-D grey image. Blocks at the far edges may be smaller.
    block : int
        The side of the disjoint blocks, at least 2.
    rng : numpy.random.Generator or int, optional
        Draws the noise.

    Returns
    -------
    ndarray
        A float64 image on the same scale. It is not clipped, so it may leave the data range.

    Examples
    --------
    >>> from ssimfast.selfsimilarity import matched_noise
    >>> noise = matched_noise([[1, 5], [5, 1]], block=2, rng=0)
    >>> print(noise.mean().round(6), noise.std().round(6))
    3.0 2.0
    """
    array, block = _grey(image), _checks.integer(block, "block", least=2)
    starts = [np.arange(0, length, min(block, length)) for length in array.shape]
    sides = [np.diff(at, append=length) for at, length in zip(starts, array.shape, strict=True)]

    def block_mean(plane: Floats) -> Floats:
        sums = np.add.reduceat(np.add.reduceat(plane, starts[0], axis=0), starts[1], axis=1)
        return (sums / np.outer(*sides)).repeat(sides[0], axis=0).repeat(sides[1], axis=1)

    means = block_mean(array.astype(np.float64))
    noise = np.random.default_rng(rng).random(array.shape)
    noise -= block_mean(noise)
    return means + noise * np.sqrt(ratio(block_mean((array - means) ** 2), block_mean(noise**2), 0))
