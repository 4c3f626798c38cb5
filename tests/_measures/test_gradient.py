"""Derivatives against central differences."""

import numpy as np
import pytest
from definition import noisy_pair
from numpy.testing import assert_allclose, assert_array_equal

from ssimfast import (
    Convention,
    box,
    gaussian,
    squared_distance_gradient,
    ssim,
    ssim_distance,
    ssim_gradient,
)

BORDERS = ("valid", "symmetric", "mirror", "replicate", "zero")
SMALL = gaussian(1.1, 5)


def differences(score, y, step=1e-5):
    """The derivative in every pixel."""
    found = np.zeros(y.shape)
    for index in np.ndindex(y.shape):
        nudge = np.zeros(y.shape)
        nudge[index] = step
        found[index] = np.sum(score(y + nudge) - score(y - nudge)) / (2 * step)
    return found


def check(x, y, **options):
    score, gradient = ssim_gradient(x, y, data_range=1, **options)
    assert_array_equal(score, ssim(x, y, data_range=1, **options))
    want = differences(lambda z: ssim(x, z, data_range=1, **options), y)
    assert_allclose(gradient, want, 0, 1e-6 * abs(want).max())
    single = ssim_gradient(x, y, data_range=1, dtype="float32", **options)[1]
    assert single.dtype == np.float32
    assert_allclose(single, gradient, 0, 1e-3 * abs(want).max())


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("window", [gaussian(), box(4)])
@pytest.mark.parametrize("stride", [1, 2, 5])
@pytest.mark.parametrize("masked", [False, True])
def test_borders_strides_and_masks(rng, border, window, stride, masked):
    x, y, _ = noisy_pair(rng, (16, 18))
    convention = Convention(window=window, border=border, stride=stride, sample_covariance=True)
    check(x, y, convention=convention, mask=rng.random(x.shape) < 0.75 if masked else None)


@pytest.mark.parametrize(
    ("shape", "changes", "options"),
    [
        ((40,), {}, {}),
        ((7, 8, 9), {"border": "mirror"}, {}),
        ((5, 4, 4, 5), {"window": box(3), "stride": 2}, {}),
        ((9, 10, 3), {}, {"channel_axis": -1}),
        ((2, 8, 3, 9), {}, {"channel_axis": 0, "batch_axis": 2}),
        ((9, 10, 3), {"color": "luma"}, {"channel_axis": -1}),
        ((3, 12, 13), {"color": "ycbcr", "downsample": 2, "border": "zero"}, {"channel_axis": 0}),
        ((8, 9, 3), {"color": "volume", "border": "replicate", "window": gaussian()}, {}),
        ((17, 19), {"downsample": 3}, {}),
        ((20, 21), {"downsample": 4, "border": "symmetric"}, {}),
        ((12, 13), {"k1": 0, "k2": 0}, {}),
        ((12, 13), {"exponents": (0.5, 2, 2)}, {}),
        ((12, 13), {"exponents": (2, 0.6, 1.3)}, {}),
    ],
)
@pytest.mark.parametrize("masked", [False, True])
def test_layouts_and_conventions(rng, shape, changes, options, masked):
    x = rng.random(shape)
    y = x + 0.2 * rng.random(shape)
    mask = rng.random(shape) < 0.9 if masked else None
    check(x, y, convention=Convention(**{"window": SMALL, **changes}), mask=mask, **options)


@pytest.mark.parametrize("downsample", [False, 2])
def test_omitted_nans_have_no_derivative(rng, downsample):
    x, y, _ = noisy_pair(rng, (14, 15))
    x[3, 4] = y[8, 8] = np.nan
    check(x, y, nan_policy="omit", convention=Convention(window=SMALL, downsample=downsample))


@pytest.mark.parametrize("shape", [(300, 540), (40, 70, 150), (9000,)])
@pytest.mark.parametrize("changes", [{}, {"stride": 3, "border": "mirror"}, {"k1": 0, "k2": 0}])
def test_across_tiles_along_random_directions(rng, shape, changes):
    x, y = rng.random((2, *shape))
    options = {"data_range": 1, "convention": Convention(**changes)}
    gradient = ssim_gradient(x, y, **options)[1]
    assert_array_equal(gradient, ssim_gradient(x, y, workers=3, **options)[1])
    direction = 1e-5 * rng.standard_normal(shape)
    change = (ssim(x, y + direction, **options) - ssim(x, y - direction, **options)) / 2
    assert abs(np.vdot(gradient, direction) - change) < 1e-11 * np.linalg.norm(gradient)


@pytest.mark.parametrize("window", [gaussian(), box(7), box(19)])
def test_integer_input_matches_its_float_copy(rng, window):
    x, y, top = noisy_pair(rng, (40, 50), np.uint8)
    options = {"data_range": top, "convention": Convention(window=window)}
    want = ssim_gradient(x / 1, y / 1, **options)[1]
    assert_allclose(ssim_gradient(x, y, **options)[1], want, 0, 1e-10 * abs(want).max())


def test_far_from_zero(rng):
    x, y, _ = noisy_pair(rng, (12, 26))
    offset = 3000.0 * (np.arange(26) > 12)
    x, y = x + offset, y + offset
    check(x, y, convention=Convention(window=SMALL))


@pytest.mark.parametrize("weights", [(1, 1), (3, 0.5)])
def test_squared_distance(rng, weights):
    x, y, _ = noisy_pair(rng, (13, 14, 2))
    options = {"data_range": 1, "weights": weights, "channel_axis": -1, "convention": "opencv"}
    square, gradient = squared_distance_gradient(x, y, **options)
    assert square == pytest.approx(ssim_distance(x, y, **options) ** 2, abs=1e-14)
    want = differences(lambda z: ssim_distance(x, z, **options) ** 2, y)
    assert_allclose(gradient, want, 0, 1e-6 * abs(want).max())


def test_a_nan_spoils_only_the_pixels_that_share_a_window_with_it(rng):
    x, y = rng.random((2, 60, 60))
    clean = ssim_gradient(x, y, data_range=1)[1]
    y[30, 30] = np.nan
    clean[20:41, 20:41] = np.nan
    assert_allclose(ssim_gradient(x, y, data_range=1)[1], clean, 0, 1e-15)
