"""Positions of any kind as plain numbers. Dates and durations count in days."""

import datetime
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics import limits
from xinterp.basics.arrays import Array, Floats, unmasked
from xinterp.labelled.inputs import arguments, datetimes, timing, units

if TYPE_CHECKING:
    from dask.delayed import Delayed

_SECONDS_PER_DAY = 86400
_WITH_UNIT = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([^\d\s.,].*?)\s*")


@dataclass(frozen=True)
class Axis:
    """How one coordinate's labels become numbers."""

    name: str
    kind: Literal["number", "duration", "date"]
    #: A label of that `kind`, subtracted before rounding to float. cftime's carries the calendar.
    origin: Any
    #: The units of a distance along the axis.
    units: str | None
    #: The attributes of numeric positions, whose units may also name an epoch.
    attrs: Mapping[str, object] = field(default_factory=dict, compare=False)
    #: Set by `anchored`: this axis with the first date as its origin, once Dask has read that.
    anchor: "Delayed | None" = None

    @classmethod
    def of(cls, name: str, positions: xr.Variable) -> "Axis":
        positions = datetimes.in_utc(positions)
        if positions.dtype.kind in "iuf":
            _warn_of_digits(name, positions)
            unit, origin = positions.attrs.get("units"), 0
            unit = None if unit is None else str(unit).partition(" since ")[0]
            if positions.dtype.kind != "f" and positions.chunks is None and positions.size:
                smallest = positions.values.min()
                origin = smallest if abs(int(smallest)) > 2**52 else 0  # else floats are exact
            return cls(name, "number", origin, unit, positions.attrs)
        if positions.dtype.kind == "m":
            return cls(name, "duration", np.timedelta64(0, "s"), "day")
        if positions.dtype.kind == "M" and positions.chunks is not None:
            return cls(name, "date", np.datetime64(0, "s"), "day")
        sample = positions.data.blocks[(0,) * positions.ndim] if positions.chunks else positions
        labels = datetimes.as_numpy(np.asarray(sample)).ravel()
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

    def anchored(self, positions: xr.Variable) -> "Axis":
        """The axis counting from its first date even if that is lazy, as a user's warp needs."""
        if self.kind != "date" or positions.chunks is None:
            return self
        import dask

        firsts = [dask.delayed(_first_date)(block) for block in positions.data.to_delayed().ravel()]
        return replace(self, anchor=dask.delayed(_axis_from_first_date)(self.name, firsts))

    @property
    def calendar(self) -> str | None:
        return self.origin.calendar if isinstance(self.origin, cftime.datetime) else None

    def numbers(self, labels: xr.Variable) -> xr.Variable:
        """Labels of this axis as float64, lazily if they are lazy."""
        if self.anchor is not None and labels.chunks is None:
            labels = datetimes.in_utc(labels).to_base_variable().chunk()
        if labels.chunks is not None:
            axis, meta = self if self.anchor is None else self.anchor, np.empty((0,) * labels.ndim)
            lazy = labels.data.map_blocks(_as_numbers, axis, dtype=float, meta=meta)
            return xr.Variable(labels.dims, lazy)
        return xr.Variable(labels.dims, self._numbers(datetimes.in_utc(labels).values))

    def _numbers(self, labels: Array) -> Floats:
        labels = datetimes.as_numpy(labels)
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

    def parse(self, given: object, argument: str) -> Array:
        """Positions as the user typed them, turned into labels of the `kind` of this axis."""
        if isinstance(given, range):
            limits.require_memory(8 * len(given), f"`{argument}`", "ask for fewer positions")
        try:
            labels = datetimes.as_numpy(unmasked(given))
        except ValueError as error:
            raise ValueError(f"`{argument}` must be an array of positions: {error}") from None
        if self.kind == "number" and (labels.dtype.kind in "iuf" or not labels.size):
            return labels
        if self.kind != "number" and (labels.dtype.kind in "mMOUST" or not labels.size):
            try:
                if self.kind == "duration":
                    return datetimes.durations(labels)
                return datetimes.dates(labels, self.origin)
            except (ValueError, TypeError) as error:
                calendar = f" in the {self.calendar} calendar" if self.calendar else ""
                raise ValueError(
                    f"`{argument}` must hold {self.kind}s{calendar}, as {self.name!r} does: {error}"
                ) from None
        raise TypeError(
            f"`{argument}` must hold {self.kind}s, as {self.name!r} does, not {labels.dtype} values"
        )

    def in_own_units(self, labels: xr.DataArray, argument: str) -> xr.Variable:
        """Numeric labels converted to this axis's units; any other labels as they are."""
        if self.kind != "number":
            return labels.variable
        directions = {
            str(attrs.get("positive", "")).lower() for attrs in (labels.attrs, self.attrs)
        }
        if {"up", "down"} <= directions:
            raise ValueError(
                f"`{argument}` is positive {labels.attrs['positive']}, but {self.name!r} is "
                f"positive {self.attrs['positive']}; convert one, and its `positive` attribute"
            )
        unit, wanted = units.of(labels), str(self.attrs.get("units", "")).strip()
        calendar = str(self.attrs.get("calendar") or "standard")
        return units.converted(labels.variable, unit, wanted, argument, calendar=calendar)

    def distance(self, given: object, argument: str) -> float:
        """A length in the units of the axis, from a number, a duration or a quantity."""
        plain, unit = arguments.measured(given, self.units, argument)
        if datetimes.is_duration(plain):
            plain, unit = self._number_and_unit(plain, argument)
        try:
            distance = float(plain)
        except (ValueError, TypeError):
            raise ValueError(
                f"`{argument}` must be a number, or a fixed duration such as '30D', not {given!r}"
            ) from None
        if isinstance(given, bool) or not distance >= 0:
            raise ValueError(f"`{argument}` must be a distance of zero or more, not {given!r}")
        return float(units.converted(distance, unit, self.units, argument, difference=True))

    def warn_if_in_steps(self, given: object, argument: str, positions: xr.Variable) -> None:
        """Warn of a plain number of days shorter than any step: it was likely meant in steps."""
        if not isinstance(given, Real) or datetimes.is_duration(given):
            return
        if self.kind != "date" or positions.chunks is not None:
            return
        steps = np.diff(np.unique(self.numbers(positions).values))
        if 0 < float(given) < np.nanmin(steps, initial=np.inf) < np.inf:
            warnings.warn(
                f"`{argument}` {given} counts in days, which is less than any step of the data; "
                "pass a duration such as '90D' or 'year'",
                stacklevel=2,
            )

    def _number_and_unit(self, given: object, argument: str) -> tuple[float, str | None]:
        """A duration, or text such as "50 m", as a number and its unit."""
        if self.kind == "number" and not units.is_time(self.units):
            match = _WITH_UNIT.fullmatch(given) if isinstance(given, str) else None
            if match and self.units and units.convertible(match[2], self.units):
                return float(match[1]), match[2]
            raise TypeError(
                f"`{argument}` is {given!r}, but {self.name!r} holds plain numbers; "
                "give a number in its units, or decode its dates"
            )
        calendar = self.calendar or str(self.attrs.get("calendar"))
        year = units.DAYS_PER_YEAR.get(calendar, 365.2425)
        try:
            days = datetimes.days(given, year)
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"`{argument}` must be a number, or a fixed duration such as '30D', not "
                f"{given!r}: {error}"
            ) from None
        # An axis in months or years counts the calendar's, whatever UDUNITS takes those to be.
        is_coarse = units.is_time(self.units, at_least="month")
        return (days / year, "year") if is_coarse else (days, "day")


def _warn_of_digits(name: str, positions: xr.Variable) -> None:
    if positions.chunks is None and timing.parsed_dates(name, positions) is not None:
        warnings.warn(
            f"{name!r} seems to hold dates written as digits, which are taken as plain numbers "
            "here; convert them with pandas.to_datetime",
            stacklevel=2,
        )


def _as_numbers(labels: Array, axis: Axis) -> Floats:
    return axis._numbers(labels)


def _first_date(labels: Array) -> Array:
    """The earliest date in a block, as an array that is empty if it has none."""
    labels = datetimes.as_numpy(labels).ravel()
    return np.sort(labels[~pd.isna(labels)])[:1]


def _axis_from_first_date(name: str, firsts: list[Array]) -> Axis:
    known = [first for first in firsts if first.size] or firsts
    return Axis.of(name, xr.Variable("block", np.concatenate(known)))
