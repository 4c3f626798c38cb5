"""Cropping, scaling, pairing and trimming, which happen only on request; and streams."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from command import write_y4m

import ssimfast
from ssimfast.files import FileError, compare, read


def scores(*paths, **options):
    return [item.scores["ssim"] for item in compare(*paths, strict=True, **options).items]


def test_crop_and_fit_crop(save, run, score, pair, rgb):
    x, y = rgb
    assert score(*pair, "--crop", 4) == ssimfast.ssim(x[4:-4, 4:-4], y[4:-4, 4:-4], channel_axis=2)
    small, mask = save("small.png", y[:45, :62]), x[..., 0] > 120
    assert run(pair[0], small).fails("is 62x45", "--fit scale", "--fit crop")
    inner = np.s_[2:43, 2:60]
    expected = ssimfast.ssim(x[inner], y[inner], channel_axis=2, mask=mask[inner])
    assert compare(pair[0], small, fit="crop", crop=2, mask=mask).scores["ssim"] == expected
    assert run(*pair, "--crop", 24).fails("--crop 24 leaves nothing")


@pytest.mark.parametrize("pixels", ["gray", "rgb24", "gray16be"])
def test_stills_are_scaled_as_ffmpeg_scales_them(save, ffmpeg, rgb, pixels):
    image = (
        rgb[0] if pixels == "rgb24" else rgb[0][..., 0].astype(int) * (257 if "16" in pixels else 1)
    )
    save("small.png", image.astype("u2" if "16" in pixels else "u1"))
    ffmpeg(f"-i small.png -vf scale=150:101:flags=bicubic -pix_fmt {pixels} large.png")
    assert compare("large.png", "small.png", fit="scale", metrics="psnr").scores["psnr"] > 50


def test_floats_are_scaled_without_clipping(save, ffmpeg, grey):
    save("small.png", grey[0].astype("u2") * 128 + 9000)
    ffmpeg("-i small.png -vf scale=128:96:flags=bicubic large.png")
    names = [save(f"{n}.npy", read(f"{n}.png").pixels / 50 - 400) for n in ("large", "small")]
    assert compare(*names, fit="scale", metrics="mse").scores["mse"] ** 0.5 < 3 / 50


@pytest.mark.parametrize(
    ("made", "options", "filters"),
    [
        ("scale=40:30", "--fit scale", "[0]scale=64:48:flags=bicubic[a];[1]null[b]"),
        ("format=yuv444p", "--fit scale", "[0]scale=flags=bicubic,format=yuv420p[a];[1]null[b]"),
        ("pad=80:64", "--fit crop", "[0]crop=64:48:0:0[a];[1]null[b]"),
        ("null", "--crop 3", "[0]crop=58:42:3:3:exact=1[a];[1]crop=58:42:3:3:exact=1[b]"),
    ],
)
def test_video_is_lined_up_as_by_ffmpegs_filters(run, ffmpeg, clips, made, options, filters):
    ffmpeg(f"-i y.y4m -vf {made} z.y4m")
    ffmpeg(f"-i z.y4m -i x.y4m -lavfi {filters} -map [a] a.y4m -map [b] b.y4m")
    log = ffmpeg("-cpuflags 0 -i a.y4m -i b.y4m -lavfi ssim -f null -")
    result = run("x.y4m", "z.y4m", *options.split(), "--convention", "ffmpeg", "--format", "json")
    mean = result.json["mean"]
    ours = [*(plane["ssim"] for plane in mean["planes"].values()), mean["scores"]["ssim"]]
    theirs = [*map(float, re.findall(r"(?:[YUV]|All):(\S+)", re.search("SSIM .*", log)[0]))]
    assert ours == pytest.approx(theirs, abs=1e-5)
    if "--fit" in options:
        assert run("x.y4m", "z.y4m").fails(options)


def test_video_is_read_as_ffmpegs_rgb(ffmpeg, clips):
    ffmpeg("-i x.y4m -colorspace bt709 -c:v ffv1 hd.mkv")
    ffmpeg("-i hd.mkv -vf scale=flags=bicubic -pix_fmt gbrp -f rawvideo planes")
    expected = np.fromfile("planes", "u1").reshape(5, 3, 48, 64).transpose(0, 2, 3, 1)
    found = read("hd.mkv", frames=4)
    assert (found.axes, found.batch_axis, found.data_range) == ("TYXC", 0, 255)
    assert np.abs(found.pixels * 1.0 - expected[:4, ..., [2, 0, 1]]).max() <= 1


@pytest.mark.parametrize("kind", ["y4m", "npy"])
def test_offset_frames_and_shortest(save, run, clips, kind):
    x, y = clips
    for name, frames in ("x", x), ("y", y), ("late", y[2:]):
        write_y4m(f"{name}.y4m", frames)
        save(f"{name}.npy", np.array([planes[0] for planes in frames]))
    axis = {"batch_axis": 0} if kind == "npy" else {}
    whole, (x, late) = scores(f"x.{kind}", f"y.{kind}", **axis), (f"x.{kind}", f"late.{kind}")
    assert scores(x, late, offset=2, **axis) == whole[2:]
    assert scores(late, x, offset=-2, frames=2, **axis) == pytest.approx(whole[2:4])
    assert len(scores(x, late, shortest=True, **axis)) == 3
    with pytest.raises(FileError, match=r"has 3 frames but .* has 5: shortest=True"):
        scores(x, late, **axis)
    with pytest.raises(FileError, match="offset=5 leaves no frames"):
        scores(x, late, offset=5, **axis)


@pytest.mark.parametrize("option", ["--offset 1", "--suffix a", "--raw 2x2:gray", "--pool min"])
def test_an_option_that_does_nothing_is_spoken_of(run, pair, option):
    assert f"{option.split()[0]} has no effect" in run(*pair, *option.split()).err


def test_fewer_scales(run, score, pair, rgb):
    assert run(*pair, "--metric", "ms-ssim").fails("--scales 3 fits")
    assert run(*pair, "--metric", "iw-ssim").fails("--scales 3 fits")
    weights = np.array([0.0448, 0.2856, 0.3001])
    expected = ssimfast.ms_ssim(*rgb, channel_axis=-1, weights=weights / weights.sum())
    assert score(*pair, "--metric", "ms-ssim", "--scales", 3) == pytest.approx(expected, abs=1e-14)
    assert run(*pair, "--scales", 3).fails("--scales needs")


@pytest.mark.parametrize(
    ("ours", "theirs", "hint"),
    [
        ("", "x4", "--suffix x4"),
        ("_HR", "_SR", "--suffix _HR --suffix _SR"),
        ("-a", "", "--suffix=-a"),
    ],
)
def test_the_hint_on_names_works(save, run, grey, ours, theirs, hint):
    for folder, suffix, image in ("ref", ours, grey[0]), ("out", theirs, grey[1]):
        os.mkdir(folder)
        for stem in "1", "10", "baby":
            save(f"{folder}/{stem}{suffix}.png", image)
    result = run("ref", "out")
    assert result.status == 2 and result.err.endswith(f"they would with {hint}\n")
    result = run("ref", "out", *hint.split())
    assert (result.status, len(result.out.splitlines())) == (0, 5)


def test_raw_video(run, pipe, clips):
    expected = scores("x.y4m", "y.y4m")
    data = b"".join(plane.tobytes() for planes in clips[1] for plane in planes)
    Path("y.yuv").write_bytes(data)
    assert scores("x.y4m", "y.yuv", raw="64x48:yuv420p") == expected
    pipe("y.yuv")
    assert scores("x.y4m", "-", raw="64x48:yuv420p") == expected
    assert run("y.yuv", "y.yuv", "--raw", "64x46:yuv420p").fails("whole number", "--raw 64x46")
    assert run("y.yuv", "y.yuv", "--raw", "64x48:yuv").fails("-pix_fmts")
    assert run("y.yuv", "y.yuv", "--raw", "64x48").fails("WxH:FORMAT")
    assert run("y.yuv", "y.yuv", "--raw", "32x48:yuv420p10le").fails("past the 10 bits of --raw")
    Path("cut").write_bytes(data[:-9])
    pipe("cut")
    assert run("x.y4m", "-", "--raw", "64x48:yuv420p").fails("standard input", "whole number")


def test_standard_input(run, pipe, ffmpeg, clips, pair):
    ffmpeg("-i y.y4m -c:v ffv1 -level 3 y.mkv -qp 0 y.mp4 -c:v libx264 -qp 0 y.ts")
    for name in "y.y4m", "y.mkv", "y.mp4", "y.ts":
        pipe(name)
        assert scores("x.y4m", "-") == scores("x.y4m", "y.y4m")
        Path("cut").write_bytes(Path(name).read_bytes()[:-400])
        pipe("cut")
        assert run("x.y4m", "-", "--shortest").fails("standard input: ", "truncated"), name
    pipe(pair[0])
    assert run("-", pair[1]).out == run(*pair).out
    assert run("-", pair[1]).fails("standard input: is empty")
    assert run("-", "-").fails("only one")


def test_a_real_pipe(run, clips):
    done = subprocess.run(
        [sys.executable, "-m", "ssimfast", "x.y4m", "-"],
        input=Path("y.y4m").read_bytes(),
        env={**os.environ, "PYTHONPATH": str(Path(ssimfast.__file__).parents[1])},
        capture_output=True,
        check=True,
    )
    assert done.stdout.decode().split() == run("x.y4m", "y.y4m").out.split()
