import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft

from ssimfast import sparse


def test_the_complete_dictionary_is_the_dct(rng):
    block = rng.random((8, 8))
    expected = fft.dctn(block, norm="ortho").ravel()
    assert_allclose(sparse.dct_dictionary(8, 64) @ block.ravel(), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("patch", "size"), [(8, 256), (8, 200), (8, 10), (5, 1), (2, 9), (6, 37), (8, 63)]
)
def test_atoms_are_unit_and_span_all_they_can(patch, size):
    atoms = sparse.dct_dictionary(patch, size)
    assert atoms.shape == (size, patch**2)
    assert_allclose(np.linalg.norm(atoms, axis=1), 1)
    assert_allclose(atoms[0], 1 / patch)
    assert_allclose(atoms[1:].sum(axis=1), 0, atol=1e-12)
    assert np.linalg.matrix_rank(atoms) == min(size, patch**2)


@pytest.mark.parametrize("objective", ["ssim", "l2"])
def test_ksvd_recovers_a_planted_dictionary(objective, rng):
    truth = rng.normal(size=(30, 20))
    truth -= truth.mean(axis=1, keepdims=True)
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    picks = rng.random((1500, 30)).argsort(axis=1)[:, :3]
    signals = np.einsum("ij,ijk->ik", rng.normal(size=picks.shape), truth[picks])
    options = {"n_atoms": 3, "n_iter": 40, "objective": objective, "data_range": 1, "rng": 0}
    atoms = sparse.ksvd(signals, 30, **options)
    assert_allclose(np.linalg.norm(atoms, axis=1), 1)
    assert np.mean(np.abs(truth @ atoms.T).max(axis=1) > 0.99) >= 0.85
    assert_array_equal(atoms, sparse.ksvd(signals, 30, workers=2, **options))


def test_one_atom_converges_to_the_first_singular_vector(rng):
    signals = rng.normal(size=(200, 5)) * [5, 2, 1, 1, 1]
    atom = sparse.ksvd(signals, 1, n_atoms=1, n_iter=30, objective="l2", rng=0)[0]
    assert abs(atom @ np.linalg.svd(signals)[2][0]) == pytest.approx(1, abs=1e-12)


def test_each_objective_learns_what_it_is_named_for(photographs):
    patches = photographs.camera().reshape(64, 8, 64, 8).swapaxes(1, 2).reshape(-1, 64)
    start = sparse.dct_dictionary(8, 36)
    learned = [
        sparse.ksvd(patches, start, n_atoms=2, objective=name, center=True)
        for name in ("ssim", "l2")
    ]
    scores = [sparse.omp(patches, d, n_atoms=2).ssim.mean() for d in (*learned, start)]
    errors = [
        sparse.omp(patches, d, n_atoms=2, objective="l2", center=True).error.sum()
        for d in (*learned, start)
    ]
    assert scores[0] > scores[1] > scores[2]
    assert errors[1] < errors[0] < errors[2]


@pytest.mark.parametrize("goal", [{"n_atoms": 2}, {"min_ssim": 0.9}, {"max_error": 0.1}])
@pytest.mark.parametrize("signals", [np.ones((5, 4)), np.eye(4), np.ones((3, 1))])
def test_poor_training_sets_still_give_unit_atoms(signals, goal):
    calls = []
    atoms = sparse.ksvd(
        signals, 7, n_iter=3, k1=0, k2=0, progress=lambda *a: calls.append(a), **goal
    )
    assert_allclose(np.linalg.norm(atoms, axis=1), np.ones(7))
    assert calls == [(1, 3), (2, 3), (3, 3)]


def test_ksvd_leaves_its_inputs_alone(rng):
    signals, start = rng.random((50, 6)), rng.random((8, 6))
    signals.flags.writeable = start.flags.writeable = False
    for objective in ("ssim", "l2"):
        atoms = sparse.ksvd(signals, start, n_atoms=2, objective=objective, data_range=1)
        assert not np.shares_memory(atoms, start)
