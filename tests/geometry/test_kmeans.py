import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssimfast.geometry import ssim_kmeans, ssim_mean


def test_finds_planted_clusters(rng):
    truth = np.arange(90) % 3
    patches = rng.random((3, 4, 4))[truth] * rng.uniform(0.7, 1, (90, 1, 1))
    result = ssim_kmeans(patches + 0.02 * rng.normal(size=patches.shape), 3, data_range=1, rng=0)
    assert result.converged and result.centers.shape == (3, 4, 4)
    assert sorted(result.labels[:3]) == [0, 1, 2]
    assert_array_equal(result.labels, result.labels[:3][truth])


@pytest.mark.parametrize("zero_mean", [False, True])
@pytest.mark.parametrize("k", [0, 0.03])
def test_result_is_a_fixed_point(rng, components, zero_mean, k):
    signals, weights = rng.random((60, 5)) * rng.random((60, 1)), rng.integers(0, 4, 60)
    signals[:3] = 0
    options = {"data_range": 1, "k1": k, "k2": k, "zero_mean": zero_mean}
    result = ssim_kmeans(signals, 4, weights=weights, rng=1, **options)
    parts = np.array([[components(x, z, k * k, k * k) for z in result.centers] for x in signals])
    scores = parts[..., 1] * (1 if zero_mean else parts[..., 0])
    assert result.converged
    assert_allclose(scores[np.arange(60), result.labels], scores.max(axis=1), atol=1e-13)
    assert result.score == pytest.approx(np.average(scores.max(axis=1), weights=weights))
    for label, center in enumerate(result.centers):
        members = result.labels == label
        assert_allclose(center, ssim_mean(signals[members], weights[members], **options), atol=1e-9)


def test_score_rises_each_round_and_a_seed_repeats(rng):
    signals = rng.integers(0, 256, (150, 6), dtype=np.uint8)
    runs = [ssim_kmeans(signals, 4, n_iter=n, rng=5) for n in (1, 2, 3, 4, 4)]
    assert (np.diff([run.score for run in runs[:4]]) > 0).all()
    assert (runs[0].n_iter, runs[0].converged) == (1, False)
    assert_array_equal(runs[3].centers, runs[4].centers)


def test_more_clusters_than_distinct_signals():
    calls, signals = [], np.array([[1, 2, 3], [9, 5, 1]] * 3, np.uint8)
    result = ssim_kmeans(signals, 4, rng=0, progress=lambda *call: calls.append(call))
    assert result.converged and result.score == pytest.approx(1)
    assert_allclose(result.centers[result.labels], signals)
    assert len(calls) == result.n_iter and calls[-1] == (100, 100)


def test_bad_input():
    for n_clusters, message in ((0, "at least 1"), (4, "exceeds")):
        with pytest.raises(ValueError, match=message):
            ssim_kmeans(np.eye(3), n_clusters, data_range=1)
