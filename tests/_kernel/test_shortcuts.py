"""What small calls skip must change no score and no warning."""

import numpy as np
import pytest
from definition import noisy_pair

from ssimfast import SSIMWarning
from ssimfast._core import plainly_fit
from ssimfast._inputs.misfit import Yardstick
from ssimfast.compat import structural_similarity


def test_a_glance_clears_only_what_the_survey_would(rng):
    cleared = 0
    for _ in range(1500):
        span, low = rng.choice([1, 2, 255, 1023, 65535]), rng.choice([0, 0, -1, -128])
        yardstick = Yardstick.of(float(span), float(low), rng.random() < 0.5)
        dtype = rng.choice(["u1", "u2", "f4", "f8", ">u2", "i2"])
        tops = rng.choice([1, 3, 255, span, span, span, 4 * span, 40 * span], 2)
        values = np.minimum(rng.random((2, 3, 5, 7)) ** 2 * tops[:, None, None, None], 30_000)
        arrays = [
            *(values if dtype[0] == "f" else values.astype(int))
            .astype(dtype)[:, ::-1]
            .swapaxes(1, 3)
        ]
        if plainly_fit(arrays, yardstick):
            cleared += 1
            assert yardstick.misfit(arrays, None) is None
    assert cleared > 100


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize("options", [{}, {"gaussian_weights": True, "sigma": 1}, {"K2": 0.1}])
def test_a_repeated_call_scores_as_the_full_one(rng, dtype, options):
    for axis in (None, -1, 0):
        for _ in range(3):
            x, y, top = noisy_pair(rng, (12, 13, 14), dtype)
            given = {"data_range": top, "channel_axis": axis, **options}
            found = structural_similarity(x, y, **given)
            want = structural_similarity(x, y, full=True, **given)[0]
            assert (found, type(found)) == (want, type(want))


def test_a_repeated_call_still_warns(rng):
    x, y, _ = noisy_pair(rng, (12, 13))
    words = [(z * 65535).astype(np.uint16) for z in (x, y)]
    for _ in range(2):
        structural_similarity(x, y, data_range=1)
        with pytest.warns(SSIMWarning, match="exaggerates") as caught:
            structural_similarity(255 * x, 255 * y, data_range=1)
        assert caught[0].filename == __file__
        with pytest.warns(UserWarning, match="Unknown keyword"):
            structural_similarity(x, y, data_range=1, multichannel=True)
        with pytest.warns(UserWarning, match="based on im1.dtype"):
            structural_similarity(*words)
