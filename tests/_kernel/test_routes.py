"""The quicker routes through the kernel, each at the edges of what it takes."""

import definition
import numpy as np
import pytest
from definition import noisy_pair
from numpy.testing import assert_allclose, assert_array_equal

from ssimfast import (
    Convention,
    box,
    gaussian,
    local_statistics,
    ms_ssim,
    mse,
    ssim,
    ssim_gradient,
    ssim_maps,
)

SEVEN, WANG = Convention(window=box(7)), Convention()
SCORES = {"float64": 1e-12, "float32": 2e-6}


@pytest.mark.parametrize("border", ["valid", "mirror", "zero"])
def test_interleaved_bytes_under_a_box_of_seven(rng, border):
    x, y, top = noisy_pair(rng, (9, 620, 3), np.uint8)
    y[..., 1] = x[..., 1]
    convention = Convention(window=box(7), border=border)
    for width in [*range(7, 52), 518, 519, 620]:
        a, b = x[:, :width], y[:, :width]
        want = [definition.ssim(a[..., c], b[..., c], convention, top) for c in range(3)]
        for dtype, tolerance in SCORES.items():
            options = {"convention": convention, "channel_axis": -1, "dtype": dtype}
            assert abs(ssim(a, b, **options) - np.mean(want)) <= tolerance
            assert ssim(a, b, **options) == ssim(b.copy(), a.copy(), **options)
            # A power tells the channels' scores from their mean.
            squares = ms_ssim(a, b, weights=[2], **options)
            assert abs(squares - np.mean(np.square(want))) <= 2 * tolerance


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("convention", [SEVEN, WANG, "ffmpeg", Convention(window=box(8))])
def test_bytes_beside_an_image_change_no_bit(rng, convention, channels):
    for width in range(11, 30):
        pair = rng.integers(0, 256, (2, 12, width, channels), np.uint8)
        scores = set()
        for _ in range(12):
            canvas = rng.integers(0, 256, (2, 13, 99, channels), np.uint8)
            views = canvas[:, :12, 9 : 9 + width]
            views[...] = pair
            scores.add(ssim(*views, channel_axis=-1, convention=convention))
        assert len(scores) == 1


def test_interleaved_bytes_in_a_batch_on_any_workers(rng):
    x, y, _ = noisy_pair(rng, (2, 300, 700, 3), np.uint8)
    options = {"convention": SEVEN, "batch_axis": 0}
    found = [ssim(x, y, channel_axis=-1, workers=n, **options).tolist() for n in (1, 2, 5)]
    assert found[0] == found[1] == found[2]
    planar = (np.moveaxis(z, -1, 1).copy() for z in (x, y))
    assert_allclose(found[0], ssim(*planar, channel_axis=1, **options), 0, 1e-14)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4", "f8"])
@pytest.mark.parametrize("arithmetic", SCORES)
def test_a_box_of_seven_at_full_contrast(rng, dtype, arithmetic):
    x = (rng.random((20, 90)) < np.linspace(0, 1, 90)).astype(dtype) * 255
    for y in (255 - x, x[::-1], np.full_like(x, 255)):
        options = {"convention": SEVEN, "data_range": 255, "dtype": arithmetic}
        want = definition.maps(x, y, SEVEN, 255).ssim
        assert abs(ssim(x, y, **options) - want.mean()) <= SCORES[arithmetic]
        assert_allclose(ssim_maps(x, y, **options).ssim, want, 0, 100 * SCORES[arithmetic])


@pytest.mark.parametrize("top", [1023, 4095])
@pytest.mark.parametrize("stray", [0, 4096, 65535])
def test_deep_video_with_a_pixel_beyond_twelve_bits(rng, top, stray):
    convention = Convention(window=box(8), stride=4)
    for width in (8, 36, 71, 132, 2100):
        x, y = (rng.random((2, 16, width)) < 0.97).astype(np.uint16) * np.uint16(top)
        y[:, : width // 2] = top - y[:, : width // 2]
        x[rng.integers(16), rng.choice([0, width // 4 * 4 - 1])] = stray
        want = definition.maps(x, y, convention, top)
        options = {"convention": convention, "data_range": top}
        assert abs(ssim(x, y, **options) - want.ssim.mean()) <= 1e-12
        assert_allclose(ssim_maps(x, y, "d2", **options).d2, want.d2, 0, 1e-9)


def widely_different(rng):
    """Pairs on which no one pivot serves d. In the regular ones, rounding cannot average out."""
    rows, columns = np.indices((48, 150))
    for pattern in (0 * rows, rows % 2, columns % 2, (rows + columns) % 2, rng.random(rows.shape)):
        levels, heights = rng.random((2, 2)) * 0.3, rng.random((2, 1, 1)) * 0.1
        x = np.where(columns < 75, levels[0, 0], 0.9 - levels[0, 1])
        y = np.where(columns < 75, 0.9 - levels[1, 0], levels[1, 1])
        yield (np.array([x, y]) + heights * pattern).astype(np.float32)


@pytest.mark.parametrize(
    "convention",
    [WANG, SEVEN, Convention(window=gaussian(1, 4), stride=2), Convention(window=gaussian(0.4))],
)
def test_float32_on_images_that_differ_widely(rng, convention):
    options = {"convention": convention, "data_range": 1}
    for x, y in widely_different(rng):
        want = definition.maps(x, y, convention)
        score, gradient = ssim_gradient(x, y, **options)
        assert abs(score - want.ssim.mean()) <= 2e-6
        assert score == ssim(y, x, **options)
        found = ssim_maps(x, y, ("ssim", "d2"), **options)
        assert_allclose([found.ssim, found.d2], [want.ssim, want.d2], 0, 2e-4)
        exact = ssim_gradient(x, y, dtype="float64", **options)[1]
        assert_allclose(gradient, exact, 0, 1e-3 * abs(exact).max())


@pytest.mark.parametrize("convention", [WANG, SEVEN])
def test_float32_on_patterns_whose_rounding_repeats(rng, convention):
    rows, columns = np.indices((60, 128))
    for pattern in [rows % 2, columns % 2, (rows + columns) % 2, rows // 3 % 2] * 25:
        levels = np.where(columns < 64, *rng.random(2))
        x, y = (levels + rng.uniform(-0.05, 0.05, (2, 1, 1)) * pattern).astype(np.float32)
        options = {"convention": convention, "data_range": 1}
        assert abs(ssim(x, y, **options) - ssim(x, y, dtype="float64", **options)) <= 2e-6


@pytest.mark.parametrize("window", [gaussian(), box(8), box(11), box(1)])
@pytest.mark.parametrize(("dtype", "offset"), [("u1", 0), ("u2", 0), ("f4", 0), ("f4", 3000)])
def test_float32_statistics_keep_their_digits(rng, window, dtype, offset):
    x, y, _ = noisy_pair(rng, (30, 70), dtype)
    x[:, :25] = x[0, 0]
    x, y, convention = x + offset, y + offset, Convention(window=window)
    want = definition.maps(x, y, convention)
    found = local_statistics(x, y, convention=convention, dtype="float32")
    assert not found.var_x[:, :15].any()
    assert not found.cov[:, :15].any()
    for name in ("mean_x", "mean_y", "var_x", "var_y"):
        assert_allclose(getattr(found, name), getattr(want, name), 1e-5, 1e-12)
    assert (abs(found.cov - want.cov) <= 1e-5 * np.sqrt(want.var_x * want.var_y) + 1e-12).all()
    assert_array_equal(found.cov, local_statistics(y, x, convention=convention, dtype="f4").cov)
    same = local_statistics(y, y, convention=convention, dtype="float32")
    assert_array_equal(same.cov, same.var_x)


def test_float32_statistics_whose_squares_would_overflow():
    x = np.zeros((21, 21), np.float32)
    x[10, 10] = 6e19
    want = definition.maps(x, x, WANG).var_x
    assert_allclose(local_statistics(x, x).var_x, want, 1e-6)


@pytest.mark.parametrize("color", ["luma", "luma-unrounded", "ycbcr"])
@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
def test_luma_is_the_same_from_interleaved_and_planar_colours(rng, color, dtype):
    x, y, top = noisy_pair(rng, (13, 531, 3), dtype)
    planar = [np.moveaxis(z, -1, 0).copy() for z in (x, y)]
    for border in ("valid", "mirror", "zero"):
        options = {"convention": Convention(color=color, border=border), "data_range": top}
        assert ssim(x, y, channel_axis=-1, **options) == ssim(*planar, channel_axis=0, **options)
    options = {"convention": Convention(color=color)}
    want = mse(*planar, channel_axis=0, **options)
    assert mse(x, y, channel_axis=-1, **options) == pytest.approx(want, rel=1e-13)


@pytest.mark.parametrize("factor", [257, 258])
def test_the_tallest_blocks_of_bright_bytes(factor):
    x = np.full((factor, factor), 255, np.uint8)
    convention = Convention(window=box(1), downsample=factor)
    assert local_statistics(x, x, convention=convention).mean_x == pytest.approx(255, rel=1e-15)
