"""The non-local denoiser's time beside BM3D's, and its memory."""

import time

from bench.harness import Report, on_cores, peak_memory, photograph
from ssimfast.restoration import denoise_nonlocal


def speed(report: Report, count: int) -> None:
    if not (bm3d := report.peer("bm3d")):
        return
    _, noisy = photograph(512, 512, sigma=25)
    profile = bm3d.BM3DProfile()
    profile.num_threads = count
    # One call each: the peer takes many seconds.
    start = time.perf_counter()
    denoise_nonlocal(noisy, 25, workers=count)
    middle = time.perf_counter()
    bm3d.bm3d(noisy.astype(float), 25, profile)
    ours, peer = middle - start, time.perf_counter() - middle
    name = f"512x512 on {count} threads, BM3D's time / ours"
    report.target(name, peer / ours, at_least=3, seconds=ours, peer_seconds=peer)


def memory(report: Report) -> None:
    _, noisy = photograph(3000, 4000, color=True, sigma=25)
    start = time.process_time()
    peak = peak_memory(lambda: denoise_nonlocal(noisy, 25, channel_axis=-1))
    seconds = time.process_time() - start
    report.target("12 megapixels in colour, MB", peak, at_most=1000, cpu_seconds=seconds)


def run(report: Report) -> None:
    for count in (1, 2):
        on_cores(count, speed, report)
    memory(report)
