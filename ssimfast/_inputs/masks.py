"""Which pixels count: masks, masked arrays and NaN."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from ssimfast import _checks
from ssimfast._inputs.arrays import as_array
from ssimfast._inputs.kinds import is_pillow
from ssimfast._types import Array, Mask, NanPolicy, Shape

NAN_POLICIES = get_args(NanPolicy)


def as_mask(mask: Any) -> Mask:
    """Read `mask` as booleans. A picture is outside where it is black or transparent."""
    if is_pillow(mask):
        from ssimfast._inputs.pillow_pair import as_grey_mask

        mask = as_grey_mask(mask)
    mask = as_array(mask, "mask")
    if mask.dtype == np.uint8 and mask.sum() == np.count_nonzero(mask) * int(mask.max()):
        return mask.view(np.bool_)  # zero and one other value, so no copy is needed
    if mask.dtype.kind == "b":
        return mask
    inside = mask != 0
    if (inside & (mask != mask.max())).any():
        raise ValueError(
            "mask must say in or out, but holds several non-zero values: "
            "pass a comparison such as mask > 0"
        )
    return inside


def spread_mask(mask: Any, shape: Shape, batch: Shape, channel: int | None) -> Mask:
    """A view of `mask` with the images' shape."""
    mask = as_mask(mask)
    if not mask.any():
        raise ValueError("mask is empty: it must be True on the pixels to compare")
    missing = missing_mask_axes(mask.shape, shape, batch, channel)
    return np.broadcast_to(np.expand_dims(mask, missing), shape)


def missing_mask_axes(mask_shape: Shape, shape: Shape, batch: Shape, channel: int | None) -> Shape:
    """The axes to give a mask so that it broadcasts to `shape`, along channels and items only."""
    channels = () if channel is None else (channel,)
    for missing in ((), channels, batch, channels + batch):
        present = [axis for axis in range(len(shape)) if axis not in missing]
        if len(present) == len(mask_shape) and all(
            side == shape[axis] or (side == 1 and axis in channels + batch)
            for axis, side in zip(present, mask_shape, strict=True)
        ):
            return missing
    raise ValueError(
        f"mask has shape {tuple(mask_shape)}, but the images have {tuple(shape)}: "
        "give it their shape, less any axes that you name with channel_axis and batch_axis"
    )


def hide(mask: Mask | None, hidden: Sequence[Mask | None]) -> Mask | None:
    """`mask` without the entries that masked arrays hide."""
    for part in hidden:
        if part is not None:
            mask = ~part if mask is None else mask & ~part
    return mask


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
