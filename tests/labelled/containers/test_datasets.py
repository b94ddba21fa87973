"""A Dataset or a DataTree loses nothing by being fitted. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import xinterp  # noqa: F401

FLAG = {"flag_values": [1, 4], "flag_meanings": "good bad"}


def station():
    time = pd.date_range("2020", periods=5)
    data = xr.Dataset(
        {
            "t": ("time", [1.0, 2, nan, 4, 5]),
            "qc": ("time", [1, 4, nan, 1, 1], FLAG),
            "note": ("time", list("abcde")),
            "wet": ("time", np.arange(5) > 2),
            "time_bounds": (("time", "end"), np.c_[time, time + pd.Timedelta("1D")]),
            "latitude": 41.5,
            "t_status": "a name that an output needs",
        },
        {"time": ("time", time, {"bounds": "time_bounds"})},
        {"license": "CC BY 4.0"},
    )
    data.time.encoding["units"] = "days since 2000-01-01"
    return data


@pytest.mark.parametrize("at", [None, ["2020-01-02T06", "2020-01-03T06"]])
def test_what_is_not_fitted_is_kept(at, tmp_path):
    station().binterp.brownian("time", at=at).to_netcdf(tmp_path / "out.nc")
    result, time = xr.load_dataset(tmp_path / "out.nc"), "time_observed" if at else "time"
    for name in "note", "wet", "time_bounds", "latitude":
        assert_array_equal(result[name], station()[name])
    assert result["note"].dims == (time,)
    assert result[time].attrs["bounds"] == "time_bounds"
    assert result["input_t_status"] == station()["t_status"]
    assert result.attrs["license"] == "CC BY 4.0"


@pytest.mark.parametrize("method", ["curvature", "auto", "cardinal", "wiener", "motabar"])
def test_a_flag_takes_its_nearest_value(method):
    at = ["2019-01-01", "2020-01-01T13", "2020-01-02T23", "2020-01-03T01"]
    flags = getattr(station().qc.binterp, method)("time", at=at)
    assert_array_equal(flags["mean"], [1, 4, 4, 1])
    assert flags["mean"].attrs["flag_meanings"] == "good bad"
    assert flags["variance"].isnull().all()


def test_a_flag_is_left_open_where_its_variable_is():
    result = station().chunk().binterp.brownian("time", max_gap="1D")
    assert_array_equal(result["qc_mean"], [1, 4, nan, 1, 1])


def test_text_from_pyarrow_can_be_saved(tmp_path):
    table = pd.DataFrame({"t": [1.0, 3, 2], "name": ["=a", None, "ü"], "kind": list("xyx")})
    data = table.astype({"name": "string[pyarrow]", "kind": "category"}).to_xarray()
    data.set_coords("name").binterp.brownian().to_netcdf(tmp_path / "out.nc")
    stored = xr.load_dataset(tmp_path / "out.nc")
    assert (list(stored["name"]), list(stored["kind"])) == (["=a", "", "ü"], list("xyx"))


@pytest.mark.parametrize("height_on", ["level", "level_stag"])
def test_wrfs_staggered_grids(height_on):
    def height(level, x):
        sizes = {"level": 4, "level_stag": 5, "x": 3, "x_stag": 4}
        k, i = (xr.Variable(d, np.arange(sizes[d]) - ("stag" in d) / 2) for d in (level, x))
        return 100 * k + 10 * i

    data = xr.Dataset(
        {
            "z": height(height_on, "x"),
            "T": height("level", "x"),
            "U": height("level", "x_stag"),
            "W": height("level_stag", "x"),
            "eta": ("level", np.arange(4.0)),
        }
    )
    result = data.binterp.brownian("level", coord="z", at=[150], noise=0)
    assert result["U_mean"].sizes == {"level": 1, "x_stag": 4}
    assert_allclose([*result["T_mean"][0], *result["U_mean"][0]], 150)
    assert {"W", "eta"} < set(result)
    alone = data.U.binterp.brownian("level", coord=data.z, at=[150], noise=0)
    assert_array_equal(alone["mean"], result["U_mean"])


@pytest.mark.parametrize("at", [None, ["2020-01-03"]])
def test_each_group_of_a_tree(at, tmp_path):
    groups = {
        "/": xr.Dataset({"error": ("time", np.full(5, 0.1))}, {"time": station().time.values}),
        "/sea": xr.Dataset({"t": station().t.variable}),
        "/sea/deep": xr.Dataset({"s": 2 * station().t.variable}),
        "/notes": xr.Dataset({"note": station().note.variable, "depth": 5}),
    }
    tree = xr.DataTree.from_dict(groups).binterp.curvature("time", at=at, noise="error")
    expected = station().t.binterp.curvature(at=at, noise=0.1)
    assert_allclose(tree["sea/t_mean"], expected["mean"])
    assert_allclose(tree["sea/deep/s_mean"], 2 * expected["mean"])
    assert list(tree["notes/note"]) == list("abcde")
    tree.to_netcdf(tmp_path / "out.nc")
    with pytest.raises(ValueError, match="no group"):
        xr.DataTree.from_dict(groups).binterp.curvature("depth")
