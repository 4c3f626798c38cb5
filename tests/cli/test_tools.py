"""morph, denoise and residual."""

import os

import numpy as np
import pytest

import ssimfast
from ssimfast import geometry, residual, restoration, sparse
from ssimfast._samples import sample_pair

Image = pytest.importorskip("PIL.Image")
imagecodecs = pytest.importorskip("imagecodecs")


def add_noise(image, rng, sigma=15):
    return np.clip(np.rint(image + rng.normal(0, sigma, image.shape)), 0, 255).astype(np.uint8)


def geodesic_frames(x, y, count, top=255):
    path = geometry.geodesic(x, y, channel_axis=-1)
    return np.clip(np.rint(path(np.linspace(0, 1, count))), 0, top)


def test_morph_to_a_folder_keeps_sixteen_bits(save, run, rgb):
    x, y = rgb[0].astype(np.uint16) * 200, rgb[1][::-1].astype(np.uint16) * 250
    assert run("morph", save("x.png", x), save("y.png", y), "out/frames", "--frames", 5).status == 0
    frames = [imagecodecs.imread(f"out/frames/frame00{index}.png") for index in range(5)]
    np.testing.assert_array_equal(frames, geodesic_frames(x, y, 5, 65535))
    again = run("morph", "x.png", "y.png", "out/frames", "--frames", 3)
    assert (again.status, "2 frames from before" in again.err) == (0, True)


@pytest.mark.parametrize(("name", "error"), [("m.png", 0), ("m.WEBP", 0), ("m.gif", 4)])
def test_morph_to_an_animation(run, pair, rgb, name, error):
    assert run("morph", *pair, name, "--frames", 4, "--fps", 10).status == 0
    with Image.open(name) as animation:
        assert animation.n_frames == 4
        for index, expected in enumerate(geodesic_frames(*rgb, 4)):
            animation.seek(index)
            assert np.abs(np.asarray(animation.convert("RGB")) - expected).mean() <= error
            assert animation.info["duration"] == 100


def test_morph_to_a_stack(save, run, score, pair, rgb, grey):
    for name in "m.npy", "m.tif":
        assert run("morph", *pair, name, "--frames", 12).status == 0
    np.testing.assert_array_equal(np.load("m.npy"), geodesic_frames(*rgb, 12))
    assert score("m.npy", "m.tif", "--batch-axis", 0) == 1
    ends = save("x.png", grey[0]), save("y.npy", grey[1] / 255)
    assert run("morph", *ends, "m.npy", "--data-range", 1).status == 0
    np.testing.assert_array_equal(np.load("m.npy")[[0, -1]], np.divide(grey, 255))


def test_morph_along_a_warp(save, run, rgb):
    x, y = rgb[0][:40, :40], rgb[0][3:43, :40]
    ends = save("x.png", x), save("y.png", y)
    assert run("morph", *ends, "m.npy", "--frames", 4, "--register").status == 0
    frames = np.load("m.npy").astype(int)
    np.testing.assert_array_equal(frames[[0, 3]], [x, y])
    assert np.abs(frames[1] - rgb[0][1:41, :40])[3:-3].mean() < 0.5


def test_denoise_by_groups_of_blocks(save, run, rgb, rng):
    noisy = add_noise(rgb[0][:30, :30], rng)
    arguments = "denoise", save("n.png", noisy), "d.png", "--sigma", 15, "--method", "nonlocal"
    assert run(*arguments).status == 0
    expected = restoration.denoise_nonlocal(noisy, 15, channel_axis=-1)
    np.testing.assert_array_equal(imagecodecs.imread("d.png"), np.rint(expected))
    refused = run(*arguments, "--objective", "l2")
    assert (refused.status, "only --method ksvd" in refused.err) == (2, True)


def test_denoise_matches_the_library_and_helps(save, run, grey, rng):
    noisy = add_noise(grey[0], rng)
    result = run("denoise", save("n.png", noisy), "d.png", "--sigma", 15, "--objective", "l2")
    assert (result.status, result.out, result.err) == (0, "", "")
    denoised = imagecodecs.imread("d.png")
    np.testing.assert_array_equal(
        denoised, np.rint(sparse.denoise(noisy, 15, objective="l2", rng=0))
    )
    assert ssimfast.psnr(grey[0], denoised) > ssimfast.psnr(grey[0], noisy) + 3


def test_denoise_estimates_sigma_and_keeps_the_type(save, run, rgb, rng):
    noisy = (add_noise(rgb[0], rng) / 255).astype(np.float32)
    result = run("denoise", save("n.tif", noisy, photometric="rgb"), "d.npy", "--data-range", 1)
    assert float(result.out.split()[-1]) == pytest.approx(15 / 255, rel=0.2)
    denoised = np.load("d.npy")
    assert (denoised.dtype, denoised.shape) == (np.float32, noisy.shape)
    assert np.std(denoised - rgb[0] / 255) < 0.8 * np.std(noisy - rgb[0] / 255)


def test_residual_reports_the_librarys_figures_and_draws_them(save, run, rng):
    from scipy.ndimage import gaussian_filter

    noisy = add_noise(sample_pair()[0][60:160, 100:220], rng)
    blurred = gaussian_filter(noisy, 2)
    names = save("n.png", noisy), save("d.png", blurred)
    options = "--sigma", 15, "--alpha", 0.01, "--format", "json"
    scores = run("residual", *names, *options, "--map", "tests.png").json["scores"]
    quality, removed = residual.estimate_quality(noisy, blurred, 15), noisy - 1.0 * blurred
    assert (scores["ssim"], scores["psnr"]) == (quality.ssim, quality.psnr)
    fit = residual.ks_test(removed, 15, alpha=0.01, denoised=blurred)
    assert scores["rejected_ks"] == fit.share_rejected
    pearson = residual.pearson_test(blurred, removed, alpha=0.01)
    assert scores["rejected_pearson"] == pearson.share_rejected
    sheet = imagecodecs.imread("tests.png").astype(int)
    tinted = np.count_nonzero(sheet[..., 0] > sheet[..., 2])
    shares = sum(value for name, value in scores.items() if name.startswith("rejected"))
    assert tinted == pytest.approx(shares * noisy.size, rel=0.3)

    # --sigma is in the noisy file's units, even when that is scaled up to match the other.
    deep = run("residual", "n.png", save("d16.png", blurred * np.uint16(257)), *options)
    assert deep.json["scores"]["ssim"] == pytest.approx(quality.ssim)
    estimated = dict(line.split() for line in run("residual", *names).out.splitlines())
    assert float(estimated["sigma"]) == pytest.approx(15, rel=0.15)


def test_mistakes_write_nothing(save, run, pair, rgb):
    save("small.png", rgb[0][:20])
    save("flat.png", np.zeros((32, 32), np.uint8))
    save("float.npy", rgb[0] / 255)
    save("nan.npy", rgb[0] * np.nan)
    save("volume.npy", np.zeros((12, 12, 12), np.uint8))
    before = sorted(os.listdir())
    mistakes = {
        "morph a.png b.png a.png": "a.png: is one of the inputs",
        "morph a.png small.png frames": "small.png: is 64x20",
        "morph a.png b.png m.jpg": "m.jpg: the name must end in",
        "morph a.png b.png m.gif --frames 1": "--frames",
        "denoise a.png a.png": "a.png: is one of the inputs",
        "denoise a.png d.png --sigma 0": "--sigma",
        "denoise flat.png d.png": "flat.png: no noise",
        "denoise float.npy d.png": "--data-range",
        "denoise nan.npy d.png --data-range 1": "nan.npy: holds NaN",
        "denoise volume.npy d.npy": "volume.npy: is 12x12x12",
        "residual a.png b.png --map b.png": "b.png: is one of the inputs",
        "residual a.png b.png --alpha 5": "--alpha",
    }
    for command, message in mistakes.items():
        assert run(*command.split()).fails(message), command
    assert sorted(os.listdir()) == before


def test_frames_never_replace_an_input(save, run, rgb):
    os.mkdir("frames")
    ends = save("frames/frame001.png", rgb[0]), save("y.png", rgb[1])
    assert run("morph", *ends, "frames").fails("frame001.png: is one of the inputs")
    assert os.listdir("frames") == ["frame001.png"]


def test_grey_stored_as_rgb_is_treated_as_grey(save, run, grey):
    results = []
    for stored in np.asarray, lambda image: np.dstack([image] * 3):
        noisy = add_noise(grey[0], np.random.default_rng(0))
        names = save("n.png", stored(noisy)), save("c.png", stored(grey[0]))
        printed = run("denoise", "n.png", "d.npy").out + run("residual", *names).out
        assert run("morph", *names, "m.npy", "--frames", 3).status == 0
        results.append((printed, np.load("d.npy"), np.load("m.npy")))
    assert results[0][0] == results[1][0] != ""
    for plain, colour in zip(results[0][1:], results[1][1:], strict=True):
        np.testing.assert_array_equal(colour, np.stack([plain] * 3, axis=-1))


@pytest.mark.parametrize("command", ["denoise x.npy {} --sigma 5", "morph x.npy x.npy {}"])
def test_clipping_is_reported(save, run, command):
    save("x.npy", np.repeat([-100, 50, 100, 150], 256).reshape(32, 32).astype(np.int16))
    result = run(*command.format("o.png").split(), "--data-range", 255)
    assert result.status == 0
    assert result.err.count("o.png: 25% of the values lie outside 0..255") == 1
    assert run(*command.format("o.npy").split(), "--data-range", 255).err == ""
    assert np.load("o.npy").min() < -90


@pytest.mark.parametrize("magic", ["P5", "P6"])
@pytest.mark.parametrize("peak", [4095, 1000])
def test_arrays_keep_the_scale_of_any_depth(run, score, rgb, magic, peak):
    tifffile = pytest.importorskip("tifffile")
    x = (rgb[0][:, :63] if magic == "P6" else rgb[0][:, :63, 0]).astype(np.uint16) * 3
    with open("x.pnm", "wb") as file:
        file.write(f"{magic} 63 48 {peak} ".encode() + x.astype(">u2").tobytes())
    for name, read in ("o.npy", np.load), ("o.tif", tifffile.imread):
        assert run("morph", "x.pnm", "x.pnm", name, "--frames", 2).status == 0
        np.testing.assert_array_equal(read(name), [x, x])
    for name in "o.png", "o.tif":
        assert run("denoise", "x.pnm", name, "--sigma", 1).status == 0
    assert np.abs(tifffile.imread("o.tif") - 1.0 * x).mean() < 2
    assert score("x.pnm", "o.png") > 0.99
    assert score("x.pnm", "o.tif", "--data-range", peak) > 0.99


def test_a_twelve_bit_tiff_stays_one(save, run, score, grey):
    try:
        save("x.tif", grey[0].astype(np.uint16) * 16, bitspersample=12)
    except NotImplementedError:
        pytest.skip("this imagecodecs cannot pack bits")
    assert run("denoise", "x.tif", "o.tif", "--sigma", 1).status == 0
    assert run("o.tif", "o.tif", "--format", "json").json["data_range"] == 4095
    assert score("x.tif", "o.tif") > 0.99


@pytest.mark.parametrize("options", [(), ("--sigma", 15)])
def test_residual_speaks_in_the_noisy_files_units(save, run, grey, rng, options):
    save("n.png", add_noise(grey[0], rng))
    plain, deep = (
        run("residual", "n.png", save("d.png", image), *options, "--format", "json").json
        for image in (grey[0], grey[0] * np.uint16(257))
    )
    assert deep["data_range"] == 255
    for name in "sigma", "mse", "psnr":
        assert deep["scores"][name] == pytest.approx(plain["scores"][name])


def test_shot_noise_is_advised_by_its_flag_and_denoised_better(save, run, rng):
    clean = sample_pair()[0]
    noisy = save("n.png", np.clip(4 * rng.poisson(clean / 4), 0, 255).astype(np.uint8))
    plain = run("denoise", noisy, "plain.png", "--method", "nonlocal")
    assert plain.err.rstrip().endswith("pass --shot-noise")
    shot = run("denoise", noisy, "shot.png", "--method", "nonlocal", "--shot-noise")
    assert (shot.err, float(shot.out.split()[-1])) == ("", pytest.approx(4, rel=0.2))
    before, after = (
        ssimfast.psnr(clean, imagecodecs.imread(f"{n}.png")) for n in ("plain", "shot")
    )
    assert after > before + 0.5
    scores = run("residual", noisy, "shot.png", "--shot-noise", "--format", "json").json["scores"]
    assert (scores["gain"], scores["psnr"]) == pytest.approx((4, after), rel=0.2)
    assert run("denoise", noisy, "x.png", "--shot-noise", "--sigma", 3).fails("not allowed")
