"""The rules that make two pictures comparable."""

import math
from dataclasses import replace

import numpy as np

from ssimfast._inputs.picture import Picture, flatten, rescale
from ssimfast.files._disk import FileError


def _flattened(picture: Picture, background: float, data_range: float | None) -> Picture:
    try:
        return flatten(picture, background, data_range)
    except ValueError:
        cause = "its transparency needs --data-range to define white"
        raise FileError(picture.name, cause) from None


def _common_scale(pair: list[Picture], data_range: float | None) -> list[Picture]:
    if pair[0].peak == pair[1].peak:
        return pair
    shallow, deep = sorted(pair, key=lambda picture: picture.peak or math.inf)
    if data_range == 1:
        return [rescale(picture, 1) if picture.peak else picture for picture in pair]
    if deep.peak is None and data_range is None:
        raise missing_range(deep)
    # The range describes the deeper of two integer files, or both files if one has no white.
    stored = deep if deep.peak else shallow
    if data_range is not None and stored.pixels.max() > data_range:
        raise FileError(
            stored.name,
            f"holds values above --data-range {data_range:g}, and the other file is of another "
            "type: give a range that covers it, or convert one file",
        )
    if deep.peak is None:
        return pair
    return [rescale(p, data_range or deep.peak) if p is shallow else p for p in pair]


def missing_range(picture: Picture) -> FileError:
    """The error for a file whose type does not tell its range."""
    return FileError(
        picture.name,
        f"{picture.pixels.dtype.name} values have no standard range: give it with --data-range, "
        "such as 1 for 0..1 or 255 for 0..255",
    )


def align(
    first: Picture, second: Picture, data_range: float | None, background: float
) -> tuple[Picture, Picture, float | None]:
    """Two opaque pictures of one shape on one scale, and that scale's range if it is known."""
    if first.pixels.shape[:-1] != second.pixels.shape[:-1]:
        raise FileError(
            second.name,
            f"is {second.size} but {first.name} is {first.size}: crop or resize one of them",
        )
    pair = [first, second]
    if first.channels == second.channels in (2, 4) and first.alpha != second.alpha:
        # An array does not say what its channels are, so it follows the image beside it.
        pair = [replace(picture, alpha=True) for picture in pair]
    # Scale before compositing, so that both depths round alike.
    pair = [_flattened(p, background, data_range) for p in _common_scale(pair, data_range)]
    first, second = pair
    if {first.channels, second.channels} == {1, 3}:
        shape = (*first.pixels.shape[:-1], 3)
        first, second = (replace(p, pixels=np.broadcast_to(p.pixels, shape)) for p in pair)
    if first.channels != second.channels:
        raise FileError(
            second.name, f"has {second.channels} channels but {first.name} has {first.channels}"
        )
    return first, second, data_range or first.peak
