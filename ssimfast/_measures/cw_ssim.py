"""Complex-wavelet SSIM (Sampat, Wang, Gupta, Bovik and Markey 2009)."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ssimfast import _checks
from ssimfast._convention import PlaneColor, gaussian
from ssimfast._core import default_workers
from ssimfast._measures.options import PlaneNanPolicy, PlaneOptions
from ssimfast._measures.planes import prepare_planes, score_planes, too_small
from ssimfast._types import Array, BatchAxis, DataRange, Floats
from ssimfast._workers import check_workers, unpin

# Applies a function to each item, perhaps on several threads, and lists the results in order.
Run = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]

_WINDOW = 7
_STRIP_PIXELS = 1 << 17
_THREAD_PIXELS = 1 << 20  # in smaller planes, threads mostly wait for the interpreter


class _Options(PlaneOptions, total=False):
    level: int
    orientations: int
    phase_aware: bool
    k: float


@overload
def cw_ssim(
    x: ArrayLike, y: ArrayLike, *, batch_axis: None = None, **options: Unpack[_Options]
) -> float: ...
@overload
def cw_ssim(
    x: ArrayLike, y: ArrayLike, *, batch_axis: BatchAxis, **options: Unpack[_Options]
) -> Floats: ...
def cw_ssim(
    x: ArrayLike,
    y: ArrayLike,
    *,
    level: int = 4,
    orientations: int = 8,
    phase_aware: bool = False,
    k: float = 0.0,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    color: PlaneColor = "channels",
    nan_policy: PlaneNanPolicy = "propagate",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> float | Floats:
    """Compute complex-wavelet SSIM, which forgives small shifts, rotations and changes of scale.

    One level of a complex steerable pyramid is compared in 7x7 windows. These are pooled with
    Gaussian weights about the image's centre, and the orientations are averaged.

    Parameters
    ----------
    x, y : array_like
        Images of one shape, with two spatial axes of at least ``2 ** (level + 2)`` samples.
    level : int
        The pyramid level, which responds most to waves of ``2 ** (level + 1)`` pixels. Higher
        levels forgive larger shifts and see less detail.
    orientations : int
        How many directions the level is split into.
    phase_aware : bool
        Multiply each window's correlation by the cosine of its phase (Brunet 2012, equation 9.4).
        Shifts then lower the score, and an image scores -1 against its negative instead of 1.
    k : float
        The stabilising constant is ``(k * data_range) ** 2``, for bands in the units of the
        image. With k = 0, a window in which both bands are empty counts as 1.
    data_range : float, tuple or array_like, optional
        As for `ssim`. Needed only with k > 0 or ``color="ycbcr"``.
    channel_axis, batch_axis : optional
        As for `ssim`.
    color : {"channels", "luma", "luma-unrounded", "ycbcr"}
        Average the channels' scores, or score one grey image made from RGB: see `Convention`.
    nan_policy : {"propagate", "raise"}
        Whether a NaN gives a score of NaN or an error. An infinity gives NaN.
    dtype : {"float32", "float64"}, optional
        The arithmetic: float64, unless both images are float32 or float16.
    workers : int, optional
        The most threads to use. The score does not depend on it.

    Returns
    -------
    float or ndarray
        A score in [0, 1], or in [-1, 1] when `phase_aware`; one for each item with `batch_axis`.

    References
    ----------
    M. P. Sampat, Z. Wang, S. Gupta, A. C. Bovik and M. K. Markey, "Complex wavelet structural
    similarity: a new image similarity index", IEEE Transactions on Image Processing 18(11), 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import cw_ssim
    >>> x = np.random.default_rng(0).random((128, 128))
    >>> shifted = np.roll(x, 2, axis=1)
    >>> round(cw_ssim(x, shifted), 2), round(cw_ssim(x, shifted, phase_aware=True), 2)
    (0.99, 0.95)
    """
    level = _checks.integer(level, "level")
    orientations = _checks.integer(orientations, "orientations")
    k = _checks.non_negative(k, "k")
    if phase_aware not in (False, True):
        raise TypeError(f"phase_aware must be True or False, not {phase_aware!r}")
    options = (data_range, channel_axis, batch_axis, color, nan_policy, dtype, workers)
    pair = prepare_planes({"x": x, "y": y}, *options, needs_range=k > 0)
    if level > (most := min(pair.x.shape[2:]).bit_length() - 3):
        least = 4 << level if level < 30 else f"2**{level + 2}"
        fix = f"pass level={most} or lower" if most > 0 else None
        raise too_small(pair, f"level={level} needs sides of at least {least}", fix)
    score = functools.partial(
        _score,
        level=level,
        orientations=orientations,
        phase_aware=phase_aware,
        k=k,
        dtype=pair.dtype,
    )
    large = math.prod(pair.x.shape[2:]) >= _THREAD_PIXELS
    with _threads(check_workers(workers) or default_workers() if large else 1) as run:
        return score_planes(pair, functools.partial(score, run=run))


@contextlib.contextmanager
def _threads(count: int) -> Iterator[Run]:
    # SciPy's own `workers` would cover the FFTs only, and does not promise the same bits.
    from concurrent.futures import ThreadPoolExecutor

    def start() -> None:
        unpin()
        np.seterr(all="ignore")

    with ThreadPoolExecutor(count, initializer=start) as pool:
        apply = pool.map if count > 1 else map
        yield lambda function, items: list(apply(function, items))


def _score(
    x: Array,
    y: Array,
    span: float,
    run: Run,
    *,
    level: int,
    orientations: int,
    phase_aware: bool,
    k: float,
    dtype: np.dtype[Any],
) -> float:
    from scipy import fft

    ranges = [(float(image.min()), float(image.max())) for image in (x, y)]
    # Measuring in this unit keeps squares in range, whatever the scale of the data.
    unit = max(high / 2 - low / 2 for low, high in ranges)
    if unit == 0:
        return 1.0
    constant = min(k * span / unit, 1e15) ** 2
    # A band this weak is rounding error, of the transform or of the samples themselves.
    empty = (8 * max(np.finfo(dtype).eps, np.finfo(float).eps * np.abs(ranges).max() / unit)) ** 2

    rows, columns = (_frequencies(-(-n // 2 ** (level - 1))) for n in x.shape)
    spectra = np.stack(
        [
            _low_frequencies(image, low / 2 + high / 2, unit, rows, columns, dtype, run)
            for image, (low, high) in zip((x, y), ranges, strict=True)
        ]
    )
    vertical, horizontal = rows[:, None] * (2 / x.shape[0]), columns * (2 / x.shape[1])
    radius = np.hypot(vertical, horizontal)
    radius[0, 0] = 4  # anywhere outside the band: the mean has no direction
    octaves = np.log2(radius) + level
    spectra *= np.where(abs(octaves) < 1, np.cos(np.pi / 2 * octaves), 0)
    order = orientations - 1
    # 2 sqrt(4^n n!² / ((n + 1) (2n)!)), with which the orientations together keep the energy.
    gain = 2 * math.sqrt(4**order / (math.comb(2 * order, order) * orientations))
    down, across = (gaussian(len(rows) / 4, len(f) - _WINDOW + 1).taps for f in (rows, columns))

    def pooled(angle: float) -> float:
        cosine = (horizontal * math.cos(angle) + vertical * math.sin(angle)) / radius
        mask = np.power(cosine, order, out=np.zeros_like(cosine), where=cosine > 0)
        p, q = fft.ifft2(spectra * (gain * mask).astype(dtype), norm="forward", overwrite_x=True)
        energy = _box_mean((p.real**2 + p.imag**2) + (q.real**2 + q.imag**2))
        # Spelled out, so that equal images give exactly 1 and swapping them changes nothing.
        match = _box_mean(p.real * q.real + p.imag * q.imag)
        if not phase_aware:
            match = np.hypot(match, _box_mean(p.imag * q.real - p.real * q.imag))
        loss = np.where(energy > empty, (energy - 2 * match) / (energy + constant), 0)
        return float(np.einsum("ij,i,j->", loss, down, across))

    loss = math.fsum(run(pooled, np.pi * np.arange(orientations) / orientations)) / orientations
    return float(np.clip(1 - loss, -1 if phase_aware else 0, 1))


def _frequencies(n: int) -> Array:
    """The `n` lowest frequencies in cycles per image, in the order of an FFT."""
    return (np.arange(n) + n // 2) % n - n // 2


def _low_frequencies(
    image: Array,
    middle: float,
    unit: float,
    rows: Array,
    columns: Array,
    dtype: np.dtype[Any],
    run: Run,
) -> Array:
    """Those rows and columns of the spectrum of ``(image - middle) / unit``."""
    from scipy import fft

    def along_rows(strip: slice) -> Array:
        part = np.subtract(image[strip], middle, dtype=np.float64)
        part = np.divide(part, unit, out=np.empty(part.shape, dtype))
        return fft.rfft(part, norm="forward")[:, : len(columns) // 2 + 1].copy()

    def along_columns(strip: slice) -> Array:
        part = half[:, np.abs(columns[strip])]
        part.imag *= np.where(columns[strip] < 0, -1, 1)
        return fft.fft(part, axis=0, norm="forward", overwrite_x=True)[rows]

    height, width = image.shape
    half: Array = np.vstack(run(along_rows, _strips(height, width)))
    return np.hstack(run(along_columns, _strips(len(columns), height)))


def _strips(lines: int, length: int) -> list[slice]:
    step = _STRIP_PIXELS // length + 8
    return [slice(first, first + step) for first in range(0, lines, step)]


def _box_mean(a: Array) -> Array:
    """Means of the valid windows, summed directly: running sums would drown the faint ones."""
    for _ in range(2):
        n = len(a) - _WINDOW + 1
        a = functools.reduce(np.add, (a[i : i + n] for i in range(_WINDOW))).T
    return a / _WINDOW**2
