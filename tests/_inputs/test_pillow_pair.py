"""Pillow images score as their files do."""

import io

import numpy as np
import pytest
from definition import noisy_pair

import ssimfast
from ssimfast import SSIMWarning, compat, psnr, ssim
from ssimfast.cli import main

Image = pytest.importorskip("PIL.Image")
imagecodecs = pytest.importorskip("imagecodecs")
pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")


@pytest.fixture
def rgba(rng):
    return noisy_pair(rng, (64, 70, 4), "u1")[:2]


@pytest.mark.parametrize(
    "modes",
    ["RGBA RGBA", "RGBA RGB", "LA L", "L RGB", "P RGB", "CMYK RGB", "1 L", "I;16 L", "I;16 I;16"],
)
def test_the_score_is_the_commands(rgba, tmp_path, capsys, modes):
    paths = [tmp_path / "x.tif", tmp_path / "y.tif"]
    for pixels, mode, path in zip(rgba, modes.split(), paths, strict=True):
        deep = Image.fromarray(pixels[..., 0].astype("u2") * 257)
        (
            deep
            if mode == "I;16"
            else Image.fromarray(pixels).convert("RGB" if mode == "P" else "RGBA").convert(mode)
        ).save(path)
    assert main([*map(str, paths), "--metric", "ssim,psnr,cw-ssim"]) == 0
    want = [float(line.split()[1]) for line in capsys.readouterr().out.splitlines()]
    with Image.open(paths[0]) as x, Image.open(paths[1]) as y:
        assert [ssim(x, y), psnr(x, y), ssimfast.cw_ssim(x, y)] == pytest.approx(want, abs=1e-6)


@pytest.mark.parametrize("measure", [ssim, compat.structural_similarity])
def test_what_cannot_be_seen_does_not_count(rgba, measure):
    x, y = rgba
    x[..., 3] = y[..., 3] = 255
    opaque = [Image.fromarray(z.copy()) for z in rgba]
    assert (
        measure(*opaque) == measure(opaque[0], y) == measure(x[..., :3], y[..., :3], channel_axis=2)
    )
    assert measure(*opaque, channel_axis=-1) == measure(x, y, channel_axis=-1)
    x[:30, :, 3] = y[:30, :, 3] = 0
    y[30:] = x[30:]
    assert measure(Image.fromarray(x), Image.fromarray(y)) == 1
    palette = opaque[0].convert("RGB").quantize(32)
    assert measure(palette, palette.remap_palette(list(range(32))[::-1])) == 1


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize("options", [{}, {"channel_axis": -1}])
def test_images_are_turned_upright(rgba, orientation, options):
    from PIL import ImageOps

    exif, file = Image.Exif(), io.BytesIO()
    exif[0x0112] = orientation
    Image.fromarray(rgba[0][:, :64, :3]).save(file, "JPEG", exif=exif)
    tagged = Image.open(file)
    assert ssim(tagged, ImageOps.exif_transpose(tagged), **options) == 1
    with pytest.warns(SSIMWarning, match=r"np.asarray\(x\)"):
        ssim(tagged, np.asarray(tagged), **options)


def test_bands_that_are_kept_must_mean_the_same(rgba):
    image = Image.fromarray(rgba[0][..., :3])
    other = image.convert("YCbCr")
    assert ssim(image, other) == ssim(image, other.convert("RGB"))
    with pytest.raises(ValueError, match="x is RGB but y is YCbCr"):
        ssim(image, other, channel_axis=-1)
    inks = image.convert("CMYK")
    assert ssim(inks, np.asarray(inks)) == 1


def test_a_picture_as_mask(rgba):
    x, y = rgba
    mask = np.full_like(x, 255)
    mask[:20, :, :3] = mask[20:30, :, 3] = 0
    want = ssim(x[..., 0], y[..., 0], mask=mask.all(-1))
    assert ssim(x[..., 0], y[..., 0], mask=Image.fromarray(mask)) == want


@pytest.mark.parametrize("kind", ["png", "tiff", "ppm", "avif", "jpeg2k"])
@pytest.mark.parametrize("deep", [True, False])
def test_bits_that_pillow_drops_give_a_warning(rgba, tmp_path, kind, deep):
    pixels = rgba[0][..., :3].astype("u2") * 4 if deep else rgba[0][..., :3].copy()
    if kind == "ppm":
        head = b"P6\n# made here\n70 64\n%d\n" % (1023 if deep else 255)
        data = head + pixels.astype(pixels.dtype.newbyteorder(">")).tobytes()
    else:
        options = {
            "avif": {"bitspersample": 10 if deep else 8, "speed": 10},
            "tiff": {"photometric": "rgb"},
        }
        data = getattr(imagecodecs, f"{kind}_encode")(pixels, **options.get(kind, {}))
    (tmp_path / "x").write_bytes(data)
    for source in [tmp_path / "x"] + [io.BytesIO(data)] * (kind in ("png", "tiff")):
        with Image.open(source) as image:
            for measure in (psnr, ssim) if deep else ():
                with pytest.warns(SSIMWarning, match="cut . to 8 bits"):
                    measure(image, image)
            assert deep or ssim(image, image) == 1


@pytest.mark.parametrize("measure", [ssim, compat.structural_similarity])
def test_a_grey_images_columns_are_never_its_channels(rgba, measure):
    x, y = (z[..., 0] for z in rgba)
    assert measure(Image.fromarray(x), Image.fromarray(y), channel_axis=-1) == measure(x, y)
