"""What must hold for any input."""

import numpy as np
import pytest
from definition import noisy_pair
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from ssimfast import Convention, box, gaussian, ms_ssim, mse, ssim, ssim_distance, ssim_maps

conventions = st.builds(
    Convention,
    window=st.sampled_from([box(2), box(5), gaussian(1.0, 5), gaussian(2.0, 4)]),
    k1=st.sampled_from([0, 0.01]),
    k2=st.sampled_from([0, 0.03]),
    border=st.sampled_from(["valid", "mirror", "zero"]),
    stride=st.integers(1, 2),
)
dtypes = st.sampled_from(["float32", "float64"])
powers = st.sampled_from([1, 1.5, 2, 7, np.inf])


def images(count, low=-4.0):
    floats = st.floats(low, 4, width=32, allow_subnormal=False)
    return arrays(np.uint8, (count, 6, 9)) | arrays(np.float32, (count, 6, 9), elements=floats)


def options(image, convention, dtype="float64"):
    top = 255 if image.dtype == np.uint8 else 1
    return {"data_range": top, "convention": convention, "dtype": dtype}


@given(images(3), conventions, powers, powers, st.tuples(st.floats(0.1, 9), st.floats(0.1, 9)))
def test_triangle_inequality(three, convention, p, q, weights):
    given = options(three, convention)
    sides = [(three[0], three[2]), (three[0], three[1]), (three[1], three[2])]
    direct, first, second = (ssim_distance(*z, p=p, q=q, weights=weights, **given) for z in sides)
    assert direct <= first + second + 1e-12
    for name in ("d1", "d2"):
        direct, first, second = (getattr(ssim_maps(*z, name, **given), name) for z in sides)
        assert (direct <= first + second + 1e-9).all()


@given(images(2, low=0.0), conventions)
def test_the_metric_bounds_the_index(two, convention):
    given = options(two, convention)
    assert ssim_distance(*two, **given) ** 2 >= 1 - ssim(*two, **given) - 1e-14


@given(images(2), conventions, dtypes, st.booleans())
def test_values_stay_within_one(two, convention, dtype, opposite):
    x, y = two[0], -two[0] if opposite else two[1]
    given = options(two, convention, dtype)
    assert -1 <= ssim(x, y, **given) <= 1
    for name in ("ssim", "s1", "s2", "contrast", "structure"):
        assert (abs(getattr(ssim_maps(x, y, name, **given), name)) <= 1).all()


@given(images(2), conventions, dtypes)
def test_identity_and_symmetry_are_exact(two, convention, dtype):
    (x, y), given = two, options(two, convention, dtype)
    assert ssim(x, x, **given) == 1
    assert ssim_distance(x, x, **given) == 0
    assert ssim(x, y, **given) == ssim(y, x, **given)
    assert ssim_distance(x, y, **given) == ssim_distance(y, x, **given)
    for name in ("ssim", "structure"):
        assert (getattr(ssim_maps(x, x, name, **given), name) == 1).all()
        there, back = (getattr(ssim_maps(*z, name, **given), name) for z in ((x, y), (y, x)))
        assert_array_equal(there, back)


@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
@pytest.mark.parametrize("convention", ["wang2004", "skimage", "uqi"])
def test_any_workers_give_the_same_bits(rng, dtype, convention):
    x, y, top = noisy_pair(rng, (600, 700), dtype)
    given = {"data_range": top, "convention": convention}

    def results(workers):
        return (
            ssim(x, y, workers=workers, **given),
            ssim_distance(x, y, q=3, workers=workers, **given),
            ms_ssim(x, y, workers=workers, **given),
            mse(x, y, workers=workers),
            ssim_maps(x, y, workers=workers, **given).ssim.tobytes(),
        )

    assert results(1) == results(2) == results(7) == results(None)
