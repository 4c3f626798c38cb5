"""Choose the engine, the constants and the tiles for a pass.

Plans depend on shapes and options only, never on threads or pixel values, and are cached.
"""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ssimfast._convention import PAD_MODES, Convention, Line, Window, lines
from ssimfast._core import Job
from ssimfast._inputs.pair import FLOAT32, FLOAT64, Luma
from ssimfast._types import Array, Floats, Shape

Constants = tuple[float, float, float]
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
_WIDTHS = {"fast32": 1024, "fast64": 512, "stable32": 512, "stable": 256, "packed": 512}
# Rough seconds per pixel and tap, to decide on threads and on checks for Ctrl-C.
_TAP_SECONDS = {"fast32": 6e-11, "fast64": 1.2e-10, "stable32": 2.5e-10, "stable": 5e-10}


@functools.lru_cache(maxsize=256)
def window_job(
    shape: Shape,
    dtypes: DTypes,
    masked: bool,
    omit_nan: bool,
    convention: Convention,
    spans: tuple[float, ...] | None,
    offsets: tuple[float, ...],
    luma: Luma | None,
    dtype: np.dtype[Any],
    objective: Objective,
    fields: tuple[str, ...],
) -> Job:
    """Plan a pass over the windows. The field "gradient" makes it a pass over the pixels."""
    sides, ndim, gradient = shape[2:], len(shape) - 2, "gradient" in fields
    along = lines(convention, ndim)
    sizes = tuple(line.size for line in along)
    strides = tuple(min(line.stride, max(sides)) for line in along)
    size, stride, volume = max(sizes), max(strides), math.prod(sizes)
    exponents = convention.exponents if objective.uses_exponents else (1, 1, 1)
    integers = not luma and all(each.kind in "bui" for each in dtypes)
    correction = 1 / (1 - 1 / volume) if convention.sample_covariance else 1.0
    constants = [_constants(convention, span, volume, integers) for span in spans or (1.0,)]
    scales, *both = zip(*constants, strict=True)

    small_integers = integers and all(each.itemsize <= 2 for each in dtypes) and not any(offsets)
    whole_sums = small_integers and convention.window.sigma is None
    # ffmpeg's windows on up to 12 bits. A tile that holds more goes on to the fast engine.
    video = (size, stride) == (8, 4) and min(scales) >= 2**-13 and min(map(min, both)) >= 1e-9
    running = (
        whole_sums
        and size > 11 * stride
        and volume < 2**19
        and all(map(operator.ge, sizes, strides))
    )
    moderate = 1e-20 < min(scales) <= max(scales) < 1e20 and max(map(max, both)) < 1e6
    if not moderate or exponents != (1, 1, 1):
        engine = "stable"
    elif _STABLE_FIELDS.intersection(fields):
        # float32 must hold the pixels, and a window's middle weigh enough to measure from.
        narrow = (
            dtype == FLOAT32
            and _STABLE_FIELDS.issuperset(fields)
            and all(np.can_cast(each, FLOAT32) for each in dtypes)
            and not (masked or luma or any(offsets))
            and min(map(min, both)) >= 1e-9
            and math.prod(line.window.taps.max() for line in along) > 1 / 128
        )
        engine = "stable32" if narrow else "stable"
    elif (
        whole_sums
        and dtypes[0] == dtypes[1]
        and (dtypes[0] == np.uint8 or (dtypes[0] == np.uint16 and video))
        and (sizes, strides, masked, gradient) == ((size, size), (stride, stride), False, False)
        and size <= 128
        and stride in (1, 2, 4)
    ):
        engine = "packed"
    elif min(map(min, both)) < 1e-9:
        engine = "stable"
    else:
        engine = "fast32" if dtype == FLOAT32 and not running else "fast64"

    windows = tuple(map(Line.windows, along, sides))
    padded = tuple(side + sum(line.pad) for side, line in zip(sides, along, strict=True))
    extent = (padded if convention.border in PAD_MODES else sides) if gradient else windows
    # Leading axes that are left alone only list planes, so a tile takes one step along each.
    top = next(axis for axis, line in enumerate(along) if not line.alone or axis >= ndim - 2)
    steps = 1 if gradient else stride
    tile = (1,) * top + _window_tile(engine, extent[top:], size, steps, gradient)
    halo = math.prod(1 + (n - 1) / (side * stride) for n, side in zip(sizes, tile, strict=True))
    taps = 8 + sum(12 if running else n / stride for n in sizes[top:])
    per_pixel = 6e-10 if engine == "packed" else _TAP_SECONDS[engine] * taps
    per_window = 4e-8 * (exponents != (1, 1, 1) or not {objective.p, objective.q} <= {1, 2})
    pixels = math.prod(windows) * math.prod(map(min, sizes, strides))
    seconds = pixels * halo * per_pixel * (1 + 2 * gradient) + math.prod(windows) * per_window
    return Job(
        engine=engine,
        shape=shape,
        dtypes=dtypes,
        tile=tile,
        seconds=seconds * shape[0] * shape[1],
        windows=windows,
        extent=extent,
        size=sizes,
        stride=strides,
        pad=[line.pad[0] for line in along],
        border=convention.border,
        running=running,
        taps=_taps(tuple(line.window for line in along)),
        omit_nan=omit_nan,
        luma=luma,
        ranges=_ranges(offsets, constants),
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
    """Along each axis: a block's size, how many there are, and how far before it they start."""

    sizes: Shape
    counts: Shape
    pad: Shape
    border: str


@functools.lru_cache(maxsize=256)
def shrink_job(
    shape: Shape,
    dtypes: DTypes,
    masked: bool,
    omit_nan: bool,
    offsets: tuple[float, ...],
    luma: Luma | None,
    dtype: np.dtype[Any],
    blocks: Blocks,
) -> Job:
    """Plan the means over `blocks`, and under a mask the pixels counted in each."""
    *others, width = blocks.sizes
    return Job(
        engine="shrink",
        shape=shape,
        dtypes=dtypes,
        tile=_tile(blocks.counts, 2048 // width, 1, 64 // math.prod(others)),
        seconds=5e-10 * math.prod(shape),
        windows=blocks.counts,
        extent=blocks.counts,
        size=blocks.sizes,
        stride=blocks.sizes,
        pad=blocks.pad,
        border=blocks.border,
        omit_nan=omit_nan,
        luma=luma,
        ranges=_ranges(offsets),
        fields=("mean_x", "mean_y", "count")[: 2 + masked],
        map_dtype=dtype,
    )


@functools.lru_cache(maxsize=256)
def squares_job(shape: Shape, dtypes: DTypes, omit_nan: bool, luma: Luma | None) -> Job:
    """Plan the mean squared difference, which no offset changes."""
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
        ranges=_ranges((0.0,)),
    )


def _ranges(offsets: Sequence[float], constants: Sequence[Constants] = ((1, 0, 0),)) -> Floats:
    """Rows of job.h's sf_range: one, or one for each item."""
    rows = np.empty((max(len(offsets), len(constants)), 4))
    rows[:, 0], rows[:, 1:] = offsets, constants
    return rows


def _constants(convention: Convention, span: float, volume: int, integers: bool) -> Constants:
    """A power of two that brings the range near 1, and C1 and C2 on that scale.

    Dividing C2 by the sample-covariance factor is the same as multiplying the variances by it.
    """
    scale = math.ldexp(1, min(max(-math.frexp(span)[1], -1000), 1000))
    first, second = convention.k1 * (span * scale), convention.k2 * (span * scale)
    c1, c2 = first * first, second * second
    if convention.sample_covariance:
        c2 /= 1 / (1 - 1 / volume)
    if convention.round_constants and integers:
        unit = (scale / volume) ** 2
        if 0 < unit < math.inf:
            c1, c2 = (float(np.floor(c / unit + 0.5)) * unit for c in (c1, c2))
    return scale, c1, c2


@functools.lru_cache(maxsize=64)
def _taps(windows: tuple[Window, ...]) -> tuple[Array, ...]:
    """Every axis's taps in a row: as they are, then for the fast engines' two types; see job.h."""
    plain = [window.taps for window in windows]
    return np.concatenate(plain), _fast_taps(plain, FLOAT64), _fast_taps(plain, FLOAT32)


def _fast_taps(plain: list[Floats], dtype: np.dtype[Any]) -> Array:
    """After rounding they must still weigh 1 in all, or the excess would bias every variance."""
    *slabs, line = plain
    if not (shared := sum(len(taps) > 1 for taps in slabs)):
        return np.concatenate([_rounded(taps, 1, dtype) for taps in plain])
    line = (line / line.max()).astype(dtype)
    total = math.fsum(line.tolist()) ** (-1 / shared)
    totals = [total if len(taps) > 1 else 1 for taps in slabs]
    rounded = (_rounded(taps * n, n, dtype) for taps, n in zip(slabs, totals, strict=True))
    return np.concatenate([*rounded, line])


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
    if engine == "packed":  # columns.h has room for 2048 pixels, or 682 in colour
        width = width if stride == 1 and size < 32 else 1024 if stride < 4 else 2048
        return _for_cores(extent, _tile(extent, width // stride, 1, max(96, 4 * size) // stride))
    if ndim == 1:
        width = 4096
    elif ndim > 2:
        width, sheet = (width // 8, 2**12) if ndim == 3 else (width // 16, 2**14)
        middle = max(4, round((sheet / width) ** (1 / (ndim - 2))))
        height = 32 if gradient else height
    elif (area := math.prod(extent) * stride**2) > 1.5e6:  # there will be tiles enough
        width, height = 256 if gradient else max(256, width // 2), 272
    else:
        least = max(128, width // 4)
        width = width // 2 if gradient else width
        while width > least and area < 12 * width * height:
            width //= 2  # enough tiles to share between threads
        width += size * (width < extent[-1] <= width + size)  # padding alone must not halve a tile
    # Large windows get larger tiles, or most of the work would be on their overlap.
    width = max(width, min(6 * size, 2**17 // size))
    height = max(height, min(6 * size, 2**20 // size))
    return _for_cores(extent, _tile(extent, width // stride, middle, height // stride))


def _for_cores(extent: Shape, tile: Shape) -> Shape:
    """Shorten a few tiles until cores can share them evenly: 8, 16 or 32, and 32 in a volume."""
    if len(extent) == 1:
        return tile
    bands, *others = (-(-side // n) for side, n in zip(extent, tile, strict=True))
    columns = math.prod(others)
    if len(extent) > 2:  # thinner bands, or more of them, would cost every core over 5%
        bands = max(bands, min(32 // columns, extent[0] // 64))
    elif 4 < bands * columns < 32:
        bands = max(bands, (1 << (bands * columns - 1).bit_length()) // columns)
    height = -(-extent[0] // bands)
    return min(extent[0], height + -height % 4), *tile[1:]  # the kernel makes four rows at a time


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
