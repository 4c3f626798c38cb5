"""How near the no-reference estimates come to the truth on 8-bit images, and the tests' levels."""

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import color, data, restoration

import ssimfast
from bench.harness import Report
from bench.suites.residual import SIGMA, our_tests
from ssimfast import residual

Image = NDArray[Any]
ssim = functools.partial(ssimfast.ssim, data_range=255)
psnr = functools.partial(ssimfast.psnr, data_range=255)


def as_bytes(image: Image) -> Image:
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def photographs(side: int = 256) -> dict[str, Image]:
    """Grey centre crops. Hubble's deep field is dark, and two more are made dark and bright."""
    images = {}
    for name in ("camera", "astronaut", "coffee", "chelsea", "coins", "hubble_deep_field"):
        image = getattr(data, name)()
        top, left = (max(length - side, 0) // 2 for length in image.shape[:2])
        image = image[top : top + side, left : left + side]
        images[name] = as_bytes(255 * color.rgb2gray(image) if image.ndim == 3 else image)
    images["dark coffee"] = as_bytes(images["coffee"] / 4)
    images["bright astronaut"] = as_bytes(images["astronaut"] * 1.2 + 60)
    return images


def families(sigma: float, cv2: Any) -> dict[str, Callable[[Image, float], Image]]:
    """Denoisers with a strength, for which 1 is a fair guess."""
    found = {
        "Gaussian": lambda y, strength: ndimage.gaussian_filter(y, strength * (sigma / 25) ** 0.4),
        "total variation": lambda y, strength: restoration.denoise_tv_chambolle(
            y, weight=0.7 * strength * sigma
        ),
        "wavelet": lambda y, strength: restoration.denoise_wavelet(
            y, sigma=strength**0.5 * sigma, rescale_sigma=False
        ),
        "non-local means": lambda y, strength: restoration.denoise_nl_means(
            y, 5, 3, h=0.6 * strength * sigma, sigma=sigma
        ),
    }
    return found | ((cv2 and {
        "OpenCV non-local means": lambda y, strength: cv2.fastNlMeansDenoising(
            as_bytes(y), None, strength * sigma, 5, 11
        ),
        "OpenCV bilateral": lambda y, strength: cv2.bilateralFilter(
            as_bytes(y), 7, 2.5 * strength * sigma, 2
        ),
        "OpenCV median": lambda y, strength: cv2.medianBlur(as_bytes(y), 2 * round(strength) + 1),
    }) or {})  # fmt: skip


def warned(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ssimfast.SSIMWarning)
        return function(*arguments, **options), bool(caught)


def estimates(report: Report) -> None:
    rng, cv2 = np.random.default_rng(0), report.peer("cv2")
    rows: dict[str, list[tuple[float, float, bool]]] = {}
    for clean, sigma in itertools.product(photographs().values(), (3, 10, 25, 50)):
        noisy = as_bytes(clean + rng.normal(0, sigma, clean.shape))
        found, _ = warned(residual.estimate_sigma, noisy)
        for family in families(sigma, cv2).values():
            denoiser = functools.partial(family, strength=1)
            d = denoiser(noisy.astype(float))
            for way, level, function in (
                ("with the denoiser", sigma, denoiser),
                ("without it", sigma, None),
                ("with it, sigma estimated", found, denoiser),
            ):
                options = {"data_range": 255, "denoiser": function, "rng": rng}
                guess, loud = warned(residual.estimate_quality, noisy, d, level, **options)
                row = abs(guess.psnr - psnr(clean, d)), abs(guess.ssim - ssim(clean, d)), loud
                rows.setdefault(way, []).append(row)
    for way, values in rows.items():
        decibels, similarity, loud = np.transpose(values)
        silent = decibels[loud == 0]
        counts = {"cases": len(loud), "warned": int(loud.sum()), "over_2": int(sum(silent > 2))}
        figures = {
            "median dB of error": (np.median(decibels), 0.5, {}),
            "worst dB without a warning": (silent.max(), 2, counts),
            "mean error of SSIM": (similarity.mean(), 0.05, {}),
        }
        for name, (value, goal, more) in figures.items():
            if way == "with the denoiser":
                report.target(f"{way}: {name}", value, at_most=goal, **more)
            else:
                report.add(f"{way}: {name}", value=float(value), **more)


def noise(report: Report) -> None:
    rng, images = np.random.default_rng(0), photographs(512)
    for sigma in (3, 10, 25, 50):
        noisy = (as_bytes(x + rng.normal(0, sigma, x.shape)) for x in images.values())
        found, loud = np.transpose([warned(residual.estimate_sigma, y) for y in noisy])
        worst, name = np.abs(found / sigma - 1).max(), f"sigma {sigma}: worst relative error"
        if sigma < 10:  # the photographs' own grain is as strong
            report.add(name, value=float(worst), warned=int(loud.sum()))
        else:
            report.target(name, worst, at_most=0.1, warned=int(loud.sum()))
    errors: dict[str, list[float]] = {"gain": [], "sigma": []}
    for clean, (gain, sigma) in itertools.product(
        images.values(), ((4, 0), (1, 8), (2, 12), (0.5, 10))
    ):
        noisy = as_bytes(gain * rng.poisson(clean / gain) + rng.normal(0, sigma, clean.shape))
        model, _ = warned(residual.estimate_noise, noisy)
        # A term matters if it makes a third of the variance at the image's mean.
        for name, true, term in (("gain", gain, gain * clean.mean()), ("sigma", sigma, sigma**2)):
            if term >= (gain * clean.mean() + sigma**2) / 3:
                errors[name].append(abs(getattr(model, name) / true - 1))
    for name, values in errors.items():
        report.target(
            f"estimate_noise: worst relative error of {name}",
            max(values),
            at_most=0.15,
            median=float(np.median(values)),
            cases=len(values),
            missed=int(np.sum(np.greater(values, 0.15))),
        )


def levels(report: Report) -> None:
    d, r = np.random.default_rng(0).normal(0, SIGMA, (2, 2048, 2048))
    for name, call in our_tests(d, r).items():
        pvalue = call().pvalue
        rates = {f"at_{alpha}": float(np.mean(pvalue <= alpha)) for alpha in (0.05, 0.01, 0.001)}
        gap = abs(rates["at_0.05"] - 0.05)
        report.target(f"{name} test on noise: distance from 0.05", gap, at_most=0.015, **rates)


def run(report: Report) -> None:
    levels(report)
    noise(report)
    estimates(report)
