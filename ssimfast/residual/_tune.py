"""Choose a denoiser's parameters without the clean image."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ssimfast import Window, _checks
from ssimfast._inputs.advice import warn
from ssimfast._inputs.noise import NoiseModel
from ssimfast._inputs.optimizing import check_callable, ticker
from ssimfast._inputs.signals import read_constants, read_images
from ssimfast._types import DataRange, Floats, Progress
from ssimfast.residual._quality import observe, warn_of_doubt
from ssimfast.residual._similarity import SSIM_WINDOW, SSIMEstimator
from ssimfast.residual._stein import Probe, apply, estimate_error
from ssimfast.residual._windows import resolve_window


@dataclass(frozen=True, eq=False)
class TuningResult:
    """The best choice that `tune_denoiser` found.

    Attributes
    ----------
    parameters : dict
        One value for each keyword.
    image : ndarray
        ``denoiser(noisy, **parameters)``, as float64.
    scores : ndarray
        The estimated PSNR or SSIM of every choice, with one axis for each keyword, in order.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> from ssimfast.residual import tune_denoiser
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> grid = {"sigma": [0.5, 1], "mode": ["wrap", "reflect", "constant"]}
    >>> tune_denoiser(noisy, gaussian_filter, grid, 10, data_range=255).scores.shape
    (2, 3)
    """

    parameters: dict[str, Any]
    image: Floats
    scores: Floats


def _read_parameters(parameters: Any) -> dict[str, list[Any]]:
    if not isinstance(parameters, Mapping) or not all(isinstance(key, str) for key in parameters):
        raise TypeError(
            "parameters must map each of the denoiser's keywords to the values to try, as "
            f'{{"weight": [5, 10, 20]}} does, not be {parameters!r}'
        )
    grid = {}
    for name, values in parameters.items():
        if (
            isinstance(values, str)
            or not isinstance(values, Iterable)
            or getattr(values, "ndim", 1) == 0
        ):
            raise TypeError(f"parameters[{name!r}] must list the values to try: write [{values!r}]")
        grid[name] = list(values)
        if not grid[name]:
            raise ValueError(f"parameters[{name!r}] is empty: list at least one value")
    return grid


def tune_denoiser(
    noisy: ArrayLike,
    denoiser: Callable[..., ArrayLike],
    parameters: Mapping[str, Iterable[Any]],
    sigma: float | NoiseModel,
    *,
    data_range: DataRange | None = None,
    objective: Literal["psnr", "l2", "ssim"] = "psnr",
    window: int | Window = SSIM_WINDOW,
    k1: float = 0.01,
    k2: float = 0.03,
    channel_axis: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> TuningResult:
    """Try every combination of a denoiser's parameters, and keep the best by Stein's estimate.

    Each combination costs two or three calls of the denoiser.

    Parameters
    ----------
    noisy : array_like
        A finite image. It may have been rounded and clipped.
    denoiser : callable
        Called as ``denoiser(image, **choice)`` with a float64 image in the units of `noisy`. It
        must return the same shape and units.
    parameters : dict
        The values to try for each keyword, as in ``{"weight": [5, 10, 20]}``.
    sigma : float or NoiseModel
        The result of `estimate_sigma` or `estimate_noise`, or a level that you know.
    data_range : float or (low, high), optional
        The span or bounds of possible values. Inferred for uint8, uint16 and bool.
    objective : {"psnr", "ssim"}
        What to raise. "l2" is another name for "psnr".
    window, k1, k2, channel_axis, rng, workers
        As in `estimate_quality`. `channel_axis` is not passed on to the denoiser.
    progress : callable, optional
        Called as ``progress(done, total)`` after each combination.

    Returns
    -------
    TuningResult

    Warns
    -----
    SSIMWarning
        If `sigma` does not match the image, or the best result is worse than `noisy`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> from ssimfast.residual import tune_denoiser
    >>> clean = 128 + 60 * np.sin(np.arange(128) / 2) * np.ones((128, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape)
    >>> widths = {"sigma": [0.25, 0.5, 1, 2, 4]}
    >>> tune_denoiser(noisy, gaussian_filter, widths, 20, data_range=255, rng=1).parameters
    {'sigma': 1}
    """
    (image,), channel_axis = read_images({"noisy": noisy}, channel_axis)
    check_callable(denoiser, "denoiser", "an image and keywords")
    grid = _read_parameters(parameters)
    choices = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    by_ssim = _checks.one_of(objective, "objective", ("psnr", "l2", "ssim")) == "ssim"
    constants = read_constants(data_range, k1, k2, image, needs="span")
    tick, seen = ticker(progress, len(choices)), observe(image, sigma, channel_axis)
    similarity = (
        SSIMEstimator(seen, constants, resolve_window(window), workers) if by_ssim else None
    )
    # One probe for all, so that its luck cancels between them.
    probe, scores, best = Probe(seen, rng), [], None
    for choice in choices:
        function = functools.partial(denoiser, **choice)
        denoised = apply(function, seen.noisy, "denoiser")
        response = probe.measure(function, denoised)
        error = estimate_error(seen, denoised, probe.kept(response))
        if similarity:
            merit = float(similarity.probed(denoised, probe, response, similarity.trust()).mean())
        else:
            merit = -error.raw
        scores.append(merit if similarity else error.psnr(constants.span))
        if best is None or merit > best[0]:
            best = merit, choice, denoised, error
        tick()
    assert best is not None
    _, choice, denoised, error = best
    if error.raw > 2 * seen.mean_variance:
        warn(
            f"even the best choice, {choice}, is worse than noisy itself: check that denoiser "
            "returns the units it is given, and try gentler values"
        )
    elif error.raw <= error.floor:
        warn_of_doubt(seen, error)
    return TuningResult(choice, denoised, np.reshape(scores, [*map(len, grid.values())]))
