"""Registration beside TV-L1 flow, retrieval by the earth mover's distance, and extreme images."""

import itertools
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import color, data, registration

from bench.harness import Report, threads
from ssimfast import geometry, ssim

SIDE, RIM = 256, 16


def grey(name: str) -> NDArray[np.float64]:
    image = getattr(data, name)()
    return 255 * color.rgb2gray(image) if image.ndim == 3 else image.astype(float)


def as_bytes(image: NDArray) -> NDArray[np.uint8]:
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def known_warp(
    scene: NDArray, gain: float, offset: float, rng: np.random.Generator
) -> tuple[NDArray, NDArray, NDArray]:
    """Two noisy 8-bit views, and the displacement between them: smooth, and up to 5 pixels."""
    truth = ndimage.gaussian_filter(rng.normal(size=(2, SIDE, SIDE)), (0, 20, 20), mode="wrap")
    truth *= 5 / np.hypot(*truth).max()
    top, left = ((side - SIDE) // 2 for side in scene.shape)
    places = np.indices((SIDE, SIDE)) + truth + np.reshape([top, left], (2, 1, 1))
    fixed = ndimage.map_coordinates(scene, places)
    moving = gain * scene[top : top + SIDE, left : left + SIDE] + offset
    return as_bytes(rng.normal(fixed, 2)), as_bytes(rng.normal(moving, 2)), truth


def warps(report: Report) -> None:
    rng = np.random.default_rng(0)
    methods: dict[str, Callable[..., NDArray]] = {
        "ours": lambda *pair: geometry.register(*pair).displacement,
        "tvl1": registration.optical_flow_tvl1,
    }
    for label, gain, offset in (("the same light", 1, 0), ("0.7 x + 30", 0.7, 30)):
        rows, jacobian = {method: [] for method in methods}, np.inf
        for name in ("camera", "astronaut", "coffee", "chelsea", "brick"):
            fixed, moving, truth = known_warp(grey(name), gain, offset, rng)
            mean, square = (ndimage.uniform_filter(fixed ** float(n), 9) for n in (1, 2))
            textured = (square - mean**2 > 10**2)[RIM:-RIM, RIM:-RIM]
            for method, find in methods.items():
                start = time.perf_counter()
                found = find(fixed, moving)
                errors = np.hypot(*(found - truth))[RIM:-RIM, RIM:-RIM]
                rows[method].append((errors[textured].mean(), time.perf_counter() - start))
                if method == "ours":
                    (a, b), (c, d) = (np.gradient(part) for part in found)
                    jacobian = min(jacobian, ((1 + a) * (1 + d) - b * c).min())
        (ours, seconds), (peer, peer_seconds) = (np.mean(row, axis=0) for row in rows.values())
        report.target(
            f"register, {label}: mean endpoint error",
            ours,
            at_most=min(0.5, peer),
            worst=np.max(rows["ours"], axis=0)[0],
            tvl1=peer,
            seconds=seconds,
            tvl1_seconds=peer_seconds,
        )
        report.target(f"register, {label}: least Jacobian", jacobian, at_least=1e-9)


def retrieval(report: Report) -> None:
    """Each texture gives one crop to a library, and two others, apart from it, as queries."""
    corners = {
        "brick": (0, 0),
        "grass": (0, 0),
        "gravel": (0, 0),
        "text": (20, 100),
        "moon": (200, 100),
        "page": (50, 180),
        "hubble_deep_field": (100, 100),
        "immunohistochemistry": (0, 0),
    }
    strips = [grey(n)[y : y + 64, x : x + 192] for n, (y, x) in corners.items()]
    library, *queries = np.split(as_bytes(np.array(strips)), 3, axis=2)
    measures = {
        "the earth mover's distance": partial(geometry.earth_movers_distance, rng=0),
        "SSIM": lambda x, y: -ssim(x, y),
    }
    for name, measure in measures.items():
        start = time.perf_counter()
        hits = [
            np.argmin([measure(query, crop) for crop in library]) == place
            for place, query in itertools.chain(*map(enumerate, queries))
        ]
        seconds = (time.perf_counter() - start) / len(hits) / len(library)
        report.add(f"retrieval by {name}", found=int(sum(hits)), of=len(hits), seconds=seconds)


def extremes(report: Report) -> None:
    image = data.camera()[::2, ::2]
    noisy = np.random.default_rng(0).normal(image, 10)
    found = {"noise": noisy} | {
        name: geometry.extreme_image(image, 100, worst=name == "worst", rng=0)
        for name in ("best", "worst")
    }
    scores = {name: ssim(image, y, data_range=255) for name, y in found.items()}
    report.add("SSIM at an MSE of 100", **scores)


def run(report: Report) -> None:
    with threads(1):
        for part in (warps, retrieval, extremes):
            part(report)
