"""Positions of any kind as plain numbers. Dates and durations count in days."""

import datetime
from dataclasses import dataclass
from typing import Any, Literal

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Array, Floats, unmasked
from xinterp.labelled.inputs import times

_SECONDS_PER_DAY = 86400
_DAYS_PER_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}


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
        positions = times.in_utc(positions)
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
        labels = times.typed(np.asarray(sample)).ravel()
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
            meta = np.empty((0,) * labels.ndim)
            lazy = labels.data.map_blocks(self._numbers, dtype=float, meta=meta)
            return xr.Variable(labels.dims, lazy)
        return xr.Variable(labels.dims, self._numbers(times.in_utc(labels).values))

    def _numbers(self, labels: Array) -> Floats:
        labels = times.typed(labels)
        if self.kind == "number":
            if self.origin and labels.dtype.kind in "iu":
                return np.asarray((labels.astype(object) - int(self.origin)), dtype=float)
            numbers = np.asarray(labels, dtype=float)
            return numbers - self.origin if self.origin else numbers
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
            labels = times.typed(unmasked(given))
        except ValueError as error:
            raise ValueError(f"`{argument}` must be an array of positions: {error}") from None
        if self.kind == "number" and (labels.dtype.kind in "iuf" or not labels.size):
            return labels
        if self.kind != "number" and (labels.dtype.kind in "mMOUST" or not labels.size):
            try:
                if self.kind == "duration":
                    return times.durations(labels)
                return times.dates(labels, self.origin)
            except (ValueError, TypeError) as error:
                calendar = f" in the {self.calendar} calendar" if self.calendar else ""
                raise ValueError(
                    f"`{argument}` must hold {self.kind}s{calendar}, as {self.name!r} does: {error}"
                ) from None
        raise TypeError(
            f"`{argument}` must hold {self.kind}s, as {self.name!r} does, not {labels.dtype} values"
        )

    def distance(self, given: Any, argument: str) -> float:
        """A length along the axis: a number in its units, or on a time axis a duration."""
        is_duration = times.is_duration(given)
        if is_duration and self.kind == "number":
            raise TypeError(
                f"`{argument}` is {given!r}, but {self.name!r} holds plain numbers; "
                "give a number in its units, or decode its dates"
            )
        if isinstance(given, str) and given == "year":
            return _DAYS_PER_YEAR.get(self.calendar or "", 365.2425)
        try:
            distance = times.days(given) if is_duration else float(given)
        except (ValueError, TypeError):
            raise ValueError(
                f"`{argument}` must be a number, or a fixed duration such as '30D', not {given!r}"
            ) from None
        if isinstance(given, bool) or not distance >= 0:
            raise ValueError(f"`{argument}` must be a distance of zero or more, not {given!r}")
        return float(distance)
