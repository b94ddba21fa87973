"""Cells, rows and blocks of text, and what the text in one cell means."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

LARGEST_FILE, LONGEST_LINE = 50 * 2**20, 2**20
#: The first two are a spreadsheet's own limits. Blanks are the cells that short rows leave out.
MOST_COLUMNS, MOST_SHEET_ROWS, MOST_BLANKS = 2**14, 2**20, 5_000_000
#: What follows the # where a spreadsheet's formula has failed.
FORMULA_ERRORS = r"VALUE!|DIV/0!|REF!|NUM!|NAME\?"
COMMENT = re.compile(rf'\s*"?#(?!",.*\w|N/A|{FORMULA_ERRORS})')
BLANKS = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nd", "n.d."}
PLUS_MINUS = r"\s*(?:±|\+/-|\+/−|\+-)\s*"

_SPACES = " \u00a0\u202f\u2009'\u2019"
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_NUMBERS = {
    mark: re.compile(
        rf"[-+−]?(?:(?:[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+|[0-9]+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+){_EXPONENT}"
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {
    mark: str.maketrans({"−": "-", mark: ".", **dict.fromkeys(other + _SPACES)})
    for mark, other in (".,", ",.")
}


class TextRow(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Block:
    """One table, perhaps with titles above it. A spreadsheet has no `delimiter`."""

    name: str
    comments: list[str]
    rows: list[TextRow]
    delimiter: str | None
    #: "chronology" or "data", where the file says which it is.
    content: str = ""
    #: Whether it lies among the comments, so that it is read only if it is asked for.
    is_hidden: bool = False
    #: LiPD's headings are always in the first row.
    is_lipd: bool = False


class TableError(ValueError):
    """A file that cannot be read, or not in one way only."""


def is_blank(cell: str) -> bool:
    return cell.lower() in BLANKS


def number(cell: str, decimal: str) -> float | None:
    return float(cell.translate(_TO_PLAIN[decimal])) if _NUMBERS[decimal].fullmatch(cell) else None


def parts(cell: str) -> list[str]:
    """A cell split at ±: a value, and its error if it has one."""
    return re.split(PLUS_MINUS, cell, maxsplit=1) if "±" in cell or "+" in cell[1:] else [cell]


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark and with or without an error."""
    return all(any(form.fullmatch(part) for form in _NUMBERS.values()) for part in parts(cell))


def is_measurement(cell: str) -> bool:
    """Whether a cell is a number, which may have both an error and units, as in 1230 ± 30 BP."""
    return is_number(cell) or (len(halves := parts(cell)) == 2 and is_number(halves[0]))


def decimal_mark(rows: Sequence[TextRow], columns: Iterable[int], delimiter: str | None) -> str:
    """The mark that the numbers in these columns use. 1,234 alone does not show it."""
    shown: dict[str, tuple[int, str]] = {}
    ambiguous: dict[str, tuple[int, str]] = {}
    for column in columns:
        for line, cells in rows:
            cell = cells[column]
            if "," not in cell and ("." in shown or "." not in cell):
                continue
            for part in parts(cell):
                readings = {mark: number(part, mark) for mark in ".,"}
                possible = [mark for mark, value in readings.items() if value is not None]
                if len(possible) == 1:
                    shown.setdefault(possible[0], (line, part))
                elif readings["."] != readings[","]:
                    ambiguous.setdefault("," if "," in part else ".", (line, part))
    if len(shown) == 2:
        (first, a), (second, b) = shown.values()
        raise TableError(f"line {first} has {a} but line {second} has {b}; use one decimal mark")
    if shown:
        return next(iter(shown))
    if unclear := ambiguous.get(",") or (delimiter == ";" and ambiguous.get(".")):
        raise TableError(
            f"line {unclear[0]}: {unclear[1]} may hold a decimal mark or a thousands separator; "
            "pass decimal='.' or decimal=','"
        )
    return "."
