"""JPEG XL. Its decoder tells neither size nor depth, so those are read here (ISO 18181-1)."""

from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np

from ssimfast._extras import require
from ssimfast._inputs.picture import Picture
from ssimfast.files._disk import RefusalError
from ssimfast.files._formats.base import Reading, check_alone, read_at, size_of
from ssimfast.files._formats.containers import each_box
from ssimfast.files._formats.decoders import decode

_RATIOS = (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1)
_WHITE_AT_12_BITS = bytes.fromhex("ff0a081018142d020804010028004b188b15c269414fff07")
_HEAD = 2048  # holds every field that is read


class Header(NamedTuple):
    width: int
    height: int
    bits: int = 8  # or 0 for floating point
    extra: int = 0  # channels beside the colours
    alpha: bool = False
    premultiplied: bool = False


class _Bits:
    """Fields, from the lowest bit of each byte up."""

    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data, "little"), 8 * len(data)

    def __call__(self, count: int = 1) -> int:
        self._left -= count
        if self._left < 0:
            raise EOFError
        field, self._value = self._value & (1 << count) - 1, self._value >> count
        return field

    def choice(self, *forms: tuple[int, int]) -> int:
        """A number in one of four forms, each an offset and a count of bits."""
        offset, count = forms[self(2)]
        return offset + self(count)

    def size(self) -> tuple[int, int]:
        def side() -> int:
            return 8 * (1 + self(5)) if small else self.choice((1, 9), (1, 13), (1, 18), (1, 30))

        small = self()
        height, ratio = side(), self(3)
        return height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side(), height

    def skip_preview(self) -> None:
        eighths = (16, 0), (32, 0), (1, 5), (33, 9)
        forms = eighths if self() else ((1, 6), (65, 8), (321, 10), (1345, 12))
        self.choice(*forms)
        if not self(3):
            self.choice(*forms)

    def depth(self) -> int:
        if not self():
            return self.choice((8, 0), (10, 0), (12, 0), (1, 6))
        self.choice((32, 0), (16, 0), (24, 0), (1, 6))
        self(4)
        return 0


def header(file: BinaryIO) -> Header:
    """What the codestream declares, before any turn."""
    parts = [(0, size_of(file))]
    if read_at(file, 0, 2) != b"\xff\x0a":  # in boxes, of which "jxlp" starts with its number
        skip = {b"jxlc": 0, b"jxlp": 4}
        parts = [(start + skip[kind], end) for kind, start, end in each_box(file) if kind in skip]
    data = b"".join(read_at(file, a, max(0, min(b - a, _HEAD))) for a, b in parts[:16])
    bits = _Bits(data[2:_HEAD])
    width, height = bits.size()
    if bits():  # all by default
        return Header(width, height)
    if bits():
        bits(3)  # the orientation, which the decoder applies
        if bits():
            bits.size()
        if bits():
            bits.skip_preview()
        if bits():
            raise RefusalError("animated JPEG XL is not read: convert it to APNG or a video")
    depth = bits.depth()
    bits()
    extra = bits.choice((0, 0), (1, 0), (2, 4), (1, 12))
    if not extra or bits():
        return Header(width, height, depth, extra, bool(extra))
    alpha = not bits.choice((0, 0), (1, 0), (2, 4), (18, 6))
    bits.depth()
    bits.choice((0, 0), (3, 0), (4, 0), (1, 3))
    bits(8 * bits.choice((0, 0), (0, 4), (16, 5), (48, 10)))  # its name
    return Header(width, height, depth, extra, alpha, alpha and bool(bits()))


def walk(file: BinaryIO) -> None:
    header(file)


def _stretches() -> bool:
    """Whether the decoder spreads every depth over its whole type, as older ones do."""
    return bool(require("imagecodecs", "cli").jpegxl_decode(_WHITE_AT_12_BITS).max() > 4095)


def read(file: BinaryIO, reading: Reading) -> Picture:
    width, height, bits, extra, alpha, premultiplied = header(file)
    reading.check((width, height), 3 + extra, -(-bits // 8) or 4, spare=1)
    # Only the decoder knows where it ends, but the frames of a run start alike.
    check_alone(file, read_at(file, 0, size_of(file)).find(read_at(file, 0, 8), 1))
    peak = 2**bits - 1 if 0 < bits <= 16 and not (bits < 8 and _stretches()) else None
    picture = decode(file, "jpegxl_decode", None, peak)
    if 8 < bits < 16 and _stretches():  # the stored values, whatever the version
        top = np.iinfo(picture.pixels.dtype).max
        stored = np.rint(np.arange(top + 1) * ((picture.peak or top) / top))
        picture = replace(picture, pixels=stored.astype(picture.pixels.dtype)[picture.pixels])
    if sorted(picture.pixels.shape[:2]) != sorted((height, width)):  # further bands come first
        return replace(picture, pixels=picture.pixels.transpose(1, 2, 0), alpha=False)
    return replace(picture, alpha=alpha and picture.alpha, premultiplied=premultiplied)
