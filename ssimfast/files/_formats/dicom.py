"""DICOM, in the units of its modality, such as Hounsfield's."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ssimfast._extras import require
from ssimfast._inputs.picture import Picture
from ssimfast._types import Array
from ssimfast.files._disk import RefusalError
from ssimfast.files._formats.axes import arrange, of_array, pointing
from ssimfast.files._formats.base import Reading

_TIMED = "FrameTime", "FrameTimeVector", "CineRate"


def _item(dataset: Any, frame: int, sequence: str) -> Any:
    """What holds a frame's fields. Enhanced files keep them in functional groups."""
    own = (dataset.get("PerFrameFunctionalGroupsSequence") or [])[frame : frame + 1]
    groups = *own, *(dataset.get("SharedFunctionalGroupsSequence") or [])
    return next((item for group in groups for item in group.get(sequence) or []), dataset)


def _directions(dataset: Any, frames: int) -> dict[str, str]:
    """Where in the patient each axis points, as far as the file tells."""
    cosines = _item(dataset, 0, "PlaneOrientationSequence").get("ImageOrientationPatient")
    if np.shape(cosines) != (6,):
        return {}
    vectors = dict(zip("XY", np.array(cosines, float).reshape(2, 3), strict=True))
    ends = [_item(dataset, frame, "PlanePositionSequence") for frame in (0, frames - 1)]
    first, last = (item.get("ImagePositionPatient") for item in ends)
    if np.shape(first) == np.shape(last) == (3,):
        vectors["Q"] = np.array(last, float) - np.array(first, float)
    return {
        letter: ("LPS" if max(vector, key=abs) > 0 else "RAI")[abs(vector).argmax()]
        for letter, vector in vectors.items()
        if vector.any()
    }


def _rescales(dataset: Any, frames: int) -> Array:
    """A slope and an intercept for each frame."""
    found = []
    for frame in range(frames):
        item = _item(dataset, frame, "PixelValueTransformationSequence")
        slope = item.get("RescaleSlope") or dataset.get("DoseGridScaling") or 1
        found.append((float(slope), float(item.get("RescaleIntercept") or 0)))
    return np.array(found)


def read(file: BinaryIO, reading: Reading) -> Picture:
    dataset = require("pydicom", "medical").dcmread(file, defer_size=1 << 16)
    pixels = require("pydicom.pixels", "medical")
    if not any(f"{kind}PixelData" in dataset for kind in ("", "Float", "DoubleFloat")):
        raise RefusalError("this DICOM file holds no image, or is truncated")
    frames, samples = int(dataset.get("NumberOfFrames") or 1), dataset.SamplesPerPixel
    sides = frames, dataset.Rows, dataset.Columns
    reading.check(sides, samples, -(-dataset.BitsAllocated // 8), spare=1)
    rescales = _rescales(dataset, frames)
    rescaled = (rescales != (1, 0)).any()
    # Whole numbers stay exact in float32, at half the memory.
    small = dataset.BitsAllocated <= 16 and (abs(rescales) < (64, 2**20)).all()
    dtype = np.dtype("f4" if small and not (rescales % 1).any() else "f8")
    if rescaled:
        reading.check(sides, samples, dtype.itemsize, spare=0.5)
    # From the file, frames are decoded one by one and their bytes not kept.
    values = pixels.pixel_array(
        dataset if dataset.file_meta.TransferSyntaxUID.is_deflated else file
    )
    if values.size != frames * sides[1] * sides[2] * samples:
        raise ValueError("its pixel data do not fit its number of frames")
    top = 2**dataset.BitsStored - 1 if values.dtype.kind in "ui" else None
    stack = ("T" if any(name in dataset for name in _TIMED) else "Q") * (frames > 1)
    kind = dataset.PhotometricInterpretation
    if kind == "PALETTE COLOR":
        return of_array(pixels.apply_color_lut(values, dataset), f"{stack}YXC", reading)
    if samples > 1:
        return of_array(values, f"{stack}YXC", reading, top)

    valid = None
    if (padding := dataset.get("PixelPaddingValue")) is not None:
        limit = dataset.get("PixelPaddingRangeLimit", padding)
        valid = (values < min(padding, limit)) | (values > max(padding, limit))
    if kind == "MONOCHROME1" and top:  # the lowest value is white
        values = (top if values.dtype.kind == "u" else -1) - values
    span: float | None = top
    if dataset.get("ModalityLUTSequence"):
        values = pixels.apply_modality_lut(values, dataset)
        span = 2 ** dataset.ModalityLUTSequence[0].LUTDescriptor[2] - 1
    elif rescaled:
        slopes, intercepts = rescales.astype(dtype).T.reshape(2, -1, *[1] * (values.ndim - 1))
        values = np.multiply(values, slopes, dtype=dtype)
        values += intercepts
        span = top and top * float(abs(slopes).max())
    if values.dtype == np.uint8 and span in (1, 255):  # an ordinary picture
        picture = of_array(values, f"{stack}YX", reading, span)
    else:
        picture = replace(arrange(values, f"{stack}YX", reading), span=span)
    picture = pointing(picture, _directions(dataset, frames))
    if valid is None or valid.all():
        return picture
    return replace(picture, valid=arrange(valid, f"{stack}YX", reading).pixels)
