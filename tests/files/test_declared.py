"""What a file declares is used, and what two files declare differently is spoken of."""

import struct
from pathlib import Path

import numpy as np
import pytest
from command import write_y4m

import ssimfast
from ssimfast.files import FileError, compare, read

Image = pytest.importorskip("PIL.Image")
tifffile = pytest.importorskip("tifffile")


def ssim(*paths, **options):
    return compare(*paths, strict=True, **options).scores["ssim"]


def both(save, images, ending=".tif", **options):
    return [save(f"{n}{ending}", image, **options) for n, image in zip("xy", images, strict=True)]


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_a_rotation_tag_turns_video_as_ffmpeg_does(ffmpeg, clips, degrees):
    ffmpeg("-i x.y4m -c:v libx264 -qp 0 -preset ultrafast plain.mp4")
    cos, sin = (round(f(np.radians(degrees))) << 16 for f in (np.cos, np.sin))
    data = bytearray(Path("plain.mp4").read_bytes())
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, cos, sin, 0, -sin, cos)
    Path("phone.mp4").write_bytes(data)
    ffmpeg("-i phone.mp4 upright.y4m")
    assert ssim("phone.mp4", "upright.y4m") == 1
    assert read("phone.mp4").pixels.shape[1:3] == ((48, 64) if degrees == 180 else (64, 48))


@pytest.mark.parametrize(
    "options",
    [{"ome": True, "metadata": {"SignificantBits": 12}}, {"extratags": [(281, "H", 1, 4095)]}],
)
def test_significant_bits(save, grey, options):
    deep = [image.astype("u2") * 16 for image in grey]
    assert ssim(*both(save, deep, **options)) == ssimfast.ssim(*deep, data_range=4095)
    with pytest.raises(FileError, match=r"stays within the 4095.*data_range=4095"):
        ssim("x.tif", save("plain.png", deep[0]))
    assert ssim("x.tif", "plain.png", data_range=4095) == 1
    assert read(save("top.tif", deep[0].astype("u2") * 16, **options)).data_range == 65535
    with pytest.warns(ssimfast.SSIMWarning, match="12 significant bits but holds larger"):
        assert read(save("false.tif", deep[0].astype("u2") * 3 + 1, **options)).data_range == 65535


@pytest.mark.parametrize("kind", ["ome", "imagej", "shaped"])
def test_time_is_not_depth(save, run, rng, kind):
    x, y = rng.integers(0, 256, (2, 12, 2, 14, 16), np.uint8)
    names = both(save, (x, y), metadata={"axes": "TCYX"}, **{kind: True})
    each = ssimfast.ssim(x, y, batch_axis=0, channel_axis=1)
    report = run(*names, "--format", "json").json
    assert (report["shape"], report["axes"]) == ([12, 14, 16, 2], "TYXC")
    assert [f["scores"]["ssim"] for f in report["frames"]] == pytest.approx(each, abs=1e-14)
    assert run(*names).out == f"{each.mean():.6f}\n"
    # An array that declares nothing follows the file beside it.
    assert ssim(names[0], save("y.npy", np.moveaxis(y, 1, -1))) == pytest.approx(each.mean())


def test_the_positions_of_an_ome_file_are_not_depth(rng):
    with tifffile.TiffWriter("x.ome.tif") as tiff:
        for image in rng.integers(0, 256, (12, 14, 16), np.uint8):
            tiff.write(image)
    assert read("x.ome.tif").axes == "NYX"


@pytest.mark.parametrize(
    ("shape", "ending", "axes", "batch", "channel"),
    [
        ((7, 5, 16, 16), ".ome.tif", "TNYX", (0, 1), None),
        ((8, 16, 16, 3), ".npy", "NYXC", 0, -1),
        ((12, 3, 16, 16), ".npy", "NYXC", 0, 1),
        ((16, 16, 6), ".npy", "NYX", 2, None),
    ],
)
def test_stacks_too_thin_for_a_window(save, rng, shape, ending, axes, batch, channel):
    x, y = rng.integers(0, 256, (2, *shape), np.uint8)
    result = compare(*both(save, (x, y), ending, metadata={"axes": "TZYX"}), strict=True)
    expected = ssimfast.ssim(x, y, batch_axis=batch, channel_axis=channel).mean()
    assert (result.axes, result.scores["ssim"]) == (axes, pytest.approx(expected))
    assert read(result.reference).batch_axis == (None if batch == 2 else batch)


def test_a_batch_that_would_pass_for_a_volume(save, rng):
    x, y = rng.integers(0, 256, (2, 12, 16, 16, 3), np.uint8)
    names = both(save, (x, y), ".npy")
    with pytest.warns(ssimfast.SSIMWarning, match="batch_axis=0"):
        assert compare(*names).scores["ssim"] == ssimfast.ssim(x, y, channel_axis=-1)
    result = compare(*names, batch_axis=0, metrics=("ssim", "psnr"), strict=True)
    each = ssimfast.ssim(x, y, batch_axis=0, channel_axis=-1)
    assert [item.scores["ssim"] for item in result.items] == pytest.approx(each)
    assert result.scores["psnr"] == pytest.approx(ssimfast.psnr(x, y))


def test_an_axis_option_means_the_files_own_axes(save, rng):
    x, y = rng.integers(0, 256, (2, 4, 16, 16), np.uint8)
    expected = pytest.approx(ssimfast.ssim(x, y, channel_axis=0))
    names = both(save, (x, y), photometric="rgb", planarconfig="separate")
    assert ssim(*names, channel_axis=0) == expected == ssim(*names, batch_axis=0)
    assert ssim(*names) != expected
    names = both(save, np.moveaxis([x, y], 1, -1), ".png")
    assert ssim(*names, channel_axis=-1) == expected
    assert ssim(names[0], save("x.npy", x), channel_axis=0) == 1
    with pytest.raises(FileError, match="channel_axis has no effect"):
        ssim(*names, channel_axis=0)
    with pytest.raises(FileError, match="batch_axis=3 does not fit"):
        ssim("x.npy", "x.npy", batch_axis=3)


@pytest.mark.parametrize(
    ("dtype", "fill", "text"),
    [("f4", -9999, "-9999"), ("f4", np.nan, "nan"), ("f4", -3.4028235e38, "-3.40282e+38")],
)
def test_nodata_is_left_out(save, grey, dtype, fill, text):
    inside = np.indices((48, 64))[1] >= 30
    filled = [np.where(inside, image.astype(dtype), fill).astype(dtype) for image in grey]
    tags = [(42113, "s", 0, text, True)]
    names = both(save, filled, extratags=tags)
    assert ssim(*names, data_range=255) == pytest.approx(ssimfast.ssim(*grey, mask=inside))
    np.testing.assert_array_equal(read(names[0]).mask, inside)
    with pytest.raises(FileError, match="no data at 1,440 pixels where"):
        ssim(save("whole.png", grey[0]), names[1], data_range=255)
    with pytest.raises(FileError, match="cw-ssim cannot leave out"):
        compare(*names, metrics="cw-ssim")


def test_gdals_mask(rgb):
    inside = rgb[0][..., 0] > 120
    with tifffile.TiffWriter("x.tif") as tiff:
        tiff.write(rgb[0], metadata=None)
        tiff.write(inside, subfiletype=4, photometric="mask", metadata=None)
    np.testing.assert_array_equal(read("x.tif").mask, np.dstack([inside] * 3))


@pytest.mark.parametrize("kind", ["palette", "miniswhite", "separated"])
def test_colour_models_come_before_axis_options(save, rng, kind):
    stack = rng.integers(0, 256, (5, 12, 14, 4)[: 3 + (kind == "separated")], np.uint8)
    palette = rng.integers(0, 65536, (3, 256), np.uint16) if kind == "palette" else None
    name = save("x.tif", stack, photometric=kind, colormap=palette)
    expected = np.moveaxis(read(name).pixels, 0, 2).reshape(12, 14, -1)
    np.testing.assert_array_equal(read(name, channel_axis=0).pixels, expected)


def test_colours_that_are_declared_differently(save, rgb):
    cms = pytest.importorskip("PIL.ImageCms")
    plugin = pytest.importorskip("PIL.PngImagePlugin")
    srgb = cms.ImageCmsProfile(cms.createProfile("sRGB")).tobytes()
    swapped = srgb.replace(b"rXYZ", b"....").replace(b"gXYZ", b"rXYZ").replace(b"....", b"gXYZ")

    def tagged(name, kind, data):
        info = plugin.PngInfo()
        info.add(kind, data)
        return save(name, rgb[0], pnginfo=info)

    plain = save("plain.png", rgb[0])
    for name in (
        tagged("usual.png", b"gAMA", struct.pack(">I", 45455)),
        save("srgb.png", rgb[0], icc_profile=srgb),
        save("junk.png", rgb[0], icc_profile=b"junk"),
    ):
        assert ssim(plain, name) == 1
    linear = tagged("linear.png", b"gAMA", struct.pack(">I", 100000))
    others = [save(f"x.{k}", rgb[0], icc_profile=swapped) for k in ("png", "jpg", "webp", "tiff")]
    for name in linear, tagged("pq.png", b"cICP", bytes([9, 16, 0, 1])), *others:
        with pytest.warns(ssimfast.SSIMWarning, match=f"{name}: is in .* but plain.png is in sRGB"):
            compare(plain, name)
    assert ssim(linear, linear) == ssim(linear, save("x.npy", rgb[0])) == 1
    with (
        Image.open(plain) as x,
        Image.open(linear) as y,
        pytest.warns(ssimfast.SSIMWarning, match="y is in gamma 1 but x"),
    ):
        ssimfast.ssim(x, y)


def test_videos_that_are_marked_differently(run, ffmpeg, clips):
    lossless = "-c:v ffv1 -level 3"
    ffmpeg(
        f"-i x.y4m -vf scale=out_range=pc,format=yuv444p -color_range pc {lossless} full.mkv "
        f"-colorspace bt709 {lossless} hd.mkv -colorspace smpte170m {lossless} sd.mkv "
        f"-vf format=yuva420p,lut=a=9 {lossless} clear.mkv -pix_fmt yuva420p {lossless} solid.mkv "
        f"-map 0 -map 0 {lossless} two.mkv"
    )
    assert "full.mkv: only this video is marked as full" in run("x.y4m", "full.mkv", "--luma").err
    assert ssim("x.y4m", "full.mkv", luma=True, fit="scale") > 0.999
    assert "BT.601 matrix but hd.mkv as the BT.709" in run("hd.mkv", "sd.mkv").err
    assert ssim("x.y4m", "hd.mkv") == 1
    assert ssim("x.y4m", "solid.mkv") == ssim("clear.mkv", "clear.mkv") == 1
    assert "alpha differs" in run("solid.mkv", "clear.mkv").err
    assert "first of its 2 video streams" in run("x.y4m", "two.mkv").err


def test_frame_rates_are_named(run, clips):
    write_y4m("fast.y4m", [*clips[0], clips[0][-1]], tags="F30:1")
    assert run("x.y4m", "fast.y4m").fails("has 6 frames", "at 30 frames a second", "fps=25")
    assert "at 30 frames a second" in run("x.y4m", "fast.y4m", "--shortest").err


@pytest.mark.parametrize("kind", ["jpg", "png"])
def test_a_run_of_pictures_is_a_video(save, run, rgb, kind):
    pytest.importorskip("av")
    x, y, small = (Path(save(f"a.{kind}", i)).read_bytes() for i in (*rgb, rgb[0][:20]))
    Path("x").write_bytes(x + x + x)
    Path("y").write_bytes(x + x + y)
    assert [item.scores["ssim"] == 1 for item in compare("x", "y").items] == [True, True, False]
    for rest in y[:-200], y + y[:-200], *[small] * (kind == "jpg"):
        Path("y").write_bytes(x + rest)
        assert run("y", "y", "--strict").fails("y: ")
