"""Tables of dates in the layouts of Bacon, clam and Bchron."""

import os
import re
from typing import Any

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.labelled.inputs import ages
from xinterp.radiocarbon.curves import BUILT_IN
from xinterp.tables import reader
from xinterp.tables.cells import TableError, is_blank
from xinterp.tables.columns import Column, Table

#: The curve of a date that is already a calendar age.
CALENDAR = "none"

_C14, _ERROR = r"(c14|14c|radiocarbon)", r"(errors?|err|sds?|std|stdev|[12]?sigma|uncertainty|unc)"
_OFFSET = r"(deltar|dr|δr|reservoir|res|offset)(age|correction)?"
#: Headings in lower case and without punctuation.
_ROLES = {
    "id": r"(lab|sample)?(ids?|code|no|number|name)|lab|sample",
    "age": rf"ages?(bp)?|{_C14}(age|date|raw|yr)?s?(bp)?|age{_C14}",
    "calendar": r"cal(endar)?(age|bp|agebp|yrbp)",
    "error": rf"(ages?|{_C14}(age|date|raw)?|cal(age|bp))?{_ERROR}",
    "depth": r"(depth|position)s?(cm|mm|m)?",
    "curve": r"cc|(cal)?curves?",
    "delta_r": _OFFSET,
    "delta_r_error": rf"({_OFFSET}|delta|d){_ERROR}",
}
_CODES = {
    "0": CALENDAR,
    "normal": CALENDAR,
    CALENDAR: CALENDAR,
    "1": "intcal20",
    "2": "marine20",
    "3": "shcal20",
}


def read_dates(
    path: str | os.PathLike[str], *, curve: str = "intcal20", **options: Any
) -> xr.Dataset:
    """Read a core's dates, by the headings that Bacon, clam or Bchron use.

    Parameters
    ----------
    path : path
        Any table that `xinterp.read_table` reads.
    curve : str
        The curve of radiocarbon dates for which the table names none, or has Bacon's code 4.
    **options
        Passed to `xinterp.read_table`.

    Returns
    -------
    Dataset
        On the dimension ``date``: ``depth``, ``age``, ``error``, ``curve`` ("none" for a calendar
        age), ``delta_r``, ``delta_r_error`` and ``id``. Ages are in years BP.
    """
    return from_table(reader.read(path, **options), str(curve), needs_depth=True)


def from_table(table: Table, curve: str, needs_depth: bool) -> xr.Dataset:
    found, size = _roles(table), len(table.lines)
    needed = ["depth"] * needs_depth + ["error"] + ["age"] * ("calendar" not in found)
    if absent := [role for role in needed if role not in found]:
        headings = [column.heading for column in table.columns]
        raise TableError(
            f"{table.path}: none of the headings {headings} is {' or '.join(absent)}; rename one"
        )

    def numbers(role: str, default: float = np.nan) -> Floats:
        values = table.numbers(found[role]) if role in found else np.full(size, np.nan)
        return np.where(np.isnan(values), default, values)

    def in_years(role: str) -> Floats:
        factor, offset = _conversion(found.get(role)) or (1, 0)
        return factor * numbers(role) + offset

    age, calendar = in_years("age"), in_years("calendar")
    is_calendar = np.isnan(age)
    # An error with no units of its own has those of the age.
    conversions = (_conversion(found.get(role)) for role in ("error", "age", "calendar"))
    error = numbers("error") * abs(next(filter(None, conversions), (1, 0))[0])
    error /= 2 if re.search(r"2 ?(σ|s)", found["error"].heading) else 1
    both = ~is_calendar & ~np.isnan(calendar)
    checks = {
        "it has no age": is_calendar & np.isnan(calendar),
        "it has both a radiocarbon and a calendar age; clear one": both,
        "its error must be more than zero": ~(error > 0),
        "it has no depth": np.isnan(numbers("depth")) & needs_depth,
        "the error of its reservoir offset is negative": numbers("delta_r_error") < 0,
    }
    for cause, wrong in checks.items():
        if wrong.any():
            raise table.error(int(wrong.argmax()), cause)
    curves = [_curve(table, found.get("curve"), row, curve) for row in range(size)]

    def years(values: Floats, text: str) -> xr.Variable:
        return xr.Variable("date", values, {"long_name": text, "units": "year"})

    names = np.where(is_calendar, CALENDAR, curves).astype(object)
    variables = {
        "age": years(np.where(is_calendar, calendar, age), "age before 1950"),
        "error": years(error, "standard deviation of the age"),
        "curve": xr.Variable("date", names, {"long_name": "calibration curve"}),
        "delta_r": years(numbers("delta_r", 0), "reservoir offset"),
        "delta_r_error": years(numbers("delta_r_error", 0), "its standard deviation"),
    }
    dates = xr.Dataset(variables)
    if "depth" in found:
        suffix = re.search(r"[\W_](cm|mm|m)$", found["depth"].name)
        units = found["depth"].units or (suffix[1] if suffix else "cm")
        dates["depth"] = "date", numbers("depth"), {"long_name": "depth", "units": units}
    if "id" in found:
        dates.coords["id"] = "date", np.array(found["id"].text, object), {"long_name": "sample"}
    return dates


def _conversion(column: Column | None) -> tuple[float, float] | None:
    """The factor and the offset to years BP, if the column's heading gives its units."""
    return None if column is None else ages.of_date(column.units)


def role_of(name: str) -> str | None:
    """What a column of this name holds, if it is one that a table of dates has."""
    word = re.sub(r"[\W_]", "", name.lower().replace("¹⁴", "14").replace("σ", "sigma"))
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, word)), None)


def _roles(table: Table) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for column in table.columns:
        role = "error" if column.heading.strip() in ("±", "+/-") else role_of(column.name)
        if role in found and role != "id":
            raise TableError(
                f"{table.path}: both {found[role].heading!r} and {column.heading!r} could be "
                f"the {role}; rename one"
            )
        if role is not None:
            found.setdefault(role, column)
    if "age" in found and "calendar" not in found:
        units = found["age"].units or ""
        if re.search(r"(?i)\bcal|b2k|\b(AD|CE)\b", units):
            found["calendar"] = found.pop("age")
    return found


def _curve(table: Table, column: Column | None, row: int, default: str) -> str:
    if column is None or (is_blank(column.text[row]) and column.text[row].lower() != CALENDAR):
        return default
    code = column.text[row].lower() if np.isnan(column.numbers[row]) else f"{column.numbers[row]:g}"
    if code == "4" and default not in BUILT_IN:
        return default
    if code not in (*_CODES, *BUILT_IN):
        cause = f"the curve {column.text[row]!r} is none of {[*_CODES, *BUILT_IN]}"
        raise table.error(row, f"{cause}; for Bacon's code 4, pass a file as `curve`")
    return _CODES.get(code, code)
