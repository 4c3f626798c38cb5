"""Estimates, tuning and boosting on rounded and clipped photographs, against the true scores."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from sensor import shoot

import ssimfast
from ssimfast import SSIMWarning
from ssimfast.residual import NoiseModel, boost, estimate_quality, ks_test, tune_denoiser

restoration = pytest.importorskip("skimage.restoration")
pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")

psnr = functools.partial(ssimfast.psnr, data_range=255)
ssim = functools.partial(ssimfast.ssim, data_range=255)


def tv(weight):
    return functools.partial(restoration.denoise_tv_chambolle, weight=weight)


def check(clean, noisy, sigma, denoiser, decibels=0.5, **options):
    """Check the PSNR with the denoiser and without, and return the errors of the SSIM."""
    d, errors = denoiser(noisy.astype(float)), []
    for function, slack in ((denoiser, decibels), (None, 2)):
        guess = estimate_quality(
            noisy, d, sigma, data_range=255, denoiser=function, rng=1, **options
        )
        assert guess.psnr == pytest.approx(psnr(clean, d), abs=slack)
        errors.append(abs(guess.ssim - ssim(clean, d, **options)))
    return np.array(errors)


def test_clipped_noise(camera, rng):
    errors = [
        check(clean, shoot(clean, 0, sigma, rng), sigma, tv(0.8 * sigma), decibels=1)
        for clean in (camera, camera / 5, np.minimum(camera + 120, 255))
        for sigma in (25, 10)
    ]
    assert (np.mean(errors, axis=0) < 0.05).all()


def test_shot_noise(camera, rng):
    assert check(camera, shoot(camera, 4, 0, rng), NoiseModel(4, 0), tv(15)).max() < 0.05


@pytest.mark.parametrize("rounding", [np.rint, lambda y: y.astype(np.uint8)])
def test_a_denoiser_for_integers(camera, rng, rounding):
    def denoiser(y):
        return np.rint(ndimage.gaussian_filter(rounding(y).astype(float), 0.4))

    check(camera, shoot(camera, 0, 4, rng), 4, denoiser, decibels=0.15)


def test_bytes_that_were_scaled_to_one(camera, rng):
    def denoiser(y):
        return ndimage.gaussian_filter((y * 255).astype(np.uint8) / 255, 0.4)

    noisy = shoot(camera, 0, 4, rng) / 255
    guess = estimate_quality(
        noisy, denoiser(noisy), 4 / 255, data_range=1, denoiser=denoiser, rng=1
    )
    assert guess.psnr == pytest.approx(psnr(camera, 255 * denoiser(noisy)), abs=0.15)


def test_bars_burnt_highlights_and_alpha_hold_no_noise(camera, rng):
    clean = np.dstack([camera[:128, :160]] * 4)
    noisy = shoot(clean, 0, 20, rng)
    for image in (clean, noisy):
        image[:25], image[-30:], image[..., 3] = 16, 255, 255
    blur = functools.partial(ndimage.gaussian_filter, sigma=(0.8, 0.8, 0))
    assert check(clean, noisy, 20, blur, channel_axis=-1).max() < 0.05


def test_the_clean_image_scores_near_one(camera, rng):
    noisy = camera + rng.normal(0, 20, camera.shape)
    with pytest.warns(SSIMWarning, match="estimated MSE"):
        assert estimate_quality(noisy, camera, 20, data_range=255).ssim > 0.92


@pytest.mark.parametrize(("gain", "sigma", "given"), [(0, 25, 30), (0, 25, 15), (4, 0, 10)])
def test_a_sigma_that_is_not_the_images_warns(camera, rng, gain, sigma, given):
    noisy = shoot(camera, gain, sigma, rng)
    with pytest.warns(SSIMWarning, match="estimate_noise"):
        estimate_quality(noisy, noisy, given)


def test_the_floor_and_mixed_scales_warn(rng):
    noisy = shoot(np.full((64, 64), 100.0), 0, 10, rng)
    with pytest.warns(SSIMWarning, match="at its floor"):
        estimate_quality(noisy, np.full_like(noisy, 100), 11)
    with pytest.warns(SSIMWarning, match="one scale"):
        estimate_quality(noisy, noisy / 255, 10, data_range=255)


@pytest.mark.parametrize(
    ("objective", "score", "slack"), [("psnr", psnr, 0.3), ("ssim", ssim, 0.04)]
)
def test_tuning_finds_the_true_best(camera, rng, objective, score, slack):
    clean, calls = camera[:160, :160], []
    noisy, grid = shoot(clean, 0, 15, rng), {"weight": [3, 10, 30], "max_num_iter": (2, 30)}
    options = {"objective": objective, "rng": 1, "progress": lambda *a: calls.append(a)}
    best = tune_denoiser(noisy, tv(1), grid, 15, **options)
    truth = [[score(clean, tv(w)(noisy / 1, max_num_iter=n)) for n in (2, 30)] for w in (3, 10, 30)]
    np.testing.assert_allclose(best.scores, truth, atol=slack)
    assert score(clean, best.image) == np.max(truth)
    assert_array_equal(best.image, tv(1)(noisy / 1, **best.parameters))
    assert calls == [(done, 6) for done in range(1, 7)]


def test_tuning_names_mistakes(camera, rng):
    noisy = shoot(camera[:32, :32], 0, 15, rng)
    for parameters, error, message in (
        ([1, 2], TypeError, "must map"),
        ({"weight": 5}, TypeError, r"write \[5\]"),
        ({"weight": []}, ValueError, "is empty"),
    ):
        with pytest.raises(error, match=message):
            tune_denoiser(noisy, tv(1), parameters, 15)
    with pytest.warns(SSIMWarning, match="units it is given"):
        tune_denoiser(noisy, lambda y, weight: tv(weight)(y / 255), {"weight": [0.1]}, 15)


def test_boost_does_no_harm_and_still_repairs(camera, rng):
    noisy = shoot(camera, 0, 10, rng)
    for weight, decibels, similarity in ((7, -0.1, -0.003), (30, 1.5, 0.01)):
        plain, boosted = tv(weight)(noisy / 1), boost(noisy, tv(weight), 10, n_iter=2).image
        assert psnr(camera, boosted) - psnr(camera, plain) > decibels
        assert ssim(camera, boosted) - ssim(camera, plain) > similarity


def test_boost_with_shot_noise(camera, rng, blur):
    noisy = shoot(camera, 4, 0, rng)
    result = boost(noisy, blur, NoiseModel(4, 0), n_iter=1, objective="l2", rng=1)
    assert result.scores.min() == pytest.approx(np.mean((result.image - camera) ** 2), rel=0.1)
    assert psnr(camera, result.image) > psnr(camera, blur(noisy / 1)) + 1


def test_clipping_does_not_count_against_a_perfect_residual(camera, rng):
    clean = camera / 5
    noisy = shoot(clean, 0, 25, rng)
    assert ks_test(noisy - clean, 25, denoised=clean).share_rejected == pytest.approx(
        0.05, abs=0.02
    )
    with pytest.warns(SSIMWarning, match="unsigned"):
        ks_test(noisy - clean.astype(np.uint8), 25)
