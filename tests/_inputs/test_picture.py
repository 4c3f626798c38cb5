"""A Pillow image of any mode becomes the picture that a viewer would show."""

import colorsys
import io
import struct
import zlib

import numpy as np
import pytest

from ssimfast._inputs.picture import flatten, make_picture
from ssimfast._inputs.pillow import from_pillow

Image = pytest.importorskip("PIL.Image")
ImageOps = pytest.importorskip("PIL.ImageOps")


@pytest.fixture
def bands(rng):
    return rng.integers(0, 256, (9, 13, 4), dtype=np.uint8)


def build(mode, array, **info):
    image = Image.frombytes(mode, array.shape[1::-1], array.tobytes())
    image.info.update(info)
    return image


def state(image):
    palette = image.getpalette(None) if "P" in image.mode else None
    return image.mode, image.size, image.tobytes(), dict(image.info), palette, dict(image.getexif())


def shown(image, background=1.0, data_range=None):
    """The pixels over a background, having checked that the image is left as it was."""
    before = state(image)
    pixels = flatten(from_pillow(image), background, data_range).pixels
    assert state(image) == before
    return pixels


def over_white(color, alpha):
    return np.rint(color * (alpha / 255) + (255 - alpha)).astype(np.uint8)


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual, expected, strict=True)


@pytest.mark.parametrize(("mode", "stored", "kept"), [("L", 1, 1), ("RGB", 3, 3), ("RGBX", 4, 3)])
def test_plain_modes(bands, mode, stored, kept):
    assert_same(shown(build(mode, bands[..., :stored])), bands[..., :kept])


def test_one_bit_is_black_and_white(bands):
    white = bands[..., :1] > 127
    assert_same(shown(Image.fromarray(white[..., 0])), white * np.uint8(255))


@pytest.mark.parametrize(
    ("mode", "dtype", "peak"),
    [
        ("I;16", "<u2", 65535),
        ("I;16L", "<u2", 65535),
        ("I;16B", ">u2", 65535),
        ("I;16N", "=u2", 65535),
        ("I", "=i4", None),
        ("F", "=f4", None),
    ],
)
def test_deep_modes_keep_every_bit(rng, mode, dtype, peak):
    values = (rng.uniform(0 if peak else -1e6, peak or 1e6, (9, 13, 1))).astype(dtype[1:])
    image = build(mode, values.astype(dtype))
    assert_same(shown(image), values)
    assert from_pillow(image).peak == peak


@pytest.mark.parametrize("mode", ["LA", "RGBA", "La", "RGBa"])
def test_alpha_straight_and_premultiplied(bands, mode):
    color, alpha = bands[..., : len(mode) - 1], bands[..., 3:]
    stored = np.rint(color * (alpha / 255)).astype(np.uint8) if "a" in mode else color
    image = build(mode, np.dstack([stored, alpha]), transparency=0)  # a stale key means nothing
    assert_same(shown(image), over_white(color, alpha))


@pytest.mark.parametrize("kind", ["opaque", "one index", "a table", "in the palette", "a band"])
def test_palettes(bands, rng, kind):
    table, index = rng.integers(0, 256, (256, 4), dtype=np.uint8), bands[..., 0]
    image = build("PA", bands[..., :2]) if kind == "a band" else build("P", index)
    image.putpalette(table[:, :3].tobytes())
    alpha = np.full_like(index, 255)
    if kind == "one index":
        image.info["transparency"] = int(index[0, 0])
        alpha[index == index[0, 0]] = 0
    elif kind == "a table":
        image.info["transparency"] = table[:100, 3].tobytes()
        alpha = np.where(index < 100, table[index, 3], alpha)
    elif kind == "in the palette":
        image.putpalette(table.tobytes(), "RGBA")
        alpha = table[index, 3]
    elif kind == "a band":
        alpha = bands[..., 1]
    assert_same(shown(image), over_white(table[index, :3], alpha[..., None]))


@pytest.mark.parametrize(
    ("values", "key"),
    [
        (np.array([[True, False]]), 255),
        (np.array([[7, 8]], np.uint8), 7),
        (np.array([[0x1234, 0x1235]], np.uint16), 0x1234),
        (np.array([[[1, 2, 3], [1, 2, 4]]], np.uint8), (1, 2, 3)),
    ],
)
def test_a_colour_key_hides_that_colour_alone(values, key):
    file = io.BytesIO()
    Image.fromarray(values).save(file, "PNG", transparency=key)
    picture = from_pillow(Image.open(file))
    assert picture.pixels[0, :, -1].tolist() == [0, picture.peak]
    expected = make_picture(np.atleast_3d(values)).pixels
    assert_same(picture.pixels[..., :-1], expected)


@pytest.mark.parametrize(
    ("bits", "color", "row", "key"),
    [
        (2, 0, "60", "0001"),
        (4, 0, "3c", "0003"),
        (16, 2, "123456789abc" + 12 * "f", "123456789abc"),
    ],
)
def test_a_colour_key_of_another_depth(bits, color, row, key):
    chunks = [
        b"IHDR" + struct.pack(">IIBB3x", 2, 1, bits, color),
        b"tRNS" + bytes.fromhex(key),
        b"IDAT" + zlib.compress(bytes.fromhex("00" + row)),
        b"IEND",
    ]
    data = b"".join((len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks)
    picture = from_pillow(Image.open(io.BytesIO(b"\x89PNG\r\n\x1a\n" + data)))
    assert picture.pixels[0, :, -1].tolist() == [0, 255]


def test_transparency_without_a_known_white_needs_a_range():
    image = build("I", np.array([[5, 70000]], np.int32), transparency=5)
    with pytest.raises(ValueError, match="data_range"):
        shown(image)
    assert shown(image, data_range=10**5).ravel().tolist() == [10**5, 70000]


def test_other_colour_models_become_rgb(bands):
    inks = bands / 255
    cmyk = 255 * (1 - inks[..., :3]) * (1 - inks[..., 3:])
    y, cb, cr = np.moveaxis(bands[..., :3] - [0, 128, 128], -1, 0)
    jfif = np.dstack([y + 1.402 * cr, y - 0.344136 * cb - 0.714136 * cr, y + 1.772 * cb])
    hsv = 255 * np.apply_along_axis(lambda v: colorsys.hsv_to_rgb(*v), -1, inks[..., :3])
    for mode, expected, error in ("CMYK", cmyk, 0.5), ("YCbCr", jfif, 1.1), ("HSV", hsv, 0.51):
        image = build(mode, bands[..., : 4 if mode == "CMYK" else 3], transparency=(0, 0, 0))
        assert not from_pillow(image).alpha
        assert np.abs(shown(image) - expected.clip(0, 255)).max() <= error, mode


def test_lab_becomes_srgb():
    lab = np.array([[[128, 0, 0], [107, 53, 28], [140, -38, 31], [150, -10, -28]]])
    f = (lab[..., :1] / 2.55 + 16) / 116 + lab[..., [1, 0, 2]] * [1 / 500, 0, -1 / 200]
    from_d50 = [[3.1339, -1.6169, -0.4906], [-0.9788, 1.9161, 0.0335], [0.0719, -0.2290, 1.4052]]
    linear = (f**3 * [0.96422, 1, 0.82521]) @ np.transpose(from_d50)
    expected = 255 * (1.055 * linear ** (1 / 2.4) - 0.055)
    # Pillow converts through LittleCMS, which interpolates in a table.
    np.testing.assert_allclose(shown(build("LAB", lab.astype(np.uint8))), expected, atol=3)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("kind", ["in memory", "PNG", "TIFF"])
def test_orientation_is_applied_once(bands, kind, orientation):
    image = Image.fromarray(bands[..., :3])
    image.getexif()[0x0112] = orientation
    upright = ImageOps.exif_transpose(image)
    if kind != "in memory":
        image.save(file := io.BytesIO(), kind, exif=image.getexif())
        image = Image.open(file)
    assert_same(from_pillow(image).pixels, np.asarray(upright))
    assert_same(shown(image), np.asarray(upright))
    assert_same(shown(upright), np.asarray(upright))
