import io
import os
import re
import sys

import numpy as np
import pytest

from ssimfast._samples import sample_pair
from ssimfast.testing import assert_similar


def page(total, ink="black", size=13):
    """A long page with a line of text near its end."""
    image = pytest.importorskip("PIL.Image").new("RGB", (300, 2000), "white")
    draw = pytest.importorskip("PIL.ImageDraw").Draw(image)
    draw.text((10, 10), "The quick brown fox", ink, font_size=size)
    draw.text((100, 1900), total, ink, font_size=size)
    return image


@pytest.mark.parametrize(("ink", "size"), [("black", 10), ("#aaa", 13), ("#06c", 24)])
@pytest.mark.parametrize("changed", ["$18.99 not", "$16.99 now", "$18,99 now"])
def test_one_changed_character_fails_and_is_found(ink, size, changed):
    with pytest.raises(AssertionError, match=r"SSIM is 0\.999\d+\n.*below min_worst") as error:
        assert_similar(page(changed, ink, size), page("$18.99 now", ink, size))
    x, y = map(int, re.search(r"x (\d+), y (\d+)", str(error.value)).groups())
    assert 100 < x < 100 + 6 * size and 1895 < y < 1905 + size


def test_harmless_differences_pass(rng):
    expected = page("$18.99 now")
    pixels, jpeg = np.asarray(expected), io.BytesIO()
    expected.save(jpeg, "JPEG", quality=95)
    for actual in (
        np.clip(pixels + rng.integers(-1, 2, pixels.shape), 0, 255).astype(np.uint8),
        expected.filter(pytest.importorskip("PIL.ImageFilter").GaussianBlur(0.4)),
        sys.modules["PIL.Image"].open(jpeg),
        expected.convert("RGBA"),
        np.asarray(expected.convert("RGBA")),
        pixels * np.uint16(257),
    ):
        assert_similar(actual, expected)


def test_two_arrays_need_no_optional_package(monkeypatch, tmp_path):
    x, y = sample_pair()
    for name in "PIL", "PIL.Image", "imagecodecs", "tifffile", "av":
        monkeypatch.setitem(sys.modules, name, None)
    report = tmp_path / "report.html"
    assert_similar(y, x, min_ssim=0.8, min_worst=-1, report=report)
    assert not report.exists()
    with pytest.raises(AssertionError, match=r"(?s)0\.838712, below min_ssim=0\.99.*report\.html"):
        assert_similar(y, x, report=report)
    assert "below min_ssim" in report.read_text("utf-8")


def test_what_fails_and_what_is_a_mistake(rng):
    x = rng.random((20, 20))
    for actual, cause in (x[:15], "is 20x15"), (np.where(x > 0.9, np.nan, x), "holds NaN"):
        with pytest.raises(AssertionError, match=f"actual: {cause}"):
            assert_similar(actual, x, data_range=1)
    assert_similar(x, np.ma.masked_equal(np.where(x > 0.9, 0, x), 0), data_range=1)
    for options in {}, {"data_range": 1, "min_ssim": np.nan}:
        with pytest.raises(ValueError, match=r"data_range|min_ssim"):
            assert_similar(x, x, **options)


def test_paths_and_folders(tmp_path):
    x, y = sample_pair()
    for folder, images in ("ref", (x, x)), ("out", (x, y)):
        os.mkdir(tmp_path / folder)
        for name, image in zip("ab", images, strict=True):
            np.save(tmp_path / folder / name, image)
    assert_similar(x, tmp_path / "ref/a.npy")
    with pytest.raises(AssertionError, match=r"0\.838712 at b\.npy"):
        assert_similar(tmp_path / "out", tmp_path / "ref")
    os.remove(tmp_path / "out/b.npy")
    with pytest.raises(AssertionError, match="no counterpart"):
        assert_similar(tmp_path / "out", tmp_path / "ref")
