"""Three images at one mean squared error: the best under SSIM, plain noise, and the worst."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data

import ssimfast
from ssimfast import geometry

MSE = 400
photo = data.astronaut()[30:222, 130:322, 1]
# With a padded border, no error can hide in the outermost pixels.
options = {"data_range": 255, "convention": ssimfast.Convention(border="symmetric")}
noise = np.random.default_rng(0).normal(size=photo.shape)
panels = {
    "Original": photo,
    "Best": geometry.extreme_image(photo, MSE, n_iter=30, rng=0, **options),
    "Noise": photo + noise * np.sqrt(MSE / np.mean(noise**2)),
    "Worst": geometry.extreme_image(photo, MSE, worst=True, n_iter=30, rng=0, **options),
}

figure = Figure(figsize=(11, 3.1), layout="constrained")
for plot, (name, image) in zip(figure.subplots(1, 4), panels.items(), strict=True):
    if image is not photo:
        score = ssimfast.ssim(photo, image, **options)
        name += f": MSE {ssimfast.mse(photo, image):.0f}, SSIM {score:.2f}"
    plot.imshow(image, cmap="gray", vmin=0, vmax=255)
    plot.set(title=name, xticks=[], yticks=[])

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "equal_mse.jpg", dpi=90, pil_kwargs={"quality": 88})
print("wrote", folder / "equal_mse.jpg")
