"""The library's warnings reach the command's user once, and in its own words."""

import numpy as np
import pytest


def warning(result):
    assert result.status == 0
    (line,) = result.err.splitlines()
    return line


def test_twelve_bits_in_a_16_bit_file(run, save, grey):
    pair = [save(f"{n}.png", image.astype("u2") * 16) for n, image in enumerate(grey)]
    line = warning(run(*pair, "--metric", "ssim,psnr", "--map", "map.png"))
    assert line.startswith("ssimfast: warning: 1.png: ")
    assert "--data-range 4095" in line
    for options in (["--data-range", 4095], ["--data-range", 65535], ["--metric", "mse"]):
        assert run(*pair, *options).err == ""


@pytest.mark.parametrize(("scale", "stated", "advised"), [(1 / 255, 255, 1), (1, 1, 255)])
def test_a_stated_range_that_does_not_fit(run, save, grey, scale, stated, advised):
    pair = [save(f"{n}.npy", image * float(scale)) for n, image in enumerate(grey)]
    assert warning(run(*pair, "--data-range", stated)).endswith(f"--data-range {advised}")


def test_a_stack_under_a_planar_convention(run, save, rng):
    pair = [save(f"{n}.npy", rng.integers(0, 256, (12, 16, 16), np.uint8)) for n in range(2)]
    assert "--batch-axis 0" in warning(run(*pair, "--convention", "opencv"))
    assert run(*pair, "--convention", "opencv", "--batch-axis", 0).err == ""


def test_a_video_is_judged_on_all_its_frames(run, ffmpeg):
    ffmpeg("-f lavfi -i testsrc2=s=64x48:d=0.4 -vf fade=in:2:5 -c:v ffv1 -pix_fmt gray16le v.mkv")
    assert run("v.mkv", "v.mkv").err == ""
    assert "--data-range 65535" in warning(run("v.mkv", "v.mkv", "--data-range", 255))


def test_strict_and_json_in_the_other_commands(run, save, grey):
    pair = [save(f"{n}.npy", image / 100) for n, image in enumerate(grey)]
    morph = "morph", *pair, "m.gif", "--frames", 2, "--data-range", 1.5
    assert "clipped" in warning(run(*morph))
    assert run(*morph, "--strict").fails("clipped", "--strict")
    tagged = save("x.tif", grey[1], extratags=[(42113, "s", 0, str(grey[1][0, 0]), True)])
    result = run("residual", tagged, save("y.png", grey[0]), "--sigma", 9, "--format", "json")
    assert "no data" in result.json["warnings"][0]
