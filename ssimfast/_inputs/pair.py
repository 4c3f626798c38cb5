"""Check a call's images and options, and lay them out as the kernel reads them."""

import functools
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from ssimfast import _checks, _inputs
from ssimfast._convention import Convention, resolve_convention
from ssimfast._core import MAX_AXES
from ssimfast._types import Array, Floats, Mask, NanPolicy, Shape

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
NAN_POLICIES = get_args(NanPolicy)
_LUMA = (0.298936, 0.587043, 0.114021)
_STUDIO_LUMA = (65.481 / 255, 128.553 / 255, 24.966 / 255)

# The caller's axis behind each of ours; None for an item or channel axis that we added.
Axes = tuple[int | None, ...]
# Channel weights, an offset, and whether the result is rounded.
Luma = tuple[tuple[float, float, float], float, bool]


@dataclass(slots=True)
class Pair:
    """Views of two images with the axes (item, channel, spatial...), and how to compare them."""

    x: Array
    y: Array
    mask: Mask | None
    omit_nan: bool
    convention: Convention
    data_range: float | None
    luma: Luma | None
    dtype: np.dtype[Any]
    workers: int | None
    axes: Axes

    @property
    def masked(self) -> bool:
        return self.mask is not None or self.omit_nan

    def restore(self, array: Array) -> Array:
        """Give an (item, channel, spatial...) result the caller's axes; luma has no channel."""
        axes = list(self.axes)
        if self.luma and array.shape[1] == 1:
            axes[1] = None
        array = array[tuple(0 if axis is None else slice(None) for axis in axes[:2])]
        kept = [axis for axis in axes if axis is not None]
        return array.transpose(sorted(range(len(kept)), key=kept.__getitem__))

    def per_item(self, values: Floats) -> Any:
        """One value per item, as a float unless the caller has a batch axis."""
        return values.item() if self.axes[0] is None else values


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
    needs_range: bool = True,
) -> Pair:
    """Raise for any mistake in the common options, and otherwise copy nothing but masks."""
    convention = resolve_convention(convention)
    hidden = []
    if type(x) is not np.ndarray or type(y) is not np.ndarray:
        if channel_axis is None:
            channel_axis = _inputs.implied_channel_axis(x, y)
        (x, hidden_x), (y, hidden_y) = _inputs.split_mask(x), _inputs.split_mask(y)
        hidden = [part for part in (hidden_x, hidden_y) if part is not None]
    x, y = _inputs.as_pair(x, y)
    if data_range is not None or (needs_range and (convention.k1 or convention.k2)):
        data_range = _inputs.resolve_range(data_range, x, y)
    if batch_axis is not None:
        batch_axis = _checks.axis(batch_axis, "batch_axis", x.ndim)
    if channel_axis is not None:
        channel_axis = _checks.axis(channel_axis, "channel_axis", x.ndim)
        if channel_axis == batch_axis:
            raise ValueError(f"channel_axis and batch_axis are both {batch_axis}: they must differ")

    if mask is not None:
        mask = spread_mask(mask, x.shape, batch_axis, channel_axis)
    for part in hidden:
        mask = ~part if mask is None else mask & ~part
    if hidden and not mask.any():
        raise ValueError("every pixel is masked, so there is nothing to compare")
    omit_nan = nan_policy != "propagate" and apply_nan_policy(nan_policy, x, y, mask)

    luma = None
    if convention.color == "volume":
        channel_axis = None
    elif convention.color != "channels" and channel_axis is not None:
        luma = _luma(convention.color, x, y, channel_axis, data_range)
        if luma and mask is not None:
            mask = mask.all(channel_axis, keepdims=True)

    axes = _axes(x.shape, x.strides, y.strides, batch_axis, channel_axis)
    return Pair(
        arrange(x, axes),
        arrange(y, axes),
        None if mask is None else arrange(mask, axes),
        omit_nan,
        convention,
        data_range,
        luma,
        _arithmetic(dtype, x, y),
        workers,
        axes,
    )


@functools.lru_cache(maxsize=256)
def _axes(shape: Shape, x_steps: Shape, y_steps: Shape, *leading: int | None) -> Axes:
    spatial = [axis for axis in range(len(shape)) if axis not in leading]
    if not 0 < len(spatial) <= MAX_AXES:
        raise ValueError(
            f"images need 1 to {MAX_AXES} spatial axes, but shape {shape} leaves {len(spatial)}: "
            "check channel_axis and batch_axis"
        )
    # Windows are the same along every axis, so rows may run wherever memory does.
    spatial.sort(key=lambda axis: (shape[axis] > 1, -abs(x_steps[axis]) - abs(y_steps[axis])))
    return (*leading, *spatial)


def arrange(array: Any, axes: Axes) -> Any:
    """View `array` with the axes (item, channel, spatial...)."""
    item, channel = axes[:2]
    if channel is None and item is None:
        return (array if axes[2:] == (0, 1) else array.transpose(axes[2:]))[None, None]
    if channel is None:
        return array.transpose((item, *axes[2:]))[:, None]
    return array.transpose(axes[1:])[None] if item is None else array.transpose(axes)


def spread_mask(mask: Any, shape: Shape, batch_axis: int | None, channel_axis: int | None) -> Mask:
    mask = _inputs.as_array(mask, "mask")
    if mask.dtype == np.uint8 and mask.sum() == np.count_nonzero(mask) * int(mask.max()):
        mask = mask.view(np.bool_)  # zero and one other value, so no copy is needed
    elif mask.dtype.kind != "b":
        inside = mask != 0
        if (inside & (mask != mask.max())).any():
            raise ValueError(
                "mask must say in or out, but holds several non-zero values: "
                "pass a comparison such as mask > 0"
            )
        mask = inside
    if not mask.any():
        raise ValueError("mask is empty: it must be True on the pixels to compare")
    missing = missing_mask_axes(mask.shape, shape, batch_axis, channel_axis)
    return np.broadcast_to(np.expand_dims(mask, missing), shape)


def missing_mask_axes(
    mask_shape: Shape, shape: Shape, batch_axis: int | None, channel_axis: int | None
) -> list[int]:
    """The axes to give a mask so that it broadcasts to `shape`, along channels and items only."""
    optional = [axis % len(shape) for axis in (channel_axis, batch_axis) if axis is not None]
    for missing in ([], optional[:1], optional[1:], optional):
        present = [axis for axis in range(len(shape)) if axis not in missing]
        if len(present) == len(mask_shape) and all(
            side == shape[axis] or (side == 1 and axis in optional)
            for axis, side in zip(present, mask_shape, strict=True)
        ):
            return missing
    raise ValueError(
        f"mask has shape {mask_shape}, but the images have {shape}: "
        "give it their shape, with or without the channel and batch axes"
    )


def apply_nan_policy(policy: Any, x: Array, y: Array, mask: Any) -> bool:
    """Raise if the policy says so, and return whether the kernel must look out for NaN."""
    _checks.one_of(policy, "nan_policy", NAN_POLICIES)
    for name, array in (("x", x), ("y", y)):
        if array.dtype.kind != "f":
            continue
        with np.errstate(invalid="ignore"):
            lowest = array.min() if mask is None else array.min(where=mask, initial=0)
        if np.isnan(lowest):
            if policy == "raise":
                raise ValueError(f'{name} holds NaN: remove it, or pass nan_policy="omit"')
            return True
    return False


def _luma(color: str, x: Array, y: Array, axis: int, data_range: Any) -> Luma | None:
    if x.shape[axis] == 1:
        return None
    if x.shape[axis] != 3:
        raise ValueError(
            f"color={color!r} needs RGB, but channel_axis has {x.shape[axis]} channels: "
            "keep the three colour channels only"
        )
    if color == "ycbcr":
        return _STUDIO_LUMA, 16 / 255 * _inputs.resolve_range(data_range, x, y), False
    return _LUMA, 0.0, color == "luma" and x.dtype.kind in "iu" and y.dtype.kind in "iu"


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
