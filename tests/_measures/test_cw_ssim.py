import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import ssimfast
from ssimfast import cw_ssim
from ssimfast._samples import sample_pair


def direct_band(image, level, orientations, b):
    """One band, by cropping the centred spectrum a level at a time."""
    spectrum = np.fft.fftshift(np.fft.fft2(image)) / image.size
    v, u = np.meshgrid(*((np.arange(n) - n // 2) / (n / 2) for n in image.shape), indexing="ij")
    for _ in range(level - 1):
        starts = [(n // 2 - (n + 1) // 2 // 2, (n + 1) // 2) for n in spectrum.shape]
        keep = tuple(slice(start, start + n) for start, n in starts)
        spectrum, v, u = spectrum[keep], v[keep], u[keep]
    t = np.log2(np.maximum(np.hypot(u, v), 1e-9)) + level
    n = orientations - 1
    gain = 2 * math.sqrt(4**n * math.factorial(n) ** 2 / (orientations * math.factorial(2 * n)))
    turn = (np.arctan2(v, u) - np.pi * b / orientations + np.pi) % (2 * np.pi) - np.pi
    mask = np.cos(np.pi * t / 2) * (abs(t) < 1) * gain * np.cos(turn) ** n * (abs(turn) < np.pi / 2)
    return np.fft.ifft2(np.fft.ifftshift(spectrum * mask)) * spectrum.size


def direct(x, y, level=4, orientations=8, constant=0, phase_aware=False):
    box = np.ones((7, 7)) / 49
    scores = []
    for b in range(orientations):
        p, q = (direct_band(np.asarray(a, float), level, orientations, b) for a in (x, y))
        inner = signal.convolve2d(p * q.conj(), box, "valid")
        energy = signal.convolve2d(abs(p) ** 2 + abs(q) ** 2, box, "valid")
        f = np.cos(np.angle(inner)) if phase_aware else 1
        index = (2 * abs(inner) * f + constant) / (energy + constant)
        i, j = np.meshgrid(*(np.arange(n) - (n - 1) / 2 for n in index.shape), indexing="ij")
        scores.append(np.average(index, weights=np.exp(-(i**2 + j**2) / (2 * (len(p) / 4) ** 2))))
    return np.mean(scores)


@pytest.fixture(scope="module")
def pair():
    return tuple(image[:176, :192] for image in sample_pair())


@pytest.mark.parametrize(("name", "expected"), [("I03", 0.2763), ("I19", 0.8658)])
def test_matlab_values(reference_image, name, expected):
    x, y = (reference_image(f"matlab/{name}_{part}.png") for part in ("ref", "dist"))
    assert round(cw_ssim(x, y), 4) == expected


@given(
    level=st.integers(1, 4),
    orientations=st.integers(1, 9),
    more=st.tuples(st.integers(0, 40), st.integers(0, 40)),
    k=st.sampled_from([0, 0.02]),
    phase_aware=st.booleans(),
)
def test_matches_the_definition(level, orientations, more, k, phase_aware):
    x, noise = np.random.default_rng(0).random((2, *np.add(more, 4 << level)))
    y = np.roll(x, 1, axis=0) + noise
    options = {"level": level, "orientations": orientations, "phase_aware": phase_aware}
    score = cw_ssim(x, y, k=k, data_range=2, **options)
    assert score == pytest.approx(direct(x, y, constant=(2 * k) ** 2, **options), abs=1e-12)
    assert score == cw_ssim(y, x, k=k, data_range=2, **options)


@pytest.mark.parametrize("level", [1, 4])
def test_matches_the_definition_across_strips(rng, level):
    x, noise = rng.random((2, 401, 502))
    expected = direct(x, x + noise, level, 2)
    assert cw_ssim(x, x + noise, level=level, orientations=2) == pytest.approx(expected, abs=1e-12)


def test_forgives_a_shift_that_ssim_and_the_phase_aware_form_do_not(pair):
    x, shifted = pair[0], np.roll(pair[0], 2, axis=1)
    assert cw_ssim(x, shifted) > 0.99 > cw_ssim(x, shifted, phase_aware=True) > 0.9
    assert ssimfast.ssim(x, shifted) < 0.8


def test_only_the_phase_aware_form_tells_an_image_from_its_negative(pair):
    assert cw_ssim(pair[0], 255 - pair[0]) == pytest.approx(1, abs=1e-12)
    assert cw_ssim(pair[0], 255 - pair[0], phase_aware=True) == pytest.approx(-1, abs=1e-12)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("phase_aware", [False, True])
def test_equal_images_score_exactly_one(pair, dtype, phase_aware):
    assert cw_ssim(pair[1], pair[1], dtype=dtype, phase_aware=phase_aware) == 1


def test_contrast_change_has_a_closed_form(pair):
    assert cw_ssim(pair[0], 3.0 * pair[0] + 40) == pytest.approx(2 * 3 / (1 + 9), abs=1e-12)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_flat_images(rng, dtype):
    flat = np.full((67, 91), 0.3)
    ripple = np.nextafter(flat, rng.integers(0, 2, flat.shape))
    for other in (flat, flat + 0.4, 0 * flat, ripple):
        assert cw_ssim(flat, other, dtype=dtype) == 1
    assert cw_ssim(flat, rng.random(flat.shape), dtype=dtype) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_an_orientation_that_neither_image_has_counts_as_equal(rng, dtype):
    stripes = np.tile(rng.random(91), (67, 1))
    # One band sees the doubled contrast, and the other holds only rounding error.
    score = cw_ssim(stripes, 2 * stripes + 0.1, orientations=2, dtype=dtype)
    assert score == pytest.approx((0.8 + 1) / 2, abs=1e-6)


@pytest.mark.parametrize(("gain", "offset"), [(1e-300, 0), (1e300, 0), (1, 1e7)])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-6), ("float64", 1e-12)])
def test_units_do_not_matter(pair, gain, offset, dtype, tolerance):
    x, y = (float(gain) * image + offset for image in pair)
    assert cw_ssim(x, y, dtype=dtype) == pytest.approx(direct(*pair), abs=tolerance)


def test_the_constant_needs_a_range_and_raises_the_score(pair):
    x, y = pair
    assert cw_ssim(x, y) < cw_ssim(x, y, k=0.01) < 1
    assert cw_ssim(x, y, k=0.01) == pytest.approx(cw_ssim(x / 255, y / 255, k=0.01, data_range=1))
    with pytest.raises(ValueError, match="data_range is required"):
        cw_ssim(x / 255, y / 255, k=0.01)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "at least 64.*level=3 or lower"),
        ({"level": 10**9}, ValueError, "level=3 or lower"),
        ({"level": 0}, ValueError, "level must be at least 1"),
        ({"level": 2.0}, TypeError, "level must be an integer"),
        ({"orientations": 0}, ValueError, "orientations must be at least 1"),
        ({"k": -1}, ValueError, "k must be zero or positive"),
        ({"phase_aware": "no"}, TypeError, "True or False"),
    ],
)
def test_mistakes_are_named(options, error, message):
    x = np.zeros((63, 100))
    with pytest.raises(error, match=message):
        cw_ssim(x, x, **options)
