"""Greedy choice of atoms: matching pursuit and its orthogonal form."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ssimfast._inputs.optimizing import Objective
from ssimfast._inputs.rows import energies, ratio
from ssimfast._types import DataRange, Floats, Progress
from ssimfast._workers import check_workers
from ssimfast.sparse import _core
from ssimfast.sparse._goal import SLACK, Goal
from ssimfast.sparse._problem import Approximation, Problem

GRAM_ATOMS = 4096  # 134 MB; beyond this, rows of the Gram matrix are worked out as needed
STEPS_PER_FEATURE = 100  # plain matching pursuit may converge only in the limit


class Coder:
    """Least-squares orthogonal matching pursuit on atoms of norm 1 or 0."""

    def __init__(self, atoms: Floats, limit: int | None, workers: int | None) -> None:
        check_workers(workers)
        self.atoms, self.size, self.workers = atoms, len(atoms), workers
        self.limit = min(atoms.shape) if limit is None else min(limit, *atoms.shape)
        self.padded = np.zeros((self.size + -self.size % _core.ATOM_BLOCK, atoms.shape[1]))
        self.padded[: self.size] = atoms
        panels = self.padded.reshape(-1, _core.ATOM_BLOCK, atoms.shape[1])
        self.panels = panels.swapaxes(1, 2).copy()
        self.gram: Floats | None = None

    def __call__(self, targets: Floats, energy: Floats, tolerance: Any = -1.0) -> sparse.csr_array:
        """Add atoms to each code until its residual energy is within `tolerance`."""
        tolerance = np.full(len(targets), tolerance, dtype=np.float64)
        worthwhile = 4 * len(targets) * (self.limit - 1) > self.size
        if self.gram is None and worthwhile and self.size <= GRAM_ATOMS:
            self.gram = _core.gram_matrix(self.padded, self.panels, self.workers)
        parts = _core.pursue(
            targets, energy, tolerance, self.panels, self.gram, self.limit, self.workers
        )
        return sparse.csr_array(parts, shape=(len(targets), self.size))


def omp(
    signals: ArrayLike,
    dictionary: ArrayLike,
    *,
    n_atoms: int | None = None,
    max_error: float | None = None,
    min_ssim: float | None = None,
    objective: Objective = "ssim",
    center: bool = False,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Approximation:
    """Code signals by orthogonal matching pursuit.

    Each step takes the atom most correlated with the residual, and refits all the chosen atoms
    through a Cholesky update. A signal stops at the first rule it meets; give at least one.

    Parameters
    ----------
    signals : array_like, shape (n_signals, n_features)
        One signal a row. A vector counts as one row.
    dictionary : array_like, shape (size, n_features)
        One atom a row, of any norm and mean. Duplicate and dependent atoms do no harm.
    n_atoms : int, optional
        The most atoms for one signal. A signal that is matched exactly takes no more.
    max_error : float, optional
        Stop when the squared norm of the signal minus its approximation is at most this.
    min_ssim : float, optional
        Stop when the approximation has at least this SSIM. Implies `center`.
    objective : {"ssim", "l2"}
        "l2" is least squares. "ssim" matches the mean, fits the rest by least squares, and scales
        that fit up to the SSIM optimum.
    center : bool
        Let "l2" match the mean too, with a constant that does not count as an atom. Both
        objectives then choose the same atoms in the same order.
    data_range : float or (low, high), optional
        The span or bounds of possible values. Inferred for uint8, uint16 and bool signals;
        otherwise required for "ssim" and `min_ssim`, unless ``k1 = k2 = 0``. With bounds, the
        signals are coded from `low` up.
    k1, k2 : float
        SSIM's constants are ``(k * data_range) ** 2``.
    workers : int, optional
        Threads; by default the usable cores. The result does not depend on it.
    progress : callable, optional
        Called as ``progress(done, total)``.

    Returns
    -------
    Approximation

    Warns
    -----
    SSIMWarning
        If no further atom helps a signal that has not met its goal.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import sparse
    >>> atoms = sparse.dct_dictionary()
    >>> signal = 100 + 80 * atoms[3] - 50 * atoms[200]
    >>> result = sparse.omp(signal, atoms, min_ssim=0.999, data_range=255)
    >>> result.codes.indices.tolist(), result.codes.data.round(6).tolist()
    ([3, 200], [80.0, -50.0])
    """
    goal = Goal(n_atoms, max_error, min_ssim)
    constants, needs_ssim = (data_range, k1, k2), min_ssim is not None
    problem = Problem(signals, dictionary, objective, center, constants, needs_ssim=needs_ssim)
    coder = Coder(problem.atoms, goal.n_atoms, workers)
    result = problem.solve(
        lambda targets, energy: coder(targets, energy, goal.tolerance(problem, energy)), progress
    )
    return goal.judge(problem, result, np.diff(result.codes.indptr) == goal.n_atoms)


def matching_pursuit(
    signals: ArrayLike,
    dictionary: ArrayLike,
    *,
    n_atoms: int | None = None,
    max_error: float | None = None,
    min_ssim: float | None = None,
    objective: Objective = "ssim",
    center: bool = False,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    progress: Progress | None = None,
) -> Approximation:
    """Code signals by plain matching pursuit, which never refits earlier coefficients.

    For "ssim", the sum found is then scaled to its best SSIM. `omp` is faster and usually closer.

    Parameters
    ----------
    signals, dictionary : array_like
        As in `omp`.
    n_atoms : int, optional
        The most steps; an atom may be taken more than once. Without it, a goal not met in
        ``100 * n_features`` steps counts as out of reach.
    max_error, min_ssim, objective, center, data_range, k1, k2, progress
        As in `omp`.

    Returns
    -------
    Approximation

    Warns
    -----
    SSIMWarning
        If a goal is out of reach.

    Examples
    --------
    >>> from ssimfast import sparse
    >>> result = sparse.matching_pursuit([3, -5, 1], [[1, 0, 0], [0, 2, 0]], n_atoms=1,
    ...                                  objective="l2")
    >>> result.codes.toarray().tolist()
    [[0.0, -2.5]]
    """
    goal = Goal(n_atoms, max_error, min_ssim)
    constants, needs_ssim = (data_range, k1, k2), min_ssim is not None
    problem = Problem(signals, dictionary, objective, center, constants, needs_ssim=needs_ssim)
    atoms, capped = problem.atoms, []
    steps = STEPS_PER_FEATURE * problem.n_features if goal.n_atoms is None else goal.n_atoms

    def finished(targets: Floats, energy: Floats, fits: Floats) -> Any:
        if problem.scaled:
            fits = fits * problem.gain(targets, energy, fits)[:, None]
        error = energies(targets - fits)
        ssim = 1 - ratio(error, energy + energies(fits) + problem.c, 0.0)
        return goal.met(error, ssim, SLACK * energy / 2)

    def coder(targets: Floats, energy: Floats) -> sparse.csr_array:
        codes, fits = np.zeros((len(targets), len(atoms))), np.zeros_like(targets)
        active = np.arange(len(targets))
        for _ in range(steps):
            active = active[~finished(targets[active], energy[active], fits[active])]
            correlations = (targets[active] - fits[active]) @ atoms.T
            chosen = np.abs(correlations).argmax(axis=1)
            values = correlations[np.arange(len(active)), chosen]
            useful = values**2 > 1e-26 * energy[active]
            active, chosen, values = active[useful], chosen[useful], values[useful]
            if not active.size:
                break
            codes[active, chosen] += values
            fits[active] += values[:, None] * atoms[chosen]
        capped.append(np.isin(np.arange(len(targets)), active) & (goal.n_atoms is not None))
        return sparse.csr_array(codes)

    result = problem.solve(coder, progress, row_cost=len(atoms))
    return goal.judge(problem, result, np.concatenate(capped))
