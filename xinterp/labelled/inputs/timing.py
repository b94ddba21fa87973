"""Which dimension is time, and which variable holds the dates along it."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.labelled.inputs import attributes, datetimes

#: Dates written as one number, by its count of digits.
DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
#: Only under a name like this are six digits taken for a month.
TIME_NAME = re.compile(
    r"(?i)(.*[\W_])?(date|time|date_?time|timestamp|datum|fecha|month|day|ym|ymd|yyyymm\w*)s?"
    r"([\W_].*)?"
)
_DATE_TEXT = re.compile(r"\d{4}-\d\d(-\d\d([T _]\d\d:\d\d.*)?)?")


def time_dimension(data: xr.Dataset) -> Hashable | None:
    """The dimension that is time; None if none is, or if several are as likely."""
    if "time" in data.dims:
        return "time"
    variables = data.variables.items()
    timed = {name: v.dims for name, v in variables if v.ndim and _is_time(data[name])}
    along_one = {name: dims[0] for name, dims in timed.items() if len(dims) == 1}
    surest_first = (
        {dim for dim in data.dims if str(dim).lower() == "time"},
        {dim for name, dim in along_one.items() if name == dim},
        {dim for name, dim in along_one.items() if name in data.coords},
        # CF puts the observations last in time(station, obs).
        {dims[-1] for name, dims in timed.items() if name == "time"},
        set(along_one.values()),
        {v.dims[0] for name, v in variables if parsed_dates(name, v) is not None},
    )
    candidates = next(filter(None, surest_first), set())
    return candidates.pop() if len(candidates) == 1 else None


def time_of(data: xr.DataArray | xr.Dataset, dim: Hashable) -> Hashable:
    """The name of the coordinate that says where along `dim` each value lies.

    That is `dim` itself, unless its index is absent or only counts and another coordinate holds
    times.
    """
    if dim in data.coords and (_is_time(data[dim]) or not only_counts(data, dim)):
        return dim
    timed = [name for name, coord in data.coords.items() if dim in coord.dims and _is_time(coord)]
    surest_first = (
        [name for name in timed if data[name].attrs.get("standard_name") == "time"],
        [name for name in timed if str(name).lower() == "time"],
        [name for name in timed if data[name].ndim == 1],
        [name for name in timed if data[name].ndim == 2 and not _are_bounds(data, name)],
    )
    return next((names[0] for names in surest_first if len(names) == 1), dim)


def with_times(dataset: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """The Dataset with its times along `dim` as a coordinate, and as dates if they were text."""
    if dim in dataset.coords and not only_counts(dataset, dim):
        candidates = [dim]
    else:
        candidates = [name for name, v in dataset.variables.items() if dim in v.dims]
    for name in candidates:
        variable = dataset.variables[name]
        if (dates := parsed_dates(name, variable)) is not None:
            attrs = {key: text for key, text in variable.attrs.items() if key.endswith("_name")}
            dataset = dataset.assign_coords({name: (variable.dims, dates, attrs)})
        elif _is_time(dataset[name]) and not _are_bounds(dataset, name):
            dataset = dataset.set_coords([name])
    return dataset


def only_counts(data: xr.DataArray | xr.Dataset, dim: Hashable) -> bool:
    """Whether `dim` has no index, or one that runs up from 0 or 1 and so identifies nothing."""
    if dim not in data.indexes:
        return True
    index, steps = data.indexes[dim], np.arange(data.sizes[dim])
    return index.dtype.kind in "iuf" and any((index == steps + start).all() for start in (0, 1))


def parsed_dates(name: Hashable, variable: xr.Variable) -> Array | None:
    """A 1-D variable as datetime64, if it holds dates as digits, text, periods or zoned times."""
    if variable.ndim != 1 or not variable.size:
        return None
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        return datetimes.in_utc(variable).values
    units = variable.attrs.get("units")
    is_named = bool(TIME_NAME.fullmatch(str(name))) or "%Y" in str(units)
    if variable.chunks is not None and not is_named:
        return None
    if variable.dtype.kind in "iuf":
        is_axis = is_named or variable.dims == (name,)
        has_units = units and not re.search("(?i)y{4}|%Y", str(units))
        return from_digits(variable.values, is_named) if is_axis and not has_units else None
    labels = variable.values
    if isinstance(labels[0], pd.Period):
        return np.asarray(pd.PeriodIndex(labels).to_timestamp())
    first = labels[0].decode("ascii", "replace") if isinstance(labels[0], bytes) else labels[0]
    if isinstance(first, str) and _DATE_TEXT.fullmatch(first):
        texts = pd.Index(labels.astype(str)).str.replace("_", " ")
        dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce").tz_convert(None)
        return None if (dates.isna() & (texts != "")).any() else np.asarray(dates)
    typed = datetimes.as_numpy(labels)
    return typed if typed.dtype.kind == "M" and labels.dtype.kind == "O" else None


def from_digits(numbers: Array, is_named: bool) -> Array | None:
    """The dates that numbers such as 20200131 stand for, if all of them do.

    A fraction of YYYYMMDD is one of a day, as CDO writes it. Unless the numbers are `is_named` as
    times, they must also skip as dates do, from 20200131 to 20200201.
    """
    known = np.isfinite(numbers)
    if not known.any() or not 1e5 <= numbers[known][0] < 1e14:
        return None
    whole = np.floor(numbers[known]).astype(np.int64)
    width, fraction = len(str(whole[0])), numbers[known] - whole
    centuries = whole // 10 ** (width - 2)
    if width not in DIGITS or (width != 8 and fraction.any()):
        return None
    if not ((centuries >= 15) & (centuries <= 23)).all():
        return None
    if not is_named and (
        len(whole) < 12 or len(np.unique(whole // 100)) < 2 or np.ptp(whole % 100) == 0
    ):
        return None
    parsed = pd.to_datetime(whole.astype(str), format=DIGITS[width], errors="coerce")
    if parsed.isna().any():
        return None
    dates = np.full(numbers.shape, np.datetime64("NaT", "s"))
    dates[known] = parsed.values.astype("M8[s]") + np.round(fraction * 86400).astype("m8[s]")
    return dates


def as_digits(dates: Array, width: int, dtype: np.dtype[np.number]) -> Array:
    """The inverse of `from_digits`."""
    whole = pd.DatetimeIndex(dates).strftime(DIGITS[width]).astype(np.int64).to_numpy()
    if dtype.kind == "f" and width == 8:
        return (whole + (dates - dates.astype("M8[D]")) / np.timedelta64(1, "D")).astype(dtype)
    return whole.astype(dtype)


def _is_time(variable: xr.DataArray) -> bool:
    if variable.dtype.kind in "iuf":
        return attributes.has_epoch(variable) or variable.attrs.get("axis") == "T"
    return datetimes.holds_dates(variable)


def _are_bounds(data: xr.DataArray | xr.Dataset, name: Hashable) -> bool:
    return data[name].ndim == 2 and bool(re.search("(?i)bo?u?nds", f"{name} {data[name].dims}"))
