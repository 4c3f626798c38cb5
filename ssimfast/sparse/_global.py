"""The global step, thesis (6.88) and (6.89): balance an estimate against what was observed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, optimize

from ssimfast import Convention, gaussian, ssim_gradient
from ssimfast._inputs.ranges import Range
from ssimfast._types import Array, Floats, Shape
from ssimfast.sparse._patches import tiles
from ssimfast.sparse._resample import Blur, Resize

TILE = 448  # pixels of the result
HALO = 16  # pixels of the observation; a window's pull has died away well within this
UNIT = Range((1.0,))


@dataclass(frozen=True)
class GlobalStep:
    """Raise ``score(estimate, x) + fidelity * score(observed, shrink(x))``, from the estimate.

    The score is SSIM, or else minus the mean squared error. `scale` 1 shrinks nothing.
    """

    ssim: bool
    fidelity: float
    bounds: Range
    k1: float
    k2: float
    workers: int | None
    n_iter: int
    scale: int = 1
    blur: Blur = "bicubic"

    def tiles(self, shape: Shape) -> list[tuple[slice, ...]]:
        """The parts of an observation that are solved one by one."""
        return tiles(shape, max(TILE // self.scale, 2 * HALO)) if self.fidelity else []

    def apply(self, plane: Floats, observed: Array, tick: Callable[[], object]) -> None:
        """Refine the estimate `plane` in place. Calls `tick` after each of the `tiles`."""
        estimate = plane.copy()  # neighbouring tiles must see it unrefined
        span, low = self.bounds.span, self.bounds.low

        def enlarged(tile: Any) -> tuple[slice, ...]:
            return tuple(slice(s.start * self.scale, s.stop * self.scale) for s in tile)

        for tile in self.tiles(observed.shape):
            outer = tuple(slice(max(s.start - HALO, 0), s.stop + HALO) for s in tile)
            inner = (
                slice(s.start - around.start, s.stop - around.start)
                for s, around in zip(tile, outer, strict=True)
            )
            solved = self.solve(
                (estimate[enlarged(outer)] - low) / span,
                (observed[outer].astype(np.float64) - low) / span,
            )
            plane[enlarged(tile)] = solved[enlarged(inner)] * span + low
            tick()

    def score(self, reference: Floats, image: Floats) -> tuple[Any, Floats]:
        """The score on a range of 1, and its gradient with respect to `image`."""
        if not self.ssim:
            difference = reference - image
            return -np.mean(difference**2), difference * (2 / image.size)
        # A padded border gives the outermost pixels their full weight.
        window = gaussian(1.5, min(11, (min(image.shape) - 1) | 1))
        convention = Convention(window=window, k1=self.k1, k2=self.k2, border="symmetric")
        return ssim_gradient(
            reference, image, data_range=UNIT, convention=convention, workers=self.workers
        )

    def curvature(self, estimate: Floats) -> Any:
        """Roughly how fast each pixel's change costs score, times the number of pixels."""
        if not self.ssim:
            return 2.0
        mean = ndimage.gaussian_filter(estimate, 1.5)
        variance = ndimage.gaussian_filter(estimate**2, 1.5) - mean**2
        slack = np.minimum(2 * variance + self.k2**2, 2 * mean**2 + self.k1**2)
        return ndimage.gaussian_filter(2 / np.maximum(slack, 1e-12), 1.5)

    def solve(self, estimate: Floats, observed: Floats) -> Floats:
        """Conjugate gradients, in units that give flat and busy regions the same curvature."""
        shrink = Resize(estimate.shape, observed.shape, self.blur) if self.scale > 1 else None
        units = np.sqrt(estimate.size / self.curvature(estimate))
        share = self.fidelity / (1 + self.fidelity)

        def loss(change: Floats) -> tuple[float, Floats]:
            image = estimate + units * change.reshape(estimate.shape)
            near, towards_estimate = self.score(estimate, image)
            true, towards_observed = self.score(observed, shrink(image) if shrink else image)
            if shrink:
                towards_observed = shrink.adjoint(towards_observed)
            gradient = (share - 1) * towards_estimate - share * towards_observed
            return (share - 1) * near - share * true, (units * gradient).ravel()

        options = {"maxiter": self.n_iter, "gtol": 1e-12}
        best = optimize.minimize(
            loss, np.zeros(estimate.size), jac=True, method="CG", options=options
        )
        return estimate + units * best.x.reshape(estimate.shape)
