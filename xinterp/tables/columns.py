"""From the cells under each heading to a named column of numbers."""

import itertools
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.tables import cells
from xinterp.tables.cells import TableError, TextRow
from xinterp.tables.layout import TableLayout

_UNITS = re.compile(r"(.+?)\s*\[(.*?)\].*|(.+?)\s*[(\uff08]([^()]*)[)\uff09]")
#: Beyond these, a heading is not searched for units, nor are further notes.
_LONGEST_HEADING, _MOST_NOTES = 1000, 2000
_DECLARED = re.compile(
    r"(?:missing|no.?data|fill)[ _]*(?:value|data|code|flag)?s?(?: codes?)?"
    r"\s*(?:[:=]|\bis\b|\bare\b)(.*)",
    re.I,
)


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, both as text and as numbers."""

    name: str
    heading: str
    units: str | None
    text: list[str]
    #: NaN where the cell is missing or holds other text.
    numbers: Floats
    #: The rows that hold that other text.
    text_rows: list[int]
    #: "value" or "error", if it is one side of cells such as 4128 ± 65.
    side: str = ""
    #: Its index among the cells of a row.
    place: int = 0


@dataclass(frozen=True)
class Table:
    """A table as it was read, which can name a row's line in an error or a warning."""

    path: Path
    notes: list[str]
    lines: list[int]
    columns: list[Column]
    decimal: str
    is_lipd: bool
    #: Whether 01/02/2020 is in February, if the user has said.
    dayfirst: bool | None
    #: The rest is for writing the table again as it was.
    delimiter: str | None
    comments: list[str]
    layout: TableLayout

    def column(self, name: str) -> Column:
        """The column of this name, or with this whole heading."""
        for column in self.columns:
            if name in (column.name, column.heading):
                return column
        names = [column.name for column in self.columns]
        raise TableError(f"{self.path} has no column {name!r}; it has {names}")

    def headed(self, name: str) -> list[Column]:
        """The column that the argument `columns` names, then any error that is beside it."""
        if found := [column for column in self.columns if name in (column.name, column.heading)]:
            return found
        names = [column.name for column in self.columns[:30]]
        raise TableError(f"{self.path}: `columns` has {name!r}, not one of {names}")

    def numbers(self, column: Column) -> Floats:
        if column.text_rows:
            raise self.not_a_number(column, column.text_rows[0])
        return column.numbers

    def not_a_number(self, column: Column, row: int) -> TableError:
        return self.error(row, f"{column.text[row]!r} under {column.heading!r} is not a number")

    def refuse(self, wrong: Mask, cause: str) -> None:
        """Raise for the first row that is `wrong`, if there is one."""
        if wrong.any():
            raise self.error(int(wrong.argmax()), cause)

    def warn(self, row: int, cause: str) -> None:
        warnings.warn(str(self.error(row, cause)), stacklevel=3)

    def error(self, row: int, cause: str) -> TableError:
        return TableError(f"{self.path}, line {self.lines[row]}: {cause}")


def parse(
    headings: list[str], rows: list[TextRow], notes: list[str], decimal: str, missing: Iterable[str]
) -> list[Column]:
    """Columns with distinct names. One with neither a heading nor cells is left out."""
    codes, found, taken = {*missing, *_declared_missing(notes)}, [], {"row"}
    counters: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(2))
    variables = [note for note in notes if note.startswith("##")][:_MOST_NOTES]
    for i, heading in enumerate(headings):
        text = [row.cells[i] for row in rows]
        if not (heading or any(text)):
            continue
        for column in _columns(heading, text, variables, decimal, codes):
            stem = column.name or f"column_{i + 1}"
            names = itertools.chain([stem], (f"{stem}_{k}" for k in counters[stem]))
            name = next(name for name in names if name not in taken)
            taken.add(name)
            found.append(replace(column, name=name, place=i))
    return found


def _declared_missing(notes: list[str]) -> Iterator[str]:
    """The first word after a phrase such as "missing value:", and any numbers after that."""
    for declared in filter(None, map(_DECLARED.search, notes)):
        pieces = re.split(r"[\s;]+|,(?=\D)|,$", declared[1])
        words = [word for piece in pieces if (word := piece.strip(",.\"'"))]
        yield from words[:1]
        yield from filter(cells.is_number, words[1:])


def _columns(
    heading: str, text: list[str], notes: list[str], decimal: str, codes: set[str]
) -> Iterator[Column]:
    """The column, and its errors if they are written beside its values."""
    name, units = _name_and_units(" ".join(heading.split()), notes)
    pieces, sides = [cells.parts(cell) for cell in text], {name: text}
    if is_split := any(len(parts) == 2 and all(map(cells.is_number, parts)) for parts in pieces):
        name = re.sub(rf"{cells.PLUS_MINUS}.*", "", name)
        sides = {
            name: [parts[0] for parts in pieces],
            f"{name}_error": [[*parts, ""][1] for parts in pieces],
        }
    numeric_codes = [cells.number(code, mark) for code in codes for mark in {".", decimal}]
    for (label, texts), side in zip(sides.items(), ["value", "error"], strict=False):
        parsed = [cells.number(cell, decimal) for cell in texts]
        unread = (row for row, number in enumerate(parsed) if number is None)
        text_rows = [i for i in unread if not (cells.is_blank(texts[i]) or texts[i] in codes)]
        numbers = np.array(parsed, float)
        numbers[np.isin(numbers, np.array(numeric_codes, float))] = np.nan
        yield Column(label, heading, units, texts, numbers, text_rows, side if is_split else "")


def _name_and_units(heading: str, notes: list[str]) -> tuple[str, str | None]:
    name, units = heading, None
    if len(heading) < _LONGEST_HEADING and (found := _UNITS.fullmatch(heading)):
        name, units = found[1] or found[3], found[2] or found[4]
    # NOAA's template: ## name, then what, material, error, units.
    for note in (note for note in notes if heading and heading in note):
        if found := re.match(rf"##\s*{re.escape(heading)}\s+(?:[^,]*,){{3}}([^,]*)", note):
            units = found[1].strip() or units
    # NetCDF allows no slash in a name, nor punctuation at its start.
    return re.sub(r"^\W+|[$]", "", name.replace("/", "_")).strip(), units
