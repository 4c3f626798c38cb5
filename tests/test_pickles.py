"""Public objects pickle under public paths, and those that 810ceeb pickled load and work."""

import base64
import copy
import functools
import json
import multiprocessing
import pickle
import pickletools
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pickled import IMAGES, MODULES, SAMPLES, X, Y, observe, public

import ssimfast
from ssimfast import geometry, sparse

STORED = json.loads((Path(__file__).parent / "support" / "pickled.json").read_text())


def import_or_skip(name):
    return pytest.importorskip(name, exc_type=ModuleNotFoundError)


def skip_without_its_extra(name):
    if name.endswith("Loss"):
        import_or_skip("ssimfast.torch")


def round_trip(value):
    """Unpickle `value`, having checked that no protocol names a private path."""
    for protocol in range(2, pickle.HIGHEST_PROTOCOL + 1):
        data = pickle.dumps(value, protocol)
        words = [word for _, word, _ in pickletools.genops(data) if isinstance(word, str)]
        assert [word for word in words if re.match(r"ssimfast\b.*[. ]_", word)] == []
    return pickle.loads(data)


@pytest.mark.parametrize("name", MODULES)
def test_functions_classes_and_methods_pickle_by_reference(name):
    members = public(import_or_skip(name))
    assert round_trip(members) == members
    assert {key for key, value in members.items() if isinstance(value, type)} <= set(SAMPLES)


@pytest.mark.parametrize("name", SAMPLES)
def test_instances_pickle_and_copy(name):
    skip_without_its_extra(name)
    value = SAMPLES[name]()
    assert type(value).__name__ == name
    for twin in (round_trip(value), copy.deepcopy(value)):
        assert type(twin) is type(value)
        assert observe(twin) == observe(value)


def test_instances_go_to_a_spawned_worker_and_back():
    values = [make() for name, make in SAMPLES.items() if not name.endswith("Loss")]
    score = functools.partial(ssimfast.ssim, convention="uqi")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        returned = pool.map_async(copy.copy, values).get(timeout=120)
        assert pool.apply_async(score, (X, Y)).get(timeout=120) == score(X, Y)
    assert list(map(observe, returned)) == list(map(observe, values))


@pytest.mark.parametrize(
    "make",
    [
        lambda: geometry.geodesic(IMAGES[:3], IMAGES[3:], channel_axis=-3, k1=0.2, k2=0.1),
        lambda: geometry.geodesic(np.float32(X), -np.float32(Y), data_range=np.float32(500)),
        lambda: geometry.geodesic(X / 255, Y / 255, k1=0, k2=0),
        lambda: geometry.geodesic(X, X),
        lambda: geometry.normalized_geodesic([1, 0], [0, 4]),
        lambda: geometry.normalized_geodesic([1, 0], [-3, 0], q=0.5),
        lambda: geometry.normalized_geodesic([5, 1], [0, 4], epsilon=2),
    ],
)
def test_every_kind_of_geodesic_keeps_its_bits(make):
    path, times = make(), np.linspace(0, 1, 7)
    twin = round_trip(path)
    assert twin.length == path.length
    assert_array_equal(twin(times), path(times), strict=True)


def test_a_geodesic_keeps_the_channels_that_pillow_implied():
    image = import_or_skip("PIL.Image")
    path = geometry.geodesic(*map(image.fromarray, IMAGES.reshape(2, 8, 8, 3)))
    assert_array_equal(round_trip(path)(0.5), path(0.5))


def test_an_infinite_distance_is_reported_by_a_public_error():
    with pytest.raises(ValueError, match="infinite") as caught:
        geometry.normalized_geodesic([0, 0], [1, 0])
    assert round_trip(caught.type) is ValueError


@pytest.mark.parametrize("name", STORED["instances"])
def test_old_instances_load_and_work(name):
    skip_without_its_extra(name)
    text, expected = STORED["instances"][name]
    value = pickle.loads(base64.b64decode(text))
    assert type(value).__name__ == name
    seen = observe(round_trip(value))
    for key, old in expected.items():
        assert seen[key] == (old if isinstance(old, str) else pytest.approx(old, rel=1e-10)), key


@pytest.mark.parametrize("name", STORED["references"])
def test_old_references_find_todays_objects(name):
    members = public(import_or_skip(name))
    loaded = pickle.loads(base64.b64decode(STORED["references"][name]))
    assert loaded == {key: members[key] for key in loaded}


def test_a_former_module_is_found_before_ssimfast_is_imported():
    data = base64.b64decode(STORED["instances"]["SSIMMaps"][0])
    assert b"ssimfast._maps" in data
    code = "import pickle, sys; assert pickle.load(sys.stdin.buffer).ssim.shape == (2, 2)"
    subprocess.run([sys.executable, "-P", "-c", code], input=data, check=True)


@pytest.fixture
def stored(reference_data):
    def load(name):
        data = (reference_data / "stored" / "810ceeb" / f"{name}.pickle").read_bytes()
        return round_trip(pickle.loads(data))

    return load


def test_stored_options_and_results(stored):
    convention = stored("convention")
    assert convention == ssimfast.Convention(window=ssimfast.box(5), border="mirror")
    assert ssimfast.ssim_maps(X, Y, convention=convention).ssim.shape == X.shape
    fit = stored("agreement")
    assert (fit.n_samples, fit.spearman) == (20, pytest.approx(91 / 95))
    assert np.isfinite(fit.predict([0.5, 10])).all()


@pytest.mark.skipif(np.__version__ == "1.26.0", reason="it cannot read the pickles of NumPy 2")
def test_stored_arrays(stored):
    maps, clustering, pair, index = map(stored, ["maps", "clustering", "dictionaries", "index"])
    assert (maps.ssim.shape, maps.d2.shape, maps.s1) == ((2, 2), (2, 2), None)
    assert (clustering.centers.shape, set(clustering.labels)) == ((3, 144), {0, 1, 2})
    assert sparse.super_resolve(X, pair.low, pair.high).shape == (16, 16)
    query = np.resize(X, (12, 12))
    scan = [ssimfast.ssim_distance(query, image) for image in index._images]
    assert_allclose(index.query(query, k=3).distances, np.sort(scan)[:3], rtol=1e-12)


def test_stored_loss(stored):
    torch = import_or_skip("torch")
    x, y = torch.tensor(np.resize(IMAGES, (2, 1, 1, 12, 12)) / 255)
    loss = stored("loss")(x, y.requires_grad_())
    loss.backward()
    expected = ssimfast.ssim(x[0, 0], y[0, 0], data_range=1, convention="3dgs")
    assert loss.item() == pytest.approx(1 - expected, rel=1e-12)
    assert y.grad.any()
