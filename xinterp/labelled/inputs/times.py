"""Dates and durations in all the forms that users give them."""

import contextlib
import datetime
import re
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Array

_GREGORIAN = "standard", "proleptic_gregorian"
_ISO_DATE = re.compile(
    r"(-?\d{1,6})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d)(\.\d+)?)?)?Z?)?)?)?"
)


def durations(labels: Array) -> Array:
    found = labels if labels.dtype.kind == "m" else pd.to_timedelta(labels.ravel())
    return np.asarray(found).reshape(labels.shape)


def dates(labels: Array, origin: Any) -> Array:
    """Of the same kind as `origin`: NumPy's, or cftime's in its calendar."""
    if labels.dtype.kind == "m":
        raise ValueError("got durations")
    if isinstance(origin, cftime.datetime):
        if labels.dtype.kind == "M":
            labels = labels.astype("M8[us]").astype(object)
        found = [_in_calendar(label, origin) for label in labels.ravel()]
        return np.array(found, dtype=object).reshape(labels.shape)
    if labels.dtype.kind != "M":
        found = [_as_datetime64(label) for label in labels.ravel().tolist()]
        labels = np.array(found, dtype="M8").reshape(labels.shape)
    coarse = np.datetime_data(labels.dtype)[0] not in ("ms", "us", "ns")
    return labels.astype("M8[s]") if coarse else labels


def in_utc(labels: xr.Variable) -> xr.Variable:
    if not isinstance(labels.dtype, pd.DatetimeTZDtype):
        return labels
    return xr.Variable(labels.dims, labels.to_index().tz_convert(None).values)


def is_duration(given: Any) -> bool:
    """Whether `given` is one duration, or text that may spell one."""
    if isinstance(given, np.ndarray | xr.DataArray | xr.Variable):
        return given.ndim == 0 and given.dtype.kind == "m"
    return isinstance(given, str | datetime.timedelta | np.timedelta64)


def days(duration: Any) -> float:
    # pandas would read a bare number as nanoseconds, and its own month start as milliseconds.
    if isinstance(duration, str) and ("MS" in duration or not re.search("[A-Za-z:]", duration)):
        raise ValueError("no clear unit")
    duration = np.asarray(duration)[()] if hasattr(duration, "ndim") else duration
    return float(pd.Timedelta(duration).to_timedelta64() / np.timedelta64(1, "D"))


def typed(labels: Array) -> Array:
    """Python's and pandas's dates and durations as NumPy's, in UTC."""
    if labels.dtype.kind != "O":
        return labels
    kind = pd.api.types.infer_dtype(labels.ravel(), skipna=True)
    if kind in ("datetime", "datetime64", "date"):
        found = [_as_datetime64(label) for label in labels.ravel()]
        return np.array(found, dtype="M8").reshape(labels.shape)
    if kind in ("timedelta", "timedelta64"):
        return durations(labels)
    return labels


def _as_datetime64(label: Any) -> np.datetime64:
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


def _in_calendar(label: Any, origin: cftime.datetime) -> Any:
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
