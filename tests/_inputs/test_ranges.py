"""Every form of data_range, and the warning when it does not fit."""

import re
from functools import partial

import definition
import numpy as np
import pytest
from definition import noisy_pair
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ssimfast
from ssimfast import Convention, SSIMWarning, box, compat, psnr, ssim, ssim_gradient, ssim_maps
from ssimfast._samples import sample_pair

pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")

X, Y = (image[:176, :181] for image in sample_pair())
MEASURES = {
    "ssim": ssim,
    "dssim": ssimfast.dssim,
    "distance": ssimfast.ssim_distance,
    "ms": ssimfast.ms_ssim,
    "iw": ssimfast.iw_ssim,
    "cw": partial(ssimfast.cw_ssim, k=0.03),
    "psnr": psnr,
    "maps": lambda *pair, **options: ssim_maps(*pair, **options).ssim.mean((-1, -2)),
    "gradient": lambda *pair, **options: ssim_gradient(*pair, **options)[0],
}
COMPAT = {"skimage": compat.structural_similarity, "skimage-psnr": compat.peak_signal_noise_ratio}
every = pytest.mark.parametrize(
    "measure", [*MEASURES.values(), *COMPAT.values()], ids=[*MEASURES, *COMPAT]
)


def advised(caught):
    return eval(re.search(r"pass data_range=(\(.*?\)|[^, ]+)", str(caught[0].message))[1])


@every
def test_bounds_and_one_element_ranges(measure):
    want = measure(X, Y)
    assert measure(X / 127.5 - 1, Y / 127.5 - 1, data_range=(-1, 1)) == pytest.approx(want, 1e-11)
    assert measure(X - 1024.0, Y - 1024.0, data_range=(-1024, -769)) == pytest.approx(want, 1e-11)
    for span in (np.array([255.0]), [255], np.array([[255]], np.uint8), (0, 255)):
        assert measure(X, Y, data_range=span) == want


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "f4", "f8"])
@pytest.mark.parametrize("arithmetic", ["f4", "f8"])
@pytest.mark.parametrize(
    "convention",
    ["wang2004", "skimage", "3dgs", "uqi", "basicsr-y", Convention(window=box(13), border="zero")],
)
def test_bounds_subtract_low_and_clip_nothing(rng, dtype, arithmetic, convention):
    x, y = (np.rint(100 * z + 9).astype(dtype) for z in noisy_pair(rng, (24, 70, 3))[:2])
    options = {"channel_axis": -1, "convention": convention}
    want = ssim_gradient(x - 20.5, y - 20.5, data_range=80, dtype="f8", **options)
    found = ssim_gradient(x, y, data_range=(20.5, 100.5), dtype=arithmetic, **options)
    exact = arithmetic == "f8"
    assert found[0] == pytest.approx(want[0], abs=1e-12 if exact else 2e-6)
    assert_allclose(found[1], want[1], 0, (1e-9 if exact else 1e-3) * abs(want[1]).max())


@given(st.floats(-1e4, 1e4), st.sampled_from(["valid", "mirror", "zero"]))
def test_float32_keeps_its_accuracy_wherever_the_bounds_lie(low, border):
    x, y = ((z[:40, :40] / 255 + low).astype("f4") for z in (X, Y))
    convention = Convention(border=border)
    want = definition.ssim(x.astype(float) - low, y.astype(float) - low, convention)
    assert ssim(x, y, data_range=(low, low + 1), convention=convention) == pytest.approx(
        want, abs=2e-6
    )


def test_statistics_are_of_the_values_as_they_are():
    found = ssimfast.local_statistics(X - 100.0, Y - 100.0, data_range=(-100, 155))
    assert_allclose(found.mean_x + 100, ssimfast.local_statistics(X, Y).mean_x)


def test_matlab_counts_int16_from_its_lowest_value(rng):
    x, y = (z.astype("i2") * 100 - 9000 for z in (X[:30, :30], Y[:30, :30]))
    want = definition.ssim(x + 32768.0, y + 32768.0, Convention(border="replicate"), 65535)
    assert ssim(x, y, data_range=65535, convention="matlab") == pytest.approx(want, abs=1e-12)
    stated = ssim(x, y, data_range=(-9000, 16500), convention="matlab")
    assert stated == ssim(
        x, y, data_range=(-9000, 16500), convention=Convention(border="replicate")
    )


@pytest.mark.parametrize("measure", MEASURES.values(), ids=MEASURES)
def test_a_span_for_each_item(measure):
    spans = np.array([1, 255, 3e-4])
    x, y = (z / 255 * spans[:, None, None] for z in (X, Y))
    want = [measure(a, b, data_range=span) for a, b, span in zip(x, y, spans, strict=True)]
    for form in (spans, list(spans), spans[:, None, None]):
        assert_allclose(measure(x, y, data_range=form, batch_axis=0), want, 1e-13)
    with pytest.warns(SSIMWarning, match="item 2"):
        measure(x, y, data_range=[1, 255, 1], batch_axis=0)


def test_studio_luma_follows_each_items_span(rng):
    x, y, _ = noisy_pair(rng, (20, 20, 3))
    x, y = (np.stack([z, 255 * z]) for z in (x, y))
    options = {"batch_axis": 0, "channel_axis": -1, "convention": "basicsr-y"}
    scores, gradient = ssim_gradient(x, y, data_range=np.array([1, 255]), **options)
    assert scores[0] == pytest.approx(scores[1], abs=1e-13)
    assert_allclose(gradient[0], 255 * gradient[1], 0, 1e-13)


@pytest.mark.parametrize(
    ("data_range", "message"),
    [
        ((1, 0), "lower one first"),
        ((0, np.inf), "finite"),
        ((1, 2, 3), r"\(low, high\)"),
        (np.ones(3), r"each item, in shape \(2,\)"),
        ([1, 0], "positive"),
    ],
)
def test_bad_ranges(data_range, message):
    with pytest.raises(ValueError, match=message):
        ssim([X, X], [Y, Y], data_range=data_range, batch_axis=0)


@every
@pytest.mark.parametrize(
    ("convert", "data_range", "right"),
    [
        (lambda z: z / 255, 255, 1),
        (lambda z: (z / 255).astype("f2"), 65535, 1),
        (lambda z: z * 255.0, 255, 65535),
        (lambda z: z, 1, 255),
        (lambda z: z.astype(">u2") * 4, 255, 1023),
        (lambda z: z.astype("u2") * 16, 255, 4095),
        (lambda z: z.astype("u2"), 65535, 255),
        (lambda z: (z > 99).astype("u1"), None, 1),
    ],
)
def test_a_range_that_does_not_fit_warns_once_and_names_one_that_does(
    measure, convert, data_range, right
):
    x, y = convert(X), convert(Y)
    with pytest.warns(SSIMWarning, match="values run from") as caught:
        measure(x, y, data_range=data_range)
    assert (len(caught), caught[0].filename, advised(caught)) == (1, __file__, right)
    measure(x, y, data_range=right)


@pytest.mark.parametrize("bits", [8, 10, 12])
def test_few_bits_in_uint16_warn_unless_the_range_is_stated(bits):
    x, y = (z.astype("u2") << (bits - 8) for z in (X, Y))
    with pytest.warns(SSIMWarning) as caught:
        score = ssim(x, y)
    assert advised(caught) == 2**bits - 1
    assert score == pytest.approx(definition.ssim(x, y, Convention(), 65535), abs=1e-12)
    with pytest.warns(SSIMWarning):
        compat.peak_signal_noise_ratio(x, y)
    with pytest.warns(UserWarning) as caught:
        compat.structural_similarity(x, y)
    assert [each.category for each in caught] == [UserWarning]  # scikit-image's own


def test_signed_data_are_advised_bounds():
    with pytest.warns(SSIMWarning) as caught:
        ssim(X / 127.5 - 1, Y / 127.5 - 1, data_range=255)
    assert advised(caught) == pytest.approx((-1, 1), abs=0.1)


@pytest.mark.parametrize(
    ("x", "y", "data_range"),
    [
        (X, Y / 255, 255),
        (X / 255, Y, 1),
        (X, Y.astype("u2") * 257, 65535),
        (X.astype("u2") * 257, Y.astype("u2"), None),
    ],
)
def test_images_on_two_scales(x, y, data_range):
    with pytest.warns(SSIMWarning, match="one scale"):
        ssim(x, y, data_range=data_range)


def test_only_the_pixels_that_count_are_judged():
    inside = X > 40
    ssim(np.where(inside, X, -9999.0), Y, data_range=255, mask=inside)
    ssim(np.ma.masked_less(np.where(inside, X, -9999.0), 0), Y, data_range=255)
    with pytest.warns(SSIMWarning):
        ssim(np.where(inside, X / 255, 255), Y / 255, data_range=255, mask=inside)
    with pytest.warns(SSIMWarning):
        ssim(np.where(inside, X / 255, np.nan), Y / 255, data_range=255, nan_policy="omit")


def test_ordinary_data_raise_no_alarm(rng):
    noise = rng.standard_normal((2, *X.shape))
    stars = rng.poisson(30, (2, 700, 700)).astype("u2")
    stars[:, 690, 3] = 40000
    sparse = np.zeros((2, 700, 700), "u1")
    sparse[:, -1, -1] = 200
    for x, y, data_range in [
        (X // 64, Y // 64, None),
        (X // 100, Y // 100, None),
        (X // 100 / 255, Y // 100 / 255, 1),
        (X // 9 + 10, Y // 9 + 10, (-1024, 3071)),
        (X.astype("u2") * 32, Y.astype("u2") * 32, None),
        (X.astype("u2") * 16, Y.astype("u2") * 16, 65535),
        (X / 255 / 50, Y / 255 / 50, 1),
        (*stars, None),
        (*sparse, None),
        (0 * X, 0 * Y, None),
        (0.0 * X, 0.0 * Y, 255),
        (X, 0.0 * Y, 255),
        (X / 255, noise[0] / 1000, 1),
        (X, X + 300 * noise[0], 255),
        (*(X + 150 * noise), 255),
        (*noise, 1),
        (X / 255 + 3000, Y / 255 + 3000, 1),
        (X - 1e6, Y - 1e6, 255),
        (X / 127.5 - 1, Y / 127.5 - 1, 2),
        (X > 99, Y > 99, None),
    ]:
        ssim(x, y, data_range=data_range)
    ssim(X / 255, Y / 255, data_range=255, convention="uqi")  # which takes no range
    ssimfast.mse(X / 255e3, Y / 255e3)


@pytest.mark.parametrize("peak", [4, 100, 300, 1e-4])
def test_an_unusual_peak_is_advised_as_it_is(peak):
    x, y = X / 255 * peak, Y / 255 * peak
    with pytest.warns(SSIMWarning) as caught:
        ssim(x, y, data_range=1)
    assert ssim(x, y, data_range=advised(caught)) == pytest.approx(ssim(X, Y))


@pytest.mark.parametrize(
    ("convert", "data_range"),
    [
        (lambda z: (z / 255 - 0.406) / 0.225, 255),
        (lambda z: z / 255, (-1024, 3071)),
        (lambda z: z * 4.0 - 1, 255),
        (lambda z: z.astype("i2") * 8 - 1000, 255),
    ],
)
def test_standardised_and_signed_data_that_do_not_fit(convert, data_range):
    with pytest.warns(SSIMWarning):
        ssim(convert(X), convert(Y), data_range=data_range)
