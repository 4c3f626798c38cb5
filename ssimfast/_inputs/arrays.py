"""Turn what callers pass into real NumPy arrays, without copying."""

import os
import sys
from typing import Any

import numpy as np

from ssimfast._inputs.kinds import is_a, is_pillow
from ssimfast._inputs.labels import check_labels
from ssimfast._types import Array, Floats, Mask


def _is_masked(value: Any) -> bool:
    return is_a(value, "numpy.ma", "MaskedArray")


def _from_tensor(tensor: Any, name: str) -> Array:
    if tensor.device.type != "cpu":
        raise ValueError(f"{name} is on {tensor.device}, and ssimfast runs on the CPU: use .cpu()")
    if tensor.dtype == sys.modules["torch"].bfloat16:  # NumPy has no such type
        tensor = tensor.float()
    return tensor.numpy(force=True)


def as_array(value: Any, name: str) -> Array:
    """Read `value` as a non-empty array of real numbers, in place where it can be.

    A masked array with hidden entries is refused: callers that honour masks take the mask off
    first, with `split_mask`.
    """
    if type(value) is np.ndarray:
        array = value
    elif is_a(value, "torch", "Tensor"):
        array = _from_tensor(value, name)
    elif is_pillow(value):
        from ssimfast._inputs.pillow_pair import as_bands  # which most programs never need

        array = as_bands(value, name)
    elif _lists_pillow(value):
        array = without_pillow({name: value}, channel_axis=-1)[0][name]
    elif is_a(getattr(value, "data", None), "dask.array", "Array") or is_a(
        value, "dask.array", "Array"
    ):
        raise TypeError(
            f"{name} is a Dask array, which this function would load whole: "
            "call .compute() first, or use ssimfast.dask's ssim, ssim_distance or ssim_maps"
        )
    elif isinstance(value, str | bytes | os.PathLike):
        raise TypeError(
            f"{name} must be an array, not a file name: read it with ssimfast.files.read, "
            "or score the files with ssimfast.files.compare"
        )
    elif split_mask(value)[1] is not None:
        raise TypeError(f"{name} has masked entries, which this function cannot skip: fill them")
    else:
        try:
            array = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "buif":
        fix = "take .real or abs()" if array.dtype.kind == "c" else "convert it with .astype(float)"
        raise TypeError(f"{name} must hold real numbers, not {array.dtype} data: {fix}")
    if array.size == 0:
        raise ValueError(f"{name} is empty (shape {array.shape}): pass at least one value")
    return array


def split_mask(value: Any) -> tuple[Any, Mask | None]:
    """Part a masked array into its data and its hidden entries (None when nothing is hidden)."""
    if isinstance(value, list | tuple) and any(_is_masked(each) for each in value):
        value = np.ma.stack(value)
    if not _is_masked(value):
        return value, None
    return value.data, value.mask if value.mask.any() else None


def _lists_pillow(value: Any) -> bool:
    if not isinstance(value, list | tuple) or not value or "PIL.Image" not in sys.modules:
        return False
    return _lists_pillow(value[0]) or any(map(is_pillow, value))


def without_pillow(
    images: dict[str, Any], channel_axis: Any = None, data_range: Any = None
) -> tuple[dict[str, Any], Any]:
    """Named images, or lists of them, with arrays in place of Pillow's; and their channel axis."""
    if not any(map(_lists_pillow, images.values())):
        if not any(map(is_pillow, images.values())):
            return images, channel_axis
        from ssimfast._inputs.pillow_pair import as_shown

        return as_shown(images, channel_axis, data_range)
    # All the items are read together, so that they come to one depth and one set of channels.
    listed = {}
    for name, value in images.items():
        if is_pillow(value):
            raise ValueError(f"{name} is one image, beside a list of them: pass a list of {name}")
        items = value if _lists_pillow(value) else np.atleast_1d(as_array(value, name))
        listed[name] = {f"{name}[{place}]": item for place, item in enumerate(items)}
    every = {label: item for items in listed.values() for label, item in items.items()}
    every, channel_axis = without_pillow(every, channel_axis, data_range)
    stacks = {}
    for name, labels in listed.items():
        arrays = [as_array(every[label], label) for label in labels]
        for label, array in zip(labels, arrays, strict=True):
            if array.shape != arrays[0].shape:
                raise ValueError(
                    f"{name}[0] has shape {arrays[0].shape} but {label} has {array.shape}: "
                    "crop, resize or convert them to one shape"
                )
        stacks[name] = np.stack(arrays)
    return stacks, channel_axis


def read_images(
    images: dict[str, Any], channel_axis: Any = None, data_range: Any = None
) -> tuple[list[Array], Any]:
    """Read one or two named images of one shape, and the channel axis that is given or implied."""
    images, channel_axis = without_pillow(images, channel_axis, data_range)
    check_labels(images)
    arrays = [as_array(value, name) for name, value in images.items()]
    if arrays[0].shape != arrays[-1].shape:
        raise ValueError(
            f"{' and '.join(images)} must have the same shape, not {arrays[0].shape} and "
            f"{arrays[1].shape}: crop, resize or convert one of them"
        )
    return arrays, channel_axis


def as_pair(x: Any, y: Any, names: tuple[str, str] = ("x", "y")) -> tuple[Array, Array]:
    """Read two arrays that must have one shape. Pillow images keep their bands."""
    if not (type(x) is type(y) is np.ndarray and x.shape == y.shape):
        x, y = read_images(dict(zip(names, (x, y), strict=True)), channel_axis=-1)[0]
    return as_array(x, names[0]), as_array(y, names[1])


def as_finite(value: Any, name: str) -> Floats:
    """Read `value` as float64 for an algorithm that has no meaning on NaN or infinity.

    The result may be the caller's own array: do not write to it.
    """
    array = as_array(value, name).astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity: replace or remove those values")
    return array
