import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests import public
from xinterp import convert_age, read_table

CLEAN = "id,Depth [cm],Age (yr BP),δ18O\nA-1,1.5,4128,-2.25\nA-2,4.5,,0.5\nA-3,12,5010,3\n"


def read(tmp_path, content, name="table.csv", **options):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, **options)


def test_the_clean_table(tmp_path):
    table = read(tmp_path, CLEAN)
    assert {name: v.attrs.get("units") for name, v in table.items()} == {
        "id": None,
        "Depth": "cm",
        "Age": "yr BP",
        "δ18O": None,
    }
    assert_array_equal(table["Age"], [4128, np.nan, 5010])
    assert list(table["id"].values) == ["A-1", "A-2", "A-3"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r", "\r\n", "\r\r\n", "\n\n", ",,\n", "\n,,,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in ("\t", ";", "|", ", ", ",\t")),
        CLEAN.replace(",,", ",NA,").replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("4128", "4.128"),
        CLEAN.replace("4128", '"4,128"').replace("-2.", "−2."),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Core 7, cored in,2019\n\n" + CLEAN,
        "A title,that fills,every,column\n" + CLEAN,
        "# Missing values: -999\n" + CLEAN.replace(",,", ",-999.0,") + "# the end",
        CLEAN.replace(" [cm]", "").replace(" (yr BP)", "").replace("O\n", "O\n,cm,yr BP,\n"),
    ],
)
def test_any_dialect_reads_the_same(tmp_path, content):
    table = read(tmp_path, content).drop_attrs(deep=False)
    xr.testing.assert_equal(table, read(tmp_path, CLEAN))
    assert table["Depth"].attrs["units"] == "cm"


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=9),
    st.sampled_from(",\t "),
)
def test_numbers_come_back_exactly(tmp_path, rows, delimiter):
    frame = pd.DataFrame(rows, columns=list("abc"))
    assert_array_equal(
        read(tmp_path, frame.to_csv(sep=delimiter, index=False)).to_dataframe(), frame
    )


def test_a_spreadsheet(tmp_path):
    book = openpyxl.Workbook()
    rows = [["A title"], [], CLEAN.split("\n")[0].split(","), ["A-1", 1.5, 4128, -2.25]]
    for row in [*rows, ["A-2", "4.5", None, 0.5], ["A-3", 12, 5010, 3]]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    xr.testing.assert_equal(read_table(tmp_path / "book.xlsx"), read(tmp_path, CLEAN))
    book.create_sheet("more").append([1, 2])
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match="several tables"):
        read_table(tmp_path / "book.xlsx")
    assert read_table(tmp_path / "book.xlsx", table="more").sizes["row"] == 1


def test_values_with_errors_labels_and_dates(tmp_path):
    table = read(tmp_path, "lab id,age,when\n007,4128 ± 65,2001-02-03\n012,95+/-7,\n")
    assert_array_equal([table["age"], table["age_error"]], [[4128, 95], [65, 7]])
    assert list(table["lab id"].values) == ["007", "012"]
    assert table["when"][0] == np.datetime64("2001-02-03")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("δ", "é").encode("cp1252"), "line 1 .* Windows-1252"),
        (CLEAN.replace("5010", "5O10"), "line 4: '5O10' is not a number"),
        (CLEAN.replace("5010", "-999"), "line 4: -999 .* missing"),
        (CLEAN.replace("A-3", "#A-3"), "line 4 starts with #"),
    ],
)
def test_doubts_are_warned_of(tmp_path, content, message):
    with pytest.warns(UserWarning, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\xff", "not plain text"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (CLEAN + "A-4,13", "line 5 has 2 cells"),
        (CLEAN.replace("4.5", "4,5"), "line 3 has 5 cells"),
        (CLEAN.replace("A-2", '"A-2'), "line 3"),
        (CLEAN + CLEAN, "line 5 repeats the heading"),
        ("a\tb\n4,128\t1\n", "line 2: 4,128 may hold"),
        ("a;b\n1,5;1\n2.5;1\n", "one decimal mark"),
    ],
)
def test_damage_and_ambiguity_are_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_the_size_limit(tmp_path):
    with pytest.raises(ValueError, match="50 MiB"):
        read(tmp_path, b"1,2\n" * 14_000_000)


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "rows", "column", "units", "first"),
    [
        ("records/GISP2_d18O.csv", 1404, "Age", "yr BP", -36.88),
        ("records/LR04.csv", 2115, "Benthic d18O", "per mil", 3.23),
        ("records/EPICA_Dome_C_CO2.csv", 1901, "CO_2", "ppm", 368.02),
        ("records/edc3deuttemp2007.csv", 5788, "Deuterium", None, -390.9),
        ("records/cenogrid.csv", 24321, "Tuned time", "Ma", 0.000564),
        ("records/cronin2010b-md03-2661.txt", 505, "Mg_Ca", "mmol/mol", 20.92),
        ("records/khider2011.txt", 1165, "age_ADbot", "years AD", 1843),
        ("cores/MSB2K_proxies.csv", 90, "S.mag", None, 80),
        ("radiocarbon/intcal20_data.txt", 12904, "c14", None, 148),
    ],
)
def test_public_tables(name, rows, column, units, first):
    table = read_table(public.FOLDER / name)
    assert (table.sizes["row"], table[column].attrs.get("units"), table[column][0]) == (
        rows,
        units,
        first,
    )


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_public_table_can_be_stored_and_plain_ones_match_pandas(tmp_path):
    for path in public.FOLDER.glob("*/*"):
        if path.suffix.lower() in (".csv", ".txt", ".14c"):
            table = read_table(path)
            table.to_netcdf(tmp_path / "table.nc")
            if path.parent.name == "scattered":
                for name, column in pd.read_csv(path).select_dtypes("number").items():
                    assert_allclose(table[name], column)
    assert read_table(public.FOLDER / "records" / "khider2011.txt", table=0)["14C.raw"][0] == 580


@pytest.mark.parametrize(
    ("units", "value"),
    {
        "yr BP": 11650,
        "kyr BP": 11.65,
        "Ma": 0.01165,
        "b2k": 11700,
        "ka b2k": 11.7,
        "years AD": -9700,
    }.items(),
)
def test_ages_convert(units, value):
    assert_allclose(convert_age(11.65, units, units="ka"), value)
    converted = convert_age(xr.DataArray(value, attrs={"units": units}), "CE")
    assert (round(float(converted)), converted.attrs["units"]) == (-9700, "CE")


@pytest.mark.parametrize("units", [",-,-", "-,-,-", "----,---,---"])
def test_a_row_of_dashes_below_the_heading_is_not_data(tmp_path, units):
    (tmp_path / "table.csv").write_text(f"id,age,error\n{units}\na,1,2\nb,3,4\n")
    table = read_table(tmp_path / "table.csv")
    assert (table["age"].values.tolist(), table["age"].attrs) == ([1, 3], {"long_name": "age"})


def test_an_unknown_age_unit_is_refused():
    with pytest.raises(ValueError, match="`units`"):
        convert_age(1, "ka", units="m")


@pytest.mark.parametrize(
    ("columns", "rows", "cause"),
    [(20_000, 5, "16,384 columns"), (10_000, 600, "empty columns"), (200_000, 1, "1 MiB")],
)
def test_a_very_wide_heading_over_short_rows(tmp_path, columns, rows, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, "\t".join(f"c{k}" for k in range(columns)) + "\n" + "1\t2\n" * rows)


def test_a_wide_table_with_one_heading_for_all(tmp_path):
    assert read(tmp_path, "x," * 999 + "x\n" + "1," * 999 + "2\n")["x_1000"] == 2


FAR = '<row r="{0}"><c r="{1}{0}"><v>1</v></c></row>'


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (FAR.format(2 * 10**9, "A"), "1,048,576 rows"),
        ("".join(FAR.format(row, "XFD") for row in range(3, 320)), "blank cells"),
        (" " * 10**7, "100 times its size"),
    ],
    ids=["far row", "far columns", "bomb"],
)
def test_a_small_workbook_that_stands_for_a_huge_one(tmp_path, rows, cause):
    book = openpyxl.Workbook()
    book.active.append(["depth"])
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "huge.xlsx", "w", zipfile.ZIP_DEFLATED) as huge,
    ):
        for name in plain.namelist():
            huge.writestr(
                name, plain.read(name).decode().replace("</sheetData", rows + "</sheetData")
            )
    with pytest.raises(ValueError, match=cause):
        read_table(tmp_path / "huge.xlsx")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("label", "value"),
    [
        ("2020-01-0", "about 10.37"),
        ("2020-01-0", "n.d."),
        ("2020-01-0", "offline"),
        ("A", "#DIV/0!"),
        ("A", "inf"),
    ],
)
def test_a_dirty_first_value_is_read_as_it_is_further_down_and_never_as_the_heading(
    tmp_path, label, value
):
    def outcome(dirty):
        rows = [f"{label}{day},{value if day == dirty else 0.5}\n" for day in range(1, 9)]
        try:
            table = read(tmp_path, "when,level\n" + "".join(rows))
        except ValueError as error:
            return str(error).replace(f"line {dirty + 1}", "that line")
        return sorted(table.variables), table["level"].size, table["level"].dtype

    assert outcome(1) == outcome(4)
