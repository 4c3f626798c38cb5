"""The images of highest and lowest windowed SSIM at one MSE (thesis, section 1.4.3)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from ssimfast import Convention, _checks, ssim, ssim_gradient
from ssimfast._convention import Preset, resolve_convention
from ssimfast._inputs.optimizing import reporter
from ssimfast._inputs.signals import check_finite, quiet_options, read_images
from ssimfast._types import DataRange, Floats, Mask, Progress


class _Shell:
    """The errors of mean square 1 that lie between two bounds, each named by a direction."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper

    def place(self, direction: Floats) -> tuple[Floats, float, Mask] | None:
        """The clipped multiple of `direction` on the shell, its factor, and what is not clipped."""
        error, free = np.zeros(direction.size), np.ones(direction.size, bool)
        # Each round makes up for what has been clipped, which may clip more.
        while energy := np.sum(direction**2, where=free):
            factor = math.sqrt(max(error.size - np.sum(error**2, where=~free), 0) / energy)
            error = np.clip(factor * direction, self.lower, self.upper)
            still = free & (error == factor * direction)
            if np.count_nonzero(still) == np.count_nonzero(free):
                return error, factor, free
            free = still
        return (error, 0.0, free) if np.mean(error**2) >= 1 - 1e-12 else None


def extreme_image(
    x: ArrayLike,
    mse: float,
    *,
    worst: bool = False,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    convention: Preset | Convention = "wang2004",
    n_iter: int = 100,
    rng: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Floats:
    """An image at a given mean squared error from `x`, with the best or the worst windowed SSIM.

    It climbs SSIM's gradient to a local optimum.

    Parameters
    ----------
    x : array_like
        The reference image.
    mse : float
        The result's mean squared error, in the image's units squared.
    worst : bool
        Seek the lowest SSIM instead of the highest.
    data_range : float or (low, high), optional
        The span or bounds of possible values; a span counts from 0. If `x` lies within them, so
        does the result. Inferred for uint8, uint16 and bool.
    channel_axis, convention, workers
        As in `ssimfast.ssim`. The default border gives the outermost pixels little weight, and
        the best image hides error there; one that pads does not.
    n_iter : int
        The most steps to take.
    rng : int or numpy.random.Generator, optional
        Draws the noise to start from.
    progress : callable, optional
        Called as ``progress(done, total)`` after each step; the last call has ``done == total``.

    Returns
    -------
    ndarray
        In float64, not rounded.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import mse, ssim
    >>> from ssimfast.geometry import extreme_image
    >>> x = np.random.default_rng(0).integers(100, 140, (32, 32), dtype=np.uint8)
    >>> best, worst = (extreme_image(x, 200, worst=w, rng=0) for w in (False, True))
    >>> round(mse(x, best), 6), round(mse(x, worst), 6)
    (200.0, 200.0)
    >>> ssim(x, best, data_range=255) > 0.99, ssim(x, worst, data_range=255) < 0
    (True, True)
    """
    (given,), axis = read_images({"x": x}, channel_axis, data_range=data_range)
    image = check_finite(given, "x").astype(np.float64)
    size, sign = math.sqrt(_checks.non_negative(mse, "mse")), 1 if worst else -1
    n_iter, report = _checks.integer(n_iter, "n_iter"), reporter(progress)
    options = quiet_options(data_range, resolve_convention(convention), given)
    options |= {"channel_axis": axis, "workers": workers}
    as_given: Any = options | {"convention": convention}
    ssim(image, image, **as_given)  # for its errors and warnings
    if size == 0:
        report(n_iter, n_iter)
        return image
    flat, bounds, limits = image.ravel(), options["data_range"], (-math.inf, math.inf)
    if bounds and bounds.low <= flat.min() and flat.max() <= bounds.low + bounds.span:
        limits = bounds.low, bounds.low + bounds.span
    shell = _Shell((limits[0] - flat) / size, (limits[1] - flat) / size)

    def moved(error: Floats) -> Floats:
        return np.clip(flat + size * error, *limits).reshape(image.shape)

    def loss(direction: Floats) -> tuple[float, Floats]:
        if (found := shell.place(direction)) is None:
            return 2.0 * flat.size, np.zeros(flat.size)  # worse than any score
        error, factor, free = found
        score, gradient = ssim_gradient(image, moved(error), **options)
        slopes, error = gradient.ravel() * free, error * free
        slopes -= error * (np.sum(slopes * error) / (np.sum(error**2) or 1))  # along the shell
        return sign * flat.size * score, sign * flat.size * size * factor * slopes

    # Plain noise, a brighter image, a darker one, and the one with the most room.
    noise = np.random.default_rng(rng).normal(size=flat.size)
    roomy = np.where(shell.upper >= -shell.lower, 1.0, -1.0)
    start = min((noise, 1 + noise / 100, noise / 100 - 1, roomy), key=lambda d: loss(d)[0])
    if shell.place(start) is None:
        most = np.mean(np.maximum(flat - limits[0], limits[1] - flat) ** 2)
        raise ValueError(
            f"no image from {limits[0]:g} to {limits[1]:g} is as far from x as mse={mse}: "
            f"pass less than {most:.4g}, in the image's units squared"
        )
    steps = iter(range(1, n_iter))
    best = minimize(
        loss,
        start,
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": n_iter, "maxcor": 5, "gtol": 0},
        callback=lambda _: (done := next(steps, 0)) and report(done, n_iter),
    )
    report(n_iter, n_iter)
    found = shell.place(best.x)
    assert found is not None  # the optimiser accepts no step that is worse than its start
    return moved(found[0])
