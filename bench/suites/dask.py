"""A pair of Zarr volumes four times the size of the memory that two Dask workers may use.

The volumes repeat one small cube, so their exact score follows from that cube's SSIM map. The
memory needed grows with their cross-section, and not with their length.
"""

import math
import os
import re
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ssimfast
from bench.harness import Report

SHAPE, CHUNK, PERIOD = (2816, 384, 384), 128, 16
WORKERS, LIMIT = 2, 400e6


def exact_score(x: NDArray[Any], y: NDArray[Any]) -> float:
    """The mean of the cubes' map, each window counted as often as the volumes hold it."""
    wrapped = (np.pad(cube, (0, 10), "wrap") for cube in (x, y))
    values = ssimfast.ssim_maps(*wrapped, data_range=1, dtype="float64").ssim
    for side in SHAPE:
        values = np.average(values, axis=0, weights=np.bincount(np.arange(side - 10) % PERIOD))
    return float(values)


def worker_peak() -> tuple[int, float]:
    """This process and its peak resident megabytes, or NaN outside Linux."""
    status = Path("/proc/self/status")
    found = re.findall(r"VmHWM:\s+(\d+)", status.read_text()) if status.exists() else [math.nan]
    return os.getpid(), float(found[0]) * 1024 / 1e6


def run(report: Report) -> None:
    da, distributed, zarr = map(report.peer, ("dask.array", "distributed", "zarr"))
    if not (da and distributed and zarr):
        return
    from ssimfast.dask import ssim

    x, noise = np.random.default_rng(0).random((2, PERIOD, PERIOD, PERIOD), np.float32)
    cubes = x, 0.7 * x + 0.3 * noise
    with tempfile.TemporaryDirectory() as folder:
        volumes = []
        for name, cube in zip("xy", cubes, strict=True):
            path = os.path.join(folder, name)
            stored = zarr.open_array(path, mode="w", shape=SHAPE, chunks=(CHUNK,) * 3, dtype="f4")
            chunk = np.tile(cube, (CHUNK // PERIOD,) * 3)
            for index in np.ndindex(stored.cdata_shape):
                stored.blocks[index] = chunk
            volumes.append(da.from_zarr(path))
        with (
            distributed.LocalCluster(
                n_workers=WORKERS,
                threads_per_worker=1,
                memory_limit=int(LIMIT),
                local_directory=folder,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            ) as cluster,
            distributed.Client(cluster) as client,
        ):
            idle = dict(client.run(worker_peak).values())
            start = time.perf_counter()
            lazy = ssim(*volumes, data_range=1, dtype="float64")
            score = float(client.compute(lazy).result(timeout=300))
            seconds = time.perf_counter() - start
            peaks = dict(client.run(worker_peak).values())

    size, allowed = sum(volume.nbytes for volume in volumes), WORKERS * LIMIT
    report.target(
        "Zarr pair: times the workers' memory limit",
        size / allowed,
        at_least=4,
        gigabytes=size / 1e9,
        seconds=seconds,
    )
    report.target(
        "Zarr pair: largest peak of a worker, MB",
        max(peaks.values()),
        at_most=LIMIT / 1e6,
        idle_mb=max(idle.values()),
        all_workers_mb=sum(peaks.values()),
    )
    report.target("Zarr pair: workers restarted", len(idle.keys() - peaks.keys()), at_most=0)
    report.target("Zarr pair: error of the score", abs(score - exact_score(*cubes)), at_most=1e-12)
