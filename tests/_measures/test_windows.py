"""A window for each axis, and the gradient of the map."""

import pickle

import definition
import numpy as np
import pytest
from definition import noisy_pair
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ssimfast import Convention, Window, box, gaussian, ms_ssim, ssim, ssim_gradient, ssim_maps

BORDERS = st.sampled_from(["valid", "symmetric", "mirror", "replicate", "zero"])


def slope(function, y, rng):
    step = 1e-6 * rng.standard_normal(y.shape)
    return step, (function(y + step) - function(y - step)) / 2


@given(
    st.data(), st.lists(st.sampled_from([1, 1, 2, 3, 7, 11, 13]), min_size=1, max_size=3), BORDERS
)
def test_any_window_on_any_layout_matches_the_definition(data, sizes, border):
    def draw(*choices):
        return data.draw(st.sampled_from(choices))

    rng = np.random.default_rng(len(sizes))
    shape = [size + draw(0, 3, 9) for size in sizes]
    sigmas = draw(None, 1.5, tuple(0.4 + size / 7 for size in sizes))
    convention = Convention(
        window=Window(tuple(sizes), sigmas),
        border=border,
        stride=draw(1, 1, 2, 3),
        sample_covariance=max(sizes) > 1 and draw(False, True),
        exponents=draw((1, 1, 1), (1, 1, 1), (1, 2, 1)),
    )
    x, y, top = noisy_pair(rng, shape, draw("u1", "u2", "f8"))
    order = data.draw(st.permutations(range(len(shape))))
    x, y = (z.transpose(order).copy().transpose(np.argsort(order)) for z in (x, y))
    mask = draw(None, rng.random(shape) < 0.8)
    want = definition.maps(x, y, convention, top, mask)
    if not want.kept.any():
        return
    options = {"data_range": top, "convention": convention, "mask": mask}
    for dtype, of_score, of_map in (("f8", 1e-12, 1e-9), ("f4", 2e-6, 2e-4)):
        assert_allclose(ssim_maps(x, y, dtype=dtype, **options).ssim, want.ssim, 0, of_map)
        assert abs(ssim(x, y, dtype=dtype, **options) - want.ssim[want.kept].mean()) < of_score
    step, change = slope(lambda z: ssim(x, top * z, **options), y / top, rng)
    found = top * np.vdot(ssim_gradient(x, y, **options)[1], step)
    assert found == pytest.approx(change, rel=1e-5, abs=1e-13)


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize(
    "changes", [{}, {"stride": 4}, {"downsample": 2}, {"border": "zero"}, {"k1": 0, "k2": 0}]
)
@pytest.mark.parametrize("window", [gaussian(), box(7), box(25)])
def test_a_size_of_one_leaves_an_axis_alone(rng, axis, changes, window):
    x, y = (np.moveaxis(z, 0, axis).copy() for z in noisy_pair(rng, (3, 60, 300), "u1")[:2])
    sizes = tuple(1 if each == axis else window.size for each in range(3))
    thin = Convention(window=Window(sizes, window.sigma), **changes)
    slices = {"channel_axis": axis, "convention": Convention(window=window, **changes)}
    found, want = ssim_gradient(x, y, convention=thin), ssim_gradient(x, y, **slices)
    assert found[0] == pytest.approx(want[0], abs=1e-13)
    assert_allclose(found[1], want[1], 0, 1e-15)


def test_ms_ssim_does_not_halve_an_axis_that_is_left_alone(rng):
    x, y, _ = noisy_pair(rng, (3, 45, 50), "u1")
    slices = Convention(average_channels_first=True)
    want = ms_ssim(x, y, weights=(1, 2, 1), channel_axis=0, convention=slices)
    found = ms_ssim(x, y, weights=(1, 2, 1), convention=Convention(window=gaussian((0, 1.5, 1.5))))
    assert found == pytest.approx(want, abs=1e-13)


def test_windows_for_each_axis():
    window = gaussian(1.5, [1, 5])
    assert window == gaussian((0, 1.5), (1, 5)) == pickle.loads(pickle.dumps(window))
    assert_allclose(np.concatenate(window.taps), [1, *gaussian(1.5, 5).taps])
    with pytest.raises(ValueError, match=r"2 sizes.* 3 spatial axes"):
        ssim(*np.zeros((2, 9, 9, 9), bool), convention=Convention(window=window))
    for size, sigma in [((3, 3), (1, 1, 1)), ((3, 0), None), ((3, 3), (1, 0)), ((), None)]:
        with pytest.raises(ValueError, match=r"size|sigma"):
            Window(size, sigma)


@pytest.mark.parametrize(
    "convention",
    [
        "wang2004",
        "3dgs",
        "basicsr-y",
        "uqi",
        Convention(window=box((2, 5)), stride=2, border="mirror"),
        Convention(window=box(3), downsample=2, color="luma-unrounded"),
    ],
)
@pytest.mark.parametrize("masked", [False, True])
def test_the_gradient_of_the_map(rng, convention, masked):
    x, y = rng.random((2, 30, 3, 290, 2))
    if masked:
        x[rng.random(x.shape) < 0.03] = np.nan
    options = {"data_range": 1, "batch_axis": 3, "channel_axis": 1, "convention": convention}
    options["nan_policy"] = "omit"
    values = ssim_maps(x, y, **options).ssim
    upstream = rng.standard_normal(values.shape) + 0 * values  # NaN where the map is

    def total(z):
        return np.nansum(upstream * ssim_maps(x, z, **options).ssim)

    sums, gradient = ssim_gradient(x, y, upstream=upstream, **options)
    step, change = slope(total, y, rng)
    assert sums.sum() == pytest.approx(total(y))
    assert np.vdot(gradient, step) == pytest.approx(change, 1e-6)
    single = ssim_gradient(x, y, upstream=upstream, dtype="f4", **options)[1]
    assert_allclose(single, gradient, 0, 1e-4 * abs(gradient).max())
    with pytest.raises(ValueError, match="but the map has"):
        ssim_gradient(x, y, upstream=np.ones(7), **options)
