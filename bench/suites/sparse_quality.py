"""The experiments of thesis chapters 6 and 7, on the classic images in SSIMFAST_REFERENCE_DATA."""

import itertools
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from skimage import color, data

from bench.harness import Report
from bench.suites.residual_quality import as_bytes
from ssimfast import psnr, residual, sparse, ssim
from ssimfast.selfsimilarity import matched_noise, self_similarity

CLASSICS = ("barbara", "boat", "goldhill", "house256", "lena", "mandrill", "peppers")
OBJECTIVES = ("ssim", "l2")
Images = dict[str, NDArray[np.float64]]


def quality(clean: NDArray, image: NDArray) -> NDArray[np.float64]:
    return np.array([psnr(clean, image, data_range=255), ssim(clean, image, data_range=255)])


def cells(scores: dict[str, NDArray]) -> dict[str, str]:
    return {method: f"{pair[0]:.2f}/{pair[1]:.4f}" for method, pair in scores.items()}


def tabulate(report: Report, title: str, rows: dict[str, dict[str, NDArray]]) -> None:
    """Print PSNR/SSIM by image and method, and add their mean to `rows`."""
    rows["mean"] = {m: np.mean([row[m] for row in rows.values()], axis=0) for m in rows["barbara"]}
    for name, row in rows.items():
        report.add(f"{title}: {name}", **cells(row))


def denoising(report: Report, images: Images) -> None:
    rows = {}
    for name, clean in images.items():
        noisy = as_bytes(clean + np.random.default_rng(0).normal(0, 25, clean.shape))
        rows[name] = {
            o: quality(clean, sparse.denoise(noisy, 25, data_range=255, objective=o, rng=0))
            for o in OBJECTIVES
        }
    tabulate(report, "denoise, sigma 25", rows)
    report.target("denoise Barbara: PSNR", rows["barbara"]["ssim"][0], at_least=29.6)
    report.target("denoise Barbara: SSIM", rows["barbara"]["ssim"][1], at_least=0.85)
    for name in ("barbara", "mean"):
        lead = rows[name]["ssim"][1] - rows[name]["l2"][1]
        report.target(f"denoise {name}: SSIM over l2", lead, at_least=1e-4)


def shot_noise(report: Report, images: Images) -> None:
    leads = []
    for image in images.values():
        clean = image[-256:, :256]
        noisy = as_bytes(4 * np.random.default_rng(0).poisson(clean / 4))
        typical = np.sqrt(4 * clean.mean())
        levels = residual.estimate_noise(noisy), *(typical * np.arange(0.8, 1.25, 0.1))
        scores = [quality(clean, sparse.denoise(noisy, s, n_iter=0))[0] for s in levels]
        leads.append(scores[0] - max(scores[1:]))
    name = "shot noise: least dB over the best single sigma"
    report.target(name, min(leads), at_least=0, mean=float(np.mean(leads)))


def bicubic(image: NDArray, side: int) -> NDArray[np.float64]:
    resized = Image.fromarray(image.astype(np.float32)).resize((side, side), Image.BICUBIC)
    return np.asarray(resized, np.float64)


def super_resolution(report: Report, images: Images) -> None:
    training = (data.astronaut(), data.coffee(), data.chelsea(), data.rocket())
    pair = sparse.train_super_resolution(map(color.rgb2gray, training), rng=0)
    rows = {}
    for name, clean in images.items():
        small = as_bytes(bicubic(clean, len(clean) // 2))
        rows[name] = {"bicubic": quality(clean, bicubic(small, len(clean)))}
        for o in OBJECTIVES:
            large = sparse.super_resolve(small, pair, objective=o)
            rows[name][o] = quality(clean, large)
        large = sparse.super_resolve(small, pair.low, 0 * pair.high, data_range=255)
        rows[name]["global_step_alone"] = quality(clean, large)
        noisy = as_bytes(small + np.random.default_rng(0).normal(0, 5, small.shape))
        rows[name]["noisy_bicubic"] = quality(clean, bicubic(noisy, len(clean)))
        rows[name]["noisy"] = quality(clean, sparse.super_resolve(noisy, pair, sigma=5))
    tabulate(report, "2x", rows)
    gain = rows["mean"]["ssim"] - rows["mean"]["bicubic"]
    least = np.min([row["ssim"] - row["bicubic"] for row in rows.values()], axis=0)
    report.target("2x: mean dB over bicubic", gain[0], at_least=0.5, least=float(least[0]))
    report.target("2x: mean SSIM over bicubic", gain[1], at_least=1e-4, least=float(least[1]))
    lead = min(row["noisy"][1] - row["noisy_bicubic"][1] for row in rows.values())
    report.target("2x with noise of 5: least SSIM over bicubic", lead, at_least=1e-4)


def budgeted_dct(report: Report, images: Images) -> None:
    for per_block in (1, 4, 16):
        pairs = []
        for x, o in itertools.product(images.values(), OBJECTIVES):
            coded = sparse.block_dct(x, per_block * x.size // 64, objective=o, data_range=255)
            pairs.append((coded.ssim.mean(), quality(x, coded.approximation)[0]))
        scores, decibels = np.transpose(pairs).reshape(2, -1, 2)
        cost = decibels[:, 1] - decibels[:, 0]
        report.add(
            f"block DCT, {per_block} a block: dB given up",
            least=float(cost.min()),
            mean=float(cost.mean()),
            most=float(cost.max()),
        )
        report.target(
            f"block DCT, {per_block} a block: least lead in block SSIM",
            np.min(scores[:, 0] - scores[:, 1]),
            at_least=1e-4,
            **dict(zip(OBJECTIVES, scores.mean(axis=0).tolist(), strict=True)),
        )


def similarity(report: Report, images: Images) -> None:
    subjects = {"uniform noise": 255 * np.random.default_rng(0).random((512, 512))}
    for name in ("lena", "mandrill"):
        subjects |= {name: images[name], f"{name}, matched": matched_noise(images[name], rng=0)}
    for name, image in subjects.items():
        means = {
            model: self_similarity(image, model=model, data_range=255).mean
            for model in ("translation", "shift", "affine", "cross-scale")
        }
        report.add(f"self-similarity: {name}", **means)


def run(report: Report) -> None:
    folder = os.environ.get("SSIMFAST_REFERENCE_DATA")
    if not folder:
        report.add("SSIMFAST_REFERENCE_DATA", absent=True)
        return
    images = {
        name: np.asarray(Image.open(Path(folder, "classic", f"{name}.png")), np.float64)
        for name in CLASSICS
    }
    for experiment in (denoising, shot_noise, super_resolution, budgeted_dct, similarity):
        experiment(report, images)
