import numpy as np
import pytest

import ssimfast
from ssimfast import Convention, gaussian

torch = pytest.importorskip("torch")
adapter = pytest.importorskip("ssimfast.torch")

SMALL = gaussian(1.0, 3)


def batches(*shape, dtype=torch.float64):
    generator = torch.Generator().manual_seed(0)
    x, noise = torch.rand(2, *shape, generator=generator, dtype=torch.float64)
    return tuple(z.to(dtype).requires_grad_() for z in (x, x + 0.3 * noise))


@pytest.mark.parametrize("shape", [(2, 2, 6, 7), (1, 1, 4, 5, 6)])
@pytest.mark.parametrize("reduction", ["mean", "sum", "none"])
def test_ssim_passes_gradcheck(shape, reduction):
    loss = adapter.SSIMLoss(1, reduction=reduction, convention=Convention(window=SMALL))
    assert torch.autograd.gradcheck(loss, batches(*shape), atol=1e-8, rtol=1e-6)


@pytest.mark.parametrize("preset", ["wang2004", "pytorch-msssim", "torchmetrics", "3dgs"])
@pytest.mark.parametrize(("pooling", "masked"), [("product", False), ("sum", True)])
def test_ms_ssim_passes_gradcheck_on_odd_sizes(rng, preset, pooling, masked):
    options = {
        "weights": (0.2, 0.5, 0.3),
        "pooling": pooling,
        "convention": Convention.preset(preset, window=SMALL),
        "mask": rng.random((13, 14)) < 0.8 if masked else None,
    }
    assert torch.autograd.gradcheck(
        lambda x, y: adapter.ms_ssim(x, y, data_range=1, reduction="none", **options),
        batches(1, 2, 13, 14),
        atol=1e-8,
        rtol=1e-6,
    )


@pytest.mark.parametrize("name", ["ssim", "ms_ssim"])
def test_values_and_gradients_match_pytorch_msssim(name):
    peer = pytest.importorskip("pytorch_msssim")
    x, y = batches(2, 3, 165, 170)
    taps = torch.tensor(gaussian().taps).repeat(3, 1, 1, 1)
    want = getattr(peer, name)(x, y, data_range=1, win=taps)
    found = getattr(adapter, name)(x, y, data_range=1, convention="pytorch-msssim")
    torch.testing.assert_close(found, want, rtol=0, atol=1e-12)
    gradients = [torch.autograd.grad(score, (x, y)) for score in (found, want)]
    torch.testing.assert_close(*gradients, rtol=0, atol=1e-14)


@pytest.mark.parametrize("dtype", ["float16", "bfloat16", "float32", "float64"])
def test_types_and_channels_last(dtype):
    x, y = batches(2, 3, 20, 20, dtype=getattr(torch, dtype))
    scores = adapter.ssim(
        x.to(memory_format=torch.channels_last), y, data_range=1, reduction="none"
    )
    assert scores.dtype == (torch.float64 if dtype == "float64" else torch.float32)
    want = ssimfast.ssim(x.double(), y.double(), data_range=1, batch_axis=0, channel_axis=1)
    np.testing.assert_allclose(scores.detach(), want, 0, 2e-6)
    scores.sum().backward()
    assert x.grad.dtype == x.dtype
    assert x.grad.abs().sum() > 0


def test_a_negative_term_gives_zero_and_no_nan():
    x, _ = batches(1, 1, 48, 48)
    score = adapter.ms_ssim(x, 1 - x, data_range=1, weights=(0.5, 0.5))
    score.backward()
    assert score == 0
    assert not x.grad.any()


def test_changing_an_input_before_backward_is_noticed():
    x, y = batches(1, 1, 12, 12)
    z = x * 1
    score = adapter.ssim(z, y, data_range=1)
    z += 1
    with pytest.raises(RuntimeError, match="inplace"):
        score.backward()


def test_mistakes():
    x, y = batches(1, 1, 12, 12)
    with pytest.raises(ValueError, match=r"on meta.*\.cpu\(\)"):
        adapter.ssim(x.to("meta"), y, data_range=1)
    with pytest.raises(ValueError, match=r"\(N, C, H, W\)"):
        adapter.ssim(x[0], y[0], data_range=1)
    with pytest.raises(TypeError, match="tensor"):
        adapter.ssim(x.detach().numpy(), y, data_range=1)
    with pytest.raises(ValueError, match="data_range"):
        adapter.SSIMLoss()(x, y)
    with pytest.raises(ValueError, match="mean, sum, none"):
        adapter.SSIMLoss(1, reduction="max")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_what_cannot_be_done_is_an_error_and_not_a_zero():
    x, y = batches(1, 1, 12, 12)
    loss = adapter.SSIMLoss(1)
    with pytest.raises(NotImplementedError, match="first derivatives"):
        torch.autograd.functional.hvp(lambda z: loss(x, z), y, x)
    with pytest.raises(NotImplementedError, match="trace"):
        torch.jit.trace(loss, (x, y), check_trace=False)


def test_the_mask_may_be_reused_before_backward():
    x, y = batches(1, 1, 20, 20)
    mask = torch.rand(20, 20, generator=torch.Generator().manual_seed(0)) < 0.5
    want = ssimfast.ssim_gradient(x[0, 0], y[0, 0], data_range=1, mask=mask)[1]
    score = adapter.ssim(x, y, data_range=1, mask=mask)
    mask[:] = True
    score.backward()
    np.testing.assert_array_equal(y.grad[0, 0], want)
