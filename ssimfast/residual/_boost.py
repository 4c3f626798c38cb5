"""Return to a denoised image the detail that its residual still holds."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from ssimfast import Convention, Window, _checks, local_statistics
from ssimfast._inputs import as_finite
from ssimfast._inputs.optimizing import Objective, aims_at_ssim, check_callable, ticker
from ssimfast._inputs.signals import read_constants
from ssimfast._types import DataRange, Floats, Progress
from ssimfast.residual._correlation import autocorrelation_test, pearson_test, spearman_test
from ssimfast.residual._decision import LocalTestResult, check_alpha
from ssimfast.residual._fit import jarque_bera_test, ks_test
from ssimfast.residual._information import g_test
from ssimfast.residual._quality import (
    PROBE,
    SSIM_WINDOW,
    Filter,
    apply,
    draw_probe,
    estimate_ssim_map,
    stein_mse,
)
from ssimfast.residual._windows import Grid, read_grid

Test: TypeAlias = Callable[[Floats, Floats], LocalTestResult]
TestName = Literal["ks", "jarque-bera", "pearson", "spearman", "autocorrelation", "g"]
FilterName = Literal["wiener", "lee"]

_TESTS: dict[str, Callable[..., LocalTestResult]] = {
    "ks": lambda d, r, sigma, **options: ks_test(r, sigma, **options),
    "jarque-bera": lambda d, r, sigma, **options: jarque_bera_test(r, **options),
    "pearson": lambda d, r, sigma, **options: pearson_test(d, r, **options),
    "spearman": lambda d, r, sigma, **options: spearman_test(d, r, **options),
    "autocorrelation": lambda d, r, sigma, **options: autocorrelation_test(r, **options),
    "g": lambda d, r, sigma, **options: g_test(d, r, **options),
}


@dataclass(frozen=True, eq=False)
class BoostResult:
    """The best image that `boost` found.

    Attributes
    ----------
    image : ndarray
        Float64, neither rounded nor clipped.
    round : int
        The round that made it, counted from 0.
    added_back : bool
        Whether it includes that round's filtered residual. Round 0 without is ``denoiser(noisy)``.
    scores : ndarray, shape (n_iter, 2)
        Each round's estimate before and after adding back: SSIM, or MSE for ``objective="l2"``.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.residual import boost
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> result = boost(noisy, lambda y: np.full_like(y, y.mean()), 10, data_range=255, n_iter=2)
    >>> result.round, result.added_back, result.scores.shape
    (0, False, (2, 2))
    """

    image: Floats
    round: int
    added_back: bool
    scores: Floats


def _shrink(residual: Floats, about_mean: bool, sigma: float, grid: Grid, workers: Any) -> Floats:
    """Keep the share of each window's variance that exceeds the noise's."""
    convention = Convention(window=grid.window)

    def measure(block: Floats) -> tuple[Floats, ...]:
        local = local_statistics(block, block, convention=convention, workers=workers)
        gain = 1 - (sigma / np.maximum(np.sqrt(local.var_x), sigma)) ** 2
        return (gain, (1 - gain) * local.mean_x) if about_mean else (gain,)

    gain, *offset = grid.sweep(measure, residual)
    gain *= residual
    return sum(offset, gain)


def _make_step(
    grid: Grid, sigma: float, residual_filter: Any, test: Any, alpha: Any, workers: Any
) -> Callable[[Floats, Floats], Floats]:
    """Check the options of `add_back`, and bind them."""
    alpha = check_alpha(alpha)
    if not callable(residual_filter):
        name = _checks.one_of(residual_filter, "residual_filter", get_args(FilterName))
        residual_filter = functools.partial(
            _shrink, about_mean=name == "wiener", sigma=sigma, grid=grid, workers=workers
        )
    if test is not None and not callable(test):
        test = functools.partial(
            _TESTS[_checks.one_of(test, "test", get_args(TestName))],
            sigma=sigma,
            alpha=alpha,
            channel_axis=grid.channel_axis,
            workers=workers,
        )

    def step(noisy: Floats, denoised: Floats) -> Floats:
        residual = noisy - denoised
        detail = apply(residual_filter, residual, "residual_filter")
        if test is not None:
            outcome = test(denoised.copy(), residual)
            if not isinstance(outcome, LocalTestResult) or outcome.rejected.shape != noisy.shape:
                raise TypeError(
                    "test must return the result of a local test on the whole image, as "
                    "lambda denoised, residual: pearson_test(denoised, residual) does"
                )
            detail[~outcome.rejected] = 0
        return denoised + detail

    return step


def add_back(
    noisy: ArrayLike,
    denoised: ArrayLike,
    sigma: float,
    *,
    residual_filter: FilterName | Filter = "wiener",
    window: int | Window = 5,
    test: TestName | Test | None = None,
    alpha: float = 0.05,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> Floats:
    """Denoise the residual, and add what is left of it to the denoised image.

    This helps a denoiser that smooths too much, and can harm one that does not: `boost` checks.

    Parameters
    ----------
    noisy, denoised : array_like
        Finite images of one shape.
    sigma : float
        The noise's standard deviation.
    residual_filter : {"wiener", "lee"} or callable
        With ``gain = max(0, 1 - sigma**2 / local variance)``, Lee's filter keeps ``gain * r`` and
        the adaptive Wiener filter ``local mean + gain * (r - local mean)``. A callable maps the
        residual to the part to keep.
    window : int or Window
        The window of the two named filters.
    test : str or callable, optional
        Add back only where this test rejects: "ks", "jarque-bera", "pearson", "spearman",
        "autocorrelation" or "g", each at its default window, or a function
        ``test(denoised, residual)`` that returns a `LocalTestResult`.
    alpha : float
        The level of a named test.
    channel_axis : int, optional
        Channels are filtered and tested apart.
    workers : int, optional
        Threads; by default, the usable cores.

    Returns
    -------
    ndarray
        Float64, neither rounded nor clipped.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> from ssimfast.residual import add_back
    >>> clean = np.kron(np.eye(8), np.full((16, 16), 200.0))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> blurred = gaussian_filter(noisy, 2)
    >>> restored = add_back(noisy, blurred, 10, test="pearson")
    >>> bool(np.std(restored - clean) < np.std(blurred - clean))
    True
    """
    grid, pair = read_grid({"noisy": noisy, "denoised": denoised}, window, channel_axis)
    step = _make_step(grid, _checks.positive(sigma, "sigma"), residual_filter, test, alpha, workers)
    return step(as_finite(pair[0], "noisy"), as_finite(pair[1], "denoised"))


def boost(
    noisy: ArrayLike,
    denoiser: Filter,
    sigma: float,
    *,
    data_range: DataRange | None = None,
    n_iter: int = 3,
    objective: Objective = "ssim",
    residual_filter: FilterName | Filter = "wiener",
    window: int | Window = 5,
    test: TestName | Test | None = None,
    alpha: float = 0.05,
    k1: float = 0.01,
    k2: float = 0.03,
    channel_axis: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> BoostResult:
    """Alternate a denoiser with `add_back`, and keep the image of best estimated quality.

    Each round denoises the image that the last one ended with. The plain ``denoiser(noisy)`` is
    among the candidates.

    Parameters
    ----------
    noisy : array_like
        A finite image.
    denoiser : callable
        Maps a float64 image, in the units of `noisy`, to one of the same shape and units.
    sigma : float
        The noise's standard deviation. See `estimate_sigma`.
    data_range : float, optional
        The span of possible values, for ``objective="ssim"``. Inferred only for uint8, uint16
        and bool.
    n_iter : int
        Rounds.
    objective : {"ssim", "l2"}
        Choose by the estimated SSIM, or by Stein's estimate of the MSE, which runs every round
        twice.
    residual_filter, window, test, alpha, channel_axis, workers
        As in `add_back`.
    k1, k2 : float
        SSIM's constants are ``(k * data_range) ** 2``.
    rng : int or numpy.random.Generator, optional
        Draws the perturbation for Stein's estimate.
    progress : callable, optional
        Called as ``progress(done, total)`` after each round.

    Returns
    -------
    BoostResult

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> from ssimfast.residual import boost
    >>> clean = np.kron(np.eye(8), np.full((16, 16), 200.0))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> def blur(image):
    ...     return gaussian_filter(image, 2)
    >>> best = boost(noisy, blur, 10, objective="l2", rng=1)
    >>> bool(np.std(best.image - clean) < np.std(blur(noisy) - clean) / 2)
    True
    """
    grid, (image,) = read_grid({"noisy": noisy}, window, channel_axis)
    check_callable(denoiser, "denoiser", "an image")
    sigma, n_iter = _checks.positive(sigma, "sigma"), _checks.integer(n_iter, "n_iter")
    step = _make_step(grid, sigma, residual_filter, test, alpha, workers)
    y, tick = as_finite(image, "noisy"), ticker(progress, n_iter)

    def candidates(start: Floats) -> Iterator[Floats]:
        current = start
        for _ in range(n_iter):
            current = apply(denoiser, current, "denoiser")
            yield current
            current = step(start, current)
            yield current

    if aims_at_ssim(objective):
        sign, constants = 1, read_constants(data_range, k1, k2, image)
        read_grid({"noisy": y}, SSIM_WINDOW, grid.channel_axis, fixed=True)

        def score(candidate: Floats) -> float:
            options = constants, SSIM_WINDOW, grid.channel_axis, workers
            return float(estimate_ssim_map(y, candidate, sigma, *options).mean())
    else:
        sign, probe = -1, draw_probe(y.shape, rng)
        perturbed = candidates(y + PROBE * sigma * probe)

        def score(candidate: Floats) -> float:
            response = (next(perturbed) - candidate) / (PROBE * sigma)
            return stein_mse(y - candidate, response, probe, sigma)

    scores, best, winner = np.empty(2 * n_iter), 0, y
    for index, candidate in enumerate(candidates(y)):
        scores[index] = score(candidate)
        if index == 0 or sign * scores[index] > sign * scores[best]:
            best, winner = index, candidate
        if index % 2:
            tick()
    return BoostResult(winner, best // 2, bool(best % 2), scores.reshape(n_iter, 2))
