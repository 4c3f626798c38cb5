import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ssimfast import sparse
from ssimfast.sparse import _pursuit

both_pursuits = pytest.mark.parametrize("pursuit", [sparse.omp, sparse.matching_pursuit])
both_objectives = pytest.mark.parametrize("objective", ["ssim", "l2"])


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def counts(result):
    return np.diff(result.codes.indptr)


@pytest.mark.parametrize("shape", [(256, 64), (37, 13), (9, 30)])
def test_l2_equals_scikit_learn(shape, rng):
    peer = pytest.importorskip("sklearn.linear_model").orthogonal_mp
    atoms = unit(rng.normal(0.2, 1, shape))
    signals = rng.normal(size=(71, shape[0])) @ atoms
    result = sparse.omp(signals, atoms, n_atoms=8, objective="l2")
    assert isinstance(result.codes, scipy.sparse.csr_array)
    assert_allclose(
        result.codes.toarray(), peer(atoms.T, signals.T, n_nonzero_coefs=8).T, atol=1e-9
    )
    error = 0.3 * (signals**2).sum(axis=1).min()
    result = sparse.omp(signals, atoms, max_error=error, objective="l2")
    assert_allclose(result.codes.toarray(), peer(atoms.T, signals.T, tol=error).T, atol=1e-9)


@given(st.integers(0, 2**32), st.integers(3, 20), st.integers(1, 70), st.integers(1, 5))
def test_omp_follows_its_definition(seed, length, size, count):
    rng = np.random.default_rng(seed)
    x, atoms = rng.random(length), rng.normal(1, 1, (size, length)) * rng.uniform(0.1, 9, (size, 1))
    count = min(count, size, length - 2)
    shapes, target = unit(atoms - atoms.mean(axis=1, keepdims=True)), x - x.mean()
    chosen, residual = [], target
    for _ in range(count):
        chosen.append(np.abs(shapes @ residual).argmax())
        residual = target - target @ np.linalg.pinv(shapes[chosen]) @ shapes[chosen]
    result = sparse.omp(x, atoms, n_atoms=count, data_range=1)
    assert result.codes.indices.tolist() == sorted(chosen)
    best = sparse.approximate(x, atoms[chosen], data_range=1)
    assert_allclose(result.approximation, best.approximation, atol=1e-9)


def test_matching_pursuit_follows_its_definition(rng, window_ssim):
    x, atoms = rng.random(10), unit(rng.normal(size=(14, 10)))
    codes = np.zeros(14)
    for _ in range(20):
        correlations = atoms @ (x - codes @ atoms)
        codes[np.abs(correlations).argmax()] += correlations[np.abs(correlations).argmax()]
    result = sparse.matching_pursuit(x, atoms, n_atoms=20, objective="l2")
    assert_allclose(result.codes.toarray()[0], codes, atol=1e-12)

    result = sparse.matching_pursuit(x, atoms, n_atoms=4, data_range=1)
    shape = result.approximation[0] - x.mean()
    for factor in (0.999, 1.001):
        assert window_ssim(x, x.mean() + factor * shape) < result.ssim[0]


@both_pursuits
@both_objectives
@pytest.mark.parametrize("k2", [0, 0.03, 0.3])
@pytest.mark.parametrize("goal", [{"max_error": 0.2}, {"max_error": 1.2}, {"min_ssim": 0.9}])
def test_a_goal_stops_at_the_first_count_that_meets_it(pursuit, objective, k2, goal, rng):
    signals, atoms = rng.random((40, 16)), rng.normal(size=(60, 16))
    options = {"objective": objective, "center": True, "data_range": 1, "k2": k2}
    result = pursuit(signals, atoms, **goal, **options)
    steps = [pursuit(signals, atoms, n_atoms=n, **options) for n in range(13)]
    met = np.array(
        [
            (s.error <= goal.get("max_error", -1)) | (s.ssim >= goal.get("min_ssim", 2))
            for s in steps
        ]
    )
    assert met.any(axis=0).all()
    assert result.reached.all()
    expected = [steps[n].approximation[i] for i, n in enumerate(met.argmax(axis=0))]
    assert_allclose(result.approximation, expected, atol=1e-12)


@both_pursuits
@both_objectives
def test_awkward_atoms_change_nothing(pursuit, objective, rng, window_ssim):
    signals, atoms = rng.random((9, 12)), rng.normal(1, 1, (20, 12))
    awkward = np.vstack([atoms * np.logspace(-30, 30, 20)[:, None], -atoms, np.zeros((2, 12))])
    options = {"n_atoms": 5, "objective": objective, "data_range": 1}
    result = pursuit(signals, awkward, **options)
    assert_allclose(result.approximation, pursuit(signals, atoms, **options).approximation)
    assert_allclose(result.codes @ awkward + result.offsets[:, None], result.approximation)
    assert_allclose(result.error, ((signals - result.approximation) ** 2).sum(axis=1))
    assert_allclose(result.ssim, list(map(window_ssim, signals, result.approximation)))


@both_pursuits
@pytest.mark.parametrize("k", [0, 0.03])
def test_flat_signals_need_no_atoms(pursuit, k):
    signals = np.array([[0.0], [0.1], [1e9 / 7]]) * np.ones(9)
    result = pursuit(signals, sparse.dct_dictionary(3, 16), min_ssim=1, data_range=1, k1=k, k2=k)
    assert result.codes.nnz == 0
    assert_array_equal(result.approximation, signals)
    assert_array_equal(result.ssim, 1)
    assert result.reached.all()


@both_pursuits
@both_objectives
@pytest.mark.parametrize("goal", [{"max_error": 1e-3}, {"min_ssim": 0.999}])
def test_an_unreachable_goal_ends_and_says_so(pursuit, objective, goal, rng):
    span = rng.normal(size=(3, 16))
    atoms = rng.normal(size=(40, 3)) @ span
    signals = np.vstack([span[0], rng.random(16)])
    with pytest.warns(UserWarning, match="out of reach for 1 of 2"):
        result = pursuit(signals, atoms, objective=objective, data_range=1, **goal)
    assert result.reached.tolist() == [True, False]
    best = sparse.approximate(
        signals, span, objective=objective, center="min_ssim" in goal, data_range=1
    )
    assert_allclose(result.approximation[1], best.approximation[1], atol=1e-9)


@both_pursuits
@pytest.mark.filterwarnings("error")
def test_a_count_that_comes_first_is_no_cause_for_warning(pursuit, rng):
    result = pursuit(rng.random((3, 9)), np.eye(9), n_atoms=2, max_error=0, objective="l2")
    assert not result.reached.any()
    assert_array_equal(counts(result), 2)


@both_objectives
@pytest.mark.parametrize("goal", [{"max_error": 0}, {"min_ssim": 1}, {"n_atoms": 10**12}])
def test_exact_goals_are_met_by_a_complete_dictionary(objective, goal, rng):
    signals, atoms = rng.random((50, 64)), sparse.dct_dictionary()
    signals[0] = 3 * atoms[7] - atoms[100]
    result = sparse.omp(signals, atoms, objective=objective, data_range=1, **goal)
    assert result.reached.all()
    assert counts(result)[0] == 2
    assert_allclose(result.approximation, signals, atol=1e-6)


def test_workers_chunks_and_layout_do_not_change_the_bits(rng):
    signals, atoms = rng.integers(0, 256, (9000, 64), dtype=np.uint8), sparse.dct_dictionary()
    calls = []
    whole = sparse.omp(signals, atoms, n_atoms=4, workers=1, progress=lambda *a: calls.append(a))
    odd = np.asfortranarray(signals.astype(">f4"))[3:]
    odd.flags.writeable = False
    other = sparse.omp(odd, atoms, n_atoms=4, data_range=255, workers=3)
    assert_array_equal(whole.codes.toarray()[3:], other.codes.toarray())
    assert len(calls) > 1
    assert calls[-1] == (9000, 9000)


def test_large_dictionaries_do_without_the_gram_matrix(rng, monkeypatch):
    signals, atoms = rng.random((30, 20)), rng.normal(size=(75, 20))
    expected = sparse.omp(signals, atoms, n_atoms=6, data_range=1).codes.toarray()
    monkeypatch.setattr(_pursuit, "GRAM_ATOMS", 0)
    assert_array_equal(
        sparse.omp(signals, atoms, n_atoms=6, data_range=1).codes.toarray(), expected
    )


def test_the_baseline_instruction_set_agrees(rng, tmp_path):
    signals, atoms = rng.random((30, 20)), rng.normal(size=(75, 20))
    np.savez(tmp_path / "in.npz", signals=signals, dictionary=atoms)
    script = (
        "import sys, numpy as np; from ssimfast import sparse; "
        "result = sparse.omp(**np.load(sys.argv[1]), n_atoms=9, data_range=1); "
        "np.save(sys.argv[2], result.codes.toarray())"
    )
    command = [sys.executable, "-c", script, tmp_path / "in.npz", tmp_path / "out.npy"]
    subprocess.run(command, env=os.environ | {"SSIMFAST_SIMD": "baseline"}, check=True)
    expected = sparse.omp(signals, atoms, n_atoms=9, data_range=1).codes.toarray()
    assert_allclose(np.load(tmp_path / "out.npy"), expected, atol=1e-12)


@both_pursuits
@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"n_atoms": None}, ValueError, "say when to stop"),
        ({"n_atoms": 1.5}, TypeError, "n_atoms must be an integer"),
        ({"max_error": -1}, ValueError, "max_error"),
        ({"min_ssim": 1.1}, ValueError, "between -1 and 1"),
        ({"min_ssim": np.nan}, ValueError, "between -1 and 1"),
        ({"objective": "l1"}, ValueError, "ssim, l2"),
        ({"data_range": None}, ValueError, "data_range is required"),
        ({"data_range": None, "objective": "l2", "k2": -1}, ValueError, "k2"),
        ({"signals": np.ones((2, 5))}, ValueError, "pieces of 4 samples"),
        ({"signals": np.ones((2, 2, 2))}, ValueError, "reshape"),
        ({"signals": [1, 2, np.nan, 4]}, ValueError, "NaN"),
        ({"signals": [1, 2, 1e200, 4]}, ValueError, "rescale"),
        ({"dictionary": np.full((3, 4), -np.inf)}, ValueError, "infinity"),
        ({"dictionary": np.ones((0, 4))}, ValueError, "empty"),
        ({"data_range": 1e100}, ValueError, "rescale"),
        ({"progress": 3}, TypeError, "progress"),
    ],
)
def test_bad_input(pursuit, change, error, message):
    good = {"signals": np.eye(4), "dictionary": np.eye(4), "n_atoms": 1, "data_range": 1}
    with pytest.raises(error, match=message):
        pursuit(**good | change)
