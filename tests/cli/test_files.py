"""`xinterp fit` on files as archives and models write them. All data here are synthetic."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.labelled.containers.test_ragged import contiguous

EXACT = "--method brownian --noise 0"


def record(**attrs):
    coords = {"time": pd.date_range("2020", periods=5)}
    return xr.Dataset({"t": ("time", [1.0, 2, np.nan, 4, 5], attrs)}, coords)


@pytest.mark.parametrize(
    ("choice", "fitted"), [("", "tuv"), ("--var t --var v", "tv"), ("--var u", "")]
)
def test_several_variables_or_all(command, choice, fitted):
    data = record().assign(u=lambda d: 2 * d.t, v=lambda d: 3 * d.t, lat=51.5)
    data.rename(time="valid_time").to_netcdf("in.nc")
    message = command(f"fit in.nc -o out.nc {choice} {EXACT}")[2]
    result = xr.load_dataset("out.nc")
    means = {name: float(result[name][2]) for name in result if name.endswith("mean")}
    assert means == pytest.approx(
        {f"{name}_mean": 3 + 3 * "tuv".index(name) for name in fitted} or {"mean": 6}
    )
    assert result["lat"] == 51.5
    assert f"of {len(means)} cells" in message


@pytest.mark.parametrize(
    ("dtype", "stored", "attrs"),
    [
        ("f4", [1, 2, 99, 4, 5.1], {"valid_max": 5.1}),
        ("f8", [1, 2, -9, 4, 5], {"valid_min": 1}),
        ("i2", [0, 10, 41, 30, 40], {"scale_factor": 0.1, "add_offset": 1, "valid_range": [0, 40]}),
        ("i2", [-1, -2, 0, -4, -5], {"scale_factor": -1.0, "valid_max": -1}),
        ("i2", [10, 20, 60, 40, 50], {"scale_factor": 0.1, "valid_range": [1.0, 5.0]}),
        (
            "i1",
            [40, 80, -1, -96, -56],
            {"scale_factor": 0.025, "_Unsigned": "true", "valid_range": np.int8([0, -56])},
        ),
    ],
)
def test_values_outside_the_valid_range_are_missing(command, dtype, stored, attrs):
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("time", 5)
        file.createVariable("t", dtype, ["time"])[:] = stored
        file["t"].setncatts(attrs)
    assert "warning" not in command(f"fit in.nc -o out.nc --var t {EXACT}")[2]
    assert_allclose(xr.load_dataset("out.nc")["mean"], [1, 2, 3, 4, 5], atol=0.11)
    with pytest.warns(UserWarning, match="valid_range"):
        used = xr.load_dataset("in.nc").t.binterp.brownian(noise=0)
    assert abs(used["mean"][2] - 3) > 1


def test_an_axis_in_months_since_keeps_its_numbers(command):
    months = "time", np.arange(5) + 0.5, {"units": "months since 1960-01-01"}
    record().assign_coords(time=months).to_netcdf("in.nc")
    for limit, expected in ("70D", 3), ("50D", np.nan):
        command(f"fit in.nc -o out.nc --overwrite --var t --max-gap {limit} {EXACT}")
        result = xr.load_dataset("out.nc", decode_times=False)
        assert_allclose(result["mean"][2], expected)
    assert result.time.attrs["units"] == "months since 1960-01-01"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 2},
        {
            "zarr_format": 3,
            "encoding": {
                "t": {"chunks": (1,), "shards": (2,)},
                "z": {"chunks": (1,), "shards": (3,)},
            },
        },
    ],
)
def test_zarr_to_zarr(command, options):
    record().assign_coords(z=("time", np.arange(5.0))).to_zarr("in.zarr", **options)
    assert command(f"fit in.zarr -o out.zarr --var t {EXACT}")[0] == 0
    assert_allclose(xr.open_zarr("out.zarr")["mean"], [1, 2, 3, 4, 5])


@pytest.mark.parametrize(("at", "depths"), [("--at 5,15", [5, 15] * 2), ("", [0, 20, 0, 40])])
def test_a_csv_says_where_each_value_is(command, at, depths):
    depth = ("cast", "level"), [[0.0, 20], [0, 40]]
    xr.Dataset({"t": depth, "depth": depth, "lat": ("cast", [3, 7]), "ship": b"=Fram "}).to_netcdf(
        "in.nc"
    )
    command(f"fit in.nc -o out.csv --var t --dim level --coord depth {at} {EXACT}")
    table = pd.read_csv("out.csv")
    assert set(table["ship"]) == {"'=Fram"}
    assert_allclose(table[["depth", "mean", "lat"]].T, [depths, depths, [3, 3, 7, 7]], atol=1e-9)


@pytest.mark.parametrize("at", ["", "--at 5"])
def test_ragged_casts_as_rows(command, at):
    contiguous().to_netcdf("in.nc")
    command(f"fit in.nc -o out.csv --var t --dim obs --coord z {at} {EXACT}")
    table = pd.read_csv("out.csv").dropna(subset="mean")
    assert len(table) == (3 if at else 9)
    assert_allclose(table["mean"], table["lat"] - table["z"] / 10)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--robust in.nc", {"robust": True}),
        ("in.nc --robust low --bounds 0,", {"robust": "low", "bounds": (0, None)}),
        (
            "in.nc --transform log --period 5D --period 7D",
            {"transform": "log", "period": ["5D", "7D"]},
        ),
        ("in.nc --circular 360 --period none", {"circular": 360, "period": False}),
        ("in.nc --covariates u --derivatives 1", {"covariates": ["u"], "derivatives": 1}),
        ("in.nc --intervals edges --bounds none", {"intervals": "edges", "bounds": False}),
    ],
)
def test_flags_are_the_librarys_options(command, rng, flags, options):
    days = pd.date_range("2020", periods=31)
    data = xr.Dataset({"t": ("time", 9 + rng.normal(size=30).cumsum())}, {"time": days[:-1]})
    data = data.assign_coords(
        u=data.t + rng.normal(size=30), edges=(("time", "end"), np.c_[days[:-1], days[1:]])
    )
    data.reset_coords().to_netcdf("in.nc")
    assert command(f"fit {flags} -o out.nc --var t")[0] == 0
    assert_allclose(
        xr.load_dataset("out.nc")["mean"], data.binterp.auto("time", **options)["t_mean"]
    )
