"""Timing, memory and reporting, shared by every suite."""

import contextlib
import ctypes
import gc
import importlib
import multiprocessing
import os
import re
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ssimfast

Call = Callable[[], object]


def race(calls: Mapping[str, Call], seconds: float = 2.0, rounds: int = 5) -> dict[str, float]:
    """Median seconds per call, with the contenders taking turns so that drift hits all alike.

    Each turn is a short burst, after a pause in which the last contender's threads stop spinning.
    """
    samples: dict[str, list[float]] = {name: [] for name in calls}
    turn = seconds / rounds / len(calls)
    for call in calls.values():
        call()
    for _ in range(rounds):
        for name, call in calls.items():
            time.sleep(0.02)
            stop = time.perf_counter() + turn
            while True:
                start = time.perf_counter()
                call()
                end = time.perf_counter()
                samples[name].append(end - start)
                if end > stop:
                    break
    return {name: statistics.median(times) for name, times in samples.items()}


def peak_memory(call: Call) -> float:
    """Megabytes by which `call` raises the resident set at its peak. NaN outside Linux."""
    if sys.platform != "linux":
        return float("nan")

    def read(key: str) -> float:
        status = Path("/proc/self/status").read_text()
        return int(re.findall(rf"{key}:\s+(\d+)", status)[0]) * 1024 / 1e6

    gc.collect()
    # Freed memory that the allocator kept would hide the call's own use.
    getattr(ctypes.CDLL(None), "malloc_trim", lambda _: None)(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = read("VmRSS")
    call()
    return max(0.0, read("VmHWM") - before)


@contextlib.contextmanager
def threads(count: int) -> Iterator[None]:
    """Hold BLAS, OpenMP, PyTorch and OpenCV to `count` threads."""
    from threadpoolctl import threadpool_limits

    with contextlib.ExitStack() as stack:
        for module, getter, setter in (
            ("torch", "get_num_threads", "set_num_threads"),
            ("cv2", "getNumThreads", "setNumThreads"),
        ):
            if library := sys.modules.get(module):
                stack.callback(getattr(library, setter), getattr(library, getter)())
                getattr(library, setter)(count)
        stack.enter_context(threadpool_limits(count))
        yield


def photograph(
    height: int, width: int, color: bool = False, sigma: float = 10.0
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """A public-domain photograph mirrored out to the size asked for, and a noisy copy."""
    from skimage import data

    tile = data.astronaut() if color else data.astronaut()[..., 1]
    pad = [(0, max(0, height - 512)), (0, max(0, width - 512))] + [(0, 0)] * color
    clean = np.ascontiguousarray(np.pad(tile, pad, mode="symmetric")[:height, :width])
    noise = np.random.default_rng(0).standard_normal(clean.shape, dtype=np.float32)
    return clean, np.clip(np.rint(clean + sigma * noise), 0, 255).astype(np.uint8)


@dataclass
class Report:
    """Prints rows as they come, and keeps them for JSON."""

    suite: str = ""
    rows: list[dict[str, Any]] = field(default_factory=list)

    def peer(self, module: str) -> ModuleType | None:
        """Import a peer, or report it as absent."""
        try:
            return importlib.import_module(module)
        except (ImportError, OSError):
            self.add(module, absent=True)
            return None

    def add(self, name: str, **figures: Any) -> None:
        """Record figures that have no target."""
        self.rows.append({"suite": self.suite, "name": name, **figures})
        cells = (
            f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in figures.items()
        )
        print(f"{name:<58}", *(f"{cell:<16}" for cell in cells), flush=True)

    def target(
        self,
        name: str,
        value: float,
        *,
        at_least: float | None = None,
        at_most: float | None = None,
        **figures: Any,
    ) -> None:
        """Record a figure beside its target."""
        if at_least is not None:
            goal, met = f">={at_least:g}", value >= at_least
        elif at_most is not None:
            goal, met = f"<={at_most:g}", value <= at_most
        else:
            raise TypeError("a target needs at_least or at_most")
        self.add(name, value=float(value), target=goal, met=bool(met), **figures)


def on_cores(count: int, measure: Callable[[Report, int], None], report: Report) -> None:
    """Run ``measure(report, count)`` in a new process that may use `count` cores only.

    Some peers size their thread pool once, or offer no setting at all; this holds them too.
    """
    if count > (os.cpu_count() or 1):
        report.add(f"{count} threads", absent=True)
        return
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        report.rows += pool.submit(_measure_here, count, measure, report.suite).result()


def _measure_here(
    count: int, measure: Callable[[Report, int], None], suite: str
) -> list[dict[str, Any]]:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])
    os.environ["OMP_NUM_THREADS"] = str(count)
    for module in ("torch", "cv2"):
        with contextlib.suppress(ImportError):
            importlib.import_module(module)
    report = Report(suite)
    with threads(count):
        measure(report, count)
    return report.rows


def allowing_for_simd(ratio: float) -> float:
    """The kernel's targets against its peers are set for AVX-512, and are two thirds without."""
    return ratio if ssimfast.show_config("dicts")["simd"] == "avx512" else ratio * 2 / 3


def speedup(report: Report, name: str, ours: Call, peer: Call, at_least: float) -> None:
    """Race two calls, and record the peer's time over ours beside its target."""
    times = race({"ours": ours, "peer": peer})
    figures = {"ms": 1e3 * times["ours"], "peer_ms": 1e3 * times["peer"]}
    report.target(name, times["peer"] / times["ours"], at_least=at_least, **figures)


def ratio(report: Report, name: str, top: Call, under: Call, **goal: float) -> None:
    """Race two calls, and record the ratio of their times beside its target."""
    times = race({"top": top, "under": under}, seconds=6, rounds=30)
    figures = {"top_ms": 1e3 * times["top"], "under_ms": 1e3 * times["under"]}
    report.target(name, times["top"] / times["under"], **goal, **figures)
