"""Batch axes, colour rules, short sides, labels, and whether the advice about them works."""

import re

import definition
import numpy as np
import pytest
from definition import noisy_pair
from numpy.testing import assert_allclose, assert_array_equal

import ssimfast
from ssimfast import Convention, SSIMWarning, compat, gaussian, psnr, ssim, ssim_maps

pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")


@pytest.mark.parametrize("batch_axis", [(0, 1), (1, 0), (0, 4), (-1, 2)])
def test_several_batch_axes(rng, batch_axis):
    *items, _ = noisy_pair(rng, (2, 4, 3, 14, 17))
    spans = rng.uniform(1, 2, (2, 4))
    inside = rng.random((14, 17)) < 0.9
    rest = [axis for axis in range(5) if axis not in np.mod(batch_axis, 5)]

    def placed(array):
        return np.moveaxis(array, range(5), [*batch_axis, *rest]).copy()

    options = {
        "batch_axis": batch_axis,
        "channel_axis": rest[0],
        "mask": inside,
        "data_range": spans,
    }
    x, y = map(placed, items)
    maps, (scores, gradient) = ssim_maps(x, y, **options), ssimfast.ssim_gradient(x, y, **options)
    want_maps, want_gradient = np.empty((2, 4, 3, 4, 7)), np.empty(items[0].shape)
    for at in np.ndindex(2, 4):
        a, b = items[0][at], items[1][at]
        alone = {"channel_axis": 0, "mask": inside, "data_range": spans[at]}
        score, want_gradient[at] = ssimfast.ssim_gradient(a, b, **alone)
        want_maps[at] = ssim_maps(a, b, **alone).ssim
        assert scores[at] == pytest.approx(score, abs=1e-14)
        assert psnr(x, y, **options)[at] == pytest.approx(psnr(a, b, **alone))
    assert_allclose(maps.ssim, placed(want_maps), 0, 1e-13)
    assert_allclose(gradient, placed(want_gradient), 0, 1e-15)


def test_an_axis_may_be_named_once():
    with pytest.raises(ValueError, match="twice"):
        ssim(*np.ones((2, 2, 12, 12), bool), batch_axis=(0, -3))


@pytest.mark.parametrize("measure", [ssim, psnr, ssimfast.mse, ssimfast.local_statistics])
@pytest.mark.parametrize("convention", ["basicsr-y", Convention(color="luma", border="mirror")])
def test_a_colour_rule_needs_its_axis(rng, measure, convention):
    x, y, _ = noisy_pair(rng, (20, 20, 3), "u1")
    with pytest.raises(ValueError, match="channel_axis=2"):
        measure(x, y, convention=convention)
    with pytest.raises(ValueError, match="channel_axis=1"):
        measure(x.T[None], y.T[None], convention=convention, batch_axis=0)


def test_grey_images_need_no_colour_rule(rng):
    x, y, _ = noisy_pair(rng, (3, 20, 20), "u1")
    assert ssim(x[0], y[0], convention="basicsr-y") == ssim(x[0], y[0])
    assert_array_equal(ssim(x, y, convention="basicsr-y", batch_axis=0), ssim(x, y, batch_axis=0))


@pytest.mark.parametrize("name", ["tensorflow", "opencv", "ffmpeg", "basicsr-y", "3dgs", "matlab"])
def test_a_batch_taken_for_a_volume_warns(rng, name):
    x, y, _ = noisy_pair(rng, (12, 16, 16, 3), "u1")
    with pytest.warns(SSIMWarning, match="batch_axis=0") as caught:
        ssim(x, y, channel_axis=-1, convention=name)
    assert caught[0].filename == __file__
    ssim(x, y, channel_axis=-1, batch_axis=0, convention=name)
    ssim(x[..., 0], y[..., 0], convention=Convention.preset(name, window=gaussian((0, 1, 1))))


@pytest.mark.parametrize("name", ["wang2004", "skimage", "matlab", "torchmetrics"])
def test_a_volume_is_no_mistake_where_the_peer_takes_one(rng, name):
    assert ssim(*noisy_pair(rng, (12, 16, 16), "u1")[:2], convention=name) < 1


@pytest.mark.parametrize("border", ["symmetric", "mirror", "replicate", "zero"])
@pytest.mark.parametrize(
    ("shape", "channels"),
    [((5, 30), 0), ((2, 3), 0), ((4,), 0), ((1, 1), 2), ((3, 30), 3), ((2, 12, 13), 1)],
)
def test_short_sides_under_a_padded_border(rng, border, shape, channels):
    x, y = rng.random((2, channels or 1, *shape))
    convention = Convention(border=border)
    want = np.mean([definition.ssim(a, b, convention) for a, b in zip(x, y, strict=True)])
    x, y, axis = (x, y, 0) if channels else (x[0], y[0], None)
    options = {"data_range": 1, "channel_axis": axis, "convention": convention}
    score, gradient = ssimfast.ssim_gradient(x, y, **options)
    assert score == pytest.approx(want, abs=1e-12)
    step = 1e-6 * rng.standard_normal(x.shape)
    change = ssim(x, y + step, **options) - ssim(x, y - step, **options)
    assert 2 * np.vdot(gradient, step) == pytest.approx(change, 1e-5)


@pytest.mark.parametrize("convention", ["wang2004", "opencv"])
@pytest.mark.parametrize(
    ("shape", "given", "meant"),
    [
        ((20, 20, 3), {}, {"channel_axis": 2}),
        ((4, 20, 20), {}, {"channel_axis": 0}),
        ((8, 20, 20), {}, {"batch_axis": 0}),
        ((8, 20, 20, 3), {}, {"channel_axis": 3, "batch_axis": 0}),
        ((2, 3, 20, 20), {}, {"channel_axis": 1, "batch_axis": 0}),
        ((2, 1, 20, 20), {}, {"channel_axis": 1, "batch_axis": 0}),
        ((2, 8, 20, 20), {"batch_axis": 0}, {"batch_axis": (0, 1)}),
        ((20, 20, 3), {"channel_axis": 0}, {"channel_axis": 2}),
        ((500, 2), {}, {"channel_axis": 1}),
    ],
)
def test_advice_on_a_short_axis_names_the_layout(convention, shape, given, meant):
    x = np.zeros(shape, np.uint8)
    with pytest.raises(ValueError, match="shorter than the window") as error:
        ssim(x, x, convention=convention, **given)
    named = re.findall(r"(\w+_axis)=(\d|\(.*?\))", str(error.value))
    assert {name: eval(value) for name, value in named} == meant
    ssim(x, x, convention=convention, **meant)
    for size in re.findall(r"window of size (\(.*?\))", str(error.value)):
        window = gaussian(1.5, eval(size))
        ssim(x, x, convention=Convention.preset(convention, window=window), **given)


@pytest.mark.parametrize(
    ("shape", "options", "advice"),
    [
        ((1, 20, 20), {}, r"squeeze\(0\)$"),
        ((8, 8), {}, 'border="mirror"$'),
        (
            (20, 20, 3),
            {"convention": Convention(color="volume"), "channel_axis": 2},
            'color="channels"',
        ),
    ],
)
def test_advice_never_shrinks_the_window_to_a_point(shape, options, advice):
    with pytest.raises(ValueError, match=advice):
        ssim(*np.zeros((2, *shape), np.uint8), **options)


def test_fewer_weights_as_advised_still_sum_to_one(rng):
    x, y, _ = noisy_pair(rng, (15, 15), "u1")
    with pytest.raises(ValueError, match="fewer weights") as error:
        ssimfast.ms_ssim(x, y)
    weights = eval(str(error.value).rpartition("weights=")[2])
    assert ssimfast.ms_ssim(x, y, weights=weights) == pytest.approx(ssim(x, y))


@pytest.mark.parametrize("measure", [ssim, ssimfast.cw_ssim, compat.mean_squared_error])
def test_labels_must_not_contradict_positions(rng, measure):
    xarray = pytest.importorskip("xarray")
    x, y, _ = noisy_pair(rng, (64, 64), "u1")
    a, b = (xarray.DataArray(z, {"lat": range(64)}, ("lat", "lon")) for z in (x, y))
    assert (
        measure(a, b) == measure(a, b.rename(lon="x").assign_coords(lat=a.lat + 1)) == measure(x, y)
    )
    with pytest.raises(ValueError, match=r"\('lat', 'lon'\) but .* \('lon', 'lat'\)"):
        measure(a, b.T)
    with pytest.raises(ValueError, match="'lat' in different orders"):
        measure(a, b[::-1])
    assert measure(a, b[::-1].reindex_like(a)) == measure(x, y)
    with pytest.raises(ValueError, match="'lat' in different orders"):
        measure(a, b[::-1].assign_coords(lat=a.lat[::-1] + 1e-6))
    with pytest.raises(ValueError, match="dimensions"):
        ssim([a, a], [b.T, b.T], batch_axis=0)
    with pytest.raises(ValueError, match="mask"):
        ssim(a, b, mask=(a > 9).T)
    with pytest.raises(ValueError, match="'columns' in different orders"):
        measure(a.to_pandas(), b.to_pandas().iloc[:, ::-1])
