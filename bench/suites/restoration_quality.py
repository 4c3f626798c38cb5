"""The non-local denoiser beside BM3D, on the classic images in SSIMFAST_REFERENCE_DATA."""

import os
from pathlib import Path

import numpy as np
from PIL import Image

from bench.harness import Report
from bench.suites.sparse_quality import CLASSICS, quality, tabulate
from ssimfast.restoration import denoise_nonlocal


def run(report: Report) -> None:
    if not (folder := os.environ.get("SSIMFAST_REFERENCE_DATA")):
        report.add("classic images (set SSIMFAST_REFERENCE_DATA)", absent=True)
        return
    if not (bm3d := report.peer("bm3d")):
        return
    # BM3D knows nothing of clipping, so it is also met on the noise that it assumes.
    for clipped, sigma in ((clipped, sigma) for clipped in (True, False) for sigma in (15, 25, 50)):
        rows, title = {}, f"{'8-bit' if clipped else 'unclipped'}, sigma {sigma}"
        for name in CLASSICS:
            with Image.open(Path(folder, "classic", f"{name}.png")) as image:
                clean = np.asarray(image.convert("L"), float)
            noisy = np.random.default_rng(0).normal(clean, sigma)
            noisy = np.clip(np.rint(noisy), 0, 255) if clipped else noisy
            rows[name] = {
                "ours": quality(clean, denoise_nonlocal(noisy, sigma, data_range=255)),
                "bm3d": quality(clean, bm3d.bm3d(noisy, sigma)),
            }
        tabulate(report, title, rows)
        decibels, similarity = rows["mean"]["ours"] - rows["mean"]["bm3d"]
        report.target(f"{title}: mean PSNR over BM3D's", decibels, at_least=-0.1)
        report.target(f"{title}: mean SSIM over BM3D's", similarity, at_least=0)
