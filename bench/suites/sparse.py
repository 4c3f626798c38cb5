"""Speed and memory of sparse coding, denoising and self-similarity."""

import time
from types import ModuleType

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.harness import Report, peak_memory, photograph, race, threads
from ssimfast import sparse
from ssimfast.selfsimilarity import self_similarity


def pursuit(report: Report) -> None:
    windows = sliding_window_view(photograph(512, 512)[1], (8, 8))[::3, ::3]
    patches, atoms = windows.reshape(-1, 64).astype(np.float64), sparse.dct_dictionary()
    columns, few = np.asfortranarray(patches.T), patches[::100]
    spams, sklearn = report.peer("spams"), report.peer("sklearn.linear_model")

    def slow_peer(module: ModuleType) -> object:
        return module.orthogonal_mp(atoms.T, few.T, n_nonzero_coefs=8, precompute=True)

    for count in (1, 2):
        options = {"n_atoms": 8, "workers": count}
        calls = {
            "l2": lambda o=options: sparse.omp(patches, atoms, objective="l2", **o),
            "ssim": lambda o=options: sparse.omp(patches, atoms, data_range=255, **o),
        }
        if spams:
            calls["SPAMS"] = lambda n=count: spams.omp(columns, atoms.T, L=8, numThreads=n)
        with threads(count):
            micros = {name: 1e6 * t / len(patches) for name, t in race(calls, seconds=3).items()}
            # Timed apart: its BLAS threads spin long after it returns, and slow the next in line.
            if sklearn:
                seconds = race({"": lambda: slow_peer(sklearn)}, seconds=1, rounds=3)[""]
                micros["scikit-learn"] = 1e6 * seconds / len(few)
        for objective in ("l2", "ssim"):
            for peer, factor in (("SPAMS", 1), ("scikit-learn", 50)):
                if peer in micros:
                    report.target(
                        f"omp {objective}, 8 of 256, {count} thread(s): times {peer}",
                        micros[peer] / micros[objective],
                        at_least=factor,
                        us=micros[objective],
                        peer_us=micros[peer],
                    )


def denoising(report: Report) -> None:
    costs = {}
    for shape in ((600, 800), (3000, 4000)):
        noisy = photograph(*shape, color=True, sigma=25)[1]
        start = time.perf_counter()
        megabytes = peak_memory(
            lambda image=noisy: sparse.denoise(image, 25, channel_axis=-1, rng=0)
        )
        seconds = time.perf_counter() - start
        costs[shape] = seconds / noisy.size
        report.add(f"denoise {shape[1]}x{shape[0]} colour", seconds=seconds, megabytes=megabytes)
    # Training is a fixed cost, so a linear method's time per pixel can only fall.
    growth = costs[3000, 4000] / costs[600, 800]
    report.target("denoise: time per pixel, 12 against 0.48 megapixels", growth, at_most=1)
    report.target("denoise 12 megapixels, colour: MB", megabytes, at_most=1000)


def similarity(report: Report) -> None:
    image = photograph(768, 768)[0]
    start = time.perf_counter()
    megabytes = peak_memory(lambda: self_similarity(image))
    all_pairs = (image.size / 64) ** 2 * 8 / 1e6
    report.target(
        "self_similarity 768x768: share of all pairs' memory",
        megabytes / all_pairs,
        at_most=0.05,
        megabytes=megabytes,
        seconds=time.perf_counter() - start,
    )


def run(report: Report) -> None:
    pursuit(report)
    denoising(report)
    similarity(report)
