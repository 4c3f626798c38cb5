import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ssimfast import sparse
from ssimfast.sparse._resample import Resize


def bicubic(image, shape):
    pillow = pytest.importorskip("PIL.Image")
    return np.asarray(pillow.fromarray(np.float32(image)).resize(shape[::-1], pillow.BICUBIC))


@pytest.fixture(scope="module")
def pair(photographs):
    images = [photographs.astronaut(), photographs.coffee()[..., 1]]
    return sparse.train_super_resolution(
        images, n_atoms=128, n_patches=20_000, n_iter=5, channel_axis=-1, rng=0
    )


@pytest.mark.parametrize("shapes", [((12, 18), (6, 9)), ((5, 1), (15, 3)), ((8, 4), (2, 1))])
def test_resizing_equals_pillow_and_has_its_adjoint(shapes, rng):
    x, y, resize = rng.random(shapes[0]), rng.random(shapes[1]), Resize(*shapes)
    assert_allclose(resize(x), bicubic(x, shapes[1]), atol=1e-6)
    assert np.vdot(resize(x), y) == pytest.approx(np.vdot(x, resize.adjoint(y)))


@pytest.mark.parametrize("objective", ["ssim", "l2"])
def test_an_unseen_image_beats_bicubic_and_each_part_helps(objective, pair, photographs, quality):
    clean = photographs.camera()[60:260, 140:340]
    small = bicubic(clean, (100, 100))

    def score(high, **options):
        options |= {"data_range": 255, "objective": objective}
        return np.array(quality(clean, sparse.super_resolve(small, pair.low, high, **options)))

    whole, baseline = score(pair.high), quality(clean, bicubic(small, clean.shape))
    assert (whole - baseline > [0.5, 0]).all()
    assert (whole > score(pair.high, fidelity=0)).all()
    assert (whole > score(0 * pair.high)).all()
    assert_allclose(score(0 * pair.high, fidelity=0), baseline, atol=1e-5)


def test_the_right_blur_does_best_on_a_binned_image(photographs, quality):
    clean, training = photographs.camera()[60:200, 140:280], [photographs.astronaut()[..., 1]]
    small = clean.reshape(70, 2, 70, 2).mean(axis=(1, 3))
    assert_allclose(Resize(clean.shape, small.shape, "box")(clean), small)

    def enlarge(blur):
        pair = sparse.train_super_resolution(training, blur=blur, n_atoms=64, n_iter=3, rng=0)
        return sparse.super_resolve(small, pair.low, pair.high, blur=blur, data_range=255)

    right, wrong = enlarge("box"), enlarge("bicubic")
    assert quality(clean, right)[0] > quality(clean, bicubic(small, clean.shape))[0] + 0.5
    assert quality(clean, right)[0] > quality(clean, wrong)[0]
    misses = [(x.reshape(70, 2, 70, 2).mean(axis=(1, 3)) - small).std() for x in (right, wrong)]
    assert misses[0] < misses[1] / 3


def test_scale_three(photographs, quality):
    pair = sparse.train_super_resolution(
        [photographs.astronaut()[..., 1]], 3, patch=3, n_atoms=64, n_iter=3, rng=0
    )
    clean = photographs.camera()[60:210, 140:290]
    small = bicubic(clean, (50, 50))
    large = sparse.super_resolve(small, pair.low, pair.high, data_range=255)
    assert quality(clean, large)[0] > quality(clean, bicubic(small, clean.shape))[0] + 0.5


@given(st.integers(1, 13), st.integers(1, 13), st.sampled_from([0, 0.03]))
def test_a_flat_image_of_any_size_stays_flat(pair, height, width, k):
    image = np.full((height, width), 77, np.uint8)
    large = sparse.super_resolve(image, pair.low, pair.high, k1=k, k2=k)
    assert_allclose(large, np.full((2 * height, 2 * width), 77))


def test_channels_and_rescaled_atoms(pair, photographs):
    image, calls = photographs.chelsea()[100:120, 150:180], []
    large = sparse.super_resolve(
        image, pair.low, pair.high, channel_axis=2, progress=lambda *a: calls.append(a)
    )
    assert calls == [(done + 1, len(calls)) for done in range(len(calls))]
    assert_allclose(large[..., 1], sparse.super_resolve(image[..., 1], 4 * pair.low, 4 * pair.high))


def test_training_repeats_with_a_seed(rng):
    images = rng.random((3, 24, 25))
    first, second = (sparse.train_super_resolution(iter(images), n_atoms=9, rng=5) for _ in "ab")
    assert_array_equal(first.high, second.high)


def test_bad_input(pair):
    with pytest.raises(ValueError, match="not a pair"):
        sparse.super_resolve(np.eye(9), pair.high, pair.low, data_range=1)
    with pytest.raises(ValueError, match="not a pair"):
        sparse.super_resolve(np.eye(9), pair.low[1:], pair.high, data_range=1)
    with pytest.raises(TypeError, match=r"\[image\]"):
        sparse.train_super_resolution(np.eye(32))
    with pytest.raises(ValueError, match=r"images\[1\].*smaller than one patch"):
        sparse.train_super_resolution([np.eye(32), np.eye(7)])
    for images in ([], [np.ones((32, 32))]):
        with pytest.raises(ValueError, match="no detail"):
            sparse.train_super_resolution(images)


def test_a_noisy_image_beats_bicubic_given_its_noise(photographs, quality, rng):
    clean = photographs.camera()[60:188, 180:308].astype(float)
    pair = sparse.train_super_resolution(
        [photographs.coins()], n_atoms=32, n_patches=4000, n_iter=2, rng=0
    )
    small = Resize(clean.shape, (64, 64))(clean) + rng.normal(0, 5, (64, 64))
    large = sparse.super_resolve(small, pair, sigma=5, data_range=255)
    bicubic = quality(clean, Resize(small.shape, clean.shape)(small))
    assert (np.subtract(quality(clean, large), bicubic) > [0.5, 0.02]).all()
    for arguments in ((pair, pair.high), (pair.low,)):
        with pytest.raises(TypeError, match="DictionaryPair alone"):
            sparse.super_resolve(small, *arguments, data_range=255)
