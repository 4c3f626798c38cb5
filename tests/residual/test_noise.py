import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from ssimfast import gaussian
from ssimfast.residual import estimate_local_std, estimate_sigma


@pytest.mark.parametrize("sigma", [2, 10, 25, 50])
def test_sigma_is_found(scene, rng, sigma):
    noisy = scene + rng.normal(0, sigma, scene.shape)
    assert estimate_sigma(noisy) == pytest.approx(sigma, rel=0.04)


@pytest.mark.parametrize("image", ["lena", "boat", "barbara", "mandrill"])
@pytest.mark.parametrize("sigma", [10, 50])
def test_sigma_of_classic_images_even_when_clipped(reference_image, rng, image, sigma):
    noisy = reference_image(f"classic/{image}.png") + rng.normal(0, sigma, (512, 512))
    assert estimate_sigma(noisy) == pytest.approx(sigma, rel=0.1)
    clipped = np.clip(np.rint(noisy), 0, 255).astype(np.uint8)
    assert estimate_sigma(clipped) == pytest.approx(sigma, rel=0.1)


def test_sigma_ignores_fine_texture(rng):
    noisy = rng.normal(0, 10, (200, 200))
    noisy[:, :150] += 20 * (-1) ** np.indices((200, 150)).sum(axis=0)
    assert estimate_sigma(noisy) == pytest.approx(10, rel=0.05)


def test_sigma_ignores_bars_clipping_and_nan(scene, rng):
    noisy = scene + rng.normal(0, 10, scene.shape)
    noisy[:30], noisy[-60:], noisy[50, 50] = 16, rng.normal(-10, 10, (60, 192)), np.nan
    assert estimate_sigma(np.maximum(noisy, 0)) == pytest.approx(10, rel=0.05)


def test_sigma_where_no_window_passes(rng):
    ramp = 5.0 * np.indices((96, 96)).sum(axis=0)
    assert estimate_sigma(ramp + rng.normal(size=ramp.shape)) == pytest.approx(1, rel=0.1)


def test_sigma_of_colour_tiny_and_constant_images(rng):
    assert estimate_sigma(rng.normal(0, 3e-9, (80, 80, 3)), channel_axis=-1) == pytest.approx(
        3e-9, rel=0.05
    )
    assert 0.5 < estimate_sigma(rng.normal(size=(8, 8))) < 1.5
    assert estimate_sigma(np.full((30, 30), 7, np.uint8)) == 0
    with pytest.raises(ValueError, match="at least 8x8"):
        estimate_sigma(np.zeros((7, 30)))
    with pytest.raises(ValueError, match="NaN"):
        estimate_sigma(np.full((30, 30), np.nan))


@pytest.mark.parametrize("window", [8, gaussian()])
@pytest.mark.parametrize("contrast", [3, 10, 50, 1000])
@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_interval_covers_the_true_std(rng, window, contrast, alpha):
    clean = contrast * (-1.0) ** np.indices((300, 300)).sum(axis=0)
    noisy = clean + rng.normal(0, 10, clean.shape)
    local = estimate_local_std(noisy, 10, window=window, alpha=alpha)
    covered = np.mean((local.low <= contrast) & (contrast <= local.high))
    assert covered == pytest.approx(1 - alpha, abs=0.025)
    assert ((local.low <= local.std) & (local.std <= local.high)).all()


def test_local_std_is_the_mean_over_sampled_noise(scene, rng):
    noisy = (scene + rng.normal(0, 15, scene.shape))[20:40, 20:60]
    noise = rng.normal(0, 15, (10_000, 49)).var(axis=1)
    variance = ndimage.generic_filter(noisy, np.var, 7)[3:-3, 3:-3]
    expected = np.sqrt(np.maximum(variance[..., None] - noise, 0)).mean(axis=-1)
    assert_allclose(estimate_local_std(noisy, 15, window=7).std[3:-3, 3:-3], expected, atol=0.15)


def test_local_std_with_nan_and_bad_options(rng):
    noisy = rng.normal(size=(30, 30))
    noisy[15, 15] = np.nan
    assert np.isnan(estimate_local_std(noisy, 1, window=5).std).sum() == 25
    with pytest.raises(ValueError, match="sigma must be positive"):
        estimate_local_std(noisy, 0)
    with pytest.raises(ValueError, match="alpha must lie"):
        estimate_local_std(noisy, 1, alpha=95)
