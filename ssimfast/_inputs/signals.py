"""How images, sets of signals and their range enter the mathematics."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ssimfast import _checks
from ssimfast._convention import Convention
from ssimfast._inputs import arrays as _arrays
from ssimfast._inputs.advice import warn
from ssimfast._inputs.arrays import as_array
from ssimfast._inputs.kinds import is_pillow
from ssimfast._inputs.misfit import check_fit
from ssimfast._inputs.ranges import Range, infer_range, read_range
from ssimfast._types import Array

# Fitting multiplies two energies, so fourth powers of bounded data must fit in float64.
_LARGEST = 1e60
_OUTSIDE = f"is outside {1 / _LARGEST:g} to {_LARGEST:g}: rescale the data"


class Constants(NamedTuple):
    """A data range, with SSIM's C1 and C2. All are 0 when the range is unknown and not needed."""

    span: float
    c1: float
    c2: float
    low: float = 0.0  # to be subtracted from the values before their means are compared

    @property
    def data_range(self) -> float | tuple[float, float] | None:
        """The range as a caller would state it."""
        return (self.low, self.low + self.span) if self.low else self.span or None


def read_constants(
    data_range: Any,
    k1: Any,
    k2: Any,
    *arrays: Array,
    needs: Literal["span", "constants", "nothing"] = "constants",
    bounded: bool = False,
) -> Constants:
    """Check the range of `arrays`, or infer it. The constants need none when k1 = k2 = 0.

    A range that is needed and does not fit them gives a warning, unless it comes as a `Range`.
    """
    k1, k2 = _checks.non_negative(k1, "k1"), _checks.non_negative(k2, "k2")
    used = needs == "span" or (needs == "constants" and (k1 or k2))
    try:
        inferred = data_range is None
        found = infer_range(*(z.dtype for z in arrays)) if inferred else read_range(data_range)
    except ValueError:
        if not inferred or used:
            raise
        return Constants(0.0, 0.0, 0.0)
    span = found.span
    if bounded and not 1 / _LARGEST <= span <= _LARGEST:
        raise ValueError(f"data_range={data_range} {_OUTSIDE}")
    if used and arrays and found is not data_range:
        check_fit(found, inferred, arrays)
    return Constants(span, (k1 * span) ** 2, (k2 * span) ** 2, found.low)


def quiet_options(data_range: Any, convention: Convention, *arrays: Array) -> dict[str, Any]:
    """Check the range of `arrays`, and return both options in a form that warns of nothing more.

    They suit repeated calls of the everyday functions on data made from the last array.
    """
    needs: Any = "span" if convention.color == "ycbcr" else "constants"
    span, _, _, low = read_constants(data_range, convention.k1, convention.k2, *arrays, needs=needs)
    signed = convention.shift_int16 and arrays[-1].dtype.name == "int16"
    if signed and not isinstance(data_range, tuple):
        low = -32768.0
    checked = Range((span,), low) if span else None
    return {"data_range": checked, "convention": replace(convention, max_axes=None)}


def read_images(
    images: dict[str, Any], channel_axis: Any, ndim: int | None = None, data_range: Any = None
) -> tuple[tuple[Array, ...], int | None]:
    """One or two named images of one shape, and their channel axis among `ndim` axes."""
    arrays, channel_axis = _arrays.read_images(images, channel_axis, data_range)
    if channel_axis is not None:
        channel_axis = _checks.axis(channel_axis, "channel_axis", ndim or arrays[0].ndim)
        check_channels(arrays[0], channel_axis)
    return tuple(arrays), channel_axis


def check_channels(image: Array, channel_axis: int) -> None:
    """Warn if an image's colours seem to lie at the other end from `channel_axis`."""
    other = 2 - channel_axis
    if image.ndim == 3 and 3 <= image.shape[other] <= 4 < image.shape[channel_axis]:
        warn(
            f"shape {image.shape} is read as {image.shape[channel_axis]} channels: if axis "
            f"{other} holds the channels, pass channel_axis={other}"
        )


def as_planes(image: Array, channel_axis: int | None) -> Array:
    """A view of `image` with its channels first; a grey image has one."""
    return image[None] if channel_axis is None else np.moveaxis(image, channel_axis, 0)


def check_finite(array: Array, name: str, *, bounded: bool = False) -> Array:
    """Refuse NaN and infinity, without a copy; if `bounded`, extreme magnitudes too."""
    if array.dtype.kind == "f":
        peak = np.maximum(array.max(), -array.min())
        if not np.isfinite(peak):
            raise ValueError(f"{name} holds NaN or infinity: replace or remove those values")
        if bounded and peak and not 1 / _LARGEST <= float(peak) <= _LARGEST:
            raise ValueError(f"the largest magnitude in {name}, {peak:.3g}, {_OUTSIDE}")
    return array


def as_matrix(value: Any, name: str) -> Array:
    """Read bounded rows, in their own type; a vector is one row."""
    array = check_finite(as_array(value, name), name, bounded=True)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} must have shape (rows, n_features), not {array.shape}: "
            "flatten each one with .reshape(len(array), -1)"
        )
    return np.atleast_2d(array)


def read_sets(
    sets: dict[str, Any], channel_axis: Any, data_range: Any, scalars: bool = False
) -> tuple[list[Array], Any]:
    """Named sets of signals, indexed by their first axis, and the given or implied channel axis."""
    for name, value in sets.items():
        if is_pillow(value):
            raise TypeError(f"{name} must be a set of images, not one image: pass [{name}]")
    sets, channel_axis = _arrays.without_pillow(sets, channel_axis, data_range)
    arrays = [as_array(value, name) for name, value in sets.items()]
    for name, array in zip(sets, arrays, strict=True):
        if array.ndim == 0:
            raise ValueError(f"{name} must hold one signal a row, not a single number")
        if array.ndim == 1 and not scalars:
            raise ValueError(
                f"{name} must hold one signal a row, (n_signals, n_features), not shape "
                f"{array.shape}: use [{name}] for one signal, or np.c_[{name}] for scalars"
            )
    return arrays, channel_axis
