"""How near the no-reference estimates come to the truth, the tests' levels, and boosting."""

import functools
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal
from skimage import color, data, io, restoration

import ssimfast
from bench.harness import Report
from bench.suites.residual import SIGMA, our_tests
from ssimfast import residual

Image = NDArray[np.float64]
LEVELS = (10, 15, 25, 35, 50, 70, 100)
ssim = functools.partial(ssimfast.ssim, data_range=255)
psnr = functools.partial(ssimfast.psnr, data_range=255)


def bundled(name: str) -> Image:
    image = getattr(data, name)()
    return 255 * color.rgb2gray(image) if image.ndim == 3 else image.astype(float)


def classic(name: str) -> Image:
    folder = Path(os.environ["SSIMFAST_REFERENCE_DATA"], "classic")
    return io.imread(folder / f"{name}.png").astype(float)


def centre(image: Image, side: int = 300) -> Image:
    top, left = ((length - side) // 2 for length in image.shape)
    return image[top : top + side, left : left + side]


def denoisers(sigma: float) -> list[Callable[[Image], Image]]:
    wavelet = functools.partial(restoration.denoise_wavelet, sigma=sigma, rescale_sigma=False)
    return [
        lambda y: ndimage.gaussian_filter(y, 1.5),
        lambda y: ndimage.median_filter(y, 3),
        lambda y: signal.wiener(y, 5, sigma**2),
        lambda y: wavelet(y),
        lambda y: wavelet(y, method="VisuShrink", mode="hard", wavelet="db4"),
        lambda y: restoration.denoise_tv_chambolle(y, weight=sigma),
        lambda y: restoration.denoise_nl_means(y, 5, 5, h=0.6 * sigma, sigma=sigma),
    ]


def estimates(report: Report, label: str, images: list[Image]) -> None:
    rng, rows, errors = np.random.default_rng(0), [], []
    for clean in map(centre, images):
        for sigma in LEVELS:
            noisy = clean + rng.normal(0, sigma, clean.shape)
            if sigma <= 50:
                errors.append(abs(residual.estimate_sigma(noisy) / sigma - 1))
            for denoiser in denoisers(sigma):
                d = denoiser(noisy)
                blind, probed = (
                    residual.estimate_quality(noisy, d, sigma, data_range=255, denoiser=f, rng=rng)
                    for f in (None, denoiser)
                )
                rows.append((ssim(clean, d), blind.ssim, psnr(clean, d), probed.psnr, blind.psnr))
    columns = np.transpose(rows)
    for name, truth, guess, goal in (
        ("SSIM", 0, 1, 0.97),
        ("PSNR with the probe", 2, 3, 0.99),
        ("PSNR without the probe", 2, 4, None),
    ):
        title = f"{label}: correlation of {name}"
        value = float(np.corrcoef(columns[truth], columns[guess])[0, 1])
        error = float(np.mean(np.abs(columns[truth] - columns[guess])))
        if goal is None:
            report.add(title, value=value, mean_error=error, cases=len(rows))
        else:
            report.target(title, value, at_least=goal, mean_error=error, cases=len(rows))
    report.target(f"{label}: worst relative error of sigma", max(errors), at_most=0.1)


def levels(report: Report) -> None:
    d, r = np.random.default_rng(0).normal(0, SIGMA, (2, 2048, 2048))
    for name, call in our_tests(d, r).items():
        pvalue = call().pvalue
        rates = {f"at_{alpha}": float(np.mean(pvalue <= alpha)) for alpha in (0.05, 0.01, 0.001)}
        gap = abs(rates["at_0.05"] - 0.05)
        report.target(f"{name} test on noise: distance from 0.05", gap, at_most=0.015, **rates)


def boat(report: Report) -> None:
    clean = classic("boat")
    noisy = clean + np.random.default_rng(0).normal(0, 15, clean.shape)
    denoiser = functools.partial(restoration.denoise_tv_chambolle, weight=30)
    before, after = denoiser(noisy), residual.boost(noisy, denoiser, 15, data_range=255).image
    report.target(
        "boosting total variation on Boat: dB gained",
        psnr(clean, after) - psnr(clean, before),
        at_least=1,
        psnr_before=psnr(clean, before),
        ssim_before=ssim(clean, before),
        ssim_after=ssim(clean, after),
    )


def run(report: Report) -> None:
    levels(report)
    names = "camera", "astronaut", "coffee", "chelsea", "coins"
    estimates(report, "scikit-image's", [bundled(name) for name in names])
    if os.environ.get("SSIMFAST_REFERENCE_DATA"):
        estimates(report, "classic", [classic(name) for name in ("lena", "boat", "barbara")])
        boat(report)
    else:
        report.add("classic images (set SSIMFAST_REFERENCE_DATA)", absent=True)
