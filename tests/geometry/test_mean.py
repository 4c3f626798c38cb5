import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from ssimfast.geometry import ssim_mean

ROWS = np.array([[0.1, 0.2, 0.4, 0.3], [0.5, 0.9, 0.7, 0.6], [0.2, 0.1, 0.15, 0.3]])


def score(z, rows, weights=None, k1=0.01, k2=0.03, zero_mean=False):
    """The mean SSIM from its definition, and its gradient."""
    n, b, means = rows.shape[1] - 1, z.mean(), rows.mean(axis=1)
    u, parts = z - b, rows - means[:, None]
    low1, low2 = means**2 + b * b + k1**2, ((parts**2).sum(axis=1) + u @ u) / n + k2**2
    s1, s2 = (2 * means * b + k1**2) / low1, (2 * parts @ u / n + k2**2) / low2
    by_mean = 2 * (means - s1 * b) / low1 / (n + 1)
    if zero_mean:
        s1, by_mean = np.ones_like(s1), 0
    slopes = (by_mean * s2)[:, None] + (2 * s1 / low2 / n)[:, None] * (parts - s2[:, None] * u)
    return np.average(s1 * s2, weights=weights), np.average(slopes, axis=0, weights=weights)


def test_known_mean():
    mean = ssim_mean(ROWS, data_range=1)
    assert_allclose(mean, [0.103568, 0.190731, 0.307114, 0.350356], atol=1e-6)
    assert score(mean, ROWS)[0] == pytest.approx(0.46243173, abs=1e-8)
    assert score(ROWS.mean(axis=0), ROWS)[0] == pytest.approx(0.34066, abs=1e-5)
    assert_allclose(score(mean, ROWS)[1], 0, atol=1e-13)


@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 5)])
def test_known_means_of_two_constants(shape):
    def mean(*values):
        return ssim_mean([np.full(shape, value) for value in values], k1=0, k2=0)

    assert mean(0.1, 0.4).shape == shape
    assert_allclose(mean(0.1, 0.4), 0.2, rtol=1e-13)
    assert_allclose(mean(-0.1, -0.4), -0.2, rtol=1e-13)
    assert min(abs(mean(0.05, 0.8) - peak).max() for peak in (0.057786, 0.692215)) < 1e-6


@pytest.mark.parametrize("ratio", [5.8, 5.829, 5.84, 5.87, 5.9, 6, 6.2, 7])
def test_twin_peaks_closer_than_the_grid(ratio):
    """One maximum splits in two at a ratio of 3 + 2 sqrt(2) (Proposition 5.2.2)."""
    values, line = np.array([1, ratio]), np.linspace(1, ratio, 100_001)[:, None]
    for tilt in (-1e-4, -1e-6, 0, 1e-6, 1e-4):
        weights = np.array([1 + tilt, 1 - tilt]) / 2
        z = ssim_mean(values, weights, k1=0, k2=0)
        best = (2 * line * values / (line**2 + values**2) @ weights).max()
        assert 2 * z * values / (z**2 + values**2) @ weights >= best - 1e-12


def climbed(starts, *problem, **options):
    """The best score that a general optimiser reaches, over all the values of the signal."""

    def loss(z):
        value, gradient = score(z, *problem, **options)
        return -value, -gradient

    return -min(minimize(loss, z, jac=True, method="L-BFGS-B", tol=1e-13).fun for z in starts)


def test_highest_peak_on_a_shoulder_between_grid_lines():
    rows = 1e-4 * np.array(
        [
            [25.9, 34.7, 32.3],
            [14.9, 14.1, 26.0],
            [287.9, 288.3, 291.9],
            [263.5, 189.7, -22.7],
            [-441.5, 1197.0, -422.5],
        ]
    )
    found = score(ssim_mean(rows, data_range=1, k1=0), rows, k1=0)[0]
    assert found == pytest.approx(climbed(rows, rows, k1=0), abs=1e-10)


@pytest.mark.parametrize("count", [9, 14, 20, 60])
def test_a_long_ridge_with_faint_ripples(rng, count):
    rows = np.geomspace(1e-4, 1e4, count)[:, None] * [1, 2, 4]
    weights = 1 + 1e-4 * rng.random(count)
    found = score(ssim_mean(rows, weights, k1=0, k2=0), rows, weights, 0, 0)[0]
    line = np.geomspace(1e-4, 1e4, 50_001)[:, None] / rows[:, 0]
    assert found >= np.average((2 / (line + 1 / line)) ** 2, axis=1, weights=weights).max() - 1e-12


@pytest.mark.parametrize("seed", range(40))
def test_brute_force_never_wins(seed):
    rng = np.random.default_rng(seed)
    count, size = rng.integers(2, 9), rng.choice([2, 3, 5, 20])
    means, contrasts = 10 ** rng.uniform(-2.5, 0.5, (2, count, 1))
    signs = rng.choice([1, -1 if seed % 3 == 0 else 1], (count, 1))
    rows, weights = signs * means + contrasts * rng.normal(size=(count, size)), rng.random(count)
    options = {"k1": rng.choice([0, 0.01]), "k2": rng.choice([0, 0.03]), "zero_mean": seed % 5 == 0}
    found = score(ssim_mean(rows, weights, data_range=1, **options), rows, weights, **options)[0]
    starts = [*rows, *-rows, *rng.normal(size=(6, size)) * 10 ** rng.uniform(-2, 1, (6, 1))]
    assert found >= climbed(starts, rows, weights, **options) - 1e-11


@given(arrays(int, (4, 3), elements=st.integers(-2, 2)), st.sampled_from([0, 0.1]), st.booleans())
def test_no_small_integer_signal_wins_on_degenerate_sets(components, rows, k, both):
    def total(z):
        z = z - z.mean() * (abs(z.mean()) < 1e-15)
        return sum(np.prod(components(row, z, k * k, k * k * both)) for row in rows)

    found = ssim_mean(rows, data_range=1, k1=k, k2=k * both)
    if k == 0 and abs(found.mean()) < 1e-15:  # only an exact 0 scores against a mean of 0
        found = np.round(found * 2.0**40) / 2.0**40
        found[-1] = -found[:-1].sum()
    rivals = np.indices((3, 3, 3)).reshape(3, -1).T - 1.0
    assert total(found) >= max(map(total, [*rivals, *rows * 1.0])) - 1e-10


def test_black_and_flat_signals_with_zero_constants():
    black, flat, ramp = np.zeros(3), np.full(3, 0.1), np.array([1.0, 2, 3])
    for rows, expected in [
        ([black, black, flat, ramp], black),
        ([black, flat, flat, ramp], flat),
        ([black, flat, ramp, ramp], ramp),
        ([ramp - 2, ramp - 2, ramp], ramp - 2),
        ([black], black),
    ]:
        assert_allclose(ssim_mean(rows, k1=0, k2=0), expected, rtol=1e-12, atol=1e-15)


def test_weights():
    repeated = ssim_mean(ROWS[[0, 0, 0, 1]], data_range=1)
    for scale in (1e-300, 1, 5e307):
        assert_allclose(ssim_mean(ROWS, np.array([3, 1, 0]) * scale, data_range=1), repeated)
    assert_allclose(ssim_mean(ROWS, [0, 1, 0], data_range=1), ROWS[1], rtol=1e-13)


def test_zero_mean_form_ignores_means():
    centred = ROWS - ROWS.mean(axis=1, keepdims=True)
    mean = ssim_mean(ROWS, data_range=1, zero_mean=True)
    assert abs(mean.mean()) < 1e-16
    assert_allclose(ssim_mean(centred + 5, data_range=1) - 5, mean, atol=1e-12)
    assert_allclose(ssim_mean(centred, data_range=1, k1=0), mean, atol=1e-12)


@pytest.mark.parametrize("scale", [1e-120, 1e-15, 255, 1e15, 1e120])
def test_the_search_range_follows_the_data(scale):
    mean = ssim_mean(ROWS * scale, data_range=scale)
    assert_allclose(mean / scale, ssim_mean(ROWS, data_range=1), rtol=1e-11)


def test_images_keep_their_shape(rng):
    images = rng.integers(0, 256, (3, 40, 50), dtype=np.uint8)
    kept, mean = images.copy(), ssim_mean(images)
    assert mean.shape == (40, 50)
    assert_array_equal(images, kept)
    assert_allclose(score(mean.ravel() / 255, images.reshape(3, -1) / 255)[1], 0, atol=1e-14)


def test_memory_is_linear_in_the_signals(rng):
    patches = rng.random((10_000, 64)) * rng.random((10_000, 1))
    tracemalloc.start()
    mean = ssim_mean(patches, data_range=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * patches.nbytes
    assert_allclose(score(mean, patches)[1], 0, atol=1e-12)


@pytest.mark.parametrize(
    ("signals", "weights", "message"),
    [
        (ROWS, [1, 2], "one value for each"),
        (ROWS, [1, -1, 1], "zero or positive"),
        (ROWS, [0, 0, 0], "not all zero"),
        (ROWS, [1, np.inf, 1], "weights holds"),
        (ROWS * np.nan, None, "signals holds"),
        (ROWS[:0], None, "empty"),
        (3, None, "single number"),
        ([[1e-3, 0], [1e140, 0]], None, "orders of magnitude"),
    ],
)
@pytest.mark.filterwarnings("ignore::ssimfast.SSIMWarning")
def test_bad_input(signals, weights, message):
    with pytest.raises(ValueError, match=message):
        ssim_mean(signals, weights, data_range=1)
