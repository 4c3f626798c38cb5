"""Turn what callers pass into real NumPy arrays and a data range, without copying."""

import os
import sys
from typing import Any

import numpy as np

from ssimfast import _checks
from ssimfast._types import Array, Floats, Mask

_RANGES = {"?": 1.0, "B": 255.0, "H": 65535.0}


def _is_a(value: Any, module: str, name: str) -> bool:
    # An instance cannot exist unless its module is loaded, so nothing is imported here.
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _is_masked(value: Any) -> bool:
    return _is_a(value, "numpy.ma", "MaskedArray")


def _pillow_mode(image: Any) -> str:
    """The mode in which a Pillow image is read: palettes are expanded."""
    return {"P": "RGB", "PA": "RGBA"}.get(image.mode, image.mode)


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
    elif _is_a(value, "torch", "Tensor"):
        array = _from_tensor(value, name)
    elif _is_a(value, "PIL.Image", "Image"):
        array = np.asarray(value.convert(_pillow_mode(value)) if "P" in value.mode else value)
    elif _is_a(getattr(value, "data", None), "dask.array", "Array") or _is_a(
        value, "dask.array", "Array"
    ):
        raise TypeError(
            f"{name} is a Dask array, which this function would load whole: "
            "use ssimfast.dask, or call .compute() first"
        )
    elif isinstance(value, str | bytes | os.PathLike):
        raise TypeError(
            f"{name} must be an array, not a file name: read the image first, "
            "or use the ssimfast command"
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


def as_pair(x: Any, y: Any, names: tuple[str, str] = ("x", "y")) -> tuple[Array, Array]:
    """Read two arrays that must have one shape."""
    first, second = as_array(x, names[0]), as_array(y, names[1])
    if first.shape != second.shape:
        raise ValueError(
            f"{names[0]} and {names[1]} must have the same shape, not {first.shape} and "
            f"{second.shape}: crop, resize or convert one of them"
        )
    if first.ndim == 3 and _is_a(x, "PIL.Image", "Image") and _is_a(y, "PIL.Image", "Image"):
        modes = _pillow_mode(x), _pillow_mode(y)
        if modes[0] != modes[1]:
            raise ValueError(
                f"{names[0]} is {modes[0]} but {names[1]} is {modes[1]}: "
                f'convert one, as with .convert("{modes[0]}")'
            )
    return first, second


def as_finite(value: Any, name: str) -> Floats:
    """Read `value` as float64 for an algorithm that has no meaning on NaN or infinity.

    The result may be the caller's own array: do not write to it.
    """
    array = as_array(value, name).astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity: replace or remove those values")
    return array


def implied_channel_axis(*values: Any) -> int | None:
    """-1 when one of `values` is a Pillow image with several bands, otherwise None."""
    for value in values:
        if _is_a(value, "PIL.Image", "Image") and (len(value.getbands()) > 1 or value.mode == "P"):
            return -1
    return None


def resolve_range(data_range: Any, *arrays: Array) -> float:
    """Check `data_range`, or infer it when all `arrays` are bool, all uint8 or all uint16."""
    if data_range is not None:
        return _checks.positive(data_range, "data_range")
    code = arrays[0].dtype.char
    if code not in _RANGES or any(array.dtype.char != code for array in arrays):
        types = " and ".join(dict.fromkeys(array.dtype.name for array in arrays))
        raise ValueError(
            f"data_range is required for {types} input: pass the span of possible values, "
            "such as data_range=1 for 0..1 or data_range=255 for 0..255"
        )
    return _RANGES[code]


def resolve_constants(data_range: Any, k1: Any, k2: Any, *arrays: Array) -> tuple[float, float]:
    """SSIM's C1 and C2. With k1 = k2 = 0 the range plays no part and may be left out."""
    k1, k2 = _checks.non_negative(k1, "k1"), _checks.non_negative(k2, "k2")
    span = 1.0 if data_range is None and k1 == k2 == 0 else resolve_range(data_range, *arrays)
    return (k1 * span) ** 2, (k2 * span) ** 2
