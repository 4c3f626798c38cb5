"""What every test does with borders, channels, types and bad input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ssimfast import box, gaussian, residual


def test_a_window_does_not_depend_on_its_block(local_test, name, rng):
    d, r = rng.normal(size=(2, 280, 290))
    # Turning the image moves the seams between blocks; autocorrelation looks one way, so crop.
    if name == "autocorrelation":
        full = local_test(d, r).statistic[244:-5, 244:-5]
        assert_allclose(local_test(d, r[240:, 240:]).statistic[4:-5, 4:-5], full, atol=1e-11)
    else:
        turned = local_test(d[::-1, ::-1], r[::-1, ::-1]).statistic[::-1, ::-1]
        assert_allclose(turned, local_test(d, r).statistic, rtol=1e-8, atol=1e-10)


def test_border_pixels_repeat_the_nearest_window(local_test, name, rng):
    result = local_test(*rng.normal(size=(2, 20, 30)), window=4)
    after = 1 + (name == "autocorrelation")
    for values in (result.statistic, result.pvalue, result.rejected):
        assert_array_equal(values, np.pad(values[2:-after, 2:-after], (2, after), mode="edge"))
    assert result.share_rejected == result.rejected[2:-after, 2:-after].mean()


@pytest.mark.parametrize("size", [4, 7])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_bad_pixel_spoils_only_its_windows(local_test, name, rng, bad, size):
    d, r = rng.normal(size=(2, 30, 30))
    before = local_test(d, r, window=size)
    r[14, 16] = bad
    result = local_test(d, r, window=size)
    spoiled, span = np.zeros(r.shape, bool), size + (name == "autocorrelation")
    y, x = 15 + size // 2, 17 + size // 2
    spoiled[y - span : y, x - span : x] = True
    assert_array_equal(np.isnan(result.statistic), spoiled)
    assert_array_equal(np.isnan(result.pvalue), spoiled)
    assert not result.rejected[spoiled].any()
    if name != "g":  # whose quantiles move by a pixel
        assert_allclose(result.statistic[~spoiled], before.statistic[~spoiled], atol=1e-9)


def test_a_block_or_channel_of_nan_is_skipped(local_test, rng):
    d, r = rng.normal(size=(2, 2, 20, 20))
    r[0] = np.nan
    result = local_test(d, r, channel_axis=0)
    assert np.isnan(result.pvalue[0]).all()
    assert result.share_rejected == local_test(d[1], r[1]).share_rejected
    with pytest.raises(ValueError, match="every window holds NaN"):
        local_test(d[0], r[0])


@pytest.mark.parametrize("window", [7, gaussian(2, 9)])
@pytest.mark.parametrize("everywhere", [False, True])
def test_constant_windows(local_test, name, rng, window, everywhere):
    d, r = rng.normal(size=(2, 40, 40))
    r[: 40 if everywhere else 20] = 0.1
    result = local_test(d, r, window=window)
    assert np.isfinite(result.statistic).all()
    if name == "ks":
        assert_allclose(result.statistic[:12], stats.norm.cdf(0.1))
        assert result.rejected[:12].all()
    else:
        assert_array_equal(result.statistic[:12], 0)
        assert_array_equal(result.pvalue[:12], 1)


@pytest.mark.parametrize("window", [7, gaussian(2, 9)])
@pytest.mark.parametrize("test", [residual.pearson_test, residual.spearman_test])
def test_perfect_correlation(rng, test, window):
    a = rng.normal(size=(20, 20))
    result = test(a, -3 * a, window=window)
    assert_allclose(result.statistic, -1)
    assert result.statistic.min() >= -1
    assert result.pvalue.max() < 1e-100


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i8", "f2", "f4", "?"])
def test_any_type_gives_the_float_result(local_test, rng, dtype):
    d, r = rng.integers(0, 256, (2, 24, 48)).astype(dtype)[:, ::-1, ::2]
    d.flags.writeable = r.flags.writeable = False
    expected = local_test(d.astype(float), r.astype(float))
    assert_array_equal(local_test(d, r).statistic, expected.statistic)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channels_are_tested_apart(local_test, rng, axis):
    d, r = rng.normal(size=(2, 3, 20, 24)) * np.array([1, 2, 3])[:, None, None]
    result = local_test(np.moveaxis(d, 0, axis), np.moveaxis(r, 0, axis), channel_axis=axis)
    expected = [local_test(*planes).pvalue for planes in zip(d, r, strict=True)]
    assert_array_equal(result.pvalue, np.stack(expected, axis))


def test_workers_and_the_window_form_change_nothing(local_test, rng):
    d, r = rng.normal(size=(2, 90, 110))
    assert_array_equal(
        local_test(d, r, window=7, workers=1).pvalue,
        local_test(d, r, window=box(7), workers=3).pvalue,
    )


@pytest.mark.parametrize(
    ("shape", "options", "error", "message"),
    [
        ((20, 20), {"alpha": 0}, ValueError, "alpha must lie between"),
        ((20, 20), {"alpha": 5}, ValueError, "alpha must lie between"),
        ((20, 20), {"alpha": np.nan}, ValueError, "alpha must lie between"),
        ((20, 20), {"correction": "holm"}, ValueError, "choose from bonferroni"),
        ((20, 20), {"window": 1}, ValueError, "wider window"),
        ((20, 20), {"window": gaussian(0.1, 5)}, ValueError, "wider window"),
        ((20, 20), {"window": -3}, ValueError, "window must be at least"),
        ((20, 20), {"window": 2.5}, TypeError, "gaussian"),
        ((20, 20), {"window": np.ones((3, 3))}, TypeError, "gaussian"),
        ((20, 20), {"window": 21}, ValueError, "smaller window"),
        ((20, 20), {"window": 10**12}, ValueError, "smaller window"),
        ((20, 20), {"window": gaussian(1e11)}, ValueError, "smaller window"),
        ((20, 20), {"workers": 0}, ValueError, "workers"),
        ((20, 20, 3), {}, ValueError, "pass channel_axis"),
        ((20, 20, 3), {"channel_axis": 3}, ValueError, "out of range"),
        ((400,), {}, ValueError, "two spatial axes"),
        ((0, 20), {}, ValueError, "empty"),
    ],
)
def test_mistakes_are_named(local_test, shape, options, error, message):
    with pytest.raises(error, match=message):
        local_test(np.zeros(shape), np.zeros(shape), **options)


def test_mistakes_of_one_test(rng):
    r = rng.normal(size=(20, 20))
    for sigma in (0, -1, np.nan, np.inf):
        with pytest.raises(ValueError, match="sigma must be positive"):
            residual.ks_test(r, sigma)
    for options in ({}, {"sigma": 1, "distribution": stats.norm()}):
        with pytest.raises(TypeError, match="either sigma"):
            residual.ks_test(r, **options)
    for law in (stats.poisson(3), "norm"):
        with pytest.raises(TypeError, match="continuous SciPy distribution"):
            residual.ks_test(r, distribution=law)
    with pytest.raises(ValueError, match="check its parameters"):
        residual.ks_test(r, distribution=stats.norm(scale=-1))
    with pytest.raises(ValueError, match="fewer bins"):
        residual.g_test(r, r, bins=16)
    with pytest.raises(ValueError, match="same shape"):
        residual.pearson_test(r, r[1:])
