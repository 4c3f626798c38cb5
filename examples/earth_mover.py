"""Find a crop of brick among other crops, by the earth mover's distance and by SSIM."""

import sys
from pathlib import Path

from matplotlib.figure import Figure
from skimage import data

import ssimfast
from ssimfast import geometry

query = data.brick()[:64, :64]
crops = [scene()[64:128, 100:164] for scene in (data.brick, data.gravel, data.moon)]

figure = Figure(figsize=(8, 2.7), layout="constrained")
for plot, image in zip(figure.subplots(1, 4), [query, *crops], strict=True):
    title = "Query"
    if image is not query:
        distance = geometry.earth_movers_distance(query, image, n_clusters=8, rng=0)
        title = f"Earth mover's {distance:.2f}\nSSIM {ssimfast.ssim(query, image):.2f}"
    plot.imshow(image, cmap="gray", vmin=0, vmax=255)
    plot.set(title=title, xticks=[], yticks=[])

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "earth_mover.jpg", dpi=90, pil_kwargs={"quality": 88})
print("wrote", folder / "earth_mover.jpg")
