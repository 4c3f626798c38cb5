"""NIfTI-1 and NIfTI-2 in one file, which may be compressed."""

import gzip
from dataclasses import replace
from itertools import product
from typing import Any, BinaryIO

import numpy as np

from ssimfast._extras import require
from ssimfast._inputs.picture import Picture
from ssimfast.files._formats.axes import of_array, pointing
from ssimfast.files._formats.base import Calibrated, Reading, read_at


class _Unpacked(gzip.GzipFile):
    def readinto(self, buffer: Any) -> int:
        """In pieces, where gzip would make two more copies of the whole."""
        view, done = memoryview(buffer).cast("B"), 0
        while piece := self.read(min(1 << 20, len(view) - done)):
            view[done : done + len(piece)] = piece
            done += len(piece)
        return done


def read(file: BinaryIO, reading: Reading) -> Picture:
    nibabel = require("nibabel", "medical")
    zipped = read_at(file, 0, 2) == b"\x1f\x8b"
    file.seek(0)
    stream: Any = _Unpacked(fileobj=file) if zipped else file
    kind = nibabel.Nifti2Image if stream.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
    stream.seek(0)
    image = kind.from_stream(stream)
    stored, proxy = image.get_data_dtype(), image.dataobj
    if stored.kind == "c":
        raise ValueError("it holds complex data, and only real numbers are read")
    scaled = (proxy.slope, proxy.inter) != (1, 0)
    reading.check(image.shape, 1, 8 if scaled else stored.itemsize, spare=1 if scaled else 0)
    array, letters = np.asarray(proxy), "XYZTCNN"[: len(image.shape)]
    while zipped and stream.read(1 << 20):  # the checksum is at the end
        pass
    if stored.names:
        array, letters = np.stack([array[name] for name in stored.names], axis=-1), f"{letters}C"
    picture = replace(of_array(array, letters, reading), alpha=stored.names == tuple("RGBA"))
    placed = image.header["sform_code"] or image.header["qform_code"]
    if not placed:
        return picture
    picture = pointing(picture, dict(zip("XYZ", nibabel.aff2axcodes(image.affine), strict=True)))
    edges = [(-0.5, side - 0.5) for side in (*image.shape, 1, 1)[:3]]
    corners = np.array([*product(*edges, [1])]) @ image.affine[:3].T
    extent = [*corners.min(axis=0), *corners.max(axis=0)]
    return Calibrated(**vars(picture), figures={"its corners in space as": extent})
