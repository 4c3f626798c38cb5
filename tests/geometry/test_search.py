import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from ssimfast import Convention, box, ssim_distance
from ssimfast.geometry import NeighborIndex


def scan(query, images, **options):
    distances = np.array([ssim_distance(query, x, dtype="float64", **options) for x in images])
    order = np.argsort(distances, kind="stable")
    return order, distances[order]


def textures(rng, count, shape):
    """Images that differ in brightness and contrast, with flat areas and exact repeats."""
    levels = rng.random((2, count) + (1,) * len(shape))
    images = 120 * (levels[0] + levels[1] ** 3 * rng.random((count, *shape)))
    images[::5, : shape[0] * 2 // 3] = 77
    images[-3:] = images[:3]
    return images.astype(np.uint8)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((20, 33), {}),
        ((11, 11), {}),
        ((400,), {}),
        ((12, 13, 14), {}),
        ((16, 16, 3), {"channel_axis": -1}),
        ((3, 30, 30), {"channel_axis": 0}),
        ((24, 24, 3), {"channel_axis": -1, "convention": "basicsr-y"}),
        ((24, 24), {"convention": "uqi"}),
        ((24, 24), {"convention": Convention(k1=0, k2=0)}),
        ((24, 24), {"convention": "ffmpeg"}),
        ((24, 24), {"convention": "matlab"}),
        ((24, 24), {"convention": "3dgs"}),
    ],
)
def test_search_returns_what_a_full_scan_returns(rng, shape, options):
    images = textures(rng, 60, shape)
    index = NeighborIndex(images, **options)
    for query in (images[1], images[10] + 1, *textures(rng, 8, shape)[:3]):
        order, distances = scan(query, images, **options)
        for k in (1, 4, 60):
            found = index.query(query, k)
            assert_array_equal(found.indices, order[:k])
            assert_array_equal(found.distances, distances[:k])
        assert_array_equal(
            index.within(query, distances[6]).indices, order[distances <= distances[6]]
        )


@given(arrays(np.uint8, (9, 3, 4)), st.integers(1, 12), st.integers(1, 8))
def test_any_small_set(images, n_pivots, k):
    convention = Convention(window=box(2))
    found = NeighborIndex(images[1:], n_pivots=n_pivots, convention=convention).query(images[0], k)
    assert_array_equal(found.indices, scan(images[0], images[1:], convention=convention)[0][:k])


def test_most_comparisons_are_avoided_and_all_are_counted(rng, monkeypatch):
    from ssimfast.geometry import _search

    images, calls = textures(rng, 300, (24, 24)), []
    index = NeighborIndex(images)
    for name in ("ssim_maps", "ssim_distance"):
        real = getattr(_search, name)
        monkeypatch.setattr(_search, name, lambda *a, f=real, **k: calls.extend(a[1]) or f(*a, **k))
    found = index.query(images[42] + 1)
    assert found.indices.tolist() == [42]
    assert found.n_comparisons == len(calls) < 30


def test_a_query_unlike_anything_is_scanned_in_few_calls(rng, monkeypatch):
    from ssimfast.geometry import _search

    images, calls = rng.integers(0, 256, (1001, 12, 12), dtype=np.uint8), []
    index = NeighborIndex(images[1:], n_pivots=2)
    monkeypatch.setattr(
        _search, "ssim_distance", lambda *a, **k: calls.append(len(a[1])) or ssim_distance(*a, **k)
    )
    found = index.query(images[0], 3)
    expected = ssim_distance(np.broadcast_to(images[0], (1000, 12, 12)), images[1:], batch_axis=0)
    assert_array_equal(found.indices, np.argsort(expected)[:3])
    assert max(calls) > 900


def test_the_index_keeps_its_own_copy(rng):
    images, calls = rng.random((5, 12, 12), dtype=np.float32), []
    index = NeighborIndex(images, data_range=1, progress=lambda *call: calls.append(call))
    query = images[3].copy()
    images[:] = 0
    found = index.within(query, 0)
    assert (len(index), found.indices.tolist(), found.distances.tolist()) == (5, [3], [0])
    assert index.within(images[0], 0.01).indices.shape == (0,)
    assert calls == [(done, 5) for done in range(1, 6)]


def test_pillow_images_know_their_channel_axis(rng):
    image = pytest.importorskip("PIL.Image")
    pictures = [image.fromarray(x) for x in textures(rng, 9, (12, 12, 3))]
    assert NeighborIndex(pictures).query(pictures[4]).indices.tolist() == [4]


def test_bad_input():
    images = np.ones((3, 12, 12))
    index = NeighborIndex(images, data_range=1)
    for call, message in [
        (lambda: NeighborIndex(images), "data_range is required"),
        (lambda: NeighborIndex(images * np.nan, data_range=1), "images holds NaN"),
        (lambda: NeighborIndex(images[:, :5], data_range=1), "window"),
        (lambda: NeighborIndex(images, n_pivots=0, data_range=1), "n_pivots"),
        (lambda: index.query(images), "shape of one indexed image"),
        (lambda: index.query(images[0] * np.inf), "image holds NaN"),
        (lambda: index.query(images[0], 4), "exceeds"),
        (lambda: index.within(images[0], -1), "radius"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
