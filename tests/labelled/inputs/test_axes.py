"""Results do not depend on how an axis is ordered, scaled or labelled."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from tests.labelled.methods import each_method, fit
from tests.synthetic import assert_same_fit, flags, series, waves

CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


def on_whole_days():
    data = waves()
    return data.assign_coords(x=np.round(data.x.values * 4))


@each_method
@given(order=st.permutations(range(40)) | st.just(range(39, -1, -1)))
def test_any_order(method, order):
    data, order = waves(cells=3), list(order)
    xr.testing.assert_allclose(fit(data[order], method, "x"), fit(data, method, "x").isel(x=order))


@each_method
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e9), (-1, 0)])
def test_any_unit_origin_and_direction(method, factor, shift):
    data = on_whole_days()
    moved = data.assign_coords(x=data.x * factor + shift)
    assert_same_fit(fit(moved, method, "x"), fit(data, method, "x"), 1e-5)


def test_large_integers_keep_their_digits():
    data = on_whole_days()
    moved = data.assign_coords(x=data.x.astype(np.int64) + 2**60)
    assert_same_fit(fit(moved, "curvature", "x"), fit(data, "curvature", "x"))


def test_an_absent_axis_counts_from_zero():
    data = waves().drop_vars("x")
    result = fit(data, "curvature", "x")
    assert "x" not in result.coords
    assert_same_fit(result, fit(data.assign_coords(x=np.arange(40)), "curvature", "x"))


@each_method
@pytest.mark.parametrize("dates", [False, True])
def test_a_value_with_no_position_is_missing(method, dates):
    data, lost = on_whole_days(), [0, 7, 39]
    x = data.x.values.copy()
    x[lost] = nan
    labels = np.datetime64("2000-01-01") + pd.to_timedelta(x, "D") if dates else x
    result = fit(data.assign_coords(x=labels), method, "x")
    assert result["mean"][lost].isnull().all()
    kept = np.isfinite(x)
    assert_same_fit(result.isel(x=kept), fit(data[kept], method, "x"))


@pytest.mark.parametrize("apart", [0, 1e-13, 1e-9])
@pytest.mark.parametrize("where", [0, 2, 4])
def test_repeats_are_merged_by_their_noise(apart, where):
    x, y, noise = np.arange(5.0), np.array([1.0, 3, 2, 0, 4]), np.full(5, 0.3)
    options = {"flexibility": 2, "at": [-1, 0.5, 2, 3.3]}
    both = np.append(x, where + apart)
    errors = xr.DataArray(np.append(noise, 0.4), dims="x")
    result = fit(series(both, np.append(y, 7)), "curvature", noise=errors, **options)
    y[where], noise[where] = 0.64 * y[where] + 0.36 * 7, 0.24
    merged = fit(series(x, y), "curvature", noise=series(x, noise), **options)
    assert_same_fit(result, merged, 1e-7, names=("mean", "variance"))
    assert result["status"] == 0


@each_method
def test_exact_repeats_are_flagged_only_if_they_conflict(method):
    x = [0, 1, 1, 2, 3]
    agreeing = fit(series(x, [0, 2, 2, 1, 5]), method, noise=0)
    conflicting = fit(series(x, [0, 1, 3, 1, 5]), method, noise=0)
    assert "conflicting_duplicates" in flags(conflicting["status"]) - flags(agreeing["status"])
    assert_same_fit(conflicting, agreeing)


@each_method
def test_copies_from_overlapping_files_do_not_prove_the_noise_zero(method):
    data = waves()
    result = fit(xr.concat([data, data[-5:]], "x"), method, "x")
    assert_allclose(result["noise"], fit(data, method, "x")["noise"], rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("apart", [0, 1e-12])
def test_replicates_show_the_noise(rng, apart):
    x = np.repeat(np.arange(200.0), 2) + np.tile([0, apart], 200)
    data = series(x, np.repeat(rng.standard_normal(200), 2) + 0.01 * rng.standard_normal(400))
    assert_allclose(fit(data, "curvature")["noise"], 0.01, rtol=0.15)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("origin", [np.datetime64("1990-05-01"), np.timedelta64(0, "D")])
def test_dates_and_durations_count_in_days(unit, origin):
    data = on_whole_days()
    times = (origin + data.x.values.astype("m8[D]")).astype(f"{origin.dtype.kind}8[{unit}]")
    result = fit(data.assign_coords(x=times), "curvature", "x", derivatives=1)
    expected = fit(data, "curvature", "x", derivatives=1)
    assert_same_fit(result, expected, names=("mean", "variance", "flexibility", "d_x"))
    assert result.x.dtype == times.dtype


@pytest.mark.parametrize("calendar", CALENDARS)
def test_every_calendar_over_thousands_of_years(calendar):
    data, units = on_whole_days(), "days since 0100-01-01"
    data["x"] = data.x * 10_000
    dated = data.assign_coords(x=cftime.num2date(data.x.values, units, calendar))
    targets = [
        cftime.datetime(*fields, calendar=calendar) for fields in [(850, 2, 28), (3999, 7, 1, 12)]
    ]
    result = fit(dated, "curvature", "x", at=["0850-02-28", "3999-07-01T12:00"])
    assert list(result.x.values) == targets
    assert_same_fit(result, fit(data, "curvature", "x", at=cftime.date2num(targets, units)))


def test_datetime64_over_thousands_of_years():
    data = on_whole_days()
    data["x"] = data.x * 10_000
    origin = np.datetime64("0100-01-01", "s")
    dated = data.assign_coords(x=origin + data.x.values.astype("m8[D]"))
    at = ["0850-02-28", "3999-07-01"]
    days = (np.array(at, "M8[s]") - origin) / np.timedelta64(1, "D")
    assert_same_fit(fit(dated, "curvature", "x", at=at), fit(data, "curvature", "x", at=days))


def test_a_date_outside_the_calendar_is_refused():
    times = xr.date_range("2001", periods=5, calendar="noleap", use_cftime=True)
    with pytest.raises(ValueError, match="`at` must hold dates in the noleap calendar"):
        fit(series(times, np.arange(5.0)), "curvature", at="2004-02-29")


def test_time_zones_mean_instants():
    times = pd.date_range("2001-03-24", periods=40, freq="2h", tz="Europe/Paris")
    data = waves().assign_coords(x=times)
    naive = data.assign_coords(x=times.tz_convert(None))
    assert_same_fit(fit(data, "curvature", "x"), fit(naive, "curvature", "x"))


@each_method
@pytest.mark.parametrize("limit", [2, "2D", pd.Timedelta(hours=48), np.timedelta64(2, "D")])
def test_max_gap(method, limit):
    data = series(pd.date_range("2001", periods=9), [nan, 1, nan, 2, nan, nan, 5, 3, nan])
    result = fit(data, method, max_gap=limit)
    for name in "mean", "variance":
        assert_array_equal(np.flatnonzero(result[name].isnull()), [4, 5])


@each_method
@pytest.mark.parametrize(("reach", "blank"), [(True, []), (False, [0, 1, 6]), (1, [0])])
def test_extrapolate(method, reach, blank):
    result = fit(series(np.arange(7), [nan, nan, 1, 3, nan, 2, nan]), method, extrapolate=reach)
    assert_array_equal(np.flatnonzero(result["mean"].isnull()), blank)


@pytest.mark.parametrize("argument", ["max_gap", "extrapolate", "length"])
def test_a_duration_worked_out_from_the_axis(argument):
    days = np.arange("2001-01-01", "2001-01-21", dtype="M8[D]").astype("M8[ns]")
    data = xr.DataArray(np.sin(np.arange(20)), {"time": days}).where(np.arange(20) % 10 < 5)
    step = data.time.diff("time").max()
    fits = (data.binterp.matern(**{argument: given}) for given in (3 * step, "3D"))
    xr.testing.assert_equal(*fits)
    with pytest.raises(ValueError, match="fixed duration"):
        data.binterp.matern(**{argument: "3MS"})


@pytest.mark.parametrize("method", ["brownian", "spacetime"])
def test_a_max_gap_meant_in_months_is_warned_of(rng, method):
    months = xr.date_range("2020", periods=24, freq="MS")
    data = xr.DataArray(rng.standard_normal((24, 4)), {"time": months, "x": np.arange(4)})
    with pytest.warns(UserWarning, match="`max_gap` 3 counts in days"):
        getattr(data.chunk().binterp, method)("time", max_gap=3)
