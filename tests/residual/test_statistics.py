"""Each window's statistic against SciPy or its definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ssimfast import box, gaussian, residual

SIZES = [2, 4, 7, 11]


def windows(image, size):
    return sliding_window_view(image, (size, size)).reshape(-1, size * size)


def whole(values, size, extra=0):
    """The entries of a map at the centres of whole windows."""
    start = size // 2
    rows, cols = (side - size + 1 - extra for side in values.shape)
    return values[start : start + rows, start : start + cols].ravel()


def weights_of(window):
    return np.outer(window.taps, window.taps).ravel()


def weighted_correlation(a, b, weights):
    return np.array(
        [
            (c := np.cov(u, v, aweights=weights))[0, 1] / np.sqrt(c[0, 0] * c[1, 1])
            for u, v in zip(a, b, strict=True)
        ]
    )


@pytest.fixture
def pair(rng):
    a, b = rng.normal(size=(2, 21, 37))
    return a, b + np.linspace(-1, 3, 37) * a


@pytest.mark.parametrize("size", [2, 3, 5, 8, 13])
@pytest.mark.parametrize("law", [None, stats.laplace(scale=2), stats.uniform(-1, 3)])
def test_ks_equals_scipy(pair, size, law):
    r = np.round(pair[1][:15], 1)
    result = residual.ks_test(r, None if law else 1.5, distribution=law, window=size)
    cdf = (law or stats.norm(scale=1.5)).cdf
    pick = slice(None, None, 3)
    expected = [stats.ks_1samp(w, cdf, method="exact") for w in windows(r, size)[pick]]
    assert_allclose(
        whole(result.statistic, size)[pick], [e.statistic for e in expected], atol=1e-14
    )
    # Past 140 samples SciPy joins approximations that differ in the fifth digit.
    assert_allclose(
        whole(result.pvalue, size)[pick],
        [e.pvalue for e in expected],
        rtol=1e-7 if size < 12 else 1e-4,
    )


@pytest.mark.parametrize("size", [5, 15])
@pytest.mark.parametrize("level", [0.5, 1.5, 2, 4, 50])
def test_ks_pvalue_far_in_the_tail(size, level):
    result = residual.ks_test(np.full((size, size), level), 1, window=size)
    expected = stats.kstwo.sf(stats.norm.cdf(level), size * size)
    assert_allclose(result.pvalue, expected, rtol=1e-6, atol=1e-250)


@pytest.mark.parametrize("size", SIZES)
def test_jarque_bera_equals_scipy(pair, size):
    r = pair[1] + 1000
    expected = stats.jarque_bera(windows(pair[1], size), axis=1).statistic
    result = residual.jarque_bera_test(r, window=size)
    assert_allclose(whole(result.statistic, size), expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(residual.pearson_test, stats.pearsonr), (residual.spearman_test, stats.spearmanr)],
)
@pytest.mark.parametrize("ties", [False, True])
def test_correlations_equal_scipy(pair, size, ours, theirs, ties):
    a, b = (np.round(3 * image) for image in pair) if ties else pair
    result = ours(a, b, window=size)
    u, v = windows(a, size), windows(b, size)
    pick = np.flatnonzero((np.ptp(u, axis=1) > 0) & (np.ptp(v, axis=1) > 0))[::3]
    statistic, pvalue = np.transpose([tuple(theirs(u[i], v[i])) for i in pick])
    assert_allclose(whole(result.statistic, size)[pick], statistic, atol=1e-11)
    assert_allclose(whole(result.pvalue, size)[pick], pvalue, rtol=1e-7, atol=1e-11 * (size < 4))


@pytest.mark.parametrize("size", SIZES)
def test_autocorrelation_equals_scipy(pair, size):
    r = pair[0]
    result = residual.autocorrelation_test(r, window=size)
    here = windows(r[:-1, :-1], size)
    for values, shifted in ((result.horizontal, r[:-1, 1:]), (result.vertical, r[1:, :-1])):
        there = windows(shifted, size)
        expected = [stats.pearsonr(u, v)[0] for u, v in zip(here[::5], there[::5], strict=True)]
        assert_allclose(whole(values, size, extra=1)[::5], expected, atol=1e-11)
    assert_array_equal(
        abs(result.statistic), np.maximum(abs(result.horizontal), abs(result.vertical))
    )


def quantile_bins(image, bins):
    return (stats.rankdata(image).reshape(image.shape).astype(int) * bins - 1) // image.size


@pytest.mark.parametrize(("size", "bins"), [(4, 2), (8, 3), (15, 6)])
def test_g_equals_scipy_on_the_occupied_bins(rng, size, bins):
    a = np.linspace(0, 30, 36) + rng.normal(size=(20, 36))
    b = rng.normal(size=a.shape) + 0.05 * a
    result = residual.g_test(a, b, window=size)
    u, v = (windows(quantile_bins(image, bins), size) for image in (a, b))
    expected = []
    for i, j in zip(u, v, strict=True):
        table = stats.contingency.crosstab(i, j).count
        g, _, freedom, _ = stats.chi2_contingency(table, False, "log-likelihood")
        rows, cols = (np.sum(size**2 / table.sum(axis)) - 1 for axis in (0, 1))
        williams = 1 + rows * cols / (6 * size**2 * max(freedom, 1))
        expected.append((g, stats.chi2.sf(g / williams, freedom) if freedom else 1))
    statistic, pvalue = np.transpose(expected)
    assert_allclose(whole(result.statistic, size), statistic, atol=1e-10)
    assert_allclose(whole(result.pvalue, size), pvalue, rtol=1e-6)
    assert_allclose(result.mutual_information, result.statistic / (2 * size**2))


@pytest.mark.parametrize("share", [0.1, 0.2, 0.5, 0.8, 0.9])
def test_g_keeps_two_tied_values_apart(rng, share):
    image = rng.random((15, 15)) < share
    entropy = stats.entropy([image.mean(), 1 - image.mean()])
    assert_allclose(residual.g_test(image, image).mutual_information, entropy)


@pytest.mark.parametrize("window", [gaussian(2, 9), gaussian(1.5, 4)])
def test_weighted_statistics_follow_their_definitions(rng, window):
    size, weights = window.size, weights_of(window)
    samples = 1 / np.sum(weights**2)
    a, b = np.round(rng.normal(size=(2, 12, 30)), 1)
    u, v = windows(a, size), windows(b, size)

    def check(result, expected):
        assert_allclose(whole(result.statistic, size), expected, atol=1e-10)

    def below(values, compare):
        return compare(values[:, None, :], values[:, :, None]) @ weights

    check(residual.pearson_test(a, b, window=window), weighted_correlation(u, v, weights))
    ranks = (below(w, np.less) + below(w, np.less_equal) for w in (u, v))
    check(residual.spearman_test(a, b, window=window), weighted_correlation(*ranks, weights))
    gaps = [abs(below(u, side) - stats.norm.cdf(u)) for side in (np.less, np.less_equal)]
    check(residual.ks_test(a, 1, window=window), np.max(gaps, axis=(0, 2)))
    m2, m3, m4 = ((u - (u @ weights)[:, None]) ** power @ weights for power in (2, 3, 4))
    shape = m3**2 / m2**3 + (m4 / m2**2 - 3) ** 2 / 4
    check(residual.jarque_bera_test(a, window=window), samples * shape / 6)

    a, b = rng.normal(size=(2, 12, 30))
    u, v = (windows(quantile_bins(image, 3), size) for image in (a, b))
    h_u, h_v, h_uv = (
        np.array([stats.entropy(np.bincount(w, weights)) for w in codes])
        for codes in (u, v, 3 * u + v)
    )
    check(residual.g_test(a, b, bins=3, window=window), 2 * samples * (h_u + h_v - h_uv))


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
@pytest.mark.parametrize("outlier", [30, 1e4, 1e14])
def test_an_outlier_costs_other_windows_no_precision(pair, scale, outlier):
    a, b = (image.copy() for image in pair)
    a[0, 0] = outlier
    u, v = windows(a, 7), windows(b, 7)
    result = residual.pearson_test(a * scale, b / scale)
    assert_allclose(whole(result.statistic, 7), weighted_correlation(u, v, None), atol=1e-9)
    ranks = (stats.rankdata(w, axis=1) for w in (u, v))
    result = residual.spearman_test(a * scale, b / scale)
    assert_allclose(whole(result.statistic, 7), weighted_correlation(*ranks, None), atol=1e-13)
    result = residual.jarque_bera_test(a * scale)
    assert_allclose(whole(result.statistic, 7), stats.jarque_bera(u, axis=1)[0], rtol=1e-7)


@given(
    size=st.integers(2, 22),
    rows=st.integers(1, 35),
    cols=st.integers(1, 35),
    levels=st.sampled_from([2, 5, 10**6]),
    seed=st.integers(0, 99),
)
def test_rank_statistics_on_any_shape(size, rows, cols, levels, seed):
    shape = (2, rows + size - 1, cols + size - 1)
    a, b = np.random.default_rng(seed).integers(0, levels, shape) / levels
    u, v = (stats.rankdata(windows(image, size), axis=1) - (size**2 + 1) / 2 for image in (a, b))
    norm = np.sqrt(np.sum(u * u, axis=1) * np.sum(v * v, axis=1))
    result = residual.spearman_test(a, b, window=box(size))
    assert_allclose(
        whole(result.statistic, size), np.sum(u * v, axis=1) / np.maximum(norm, 1e-9), atol=1e-13
    )
