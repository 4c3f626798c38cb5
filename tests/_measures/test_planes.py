"""The input rules that IW-SSIM and CW-SSIM share."""

import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

from ssimfast import cw_ssim, iw_ssim


@pytest.fixture(params=[partial(cw_ssim, level=2), partial(iw_ssim, weights=(1, 1, 1))])
def measure(request):
    return request.param


@pytest.fixture
def batch(rng):
    x = rng.integers(0, 200, (2, 48, 50, 3), np.uint8)
    y = x + rng.integers(0, 55, x.shape, np.uint8)
    x.flags.writeable = y.flags.writeable = False
    return x, y


def test_channels_are_averaged_and_items_kept_apart(measure, batch):
    x, y = batch
    planes = [[measure(x[i, ..., c], y[i, ..., c]) for c in range(3)] for i in range(2)]
    expected = np.mean(planes, axis=1)
    assert type(planes[0][0]) is float
    np.testing.assert_allclose(measure(x, y, batch_axis=0, channel_axis=-1), expected, 1e-14)
    moved = (a.transpose(1, 3, 2, 0) for a in batch)
    np.testing.assert_allclose(measure(*moved, batch_axis=-1, channel_axis=1), expected, 1e-14)
    assert measure(x[:1, ..., 0], y[:1, ..., 0], batch_axis=0).shape == (1,)


@pytest.mark.parametrize(
    ("color", "convert"),
    [
        ("luma", lambda a: np.floor(a @ [0.298936, 0.587043, 0.114021] + 0.5)),
        ("luma-unrounded", lambda a: a @ [0.298936, 0.587043, 0.114021]),
        ("ycbcr", lambda a: 16 + a @ [65.481, 128.553, 24.966] / 255),
    ],
)
def test_color_scores_one_grey_image(measure, batch, color, convert):
    expected = measure(*map(convert, batch), batch_axis=0, data_range=255)
    scores = measure(*batch, batch_axis=0, channel_axis=3, color=color)
    np.testing.assert_allclose(scores, expected, atol=1e-12, rtol=0)
    grey = [a[0, ..., 0] for a in batch]
    assert measure(*grey, color=color) == measure(*grey)


def test_pillow_images_know_their_channel_axis(measure, batch):
    pillow = pytest.importorskip("PIL.Image")
    x, y = (a[0] for a in batch)
    assert measure(pillow.fromarray(x), pillow.fromarray(y)) == measure(x, y, channel_axis=-1)


def test_bool_images(measure, batch):
    x, y = (a[0, ..., 0] > 100 for a in batch)
    assert measure(x, y) == pytest.approx(measure(x * 1.0, y * 1.0, data_range=1), abs=1e-14)


def test_float_inputs_are_not_changed(measure, batch):
    x, y = (a[0, ..., 0].astype(float) for a in batch)
    measure(x, y, data_range=255)
    np.testing.assert_array_equal([x, y], [a[0, ..., 0] for a in batch])


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("side", [0, 1])
def test_a_non_finite_corner_spoils_its_own_item_only(measure, batch, value, side):
    images = [a.astype(float) for a in batch]
    images[side][1, -1, -1, 2] = value
    scores = measure(*images, batch_axis=0, channel_axis=3, data_range=255)
    assert np.isnan(scores[1])
    assert scores[0] == measure(*(a[0] for a in batch), channel_axis=2)


def test_nan_can_be_refused(measure):
    x = np.full((48, 48), np.nan)
    with pytest.raises(ValueError, match="NaN"):
        measure(np.zeros_like(x), x, data_range=1, nan_policy="raise")


@pytest.mark.parametrize("measure", [cw_ssim, iw_ssim])
def test_workers_do_not_change_a_bit(measure, rng):
    x, y = rng.integers(0, 256, (2, 1030, 1020), np.uint8)
    y = x // 2 + y // 2
    before = threading.active_count()
    assert len({measure(x, y, workers=n) for n in (1, 2, 3, None)}) == 1
    assert threading.active_count() == before


IMAGE = np.zeros((48, 48), np.uint8)
RGBA = np.zeros((48, 48, 4), np.uint8)


@pytest.mark.parametrize(
    ("x", "y", "options", "error", "message"),
    [
        (IMAGE, IMAGE[1:], {}, ValueError, r"\(48, 48\) and \(47, 48\)"),
        (IMAGE[0], IMAGE[0], {}, ValueError, "two spatial axes"),
        (RGBA, RGBA, {}, ValueError, "two spatial axes.*channel_axis"),
        (IMAGE[:5], IMAGE[:5], {}, ValueError, "at least"),
        (RGBA, RGBA, {"channel_axis": 2, "batch_axis": -1}, ValueError, "axis"),
        (RGBA, RGBA, {"channel_axis": 3}, ValueError, "out of range"),
        (RGBA, RGBA, {"channel_axis": 2, "color": "luma"}, ValueError, "channels"),
        (IMAGE, IMAGE, {"color": "volume"}, ValueError, "choose from"),
        (IMAGE * 1j, IMAGE, {}, TypeError, "real numbers"),
        (np.ma.masked_equal(IMAGE, 0), IMAGE, {}, TypeError, "masked entries"),
        (IMAGE, IMAGE, {"nan_policy": "omit"}, ValueError, "propagate, raise"),
        (IMAGE, IMAGE, {"data_range": 0}, ValueError, "data_range must be positive"),
        (IMAGE, IMAGE, {"dtype": "int32"}, (TypeError, ValueError), "float32"),
        (IMAGE, IMAGE, {"workers": 0}, ValueError, "workers"),
    ],
)
def test_mistakes_are_named(measure, x, y, options, error, message):
    with pytest.raises(error, match=message):
        measure(x, y, **options)


def test_importing_the_package_does_not_load_scipy():
    code = "import sys; from ssimfast import cw_ssim, iw_ssim; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
