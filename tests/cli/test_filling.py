"""`xinterp fill` writes a file that looks like its input."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.cubes import cloudy

PACKING = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 288.0, "_FillValue": -32768}


@pytest.fixture
def scene():
    dataset = cloudy((12, 5, 6))[1].to_dataset().assign_attrs(title="Sea")
    dataset["sst"].attrs |= {"grid_mapping": "crs", "valid_range": np.int16([-2000, 2000])}
    dataset["crs"] = (), 0, {"grid_mapping_name": "latitude_longitude"}
    dataset["quality"] = dataset.sst.notnull().astype("i1").drop_attrs(deep=False)
    dataset["lat_bounds"] = ("lat", "side"), dataset.lat.values[:, None] + [-0.025, 0.025]
    dataset["lat"].attrs["bounds"] = "lat_bounds"
    for name in "lat", "lon", "lat_bounds":
        dataset[name].encoding["_FillValue"] = None
    return dataset


def test_an_ordinary_file_needs_no_other_argument(command, scene):
    scene.to_netcdf("in.nc", encoding={"sst": PACKING}, unlimited_dims=["time"])
    status, _, said = command("fill in.nc -o out.nc")
    assert status == 0, said
    assert all(words in said for words in ("sst by spacetime", "100% done", "wrote out.nc"))
    assert f"sst: {int(scene.sst.isnull().sum())} values filled, 0 left open" in said
    old, new = (xr.load_dataset(name, mask_and_scale=False) for name in ("in.nc", "out.nc"))
    assert set(new.variables) - set(old.variables) == {
        "sst_standard_error",
        "sst_filled",
        "sst_status",
    }
    for name in set(old.variables) - {"sst"}:
        xr.testing.assert_identical(new[name], old[name])
    assert new.sst.dtype == np.int16
    assert new.sst.attrs.pop("ancillary_variables") == "sst_standard_error sst_filled sst_status"
    xr.testing.assert_identical(new.sst.where(new.sst_filled == 0, -32768), old.sst)
    assert new.history.endswith("xinterp fill in.nc -o out.nc")
    assert new.encoding["unlimited_dims"] == {"time"}
    expected = xr.load_dataset("in.nc").binterp.fill("time")
    np.testing.assert_allclose(xr.load_dataset("out.nc").sst, expected.sst, atol=0.006)


def ramp(**attrs):
    days = xr.date_range("2001", periods=5)
    return xr.Dataset(
        {"a": ("time", 288 + np.array([0, 100, 200, 300, np.nan]), attrs)}, {"time": days}
    )


def test_values_that_overflow_the_packing_are_stored_as_floats(command):
    ramp().to_netcdf("in.nc", encoding={"a": PACKING})
    status, _, said = command("fill in.nc -o out.nc --method curvature")
    assert (status, "does not fit its packing" in said) == (0, True)
    np.testing.assert_allclose(xr.load_dataset("out.nc").a, 288 + 100 * np.arange(5), atol=0.1)


@pytest.mark.parametrize(("limit", "encoding"), [(np.int16(31000), PACKING), (598.0, {})])
def test_filled_values_stay_in_the_valid_range(command, limit, encoding):
    ramp(valid_max=limit).to_netcdf("in.nc", encoding={"a": encoding})
    assert command("fill in.nc -o out.nc --method curvature")[0] == 0
    with netCDF4.Dataset("out.nc") as stored:
        assert stored["a"].valid_max == limit
        assert stored["a"][4] == pytest.approx(598)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_files_with_different_packing_keep_their_values(command, scene):
    scene = scene.assign(other=scene.sst + 1)
    scene["sst"].attrs.pop("valid_range")
    scene["other"].attrs = {}
    for index, scale in enumerate([0.1, 0.001]):
        part = scene.isel(time=slice(6 * index, 6 * index + 6))
        part.to_netcdf(f"{index}.nc", encoding={"sst": PACKING | {"scale_factor": scale}})
    status, _, said = command("fill 1.nc 0.nc -o out.zarr --var sst --coords lon,lat")
    assert status == 0, said
    found = xr.open_zarr("out.zarr")
    given = xr.concat([xr.load_dataset(f"{index}.nc").sst for index in (0, 1)], "time")
    xr.testing.assert_equal(found.sst.where(found.sst_filled == 0), given)
    assert found.sst.notnull().all()
    xr.testing.assert_equal(found.other, scene.other)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o in.nc --overwrite", "would replace the input"),
        ("-o out.nc --var ice", "no variable 'ice'"),
        ("-o out.nc --var quality", "--var quality is not a measurement"),
        ("-o out.nc --var crs", "--var crs is not a measurement"),
        ("-o out.nc --max-gap soon", "max_gap"),
    ],
)
def test_a_wrong_command_says_why(command, scene, tmp_path, arguments, message):
    scene["sst"].attrs.pop("valid_range")
    scene.to_netcdf("in.nc")
    status, _, said = command(f"fill in.nc {arguments}")
    assert status
    assert message in said
    assert [path.name for path in tmp_path.iterdir()] == ["in.nc"]
