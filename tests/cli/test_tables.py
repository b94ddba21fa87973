"""`xinterp fill` on tables as people and machines write them. All are synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xinterp

EXACT = "--method brownian --noise 0"
#: In each, `t` is 1.5, missing and 5.5, with the gap a quarter of the way along.
DIALECTS = {
    "plain": "date,t\n2020-01-30,1.5\n2020-01-31,\n2020-02-03,5.5\n",
    "german": "Messung 7\nDatum;t [°C]\n30.01.2020;1,5\n31.01.2020;\n03.02.2020;5,5\n",
    "american": "Date,t\n1/30/20 12:00 AM,1.5\n1/30/20 6:00 AM,NA\n1/31/20 12:00 AM,5.5\n",
    "named months": "when,t\n30-Jan-2020,1.5\n31-Jan-2020,-9999\n03-Feb-2020,5.5\n",
    "zones": "time,t\n2020-03-29T01:00+01:00,1.5\n2020-03-29T03:00+02:00,\n2020-03-29T04:00Z,5.5\n",
    "two columns": (
        "Date\tTime\tt\n2020/01/30\t23:00\t1.5\n2020/01/30\t24:00\t\n2020/01/31\t03:00\t5.5\n"
    ),
    "parts": "year,month,day,t\n2020,1,30,1.5\n2020,1,31,\n2020,2,3,5.5\n",
    "day of year": "Year,DoY,Hour,t\n2020,30,23.5,1.5\n2020,31,0,\n2020,31,1.5,5.5\n",
    "erddap": (
        "time,depth,t\nUTC,m,degree_C\n2020-01-30T00:00:00Z,1,1.5\n2020-01-31T00:00:00Z,1,NaN\n"
        "2020-02-03T00:00:00Z,1,5.5\n"
    ),
    "ameriflux": (
        "# Site: XX\nTIMESTAMP_START,TIMESTAMP_END,t,t_QC\n202001302330,202001310000,1.5,0\n"
        "202001310000,202001310030,-9999,-9999\n202001310130,202001310200,5.5,1\n"
    ),
    "campbell": (
        '"TOA5","Mast","CR1000"\n"TIMESTAMP","RECORD","t"\n"TS","RN","Deg C"\n"","","Avg"\n'
        '"2020-01-30 00:00:00",1,1.5\n"2020-01-30 00:10:00",2,"NAN"\n'
        '"2020-01-30 00:40:00",3,5.5\n'
    ),
    "hobo": (
        '"Plot Title: 7"\n"#","Date Time, GMT-05:00","t"\n1,06/14/20 11:00:00 AM,1.5\n'
        "2,06/14/20 12:00:00 PM,\n3,06/14/20 03:00:00 PM,5.5\n"
    ),
    "usgs": (
        "# gauge\nsite_no\tdatetime\tt\n15s\t20d\t14n\n0123\t2020-01-30\t1.5\n"
        "0123\t2020-01-31\t\n0123\t2020-02-03\t5.5\n"
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("text", DIALECTS.values(), ids=DIALECTS)
def test_the_table_comes_back_as_it_was_but_filled(command, text):
    Path("in.csv").write_text(text, "utf-8")
    status, _, said = command(f"fill in.csv -o out.csv {EXACT}")
    assert status == 0, said
    old, new = xinterp.read_table("in.csv"), xinterp.read_table("out.csv")
    assert_allclose([new.t, new.t_filled], [[1.5, 2.5, 5.5], [0, 1, 0]])
    assert new.t_standard_error.attrs.get("units") == old.t.attrs.get("units")
    assert "t_QC_filled" not in new
    xr.testing.assert_identical(new[list(old)].drop_vars("t"), old.drop_vars("t"))
    assert len(Path("out.csv").read_text("utf-8").splitlines()) == len(text.splitlines())


LONG = """date,gauge,lon,lat,height,flow,note
2020-01-01,007,5,50,12,1.0,=1+1
2020-01-01,012,6,51,80,100,
2020-01-02,012,6,51,80,,ice
2020-01-03,007,5,50,12,3.0,
2020-01-03,012,6,51,80,300,
2020-01-04,007,5,50,12,4.0,
2020-01-04,012,6,51,80,400,
"""


def test_a_long_table_with_an_absent_row(command):
    Path("in.csv").write_text(LONG)
    status, _, said = command(f"fill in.csv -o out.csv --step 1D {EXACT}")
    assert status == 0, said
    found = pd.read_csv("out.csv", dtype={"gauge": str})
    assert list(found)[5:] == ["flow", "flow_standard_error", "flow_filled", "flow_status", "note"]
    assert list(found.iloc[2, :6]) == ["2020-01-02", "007", 5, 50, 12, 2]
    assert_allclose(found.flow, [1, 100, 2, 200, 3, 300, 4, 400])
    assert found.note[0] == "'=1+1"
    assert command(f"fill in.csv -o out.nc --step 1D {EXACT}")[0] == 0
    assert_allclose(xr.load_dataset("out.nc").flow, found.flow)


def test_stations_with_positions_help_each_other(command, rng):
    index = pd.MultiIndex.from_product(
        [pd.date_range("2020", periods=40), list("abcde")], names=["date", "station"]
    )
    truth = (
        np.repeat(rng.normal(size=40), 5) + np.tile(np.arange(5), 40) + 0.02 * rng.normal(size=200)
    )
    places = {"lon": np.tile([0, 1, 2, 1, 1], 40), "lat": np.tile([1, 0, 1, 2, 1], 40)}
    pd.DataFrame(places | {"t": np.where(np.arange(200) % 13 == 5, np.nan, truth)}, index).to_csv(
        "in.csv"
    )
    assert "t by spacetime" in command("fill in.csv -o out.csv")[2]
    assert (pd.read_csv("out.csv").t - truth).std() < 0.1


def test_a_wide_workbook_whose_first_row_is_all_gaps(command):
    values = {"Oslo": [np.nan, 1.25, np.nan, 3.25], "Bern": [np.nan, 10.1, 20, 30]}
    pd.DataFrame({"date": pd.date_range("2020", periods=4)} | values).to_excel(
        "in.xlsx", index=False
    )
    assert command(f"fill in.xlsx -o out.csv {EXACT}")[0] == 0
    found = pd.read_csv("out.csv", dtype=str)
    assert list(found.Oslo) == ["1.25", "1.25", "2.25", "3.25"]
    assert (found.date[0], found.Bern[1]) == ("2020-01-01", "10.1")


def test_day_and_month_are_asked_for_where_they_are_ambiguous(command):
    Path("in.csv").write_text("date,t\n01/01/2020,0\n01/02/2020,\n02/02/2020,32\n")
    assert (
        "line 3: 01/02/2020 may have the day or the month first"
        in command("fill in.csv -o out.csv")[2]
    )
    with pytest.warns(UserWarning, match="dayfirst"):
        assert xinterp.read_table("in.csv").date.dtype == object
    for flag, expected in ("--dayfirst", 31), ("--monthfirst", 1):
        command(f"fill in.csv -o out.csv --overwrite {flag} {EXACT}")
        assert pd.read_csv("out.csv").t[1] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n3,\n", "--dim"),
        ("date,t\n2020-01-01,1\n2020-01-01,\n2020-01-02,2\n2020-01-02,9\n", "--station"),
        ("date,t\n2020-01-01,1\n2020-02-30,\n", "line 3"),
        ("date,t\n2020-01-01,1\n2020-01-02,2\n2020-01-03,broken\n", "line 4"),
        (LONG.replace("-02,012,6", "-02,012,#REF!"), "line 4: '#REF!' under 'lon'"),
    ],
)
def test_a_refusal_names_the_cause(command, text, cause):
    Path("in.csv").write_text(text)
    status, _, said = command("fill in.csv -o out.csv")
    assert (status, cause in said, Path("out.csv").exists()) == (1, True, False)


def test_a_station_that_is_spelled_in_two_ways(command):
    Path("in.csv").write_text(LONG.replace("007", "Oslo").replace("Oslo", "OSLO.", 1))
    assert "taken to be the series" in command(f"fill in.csv -o out.csv --step 1D {EXACT}")[2]
    assert pd.read_csv("out.csv").flow[2] == 2
