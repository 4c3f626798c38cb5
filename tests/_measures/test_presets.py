"""Each preset against the implementation it is named after, or against its definition."""

import shutil
import subprocess

import definition
import numpy as np
import pytest
from definition import noisy_pair

from ssimfast import Convention, box, gaussian, mse, ssim, ssim_maps

WANG = Convention()
LUMA = [0.298936, 0.587043, 0.114021]


@pytest.fixture
def rgb(rng):
    return noisy_pair(rng, (45, 52, 3), np.uint8)[:2]


def tensors(pair):
    torch = pytest.importorskip("torch")
    return [torch.tensor(z / 1).permute(2, 0, 1)[None] for z in pair]


def by_channel(x, y, convention):
    return np.mean([definition.ssim(x[..., c], y[..., c], convention, 255) for c in range(3)])


def test_scikit_image(rgb):
    peer = pytest.importorskip("skimage.metrics").structural_similarity
    options = {"channel_axis": -1}
    assert abs(ssim(*rgb, convention="skimage", **options) - peer(*rgb, **options)) < 1e-12
    wang = peer(*rgb, gaussian_weights=True, use_sample_covariance=False, **options)
    assert abs(ssim(*rgb, **options) - wang) < 1e-12


def test_opencv(rgb):
    cv2 = pytest.importorskip("cv2")
    scores, peer_map = cv2.quality.QualitySSIM_compute(*(z / 1 for z in rgb))
    assert abs(ssim(*rgb, channel_axis=-1, convention="opencv") - np.mean(scores[:3])) < 1e-10
    found = ssim_maps(*rgb, channel_axis=-1, convention="opencv").ssim
    np.testing.assert_allclose(found, peer_map, 0, 1e-10)


def test_torchmetrics(rgb):
    peer = pytest.importorskip("torchmetrics.functional.image")
    want = peer.structural_similarity_index_measure(*tensors(rgb), data_range=255.0)
    assert abs(ssim(*rgb, channel_axis=-1, convention="torchmetrics") - want.item()) < 1e-10


def test_pytorch_msssim(rgb):
    peer = pytest.importorskip("pytorch_msssim")
    x, y = tensors(rgb)
    found = ssim(*rgb, channel_axis=-1, convention="pytorch-msssim")
    assert abs(found - peer.ssim(x, y).item()) < 1e-5  # it rounds its taps to float32
    taps = x.new_tensor(gaussian().taps).repeat(3, 1, 1, 1)
    assert abs(found - peer.ssim(x, y, win=taps).item()) < 1e-12


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
@pytest.mark.parametrize(
    ("pixels", "top"), [("gray", 255), ("gray10le", 1023), ("gray16le", 65535)]
)
@pytest.mark.parametrize("brightness", [1, 0.02])
def test_ffmpeg(rng, tmp_path, pixels, top, brightness):
    images = noisy_pair(rng, (54, 75))[:2]
    x, y = (np.rint(z * top * brightness).astype("u1" if top == 255 else "<u2") for z in images)
    command = ["ffmpeg", "-nostdin", "-cpuflags", "0"]
    for name, image in (("x", x), ("y", y)):
        image.tofile(tmp_path / name)
        command += ["-f", "rawvideo", "-pix_fmt", pixels, "-s", "75x54", "-i", name]
    command += ["-lavfi", "ssim", "-f", "null", "-"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    want = float(report.stderr.split("All:")[1].split()[0])
    assert abs(ssim(x, y, data_range=top, convention="ffmpeg") - want) < 1e-6


def test_ffmpeg_constants_are_its_integers_only_for_integer_input():
    x, y = np.full((8, 8), 2, np.uint8), np.full((8, 8), 4, np.uint8)
    top, under = 2 * 128 * 256, 128**2 + 256**2
    assert ssim(x, y, convention="ffmpeg") == pytest.approx((top + 416) / (under + 416), abs=1e-15)
    found = ssim(x / 255, y / 255, data_range=1, convention="ffmpeg")
    assert found == pytest.approx((top + 416.16) / (under + 416.16), abs=1e-15)


@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("tensorflow", WANG),
        ("3dgs", Convention(border="zero")),
        ("uqi", Convention(window=box(8), k1=0, k2=0)),
    ],
)
def test_channel_means_by_definition(rgb, name, meaning):
    assert abs(ssim(*rgb, channel_axis=-1, convention=name) - by_channel(*rgb, meaning)) < 1e-12


@pytest.mark.parametrize("channel_axis", [None, -1])
def test_matlab_treats_colour_as_a_volume(rgb, channel_axis):
    x, y = (z[:12, :14] for z in rgb)
    want = definition.ssim(x, y, Convention(border="replicate"), 255)
    assert abs(ssim(x, y, channel_axis=channel_axis, convention="matlab") - want) < 1e-12


@pytest.mark.parametrize("border", ["valid", "zero"])
def test_basicsr_scores_unrounded_studio_luma(rgb, border):
    x, y = (16 + z @ [65.481, 128.553, 24.966] / 255 for z in rgb)
    found = ssim(*rgb, channel_axis=-1, convention=Convention.preset("basicsr-y", border=border))
    assert abs(found - definition.ssim(x, y, Convention(border=border), 255)) < 1e-12
    error = mse(*rgb, channel_axis=-1, convention="basicsr-y")
    assert error == pytest.approx(np.mean((x - y) ** 2), rel=1e-12)


@pytest.mark.parametrize(
    ("color", "dtype", "rounding"),
    [("luma", "u1", np.rint), ("luma", "f8", abs), ("luma-unrounded", "u1", abs)],
)
def test_luma(rgb, color, dtype, rounding):
    want = definition.maps(*(rounding(z @ LUMA) for z in rgb), WANG, 255).ssim
    options = {"data_range": 255, "channel_axis": -1, "convention": Convention(color=color)}
    found = ssim_maps(*(z.astype(dtype) for z in rgb), **options).ssim
    np.testing.assert_allclose(found, want, 0, 1e-12)


@pytest.mark.parametrize(("side", "factor"), [(383, 1), (384, 2), (639, 2), (640, 3)])
def test_wangs_downsampling_factor_rounds_halves_up(rng, side, factor):
    x, y, _ = noisy_pair(rng, (side, 700), np.uint8)
    want = ssim(*(definition.downsample(z, factor) for z in (x, y)), data_range=255)
    assert abs(ssim(x, y, convention="wang2004-downsampled") - want) < 1e-12


@pytest.mark.parametrize(
    ("first", "second", "convention", "want", "digits"),
    [
        ("einstein/einstein.gif", "einstein/meanshift.gif", "wang2004", 0.988359, 6),
        ("einstein/einstein.gif", "einstein/contrast.gif", "wang2004", 0.913267, 6),
        ("einstein/einstein.gif", "einstein/impulse.gif", "wang2004", 0.839556, 6),
        ("einstein/einstein.gif", "einstein/blur.gif", "wang2004", 0.693991, 6),
        ("einstein/einstein.gif", "einstein/jpg.gif", "wang2004", 0.662363, 6),
        ("matlab/I03_ref.png", "matlab/I03_dist.png", "wang2004", 0.6993, 4),
        ("matlab/I19_ref.png", "matlab/I19_dist.png", "wang2004", 0.6519, 4),
        ("matlab/goldhill.gif", "matlab/goldhill_jpeg.gif", "wang2004", 0.682372, 6),
        ("matlab/goldhill.gif", "matlab/goldhill_jpeg.gif", "wang2004-downsampled", 0.820202, 6),
    ],
)
def test_published_scores(reference_image, first, second, convention, want, digits):
    found = ssim(reference_image(first), reference_image(second), convention=convention)
    assert round(found, digits) == want
