"""Whether a column is numbers, dates or text, with a warning where that is in doubt."""

import contextlib
import re

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.tables.columns import Column, Table

_LABEL = re.compile(
    r"(.*[\W_]|lab|sample|site|station|core)?(id|code|name|label|no|number)\.?", re.I
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_SENTINELS = -99.9, -99.99, -999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999


def as_variable(table: Table, column: Column) -> xr.Variable:
    attrs = {"long_name": column.heading or column.name}
    if column.units:
        attrs["units"] = column.units
    return xr.Variable("row", _values(table, column), attrs)


def as_kept(table: Table, column: Column) -> xr.Variable:
    """For a column that is only passed on: whole numbers stay whole, and codes keep their zeros."""
    own = as_variable(table, column)
    if any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in column.text):
        return own.copy(data=np.array(column.text, object))
    is_whole = all(re.fullmatch(r"-?\d{1,15}", cell) for cell in column.text)
    return own.astype(np.int64) if is_whole and np.isfinite(column.numbers).all() else own


def _values(table: Table, column: Column) -> Array:
    is_label, words = _LABEL.fullmatch(column.name), [column.text[row] for row in column.words]
    has_leading_zeros = is_label and any(re.match(r"0\d", cell) for cell in column.text)
    if not words and not has_leading_zeros:
        _warn_of_sentinels(table, column)
        return column.numbers
    numbers = np.isfinite(column.numbers).sum()
    if words and not numbers and all(map(_ISO_DATE.fullmatch, words)):
        dates = [cell if _ISO_DATE.fullmatch(cell) else None for cell in column.text]
        with contextlib.suppress(ValueError):  # such as a model's 30th of February
            return np.asarray(pd.to_datetime(dates, format="ISO8601"))
    with_units = all(re.fullmatch(r"\S*\d ?[^\d\s]+", word) for word in words)
    if (numbers >= len(words) or with_units or column.units) and not is_label:
        cause = f"{words[0]!r} is not a number, so {column.heading!r} stays text"
        table.warn(column.words[0], f"{cause}; mend it, or pass it as `missing`")
    return np.array(column.text, object)


def _warn_of_sentinels(table: Table, column: Column) -> None:
    suspect = np.isin(column.numbers, _SENTINELS)
    others = column.numbers[np.isfinite(column.numbers) & ~suspect]
    if suspect.any() and others.size and others.min() > column.numbers[suspect].max() / 2:
        row = int(suspect.argmax())
        cause = f"{column.text[row]} under {column.heading!r} looks like a code for a missing value"
        table.warn(row, f"{cause}; if it is, pass it as `missing`")
