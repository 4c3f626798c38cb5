import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssimfast.geometry import (
    normalized_distance,
    pairwise_distances,
    pairwise_normalized_distances,
    pairwise_ssim,
)


@pytest.mark.parametrize("k", [0, 0.05])
def test_entries_match_the_definition(rng, components, k):
    x, y = rng.normal(0.3, 1, (9, 4, 4)), rng.random((7, 4, 4))
    x[0], x[1], y[0], y[1], y[2] = 0, 0.1, 0, 0.7, x[2] + 1
    s1, s2 = np.array([[components(a, b, k * k, k * k) for b in y] for a in x]).transpose(2, 0, 1)
    options = {"data_range": 1, "k1": k, "k2": k}
    assert_allclose(pairwise_ssim(x, y, **options), s1 * s2, atol=1e-14)
    squares = np.maximum([1 - s1, 1 - s2], 0) * (np.array([s1, s2]) < 1 - 1e-15)
    for p in (1, 2, 3.5):
        expected = (2 * squares[0] ** (p / 2) + 3 * squares[1] ** (p / 2)) ** (1 / p)
        found = pairwise_distances(x, y, p=p, weights=(2, 3), **options)
        assert_allclose(found, expected, atol=1e-12)
    assert_allclose(pairwise_distances(x, y, p=math.inf, **options) ** 2, squares.max(axis=0))


def test_many_tiles(rng):
    x = rng.random((600, 5))
    means, covariance = x.mean(axis=1)[:, None], np.cov(x)
    variances = np.diag(covariance)[:, None]
    s1 = (2 * means * means.T + 1e-4) / (means**2 + means.T**2 + 1e-4)
    s2 = (2 * covariance + 9e-4) / (variances + variances.T + 9e-4)
    square = pairwise_distances(x, data_range=1)
    assert_allclose(square**2, 2 - s1 - s2, atol=1e-13)
    assert_array_equal(square, square.T)
    assert not square.diagonal().any()
    assert_allclose(
        pairwise_distances(x[:300], x[50:], data_range=1), square[:300, 50:], atol=1e-12
    )


@pytest.mark.parametrize("offset", [0, 1000])
def test_near_duplicates_keep_their_digits(rng, exact_distances, offset):
    sizes = np.array([0, 0, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3, 3e-3])[:, None]
    x = offset + rng.random(16) + sizes * rng.normal(size=(9, 16))
    expected = [[math.hypot(*exact_distances(a, b)) for b in x] for a in x]
    assert_allclose(pairwise_distances(x, data_range=1), expected, rtol=1e-10)
    assert_allclose(pairwise_distances(x, x, data_range=1), expected, rtol=1e-10)


def test_crowds_of_near_duplicates_within_crowds(rng, exact_distances):
    x = sum(
        size * rng.random((count, 6))[rng.integers(0, count, 300)]
        for size, count in ((1, 2), (1e-5, 5), (1e-9, 11), (1e-13, 200))
    )
    found, plain = pairwise_distances(x, data_range=1), pairwise_normalized_distances(x, q=0)
    for i, j in rng.integers(0, 300, (400, 2)):
        assert found[i, j] == pytest.approx(math.hypot(*exact_distances(x[i], x[j])), 1e-9, 0)
    assert_allclose(plain, np.linalg.norm(x[:, None] - x, axis=2), rtol=1e-9)


def test_duplicates_are_at_distance_zero_in_every_tile(rng):
    labels = rng.integers(0, 2, 400)
    x = rng.integers(0, 256, (2, 64), dtype=np.uint8)[labels]
    assert_array_equal(pairwise_distances(x) == 0, labels[:, None] == labels)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_normalized_family(rng, scale):
    x = rng.normal(size=(8, 5)) * scale
    x[0], x[1] = 0, x[2] * (1 + 1e-12)
    for options in ({}, {"p": 0.5, "q": 0.7, "c": scale}, {"p": math.inf}):
        expected = [[normalized_distance(a, b, **options) for b in x] for a in x]
        assert_allclose(pairwise_normalized_distances(x, **options), expected, rtol=1e-12)
    unscaled = pairwise_distances(x / scale, k1=0, k2=0)
    assert_allclose(pairwise_distances(x, k1=0, k2=0), unscaled, atol=1e-14)


def test_scikit_learn_accepts_the_matrix(rng):
    pytest.importorskip("sklearn")
    from sklearn import cluster, metrics, neighbors

    labels = np.arange(40) % 2
    x = rng.random((2, 16))[labels] + 0.01 * rng.normal(size=(40, 16))
    square = pairwise_distances(x, data_range=1)
    assert_array_equal(cluster.DBSCAN(eps=0.2, metric="precomputed").fit_predict(square), labels)
    assert metrics.silhouette_score(square, labels, metric="precomputed") > 0.8
    model = neighbors.KNeighborsClassifier(metric="precomputed").fit(square[:30, :30], labels[:30])
    assert_array_equal(model.predict(pairwise_distances(x[30:], x[:30], data_range=1)), labels[30:])


def test_bad_input():
    x = np.ones((3, 4), np.uint8)
    for arguments, message in [
        ((x[0],), "one signal a row"),
        ((x, x[:, :2]), "same shape"),
        ((x, x * 1.0), "data_range is required"),
        ((x, x * np.nan), "y holds NaN"),
        ((x[:0],), "empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            pairwise_distances(*arguments)
