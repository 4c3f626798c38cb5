"""The local tests against SciPy on sliding windows, and their memory."""

import functools
import inspect
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage, special, stats

from bench.harness import Call, Report, peak_memory, photograph, race
from ssimfast import residual

SIGMA = 10.0
Image = NDArray[Any]


def denoise(height: int, width: int) -> tuple[Image, Image, Image]:
    noisy = photograph(height, width, sigma=SIGMA)[1]
    denoised = ndimage.gaussian_filter(noisy.astype(float), 1.5)
    return noisy, denoised, noisy - denoised


def windows(image: Image, size: int) -> Image:
    return sliding_window_view(image, (size, size)).reshape(-1, size * size)


def our_tests(d: Image, r: Image, **options: Any) -> dict[str, Call]:
    return {
        "Kolmogorov-Smirnov": functools.partial(residual.ks_test, r, SIGMA, **options),
        "Jarque-Bera": functools.partial(residual.jarque_bera_test, r, **options),
        "Pearson": functools.partial(residual.pearson_test, d, r, **options),
        "Spearman": functools.partial(residual.spearman_test, d, r, **options),
        "autocorrelation": functools.partial(residual.autocorrelation_test, r, **options),
        "G": functools.partial(residual.g_test, d, r, **options),
    }


def scipy_tests(d: Image, r: Image) -> dict[str, Call]:
    """The quickest vectorised calls found, at the same windows. Each gives p-values."""

    def ks() -> object:
        # The exact law, which ours gives, takes SciPy tens of seconds here.
        return stats.ks_1samp(windows(r / SIGMA, 5), special.ndtr, method="asymp", axis=1)

    def spearman() -> object:
        ranks = (stats.rankdata(windows(image, 7), axis=1) for image in (d, r))
        return stats.pearsonr(*ranks, axis=1)

    def autocorrelation() -> object:
        here = windows(r[:-1, :-1], 7)
        return [stats.pearsonr(here, windows(s, 7), axis=1) for s in (r[:-1, 1:], r[1:, :-1])]

    def g() -> object:
        i, j = (np.digitize(x, np.quantile(x, np.arange(1, 6) / 6)) for x in (d, r))
        cells = windows(6 * i + j, 15)
        cells += 36 * np.arange(len(cells))[:, None]
        table = np.bincount(cells.ravel(), minlength=36 * len(cells)).reshape(-1, 6, 6)
        expected = table.sum(2, keepdims=True) * table.sum(1, keepdims=True) / 225
        counts = (x.reshape(-1, 36) + 1e-12 for x in (table, expected))
        return stats.power_divergence(*counts, ddof=10, axis=1, lambda_="log-likelihood")

    return {
        "Kolmogorov-Smirnov": ks,
        "Jarque-Bera": lambda: stats.jarque_bera(windows(r, 7), axis=1),
        "Pearson": lambda: stats.pearsonr(windows(d, 7), windows(r, 7), axis=1),
        "Spearman": spearman,
        "autocorrelation": autocorrelation,
        "G": g,
    }


def speed(report: Report) -> None:
    if "axis" not in inspect.signature(stats.pearsonr).parameters:
        report.add("scipy.stats.pearsonr with an axis", absent=True)
        return
    _, d, r = denoise(512, 512)
    peers = scipy_tests(d, r)
    for name, call in our_tests(d, r, workers=1).items():
        times = race({"ours": call, "scipy": peers[name]}, seconds=0.6, rounds=2)
        report.target(
            f"{name} test, 512x512, one thread: times SciPy",
            times["scipy"] / times["ours"],
            at_least=5,
            ms=1e3 * times["ours"],
            scipy_ms=1e3 * times["scipy"],
        )


def memory(report: Report) -> None:
    noisy, d, r = denoise(3000, 4000)
    calls = {f"{name} test": call for name, call in our_tests(d, r, correction="bh").items()}
    calls |= {
        "estimate_quality": lambda: residual.estimate_quality(noisy, d, SIGMA, data_range=255),
        "estimate_sigma": lambda: residual.estimate_sigma(noisy),
        "estimate_local_std": lambda: residual.estimate_local_std(noisy, SIGMA),
        "add_back": lambda: residual.add_back(noisy, d, SIGMA),
    }
    for name, call in calls.items():
        report.target(f"{name}, 12 megapixels: MB", peak_memory(call), at_most=1000)

    # A window's first use includes its simulation, if the test has one.
    small, large = (our_tests(d[:768, :768], r[:768, :768], window=size) for size in (7, 28))
    for name in small:
        before, after = peak_memory(small[name]), peak_memory(large[name])
        report.add(f"{name} test, 768x768: MB by window", at_7=before, at_28=after)


def run(report: Report) -> None:
    speed(report)
    memory(report)
