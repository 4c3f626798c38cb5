import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft

from ssimfast import sparse


@pytest.mark.parametrize("budget", [0, 2, 7])
def test_no_other_sharing_does_better(budget, rng):
    blocks = rng.random((3, 9)) * [[0.05], [0.3], [1]]
    image, basis = np.hstack(blocks.reshape(3, 3, 3)), sparse.dct_dictionary(3, 9)
    shares = [s for s in itertools.product(range(9), repeat=3) if sum(s) == budget]
    scores = np.array([sparse.best_terms(blocks, basis, n, data_range=1).ssim for n in range(9)])
    errors = np.array(
        [sparse.best_terms(blocks, basis, n, objective="l2", center=True).error for n in range(9)]
    )
    result = sparse.block_dct(image, budget, block=3, data_range=1)
    assert result.ssim.sum() == pytest.approx(max(scores[s, range(3)].sum() for s in shares))
    result = sparse.block_dct(image, budget, block=3, data_range=1, objective="l2")
    error = ((result.approximation - image) ** 2).sum()
    assert error == pytest.approx(min(errors[s, range(3)].sum() for s in shares))


@pytest.mark.parametrize("budget", [300, 3000, 15000])
def test_each_objective_wins_by_its_own_measure(budget, photographs):
    image = photographs.camera()[:256, 128:384]
    best, plain = (sparse.block_dct(image, budget, objective=name) for name in ("ssim", "l2"))
    assert best.counts.sum() == plain.counts.sum() == budget
    assert best.ssim.mean() > plain.ssim.mean()
    assert np.linalg.norm(plain.approximation - image) < np.linalg.norm(best.approximation - image)


@given(st.integers(1, 13), st.integers(1, 13), st.integers(1, 6), st.integers(0, 200))
def test_any_size_is_described_by_its_result(window_ssim, height, width, block, budget):
    image = np.random.default_rng(budget).random((height, width))
    result = sparse.block_dct(image, budget, block=block, data_range=1)
    assert result.counts.sum() == min(budget, image.size - result.counts.size)
    for i, j in np.ndindex(result.counts.shape):
        where = np.s_[i * block : (i + 1) * block, j * block : (j + 1) * block]
        terms, part = result.coefficients[where], result.approximation[where]
        assert np.count_nonzero(terms) == result.counts[i, j] + 1
        assert_allclose(fft.idctn(terms, norm="ortho"), part, atol=1e-13)
        if part.size > 1:
            assert result.ssim[i, j] == pytest.approx(window_ssim(image[where], part))


def test_channels_share_the_budget(rng):
    image = rng.random((16, 24, 3)) * [1, 0, 0.1]
    result = sparse.block_dct(image, 90, k1=0, k2=0, channel_axis=-1)
    stacked = sparse.block_dct(np.vstack(image.transpose(2, 0, 1)), 90, k1=0, k2=0)
    assert_array_equal(np.vstack(result.counts.transpose(2, 0, 1)), stacked.counts)
    assert_allclose(np.vstack(result.approximation.transpose(2, 0, 1)), stacked.approximation)
    assert_array_equal(result.ssim[..., 1], 1)


def test_a_flat_image_spends_nothing():
    result = sparse.block_dct(np.full((10, 10), 0.1), 50, block=7, k1=0, k2=0)
    assert result.counts.sum() == 0
    assert_array_equal(result.ssim, 1)
