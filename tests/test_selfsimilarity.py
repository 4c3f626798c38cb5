import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from ssimfast import selfsimilarity
from ssimfast.selfsimilarity import matched_noise, self_similarity

MODELS = ["translation", "shift", "affine", "cross-scale"]
every_model = pytest.mark.parametrize("model", MODELS)
both_measures = pytest.mark.parametrize("measure", ["ssim", "rmse"])


def direct(measure, x, y):
    if measure == "rmse":
        return np.sqrt(np.mean((x - y) ** 2))
    mean_x, mean_y = x.mean(), y.mean()
    x, y, c = x - mean_x, y - mean_y, 0.03**2 * (x.size - 1)
    luminance = (2 * mean_x * mean_y + 1e-4) / (mean_x**2 + mean_y**2 + 1e-4)
    return luminance * (2 * x @ y + c) / (x @ x + y @ y + c)


def optimum(model, measure, x, y):
    """The best score by a general optimiser."""
    if model == "translation":
        return direct(measure, x, y)
    if (model, measure) == ("shift", "ssim"):
        # Left free, the optimiser would cancel a negative structure term with a negative mean.
        return direct(measure, x, y - y.mean() + x.mean())

    def loss(p):
        scale = 1 if model == "shift" else p[1]
        score = direct(measure, x, scale * (y - y.mean()) + p[0])
        return -score if measure == "ssim" else score**2

    value = optimize.minimize(loss, [0.5, 0], tol=1e-8).fun
    return -value if measure == "ssim" else value**0.5


def blocks_of(image, block, shrink):
    side = block * shrink
    return {
        (i, j): image[i : i + side, j : j + side]
        .reshape(block, shrink, block, shrink)
        .mean(axis=(1, 3))
        .ravel()
        for i in range(0, image.shape[0] - side + 1, side)
        for j in range(0, image.shape[1] - side + 1, side)
    }


@every_model
@both_measures
def test_against_an_optimiser_on_every_pair(model, measure, rng, monkeypatch):
    monkeypatch.setattr(selfsimilarity, "_TILE", 7)
    image = rng.random((7, 14))
    image[:3, 3:6] = 0.3
    shrink = 1 + (model == "cross-scale")
    ranges, domains = blocks_of(image, 3, 1), blocks_of(image, 3, shrink)
    table = {
        at: {d: optimum(model, measure, x, y) for d, y in domains.items() if shrink > 1 or d != at}
        for at, x in ranges.items()
    }
    values = [value for row in table.values() for value in row.values()]
    result = self_similarity(image, model=model, measure=measure, block=3, data_range=1, bins=9)
    assert result.mean == pytest.approx(np.mean(values), abs=1e-7)
    assert result.std == pytest.approx(np.std(values), abs=1e-7)
    assert_array_equal(result.histogram, np.histogram(values, result.bin_edges)[0])
    for (i, j), row in table.items():
        cell = (i // 3, j // 3)
        best, match = (max if measure == "ssim" else min)(row.values()), result.best_match[cell]
        assert row[tuple(match)] == pytest.approx(best, abs=1e-7)
        assert result.best_score[cell] == pytest.approx(best, abs=1e-7)
        rebuilt = result.scale[cell] * domains[tuple(match)] + result.offset[cell]
        assert direct(measure, ranges[i, j], rebuilt) == pytest.approx(result.best_score[cell])


@given(st.integers(0, 2**32), st.integers(2, 5))
def test_more_freedom_never_raises_the_error(seed, block):
    image = np.random.default_rng(seed).random((15, 17))
    results = [self_similarity(image, model=m, measure="rmse", block=block) for m in MODELS[:3]]
    assert results[0].mean >= results[1].mean >= results[2].mean
    count = (15 // block) * (17 // block)
    assert [result.histogram.sum() for result in results] == [count * (count - 1)] * 3


@every_model
@both_measures
@pytest.mark.parametrize("level", [0.0, 0.1])
def test_a_flat_image_is_perfectly_similar(model, measure, level):
    result = self_similarity(
        np.full((12, 12), level), model=model, measure=measure, block=3, k1=0, k2=0
    )
    assert (result.mean, result.std) == (measure == "ssim", 0)
    assert_array_equal(result.best_score, result.mean)


def test_a_planted_copy_is_found_exactly(rng):
    image = 1e6 + rng.random((160, 160))
    image[152:, 8:16] = 3e6 - 2 * image[8:16, 24:32]
    result = self_similarity(image, measure="rmse")
    assert result.best_match[19, 1].tolist() == [8, 24]
    assert result.scale[19, 1] == pytest.approx(-2)
    assert result.best_score[19, 1] < 1e-9


@pytest.mark.parametrize(
    ("name", "means"), [("lena", (0.2717, 0.3093, 0.6325)), ("mandrill", (0.0679, 0.0729, 0.3029))]
)
def test_classic_images(name, means, reference_image):
    image = reference_image(f"classic/{name}.png")
    assert_allclose([self_similarity(image, model=m).mean for m in MODELS[:3]], means, atol=5e-5)


def test_uniform_noise(rng):
    image = rng.random((256, 256))
    means = [self_similarity(image, model=m, data_range=1).mean for m in MODELS[:3]]
    assert_allclose(means, (0.0053, 0.0054, 0.106), atol=6e-4)


def test_pairs_are_never_all_held(rng):
    image, calls = rng.integers(0, 256, (100, 100), dtype=np.uint8), []
    tracemalloc.start()
    try:
        self_similarity(image, block=2, progress=lambda *a: calls.append(a))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2500**2 * 8 / 5
    assert calls == [(done + 1, len(calls)) for done in range(len(calls))]


@given(st.integers(1, 20), st.integers(1, 20), st.integers(2, 9))
def test_matched_noise_keeps_every_blocks_statistics(height, width, block):
    image = np.random.default_rng(1).integers(0, 256, (height, width), dtype=np.uint8)
    noise = matched_noise(image, block=block, rng=0)
    assert_array_equal(noise, matched_noise(image, block=block, rng=0))
    for i in range(0, height, block):
        for j in range(0, width, block):
            ours, theirs = noise[i : i + block, j : j + block], image[i : i + block, j : j + block]
            assert_allclose([ours.mean(), ours.std()], [theirs.mean(), theirs.std()], atol=1e-9)


def test_a_photograph_is_more_self_similar_than_its_matched_noise():
    image = pytest.importorskip("skimage.data").camera()[::2, ::2]
    noise = matched_noise(image, rng=0)
    assert self_similarity(image).mean > self_similarity(noise, data_range=255).mean + 0.02


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"image": np.ones((16, 16, 3))}, "grey"),
        ({"image": np.ones((15, 15))}, "smaller block"),
        ({"image": np.ones((8, 64)), "model": "cross-scale"}, "needs 16 x 16"),
        ({"image": np.full((16, 16), np.inf)}, "infinity"),
        ({"model": "fractal"}, "cross-scale"),
        ({"measure": "l2"}, "ssim, rmse"),
        ({"data_range": None}, "data_range is required"),
        ({"data_range": -1, "measure": "rmse"}, "data_range"),
        ({"block": 1}, "at least 2"),
        ({"bins": 0}, "bins"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        self_similarity(**{"image": np.ones((16, 16)), "data_range": 1} | change)
