"""Ranges, axes, windows and lazy sources, beside the result in memory."""

import numpy as np
import pytest
from definition import noisy_pair
from numpy.testing import assert_allclose

import ssimfast
from ssimfast import Convention, SSIMWarning, box, gaussian

da = pytest.importorskip("dask.array")
lazy = pytest.importorskip("ssimfast.dask")
pytestmark = pytest.mark.filterwarnings("error::ssimfast.SSIMWarning")


@pytest.mark.parametrize(
    "options",
    [
        {"batch_axis": (0, 1), "data_range": np.linspace(1, 2, 12).reshape(4, 3)},
        {"batch_axis": (1, 0), "data_range": (-0.5, 1), "convention": "3dgs"},
        {"batch_axis": 0, "channel_axis": 1, "data_range": [1, 2, 3, 4], "convention": "basicsr-y"},
        {"channel_axis": 1, "data_range": 1, "convention": Convention(border="mirror")},
        {
            "batch_axis": 1,
            "data_range": 1,
            "convention": Convention(window=box((2, 7, 4)), stride=2),
        },
        {
            "channel_axis": 1,
            "data_range": (-1, 1),
            "convention": Convention(window=gaussian((0, 0.5, 1)), downsample=2, border="zero"),
        },
    ],
)
def test_options_match_the_result_in_memory(rng, options):
    x, y, _ = noisy_pair(rng, (4, 3, 30, 41))
    a, b = da.from_array(x, (3, 2, 15, 20)), da.from_array(y, (3, 2, 15, 20))
    options = {"mask": rng.random(x.shape) < 0.9, **options}
    assert_allclose(lazy.ssim(a, b, **options).compute(), ssimfast.ssim(x, y, **options), 0, 1e-12)
    found = lazy.ssim_maps(a, b, **options).ssim.compute()
    assert_allclose(found, ssimfast.ssim_maps(x, y, **options).ssim, 0, 1e-12)


@pytest.mark.parametrize(
    "measure", [lazy.ssim, lazy.ssim_distance, lambda *pair: lazy.ssim_maps(*pair).ssim]
)
def test_the_range_is_judged_on_all_the_blocks(rng, measure):
    pair = rng.integers(0, 4096, (2, 60, 60), np.uint16)
    result = measure(*da.from_array(pair, (1, 20, 20)))
    with pytest.warns(SSIMWarning, match="data_range=4095") as caught:
        result.compute()
    assert len(caught) == 1
    pair[:, 50, 3] = 50000
    measure(*da.from_array(pair, (1, 20, 20))).compute()


def test_hdf5_and_unchunked_xarray_stay_unread(rng, tmp_path):
    h5py, xarray = pytest.importorskip("h5py"), pytest.importorskip("xarray")
    pytest.importorskip("zarr")
    x, y, _ = noisy_pair(rng, (30, 40), "u1")
    with h5py.File(tmp_path / "pair.h5", "w") as file:
        a, b = (
            file.create_dataset("x", data=0 * x),
            file.create_dataset("y", data=y, chunks=(15, 20)),
        )
        score = lazy.ssim(a, b)
        a[:] = x
        assert score.compute() == pytest.approx(ssimfast.ssim(x, y), abs=1e-12)

    store = {"store": tmp_path / "x.zarr", "mode": "w", "consolidated": False}
    xarray.DataArray(x // 2, dims=("a", "b"), name="x").to_zarr(**store)
    stored = xarray.open_dataset(store["store"], engine="zarr", consolidated=False).x
    score = lazy.ssim(stored, y)
    xarray.DataArray(x, dims=("a", "b"), name="x").to_zarr(**store)
    assert score.compute() == pytest.approx(ssimfast.ssim(x, y), abs=1e-12)
    with pytest.raises(ValueError, match="dimensions"):
        lazy.ssim(stored[:, :30], stored[:, :30].T)
