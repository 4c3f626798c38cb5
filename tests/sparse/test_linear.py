import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft, optimize

from ssimfast import sparse


def atoms_of(kind, rng):
    if kind == "orthogonal":
        return fft.dct(np.eye(12), axis=0, norm="ortho")[[1, 4, 5]]
    atoms = rng.normal(0.5, 1, (4, 12)) * [[1], [5], [0.2], [1]]
    if kind == "dependent":
        return np.vstack([atoms, atoms[0] - atoms[1], atoms[2], np.ones(12), np.zeros(12)])
    return atoms


@pytest.mark.parametrize("k", [0, 0.03, 0.5])
@pytest.mark.parametrize("kind", ["orthogonal", "oblique", "dependent"])
def test_no_optimiser_improves_on_the_coefficients(kind, k, rng, window_ssim):
    x, atoms = rng.random(12), atoms_of(kind, rng)
    result = sparse.approximate(x, atoms, data_range=1, k1=k, k2=k)
    ours = np.append(result.codes.toarray()[0], result.offsets)

    def loss(c):
        return -window_ssim(x, c[:-1] @ atoms + c[-1], 1, k, k)

    starts = [ours, *(np.append(rng.normal(0, 0.05, len(atoms)), 0.5) for _ in range(2))]
    best = -min(optimize.minimize(loss, start).fun for start in starts)
    assert -loss(ours) == pytest.approx(result.ssim[0], abs=1e-13)
    assert best <= result.ssim[0] + 1e-12


@given(st.integers(0, 2**32), st.integers(3, 20), st.integers(1, 25))
def test_without_constants_mean_and_variance_are_kept(seed, length, size):
    rng = np.random.default_rng(seed)
    signals = rng.normal(3, 2, (4, length))
    result = sparse.approximate(signals, rng.normal(1, 1, (size, length)), k1=0, k2=0)
    assert_allclose(result.approximation.mean(axis=1), signals.mean(axis=1), atol=1e-9)
    assert_allclose(result.approximation.var(axis=1), signals.var(axis=1), rtol=1e-9)


@pytest.mark.parametrize("center", [False, True])
def test_l2_is_least_squares(center, rng):
    signals, atoms = rng.random((5, 12)), atoms_of("dependent", rng)[:-2]
    design = np.vstack([atoms, np.ones((int(center), 12))]).T
    expected = (design @ np.linalg.lstsq(design, signals.T, rcond=None)[0]).T
    result = sparse.approximate(signals, atoms, objective="l2", center=center)
    assert_allclose(result.approximation, expected, atol=1e-12)
    assert_allclose(result.error, ((signals - expected) ** 2).sum(axis=1))
    assert result.ssim is None


def test_biorthogonal_basis_gives_dual_coefficients_only_when_complete(rng):
    basis, x = rng.normal(size=(8, 8)), rng.random(8)
    dual = x @ np.linalg.inv(basis)
    assert_allclose(sparse.approximate(x, basis, objective="l2").codes.toarray()[0], dual)
    truncated = sparse.approximate(x, basis[:4], objective="l2")
    assert truncated.error[0] < 0.99 * ((x - dual[:4] @ basis[:4]) ** 2).sum()


@pytest.mark.parametrize("count", [0, 1, 3])
def test_best_terms_match_a_search_of_all_subsets(count, rng):
    signals, basis = rng.random((6, 9)), sparse.dct_dictionary(3, 9) * rng.uniform(1, 9, (9, 1))
    subsets = [basis[list(s)] for s in itertools.combinations(range(9), count) if s]
    subsets = subsets or [np.zeros(9)]
    scores = [sparse.approximate(signals, s, data_range=1).ssim for s in subsets]
    errors = [sparse.approximate(signals, s, objective="l2").error for s in subsets]
    assert_allclose(sparse.best_terms(signals, basis, count, data_range=1).ssim, np.max(scores, 0))
    assert_allclose(
        sparse.best_terms(signals, basis, count, objective="l2").error, np.min(errors, 0)
    )


def test_best_terms_refuses_a_basis_on_which_they_would_not_be_best():
    with pytest.raises(ValueError, match="not orthogonal: use omp"):
        sparse.best_terms([1, 2, 3], [[1, 0, 0], [1, 1, 0]], 1, objective="l2")
    with pytest.raises(ValueError, match="once their means are taken off"):
        sparse.best_terms([1, 2, 3], np.eye(3), 1, data_range=1)
