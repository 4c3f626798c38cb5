"""Dictionaries: the overcomplete DCT, and learning by K-SVD."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ssimfast import _checks
from ssimfast._inputs.optimizing import Objective, ticker
from ssimfast._inputs.rows import energies, ratio
from ssimfast._inputs.signals import as_matrix
from ssimfast._types import DataRange, Floats, Progress
from ssimfast.sparse._goal import Goal
from ssimfast.sparse._problem import Problem, unit_atoms
from ssimfast.sparse._pursuit import Coder

TWINS = 0.99  # atoms more correlated than this do one job


def cosines(length: int, count: int) -> Floats:
    """`count` unit cosines of rising frequency: a constant, then ones of zero mean."""
    if length == 1:
        return np.ones((1, 1))
    # The orthonormal DCT-II has a half-sample phase; the customary overcomplete DCT has none.
    samples = np.arange(length) + (0.5 if count <= length else 0.0)
    waves = np.cos(np.pi / max(count, length) * np.outer(np.arange(count), samples))
    waves[1:] -= waves[1:].mean(axis=1, keepdims=True)
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


def dct_dictionary(patch: int = 8, n_atoms: int = 256) -> Floats:
    """Make a separable cosine dictionary for square patches.

    With ``n_atoms = patch ** 2`` this is the orthonormal DCT-II basis, and with fewer its lowest
    frequencies. With more it is the overcomplete DCT of Elad and Aharon (2006).

    Parameters
    ----------
    patch : int
        The side of a patch, at least 2.
    n_atoms : int
        The size of the dictionary. A square number treats both axes alike.

    Returns
    -------
    ndarray, shape (n_atoms, patch ** 2)
        Rows of norm 1. The first is constant and the others have zero mean.

    Examples
    --------
    >>> from ssimfast import sparse
    >>> sparse.dct_dictionary().shape
    (256, 64)
    """
    patch, n_atoms = _checks.integer(patch, "patch", least=2), _checks.integer(n_atoms, "n_atoms")
    if n_atoms <= patch * patch:
        down = across = patch
        frequency = np.add.outer(np.arange(patch) ** 2, np.arange(patch) ** 2).ravel()
        kept = np.sort(np.argsort(frequency, kind="stable")[:n_atoms])
    else:
        across = math.isqrt(n_atoms)
        down, kept = -(-n_atoms // across), np.arange(n_atoms)
    return np.asarray(np.kron(cosines(patch, down), cosines(patch, across)), np.float64)[kept]


def draw_atoms(targets: Floats, size: int, center: bool, rng: np.random.Generator) -> Floats:
    """A first dictionary: signals drawn at random, and noise if they are too few."""
    usable = np.flatnonzero(targets.any(axis=1))
    atoms = rng.standard_normal((size, targets.shape[1]))
    atoms[: len(usable)] = targets[rng.choice(usable, min(size, len(usable)), replace=False)]
    return unit_atoms(atoms, center)[0]


def _update_atoms(atoms: Floats, codes: sparse.csc_array, residuals: Floats) -> None:
    """Refit each atom and its coefficients to the signals that use it, in place.

    One power step stands in for the SVD, as in Rubinstein, Zibulevsky and Elad (2008).
    """
    for index in np.flatnonzero(np.diff(codes.indptr)):
        entries = slice(codes.indptr[index], codes.indptr[index + 1])
        users, weights = codes.indices[entries], codes.data[entries]
        wanted = residuals[users] + weights[:, None] * atoms[index]
        direction = np.einsum("i,ij->j", weights, wanted)
        if norm := np.linalg.norm(direction):
            atoms[index] = direction / norm
        wanted -= np.outer(np.einsum("ij,j->i", wanted, atoms[index]), atoms[index])
        residuals[users] = wanted


def _replace_idle(atoms: Floats, used: Any, residuals: Floats, missing: Floats) -> None:
    """Give unused atoms, and the second of two twins, the residuals most in need of an atom."""
    idle = ~used
    for index in np.flatnonzero(used):
        overlaps = np.einsum("ij,j->i", atoms[:index], atoms[index])
        idle[index] = (np.abs(overlaps[used[:index]]) > TWINS).any()
    worst = np.argsort(-missing, kind="stable")[: np.count_nonzero(idle)]
    worst = worst[missing[worst] > 0]
    atoms[np.flatnonzero(idle)[: len(worst)]] = unit_atoms(residuals[worst], False)[0]


def learn(
    targets: Floats,
    atoms: Floats,
    limit: int | None,
    tolerance: Any,
    n_iter: int,
    workers: int | None,
    tick: Callable[[], object],
) -> Floats:
    """K-SVD under least squares, from unit `atoms`. Calls `tick` after each round."""
    atoms, energy = atoms.copy(), energies(targets)
    for remaining in reversed(range(n_iter)):
        codes = Coder(atoms, limit, workers)(targets, energy, tolerance)
        residuals = targets - codes @ atoms
        by_atom = codes.tocsc()
        _update_atoms(atoms, by_atom, residuals)
        if remaining:
            missing = energies(residuals) - np.maximum(tolerance, 1e-12 * energy)
            _replace_idle(atoms, np.diff(by_atom.indptr) > 0, residuals, missing)
        tick()
    return atoms


def ssim_weights(energy: Floats, c: float) -> Floats:
    """Factors on centred signals that turn a small squared error into the SSIM it loses."""
    return ratio(1.0, np.sqrt(2 * energy + c), 0.0)


def ksvd(
    signals: ArrayLike,
    dictionary: ArrayLike | int,
    *,
    n_atoms: int | None = None,
    max_error: float | None = None,
    min_ssim: float | None = None,
    n_iter: int = 10,
    objective: Objective = "ssim",
    center: bool = False,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    rng: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Learn a dictionary by K-SVD.

    Each round codes the signals with `omp`, then refits the atoms one by one. Unused and
    duplicate atoms are replaced while any signal is short of its goal.

    Parameters
    ----------
    signals : array_like, shape (n_signals, n_features)
        The training set.
    dictionary : array_like, shape (size, n_features), or int
        The atoms to start from, or how many to draw from `signals`.
    n_atoms, max_error, min_ssim
        When the coding of a signal stops, as in `omp`. Give at least one.
    n_iter : int
        Rounds.
    objective : {"ssim", "l2"}
        "l2" lowers the total squared error. "ssim" centres the signals and weights each one's
        error by ``1 / (2 * variance + C2)``, which is the SSIM lost, to first order.
    center, data_range, k1, k2, workers, progress
        As in `omp`.
    rng : numpy.random.Generator or int, optional
        Draws the first atoms when `dictionary` is a number.

    Returns
    -------
    ndarray, shape (size, n_features)
        Rows of norm 1. If the signals were centred they have zero mean, but for constant atoms
        that nothing replaced.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import sparse
    >>> signals = np.outer([1, -2, 3], [3, 4])
    >>> atoms = sparse.ksvd(signals, [[1, 0]], n_atoms=1, objective="l2")
    >>> atoms.round(6).tolist()
    [[0.6, 0.8]]
    """
    goal, n_iter = Goal(n_atoms, max_error, min_ssim), _checks.integer(n_iter, "n_iter", least=0)
    tick, rng = ticker(progress, n_iter), np.random.default_rng(rng)
    signals = as_matrix(signals, "signals")
    size = _checks.integer(dictionary, "dictionary") if np.isscalar(dictionary) else None
    start = signals[:1] if size else dictionary
    constants = (data_range, k1, k2)
    problem = Problem(signals, start, objective, center, constants, needs_ssim=min_ssim is not None)
    targets, _ = problem.prepare(signals)
    energy = energies(targets)
    tolerance = goal.tolerance(problem, energy)
    if problem.scaled:
        weights = ssim_weights(energy, problem.c)
        targets *= weights[:, None]
        # A signal that needs no atom must stay so whichever way its new energy rounds.
        tolerance = np.where(energy <= tolerance, np.inf, np.maximum(tolerance, 0) * weights**2)
    atoms = draw_atoms(targets, size, problem.center, rng) if size else problem.atoms
    atoms = learn(targets, atoms, goal.n_atoms, tolerance, n_iter, workers, tick)
    atoms[~atoms.any(axis=1)] = problem.n_features**-0.5
    return atoms
