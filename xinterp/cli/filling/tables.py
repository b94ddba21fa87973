"""`xinterp fill` on a table: its rows and columns again, with the gaps filled and errors beside."""

import codecs
import csv
import functools
import re
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array, Integers, Mask
from xinterp.cli import reports
from xinterp.cli.files import outputs, sheets
from xinterp.cli.filling.request import FillRequest, tell_of_absent_steps, tell_of_result
from xinterp.cli.options import Flags
from xinterp.labelled.filling import method, steps
from xinterp.labelled.filling.outputs import FILLED, OBSERVED, FilledVariable
from xinterp.labelled.inputs import arguments
from xinterp.tables import cells, reader, variables
from xinterp.tables.columns import Column, Table
from xinterp.tables.series import SeriesTable

_TEXT_SUFFIXES = ".csv", ".tsv", ".txt", ".dat"
_ROW, _STATION, _OWNER = "row", "series", "series_index"


@dataclass(frozen=True)
class _Rows:
    """The output's rows."""

    #: For each, its row in the input; for an added one, the row of its series that it follows.
    source: Integers
    is_added: Mask
    times: Array | None

    def of(self, numbers: Array) -> Array:
        """A column of the input on the output's rows, with NaN on the added ones."""
        return np.where(self.is_added, np.nan, numbers[self.source])


def fill(request: FillRequest, reading: Flags, stations: Sequence[str] | None) -> None:
    suffixes = (*_TEXT_SUFFIXES, ".nc", ".nc4", ".zarr")
    outputs.check(request.output, request.all_files, request.overwrite, suffixes)
    if len(request.all_files) > 1:
        raise ValueError("for a table, --covariate and --mask must name its own columns")
    table = reader.read(request.files[0], **reading)
    coords = request.flags["coords"]
    series = SeriesTable.of(
        table, request.dim, stations, coords, request.variables, request.auxiliaries
    )
    rows = _output_rows(series, request.step)
    data = _as_dataset(series, rows, request.auxiliaries)

    seed = arguments.seed(request.flags["seed"])
    options = request.options(data, [_ROW], list(series.measured), seed)
    passed = dict(options.passed)
    if series.positions and options.method in (None, "spacetime", "wiener"):
        passed["coords"] = [column.name for column in series.positions]
    if series.time is None:
        options = replace(options, method=options.method or "wiener")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "in .* cells, which")  # told below, as for other files
        filled = method.fill(data, replace(options, passed=passed, step=None))
    for name, variable in filled.outputs.items():
        reports.tell(f"filling {name} by {variable.method}")
        tell_of_result(filled.dataset, variable, str(name))
    if request.output.suffix.lower() not in _TEXT_SUFFIXES:
        result = _with_other_columns(filled.dataset, series, rows)
        outputs.save(result, request.output, request.overwrite)
        return
    with outputs.staged(request.output, request.overwrite) as place:
        _write(place, table, _as_columns(series, rows, filled.outputs))
    reports.tell(f"wrote {request.output}")


def _output_rows(series: SeriesTable, step: float | str | None) -> _Rows:
    """The table's rows, with those that a `step` adds put in their places."""
    count = len(series.owner)
    given_times = series.time.values if series.time else None
    rows = _Rows(np.arange(count), np.zeros(count, bool), given_times)
    if series.time is None or rows.times is None:
        if step is not None:
            raise ValueError("--step needs a column of times")
        return rows
    dated = np.flatnonzero(rows.times == rows.times)  # neither NaN nor NaT
    dated = dated[np.argsort(series.owner[dated], kind="stable")]
    members = np.split(dated, np.flatnonzero(np.diff(series.owner[dated])) + 1)
    axes = [xr.Variable(_ROW, rows.times[member]) for member in members]
    if step is None:
        tell_of_absent_steps([steps.absent(axis) for axis in axes], series.time.name)
        return rows
    source, times = [rows.source], [rows.times]
    for member, axis in zip(members, axes, strict=True):
        whole = steps.completed(axis, step)
        source.append(member[whole.rows[whole.is_added]])
        times.append(whole.labels[whole.is_added])
    follows, when = np.concatenate(source), np.concatenate(times)
    # The table stays in order of time, if it was; else each added row follows its series' last.
    is_ascending = np.array_equal(np.sort(rows.times), rows.times)
    if is_ascending and _is_in_turn(series.owner, rows.times):
        order = np.lexsort((series.owner[follows], when))
    elif is_ascending:
        order = np.argsort(when, kind="stable")
    elif np.array_equal(np.sort(rows.times)[::-1], rows.times):
        order = np.argsort(-when.astype(float), kind="stable")
    else:
        order = np.argsort(follows, kind="stable")
    return _Rows(follows[order], order >= count, when[order])


def _is_in_turn(series: Integers, times: Array) -> bool:
    """Whether the rows' series always come in the same order within a time."""
    return bool((np.diff(series)[times[1:] == times[:-1]] > 0).all())


def _as_dataset(series: SeriesTable, rows: _Rows, auxiliaries: Sequence[str]) -> xr.Dataset:
    """The columns to fill as a Dataset; with several series, one of CF's indexed ragged arrays."""
    table, data = series.table, xr.Dataset()
    numbers = {name: variables.without_codes(table, table.column(name)) for name in auxiliaries}
    for name, values in (numbers | series.measured).items():
        data[name] = _ROW, rows.of(values), variables.attributes(table.column(name))
    if series.time is not None and rows.times is not None:
        data.coords[series.time.name] = _ROW, rows.times, {"axis": "T"}
    for column in series.positions:
        positions = table.numbers(column)[rows.source]
        data.coords[column.name] = _ROW, positions, variables.attributes(column)
    if series.owner.any():
        data.coords[_OWNER] = _ROW, series.owner[rows.source], {"instance_dimension": _STATION}
    return data


def _with_other_columns(result: xr.Dataset, series: SeriesTable, rows: _Rows) -> xr.Dataset:
    for column in series.table.columns:
        if column.name not in result.variables:
            kept = variables.as_kept(series.table, column)[rows.source]
            if rows.is_added.any() and not _describes_series(column, series):
                kept = kept.where(xr.Variable(_ROW, ~rows.is_added), *[""] * (kept.dtype == object))
            result[column.name] = kept
    return result


def _describes_series(column: Column, series: SeriesTable) -> bool:
    """Whether the column is constant within each series, so that an added row has it too."""
    return len(set(zip(series.owner.tolist(), column.text, strict=True))) == series.owner.max() + 1


def _as_columns(
    series: SeriesTable, rows: _Rows, filled: Mapping[Hashable, FilledVariable]
) -> list[list[str]]:
    """Each column of the output as text, from its heading down. Old cells stay as typed."""
    table, added, new_times = series.table, np.flatnonzero(rows.is_added), {}
    if series.time and rows.times is not None:
        new_times = series.time.cells(rows.times[added], table.decimal)
    by_place = {column.place: column for column in table.columns[::-1]}
    columns: list[list[str]] = []
    for place in range(len(table.layout.rows[0].cells)):
        column = by_place.get(place)
        head = [(*row.cells[place : place + 1], "")[0] for row in table.layout.heading_rows]
        head = head or [(column.heading or column.name) if column else ""]
        typed = [_as_typed(row.cells[place], table.delimiter) for row in table.layout.rows]
        body = np.array(typed, object)[rows.source]
        if column is None or column.name in filled or not _describes_series(column, series):
            body[added] = new_times.get(column.name, "") if column else ""
        companions = []
        if column is not None and column.name in filled:
            variable = filled[column.name]
            is_filled = variable.flag.values == FILLED
            body[is_filled] = _as_text(variable.values.values[is_filled], table.decimal)
            owner = series.owner[rows.source]
            companions = _companions(variable, column, [*head, *body], owner, table.decimal)
        columns += [[*head, *body], *companions]
    return columns


def _write(path: Path, table: Table, columns: list[list[str]]) -> None:
    """Write `columns` in the dialect of `table`, under its comments and titles."""
    delimiter = "\t" if path.suffix.lower() == ".tsv" else table.delimiter
    becomes_csv = path.suffix.lower() == ".csv" != table.path.suffix.lower()
    if delimiter is None or delimiter == " " or (delimiter == "\t" and becomes_csv):
        delimiter = "," if table.decimal == "." else ";"
    with table.path.open("rb") as source:  # Excel needs the mark to read UTF-8 as such
        encoding = "utf-8-sig" if source.read(3) == codecs.BOM_UTF8 else "utf-8"
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        for comment in table.comments:
            file.write(re.sub(r"([,;\t]\"?\s*)(?=[=+@]|-[^\d\s-])", r"\1'", comment) + "\n")
        for row in *(title.cells for title in table.layout.title_rows), *zip(*columns, strict=True):
            if row[0] == "#":  # a heading, which without quotes would start a comment
                file.write(f'"#"{delimiter}')
            writer.writerow(map(_without_formula, row[row[0] == "#" :]))


def _companions(
    filled: FilledVariable, column: Column, written: list[str], owner: Integers, decimal: str
) -> list[list[str]]:
    """The columns beside a filled one, whose cells are `written`. A row of units gets theirs."""
    columns, head, body = [], written[: -len(owner)], written[-len(owner) :]
    for name, variable in filled.variables.items():
        if name == filled.name:
            continue
        values = variable.values
        if _ROW not in variable.dims:
            values = np.atleast_1d(values)[owner]
        unit = column.units if variable.attrs.get("units") == column.units else None
        for draw, numbers in enumerate(np.atleast_2d(values)):
            label = f"{name}_{draw}" if "draw" in variable.dims else str(name)
            heading = [cell if unit and row else "" for row, cell in enumerate(head)]
            heading[0] = f"{label} ({unit})" if unit and len(head) == 1 else label
            if len(head) == 2 and re.fullmatch(r"\d+n", head[1]):  # a USGS file's width and type
                heading[1] = head[1]
            texts = _as_text(numbers, decimal)
            if "draw" in variable.dims:  # an observation keeps all its digits
                texts = np.where(filled.flag.values == OBSERVED, body, texts).tolist()
            columns.append([*heading, *texts])
    return columns


def _as_text(numbers: Array, decimal: str) -> list[str]:
    texts = ["" if np.isnan(number) else f"{number:.7g}" for number in numbers.tolist()]
    return [text.replace(".", decimal) for text in texts]


def _as_typed(cell: str, delimiter: str | None) -> str:
    """A workbook's number or date in its short form. Cells of a text file stay as they are."""
    if delimiter is not None:
        return cell
    is_number = re.fullmatch(r"-?\d\.\d{17}e[-+]\d+", cell)
    return repr(float(cell)) if is_number else cell.removesuffix("T00:00:00")


@functools.lru_cache(2**16)
def _without_formula(cell: str) -> str:
    """`sheets.without_formula`, also after a mark at which another locale would split the cell."""
    if cells.is_blank(cell) or cells.is_number(cell):
        return cell
    return re.sub(r"([,;\t]\s*)(?=[=+@]|-[^\d\s])", r"\1'", str(sheets.without_formula(cell)))
