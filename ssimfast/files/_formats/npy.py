"""NumPy's .npy: any array of real numbers, never unpickled."""

from typing import BinaryIO

import numpy as np

from ssimfast._inputs.picture import Picture, make_picture
from ssimfast.files._formats.base import Reading, channels_last, read_at


def read(file: BinaryIO, reading: Reading) -> Picture:
    npy = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if dtype.kind not in "buif":
        raise ValueError(f"it holds {dtype} data, and only real numbers are read")
    if not shape or 0 in shape:
        raise ValueError(f"it holds no image (shape {shape})")
    start = file.tell()
    read_at(file, start + dtype.itemsize * np.prod(shape, dtype=object), 0)
    # Mapped, not loaded: a volume may be larger than memory.
    array = np.asarray(np.memmap(file, dtype, "r", start, shape, "F" if fortran else "C"))
    axis = reading.channel_axis
    if axis is None:
        array = array.squeeze() if array.size > 1 else array
        if array.ndim >= 3:
            axis = next((end for end in (-1, 0) if array.shape[end] <= 4), None)
    pixels = array[..., None] if axis is None else channels_last(array, axis)
    reading.check(pixels.shape[:-1], pixels.shape[-1])
    return make_picture(pixels)
