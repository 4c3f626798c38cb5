"""How much of the noise a denoiser lets through, and from that its error (Stein 1981)."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ssimfast._inputs import as_finite
from ssimfast._types import Floats
from ssimfast.residual._observation import Observation

Filter: TypeAlias = Callable[[Floats], ArrayLike]

_PROBE, _FINE_PROBE = 0.1, 0.005  # as shares of the noise's level


def apply(function: Filter, image: Floats, name: str) -> Floats:
    """Call a user's filter. It may write to its argument, or reuse its result's memory."""
    try:
        output = function(image.copy())
    except Exception as error:
        error.add_note(
            f"{name} is given a float64 image: if it needs another type or a data_range, wrap it "
            "in a function that supplies them"
        )
        raise
    if output is None:
        raise TypeError(f"{name} returned None: it must return the filtered image")
    result = as_finite(output, f"the output of {name}")
    if result.shape != image.shape:
        raise ValueError(
            f"{name} returned shape {result.shape} for an image of shape {image.shape}: "
            "it must keep the shape"
        )
    return result.copy()


def mean_square(values: Floats) -> float:
    """The mean of the squares."""
    return float(np.mean(values * values))


class Error(NamedTuple):
    """An estimate of the MSE, which may be negative, and the least that it could tell from 0."""

    raw: float
    floor: float

    @property
    def mse(self) -> float:
        return max(self.raw, self.floor)

    def psnr(self, span: float) -> float:
        return 20 * math.log10(span) - 10 * math.log10(self.mse) if self.mse else math.inf


def estimate_error(seen: Observation, denoised: Floats, kept: float) -> Error:
    """The MSE, given the covariance `kept` of the denoised image with the noise."""
    raw = mean_square(seen.latent - denoised) - seen.mean_variance + 2 * kept
    return Error(raw, seen.mean_variance * math.sqrt(2 / denoised.size))


class Probe:
    """A small change to every pixel, of random sign, as in Ramani, Blu and Unser (2008).

    On a rounded image it is whole grey levels, so that a denoiser for integers sees it.
    """

    def __init__(self, seen: Observation, rng: Any) -> None:
        self.seen, self.size = seen, _PROBE * seen.level
        self.signs = np.random.default_rng(rng).integers(0, 2, seen.noisy.shape, np.int8) * 2.0 - 1
        if seen.step:
            self.size = float(max(1, round(self.size / seen.step)) * seen.step)

    def kept(self, response: Floats) -> float:
        """The covariance of a denoised image with the noise."""
        return float(np.mean(self.seen.variance * self.signs * response))

    def follow(
        self, chain: Callable[[Floats], Iterable[Floats]], outputs: Iterable[Floats]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Each of the `outputs` that `chain` gave, with its derivative along the probe."""
        seen, fine = self.seen, _FINE_PROBE * self.seen.level
        moved = chain(seen.recorded(seen.latent + self.size * self.signs))

        def barely_moved() -> Iterator[Floats]:
            free = seen.latent == seen.noisy
            yield from chain(np.clip(seen.noisy + fine * self.signs * free, *seen.limits))

        closer, reached, first, blind = barely_moved(), 0, None, False
        for index, (output, other) in enumerate(zip(outputs, moved, strict=True)):
            first = output if first is None else first
            response = (other - output) / self.size
            gain = mean_square(response)
            # A smoother's gain is at most its divergence. More can mean that the probe tipped
            # a stopping rule, which a far smaller probe will seldom do.
            if not blind and gain > 1.1 * float(np.mean(self.signs * response)):
                for reached, other in zip(range(reached, index + 1), closer, strict=False):  # noqa: B020
                    # A denoiser that rounds does not see so small a probe.
                    blind = blind or (reached == 0 and np.array_equal(other, first))
                reached, finer = reached + 1, (other - output) / fine
                if not blind and mean_square(finer) < gain / 2:
                    response = finer
            yield output, response

    def measure(self, denoiser: Filter, denoised: Floats) -> Floats:
        """The derivative of one denoiser, whose result for the noisy image is `denoised`."""
        ((_, response),) = self.follow(lambda y: [apply(denoiser, y, "denoiser")], [denoised])
        return response
