"""The command on one pair of images."""

import csv
import io
import os
import shutil
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

import ssimfast
from ssimfast._convention import PRESETS
from ssimfast._samples import sample_pair

Image = pytest.importorskip("PIL.Image")
pytest.importorskip("imagecodecs")

SAMPLES = [str(files("ssimfast._samples") / f"{name}.png") for name in ("reference", "distorted")]


def test_the_module_prints_just_the_score_and_imports_little(python):
    metrics = pytest.importorskip("skimage.metrics")
    expected = metrics.structural_similarity(
        *sample_pair(), gaussian_weights=True, use_sample_covariance=False
    )
    result = python("-X", "importtime", "-m", "ssimfast", *SAMPLES)
    assert (result.returncode, result.stdout) == (0, f"{expected:.6f}\n")
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"scipy", "PIL", "tifffile", "av"}


def test_a_closed_pipe_is_no_traceback(python):
    reader, writer = os.pipe()
    os.close(reader)
    result = python("-m", "ssimfast", *SAMPLES, stdout=writer)
    os.close(writer)
    assert result.returncode > 1
    assert "Traceback" not in result.stderr and "Exception" not in result.stderr


def test_the_status_survives_closed_streams(run, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert (run(*SAMPLES).status, run(SAMPLES[0], "missing").status) == (0, 2)


def test_published_scores(reference_data, score):
    einstein, matlab = reference_data / "einstein", reference_data / "matlab"
    assert round(score(einstein / "einstein.gif", einstein / "blur.gif"), 6) == 0.693991
    pair = matlab / "I03_ref.png", matlab / "I03_dist.png"
    assert round(score(*pair, "--luma"), 4) == 0.6993
    assert round(score(*pair, "--luma", "--metric", "cw-ssim"), 4) == 0.2763


def test_help_version_and_configuration(run, capfd):
    assert "examples:" in run("--help").out
    assert "ssimfast morph day.png" in run("morph", "--help").out
    assert run("--version").out == f"ssimfast {ssimfast.__version__}\n"
    ssimfast.show_config()
    configuration = capfd.readouterr().out
    result = run("--show-config")
    assert (result.status, result.out) == (0, configuration)


def test_the_whole_family_at_once(run):
    names = ["ssim", "dssim", "ssim_distance", "ms_ssim", "iw_ssim", "cw_ssim", "mse", "psnr"]
    result = run("--metric", ",".join(names[:4]), *SAMPLES, "--metric", ",".join(names[4:]).upper())
    printed = [float(line.split()[1]) for line in result.out.splitlines()]
    expected = [getattr(ssimfast, name)(*sample_pair()) for name in names]
    assert printed == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", PRESETS)
def test_conventions(run, pair, rgb, name):
    report = run(*pair, "--convention", name, "--format", "json", "--workers", 2).json
    assert report["scores"] == {"ssim": ssimfast.ssim(*rgb, channel_axis=-1, convention=name)}
    assert report["convention"]["name"] == name
    assert report["convention"]["border"] == PRESETS[name].border
    assert (report["version"], report["data_range"]) == (ssimfast.__version__, 255)


def test_luma_applies_to_every_metric(score, pair, rgb):
    x, y = (np.floor(image @ [0.298936, 0.587043, 0.114021] + 0.5) for image in rgb)
    assert score(*pair, "--luma") == pytest.approx(ssimfast.ssim(x, y, data_range=255), abs=1e-12)
    assert score(*pair, "--luma", "--metric", "mse") == pytest.approx(np.mean((x - y) ** 2))
    x, y = (image @ [65.481, 128.553, 24.966] / 255 for image in rgb)
    psnr = 10 * np.log10(255**2 / np.mean((x - y) ** 2))
    assert score(*pair, "--convention", "basicsr-y", "--metric", "psnr") == pytest.approx(psnr)


def test_mask(save, run, score, pair, rgb):
    mask = np.zeros((48, 64), np.uint8)
    mask[5:40, 10:50] = 1
    expected = ssimfast.ssim(*rgb, channel_axis=-1, mask=mask > 0)
    cutout = np.dstack([np.full_like(mask, 255), 255 * mask])
    for name in save("m.png", mask), save("m.npy", mask > 0), save("alpha.png", cutout):
        assert score(*pair, "--mask", name) == expected
    error = np.mean((rgb[0] * 1.0 - rgb[1])[mask > 0] ** 2)
    assert score(*pair, "--mask", "m.png", "--metric", "mse") == pytest.approx(error)
    assert run(*pair, "--mask", save("small.png", mask[:30])).fails("small.png", "64x30")
    assert run(*pair, "--mask", save("none.png", 0 * mask)).fails("none.png", "all black")
    assert run(*pair, "--mask", "m.png", "--metric", "cw-ssim").fails("cw-ssim", "--mask")


def test_nan_is_an_error_unless_omitted(save, run, score, grey):
    x, y = (image / 255 for image in grey)
    y[20, 20] = np.nan
    arguments = save("x.npy", x), save("y.npy", y), "--data-range", 1
    assert run(*arguments, "--min", 0).fails("y.npy", "NaN", "--omit-nan")
    assert score(*arguments, "--omit-nan") == ssimfast.ssim(x, y, data_range=1, nan_policy="omit")
    y[20, 20] = np.inf
    save("y.npy", y)
    assert run(*arguments, "--metric", "psnr").fails("y.npy", "infinite")


def test_infinite_psnr_in_every_format(run, pair):
    same = pair[0], pair[0], "--metric", "psnr", "--min", 50
    assert run(*same).out == "inf\n"
    assert run(*same, "--format", "json").json["scores"] == {"psnr": "inf"}
    assert run(*same, "--format", "csv").out == "reference,distorted,psnr\na.png,a.png,inf\n"
    assert run(*same).status == 0


def test_small_scores_keep_their_digits(save, run):
    x = np.zeros((16, 16))
    assert run(save("x.npy", x), save("y.npy", x + 1e-5), "--metric", "mse").out == "1.00000e-10\n"


def test_gates(run, score, pair):
    value = score(*pair)
    assert run(*pair, "--min", repr(value)).status == 0
    result = run(*pair, "--min", repr(float(np.nextafter(value, 1))))
    assert (result.status, result.out) == (1, f"{value:.6f}\n")
    assert "b.png" in result.err
    assert run(*pair, "--metric", "mse,ssim", "--min", 0.999).status == 1
    assert run(*pair, "--metric", "ssim,dssim", "--max", 0.001).status == 1
    assert run(*pair, "--metric", "ssim,dssim", "--max", 0.9, "--min", -0.5).status == 0
    assert run(*pair, "--metric", "mse", "--min", 1).fails("--max")


@pytest.mark.parametrize(
    "options",
    [
        "--metric vmaf",
        "--convention wang",
        "--data-range 0",
        "--data-range nan",
        "--min nan",
        "--workers 0",
        "--format xml",
        "--max-pixels inf",
        "--map-of d1",
        "--lum",
    ],
)
def test_bad_options_get_one_line(run, pair, options):
    assert run(*pair, *options.split()).fails(options.split()[0])


def test_missing_arguments_and_small_images(save, run, grey):
    assert run().fails("REFERENCE", "--help")
    small = save("small.png", grey[0][:8, :8])
    assert run(small, small).fails("small.png", "window")


@pytest.mark.parametrize("field", ["ssim", "d1", "d2"])
def test_maps(run, pair, rgb, field):
    expected = getattr(ssimfast.ssim_maps(*rgb, which=(field,), channel_axis=-1), field)
    for name in "map.NPY", "map.png":
        assert run(*pair, "--map", name, "--map-of", field).out == run(*pair).out
    np.testing.assert_array_equal(np.load("map.NPY"), expected)
    with Image.open("map.png") as image:
        assert image.mode == "RGB"
        lightness = np.asarray(image.convert("L"))
    difference = (1 - expected if field == "ssim" else expected).mean(axis=-1)
    assert np.corrcoef(lightness.ravel(), difference.ravel())[0, 1] > 0.98


def test_maps_of_volumes(save, run, rng):
    tifffile = pytest.importorskip("tifffile")
    x, y = rng.integers(0, 256, (2, 12, 14, 16), dtype=np.uint8)
    names = save("x.npy", x), save("y.npy", y)
    assert run(*names, "--map", "map.png").fails("map.png", ".tif or .npy")
    assert run(*names, "--map", "map.tif").status == 0
    assert tifffile.imread("map.tif").shape == (2, 4, 6, 3)


def test_outputs_never_replace_inputs(save, run, pair, grey):
    save("mask.png", grey[0])
    os.link("a.png", "hard.png")
    names = ["a.png", "./b.png", "mask.png", "hard.png"]
    if os.name == "posix":
        os.symlink("b.png", "soft.png")
        names.append("soft.png")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for name in names:
        assert run(*pair, "--mask", "mask.png", "--map", name).fails(name, "one of the inputs")
    assert run(*pair, "--map", "nowhere/map.png").fails("nowhere/map.png", "folder")
    assert run(*pair, "--map", "map.xyz").fails("map.xyz", ".png")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("fault", "status"), [(OSError(28, "No space"), 2), (KeyboardInterrupt, 130)]
)
def test_a_failed_write_leaves_the_old_file(run, pair, monkeypatch, fault, status):
    def partial(file, *_, **__):
        file.write(b"half")
        raise fault

    Path("map.npy").write_text("old")
    monkeypatch.setattr(np, "save", partial)
    assert run(*pair, "--map", "map.npy").status == status
    assert Path("map.npy").read_text() == "old"
    assert sorted(os.listdir()) == ["a.png", "b.png", "map.npy"]


@pytest.mark.skipif(sys.platform != "linux", reason="other file systems refuse some of these")
@pytest.mark.parametrize("kind", ["png", "tif", "bmp", "npy"])
def test_any_name_and_any_extension(save, run, score, rgb, kind):
    original = save(f"x.{kind}", rgb[0])
    for name in (
        "X.JPG",
        "none",
        "a b*[1]%03d.mp4",
        "日本語 é.tif",
        "-x",
        "\udcff\x1b[2J\n.png",
        "morph",
    ):
        shutil.copy(original, name)
        assert score(original, f"./{name}") == 1
    assert run("--", "-x", "morph").out == "1.000000\n"
    assert run(original, "gone\udcff\x1b[2J\n").fails(r"gone\udcff\x1b[2J\n: ")


@pytest.mark.skipif(os.name != "posix", reason="Windows refuses some of these names")
@pytest.mark.parametrize(
    "name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", 'a,"b\n=1;=2']
)
def test_names_in_csv_stay_text(run, pair, name):
    shutil.copy(pair[0], name)
    result = run("--format", "csv", "--", name, pair[0])
    for delimiter in ",;":
        rows = list(csv.reader(io.StringIO(result.out), delimiter=delimiter))
        assert not any(cell.strip().startswith(tuple("=+-@")) for row in rows for cell in row)
    assert list(csv.reader(io.StringIO(result.out)))[1][1:] == ["a.png", "1.0"]
    assert len(result.out.splitlines()) == 2


def test_basicsr_converts_rgb_but_not_grey(save, score, grey):
    save("x.png", grey[0])
    options = "--convention", "basicsr-y"
    assert score("x.png", save("y.png", grey[1]), *options) == pytest.approx(ssimfast.ssim(*grey))
    studio = ssimfast.ssim(*(16 + image * (219 / 255) for image in grey), data_range=255)
    colour = save("y.png", np.dstack([grey[1]] * 3))
    assert score("x.png", colour, *options) == pytest.approx(studio)
