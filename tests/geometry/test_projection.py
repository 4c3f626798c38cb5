import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from ssimfast.geometry import project_to_ball, project_to_box, project_to_convex


def similarity(x, z, c=0):
    top, bottom = 2 * x @ z + c, (x * x).sum(axis=-1) + z @ z + c
    return np.where(bottom == 0, 1, top / np.where(bottom == 0, 1, bottom))


def problems(count):
    rng = np.random.default_rng(34)
    for _ in range(count):
        size = rng.integers(1, 7)
        z, center = rng.normal(size=(2, size)) * 10 ** rng.uniform(-1, 1, (2, 1))
        yield rng, z, center, 10 ** rng.uniform(-1, 1), rng.choice([0, 0.1, 5])


def into_ball(x, center, radius):
    return center + (x - center) * radius / max(np.linalg.norm(x - center), radius)


@pytest.mark.parametrize("sign", [1, -1])
def test_brute_force_never_beats_the_ball(sign):
    for rng, z, center, radius, c in problems(40):
        found = project_to_ball(z, center, radius, c=c, worst=sign < 0)
        assert np.linalg.norm(found - center) <= radius * (1 + 1e-13)

        def loss(v, z=z, center=center, radius=radius, c=c):
            """Over the unit sphere of one more dimension, whose shadow is the ball."""
            length = np.linalg.norm(v)
            x = center + radius * v[1:] / length
            score = similarity(x, z, c)
            slope = np.append(0, 2 * (z - score * x) / (x @ x + z @ z + c)) * radius / length
            return -sign * score, -sign * (slope - v * (slope @ v) / length**2)

        starts = rng.normal(size=(4, len(z) + 1))
        best = -min(minimize(loss, v, jac=True, method="L-BFGS-B", tol=1e-13).fun for v in starts)
        assert sign * similarity(found, z, c) == pytest.approx(best, abs=1e-7)
        assert sign * similarity(found, z, c) >= best - 1e-13


@given(arrays(int, (2, 2), elements=st.integers(-3, 3)), st.integers(0, 4), st.integers(0, 2))
def test_degenerate_balls_beat_a_dense_sample(points, radius, c):
    z, center = points
    disc = np.outer(np.linspace(0, radius, 25), np.exp(1j * np.linspace(0, 2 * np.pi, 361))).ravel()
    scores = similarity(center + np.column_stack([disc.real, disc.imag]), z, c)
    best, worst = (project_to_ball(z, center, radius, c=c, worst=w) for w in (False, True))
    assert np.linalg.norm([best - center, worst - center], axis=1).max() <= radius + 1e-13
    assert similarity(best, z, c) >= scores.max() - 1e-13
    assert similarity(worst, z, c) <= scores.min() + 1e-13


def test_ball_that_holds_an_extreme():
    z = np.array([[3.0, 4]])
    inside = project_to_ball(z, z + 1, 2)
    assert_array_equal(inside, z)
    assert not np.shares_memory(inside, z)
    assert_allclose(project_to_ball(z, 0, 20, c=25, worst=True), -2 * z)


def test_ball_centred_on_the_target_loses_contrast():
    z = np.array([3.0, 4])
    for radius in (1e-9, 1, 7):
        assert_allclose(project_to_ball(z, z, radius, worst=True), z * (1 - radius / 5), rtol=1e-14)


@pytest.mark.parametrize("scale", [1e-200, 1e-15, 1e15, 1e200])
def test_scale_does_not_matter(scale):
    z, y = np.array([[1.0, 2, -1], [-2, 1, -3]])
    for project in (
        lambda s: project_to_ball(s * z, s * y, s),
        lambda s: project_to_ball(s * z, s * y, s, worst=True),
        lambda s: project_to_box(s * z, s * y, s * (y + 2)),
        lambda s: project_to_box(s * z, s * -z, s * (0.5 - z)),
    ):
        assert_allclose(project(scale) / scale, project(1), rtol=1e-12)


def test_iteration_agrees_with_the_closed_form():
    negative = 0
    for _, z, center, radius, c in problems(200):
        exact = project_to_ball(z, center, radius, c=c)

        def project(x, center=center, radius=radius):
            return into_ball(x, center, radius)

        if similarity(exact, z, c) > 0:
            assert_allclose(project_to_convex(z, project, c=c), exact, atol=1e-11)
        else:
            negative += 1
            with pytest.raises(ValueError, match="negative on the whole set"):
                project_to_convex(z, project, c=c)
    assert 10 < negative < 100


def test_brute_force_never_beats_the_box():
    scores = []
    for rng, z, center, radius, c in problems(60):
        low, high = center - radius * rng.random(len(z)), center + radius * rng.random(len(z))
        found = project_to_box(z, low, high, c=c)
        assert ((low <= found) & (found <= high)).all()
        bounds = np.column_stack([low, high])
        climbs = [
            -minimize(lambda x, z=z, c=c: -similarity(x, z, c), x, bounds=bounds, tol=1e-14).fun
            for x in rng.uniform(low, high, (3, len(z)))
        ]
        corners = similarity(np.array(list(itertools.product(*bounds))), z, c)
        scores.append(similarity(found, z, c))
        assert scores[-1] >= max(*climbs, *corners) - 1e-13
    assert min(scores) < 0 < max(scores)


def test_jpeg_box_meets_the_optimality_conditions(rng):
    truth = rng.laplace(size=(8, 8)) * 30
    z, middle = 0.6 * truth, np.round(truth / 16) * 16
    x = project_to_box(z, middle - 8, middle + 8, c=63 * 58.5)
    score = similarity(x.ravel(), z.ravel(), 63 * 58.5)
    uphill = z - score * x
    assert (uphill[x < middle + 8] < 1e-12).all() and (uphill[x > middle - 8] > -1e-12).all()
    assert score > similarity(z.clip(middle - 8, middle + 8).ravel(), z.ravel(), 63 * 58.5)


def test_set_whose_nearest_point_scores_below_zero():
    z, low, high = np.array([1, 1e-3]), np.array([-2, 0]), np.array([-1, np.inf])
    assert similarity(z.clip(low, high), z) < 0
    line = np.column_stack([np.full(10_001, -1), np.linspace(0, 1e4, 10_001)])
    assert similarity(project_to_box(z, low, high), z) >= similarity(line, z).max() > 0


def test_zero_scores():
    assert_array_equal(project_to_box([-1, -2], 0, np.inf), [0, 0])
    assert_array_equal(project_to_convex([-1, -2], lambda x: x.clip(0)), [0, 0])
    assert_array_equal(project_to_convex([0, 0], lambda x: x.clip(1, 2)), [1, 1])
    assert_array_equal(project_to_box([0, 0], -1, 2), [0, 0])
    assert project_to_box(3, 0, 2) == 2


def test_rounding_in_a_projection_is_not_mistaken_for_progress(rng):
    for _ in range(50):
        z = rng.normal(size=5)

        def below(x, height, z=z):
            return x - z * max(x @ z - height, 0) / (z @ z)

        assert project_to_convex(z, lambda x: below(x, 0)) @ z < 1e-7
        with pytest.raises(ValueError, match="negative on the whole set"):
            project_to_convex(z, lambda x: below(x, -1))


def test_a_projection_may_work_in_place():
    z = np.array([4.0, 1])
    found = project_to_convex(z, lambda x: np.clip(x, 0, 2, out=x))
    assert_allclose(found, [2, 85**0.5 - 8])
    assert_array_equal(z, [4, 1])


def test_bad_input():
    for call, message in [
        (lambda: project_to_ball([1, 2], [1, 2, 3], 1), "shape of z"),
        (lambda: project_to_ball([1, 2], [1, 2], -1), "radius"),
        (lambda: project_to_ball([1, np.nan], [1, 2], 1), "z holds NaN"),
        (lambda: project_to_box([1, 2], 3, 2), "empty"),
        (lambda: project_to_box([1, 2], np.nan, 2), "lower holds NaN"),
        (lambda: project_to_box([1, 2], -np.inf, -1), "no point is best"),
        (lambda: project_to_convex([1, 2], lambda x: x[:1]), "must return shape"),
        (lambda: project_to_convex([1, 2], lambda x: x * np.nan), "result of project holds NaN"),
        (lambda: project_to_convex([4, 1], lambda x: x.clip(0, 2), n_iter=1), "did not settle"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="function"):
        project_to_convex([1, 2], [0, 1])
