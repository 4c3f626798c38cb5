"""Array kinds, channels, batches, masks, NaN, and the error for each mistake."""

import definition
import numpy as np
import pytest
from definition import noisy_pair
from numpy.testing import assert_allclose, assert_array_equal

import ssimfast
from ssimfast import Convention, box, gaussian, mse, psnr, ssim, ssim_distance, ssim_maps

WANG = Convention()
SCORES = [ssim, ssimfast.dssim, ssim_distance, psnr]
GREY = np.zeros((20, 20), np.uint8)


@pytest.fixture
def pair(rng):
    return noisy_pair(rng, (24, 40), np.uint16)[:2]


def test_array_kinds(pair, tmp_path):
    x, y = pair
    want = ssim(x, y)
    np.save(tmp_path / "x.npy", x)
    unaligned = np.frombuffer(b"\0" + x.tobytes(), x.dtype, offset=1).reshape(x.shape)
    assert not unaligned.flags.aligned and not unaligned.flags.writeable
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    for kind in (unaligned, mapped, x.astype(">u2"), memoryview(x), np.ma.array(x)):
        assert ssim(kind, y) == want
    assert ssim(x.tolist(), y.tolist(), data_range=65535) == pytest.approx(want, abs=1e-14)
    assert ssim(x[::-1].T, y[::-1].T) == pytest.approx(want, abs=1e-14)
    row = np.broadcast_to(x[0], x.shape)
    assert ssim(row, y) == pytest.approx(ssim(row.copy(), y), abs=1e-14)
    assert type(want) is float


def test_pillow_images(rng):
    image = pytest.importorskip("PIL.Image")
    x, y, _ = noisy_pair(rng, (20, 24, 3), np.uint8)
    first, second = image.fromarray(x), image.fromarray(y)
    assert ssim(first, second) == ssim(first, y) == ssim(x, y, channel_axis=-1)
    palette = second.quantize(16)
    assert ssim(first, palette) == ssim(x, np.asarray(palette.convert("RGB")), channel_axis=-1)
    a, b = first.convert("1"), second.convert("1")
    assert ssim(a, b) == pytest.approx(definition.ssim(np.array(a) > 0, np.array(b) > 0, WANG))


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize(("batch_axis", "channel_axis"), [(0, 1), (0, -1), (2, 0), (-1, 1)])
def test_a_batch_equals_separate_calls(rng, score, batch_axis, channel_axis):
    items = noisy_pair(rng, (5, 3, 14, 17), np.uint8)[:2]
    x, y = (np.moveaxis(z, (0, 1), (batch_axis, channel_axis)) for z in items)
    found = score(x, y, batch_axis=batch_axis, channel_axis=channel_axis)
    assert_array_equal(found, [score(a, b, channel_axis=0) for a, b in zip(*items, strict=True)])


def test_maps_keep_the_callers_axes(rng):
    x, y, top = noisy_pair(rng, (14, 2, 17, 3), np.uint8)
    for order in "CF":
        a, b = x.copy(order), y.copy(order)
        found = ssim_maps(a, b, channel_axis=1, batch_axis=3).ssim
        assert found.shape == (4, 2, 7, 3)
        want = definition.maps(x[:, 1, :, 2], y[:, 1, :, 2], WANG, top).ssim
        assert_allclose(found[:, 1, :, 2], want, 0, 1e-12)


@pytest.mark.parametrize(
    "shape", [(2, 15, 16, 3), (2, 15, 16), (15, 16, 3), (15, 16), (2, 15, 16, 1)]
)
def test_mask_shapes(rng, shape):
    x, y, top = noisy_pair(rng, (2, 15, 16, 3), np.uint8)
    mask = rng.random(shape) < 0.7
    full = np.broadcast_to(mask if shape[-1] != 16 else mask[..., None], x.shape)
    want = [
        [definition.ssim(x[i, ..., c], y[i, ..., c], WANG, top, full[i, ..., c]) for c in range(3)]
        for i in range(2)
    ]
    options = {"batch_axis": 0, "channel_axis": -1, "mask": mask * np.uint8(255)}
    assert_allclose(ssim(x, y, **options), np.mean(want, axis=1), 0, 1e-12)
    assert_allclose(mse(x, y, **options), np.mean((x / 1 - y) ** 2, (1, 2, 3), where=full), 1e-14)


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("convention", ["wang2004", "uqi", "3dgs", Convention(downsample=2)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_excluded_pixels_have_no_influence_at_all(rng, score, convention, dtype):
    x, y, _ = noisy_pair(rng, (40, 50), dtype)
    mask = rng.random(x.shape) < 0.7
    options = {"data_range": 1, "convention": convention}
    want = score(x, y, mask=mask, **options)
    junk = np.where(mask, x, rng.choice([np.nan, np.inf, -1e30], x.shape)).astype(dtype)
    assert score(junk, y, mask=mask, nan_policy="raise", **options) == want
    assert score(np.ma.array(junk, mask=~mask), y, **options) == want
    assert score(x, np.where(mask, y, np.nan), nan_policy="omit", **options) == want


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("convention", [WANG, Convention(window=box(11)), Convention(k1=0, k2=0)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("in_both", [False, True])
def test_a_bad_pixel_spoils_exactly_its_windows(rng, bad, convention, dtype, in_both):
    x, y = rng.random((2, 40, 50)).astype(dtype)
    options = {"data_range": 1, "convention": convention}
    clean = ssim_maps(x, y, **options).ssim
    x[20, 25] = bad
    y[20, 25] = bad if in_both else 0
    clean[10:21, 15:26] = np.nan
    assert_allclose(ssim_maps(x, y, **options).ssim, clean, 0, 2e-4 if dtype == "f4" else 1e-12)
    for name in ("s1", "s2", "d1", "d2", "distance", "contrast", "structure"):
        assert_array_equal(
            np.isnan(getattr(ssim_maps(x, y, name, **options), name)), np.isnan(clean)
        )
    assert np.isnan(ssim(x, y, **options))
    for p, q in [(1, 1), (2, 2), (3, 3), (np.inf, np.inf)]:
        assert np.isnan(ssim_distance(x, y, p=p, q=q, weights=(0, 1), **options))


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4", "f8"])
def test_zero_over_zero_counts_as_one(dtype):
    black, grey = np.zeros((9, 9), dtype), np.full((9, 9), 3, dtype)
    assert ssim(black, black, convention="uqi") == 1
    assert ssim_distance(black, black, convention="uqi") == 0
    assert ssim(grey, 2 * grey, convention="uqi") == pytest.approx(0.8)
    assert ssim_maps(grey, black, "structure", convention="uqi").structure.min() == 1


@pytest.mark.parametrize(
    ("x", "y", "options", "error", "message"),
    [
        (GREY, GREY[1:], {}, ValueError, r"\(20, 20\) and \(19, 20\)"),
        (GREY[:9], GREY[:9], {}, ValueError, "axis 0 has length 9.*window of 11"),
        (*np.zeros((2, 20, 20, 3), "u1"), {}, ValueError, "channel_axis=2"),
        (*np.zeros((2, 4, 20, 20), "u1"), {"convention": "opencv"}, ValueError, "channel_axis=0"),
        (*np.zeros((2, 8, 20, 20), "u1"), {}, ValueError, "batch_axis=0"),
        (GREY / 1, GREY / 1, {}, ValueError, "data_range is required for float64"),
        (GREY, GREY.astype("u2"), {}, ValueError, "data_range is required for uint8 and uint16"),
        (GREY.astype("i2"), GREY.astype("i2"), {}, ValueError, "data_range is required"),
        (GREY, GREY, {"data_range": 0}, ValueError, "positive and finite"),
        (GREY, GREY, {"data_range": -1}, ValueError, "positive and finite"),
        (GREY, GREY, {"data_range": np.nan}, ValueError, "positive and finite"),
        (GREY, GREY, {"data_range": np.inf}, ValueError, "positive and finite"),
        (GREY, GREY, {"data_range": "255"}, TypeError, "one real number"),
        (GREY, GREY, {"data_range": [0, 255]}, ValueError, "bounds as a tuple"),
        (GREY * 1j, GREY, {}, TypeError, "complex128.*abs"),
        (GREY, GREY.astype(object), {}, TypeError, "y must hold real numbers"),
        (None, None, {}, TypeError, "real numbers"),
        ("a.png", "b.png", {}, TypeError, "file name"),
        ([[1], [1, 2]], GREY, {}, ValueError, "rectangular"),
        (GREY[:0], GREY[:0], {}, ValueError, "empty"),
        (1, 1, {"data_range": 1}, ValueError, "spatial axes"),
        (GREY, GREY, {"mask": GREY > 0}, ValueError, "mask is empty"),
        (GREY, GREY, {"mask": np.ones(20, bool)}, ValueError, r"mask has shape \(20,\)"),
        (GREY, GREY, {"mask": np.linspace(0, 1, 400).reshape(20, 20)}, ValueError, "mask > 0"),
        (GREY, GREY, {"mask": np.eye(20, k=18, dtype=bool)}, ValueError, "no window is centred"),
        (GREY, GREY, {"mask": GREY + np.arange(20, dtype="u1")}, ValueError, "mask > 0"),
        (np.ma.array(GREY, mask=True), GREY, {}, ValueError, "every pixel is masked"),
        (GREY * np.nan, GREY, {"data_range": 1, "nan_policy": "omit"}, ValueError, "omitted NaN"),
        (GREY, GREY * np.nan, {"data_range": 1, "nan_policy": "raise"}, ValueError, "y holds NaN"),
        (GREY, GREY, {"nan_policy": "skip"}, ValueError, "propagate, omit, raise"),
        (GREY, GREY, {"convention": "wang"}, ValueError, "wang2004, .*3dgs"),
        (GREY, GREY, {"convention": box(7)}, TypeError, "Convention"),
        (GREY, GREY, {"convention": Convention(downsample=3)}, ValueError, "after downsampling"),
        (GREY, GREY, {"convention": "basicsr-y", "channel_axis": 0}, ValueError, "needs RGB"),
        (GREY, GREY, {"channel_axis": 2}, ValueError, "out of range"),
        (GREY, GREY, {"channel_axis": True}, TypeError, "integer"),
        (GREY, GREY, {"channel_axis": 1, "batch_axis": -1}, ValueError, "must differ"),
        (GREY, GREY, {"dtype": "int32"}, ValueError, "float32"),
        (GREY, GREY, {"dtype": "fast"}, ValueError, "float32"),
        (GREY, GREY, {"workers": 0}, ValueError, "workers"),
        (GREY, GREY, {"workers": 1.5}, TypeError, "workers"),
        (GREY, GREY, {"win_size": 7}, TypeError, "win_size"),
    ],
)
def test_mistakes(x, y, options, error, message):
    for function in (ssim, ssim_distance, ssimfast.ssim_gradient):
        with pytest.raises(error, match=message):
            function(x, y, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ssim_distance(GREY, GREY, p=0.5), "from 1 to infinity"),
        (lambda: ssim_distance(GREY, GREY, q=np.nan), "from 1 to infinity"),
        (lambda: ssim_distance(GREY, GREY, weights=(1,)), "two numbers"),
        (lambda: ssim_distance(GREY, GREY, weights=(1, -1)), "weights"),
        (lambda: ssim_distance(GREY, GREY, weights=(0, 0)), "both zero"),
        (lambda: ssim_maps(GREY, GREY, ["d3"]), "ssim, s1"),
        (lambda: ssim_maps(GREY, GREY, ()), "which is empty"),
        (lambda: gaussian(0), "sigma"),
        (lambda: box(0), "size"),
        (lambda: box(2.5), "size"),
        (lambda: Convention(window=7), "gaussian"),
        (lambda: Convention(k1=-1), "k1"),
        (lambda: Convention(border="wrap"), "valid, symmetric"),
        (lambda: Convention(stride=0), "stride"),
        (lambda: Convention(exponents=(1, 1)), "three numbers"),
        (lambda: Convention(sample_covariance="no"), "True or False"),
        (lambda: Convention(window=box(1), sample_covariance=True), "at least 2"),
        (lambda: Convention.preset("opencv", size=3), "size"),
    ],
)
def test_mistakes_in_options(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_map_too_large_for_memory_is_a_memory_error():
    huge = np.broadcast_to(np.uint8(0), (2**28, 2**28))
    with pytest.raises(MemoryError):
        ssim_maps(huge, huge)


def test_dask_arrays_are_not_loaded_silently():
    lazy = pytest.importorskip("dask.array").zeros((20, 20), dtype="u1")
    with pytest.raises(TypeError, match=r"ssimfast\.dask"):
        ssim(lazy, GREY)


def test_flat_images_stay_flat_when_shrunk_under_a_mask(rng):
    x, y, mask = np.full((64, 64), 0.1), np.full((64, 64), 0.7), rng.random((64, 64)) < 0.7
    found = ssim(x, y, mask=mask, convention=Convention.preset("uqi", downsample=2))
    assert found == pytest.approx(2 * 0.1 * 0.7 / (0.1**2 + 0.7**2))


def test_luma_treats_both_images_alike(rng):
    x = rng.integers(0, 256, (12, 12, 3), np.uint8)
    assert mse(x, x / 1, channel_axis=-1, convention=Convention(color="luma")) == 0


def test_a_list_of_masked_arrays_keeps_its_masks(pair):
    x, y = np.ma.masked_greater(pair[0], 50_000), pair[1]
    assert ssim([x, x], [y, y], batch_axis=0)[1] == ssim(x, y) != ssim(x.data, y)
