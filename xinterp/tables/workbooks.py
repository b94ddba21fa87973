"""The sheets of an .xlsx workbook as blocks of text."""

import datetime
import warnings
import zipfile
from io import BytesIO
from typing import Any

from xinterp.tables.cells import COMMENT, LARGEST_FILE, Block, Row, TableError


def read(content: bytes) -> list[Block]:
    from openpyxl import load_workbook

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(BytesIO(content)).infolist())
        if unpacked > 4 * LARGEST_FILE:
            raise TableError("it unpacks to more than 200 MiB, the limit; save it as CSV")
        values = load_workbook(BytesIO(content), read_only=True, data_only=True)
        formulas = load_workbook(BytesIO(content), read_only=True)
        return [b for b in map(_block, values.worksheets, formulas.worksheets) if b.rows]
    except TableError:
        raise
    except Exception as error:  # openpyxl lets its parsers' own errors through
        raise TableError(f"it is not a readable .xlsx workbook: {error}") from None


def _block(sheet: Any, formulas: Any) -> Block:
    block = Block(sheet.title, [], [], None)
    sheet.reset_dimensions()  # some programs store wrong ones
    formulas.reset_dimensions()
    for line, (values, typed) in enumerate(zip(sheet.values, formulas.values, strict=True), 1):
        if any(value is None and entry for value, entry in zip(values, typed, strict=True)):
            warnings.warn(f"line {line} has a formula with no stored value", stacklevel=2)
        cells = [_as_text(value) for value in values]
        if cells and COMMENT.match(cells[0]) and not block.rows:
            block.comments.append(" ".join(cells))
        elif any(cells):
            block.rows.append(Row(line, cells))
    return block


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # which no one can take for a thousands separator
    if isinstance(value, datetime.date):
        return value.isoformat()
    return "" if value is None else str(value).strip()
