"""ssimfast.compat beside scikit-image itself."""

import inspect
import subprocess
import sys
import warnings

import numpy as np
import pytest
from definition import noisy_pair
from numpy.testing import assert_allclose

from ssimfast import SSIMWarning, compat

metrics = pytest.importorskip("skimage.metrics")
NAMES = [name for name in compat.__all__ if not name.startswith("compare_")]


def outcome(function, *images, **options):
    """The results, or the type of the error, and how each distinct warning begins."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function(*images, **options)
        except Exception as error:
            result = (type(error), str(error)[:14])
        else:
            result = list(result) if isinstance(result, tuple) else [result]
    return result, {(each.category, str(each.message)[:28]) for each in caught}


def compare(name, x, y, tolerance=1e-10, **options):
    want, want_warnings = outcome(getattr(metrics, name), x, y, **options)
    found, found_warnings = outcome(getattr(compat, name), x, y, **options)
    if not want_warnings:  # only where scikit-image is silent may we add a word
        found_warnings = {each for each in found_warnings if each[0] is not SSIMWarning}
    assert found_warnings == want_warnings
    if isinstance(want, tuple):
        assert found == want if want[0] is ValueError else found[0] is want[0]
        return
    for ours, theirs in zip(found, want, strict=True):
        assert (type(ours), ours.dtype, ours.shape) == (type(theirs), theirs.dtype, theirs.shape)
        assert ours.flags.c_contiguous
        assert_allclose(ours, theirs, 0, tolerance * max(1e-3, np.nan_to_num(abs(theirs)).max()))


@pytest.mark.parametrize("name", NAMES)
def test_signatures(name):
    def described(module):
        parameters = inspect.signature(getattr(module, name)).parameters.values()
        return [(each.name, each.kind, each.default) for each in parameters]

    assert described(compat) == described(metrics)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"win_size": 3, "K1": 0.05, "K2": 0.001},
        {"win_size": 1, "use_sample_covariance": False},
        {"gaussian_weights": True},
        {"gaussian_weights": True, "use_sample_covariance": False, "sigma": 0.8},
        {"gaussian_weights": True, "win_size": 3, "sigma": 6},
        {"gaussian_weights": True, "win_size": 13},
        {"gaussian_weights": True, "win_size": 3, "sigma": 0},
    ],
)
@pytest.mark.parametrize(
    ("shape", "channel_axis"),
    [((50,), None), ((20, 31), None), ((20, 31, 3), -1), ((14, 2, 15), 1), ((13, 14, 15), None)],
)
@pytest.mark.parametrize("dtype", ["u1", "f8"])
def test_options(rng, options, shape, channel_axis, dtype):
    x, y, top = noisy_pair(rng, shape, dtype)
    for outputs in ({}, {"full": True}, {"gradient": True}, {"full": True, "gradient": True}):
        given = {"data_range": top, "channel_axis": channel_axis, **options, **outputs}
        compare("structural_similarity", x, y, 1e-9 if "K2" in options else 1e-10, **given)


@pytest.mark.parametrize("ndim", [4, 5])
def test_high_dimensions(rng, ndim):
    x, y, _ = noisy_pair(rng, (8,) * ndim, "u1")
    compare("structural_similarity", x, y)
    compare("structural_similarity", x, y, win_size=3, full=True, gradient=True)


@pytest.mark.parametrize("first", ["?", "u1", "i1", "u2", "i2", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize("second", [None, "u1", "f4"])
@pytest.mark.parametrize("given", [{}, {"data_range": 100}])
def test_types_ranges_and_warnings(rng, first, second, given):
    x, y, _ = noisy_pair(rng, (12, 13, 2))
    x, y = (np.rint(x * 100).astype(first), np.rint(y * 100).astype(second or first))
    single = {x.dtype.char, y.dtype.char} & set("ef")  # there scikit-image rounds to float32
    options = {"channel_axis": 2, "full": True, **given}
    compare("structural_similarity", x, y, 1e-3 if single else 1e-10, **options)
    compare("structural_similarity", x[..., 0], y[..., 0], 1e-4 if single else 1e-10, **given)
    tolerance = 1e-6 if single else 1e-12
    compare("peak_signal_noise_ratio", x, y, tolerance, **given)
    compare("mean_squared_error", x, y, tolerance)
    for normalization in ("Euclidean", "min-max", "mean", "median"):
        compare("normalized_root_mse", x, y, tolerance, normalization=normalization)


def test_float32_input_is_computed_in_float64(rng):
    x, y = (z + np.float32(3000) for z in noisy_pair(rng, (30, 30), "f4")[:2])
    want = metrics.structural_similarity(x - 3000.0, y - 3000.0, data_range=1, K1=1e9)
    assert abs(compat.structural_similarity(x, y, data_range=1) - want) < 1e-5


@pytest.mark.parametrize(
    "options",
    [
        {"win_size": 4},
        {"win_size": 21},
        {"win_size": 1},
        {"K1": -0.1},
        {"K2": -0.1},
        {"sigma": -1},
        {"channel_axis": 2},
        {"data_range": 0},
        {"data_range": -255},
        {"data_range": np.nan},
        {"data_range": np.True_},
        {"data_range": np.uint8(255)},
    ],
)
def test_unusual_options(rng, options):
    x, y = rng.integers(1, 256, (2, 20, 20), np.uint8)
    compare("structural_similarity", x, y, **options)


@pytest.mark.parametrize("name", NAMES)
def test_different_shapes(name):
    compare(name, np.zeros((9, 9), "u1"), np.zeros((9, 8), "u1"))


def test_psnr_of_signed_and_equal_images(rng):
    x, y = rng.uniform(-1, 1, (2, 9, 9))
    compare("peak_signal_noise_ratio", x, y)
    compare("peak_signal_noise_ratio", x, x)
    compare("peak_signal_noise_ratio", (x * 99).astype("i1"), (y * 99).astype("i1"))


def test_unknown_keywords_warn_at_the_callers_line():
    x = np.zeros((8, 8), np.uint8)
    with pytest.warns(UserWarning, match="multichannel.*channel_axis") as caught:
        compat.structural_similarity(x, x, multichannel=True)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="'sigmas'"):
        compat.structural_similarity(x, x, sigmas=2)


def test_imports_neither_scikit_image_nor_scipy():
    code = (
        "import sys, numpy, ssimfast.compat as c; x = numpy.ones((9, 9), 'u1');"
        "c.structural_similarity(x, x, gradient=True);"
        "sys.exit('skimage' in sys.modules or 'scipy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("options", [{}, {"gaussian_weights": True}, {"channel_axis": -1}])
@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
def test_asking_for_more_changes_no_bit_of_the_score(rng, options, dtype):
    x, y, top = noisy_pair(rng, (40, 50, 12), dtype)
    score = compat.structural_similarity(x, y, data_range=top, **options)
    for more in ("full", "gradient"):
        assert (
            compat.structural_similarity(x, y, data_range=top, **options, **{more: True})[0]
            == score
        )
