"""What is given in other units is converted, or refused."""

import cf_units
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xinterp  # noqa: F401

Quantity = pint.UnitRegistry().Quantity


def line(axis="m", units="K", **attrs):
    z = "z", [100.0, 200, 300, 500], {"units": axis, **attrs}
    return xr.DataArray([1.0, 2, 3, 5], {"z": z}, attrs={"units": units})


def labelled(value, units, **attrs):
    return xr.DataArray(value, dims=["z"] * np.ndim(value), attrs={"units": units, **attrs})


@pytest.mark.parametrize("method", ["brownian", "wiener"])
@pytest.mark.parametrize(
    ("axis", "at"),
    [
        ("Pa", labelled([2.5], "hPa")),
        ("Pa", labelled([2.5], "mb").chunk()),
        ("decibar", labelled([250], "db")),
        ("m", Quantity([25_000], "cm")),
        ("days", labelled([6000], "hours")),
        ("days since 2000-01-01", labelled([24 * 240], "hours since 2000-01-11")),
        ("K", labelled([-23.15], "degrees C")),
        ("yr BP", labelled([0.25], "ka")),
        ("cal yr BP", labelled([1700], "CE")),
        ("sigma level", labelled([250], "Sigma Level")),
    ],
)
def test_targets(method, axis, at):
    fits = (getattr(line(axis).binterp, method)(at=targets, noise=0) for targets in (at, [250]))
    assert_allclose(*(fit["mean"] for fit in fits), rtol=1e-9)


def test_a_converted_target_lands_on_the_last_observation_and_keeps_its_label():
    data = xr.DataArray([1.0, 2], {"z": ("z", [0.1, 0.35], {"units": "m"})})
    fit = data.binterp.brownian(at=labelled([35], "cm"), noise=0, extrapolate=False)
    assert (fit["mean"].item(), fit.z.item(), fit.z.units) == (2, 35, "cm")


@pytest.mark.parametrize(
    ("units", "noise"),
    [
        ("degC", labelled(0.5, "K")),
        ("K", labelled([0.9] * 4, "degF")),
        ("K", Quantity(0.5, "delta_degC")),
        ("m s-1", Quantity(1.8, "km/h")),
        ("m", labelled([50] * 4, "cm").copy(data=Quantity(np.full(4, 500), "mm"))),
        ("PSU", labelled(0.5, "1e-3")),
    ],
)
def test_errors_are_differences(units, noise):
    assert_allclose(line(units=units).binterp.brownian(noise=noise)["noise"], 0.5)


@pytest.mark.parametrize(
    ("axis", "gap"),
    [("m", Quantity(0.15, "km")), ("m", labelled(15_000, "cm")), ("m", "0.15 km"), ("h", "6.5D")],
)
def test_distances(axis, gap):
    fit = line(axis).binterp.brownian(noise=0, at=[150, 400], max_gap=gap)
    assert_allclose(fit["mean"], [1.5, np.nan])


def test_quantities_as_data(tmp_path):
    data = line().copy(data=Quantity(line().values, "m/s"))
    data.binterp.brownian(noise=0, at=400).to_netcdf(tmp_path / "out.nc")
    stored = xr.load_dataset(tmp_path / "out.nc")["mean"]
    assert (stored.item(), cf_units.Unit(stored.units)) == (pytest.approx(4), "m s-1")


@pytest.mark.parametrize(
    ("data", "argument", "value"),
    [
        (line("Pa"), "at", labelled([1], "m")),
        (line("m"), "at", labelled([1], "fathoms deep")),
        (line("m", positive="down"), "at", labelled([1], "m", positive="up")),
        (line("months since 1960-01-01"), "at", labelled([1], "months since 1970-01-01")),
        (line().drop_attrs(), "at", Quantity([1], "m")),
        (line(), "noise", labelled(1, "m")),
        (line(units="dBZ"), "noise", labelled(1, "mm6 m-3")),
        (line(), "max_gap", Quantity(1, "s")),
        (line(), "max_gap", "3 kg"),
    ],
)
def test_what_cannot_be_converted_is_refused(data, argument, value):
    with pytest.raises((ValueError, TypeError), match=f"`{argument}`"):
        data.binterp.brownian(**{argument: value})


@pytest.mark.parametrize("axis", ["m", "ka", "yr BP", "model level", "days since 2000-01-01"])
@pytest.mark.parametrize(
    ("units", "squared"),
    [("dBZ", None), ("degC", "K2"), ("psu", "1e-6"), ("‰", "1e-6"), ("m s-1", "m2 s-2")],
)
def test_every_unit_written_parses(units, squared, axis):
    fit = line(axis, units).binterp.curvature(derivatives=2)
    for variable in fit.values():
        if variable.attrs.get("units", units) != units:
            cf_units.Unit(variable.units)
    if squared:
        assert cf_units.Unit(fit["variance"].units) == squared
    else:
        assert fit["variance"].attrs["comment"] == "in units of dBZ^2"
    assert ("units_metadata" in fit["noise"].attrs) == (units == "degC")


def gap_is_open(days, limit):
    times = pd.Timestamp("2020") + pd.to_timedelta([0, days], "D")
    data = xr.DataArray([0.0, 1], {"time": times})
    return bool(data.binterp.brownian(noise=0, at=times.mean(), max_gap=limit)["mean"].isnull())


@pytest.mark.parametrize(
    ("given", "days"),
    [
        *[("1,5D", 1.5), ("P0.5D", 0.5), ("P0,5D", 0.5), ("P1W1DT12H", 8.5), ("PT36M", 0.025)],
        *[("1 days 12:00:00", 1.5), ("1 day, 6 hours", 1.25), ("P2Y", 730.485)],
        (Quantity(36, "hour"), 1.5),
    ],
)
def test_a_duration_means_what_it_says(given, days):
    assert (gap_is_open(0.999 * days, given), gap_is_open(1.001 * days, given)) == (False, True)


@pytest.mark.parametrize(
    "given",
    ["P1M", "1 month", "1M", "1,500D", "1 2D", "1e3D", "1.2.3D", "P", "", np.timedelta64(3)],
)
def test_a_duration_that_is_unclear_is_refused(given):
    with pytest.raises(ValueError, match="`max_gap`"):
        gap_is_open(1, given)


@pytest.mark.parametrize("units", ["degC", "m s-1", "psu", "dBZ", "%"])
def test_the_root_of_a_variance_is_an_error_whatever_its_attribute_says(units):
    first = line(units=units).binterp.brownian(noise=0.5)
    error = first["variance"] ** 0.5
    assert_allclose(first["mean"].binterp.brownian(noise=error)["noise"], error)
