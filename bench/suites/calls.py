"""The calls that people make, beside the score that is benchmarked most. One thread, 1080p.

A "score" is the Gaussian score of grey uint8, in the same arithmetic. The table runs once for each
instruction set that this machine has, up to any that ``SSIMFAST_SIMD`` names.
"""

import ctypes
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import ssimfast
from bench.harness import Call, Report, on_cores, photograph, race
from bench.suites.dropin import ffmpeg_seconds
from ssimfast import Convention, gaussian, local_statistics, psnr, ssim, ssim_gradient, ssim_maps
from ssimfast.compat import structural_similarity as compat

SIMD_FLAGS = {
    "baseline": ["-DSF_BITS=128"],
    "avx2": ["-DSF_BITS=256", "-mavx2", "-mfma"],
    "avx512": ["-DSF_BITS=512", "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl"],
}
# A name, a call, what it is measured in, and the most of those that it may cost.
Row = tuple[str, Call, Call, float | None]


def multiply_adds(pixels: int, dtype: str) -> Call | None:
    """A loop of nothing but the 88 multiply-adds a pixel of a Gaussian, given a compiler."""
    if not shutil.which("cc"):
        return None
    here = Path(__file__).parent
    flags = SIMD_FLAGS[ssimfast.show_config("dicts")["simd"]]
    with tempfile.TemporaryDirectory() as folder:
        command = ["cc", "-O3", "-shared", "-fPIC", *flags, f"-I{here.parents[1]}/ssimfast/_kernel"]
        subprocess.run([*command, here / "peak.c", "-o", f"{folder}/peak.so"], check=True)
        peak = ctypes.CDLL(f"{folder}/peak.so").multiply_add
    return partial(peak, ctypes.c_longlong(88 * pixels * np.dtype(dtype).itemsize // 8))


def in_scores(dtype: str) -> Iterator[Row]:
    x, y = photograph(1080, 1920)
    score = partial(ssim, x, y, dtype=dtype)
    maps = partial(ssim_maps, x, y, dtype=dtype)
    yield "local_statistics", partial(local_statistics, x, y, dtype=dtype), score, 4
    yield "contrast and structure maps", partial(maps, ("contrast", "structure")), score, 4
    yield "d1 and d2 maps", partial(maps, ("d1", "d2")), score, 1.5
    if dtype == "float64":
        luma = partial(ssim, *photograph(1080, 1920, True), channel_axis=-1, convention="basicsr-y")
        yield "basicsr-y SSIM", luma, score, 1.3
        yield "basicsr-y PSNR", partial(psnr, *luma.args, **luma.keywords), score, 0.2
        yield "wang2004-downsampled", partial(score, convention="wang2004-downsampled"), score, 0.17
        return
    a, b = (z.astype(np.float32) / 255 for z in (x, y))
    other = a[::-1, ::-1].copy()
    yield "unrelated images", partial(ssim, a, other, data_range=1), score, 1.4
    yield "score and gradient", partial(ssim_gradient, a, b, data_range=1), score, 3
    yield "the same, unrelated", partial(ssim_gradient, a, other, data_range=1), score, None


def in_their_own_terms() -> Iterator[Row]:
    x, y = photograph(1080, 1920)
    plain = partial(compat, x, y)
    for dtype, top in (("float32", 1), ("float64", 1), ("uint16", 65535)):
        pair = [(z * (top / 255)).astype(dtype) for z in (x, y)]
        yield f"compat on {dtype} / uint8", partial(compat, *pair, data_range=top), plain, 2
    yield "compat with full=True / without", partial(plain, full=True), plain, 2.5
    video = partial(ssim, convention="ffmpeg")
    deep = partial(video, *(z * np.uint16(4) for z in (x, y)), data_range=1023)
    yield "ffmpeg on 10 bits / 8", deep, partial(video, x, y), 2

    planes = Convention(window=gaussian((0, 1.5, 1.5)))
    stack = partial(ssim, x[None], y[None], convention=planes)
    yield "a window per axis / one for all", stack, partial(ssim, x, y), 1.03
    for dtype in ("float64", "float32"):
        if peak := multiply_adds(x.size, dtype):
            yield f"{dtype} score / multiply-add peak", partial(ssim, x, y, dtype=dtype), peak, 1.5


def in_training() -> Iterator[Row]:
    """What a PyTorch loss calls, on 8x3x256x256."""
    batch = [
        z.reshape(8, 256, 256, 3).transpose(0, 3, 1, 2).astype(np.float32, order="C") / 255
        for z in photograph(2048, 256, True)
    ]
    score = partial(ssim, *batch, data_range=1, batch_axis=0, channel_axis=1)
    maps, gradient = (partial(f, *batch, **score.keywords) for f in (ssim_maps, ssim_gradient))
    for name, call in (
        ("map, mirror", partial(maps, convention="torchmetrics")),
        ("score and gradient, valid", gradient),
        ("score and gradient, zero", partial(gradient, convention="3dgs")),
        ("map and its gradient, mirror", partial(gradient, convention="torchmetrics", upstream=1)),
    ):
        yield f"batch {name} / its score", call, score, None


def checking_the_range() -> Iterator[Row]:
    """A `Range` counts as checked already."""
    from ssimfast._inputs.ranges import Range

    for size in ((1080, 1920), (512, 512), (256, 256)):
        for function in (ssim, psnr):
            call = partial(function, *photograph(*size))
            name = f"{function.__name__} at {size[1]}x{size[0]} / with no range check"
            yield name, call, partial(call, data_range=Range((255.0,))), 1.03


def against_peers(report: Report, simd: str) -> None:
    def lead(name: str, ours: float, peer: float, goal: float) -> None:
        report.target(
            f"{simd}, {name}", peer / ours, at_least=goal, ms=1e3 * ours, peer_ms=1e3 * peer
        )

    if fast_ssim := report.peer("fast_ssim"):
        rgb, patch = photograph(1080, 1920, True), photograph(64, 64)
        narrow = partial(ssim, *rgb, channel_axis=-1, convention="skimage", dtype="float32")
        for name, ours, goal in (
            ("compat on RGB", partial(compat, *rgb, channel_axis=-1), 2),
            ("ssim on RGB in float32", narrow, 2.7),
            ("compat on 64x64", partial(compat, *patch), 4),
        ):
            times = race({"ours": ours, "peer": partial(fast_ssim.ssim, *ours.args)}, 1, 10)
            lead(f"fast-ssim / {name}", times["ours"], times["peer"], goal)
    if times := ffmpeg_seconds(report, 1, "float32"):
        lead("ffmpeg's filter / its preset in float32", times["ours"], times["peer"], 2.3)


def record(report: Report, label: str, rows: Iterator[Row]) -> None:
    for name, call, unit, most in rows:
        times = race({"call": call, "unit": unit}, seconds=0.6, rounds=10)
        ratio, figures = times["call"] / times["unit"], {"ms": 1e3 * times["call"]}
        if most is None:
            report.add(f"{label}{name}", value=ratio, **figures)
        else:
            report.target(f"{label}{name}", ratio, at_most=most, **figures)


def measure(report: Report, workers: int) -> None:
    simd = ssimfast.show_config("dicts")["simd"]
    for dtype in ("float64", "float32"):
        record(report, f"{simd}, {dtype} scores: ", in_scores(dtype))
    for rows in (in_their_own_terms(), in_training(), checking_the_range()):
        record(report, f"{simd}, ", rows)
    against_peers(report, simd)


def run(report: Report) -> None:
    sets = [*SIMD_FLAGS]
    for simd in reversed(sets[: sets.index(ssimfast.show_config("dicts")["simd"]) + 1]):
        with mock.patch.dict(os.environ, SSIMFAST_SIMD=simd):
            on_cores(1, measure, report)
