import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from ssimfast import Convention, SSIMWarning, box, mse, ssim
from ssimfast.geometry import extreme_image

pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")
SMALL = Convention(window=box(3))


@pytest.mark.parametrize("worst", [False, True])
def test_a_general_optimiser_does_no_better(rng, worst):
    x, sign = rng.uniform(0.02, 0.6, (4, 4)), 1 if worst else -1

    def loss(y):
        return sign * ssim(x, y.reshape(4, 4), data_range=1, convention=SMALL)

    shell = {"type": "eq", "fun": lambda y: 100 * np.mean((y - x.ravel()) ** 2) - 1}
    starts = rng.normal(x.ravel(), 0.1, (3, 16)).clip(0, 1)
    trials = [minimize(loss, y, bounds=[(0, 1)] * 16, constraints=shell) for y in starts]
    found = extreme_image(x, 0.01, worst=worst, data_range=1, convention=SMALL, rng=0)
    assert loss(found) <= min(trial.fun for trial in trials if trial.success) + 1e-3


@settings(max_examples=20)
@given(st.integers(0, 99), st.floats(1e-6, 0.999), st.booleans())
def test_any_reachable_error_is_met_within_the_range(seed, share, worst):
    x = np.random.default_rng(seed).normal(3 * seed, 50, (5, 6, 2)).clip(0, 255).astype(np.uint8)
    error = share * np.mean(np.maximum(x, 255.0 - x) ** 2)
    y = extreme_image(x, error, worst=worst, channel_axis=2, convention=SMALL, n_iter=5, rng=0)
    assert np.mean((y - x) ** 2) == pytest.approx(error, 1e-9)
    assert 0 <= y.min() <= y.max() <= 255


def test_a_photograph_spans_most_of_the_scale(rng):
    x, calls = pytest.importorskip("skimage.data").camera()[80:208:2, 180:308:2], []
    best = extreme_image(x, 400, n_iter=20, rng=0, progress=lambda *call: calls.append(call))
    worst = extreme_image(x, 400, worst=True, n_iter=20, rng=0)
    scores = [ssim(x, y, data_range=255) for y in (best, rng.normal(x, 20), worst)]
    assert scores[0] > 0.99
    assert scores[2] < scores[1] - 0.3
    assert calls == [(done, 20) for done in range(1, 21)]


def test_bounds_shift_the_data_and_a_span_alone_does_not_clip_signed_data(rng):
    x, options = rng.random((12, 12)), {"worst": True, "n_iter": 5, "rng": 0}
    shifted = extreme_image(x - 0.5, 0.05, data_range=(-0.5, 0.5), **options)
    assert_allclose(shifted + 0.5, extreme_image(x, 0.05, data_range=1, **options), atol=1e-9)
    assert mse(x - 0.5, extreme_image(x - 0.5, 4, data_range=1, **options)) == pytest.approx(4)
    assert_array_equal(extreme_image(x, 0, data_range=1), x)


def test_bad_input(rng):
    x = rng.random((12, 12))
    for arguments, message in [
        ((x, 100), "pass less than 0.[56]"),
        ((x, -1), "mse"),
        ((x * np.nan, 0.1), "NaN"),
        ((np.dstack([x] * 3), 0.1), "channel_axis=2"),
    ]:
        with pytest.raises(ValueError, match=message):
            extreme_image(*arguments, data_range=1)
    with pytest.warns(SSIMWarning) as caught:
        extreme_image(x, 0.01, data_range=255, n_iter=3)
    assert len(caught) == 1
