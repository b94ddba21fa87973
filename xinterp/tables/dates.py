"""Dates in a table's cells, as spreadsheets, loggers and data servers write them."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xinterp.basics.arrays import Array
from xinterp.tables.cells import is_blank

CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
)
_DATE_AND_CLOCK = re.compile(rf"(?P<date>.*?)(?:(?:T|,? +|_){CLOCK})?")
_MARKS = "-", "/", "."
#: The forms that can be read in one way only. With points, the day always comes first.
_PLAIN_FORMS = (
    *(f"%Y{mark}%m{mark}%d" for mark in _MARKS),
    *("%Y-%m", "%Y/%m", "%d.%m.%Y", "%d.%m.%y", "%b %Y", "%B %Y", "%b-%Y", "%m/%Y", "%Y-%b-%d"),
    *(
        f"%d{mark}{month}{mark}{year}"
        for mark in ("-", " ", "/", "")
        for month in ("%b", "%B")
        for year in ("%Y", "%y")
    ),
    *(f"{month} %d{comma} %Y" for month in ("%b", "%B") for comma in (",", "")),
)
#: The same forms with the day first and with the month first.
_TWIN_FORMS = [
    (f"%d{mark}%m{mark}{year}", f"%m{mark}%d{mark}{year}") for mark in "/-" for year in ("%Y", "%y")
]


class DateError(ValueError):
    """Cells that look like dates, and cannot be read, or not in one way only."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


@dataclass(frozen=True)
class ParsedDates:
    #: In UTC where the cells name a zone, and NaT where they are blank.
    values: Array
    #: For `strftime`, to write further dates like them.
    form: str


def parse(text: Sequence[str], dayfirst: bool | None) -> ParsedDates | None:
    """The dates in a column, which must all have one form; None if its cells are no dates."""
    rows = np.flatnonzero([not is_blank(cell) for cell in text])
    if not rows.size or not _forms_of(_date_part(text[rows[0]])):
        return None
    filled = pd.Series([text[row] for row in rows.tolist()], dtype=object)
    parts = filled.str.extract(f"^{_DATE_AND_CLOCK.pattern}$")
    codes, distinct = pd.factorize(parts["date"].fillna(""))
    readings = {
        form: pd.to_datetime(distinct, format=form, errors="coerce")
        for form in _forms_of(distinct[0])
    }
    if dayfirst is not None:
        unwanted = {twins[dayfirst] for twins in _TWIN_FORMS}
        readings = {form: days for form, days in readings.items() if form not in unwanted}
    whole = {form: days for form, days in readings.items() if not days.hasnans}
    if not whole:
        best = min(readings.values(), key=lambda days: days.isna().sum(), default=None)
        row = int(rows[0 if best is None else best.isna()[codes].argmax()])
        raise DateError(row, f"{text[row]!r} is no date of the form that the others have")
    (form, days), *rivals = whole.items()
    for _, other in rivals:
        if (differs := (other != days)[codes]).any():
            row = int(rows[differs.argmax()])
            raise DateError(
                row,
                f"{text[row]} may have the day or the month first; pass dayfirst=True or "
                "dayfirst=False, or to a command --dayfirst or --monthfirst",
            )
    elapsed = time_of_day(parts)
    if np.isnat(elapsed).any():
        row = int(rows[np.isnat(elapsed).argmax()])
        raise DateError(row, f"{text[row]!r} has no valid time of day")
    dates = days.values.astype("M8[us]")[codes] + elapsed
    values = np.full(len(text), np.datetime64("NaT", "us"))
    values[rows] = dates
    timed = parts["hour"].notna().to_numpy()
    clock = clock_form(text[rows[timed.argmax()]]) if timed.any() else ""
    return ParsedDates(values, form + clock)


def is_date(cell: str) -> bool:
    return bool(_forms_of(_date_part(cell)))


def time_of_day(parts: pd.DataFrame) -> Array:
    """The time since midnight UTC, from the groups of `CLOCK`. Loggers end a day at 24:00."""
    hour, minute, second = (
        parts[name].fillna("0").str.replace(",", ".").to_numpy(float)
        for name in ("hour", "minute", "second")
    )
    half = parts["half"].fillna("").str.lower().to_numpy()
    is_valid = (hour <= np.where(half == "", 24, 12)) & (minute < 60) & (second < 61)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
    zones = parts["zone"].fillna("Z")
    minutes_east = {zone: _minutes_east(zone) for zone in zones.unique()}
    minute = minute - zones.map(minutes_east).to_numpy(float)
    elapsed = np.round(1e6 * (3600 * hour + 60 * minute + second)).astype("m8[us]")
    return np.where(is_valid, elapsed, np.timedelta64("NaT", "us"))


def clock_form(cell: str) -> str:
    """The `strftime` form of the time of day in a cell, with the mark that comes before it."""
    found = re.search(rf"(?P<before>T|,? +|_|^){CLOCK}$", cell)
    assert found is not None
    form = ("%I:%M" if found["half"] else "%H:%M") + ":%S" * bool(found["second"])
    form += ".%f" * (len(found["second"] or "") > 2) + " %p" * bool(found["half"])
    zone = found["zone"] or ""
    return found["before"] + form + ("+00:00" if zone.startswith(("+", "-")) else zone)


def _minutes_east(zone: str) -> int:
    digits = zone[1:].replace(":", "").ljust(4, "0")
    return int(f"{zone[0]}1") * (60 * int(digits[:2]) + int(digits[2:])) if zone[0] in "+-" else 0


def _date_part(cell: str) -> str:
    found = _DATE_AND_CLOCK.fullmatch(cell) if len(cell) < 50 else None
    return found["date"] if found else ""


def _forms_of(date: str) -> list[str]:
    """The `strftime` forms that fit one date."""
    if not re.fullmatch(
        r"\d{4}[-/]\d\d|\d\d?/\d{4}|\w+([-/. ,]+\w+){2}|[A-Za-z]+[ -]\d{4}|\d+[A-Za-z]+\d+", date
    ):
        return []
    found = []
    for form in (*_PLAIN_FORMS, *(form for twins in _TWIN_FORMS for form in twins)):
        with contextlib.suppress(ValueError):
            datetime.datetime.strptime(date, form)
            found.append(form)
    return found
