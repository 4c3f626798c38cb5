"""More than a mean: the worst window, pools, spreads and gates."""

import os

import numpy as np
import pytest
from command import write_y4m
from scipy import stats

import ssimfast
from ssimfast._convention import PRESETS
from ssimfast.files import compare


@pytest.mark.parametrize("name", PRESETS)
def test_the_worst_window_is_that_of_the_whole_map(save, rng, name):
    x = rng.integers(100, 156, (1030 + 60, 1024), np.uint8)  # two strips
    y = x.copy()
    y[1022:1028, 500:506] ^= 0xF0
    result = compare(save("x.npy", x), save("y.npy", y), metrics="worst-ssim", convention=name)
    expected = ssimfast.ssim_maps(x, y, convention=name).ssim.min()
    assert result.scores["worst-ssim"] == pytest.approx(expected, abs=1e-9)
    assert result.worst_window == pytest.approx({"x": 503, "y": 1025}, abs=8)


def test_the_place_of_the_worst_window(save, run):
    x = np.full((14, 40, 50, 2), 200, np.uint8)
    y = x.copy()
    y[7, 30, 20, 1] = 190
    y[6, 12, 35, 0] = 0
    mask = np.indices((40, 50))[1] < 28
    options = (
        "--metric",
        "worst-ssim",
        "--format",
        "json",
        "--crop",
        1,
        "--mask",
        save("m.npy", mask),
    )
    names = save("x.npy", x), save("y.npy", y)
    assert run(*names, *options).json["worst_window"] == {"x": 20, "y": 30, "z": 7, "channel": 1}
    report = run(*names, *options, "--batch-axis", 0).json
    assert report["worst_window"] == {"frame": 8, "x": 20, "y": 30, "channel": 1}
    assert report["scores"]["worst-ssim"] == report["frames"][7]["scores"]["worst-ssim"] < 1
    save("y.npy", np.where(y, y, np.nan))
    assert run(*names, "--metric", "worst-ssim", "--data-range", 255).fails("NaN")


def test_the_worst_window_of_a_video(clips):
    frames = [[np.full_like(plane, 128) for plane in planes] for planes in clips[0]]
    write_y4m("x.y4m", frames)
    frames[3][2][10, 15] = 0
    result = compare("x.y4m", write_y4m("y.y4m", frames), metrics="worst-ssim", pool="min")
    assert result.worst_window == {"frame": 4, "x": 30, "y": 20, "plane": "v"}
    assert result.scores == result.planes["v"] != result.planes["y"]


@pytest.mark.parametrize(
    ("pool", "function"),
    [
        ("mean", np.mean),
        ("min", min),
        ("harmonic", stats.hmean),
        ("p12.5", lambda v: np.percentile(v, 12.5)),
    ],
)
def test_the_pool_is_shown_and_gated(run, clips, pool, function):
    clips[1][2][0] = clips[1][2][0] // 2
    names = "x.y4m", write_y4m("y.y4m", clips[1]), "--pool", pool
    report = run(*names, "--format", "json", "--min", 0).json
    values = [frame["scores"]["ssim"] for frame in report["frames"]]
    figure, summary = function(values), report["summary"]["ssim"]
    assert report["mean"]["scores"]["ssim"] == pytest.approx(np.mean(values))
    assert report["gates"] == [
        {"metric": "ssim", "limit": 0, "score": pytest.approx(figure), "passed": True}
    ]
    assert (summary["min"], summary["worst"]) == (min(values), 3)
    for name, value in summary["percentiles"].items():
        assert value == pytest.approx(np.percentile(values, int(name[1:])))
    result = run(*names, "--min", figure + 1e-9)
    assert (result.status, result.out.splitlines()[-1].split()[:2]) == (1, [pool, f"{figure:.6f}"])


def test_a_distance_is_pooled_from_its_worst(run, clips):
    result = compare("x.y4m", "y.y4m", metrics="mse", pool="min")
    assert result.scores["mse"] == max(item.scores["mse"] for item in result.items)
    options = "--metric", "mse", "--max", 1, "--pool"
    assert run("x.y4m", "y.y4m", *options, "harmonic").fails("no gate")
    assert run("x.y4m", "y.y4m", *options, "p101").fails("--pool")


def test_a_folder_with_an_equal_pair(save, run, grey):
    x, y = grey
    for folder, images in ("ref", (x, x, x)), ("out", (x, y, y // 2)):
        os.mkdir(folder)
        for name, image in zip("abc", images, strict=True):
            save(f"{folder}/{name}.png", image)
    good, bad = ssimfast.psnr(x, y), ssimfast.psnr(x, y // 2)
    options = "ref", "out", "--metric", "psnr", "--min", bad + 1
    result = run(*options)
    assert result.out.split()[-1] == f"{(good + bad) / 2:.6f}"
    assert "leaves out 1 equal pair" in result.err
    harmonic = run(*options, "--pool", "harmonic")
    assert harmonic.out.split()[-1] == f"{stats.hmean([good, bad]):.6f}"
    assert "leaves out 1 equal pair" in harmonic.err
    report = run(*options, "--format", "json").json
    assert [pair["passed"] for pair in report["pairs"]] == [True, True, False]
    summary = report["summary"]["psnr"]
    assert (summary["worst"], summary["infinite"], summary["max"]) == ("c.png", 1, "inf")
    assert summary["percentiles"]["p50"] == good
    assert (result.status, report["passed"], run(*options, "--pool", "mean").status) == (
        1,
        False,
        0,
    )
