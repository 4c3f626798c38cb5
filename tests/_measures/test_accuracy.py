"""The kernel against the definition. test_instruction_sets.py repeats this on each build."""

import definition
import numpy as np
import pytest
from definition import noisy_pair
from numpy.testing import assert_allclose, assert_array_equal

import ssimfast
from ssimfast import Convention, box, gaussian, local_statistics, ssim, ssim_distance, ssim_maps

WANG = Convention()
FAST_MAPS = ("ssim", "s1", "s2", "d1", "d2", "distance")
ALL_MAPS = (*FAST_MAPS, "luminance", "contrast", "structure")
TOLERANCES = {"float64": (1e-12, 1e-9), "float32": (2e-6, 2e-4)}
TYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "g"]
BORDERS = ("valid", "symmetric", "mirror", "replicate", "zero")


def check(x, y, convention=WANG, data_range=1.0, mask=None):
    """Score, maps and distance in both arithmetics, through the fast and the stable engines."""
    want = definition.maps(x, y, convention, data_range, mask)
    for dtype, (in_score, in_map) in TOLERANCES.items():
        options = {"convention": convention, "data_range": data_range, "mask": mask, "dtype": dtype}
        assert abs(ssim(x, y, **options) - want.ssim[want.kept].mean()) <= in_score
        mean_square = np.mean(want.distance[want.kept] ** 2)
        assert abs(ssim_distance(x, y, **options) ** 2 - mean_square) <= in_score
        for which in (("ssim", "s2"), FAST_MAPS, ALL_MAPS):
            found = ssim_maps(x, y, which, **options)
            for name in which:
                assert getattr(found, name).dtype == dtype
                assert_allclose(getattr(found, name), getattr(want, name), 0, in_map, err_msg=name)


def scattered(rng, array):
    """The same values in a random memory layout."""
    order = rng.permutation(array.ndim)
    steps = rng.choice([1, 1, 1, -1, 2, 3, 4, -5], array.ndim)
    dtype = array.dtype.newbyteorder() if rng.random() < 0.2 else array.dtype
    room = np.zeros((np.array(array.shape) * abs(steps))[order], dtype).transpose(np.argsort(order))
    view = room[tuple(slice(None, None, step) for step in steps)]
    view[...] = array
    return view


def random_case(seed):
    rng = np.random.default_rng(seed)
    ndim = rng.choice([1, 2, 2, 2, 2, 3, 4])
    size = int(rng.choice([1, 2, 3, 4, 5, 7, 7, 8, 11, 11, 12, 19][: {3: 10, 4: 4}.get(ndim)]))
    window = box(size) if rng.random() < 0.5 else gaussian(rng.uniform(0.6, 3), size)
    convention = Convention(
        window=window,
        border=rng.choice(BORDERS).item() if rng.random() < 0.5 else "valid",
        stride=int(rng.choice([1, 1, 1, 1, 2, 3, 4, 9])),
        sample_covariance=size > 1 and rng.random() < 0.3,
        **({"k1": 0, "k2": 0} if rng.random() < 0.15 else {}),
    )
    shape = tuple(size + rng.integers(0, {1: 300, 2: 40, 3: 6, 4: 5}[ndim], ndim))
    x, y, data_range = noisy_pair(
        rng, shape, rng.choice(TYPES + ["u1", "u1", "u2", "f4", "f8"] * 2)
    )
    mask = None
    if rng.random() < 0.3:
        mask = rng.random(shape) < rng.uniform(0.2, 0.9)
        mask[(size // 2 if convention.border == "valid" else 0,) * ndim] = True
    if rng.random() < 0.5:
        x, y = scattered(rng, x), scattered(rng, y)
        mask = None if mask is None else scattered(rng, mask)
    return x, y, convention, data_range, mask


@pytest.mark.parametrize("seed", range(200))
def test_random_shapes_types_windows_and_layouts(seed):
    check(*random_case(seed))


@pytest.mark.parametrize("window", [gaussian(), box(7)])
@pytest.mark.parametrize("windows", [1, 2, 7, 8, 9, 15, 16, 17, 63, 65, 128, 129, 257, 1025])
def test_widths_around_vector_and_tile_edges(rng, window, windows):
    x, y, top = noisy_pair(rng, (window.size + windows % 6, window.size - 1 + windows), np.uint8)
    check(x, y, Convention(window=window), top)


@pytest.mark.parametrize("dtype", TOLERANCES)
@pytest.mark.parametrize("window", [gaussian(), box(11), box(7)])
def test_byte_scores_at_every_width_ignore_what_lies_beside_them(rng, window, dtype):
    x, y, top = noisy_pair(rng, (16, 540), np.uint8)
    options = {"convention": Convention(window=window), "dtype": dtype}
    want = definition.maps(x, y, options["convention"], top, None).ssim
    for windows in [*range(1, 200), *range(440, 531)]:
        views = [z[:, : windows + window.size - 1] for z in (x, y)]
        found = ssim(*views, **options)
        assert abs(found - want[:, :windows].mean()) <= TOLERANCES[dtype][0]
        assert found == ssim(*map(np.copy, views), **options)


@pytest.mark.parametrize(
    ("shape", "border"), [((11, 12, 138), "valid"), *(((15, 192), each) for each in BORDERS)]
)
def test_wide_byte_lines_under_each_border(rng, shape, border):
    x, y, top = noisy_pair(rng, shape, np.uint8)
    check(scattered(rng, x), y, Convention(border=border), top)


@pytest.mark.parametrize(("k", "data_range"), [(0, 255), (1e-40, 255), (0.03, 1e-15), (900, 1e19)])
def test_byte_boxes_with_extreme_constants(rng, k, data_range):
    x, y, _ = noisy_pair(rng, (12, 200), np.uint8)
    x[:, :150] = y[:, :150] = 0
    check(x, y, Convention(window=box(7), k1=k, k2=k), data_range)


@pytest.mark.parametrize("window", [gaussian(), box(7)])
def test_exactly_one_window(rng, window):
    x, y, top = noisy_pair(rng, (window.size, window.size), np.uint8)
    check(x, y, Convention(window=window), top)


@pytest.mark.parametrize(
    ("shape", "window"),
    [
        ((620, 14), gaussian()),
        ((620, 14), box(7)),
        ((9000,), gaussian()),
        ((4, 140, 140), gaussian(0.8, 3)),
        ((300, 5, 6), box(3)),
    ],
)
@pytest.mark.parametrize("border", ["valid", "mirror"])
def test_several_tiles_along_each_axis(rng, shape, window, border):
    x, y, top = noisy_pair(rng, shape, np.uint8)
    check(x, y, Convention(window=window, border=border), top)


@pytest.mark.parametrize("stride", [1, 2, 4])
@pytest.mark.parametrize("border", BORDERS)
def test_byte_boxes_with_strides_across_tiles(rng, stride, border):
    x, y, top = noisy_pair(rng, (13, 1101), np.uint8)
    for size in (4, 7, 8):
        check(x, y, Convention(window=box(size), stride=stride, border=border), top)


@pytest.mark.parametrize("stride", [1, 2, 4])
def test_the_widest_byte_tile_under_the_largest_box(rng, stride):
    x, y = rng.integers(0, 256, (2, 130, 2048 + 127), np.uint8)
    convention = Convention(window=box(128), stride=stride)
    want = ssim_maps(x / 1, y / 1, data_range=255, convention=convention).ssim
    assert_allclose(ssim_maps(x, y, convention=convention).ssim, want, 0, 1e-12)


@pytest.mark.parametrize(("size", "stride"), [(7, 1), (8, 4), (12, 1), (35, 2), (128, 1), (129, 1)])
@pytest.mark.parametrize("dtype", ["u1", "u2", "i2"])
def test_large_boxes_at_full_contrast(rng, size, stride, dtype):
    top = np.iinfo(dtype).max
    x, y = (rng.random((2, size + 5, size + 6)) < 0.97).astype(dtype) * top
    convention = Convention(window=box(size), stride=stride)
    check(x, y, convention, top)
    if size < 100:
        mask = rng.random(x.shape) < 0.8
        check(x, top - y, convention, top, mask)


def test_running_sums_in_a_volume(rng):
    x, y, top = noisy_pair(rng, (22, 19, 20), np.uint16)
    check(x, y, Convention(window=box(17)), top)


@pytest.mark.parametrize(("first", "second"), [("u1", "f8"), ("f4", "f8"), ("i2", "u1")])
def test_mixed_types(rng, first, second):
    x, y, top = noisy_pair(rng, (20, 40), np.uint8)
    check(x.astype(first), y.astype(second), WANG, top)


def test_every_half_precision_value_is_read_exactly():
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16)
    halves = halves[np.isfinite(halves)]
    found = local_statistics(halves, halves, convention=Convention(window=box(1)), dtype="float64")
    assert_array_equal(found.mean_x, halves.astype(float))


def awkward_pairs():
    rng = np.random.default_rng(7)
    x, y, _ = noisy_pair(rng, (40, 60))
    step = np.arange(60) >= 30
    blocks = np.kron(rng.integers(0, 256, (2, 2, 3)), np.ones((20, 20))) / 255
    spike = x.copy()
    spike[20, 30] = 1e12
    yield "far from zero", x + 1e7, y + 1e7
    yield "two far levels", x + 1e6 * step, y + 1e6 * step
    yield "one far from the other", x + 5000, y
    yield "flat blocks", *blocks
    yield "flat where they differ", x * step + ~step, x * step + 0.5 * ~step
    stripes = np.array([[103, 168], [102, 119]])[:, np.tile(np.arange(128) // 30 % 2, (32, 1))]
    yield "stripes", *stripes / 255
    yield "a spike", spike, y
    yield "opposite", x - 0.5, 0.5 - x
    yield "a checkerboard", np.indices((40, 60)).sum(0) % 2.0, np.indices((40, 60)).sum(0) % 2 * 0.9
    yield "subnormal", x * 1e-41, y * 1e-41


@pytest.mark.parametrize("pair", list(awkward_pairs()), ids=lambda pair: pair[0])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_data_that_would_cancel(pair, dtype):
    check(pair[1].astype(dtype), pair[2].astype(dtype))


@pytest.mark.parametrize("data_range", [1e-300, 1e-30, 1e-8, 3e9, 1e30, 1e300])
def test_the_scale_of_the_data_does_not_matter(rng, data_range):
    x, y, _ = noisy_pair(rng, (20, 30))
    for dtype, (tolerance, _) in TOLERANCES.items():
        found = ssim(x * data_range, y * data_range, data_range=data_range, dtype=dtype)
        assert abs(found - definition.ssim(x, y, WANG)) <= tolerance


def test_float32_data_sitting_at_3000(rng):
    x, y = (z.astype(np.float32) + 3000 for z in noisy_pair(rng, (200, 300))[:2])
    exact = ssim(x.astype(float), y.astype(float), data_range=1)
    assert abs(ssim(x, y, data_range=1) - exact) < 2e-6


def test_d2_keeps_six_digits_for_close_images(rng):
    x = rng.random((30, 40))
    y = x + 1e-9 * rng.standard_normal(x.shape)
    want = definition.maps(x, y, WANG)
    assert_allclose(ssim_maps(x, y, "d2", data_range=1).d2, want.d2, rtol=1e-9)
    assert ssimfast.dssim(x, y, data_range=1) == pytest.approx(
        np.mean(want.distance**2) / 2, 1e-9, 0
    )


@pytest.mark.parametrize("exponents", [(2, 1, 1), (0.5, 0.7, 0.7), (1, 0.3, 1.5), (0, 2, 0)])
def test_exponents(rng, exponents):
    x, y, _ = noisy_pair(rng, (20, 30))
    y[:, 15:] = 1 - y[:, 15:]
    assert definition.maps(x, y, WANG).structure.min() < 0
    check(x, y, Convention(exponents=exponents))


@pytest.mark.parametrize("p", [1, 2, 3.5, 400, np.inf])
@pytest.mark.parametrize("q", [1, 2, 2.5, 900, np.inf])
@pytest.mark.parametrize("weights", [(1, 1), (0.3, 5), (0, 2)])
def test_distances(rng, p, q, weights):
    from scipy.special import logsumexp

    x, y, top = noisy_pair(rng, (2, 14, 160), np.uint8)
    for convention in (WANG, Convention(window=box(7))):
        channels = [definition.maps(a, b, convention, top) for a, b in zip(x, y, strict=True)]
        parts = np.array([[each.d1, each.d2] for each in channels]).transpose(0, 2, 3, 1)
        logs = np.log(parts[..., np.nonzero(weights)[0]] + 1e-300)
        used = [weight for weight in weights if weight]
        local = logs.max(-1) if p == np.inf else logsumexp(p * logs, -1, b=used) / p
        pooled = local.max() if q == np.inf else logsumexp(q * local, b=1 / local.size) / q
        options = {"p": p, "q": q, "weights": weights, "convention": convention, "channel_axis": 0}
        assert ssim_distance(x, y, **options) == pytest.approx(np.exp(pooled), abs=1e-12)
        assert ssim_distance(x, y, dtype="f4", **options) == pytest.approx(np.exp(pooled), abs=2e-4)


@pytest.mark.parametrize("seed", range(200, 230))
def test_local_statistics(seed):
    x, y, convention, top, mask = random_case(seed)
    want = definition.maps(x, y, convention, top, mask)
    found = local_statistics(x, y, convention=convention, mask=mask, dtype="float64")
    for name, unit in [("mean_x", 1), ("mean_y", 1), ("var_x", 2), ("var_y", 2), ("cov", 2)]:
        assert_allclose(getattr(found, name), getattr(want, name), 0, 1e-14 * top**unit)


def test_variances_keep_their_digits_far_from_zero(rng):
    x, y = rng.standard_normal((2, 30, 40)) + 1e12 * (np.arange(40) > 20)
    assert_allclose(local_statistics(x, y).var_x, definition.maps(x, y, WANG).var_x, rtol=1e-12)


@pytest.mark.parametrize("seed", range(230, 260))
def test_squared_error(seed):
    x, y, _, top, mask = random_case(seed)
    want = np.mean((x.astype(float) - y.astype(float)) ** 2, where=True if mask is None else mask)
    assert ssimfast.mse(x, y, mask=mask) == pytest.approx(want, rel=1e-13)
    if want:
        decibels = ssimfast.psnr(x, y, mask=mask, data_range=top)
        assert decibels == pytest.approx(10 * np.log10(top**2 / want), abs=1e-11)


def test_squared_error_of_bytes_is_exact():
    x = np.zeros((1500, 1001), np.uint8)
    assert ssimfast.mse(x, x + 255) == 255**2
    assert ssimfast.psnr(x, x) == np.inf


@pytest.mark.parametrize("factor", [2, 3, 4, 5])
@pytest.mark.parametrize("shape", [(61, 64), (1300,), (24, 25, 26)])
def test_downsampling(rng, factor, shape):
    x, y, top = noisy_pair(rng, shape, np.uint8)
    small = (definition.downsample(z, factor) for z in (x, y))
    want = definition.ssim(*small, Convention(window=box(4)), top)
    found = ssim(x, y, convention=Convention(window=box(4), downsample=factor))
    assert abs(found - want) < 1e-12
