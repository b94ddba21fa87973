import json
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xinterp
from tests import public
from xinterp.cores import age_depth, on_time, read_dates, read_proxies
from xinterp.cores.reading.roles import role_of


@pytest.fixture
def read(tmp_path):
    def from_text(text, reader=read_dates, **options):
        (tmp_path / "core.csv").write_text(text + "\n", encoding="utf-8")
        return reader(tmp_path / "core.csv", **options)

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "labID,age,error,depth,cc,delta.R,delta.STD\ntop,-50,5,0,0,0,0\nx,4128,65,31,1,40,0\n",
        "ID,C14_age,cal_BP,error,reservoir,depth\ntop,,-50,5,,0\nx,4128,,65,40,31\n",
        "id,ages,ageSds,position,thickness,calCurves,dR\ntop,-50,5,0,1,normal,\nx,4128,65,31,1,intcal20,40\n",
        "DEPTH (cm);Lab Code;AGE [ka];CC;Delta R\n"
        "0;top;-0,05 ± 0,005;0;\n31;x;4,128 ± 0,065;1;40\n",
    ],
)
def test_layouts(tmp_path, text):
    (tmp_path / "core.csv").write_text(text, encoding="utf-8")
    dates = read_dates(tmp_path / "core.csv")
    assert_allclose(
        dates[["depth", "age", "error", "delta_r"]].to_array(),
        [[0, 31], [-50, 4128], [5, 65], [0, 40]],
    )
    assert (list(dates.curve.values), list(dates.id.values)) == (["none", "intcal20"], ["top", "x"])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (">Modern,65,2,1", "not a number"),
        (",65,2,1", "no age"),
        ("9,0,2,1", "error"),
        ("9,5,2,7", "curve"),
    ],
)
def test_a_bad_date_names_its_line(tmp_path, row, cause):
    (tmp_path / "core.csv").write_text(f"age,error,depth,cc\n100,20,1,1\n\n{row}\n")
    with pytest.raises(ValueError, match=f"line 4: .*{cause}"):
        read_dates(tmp_path / "core.csv")


PLAIN = {
    "depth": 10,
    "age": 2400,
    "error": 40,
    "delta_r": 0,
    "delta_r_error": 0,
    "curve": "intcal20",
}
CALENDAR, OFFSET = {"curve": "none"}, {"delta_r": 120, "delta_r_error": 30}
NEOTOMA = "depth,thickness,age,agelimitolder,agelimityounger,chroncontroltype,agetype\n"
#: Each table's first date is `PLAIN`, but for the changes.
TABLES = [
    ("depth,age,error (2SD)\n10,2400,80", {}),
    ("depth,age,± 2σ\n10,2400,80", {}),
    ("depth,Age (ka),Error (yr; 95% CI)\n10,2.4,78.4", {}),
    ("depth,14C age ± 2 sigma (yr BP)\n10,2400 ± 80", {}),
    ("depth,age (radiocarbon kiloyear before present),error\n10,2.4,0.04", {}),
    ("depth,Age_ka,Error_ka,Res age [ka],Res err\n10,2.4,0.04,0.12,0.03", OFFSET),
    ("depth,age (cal BC),error\n10,451,40", CALENDAR),
    ("depth,age (uncal BC),error\n10,451,40", {}),
    ("Depth sed [m],Age dated [ka],Age dated std e [±]\n10,2.4,0.04", {}),
    ("depth,age,error,Included in model?\n5,9000,40,N\n10,2400,40,Y", {}),
    ("depth,age,error,lab note\n10,2400,40,OSL-1234", {}),
    ("depth,Year AD,error\n10,1850,40", CALENDAR | {"age": 100}),
    ("depth,age [b2k],error\n10,2450,40", CALENDAR),
    ("depth,U/Th age (ka),2σ error\n10,2.4,0.08", CALENDAR),
    ("depth,age (varve yr BP),error\n10,2400,0", CALENDAR | {"error": 0}),
    ("depth,cal BP min (2σ),cal BP max (2σ)\n10,2320,2480", CALENDAR),
    ("depth,age,error,method\n10,2400,40,U/Th", CALENDAR),
    ("depth,14C age,error,Dating method\n10,2400,40,210Pb", CALENDAR),
    ("depth,age,error,type\n10,2400,40,AMS 14C", {}),
    ("depth,age,error,Calibration\n10,2400,40,Marine 20", {"curve": "marine20"}),
    ("depth,age,error,curve\n10,2400,40,Bomb21SH12", {"curve": "postbomb_sh12"}),
    ("depth,age,error,% marine\n10,2400,40,25", {"curve": "0.75 intcal20 + 0.25 marine20"}),
    (
        "depth,age,error,cc\n10,2400,40,50% shcal20 + 50% intcal20",
        {"curve": "0.5 shcal20 + 0.5 intcal20"},
    ),
    ("position,ages,ageSds,resOffsets,resErrors\n10,2400,40,120,30", OFFSET),
    ("depth,age,±,ΔR,±,cc\n10,2400,40,120,30,2", OFFSET | {"curve": "marine20"}),
    ("depth,age,error,reservoir\n10,2400,40,120 ± 30", OFFSET),
    ("depth,14C (pMC),error\n10,74.173,0.369", {}),
    ("depth,F14C,±,d13C,±,14C age,±\n10,0.7,0.003,-25,0.1,2400,40", {}),
    ("depth,Fraction modern,Fm err,Age,Age err\n10,1.1,0.0055,>Modern,", {"age": -766}),
    ("Depth,Measured age,Conventional age\n10,2350 +/- 40 BP,2400 +/- 40 BP", {}),
    ("Report 7\nDepth,Conventional age\n9-11 cm,110 +/- 0.55 pMC", {"age": -766, "thickness": 2}),
    ("id,depth,age\nA,9-11,2400 ± 40 BP\nB,20-22,5 ± 5 BP\nC,30,900 ± 9 BP", {}),
    ("depth,age,error +,error -\n10,2400,50,30", {}),
    ("Depth 1,Depth 2,depth units,age,error,age units\n9,11,cm,2.4,0.04,cal ka BP", CALENDAR),
    ("depth,age,error\n10,AD 1963,40", CALENDAR | {"age": -13}),
    ("depth,age\n10,2400 +50/-30", {}),
    ("depth,14C age,error,cal age,cal error\n10,2400,40,2430,90", {}),
    ("depth,age14C,age14CUncertainty,age,ageUncertainty\n10,,,2400,40\n20,900,30,,", CALENDAR),
    ("DepthMM,age,error,thickness (cm)\n100,2400,40,2", {"depth": 100, "thickness": 20}),
    ("Water depth (m),Depth (cmbsf),Date,age,error\n3000,10,2021-05-04,2400,40", {}),
    ("Top (cm),Bottom (cm),14C.raw,14C.raw_err\n9,11,2400,40", {"thickness": 2}),
    ("depth;age;error\n9,5–10,5;2400;40,0", {"thickness": 1}),
    ("depth,age,error,rejected\n5,lost,,yes\n10,2400,40,", {}),
    ("depth,age,error,useInAgeModel\n5,9000,40,FALSE\n10,2400,40,TRUE", {}),
    (NEOTOMA + "10,2,2400,2440,2360,Tephra,Radiocarbon years BP", {}),
    (NEOTOMA + "10,2,2400,2440,2360,Radiocarbon,Calibrated radiocarbon years BP", CALENDAR),
    (NEOTOMA + "10,2,1990,,,Core top,Calendar years AD/BC", CALENDAR | {"age": -40, "error": 0}),
    ("depth,age,errorolder,erroryounger,agetype\n10,2400,50,30,Radiocarbon years BP", {}),
    (
        "# Chronology:\n# Core 7\n# depth\tage\terror\n# 10\t2400\t40\n#------\nz\tx\n1\t2",
        {},
    ),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("text", "changes"), TABLES)
def test_what_a_heading_says_is_done(read, text, changes):
    row, wanted = read(text).isel(date=0), PLAIN | changes
    assert row["curve"].item() == wanted.pop("curve")
    assert {name: float(row[name]) for name in wanted} == pytest.approx(wanted, abs=0.6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("depth,age (furlongs),error\n10,2400,40", "'furlongs' is unknown"),
        ("depth,reservoir corrected age,error\n10,2400,40", "none of the headings"),
        ("depth (kyr),age,error\n10,2400,40", "may be the depth"),
        ("depth,age,error (%)\n10,2400,2", "units are unclear"),
        ("depth,age,error (90%)\n10,2400,2", "'90' is unknown"),
        ("depth,14C age (yr BC),error\n10,450,40", "neither 'cal' nor 'uncal'"),
        ("depth,age (ka),error\n10,2.4,40", "would exceed the ages"),
        ("depth,age,δ13C,error\n10,2400,-25,0.1", "is error"),
        ("depth,year,error\n10,1963,1", "from when"),
        ("depth,age,error,sd\n10,2400,80,40", "both"),
        ("depth,Δ14C,error\n10,-250,4", "is age"),
        ("depth,F14C,error\n10,74.1,0.4", "line 2: its F14C"),
        ("depth,age,Age,error\n10,2400,2500,40", "both"),
        ("depth,age [ka],error,reservoir\n10,2.4,0.04,0.4", "years or in ka"),
        ("depth,age,error\n10,2400*,40", "line 2: .*not a number"),
        ("depth,age,ageOld,ageYoung\n10,2400,50,30", "line 2: .*limits"),
    ],
)
def test_what_is_not_understood_is_refused(read, text, cause):
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("extra", "cell", "cause"),
    [
        ("method", "ESR?", "'method' has 'ESR"),
        ("local reservoir estimate", "300", "may hold the delta_r"),
        ("calib_method", "CALIB6.0", "names no curve"),
        ("marine", "1", "may hold the curve"),
        ("outlier", "0.05", "neither yes nor no"),
        ("notes", "rejected by the authors", "row was kept"),
        ("notes", "U/Th on coral", "counts as radiocarbon"),
        ("is_calibrated", "TRUE", "counts as radiocarbon"),
        ("dead carbon fraction", "0.1", "may hold the delta_r"),
        ("postbomb", "1", "may hold the curve"),
        ("environment", "marine", "marine sample"),
        ("Delta R", "80", "marine sample"),
        ("Material", "mixed planktic forams", "marine sample"),
    ],
)
def test_a_column_that_might_change_the_meaning_is_named(read, extra, cell, cause):
    with pytest.warns(UserWarning, match=cause):
        assert read(f"depth,age,error,{extra}\n10,2400,40,{cell}")["age"] == 2400


def test_kiloyears_that_are_not_headed_so_get_a_warning(read):
    with pytest.warns(UserWarning, match="in ka"):
        read("depth,age,error\n10,2.4,0.04")


@pytest.mark.parametrize("cell", [">Modern", "N/A"])
def test_a_row_with_no_measurement_is_left_out_with_a_warning(read, cell):
    with pytest.warns(UserWarning, match="line 2: .*left out"):
        assert read(f"depth,age,error\n2,{cell},\n10,2400,40")["depth"].values.tolist() == [10]


def test_the_caller_may_say_which_column_is_which(read):
    text = "z (m),age,Result (ka),Spread (2s),method\n0.1,7,2.4,0.08,U/Th"
    columns = {"depth": "z", "age": "Result (ka)", "error": "Spread", "method": None}
    dates = read(text, columns=columns, curve="postbomb_nh1")
    assert_allclose(dates[["depth", "age", "error"]].to_array(), [[0.1], [2400], [40]])
    assert (dates["depth"].units, dates["curve"].item()) == ("m", "postbomb_nh1")
    for wrong in {"years": "age"}, {"age": "absent"}:
        with pytest.raises(ValueError, match="`columns`"):
            read(text, columns=wrong)


@given(
    st.sampled_from(
        [(("14C", "age", "error"), "radiocarbon_error"), (("depth", "top"), "depth_top")]
    ),
    st.sampled_from(["", " ", "_", ".", "-"]),
    st.sampled_from([str.lower, str.upper, str.title]),
)
def test_a_heading_means_the_same_however_it_is_joined(case, joint, style):
    assert role_of(joint.join(map(style, case[0]))) == case[1]


def test_proxies(read):
    text = "Depth (mm),age,zone,d18O [permil]\n0-10,5,A,1.5\n,9,A,2\n10-30,20,B,"
    with pytest.warns(UserWarning, match="line 3: it has no depth"):
        proxies = read(text, read_proxies)
    assert (list(proxies), set(proxies.coords)) == (["d18O"], {"depth", "age", "zone"})
    assert (proxies.depth.values.tolist(), proxies.depth.units) == ([5, 20], "mm")
    assert "units" not in read("d,x\n1,2", read_proxies).depth.attrs
    with pytest.raises(ValueError, match="`depth`"):
        read("level,x\n1,2", read_proxies)


def lipd(path, chron="0,NaN,NaN,-60,1\n50,900,30,NaN,NaN\n", paleo="-999,0.1\n7.5,0.2\n"):
    """A synthetic file, whose columns are described out of order."""

    def table(name, *columns):
        meta = [{"variableName": n, "units": u, "number": i} for i, (n, u) in enumerate(columns, 1)]
        return [
            {
                "measurementTable": [
                    {"filename": name, "missingValue": "-999", "columns": meta[::-1]}
                ]
            }
        ]

    ages = [(name, "yr BP") for name in ("age14C", "age14CUncertainty", "age", "ageUncertainty")]
    metadata = {
        "chronData": table("c.csv", ("depth", "cm"), *ages),
        "paleoData": table("p.csv", ("temperature", "degC"), ("depth", "m")),
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in {
            "m.jsonld": json.dumps(metadata),
            "c.csv": chron,
            "p.csv": paleo,
        }.items():
            if text is not None:
                archive.writestr(f"bag/data/{name}", text)
    return path


def test_lipd(tmp_path):
    path = lipd(tmp_path / "core.lpd")
    dates, proxies = read_dates(path), read_proxies(path)
    assert_allclose(dates[["depth", "age", "error"]].to_array(), [[0, 50], [-60, 900], [1, 30]])
    assert dates["curve"].values.tolist() == ["none", "intcal20"]
    assert_allclose(proxies["temperature"], [np.nan, 7.5])
    assert (proxies.depth.units, proxies["temperature"].units) == ("m", "degC")
    assert "age14C" in xinterp.read_table(path, table="chronology")


@pytest.mark.parametrize(
    ("paleo", "cause"),
    [(None, "does not hold"), ("1\n", "fewer than 2 cells"), ("1,2\n" * 2_500_000, "100 times")],
    ids=["absent", "short", "bomb"],
)
def test_a_damaged_lipd_file(tmp_path, paleo, cause):
    with pytest.raises(ValueError, match=cause):
        read_proxies(lipd(tmp_path / "core.lpd", paleo=paleo))


@pytest.mark.realdata
def test_kurupa_lake_comes_near_its_published_ages():
    path = public.FOLDER / "cores" / "Kurupa.Boldt.2015.lpd"
    proxies = read_proxies(path).isel(depth=slice(None, None, 10))
    ages = age_depth(read_dates(path), proxies.depth)
    published = proxies["age"].values
    assert ((ages["lower"] - 5 < published) & (published < ages["upper"] + 5)).mean() > 0.95
    record = on_time(proxies["RABD"], ages, np.arange(0, 5000, 100))
    assert record["variance"].max() < proxies["RABD"].var()


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "count", "last"),
    [("cronin2010b-md03-2661", 22, [1615, 5820, 40, 0]), ("khider2011", 6, [130, 2260, 45, 74])],
)
def test_noaas_chronologies(name, count, last):
    dates = read_dates(public.FOLDER / "records" / f"{name}.txt")
    assert dates.sizes["date"] == count
    assert_allclose(dates[["depth", "age", "error", "delta_r"]].to_array()[:, -1], last)
