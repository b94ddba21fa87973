"""Several files give what one file of the same data gives, or a refusal that names the cause."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

EXACT = "--var t --method brownian --noise 0 -o out.nc"


def network():
    """Synthetic: each value says which station and which day it is."""
    coords = {
        "time": pd.date_range("2020", periods=8),
        "name": ("station", ["north", "south", "east"]),
        "lat": ("station", [60.1, 40.2, 50.3]),
    }
    values = np.arange(8.0)[:, None] ** 2 + [100, 200, 300]
    return xr.Dataset({"t": (("time", "station"), values)}, coords)


def grid():
    values = np.arange(8.0 * 4 * 6).reshape(8, 4, 6) ** 1.5
    coords = {"time": network().time, "y": [7.5, 5.5, 3.5, 1.5], "x": np.arange(6) / 10}
    return xr.Dataset({"t": (("time", "y", "x"), values)}, coords)


@pytest.fixture
def joined(command):
    def fit(*datasets, options=EXACT):
        for number, dataset in enumerate(datasets):
            dataset.to_netcdf(f"{number}.nc")
        status, _, message = command(
            f"fit {' '.join(f'{n}.nc' for n in range(len(datasets)))} {options}"
        )
        if status:
            assert (status, Path("out.nc").exists(), message.count("\n")) == (1, False, 1)
            return message
        return xr.load_dataset("out.nc")

    return fit


def halves(data):
    return data.isel(time=slice(4)), data.isel(time=slice(4, None))


IDENTITIES = {
    "name": lambda data: data,
    "role": lambda data: data.drop_vars(["name", "lat"]).assign(
        label=("station", [b"n", b"s", b"e"], {"cf_role": "timeseries_id"})
    ),
    "number": lambda data: data.drop_vars(["name", "lat"]).assign(wmo_id=("station", [7, 3, 5])),
    "index": lambda data: data.drop_vars(["name", "lat"]).assign_coords(station=[70, 30, 50]),
    "position": lambda data: data.drop_vars("name").reset_coords("lat"),
}


@pytest.mark.parametrize("identity", IDENTITIES)
def test_stations_in_another_order(joined, identity):
    early, late = halves(IDENTITIES[identity](network()))
    assert_allclose(joined(early, late.isel(station=[2, 0, 1]))["mean"], network().t)


def test_a_mere_count_of_the_stations_does_not_identify_them(joined):
    early, late = halves(network())
    files = (
        half.assign_coords(station=[1, 2, 3]) for half in (early, late.isel(station=[2, 0, 1]))
    )
    assert_allclose(joined(*files)["mean"], network().t)


def test_networks_that_differ_give_their_union(joined):
    early, late = halves(network())
    result = joined(early.isel(station=[0, 1]), late.isel(station=[2, 1]))
    xr.testing.assert_equal(result.coords.to_dataset(), network().coords.to_dataset())
    assert_allclose(result["mean"][:, 1], network().t[:, 1])
    assert_allclose(result["mean"][:, 2], [316] * 5 + [325, 336, 349])


def test_two_networks_over_the_same_days(joined):
    result = joined(network().isel(station=[0, 1]), network().isel(station=[1, 2]))
    assert_allclose(result["mean"], network().t)


def test_times_that_interleave_and_overlap_with_the_same_values(joined):
    result = joined(*(network().isel(time=days) for days in ([3, 4, 6], [0, 2, 4, 7], [1, 4, 5])))
    assert_allclose(result["mean"], network().t)


def test_tiles_in_space_and_time_and_a_flipped_axis(joined):
    tiles = [half.isel(y=rows) for half in halves(grid()) for rows in ([2, 3], [0, 1])]
    tiles[2] = tiles[2].isel(x=slice(None, None, -1))
    result = joined(*tiles)
    xr.testing.assert_allclose(result["mean"].reset_coords(drop=True), grid().t)


def test_files_along_another_dimension_than_the_fit(joined):
    assert_allclose(
        joined(*halves(grid())[::-1], options=f"--dim x {EXACT}")["mean"], grid().t, atol=1e-12
    )


def test_what_differs_between_files_and_is_no_place_is_kept_for_each_time(joined):
    early, late = halves(network())
    assert list(joined(early.assign(run=1), late.assign(run=2))["run"]) == [1] * 4 + [2] * 4


@pytest.mark.parametrize(
    ("data", "change", "cause"),
    [
        (network().assign_coords(depth=5), lambda d: d.assign_coords(depth=500), "5 and 500"),
        (network().assign(depth=5), lambda d: d.assign(depth=500), "'depth' differs"),
        (network(), lambda d: d.assign_coords(lat=d.lat + 1), "'lat' differs"),
        (network(), lambda d: d.assign_coords(lat=d.lat + 1).isel(station=[1]), "of one station"),
        (network(), lambda d: d.assign_coords(time=d.time - pd.Timedelta("1D")), "overlap"),
        (network(), lambda d: d.convert_calendar("noleap"), "noleap calendar"),
        (network().drop_vars("time"), lambda d: d, "in order"),
        (network().drop_vars(["name", "lat"]), lambda d: d.isel(station=[0]), "nothing identifies"),
        (network().drop_vars("lat"), lambda d: d.isel(station=[0, 0, 1]), "has repeats"),
        (grid(), lambda d: d.assign_coords(x=d.x + 0.05), "'x' differs"),
    ],
)
def test_files_that_are_not_one_series(joined, data, change, cause):
    early, late = halves(data)
    assert cause in joined(early, change(late))


def test_files_on_both_sides_of_2262(joined):
    years = xr.date_range("2200", periods=8, freq="20YS", use_cftime=True)
    with pytest.warns(xr.SerializationWarning):
        result = joined(*halves(network().assign_coords(time=years)))
    assert_array_equal(result.time, years)


@pytest.mark.parametrize("later", ["2005-01-01", "1997-02-01T00:00:07"])
def test_the_first_files_encoding_does_not_touch_later_times(joined, later):
    early, late = halves(network())
    early["time"], late["time"] = (pd.date_range(start, periods=4) for start in ("1997", later))
    early.time.encoding = {"units": "hours since 1997-01-01", "dtype": "int16"}
    assert_array_equal(joined(early, late).time, np.r_[early.time, late.time])


def test_wrf_files_are_ordered_by_their_one_date(joined):
    data = grid().rename(time="Time").assign_coords(XTIME=("Time", grid().time.values))
    data = data.drop_vars("Time")
    result = joined(
        data.isel(Time=[5, 6, 7]), data.isel(Time=[0, 1]), options=f"{EXACT} --at 2020-01-03"
    )
    assert_allclose(result["mean"][0], 0.75 * grid().t[1] + 0.25 * grid().t[5])


def test_an_ensemble_of_one_member_a_file_needs_no_index_along_the_fit(joined):
    members = [(grid() + n).drop_vars("time").expand_dims(member=[n]) for n in (7, 1, 3)]
    result = joined(*members)
    assert_allclose(result["mean"], [grid().t + n for n in (1, 3, 7)])
