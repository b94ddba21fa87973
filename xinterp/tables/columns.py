"""From the cells under each heading to a named column of numbers."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.tables import cells
from xinterp.tables.cells import Row, TableError

_UNITS = re.compile(r"(.+?)\s*\[(.*?)\].*|(.+?)\s*[(\uff08]([^()]*)[)\uff09]")
_DECLARED = re.compile(
    r"(?:missing|no.?data|fill)[ _]*(?:value|data|code|flag)?s?(?: codes?)?"
    r"\s*(?:[:=]|\bis\b|\bare\b)(.*)",
    re.I,
)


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


def parse(
    headings: list[str], rows: list[Row], notes: list[str], decimal: str, missing: Iterable[str]
) -> list[Column]:
    """Columns with distinct names. One with neither a heading nor cells is left out."""
    codes, found, taken = {*missing, *_declared_missing(notes)}, [], {"row"}
    for i, heading in enumerate(headings):
        text = [row.cells[i] for row in rows]
        if not (heading or any(text)):
            continue
        for column in _columns(heading, text, notes, decimal, codes):
            stem = column.name or f"column_{i + 1}"
            names = itertools.chain([stem], (f"{stem}_{k}" for k in itertools.count(2)))
            name = next(name for name in names if name not in taken)
            taken.add(name)
            found.append(replace(column, name=name))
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
    pieces, halves = [cells.parts(cell) for cell in text], {name: text}
    if any(len(parts) == 2 and all(map(cells.is_number, parts)) for parts in pieces):
        name = re.sub(rf"{cells.PLUS_MINUS}.*", "", name)
        halves = {
            name: [parts[0] for parts in pieces],
            f"{name}_error": [[*parts, ""][1] for parts in pieces],
        }
    numeric_codes = [cells.number(code, mark) for code in codes for mark in {".", decimal}]
    for own, half in halves.items():
        parsed = [cells.number(cell, decimal) for cell in half]
        unread = (row for row, number in enumerate(parsed) if number is None)
        words = [row for row in unread if not (cells.is_blank(half[row]) or half[row] in codes)]
        numbers = np.array(parsed, float)
        numbers[np.isin(numbers, np.array(numeric_codes, float))] = np.nan
        yield Column(own, heading, units, half, numbers, words)


def _name_and_units(heading: str, notes: list[str]) -> tuple[str, str | None]:
    name, units = heading, None
    if found := _UNITS.fullmatch(heading):
        name, units = found[1] or found[3], found[2] or found[4]
    # NOAA's template: ## name, then what, material, error, units.
    template = re.compile(rf"##\s*{re.escape(heading)}\s+(?:[^,]*,){{3}}([^,]*)")
    for found in filter(None, map(template.match, notes if heading else [])):
        units = found[1].strip() or units
    # NetCDF allows no slash in a name, nor punctuation at its start.
    return re.sub(r"^\W+|[$]", "", name.replace("/", "_")).strip(), units
