"""The rules that make two pictures' values comparable."""

import math
from dataclasses import replace

import numpy as np

from ssimfast._inputs.colors import mismatch
from ssimfast._inputs.picture import Picture, flatten, rescale
from ssimfast.files._advice import option, warn
from ssimfast.files._disk import FileError, MismatchError


def flattened(picture: Picture, background: float, data_range: float | None) -> Picture:
    """`picture` over its background."""
    try:
        return flatten(picture, background, data_range)
    except ValueError:
        cause = f"its transparency needs {option('data_range')} to define white"
        raise FileError(picture.name, cause) from None


def _declared_span(pair: list[Picture]) -> float | None:
    """The span of values in physical units, which are never scaled to each other."""
    spans = [picture.span for picture in pair if picture.span]
    alike = pair[0].pixels.itemsize == pair[1].pixels.itemsize
    return max(spans) if spans and (alike or not any(p.peak for p in pair)) else None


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
            f"holds values above {option('data_range', _short(data_range))}, and the other file is "
            "of another type: give a range that covers it, or convert one file",
        )
    if deep.peak is None or shallow.peak is None:
        return pair
    if data_range is None:
        top = float(shallow.pixels.max()) * deep.peak / shallow.peak
        if top > 2 * shallow.peak and 0 < deep.pixels.max() <= shallow.peak:
            warn(
                deep.name,
                f"declares a range of {deep.peak:g} but stays within the {shallow.peak:g} of "
                f"{shallow.name}: if that is its range, pass "
                + option("data_range", _short(shallow.peak)),
            )
    return [rescale(p, data_range or deep.peak) if p is shallow else p for p in pair]


def _opaque(picture: Picture) -> bool:
    return bool((picture.pixels[..., -1] == (picture.peak or 1)).all())


def _short(value: float) -> float:
    return int(value) if value == int(value) else value


def missing_range(picture: Picture) -> FileError:
    """The error for a file whose type does not tell its range."""
    return FileError(
        picture.name,
        f"{picture.pixels.dtype.name} values have no standard range: give it with "
        f"{option('data_range')}, such as 1 for 0..1 or 255 for 0..255",
    )


def check_size(first: Picture, second: Picture, fix: str) -> None:
    if first.pixels.shape[:-1] != second.pixels.shape[:-1]:
        raise MismatchError(
            second.name, f"is {second.size} but {first.name} is {first.size}: {fix}"
        )


def align(
    first: Picture, second: Picture, data_range: float | None, background: float
) -> tuple[Picture, Picture, float | None]:
    """Two opaque pictures with the same channels on one scale, and its range if that is known."""
    pair = [first, second]
    if cause := mismatch(second.colors, first.colors, first.name):
        warn(second.name, cause)
    if first.channels == second.channels in (2, 4):
        # Named channels are all scored. Else an array follows the image beside it.
        alpha = any(p.alpha and not p.named for p in pair)
        pair = [replace(picture, alpha=alpha) for picture in pair]
    elif {first.channels, second.channels} == {3, 4}:  # such as a screen's buffer, which is opaque
        pair = [replace(p, alpha=p.alpha or (p.channels == 4 and _opaque(p))) for p in pair]
    data_range = data_range or _declared_span(pair)
    # Scale before compositing, so that both depths round alike.
    pair = [flattened(p, background, data_range) for p in _common_scale(pair, data_range)]
    if {picture.channels for picture in pair} == {1, 3}:
        pair = [
            replace(p, pixels=np.broadcast_to(p.pixels, (*p.pixels.shape[:-1], 3))) for p in pair
        ]
    first, second = pair
    if first.channels != second.channels:
        raise MismatchError(
            second.name,
            f"has {second.channels} channels but {first.name} has {first.channels}: "
            f"name an array's channels with {option('channel_axis')}, or convert one file",
        )
    return first, second, data_range or first.peak
