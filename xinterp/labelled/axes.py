"""Positions of any kind as plain numbers. Dates and durations count in days."""

import contextlib
import datetime
import re
from dataclasses import dataclass
from typing import Any, Literal

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xinterp.arrays import Array, Floats

_SECONDS_PER_DAY = 86400
_GREGORIAN = "standard", "proleptic_gregorian"
_DAYS_PER_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
_ISO_DATE = re.compile(
    r"(-?\d{1,6})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d)(\.\d+)?)?)?Z?)?)?)?"
)


@dataclass(frozen=True)
class Axis:
    """How one coordinate's labels become numbers."""

    name: str
    kind: Literal["number", "duration", "date"]
    #: Subtracted before rounding to float. A cftime origin also carries the calendar.
    origin: Any
    units: str | None

    @classmethod
    def of(cls, name: str, positions: xr.Variable) -> "Axis":
        positions = _in_utc(positions)
        if positions.dtype.kind in "iuf":
            units = positions.attrs.get("units")
            units = None if units is None else str(units).partition(" since ")[0]
            origin = 0
            if positions.dtype.kind != "f" and positions.chunks is None and positions.size:
                smallest = positions.values.min()
                origin = smallest if abs(int(smallest)) > 2**52 else 0
            return cls(name, "number", origin, units)
        if positions.dtype.kind == "m":
            return cls(name, "duration", np.timedelta64(0, "s"), "day")
        if positions.dtype.kind == "M" and positions.chunks is not None:
            return cls(name, "date", np.datetime64(0, "s"), "day")
        sample = positions.data.blocks[(0,) * positions.ndim] if positions.chunks else positions
        labels = _typed(np.asarray(sample)).ravel()
        labels = labels[~pd.isna(labels)]
        if labels.dtype.kind == "M":
            first = labels.min() if labels.size else 0
            return cls(name, "date", np.datetime64(first, "s"), "day")
        if labels.size and isinstance(labels[0], cftime.datetime):
            return cls(name, "date", labels.min(), "day")
        raise TypeError(
            f"the positions {name!r} must be numbers, dates or durations, not {positions.dtype}; "
            "convert them, or name another coordinate to use"
        )

    @property
    def calendar(self) -> str | None:
        return self.origin.calendar if isinstance(self.origin, cftime.datetime) else None

    def numbers(self, labels: xr.Variable) -> xr.Variable:
        """Labels of this axis as float64, lazily if they are lazy."""
        if labels.chunks is not None:
            return xr.Variable(
                labels.dims,
                labels.data.map_blocks(
                    self._numbers, dtype=float, meta=np.empty((0,) * labels.ndim)
                ),
            )
        return xr.Variable(labels.dims, self._numbers(_in_utc(labels).values))

    def _numbers(self, labels: Array) -> Floats:
        labels = _typed(labels)
        if self.kind == "number":
            if self.origin and labels.dtype.kind in "iu":
                return np.asarray((labels.astype(object) - int(self.origin)), dtype=float)
            return (
                np.asarray(labels, dtype=float) - self.origin
                if self.origin
                else np.asarray(labels, dtype=float)
            )
        if self.calendar is not None:
            days, known = np.full(labels.shape, np.nan), ~np.asarray(pd.isna(labels))
            days[known] = (labels[known] - self.origin) / datetime.timedelta(days=1)
            return days
        # Whole seconds first: nanoseconds overflow within 300 years.
        whole, second = labels.astype(f"{labels.dtype.kind}8[s]"), np.timedelta64(1, "s")
        seconds = (whole - self.origin) / second + (labels - whole) / second
        return np.asarray(seconds / _SECONDS_PER_DAY)

    def labels(self, numbers: xr.DataArray) -> xr.DataArray:
        """The inverse of `numbers`."""
        if self.kind == "number":
            return numbers + self.origin
        elapsed = pd.to_timedelta(np.round(numbers.values.ravel() * 864e8).astype("m8[us]"))
        if self.calendar is None:
            return numbers.copy(data=(self.origin + elapsed.values).reshape(numbers.shape))
        dates = [None if pd.isna(time) else self.origin + time.to_pytimedelta() for time in elapsed]
        return numbers.copy(data=np.array(dates, object).reshape(numbers.shape))

    def parse(self, given: Any, argument: str) -> Array:
        """What the user typed, as labels of this axis's own kind."""
        try:
            labels = _typed(np.asarray(given))
        except ValueError as error:
            raise ValueError(f"`{argument}` must be an array of positions: {error}") from None
        if self.kind == "number" and (labels.dtype.kind in "iuf" or not labels.size):
            return labels
        if self.kind != "number" and (labels.dtype.kind in "mMOUST" or not labels.size):
            try:
                return self._parse_times(labels)
            except (ValueError, TypeError) as error:
                calendar = f" in the {self.calendar} calendar" if self.calendar else ""
                raise ValueError(
                    f"`{argument}` must hold {self.kind}s{calendar}, as {self.name!r} does: {error}"
                ) from None
        raise TypeError(
            f"`{argument}` must hold {self.kind}s, as {self.name!r} does, not {labels.dtype} values"
        )

    def _parse_times(self, labels: Array) -> Array:
        if self.kind == "duration":
            durations = labels if labels.dtype.kind == "m" else pd.to_timedelta(labels.ravel())
            return np.asarray(durations).reshape(labels.shape)
        if labels.dtype.kind == "m":
            raise ValueError("got durations")
        if self.calendar is not None:
            if labels.dtype.kind == "M":
                labels = labels.astype("M8[us]").astype(object)
            dates = [self._in_calendar(label) for label in labels.ravel()]
            return np.array(dates, dtype=object).reshape(labels.shape)
        if labels.dtype.kind != "M":
            dates = [_as_datetime64(label) for label in labels.ravel().tolist()]
            labels = np.array(dates, dtype="M8").reshape(labels.shape)
        coarse = np.datetime_data(labels.dtype)[0] not in ("ms", "us", "ns")
        return labels.astype("M8[s]") if coarse else labels

    def _in_calendar(self, label: Any) -> Any:
        if pd.isna(label) or getattr(label, "calendar", None) == self.calendar:
            return label
        if isinstance(label, str):
            match = _ISO_DATE.fullmatch(label.strip())
            if match is None:
                raise ValueError(f"{label!r} is not of the form YYYY-MM-DD hh:mm:ss")
            defaults = 0, 1, 1, 0, 0, 0
            fields = [
                int(text or default)
                for text, default in zip(match.groups(), defaults, strict=False)
            ]
            fields.append(round(float(match[7] or 0) * 1e6))
        elif self.calendar in _GREGORIAN and getattr(label, "calendar", "standard") in _GREGORIAN:
            fields = [*label.timetuple()[:6], label.microsecond]
        else:
            raise ValueError(f"{label!r} is in another calendar; give it as a string")
        kind = type(self.origin)
        calendar = {"calendar": self.calendar} if kind is cftime.datetime else {}
        return kind(*fields, has_year_zero=self.origin.has_year_zero, **calendar)

    def distance(self, given: Any, argument: str) -> float:
        """A length along the axis: a number in its units, or on a time axis a duration."""
        is_duration = isinstance(given, str | datetime.timedelta | np.timedelta64)
        if is_duration and self.kind == "number":
            raise TypeError(
                f"`{argument}` is {given!r}, but {self.name!r} holds plain numbers; "
                "give a number in its units, or decode its dates"
            )
        if isinstance(given, str) and given == "year":
            return _DAYS_PER_YEAR.get(self.calendar or "", 365.2425)
        try:
            if isinstance(given, str) and not re.search("[A-Za-z:]", given):
                raise ValueError("no unit")
            distance = _days(given) if is_duration else float(given)
        except (ValueError, TypeError):
            raise ValueError(
                f"`{argument}` must be a number or a duration such as '30D', not {given!r}"
            ) from None
        if isinstance(given, bool) or not distance >= 0:
            raise ValueError(f"`{argument}` must be a distance of zero or more, not {given!r}")
        return float(distance)


def _in_utc(labels: xr.Variable) -> xr.Variable:
    if not isinstance(labels.dtype, pd.DatetimeTZDtype):
        return labels
    return xr.Variable(labels.dims, labels.to_index().tz_convert(None).values)


def _days(duration: Any) -> float:
    return float(pd.Timedelta(duration).to_timedelta64() / np.timedelta64(1, "D"))


def _typed(labels: Array) -> Array:
    """Python's and pandas's dates and durations as NumPy's, in UTC."""
    if labels.dtype.kind != "O":
        return labels
    kind = pd.api.types.infer_dtype(labels.ravel(), skipna=True)
    if kind in ("datetime", "datetime64", "date"):
        dates = [_as_datetime64(label) for label in labels.ravel()]
        return np.array(dates, dtype="M8").reshape(labels.shape)
    if kind in ("timedelta", "timedelta64"):
        return np.asarray(pd.to_timedelta(labels.ravel())).reshape(labels.shape)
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
