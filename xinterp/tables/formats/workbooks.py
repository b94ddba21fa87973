"""The sheets of an .xlsx workbook as blocks of text."""

import datetime
import warnings
from io import BytesIO
from typing import TYPE_CHECKING

from xinterp.tables.cells import COMMENT, MOST_BLANKS, MOST_SHEET_ROWS, Block, TableError, TextRow

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet


def read(content: bytes) -> list[Block]:
    from openpyxl import load_workbook

    try:
        values = load_workbook(BytesIO(content), read_only=True, data_only=True)
        formulas = load_workbook(BytesIO(content), read_only=True)
        blocks, budget = [], MOST_BLANKS
        for sheets in zip(values.worksheets, formulas.worksheets, strict=True):
            block, budget = _block(*sheets, budget)
            blocks.append(block)
        return [block for block in blocks if block.rows]
    except TableError:
        raise
    except Exception as error:  # openpyxl lets its parsers' own errors through
        raise TableError(f"it is not a readable .xlsx workbook: {error}") from None


def _block(
    sheet: "ReadOnlyWorksheet", formulas: "ReadOnlyWorksheet", budget: int
) -> tuple[Block, int]:
    """The sheet as a block, and what is left of the `budget` of blank cells.

    A few bytes can name a cell that lies billions of blanks away.
    """
    block = Block(sheet.title, [], [], None)
    sheet.reset_dimensions()  # some programs store wrong ones
    formulas.reset_dimensions()
    for line, (values, typed) in enumerate(zip(sheet.values, formulas.values, strict=True), 1):
        blanks = typed.count(None)
        budget -= blanks if typed else 2
        if budget < 0 or line > MOST_SHEET_ROWS:
            raise TableError(
                f"the sheet {sheet.title!r} goes beyond {MOST_SHEET_ROWS:,} rows or "
                f"{MOST_BLANKS:,} blank cells, the limits; copy its table to a new workbook"
            )
        if blanks == len(typed):
            continue
        if any(value is None and entry for value, entry in zip(values, typed, strict=True)):
            warnings.warn(f"line {line} has a formula with no stored value", stacklevel=2)
        cells = [_as_text(value) for value in values]
        if COMMENT.match(cells[0]) and not block.rows:
            block.comments.append(" ".join(cells))
        elif any(cells):
            block.rows.append(TextRow(line, cells))
    return block, budget


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # which no one can take for a thousands separator
    if isinstance(value, datetime.date):
        return value.isoformat()
    return "" if value is None else str(value).strip()
