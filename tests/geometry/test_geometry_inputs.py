"""Bounds, warnings and Pillow images, at every entry point that takes them."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssimfast import Convention, SSIMWarning, gaussian, geometry, ssim, ssim_distance

pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")


def _nearest(images, **options):
    return geometry.NeighborIndex(images, **options).query(images[1], 3).distances


def _unpickled(images, **options):
    return pickle.loads(pickle.dumps(geometry.geodesic(*images[:2], **options)))([0.3, 1])


NUMBERS = {
    "vector": lambda s, **o: geometry.distance_vector(s[0], s[1], **o).norm(),
    "length": lambda s, **o: geometry.geodesic(s[0], s[1], **o).length,
    "distances": lambda s, **o: geometry.pairwise_distances(s[:2], s[2:], **o),
    "ssim": geometry.pairwise_ssim,
    "zero mean": lambda s, **o: geometry.ssim_mean(s, zero_mean=True, **o),
    "pivots": lambda s, **o: len(geometry.NeighborIndex(s, **o)),
}
SIGNALS = {
    "frames": lambda s, **o: geometry.geodesic(s[0], s[1], **o)([0, 0.3, 1]),
    "mean": geometry.ssim_mean,
    "centers": lambda s, **o: geometry.ssim_kmeans(s, 2, rng=0, **o).centers,
}


@pytest.fixture
def images(rng):
    return rng.random((5, 12, 13)) * np.linspace(0.3, 1, 5)[:, None, None]


@pytest.mark.parametrize("call", [*NUMBERS.values(), _nearest, *SIGNALS.values(), _unpickled])
def test_bounds_shift_the_data(images, call):
    expected = call(2 * images, data_range=np.array([2.0]))
    shift = call in (*SIGNALS.values(), _unpickled)
    assert_allclose(call(2 * images - 1, data_range=(-1, 1)) + shift, expected, atol=1e-9)


@pytest.mark.parametrize("name", NUMBERS | SIGNALS)
def test_a_misfit_warns_once_and_a_dark_member_never(images, name):
    call = (NUMBERS | SIGNALS)[name]
    with pytest.warns(SSIMWarning, match="but data_range is 255") as caught:
        call(images, data_range=255)
    assert [warning.filename for warning in caught] == [__file__]
    images[0] /= 1000
    call(images, data_range=1)


def test_a_query_on_another_scale_is_loud(images):
    pixels = (255 * images).astype(np.uint8)
    with pytest.raises(ValueError, match=r"scale it to 0\.\.255.*data_range=255"):
        geometry.NeighborIndex(pixels).query(images[3])
    index = geometry.NeighborIndex(pixels, data_range=255)
    assert index.query(255 * images[3]).indices.tolist() == [3]
    with pytest.warns(SSIMWarning, match="one scale") as caught:
        index.query(images[3], 5)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"convention": Convention(window=gaussian((0, 1.5)))},
        {"convention": Convention(window=gaussian((0.5, 1.5)))},
        {"convention": "matlab", "data_range": 65535},
        {"data_range": (-32768, 32767)},
    ],
)
def test_the_index_scores_as_the_distance_does(images, options):
    images, options = (60000 * images - 30000).astype(np.int16), {"data_range": 60000} | options
    expected = sorted(ssim_distance(images[1], image, **options) for image in images)
    assert_array_equal(_nearest(images, **options), expected[:3])


def test_the_index_advises_on_the_axes_of_one_image(rng):
    images = rng.integers(0, 256, (4, 12, 12, 3), dtype=np.uint8)
    with pytest.raises(ValueError, match="channel_axis=2"):
        geometry.NeighborIndex(images)
    assert _nearest(images, channel_axis=2)[0] == 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _nearest(rng.random((4, 11, 11, 11)), convention="tensorflow", data_range=1)
    assert len(caught) == 1


@pytest.fixture
def pictures(rng):
    """Pillow images in several modes, and what they show."""
    pillow = pytest.importorskip("PIL.Image")
    pixels = rng.integers(0, 256, (4, 12, 13, 4), dtype=np.uint8)
    pixels[..., 3] = 255 * (pixels[..., 3] > 99)
    modes = ("P", "RGBA", "L", "RGB")
    made = [
        pillow.fromarray(p if m == "RGBA" else p[..., :3])
        for p, m in zip(pixels, modes, strict=True)
    ]
    made = [image.convert(mode) for image, mode in zip(made, modes, strict=True)]
    shown = np.array([image.convert("RGB") for image in made])
    shown[1][pixels[1, ..., 3] == 0] = 255
    return made, shown


def test_lists_of_pillow_images_are_read_as_shown(pictures):
    made, shown = pictures
    expected = ssim(shown, shown[::-1], batch_axis=0, channel_axis=-1)
    assert_allclose(ssim(made, made[::-1], batch_axis=0), expected, atol=1e-12)
    assert_allclose(ssim(made, shown[::-1], batch_axis=0), expected, atol=1e-12)
    assert_allclose(ssim([made], [made[::-1]], batch_axis=(0, 1)), [expected], atol=1e-12)
    assert_allclose(geometry.pairwise_ssim(made[2:3], made), geometry.pairwise_ssim(shown)[2:3])
    assert_allclose(geometry.ssim_mean(made), geometry.ssim_mean(shown))
    index, plain = geometry.NeighborIndex(made), geometry.NeighborIndex(shown, channel_axis=-1)
    for image, array in zip(made, shown, strict=True):
        assert_allclose(index.query(image, 4).distances, plain.query(array, 4).distances)


def test_pillow_images_that_make_no_set(pictures):
    made, _ = pictures
    with pytest.raises(TypeError, match=r"pass \[x\]"):
        geometry.pairwise_ssim(made[0])
    with pytest.raises(ValueError, match=r"images\[1\] has"):
        geometry.NeighborIndex([made[0], made[0].resize((20, 20))])
    with pytest.raises(ValueError, match="leave out channel_axis"):
        geometry.NeighborIndex([made[3], made[3].convert("HSV"), made[3]], channel_axis=-1)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_a_denominator_beyond_float64(size):
    assert geometry.normalized_distance([size], [0], q=2) == pytest.approx(1 / size, abs=0)
    found = geometry.pairwise_normalized_distances([[size], [0]], q=2)
    assert_allclose(found, [[0, 1 / size], [1 / size, 0]])
    (curve,) = geometry.normalized_level_set([size, 0], 0.1 / size, q=2)[:1]
    assert_allclose(curve / size, geometry.normalized_level_set([1, 0], 0.1, q=2)[0], atol=1e-6)


@pytest.mark.parametrize(
    "function",
    [
        geometry.geodesic,
        geometry.register,
        lambda x, y, **options: geometry.earth_movers_distance(x, y, patch=2, **options),
    ],
)
def test_a_channel_axis_at_the_wrong_end_warns(rng, function):
    x, y = rng.integers(0, 256, (2, 3, 8, 9), np.uint8)
    function(x, y, channel_axis=0)
    with pytest.warns(SSIMWarning, match="9 channels.*pass channel_axis=0"):
        function(x, y, channel_axis=-1)
