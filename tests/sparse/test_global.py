from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from ssimfast import sparse
from ssimfast.sparse import _denoise, _global, _super_resolution
from ssimfast.sparse._global import UNIT, GlobalStep
from ssimfast.sparse._resample import Resize


def padded_ssim(x, y):
    def blur(image):
        return ndimage.gaussian_filter(image, 1.5, radius=5)

    mean_x, mean_y = blur(x), blur(y)
    both, cross = mean_x**2 + mean_y**2, 2 * mean_x * mean_y
    structure = (2 * blur(x * y) - cross + 9e-4) / (blur(x * x + y * y) - both + 9e-4)
    return np.mean((cross + 1e-4) / (both + 1e-4) * structure)


def refined(step, estimate, observed):
    plane = estimate.copy()
    step.apply(plane, observed, lambda: None)
    return plane


@pytest.fixture(params=[1, 2], ids=["denoising", "super-resolution"])
def case(request, photographs, rng):
    """The step as its caller sets it up, an estimate and an observation."""
    clean = photographs.camera()[100:228, 200:328] / 255
    if request.param == 1:
        weight, n_iter = _denoise.SSIM_FIDELITY, _denoise.GLOBAL_ITERATIONS
        observed = clean + rng.normal(0, 0.08, clean.shape)
    else:
        weight, n_iter = 30, _super_resolution.GLOBAL_ITERATIONS
        observed = Resize(clean.shape, (64, 64))(clean)
    step = GlobalStep(True, weight, UNIT, 0.01, 0.03, None, n_iter, request.param)
    return step, ndimage.gaussian_filter(clean, 0.7), observed


def test_the_step_gains_nearly_all_there_is(case, rng):
    step, estimate, observed = case
    shrink = Resize(estimate.shape, observed.shape)

    def objective(x):
        return padded_ssim(estimate, x) + step.fidelity * padded_ssim(observed, shrink(x))

    best = refined(replace(step, n_iter=150), estimate, observed)
    ours = refined(step, estimate, observed)
    assert objective(ours) - objective(estimate) > 0.98 * (objective(best) - objective(estimate))
    for direction in (best - estimate, rng.normal(0, 0.01, best.shape)):
        for size in (-0.02, 0.02):
            assert objective(best + size * direction) < objective(best)


def test_tiles_leave_no_seams(case, monkeypatch):
    whole = refined(*case)
    monkeypatch.setattr(_global, "TILE", 64)
    assert np.sqrt(np.mean((refined(*case) - whole) ** 2)) < 0.25 / 255


def test_l2_solves_its_normal_equations(rng):
    estimate, observed = rng.random((8, 10)), rng.random((4, 5))
    shrink = Resize((8, 10), (4, 5))
    matrix = np.kron(shrink.down.toarray(), shrink.across.toarray())
    system = np.eye(80) / 80 + 3 * matrix.T @ matrix / 20
    expected = np.linalg.solve(system, estimate.ravel() / 80 + 3 * observed.ravel() @ matrix / 20)
    step = GlobalStep(False, 3, UNIT, 0.01, 0.03, None, 50, 2)
    assert_allclose(refined(step, estimate, observed).ravel(), expected, atol=1e-6)


def test_fidelity_draws_the_denoised_image_towards_the_noisy_one(photographs, rng):
    noisy = photographs.camera()[100:160, 200:260] / 255 + rng.normal(0, 0.08, (60, 60))
    results = [sparse.denoise(noisy, 0.08, data_range=1, n_iter=0, fidelity=f) for f in (0, 0.1, 1)]
    scores = [padded_ssim(noisy, result) for result in results]
    assert scores[0] < scores[1] < scores[2]
