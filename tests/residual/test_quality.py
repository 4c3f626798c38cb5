import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

import ssimfast
from ssimfast.residual import estimate_quality


@pytest.fixture
def noisy(scene, rng):
    return scene + rng.normal(0, 15, scene.shape)


def test_estimates_follow_the_truth(scene, rng):
    rows = []
    for sigma in (10, 25, 50):
        noisy = scene + rng.normal(0, sigma, scene.shape)
        for denoiser in (
            functools.partial(ndimage.gaussian_filter, sigma=0.6),
            functools.partial(ndimage.gaussian_filter, sigma=2),
            functools.partial(ndimage.median_filter, size=3),
            functools.partial(signal.wiener, mysize=5, noise=sigma**2),
            lambda y, sigma=sigma: y + np.random.default_rng(1).normal(0, sigma, y.shape),
        ):
            d = denoiser(noisy)
            guess = estimate_quality(noisy, d, sigma, data_range=255, denoiser=denoiser, rng=rng)
            truth = ssimfast.ssim(scene, d, data_range=255), ssimfast.psnr(scene, d, data_range=255)
            rows.append((guess.ssim, guess.psnr, *truth))
    ssim, psnr, true_ssim, true_psnr = np.transpose(rows)
    assert np.corrcoef(ssim, true_ssim)[0, 1] > 0.97
    assert np.mean(abs(ssim - true_ssim)) < 0.05
    assert np.corrcoef(psnr, true_psnr)[0, 1] > 0.99
    assert np.mean(abs(psnr - true_psnr)) < 0.3


def test_the_probe_finds_a_linear_filters_divergence(noisy):
    def shrink(y):
        return 0.7 * y

    guess = estimate_quality(noisy, shrink(noisy), 15, data_range=255, denoiser=shrink)
    assert guess.mse == pytest.approx(np.mean((0.3 * noisy) ** 2) - 225 + 2 * 225 * 0.7)
    assert guess.psnr == pytest.approx(10 * np.log10(255**2 / guess.mse))


def test_the_probe_steps_back_from_a_jump_in_the_denoiser(scene, noisy, blur):
    def brittle(y):
        return blur(y) if np.std(y - noisy) > 1 else ndimage.gaussian_filter(y, 0.8)

    guess = estimate_quality(noisy, brittle(noisy), 15, data_range=255, denoiser=brittle, rng=1)
    assert guess.mse == pytest.approx(np.mean((brittle(noisy) - scene) ** 2), rel=0.1)


def test_mse_without_the_denoiser(scene, noisy, rng, blur):
    def mse(denoised):
        return estimate_quality(noisy, denoised, 15, data_range=255).mse

    assert mse(noisy) == pytest.approx(225)
    assert mse(noisy + 20) == pytest.approx(225 + 400)
    assert mse(blur(noisy)) == pytest.approx(np.mean((scene - blur(noisy)) ** 2), rel=0.05)
    assert mse(noisy + rng.normal(0, 15, noisy.shape)) == pytest.approx(450, rel=0.05)
    with pytest.warns(ssimfast.SSIMWarning, match="estimated MSE"):
        assert 225 * np.sqrt(2 / noisy.size) <= mse(scene) < 6


def test_without_noise_the_map_is_the_true_one(scene, blur):
    guess = estimate_quality(scene, blur(scene), 1e-9, data_range=255, window=7)
    convention = ssimfast.Convention(window=ssimfast.box(7))
    truth = ssimfast.ssim_maps(scene, blur(scene), data_range=255, convention=convention).ssim
    # Where the residual opposes the image, the heuristic blames the noise, so errs low.
    assert (guess.ssim_map < truth + 1e-9).all()
    assert np.median(abs(guess.ssim_map - truth)) < 1e-6
    assert guess.ssim == pytest.approx(guess.ssim_map.mean())


def test_integer_images_do_not_wrap(noisy, blur):
    y, d = (np.clip(image, 0, 255).astype(np.uint8) for image in (noisy, blur(noisy)))
    guess = estimate_quality(y, d, 15)
    expected = estimate_quality(y.astype(float), d.astype(float), 15, data_range=255)
    assert (guess.mse, guess.psnr, guess.ssim) == (expected.mse, expected.psnr, expected.ssim)


def test_channels_and_volumes(rng):
    y = rng.normal(100, 20, (24, 26, 12))
    d = ndimage.gaussian_filter(y, 1)
    guess = estimate_quality(y, d, 15, data_range=255, channel_axis=-1)
    plane = estimate_quality(y[..., 1], d[..., 1], 15, data_range=255)
    assert_allclose(guess.ssim_map[..., 1], plane.ssim_map, atol=1e-9)
    assert estimate_quality(y, d, 15, data_range=255).ssim_map.shape == (14, 16, 2)


@pytest.mark.parametrize("k", [0, 0.03])
def test_constant_images(k):
    flat = np.zeros((20, 20), np.uint8)
    guess = estimate_quality(flat, flat, 5, k1=k, k2=k)
    assert (guess.mse, guess.ssim) == (25, 1)


@given(scale=st.floats(1e-6, 1e6), sigma=st.floats(0.01, 100), seed=st.integers(0, 99))
def test_units_do_not_matter(scale, sigma, seed):
    y, d = np.random.default_rng(seed).uniform(0, 255, (2, 14, 14))
    first = estimate_quality(y, d, sigma, data_range=255)
    second = estimate_quality(y * scale, d * scale, sigma * scale, data_range=255 * scale)
    assert second.psnr == pytest.approx(first.psnr)
    assert_allclose(second.ssim_map, first.ssim_map, atol=1e-9)


def test_a_denoiser_may_work_in_place(noisy, blur):
    def in_place(y):
        y[...] = blur(y)
        return y

    before, options = noisy.copy(), {"data_range": 255, "rng": 3}
    guess = estimate_quality(noisy, blur(noisy), 15, denoiser=in_place, **options)
    assert guess.mse == estimate_quality(noisy, blur(noisy), 15, denoiser=blur, **options).mse
    assert_array_equal(noisy, before)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"sigma": 0}, ValueError, "sigma must be positive"),
        ({"sigma": -2}, ValueError, "sigma must be positive"),
        ({"sigma": np.nan}, ValueError, "sigma must be positive"),
        ({"data_range": None}, ValueError, "data_range is required"),
        ({"denoised": np.zeros((5, 5))}, ValueError, "same shape"),
        ({"denoised": np.full((192, 192), np.nan)}, ValueError, "denoised holds NaN"),
        ({"denoiser": "tv"}, TypeError, "denoiser must be a function"),
        ({"denoiser": lambda y: None}, TypeError, "returned None"),
        ({"denoiser": lambda y: y[1:]}, ValueError, r"returned shape \(191, 192\)"),
        ({"denoiser": lambda y: y[:1]}, ValueError, "must keep the shape"),
        ({"denoiser": lambda y: y * np.nan}, ValueError, "output of denoiser holds NaN"),
        ({"denoiser": lambda y: y / 255}, ValueError, "on one scale"),
    ],
)
def test_mistakes_are_named(noisy, changes, error, message):
    arguments = {"noisy": noisy, "denoised": noisy, "sigma": 15, "data_range": 255} | changes
    with pytest.raises(error, match=message):
        estimate_quality(**arguments)
