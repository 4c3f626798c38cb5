import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from ssimfast import sparse
from ssimfast.sparse import _patches


@pytest.fixture
def pair(photographs, rng):
    clean = photographs.camera()[100:180, 220:300].astype(float)
    return clean, clean + rng.normal(0, 20, clean.shape)


@pytest.mark.parametrize(("objective", "fidelity"), [("l2", 0), ("l2", 2.5), ("ssim", 0)])
def test_patches_and_aggregation_follow_the_definition(objective, fidelity, pair, monkeypatch):
    monkeypatch.setattr(_patches, "TILE_SAMPLES", 16 * 25)
    noisy, atoms, c2 = pair[1][20:33, 20:35], sparse.dct_dictionary(4, 25), (0.03 * 255) ** 2
    total, count = fidelity * noisy, np.full(noisy.shape, float(fidelity))
    for i, j in np.ndindex(10, 12):
        patch = noisy[i : i + 4, j : j + 4]
        code = sparse.omp(
            patch.ravel(), atoms, max_error=16 * (1.15 * 20) ** 2, objective="l2", center=True
        )
        fit = code.approximation.reshape(4, 4) - patch.mean()
        if objective == "ssim":
            a, b = fit.var(ddof=1), max(0, patch.var(ddof=1) - 20**2) + c2
            fit *= optimize.minimize_scalar(
                lambda t, a, b: -(2 * t * a + c2) / (b + t * t * a), bounds=(0, 30), args=(a, b)
            ).x
        total[i : i + 4, j : j + 4] += patch.mean() + fit
        count[i : i + 4, j : j + 4] += 1
    result = sparse.denoise(
        noisy,
        20,
        data_range=255,
        objective=objective,
        dictionary=atoms,
        n_iter=0,
        fidelity=fidelity,
    )
    assert_allclose(result, total / count, atol=1e-3 if objective == "ssim" else 1e-10)


def test_learning_and_the_ssim_objective_both_help(pair, quality):
    clean, noisy = pair
    fixed, plain, best = (
        quality(clean, sparse.denoise(noisy, 20, data_range=255, rng=0, **options))
        for options in ({"n_iter": 0, "objective": "l2"}, {"objective": "l2"}, {})
    )
    assert best[0] > quality(clean, noisy)[0] + 6
    assert best[1] > plain[1] > fixed[1]


def test_barbara(reference_image, quality, rng):
    clean = reference_image("classic/barbara.png")
    noisy = clean + rng.normal(0, 25, clean.shape)
    psnr, ssim = quality(clean, sparse.denoise(noisy, 25, data_range=255, rng=0))
    assert psnr >= 29.6
    assert ssim >= 0.850
    assert (
        ssim > quality(clean, sparse.denoise(noisy, 25, data_range=255, objective="l2", rng=0))[1]
    )


def test_colour_beats_channels_taken_apart(photographs, quality, rng):
    clean = photographs.astronaut()[60:124, 180:244]
    noisy = clean + rng.normal(0, 25, clean.shape)
    options = {"sigma": 25, "data_range": 255, "n_iter": 2, "rng": 0}
    joint = sparse.denoise(noisy, channel_axis=-1, **options)
    apart = np.dstack([sparse.denoise(noisy[..., c], **options) for c in range(3)])
    assert quality(clean, joint, channel_axis=2)[0] > quality(clean, apart, channel_axis=2)[0] + 1
    first = sparse.denoise(noisy.transpose(2, 0, 1), channel_axis=0, **options)
    assert_allclose(first.transpose(1, 2, 0), joint)


@given(st.integers(1, 14), st.integers(1, 14), st.sampled_from(["ssim", "l2"]))
def test_any_size(height, width, objective):
    noise = np.random.default_rng(0).normal(0, 5, (height, width))
    result = sparse.denoise(100 + noise, 5, data_range=255, objective=objective, n_iter=1)
    assert result.shape == noise.shape
    assert result.std() <= noise.std()
    assert np.abs(result - 100).max() <= np.abs(noise).max() + 1e-12


@pytest.mark.parametrize("objective", ["ssim", "l2"])
def test_units_workers_and_input_type_do_not_matter(objective, pair):
    noisy = np.clip(pair[1][:40, :40], 0, 255).astype(np.uint8)
    noisy.flags.writeable = False
    options = {"objective": objective, "n_iter": 0}
    result = sparse.denoise(noisy, 20, workers=1, **options)
    assert_array_equal(result, sparse.denoise(noisy, 20, workers=2, **options))
    scaled = sparse.denoise(noisy / 256, 20 / 256, data_range=255 / 256, **options)
    assert_allclose(np.clip(256 * scaled, 0, 255), result, atol=1e-6)


def test_a_seed_repeats_and_progress_counts_up(pair, monkeypatch):
    monkeypatch.setattr("ssimfast.sparse._denoise.TRAINING_PATCHES", 500)
    calls, options = [], {"data_range": 255, "n_iter": 2}
    first = sparse.denoise(pair[1], 20, rng=1, progress=lambda *a: calls.append(a), **options)
    assert calls == [(done + 1, len(calls)) for done in range(len(calls))]
    assert_array_equal(first, sparse.denoise(pair[1], 20, rng=1, **options))
    assert not np.array_equal(first, sparse.denoise(pair[1], 20, rng=2, **options))


def test_nothing_to_remove(pair):
    assert_array_equal(sparse.denoise(pair[1], 0, data_range=255), pair[1])
    for k in (0, 0.03):
        assert_allclose(sparse.denoise(np.full((20, 20), 7, np.uint8), 3, k1=k, k2=k), 7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noisy": np.ones((9, 9, 3))}, "channel_axis"),
        ({"channel_axis": 0}, "3-D colour image"),
        ({"noisy": np.full((9, 9), np.nan)}, "NaN"),
        ({"sigma": -1}, "sigma"),
        ({"data_range": None}, "data_range is required"),
        ({"fidelity": -1}, "fidelity"),
        ({"workers": 0}, "workers"),
        ({"dictionary": np.eye(10)}, "square patch"),
        ({"dictionary": np.eye(16), "patch": 5}, "5 x 5"),
        ({"dictionary": np.eye(100)}, "do not fit"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        sparse.denoise(**{"noisy": np.ones((9, 9)), "sigma": 1, "data_range": 1} | change)
