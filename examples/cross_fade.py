"""Fade a dim photograph into a bright one, along the SSIM geodesic and along a straight line."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data

from ssimfast import geometry

dim = data.chelsea()[22:278, 100:356] * 0.35
bright = data.astronaut()[:256, 100:356].astype(float)
times = np.linspace(0, 1, 6)
fades = {
    "SSIM geodesic": geometry.geodesic(dim, bright, data_range=255, channel_axis=-1)(times),
    "Linear": [(1 - t) * dim + t * bright for t in times],
}

figure = Figure(figsize=(11, 4.2), layout="constrained")
for plots, (name, frames) in zip(figure.subplots(2, len(times)), fades.items(), strict=True):
    plots[0].set_ylabel(name)
    for i, (plot, frame) in enumerate(zip(plots, frames, strict=True)):
        plot.imshow(np.clip(frame / 255, 0, 1))
        plot.set(xticks=[], yticks=[])
        if i:
            step = geometry.distance_vector(frames[i - 1], frame, data_range=255, channel_axis=-1)
            plot.set_xlabel(f"step in D2: {step.norm():.3f}")

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "cross_fade.jpg", dpi=90, pil_kwargs={"quality": 88})
print("wrote", folder / "cross_fade.jpg")
