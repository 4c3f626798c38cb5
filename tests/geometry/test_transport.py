import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from ssimfast import SSIMWarning
from ssimfast.geometry import distance_vector, earth_movers_distance, pairwise_distances
from ssimfast.geometry._transport import transport

pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")


def cheapest_pairing(costs):
    orders = np.array([*itertools.permutations(range(len(costs)))])
    return costs[range(len(costs)), orders].mean(axis=1).min()


@settings(max_examples=15)
@given(st.integers(0, 999))
def test_transport_is_optimal_and_a_metric(seed):
    rng = np.random.default_rng(seed)
    centers = [rng.integers(0, 256, (n, 4), dtype=np.uint8) for n in (2, 3, 4)]
    counts = [rng.multinomial(6, np.ones(len(each)) / len(each)) for each in centers]
    found = np.empty((3, 3))
    for i, j in np.ndindex(3, 3):
        costs = pairwise_distances(centers[i], centers[j])
        found[i, j] = transport(costs, counts[i] / 6, counts[j] / 6)
        grains = costs.repeat(counts[i], 0).repeat(counts[j], 1)
        assert found[i, j] == pytest.approx(cheapest_pairing(grains), abs=1e-9)
    assert not found.diagonal().any()
    assert np.abs(found - found.T).max() < 1e-9
    assert (found[:, None] <= found[..., None] + found + 1e-9).all()


def test_with_a_cluster_for_each_patch_it_pairs_the_patches(rng):
    x, y = rng.random((3, 3, 2)), rng.random((2, 5, 2))
    ours = [x[i : i + 2, j : j + 2] for i, j in np.ndindex(2, 2)]
    theirs = [y[:, j : j + 2] for j in range(4)]
    costs = np.array([[distance_vector(a, b, data_range=1).norm() for b in theirs] for a in ours])
    found = earth_movers_distance(x - 3, y - 3, patch=2, data_range=(-3, -2), channel_axis=-1)
    assert found == pytest.approx(cheapest_pairing(costs), abs=1e-6)


def test_crops_of_one_texture_are_nearest(rng):
    noise = rng.normal(128, 60, (30, 60))
    down, along = (ndimage.gaussian_filter1d(noise, 3, axis) for axis in (0, 1))

    def distance(x, y, rng=0):
        return earth_movers_distance(x, y, n_clusters=4, data_range=255, rng=rng)

    near = distance(down[:, :25], down[3:, 30:])
    assert 0 < near < distance(down[:, :25], along[:, :25])
    assert near == pytest.approx(distance(down[3:, 30:], down[:, :25]), abs=1e-9)
    assert distance(down[:9], down[:9], None) == 0


def test_bad_input():
    x = np.linspace(0, 1, 16).reshape(4, 4)
    for pair, options, message in [
        ((x, np.dstack([x] * 3)), {}, "channel_axis"),
        ((x[..., None], np.dstack([x] * 3)), {"channel_axis": 2}, "channels"),
        ((x, x[:3]), {}, "pass patch=3"),
        ((x, x * np.nan), {}, "y holds NaN"),
        ((x, x), {"n_clusters": 0}, "n_clusters"),
    ]:
        with pytest.raises(ValueError, match=message):
            earth_movers_distance(*pair, data_range=1, **options)
    with pytest.warns(SSIMWarning) as caught:
        earth_movers_distance(x, x.T, data_range=255)
    assert len(caught) == 1
    assert earth_movers_distance(x, 2 * x, k1=0, k2=0) == pytest.approx(0.4**0.5)
