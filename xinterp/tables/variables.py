"""Whether a column is numbers, dates or text, with a warning where that is unclear."""

import re

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array, Floats, Mask
from xinterp.tables import dates
from xinterp.tables.columns import Column, Table

_LABEL = re.compile(
    r"(.*[\W_]|lab|sample|site|station|core)?(id|code|name|label|no|number)\.?", re.I
)
#: What programs and loggers write for a missing value. The first are never anything else.
_SURE_CODES = -9999, -9999.9, -9999.99, -99999, -999999
_NEGATIVE_CODES = *_SURE_CODES, -99.9, -99.99, -999, -999.9, -999.99, -999.999, -6999, -7999, -32768
#: These are also plausible values, so they must lie much further from the rest.
_OTHER_CODES = -99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 32767


def as_variable(table: Table, column: Column) -> xr.Variable:
    return xr.Variable("row", _values(table, column), attributes(column))


def attributes(column: Column) -> dict[str, str]:
    units = {"units": column.units} if column.units else {}
    return {"long_name": column.heading or column.name} | units


def is_label(column: Column) -> bool:
    return bool(_LABEL.fullmatch(column.name))


def as_kept(table: Table, column: Column) -> xr.Variable:
    """A column that is only passed on: whole numbers stay whole, and codes keep their zeros."""
    variable = as_variable(table, column)
    if any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in column.text):
        return variable.copy(data=np.array(column.text, object))
    is_whole = all(re.fullmatch(r"-?\d{1,15}", cell) for cell in column.text)
    return variable.astype(np.int64) if is_whole and np.isfinite(column.numbers).all() else variable


def without_codes(table: Table, column: Column) -> Floats:
    """The numbers, with NaN and a warning for what looks like a code for a missing value."""
    numbers, suspect = table.numbers(column), suspected_codes(column)
    if suspect.any():
        row = int(suspect.argmax())
        table.warn(row, f"{column.text[row]} under {column.heading!r} is taken as missing")
    if (unclear := np.isin(numbers, _NEGATIVE_CODES) & ~suspect).any():
        row = int(unclear.argmax())
        cause = f"{column.text[row]} under {column.heading!r} is taken as a value"
        table.warn(row, f"{cause}; if it is a code, pass it as --missing")
    return np.where(suspect, np.nan, numbers)


def suspected_codes(column: Column) -> Mask:
    """The rows in which a usual missing-value code stands far from the column's other numbers."""
    numbers = column.numbers
    others = numbers[np.isfinite(numbers) & ~np.isin(numbers, _NEGATIVE_CODES + _OTHER_CODES)]
    if not others.size:
        return np.isin(numbers, _SURE_CODES)
    least, most = others.min(), others.max()
    codes: list[float] = [code for code in _NEGATIVE_CODES if least > code / 2]
    reach = max(most - least, abs(most), abs(least))
    if len(others) > 9:
        codes += [code for code in _OTHER_CODES if max(least - code, code - most) > 5 * reach]
    return np.isin(numbers, codes)


def _values(table: Table, column: Column) -> Array:
    """The column as numbers, or else as dates, or else as text."""
    words = [column.text[row] for row in column.text_rows]
    has_leading_zeros = is_label(column) and any(re.match(r"0\d", cell) for cell in column.text)
    if not words and not has_leading_zeros:
        if (suspect := suspected_codes(column)).any():
            row = int(suspect.argmax())
            cause = f"{column.text[row]} under {column.heading!r} looks like a code"
            table.warn(row, f"{cause} for a missing value; if it is, pass it as `missing`")
        return column.numbers
    numbers = np.isfinite(column.numbers).sum()
    if words and not numbers and not is_label(column):
        text_rows = set(column.text_rows)
        cells = [cell if row in text_rows else "" for row, cell in enumerate(column.text)]
        try:
            found = dates.parse(cells, table.dayfirst)
        except dates.DateError as error:
            table.warn(error.row, f"{column.heading!r} stays text, as {error}")
            return np.array(column.text, object)
        if found is not None:
            return found.values
    with_units = all(re.fullmatch(r"\S*\d ?[^\d\s]+", word) for word in words)
    if (numbers >= len(words) or with_units or column.units) and not is_label(column):
        cause = f"{words[0]!r} is not a number, so {column.heading!r} stays text"
        table.warn(column.text_rows[0], f"{cause}; mend it, or pass it as `missing`")
    return np.array(column.text, object)
