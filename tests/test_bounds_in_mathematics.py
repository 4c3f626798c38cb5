"""Bounds, misfit ranges, Pillow images and advice in sparse, residual and selfsimilarity."""

import warnings

import numpy as np
import pytest
from scipy import fft, ndimage

from ssimfast import SSIMWarning, box, gaussian, residual, sparse
from ssimfast.selfsimilarity import self_similarity

pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")

CLEAN = np.add.outer(np.arange(24.0), np.arange(24.0)) * 4 + 30 + 15 * (np.arange(24) % 2)
NOISY = CLEAN + np.random.default_rng(0).normal(0, 8, CLEAN.shape)
ATOMS = sparse.dct_dictionary(4, 16)
PAIR = sparse.train_super_resolution([NOISY], n_atoms=8, n_iter=1, rng=0)


def blur(image):
    return ndimage.gaussian_filter(image, 1)


def coded(function, *arguments, **options):
    def call(x, sigma, **given):
        result = function(x.reshape(-1, 16), ATOMS[:9], *arguments, **options, **given)
        rebuilt = result.codes @ ATOMS[:9] + result.offsets[:, None]
        np.testing.assert_allclose(rebuilt, result.approximation, atol=1e-9)
        return result.approximation, np.append(result.ssim, result.codes.toarray())

    return call


def fields(result, image, *others):
    moved = getattr(result, image) if image else np.zeros(0)
    return moved, np.concatenate([np.ravel(getattr(result, name)) for name in others])


# Each gives what moves with the data, and what does not.
CALLS = {
    "omp": coded(sparse.omp, n_atoms=2),
    "omp l2": coded(sparse.omp, n_atoms=2, objective="l2"),
    "matching_pursuit l2": coded(sparse.matching_pursuit, n_atoms=2, objective="l2"),
    "approximate": coded(sparse.approximate),
    "best_terms l2": coded(sparse.best_terms, 2, objective="l2"),
    "ksvd": lambda x, s, **o: (
        np.zeros(0),
        sparse.ksvd(x.reshape(-1, 16), 4, n_atoms=1, n_iter=2, objective="l2", rng=0, **o),
    ),
    "block_dct": lambda x, s, **o: fields(sparse.block_dct(x, 20, **o), "approximation", "ssim"),
    "denoise": lambda x, s, **o: (sparse.denoise(x, s, n_iter=0, **o), 0),
    "super_resolve": lambda x, s, **o: (sparse.super_resolve(x, PAIR.low, PAIR.high, **o), 0),
    "estimate_quality": lambda x, s, **o: fields(
        residual.estimate_quality(x, blur(x), s, denoiser=blur, rng=0, **o), None, "ssim", "psnr"
    ),
    "boost": lambda x, s, **o: fields(residual.boost(x, blur, s, rng=0, **o), "image", "scores"),
    "self_similarity": lambda x, s, **o: fields(
        self_similarity(x, model="translation", **o), None, "mean", "best_score"
    ),
    "self_similarity rmse": lambda x, s, **o: fields(
        self_similarity(x, measure="rmse", **o), None, "histogram"
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_bounds_act_as_subtracting_the_lower_one(name):
    image, rest = CALLS[name](NOISY, 8, data_range=np.array([255.0]))
    shifted, same = CALLS[name](NOISY - 128, 8, data_range=(-128, 127))
    np.testing.assert_allclose(shifted + 128, image, atol=1e-5)
    np.testing.assert_allclose(same, rest, atol=1e-7)


@pytest.mark.parametrize("name", CALLS)
def test_a_range_that_does_not_fit_warns_once(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        CALLS[name](NOISY / 255, 8 / 255, data_range=255)
    assert [(w.category, w.filename) for w in caught] == [(SSIMWarning, __file__)]


def test_tiles_of_a_dark_image_raise_no_alarm():
    image = np.random.default_rng(0).random((8, 600))
    image[:, :8] = 200
    sparse.super_resolve(image, PAIR.low, PAIR.high, data_range=255)


def test_coefficients_describe_the_image_as_it_was_given():
    x = NOISY - 128
    blocks = sparse.block_dct(x[:8, :8], 5, data_range=(-128, 127))
    np.testing.assert_allclose(fft.idctn(blocks.coefficients, norm="ortho"), blocks.approximation)
    found = self_similarity(x, data_range=(-128, 127))
    row, column = found.best_match[0, 0]
    rebuilt = found.scale[0, 0] * x[row : row + 8, column : column + 8] + found.offset[0, 0]
    assert rebuilt.mean() == pytest.approx(x[:8, :8].mean())


@pytest.mark.parametrize("channel_axis", [None, -1])
def test_training_reads_a_list_of_pillow_images(channel_axis):
    Image = pytest.importorskip("PIL.Image")
    grey = Image.fromarray(NOISY.clip(0, 255).astype(np.uint8))
    palette = Image.merge("RGB", [grey, grey.rotate(90), grey]).quantize(64)
    options = {"n_atoms": 4, "n_iter": 1, "rng": 0}
    arrays = [np.asarray(grey), np.asarray(palette.convert("RGB"))]
    expected = sparse.train_super_resolution(arrays, channel_axis=-1, **options)
    found = sparse.train_super_resolution([grey, palette], channel_axis=channel_axis, **options)
    np.testing.assert_array_equal(found.high, expected.high)


def test_a_window_with_a_size_for_each_axis():
    def estimate(window, x=NOISY):
        return residual.estimate_quality(x, blur(x), 8, data_range=255, window=window)

    assert estimate(gaussian((1.5, 1.5))).ssim == pytest.approx(estimate(gaussian()).ssim)
    assert estimate(box((3, 7))).ssim_map.shape == (22, 18)
    assert estimate(box((3, 7))).ssim == pytest.approx(estimate(box((7, 3)), NOISY.T).ssim)
    square, plain = (residual.pearson_test(NOISY, CLEAN, window=w) for w in (box((5, 5)), 5))
    np.testing.assert_array_equal(square.pvalue, plain.pvalue)
    with pytest.raises(ValueError, match="single numbers"):
        residual.pearson_test(NOISY, CLEAN, window=box((3, 7)))


def test_advice_that_works():
    small, colour = NOISY[:9, :9], np.dstack([NOISY] * 3)
    with pytest.raises(ValueError, match="pass window=9"):
        residual.estimate_quality(small, small, 8, data_range=255)
    assert residual.estimate_quality(small, small, 8, data_range=255, window=9).ssim_map.size == 1
    with pytest.raises(ValueError, match="channel_axis=2"):
        residual.estimate_quality(colour, colour, 8, data_range=255)
    with pytest.raises(ValueError, match=r"flatten it with \.ravel"):
        sparse.omp(NOISY[:4, :4], ATOMS, n_atoms=1, data_range=255)
    with pytest.raises(ValueError, match=r"pass \[image\] and its channel_axis"):
        sparse.train_super_resolution(colour)
    with pytest.raises(ValueError, match="larger image"):
        residual.ks_test(NOISY[:1], 8)
    with pytest.raises(ValueError, match="larger image"):
        self_similarity(NOISY[:3, :3], block=2, data_range=255)
