"""Draw the heat maps and the residual tests with the ``ssimfast`` command."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from ssimfast._samples import sample_pair
from ssimfast.cli import main

output = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
reference, distorted = sample_pair()
noise = np.random.default_rng(0).normal(0, 10, reference.shape)
noisy = np.clip(np.rint(reference + noise), 0, 255).astype(np.uint8)[:256, 40:296]

with tempfile.TemporaryDirectory() as folder:
    first, second, picture = (str(Path(folder, f"{name}.png")) for name in ("a", "b", "map"))

    def draw(x: np.ndarray, y: np.ndarray, *arguments: str) -> np.ndarray:
        Image.fromarray(x).save(first)
        Image.fromarray(y).save(second)
        if status := main([*arguments, first, second, "--map", picture]):
            sys.exit(status)
        with Image.open(picture) as image:
            return np.asarray(image)

    panels = [np.dstack([distorted[5:-5, 5:-5]] * 3)]
    for field in "ssim", "d1", "d2":
        gap = np.full_like(panels[0][:, :4], 255)
        panels += [gap, draw(reference, distorted, "--map-of", field)]
    tests = draw(noisy, gaussian_filter(noisy, 2), "residual")

Image.fromarray(np.hstack(panels)).save(output / "command-line-maps.jpg", quality=78)
Image.fromarray(tests).save(output / "command-line-residual.jpg", quality=70)
