"""Which columns of a table say when each row was measured."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xinterp.basics.arrays import Array
from xinterp.labelled.inputs import timing
from xinterp.tables import dates
from xinterp.tables.cells import is_blank
from xinterp.tables.columns import Column, Table

#: The headings of a date in several columns. Case matters only in NDBC's MM and mm.
_PARTS = {
    "%Y": r"(?i:year|yr|yy|yyyy|jahr|année|año)",
    "%m": r"(?i:month|mon|mo|monat|mois|mes)|MM|mm",
    "%d": r"(?i:day|dy|dd|tag|jour|d[ií]a)",
    "%j": r"(?i:doy|day[ _]of[ _]year|jday|julian[ _]?day|yday)",
    "%H": r"(?i:hour|hr|hh|stunde|heure|hora)",
    "%M": r"(?i:minute|mn)|mm",
}
#: A form of ours, as `strftime` has none for 13.5.
_DECIMAL_HOURS = "decimal hours"


@dataclass(frozen=True)
class TimeColumns:
    """Each row's time, and the columns that give it."""

    #: For each row, a date or a plain number.
    values: Array
    #: The columns that hold them, with the `strftime` form of each; "" for a plain number.
    forms: dict[str, str]

    @property
    def name(self) -> str:
        return next(iter(self.forms))

    def cells(self, times: Array, decimal: str) -> dict[str, list[str]]:
        """Further times, as these columns would have them."""
        if times.dtype.kind != "M":
            return {self.name: [f"{time:.12g}".replace(".", decimal) for time in times]}
        index = pd.DatetimeIndex(times)
        hours = [f"{hour:.6g}".replace(".", decimal) for hour in index.hour + index.minute / 60]
        return {
            name: hours if form == _DECIMAL_HOURS else list(index.strftime(form))
            for name, form in self.forms.items()
        }


def find(table: Table, named: str | None) -> TimeColumns | None:
    """The table's times, if it has any. `named` is their column, or the first of several."""
    columns = table.columns if named is None else [table.column(named)]
    # A column whose heading speaks of time goes before, say, the day on which a station opened.
    for column in sorted(columns, key=lambda column: not _is_named_time(column)):
        if (found := _dates_in(table, column)) is not None:
            return _with_time_of_day(table, column, found)
    parts = _in_parts(table)
    if parts is not None and (named is None or columns[0].name in parts.forms):
        return parts
    for column in columns:
        is_year_or_day = re.fullmatch(_PARTS["%Y"] + "|" + _PARTS["%j"], column.name)
        if named or _is_named_time(column) or is_year_or_day:
            return TimeColumns(table.numbers(column), {column.name: ""})
    return None


def _is_named_time(column: Column) -> bool:
    return bool(timing.TIME_NAME.fullmatch(column.name))


def _dates_in(table: Table, column: Column) -> dates.ParsedDates | None:
    if not column.text_rows:
        found = timing.from_digits(column.numbers, _is_named_time(column))
        if found is None:
            return None
        width = len(str(int(np.nanmax(column.numbers))))
        return dates.ParsedDates(found.astype("M8[us]"), timing.DIGITS[width])
    try:
        return dates.parse(column.text, table.dayfirst)
    except dates.DateError as error:
        raise table.error(error.row, str(error)) from None


def _with_time_of_day(table: Table, column: Column, found: dates.ParsedDates) -> TimeColumns:
    """A date may have its time of day in another column: as a clock shows it, or as an hour."""
    forms = {column.name: found.form}
    if "%H" in found.form or "%I" in found.form:
        return TimeColumns(found.values, forms)
    for other in table.columns:
        first = next((cell for cell in other.text if not is_blank(cell)), "")
        if re.fullmatch(dates.CLOCK, first):
            parts = pd.Series(other.text, dtype=object).str.extract(f"^{dates.CLOCK}$")
            unread = parts["hour"].isna().to_numpy() & ~np.isnat(found.values)
            if unread.any():
                row = int(unread.argmax())
                cause = f"{other.text[row]!r} under {other.heading!r} is no time of day"
                raise table.error(row, cause)
            forms[other.name] = dates.clock_form(first)
            return TimeColumns(found.values + dates.time_of_day(parts), forms)
    elapsed, clock = _clock(table, _part_columns(table))
    return TimeColumns(found.values + elapsed, forms | clock)


def _part_columns(table: Table) -> dict[str, Column]:
    """The columns that hold a year, a month and so on, by their `strftime` form."""
    found: dict[str, Column] = {}
    for column in table.columns:
        free = (form for form in _PARTS if form not in found and not column.text_rows)
        if form := next((form for form in free if re.fullmatch(_PARTS[form], column.name)), None):
            found[form] = column
    if "%H" not in found:
        found.pop("%M", None)
    return found


def _in_parts(table: Table) -> TimeColumns | None:
    """Times from separate columns of year and month, or of year and day of the year."""
    parts = _part_columns(table)
    used: list[str] = [form for form in ("%Y", "%m", "%d") if form in parts]
    used = ["%Y", "%j"] if "%j" in parts and len(used) < 3 else used
    if "%Y" not in parts or used[1:2] not in (["%m"], ["%j"]):
        return None
    numbers = {form: parts[form].numbers for form in used}
    units = {"year": numbers["%Y"], "month": numbers.get("%m", 1), "day": numbers.get("%d", 1)}
    days = pd.to_datetime(pd.DataFrame(units), errors="coerce").to_numpy("M8[us]")
    if (wrong := np.isnat(days) & np.isfinite(list(numbers.values())).all(axis=0)).any():
        row = int(wrong.argmax())
        raise table.error(row, f"{'-'.join(parts[form].text[row] for form in used)} is no date")
    if "%j" in used:
        days = days + _duration(24 * (numbers["%j"] - 1))
    elapsed, clock = _clock(table, parts)
    return TimeColumns(days + elapsed, {parts[form].name: form for form in used} | clock)


def _clock(table: Table, parts: dict[str, Column]) -> tuple[Array, dict[str, str]]:
    """The time of day from columns of hours and minutes, and their forms."""
    if "%H" not in parts:
        return np.zeros(len(table.lines), "m8[us]"), {}
    hours, forms = parts["%H"].numbers, {parts["%H"].name: "%H"}
    if "%M" in parts:
        hours, forms = hours + parts["%M"].numbers / 60, forms | {parts["%M"].name: "%M"}
    elif np.nanmax(hours, initial=0) > 24:  # as in 1330
        hours, forms = hours // 100 + hours % 100 / 60, {parts["%H"].name: "%H%M"}
    elif (hours % 1 > 0).any():
        forms = {parts["%H"].name: _DECIMAL_HOURS}
    return _duration(hours), forms


def _duration(hours: Array) -> Array:
    return np.asarray(pd.to_timedelta(np.round(hours * 3600), "s")).astype("m8[us]")
