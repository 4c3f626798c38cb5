"""The gradient and MS-SSIM beside frame-analytics, at 1080p in float32."""

from functools import partial

import numpy as np

import ssimfast
from bench.harness import Report, allowing_for_simd, on_cores, peak_memory, photograph, speedup


def measure(report: Report, workers: int) -> None:
    images, label = photograph(1080, 1920), f"{workers} thread(s)"
    x, y = (z.astype(np.float32) / 255 for z in images)
    gradient = partial(ssimfast.ssim_gradient, x, y, data_range=1)
    extra = peak_memory(gradient) - x.nbytes / 1e6
    report.target(f"gradient, {label}, MB beyond its result", extra, at_most=x.nbytes / 2e6)
    if not (peer := report.peer("frame_analytics")):
        return
    import torch

    def backward() -> None:
        output = torch.from_numpy(y)[None, None].requires_grad_()
        peer.ssim(torch.from_numpy(x)[None, None], output, data_range=1.0).backward()

    speedup(report, f"score and gradient, {label}", gradient, backward, allowing_for_simd(25))
    tensors = [torch.from_numpy(z)[None, None] for z in images]
    ours = partial(ssimfast.ms_ssim, *images, dtype="float32")
    speedup(
        report, f"MS-SSIM, {label}", ours, partial(peer.ms_ssim, *tensors), allowing_for_simd(5)
    )


def run(report: Report) -> None:
    for workers in (1, 2):
        on_cores(workers, measure, report)
