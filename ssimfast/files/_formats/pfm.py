"""The portable float map. Pillow reads only its grey form."""

import re
from typing import BinaryIO

import numpy as np

from ssimfast._inputs.picture import Picture, make_picture
from ssimfast.files._formats.base import Reading, read_at


def read(file: BinaryIO, reading: Reading) -> Picture:
    header = re.match(rb"P([Ff])\s+(\d+)\s+(\d+)\s+(\S+) *\r?\n", file.read(256))
    if not header or not all(map(float, header.groups()[1:])):
        raise ValueError("its header is damaged or truncated")
    shape = int(header[3]), int(header[2]), 3 if header[1] == b"F" else 1
    reading.check(shape[:2], shape[2], 4)
    data = read_at(file, header.end(), 4 * shape[0] * shape[1] * shape[2])
    if file.read(64).strip():
        raise ValueError("it holds more than the one image that its header describes")
    # The sign of the scale gives the byte order, and rows run from the bottom up.
    values = np.frombuffer(data, "<f4" if float(header[4]) < 0 else ">f4")
    return make_picture(values.reshape(shape)[::-1])
