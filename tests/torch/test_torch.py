from functools import partial

import numpy as np
import pytest

import ssimfast
from ssimfast import Convention, gaussian

torch = pytest.importorskip("torch")
adapter = pytest.importorskip("ssimfast.torch")

StorageWeakRef = pytest.importorskip("torch.multiprocessing.reductions").StorageWeakRef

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
        adapter.ssim(x[0, 0], y[0, 0], data_range=1)
    with pytest.raises(TypeError, match="tensor"):
        adapter.ssim(x.detach().numpy(), y, data_range=1)
    with pytest.raises(ValueError, match="data_range"):
        adapter.SSIMLoss()(x, y)
    with pytest.raises(ValueError, match="mean, sum, none"):
        adapter.SSIMLoss(1, reduction="max")


def test_what_the_kernel_cannot_do_is_an_error_and_not_a_zero():
    x, y = batches(1, 1, 12, 12)
    loss = adapter.SSIMLoss(1, backend="kernel")
    with pytest.raises(NotImplementedError, match="first derivatives"):
        torch.autograd.functional.hvp(lambda z: loss(x, z), y, x)
    with pytest.raises(ValueError, match=r'torch\.func.*backend="auto"'):
        torch.func.grad(loss)(x, y)
    with pytest.raises(ValueError, match=r'on meta.*backend="auto"'):
        loss(x.to("meta"), y.to("meta"))


def test_the_mask_may_be_reused_before_backward():
    x, y = batches(1, 1, 20, 20)
    mask = torch.rand(20, 20, generator=torch.Generator().manual_seed(0)) < 0.5
    want = ssimfast.ssim_gradient(x[0, 0], y[0, 0], data_range=1, mask=mask)[1]
    score = adapter.ssim(x, y, data_range=1, mask=mask)
    mask[:] = True
    score.backward()
    np.testing.assert_array_equal(y.grad[0, 0], want)


@pytest.mark.parametrize("backend", ["kernel", "torch"])
@pytest.mark.parametrize(
    "function", [adapter.ssim, adapter.ssim_map, partial(adapter.ms_ssim, weights=(1, 2))]
)
def test_gradients_of_the_map_and_of_every_kind_of_range(backend, function):
    x, y = batches(2, 1, 6, 7)
    mask = torch.arange(42).reshape(6, 7) != 17
    rule = Convention(window=SMALL, border="zero")
    measure = partial(function, mask=mask, convention=rule, backend=backend)
    one, spans, low = (
        torch.tensor(z, dtype=x.dtype, requires_grad=True) for z in (1.5, [1, 2], -0.5)
    )

    def total(x, y, one, spans, low):
        spoilt = torch.where(mask, x, torch.nan)
        return [measure(spoilt, y, data_range=z).nan_to_num() for z in (one, spans, (low, one))]

    assert torch.autograd.gradcheck(total, (x, y, one, spans, low), atol=1e-8, fast_mode=True)
    assert torch.equal(
        measure(x, y, data_range=(low, one)).nan_to_num(),
        measure(x, y, data_range=(-0.5, 1.5)).nan_to_num(),
    )


@pytest.mark.parametrize("backend", ["kernel", "torch"])
def test_one_image_and_no_images(backend):
    x, y = batches(2, 3, 12, 13)
    options = {"data_range": 1, "backend": backend, "mask": x[0, 0] > 0.1}
    for function in (partial(adapter.ssim, reduction="none"), adapter.ssim_map):
        whole = function(x, y, **options)
        torch.testing.assert_close(function(x[1], y[1], **options), whole[1], equal_nan=True)
        assert function(x[:0], y[:0], **options).shape == (0, *whole.shape[1:])
    loss = adapter.MSSSIMLoss(1, weights=(1,), reduction="sum", backend=backend)(x[:0], y[:0])
    loss.backward()
    assert loss == 0
    assert not x.grad.any()


def test_losses_take_a_range_with_each_call():
    x, y = batches(2, 1, 24, 24)
    spans = torch.tensor([1.0, 2.0])
    want = 1 - adapter.ms_ssim(x, y, data_range=spans, weights=(1, 2), reduction="none")
    loss = adapter.MSSSIMLoss(3, weights=(1, 2), reduction="none")
    assert torch.equal(loss(x, y, data_range=spans), want)
    assert adapter.SSIMLoss()(x, y, data_range=torch.tensor([1.0])) == adapter.SSIMLoss(1)(x, y)
    assert adapter.SSIMLoss(spans).to("meta").data_range.is_meta
    assert len([*adapter.SSIMLoss(torch.nn.Parameter(spans)).parameters()]) == 1


@pytest.mark.parametrize("backend", ["kernel", "torch"])
def test_warnings_come_once_at_the_callers_line(backend):
    x, y = batches(1, 1, 12, 12, 12)
    for options, words in (
        ({"data_range": 255}, "data_range=1"),
        ({"data_range": 1, "convention": "3dgs"}, "batch"),
    ):
        with pytest.warns(ssimfast.SSIMWarning, match=words) as caught:
            adapter.SSIMLoss(backend=backend, **options)(x, y).backward()
        assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("backend", ["kernel", "torch"])
@pytest.mark.parametrize(
    ("shape", "convention", "advice"),
    [
        ((1, 1, 1, 20, 20), "wang2004", r"squeeze\(2\)$"),
        ((2, 20, 20, 3), "wang2004", r"permute\(0, 3, 1, 2\)"),
        ((2, 20, 20, 3), "torchmetrics", r"permute\(0, 3, 1, 2\)"),
        ((2, 20, 20, 1), "3dgs", r"permute\(0, 3, 1, 2\)"),
        ((20, 20, 3), "3dgs", r"permute\(2, 0, 1\)"),
    ],
)
def test_advice_on_layouts(backend, shape, convention, advice):
    with pytest.raises(ValueError, match=advice):
        adapter.ssim(*batches(*shape), data_range=1, convention=convention, backend=backend)


def test_backward_reads_the_saved_tensors():
    x, y = batches(1, 1, 20, 20)
    (want,) = torch.autograd.grad(adapter.ssim(x, y, data_range=1), x)
    with torch.autograd.graph.allow_mutation_on_saved_tensors():
        target = y.detach().clone()
        score = adapter.ssim(x, target, data_range=1)
        target.mul_(0.5)
        assert torch.equal(torch.autograd.grad(score, x)[0], want)


def test_a_running_total_keeps_no_input_alive():
    weight, total, inputs = torch.ones((), requires_grad=True), 0, []
    for _ in range(3):
        x, y = (z.detach().clone() for z in batches(1, 1, 24, 24))
        x = x * weight
        inputs += [StorageWeakRef(z.untyped_storage()) for z in (x, y)]
        loss = adapter.ms_ssim(x, y, data_range=1, weights=(1, 1))
        loss.backward()
        total = total + loss
    del x, y
    assert all(each.expired() for each in inputs)
