"""A small pair of images that ships with the package. CREDIT.txt says how it was made."""

import struct
import zlib
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray


def _read(name: str) -> NDArray[np.uint8]:
    # No decoder is among the required dependencies, so the files use PNG's simplest filter:
    # each row is its difference from the one above.
    data = files(__name__).joinpath(name).read_bytes()
    chunks: dict[bytes, bytes] = {}
    start = 8
    while start < len(data):
        size, kind = struct.unpack_from(">I4s", data, start)
        chunks[kind] = chunks.get(kind, b"") + data[start + 8 : start + 8 + size]
        start += size + 12
    width, height = struct.unpack_from(">II", chunks[b"IHDR"])
    rows = np.frombuffer(zlib.decompress(chunks[b"IDAT"]), np.uint8).reshape(height, width + 1)
    return np.cumsum(rows[:, 1:], axis=0, dtype=np.uint8)


def sample_pair() -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """A grey 320x320 photograph, and a copy that is unevenly lit and heavily compressed."""
    return _read("reference.png"), _read("distorted.png")
