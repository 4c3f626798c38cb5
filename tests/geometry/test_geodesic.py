import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from ssimfast.geometry import geodesic

PAIRS = {
    "unrelated": lambda x, y: (x, 0.2 * y),
    "proportional": lambda x, y: (x, 0.3 * x),
    "shifted": lambda x, y: (x, x + 0.5),
    "negative": lambda x, y: (x, 1 - x),
    "opposite": lambda x, y: (x, -x),
    "nearly opposite": lambda x, y: (x, 1 - x + 1e-13 * y),
    "to constant": lambda x, y: (x, np.full_like(x, 0.7)),
    "from black": lambda x, y: (0 * x, y),
    "constants": lambda x, y: (np.full_like(x, 0.1), np.full_like(x, 0.7)),
    "black to white": lambda x, y: (0 * x, 0 * x + 1),
    "two pixels": lambda x, y: (np.array([0.1, 0.9]), np.array([0.6, 0.2])),
    "three pixels": lambda x, y: (np.array([0.0, 0.5, 1]), np.array([1, 0.5, 0.0])),
    "one pixel": lambda x, y: (np.array([0.1]), np.array([0.6])),
}


@pytest.mark.parametrize("name", PAIRS)
def test_equal_steps_in_t_are_equal_steps_in_d2(rng, components, name):
    x, y = PAIRS[name](*rng.random((2, 6, 7)))
    path = geodesic(x, y, data_range=1)
    frames = path(np.linspace(0, 1, 801))
    assert_array_equal(frames[[0, -1]], [x, y])
    steps = [math.sqrt(2 - sum(components(a, b))) for a, b in itertools.pairwise(frames)]
    assert_allclose(np.array(steps) * 800, path.length, rtol=5e-5)
    assert path.length >= math.sqrt(2 - sum(components(x, y)))
    if name != "nearly opposite":  # there the plane of the path is known only to rounding
        assert_allclose(geodesic(y, x, data_range=1)(0.25), path(0.75), atol=1e-12)


def test_zero_constants_follow_equation_4_130(rng):
    x, y = rng.random((2, 30)) * [[1], [5]]
    (mx, my), (sx, sy), t = (x.mean(), y.mean()), (x.std(), y.std()), 0.3
    angle = math.acos(np.corrcoef(x, y)[0, 1])
    mix = math.sin(angle * (1 - t)) * (x - mx) / sx + math.sin(angle * t) * (y - my) / sy
    path = geodesic(x, y, k1=0, k2=0)
    assert_allclose(path(t), mx ** (1 - t) * my**t + sx ** (1 - t) * sy**t * mix / math.sin(angle))
    assert path.length == pytest.approx(
        math.hypot(math.log(my / mx), math.log(sy / sx), angle) / 2**0.5
    )


@pytest.mark.parametrize("size", [1e-6, 1e-9, 1e-12, 1e-15])
def test_length_tends_to_d2(rng, exact_distances, size):
    x = rng.random(50)
    y = x + size * rng.normal(size=50)
    path = geodesic(x, y, data_range=1)
    assert path.length == pytest.approx(math.hypot(*exact_distances(x, y)), rel=1e-9, abs=0)
    assert_allclose(path(0.5), (x + y) / 2, atol=1e-14 + 10 * size**2, rtol=0)


@pytest.mark.parametrize("k", [0, 0.02])
def test_equal_images_stay_put(rng, k):
    for x in (rng.random((4, 5)), np.zeros((4, 5)), np.full((4, 5), 0.1)):
        path = geodesic(x, x, data_range=1, k1=k, k2=k)
        assert path.length == 0
        assert_array_equal(path(0.37), x)


def test_zero_constants_are_infinite_only_where_they_must_be(rng):
    x, y = rng.random((2, 35))
    for other, cause in ((0 * x, "k1"), (-x, "k1"), (x - x.mean(), "k1"), (0 * x + 0.1, "k2")):
        for pair in ((x, other), (other, x)):
            with pytest.raises(ValueError, match=f"infinite.*use {cause} > 0"):
                geodesic(*pair, k1=0, k2=0)
    assert_allclose(geodesic(0 * x + 0.1, 0 * x + 0.4, k1=0, k2=0)(0.5), 0.2)
    turned = geodesic(x, 2 * x.mean() - x, k1=0, k2=0)
    assert turned.length == pytest.approx(math.pi / 2**0.5)
    centred = geodesic(x - x.mean(), y - y.mean(), k1=0, k2=0)
    assert centred.length == pytest.approx(
        geodesic(x - x.mean() + 1, y - y.mean() + 1, k1=0, k2=0).length
    )


@pytest.mark.parametrize("channel_axis", [0, 1, -1])
@pytest.mark.parametrize("shape", [(3, 4, 5), (3, 150, 130)])
def test_each_channel_follows_its_own_path(rng, channel_axis, shape):
    x, y = rng.integers(0, 256, (2, *shape), dtype=np.uint8)
    x[1] //= 8
    t = np.array([[0.1, 1], [0, 0.6]])
    singles = [geodesic(a, b) for a, b in zip(x, y, strict=True)]
    path = geodesic(*(np.moveaxis(a, 0, channel_axis) for a in (x, y)), channel_axis=channel_axis)
    frames = path(t)
    assert frames.flags.c_contiguous
    planes = np.moveaxis(frames, channel_axis % 3 + 2, 0)
    assert_allclose(planes, [single(t) for single in singles], atol=1e-11)
    assert path.length**2 == pytest.approx(np.mean([single.length**2 for single in singles]))


def test_types_and_shapes(rng):
    x, y = rng.random((2, 4, 5), dtype=np.float32)
    single, double = geodesic(x, y, data_range=1), geodesic(x, y.astype(float), data_range=1)
    assert (single(0.5).dtype, double(0.5).dtype) == (np.float32, np.float64)
    assert_allclose(single(0.5), double(0.5), atol=1e-6)
    assert_array_equal(single(1), y)
    assert [single(t).shape for t in (0.5, [0.5], [])] == [(4, 5), (1, 4, 5), (0, 4, 5)]
    assert geodesic(x > 0.5, y > 0.5).length > 0


def test_pillow_images_know_their_channel_axis(rng):
    image = pytest.importorskip("PIL.Image")
    x, y = rng.integers(0, 256, (2, 6, 7, 3), dtype=np.uint8)
    path = geodesic(image.fromarray(x), image.fromarray(y))
    assert path.length == geodesic(x, y, channel_axis=-1).length


def test_path_shares_no_memory_with_its_ends_or_frames(rng):
    x, y = rng.random((2, 9))
    kept = x.copy()
    path = geodesic(x, y, data_range=1)
    assert_array_equal(x, kept)
    x[:] = path(0)[:] = 7
    assert_array_equal(path(0), kept)


@given(arrays(np.uint8, (3, 2, 3)), st.sampled_from([None, 0, 1]))
def test_triangle_inequality(images, channel_axis):
    def distance(i, j):
        return geodesic(images[i], images[j], channel_axis=channel_axis).length

    for i, j, k in itertools.permutations(range(3)):
        assert distance(i, k) <= distance(i, j) + distance(j, k) + 1e-12


def test_bad_input():
    x = np.ones((3, 3))
    for call, message in [
        (lambda: geodesic(x, x), "data_range is required"),
        (lambda: geodesic(x, x[:2], data_range=1), "same shape"),
        (lambda: geodesic(x, x * np.nan, data_range=1), "y holds NaN"),
        (lambda: geodesic(x, x, data_range=1, channel_axis=2), "out of range"),
        (lambda: geodesic(x, x, data_range=1)(1.5), "between 0 and 1"),
        (lambda: geodesic(x, x, data_range=1)([0, np.nan]), "t holds NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
