import definition
import numpy as np
import pytest
from definition import noisy_pair

from ssimfast import Convention, box, gaussian, ms_ssim, ssim

WEIGHTS = np.array([0.0448, 0.2856, 0.3001, 0.2363, 0.1333])


def wangs_terms(x, y, convention, scales, data_range):
    terms = []
    for _ in range(scales):
        found = definition.maps(x, y, convention, data_range)
        terms.append(found.s2.mean())
        x, y = definition.downsample(x, 2), definition.downsample(y, 2)
    return np.array([*terms[:-1], found.ssim.mean()])


@pytest.mark.parametrize(
    ("shape", "window", "weights"),
    [
        ((161, 175), gaussian(), WEIGHTS),
        ((37, 50), box(7), [1, 2, 0.5]),
        ((13, 14, 15), gaussian(1, 3), [0.3, 0, 0.7]),
        ((999,), gaussian(), [0.1] * 7),
    ],
)
def test_against_the_definition(rng, shape, window, weights):
    x, y, top = noisy_pair(rng, shape, np.uint8)
    convention = Convention(window=window)
    terms = wangs_terms(x, y, convention, len(weights), top)
    for dtype, tolerance in (("float64", 1e-12), ("float32", 2e-6)):
        options = {"weights": weights, "convention": convention, "dtype": dtype}
        assert abs(ms_ssim(x, y, **options) - np.prod(terms**weights)) < tolerance
        average = np.average(terms, weights=weights)
        assert abs(ms_ssim(x, y, pooling="sum", **options) - average) < tolerance


@pytest.mark.parametrize("shape", [(177, 203), (190, 181)])
def test_peers_on_odd_sizes(rng, shape):
    torch = pytest.importorskip("torch")
    metrics = pytest.importorskip("torchmetrics.functional.image")
    msssim = pytest.importorskip("pytorch_msssim")
    x, y = (torch.tensor(z) for z in noisy_pair(rng, (2, 3, *shape))[:2])
    options = {"data_range": 1.0, "batch_axis": 0, "channel_axis": 1}
    taps = torch.tensor(gaussian().taps).repeat(3, 1, 1, 1)
    want = msssim.ms_ssim(x, y, data_range=1, win=taps, size_average=False)
    np.testing.assert_allclose(
        ms_ssim(x, y, convention="pytorch-msssim", **options), want, 0, 1e-12
    )
    want = metrics.multiscale_structural_similarity_index_measure(
        x, y, data_range=1.0, reduction="none"
    )
    found = ms_ssim(x, y, convention="torchmetrics", weights=WEIGHTS.astype("f4"), **options)
    np.testing.assert_allclose(found, want, 0, 1e-12)


@pytest.mark.parametrize(
    ("name", "as_sum", "as_product"), [("I03", 0.6733, 0.66998), ("I19", 0.8462, 0.84179)]
)
def test_matlab_scores(reference_image, name, as_sum, as_product):
    x, y = (reference_image(f"matlab/{name}_{part}.png") for part in ("ref", "dist"))
    assert round(ms_ssim(x, y, pooling="sum"), 4) == as_sum
    assert round(ms_ssim(x, y), 5) == as_product


def test_special_values(rng):
    x, y = rng.integers(0, 256, (2, 170, 170), np.uint8)
    assert ms_ssim(x, x) == ms_ssim(x, x, pooling="sum") == 1
    assert ms_ssim(x, 255 - x) == 0
    assert ms_ssim(x, 255 - x, pooling="sum") < 0
    assert ms_ssim(x, y, weights=[1], pooling="sum") == pytest.approx(ssim(x, y), abs=1e-15)
    spoiled = np.where(x == x.max(), np.nan, x)
    assert np.isnan(ms_ssim(spoiled, 255 - x, data_range=255))
    assert ms_ssim(spoiled, x, data_range=255, nan_policy="omit") == 1


def test_masked_pixels_reach_no_scale(rng):
    x, y, _ = noisy_pair(rng, (170, 171))
    mask = rng.random(x.shape) < 0.6
    want = ms_ssim(x, y, data_range=1, mask=mask)
    assert ms_ssim(np.where(mask, x, np.inf), y * mask, data_range=1, mask=mask) == want
    everywhere = ms_ssim(x, y, data_range=1, mask=mask | True)
    assert everywhere == pytest.approx(ms_ssim(x, y, data_range=1), abs=1e-13)


@pytest.mark.parametrize(("convention", "least"), [("wang2004", 161), ("torchmetrics", 176)])
def test_the_least_size_is_stated_and_right(convention, least):
    x = np.zeros((least, 200), np.uint8)
    assert ms_ssim(x, x, convention=convention) == 1
    with pytest.raises(ValueError, match=rf"at least {least}.*weights=\(0.0517, .*0.2726\)"):
        ms_ssim(x[1:], x[1:], convention=convention)


@pytest.mark.parametrize(
    "options",
    [{"weights": []}, {"weights": 3}, {"weights": [-1]}, {"weights": [0]}, {"pooling": 1}],
)
def test_bad_options(options):
    x = np.zeros((170, 170), np.uint8)
    with pytest.raises(ValueError, match=next(iter(options))):
        ms_ssim(x, x, **options)


def test_a_mask_that_vanishes_at_a_coarse_scale_says_so():
    x, mask = np.zeros((200, 200), np.uint8), np.zeros((200, 200), bool)
    mask[:, :30] = True
    with pytest.raises(ValueError, match=r"at scale 4, .*fewer weights"):
        ms_ssim(x, x, mask=mask)
    assert ms_ssim(x, x, mask=mask, weights=(0.2, 0.4, 0.4)) == 1
