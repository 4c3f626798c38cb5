"""In place of scikit-image and of ffmpeg's filter, on one thread and on two."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import ssimfast
from bench.harness import (
    Report,
    allowing_for_simd,
    on_cores,
    peak_memory,
    photograph,
    race,
    speedup,
)
from ssimfast import compat

FRAMES = 300


def against_scikit_image(report: Report, workers: int) -> None:
    if not (metrics := report.peer("skimage.metrics")):
        return
    peer, label = metrics.structural_similarity, f"{workers} thread(s)"
    x, y = photograph(1080, 1920)
    for options, goal in (({}, 100), ({"gaussian_weights": True}, 50), ({"full": True}, 25)):
        calls = (partial(f, x, y, **options) for f in (compat.structural_similarity, peer))
        speedup(report, f"1080p, {label}, compat {', '.join(options) or 'default'}", *calls, goal)

    rng = np.random.default_rng(0)
    volume = rng.random((256, 256, 256), np.float32)
    pair = volume, volume + 0.1 * rng.standard_normal(volume.shape, np.float32)
    wang = partial(peer, gaussian_weights=True, use_sample_covariance=False)
    ours = partial(ssimfast.ssim, *pair, data_range=1)
    speedup(report, f"256^3 float32, {label}", ours, partial(wang, *pair, data_range=1), 40)
    report.target(f"256^3 float32, {label}, MB", peak_memory(ours), at_most=64)

    batch = [
        z.reshape(100, 32, 100, 32).swapaxes(1, 2).reshape(-1, 32, 32)
        for z in photograph(3200, 3200)
    ]
    for convention, one in (("wang2004", wang), ("skimage", peer)):
        ours = partial(ssimfast.ssim, *batch, batch_axis=0, convention=convention)
        name = f"10,000 pairs of 32x32, {label}, {convention}"
        speedup(report, name, ours, lambda one=one: list(map(one, *batch)), 100)


def ffmpeg_seconds(report: Report, workers: int, dtype: str) -> dict[str, float]:
    """Seconds a frame, for "ours" and the "peer".

    One decoded frame is repeated; the same graph without the filter is timed and subtracted.
    """
    if not shutil.which("ffmpeg"):
        report.add("ffmpeg", absent=True)
        return {}
    x, y = photograph(1080, 1920)
    with tempfile.TemporaryDirectory() as folder:
        command = ["ffmpeg", "-nostdin", "-v", "error", "-filter_complex_threads", str(workers)]
        for name, image in (("x", x), ("y", y)):
            image.tofile(path := Path(folder, name))
            command += ["-f", "rawvideo", "-pix_fmt", "gray", "-s", "1920x1080", "-i", str(path)]

        def graph(end: str) -> None:
            loops = f"[0]loop={FRAMES - 1}:1[a];[1]loop={FRAMES - 1}:1[b];"
            subprocess.run([*command, "-lavfi", loops + end, "-f", "null", "-"], check=True)

        calls = {
            "with": partial(graph, "[a][b]ssim"),
            "without": partial(graph, "[b]nullsink;[a]null"),
            "ours": partial(ssimfast.ssim, x, y, convention="ffmpeg", dtype=dtype),
        }
        times = race(calls)
    return {"ours": times["ours"], "peer": (times["with"] - times["without"]) / FRAMES}


def against_ffmpeg(report: Report, workers: int) -> None:
    if times := ffmpeg_seconds(report, workers, "float64"):
        report.target(
            f"1080p, {workers} thread(s), ffmpeg preset",
            times["peer"] / times["ours"],
            at_least=allowing_for_simd(1.5),
            ms=1e3 * times["ours"],
            peer_ms=1e3 * times["peer"],
        )


def run(report: Report) -> None:
    for workers in (1, 2):
        on_cores(workers, against_scikit_image, report)
        on_cores(workers, against_ffmpeg, report)
