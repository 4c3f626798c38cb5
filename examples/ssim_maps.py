"""Draw an SSIM map beside the two metrics that it splits into."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import ssimfast
from ssimfast._samples import sample_pair

reference, distorted = sample_pair()
maps = ssimfast.ssim_maps(reference, distorted, ("ssim", "d1", "d2"))
panels = [
    ("Uneven light, then JPEG", distorted[5:-5, 5:-5], "gray", 255),
    (f"SSIM (mean {maps.ssim.mean():.3f})", maps.ssim, "magma_r", 1),
    ("d1 finds the light", maps.d1, "magma", 0.5),
    ("d2 finds the JPEG", maps.d2, "magma", 1),
]

figure, axes = plt.subplots(1, 4, figsize=(11, 3.35), layout="constrained")
for axis, (title, image, colors, top) in zip(axes, panels, strict=True):
    shown = axis.imshow(image, cmap=colors, vmin=0, vmax=top)
    figure.colorbar(shown, location="bottom", pad=0.02, aspect=30, shrink=0.85)
    axis.set_title(title)
    axis.set_axis_off()
figure.savefig(Path(sys.argv[1] if len(sys.argv) > 1 else ".", "ssim_maps.jpg"), dpi=100)
