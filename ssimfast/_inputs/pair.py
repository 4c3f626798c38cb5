"""Check a call's images and options, and lay them out as the kernel reads them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ssimfast._convention import LUMA_WEIGHTS, STUDIO_BLACK, Convention, resolve_convention
from ssimfast._inputs.arrays import as_pair, read_images, split_mask
from ssimfast._inputs.axes import Axes, check_color, lay_out, read_axes
from ssimfast._inputs.labels import check_labels
from ssimfast._inputs.masks import apply_nan_policy, hide, spread_mask
from ssimfast._inputs.misfit import check_fit
from ssimfast._inputs.ranges import Range, infer_range, read_range
from ssimfast._types import Array, Mask, NanPolicy, Shape

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)

# Channel weights, and whether the result is rounded.
Luma = tuple[tuple[float, float, float], bool]

_range_of_types = functools.lru_cache(infer_range)


@dataclass(slots=True)
class Pair:
    """Views of two images with the axes (item, channel, spatial...), and how to compare them.

    A window with a size for each axis lists them in the order of these views.
    """

    x: Array
    y: Array
    mask: Mask | None
    omit_nan: bool
    convention: Convention
    spans: tuple[float, ...] | None  # of the data range: one, or one for each item
    offsets: tuple[float, ...]  # likewise; added as pixels are read, so that they start at 0
    luma: Luma | None
    dtype: np.dtype[Any]
    workers: int | None
    axes: Axes
    fit: tuple[Range, bool] | None  # any range held against the values, and whether it is inferred
    nan_policy: NanPolicy

    @property
    def masked(self) -> bool:
        return self.mask is not None or self.omit_nan

    def restore(self, array: Array) -> Array:
        """Give an (item, channel, spatial...) result the caller's axes; luma has no channel."""
        mixed = self.luma and array.shape[1] == 1
        return (self.axes._replace(channel=None) if mixed else self.axes).restore(array)


def prepare(
    x: Any,
    y: Any,
    data_range: Any,
    channel_axis: Any,
    batch_axis: Any,
    mask: Any,
    nan_policy: Any,
    convention: Any,
    dtype: Any,
    workers: Any,
    needs: Literal["span", "constants", "nothing"] = "constants",
    fit: str = "data_range=",
) -> Pair:
    """Raise for any mistake in the common options, and otherwise copy nothing but masks.

    `needs` says what the range is for. If it does not fit the values, a warning names the
    option `fit`; with an empty one there is no check.
    """
    convention = resolve_convention(convention)
    hidden: Sequence[Mask | None] = ()
    if type(x) is type(y) is np.ndarray:
        x, y = as_pair(x, y)
    else:
        check_labels({"x": x, "mask": mask})
        (x, y), hidden = zip(split_mask(x), split_mask(y), strict=True)
        (x, y), channel_axis = read_images({"x": x, "y": y}, channel_axis, data_range)
    batch, channel = read_axes(batch_axis, channel_axis, x.ndim)
    if mask is not None:
        mask = spread_mask(mask, x.shape, batch, channel)
    if hidden and (mask := hide(mask, hidden)) is not None and not mask.any():
        raise ValueError("every pixel is masked, so there is nothing to compare")
    omit_nan = nan_policy != "propagate" and apply_nan_policy(nan_policy, x, y, mask)

    luma = None
    if convention.color == "volume":
        channel = None
    elif convention.color != "channels":
        luma = _luma(convention.color, x, y, batch, channel)
        if luma and mask is not None:
            mask = mask.all(channel, keepdims=True)
    axes, window = lay_out(x.shape, (x.strides, y.strides), batch, channel, convention.window)
    if isinstance(window.size, tuple) and window != convention.window:
        convention = replace(convention, window=window)
    x, y = axes.arrange(x), axes.arrange(y)
    if mask is not None:
        mask = axes.arrange(mask)

    used = needs == "span" or (needs == "constants" and (convention.k1 or convention.k2))
    studio = luma and convention.color == "ycbcr"
    spans = checked = None
    offsets: tuple[float, ...] = (0.0,)
    if data_range is not None or used or studio:
        stated = data_range is not None
        found = read_range(data_range, axes.items) if stated else _range_of_types(x.dtype, y.dtype)
        if fit and used and found is not data_range:
            inside = np.broadcast_to(mask, x.shape) if luma and mask is not None else mask
            checked = found, not stated
            check_fit(*checked, (x, y), inside, fit)
        spans, low = found
        if convention.shift_int16 and x.dtype.name == "int16" and not isinstance(data_range, tuple):
            low = -32768.0
        if needs == "nothing":  # statistics are of the values as they are
            low = 0.0
        if low or studio:
            shift = -low * sum(luma[0]) if luma else -low
            offsets = tuple(shift + (STUDIO_BLACK * span if studio else 0) for span in spans)
    arithmetic = _arithmetic(dtype, x, y)
    return Pair(
        x,
        y,
        mask,
        omit_nan,
        convention,
        spans,
        offsets,
        luma,
        arithmetic,
        workers,
        axes,
        checked,
        nan_policy,
    )


def _luma(color: str, x: Array, y: Array, batch: Shape, channel: int | None) -> Luma | None:
    if channel is None:
        check_color(color, x.shape, batch)
    if channel is None or not mixes_channels(color, x.shape[channel]):
        return None
    return LUMA_WEIGHTS[color], color == "luma" and x.dtype.kind in "iu" and y.dtype.kind in "iu"


def mixes_channels(color: str, channels: int) -> bool:
    """Whether `color` turns that many channels into luma. Grey needs no mixing."""
    if color not in LUMA_WEIGHTS or channels == 1:
        return False
    if channels != 3:
        raise ValueError(
            f"color={color!r} needs RGB, but channel_axis has {channels} channels: "
            "keep the three colour channels only"
        )
    return True


def _arithmetic(dtype: Any, x: Array, y: Array) -> np.dtype[Any]:
    if dtype is None:
        return FLOAT32 if x.dtype.char in "ef" and y.dtype.char in "ef" else FLOAT64
    try:
        chosen = np.dtype(dtype)
    except TypeError:
        chosen = np.dtype(object)
    if chosen not in (FLOAT32, FLOAT64):
        raise ValueError(f'dtype must be "float32", "float64" or None, not {dtype!r}')
    return chosen
