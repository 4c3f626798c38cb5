"""Give an array's axes their roles, from what its file declares and what the user says.

The letters are those of `Picture.axes`, with C for channels and Q for an axis of unknown meaning.
"""

from collections.abc import Mapping
from dataclasses import replace

from ssimfast._inputs.picture import BATCH, Picture, make_picture
from ssimfast._types import Array, Shape
from ssimfast.files._advice import option
from ssimfast.files._disk import RefusalError
from ssimfast.files._formats.base import Reading


def _named(letters: str, shape: Shape, reading: Reading) -> str | None:
    """`letters` under the axis options, or None if they can only be meant for another file."""
    roles = list(letters)
    given = [("batch_axis", "N", axis) for axis in reading.batch_axis]
    if reading.channel_axis is not None:
        given.append(("channel_axis", "C", reading.channel_axis))
    flat = set(letters) <= set("YXC")
    for keyword, role, axis in given:
        if not -len(shape) <= axis < len(shape):
            if flat:
                return None
            raise RefusalError(f"{option(keyword, axis)} does not fit its shape, {shape}")
        roles[axis] = "T" if (role, letters[axis]) == ("N", "T") else role
    if len({axis % len(shape) for *_, axis in given}) < len(given):
        raise RefusalError(f"{option('batch_axis')} and {option('channel_axis')} repeat an axis")
    spatial = sum(role not in BATCH + "C" for role in roles)
    if "Y" in letters and spatial < 2:
        return None
    if not spatial:
        raise RefusalError(f"the axis options leave no spatial axis of its shape, {shape}")
    return "".join(roles)


def _guess_channels(letters: str, shape: Shape) -> str:
    """Of three or more unknown axes, a last or first one of at most 4 holds channels."""
    roles = list(letters)
    free = [axis for axis, letter in enumerate(letters) if letter == "Q" and shape[axis] > 1]
    if "C" in letters or "Y" in letters or len(free) < 3:
        return letters
    if len(free) == 4 and shape[free[1]] == 3 and shape[free[3]] > 4:  # as PyTorch has a batch
        roles[free[0]], roles[free[1]] = "N", "C"
    elif short := [axis for axis in (free[-1], free[0]) if shape[axis] <= 4]:
        roles[short[0]] = "C"
    return "".join(roles)


def arrange(array: Array, letters: str, reading: Reading) -> Picture:
    """The file's own `array` as batch, spatial and channel axes, with no peak."""
    named = _named(letters, array.shape, reading) if reading.names_axes else None
    roles = _guess_channels(named or letters, array.shape)
    kept = [
        a for a, role in enumerate(roles) if role != "C" and (array.shape[a] > 1 or role in "YX")
    ]
    if all(roles[axis] in BATCH for axis in kept):  # a single value
        kept += [a for a, role in enumerate(roles) if role not in BATCH + "C"]
    kept.sort(key=lambda axis: roles[axis] not in BATCH)
    order = kept + [axis for axis in range(array.ndim) if axis not in kept]
    pixels = array.transpose(order).reshape(*(array.shape[axis] for axis in kept), -1)
    axes = "".join(roles[axis] for axis in kept)
    if "Y" not in axes or "X" not in axes:
        batch = axes[: sum(role in BATCH for role in axes)]
        count = len(axes) - len(batch)
        axes = batch + "YX".rjust(count, "Q")[-count:]
    return Picture(pixels, None, axes=axes, named=named is not None)


def of_array(array: Array, letters: str, reading: Reading, peak: float | None = None) -> Picture:
    """`arrange`, with the `peak` of the array's type by default."""
    picture = arrange(array, letters, reading)
    return replace(make_picture(picture.pixels, peak), axes=picture.axes, named=picture.named)


def of_flat(picture: Picture, reading: Reading) -> Picture:
    """A decoded picture, whose own axes are rows, columns and any channels, under the options."""
    if not reading.names_axes:
        return picture
    found = arrange(picture.array, "YXC"[: picture.array.ndim], reading)
    alpha = picture.alpha and not found.batch
    return replace(picture, pixels=found.pixels, axes=found.axes, named=found.named, alpha=alpha)


def pointing(picture: Picture, codes: Mapping[str, str | None]) -> Picture:
    """`picture` with the anatomical directions of its spatial axes, if `codes` has them all."""
    directions = [codes.get(letter) or "" for letter in picture.axes[picture.batch :]]
    return replace(picture, directions="".join(directions) * all(directions))
