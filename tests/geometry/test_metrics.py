import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ssimfast import Convention, box, ssim_distance
from ssimfast.geometry import DistanceVector, distance_vector, metric_status, normalized_distance


def test_parts_match_their_definitions(rng, components):
    x, y = rng.random((2, 8, 8))
    (s1, s2), d = components(x, y), distance_vector(x, y, data_range=1)
    assert (d.d1, d.d2) == pytest.approx((math.sqrt(1 - s1), math.sqrt(1 - s2)), rel=1e-11)
    assert d.norm() == pytest.approx(math.sqrt(2 - s1 - s2))
    assert d.norm(p=3, weights=(2, 5)) == pytest.approx((2 * d.d1**3 + 5 * d.d2**3) ** (1 / 3))
    assert d.norm(p=math.inf, weights=(2, 5)) == max(d.d1, d.d2)
    assert d.norm(p=1e6) == pytest.approx(max(d.d1, d.d2))


def test_one_window_matches_scikit_image(rng):
    metrics = pytest.importorskip("skimage.metrics")
    x, y = rng.integers(0, 256, (2, 7, 7), dtype=np.uint8)
    d = distance_vector(x, y // 2)
    assert (1 - d.d1**2) * (1 - d.d2**2) == pytest.approx(metrics.structural_similarity(x, y // 2))


@pytest.mark.parametrize("p", [1, 2, 5, math.inf])
@pytest.mark.parametrize("weights", [(1, 1), (3, 0.5), (1, 0), (0, 2)])
def test_one_window_matches_ssim_distance(rng, p, weights):
    x, y = rng.integers(0, 256, (2, 6, 6), dtype=np.uint8)
    whole = Convention(window=box(6), sample_covariance=True)
    expected = ssim_distance(x, y // 2, p=p, weights=weights, convention=whole)
    assert distance_vector(x, y // 2).norm(p=p, weights=weights) == pytest.approx(expected)


def test_channels_pool_by_root_mean_square(rng):
    x, y = rng.integers(0, 256, (2, 5, 6, 3), dtype=np.uint8)
    squares = [distance_vector(x[..., i], y[..., i]).norm() ** 2 for i in range(3)]
    assert distance_vector(x, y, channel_axis=-1).norm() ** 2 == pytest.approx(np.mean(squares))


def test_near_duplicates_keep_their_digits(rng, exact_distances):
    x = rng.random(64)
    y = x + 1e-14 * rng.normal(size=64)
    d = distance_vector(x, y, data_range=1)
    assert (d.d1, d.d2) == pytest.approx(exact_distances(x, y), rel=1e-12, abs=0)


def test_a_bright_signal_does_not_hide_a_faint_one(rng):
    assert distance_vector(np.ones(9), 1e-20 * rng.random(9), k1=0, k2=0).d2 == pytest.approx(1)


@pytest.mark.parametrize("scale", [1e-250, 1, 1e250])
def test_zero_constants_ignore_scale(scale):
    x, y, flat = scale * np.array([[1, 2, 6], [3, 1, 2], [0.1, 0.1, 0.1]])
    d = distance_vector(x, y, k1=0, k2=0)
    assert (d.d1, d.d2) == pytest.approx((13**-0.5, (9 / 8) ** 0.5))
    assert distance_vector(flat, 3 * flat, k1=0, k2=0).d2 == 0
    assert distance_vector(0 * x, 0 * x, k1=0, k2=0) == DistanceVector(0, 0)
    assert normalized_distance(x, y) == pytest.approx((21 / 55) ** 0.5)


def test_partial_order():
    small, tall, wide = DistanceVector(1, 1), DistanceVector(1, 3), DistanceVector(2, 1)
    assert small < tall and tall > small and tall >= small and small <= small
    assert not (small < small or tall <= wide or tall >= wide or tall < wide or tall > wide)
    assert tall + wide == DistanceVector(3, 4)
    for operation in (lambda: small <= 1, lambda: small < 1, lambda: small + 1):
        with pytest.raises(TypeError):
            operation()


@given(arrays(np.int8, (3, 4)), st.sampled_from([0, 0.03]), st.sampled_from([1, 2, 7, math.inf]))
def test_triangle_inequality(signals, k, p):
    for x, y, z in itertools.permutations(signals):
        xy, yz, xz = (
            distance_vector(a, b, data_range=255, k1=k, k2=k) for a, b in ((x, y), (y, z), (x, z))
        )
        assert xz <= xy + yz + DistanceVector(1e-14, 1e-14)
        first, second, direct = (d.norm(p=p, weights=(3, 0.5)) for d in (xy, yz, xz))
        assert direct <= first + second + 1e-14


@pytest.mark.parametrize(("p", "q", "c"), [(2, 1, 0), (0.25, 0.5, 2), (16, 1, 0.1), (1, 0, 3)])
def test_normalized_distance_is_equation_3_19(rng, p, q, c):
    x, y = rng.normal(size=(2, 3, 4))
    a, b, distance = map(np.linalg.norm, (x, y, x - y))
    expected = distance / (a**p + b**p + c**p) ** (q / p)
    assert normalized_distance(x, y, p=p, q=q, c=c) == pytest.approx(expected, rel=1e-13)


def test_normalized_distance_at_its_limits():
    assert normalized_distance([0, 0], [0, 0]) == 0
    assert normalized_distance([3, 0], [0, 4], p=math.inf) == 1.25
    assert normalized_distance([3, 0], [0, 4], p=5000, c=10) == 0.5


def worst_triangle(p, q, c):
    """The largest d(x,z) / (d(x,y) + d(y,z)) on a line, which decides it by Hästö's lemma."""
    v = np.concatenate([[0], np.geomspace(1e-6, 1e6, 61), np.linspace(0.8, 1.25, 20)])[:, None]
    distance = abs(v - v.T) / np.maximum(v**p + v.T**p + c**p, 1e-60 ** min(p, 1)) ** (q / p)
    detours = (distance[:, :, None] + distance).min(axis=1)
    return (distance / np.maximum(detours, 1e-300)).max()


@pytest.mark.parametrize("c", [0, 1])
def test_status_agrees_with_a_search_for_counterexamples(c):
    for p, q in itertools.product(
        [0.2, 0.3, 0.35, 0.45, 0.5, 0.7, 0.9, 1, 2, 9], [0, 0.2, 0.5, 0.8, 1, 1.2]
    ):
        status = metric_status(p, q, c)
        assert (status == "unknown") == (c > 0 and p >= 1 and q == 0.2)
        assert (status == "not a metric") == (worst_triangle(p, q, c) > 1 + 1e-12), (p, q)


def test_status_on_the_boundary():
    for p, q in ((1 / 3, 1), (0.7, 0.3), (0.3 + 0.1, 0.8), (math.inf, 1)):
        assert metric_status(p, q) == "metric"
    assert metric_status(1 / 3 - 1e-9, 1) == "not a metric"


def test_bad_options():
    d = DistanceVector(1, 1)
    for call, message in [
        (lambda: d.norm(p=0.5), "at least 1"),
        (lambda: d.norm(p=math.nan), "at least 1"),
        (lambda: d.norm(weights=(0, 0)), "both zero"),
        (lambda: d.norm(weights=1), "two numbers"),
        (lambda: metric_status(0, 1), "p must be positive"),
        (lambda: normalized_distance([1], [2], q=-1), "q must"),
        (lambda: normalized_distance([1], [2], c=-1), "c must"),
        (lambda: normalized_distance([1], [math.inf]), "y holds"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
