"""Dates and durations in all the forms that users give them."""

import contextlib
import datetime
import re
from typing import TypeAlias

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Array

#: NumPy's dates are Gregorian. cftime's carry their calendar.
Date: TypeAlias = "np.datetime64 | cftime.datetime"

_GREGORIAN = "standard", "proleptic_gregorian"
_ISO_DATE = re.compile(
    r"(-?\d{1,6})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d)(\.\d+)?)?)?Z?)?)?)?"
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_YEARS = re.compile(rf"P({_NUMBER})Y|(?:({_NUMBER}) ?)?years?")
_ISO_DURATION = re.compile(
    r"(-)?P(?=.)(?:(N)W)?(?:(N)D)?(?:T(?:(N)H)?(?:(N)M)?(?:(N)S)?)?".replace("N", _NUMBER)
)
_DURATION = re.compile(
    rf"[-+]?(?:{_NUMBER} *(?![eE]\d)[^\W\d_]+,? *)*(?:\+?\d+:\d\d:\d\d(?:\.\d+)?)?"
)


def durations(labels: Array) -> Array:
    """Labels, which may be text, as timedelta64."""
    if labels.dtype.kind == "m":
        return labels
    given = labels.ravel().tolist()
    parsed = [_timedelta(label) if isinstance(label, str) else label for label in given]
    return np.asarray(pd.to_timedelta(parsed)).reshape(labels.shape)


def dates(labels: Array, origin: Date) -> Array:
    """Labels, which may be text, as dates like `origin`: NumPy's, or cftime's in its calendar."""
    if labels.dtype.kind == "m":
        raise ValueError("got durations")
    if isinstance(origin, cftime.datetime):
        if labels.dtype.kind == "M":
            labels = labels.astype("M8[us]").astype(object)
        converted = [_in_calendar(label, origin) for label in labels.ravel()]
        return np.array(converted, dtype=object).reshape(labels.shape)
    if labels.dtype.kind != "M":
        converted = [_as_datetime64(label) for label in labels.ravel().tolist()]
        labels = np.array(converted, dtype="M8").reshape(labels.shape)
    coarse = np.datetime_data(labels.dtype)[0] not in ("ms", "us", "ns")
    return labels.astype("M8[s]") if coarse else labels


def in_utc(labels: xr.Variable) -> xr.Variable:
    if not isinstance(labels.dtype, pd.DatetimeTZDtype):
        return labels
    return xr.Variable(labels.dims, labels.to_index().tz_convert(None).values)


def first_label(array: xr.DataArray | xr.Variable) -> object:
    return getattr(array, "variable", array)[(0,) * array.ndim].values[()]


def holds_dates(array: xr.DataArray | xr.Variable) -> bool:
    if array.dtype == object and array.size:
        return isinstance(first_label(array), cftime.datetime)
    return array.dtype.kind == "M"


def is_duration(given: object) -> bool:
    """Whether `given` is one duration, or text that may be one."""
    if isinstance(given, np.ndarray | xr.DataArray | xr.Variable):
        return given.ndim == 0 and given.dtype.kind == "m"
    return isinstance(given, str | datetime.timedelta | np.timedelta64)


def days(duration: object, year: float) -> float:
    """The length of `duration` in days, in a calendar whose `year` has so many."""
    duration = np.asarray(duration)[()] if hasattr(duration, "ndim") else duration
    if isinstance(duration, str):
        if years := _YEARS.fullmatch(_with_decimal_points(duration)):
            return float(years[1] or years[2] or 1) * year
        duration = _timedelta(duration)
    elif isinstance(duration, np.timedelta64) and np.datetime_data(duration.dtype)[0] == "generic":
        raise ValueError("it has no unit")
    if pd.isna(duration):
        raise ValueError("it is empty")
    return float(pd.Timedelta(duration).to_timedelta64() / np.timedelta64(1, "D"))


def _timedelta(text: str) -> pd.Timedelta:
    """Text as a duration. pandas alone would skip commas, and take ISO's months as minutes."""
    text = _with_decimal_points(text)
    if text.lower() in ("nat", "nan", ""):
        return pd.NaT
    if re.match(r"-?P[^T]*M|[^P]*\d\s*(M[SsE]?|(?i:mo|mon|months?))\b", text):
        raise ValueError("months differ in length, so give days")
    if iso := _ISO_DURATION.fullmatch(text):
        parts = zip(iso.groups()[1:], ("W", "D", "h", "min", "s"), strict=True)
        total = sum((pd.Timedelta(float(n), unit) for n, unit in parts if n), pd.Timedelta(0))
        return -total if iso[1] else total
    if not _DURATION.fullmatch(text):
        raise ValueError("each number needs one unit")
    return pd.Timedelta(text)


def _with_decimal_points(text: str) -> str:
    if re.search(r"[1-9]\d*,\d{3}(?!\d)", text):
        raise ValueError("the comma may mark thousands or decimals")
    return re.sub(r"(?<=\d),(?=\d)", ".", text.strip())


def as_numpy(labels: Array) -> Array:
    """Python's and pandas's dates and durations as NumPy's, in UTC."""
    if labels.dtype.kind != "O":
        return labels
    kind = pd.api.types.infer_dtype(labels.ravel(), skipna=True)
    if kind in ("datetime", "datetime64", "date"):
        converted = [_as_datetime64(label) for label in labels.ravel()]
        return np.array(converted, dtype="M8").reshape(labels.shape)
    if kind in ("timedelta", "timedelta64"):
        return durations(labels)
    return labels


def _as_datetime64(label: object) -> np.datetime64:
    if pd.isna(label):
        return np.datetime64("NaT", "s")
    if isinstance(label, cftime.datetime):
        if label.calendar not in _GREGORIAN:
            raise ValueError(f"{label!r} is in another calendar; give it as a string")
        label = label.isoformat()
    if isinstance(label, str):
        if _ISO_DATE.fullmatch(label) and not label.endswith("Z") and not label.isdigit():
            with contextlib.suppress(ValueError):
                return np.datetime64(label)
        # Only ISO 8601: 01/02/2024 is ambiguous.
        label = pd.to_datetime(label, format="ISO8601")
    return pd.Timestamp(label).to_datetime64()


def _in_calendar(label: "str | cftime.datetime", origin: cftime.datetime) -> Date:
    """One date in the calendar of `origin`."""
    if pd.isna(label) or getattr(label, "calendar", None) == origin.calendar:
        return label
    if isinstance(label, str):
        match = _ISO_DATE.fullmatch(label.strip())
        if match is None:
            raise ValueError(f"{label!r} is not of the form YYYY-MM-DD hh:mm:ss")
        defaults = 0, 1, 1, 0, 0, 0
        fields = [
            int(text or default) for text, default in zip(match.groups(), defaults, strict=False)
        ]
        fields.append(round(float(match[7] or 0) * 1e6))
    elif origin.calendar in _GREGORIAN and getattr(label, "calendar", "standard") in _GREGORIAN:
        fields = [*label.timetuple()[:6], label.microsecond]
    else:
        raise ValueError(f"{label!r} is in another calendar; give it as a string")
    kind = type(origin)
    calendar = {"calendar": origin.calendar} if kind is cftime.datetime else {}
    return kind(*fields, has_year_zero=origin.has_year_zero, **calendar)
