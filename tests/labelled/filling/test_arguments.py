"""What `fill` adds to any method: draws, bands, steps, targets and warnings. Synthetic data."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from xinterp.basics.status import Status
from xinterp.labelled.filling import gaps, steps

EXACT = {"method": "brownian", "noise": 0}


def series(values, **attrs):
    days = {"time": pd.date_range("2020", periods=len(values))}
    return xr.DataArray(values, days, ("time", "cell")[: np.ndim(values)], "v", attrs)


@pytest.fixture
def noisy(rng):
    truth = series(10 + 0.1 * rng.normal(size=(120, 4)).cumsum(0) + rng.normal(size=(120, 4)))
    return truth.where(truth.time.dt.day % 10 > 2)


@pytest.mark.parametrize("method", ["auto", "brownian"])
def test_draws_keep_observations_and_spread_as_measurements_do(noisy, method):
    found = noisy.binterp.fill("time", method=method, draws=300, seed=0)
    assert found.v_draws.dims == ("draw", "time", "cell")
    assert (found.v_draws == noisy).all("draw").equals(noisy.notnull())
    assert float((found.v_draws.std("draw") / found.v_standard_error).mean()) == pytest.approx(
        1, abs=0.05
    )
    assert float(abs(found.v_draws.mean("draw") - found.v).max()) < 0.3


def test_draws_ignore_chunks_and_differ_between_variables_and_groups(noisy):
    data = xr.Dataset({"a": noisy, "b": noisy})
    options = {"method": "brownian", "draws": 40, "seed": 3}
    found, lazy = (
        one.binterp.fill("time", **options) for one in (data, data.chunk(time=7, cell=3))
    )
    assert lazy.a_draws.chunks
    xr.testing.assert_allclose(lazy.compute(), found)
    tree = xr.DataTree.from_dict({"x": data, "y": data}).binterp.fill(**options)
    for first, second in (found.a_draws, found.b_draws), (tree["x"].a_draws, tree["y"].a_draws):
        assert (
            abs(xr.corr(*((one - found.a).where(noisy.isnull()) for one in (first, second)))) < 0.1
        )


def test_rain_has_a_band_and_dry_days_in_its_draws(rng):
    wet = rng.random((400, 2)) < 0.4
    rain = series(wet * rng.gamma(0.8, 6, wet.shape), standard_name="precipitation_amount")
    found = rain.where(rain.time.dt.day > 6).binterp.fill("time", draws=30, seed=0)
    gap = found.v_filled == 1
    assert found.v_draws.min() == found.v_lower.min() == 0
    assert found.v_upper.notnull().equals(gap)
    assert 0.3 < (found.v_draws == 0).where(gap).mean() < 0.8
    assert "v_lower" not in rain.drop_attrs().binterp.fill("time")


@settings(max_examples=40, deadline=None)
@given(
    st.lists(st.tuples(st.integers(1, 4), st.booleans()), min_size=2, max_size=25),
    st.integers(1, 9),
    st.integers(1, 9),
)
def test_a_gap_runs_between_observations_or_to_an_end(record, limit, chunk):
    spacings, seen = np.array(record).T
    data = xr.DataArray(np.where(seen, 1.0, np.nan), {"t": spacings.cumsum()})
    times = data.t.values
    ends = np.r_[times[0], times[seen > 0], times[-1]]
    left = [ends[ends >= time].min() - ends[ends <= time].max() > limit for time in times]
    for place, inner in (0, ends[1]), (-1, ends[-2]):
        left[place] = abs(times[place] - inner) > limit
    for observed in data.notnull(), data.notnull().chunk(chunk):
        assert_array_equal(gaps.too_long(observed.variable, data.t, "t", limit), left)


def test_max_gap_leaves_a_long_end_open_and_fills_a_short_one():
    found = series([np.nan] * 4 + [1, 2, 3, np.nan]).binterp.fill(max_gap="3D", **EXACT)
    assert list(found.v_filled.values) == [2, 2, 2, 2, 0, 0, 0, 1]


@pytest.mark.parametrize("chunks", [None, 9])
def test_a_wild_value_is_told_of_and_kept_out_of_the_default_fit(noisy, chunks):
    noisy[18, 1] = -999
    data = noisy.chunk(time=chunks) if chunks else noisy
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        found = data.binterp.fill("time").compute()
    assert any("1 of 4 cells" in str(one.message) for one in told) == (not chunks)
    assert list(found.v_status.values & Status.WILD_VALUE > 0) == [False, True, False, False]
    assert found.v[18, 1] == -999
    assert found.v.where(found.v_filled == 1).min() > 7


def test_values_beyond_their_bounds_are_told_of(noisy):
    with pytest.warns(UserWarning, match="out_of_bounds"):
        noisy.binterp.fill("time", method="brownian", bounds=(0, 1))


@pytest.mark.parametrize("size", [1e21, 1e-25])
def test_a_float32_error_neither_overflows_nor_vanishes(noisy, size):
    usual, found = (
        (noisy * k).astype("f4").chunk().binterp.fill("time", method="brownian") for k in (1, size)
    )
    assert found.v_standard_error.dtype == np.float32
    assert_allclose(found.v_standard_error / size, usual.v_standard_error, rtol=1e-2)


def test_a_variable_with_a_companions_name_stays(noisy):
    found = noisy.to_dataset().assign(v_status="good").binterp.fill("time", method="brownian")
    assert (found.v_status, found.v_fill_status.dims) == ("good", ("cell",))


def test_new_times_keep_the_observations_that_they_meet(noisy):
    at = pd.date_range("2020-01-03", periods=5, freq="12h")
    data = noisy.to_dataset().assign(note=("time", ["x"] * 120))
    found = data.binterp.fill("time", at=at, method="curvature")
    assert list(found.v_filled.values[:, 0]) == [0, 1, 0, 1, 0]
    assert_array_equal(found.v[::2], noisy[2:5])
    assert_allclose(found.v[1], noisy.binterp.curvature("time", at=at)["mean"][1])
    assert found.note.dims == ("time_observed",)


def test_a_mask_leaves_the_rest_open(noisy):
    wanted = xr.DataArray([True, False, True, True], dims="cell")
    found = noisy.binterp.fill("time", mask=wanted, method="brownian")
    assert_array_equal((found.v_filled == 2).any("time"), ~wanted)


def test_an_option_that_gives_up_the_neighbours_says_so(noisy):
    network = noisy.assign_coords(lon=("cell", [0.0, 1, 2, 3]), lat=("cell", [0.0, 1, 0, 1]))
    with pytest.warns(UserWarning, match="no `period`.*without its neighbours"):
        assert network.binterp.fill("time", period=False).v_filled.method == "auto"


@pytest.mark.parametrize("dim", [None, ["y", "x"], "time"])
def test_a_single_map_gets_wiener(dim):
    y, x = np.mgrid[:8, :9]
    truth = xr.DataArray(np.sin(x / 4) + y / 9, {"y": range(8), "x": range(9)}, name="v")
    holed = truth.where((abs(x - 4) > 1) | (y != 4))
    found = (holed.expand_dims(time=[5]) if dim == "time" else holed).binterp.fill(dim)
    assert found.v_filled.method == "wiener"
    assert_allclose(found.v.squeeze(), truth, atol=0.03)


@pytest.mark.parametrize(
    ("axis", "step"),
    [
        (pd.date_range("2020", periods=12), "1D"),
        (pd.date_range("2020", periods=12, freq="30min")[::-1], "30min"),
        (pd.date_range("2020", periods=12, freq="h", tz="Asia/Tokyo"), "h"),
        (pd.date_range("2020-03-22", periods=12, tz="Europe/Oslo"), "1D"),
        (pd.date_range("2020", periods=12, freq="MS"), "MS"),
        (pd.date_range("2020", periods=12, freq="ME"), "1M"),
        (xr.date_range("2020-02-20", periods=12, calendar="360_day"), "1D"),
        (xr.date_range("2020", periods=12, freq="YS", calendar="noleap"), "YS"),
        (pd.Index([*range(20200125, 20200132), *range(20200201, 20200206)]), "1D"),
        (pd.Index(np.arange(12) * 0.25), 0.25),
    ],
)
def test_step_restores_the_axis(axis, step):
    whole = xr.Dataset(
        {"v": ("time", np.arange(12.0)), "n": ("time", np.arange(12))}, {"time": axis}
    )
    found = whole.drop_isel(time=[3, 7, 8]).binterp.fill(step=step, **EXACT)
    assert found.indexes["time"].equals(whole.indexes["time"])
    assert_allclose(found.v, whole.v, atol=0.06)
    assert (
        list(np.flatnonzero(found.v_filled)) == list(np.flatnonzero(found.n.isnull())) == [3, 7, 8]
    )


def test_step_adds_the_bounds_of_months():
    edges = pd.date_range("2020", periods=7, freq="MS").values
    time = "time", edges[:-1] + np.timedelta64(14, "D"), {"bounds": "ends"}
    whole = xr.Dataset(
        {"v": ("time", np.arange(6.0)), "ends": (("time", "side"), np.c_[edges[:-1], edges[1:]])},
        {"time": time},
    )
    assert steps.absent(whole.time.variable[[0, 1, 3, 4, 5]]) == (1, "1MS")
    assert steps.absent(whole.time.variable) is None
    xr.testing.assert_equal(whole.drop_isel(time=2).binterp.fill(step="MS").ends, whole.ends)


@pytest.mark.parametrize(
    ("step", "cause"), [("1ns", "memory"), ("7D", "longer"), (0, "more than zero")]
)
def test_a_wrong_step_is_refused(noisy, step, cause):
    with pytest.raises(ValueError, match=cause):
        noisy.binterp.fill("time", step=step)


@pytest.mark.parametrize("across", ["expver", "stream"])
def test_slices_that_complete_each_other_are_no_gaps(across):
    whole = series(np.arange(10.0)).where(lambda v: v != 6)
    parts = xr.concat([whole.where(whole < 8), whole.where(whole >= 8)], across)
    with pytest.warns(UserWarning, match=across):
        found = parts.binterp.fill("time", **EXACT)
    assert_allclose(found.v.max(across), np.arange(10))
    assert list((found.v_filled == 1).sum("time")) == [1, 1]


@pytest.mark.parametrize("role", [{}, {"cf_role": "timeseries_id"}])
def test_stations_named_on_each_row(role):
    days = np.array([0, 1, 3, 4, 0, 2, 3, 8])
    table = xr.Dataset(
        {
            "v": ("row", [0, np.nan, 3, 4, 100, 102, np.nan, 108]),
            "station": ("row", list("aaaabbbb"), role),
            "time": ("row", np.datetime64("2020", "s") + days.astype("m8[D]")),
        }
    ).isel(row=[4, 0, 1, 5, 2, 6, 7, 3])
    expected = [100, 0, 1, 102, 3, 103, 108, 4]
    found = table.binterp.fill(draws=2, **EXACT)
    assert_allclose(found.v, expected)
    assert (found.v_draws.dims, list(found.v_status.station_series)) == (
        ("draw", "row"),
        ["b", "a"],
    )
    daily = table.binterp.fill(at=["2020-01-01", "2020-01-02"], **EXACT)
    assert_allclose([daily.v, daily.v_filled], [[[100, 101], [0, 1]], [[0, 1], [0, 1]]])
    alone = table.set_coords(["station", "time"]).v
    assert_allclose(alone.binterp.brownian(coord="time", noise=0)["mean"], expected)


def test_step_in_a_tree_and_a_name_with_a_space():
    whole = series(np.arange(5.0)).to_dataset(name="New York")
    groups = {"/": whole.coords.to_dataset(), "city": whole, "notes": xr.Dataset({"k": 1})}
    found = xr.DataTree.from_dict(groups).isel(time=[0, 1, 3, 4]).binterp.fill(step="1D", **EXACT)
    assert_allclose(found["city"]["New York"], np.arange(5))
