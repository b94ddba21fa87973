"""Turning a table's cells into named, typed columns."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.arrays import Floats
from xinterp.tables import cells, layout, sources
from xinterp.tables.cells import TableError

_UNITS = re.compile(r"(.+?)\s*\[(.*?)\].*|(.+?)\s*[(\uff08]([^()]*)[)\uff09]")
_DECLARED = re.compile(
    r"(?:missing|no.?data|fill)[ _]*(?:value|data|code|flag)?s?(?: codes?)?"
    r"\s*(?:[:=]|\bis\b|\bare\b)(.*)",
    re.I,
)
_LABEL = re.compile(
    r"(.*[\W_]|lab|sample|site|station|core)?(id|code|name|label|no|number)\.?", re.I
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_SENTINELS = -99.9, -99.99, -999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999


@dataclass(frozen=True)
class Column:
    name: str
    heading: str
    units: str | None
    text: list[str]
    #: NaN where the cell is missing or holds other text.
    numbers: Floats
    #: The rows of that other text.
    words: list[int]


@dataclass(frozen=True)
class Table:
    path: Path
    notes: list[str]
    lines: list[int]
    columns: list[Column]

    def numbers(self, column: Column) -> Floats:
        if column.words:
            raise self.error(
                column.words[0],
                f"{column.text[column.words[0]]!r} under {column.heading!r} is not a number",
            )
        return column.numbers

    def error(self, row: int, cause: str) -> TableError:
        return TableError(f"{self.path}, line {self.lines[row]}: {cause}")


def read_table(
    path: str | os.PathLike[str],
    *,
    table: int | str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    missing: float | str | Iterable[float | str] = (),
) -> xr.Dataset:
    """Read a text table or an .xlsx sheet of up to 50 MiB, one variable per column.

    The dialect is detected, and where it is ambiguous the error names the line and the option to
    pass. Units come from the headings. A column of "4128 ± 65" becomes ``<name>`` and
    ``<name>_error``. A column with any other text in it stays text.

    Parameters
    ----------
    path : path
        The file.
    table : int or str, optional
        Which table or sheet, counted from 0 or by its name, where there are several. A NOAA file
        gives its data table by default.
    encoding, delimiter, decimal : str, optional
        Override what is detected. A space as `delimiter` stands for any run of white space.
    missing : number, str or a list of these
        Codes for a missing value, beyond blanks, NA, NaN and those that the file declares.

    Returns
    -------
    Dataset
        On the dimension ``row``.
    """
    found = read(
        path, table=table, encoding=encoding, delimiter=delimiter, decimal=decimal, missing=missing
    )
    variables = {
        column.name: (
            "row",
            _values(found, column),
            {"long_name": column.heading or column.name}
            | ({"units": column.units} if column.units else {}),
        )
        for column in found.columns
    }
    return xr.Dataset(variables, attrs={"comment": "\n".join(found.notes)} if found.notes else {})


def read(
    path: str | os.PathLike[str],
    *,
    table: int | str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    missing: float | str | Iterable[float | str] = (),
) -> Table:
    if decimal not in (None, ".", ",") or len(delimiter or ",") != 1:
        raise ValueError("`decimal` must be '.' or ',', and `delimiter` must be one character")
    try:
        block = _choose(sources.read(Path(path), encoding, delimiter), table)
        titles, headings, rows, numeric = layout.find(block)
        decimal = decimal or cells.decimal_mark(rows, numeric, block.delimiter)
    except TableError as error:
        raise TableError(f"{path}: {error}") from None
    notes = [*block.comments, *titles]
    codes = {
        str(code)
        for code in (
            missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
        )
    }
    for note in notes:
        if declared := _DECLARED.search(note):
            words = (word.strip(",.\"'") for word in re.split(r"[\s;]+|,(?=\D)|,$", declared[1]))
            codes |= {
                word
                for i, word in enumerate(filter(None, words))
                if i == 0 or cells.is_number(word)
            }
    columns: list[Column] = []
    for i, heading in enumerate(headings):
        text = [row.cells[i] for row in rows]
        for column in (
            _columns(heading, text, notes, decimal, codes) if heading or any(text) else ()
        ):
            taken, name = (
                {"row", *(other.name for other in columns)},
                column.name or f"column_{i + 1}",
            )
            free = next(
                n
                for n in (name, *(f"{name}_{k}" for k in range(2, len(taken) + 3)))
                if n not in taken
            )
            columns.append(replace(column, name=free))
    return Table(Path(path), notes, [row.line for row in rows], columns)


def _choose(blocks: list[sources.Block], table: int | str | None) -> sources.Block:
    names = [block.name for block in blocks]
    if not blocks:
        raise TableError("it holds no table")
    if table is None and len(blocks) > 1:
        with_numbers = [
            b for b in blocks if any(cells.is_number(c) for row in b.rows[:99] for c in row.cells)
        ]
        noaa = any(re.match(r"#\s*Data\b", comment) for comment in blocks[-1].comments)
        if not noaa and len(with_numbers) != 1:
            raise TableError(f"it holds several tables, {names}; pass `table` as a number from 0")
        chosen = blocks[-1] if noaa else with_numbers[0]
        warnings.warn(
            f"of the tables {names}, {chosen.name!r} was read; `table` picks another", stacklevel=2
        )
        return chosen
    if table in names or (
        isinstance(table, int | None) and -len(blocks) <= (table or 0) < len(blocks)
    ):
        return blocks[names.index(table) if isinstance(table, str) else table or 0]
    raise TableError(f"`table` must be one of {names} or its number from 0, not {table!r}")


def _columns(
    heading: str, text: list[str], notes: list[str], decimal: str, codes: set[str]
) -> Iterator[Column]:
    """The column, and its errors if they are written beside its values."""
    name, units = _name_and_units(" ".join(heading.split()), notes)
    pieces = [cells.parts(cell) for cell in text]
    paired = any(len(parts) == 2 and all(map(cells.is_number, parts)) for parts in pieces)
    halves = {name: text}
    if paired:
        name = re.sub(rf"{cells.PLUS_MINUS}.*", "", name)
        halves = {
            name: [parts[0] for parts in pieces],
            f"{name}_error": [[*parts, ""][1] for parts in pieces],
        }
    numeric_codes = [cells.number(code, mark) for code in codes for mark in {".", decimal}]
    for own, half in halves.items():
        parsed = [cells.number(cell, decimal) for cell in half]
        words = [
            i
            for i, cell in enumerate(half)
            if parsed[i] is None and not (cells.is_blank(cell) or cell in codes)
        ]
        numbers = np.array(parsed, float)
        numbers[np.isin(numbers, np.array(numeric_codes, float))] = np.nan
        yield Column(own, heading, units, half, numbers, words)


def _name_and_units(heading: str, notes: list[str]) -> tuple[str, str | None]:
    name, units = heading, None
    if found := _UNITS.fullmatch(heading):
        name, units = found[1] or found[3], found[2] or found[4]
    for note in notes:  # NOAA's template: ## name, then what, material, error, units
        if heading and (
            found := re.match(rf"##\s*{re.escape(heading)}\s+(?:[^,]*,){{3}}([^,]*)", note)
        ):
            units = found[1].strip() or units
    # NetCDF allows no slash in a name, nor punctuation at its start.
    return re.sub(r"^\W+|[$]", "", name.replace("/", "_")).strip(), units


def _values(table: Table, column: Column) -> Any:
    known, label = np.isfinite(column.numbers), _LABEL.fullmatch(column.name)
    if not column.words and not (label and any(re.match(r"0\d", cell) for cell in column.text)):
        suspect = np.isin(column.numbers, _SENTINELS)
        others = column.numbers[known & ~suspect]
        if suspect.any() and others.size and others.min() > column.numbers[suspect].max() / 2:
            row = int(suspect.argmax())
            cause = (
                f"{column.text[row]} under {column.heading!r} looks like a code for a missing value"
            )
            warnings.warn(
                f"{table.error(row, cause)}; if it is, pass it as `missing`", stacklevel=3
            )
        return column.numbers
    if (
        column.words
        and not known.any()
        and all(_ISO_DATE.fullmatch(column.text[i]) for i in column.words)
    ):
        dates = [cell if _ISO_DATE.fullmatch(cell) else None for cell in column.text]
        try:
            return pd.to_datetime(dates, format="ISO8601").values
        except ValueError:  # such as the 30th of February, in a model's calendar
            pass
    with_units = all(re.fullmatch(r"\S*\d ?[^\d\s]+", column.text[row]) for row in column.words)
    if (known.sum() >= len(column.words) or with_units or column.units) and not label:
        cause = (
            f"{column.text[column.words[0]]!r} is not a number, so {column.heading!r} stays text"
        )
        warnings.warn(
            f"{table.error(column.words[0], cause)}; mend it, or pass it as `missing`", stacklevel=3
        )
    return np.array(column.text, object)
