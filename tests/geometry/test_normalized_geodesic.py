import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_banded
from scipy.optimize import minimize

from ssimfast.geometry import normalized_geodesic

FAMILIES = [{}, {"q": 0}, {"q": 0.3}, {"q": 0.9}, {"epsilon": 0.1}, {"epsilon": 3}]


def steps(points, q=1, epsilon=0):
    """Lengths of a polyline's segments, by the midpoint rule."""
    middles = np.linalg.norm(points[1:] + points[:-1], axis=1) / 2
    return np.linalg.norm(np.diff(points, axis=0), axis=1) / np.hypot(middles, epsilon) ** q


def discretised_length(r1, r2, angle, q=1, epsilon=0):
    """Minimise a polyline's energy in (log r, angle), and extrapolate to infinitely many pieces.

    There the length element is r / M(r) times the Euclidean one.
    """
    first, last = np.array([math.log(r1), 0]), np.array([math.log(r2), angle])

    def pieces(inside):
        nodes = np.vstack([first, inside.reshape(-1, 2), last])
        square = np.exp(nodes[1:, 0] + nodes[:-1, 0])
        weight = square / (square + epsilon**2) ** q
        return np.diff(nodes, axis=0), weight, 1 - q * square / (square + epsilon**2)

    def solve(start):
        n = len(start) + 1
        weight = pieces(start)[1]
        # Unknowns scaled by the Cholesky factor of the energy's main term converge quickly.
        tridiagonal = np.diag(weight[1:] + weight[:-1]) - np.diag(weight[1:-1], -1)
        factor = np.linalg.cholesky(tridiagonal / weight.mean())
        lower = np.array([np.diag(factor), np.append(np.diag(factor, -1), 0)])
        upper = np.array([np.roll(lower[1], 1), lower[0]])

        def place(v):
            return start + solve_banded((0, 1), upper, v.reshape(-1, 2))

        def energy(v):
            d, w, slope = pieces(place(v))
            terms = w * (d**2).sum(axis=1)
            gradient = -2 * np.diff(w[:, None] * d, axis=0)
            gradient[:, 0] += (terms * slope)[1:] + (terms * slope)[:-1]
            scale = n / weight.mean()
            return scale * terms.sum(), scale * solve_banded((1, 0), lower, gradient).ravel()

        options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 3000}
        best = minimize(energy, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)
        d, w, _ = pieces(place(best.x))
        return np.sqrt(w * (d**2).sum(axis=1)).sum(), place(best.x)

    inside, lengths = np.linspace(first, last, 26)[1:-1], []
    for _ in range(5):
        length, inside = solve(inside)
        lengths.append(length)
        nodes = np.vstack([first, inside, last])
        middles = (nodes[1:] + nodes[:-1]) / 2
        inside = np.stack([nodes[:-1], middles], axis=1).reshape(-1, 2)[1:]
    return (4 * lengths[-1] - lengths[-2]) / 3


def polar(radius, angle):
    return [radius * math.cos(angle), radius * math.sin(angle)]


@pytest.mark.parametrize(
    ("x", "y", "epsilon_squared", "length", "middle"),
    [
        ((0.5, 0), (0.5, 1), 0.04, 1.3175196618, 0.74381756),
        ((0.5, 0), (0.5, 1), 0.64, 0.9150908538, 0.71829521),
        ((1, 0), (0, 4), 1, 1.8232984386, 1.96317280),
        ((3, 0.01), (-1, 0.01), 0.1, 3.2491685534, 1.66252713),
        ((3, 0.01), (-1, 0.01), 1.3, 2.4857925465, 0.55555769),
        ((3, 0), (-1, 0), 0.1, 3.2614910095, 1.66176434),
    ],
)
def test_known_paths_with_epsilon(x, y, epsilon_squared, length, middle):
    path = normalized_geodesic(x, y, epsilon=epsilon_squared**0.5)
    assert path.length == pytest.approx(length, abs=1e-10)
    assert np.linalg.norm(path(0.5)) == pytest.approx(middle, abs=1e-8)


@pytest.mark.parametrize(
    ("q", "length"), [(0, 17**0.5), (0.25, 3.48589937), (0.5, 2.94725152), (0.75, 2.48796807)]
)
def test_known_lengths_with_q(q, length):
    assert normalized_geodesic([1, 0], [0, 4], q=q).length == pytest.approx(length, abs=1e-8)


@pytest.mark.parametrize(
    ("r1", "r2", "angle"), [(1, 4, 0), (1, 1, math.pi / 2), (1, 4, math.pi / 2), (3, 1, math.pi)]
)
def test_spirals_of_example_4_2_1(r1, r2, angle):
    path, t = normalized_geodesic([r1, 0], np.round(polar(r2, angle))), np.linspace(0, 1, 9)
    assert path.length == pytest.approx(math.hypot(math.log(r2 / r1), angle), rel=1e-14)
    assert_allclose(path(t) @ [1, 1j], r1 ** (1 - t) * r2**t * np.exp(1j * angle * t), atol=1e-14)


def test_one_dimension_has_to_cross_the_origin():
    path = normalized_geodesic([3], [-1], epsilon=0.1**0.5)
    assert path.length == pytest.approx(4.814369, abs=1e-6)
    assert_allclose(np.diff(np.arcsinh(path(np.linspace(0, 1, 9))[:, 0] / 0.1**0.5)), -0.60179612)
    assert normalized_geodesic(4, -9, q=0.5).length == pytest.approx(10)
    assert normalized_geodesic(4, -9, q=0.5)(0.2) == pytest.approx(1)


@pytest.mark.parametrize(
    ("r1", "r2", "angle", "options"),
    [
        (1, 4, 2, {}),
        (1, 4, 2.5, {"q": 0.4}),
        (2, 0.5, 3, {"q": 0.8}),
        (0.3, 2, 1, {"epsilon": 1}),
        (3, 1, math.pi, {"epsilon": 0.1**0.5}),
        (2, 2, 2.8, {"epsilon": 1}),
        (1e-6, 3e-6, 1.5, {"epsilon": 1}),
        (1e3, 1e3, 3, {"epsilon": 1}),
        (0.5, 1e9, 2, {"epsilon": 1}),
        (1e9, 1e9, 2, {"epsilon": 1}),
    ],
)
def test_length_matches_a_discretised_minimisation(r1, r2, angle, options):
    length = normalized_geodesic([r1, 0], polar(r2, angle), **options).length
    assert length == pytest.approx(discretised_length(r1, r2, angle, **options), rel=1e-7)


@pytest.mark.parametrize("angle", [0, 1e-9, 1e-3, 1, 3, math.pi - 1e-9, math.pi])
def test_radii_from_a_millionth_to_a_billion_epsilons(angle):
    """A smooth path that joins the ends, keeps its speed and obeys Clairaut's law is a geodesic."""
    t = np.linspace(0, 1, 4001)
    for r1, r2 in itertools.product([1e-6, 1e-3, 0.9, 30, 1e4, 1e7, 1e9], repeat=2):
        x, y = np.array([r1, 0]), np.array(polar(r2, angle))
        path = normalized_geodesic(x, y, epsilon=1)
        radial = abs(math.asinh(r2) - math.asinh(r1))
        around = radial + angle * math.tanh(math.asinh(min(r1, r2)))
        through = math.asinh(r1) + math.asinh(r2)
        assert radial * (1 - 1e-13) <= path.length <= min(around, through) * (1 + 1e-13)
        if path.length < 1e-8 * min(r1, 1) or (r1 == r2 and angle < 1e-8):
            continue
        points = path(t)
        assert_allclose(steps(points, epsilon=1) * 4000, path.length, rtol=2e-5)
        squares = 1 + ((points[1:] + points[:-1]) ** 2).sum(axis=1) / 4
        moment = points[:-1, 0] * points[1:, 1] - points[:-1, 1] * points[1:, 0]
        assert np.ptp(moment / squares * 4000 / path.length) < 2e-5


@pytest.mark.parametrize("angle", [1e-12, 1e-5, 0.5, math.pi])
@pytest.mark.parametrize("ratio", [1, 1 + 1e-9, 1.5, 1000])
def test_limits_of_epsilon(angle, ratio):
    x, y = np.array([1.0, 0]), np.array(polar(ratio, angle))
    spiral, line = normalized_geodesic(x, y), normalized_geodesic(x, y, q=0)
    for epsilon in (1e-7, 1e-9, 2e-10, 1e-11, 1e-200):
        path = normalized_geodesic(x, y, epsilon=epsilon)
        assert path.length == pytest.approx(spiral.length, rel=1e-12, abs=0)
        assert_allclose(path(0.3), spiral(0.3), atol=1e-11 * ratio)
    for epsilon in (1e7 * ratio, 1e200):
        path = normalized_geodesic(x, y, epsilon=epsilon)
        assert path.length * epsilon == pytest.approx(line.length, rel=1e-12, abs=0)
        assert_allclose(path(0.3), 0.7 * x + 0.3 * y, atol=1e-11 * ratio)


def test_q_tends_to_the_spiral():
    near, spiral = (normalized_geodesic([1, 2], [-5, 4], q=q) for q in (1 - 1e-13, 1))
    assert near.length == pytest.approx(spiral.length, rel=1e-11)
    assert_allclose(near([0.2, 0.7]), spiral([0.2, 0.7]), atol=1e-11)


@pytest.mark.parametrize("options", FAMILIES)
def test_speed_is_constant_in_many_dimensions(rng, options):
    x, y = rng.normal(size=(2, 7))
    for end in (3 * y, 0.2 * x, -0.5 * x):
        path = normalized_geodesic(x, end, **options)
        pieces = steps(path(np.linspace(0, 1, 4001)), **options)
        assert_allclose(pieces * 4000, path.length, rtol=1e-5)


@pytest.mark.parametrize("options", FAMILIES)
@pytest.mark.parametrize("size", [1e-7, 1e-10, 1e-14])
def test_close_points_keep_their_digits(rng, options, size):
    x = rng.normal(size=20)
    y = x + size * rng.normal(size=20)
    expected = steps(np.array([x, y]), **options)[0]
    assert normalized_geodesic(x, y, **options).length == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("scale", [1e-300, 1e-30, 1e30, 1e300])
def test_extreme_scales(scale):
    x, y = np.array([1.0, 0]), np.array([0, 4.0])
    path = normalized_geodesic(x * scale, y * scale, epsilon=scale)
    assert path.length == pytest.approx(1.8232984386, abs=1e-10)
    assert np.linalg.norm(path(0.5) / scale) == pytest.approx(1.96317280, abs=1e-8)
    length = normalized_geodesic(x * scale, y * scale, q=0.5).length
    assert length / scale**0.5 == pytest.approx(2.94725152, abs=1e-8)


def test_the_origin():
    assert normalized_geodesic([0, 0], [0, 0]).length == 0
    assert normalized_geodesic([0, 0], [3, 4], q=0.5).length == pytest.approx(2 * 5**0.5)
    path = normalized_geodesic([3, 4], [0, 0], epsilon=1)
    assert path.length == pytest.approx(math.asinh(5))
    assert_allclose(path(0.5), np.array([0.6, 0.8]) * math.sinh(math.asinh(5) / 2))
    for x, y in (([0, 0], [1, 2]), ([1, 2], [0, 0]), ([1], [-1])):
        with pytest.raises(ValueError, match=r"infinite.*epsilon > 0"):
            normalized_geodesic(x, y)


coordinates = st.floats(-50, 50, allow_subnormal=False)
points = st.tuples(coordinates, coordinates, coordinates).filter(any)


@given(points, points, points, st.sampled_from(FAMILIES), st.floats(0.01, 0.99))
def test_length_is_a_metric_that_adds_up_along_the_path(x, y, z, options, t):
    def distance(a, b):
        return normalized_geodesic(a, b, **options).length

    path = normalized_geodesic(x, y, **options)
    assert_array_equal(path([0, 1]), [x, y])
    assert path.length == pytest.approx(distance(y, x), rel=1e-12)
    assert path.length <= (distance(x, z) + distance(z, y)) * (1 + 1e-12)
    assert distance(x, path(t)) == pytest.approx(t * path.length, rel=1e-9, abs=1e-12)
    assert distance(path(t), y) == pytest.approx((1 - t) * path.length, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 1.5}, "between 0 and 1"),
        ({"q": -1}, "between 0 and 1"),
        ({"q": math.nan}, "between 0 and 1"),
        ({"epsilon": -1}, "epsilon"),
        ({"q": 0.5, "epsilon": 1}, "needs q=1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        normalized_geodesic([1, 0], [0, 1], **options)
