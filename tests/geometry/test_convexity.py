import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssimfast.geometry import convex_region_boundary, in_convex_region, in_quasiconvex_region

CONSTANTS = [0, 0.1, 1, 50]


def loss(x, y, c):
    return ((x - y) ** 2).sum(axis=-1) / ((x * x).sum(axis=-1) + y @ y + c)


def least_curvature(x, y, c, h=1e-4):
    """The smallest eigenvalue of the Hessian, by central differences."""
    a, b = h * np.eye(len(y))[:, None], h * np.eye(len(y))
    x = x[:, None, None]
    hessian = sum(i * j * loss(x + i * a + j * b, y, c) for i in (1, -1) for j in (1, -1))
    return np.linalg.eigvalsh(hessian / (4 * h * h))[:, 0]


@pytest.mark.parametrize(
    ("t", "height"), [(0.2, 0.31672), (0.6, 0.66332), (1, 0.74937), (1.5, 0.53980)]
)
def test_known_boundary(t, height):
    assert in_convex_region([t, height - 1e-5], [1, 0]) is True
    assert in_convex_region([t, height + 1e-5], [1, 0]) is False


def test_boundary_is_equation_3_49():
    t, height = convex_region_boundary([2, 0]).T
    assert_allclose(height**2, (-2 * t**2 - 4 + np.sqrt(64 * t**2 + 16)) / 2, atol=1e-13)
    assert_allclose([t.min(), t.max()], [0, 2 * 3**0.5], atol=1e-14)


def test_means_are_convex_up_to_root_three():
    assert in_convex_region([-0.01, 0, 3.46, 3.47], 2).tolist() == [False, True, True, False]
    assert in_convex_region([-0.58, -0.57, 0.57, 0.58], 0, c=1).tolist() == [
        False,
        True,
        True,
        False,
    ]


@pytest.mark.parametrize("c", CONSTANTS)
@pytest.mark.parametrize("size", [1, 2, 4])
def test_region_is_where_the_hessian_is_positive(rng, c, size):
    y = rng.normal(size=size)
    x = y + rng.normal(size=(3000, size)) * np.sqrt((y @ y + c) / size) * 0.6
    x = x[loss(x, y, c) < 1]  # there is another convex patch where S is negative
    curvature, inside = least_curvature(x, y, c), in_convex_region(x, y, c=c)
    clear = abs(curvature) > 1e-6
    assert 0.2 < inside.mean() < 0.95
    assert_array_equal(inside[clear], curvature[clear] > 0)


@pytest.mark.parametrize("c", CONSTANTS)
def test_boundary_is_a_convex_curve_on_which_curvature_vanishes(c):
    y = np.array([0.6, 0.9])
    curve = convex_region_boundary(y, c=c)
    assert_allclose(least_curvature(curve, y, c), 0, atol=1e-6)
    edges = np.diff(curve @ [1, 1j])
    assert len(set(np.sign(np.angle(np.roll(edges, 1) / edges)))) == 1
    assert in_convex_region(y + 0.999 * (curve - y), y, c=c).all()
    assert not in_convex_region(y + 1.001 * (curve - y), y, c=c).any()


@pytest.mark.parametrize("c", CONSTANTS)
def test_quasiconvexity_holds_in_the_half_space_and_fails_beyond(rng, c):
    y = np.array([3.0, -4, 1])
    a, b = rng.normal(size=(2, 5000, 3)) * 8
    inside = in_quasiconvex_region(a, y, c=c) & in_quasiconvex_region(b, y, c=c)
    worse = np.maximum(loss(a, y, c), loss(b, y, c))
    assert_array_equal(inside, worse <= 1)
    broken = loss((a + b) / 2, y, c) > worse
    assert broken.any() and not broken[inside].any()


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_scales(scale):
    x, y = scale * np.array([[1, 0.7], [1, 0.8], [-1, 1]]), [scale, 0]
    assert in_convex_region(x, y).tolist() == [True, False, False]
    assert in_quasiconvex_region(x, y).tolist() == [True, True, False]


def test_bad_input():
    with pytest.raises(ValueError, match="shape of y"):
        in_convex_region([1, 2, 3], [1, 2])
    with pytest.raises(ValueError, match="use c > 0"):
        in_convex_region([1, 2], [0, 0])
