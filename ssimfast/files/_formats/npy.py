"""NumPy's .npy, and .npz with one array: any real numbers, never unpickled."""

import math
from typing import IO, Any, BinaryIO

import numpy as np

from ssimfast._inputs.picture import Picture
from ssimfast._types import Array, Shape
from ssimfast.files._disk import RefusalError
from ssimfast.files._formats.axes import of_array
from ssimfast.files._formats.base import Reading, read_at, size_of

_SEVERAL = "it holds {}, and only one can be scored: save that one alone"


def _header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    npy = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if dtype.kind not in "buif":
        raise ValueError(f"it holds {dtype} data, and only real numbers are read")
    if not shape or 0 in shape:
        raise ValueError(f"it holds no image (shape {shape})")
    return shape, fortran, dtype


def _picture(array: Array, reading: Reading) -> Picture:
    picture = of_array(array, "Q" * array.ndim, reading)
    reading.check(picture.pixels.shape[:-1], picture.channels, itemsize=0)
    return picture


def read(file: BinaryIO, reading: Reading) -> Picture:
    shape, fortran, dtype = _header(file)
    start = file.tell()
    end = start + dtype.itemsize * math.prod(shape)
    if read_at(file, end, min(6, max(0, size_of(file) - end))) == b"\x93NUMPY":
        raise RefusalError(_SEVERAL.format("several arrays"))
    # Mapped, not loaded: a volume may be larger than memory.
    array = np.memmap(file, dtype, "r", start, shape, "F" if fortran else "C")
    return _picture(np.asarray(array), reading)


def read_archive(file: BinaryIO, reading: Reading) -> Picture:
    import zipfile

    with zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        if len(names) != 1:
            listed = ", ".join(name.removesuffix(".npy") for name in names[:5])
            raise RefusalError(_SEVERAL.format(f"{len(names)} arrays ({listed})"))
        with archive.open(names[0]) as member:
            shape, _, dtype = _header(member)
            outline = _picture(np.broadcast_to(np.uint8(0), shape), reading)
            reading.check(outline.pixels.shape[:-1], outline.channels, dtype.itemsize)
            member.seek(0)
            return _picture(np.lib.format.read_array(member, allow_pickle=False), reading)
