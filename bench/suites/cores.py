"""A model of the speed-up on more cores than this machine has. It is not a measurement.

Each shape of tile in the plan is timed alone on one thread. The tiles then go in order to whichever
core is free, as in the thread loop. Waking threads, and sharing caches and memory, cost nothing.
"""

import heapq
import itertools
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import ssimfast
from bench.harness import Report, photograph, race
from ssimfast._engine import plan
from ssimfast._measures import repeats
from ssimfast._types import Shape

Score = partial[float]


def forget_plans() -> None:
    plan.window_job.cache_clear()
    repeats.known.clear()


def tiles_of(score: Score, size: int) -> list[Shape]:
    """The pixels along each axis of every tile, in the order that threads take them."""
    forget_plans()
    with mock.patch.object(plan, "Job", wraps=plan.Job) as job:
        score()
    extent, tile = (job.call_args.kwargs[key] for key in ("extent", "tile"))
    cuts = [
        [min(n, side - at) for at in range(0, side, n)]
        for side, n in zip(extent, tile, strict=True)
    ]
    return [tuple(n + size - 1 for n in windows) for windows in itertools.product(*cuts)]


def time_tiles(score: Score, tiles: list[Shape]) -> list[float]:
    calls: dict[Any, Score] = {}
    for sides in set(tiles):
        views = (z[*map(slice, sides)] for z in score.args)
        calls[sides] = partial(score.func, *views, **score.keywords)
    forget_plans()
    with mock.patch.object(plan, "_window_tile", lambda engine, extent, *rest: extent):
        times: dict[Any, float] = race(calls, seconds=0.5)
    forget_plans()
    return [times[sides] for sides in tiles]


def speed_up(times: Iterable[float], cores: int) -> float:
    busy = [0.0] * cores
    for seconds in times:
        heapq.heapreplace(busy, busy[0] + seconds)
    return sum(busy) / max(busy)


def cases() -> Iterator[tuple[str, Score, int, int | None]]:
    """A name, a call, its window's size, and the cores on which it should reach 75% of linear."""
    score = partial(ssimfast.ssim, *photograph(1080, 1920), workers=1)
    yield "1080p float64", score, 11, 16
    yield "1080p float32", partial(score, dtype="float32"), 11, 16
    yield "1080p box", partial(score, convention="skimage"), 7, 16
    small = partial(ssimfast.ssim, *photograph(512, 512), convention="skimage", workers=1)
    yield "512x512 box", small, 7, None
    volume = [z.reshape(155, 240, 240).astype(np.float32) for z in photograph(155 * 240, 240)]
    for dtype in ("float64", "float32"):
        call = partial(ssimfast.ssim, *volume, data_range=255, dtype=dtype, workers=1)
        yield f"155x240x240 {dtype}", call, 11, 64


def run(report: Report) -> None:
    for name, score, size, aim in cases():
        times = time_tiles(score, tiles_of(score, size))
        figures = {f"on_{cores}": speed_up(times, cores) for cores in (8, 16, 64)}
        report.add(f"model, {name}", tiles=len(times), **figures)
        if aim:
            share = speed_up(times, aim) / aim
            report.target(f"model, {name}, share of linear on {aim}", share, at_least=0.75)
