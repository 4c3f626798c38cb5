"""What `tune_denoiser` and `boost` gain or lose against the truth, on 8-bit images."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.harness import Report
from bench.suites.residual_quality import Image, as_bytes, families, photographs, psnr, ssim, warned
from ssimfast import residual

STRENGTHS = (0.5, 0.7, 1, 1.4, 2, 2.8)
FAMILIES = ("total variation", "wavelet", "OpenCV non-local means")


def cases(report: Report) -> Iterator[tuple[Image, Image, float, Any, Image]]:
    """Clean and noisy images, sigma, a denoiser, and its true PSNR and SSIM at each strength."""
    rng, cv2 = np.random.default_rng(0), report.peer("cv2")
    for clean, sigma in itertools.product(photographs().values(), (5, 15, 35)):
        noisy = as_bytes(clean + rng.normal(0, sigma, clean.shape))
        for family in filter(None, map(families(sigma, cv2).get, FAMILIES)):
            results = (family(noisy.astype(float), strength) for strength in STRENGTHS)
            truth = np.transpose([(psnr(clean, d), ssim(clean, d)) for d in results])
            yield clean, noisy, sigma, family, truth


def tuning(report: Report) -> None:
    losses = []
    for _, noisy, sigma, family, truth in cases(report):
        found, _ = warned(residual.estimate_sigma, noisy)
        row, grid = [], {"strength": STRENGTHS}
        for level, objective in ((sigma, "psnr"), (found, "psnr"), (sigma, "ssim")):
            options = {"objective": objective, "rng": 1}
            best, _ = warned(residual.tune_denoiser, noisy, family, grid, level, **options)
            scores = truth[int(objective == "ssim")]
            row.append(scores.max() - scores[STRENGTHS.index(best.parameters["strength"])])
        losses.append(row)
    known, estimated, similarity = np.transpose(losses)
    for name, loss in (("dB lost", known), ("dB lost, sigma estimated", estimated)):
        more = {"worst": float(loss.max()), "cases": len(loss)}
        report.target(f"tuning: mean {name}", loss.mean(), at_most=0.05, **more)
    report.add("tuning: SSIM lost", mean=float(similarity.mean()), worst=float(similarity.max()))


def boosting(report: Report) -> None:
    tuned, blurred = [], []
    for clean, noisy, sigma, family, truth in cases(report):
        well = set(truth.argmax(axis=1))
        for index in well | {len(STRENGTHS) - 1}:
            denoiser = functools.partial(family, strength=STRENGTHS[index])
            image = warned(residual.boost, noisy, denoiser, sigma)[0].image
            gain = np.subtract((psnr(clean, image), ssim(clean, image)), truth[:, index])
            (tuned if index in well else blurred).append(gain)
    for name, limit, gains, others in zip(
        ("dB", "SSIM"), (0.1, 0.003), np.transpose(tuned), np.transpose(blurred), strict=True
    ):
        more = {"cases": len(gains), "missed": int(np.sum(gains < -limit))}
        report.target(f"boost, well tuned: most {name} lost", -gains.min(), at_most=limit, **more)
        more = {"least": float(others.min()), "cases": len(others)}
        goal = 1 if name == "dB" else 0.01
        report.target(
            f"boost, too smooth: mean {name} gained", others.mean(), at_least=goal, **more
        )


def run(report: Report) -> None:
    tuning(report)
    boosting(report)
