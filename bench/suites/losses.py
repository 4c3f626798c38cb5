"""The PyTorch losses beside their peers: forward and backward on 8x3x256x256 float32."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bench.harness import Report, on_cores, photograph, ratio, speedup


def measure(report: Report, workers: int) -> None:
    if not (torch := report.peer("torch")):
        return
    import ssimfast.torch as ours
    from ssimfast.compat import kornia, pytorch_msssim

    crops = (
        z.reshape(4, 256, 2, 256, 3).transpose(0, 2, 4, 1, 3) for z in photograph(1024, 512, True)
    )
    target, output = (
        torch.tensor(z.reshape(8, 3, 256, 256) / np.float32(255)).contiguous() for z in crops
    )
    output.requires_grad_()
    weights, label = torch.rand(8, 1, 256, 256), f"{workers} thread(s)"

    def step(loss: Callable[[Any, Any], Any]) -> Callable[[], Any]:
        return lambda: torch.autograd.grad(loss(output, target), output)

    def per_pixel(similarity: Callable[[Any, Any], Any]) -> Callable[[], Any]:
        return step(lambda x, y: (weights * (1 - similarity(x, y))).mean())

    for name, function in (("SSIM", ours.ssim), ("MS_SSIM", ours.ms_ssim)):
        stand_in = step(getattr(pytorch_msssim, name)(data_range=1))
        own = partial(function, data_range=1)
        ratio(
            report, f"compat {name} over ssimfast.torch, {label}", stand_in, step(own), at_most=1.1
        )
        if module := report.peer("pytorch_msssim"):
            peer = step(getattr(module, name)(data_range=1))
            speedup(report, f"compat {name} beside pytorch-msssim, {label}", stand_in, peer, 20)
            plain = step(partial(own, backend="torch"))
            speedup(report, f"plain {name} beside pytorch-msssim, {label}", plain, peer, 1)
    if metrics := report.peer("kornia.metrics"):
        losses = (per_pixel(partial(module.ssim, window_size=11)) for module in (kornia, metrics))
        speedup(report, f"per-pixel loss beside kornia, {label}", *losses, 10)


def run(report: Report) -> None:
    for workers in (1, 2):
        on_cores(workers, measure, report)
