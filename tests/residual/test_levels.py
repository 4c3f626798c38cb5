"""Tests reject at their level on noise, and far more on what they are meant to find."""

import numpy as np
import pytest
from scipy import ndimage, stats

from ssimfast import gaussian, residual


@pytest.fixture(scope="module")
def noise():
    return np.random.default_rng(8).normal(size=(2, 900, 900))


def test_default_window_holds_its_level(local_test, noise):
    result = local_test(*noise)
    assert 0.043 < result.share_rejected < 0.057
    assert 0.0075 < np.mean(result.pvalue <= 0.01) < 0.0125
    assert 0.48 < np.mean(result.pvalue <= 0.5) < 0.52
    assert np.mean(result.pvalue <= 1e-4) < 2.5e-4


def test_weighted_window_holds_its_level(local_test, noise):
    result = local_test(*noise[:, :600, :600], window=gaussian(2, 9))
    assert 0.04 < result.share_rejected < 0.06
    assert 0.006 < np.mean(result.pvalue <= 0.01) < 0.014


def test_ks_holds_its_level_for_another_law(rng):
    law = stats.laplace(scale=3)
    r = law.rvs((400, 400), random_state=rng)
    assert 0.043 < residual.ks_test(r, distribution=law).share_rejected < 0.057
    assert residual.ks_test(r, law.std(), window=15).share_rejected > 0.3


def test_a_smooth_image_is_not_taken_for_dependence(local_test, noise):
    smooth = ndimage.gaussian_filter(noise[0, :500, :500], 4)
    assert 0.02 < local_test(smooth, noise[1, :500, :500]).share_rejected < 0.06


def test_rejections_gather_on_the_edges_of_a_blur(local_test, name, rng, blur):
    clean = np.kron(np.indices((4, 4)).sum(axis=0) % 2, np.full((64, 64), 20.0))
    noisy = clean + rng.normal(size=clean.shape)
    rejected = local_test(blur(noisy), noisy - blur(noisy)).rejected
    near, far = (ndimage.morphological_gradient(clean, size) > 0 for size in (9, 31))
    assert rejected[near].mean() > 4 * rejected[~far].mean()
    assert rejected[near].mean() > (0.2 if name == "jarque-bera" else 0.4)


@pytest.mark.parametrize("correction", ["bonferroni", "bh", "by"])
def test_corrections_reject_nothing_on_noise(local_test, noise, correction):
    result = local_test(*noise[:, :200, :200], correction=correction, alpha=0.01)
    assert not result.rejected.any()


@pytest.mark.parametrize("correction", ["bonferroni", "bh", "by"])
def test_corrections_equal_their_definitions(rng, correction):
    r = rng.normal(size=(60, 60)) + np.linspace(0, 1.5, 60)
    r[7, 9] = np.nan
    result = residual.ks_test(r, 1, correction=correction)
    pvalue, rejected = result.pvalue[2:-2, 2:-2], result.rejected[2:-2, 2:-2]
    tested = ~np.isnan(pvalue)
    if correction == "bonferroni":
        adjusted = pvalue[tested] * tested.sum()
    else:
        adjusted = stats.false_discovery_control(pvalue[tested], method=correction)
    np.testing.assert_array_equal(rejected[tested], adjusted <= 0.05)
    assert 0.1 < result.share_rejected == np.mean(adjusted <= 0.05) < 0.9
    np.testing.assert_array_equal(result.rejected, result.pvalue <= result.threshold)
