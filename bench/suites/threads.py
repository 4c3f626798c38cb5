"""What a second thread gains, and what it costs when another process holds a core."""

import os
import statistics
import subprocess
import sys
import time
from functools import partial

import ssimfast
from bench.harness import Report, photograph, ratio


def beside_a_busy_core(report: Report, score: partial[float]) -> None:
    """Means, not medians: what hurts here is the rare call that waits for a descheduled thread."""
    spent: dict[int | None, list[float]] = {None: [], 1: []}
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            for workers in [None, 1] * 5:
                stop = time.perf_counter() + 0.4
                while (start := time.perf_counter()) < stop:
                    score(workers=workers)
                    spent[workers].append(time.perf_counter() - start)
        finally:
            busy.kill()
    name = f"busy core, {score.keywords.get('convention', 'wang2004')}: default threads / one"
    report.target(name, statistics.mean(spent[None]) / statistics.mean(spent[1]), at_most=1.5)


def run(report: Report) -> None:
    if (os.cpu_count() or 1) < 2:
        report.add("a second core", absent=True)
        return
    score = partial(ssimfast.ssim, *photograph(1080, 1920), workers=1)
    goal = 1.8 if ssimfast.show_config("dicts")["openmp"] else 1.7
    ratio(report, "one thread / two", score, partial(score, workers=2), at_least=goal)
    beside_a_busy_core(report, score)
    beside_a_busy_core(report, partial(score, convention="skimage"))
