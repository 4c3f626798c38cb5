"""Geodesic frames, pairwise distances, the SSIM mean and nearest-neighbour search."""

import time
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

import ssimfast
from bench.harness import Report, peak_memory, photograph, race, threads
from ssimfast import geometry


def crops(count: int, side: int, seed: int = 0) -> NDArray[np.uint8]:
    """Random square crops of four photographs."""
    from skimage import data

    rng = np.random.default_rng(seed)
    found = []
    for photo in (
        data.camera(),
        *(f()[..., 1] for f in (data.astronaut, data.coffee, data.chelsea)),
    ):
        windows = sliding_window_view(photo, (side, side))
        found.append(windows[tuple(rng.integers(0, n, count // 4) for n in windows.shape[:2])])
    return rng.permutation(np.concatenate(found))


def blend(x: NDArray[Any], y: NDArray[Any], t: float) -> NDArray[Any]:
    return (1 - t) * x + t * y


def frames(report: Report) -> None:
    for color in (False, True):
        photo, _ = photograph(1080, 1920, color)
        for dtype in ("uint8", "float32", "float64"):
            x, y = photo.astype(dtype), (photo[::-1, ::-1] // 3).astype(dtype)
            start = time.perf_counter()
            path = geometry.geodesic(x, y, data_range=255, channel_axis=-1 if color else None)
            setup = time.perf_counter() - start
            times = race({"ours": partial(path, 0.3), "blend": partial(blend, x, y, 0.3)}, 0.8)
            report.target(
                f"1080p {'colour' if color else 'grey'} {dtype} frame / linear blend",
                times["ours"] / times["blend"],
                at_most=2,
                ms=1e3 * times["ours"],
                setup_ms=1e3 * setup,
            )


def pairwise(report: Report) -> None:
    x, y = (crops(5000, 8, seed).reshape(5000, 64).astype(np.float64) for seed in (0, 1))
    twins = x[0] + 1e-6 * np.random.default_rng(0).normal(size=(5000, 64))
    ours = partial(geometry.pairwise_distances, data_range=255)
    calls = {
        "cdist": partial(cdist, x, y),
        "two sets": partial(ours, x, y),
        "one set": partial(ours, x),
        "two sets, p=1": partial(ours, x, y, p=1),
        "one set of near-duplicates": partial(ours, twins),
        "two sets, p=3": partial(ours, x, y, p=3),
    }
    times = race(calls, 0, rounds=2)
    for name in list(calls)[1:]:
        label, ratio = f"5,000 patches, {name} / cdist", times[name] / times["cdist"]
        if name.endswith("p=3"):  # three powers a pair; the target is for the matrix products
            report.add(label, value=ratio, ms=1e3 * times[name])
        else:
            report.target(label, ratio, at_most=1.5, ms=1e3 * times[name])


def means(report: Report) -> None:
    patches = crops(10_000, 8)
    call = partial(geometry.ssim_mean, patches)
    report.target(
        "ssim_mean of 10,000 patches, MB (a 10,000² matrix is 800)",
        peak_memory(call),
        at_most=80,
        ms=1e3 * race({"mean": call}, 0.5, rounds=2)["mean"],
    )
    start = time.perf_counter()
    clusters = geometry.ssim_kmeans(patches[:2000], 16, rng=0)
    report.add(
        "ssim_kmeans, 2,000 patches in 16 clusters",
        seconds=time.perf_counter() - start,
        rounds=clusters.n_iter,
        mean_ssim=clusters.score,
    )


def search(report: Report) -> None:
    images = crops(1000, 64)
    noise = np.random.default_rng(1).normal(size=(20, 64, 64))
    queries = {
        f"copies with noise {sigma}": np.rint(images[:20] + sigma * noise).clip(0, 255).astype("u1")
        for sigma in (2, 5)
    } | {"new crops": crops(20, 64, seed=2)}
    queries["noise"] = np.rint(128 + 50 * noise).clip(0, 255).astype("u1")
    start = time.perf_counter()
    index = geometry.NeighborIndex(images)
    report.add("index of 1,000 64x64 crops", seconds=time.perf_counter() - start)

    def scan(batch: NDArray[np.uint8]) -> list[int]:
        copies = (np.broadcast_to(query, images.shape) for query in batch)
        return [int(ssimfast.ssim_distance(x, images, batch_axis=0).argmin()) for x in copies]

    def look_up(batch: NDArray[np.uint8]) -> list[geometry.Neighbors]:
        return [index.query(query) for query in batch]

    for name, batch in queries.items():
        found = look_up(batch)
        times = race({"index": partial(look_up, batch), "scan": partial(scan, batch)}, 0, rounds=3)
        report.add(
            f"nearest of 1,000 to {name}",
            avoided=1 - float(np.mean([f.n_comparisons for f in found])) / len(images),
            speed_over_scan=times["scan"] / times["index"],
            same=[f.indices[0] for f in found] == scan(batch),
        )


def run(report: Report) -> None:
    with threads(1):
        for part in (frames, pairwise, means, search):
            part(report)
