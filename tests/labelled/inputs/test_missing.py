"""However a value is marked as missing, the result is that of a NaN."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xinterp
from tests.synthetic import waves

CALLS = {
    "data": lambda t: t.set_index(index="x")["count"].binterp.brownian(),
    "positions and noise": lambda t: t.value.binterp.curvature(coord=t.y, noise=t.error),
    "targets": lambda t: t.value.binterp.curvature(coord=t.x, at=t.y),
    "scattered": lambda t: t.set_coords(["x", "y", "count", "name"]).value.binterp.wiener(
        coords=["x", "y"], trend=["count"], covariance="exponential"
    ),
    "dates": lambda t: xinterp.radiocarbon.calibrate(1000 + t["count"], 30),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_nullable_columns_of_pandas(call, rng, tmp_path):
    table = pd.DataFrame(rng.uniform(0.1, 9, (30, 3)), columns=["y", "value", "error"])
    table = table.assign(x=np.arange(30), count=rng.integers(0, 9, 30) * 1.0, name="a")
    for row, column in enumerate(["y", "value", "error", "count"]):
        table.loc[2 * row + 1, column] = np.nan
    call(table.convert_dtypes().to_xarray()).to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert_array_equal(stored["mean"], call(table.to_xarray())["mean"])


@pytest.mark.parametrize(
    "call",
    [
        lambda given: waves().isel(cell=0).binterp.curvature(at=given)["mean"],
        lambda given: xinterp.radiocarbon.calibrate(given, 30, delta_r=-2000)["mean"],
        lambda given: xinterp.convert_age(given, "CE", units="ka"),
        xinterp.radiocarbon.bc_ad,
    ],
)
def test_masked_arrays_as_netcdf4_returns_them(call):
    assert_array_equal(call(np.ma.masked_equal([1, -9, 3], -9)), call([1, np.nan, 3]))


def test_masked_dates():
    days = np.arange("2001-01-01", "2001-01-06", dtype="M8[D]")
    data = xr.DataArray([1.0, 2, 4, 3, 5], {"time": days})
    fit = data.binterp.brownian(noise=0, at=np.ma.masked_array(days[:2], [False, True]))
    assert list(fit["mean"].isnull()) == [False, True]


@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_file_that_declares_no_fill_value(tmp_path, dtype, chunks):
    clean = waves().astype(dtype)
    assert clean.isnull().any()
    with netCDF4.Dataset(tmp_path / "in.nc", "w") as file:
        for dim, size in clean.sizes.items():
            file.createDimension(dim, size)
        file.createVariable("x", "f8", ["x"])[:] = clean.x.values
        file.createVariable("wave", dtype, clean.dims)[:] = clean.to_masked_array()
    with xr.open_dataset(tmp_path / "in.nc", chunks=chunks) as stored:
        fit = stored["wave"].binterp.brownian("x")
        assert_array_equal(fit["mean"], clean.binterp.brownian("x")["mean"], strict=True)
        assert stored["wave"].max() > 1e36
