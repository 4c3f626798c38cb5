"""Choose the engine, the constants and the tiles for a pass.

Plans depend on shapes and options only, never on threads or pixel values, and are cached.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ssimfast._convention import Convention, Window
from ssimfast._core import Job
from ssimfast._inputs.pair import FLOAT32, FLOAT64, Luma
from ssimfast._types import Array, Floats, Shape

DTypes = tuple[np.dtype[Any], np.dtype[Any]]


class Objective(NamedTuple):
    """What is averaged over the windows, in terms of e1 = 1 - S1 and e2 = 1 - S2."""

    pool: str
    polynomial: tuple[float, float, float] = (0, 0, 0)  # weights of e1, e2 and e1 e2
    p: float = 2
    q: float = 2
    weights: tuple[float, float] = (1, 1)
    uses_exponents: bool = False


NOTHING = Objective("none", uses_exponents=True)
SSIM_DEFICIT = Objective("polynomial", (1, 1, -1), uses_exponents=True)
S2_DEFICIT = Objective("polynomial", (0, 1, 0), uses_exponents=True)

_STABLE_FIELDS = {"contrast", "structure", "mean_x", "mean_y", "var_x", "var_y", "cov"}
# A tile's width in pixels. The ring of rows that an 11-tap window needs then fits the L2 cache.
_WIDTHS = {"fast32": 1024, "fast64": 512, "stable": 256, "packed": 512}
# Rough seconds per pixel and tap, to decide on threads and on checks for Ctrl-C.
_TAP_SECONDS = {"fast32": 6e-11, "fast64": 1.2e-10, "stable": 5e-10}


def count_windows(sides: Shape, convention: Convention) -> Shape:
    """Windows along each axis."""
    reach = convention.window.size if convention.border == "valid" else 1
    return tuple((side - reach) // convention.stride + 1 for side in sides)


def padding(convention: Convention) -> tuple[int, int]:
    """Pixels added before and after each axis."""
    size = convention.window.size
    return (0, 0) if convention.border == "valid" else (size // 2, (size - 1) // 2)


@functools.lru_cache(maxsize=256)
def window_job(
    shape: Shape,
    dtypes: DTypes,
    masked: bool,
    omit_nan: bool,
    convention: Convention,
    data_range: float | None,
    luma: Luma | None,
    dtype: np.dtype[Any],
    objective: Objective,
    fields: tuple[str, ...],
) -> Job:
    """Plan a pass over the windows. The field "gradient" makes it a pass over the pixels."""
    window, sides = convention.window, shape[2:]
    size, stride, ndim = window.size, min(convention.stride, max(sides)), len(sides)
    gradient = "gradient" in fields
    exponents = convention.exponents if objective.uses_exponents else (1, 1, 1)
    integers = not luma and all(each.kind in "bui" for each in dtypes)
    correction = 1 / (1 - float(size) ** -ndim) if convention.sample_covariance else 1.0
    scale, c1, c2 = _constants(convention, data_range, correction, ndim, integers)

    whole_sums = window.sigma is None and integers and all(each.itemsize <= 2 for each in dtypes)
    running = whole_sums and size > 11 * stride and size**ndim < 2**19
    if (
        not (1e-20 < scale < 1e20 and max(c1, c2) < 1e6)
        or exponents != (1, 1, 1)
        or _STABLE_FIELDS.intersection(fields)
    ):
        engine = "stable"
    elif (
        whole_sums
        and dtypes[0] == dtypes[1] == np.uint8
        and (ndim, masked, gradient) == (2, False, False)
        and size <= 128
        and stride in (1, 2, 4)
    ):
        engine = "packed"
    elif min(c1, c2) < 1e-9:
        engine = "stable"
    else:
        engine = "fast32" if dtype == FLOAT32 and not running else "fast64"

    windows = count_windows(sides, convention)
    before, after = padding(convention)
    extent = tuple(side + before + after for side in sides) if gradient else windows
    tile = _window_tile(engine, extent, size, 1 if gradient else stride, gradient)
    halo = math.prod(1 + (size - 1) / (side * stride) for side in tile)
    taps = 8 + (12 if running else size / stride) * ndim
    per_pixel = 6e-10 if engine == "packed" else _TAP_SECONDS[engine] * taps
    per_window = 4e-8 * (exponents != (1, 1, 1) or not {objective.p, objective.q} <= {1, 2})
    pixels = math.prod(count * min(size, stride) for count in windows)
    seconds = pixels * halo * per_pixel * (1 + 2 * gradient) + math.prod(windows) * per_window
    return Job(
        engine=engine,
        shape=shape,
        dtypes=dtypes,
        tile=tile,
        seconds=seconds * shape[0] * shape[1],
        windows=windows,
        extent=extent,
        size=size,
        stride=stride,
        pad=(before,) * ndim,
        border=convention.border,
        running=running,
        taps=_tap_rows(window, ndim, FLOAT64),
        taps32=_tap_rows(window, ndim, FLOAT32),
        omit_nan=omit_nan,
        luma=luma,
        scale=scale,
        c1=c1,
        c2=c2,
        correction=correction,
        exponents=exponents,
        pool=objective.pool,
        polynomial=objective.polynomial,
        p=objective.p,
        q=objective.q,
        weights=objective.weights,
        fields=fields,
        map_dtype=dtype,
    )


class Blocks(NamedTuple):
    """Blocks of `size` a side: how many along each axis, and how far before it they start."""

    size: int
    counts: Shape
    pad: Shape
    border: str


@functools.lru_cache(maxsize=256)
def shrink_job(
    shape: Shape,
    dtypes: DTypes,
    masked: bool,
    omit_nan: bool,
    luma: Luma | None,
    dtype: np.dtype[Any],
    blocks: Blocks,
) -> Job:
    """Plan the means over `blocks`, and under a mask the pixels counted in each."""
    lines = blocks.size ** (len(shape) - 3)
    return Job(
        engine="shrink",
        shape=shape,
        dtypes=dtypes,
        tile=_tile(blocks.counts, 2048 // blocks.size, 1, 64 // lines),
        seconds=5e-10 * math.prod(shape),
        windows=blocks.counts,
        extent=blocks.counts,
        size=blocks.size,
        stride=blocks.size,
        pad=blocks.pad,
        border=blocks.border,
        omit_nan=omit_nan,
        luma=luma,
        fields=("mean_x", "mean_y", "count")[: 2 + masked],
        map_dtype=dtype,
    )


@functools.lru_cache(maxsize=256)
def squares_job(shape: Shape, dtypes: DTypes, omit_nan: bool, luma: Luma | None) -> Job:
    """Plan the mean squared difference."""
    sides = shape[2:]
    tile, room = [], 2**17
    for side in reversed(sides):
        tile.append(_even_share(side, room))
        room //= tile[-1]
    return Job(
        engine="squares",
        shape=shape,
        dtypes=dtypes,
        tile=tile[::-1],
        seconds=(6e-11 if dtypes[0] == dtypes[1] == np.uint8 else 5e-10) * math.prod(shape),
        windows=sides,
        extent=sides,
        omit_nan=omit_nan,
        luma=luma,
    )


def _constants(
    convention: Convention, data_range: float | None, correction: float, ndim: int, integers: bool
) -> tuple[float, float, float]:
    """A power of two that brings the range near 1, and C1 and C2 on that scale.

    Dividing C2 by the sample-covariance factor is the same as multiplying the variances by it.
    """
    span = data_range or 1.0
    scale = math.ldexp(1, min(max(-math.frexp(span)[1], -1000), 1000))
    first, second = convention.k1 * (span * scale), convention.k2 * (span * scale)
    c1, c2 = first * first, second * second / correction
    if convention.round_constants and integers:
        unit = (scale / convention.window.size**ndim) ** 2
        if 0 < unit < math.inf:
            c1, c2 = (float(np.floor(c / unit + 0.5)) * unit for c in (c1, c2))
    return scale, c1, c2


def _tap_rows(window: Window, ndim: int, dtype: np.dtype[Any]) -> Array:
    """The taps as they are, for lines, and for slabs; see job.h.

    After rounding they must still weigh 1 in all, or the excess would bias every variance.
    """
    taps = window.taps
    if ndim == 1:
        return np.tile(_rounded(taps, 1, dtype), 3)
    line = (taps / taps.max()).astype(dtype)
    total = math.fsum(line.tolist()) ** (-1 / (ndim - 1))
    return np.concatenate([taps.astype(dtype), line, _rounded(taps * total, total, dtype)])


def _rounded(exact: Floats, total: float, dtype: np.dtype[Any]) -> Array:
    """Round symmetric taps, passing what each gains or loses on to the next smaller."""
    taps = exact.astype(dtype)
    excess = math.fsum([*taps.tolist(), -total])
    for k in reversed(range((len(taps) + 1) // 2)):
        copies, old = 1 if 2 * k + 1 == len(taps) else 2, float(taps[k])
        taps[k] = taps[-1 - k] = max(0, old - excess / copies)
        excess += copies * (float(taps[k]) - old)
    return taps


def _window_tile(engine: str, extent: Shape, size: int, stride: int, gradient: bool) -> Shape:
    """Windows per tile along each axis, from limits in pixels found by measurement."""
    width, height, middle, ndim = _WIDTHS[engine], 192, 1, len(extent)
    if engine == "packed":  # packed.h has room for 1024 pixels, and no more
        return _tile(
            extent,
            (width if stride == 1 and size < 32 else 1024) // stride,
            1,
            max(96, 4 * size) // stride,
        )
    if ndim == 1:
        width = 4096
    elif ndim > 2:
        width, sheet = (width // 8, 2**12) if ndim == 3 else (width // 16, 2**14)
        middle = max(4, round((sheet / width) ** (1 / (ndim - 2))))
        height = 32 if gradient else height
    else:
        width, height = (width // 4, 128) if gradient else (width, height)
        while width > 128 and math.prod(extent) * stride**2 < 12 * width * height:
            width //= 2  # enough tiles to share between threads
    # Large windows get larger tiles, or most of the work would be on their overlap.
    width = max(width, min(6 * size, 2**17 // size))
    height = max(height, min(6 * size, 2**20 // size))
    return _tile(extent, width // stride, middle, height // stride)


def _tile(extent: Shape, width: int, middle: int, height: int) -> Shape:
    """Cut the last axis into about `width`, the first into `height` and others into `middle`."""
    last = _even_share(extent[-1], width)
    if width >= 32:
        unit = 64 if width >= 256 else 32  # whole vectors, of bytes too where that costs little
        last = min(extent[-1], -(-last // unit) * unit)
    limits = [height, *[middle] * len(extent)]
    return (*map(_even_share, extent[:-1], limits), last)


def _even_share(total: int, limit: int) -> int:
    parts = -(-total // max(1, limit))
    return -(-total // parts)
