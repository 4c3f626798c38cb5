"""Pictures that are read to be processed, and whose results are written like them."""

from dataclasses import replace

import numpy as np

from ssimfast._inputs.picture import Picture, cast
from ssimfast._types import Array
from ssimfast.files import _write
from ssimfast.files._advice import warn
from ssimfast.files._align import align, check_size, missing_range
from ssimfast.files._disk import FileError, extension
from ssimfast.files._formats.base import Reading
from ssimfast.files._read import identify, read_picture


def load(
    paths: tuple[str, ...], reading: Reading, data_range: float | None, background: float
) -> tuple[Picture, Picture, float]:
    """The first and last of `paths` as finite, aligned, flat images, and their range."""
    pictures = [read_picture(identify(path), reading) for path in paths]
    for picture in pictures:
        if picture.pixels.ndim != 3:
            raise FileError(picture.name, f"is {picture.size}, where a flat image is needed")
        if not np.isfinite(picture.pixels).all():
            raise FileError(picture.name, "holds NaN or infinity: replace those values")
        if picture.valid is not None:
            warn(picture.name, "its pixels with no data are processed as values: fill them first")
    check_size(pictures[0], pictures[-1], "crop or resize one of them")
    x, y, data_range = align(pictures[0], pictures[-1], data_range, background)
    if data_range is None:
        raise missing_range(x)
    return x, y, data_range


def as_grey(*pictures: Picture) -> list[Picture]:
    """With one channel if all are grey stored as colour, whose noise is not independent."""
    if all((picture.pixels == picture.pixels[..., :1]).all() for picture in pictures):
        return [replace(picture, pixels=picture.pixels[..., :1]) for picture in pictures]
    return list(pictures)


class Store:
    """Gives results the type and channels of an input, and counts what `path` cannot hold."""

    def __init__(self, path: str, like: Picture, data_range: float) -> None:
        self._path, self._like = path, like
        self._dtype = like.pixels.dtype.newbyteorder("=")
        self._peak = like.peak if self._dtype.kind == "u" else None
        self.white = self._peak or data_range
        self._outside = self._count = 0

    def __call__(self, values: Array) -> Array:
        values = np.atleast_3d(values)
        values = cast(np.clip(values, 0, self._peak) if self._peak else values, self._dtype)
        slack = self.white / 510  # half a step of 8 bits
        self._outside += int(np.count_nonzero((values < -slack) | (values > self.white + slack)))
        self._count += values.size
        return np.ascontiguousarray(np.broadcast_to(values, self._like.pixels.shape))

    def warn_of_clipping(self) -> None:
        if self._outside and extension(self._path) not in _write.ARRAYS:
            warn(
                self._path,
                f"{100 * self._outside / self._count:.3g}% of the values "
                f"lie outside 0..{self.white:g} and were clipped: a .tif or .npy keeps them",
            )
