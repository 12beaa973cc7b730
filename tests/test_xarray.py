"""Labelled arrays, in a script and as stores that go through the command."""

import numpy as np
import pytest
import xarray
from distributed import LocalCluster

from napari_marlow import complete, complete_xarray

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture
def cube(scene):
    coords = {"band": [400, 410, 420], "y": np.arange(20.0)[::-1], "x": np.arange(24.0), "run": 7}
    data = xarray.DataArray(
        scene(3, 20, 24), coords, ("band", "y", "x"), "radiance", {"units": "W"}
    )
    data.encoding["dtype"] = "float64"
    return data


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_dimensions_and_coordinates_never_matters(cube, speckle, seed):
    rng, gaps = np.random.default_rng(seed), speckle((20, 24), 0.1, seed)
    mask = xarray.DataArray(gaps, {"y": cube.y.values, "x": cube.x.values}, ("y", "x"))
    mask = mask.isel(y=rng.permutation(20)).transpose(*rng.permutation(["y", "x"]))
    data = cube.transpose(*rng.permutation(["band", "y", "x"]))
    result = complete_xarray(data, mask, channel_dim="band", preset="fast")
    rows_first = data.dims.index("y") < data.dims.index("x")
    plain = cube.values if rows_first else cube.values.transpose(0, 2, 1)
    expected = complete(plain, gaps if rows_first else gaps.T, channel_axis=0, preset="fast")
    assert np.array_equal(result.transpose("band", ...).values, expected)
    xarray.testing.assert_identical(result.where(~mask), data.where(~mask))
    assert (result.dims, result.encoding) == (data.dims, cube.encoding)


@pytest.mark.slow
def test_a_lazy_array_stays_lazy_on_a_cluster(cube, speckle, watched, tmp_path):
    gaps = speckle(cube.shape, 0.1)
    lazy, reads = watched(np.where(gaps, np.nan, cube.values), (1, 10, 24))
    options = {"stack_dim": "band", "preset": "fast", "return_uncertainty": True}
    result, std = complete_xarray(cube.copy(data=lazy), **options)
    assert (reads, result.chunks, std.name, std.attrs) == (
        [],
        lazy.chunks,
        "radiance_uncertainty",
        cube.attrs,
    )
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster, cluster.get_client():
        xarray.merge([result, std], compat="equals").to_zarr(tmp_path / "a.zarr")
    stored = xarray.open_zarr(tmp_path / "a.zarr")
    assert np.array_equal(stored.radiance, complete(cube.values, gaps, stack_axis=0, preset="fast"))
    assert np.array_equal(stored.radiance_uncertainty > 0, gaps)


def test_a_plain_mask_lies_along_the_datas_own_dimensions(cube, speckle):
    data, gaps = cube.transpose("y", "x", "band"), speckle((20, 24))
    result = complete_xarray(data, gaps, ignore=cube.x > 20, preset="fast")
    assert np.array_equal((result != data).any("band"), gaps & (cube.x.values <= 20))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda c: {"channel_dim": "time"}, "one of the dimensions"),
        (lambda c: {"mask": c.rename(x="column")}, "dimension 'column'"),
        (lambda c: {"mask": c.assign_coords(x=c.x + 0.5)}, "coordinates along 'x'"),
        (lambda c: {"mask": np.zeros((24, 20))}, "named dimensions"),
        (lambda c: {"mask": c.band == 410}, "stack_dim='band'"),
        (lambda c: {"data": c.to_dataset()}, "one variable"),
    ],
)
def test_what_does_not_match_is_refused_in_xarrays_terms(cube, change, words):
    with pytest.raises((ValueError, TypeError), match=words):
        complete_xarray(**{"data": cube} | change(cube))


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [{}, {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -9}, {"_FillValue": -9.0}],
)
def test_a_store_that_goes_through_the_command_opens_again(complete, cube, hole, version, encoding):
    data = cube.where(~hole).assign_coords(lat=(("y", "x"), np.zeros((20, 24))))
    old = xarray.Dataset(
        {"radiance": data.transpose("y", "x", "band"), "sun": 31.5}, attrs={"a": "é"}
    )
    old.to_zarr("a.zarr", zarr_format=version, encoding={"radiance": encoding})
    assert "channels on axis 2" in complete("a.zarr", "b.zarr", "--uncertainty")
    old, new = (xarray.open_zarr(name).load() for name in ("a.zarr", "b.zarr"))
    assert (bool(new.radiance.notnull().all()), complete.notes) == (True, "")
    assert "values_filled" in new.radiance.attrs.pop("marlow")
    xarray.testing.assert_identical(new.assign(radiance=new.radiance.where(old.radiance > 0)), old)
    assert xarray.open_zarr("b.zarr", group="uncertainty").radiance.dims == ("y", "x", "band")
