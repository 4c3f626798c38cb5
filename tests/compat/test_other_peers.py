"""scikit-image's old functions, BasicSR, and the manual's recipes as they are printed."""

import re
from pathlib import Path

import definition
import numpy as np
import pytest
from definition import noisy_pair
from numpy.testing import assert_allclose

import ssimfast
from ssimfast import Convention, compat
from ssimfast.compat.basicsr import calculate_psnr, calculate_ssim

PAGE = Path(__file__).parents[2] / "docs" / "which-ssim.md"
WANG = Convention()


@pytest.mark.parametrize(("dtype", "span"), [("u1", 255), ("u2", 65535), ("f4", 2), ("f8", 2)])
@pytest.mark.filterwarnings("error")
def test_the_old_functions(rng, dtype, span):
    metrics = pytest.importorskip("skimage.metrics")
    x, y, _ = noisy_pair(rng, (20, 21, 3), dtype)
    wide = x.astype(float), y.astype(float)
    want = metrics.structural_similarity(
        *wide, win_size=5, data_range=span, channel_axis=2, full=True
    )
    found = compat.compare_ssim(x, y, 5, multichannel=True, full=True)
    assert found[0].dtype == found[1].dtype == np.float64
    for ours, theirs in zip(found, want, strict=True):
        assert_allclose(ours, theirs, 0, 1e-10)
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": span / 2}
    want = metrics.structural_similarity(wide[0][..., 0], wide[1][..., 0], **options)
    assert compat.compare_ssim(x[..., 0], y[..., 0], **options) == pytest.approx(want, abs=1e-10)
    assert compat.compare_psnr(x, y) == pytest.approx(metrics.peak_signal_noise_ratio(x, y))
    assert compat.compare_mse(x, y) == pytest.approx(metrics.mean_squared_error(*wide))
    want = metrics.normalized_root_mse(*wide, normalization="min-max")
    assert compat.compare_nrmse(x, y, "min-max") == pytest.approx(want)


@pytest.mark.parametrize("crop", [0, 3])
@pytest.mark.parametrize("luma", [False, True])
@pytest.mark.parametrize("channels", [(), (1,), (3,), (4,)])
def test_basicsr(rng, crop, luma, channels):
    x, y, _ = noisy_pair(rng, (20, 25, *channels), "u1")
    a, b = (np.atleast_3d(z)[crop : 20 - crop, crop : 25 - crop] / 1 for z in (x, y))
    if luma and channels == (3,):
        a, b = (np.float32(16 + z @ [[24.966], [128.553], [65.481]] / 255) / 1.0 for z in (a, b))
    score = np.mean([definition.ssim(a[..., c], b[..., c], WANG, 255) for c in range(a.shape[2])])
    decibels = 10 * np.log10(255**2 / np.mean((a.astype(float) - b) ** 2))
    first = [np.moveaxis(z, 2, 0) if channels else z for z in (x, y)]
    for images, order in (((x, y), "HWC"), (first, "CHW")):
        assert calculate_ssim(*images, crop, order, luma, type="") == pytest.approx(score, abs=1e-6)
        assert calculate_psnr(*images, crop, order, luma) == pytest.approx(decibels, 1e-6)
    assert calculate_psnr(x, x, crop) == np.inf
    with pytest.raises(AssertionError, match="shapes"):
        calculate_ssim(x, y[1:], 0)
    with pytest.raises(ValueError, match="input_order"):
        calculate_psnr(x, y, 0, "WHC")


def recipe(peer, x, y, **names):
    code = re.search(rf"^\| {re.escape(peer)} \| `(.*?)` \|", PAGE.read_text("utf-8"), re.M)[1]
    if "st." in code:
        names |= {
            "st": pytest.importorskip("ssimfast.torch"),
            "F": pytest.importorskip("torch.nn.functional"),
        }
    return eval(code, {**vars(ssimfast), "np": np, "x": x, "y": y, **names})


def test_monai(rng):
    torch, metrics = pytest.importorskip("torch"), pytest.importorskip("monai.metrics")
    x, y = map(torch.tensor, noisy_pair(rng, (2, 2, 177, 181), "f4")[:2])
    for name in ("SSIMMetric", "MultiScaleSSIMMetric"):
        want = getattr(metrics, name)(spatial_dims=2)(x, y)[:, 0]
        assert_allclose(recipe(f"MONAI `{name}`", x, y), want, 0, 1e-5)


def test_sewar(rng):
    x, y, _ = noisy_pair(rng, (30, 31, 3), "u1")
    want = pytest.importorskip("sewar").ssim(x, y)[0]
    assert recipe("sewar", x, y) == pytest.approx(want, abs=1e-12)


def test_fastmri(rng):
    score = pytest.importorskip("skimage.metrics").structural_similarity
    x, y = (1e-4 * z for z in noisy_pair(rng, (3, 20, 21))[:2])
    want = np.mean([score(a, b, data_range=x.max()) for a, b in zip(x, y, strict=True)])
    assert recipe("fastMRI's metric", x, y) == pytest.approx(want, abs=1e-12)
    spans = np.array([1e-4, 2e-4, 3e-4])
    want = np.mean([score(a, b, data_range=s) for a, b, s in zip(x, y, spans, strict=True)])
    x, y, spans = map(pytest.importorskip("torch").tensor, (x[:, None], y[:, None], spans))
    assert recipe("fastMRI's loss", x, y, spans=spans) == pytest.approx(1 - want, abs=1e-12)


def test_piq(rng):
    score = pytest.importorskip("skimage.metrics").structural_similarity
    x, y, _ = noisy_pair(rng, (1, 1, 640, 643))  # 2.5 rounds to 2
    small = (z[0, 0, :, :642].reshape(320, 2, 321, 2).mean((1, 3)) for z in (x, y))
    want = score(*small, data_range=1, gaussian_weights=True, use_sample_covariance=False)
    assert recipe("piq", *map(pytest.importorskip("torch").tensor, (x, y))) == pytest.approx(want)


def test_pyiqa(rng):
    x, y = rng.integers(0, 256, (2, 20, 21, 3), np.uint8)
    maps = definition.maps(*(np.rint(z @ [0.299, 0.587, 0.114]) for z in (x, y)), WANG, 255)
    assert (maps.s2 < 0).any()
    want = np.where(maps.s2 > 0, maps.ssim, 0).mean()
    assert recipe("pyiqa, on uint8 RGB", x, y) == pytest.approx(want, abs=1e-12)


def test_tensorflow(rng):
    x, y, _ = noisy_pair(rng, (2, 3, 12, 13, 1))
    want = [definition.ssim(x[at][..., 0], y[at][..., 0], WANG) for at in np.ndindex(2, 3)]
    assert_allclose(recipe("TensorFlow, dm_pix", x, y), np.reshape(want, (2, 3)), 0, 1e-12)
    assert recipe("TensorFlow, dm_pix", x[0, 0], y[0, 0]) == pytest.approx(want[0], abs=1e-12)


def test_ldcpy(rng):
    x, y, _ = noisy_pair(rng, (20, 21))
    sea = rng.random(x.shape) < 0.9
    assert (x[sea].min(), y[sea].max()) == (0, 1)
    levels = (np.round(255 * z) / 255 for z in (x, y))
    want = definition.ssim(*levels, Convention(k1=1e-4, k2=1e-4), 1, sea)
    kelvin = (np.where(sea, 256 + 32 * z, np.nan) for z in (x, y))
    assert recipe("ldcpy's data SSIM", *kelvin) == pytest.approx(want, abs=1e-12)
