"""What a table says beyond depth, age and error."""

import json
import zipfile

import pytest

from tests import public
from xinterp.cores import age_depth, read_dates, read_durations


@pytest.fixture
def read(tmp_path):
    def read_text(text, reader=read_dates):
        (tmp_path / "table.csv").write_text(text + "\n")
        return reader(tmp_path / "table.csv")

    return read_text


@pytest.mark.parametrize(
    ("text", "name", "wanted"),
    [
        ("position,ages,ageSds,outlierProbs\n1,900,9,0.05\n2,990,9,0", "outlier_prior", [0.05, 0]),
        ("depth,age,error,outlier prior (%)\n1,900,9,5\n2,990,9,0", "outlier_prior", [0.05, 0]),
        ("depth,age,error\n1,900,9\n2,>45000,", "limit", ["", "older"]),
        ("depth,age,error\n1,900,9\n2,> 45 ka,", "age", [900, 45_000]),
        ("depth,F14C,error\n1,0.5,0.01\n2,<0.002,", "limit", ["", "older"]),
        ("depth,year AD,error\n1,>1950,\n2,1800,9", "limit", ["younger", ""]),
        ("depth,age,error,limit\n1,900,9,younger\n2,990,9,", "limit", ["younger", ""]),
        ("depth,age,error,infinite\n1,900,9,FALSE\n2,40000,,TRUE", "limit", ["", "older"]),
        ("depth,age,error,reservoir\n1,900,9,bay\n2,990,9,", "reservoir", ["bay", ""]),
        ("depth,age,error,reservoir\n1,900,9,40\n2,990,9,0", "delta_r", [40, 0]),
        ("depth,age,error,method\n1,900,9,varve count\n2,990,9,U/Th", "counted", [True, False]),
        ("depth,varve age,error\n1,900,9\n2,990,9", "counted", [True, True]),
        ("depth,age,error,Calibration curve used\n1,900,9,Marine20", "curve", ["marine20"]),
    ],
)
def test_a_qualifier(read, text, name, wanted):
    assert read(text)[name].values.tolist() == wanted


def test_a_tephra_layer_is_no_count(read):
    assert "counted" not in read("depth,age,error,method\n1,900,9,tephra layer")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("depth,age,error,outlierProbs\n1,900,9,5", "line 2: .*from 0 to 1"),
        ("depth,age,error,limit\n1,900,9,deeper", "line 2: .*older or younger"),
        ("Depth 1,Depth 2,age,error\n1,2,900,9\n6,7,990,9\n120,4,2000,9", "line 4: .*far above"),
        ("depth,age,error\n1-2,900,9\n6-7,990,9\n120-4,2000,9", "line 4: .*far above"),
        ("depth_top,depth_bottom,duration,error\n1,2,90,9", "read_durations"),
    ],
)
def test_a_slip_is_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_two_spellings_of_one_reservoir_are_warned_of(read):
    with pytest.warns(UserWarning, match="line 3: 'Bay' and 'bay'"):
        read("depth,age,error,reservoir\n1,900,9,bay\n2,990,9,Bay")


def test_one_very_thick_sample_is_warned_of(read):
    with pytest.warns(UserWarning, match="line 4: .*1090 thick"):
        read("top (cm),bottom (cm),age,error\n1,2,900,9\n6,7,990,9\n120,1210,2000,9")


def test_sisal_with_a_hiatus(read):
    dates = read(
        "date_type,depth_dating,uncorr_age,calib_used,date_used,corr_age,corr_age_uncert_pos,"
        "corr_age_uncert_neg\nEvent; actively forming,0,,,yes,-55,,\n"
        "TIMS,10,140,,yes,100,12,8\nTIMS,15,9,,no,9,9,9\nEvent; hiatus,20,,,yes,,,\n"
        "C14,30,4500,INTCAL13 NH,yes,5100,80,80\nTIMS,40,5340,,yes,5300,20,20"
    )
    assert dates["error"].values.tolist() == [0, 5, 40, 10]
    assert (set(dates["curve"].values), dates["depth"].units) == ({"none"}, "mm")
    assert age_depth(dates, model="gamma")["hiatus_depth"].values.tolist() == [20]


@pytest.mark.realdata
def test_dongge_cave():
    dates = read_dates(public.FOLDER / "cores" / "sisal_D4_dating.csv")
    assert (dates.sizes["date"], dates.attrs["hiatuses"]) == (44, [2346])
    assert [dates[name].values[0] for name in ("depth", "age", "error")] == [5, 92, 23]


def test_a_marine_archive_on_a_land_curve_is_warned_of(tmp_path, recwarn):
    columns = [{"variableName": name} for name in ("depth", "age14C", "SD")]
    tables = [{"measurementTable": [{"filename": "x.csv", "columns": columns}]}]
    with zipfile.ZipFile(tmp_path / "x.lpd", "w") as archive:
        archive.writestr("x.jsonld", json.dumps({"archiveType": "Coral", "chronData": tables}))
        archive.writestr("x.csv", "2,2400,50\n500,3300,40\n")
    read_dates(tmp_path / "x.lpd", curve="marine20")
    assert not recwarn
    with pytest.warns(UserWarning, match="archive is marine"):
        read_dates(tmp_path / "x.lpd")


@pytest.mark.parametrize(
    "text",
    [
        "#top depth (m)\tbottom depth (m)\ndepth_top\tdepth_bot\tduration\tdur_unc\n1\t2\t500\t4",
        "Top (m),Bottom (m),Duration (ka),Error (yr; 2 sigma)\n1,2,0.5,8",
    ],
)
def test_a_table_of_durations(read, text):
    found = read(text, read_durations)
    assert (found.to_dataframe().values.tolist(), found["depth_top"].units) == (
        [[1, 2, 500, 4]],
        "m",
    )
