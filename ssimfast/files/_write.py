"""Write pictures and animations in the format that the output's extension names."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from ssimfast._extras import require
from ssimfast._inputs.picture import cast
from ssimfast._types import Array, Shape
from ssimfast.files._disk import FileError, Outputs, extension

ARRAYS = (".npy", ".tif", ".tiff")  # any type and shape
STILLS = (".png", ".jpg", ".jpeg", ".webp", ".bmp", *ARRAYS)
ANIMATIONS = (".gif", ".png", ".apng", ".webp", *ARRAYS)
_PILLOW: dict[str, dict[str, Any]] = {
    ".jpg": {"format": "JPEG", "quality": 95, "subsampling": 0},
    ".jpeg": {"format": "JPEG", "quality": 95, "subsampling": 0},
    ".webp": {"format": "WEBP", "lossless": True},
    ".bmp": {"format": "BMP"},
    ".gif": {"format": "GIF"},
    ".png": {"format": "PNG"},
    ".apng": {"format": "PNG"},
}


def check_output(outputs: Outputs, path: str, allowed: tuple[str, ...]) -> None:
    """Fail before the work if `path` cannot be written as one of the `allowed` formats."""
    outputs.check(path)
    if extension(path) not in allowed:
        raise FileError(path, f"the name must end in one of {', '.join(allowed)}")


def check_shape(path: str, shape: Shape) -> None:
    """Fail if pixels of `shape`, channels last, need a format that holds any array."""
    if extension(path) not in ARRAYS and (len(shape) != 3 or shape[-1] > 4):
        raise FileError(path, "this format holds only a flat image: use .tif or .npy")


def quantize(pixels: Array, white: float, dtype: Any) -> Array:
    """`pixels` with 0..`white` spread over an unsigned type."""
    top = np.iinfo(dtype).max
    return cast(pixels * (top / white), np.dtype(dtype))


def _without_unit_channel(pixels: Array) -> Array:
    return pixels[..., 0] if pixels.shape[-1] == 1 else pixels


def write_array(outputs: Outputs, path: str, array: Array) -> None:
    """Write a .npy file."""
    with outputs.create(path) as file:
        np.save(file, array, allow_pickle=False)


def write_picture(outputs: Outputs, path: str, pixels: Array, white: float) -> None:
    """Write `pixels`, channels last: as they are to .tif or .npy, else scaled by `white`."""
    kind, array = extension(path), _without_unit_channel(pixels)
    check_shape(path, pixels.shape)
    if kind == ".npy":
        return write_array(outputs, path, array)
    with outputs.create(path) as file:
        if kind in ARRAYS:
            _write_tiff(file, pixels, white)
        elif kind == ".png":
            array = quantize(array, white, np.uint8 if pixels.itemsize == 1 else np.uint16)
            file.write(require("imagecodecs", "cli").png_encode(np.ascontiguousarray(array)))
        else:
            _pillow_image(array, white).save(file, **_PILLOW[kind])


def _write_tiff(file: BinaryIO, pixels: Array, white: float) -> None:
    write = partial(
        require("tifffile", "cli").imwrite,
        file,
        _without_unit_channel(pixels),
        photometric="rgb" if pixels.shape[-1] in (3, 4) else "minisblack",
        planarconfig="contig" if pixels.shape[-1] > 1 else None,
    )
    bits = int(white).bit_length()
    if pixels.dtype.kind == "u" and white == 2**bits - 1 and bits < 8 * pixels.itemsize <= 16:
        try:
            write(bitspersample=bits)
            return
        except NotImplementedError:  # only recent versions of imagecodecs pack bits
            file.seek(0)
            file.truncate()
    write()


def _pillow_image(array: Array, white: float) -> Any:
    return require("PIL.Image", "cli").fromarray(quantize(array, white, np.uint8))


def write_animation(
    outputs: Outputs, path: str, frames: Iterable[Array], white: float, fps: float
) -> None:
    """Write `frames` as a looping 8-bit animation, or as one array to .tif or .npy."""
    if extension(path) in ARRAYS:
        return write_picture(outputs, path, np.stack(list(frames)), white)
    images: Iterator[Any] = (_pillow_image(_without_unit_channel(f), white) for f in frames)
    first, *rest = images
    with outputs.create(path) as file:
        options = _PILLOW[extension(path)]
        first.save(
            file, save_all=True, append_images=rest, duration=round(1000 / fps), loop=0, **options
        )
