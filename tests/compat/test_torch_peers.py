"""The stand-ins for PyTorch libraries beside their peers: values, gradients, types and errors."""

import inspect
import pickle
import subprocess
import sys
import warnings
from functools import partial
from importlib import import_module

import pytest

from ssimfast import SSIMWarning, gaussian

torch = pytest.importorskip("torch")
HOMES = {
    "pytorch_msssim": ["pytorch_msssim"],
    "kornia": ["kornia.metrics", "kornia.losses"],
    "torchmetrics": ["torchmetrics.functional.image", "torchmetrics.image"],
}


def both(package, name):
    homes = (pytest.importorskip(home) for home in HOMES[package])
    theirs = next(getattr(home, name) for home in homes if callable(getattr(home, name, None)))
    return getattr(import_module(f"ssimfast.compat.{package}"), name), theirs


def batches(*shape, dtype=torch.float64, noise=0.3):
    generator = torch.Generator().manual_seed(0)
    x, other = torch.rand(2, *shape, generator=generator, dtype=torch.float64)
    return [z.to(dtype).requires_grad_() for z in (x, x + noise * other)]


def agree(functions, images, tolerance, *args, **options):
    """The same results and gradients, or the same type of error."""
    outcomes = []
    for function in functions:
        try:
            result = function(*images, *args, **options)
        except Exception as error:
            outcomes.append(type(error))
            continue
        parts = result if isinstance(result, tuple) else (result,)
        total = sum((z * torch.linspace(1, 2, z.numel()).view(z.shape)).mean() for z in parts)
        gradients = torch.autograd.grad(total, images, allow_unused=True)
        outcomes.append((result, [z for z in gradients if z is not None]))
    if isinstance(outcomes[1], type):
        assert outcomes[0] is outcomes[1]
        return None
    (found, our_slopes), (want, slopes) = outcomes
    torch.testing.assert_close(found, want, rtol=0, atol=tolerance, equal_nan=True)
    limit = 30 * tolerance * slopes[0].abs().max().nan_to_num().item()
    torch.testing.assert_close(our_slopes, slopes, rtol=0, atol=limit, equal_nan=True)
    return found


@pytest.mark.parametrize("package", HOMES)
def test_signatures(package):
    pytest.importorskip(package)
    for name in import_module(f"ssimfast.compat.{package}").__all__:
        ours, theirs = (inspect.signature(z).parameters.values() for z in both(package, name))
        assert [(p.name, p.kind, p.default) for p in ours] == [
            (p.name, p.kind, p.default) for p in theirs
        ]


# Its float32 taps cost it up to 3e-5.
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2, 3, 20, 21), {}),
        (
            (2, 3, 20, 21),
            {"size_average": False, "win_size": 7, "win_sigma": 0.8, "K": [0.02, 0.1]},
        ),
        ((2, 1, 12, 13, 14), {"nonnegative_ssim": True, "size_average": False}),
        ((1, 2, 1, 20, 21), {}),
        ((1, 2, 5, 20, 21), {}),
        ((1, 2, 5, 6), {}),
        ((1, 2, 1, 20), {}),
        ((3, 20, 21), {}),
        ((1, 1, 20, 21), {"win_size": 4}),
    ],
)
@pytest.mark.parametrize("noise", [0.3, -1.5])
def test_pytorch_msssim(shape, options, noise):
    x, y = batches(*shape, noise=noise)
    images = [x, y if noise > 0 else (1 - x).detach().requires_grad_()]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        agree(both("pytorch_msssim", "ssim"), images, 3e-5, 1, **options)
    ours = [each for each in caught if each.filename == __file__]
    assert bool(ours) == (5 in shape)


@pytest.mark.filterwarnings("ignore:Skipping Gaussian")
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((1, 2, 161, 166), {}),
        ((2, 2, 37, 34), {"win_size": 3, "size_average": False, "weights": [0.5, 0.2, 0.3]}),
        ((1, 1, 9, 33, 35), {"win_size": 3, "weights": [0.2, 0.3, 0.1, 0.4]}),
        ((1, 1, 160, 170), {}),
    ],
)
def test_pytorch_msssim_on_several_scales(shape, options):
    agree(both("pytorch_msssim", "ms_ssim"), batches(*shape), 3e-5, 1, **options)


@pytest.mark.parametrize("name", ["ssim", "ms_ssim"])
def test_pytorch_msssim_with_the_callers_taps(name):
    taps = torch.tensor([[0.2, 0.5, 0.3], [0.1, 0.3, 0.5]], dtype=torch.float64).view(2, 1, 1, 3)
    agree(both("pytorch_msssim", name), batches(2, 2, 34, 37), 1e-12, 1, win=taps)


@pytest.mark.parametrize("name", ["SSIM", "MS_SSIM"])
def test_pytorch_msssim_modules(name):
    modules = [cls(1, False, 3, 1.0, channel=2) for cls in both("pytorch_msssim", name)]
    modules[0] = pickle.loads(pickle.dumps(modules[0]))
    torch.testing.assert_close(modules[0].win, modules[1].win)
    agree(modules, batches(2, 2, 34, 37, dtype=torch.float32), 3e-5)
    modules[0].win = modules[1].win = torch.full((2, 1, 1, 3), 0.3)
    agree(modules, batches(2, 2, 34, 37), 1e-12)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2, 3, 20, 21), {}),
        ((2, 3, 20, 21), {"data_range": 1.0, "reduction": "none", "k1": 0.02, "k2": 0.1}),
        ((2, 1, 20, 21), {"data_range": (0.2, 0.9), "reduction": "sum", "sigma": (0.5, 2.0)}),
        ((2, 1, 7, 8), {"gaussian_kernel": False, "kernel_size": (3, 5), "reduction": None}),
        ((2, 2, 20, 21), {"return_full_image": True}),
        ((2, 2, 20, 21), {"return_contrast_sensitivity": True}),
        ((1, 2, 12, 13, 14), {"return_full_image": True}),
        ((1, 1, 12, 13, 14), {"sigma": (0.5, 1.0, 0.7), "return_full_image": True}),
        (
            (1, 1, 12, 13, 14),
            {"sigma": (0.5, 1.0, 1.5), "kernel_size": 5, "return_contrast_sensitivity": True},
        ),
        ((1, 1, 12, 13, 14), {"gaussian_kernel": False, "kernel_size": (3, 5, 7)}),
        ((1, 1, 7, 8), {}),
        ((1, 20, 21), {}),
        ((1, 20, 21, 3), {}),
        ((1, 1, 20, 21), {"kernel_size": 4}),
        ((1, 1, 20, 21), {"kernel_size": (3, 3, 3)}),
        ((1, 1, 20, 21), {"sigma": (1, -1)}),
        ((1, 1, 20, 21), {"reduction": "mean"}),
        ((1, 1, 20, 21), {"return_full_image": True, "return_contrast_sensitivity": True}),
    ],
)
def test_torchmetrics(shape, options):
    functions = both("torchmetrics", "structural_similarity_index_measure")
    agree(functions, batches(*shape), 1e-10, **options)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
def test_torchmetrics_types_and_degenerate_input(dtype):
    functions = both("torchmetrics", "structural_similarity_index_measure")
    x, y = batches(1, 1, 14, 14, dtype=dtype)
    found, want = functions[0](x, y.double()), functions[1](x.double(), y.double())
    torch.testing.assert_close(found, want.to(dtype))
    agree(functions, [x, y[..., 1:]], 0)
    assert all(function(0 * x, 0 * y).isnan() for function in functions)


# It rounds its betas to float32.
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((1, 1, 176, 181), {}),
        ((2, 2, 45, 50), {"betas": (0.5, 0.2, 0.3), "reduction": "none", "normalize": "simple"}),
        ((2, 2, 45, 50), {"betas": (0.5, 0.5), "data_range": (0.1, 1.0), "normalize": None}),
        ((1, 1, 13, 14, 15), {"betas": (0.5, 0.5), "gaussian_kernel": False, "kernel_size": 3}),
        ((1, 1, 175, 181), {}),
        ((1, 1, 45, 50), {"betas": [0.5, 0.5]}),
        ((1, 1, 45, 50), {"betas": (1, 1)}),
        ((1, 1, 45, 50), {"betas": (1.0,), "normalize": "abs"}),
    ],
)
def test_torchmetrics_on_several_scales(shape, options):
    functions = both("torchmetrics", "multiscale_structural_similarity_index_measure")
    agree(functions, batches(*shape), 1e-8, **options)


@pytest.mark.parametrize("reduction", ["elementwise_mean", "sum", "none"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Structural", {}),
        ("Structural", {"return_full_image": True}),
        ("MultiScaleStructural", {"betas": (0.5, 0.5)}),
    ],
)
def test_torchmetrics_classes_accumulate(name, options, reduction):
    classes = both("torchmetrics", f"{name}SimilarityIndexMeasure")
    ours, theirs = (cls(reduction=reduction, **options) for cls in classes)
    assert isinstance(ours, import_module("torchmetrics").Metric)
    ours = pickle.loads(pickle.dumps(ours))
    for count in (2, 3):
        agree((ours, theirs), batches(count, 1, 24, 25, dtype=torch.float32), 2e-5)
    torch.testing.assert_close(ours.compute(), theirs.compute(), rtol=0, atol=2e-5)


@pytest.mark.parametrize("name", ["ssim", "ssim_loss", "ssim3d", "ssim3d_loss"])
@pytest.mark.parametrize(
    ("sides", "size", "options"),
    [
        ((12, 13, 14), 5, {}),
        ((12, 13, 14), 7, {"padding": "VALID", "max_val": 2.0, "eps": 0.0}),
        ((3, 1, 4), 11, {"eps": 1e-3}),
        ((3, 20, 2), 11, {}),
        ((5, 5, 5), 1, {"max_val": 2}),
        ((5, 5, 5), 4, {}),
        ((5, 5, 5), 9, {"padding": "valid"}),
        ((5, 5, 5), 3, {"padding": "full"}),
    ],
)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-11), (torch.float32, 2e-4)])
def test_kornia(name, sides, size, options, dtype, tolerance):
    images = batches(2, 5, *sides[0 if "3d" in name else 1 :], dtype=dtype)
    agree(both("kornia", name), images, tolerance, size, **options)


@pytest.mark.parametrize("name", ["SSIM", "SSIMLoss", "SSIM3D", "SSIM3DLoss"])
def test_kornia_modules_and_mistakes(name):
    x, y = batches(1, 2, *(6, 7, 8)[0 if "3D" in name else 1 :])
    for options in [{"reduction": r} for r in ("sum", "none", "max")] if "Loss" in name else [{}]:
        modules = [cls(3, padding="valid", **options) for cls in both("kornia", name)]
        agree(modules, [x, y], 1e-11)
    for images in ([x, None], [x[0], y[0]], [x, y[..., 1:]]):
        assert agree(modules, images, 0) is None
    ours, theirs = (cls(3) for cls in both("kornia", name))
    for dtype in (torch.float16, torch.uint8):
        torch.testing.assert_close(
            *(f(x.to(dtype), y.to(dtype)) for f in (ours, theirs)), rtol=0, atol=1e-3
        )


def zero_padded(x, y, size=11):
    """The textbook's map under one zero-padded 2-D convolution, as both peers define theirs."""
    taps = torch.tensor(gaussian(1.5, size).taps)
    weights = torch.outer(taps, taps).expand(x.shape[-3], 1, size, size)
    mean = partial(
        torch.nn.functional.conv2d, weight=weights, padding=size // 2, groups=len(weights)
    )
    a, b = mean(x), mean(y)
    spread, shared = mean(x * x + y * y) - a * a - b * b, mean(x * y) - a * b
    return (2 * a * b + 1e-4) / (a * a + b * b + 1e-4) * (2 * shared + 9e-4) / (spread + 9e-4)


@pytest.mark.parametrize("shape", [(3, 20, 21), (2, 5, 20, 4)])
def test_gaussian_splatting(shape):
    from ssimfast.compat.gaussian_splatting import ssim

    agree((ssim, lambda *a: zero_padded(*a).mean()), batches(*shape), 1e-12, 7)
    each = partial(ssim, size_average=False), lambda x, y: zero_padded(x, y).mean((-1, -2, -3))
    agree(each, batches(*shape), 1e-12)


def test_fused_ssim():
    from ssimfast.compat.fused_ssim import fused_ssim

    for padding, inner in (("same", slice(None)), ("valid", slice(5, -5))):

        def definition(x, y, inner=inner):
            return zero_padded(x, y.detach())[..., inner, inner].mean()

        agree((partial(fused_ssim, padding=padding), definition), batches(2, 3, 20, 21), 1e-12)
    with pytest.raises(AssertionError):
        fused_ssim(*batches(1, 1, 20, 21), "full")


@pytest.mark.skipif(torch.__version__ < "2.13", reason="older compilers cannot follow them")
def test_they_compile_whole_and_run_on_other_devices():
    from ssimfast.compat import fused_ssim, gaussian_splatting, kornia, pytorch_msssim, torchmetrics

    module = pytorch_msssim.MS_SSIM(1.0, win_size=3, weights=[0.5, 0.5])

    def total(x, y):
        return (
            module(x, y)
            + pytorch_msssim.ssim(x, y, 1.0, nonnegative_ssim=True)
            + kornia.ssim_loss(x, y, 5)
            + torchmetrics.structural_similarity_index_measure(x, y)
            + gaussian_splatting.ssim(x, y)
            + fused_ssim.fused_ssim(x, y)
        )

    images = batches(1, 3, 34, 35, dtype=torch.float32)
    agree((torch.compile(total, fullgraph=True, backend="eager"), total), images, 1e-6)
    assert total(*(z.to("meta") for z in images)).is_meta


def test_no_peer_is_imported():
    code = (
        "import sys, ssimfast.compat.basicsr; assert 'torch' not in sys.modules;"
        "from ssimfast.compat import fused_ssim, gaussian_splatting, kornia, pytorch_msssim;"
        "from ssimfast.compat.torchmetrics import structural_similarity_index_measure;"
        f"assert not sys.modules.keys() & {set(HOMES)}"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_pytorch_msssim_with_a_range_for_each_channel():
    spans = torch.tensor([1.0, 2.0], dtype=torch.float64).view(1, 2, 1, 1)
    for name in ("ssim", "ms_ssim"):
        agree(both("pytorch_msssim", name), batches(2, 2, 34, 37), 3e-5, spans, win_size=3)


def test_advice_is_in_each_peers_terms():
    from ssimfast.compat import basicsr, fused_ssim, gaussian_splatting, kornia

    x, y = (z.detach().clamp(max=1) for z in batches(1, 3, 20, 21, dtype=torch.float32))
    for function in (fused_ssim.fused_ssim, gaussian_splatting.ssim):
        with pytest.warns(SSIMWarning, match="scale the images to run from 0 to 1$"):
            function(255 * x, 255 * y)
        with pytest.warns(SSIMWarning, match=r"permute\(0, 3, 1, 2\)"):
            function(x.movedim(1, 3), y.movedim(1, 3))
        assert function(x.bfloat16(), y).dtype == torch.float32
    with pytest.warns(SSIMWarning, match=r"max_val=255\.0$"):
        kornia.ssim(255 * x, 255 * y, 5)
    with pytest.warns(SSIMWarning, match="scale the images to run from 0 to 255$"):
        basicsr.calculate_ssim(x[0].numpy(), y[0].numpy(), 0, "CHW")
