"""How closely the metric D(2,2) follows sqrt(1 - SSIM) (Brunet 2012, section 2.4.1).

The thesis found Pearson correlations of 0.9986 on LIVE and 0.9998 on TID2008. This repeats the
check, with the same downsampling, on distortions of the kinds those databases hold.
"""

import io
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import ssimfast
from bench.harness import Report

Image = NDArray[Any]
PHOTOGRAPHS = ("astronaut", "camera", "chelsea", "coffee", "coins", "brick", "grass", "gravel")
STRENGTHS = (0.2, 0.4, 0.6, 0.8, 1.0)


def recoded(image: Image, codec: str, **options: Any) -> Image:
    from PIL import Image as pillow

    file = io.BytesIO()
    pillow.fromarray(image).save(file, codec, **options)
    return np.asarray(pillow.open(file))


def distortions(rng: np.random.Generator) -> dict[str, Callable[[Image, float], Image]]:
    """Each takes a uint8 image and a strength in (0, 1]."""

    def noise(x: Image) -> Image:
        return rng.standard_normal(x.shape)

    return {
        "white noise": lambda x, s: x + 50 * s**2 * noise(x),
        "correlated noise": lambda x, s: x + 100 * s**2 * ndimage.gaussian_filter(noise(x), 1),
        "impulses": lambda x, s: np.where(
            rng.random(x.shape) < 0.1 * s**2, rng.choice([0, 255], x.shape), x
        ),
        "blur": lambda x, s: ndimage.gaussian_filter(x / 1.0, 0.5 + 5 * s**2),
        "JPEG": lambda x, s: recoded(x, "JPEG", quality=round(80 ** (1.2 - s) + 1)),
        "JPEG 2000": lambda x, s: recoded(x, "JPEG2000", quality_layers=[5 * 40**s]),
        "quantisation": lambda x, s: np.rint(x / (50 * s)) * (50 * s),
        "mean shift": lambda x, s: x + 30.0 * s,
        "contrast": lambda x, s: x.mean() + (1 - 0.5 * s) * (x - x.mean()),
    }


def measure(images: Iterable[Image]) -> dict[str, list[tuple[float, float]]]:
    """D(2,2) and sqrt(1 - SSIM) for every distorted copy of `images`, by kind of distortion."""
    kinds = distortions(np.random.default_rng(0))
    pairs: dict[str, list[tuple[float, float]]] = {kind: [] for kind in kinds}
    for x in images:
        for kind, distort in kinds.items():
            for strength in STRENGTHS:
                y = np.clip(np.rint(distort(x, strength)), 0, 255).astype(np.uint8)
                distance = ssimfast.ssim_distance(x, y, convention="wang2004-downsampled")
                score = ssimfast.ssim(x, y, convention="wang2004-downsampled")
                pairs[kind].append((distance, (1 - score) ** 0.5))
    return pairs


def run(report: Report) -> None:
    data = report.peer("skimage.data")
    if data is None:
        return
    images = (getattr(data, name)() for name in PHOTOGRAPHS)
    pairs = measure(image if image.ndim == 2 else image[..., 1].copy() for image in images)
    pairs["all distortions"] = [pair for kind in pairs.values() for pair in kind]
    for kind, values in pairs.items():
        distance, root = np.transpose(values)
        report.add(
            f"D(2,2) against sqrt(1 - SSIM), {kind}",
            images=len(values),
            pearson=f"{np.corrcoef(distance, root)[0, 1]:.5f}",
            largest_gap=float(np.max(distance - root)),
        )
