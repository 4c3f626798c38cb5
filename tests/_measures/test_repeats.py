"""A call like an earlier one takes a short cut, which must change nothing."""

import warnings
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssimfast import Convention, SSIMWarning, compat, mse, psnr, ssim
from ssimfast._measures import repeats

FUNCTIONS = [ssim, psnr, compat.structural_similarity]


def outcome(function, *images, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = function(*images, **options)
            result = type(value), np.asarray(value).tobytes()
        except (TypeError, ValueError) as error:
            result = repr(error)
    return result, [(str(each.message), each.filename) for each in caught]


@given(
    st.sampled_from([ssim, psnr, mse]),
    st.sampled_from(["wang2004", "basicsr-y", "opencv", "ffmpeg", Convention(downsample=2)]),
    st.sampled_from([{}, {"channel_axis": -1}, {"batch_axis": 2}]),
    st.sampled_from(["propagate", "omit", "raise"]),
    st.sampled_from("CF"),
)
def test_a_later_call_is_as_a_first(function, convention, axes, nan_policy, order):
    pairs = np.random.default_rng(0).random((4, 2, 24, 25, 3 if axes else 24))
    pairs[2] *= 255
    pairs[3, 0, 5, 6, 1] = np.nan
    pairs = [[image.copy(order) for image in pair] for pair in pairs]
    options = {"convention": convention, "nan_policy": nan_policy, **axes}
    options |= {} if function is mse else {"data_range": 1}
    later = [outcome(function, *pair, **options) for pair in pairs]
    for pair, found in zip(pairs, later, strict=True):
        repeats.known.clear()
        assert outcome(function, *pair, **options) == found


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_short_cut_checks_the_range_and_keeps_no_image(rng, function):
    repeats.known.clear()
    x, y = rng.random((20, 20)), rng.random((20, 20))
    function(x, y, data_range=1)
    assert len(repeats.known) == 1
    with pytest.warns(SSIMWarning, match="data_range=255"):
        function(255 * x, 255 * y, data_range=1)
    alive = weakref.ref(x)
    del x
    assert alive() is None


def test_options_that_are_equal_but_mean_otherwise(rng):
    x, y = rng.integers(0, 256, (2, 400, 400), np.uint8)
    whole = ssim(x, y, convention=Convention(downsample=1), data_range=255)
    assert ssim(x, y, convention=Convention(downsample=True), data_range=255) != whole
    ssim(x / 255, y / 255, data_range=1)
    with pytest.raises(TypeError):
        ssim(x / 255, y / 255, data_range=True)
