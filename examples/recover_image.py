"""Recover an image from noise with L-BFGS, knowing only SSIM and its gradient."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import ssimfast
from ssimfast._samples import sample_pair

target = sample_pair()[0][:256:2, 32:288:2] / 255
history = [np.random.default_rng(0).random(target.shape)]


def loss(pixels: np.ndarray) -> tuple[float, np.ndarray]:
    image = pixels.reshape(target.shape)
    score, gradient = ssimfast.ssim_gradient(target, image, data_range=1, convention="opencv")
    # Summed rather than averaged over the windows, to suit the optimiser's default tolerances.
    return (1 - score) * target.size, -gradient.ravel() * target.size


minimize(
    loss,
    history[0].ravel(),
    jac=True,
    method="L-BFGS-B",
    bounds=[(0, 1)] * target.size,
    options={"maxiter": 200},
    callback=lambda pixels: history.append(pixels.reshape(target.shape).copy()),
)

figure, axes = plt.subplots(1, 4, figsize=(9, 2.6), layout="constrained")
for axis, step in zip(axes, (0, 10, 40, len(history) - 1), strict=True):
    score = ssimfast.ssim(target, history[step], data_range=1)
    print(f"step {step}: SSIM {score:.4f}")
    axis.imshow(history[step], cmap="gray", vmin=0, vmax=1)
    axis.set_title(f"Step {step}: SSIM {score:.3f}")
    axis.set_axis_off()
figure.savefig(Path(sys.argv[1] if len(sys.argv) > 1 else ".", "recover_image.jpg"), dpi=90)
