"""Arrays that touch unreadable memory, and arrays too large for 32-bit indices."""

import ctypes
import mmap
import sys

import numpy as np
import pytest

import ssimfast
from ssimfast import Convention, box, gaussian


def fenced(array, at_end):
    """A copy whose last (or first) byte lies against a page that cannot be read."""
    page = mmap.PAGESIZE
    room = -(-array.nbytes // page) * page
    memory = np.frombuffer(mmap.mmap(-1, room + 2 * page), np.uint8)
    protect = ctypes.CDLL(None).mprotect
    for offset in (0, page + room):
        assert protect(ctypes.c_void_p(memory.ctypes.data + offset), ctypes.c_size_t(page), 0) == 0
    start = page + (room - array.nbytes) * at_end
    copy = memory[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


@pytest.mark.skipif(sys.platform == "win32", reason="uses mprotect")
@pytest.mark.parametrize("seed", range(150))
def test_nothing_outside_the_arrays_is_read(seed):
    rng = np.random.default_rng(seed)
    window = [gaussian(), box(7), box(8), box(2), box(13), gaussian(1, 4)][seed % 6]
    channels, ndim = rng.choice([1, 1, 2, 3, 4]), rng.choice([1, 2, 2, 2, 3])
    extra = [*rng.integers(0, 9, ndim - 1), rng.integers(0, 600 if ndim < 3 else 20)]
    shape = (*(2 * window.size + np.array(extra)), channels)
    dtype = rng.choice(["u1", "u1", "u1", "u2", "f2", "f4", "f8", "i4", ">u2"])
    arrays = [*rng.integers(0, 256, (2, *shape)).astype(dtype), rng.random(shape) < 0.9]
    convention = Convention(
        window=window,
        stride=int(rng.choice([1, 1, 2, 3, 4])),
        border=rng.choice(["valid", "valid", "mirror", "zero"]).item(),
        color="luma" if channels == 3 and rng.random() < 0.5 else "channels",
    )
    view = tuple(slice(None, None, step) for step in rng.choice([1, 1, 1, -1], ndim))
    masked, arithmetic = rng.random() < 0.25, rng.choice(["f4", "f8"])

    def results(x, y, mask):
        x, y, mask = x[view], y[view], mask[view] if masked else None
        shared = {"channel_axis": -1, "mask": mask, "convention": convention, "data_range": 255}
        options = {"dtype": arithmetic, **shared}
        return (
            ssimfast.psnr(x, y, **shared),
            ssimfast.ssim_distance(x, y, **options),
            ssimfast.ms_ssim(x, y, weights=(1, 1), **options),
            ssimfast.ssim_gradient(x, y, **options),
            ssimfast.ssim_maps(x, y, "structure", **options).structure,
        )

    want = results(*arrays)
    for at_end in (True, False):
        np.testing.assert_equal(results(*(fenced(z, at_end) for z in arrays)), want)


@pytest.mark.skipif(sys.platform == "win32", reason="uses mprotect")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_whole_vectors_of_bytes_stop_at_the_end_of_the_array(rng, dtype):
    for width in (*range(120, 270), 1034, 1035):
        x, y = rng.integers(0, 256, (2, 14, width), np.uint8)
        found = ssimfast.ssim(fenced(x, True), fenced(y, True), dtype=dtype)
        assert found == ssimfast.ssim(x, y, dtype=dtype)


@pytest.mark.large
def test_more_than_two_to_the_31_elements(rng):
    x, y = np.zeros((2, 46_400, 46_400), np.uint8)
    assert x.size > 2**31
    y[-20:, -20:] = rng.integers(0, 256, (20, 20))
    corner = x[-40:, -40:], y[-40:, -40:]
    squares = np.sum(corner[1] ** 2.0)
    assert ssimfast.mse(x, y) == pytest.approx(squares / x.size, rel=1e-14, abs=0)
    assert ssimfast.mse(x.ravel(), y.ravel()) == pytest.approx(squares / x.size, rel=1e-14, abs=0)
    for convention, size in (("wang2004", 11), ("skimage", 7)):
        want = ssimfast.dssim(*corner, convention=convention) * ((41 - size) / (46_401 - size)) ** 2
        found = ssimfast.dssim(x, y, convention=convention)
        assert found == pytest.approx(want, rel=1e-12, abs=0)
    found = ssimfast.ssim_maps(x, y, convention="skimage", dtype="float32").ssim
    want = ssimfast.ssim_maps(*corner, convention="skimage", dtype="float32").ssim
    np.testing.assert_array_equal(found[-34:, -34:], want)
