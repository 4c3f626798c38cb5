"""The backend of plain operations, beside the kernel."""

from functools import partial

import numpy as np
import pytest
from definition import noisy_pair
from hypothesis import given
from hypothesis import strategies as st

import ssimfast
from ssimfast import Convention, box, gaussian
from ssimfast._convention import BORDERS, COLORS, ODD_SIZES, PRESETS

torch = pytest.importorskip("torch")
adapter = pytest.importorskip("ssimfast.torch")
dispatch = pytest.importorskip("torch.utils._python_dispatch")
close = partial(torch.testing.assert_close, rtol=0, equal_nan=True)

SMALL = Convention(window=gaussian(1.0, 3), border="mirror")
FUNCTIONS = [
    partial(adapter.ssim, reduction="none"),
    adapter.ssim_map,
    partial(adapter.ms_ssim, weights=(0.4, 0.6), reduction="none"),
    partial(adapter.ms_ssim, weights=(1, 2), pooling="sum"),
]


def tensors(shape, dtype="f8"):
    return [torch.tensor(z) for z in noisy_pair(np.random.default_rng(0), shape, dtype)[:2]]


def agree(function, x, y, **options):
    x, y = (z.requires_grad_(z.is_floating_point()) for z in (x, y))
    found, want = (function(x, y, backend=name, **options) for name in ("torch", "kernel"))
    close(found, want, atol=1e-9)
    if x.requires_grad:
        weights = torch.rand(
            want.shape, dtype=want.dtype, generator=torch.Generator().manual_seed(0)
        )
        ours, theirs = (torch.autograd.grad(z, (x, y), weights) for z in (found, want))
        close(ours, theirs, atol=1e-8 * max(1, theirs[0].abs().max()))


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("dtype", ["u1", "i2", "f8"])
def test_every_preset(name, dtype):
    x, y = tensors((2, 3, 25, 30), dtype)
    span = {"u1": None, "i2": 32767, "f8": 1}[dtype]
    for function in FUNCTIONS[: 2 if name == "matlab" else 3]:
        if (name, dtype) == ("uqi", "f8"):  # at a flat window it has no derivative
            x, y = (
                z + torch.rand(z.shape, generator=torch.Generator().manual_seed(n)) / 9
                for n, z in enumerate((x, y))
            )
        agree(function, x, y, data_range=span, convention=name)


@given(st.data(), st.sampled_from(FUNCTIONS))
def test_any_convention(data, function):
    def draw(*choices):
        return data.draw(st.sampled_from(choices))

    sides = draw((21, 26), (10, 13, 12))
    windows = [gaussian(0.8, 3), box(2), box((1, 3, 2)[: len(sides)])]
    convention = Convention(
        window=draw(*windows),
        border=draw(*BORDERS),
        stride=draw(1, 2),
        downsample=draw(False, 2),
        color=draw(*COLORS[:-1]),
        exponents=draw((1, 1, 1), (2, 0.5, 0.5), (0, 1, 2)),
        sample_covariance=draw(False, True),
        odd_size=draw(*ODD_SIZES),
        average_channels_first=draw(False, True),
        valid_fine_scales=draw(False, True),
    )
    if convention.downsample and len(sides) == 3:
        sides = (13, 14, 15)
    generator = torch.Generator().manual_seed(1)
    x, noise, draws = torch.rand(3, 2, 3, *sides, dtype=torch.float64, generator=generator)
    mask = draw(None, draws > 0.05, draws[0, 0] > 0.05)
    span = draw(1, (-0.5, 1), torch.tensor([1.0, 2.0]))
    agree(function, x, x + 0.3 * noise, data_range=span, mask=mask, convention=convention)


@pytest.mark.parametrize("border", BORDERS[1:])
def test_sides_shorter_than_the_window(border):
    agree(
        adapter.ssim_map, *tensors((1, 2, 1, 4)), data_range=1, convention=Convention(border=border)
    )


@pytest.mark.parametrize("function", [FUNCTIONS[0], FUNCTIONS[2]])
@pytest.mark.parametrize("convention", ["wang2004", "3dgs", "basicsr-y", "uqi"])
@pytest.mark.parametrize("masked", [False, True])
def test_float32_is_steady_far_from_zero(function, convention, masked):
    x, y = tensors((3, 3, 64, 70), "f4")
    offsets = torch.tensor([3000, 0, -3000]).view(3, 1, 1, 1)
    x, y, mask = x + offsets, y + offsets, x > 0.05 if masked else None
    options = {"data_range": 1, "convention": convention, "mask": mask}
    with pytest.MonkeyPatch.context() as patch:  # the items lie far apart on purpose
        patch.setattr("ssimfast._inputs.misfit.warn", lambda message: None)
        want = function(x.double(), y.double(), **options)
        close(function(x, y, backend="torch", **options), want.float(), atol=2e-5)
        assert (function(x, x, backend="torch", **options) == 1).all()


def test_a_nan_spoils_only_its_windows():
    x, y = tensors((1, 1, 30, 30))
    x[0, 0, 5, 10] = torch.nan
    close(
        *(adapter.ssim_map(x, y, data_range=1, backend=b) for b in ("torch", "kernel")), atol=1e-9
    )


@pytest.mark.parametrize("function", FUNCTIONS)
def test_nothing_is_narrowed_or_read_back(function):
    class Record(dispatch.TorchDispatchMode):
        def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
            seen.add(operator.overloadpacket.__name__)
            return operator(*args, **kwargs or {})

    seen = set()
    x, y = tensors((2, 3, 24, 24), "f4")
    want = function(x, y, data_range=1, backend="torch")
    with torch.autocast("cpu"), Record():
        found = function(x.requires_grad_(), y, data_range=1, backend="torch")
        found.sum().backward()
    assert torch.equal(found, want)
    assert "mul" in seen
    assert not {name for name in seen if "conv" in name or "mm" in name or "scalar_dense" in name}


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    "convention", ["wang2004", "3dgs", "torchmetrics", "ffmpeg", "basicsr-y", "uqi"]
)
def test_another_device_takes_it_unasked(function, convention):
    x, y = tensors((2, 3, 24, 25), "f2")
    want = function(x, y, data_range=1, convention=convention)
    x, y, spans = (z.to("meta").requires_grad_() for z in (x, y, torch.ones(2)))
    for span in (1, spans, (0, spans[0])):
        found = function(x, y, data_range=span, mask=np.eye(24, 25) < 1, convention=convention)
        assert (found.shape, found.dtype, found.device) == (want.shape, want.dtype, x.device)
        assert torch.autograd.grad(found.sum(), x)[0].is_meta
    with pytest.raises(TypeError, match="mask > 0"):
        function(x, y, data_range=1, mask=x)


@pytest.mark.parametrize("function", FUNCTIONS[:3])
def test_second_and_forward_derivatives(function):
    x, y = (z.requires_grad_() for z in torch.rand(2, 1, 1, 6, 7, dtype=torch.float64))
    span = torch.tensor(1.0, dtype=x.dtype, requires_grad=True)

    def measure(x, y, span):
        return function(x, x + 0.3 * y, data_range=span, convention=SMALL)

    assert torch.autograd.gradgradcheck(measure, (x, y, span), fast_mode=True)
    assert torch.autograd.gradcheck(measure, (x, y, span), check_forward_ad=True, fast_mode=True)


def test_torch_func():
    x, y = tensors((3, 2, 12, 13))
    score = partial(adapter.ssim, data_range=1, convention=SMALL)
    options = {"data_range": 1, "convention": SMALL, "batch_axis": 0, "channel_axis": 1}
    scores, gradient = map(torch.tensor, ssimfast.ssim_gradient(x, y, **options))
    close(torch.func.vmap(score)(x, y), scores, atol=1e-12)
    close(torch.func.vmap(torch.func.grad(score, 1))(x, y), gradient, atol=1e-12)
    close(torch.func.jvp(partial(score, x), (y,), (x,))[1], (gradient * x).sum() / 3, atol=1e-12)
    hessian = torch.func.hessian(score)(x[0, :1, :4, :4], y[0, :1, :4, :4])
    close(
        hessian,
        torch.autograd.functional.hessian(
            lambda z: score(z, y[0, :1, :4, :4]), x[0, :1, :4, :4], vectorize=True
        ),
        atol=1e-9,
    )
