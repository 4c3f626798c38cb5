"""Scaling and pixel-format conversion, by FFmpeg's ``scale`` filter."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssimfast._extras import require
from ssimfast._inputs.picture import Picture, cast
from ssimfast._types import Array, Shape
from ssimfast.files._disk import RefusalError
from ssimfast.files._formats.planes import Frame, Tags, unpack

_MATRICES = {1: "bt709", 4: "fcc", 7: "smpte240m", 9: "bt2020", 10: "bt2020"}


def _pixel_format(layout: str, bits: int) -> str:
    if layout == "xyz":
        raise RefusalError("CIE XYZ is not converted: convert it to RGB with ffmpeg")
    return layout if bits == 8 else f"{layout}{bits}le"


class Converter:
    """Gives frames the size, layout, depth and range of another, with bicubic weights."""

    def __init__(self) -> None:
        self._av, self._steps = require("av", "video"), ()
        self._graph: Any = None

    def __call__(self, frame: Frame, like: Frame) -> Frame:
        height, width = frame.shape
        source = self._av.VideoFrame(width, height, _pixel_format(frame.layout, frame.bits))
        order = "gbr" if frame.layout == "gbrp" else frame.planes
        dtype = np.dtype("u1" if frame.bits == 8 else "<u2")
        for plane, name in zip(source.planes, order, strict=True):
            strides = plane.line_size, dtype.itemsize
            np.ndarray(frame.planes[name].shape, dtype, plane, 0, strides)[:] = frame.planes[name]
        # Between two kinds of YUV the matrix stays as it is, as it does in ffmpeg.
        tagged = frame if "u" in frame.planes else like
        matrix = _MATRICES.get(tagged.tags.matrix, "bt601")
        scale = "{1}:{0}:flags=bicubic".format(*like.shape)
        if "u" in frame.planes and "r" in like.planes:  # else a shortcut repeats the chroma
            scale += "+accurate_rnd+full_chroma_int"
        for side, each in ("in", frame), ("out", like):
            scale += f":{side}_range={'tv' if each.limited else 'pc'}:{side}_color_matrix={matrix}"
        self._prepare(source, scale, _pixel_format(like.layout, like.bits))
        self._graph.push(source)
        planes = unpack(self._graph.pull(), 0).planes
        tags = frame.tags._replace(matrix=tagged.tags.matrix)
        return like._replace(planes=planes, total=frame.total, rate=frame.rate, tags=tags)

    def _prepare(self, source: Any, scale: str, target: str) -> None:
        steps: Any = source.width, source.height, source.format.name, scale, target
        if steps != self._steps:
            self._graph, self._steps = self._av.filter.Graph(), steps
            buffer = "video_size={}x{}:pix_fmt={}:time_base=1/25:pixel_aspect=1".format(*steps)
            filters = ("buffer", buffer), ("scale", scale), ("format", target), ("buffersink",)
            self._graph.link_nodes(*(self._graph.add(*each) for each in filters)).configure()


def _scaled(convert: Converter, pixels: Array, shape: Shape) -> Array:
    """Rows, columns and one or three channels of uint8 or uint16, at another size."""
    names, layout = ("rgb", "gbrp") if pixels.shape[-1] == 3 else ("y", "gray")
    planes = dict(zip(names, np.moveaxis(pixels, -1, 0), strict=True))
    frame = Frame(planes, 8 * pixels.itemsize, layout, True, 0)
    like = frame._replace(planes={names[0]: np.broadcast_to(0, shape)})
    return np.dstack(list(convert(frame, like).planes.values()))


def resize(picture: Picture, shape: Shape) -> Picture:
    """`picture` with the last two of its spatial axes scaled to `shape`."""
    convert, pixels = Converter(), picture.pixels
    if picture.valid is not None or not np.isfinite([pixels.min(), pixels.max()]).all():
        raise RefusalError("it has missing values, which cannot be scaled: fill them first")
    result = np.empty((*pixels.shape[:-3], *shape, picture.channels), pixels.dtype)
    for index in np.ndindex(pixels.shape[:-3]):
        whole = pixels.dtype.kind == "u" and pixels.itemsize <= 2
        step = 3 if whole and picture.channels == 3 else 1
        for bands in (slice(c, c + step) for c in range(0, picture.channels, step)):
            part = pixels[index][..., bands]
            if whole:
                part = _scaled(convert, part, shape)
                part = np.minimum(part, int(picture.peak)) if picture.peak else part
            else:  # FFmpeg clips floats to 0..1, so they go as 16 bits, with room to overshoot
                low = float(part.min())
                unit = (float(part.max()) - low) / 2**15 or 1
                levels = cast((part.astype(float) - low) / unit + 2**14, np.dtype("u2"))
                part = cast((_scaled(convert, levels, shape) - 2.0**14) * unit + low, part.dtype)
            result[index][..., bands] = part
    return replace(picture, pixels=result)


def as_shown(frame: Frame, convert: Converter | None = None) -> Picture:
    """`frame` in grey or RGB."""
    if "u" in frame.planes:
        like = frame._replace(planes={"r": frame.planes["y"]}, layout="gbrp", full_range=True)
        frame = (convert or Converter())(frame, like._replace(tags=Tags()))
    return Picture(np.dstack(list(frame.planes.values())), 2**frame.bits - 1)
