import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from ssimfast import SSIMWarning, ssim
from ssimfast.geometry import geodesic, register
from ssimfast.geometry._warp import Grid, origins, sample

pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")
SIZE = (61, 75)


@pytest.fixture(scope="module")
def scene():
    """A texture, and a function that views it through a displacement."""
    rng = np.random.default_rng(0)
    texture = sum(s * ndimage.gaussian_filter(rng.normal(size=(120, 130)), s) for s in (1, 2, 5))
    texture = 128 + 35 * texture / texture.std()
    return lambda u: ndimage.map_coordinates(texture, np.indices(SIZE) + 25.0 + u)


def wave():
    rows, columns = np.indices(SIZE)
    return np.array([1 + 2.5 * np.sin(columns / 14), 3 * np.cos(rows / 16 + columns / 40)])


def least_jacobian(displacement):
    (a, b), (c, d) = (np.gradient(part) for part in displacement)
    return ((1 + a) * (1 + d) - b * c).min()


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (0.5, 90)])
def test_a_known_warp_is_found_better_than_by_tv_l1(scene, gain, offset):
    flow = pytest.importorskip("skimage.registration").optical_flow_tvl1
    pair = np.clip(np.rint([scene(wave()), gain * scene(0) + offset]), 0, 255).astype(np.uint8)
    found = register(*pair)
    ours, peer = (np.hypot(*(u - wave()))[5:-5, 5:-5] for u in (found.displacement, flow(*pair)))
    assert ours.mean() < min(0.15, peer.mean())
    expected = gain * pair[0] + offset
    assert ssim(expected[5:-5, 5:-5], found.warped[5:-5, 5:-5], data_range=255) > 0.98


def test_channels_share_a_warp_and_bounds_shift_the_data(scene):
    pair = [np.stack([np.full(SIZE, 99.0), scene(u)]) for u in (wave(), 0)]
    calls = []
    first = register(*pair, data_range=255, channel_axis=0, progress=lambda *c: calls.append(c))
    moved = (np.moveaxis(image, 0, -1) - 128 for image in pair)
    last = register(*moved, data_range=(-128, 127), channel_axis=-1)
    assert np.hypot(*(first.displacement - wave())).mean() < 0.3
    assert_allclose(last.displacement, first.displacement, atol=0.02)
    assert_allclose(np.moveaxis(last.morph(0.4), -1, 0) + 128, first.morph(0.4), atol=0.5)
    assert calls == [(1, 2), (2, 2)]


def test_a_morph_moves_shapes_and_follows_the_geodesic(scene):
    shift = np.reshape([4, -6], (2, 1, 1))
    fixed, moving = scene(shift), 0.4 * scene(0)
    frames = register(fixed, moving, data_range=255).morph([0, 0.5, 1])
    assert_array_equal(frames[::2], [fixed, moving])
    expected = geodesic(scene(shift / 2), 0.4 * scene(shift / 2), data_range=255)(0.5)
    assert np.abs(frames[1] - expected)[6:-6, 6:-6].mean() < 1


def test_equal_images_stay_where_they_are(scene):
    found = register(scene(0), scene(0), data_range=255)
    assert np.abs(found.displacement).max() < 1e-6
    assert_allclose(found.warped, scene(0), atol=1e-4)


@settings(max_examples=12)
@given(st.integers(2, 40), st.integers(2, 40), st.sampled_from([1e-6, 1]), st.booleans())
def test_unrelated_images_never_fold(height, width, smoothness, flat):
    pair = np.random.default_rng(height).integers(0, 256, (2, height, width), dtype=np.uint8)
    pair[1] = 80 if flat else pair[1]
    found = register(*pair, smoothness=smoothness)
    assert least_jacobian(found.displacement) > 0
    starts = origins(found.displacement)
    assert_allclose(
        starts + sample(found.displacement, starts)[0], np.indices(pair.shape[1:]), atol=2e-3
    )


def test_the_spline_and_its_derivatives(rng):
    coarse, grid = Grid((21, 34), 16, 2), Grid((21, 34), 8, 2)
    wild = 9 * rng.normal(size=coarse.shape)
    c, change = grid.subdivide(wild), rng.normal(size=grid.shape)
    places = np.indices((11, 17)) / 8 + 1
    direct = [ndimage.map_coordinates(part, places, prefilter=False) for part in wild]
    assert_allclose(grid.field(c), direct, atol=1e-12)
    forces = rng.normal(size=(2, 11, 17))
    assert np.vdot(grid.adjoint(forces), c) == pytest.approx(np.vdot(forces, grid.field(c)))
    more, less = (grid.roughness(c + step * change, 0.7)[0] for step in (1e-6, -1e-6))
    assert np.vdot(grid.roughness(c, 0.7)[1], change) == pytest.approx((more - less) / 2e-6, 1e-5)
    full = Grid((21, 34), 8, 1)
    assert least_jacobian(full.field(9 * c)) < 0 < least_jacobian(full.field(full.tamed(9 * c)))


def test_bad_input():
    x = np.linspace(0, 1, 144).reshape(12, 12)
    for pair, options, message in [
        ((x, x[:5]), {}, "same shape"),
        ((np.dstack([x] * 3),) * 2, {}, "channel_axis"),
        ((x[:1], x[:1]), {}, "2x2"),
        ((x, x * np.nan), {}, "moving holds NaN"),
        ((x, x), {"data_range": None}, "data_range is required"),
        ((x, x), {"smoothness": 0}, "smoothness"),
    ]:
        with pytest.raises(ValueError, match=message):
            register(*pair, **{"data_range": 1} | options)
    with pytest.warns(SSIMWarning) as caught:
        found = register(x, x.T, data_range=255)
    assert len(caught) == 1
    assert found.morph([[0.5]]).shape == (1, 1, 12, 12)
    with pytest.raises(ValueError, match="between 0 and 1"):
        found.morph(2)
