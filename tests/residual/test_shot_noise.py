"""The noise model: fitting it, making it even, and noticing noise that breaks it."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sensor import shoot

from ssimfast import SSIMWarning, psnr, residual, sparse
from ssimfast._inputs.noise import Stabilizer
from ssimfast._inputs.ranges import Range
from ssimfast.residual import NoiseModel, estimate_noise, estimate_sigma

pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")


@pytest.mark.parametrize(("gain", "sigma"), [(1, 6), (3, 12), (0, 20)])
def test_gain_and_sigma_are_found(camera, rng, gain, sigma):
    found = estimate_noise(shoot(camera, gain, sigma, rng))
    assert (found.gain, found.sigma, found.black) == pytest.approx((gain, sigma, 0), rel=0.15)


def test_values_count_from_a_bound_or_a_pedestal(camera, rng):
    noisy, shades = shoot(camera, 2, 5, rng).astype(float), np.array([30, 200])
    for shift, bounds in ((-128, (-128, 127)), (-128, None), (500, None)):
        found = estimate_noise(noisy + shift, data_range=bounds)
        assert_allclose(found.variance(shades + shift), 2 * shades + 25, rtol=0.15)


def test_sigma_is_the_level_before_clipping(camera, rng):
    assert estimate_sigma(shoot(camera / 8, 0, 40, rng)) == pytest.approx(40, rel=0.04)


def test_noise_that_is_not_white_or_not_of_one_level_warns(camera, rng):
    with pytest.warns(SSIMWarning, match="grows with the light.*estimate_noise"):
        estimate_sigma(4.0 * rng.poisson(camera / 4))
    blurred = ndimage.gaussian_filter(rng.normal(size=camera.shape), 0.7)
    halves = rng.normal(size=(128, 128)) * np.repeat([5, 15], 64)
    for estimate in (estimate_sigma, estimate_noise):
        with pytest.warns(SSIMWarning, match="not white"):
            estimate(camera[:128] + 15 * blurred[:128] / blurred.std())
        with pytest.warns(SSIMWarning, match="far above"):
            estimate(100 + halves)


def advised_sigma(estimate, noisy, cause):
    with pytest.warns(SSIMWarning, match=cause) as caught:
        estimate(noisy, channel_axis=-1)
    return float(str(caught[0].message).split("pass sigma=")[1].split()[0])


@pytest.mark.parametrize("estimate", [estimate_sigma, estimate_noise])
def test_noise_that_the_channels_share_warns_with_its_level_in_the_brightness(rng, estimate):
    pillow = pytest.importorskip("PIL.Image")
    noisy, file = shoot(np.full((96, 96, 3), 128.0), 0, 20, rng), io.BytesIO()
    pillow.fromarray(noisy).save(file, "JPEG", quality=95)  # which halves the colours' size
    decoded = np.asarray(pillow.open(file))
    level = 3**0.5 * decoded.mean(axis=-1).std()
    assert advised_sigma(estimate, decoded, "share their noise") == pytest.approx(level, rel=0.1)
    for ordinary in (noisy, noisy[..., [0, 0, 0]], np.dstack([noisy, np.full((96, 96), 255)])):
        estimate(ordinary, channel_axis=-1)


def test_clipped_noise_that_passes_for_shot_noise_warns(camera, rng):
    sky = pytest.importorskip("skimage.data").hubble_deep_field()[:160, :160]
    level = advised_sigma(estimate_noise, shoot(sky, 0, 35, rng), "so dark")
    assert level == pytest.approx(35, rel=0.06)
    assert estimate_noise(shoot(camera / 5, 4, 0, rng)).gain == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(("gain", "sigma"), [(4, 0), (1, 5), (0, 25), (1e-6, 10)])
def test_the_transform_evens_the_noise_and_its_inverse_is_unbiased(rng, gain, sigma):
    shades = np.array([0, 2, 10, 60, 150, 250.0])
    noisy = shoot(np.repeat(shades[:, None], 40_000, axis=1), gain, sigma, rng)
    even = Stabilizer(NoiseModel(gain, sigma), noisy, Range((255.0,)))
    values = even.forward(noisy)
    assert_allclose(values[3:5].std(axis=1), even.sigma, rtol=0.03)
    assert_allclose(even.inverse(values.mean(axis=1)), shades, atol=0.5)


def test_denoising_shot_noise_beats_any_one_level(camera, rng):
    clean = camera[20:116, 40:136]
    noisy = shoot(clean, 4, 0, rng)
    scores = [
        psnr(clean, sparse.denoise(noisy, sigma, n_iter=0, objective="l2"), data_range=255)
        for sigma in (NoiseModel(4, 0), 15, 20, 25, 30)
    ]
    assert scores[0] > max(scores[1:]) + 0.3


def test_denoising_undoes_the_grey_of_clipped_shadows(rng):
    assert sparse.denoise(shoot(np.full((48, 48), 5.0), 0, 30, rng), 30, n_iter=0).mean() < 8


@pytest.mark.parametrize("cut_out", [False, True])
def test_alpha_is_untouched(camera, rng, cut_out):
    colour = shoot(np.dstack([camera[:32, :32]] * 3), 0, 20, rng)
    alpha = np.full((32, 32), 255, np.uint8)
    alpha[:, :9] *= not cut_out
    result = sparse.denoise(np.dstack([colour, alpha]), 20, channel_axis=-1, n_iter=0)
    assert_array_equal(result[..., 3], alpha)
    assert_array_equal(result[..., :3], sparse.denoise(colour, 20, channel_axis=-1, n_iter=0))


def test_a_sigma_on_another_scale_warns(camera, rng):
    noisy = shoot(camera[:24, :24], 0, 20, rng)
    with pytest.warns(SSIMWarning, match="own units"):
        sparse.denoise(noisy / 255, 20, data_range=1, n_iter=0)
    with pytest.warns(SSIMWarning, match="own units"):
        sparse.denoise(noisy, 20 / 255, n_iter=0)


def test_the_tests_and_the_local_std_follow_the_level(rng):
    clean, noise = np.repeat([[20.0], [200.0]], 64, axis=0) * np.ones(128), NoiseModel(2, 3)
    r = rng.normal(size=clean.shape) * np.sqrt(2 * clean + 9)
    assert residual.ks_test(r, noise, denoised=clean).share_rejected == pytest.approx(
        0.05, abs=0.02
    )
    with pytest.raises(TypeError, match="pass denoised"):
        residual.ks_test(r, noise)
    low = residual.estimate_local_std(clean + r, noise, window=7).low
    assert max(np.mean(low[:60] > 0), np.mean(low[68:] > 0)) < 0.06


def test_bad_models():
    for arguments in ((-1, 0), (0, np.nan), (1, 1, np.inf)):
        with pytest.raises(ValueError, match="must be"):
            NoiseModel(*arguments)
    assert estimate_noise(np.zeros((9, 9))) == NoiseModel(0, 0)
    with pytest.raises(ValueError, match="has no noise"):
        residual.ks_test(np.zeros((9, 9)), NoiseModel(0, 0))
