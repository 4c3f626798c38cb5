"""Spend a DCT budget, and remove noise, by least squares and by SSIM.

Usage: python examples/sparse_approximation.py [OUTPUT_FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data

from ssimfast import sparse, ssim

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)

clean = data.camera()[96:336, 176:416].astype(float)
noisy = np.clip(np.rint(clean + np.random.default_rng(0).normal(0, 20, clean.shape)), 0, 255)
budget = 2 * clean.size // 64

figure = Figure(figsize=(7.8, 5.7), layout="constrained")
top, bottom = figure.subplots(2, 3)
panels = [(top[0], clean, "Original"), (bottom[0], noisy, "Noisy")]
for column, objective in enumerate(("l2", "ssim"), start=1):
    coded = sparse.block_dct(clean, budget, objective=objective, data_range=255)
    denoised = sparse.denoise(noisy, 20, objective=objective, data_range=255, n_iter=5, rng=0)
    panels.append((top[column], coded.approximation, f'{budget} DCT terms, "{objective}"'))
    panels.append((bottom[column], denoised, f'Denoised, "{objective}"'))

for axes, image, name in panels:
    title = f"{name}: SSIM {ssim(clean, image, data_range=255):.4f}"
    print(title)
    axes.imshow(image, cmap="gray", vmin=0, vmax=255)
    axes.set_title(title, fontsize=9)
    axes.set_axis_off()
figure.savefig(folder / "sparse_approximation.jpg", dpi=100, pil_kwargs={"quality": 90})
