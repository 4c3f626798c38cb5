"""A decoded video frame's samples, as planes.

They are unpacked here because FFmpeg's scaler is not exact: some of its conversions pass through
another colour space, and some leave samples unwritten. A pixel format's name gives its order.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from ssimfast._inputs.colors import Colors
from ssimfast._inputs.picture import orient
from ssimfast._types import Array, Shape

_CHROMA = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (1, 2): "440", (4, 1): "411", (4, 4): "410"}
_LIMITED_RANGE, _FULL_RANGE = 1, 2
# The components in each plane of a format, where its name does not spell them.
_ORDERS = {
    r"gray\d*|mono[bw]": "y",
    r"yuv[aj]?4\d\dp.*": "y u v a",
    r"gbra?p.*": "g b r a",
    r"nv(12|16|20|24)|p[024]1\d": "y uv",
    r"nv(21|42)": "y vu",
    r"y21\d": "yuyv",
    r"xv(36|48)": "uyvx",
    r"xv30|v30x": "vyu",
    r"pal8": "rgb",
    r"(?:x2)?(0?[argb]{3,4}0?|[ayuvx]{2,6}|xyz)(?:[1-9]\d*)?(?:_byte)?": r"\1",
}
_HIGH_BITS = r"[py][024]1\d|xv36|xyz12|.*msb"  # a sample fills its word from the top


class Tags(NamedTuple):
    """What a video says of its colours, in the numbers of ITU-T H.273. 2 is "unspecified"."""

    matrix: int = 2
    primaries: int = 2
    transfer: int = 2


class Frame(NamedTuple):
    """Planes by their letters, and the video's length and frame rate if it declares them."""

    planes: dict[str, Array]
    bits: int
    layout: str
    full_range: bool
    total: int
    rate: float = 0.0
    tags: Tags = Tags()
    colors: Colors = None  # of an animation
    alpha: Array | None = None  # which is not scored

    @property
    def shape(self) -> Shape:
        return next(iter(self.planes.values())).shape

    @property
    def limited(self) -> bool:
        return not self.full_range


def turned(frame: Frame, orientation: int) -> Frame:
    """`frame` upright, by an EXIF orientation."""
    planes = {name: orient(p[..., None], orientation)[..., 0] for name, p in frame.planes.items()}
    across = {"yuv422p": "yuv440p", "yuv440p": "yuv422p", "yuv411p": "turned yuv411p"}
    layout = across.get(frame.layout, frame.layout) if orientation > 4 else frame.layout
    alpha = None if frame.alpha is None else orient(frame.alpha[..., None], orientation)[..., 0]
    return frame._replace(planes=planes, layout=layout, alpha=alpha)


def _rows(plane: Any, dtype: str) -> Array:
    """The plane's words with their padding, top row first."""
    size = np.dtype(dtype).itemsize
    rows = np.frombuffer(plane, np.uint8).reshape(plane.height, -1)
    return rows[:: 1 if plane.line_size > 0 else -1, : rows.shape[1] // size * size].view(dtype)


def _interleaved(rows: Array, order: str, name: str, width: int) -> Array:
    """One component of words that repeat in `order`."""
    places = [index for index, letter in enumerate(order) if letter == name]
    groups = -(-width // len(places))
    parts = [rows[:, place :: len(order)][:, :groups] for place in places]
    return np.dstack(parts).reshape(len(rows), -1)[:, :width] if len(parts) > 1 else parts[0]


def _fields(words: Array, order: str, depths: list[int]) -> dict[str, Array]:
    """Components that share a word, the first in its top bits. Shallow ones are raised to 8."""
    planes = {}
    for name, depth in zip(order[::-1], depths[::-1], strict=True):
        values: Array = (words & (1 << depth) - 1).astype(np.uint16 if depth > 8 else np.uint8)
        words = words >> depth
        if depth < 8:  # the bits are repeated, so that white stays white
            table = [int((f"{value:0{depth}b}" * 8)[:8], 2) for value in range(1 << depth)]
            values = np.array(table, np.uint8)[values]
        planes[name] = values
    return planes


def unpack(frame: Any, total: int) -> Frame:
    """The stored values, each plane at its own size."""
    stored, width = frame.format, frame.width
    kind = re.sub("[lb]e$", "", stored.name)
    order = next((m.expand(o) for p, o in _ORDERS.items() if (m := re.fullmatch(p, kind))), "")
    depths = [component.bits for component in stored.components]  # of r, g, b or y, u, v
    bits = max(8, *depths)
    if not order or bits > 16 or "f16" in kind or kind in ("rgb4", "bgr4"):
        raise ValueError(f"its pixel format, {stored.name}, is not supported")
    names = next(names for names in ("rgb", "xyz", "yuv", "y") if set(names) <= set(order))
    endian = ">" if stored.is_big_endian else "<"
    if kind == "pal8":
        colors = np.frombuffer(frame.planes[1], np.uint32)[_rows(frame.planes[0], "u1")[:, :width]]
        planes = _fields(colors, "rgb", [8, 8, 8])
    elif kind.startswith("mono"):
        ones = np.unpackbits(_rows(frame.planes[0], "u1"), axis=1)[:, :width]
        planes = {"y": (ones == (kind == "monob")) * np.uint8(255)}
    elif min(depths) < 8 or (len(order) == 3 and stored.padded_bits_per_pixel == 32):
        words = _rows(frame.planes[0], f"{endian}u{stored.padded_bits_per_pixel // 8}")[:, :width]
        depths = [depths[names.index(name)] for name in order]
        planes = _fields(words >> 2 if kind == "v30x" else words, order, depths)
    else:
        planes, spare = {}, 16 - bits if re.fullmatch(_HIGH_BITS, kind) else 0
        for plane, letters in zip(frame.planes, order.split(), strict=False):
            rows = _rows(plane, f"{endian}u2" if bits > 8 else "u1")
            for name in set(letters) & {*names, "a"}:
                count = stored.chroma_width(width) if name in "uv" else width
                values = _interleaved(rows, letters, name, count)
                planes[name] = values >> spare if spare else values
    layout = {"rgb": "gbrp", "xyz": "xyz", "y": "gray"}.get(names)
    subsampling = 16 // stored.chroma_width(16), 16 // stored.chroma_height(16)
    full_range = names != "yuv" or "yuvj" in kind or frame.color_range == _FULL_RANGE
    full_range &= names != "y" or frame.color_range != _LIMITED_RANGE
    alpha, planes = planes.get("a"), {name: planes[name] for name in names}
    tags = Tags(frame.colorspace, frame.color_primaries, frame.color_trc)
    return Frame(
        planes,
        bits,
        layout or f"yuv{_CHROMA[subsampling]}p",
        full_range,
        total,
        tags=tags,
        alpha=alpha,
    )
