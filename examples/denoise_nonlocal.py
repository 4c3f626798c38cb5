"""Denoise an 8-bit photograph by groups of similar blocks, knowing nothing of its noise."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data

import ssimfast
from ssimfast import residual, restoration

clean = data.astronaut()[30:222, 130:322]
noisy = np.clip(np.rint(np.random.default_rng(0).normal(clean, 30)), 0, 255).astype(np.uint8)
noise = residual.estimate_noise(noisy, channel_axis=-1)
denoised = restoration.denoise_nonlocal(noisy, noise, channel_axis=-1)

figure = Figure(figsize=(10, 3.7), layout="constrained")
panels = {"Clean": clean, "Noisy": noisy, "Denoised": denoised}
for plot, (name, image) in zip(figure.subplots(1, 3), panels.items(), strict=True):
    if image is not clean:
        score = ssimfast.ssim(clean, image, data_range=255, channel_axis=-1)
        name += f": {ssimfast.psnr(clean, image, data_range=255):.1f} dB, SSIM {score:.3f}"
    plot.imshow(image / 255)
    plot.set(title=name, xticks=[], yticks=[])

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "denoise_nonlocal.jpg", dpi=90, pil_kwargs={"quality": 88})
print("wrote", folder / "denoise_nonlocal.jpg")
