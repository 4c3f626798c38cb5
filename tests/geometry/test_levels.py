import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ssimfast.geometry import normalized_level_set, ssim_level_set

Y = np.array([1.2, -0.5])


def similarity(x, y, beta=1, c=0):
    r, n = np.linalg.norm(x, axis=-1), np.linalg.norm(y)
    return ((2 * r * n + c) / (r * r + n * n + c)) ** beta * (2 * x @ y + c) / (2 * r * n + c)


def distance(x, y, p=2, q=1, c=0):
    r, n = np.linalg.norm(x, axis=-1), np.linalg.norm(y)
    return np.linalg.norm(x - y, axis=-1) / (r**p + n**p + c**p) ** (q / p)


@pytest.mark.parametrize("level", [-0.4, 0.01, 0.3, 0.5 / 2.19, 0.8, 1 - 1e-12])
@pytest.mark.parametrize("c", [0, 0.5])
def test_level_sets_of_s2_are_the_spheres_of_equation_3_64(level, c):
    (curve,) = ssim_level_set(Y, level, c=c)
    mu, excess = 1 / level, (1 - level) / level
    radius = math.sqrt(excess * ((Y @ Y) * (mu + 1) + c))
    assert_allclose(np.linalg.norm(curve - mu * Y, axis=1), radius, rtol=1e-8)
    assert_array_equal(curve[0], curve[-1])
    turned = np.diff(np.unwrap(np.angle((curve - mu * Y) @ [1, 1j])))
    assert abs(turned.sum()) == pytest.approx(2 * math.pi)
    assert abs(turned).max() < 0.1


@given(st.floats(-0.9, 0.999).filter(lambda v: abs(v) > 0.02), st.floats(0.3, 8), st.floats(0, 3))
def test_points_lie_on_the_ssim_level(level, beta, c):
    for curve in ssim_level_set(Y, level, beta=beta, c=c):
        assert_allclose(similarity(curve, Y, beta, c), level, atol=1e-9)


@pytest.mark.parametrize(
    ("trace", "measure", "level", "options", "count"),
    [
        (ssim_level_set, similarity, 0.5, {"beta": 0.5}, 1),
        (ssim_level_set, similarity, 0.3, {"beta": 6, "c": 0.2}, 1),
        (ssim_level_set, similarity, 0.1, {"beta": 2, "c": 30}, 1),
        (ssim_level_set, similarity, -0.9, {"c": 1}, 0),
        (ssim_level_set, similarity, 1.1, {}, 0),
        (normalized_level_set, distance, 0.6, {"p": 16}, 1),
        (normalized_level_set, distance, 1.3, {"p": 16}, 1),
        (normalized_level_set, distance, 0.1, {"p": 0.25}, 1),
        (normalized_level_set, distance, 0.15, {"p": 0.25}, 2),
        (normalized_level_set, distance, 2, {"q": 0.5, "c": 1}, 1),
        (normalized_level_set, distance, 0.1, {"q": 2}, 2),
        (normalized_level_set, distance, 1.5, {}, 0),
    ],
)
def test_curves_enclose_exactly_the_points_beyond_the_level(
    rng, trace, measure, level, options, count
):
    path = pytest.importorskip("matplotlib.path")
    curves = trace(Y, level, n_points=2001, **options)
    assert len(curves) == count
    points = rng.normal(size=(4000, 2)) * 10 ** rng.uniform(-2, 1.5, (4000, 1))
    crossings = np.zeros(len(points), int)
    for curve in curves:
        assert_allclose(measure(curve, Y, **options), level, rtol=1e-10)
        crossings += path.Path(curve).contains_points(points)
    outside = measure(np.array([1e7, 0]), Y, **options) > level
    assert_array_equal(crossings % 2 == 1, (measure(points, Y, **options) > level) != outside)


def test_tiny_loops_are_found():
    assert_allclose(ssim_level_set(Y, 1)[0], [Y] * 201)
    assert_allclose(normalized_level_set(Y, 0)[0], [Y] * 201)
    (loop,) = normalized_level_set(Y, 1e-9, q=0)
    assert_allclose(np.linalg.norm(loop - Y, axis=1), 1e-9, rtol=1e-5)
    (loop,) = ssim_level_set([1, 0], -1 / 1.37 + 1e-8, c=0.37)  # around the minimum of S2
    assert_allclose(loop, [[-1.37, 0]] * 201, atol=1e-3)


def test_a_curve_through_the_origin():
    (curve,) = normalized_level_set([2, 0], 2, q=0)
    assert_allclose(np.linalg.norm(curve - [2, 0], axis=1), 2)
    assert_allclose([curve[:, 0].min(), curve[:, 0].max()], [0, 4], atol=1e-12)


@pytest.mark.parametrize("radius", [1e5, 1e9, 1e12])
def test_a_huge_circle_stays_round(radius):
    (curve,) = normalized_level_set([1, 0], radius, q=0)
    assert_allclose(np.linalg.norm(curve - [1, 0], axis=1), radius, rtol=1e-13)
    assert np.linalg.norm(np.diff(curve, axis=0), axis=1).max() < 0.04 * radius


def test_sections_of_an_image(rng):
    y, direction = rng.normal(size=(2, 3, 4))
    y -= y.mean()
    (curve,) = ssim_level_set(y, 0.7, beta=2, n_points=10)
    assert curve.shape == (10, 3, 4)
    assert_allclose(similarity(curve.reshape(10, -1), y.ravel(), 2), 0.7)
    assert_allclose(curve.mean(axis=(1, 2)), 0, atol=1e-15)
    (curve,) = normalized_level_set(y, 0.4, direction=direction)
    assert np.linalg.matrix_rank(np.vstack([curve, [y, direction]]).reshape(-1, 12)) == 2


def test_bad_input():
    for call, message in [
        (lambda: ssim_level_set(Y, 0), "unbounded"),
        (lambda: normalized_level_set(Y, 1), "unbounded"),
        (lambda: ssim_level_set([0, 0], 0.5), "not be zero"),
        (lambda: ssim_level_set([1], 0.5), "no plane"),
        (lambda: ssim_level_set(Y, 0.5, direction=3 * Y), "no plane"),
        (lambda: ssim_level_set(Y, math.nan), "finite"),
        (lambda: ssim_level_set(Y, 0.5, beta=0), "beta"),
        (lambda: ssim_level_set(Y, 0.5, n_points=2), "n_points"),
        (lambda: normalized_level_set(Y, -1), "level"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
