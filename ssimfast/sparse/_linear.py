"""Approximation with a closed form: on given atoms, and by the best terms of a basis."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ssimfast import _checks
from ssimfast._inputs.optimizing import Objective
from ssimfast._types import DataRange, Floats
from ssimfast.sparse._problem import Approximation, Problem

RANK_TOLERANCE = 1e-11  # singular values below this share of the largest are rounding error
ORTHOGONAL = 1e-6  # loose enough for a basis stored as float32


def approximate(
    signals: ArrayLike,
    atoms: ArrayLike,
    *,
    objective: Objective = "ssim",
    center: bool = False,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
) -> Approximation:
    """Find the best approximation of signals on all the given atoms.

    Parameters
    ----------
    signals : array_like, shape (n_signals, n_features)
        One signal a row. A vector counts as one row.
    atoms : array_like, shape (size, n_features)
        Any atoms: orthogonal, part of a biorthogonal basis (give the synthesis atoms), or
        redundant. Dependent atoms share their coefficients as the pseudo-inverse does.
    objective, center, data_range, k1, k2
        As in `omp`.

    Returns
    -------
    Approximation

    Examples
    --------
    With k = 0, the SSIM optimum keeps the mean and the variance of the signal.

    >>> from ssimfast import sparse
    >>> result = sparse.approximate([1, 9, 3, 11], [[-1, -1, 1, 1]], k1=0, k2=0)
    >>> print(result.approximation.mean().round(6), result.approximation.var().round(6))
    6.0 17.0
    """
    problem = Problem(signals, atoms, objective, center, (data_range, k1, k2), name="atoms")
    inverse = np.linalg.pinv(problem.atoms, RANK_TOLERANCE)
    return problem.solve(
        lambda targets, _: sparse.csr_array(targets @ inverse), row_cost=len(problem.atoms)
    )


def best_terms(
    signals: ArrayLike,
    basis: ArrayLike,
    n_atoms: int,
    *,
    objective: Objective = "ssim",
    center: bool = False,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
) -> Approximation:
    """Approximate each signal by its best `n_atoms` terms of an orthogonal basis.

    Unlike a pursuit, this is the optimum over every choice of that many atoms.

    Parameters
    ----------
    signals : array_like, shape (n_signals, n_features)
        One signal a row. A vector counts as one row.
    basis : array_like, shape (size, n_features)
        Orthogonal rows of any norm; they need not be complete. When the mean is matched apart
        ("ssim" or `center`), each must be constant or have zero mean, as in the DCT.
    n_atoms : int
        Terms to keep. A mean that is matched apart is not counted.
    objective, center, data_range, k1, k2
        As in `omp`.

    Returns
    -------
    Approximation

    Examples
    --------
    >>> from ssimfast import sparse
    >>> basis = sparse.dct_dictionary(2, 4)
    >>> sparse.best_terms([1, 9, 3, 11], basis, 1, data_range=255).codes.indices.tolist()
    [1]
    """
    n_atoms = _checks.integer(n_atoms, "n_atoms", least=0)
    problem = Problem(signals, basis, objective, center, (data_range, k1, k2), name="basis")
    atoms = problem.atoms
    if np.abs(np.triu(atoms @ atoms.T, 1)).max() > ORTHOGONAL:
        when = " once their means are taken off" if problem.center else ""
        raise ValueError(f"the rows of basis are not orthogonal{when}: use omp for such atoms")

    def coder(targets: Floats, energy: Floats) -> sparse.csr_array:
        codes = targets @ atoms.T
        dropped = np.argsort(-np.abs(codes), axis=1, kind="stable")[:, n_atoms:]
        np.put_along_axis(codes, dropped, 0.0, axis=1)
        return sparse.csr_array(codes)

    return problem.solve(coder, row_cost=len(atoms))
