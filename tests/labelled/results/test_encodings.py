"""However the input was stored and chunked, what is read back equals what was computed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xinterp  # noqa: F401

FORMATS = st.sampled_from(["netcdf", 2, 3])


def through(dataset, form, folder):
    path = folder.mktemp("stored") / "data"
    if form == "netcdf":
        dataset.to_netcdf(path, engine="netcdf4")
        return xr.open_dataset(path, engine="netcdf4", chunks={})
    dataset.to_zarr(path, zarr_format=form, consolidated=False)
    return xr.open_zarr(path, consolidated=False)


def stored_as(form, time_type, packed, calendar):
    """A synthetic file whose encodings fit its own values, and little else."""
    time = xr.date_range("1997", periods=4, calendar=calendar, use_cftime=calendar != "standard")
    coords = {
        "time": ("time", time, {"bounds": "edges"}),
        "lat": ("cell", np.arange(6) / 2),
        "name": ("cell", np.array(list("abcdef"), object)),
    }
    values = np.arange(24.0).reshape(4, 6) % 5
    data = xr.Dataset(
        {"t": (("time", "cell"), values), "edges": (("time", "end"), np.c_[time, time])}, coords
    )
    data.time.encoding = {"units": "hours since 1997-01-01", "dtype": time_type}
    for name in ("t", "lat") * packed:
        data[name].encoding = {"dtype": "i1", "scale_factor": 0.5, "_FillValue": -128}
    layouts = {"netcdf": {"chunksizes": (2,), "zlib": True}, 2: {"chunks": (4,)}}
    data.lat.encoding |= layouts.get(form, {"chunks": (2,), "shards": (4,)})
    return data


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=15)
@given(
    forms=st.tuples(FORMATS, FORMATS),
    time_type=st.sampled_from(["i2", "f4", "f8"]),
    packed=st.booleans(),
    calendar=st.sampled_from(["standard", "360_day"]),
    later=st.sampled_from(["4D", "3000D", "4D 7s"]),
    cells=st.sampled_from([(6,), (1, 3, 2), (2, 4)]),
    at=st.sampled_from([None, ["2001-02-03T04:05:06"]]),
)
def test_round_trip(tmp_path_factory, forms, time_type, packed, calendar, later, cells, at):
    first = through(stored_as(forms[0], time_type, packed, calendar), forms[0], tmp_path_factory)
    second = first.assign_coords(time=first.indexes["time"] + pd.Timedelta(later).to_pytimedelta())
    data = xr.concat([first, second], "time", coords="minimal", compat="override").chunk(cell=cells)
    data["lat"] = data.lat.copy(data=data.lat.data + 0.123)
    result = data.binterp.brownian("time", at=at, noise=0.1 + data.lat, flexibility=1)
    xr.testing.assert_equal(through(result, forms[1], tmp_path_factory), result)


def test_a_time_keeps_units_that_hold_it_exactly(tmp_path_factory):
    data = through(stored_as("netcdf", "i2", False, "standard"), "netcdf", tmp_path_factory)
    stored = through(data.binterp.brownian("time"), "netcdf", tmp_path_factory)
    assert stored.time.encoding["units"] == "hours since 1997-01-01"


@pytest.mark.parametrize("change", [lambda a: a, lambda a: a.isel(x=0), lambda a: a.transpose()])
def test_a_lazy_result_is_stored_in_its_own_chunks(rng, tmp_path, change):
    data = xr.DataArray(rng.standard_normal((12, 6)), dims=("time", "x")).chunk(x=2)
    fit = data.binterp.brownian("time")
    fit.to_netcdf(tmp_path / "whole.nc")
    assert xr.load_dataset(tmp_path / "whole.nc")["mean"].encoding["chunksizes"] == (12, 2)
    change(fit).to_netcdf(tmp_path / "changed.nc")
    change(fit).to_netcdf(tmp_path / "classic.nc", format="NETCDF3_64BIT")
    for name in "changed.nc", "classic.nc":
        xr.testing.assert_equal(xr.load_dataset(tmp_path / name), change(fit).compute())
