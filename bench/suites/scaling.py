"""The kernel against itself: colour, masks and size."""

import compileall
import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

import ssimfast
from bench.harness import Report, peak_memory, photograph, race, ratio


def import_time() -> float:
    """With bytecode cached, as it is in an installed package."""
    compileall.compile_dir(Path(ssimfast.__file__).parent, quiet=1)
    code = "from time import perf_counter as now; import numpy; t = now(); import ssimfast; "
    code += "print(now() - t)"
    runs = [subprocess.check_output([sys.executable, "-c", code]) for _ in range(7)]
    return 1e3 * statistics.median(map(float, runs))


def run(report: Report) -> None:
    x, y = photograph(1080, 1920)
    score = partial(ssimfast.ssim, x, y, workers=1)
    color = partial(ssimfast.ssim, *photograph(1080, 1920, True), channel_axis=-1, workers=1)
    ratio(report, "interleaved RGB / grey", color, score, at_most=3.5)
    mask = np.random.default_rng(0).random(x.shape) < 0.8
    ratio(report, "masked / unmasked", partial(score, mask=mask), score, at_most=2)

    large = [np.tile(z, (10, 6))[:10_000, :10_000].copy() for z in (x, y)]
    times = race({"large": partial(ssimfast.ssim, *large, workers=1), "1080p": score}, seconds=6)
    per_pixel = times["large"] / large[0].size / (times["1080p"] / x.size)
    report.target("100 megapixels / 1080p, per pixel", per_pixel, at_most=1.3)
    report.target("100 megapixels, MB", peak_memory(partial(ssimfast.ssim, *large)), at_most=16)
    report.target("import beyond NumPy's, ms", import_time(), at_most=30)
