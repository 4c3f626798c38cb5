"""Whatever is wrong with a file, the answer is one line that names it, and status 2."""

import os
import struct
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

Image = pytest.importorskip("PIL.Image")

NAMES = [
    f"x.{kind}"
    for kind in ["png", "jpg", "tif", "tiff", "webp", "avif", "bmp", "gif", "ppm", "npy"]
]


def cuts(size):
    return sorted({0, 1, 5, 12, 30, *range(50, size, size // 9), size - 12, size - 2, size - 1})


@pytest.mark.parametrize("name", NAMES)
def test_truncated_anywhere(save, run, rgb, name):
    data = Path(save(name, rgb[0])).read_bytes()
    for size in cuts(len(data)):
        Path("cut").write_bytes(data[:size])
        assert run(name, "cut").fails("cut: "), size


@pytest.mark.parametrize("name", ["x.png", "x.jpg", "x.gif"])
def test_an_interrupted_download_padded_with_zeros(save, run, rgb, name):
    data = Path(save(name, rgb[0])).read_bytes()
    Path("cut").write_bytes(data[: len(data) // 2].ljust(len(data), b"\0"))
    assert run(name, "cut").fails("cut: truncated")


@pytest.mark.parametrize("name", ["x.tif", "x.tiff", "x.gif", "x.png", "x.webp"])
def test_truncated_stacks_and_animations_do_not_pass_for_shorter_ones(save, run, rng, name):
    stack = rng.integers(0, 256, (40, 16, 16), dtype=np.uint8)
    if name == "x.tif":
        save(name, stack)
    else:
        save(name, stack[0], save_all=True, append_images=list(map(Image.fromarray, stack[1:])))
    data = Path(name).read_bytes()
    for size in range(len(data) // 2, len(data) - 100, len(data) // 23):
        Path("cut").write_bytes(data[:size])
        assert run("cut", "cut").fails("cut: ", "truncated"), size


@pytest.mark.parametrize("imagej", [True, False])
def test_a_truncated_stack_that_lists_only_its_first_page(save, run, imagej):
    name = save("x.tif", np.zeros((12, 32, 32), np.uint8), imagej=imagej, truncate=True)
    assert run(name, name).status == 0
    Path("cut").write_bytes(Path(name).read_bytes()[:6000])
    assert run("cut", "cut").fails("cut: ")


@pytest.mark.parametrize("name", NAMES)
def test_flipped_bytes_give_a_score_or_one_line(save, run, rgb, rng, name):
    data = Path(save(name, rgb[0])).read_bytes()
    for _ in range(12):
        damaged = bytearray(data)
        damaged[rng.integers(200)] ^= int(rng.integers(1, 256))
        Path("bad").write_bytes(damaged)
        result = run(name, "bad", "--max-pixels", 1e6)
        assert (result.status, result.err) == (0, "") or result.fails("bad")


@pytest.mark.parametrize("name", NAMES)
def test_pixel_limit_is_exact(save, run, rgb, name):
    save(name, rgb[0])
    assert run(name, name, "--max-pixels", 48 * 64).status == 0
    assert run(name, name, "--max-pixels", 48 * 64 - 1).fails(name, "3,072 pixels", "--max-pixels")


def test_pixel_limit_counts_pages(save, run):
    name = save("x.tif", np.zeros((12, 16, 16), np.uint8))
    assert run(name, name, "--max-pixels", 3000).fails("3,072 pixels")


def test_default_limit_applies_before_decoding(save, run, grey):
    png = bytearray(Path(save("x.png", grey[0])).read_bytes())
    png[16:24] = struct.pack(">II", 40000, 25001)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    jpeg = bytearray(Path(save("x.jpg", grey[0])).read_bytes())
    struct.pack_into(">HH", jpeg, jpeg.index(b"\xff\xc0") + 5, 40000, 25001)
    gif = bytearray(Path(save("x.gif", grey[0])).read_bytes())
    struct.pack_into("<HH", gif, 6, 40000, 25001)
    for data in png, jpeg, gif, b"P5 40000 25001 255 ":
        Path("huge").write_bytes(data)
        assert run("huge", "huge").fails("huge", "limit of 1,000,000,000")


@pytest.mark.parametrize("value", ["7" * 70, 2**32 + 1, -1, 1.5])
def test_a_number_that_no_sample_can_be(run, value):
    Path("x.pgm").write_text(f"P2 2 2 5 1 2 3 {value}")
    assert run("x.pgm", "x.pgm").fails("x.pgm", "do not fit its header")


def test_things_that_are_not_pictures(run, pair):
    os.mkdir("folder")
    Path("empty.png").touch()
    Path("page.jpg").write_text("<html>404 Not Found</html>\n" * 100)
    Path("photo.heic").write_bytes(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")
    np.save("complex.npy", np.ones((20, 20), complex))
    np.save("scalar.npy", 1)
    causes = {
        "missing.png": "No such file",
        "folder": "is a folder",
        "empty.png": "is empty",
        "page.jpg": "not a PNG, JPEG",
        "photo.heic": "HEIC",
        "complex.npy": "complex128",
        "scalar.npy": "no image",
        "https://example.invalid/a.png": "not URLs",
    }
    for name, cause in causes.items():
        assert run(pair[0], name).fails(f"{name}: ", cause)
        assert run(name, pair[0]).fails(f"{name}: ", cause)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_does_not_hang(run, pair):
    os.mkfifo("pipe.png")
    assert run(pair[0], "pipe.png").fails("pipe.png", "not a regular file")


def test_a_missing_extra_says_what_to_install(run, pair, monkeypatch):
    Path("clip.y4m").write_bytes(b"YUV4MPEG2 W16 H16 F1:1 Cmono\nFRAME\n" + bytes(256))
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    monkeypatch.setitem(sys.modules, "av", None)
    assert run(*pair).fails('pip install ".[cli]"')
    assert run("clip.y4m", "clip.y4m").fails('pip install ".[video]"')
