"""PGM and PPM. Pillow would rescale and round every depth but 8 bits and 16-bit grey."""

import re
from typing import BinaryIO

import numpy as np

from ssimfast._inputs.picture import Picture, make_picture
from ssimfast.files._formats.base import Reading, check_alone, read_at

_FIELD = rb"(?:\s|#[^\r\n]*+)++(\d+)"


def walk_bitmap(file: BinaryIO) -> None:
    """PBM, which Pillow decodes."""
    file.seek(0)
    if header := re.match(b"P4" + 2 * _FIELD + rb"\s", file.read(1 << 16)):
        check_alone(file, header.end() + -(-int(header[1]) // 8) * int(header[2]), 2)


def read(file: BinaryIO, reading: Reading) -> Picture:
    header = re.match(rb"P(\d)" + 3 * _FIELD + rb"\s", file.read(1 << 16))
    if not header:
        raise ValueError("its header is damaged or truncated")
    kind, width, height, peak = map(int, header.groups())
    if not 0 < peak < 65536:
        raise ValueError(f"its maximum value, {peak}, is outside 1..65535")
    channels = 3 if kind in (3, 6) else 1
    count, dtype = width * height * channels, np.min_scalar_type(peak)
    reading.check((width, height), channels, dtype.itemsize, spare=dtype.itemsize - 1)
    if kind >= 5:
        data = read_at(file, header.end(), count * dtype.itemsize)
        values = np.frombuffer(data, dtype.newbyteorder(">"))
        if file.read(64).strip():
            raise ValueError("it holds more than the one image that its header describes")
    else:
        file.seek(header.end())
        text = re.sub(rb"#[^\r\n]*", b"", file.read())
        if re.search(rb"[^\d\s]|[1-9]\d{5}", text):
            raise ValueError("its values do not fit its header")
        values = np.array(text.split(), dtype=np.uint32)
        if values.size != count:
            raise ValueError(f"it is truncated or damaged: {values.size} values, not {count}")
    if not count or values.max() > peak:
        raise ValueError("its values do not fit its header")
    pixels = values.astype(dtype, copy=False).reshape(height, width, channels)
    return make_picture(pixels, peak)
