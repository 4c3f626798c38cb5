"""Draw where each test finds that a denoiser removed more than noise.

Usage: python examples/residual_maps.py [output folder]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data, restoration

from ssimfast import residual

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)

clean = data.camera()[50:306, 130:386]
noisy = np.clip(np.rint(clean + np.random.default_rng(0).normal(0, 15, clean.shape)), 0, 255)
denoised = restoration.denoise_tv_chambolle(noisy, weight=30)

# From here on the clean image plays no part.
sigma = residual.estimate_sigma(noisy)
r = noisy - denoised
tests = {
    "Kolmogorov-Smirnov": residual.ks_test(r, sigma, denoised=denoised),
    "Jarque-Bera": residual.jarque_bera_test(r),
    "Autocorrelation": residual.autocorrelation_test(r),
    "Pearson": residual.pearson_test(denoised, r),
    "Spearman": residual.spearman_test(denoised, r),
    "G": residual.g_test(denoised, r),
    "Pearson, Bonferroni": residual.pearson_test(denoised, r, correction="bonferroni"),
}

panels = [
    (f"Noisy, sigma about {sigma:.1f}", noisy, 0, 255),
    ("Total variation", denoised, 0, 255),
    ("Residual", r, -4 * sigma, 4 * sigma),
]
for name, result in tests.items():
    print(f"{name}: {result.share_rejected:.1%} of windows rejected")
    panels.append((f"{name}: {result.share_rejected:.0%}", result.rejected, 0, 1))

figure = Figure(figsize=(11, 4.9), layout="constrained")
for axes, (title, image, low, high) in zip(figure.subplots(2, 5).flat, panels, strict=True):
    axes.imshow(image, cmap="gray", vmin=low, vmax=high)
    axes.set_title(title, fontsize=10)
    axes.set_axis_off()
figure.savefig(folder / "residual_maps.png", dpi=90)
