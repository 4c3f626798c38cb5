import os
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

import ssimfast
from ssimfast import SSIMWarning, psnr, residual, sparse, ssim
from ssimfast.restoration import denoise_nonlocal
from ssimfast.restoration._core import MARGIN
from ssimfast.restoration._nonlocal import PASSES

pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")


@pytest.fixture(scope="module")
def photo():
    return pytest.importorskip("skimage.data").astronaut()[90:161, 170:259]


def with_noise(clean, sigma, rng):
    return np.clip(np.rint(rng.normal(clean, sigma)), 0, 255).astype(np.uint8)


def direct_pass(settings, pilot, noisy, c2):
    """A round on one plane, from its definition: a ridge regression for each group."""
    side, half = settings.block, settings.search // 2
    target = pilot + settings.share * (noisy - pilot)
    pilots, targets = (sliding_window_view(z, (side, side)) for z in (pilot, target))
    taper, sums = np.outer(*[np.kaiser(side, 3)] * 2), np.zeros((2, *noisy.shape))
    rows, columns = ({*range(0, n, settings.step), n - 1} for n in pilots.shape[:2])
    for y, x in ((y, x) for y in rows for x in columns):
        top, left = max(y - half, 0), max(x - half, 0)
        near, own = pilots[top : y + half, left : x + half], pilots[y, x]
        distances = ((near - own) ** 2).sum((2, 3))
        if settings.by_ssim:
            distances = side**2 * (near - own).var((2, 3)) / (near.var((2, 3)) + own.var() + c2)
        fraction, exponent = np.frexp(distances.ravel())  # which are ranked by 12 bits
        order = np.argsort(np.ldexp(np.floor(4096 * fraction), exponent), kind="stable")
        places = np.add(np.unravel_index(order[: settings.count], near.shape[:2]), [[top], [left]])
        p, z = (blocks[*places].reshape(settings.count, -1) for blocks in (pilots, targets))
        axis = 0 if settings.blind else None
        p, level = p - p.mean(axis), z.mean(axis)
        p = p.T if settings.across_pixels else p
        eye, n = np.eye(len(p)), p.shape[1]
        mix = eye - settings.strength * n * np.linalg.inv(p @ p.T + settings.ridge * n * eye)
        if settings.across_pixels:
            found, kept = (z - level) @ mix, np.full(len(z), (mix**2).sum() / len(mix))
        else:
            mix = mix - mix.mean(1, keepdims=True) * settings.blind
            found, kept = mix @ (z - level), (mix**2).sum(1)
        for i, j, block, share in zip(*places, found + level, kept + 1 / len(z), strict=True):
            sums[0, i : i + side, j : j + side] += taper / share**2 * block.reshape(side, side)
            sums[1, i : i + side, j : j + side] += taper / share**2
    return sums[0] / sums[1]


@pytest.mark.parametrize("settings", [*PASSES, replace(PASSES[2], block=5, count=13, step=5)])
def test_each_round_follows_its_definition(rng, settings):
    rows, columns = np.ogrid[:21, :89]  # wider than a tile
    clean = 3 * np.sin(rows / 3 + columns**2 / 200) + 4 * (columns > 2 * rows + 20)
    noisy = rng.normal(clean)
    pilot = noisy if settings.blind else rng.normal(clean, 0.3)
    planes = [np.pad(z, ((0, 0), (0, MARGIN)))[None].astype(np.float32) for z in (pilot, noisy)]
    settings.refine(*planes, 0.15, None, lambda: None)
    assert_allclose(planes[0][0, :, :-MARGIN], direct_pass(settings, pilot, noisy, 0.15), atol=2e-3)


@pytest.mark.parametrize("sigma", [5, 25, 50])
def test_it_beats_k_svd(photo, rng, sigma):
    clean = photo[..., 1]
    noisy = with_noise(clean, sigma, rng)
    ours, other = denoise_nonlocal(noisy, sigma), sparse.denoise(noisy, sigma, n_iter=2, rng=0)
    for measure in (psnr, ssim):
        assert measure(clean, ours, data_range=255) > measure(clean, other, data_range=255)


def test_colour_beats_its_channels_alone(photo, rng):
    noisy = with_noise(photo, 25, rng)
    together = denoise_nonlocal(noisy, 25, channel_axis=-1)
    alone = np.dstack([denoise_nonlocal(noisy[..., c], 25) for c in range(3)])
    assert psnr(photo, together, data_range=255) > psnr(photo, alone, data_range=255) + 1
    first = denoise_nonlocal(np.moveaxis(noisy, -1, 0), 25, channel_axis=0)
    assert_array_equal(np.moveaxis(first, 0, -1), together)


def test_opacity_is_kept_and_grey_stays_grey(photo, rng):
    noisy = with_noise(photo[:30, :30, 1], 20, rng)
    opaque, expected = np.full_like(noisy, 255), denoise_nonlocal(noisy, 20)
    found = denoise_nonlocal(np.dstack([noisy] * 3 + [opaque]), 20, channel_axis=-1)
    assert_array_equal(found, np.dstack([expected] * 3 + [opaque]))


def test_a_model_of_shot_noise_beats_any_one_sigma(photo, rng):
    clean = np.hstack([photo[..., 1] / 8, photo[..., 0]])
    noisy = 4.0 * rng.poisson(clean / 4)
    model = residual.NoiseModel(gain=4, sigma=0)
    results = [denoise_nonlocal(noisy, s, data_range=255) for s in (model, 16, 22, 28)]
    assert np.argmax([psnr(clean, result, data_range=255) for result in results]) == 0
    assert results[0][:, :89].mean() == pytest.approx(clean[:, :89].mean(), rel=0.02)


def test_clipped_shadows_do_not_turn_grey(rng):
    noisy = with_noise(np.full((60, 60), 5), 30, rng)
    assert noisy.mean() > 14
    assert denoise_nonlocal(noisy, 30).mean() == pytest.approx(5, abs=1.5)


def test_threads_change_no_bit_and_progress_ends(rng):
    noisy, calls = with_noise(np.add.outer(np.arange(170), np.arange(175)) / 2, 9, rng), []
    serial = denoise_nonlocal(noisy, 9, workers=1, progress=lambda *call: calls.append(call))
    assert_array_equal(denoise_nonlocal(noisy, 9, workers=3), serial)
    assert calls == [(done, 16) for done in range(1, 17)]


def test_the_baseline_routines_agree(photo, rng, tmp_path):
    noisy = with_noise(photo[:40, :40, 1], 20, rng)
    np.save(file := tmp_path / "image.npy", noisy)
    code = (
        "import sys, numpy as np; from ssimfast.restoration import denoise_nonlocal as denoise;"
        "np.save(sys.argv[1], denoise(np.load(sys.argv[1]), 20))"
    )
    home = os.path.dirname(ssimfast.__path__[0])
    settings = os.environ | {"SSIMFAST_SIMD": "baseline", "PYTHONPATH": home}
    subprocess.run([sys.executable, "-P", "-c", code, file], env=settings, check=True)
    assert np.abs(np.load(file) - denoise_nonlocal(noisy, 20)).mean() < 0.2


@pytest.mark.parametrize(("scale", "low"), [(1 / 255, 0), (2, -255), (1e-40, 0), (1e40, 1e49)])
def test_units_do_not_matter(photo, rng, scale, low):
    noisy = rng.normal(photo[:30, :30, 1], 20)
    found = denoise_nonlocal(noisy * scale + low, 20 * scale, data_range=(low, low + 255 * scale))
    assert np.abs((found - low) / scale - denoise_nonlocal(noisy, 20, data_range=255)).mean() < 0.2


@given(st.integers(1, 24), st.integers(1, 24), st.integers(-14, 3), st.booleans())
def test_any_size_and_level_moves_pixels_by_no_more_than_noise(height, width, power, flat):
    rng, sigma = np.random.default_rng(height), 10.0**power
    clean = np.add.outer(np.arange(height) // 7, np.arange(width) % 5) * (0.1 - 0.1 * flat)
    noisy = rng.normal(clean, sigma)
    with warnings.catch_warnings(action="ignore", category=SSIMWarning):
        assert np.abs(denoise_nonlocal(noisy, sigma, data_range=1) - noisy).max() <= 6 * sigma


def test_no_noise_and_no_detail(photo):
    assert_array_equal(denoise_nonlocal(photo, 0, channel_axis=2), photo)
    assert_allclose(denoise_nonlocal(np.full((20, 20), 9, np.uint8), 5), 9)


def test_bad_input(photo):
    grey = photo[:20, :20, 0]
    for arguments, message in [
        ((photo, 5), "channel_axis"),
        ((grey / 255, 0.1), "data_range is required"),
        ((grey * np.nan, 5), "NaN"),
        ((grey, -1), "sigma"),
    ]:
        with pytest.raises(ValueError, match=message):
            denoise_nonlocal(*arguments)
    with pytest.warns(SSIMWarning, match="own units") as caught:
        denoise_nonlocal(grey / 255, 25, data_range=1)
    assert len(caught) == 1


def test_its_quality_is_estimated_with_the_denoiser_or_with_a_warning(rng):
    clean = pytest.importorskip("skimage.data").brick()[:192, :192]
    noisy = with_noise(clean, 10, rng)
    denoised = denoise_nonlocal(noisy, 10)
    truth = psnr(clean, denoised, data_range=255)
    with pytest.warns(SSIMWarning, match="may read 2 dB low"):
        assert residual.estimate_quality(noisy, denoised, 10, data_range=255).psnr < truth - 2
    with pytest.raises(ValueError, match="or a data_range, wrap it"):
        residual.tune_denoiser(noisy, denoise_nonlocal, {"sigma": [10]}, 10, data_range=255)
    grid = {"sigma": [10], "data_range": [255]}
    tuned = residual.tune_denoiser(noisy, denoise_nonlocal, grid, 10, rng=0)
    assert tuned.scores.item() == pytest.approx(truth, abs=1)


def test_a_channel_axis_at_the_wrong_end_warns(photo):
    with pytest.warns(SSIMWarning, match="71 channels.*pass channel_axis=2"):
        denoise_nonlocal(photo, 10, channel_axis=0)
