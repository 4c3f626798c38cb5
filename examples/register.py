"""Register a warped, dimmer copy of a photograph, and morph between the two."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import data

from ssimfast import geometry

photo = data.chelsea()[::2, ::2]
rows, columns = np.indices((128, 128))
truth = np.array([5 * np.sin(columns / 25), 7 * np.cos(rows / 30)])
places = [rows + 12 + truth[0], columns + 50 + truth[1]]
fixed = np.dstack([ndimage.map_coordinates(photo[..., c], places, order=1) for c in range(3)])
moving = (0.6 * photo[12:140, 50:178]).astype(np.uint8)

found = geometry.register(fixed, moving, channel_axis=-1)
error = np.hypot(*(found.displacement - truth)).mean()
panels = {
    "Fixed": fixed,
    "Moving": moving,
    f"Warp, within {error:.2f} pixel": found.warped,
    "Halfway, by a fade": geometry.geodesic(fixed, moving, channel_axis=-1)(0.5),
    "Halfway, by a morph": found.morph(0.5),
}

figure = Figure(figsize=(11, 2.55), layout="constrained")
plots = figure.subplots(1, len(panels))
for plot, (name, image) in zip(plots, panels.items(), strict=True):
    plot.imshow(np.clip(image / 255, 0, 1))
    plot.set(title=name, xticks=[], yticks=[])
for lines in np.indices((128, 128)) + found.displacement:
    plots[2].contour(lines, np.arange(0, 128, 12), colors="white", linewidths=0.6)

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "register.jpg", dpi=90, pil_kwargs={"quality": 88})
print("wrote", folder / "register.jpg")
