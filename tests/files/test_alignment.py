"""Two files of different kinds are brought to one scale and one set of channels."""

import numpy as np
import pytest

import ssimfast

Image = pytest.importorskip("PIL.Image")


@pytest.mark.parametrize(
    "options", [(), ("--luma",), ("--convention", "basicsr-y"), ("--convention", "matlab")]
)
def test_one_picture_in_any_form_scores_one(save, score, grey, options):
    x = grey[0]
    opaque = np.full_like(x, 255)
    forms = [x, np.dstack([x] * 3), np.dstack([x, opaque]), np.dstack([x, x, x, opaque])]
    forms += [form * np.uint16(257) for form in forms]
    names = [save(f"{index}.png", form) for index, form in enumerate(forms)]
    for name in names:
        assert score(names[0], name, *options) == score(name, names[5], *options) == 1


def test_eight_against_sixteen_bits_keeps_the_low_byte(save, score, grey, rng):
    deep = grey[1] * np.uint16(256) + rng.integers(0, 256, grey[1].shape, dtype=np.uint16)
    expected = ssimfast.ssim(grey[0] / 255, deep / 65535, data_range=1)
    assert score(save("x.png", grey[0]), save("y.png", deep)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("background", "level"), [("white", 255), ("grey", 128), ("black", 0)])
def test_alpha_is_composited_as_pillow_does(save, score, rgb, grey, background, level):
    rgba = np.dstack([rgb[0], grey[1]])
    under = Image.new("RGBA", (64, 48), (level, level, level, 255))
    flat = save(
        "flat.png", np.asarray(Image.alpha_composite(under, Image.fromarray(rgba)))[..., :3]
    )
    names = save("x.png", rgba), save("x.tif", rgba), save("x.webp", rgba, lossless=True)
    for name in names:
        assert score(flat, name, "--background", background, "--metric", "mse") == 0


def test_forms_of_transparency_agree(save, score, rgb, grey, rng):
    alpha = np.where(grey[1] > 150, grey[1], 0)[..., None]
    rgba = np.dstack([rgb[0], alpha])
    hidden = np.where(alpha == 0, rng.integers(0, 256, rgba.shape, dtype=np.uint8), rgba)
    hidden[..., 3:] = alpha
    name = save("x.png", rgba)
    assert score(name, save("hidden.png", hidden)) == 1
    assert score(name, save("deep.png", rgba * np.uint16(257))) == 1
    assert score(name, save("array.npy", rgba)) == 1
    multiplied = np.dstack([rgb[0] / 255 * alpha / 255, alpha / 255])
    save("pre.tif", multiplied, photometric="rgb", extrasamples=["assocalpha"])
    assert score(name, "pre.tif", "--data-range", 1) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("name", ["x.gif", "x.png"])
def test_a_transparent_palette_entry_shows_the_background(save, score, grey, name):
    image = Image.fromarray(grey[0] // 64).convert("P")
    image.putpalette([9, 9, 9, 80, 80, 80, 160, 160, 160, 200, 200, 200])
    expected = np.array([9, 255, 160, 200], np.uint8)[grey[0] // 64]
    assert score(save(name, image, transparency=1), save("flat.npy", expected)) == 1


def test_a_fourth_band_of_two_arrays_is_not_alpha(save, score, rng):
    x, y = rng.integers(0, 256, (2, 16, 16, 4), dtype=np.uint8)
    assert score(save("x.npy", x), save("y.npy", y)) == ssimfast.ssim(x, y, channel_axis=-1)


@pytest.mark.parametrize("dtype", ["float32", "float64", "int16", "uint32"])
def test_the_range_of_other_types_is_never_guessed(save, run, score, grey, dtype):
    x, y = (
        save(name, image.astype(dtype))
        for name, image in zip(("x.tif", "y.tif"), grey, strict=True)
    )
    png = save("x.png", grey[0])
    assert run(x, y).fails("x.tif", dtype, "--data-range")
    assert run(png, y).fails("y.tif", dtype, "--data-range")
    expected = pytest.approx(ssimfast.ssim(*grey), abs=1e-12)
    assert score(x, y, "--data-range", 255) == expected
    assert score(png, y, "--data-range", 255) == expected
    assert score(x, y, "--metric", "mse") == pytest.approx(np.mean((grey[0] * 1.0 - grey[1]) ** 2))


def test_data_range_between_types(save, run, score, grey):
    expected = pytest.approx(ssimfast.ssim(*grey), abs=1e-12)
    png, twelve = save("x.png", grey[0]), save("x12.png", grey[0].astype(np.uint16) * 16)
    assert score(png, save("unit.npy", grey[1] / 255), "--data-range", 1) == expected
    assert score(twelve, save("y.npy", grey[1] * 16.0), "--data-range", 4080) == expected
    assert (
        score(png, save("y12.png", grey[1].astype(np.uint16) * 16), "--data-range", 4080)
        == expected
    )
    assert score(twelve, "y12.png", "--data-range", 4080) == expected
    assert run(png, "y12.png", "--data-range", 255).fails("y12.png", "above --data-range")
    assert run(png, "unit.npy", "--data-range", 2).fails("x.png", "above --data-range")


def test_mismatches_name_both_files(save, run, rgb):
    x = save("x.png", rgb[0])
    assert run(x, save("y.png", rgb[1][:40])).fails("y.png: is 64x40", "x.png is 64x48")
    assert run(x, save("y.npy", rgb[1][..., :2])).fails("y.npy: has 2 channels", "x.png has 3")
