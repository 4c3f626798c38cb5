"""Every pixel format is read to the values that were put in, or refused by name."""

import ctypes
import re
import struct
import sys
from pathlib import Path

import numpy as np
import pytest

from ssimfast.files._formats.base import Reading
from ssimfast.files._formats.planes import unpack
from ssimfast.files._formats.video import read_video
from ssimfast.files._read import identify

av = pytest.importorskip("av")

IN_MEMORY = sorted(name for name in av.video.format.names if av.VideoFormat(name).components)
# Floats and 32 bits have no range, a mosaic is no picture yet, and FFmpeg itself reads no nibbles.
REFUSED = r".*(f16|32|96|128)[lb]e|bayer_.*|rgb4|bgr4"


def first_frame(path):
    return next(read_video(identify(path), Reading(), 1))


def raised(values, depth):
    """`values` at 8 bits or more: the leading digits of the binary fraction that they repeat in."""
    return values if depth >= 8 else np.minimum(values.astype(int) * 256 // (2**depth - 1), 255)


@pytest.fixture(scope="module")
def write_component():
    """Store samples through FFmpeg's own description of each format, with no conversion."""
    library = ctypes.CDLL(av.video.format.__file__)  # whose libavutil is searched too
    library.av_pix_fmt_desc_get.restype = ctypes.c_void_p

    def write(frame, component, values):
        data = (ctypes.c_void_p * 4)(*(plane.buffer_ptr for plane in frame.planes))
        steps = (ctypes.c_int * 4)(*(plane.line_size for plane in frame.planes))
        layout = ctypes.c_void_p(library.av_pix_fmt_desc_get(int(frame.format)))
        for y, row in enumerate(values):
            library.av_write_image_line(row.ctypes, data, steps, layout, 0, y, component, len(row))

    return write


@pytest.mark.skipif(sys.platform == "win32", reason="a DLL does not lend its libraries' symbols")
@pytest.mark.parametrize("size", [(16, 8), (37, 11)])
def test_every_format_that_ffmpeg_knows(write_component, rng, size):
    assert len(IN_MEMORY) > 200
    for name in IN_MEMORY:
        if name == "uyyvyy411":  # whose uneven steps FFmpeg's description cannot express
            continue
        frame = av.VideoFrame(*size, name)
        if re.fullmatch(REFUSED, name):
            with pytest.raises(ValueError, match=name):
                unpack(frame, 0)
            continue
        for plane in frame.planes:
            plane.update(bytes(plane.buffer_size))
        expected = []
        for index, part in enumerate(frame.format.components):
            values = rng.integers(0, 2**part.bits, (part.height, part.width), dtype=np.uint16)
            write_component(frame, index, values)
            if not part.is_alpha or name == "pal8":
                expected.append(raised(1 - values if name == "monow" else values, part.bits))
        if name == "pal8":
            palette = rng.integers(0, 256, (256, 4), dtype=np.uint8)
            frame.planes[1].update(palette.view(">u4").astype("=u4"))  # alpha, red, green, blue
            expected = list(np.moveaxis(palette[expected[0], 1:], -1, 0))
        result = unpack(frame, 0)
        assert result.bits == max(8, frame.format.components[0].bits), name
        for ours, theirs in zip(result.planes.values(), expected, strict=True):
            np.testing.assert_array_equal(ours, theirs, name)
            assert ours.itemsize == (2 if result.bits > 8 else 1), name


def test_four_lumas_to_each_chroma():
    frame = av.VideoFrame(7, 1, "uyyvyy411")
    frame.planes[0].update(bytes(range(frame.planes[0].buffer_size)))
    planes = {name: plane[0].tolist() for name, plane in unpack(frame, 0).planes.items()}
    assert planes == {"y": [1, 2, 4, 5, 7, 8, 10], "u": [0, 6], "v": [3, 9]}


@pytest.mark.parametrize(
    ("pixels", "codec"),
    [("gbrap10le", "ffv1 -level 3"), ("gbrap", "utvideo"), ("gbrap16be", "rawvideo")],
)
def test_colour_beside_alpha_is_all_read(run, ffmpeg, rng, pixels, codec):
    bits = av.VideoFormat(pixels).components[0].bits
    dtype = "u1" if bits == 8 else ">u2" if pixels.endswith("be") else "<u2"
    planes = rng.integers(0, 2**bits, (4, 120, 160)).astype(dtype)
    planes.tofile("raw")
    ffmpeg(f"-f rawvideo -s 160x120 -pix_fmt {pixels} -i raw -c:v {codec} v.nut")
    np.testing.assert_array_equal([first_frame("v.nut").planes[c] for c in "gbr"], planes[:3])
    assert run("v.nut", "v.nut", "--min", 1).status == 0


def test_rows_stored_from_the_bottom_up(ffmpeg, rgb):
    rgb[0].tofile("raw")
    ffmpeg("-f rawvideo -s 64x48 -pix_fmt rgb24 -i raw -c:v rawvideo -pix_fmt bgr24 v.avi")
    top_down, bottom_up = (struct.pack("<3i", 40, 64, height) for height in (-48, 48))
    Path("up.avi").write_bytes(Path("v.avi").read_bytes().replace(top_down, bottom_up))
    for name, expected in ("v.avi", rgb[0]), ("up.avi", rgb[0][::-1]):
        np.testing.assert_array_equal(np.dstack([*first_frame(name).planes.values()]), expected)


def test_xyz_is_not_taken_for_yuv(run, ffmpeg):
    output = "-frames:v 1 -c:v rawvideo -pix_fmt"
    ffmpeg(f"-f lavfi -i testsrc=s=32x32 {output} xyz12le x.nut {output} yuv444p12le y.nut")
    assert list(run("x.nut", "x.nut", "--format", "json").json["mean"]["planes"]) == [*"xyz"]
    assert run("x.nut", "y.nut", "--luma").fails("y.nut: is yuv444p but x.nut is xyz")


def test_raw_video_under_a_false_tag_is_refused(run, ffmpeg):
    output = "-frames:v 1 -c:v rawvideo -pix_fmt"
    ffmpeg(f"-f lavfi -i testsrc=s=33x32 {output} rgb555le true.nut {output} ya16le false.nut")
    assert run("true.nut", "true.nut", "--min", 1).status == 0
    assert run("false.nut", "false.nut").fails("false.nut: ", "not the rgb555le")


def test_an_av_that_would_crash_is_refused(run, ffmpeg, monkeypatch):
    ffmpeg("-f lavfi -i testsrc2=d=0.2 v.flv")
    assert run("v.flv", "v.flv", "--min", 1).status == 0
    monkeypatch.setattr(av, "__version__", "17.0.1")
    assert run("v.flv", "v.flv").fails("v.flv: av 17.0.1", "av>=17.1")
