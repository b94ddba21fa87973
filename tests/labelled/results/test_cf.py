"""Results are plain CF Datasets that can be stored as they are."""

import numpy as np
import pytest
import xarray as xr

from tests import public
from tests.labelled.methods import each_method, fit
from tests.synthetic import assert_same_fit, waves


@pytest.fixture
def ostia():
    with xr.open_dataset(public.OSTIA, decode_timedelta=False) as dataset:
        return dataset.isel(latitude=slice(3), longitude=slice(20, 40)).load()


@each_method
@pytest.mark.parametrize("at", [None, ["2008-01-01", "2009-06-15T12:30"]])
def test_round_trip(ostia, tmp_path, method, at):
    result = fit(ostia.surface_temperature, method, "time", at=at, draws=2, leave_one_out=True)
    result.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "out.nc", decode_timedelta=False), result
    )


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_zarr_from_a_lazy_result(ostia, tmp_path):
    result = fit(ostia.chunk(time=1, longitude=7), "curvature", "time")
    result.to_zarr(tmp_path / "out.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out.zarr", decode_timedelta=False), result)


def test_a_grid_mapping_goes_with_any_selection_or_is_not_named(ostia):
    selection = fit(ostia, "curvature", "time")[["surface_temperature_variance"]]
    assert selection["surface_temperature_variance"].attrs["grid_mapping"] == "latitude_longitude"
    assert "latitude_longitude" in selection.coords
    assert "grid_mapping" not in fit(ostia.surface_temperature, "curvature", "time")["mean"].attrs


def test_attributes(ostia):
    result = fit(ostia.surface_temperature, "curvature", "time", derivatives=2)
    assert {name: variable.attrs.get("units") for name, variable in result.items()} == {
        "mean": "K",
        "variance": "K^2",
        "d_time": "K day^-1",
        "d_time_variance": "K^2 day^-2",
        "d_time_time": "K day^-2",
        "evidence": "1",
        "status": None,
        "noise": "K",
        "flexibility": "K^2 day^-3",
    }
    assert result["mean"].attrs["ancillary_variables"] == "variance status"
    assert result["mean"].attrs["cell_methods"] == ostia.surface_temperature.attrs["cell_methods"]
    assert "curvature(dim='time'" in result.attrs["history"]


@pytest.mark.parametrize("decoded", [True, False])
def test_packing_is_read_and_not_inherited(tmp_path, decoded):
    data = waves().assign_attrs(valid_range=np.int16([-2000, 2000])) + 280
    packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 280, "_FillValue": -32768}
    data.to_netcdf(tmp_path / "packed.nc", encoding={"wave": packing})
    packed = xr.load_dataarray(tmp_path / "packed.nc", mask_and_scale=decoded)
    result = fit(packed, "curvature", "x", at=[5, 900])
    result.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), result)
    assert "valid_range" not in result["mean"].attrs
    assert_same_fit(result, fit(data.round(3), "curvature", "x", at=[5, 900]))


def test_a_dataset_fits_each_numeric_variable_along_dim():
    data = waves()
    others = {"label": ("x", ["a"] * 40), "mask": ("cell", np.ones(20)), "error": data.x * 0 + 0.1}
    result = fit(
        xr.Dataset({"a": data, "b": data[:, 0], **others}), "curvature", "x", noise="error"
    )
    assert {name.partition("_")[0] for name in result.data_vars} == {"a", "b", "label", "mask"}
    assert result["a_mean"].attrs["ancillary_variables"] == "a_variance a_status"
    np.testing.assert_allclose(result["a_mean"], fit(data, "curvature", "x", noise=0.1)["mean"])


@pytest.mark.realdata
@pytest.mark.parametrize("pattern", ["tas_Amon_HadGEM2*", "tas_Amon_CanESM2*"])
def test_climate_model_files(tmp_path, pattern):
    dataset = public.netcdf(pattern)
    result = fit(dataset, "curvature", "time", at=f"{dataset.time.dt.year.values[5]}-03-01")
    result.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc"), result)
    assert 180 < result["tas_mean"].min() < result["tas_mean"].max() < 330
