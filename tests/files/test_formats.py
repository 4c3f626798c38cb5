"""Every format decodes to the pixels that were put in."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssimfast
from ssimfast.files._formats.base import Reading
from ssimfast.files._read import identify, read_picture

Image = pytest.importorskip("PIL.Image")
ImageOps = pytest.importorskip("PIL.ImageOps")
imagecodecs = pytest.importorskip("imagecodecs")
tifffile = pytest.importorskip("tifffile")


def read(path):
    return read_picture(identify(str(path)), Reading())


def write_pnm(name, array, peak, plain=False):
    kind = (2 if array.ndim == 2 else 3) + (0 if plain else 3)
    head = f"P{kind}\n# a comment 1 2 3\n{array.shape[1]} {array.shape[0]}\n{peak}\n".encode()
    text = " ".join(map(str, array.ravel())).encode() + b"\n"
    Path(name).write_bytes(
        head + (text if plain else array.astype(">u2" if peak > 255 else "u1").tobytes())
    )
    return name


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("x.png", {"optimize": True}),
        ("x.bmp", {}),
        ("x.ppm", {}),
        ("x.npy", {}),
        ("x.webp", {"lossless": True}),
        ("x.tif", {}),
        ("x.tif", {"compression": "lzw", "predictor": True, "byteorder": ">"}),
        ("x.tif", {"compression": "zlib", "tile": (16, 16), "bigtiff": True}),
        ("x.tiff", {"compression": "packbits"}),
    ],
)
def test_lossless_formats_hold_the_same_picture(save, score, grey, rgb, name, options):
    for image in grey[0], rgb[0]:
        assert score(save("a.png", image), save(name, image, **options), "--metric", "mse") == 0


@pytest.mark.parametrize(
    ("name", "mode", "options"),
    [
        ("x.jpg", "RGB", {}),
        ("x.jpg", "L", {"progressive": True}),
        ("x.jpg", "CMYK", {}),
        ("x.webp", "RGB", {}),
        ("x.avif", "RGB", {"speed": 10}),
        ("x.gif", "P", {}),
        ("x.png", "P", {}),
        ("x.png", "1", {}),
        ("x.bmp", "P", {}),
        ("x.bmp", "1", {}),
        ("x.pbm", "1", {}),
        ("x.tiff", "P", {}),
        ("x.tiff", "1", {"compression": "group4"}),
        ("x.tiff", "CMYK", {}),
        ("x.tiff", "LAB", {}),
        ("x.tiff", "RGBX", {}),
        ("x.tiff", "YCbCr", {"compression": "tiff_lzw"}),
        ("x.tiff", "YCbCr", {"compression": "jpeg"}),
        ("x.tiff", "RGB", {"compression": "jpeg"}),
    ],
)
def test_colour_models_become_what_pillow_shows(save, score, rgb, name, mode, options):
    save(name, Image.fromarray(rgb[0]).convert(mode), **options)
    with Image.open(name) as image:
        shown = np.asarray(image.convert("RGB"))
    assert score(save("shown.npy", shown), name, "--metric", "mse") == 0


def test_cmyk_uses_the_black_ink_and_all_its_bits(save, rng):
    inks = rng.integers(0, 65536, (12, 12, 4), dtype=np.uint16)
    expected = 65535 * (1 - inks[..., :3] / 65535) * (1 - inks[..., 3:] / 65535)
    pixels = read(save("x.tif", inks, photometric="separated")).pixels
    assert np.abs(pixels - expected).max() <= 0.5 + 1e-9


def test_sixteen_bit_colour_keeps_its_low_byte(save, rng):
    deep = rng.integers(0, 65536, (20, 24, 3), dtype=np.uint16)
    planar = save("p.tif", deep.transpose(2, 0, 1), photometric="rgb", planarconfig="separate")
    for name in save("x.png", deep), save("x.tif", deep), planar, write_pnm("x.ppm", deep, 65535):
        np.testing.assert_array_equal(read(name).pixels, deep, strict=True)


@pytest.mark.parametrize("bits", [10, 12])
def test_odd_depths_keep_their_values_and_range(save, score, rng, bits):
    x, y = rng.integers(0, 2**bits, (2, 20, 24, 3), dtype=np.uint16)
    Path("x.avif").write_bytes(imagecodecs.avif_encode(x, 100, bitspersample=bits, speed=10))
    write_pnm("y.ppm", y, 2**bits - 1)
    expected = ssimfast.ssim(x, y, data_range=2**bits - 1, channel_axis=-1)
    assert score("x.avif", "y.ppm") == expected
    assert score(save("x.tif", x, bitspersample=bits), "y.ppm") == expected


@given(peak=st.integers(1, 65535), color=st.booleans(), plain=st.booleans())
def test_pnm_of_any_maximum_value(tmp_path_factory, peak, color, plain):
    values = np.random.default_rng(peak).integers(0, peak + 1, (5, 7, 3) if color else (5, 7))
    picture = read(write_pnm(tmp_path_factory.getbasetemp() / "x.pnm", values, peak, plain))
    np.testing.assert_allclose(picture.array / picture.peak, values / peak, rtol=1e-15)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["x.jpg", "x.png", "x.webp", "x.avif", "x.tiff", "lab.tiff"])
def test_orientation_is_applied(save, rgb, name, orientation):
    image = Image.fromarray(rgb[0][:16, :24]).convert("LAB" if "lab" in name else "RGB")
    exif = Image.Exif()
    exif[0x0112] = orientation
    upright = Image.fromarray(np.array(read(save(f"plain-{name}", image, speed=10)).pixels))
    upright.getexif()[0x0112] = orientation
    tagged = read(save(name, image, exif=exif, speed=10)).pixels
    np.testing.assert_array_equal(tagged, np.asarray(ImageOps.exif_transpose(upright)))


@pytest.mark.parametrize("name", ["x.jpg", "x.png", "x.webp"])
def test_damaged_exif_is_ignored(save, score, rgb, name):
    for exif in b"Exif\0\0nonsense", b"Exif\0\0II*\0\x08\0\0\0\xff\xff\x12\x01":
        assert score(save(name, rgb[0], exif=exif), save(f"b{name}", rgb[0], exif=b"")) == 1


def test_phone_jpeg_with_a_second_picture_or_a_trailer(save, score, rgb):
    more = [Image.fromarray(rgb[1])]
    save("x.mpo", rgb[0], save_all=True, append_images=more)
    Path("motion.jpg").write_bytes(Path(save("x.jpg", rgb[0])).read_bytes() + b"\0\0\0\x18ftypmp42")
    assert score("x.mpo", "x.jpg") == score("motion.jpg", "x.jpg") == 1


def test_white_is_zero_tiff(save, score, grey):
    inverted = save("x.tif", 255 - grey[0], photometric="miniswhite")
    assert score(inverted, save("x.png", grey[0])) == 1


def test_arrays_saved_by_tifffile_mean_what_they_did(save, score, grey, rgb):
    for array in grey[0] > 99, grey[0][..., None], grey[0][None], rgb[0][..., :2]:
        assert score(save("x.tif", array), save("x.npy", array)) == 1
    assert score(save("x.tif", rgb[0], photometric="minisblack"), save("x.png", rgb[0])) == 1


@pytest.mark.parametrize("layout", ["whole", "page by page", "plain pages", "imagej", "ome"])
def test_tiff_pages_form_a_volume(save, score, rng, layout):
    x, y = rng.integers(0, 65536, (2, 12, 14, 16), dtype=np.uint16)
    if "page" in layout:
        with tifffile.TiffWriter("x.tif") as tiff:
            for page in x:
                tiff.write(page, metadata=None if layout == "plain pages" else {})
            tiff.write(x[0, ::2, ::2], subfiletype=1, metadata=None if "plain" in layout else {})
    else:
        save("x.tif", x, imagej=layout == "imagej", ome=layout == "ome", metadata={"axes": "ZYX"})
    assert score("x.tif", save("y.npy", y)) == ssimfast.ssim(x, y)


def test_hyperstack_channels_are_not_depth(save, score, rng):
    x, y = rng.integers(0, 256, (2, 12, 2, 14, 16), dtype=np.uint8)
    names = [
        save(n, v, imagej=True, metadata={"axes": "ZCYX"}) for n, v in (("x.tif", x), ("y.tif", y))
    ]
    assert score(*names) == pytest.approx(ssimfast.ssim(x, y, channel_axis=1), abs=1e-14)


@pytest.mark.parametrize("shape", [(5, 14, 16), (2, 14, 16, 3)])
def test_a_thin_stack_is_scored_page_by_page(save, score, rng, shape):
    x, y = rng.integers(0, 256, (2, *shape), dtype=np.uint8)
    names = save("x.tif", x), save("y.tif", y)
    expected = ssimfast.ssim(x, y, batch_axis=0, channel_axis=-1 if x.ndim == 4 else None).mean()
    for options in (), ("--channel-axis", 0), ("--batch-axis", 0):
        assert score(*names, *options) == pytest.approx(expected, abs=1e-14)


def test_pages_of_different_sizes_are_refused(run, grey):
    with tifffile.TiffWriter("x.tif") as tiff:
        tiff.write(grey[0], metadata=None)
        tiff.write(grey[0][:31], metadata=None)
    assert run("x.tif", "x.tif").fails("x.tif", "pages differ")


def test_npy_layouts(save, score, rgb):
    x, png = rgb[0], save("x.png", rgb[0])
    deep = (x * np.uint16(257)).astype(">u2")
    for array in np.asfortranarray(x), x.transpose(2, 0, 1), x.transpose(2, 0, 1)[None], deep:
        assert score(png, save("x.npy", array)) == 1


def test_npy_is_never_unpickled(run):
    class Trap:
        def __reduce__(self):
            return open, ("sprung", "w")

    np.save("x.npy", np.array([Trap()]), allow_pickle=True)
    assert run("x.npy", "x.npy").fails("x.npy", "object")
    assert not Path("sprung").exists()


def test_pngsuite_matches_pillow(reference_data):
    for path in (reference_data / "formats/pngsuite").glob("*.png"):
        picture = read(path)
        with Image.open(path) as image:
            if image.mode == "I;16":
                np.testing.assert_array_equal(picture.pixels[..., 0], np.asarray(image))
                assert picture.alpha == ("transparency" in image.info)
                continue
            expected = np.asarray(ImageOps.exif_transpose(image).convert("RGBA"))
            assert picture.alpha == image.has_transparency_data, path.name
        ours = picture.pixels >> (8 if picture.peak == 65535 else 0)
        color = ours[..., :-1] if picture.alpha else ours
        assert (color == expected[..., :3]).all(), path.name
        if path.name == "tbbn0g04.png":  # Pillow misses a colour key of under 8 bits
            assert ((ours[..., 1] == 0) == (ours[..., 0] == 255)).all()
        elif picture.alpha:
            assert (ours[..., -1] == expected[..., 3]).all(), path.name


def test_pngsuite_equalities(reference_data, score):
    folder = reference_data / "formats/pngsuite"
    pairs = [(path, folder / path.name.replace("basi", "basn")) for path in folder.glob("basi*")]
    pairs += [(path, folder / f"oi1{path.name[3:]}") for path in folder.glob("oi*")]
    pairs += [(path, folder / "z00n2c08.png") for path in folder.glob("z*")]
    assert len(pairs) == 27
    assert [score(*pair) for pair in pairs] == [1] * 27


@pytest.mark.parametrize(("scene", "tags"), [("Landscape", (2, 5, 6)), ("Portrait", (3, 4, 7, 8))])
def test_exif_orientation_photographs(reference_data, score, scene, tags):
    folder = reference_data / "formats/exif_orientation"
    for tag in tags:
        path = folder / f"{scene}_{tag}.jpg"
        with Image.open(path) as image:
            assert np.array_equal(read(path).pixels, ImageOps.exif_transpose(image))
    assert score(folder / f"{scene}_1.jpg", path, "--luma") > 0.9
