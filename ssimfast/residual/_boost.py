"""Return to a denoised image the detail that its residual still holds."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from ssimfast import Convention, Window, _checks, local_statistics
from ssimfast._inputs import as_finite
from ssimfast._inputs.noise import NoiseModel, read_noise
from ssimfast._inputs.optimizing import Objective, aims_at_ssim, check_callable, ticker
from ssimfast._inputs.rows import ratio
from ssimfast._inputs.signals import read_constants
from ssimfast._types import DataRange, Floats, Progress
from ssimfast.residual._correlation import autocorrelation_test, pearson_test, spearman_test
from ssimfast.residual._decision import LocalTestResult, check_alpha
from ssimfast.residual._fit import jarque_bera_test, ks_test
from ssimfast.residual._information import g_test
from ssimfast.residual._quality import observe
from ssimfast.residual._similarity import SSIM_WINDOW, SSIMEstimator
from ssimfast.residual._stein import Filter, Probe, apply, estimate_error
from ssimfast.residual._windows import Grid, read_grid

Test: TypeAlias = Callable[[Floats, Floats], LocalTestResult]
TestName = Literal["ks", "jarque-bera", "pearson", "spearman", "autocorrelation", "g"]
FilterName = Literal["wiener", "lee"]

_TESTS: dict[str, Callable[..., LocalTestResult]] = {
    "ks": lambda d, r, sigma, **options: ks_test(r, sigma, denoised=d, **options),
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


def _shrink(residual: Floats, about_mean: bool, grid: Grid, workers: Any) -> Floats:
    """Keep the share of each window's variance that exceeds the noise's, which is 1."""
    convention = Convention(window=grid.window)

    def measure(block: Floats) -> tuple[Floats, ...]:
        local = local_statistics(block, block, convention=convention, workers=workers)
        gain = 1 - 1 / np.maximum(local.var_x, 1)
        return (gain, (1 - gain) * local.mean_x) if about_mean else (gain,)

    gain, *offset = grid.sweep(measure, residual)
    gain *= residual
    return sum(offset, gain)


def _make_step(
    grid: Grid, noise: NoiseModel, residual_filter: Any, test: Any, alpha: Any, workers: Any
) -> Callable[[Floats, Floats], Floats]:
    """Check the options of `add_back`, and bind them."""
    alpha = check_alpha(alpha)
    if not callable(residual_filter):
        _checks.one_of(residual_filter, "residual_filter", get_args(FilterName))
    if test is not None and not callable(test):
        test = functools.partial(
            _TESTS[_checks.one_of(test, "test", get_args(TestName))],
            sigma=noise,
            alpha=alpha,
            channel_axis=grid.channel_axis,
            workers=workers,
        )

    def step(noisy: Floats, denoised: Floats) -> Floats:
        residual = noisy - denoised
        if callable(residual_filter):
            detail = apply(residual_filter, residual, "residual_filter")
        else:
            level = (
                np.sqrt(noise.variance(denoised) + noise.gain**2 / 8) if noise.gain else noise.sigma
            )
            detail = _shrink(residual / level, residual_filter == "wiener", grid, workers)
            detail *= level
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
    sigma: float | NoiseModel,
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
    sigma : float or NoiseModel
        The noise's standard deviation, or the result of `estimate_noise`.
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
    step = _make_step(grid, read_noise(sigma, pair[0]), residual_filter, test, alpha, workers)
    return step(as_finite(pair[0], "noisy"), as_finite(pair[1], "denoised"))


def boost(
    noisy: ArrayLike,
    denoiser: Filter,
    sigma: float | NoiseModel,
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
    among the candidates. Stein's estimates judge them, so every round runs two or three times.

    Parameters
    ----------
    noisy : array_like
        A finite image.
    denoiser : callable
        Maps a float64 image, in the units of `noisy`, to one of the same shape and units.
    sigma : float or NoiseModel
        As in `estimate_quality`.
    data_range : float, optional
        The span of possible values, for ``objective="ssim"``. Inferred only for uint8, uint16
        and bool.
    n_iter : int
        Rounds.
    objective : {"ssim", "l2"}
        Choose by the estimated SSIM or MSE. Under "ssim", a candidate must clearly beat the plain
        result, in MSE too.
    residual_filter, window, test, alpha, channel_axis, workers
        As in `add_back`.
    k1, k2 : float
        SSIM's constants are ``(k * data_range) ** 2``.
    rng : int or numpy.random.Generator, optional
        Draws the perturbation for Stein's estimate. Under "ssim" the default is a fixed seed.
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
    n_iter, similarity = _checks.integer(n_iter, "n_iter"), None
    tick, seen = ticker(progress, n_iter), observe(image, sigma, grid.channel_axis)
    step = _make_step(grid, seen.noise, residual_filter, test, alpha, workers)
    if aims_at_ssim(objective):
        constants = read_constants(data_range, k1, k2, image)
        read_grid({"noisy": image}, SSIM_WINDOW, grid.channel_axis, fixed=True)
        similarity = SSIMEstimator(seen, constants, SSIM_WINDOW, workers)
        # A smaller estimated gain of SSIM may well be a loss, the more so in heavy noise.
        margin = 0.005 + 0.001 * min(float(ratio(seen.mean_variance, constants.c2, 50)), 50)
        rng = 1981 if rng is None else rng

    def candidates(start: Floats) -> Iterator[Floats]:
        current = start
        for _ in range(n_iter):
            current = apply(denoiser, np.clip(current, *seen.limits), "denoiser")
            yield current
            current = step(start, current)
            yield current

    probe, (scores, errors) = Probe(seen, rng), np.empty((2, 2 * n_iter))
    both = np.empty((2 * n_iter, 2))
    best, winner = 0, seen.noisy
    for index, (candidate, response) in enumerate(probe.follow(candidates, candidates(seen.noisy))):
        error = estimate_error(seen, candidate, probe.kept(response))
        errors[index], scores[index] = error.raw, error.mse
        better = errors[index] < errors[best]
        if similarity:
            # Stein's estimate and the thesis's are misled by different things: ask both.
            both[index, 0] = similarity.probed(candidate, probe, response, 1.0).mean()
            both[index, 1] = similarity(candidate).mean()
            scores[index], (stein, thesis) = both[index].mean(), both[index] - both[0]
            gain = stein + min(thesis, 0)
            closer = errors[index] < errors[0] - error.floor  # by more than chance
            better = gain > margin and closer and scores[index] > scores[best]
        if index == 0 or better:
            best, winner = index, candidate
        if index % 2:
            tick()
    return BoostResult(winner, best // 2, bool(best % 2), scores.reshape(n_iter, 2))
