"""The Laplacian pyramid of IW-SSIM, built in strips that stay in cache.

The filter is sqrt(2) [1 4 6 4 1] / 16 along each axis. It is applied with integer taps and one
exact scaling, so flat and linear parts of an 8-bit image leave bands of exactly 0.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssimfast._planes import Run, spans

Array = NDArray[Any]

_GAIN = 2 / 256
_STRIP_PIXELS = 1 << 15


def laplacian_pyramid(image: Array, n_levels: int, run: Run) -> list[Array]:
    """The detail bands from fine to coarse, then the last low-pass. Overwrites `image`."""
    levels = [image]
    for _ in range(n_levels - 1):
        levels.append(_split(levels[-1], run))
    return levels


def enlarge(band: Array, rows: slice, columns: slice) -> Array:
    """Part of `band` as seen from the next finer level, away from that level's outermost samples.

    Wang and Li resize n samples bilinearly to 4 n - 3 and keep every other one.
    """
    (top, down), (left, right) = map(_sources, (rows, columns), band.shape)
    part = band[top[0] : top[-1] + 2, left[0] : left[-1] + 2].astype(np.float64, copy=False)
    part = _interpolate(part, left - left[0], right, axis=1)
    return _interpolate(part, top - top[0], down[:, None], axis=0)


def _interpolate(a: Array, before: Array, share: Array, axis: int) -> Array:
    result = np.diff(a, axis=axis).take(before, axis)
    result *= share
    result += a.take(before, axis)
    return result


def _sources(span: slice, n: int) -> tuple[Array, Array]:
    """For each fine sample, the coarse sample before it and the share of the one after."""
    position = (2 * np.arange(span.start, span.stop) - 0.5) * (n / (4 * n - 3)) - 0.5
    position = np.minimum(np.maximum(position, 0), n - 1)
    before = np.minimum(position.astype(np.intp), n - 2)
    return before, position - before


def _split(fine: Array, run: Run) -> Array:
    """Return the next low-pass level, and leave in `fine` the detail that it lacks."""
    height, width = ((n + 1) // 2 for n in fine.shape)
    coarse = np.empty((height, width), fine.dtype)
    strips = spans(0, height, max(4, _STRIP_PIXELS // fine.shape[1]))

    def reduce(rows: slice) -> None:
        part = _reduce(_mirrored(fine, 2 * rows.start - 2, 2 * rows.stop + 1)).T
        np.multiply(_reduce(_mirrored(part, -2, 2 * width + 1)).T, _GAIN, out=coarse[rows])

    def subtract(rows: slice) -> None:
        part = _GAIN * _neighbours(coarse, rows.start, rows.stop).T
        part = _expand(_expand(_neighbours(part, 0, width)).T)
        detail = fine[2 * rows.start : 2 * rows.stop]
        detail -= part[: len(detail), : detail.shape[1]]

    run(reduce, strips)
    run(subtract, strips)
    return coarse


def _mirrored(a: Array, start: int, stop: int) -> Array:
    """Rows `start` to `stop`, reflected about the first and last."""
    if start >= 0 and stop <= len(a):
        return a[start:stop]
    before, after = a[1 : 1 + max(0, -start)], a[min(-1, len(a) - 1 - stop) : -1]
    return np.concatenate([before[::-1], a[max(0, start) : stop], after[::-1]])


def _neighbours(a: Array, start: int, stop: int) -> Array:
    """Those rows and one more each way, as mirroring gives them once a zero follows each row."""
    before, after = abs(start - 1), min(stop, len(a) - 1)
    return np.concatenate([a[before : before + 1], a[start:stop], a[after : after + 1]])


def _reduce(a: Array) -> Array:
    """Filter down the rows, keeping every other result."""
    return a[:-4:2] + a[4::2] + 4 * (a[1:-3:2] + a[3:-1:2]) + 6 * a[2:-2:2]


def _expand(a: Array) -> Array:
    """Put a zero after each row and filter; the first and last rows are only context."""
    out = np.empty_like(a, shape=(2 * len(a) - 4, a.shape[1]))
    np.add(a[:-2] + a[2:], 6 * a[1:-1], out=out[::2])
    np.multiply(a[1:-1] + a[2:], 4, out=out[1::2])
    return out
