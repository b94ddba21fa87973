"""What a variable is taken to be, and which of its numbers are no values."""

import cf_units
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xinterp  # noqa: F401
from xinterp.labelled.inputs import timing, udunits, unit_names, units
from xinterp.labelled.inputs.description import Description, Role
from xinterp.labelled.inputs.validity import ValidRange

EXACT = {"method": "brownian", "noise": 0}
ICE = {"scale_factor": 0.01, "valid_range": np.uint8([0, 100]), "flag_values": np.uint8([254])}


@pytest.mark.parametrize(
    ("name", "dtype", "attrs", "role"),
    [
        ("t", "i2", {"_FillValue": -1}, Role.MEASUREMENT),
        ("t", "i2", {}, Role.COUNT),
        ("t", "i2", {"_FillValue": -1, "units": "count"}, Role.COUNT),
        ("t", "f4", {"standard_name": "air_temperature number_of_observations"}, Role.COUNT),
        ("t", "f4", {"standard_name": "air_temperature standard_error"}, Role.ANCILLARY),
        ("t", "f4", {"standard_name": "air_temperature status_flag"}, Role.FLAG),
        ("QA_PIXEL", "u2", {"nodata": 1}, Role.FLAG),
        ("temp_qc", "f4", {"units": "K"}, Role.MEASUREMENT),
        ("ice", "u1", ICE, Role.MEASUREMENT),
        ("kind", "u1", {"valid_range": [0, 2], "flag_values": [0, 1, 2, 9]}, Role.FLAG),
        ("when", "f8", {"units": "days since 2000-01-01"}, Role.LABEL),
    ],
)
def test_roles(name, dtype, attrs, role):
    assert Description.of(xr.DataArray(np.ones(3, dtype), name=name, attrs=attrs)).role is role


@pytest.mark.parametrize("chunks", [None, 2])
@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (np.uint16([1, 0, 3]), {"nodata": 0}),
        (np.float32([1, -99.9, 3]), {"missing_value": -99.9}),
        (np.float32([1, -99, 3]), {"missing_value": "-99.f"}),
        (np.int16([2, -32767, 6]), {"scale_factor": 0.5}),
        (np.int8([1, -1, 3]), {"_Unsigned": "true", "nodata": 255}),
        (np.uint8([100, 254, 3]), ICE | {"scale_factor": -2 / 97, "add_offset": 297 / 97}),
    ],
)
def test_every_method_takes_a_code_as_missing(stored, attrs, chunks):
    raw = xr.DataArray(stored, dims="t", name="v", attrs=attrs)
    raw.encoding["dtype"] = stored.dtype
    fit = (raw.chunk(chunks) if chunks else raw).binterp.brownian(noise=0)
    assert_allclose(fit["mean"], [1, 2, 3], rtol=1e-6)


def test_a_raster_keeps_its_type_and_its_nodata_and_never_gets_that_value():
    band = xr.DataArray(np.int16([0, -2, 0, 2, 0, 7]), dims="t", name="v", attrs={"nodata": 0})
    found = band.binterp.fill(extrapolate=False, **EXACT)
    assert (found.v.dtype, found.v.nodata) == (np.int16, 0)
    assert [*found.v.values[:2], abs(found.v.values[2])] == [0, -2, 1]


def test_land_keeps_its_code_in_sea_ice(tmp_path):
    attrs = ICE | {"_FillValue": np.uint8(255)}
    raw = xr.Dataset({"v": (("t", "x"), np.uint8([[20, 254], [255, 254], [40, 254]]), attrs)})
    for name, data in ("eager", xr.decode_cf(raw)), ("lazy", xr.decode_cf(raw).chunk()):
        data.binterp.fill("t", **EXACT).to_netcdf(tmp_path / name)
        found = xr.load_dataset(tmp_path / name)
        assert_allclose(found.v, [[0.2, 2.54], [0.3, 2.54], [0.4, 2.54]])
        assert Description.of(found.v).values().count() == 3


def test_a_range_is_stale_if_most_values_break_it_but_not_if_most_are_codes():
    valid, values = ValidRange(0, 100, 0.5), np.arange(40.0)
    assert valid.is_stale(values + 270)
    assert not valid.is_stale(np.r_[values, [254] * 500, [253] * 90])


@pytest.mark.parametrize(
    "labels",
    [
        [20200130, 20200131, 20200203],
        [202001300000.0, 202001310000, 202002030000],
        ["2020-01-30", "2020-01-31", "2020-02-03"],
        [b"2020-01-30_00:00:00", b"2020-01-31_00:00:00", b"2020-02-03_00:00:00"],
        pd.PeriodIndex(["2020-01-30", "2020-01-31", "2020-02-03"], freq="D"),
    ],
)
def test_dates_however_they_are_written(labels):
    data = xr.DataArray([0, np.nan, 4], {"date": labels}, name="v")
    found = data.binterp.fill(**EXACT)
    assert_allclose(found.v, [0, 1, 4])
    assert_array_equal(found.date, data.date)


def test_other_methods_question_digits_but_not_other_numbers():
    with pytest.warns(UserWarning, match="dates written as digits"):
        xr.DataArray([0.0, 1, 4], {"date": [20200130, 20200131, 20200203]}).binterp.brownian()
    assert timing.from_digits(np.arange(200101, 200113), is_named=False) is None


def test_units_are_read_as_udunits_reads_them():
    spellings = (
        "kg m-2 s-1;kg/m^2/s;W m**-2;m.s-1;mm per day;(1e-3)^2;10^-3;µmol kg-1;m²;hPa;Meters;"
        "HOURS;kyr;mGal;nT;uatm;degC/km;knots;ft;W/(m2 sr);mS/cm;decibar;Mg ha-1;degrees_north;"
        "N-m;degF"
    )
    # It has the are for `a`, and a hundredth of the foot-candle.
    for text in {*spellings.split(";"), *unit_names.DEFINED} - {"a", "footcandle"}:
        ours = udunits.parsed(text)
        base = " ".join(f"{name}^{power}" for name, power in ours.powers) or "1"
        expected = cf_units.Unit(text).convert(3.0, cf_units.Unit(base))
        assert 3 * ours.scale + ours.offset == pytest.approx(expected, rel=3e-6, abs=0), text
    assert not any(map(udunits.parsed, ["", "dBZ", "m w.e.", "(m", "NTU", "m^999^999", "1/0"]))


@pytest.mark.parametrize(
    ("unit", "other"),
    [("ppt", "psu"), ("1e-3", "ppt"), ("Deg C", "degC"), ("ºC", "Celsius"), ("ppt", "pptv")],
)
def test_spellings_of_one_unit(unit, other):
    assert units.same(unit, other)


def test_months_of_a_360_day_calendar_have_30_days():
    months, days = "months since 2000-01-01", "days since 1999-01-01"
    assert units.converted(13.0, months, days, "at", calendar="360_day") == 750


def test_a_vertical_coordinates_formula_follows_its_terms():
    level = "level", [0.9], {"formula_terms": "sigma: level ps: p"}
    data = xr.Dataset(
        {"t": (("time", "level"), np.ones((3, 1))), "p": ("time", np.ones(3))}, {"level": level}
    )
    assert data.binterp.brownian("time").level.formula_terms == "sigma: level ps: p_mean"
    assert "formula_terms" not in data.t.binterp.brownian("time").level.attrs
