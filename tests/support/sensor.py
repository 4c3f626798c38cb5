"""Noise as a camera makes it."""

import numpy as np


def shoot(clean, gain, sigma, rng):
    """`clean` with shot noise of `gain` and read noise of `sigma`, as uint8."""
    lit = gain * rng.poisson(clean / gain) if gain else clean
    return np.clip(np.rint(lit + rng.normal(0, sigma, lit.shape)), 0, 255).astype(np.uint8)
