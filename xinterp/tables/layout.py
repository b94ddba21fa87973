"""Finding the heading and the data among a block's rows."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from xinterp.labelled.inputs.ages import in_years_bp
from xinterp.tables import dates
from xinterp.tables.cells import (
    FORMULA_ERRORS,
    MOST_BLANKS,
    MOST_COLUMNS,
    Block,
    TableError,
    TextRow,
    is_blank,
    is_measurement,
    is_number,
)
from xinterp.tables.sources import WHITESPACE, split

_UNIT = re.compile(
    r"[(\[].*[)\]]|[mck]?m|%|‰|per ?mil.*|pp[mb]v?|°.*|deg.*|K|(14C )?(yrs?|years?) ?BP"
    r"|UTC|GMT|yyyy.*|dd[./-]mm.*|hh:mm.*|[hk]?Pa|[md]bar|psu|volts?|[CF]"
    r"|\S+/[a-z]{1,3}[\d²³]?|[a-zµ]+( [a-z]+-\d)+",
    re.I,
)
_RANGE_OR_LIMIT = re.compile(
    r"[\d.,]{1,9} ?[-–] ?[\d.,]{1,9}( ?[cm]?m)?|[<>] ?(\d+|modern)|\d+ ?(BP|[cm]m)", re.I
)
#: What a program writes where it could not work a number out.
_FAILED_NUMBER = re.compile(rf"#({FORMULA_ERRORS}|NULL!)|[-+]?(inf|Inf|Infinity)")
_FIRST_ROWS = 100
#: Spreadsheets and tab-separated files leave out blank cells at the end. Elsewhere it is damage.
_RAGGED = None, "\t"


class TableLayout(NamedTuple):
    titles: list[str]
    headings: list[str]
    rows: list[TextRow]
    #: The columns that hold mostly numbers.
    numeric: list[int]
    #: The titles, and the headings with any rows of units, as the file has them.
    title_rows: list[TextRow]
    heading_rows: list[TextRow]


def find(block: Block) -> TableLayout:
    """Split a block's rows into titles, headings and data, and check that they make a table."""
    rows = block.rows
    widest = max(rows, key=lambda row: len(row.cells))
    if len(widest.cells) > MOST_COLUMNS:
        raise TableError(
            f"line {widest.line} has {len(widest.cells):,} cells, and the limit is "
            f"{MOST_COLUMNS:,} columns; use pandas, or NetCDF"
        )
    numeric = _numeric_columns(rows)
    plain = [*map(_with_plain_numbers, rows[:_FIRST_ROWS]), *rows[_FIRST_ROWS:]]
    judged = numeric if plain == rows else _numeric_columns(plain[:_FIRST_ROWS])
    heading, start = (0, 1) if block.is_lipd else _fixed_by_format(rows) or _heading(plain, judged)
    if heading is None:
        headings = _from_comments(block, _width(rows[start:], block.delimiter))
    else:
        headings = rows[heading].cells
        if block.delimiter == WHITESPACE and start < len(rows):
            _check_width(rows[heading], rows[start])
        if heading + 1 < start and not _are_formats(rows[heading + 1]):
            headings = _with_units(headings, rows[heading + 1].cells)
    above = start if heading is None else heading
    titles = [" ".join(row.cells).strip() for row in rows[:above]]
    if sum(max(len(headings) - len(row.cells), 0) for row in rows[start:]) > MOST_BLANKS:
        raise TableError(
            f"its rows fall short of its {len(headings):,} columns by more than {MOST_BLANKS:,} "
            "cells, the limit; remove the empty columns"
        )
    named = max((i + 1 for i, name in enumerate(headings) if name), default=len(headings))
    body = [_padded(row, headings, named, block.delimiter) for row in rows[start:]]
    if not body:
        raise TableError(f"there are no rows below the heading on line {rows[-1].line}")
    if re.fullmatch(r"(grand )?total|sum|average", body[-1].cells[0].rstrip(":"), re.I):
        raise TableError(f"line {body[-1].line} sums up the others; remove it, or start it with #")
    numeric = [i for i in numeric if i < len(headings)]
    return TableLayout(titles, headings, body, numeric, rows[:above], rows[above:start])


def _fixed_by_format(rows: list[TextRow]) -> tuple[int, int] | None:
    """The row of the headings and the first of the data, in formats that fix them."""
    if rows[0].cells[0] == "TOA5" and len(rows) > 4:  # Campbell's: names, units, then statistics
        return 1, 4
    if len(rows) < 3:
        return None
    is_erddap = "UTC" in rows[1].cells and "time" in rows[0].cells and "UTC" not in rows[2].cells
    return (0, 2) if is_erddap or _are_formats(rows[1]) else None


def _are_formats(row: TextRow) -> bool:
    """Whether a row holds the widths and types that USGS files have under their headings."""
    return all(re.fullmatch(r"\d+[sdn]", cell) for cell in row.cells)


def _width(rows: list[TextRow], delimiter: str | None) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths) if delimiter in _RAGGED else widths.most_common(1)[0][0]


def _check_width(heading: TextRow, first: TextRow) -> None:
    if len(heading.cells) != len(first.cells):
        raise TableError(
            f"line {heading.line} has {len(heading.cells)} headings but the next has "
            f"{len(first.cells)} cells; separate the columns by commas or tabs"
        )


def _with_units(headings: list[str], units: list[str]) -> list[str]:
    pairs = zip(headings, units + [""] * len(headings), strict=False)
    return [
        name if is_blank(unit.strip("-")) else f"{name} [{unit.strip('()[]')}]"
        for name, unit in pairs
    ]


def _with_plain_numbers(row: TextRow) -> TextRow:
    """The row with 0 for each failed number, age with units, range or limit: all are data."""
    row = TextRow(row.line, ["0" if _FAILED_NUMBER.fullmatch(c) else c for c in row.cells])
    if not any(map(is_measurement, row.cells)):
        return row

    def is_data(cell: str) -> bool:
        return not is_number(cell) and bool(is_measurement(cell) or _RANGE_OR_LIMIT.fullmatch(cell))

    return TextRow(row.line, ["0" if is_data(cell) else cell for cell in row.cells])


def _numeric_columns(rows: list[TextRow]) -> list[int]:
    votes: Counter[int] = Counter()
    for row in rows[:: len(rows) // 2000 + 1]:
        if any(map(is_number, row.cells)):
            votes.update(
                {i: 1 if is_number(c) else -1 for i, c in enumerate(row.cells) if not is_blank(c)}
            )
    return sorted(column for column, lead in votes.items() if lead >= 0)


def _heading(rows: list[TextRow], numeric: list[int]) -> tuple[int | None, int]:
    """Which row has the headings, if one does, and which is the first of the data."""
    if not numeric:
        return 0, 1

    def cells(row: TextRow) -> list[str]:
        return [row.cells[i] for i in numeric if i < len(row.cells) and not is_blank(row.cells[i])]

    def dated_columns(row: TextRow) -> set[int]:
        return {i for i, c in enumerate(row.cells[:3]) if i not in numeric and dates.is_date(c)}

    # A row with a date just above another's is data, whatever its values look like.
    pairs = itertools.pairwise(rows[:_FIRST_ROWS])
    dated = {row.line for row, below in pairs if dated_columns(row) & dated_columns(below)}

    def is_heading(row: TextRow) -> bool:
        if row.line in dated:
            return False
        named = sum(not is_number(cell) for cell in cells(row))
        return named > len(numeric) / 2 or (named == len(cells(row)) > 0 and not row.cells[0])

    def is_data(row: TextRow) -> bool:
        numbers = sum(map(is_number, cells(row)))
        if numbers >= max(len(numeric) / 2, 1):
            return not is_heading(row)
        # The first rows of a series may be all gaps.
        above = (other for other in rows[:_FIRST_ROWS] if other.line < row.line)
        is_dated = numbers == len(cells(row)) and any(map(dates.is_date, row.cells[:3]))
        return (is_dated or row.line in dated) and any(map(is_heading, above))

    # A title may hold a number or two, but then a heading follows it closely.
    first = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    is_alone = first + 1 < len(rows) and not is_data(rows[first + 1])
    if is_alone and not any(map(is_heading, rows[:first])):
        following = rows[first : first + 4]
        later = next((i for i, row in enumerate(following, first) if is_heading(row)), None)
        first = first if later is None else later + 1
    candidates = [i for i in range(first) if is_heading(rows[i])]
    if not candidates:
        return None, next(
            i for i, row in enumerate(rows) if i >= first or sum(map(bool, row.cells)) > 1
        )
    heading = candidates[-1]
    if heading - 1 in candidates and _are_units(rows[heading]):
        return heading - 1, heading + 1
    return heading, heading + 1 + (heading + 1 < first and _are_units(rows[heading + 1]))


def _are_units(row: TextRow) -> bool:
    if re.fullmatch(r"[-–—]+", "".join(row.cells)):  # a dash stands for no unit
        return True
    filled = [cell for cell in row.cells if not is_blank(cell)]
    units = [c for c in filled if _UNIT.fullmatch(c) or (len(c) > 1 and in_years_bp(c))]
    return len(units) > len(filled) / 2 and not any(map(is_number, filled))


def _from_comments(block: Block, width: int) -> list[str]:
    """Headings from the last comment, if it has one for each column; otherwise blank ones."""
    if block.comments and block.delimiter is not None:
        (row,) = split([(0, re.sub("^[# ]+", "", block.comments[-1]))], block.delimiter)
        if len(row.cells) == width and not any(map(is_number, row.cells)):
            (above,) = split([(0, ["", *block.comments][-2].lstrip("# ") or "-")], block.delimiter)
            # NDBC has the names and then the units.
            is_named = len(above.cells) == width and above.cells[0] in ("YY", "YYYY")
            return _with_units(above.cells, row.cells) if is_named else row.cells
    return [""] * width


def _padded(row: TextRow, headings: list[str], named: int, delimiter: str | None) -> TextRow:
    """The row with one cell under each heading, of which those after `named` are blank."""
    width, cells = len(headings), row.cells
    if any(cells[width:]) or (len(cells) < named and delimiter not in _RAGGED):
        raise TableError(
            f"line {row.line} has {len(cells)} cells where the table has {width} columns; "
            "mend it, or start it with # if it is a note"
        )
    if cells == headings:
        raise TableError(f"line {row.line} repeats the heading; remove it")
    if any("\n" in cell and sum(map(is_number, re.split(r"[,;\t\n]", cell))) > 2 for cell in cells):
        raise TableError(f"line {row.line} opens a quotation that swallows the rows below it")
    return row if len(cells) == width else TextRow(row.line, (cells + [""] * width)[:width])
