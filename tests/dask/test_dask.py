import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ssimfast
from ssimfast import Convention, box, gaussian
from ssimfast._convention import BORDERS, COLORS, PRESETS

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
lazy = pytest.importorskip("ssimfast.dask")

MAPS = [field.name for field in fields(ssimfast.SSIMMaps)]


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def noisy_pair(shape, dtype=np.uint8):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 200, shape)
    return x.astype(dtype), (x + rng.uniform(0, 55, shape)).astype(dtype)


def assert_same(found, expected, tolerance=1e-12):
    assert isinstance(found, da.Array)
    assert (found.shape, found.dtype) == (np.shape(expected), np.asarray(expected).dtype)
    computed = found.compute()
    assert computed.shape == found.shape
    np.testing.assert_allclose(computed, expected, rtol=0, atol=tolerance)


def assert_all_agree(x, y, chunks, **options):
    a, b = da.from_array(x, chunks), da.from_array(y, chunks)
    assert_same(lazy.ssim(a, b, **options), ssimfast.ssim(x, y, **options))
    assert_same(lazy.ssim_distance(a, b, **options), ssimfast.ssim_distance(x, y, **options))
    assert_same(lazy.ssim_maps(a, b, **options).ssim, ssimfast.ssim_maps(x, y, **options).ssim)


def never_read(shape, chunks, dtype=np.uint8):
    def fail(block):
        raise AssertionError("a chunk was read")

    blank = da.empty(shape, chunks=chunks, dtype=dtype)
    return blank.map_blocks(fail, meta=np.empty((0,) * len(shape), dtype))


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset(name):
    assert_all_agree(*noisy_pair((45, 52, 3)), (17, 30, 2), channel_axis=-1, convention=name)


def ssim_map(module):
    return lambda *images, **options: module.ssim_maps(*images, **options).ssim


def chunkings(side, most):
    edges = st.lists(st.integers(0, side), max_size=most)
    return edges.map(lambda cuts: tuple(np.diff([0, *sorted(cuts), side]).tolist()))


@st.composite
def conventions(draw):
    size = draw(st.integers(2, 6))
    return Convention(
        window=draw(st.sampled_from([box(size), gaussian(1, size)])),
        border=draw(st.sampled_from(BORDERS)),
        stride=draw(st.sampled_from([1, 1, 2, 3, 7, 50])),
        downsample=draw(st.integers(1, 4)),
        sample_covariance=draw(st.booleans()),
        round_constants=draw(st.booleans()),
    )


@settings(max_examples=100)
@given(conventions(), st.integers(24, 70), st.data())
def test_any_chunks_of_a_signal(convention, side, data):
    x, y = noisy_pair(side)
    a, b = (da.from_array(z, (data.draw(chunkings(side, 8)),)) for z in (x, y))
    expected = ssimfast.ssim_maps(x, y, convention=convention).ssim
    assert_same(lazy.ssim_maps(a, b, convention=convention).ssim, expected)


@settings(max_examples=25)
@given(conventions(), st.sampled_from(COLORS), st.permutations(range(4)), st.booleans(), st.data())
def test_any_layout_of_a_masked_colour_batch(convention, color, order, floats, data):
    convention = replace(convention, color=color)
    x, y = (z.transpose(order) for z in noisy_pair((2, 3, 50, 37), float if floats else np.uint8))
    mask = np.random.default_rng(1).random(x.shape) < 0.9
    options = {"batch_axis": order.index(0), "channel_axis": order.index(1), "data_range": 255}
    options["convention"] = convention
    a, b, m = (
        da.from_array(z, tuple(data.draw(chunkings(side, 2)) for side in x.shape))
        for z in (x, y, mask)
    )
    for lazy_function, function in (
        (lazy.ssim, ssimfast.ssim),
        (ssim_map(lazy), ssim_map(ssimfast)),
    ):
        try:
            expected = function(x, y, mask=mask, **options)
        except ValueError as error:
            with pytest.raises(ValueError) as caught:
                lazy_function(a, b, mask=m, **options).compute()
            assert str(caught.value).split()[0] == str(error).split()[0]
        else:
            assert_same(lazy_function(a, b, mask=m, **options), expected)


@pytest.mark.parametrize("border", BORDERS)
def test_volume_in_slices_thinner_than_the_window(border):
    convention = Convention(border=border)
    assert_all_agree(*noisy_pair((36, 25, 24), np.uint16), (1, 13, -1), convention=convention)


@pytest.mark.parametrize("color", COLORS)
def test_zero_padding_follows_the_colour_conversion(color):
    convention = Convention(border="zero", color=color, exponents=(0.5, 2, 1.5))
    assert_all_agree(*noisy_pair((3, 30, 30)), (1, 15, 30), channel_axis=0, convention=convention)


def test_automatic_downsampling_goes_by_the_whole_image():
    assert_all_agree(*noisy_pair((641, 700)), (250, 333), convention="wang2004-downsampled")


@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 1), (3, 2.5), (np.inf, 400), (2, np.inf)])
def test_distances(p, q):
    x, y = noisy_pair((2, 40, 40, 2))
    y[0, :, :, 0] = x[0, :, :, 0]
    mask = np.indices((40, 40)).sum(axis=0) < 35
    options = {"p": p, "q": q, "weights": (3, 0.5), "batch_axis": 0, "channel_axis": 3}
    found = lazy.ssim_distance(da.from_array(x, (1, 20, 20, 1)), y, mask=mask, **options)
    assert_same(found, ssimfast.ssim_distance(x, y, mask=mask, **options))


def test_all_maps_come_from_one_reading_of_each_chunk():
    x, y = noisy_pair((40, 45))
    reads = []
    a = da.from_array(x, 23).map_blocks(lambda z: reads.append(1) or z, meta=x[:0, :0])
    (found,) = dask.compute(lazy.ssim_maps(a, y, MAPS))
    assert len(reads) == a.npartitions
    expected = ssimfast.ssim_maps(x, y, MAPS)
    for name in MAPS:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-12)
    assert lazy.ssim_maps(a, y, "d1").ssim is None


def test_part_of_a_map_reads_only_nearby_chunks():
    x, y = noisy_pair((40, 20))
    a = da.concatenate([da.from_array(x, 20), never_read((40, 20), 20)])
    found = lazy.ssim_maps(a, np.vstack([y, y])).ssim
    assert_same(found[:20], ssimfast.ssim_maps(x, y).ssim[:20])


def test_only_a_front_of_chunks_waits_in_memory():
    held = []

    def measure(key, result, graph, state, worker):
        held.append(sum(getattr(value, "nbytes", 0) for value in state["cache"].values()))

    x, y = (da.random.default_rng(seed).random((64 * 6, 64 * 24), chunks=64) for seed in (0, 1))
    with dask.callbacks.Callback(posttask=measure):
        lazy.ssim(x, y, data_range=1).compute()
    assert 0 < max(held) < (x.nbytes + y.nbytes) / 5


def test_equal_arrays_score_exactly():
    a = da.from_array(noisy_pair((50, 50))[0], 17)
    assert dask.compute(lazy.ssim(a, a), lazy.ssim_distance(a, a)) == (1, 0)


def test_float32_keeps_its_type_and_accuracy():
    x, y = noisy_pair((50, 50), np.float32)
    a, b = da.from_array(x, 25), da.from_array(y, 25)
    expected = ssimfast.ssim_maps(x, y, data_range=255).ssim
    assert_same(lazy.ssim_maps(a, b, data_range=255).ssim, expected, 2e-4)
    assert_same(lazy.ssim(a, b, data_range=255), ssimfast.ssim(x, y, data_range=255), 2e-6)
    assert_all_agree(x, y, 25, data_range=255, dtype="float64")


@pytest.mark.parametrize("shape", [(40, 40), (2, 40, 40), (40, 40, 3), (1, 40, 40, 1)])
def test_masks_may_lack_axes_and_leave_blocks_empty(shape, rng):
    mask = (rng.random(shape) < 0.8) * np.uint8(255)
    np.moveaxis(mask, shape.index(40), 0)[15:] = 0
    options = {"mask": mask, "batch_axis": 0, "channel_axis": -1}
    assert_all_agree(*noisy_pair((2, 40, 40, 3)), (1, 20, 40, 2), **options)


@pytest.mark.parametrize("convention", ["wang2004", "basicsr-y", Convention(downsample=2)])
def test_nan_and_masked_arrays(convention):
    x, y = noisy_pair((2, 50, 50, 3), float)
    x[0, 24, 26, 1] = y[0, 3:9, 40:, 0] = np.nan
    options = {"batch_axis": 0, "channel_axis": 3, "data_range": 255, "convention": convention}
    chunks = (2, 25, 25, 2)
    assert_all_agree(x, y, chunks, **options)
    assert_all_agree(x, y, chunks, nan_policy="omit", **options)
    a, b = da.ma.masked_invalid(da.from_array(x, 7)), np.ma.masked_invalid(y)
    assert_same(lazy.ssim(a, b, **options), ssimfast.ssim(x, y, nan_policy="omit", **options))


def test_mistakes_in_the_values_raise_when_computed():
    x, y = (da.from_array(z, (1, 20, 20)) for z in noisy_pair((2, 41, 41), float))
    options = {"data_range": 255, "batch_axis": 0, "convention": "ffmpeg"}
    holed = x.copy()
    holed[1, 40, 40] = np.nan  # in no window
    first_only = np.arange(2)[:, None, None] < np.ones(x.shape)
    for score, error, message in [
        (lazy.ssim(holed, y, nan_policy="raise", **options), ValueError, "x holds NaN"),
        (lazy.ssim(x, y, mask=first_only, **options), ValueError, "no window.*in item 1"),
        (lazy.ssim(x, y, mask=x, **options), ValueError, "several non-zero values"),
        (lazy.ssim(x.map_blocks(np.abs, dtype="u1"), y, **options), TypeError, "claim to hold"),
    ]:
        with pytest.raises(error, match=message):
            score.compute()


HUGE = (10**6, 10**6)


def test_building_the_graph_reads_nothing():
    x, mask = never_read(HUGE, 250_000), never_read(HUGE, 500_000, bool)
    options = {"mask": mask, "nan_policy": "omit", "data_range": 1}
    assert lazy.ssim(x, x.astype(float), **options).shape == ()
    assert lazy.ssim_distance(x, x, **options).shape == ()
    assert lazy.ssim_maps(x, x, **options).ssim.shape == (10**6 - 10,) * 2


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        (lambda x: x[1:], {}, ValueError, "same shape"),
        (lambda x: x / 2, {}, ValueError, "data_range is required"),
        (lambda x: x * 1j, {}, TypeError, "real numbers"),
        (lambda x: x[:0], {}, ValueError, "empty"),
        (lambda x: x[x[:, 0, 0] > 0], {}, ValueError, "compute_chunk_sizes"),
        (lambda x: "y.zarr", {}, TypeError, "file name"),
        (None, {"channel_axis": None}, ValueError, "pass channel_axis=2"),
        (None, {"convention": Convention(downsample=8)}, ValueError, "after downsampling"),
        (None, {"convention": "nope"}, ValueError, "unknown convention"),
        (None, {"mask": np.ones((40, 1), bool)}, ValueError, "mask has shape"),
        (None, {"nan_policy": "skip"}, ValueError, "unknown nan_policy"),
        (None, {"workers": 0}, ValueError, "workers"),
    ],
)
def test_other_mistakes_raise_at_once(change, options, error, message):
    x = never_read((40, 40, 3), 20)
    with pytest.raises(error, match=message):
        lazy.ssim(x, change(x) if change else x, **{"channel_axis": 2, **options})


@pytest.mark.parametrize("function", ["ssim", "ssim_maps", "psnr", "iw_ssim", "cw_ssim"])
def test_the_everyday_functions_refuse_to_load_a_dask_array(function):
    x = never_read((200, 200), 100)
    with pytest.raises(TypeError, match=r"ssimfast\.dask"):
        getattr(ssimfast, function)(x, x)


def test_different_calls_do_not_share_results():
    x, y = noisy_pair((40, 40))
    a, b = da.from_array(x, 20), da.from_array(y, 20)
    choices = [{}, {"data_range": 100}, {"convention": "opencv"}, {"convention": "3dgs"}]
    found = dask.compute([lazy.ssim(a, b, **options) for options in choices])[0]
    assert found == pytest.approx([ssimfast.ssim(x, y, **options) for options in choices], 1e-12)
    assert lazy.ssim(a, b).name == lazy.ssim(a, b).name


def test_stored_arrays_are_read_only_when_computed(tmp_path):
    zarr = pytest.importorskip("zarr")
    x, y = noisy_pair((40, 40))
    mapped = np.memmap(tmp_path / "x", np.uint8, "w+", shape=x.shape)
    stored = zarr.open_array(tmp_path / "y", mode="w", shape=y.shape, chunks=(20, 20), dtype="u1")
    score = lazy.ssim(mapped, stored)
    mapped[:], stored[:] = x, y
    assert_same(score, ssimfast.ssim(x, y))


@pytest.mark.parametrize(("workers", "expected"), [(None, 1), (3, 3)])
def test_each_task_takes_one_thread_unless_asked(monkeypatch, workers, expected):
    asked, run_windows = [], lazy._scores.run_windows

    def spy(pair, *rest):
        asked.append(pair.workers)
        return run_windows(pair, *rest)

    monkeypatch.setattr(lazy._scores, "run_windows", spy)
    a = da.ones((40, 40), chunks=20, dtype=np.uint8)
    dask.compute(lazy.ssim(a, a, workers=workers), lazy.ssim_maps(a, a, workers=workers))
    assert asked == [expected] * 8


def test_two_processes_give_the_same_bits_as_one():
    distributed = pytest.importorskip("distributed")
    x, y = noisy_pair((2, 70, 80, 3))
    mask = x[0, ..., 0] > 20
    options = {"batch_axis": 0, "channel_axis": 3, "mask": mask, "convention": "opencv"}
    a, b = da.from_array(x, (1, 45, 40, 3)), da.from_array(y, (2, 45, 55, 2))
    results = [
        lazy.ssim(a, b, **options),
        lazy.ssim_distance(a, b, **options),
        lazy.ssim_maps(a, b, **options).ssim,
    ]
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        found = client.compute(results, sync=True)
    for remote, local in zip(found, results, strict=True):
        np.testing.assert_array_equal(remote, local.compute())
    np.testing.assert_allclose(found[0], ssimfast.ssim(x, y, **options), rtol=0, atol=1e-12)


def test_a_missing_dask_names_the_extra():
    code = "import sys; sys.modules['dask'] = None; import ssimfast.dask"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "'dask' extra" in result.stderr.splitlines()[-1]
