import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

import ssimfast
from ssimfast.residual import add_back, boost, pearson_test

psnr = functools.partial(ssimfast.psnr, data_range=255)
INSIDE = np.s_[2:-2, 2:-2]


@pytest.fixture
def noisy(scene, rng):
    return scene + rng.normal(0, 15, scene.shape)


def test_wiener_equals_scipy(noisy, blur):
    d = blur(noisy)
    expected = d + signal.wiener(noisy - d, 5, 15**2)
    assert_allclose(add_back(noisy, d, 15)[INSIDE], expected[INSIDE], atol=1e-9)


def test_lee_follows_its_definition(noisy, blur):
    d = blur(noisy)
    r = noisy - d
    variance = ndimage.uniform_filter(r * r, 5) - ndimage.uniform_filter(r, 5) ** 2
    expected = d + np.maximum(variance - 15**2, 0) / variance * r
    result = add_back(noisy, d, 15, residual_filter="lee")
    assert_allclose(result[INSIDE], expected[INSIDE], atol=1e-9)


def test_adding_back_only_where_a_test_rejects(local_test, name, noisy, blur):
    y = noisy / 15
    d = blur(y)
    rejected = local_test(d, y - d, alpha=0.01).rejected
    assert 0 < rejected.mean() < 0.9
    expected = np.where(rejected, add_back(y, d, 1), d)
    assert_array_equal(add_back(y, d, 1, test=name, alpha=0.01), expected)


def test_own_filter_and_test(noisy, blur):
    d, test = blur(noisy), functools.partial(pearson_test, correction="bh")
    result = add_back(noisy, d, 15, residual_filter=lambda r: r, test=test)
    assert_allclose(result, np.where(test(d, noisy - d).rejected, noisy, d))


def test_integers_colour_and_constants(noisy, blur):
    y, d = (np.clip(image, 0, 255).astype(np.uint8) for image in (noisy, blur(noisy)))
    expected = add_back(y.astype(float), d.astype(float), 15, test="ks")
    colour = add_back(np.dstack([d, y]), np.dstack([d, d]), 15, test="ks", channel_axis=-1)
    assert_array_equal(colour, np.dstack([d, expected]))


@pytest.mark.parametrize("objective", ["ssim", "l2"])
def test_boost_repairs_a_blur(scene, noisy, blur, objective):
    result = boost(noisy, blur, 15, data_range=255, objective=objective, rng=1)
    assert psnr(scene, result.image) > psnr(scene, blur(noisy)) + 3


@pytest.mark.parametrize("objective", ["ssim", "l2"])
def test_boost_keeps_a_denoiser_that_adding_back_would_harm(noisy, scene, objective):
    result = boost(noisy, lambda _: scene, 15, data_range=255, objective=objective, rng=1)
    assert (result.round, result.added_back) == (0, False)
    assert_array_equal(result.image, scene)


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_the_means_of_dark_windows_is_not_taken_for_a_gain(seed):
    skimage = pytest.importorskip("skimage")
    pytest.importorskip("pywt")
    clean = np.rint(skimage.color.rgb2gray(skimage.data.coffee())[72:328, 172:428] * 255 / 4)
    noisy = np.random.default_rng(seed).normal(clean, 15).round().clip(0, 255).astype(np.uint8)
    wavelets = functools.partial(skimage.restoration.denoise_wavelet, sigma=15, rescale_sigma=False)
    plain, boosted = wavelets(noisy * 1.0), boost(noisy, wavelets, 15).image
    before, after = (ssimfast.ssim(clean, z, data_range=255) for z in (plain, boosted))
    assert after >= before - 0.003


def test_each_round_denoises_the_last_rounds_image(scene, noisy):
    def weak(y):
        return ndimage.gaussian_filter(y, 0.6)

    images, calls = [noisy], []
    for _ in range(4):
        images.append(weak(images[-1]))
        images.append(add_back(noisy, images[-1], 15))
    scores = [ssimfast.ssim(scene, d, data_range=255) for d in images[1:]]
    result = boost(noisy, weak, 15, data_range=255, n_iter=4, progress=lambda *a: calls.append(a))
    assert_allclose(result.scores.ravel(), scores, atol=0.03)
    assert result.round > 0
    assert 2 * result.round + result.added_back == np.argmax(result.scores)
    assert_array_equal(result.image, images[1 + np.argmax(result.scores)])
    assert calls == [(1, 4), (2, 4), (3, 4), (4, 4)]


def test_l2_scores_estimate_the_mse_of_the_whole_chain(scene, noisy, blur):
    first = add_back(noisy, blur(noisy), 15)
    images = blur(noisy), first, blur(first), add_back(noisy, blur(first), 15)
    scores = boost(noisy, blur, 15, objective="l2", n_iter=2, rng=1).scores
    assert_allclose(scores.ravel(), [np.mean((d - scene) ** 2) for d in images], atol=8)


def test_a_denoiser_may_work_in_place_or_reuse_its_output(noisy, blur):
    buffer, before = np.empty_like(noisy), noisy.copy()

    def frugal(y):
        buffer[...] = blur(y)
        y[...] = 0
        return buffer

    results = [boost(noisy, f, 15, objective="l2", rng=1) for f in (blur, frugal)]
    assert_array_equal(results[0].scores, results[1].scores)
    assert_array_equal(noisy, before)


def test_boat_gains_a_decibel(reference_image, rng):
    restoration = pytest.importorskip("skimage.restoration")
    clean = reference_image("classic/boat.png").astype(float)
    noisy = clean + rng.normal(0, 15, clean.shape)
    denoiser = functools.partial(restoration.denoise_tv_chambolle, weight=30)
    before = psnr(clean, denoiser(noisy))
    assert before == pytest.approx(28.6, abs=0.15)
    assert psnr(clean, boost(noisy, denoiser, 15, data_range=255).image) > before + 1


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"sigma": 0}, ValueError, "sigma must be positive"),
        ({"noisy": np.full((20, 20), np.nan)}, ValueError, "noisy holds NaN"),
        ({"noisy": np.zeros((8, 8))}, ValueError, "at least 11x11"),
        ({"data_range": None}, ValueError, "data_range is required"),
        ({"n_iter": 0}, ValueError, "n_iter must be at least 1"),
        ({"objective": "psnr"}, ValueError, "choose from ssim, l2"),
        ({"denoiser": np.zeros((20, 20))}, TypeError, "denoiser must be a function"),
        ({"denoiser": lambda y: y[1:]}, ValueError, "denoiser returned shape"),
        ({"residual_filter": "median"}, ValueError, "choose from wiener, lee"),
        ({"residual_filter": np.ravel}, ValueError, "residual_filter returned shape"),
        ({"test": "t"}, ValueError, "choose from ks"),
        ({"test": lambda d, r: True}, TypeError, "result of a local test"),
        ({"progress": True}, TypeError, "progress must be a function"),
    ],
)
def test_mistakes_are_named(changes, error, message):
    arguments = {"noisy": np.ones((20, 20)), "denoiser": np.copy, "sigma": 15, "data_range": 255}
    with pytest.raises(error, match=message):
        boost(**arguments | changes)
