"""`step`: adding the times that a regular axis lacks, as gaps."""

import datetime
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics import limits
from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.labelled.containers.ragged import Ragged
from xinterp.labelled.filling.storage import STORED_CHUNKS
from xinterp.labelled.inputs import attributes, datetimes, timing
from xinterp.labelled.inputs.axes import Axis
from xinterp.labelled.inputs.options import Distance
from xinterp.labelled.inputs.packing import DEFAULT_FILLS, MISSING, Packing
from xinterp.labelled.results import encodings

_Date: TypeAlias = "pd.Timestamp | cftime.datetime"

#: Months and years as pandas, ISO 8601 and people write them.
_MONTHS = re.compile(r"P?(\d*) ?(?:(M[SE]?|(?i:months?))|(Y[SE]?|(?i:years?)))")
_DAYS_PER_MONTH = 365.2425 / 12
#: An axis is regular if this share of its steps are whole multiples of the usual one.
_REGULAR_SHARE = 0.95


@dataclass(frozen=True)
class FullAxis:
    """An axis in order, with its absent steps."""

    labels: Array
    #: The place of each label in the old axis; for an added one, that of the label before it.
    rows: Integers
    is_added: Mask


class AbsentSteps(NamedTuple):
    missing: int
    #: The axis's usual step, as the option `step` takes it.
    step: str


def shared_times(dataset: xr.Dataset, dim: Hashable) -> xr.DataArray | None:
    """The one axis of time along `dim` that all the data share, if they have one."""
    dated = timing.with_times(dataset, dim)
    time = timing.time_of(dated, dim)
    is_shared = time in dated.coords and dated[time].ndim <= 1 and not Ragged.of(dated, dim)
    return dated[time] if is_shared else None


def with_absent(dataset: xr.Dataset, dims: list[Hashable], step: Distance) -> xr.Dataset:
    """The Dataset with the absent steps added along its one dimension in `dims`, as gaps."""
    dim = dims[0]
    times = shared_times(dataset, dim) if len(dims) == 1 else None
    if times is None:
        raise ValueError(f"`step` needs one coordinate along {dim!r} that all the data share")
    time, positions = times.name, times.variable
    if _follows_local_clocks(dataset.variables[time], step):
        positions = xr.Variable([dim], dataset[time].to_index().tz_localize(None).values)
    axis = completed(positions, step)
    if not axis.is_added.any():
        return dataset
    count = len(axis.labels)
    held = sum(v.nbytes for v in dataset.variables.values() if dim in v.dims and v.chunks is None)
    limits.require_memory(
        2 * held * count / dataset.sizes[dim], "the absent steps", "give a longer `step`"
    )

    result = dataset.isel({dim: axis.rows})
    is_added, original = xr.Variable([dim], axis.is_added), dataset.variables[time]
    bounds = attributes.named_by(original, *attributes.BOUNDS)
    changed = {time: _relabelled(original, axis, step)}
    for name, variable in result.variables.items():
        if name in bounds:
            changed[name] = _bounds(variable, times.variable, axis, dim)
        elif name == dim != time:
            renumbered = variable.values[0] + np.arange(count)
            changed[name] = xr.Variable([dim], renumbered, variable.attrs)
        elif dim in variable.dims and name != time:
            changed[name] = _blanked(variable, is_added)
    coords = {name: changed.pop(name) for name in list(changed) if name in result.coords}
    return result.assign_coords(coords).assign(changed)


def completed(positions: xr.Variable, step: Distance) -> FullAxis:
    """The axis with as many steps between each two labels as fit. No label is moved."""
    axis, labels = Axis.of("time", positions), datetimes.as_numpy(positions.values)
    numbers = axis.numbers(positions).values
    if np.isnan(numbers).any():
        raise ValueError("`step` needs a time for every value, and some have none")
    order = np.argsort(numbers, kind="stable")
    months = _months(step) if axis.kind == "date" else None
    length = months * _DAYS_PER_MONTH if months else _length(axis, step)
    counts = _month_numbers(labels) / months if months else numbers / length
    spans = np.diff(counts[order])
    if (spans > 0).any() and np.median(spans[spans > 0]) < 0.75:
        raise ValueError(
            f"`step` {step!r} is longer than the data's own; for other times, give `at`"
        )
    repeats = np.append(np.maximum(np.round(spans), 1), 1)
    limits.require_memory(64 * repeats.sum(), f"`step` {step!r}", "give a longer one")

    repeats = repeats.astype(int)
    rows = np.repeat(order, repeats)
    steps_after = np.arange(len(rows)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    new, is_added = labels[rows], steps_after > 0
    if months:
        new[is_added] = _months_later(new[is_added], steps_after[is_added] * months, labels)
    else:
        new = _later(new, steps_after * length, axis)
    direction = -1 if len(numbers) > 1 and (np.diff(numbers) < 0).all() else 1
    return FullAxis(new[::direction], rows[::direction], is_added[::direction])


def absent(positions: xr.Variable) -> AbsentSteps | None:
    """The steps that a regular axis lacks; None if it lacks none, or is not regular."""
    axis = Axis.of("time", positions)
    numbers = axis.numbers(positions).values
    spans = np.diff(np.unique(numbers))
    if len(spans) < 2 or np.isnan(spans).any():
        return None
    usual = float(np.sort(spans)[(len(spans) - 1) // 2])
    months = round(usual / _DAYS_PER_MONTH)
    is_monthly = axis.kind == "date" and months and abs(usual / months - _DAYS_PER_MONTH) < 2.5
    if is_monthly and np.ptp(spans % usual):  # and not a fixed step of about 30 days
        step, multiples, slack = f"{months}MS", spans / (months * _DAYS_PER_MONTH), 0.1
    else:
        step = f"{usual:.10g}" if axis.kind == "number" else _as_text(usual)
        multiples, slack = spans / usual, 0.01
    whole = np.round(multiples)
    is_regular = np.mean((abs(multiples - whole) < slack) & (whole > 0)) >= _REGULAR_SHARE
    count = int(np.maximum(whole - 1, 0).sum())
    return AbsentSteps(count, step) if is_regular and count else None


def _follows_local_clocks(labels: xr.Variable, step: Distance) -> bool:
    """In a time zone, a step of days or months keeps the time of day when the clocks change."""
    if not isinstance(labels.dtype, pd.DatetimeTZDtype):
        return False
    return bool(_months(step)) or _length(Axis.of("time", labels), step).is_integer()


def _as_text(days: float) -> str:
    seconds = round(days * 86400, 6)
    units = {"D": 86400, "h": 3600, "min": 60}
    return next(
        (f"{seconds // n:.0f}{u}" for u, n in units.items() if not seconds % n), f"{seconds:g}s"
    )


def _months(step: object) -> int | None:
    """The number of months in a step such as "3MS" or "year"; None for any other step."""
    match = _MONTHS.fullmatch(step) if isinstance(step, str) else None
    return int(match[1] or 1) * (1 if match[2] else 12) if match else None


def _length(axis: Axis, step: Distance) -> float:
    if isinstance(step, str) and step.isalpha():
        step = f"1{step}"  # as pandas reads "D"
    length = axis.distance(step, "step")
    if not 0 < length < np.inf:
        raise ValueError(f"`step` must be more than zero, not {step!r}")
    return length


def _as_objects(dates: Array) -> list[_Date]:
    return list(pd.DatetimeIndex(dates)) if dates.dtype.kind == "M" else list(dates)


def _month_numbers(dates: Array) -> Floats:
    return np.array([12.0 * date.year + date.month for date in _as_objects(dates)])


def _months_later(dates: Array, months: Integers, all_dates: Array) -> list[_Date]:
    """Each date so many months on: the same day, or the last if `all_dates` end their months."""

    def last_day(date: _Date) -> int:
        return int(getattr(date, "days_in_month", None) or date.daysinmonth)

    at_ends = all(date.day == last_day(date) for date in _as_objects(all_dates))
    later = []
    for date, count in zip(_as_objects(dates), months.tolist(), strict=True):
        year, month = divmod(12 * date.year + date.month - 1 + count, 12)
        first = date.replace(year=year, month=month + 1, day=1)
        day = last_day(first) if at_ends else min(date.day, last_day(first))
        later.append(first.replace(day=day))
    return later


def _later(labels: Array, distances: Floats, axis: Axis) -> Array:
    if axis.kind == "number":
        keeps_type = labels.dtype.kind == "f" or not (distances % 1).any()
        return labels + distances.astype(labels.dtype if keeps_type else float)
    elapsed = np.round(distances * 864e8).astype("m8[us]")
    if axis.calendar is not None:
        return labels + elapsed.astype(datetime.timedelta)
    later = labels + elapsed
    return later.astype(labels.dtype) if (later.astype(labels.dtype) == later).all() else later


def _relabelled(original: xr.Variable, axis: FullAxis, step: Distance) -> xr.Variable:
    """The completed axis, written as the original was."""
    labels: Array | pd.DatetimeIndex = axis.labels
    if _follows_local_clocks(original, step):
        is_summer, zone = np.ones(len(labels), bool), original.to_index().tz
        added = pd.DatetimeIndex(labels).tz_localize(zone, is_summer, "shift_forward")
        labels = added.where(axis.is_added, original.to_index()[axis.rows])
    elif isinstance(original.dtype, pd.DatetimeTZDtype):
        labels = pd.DatetimeIndex(labels).tz_localize("UTC").tz_convert(original.dtype.tz)
    elif original.dtype.kind in "iuf" and labels.dtype.kind == "M":
        labels = timing.as_digits(labels, len(str(int(original.values[0]))), original.dtype)
    attrs = attributes.without(original.attrs, "actual_range")
    encoding = attributes.only(original.encoding, *attributes.DESCRIBING)
    encoding |= encodings.in_same_time_units(original.encoding)
    return xr.Variable(original.dims, labels, attrs, encoding)


def _bounds(bounds: xr.Variable, old: xr.Variable, axis: FullAxis, dim: Hashable) -> xr.Variable:
    """The bounds with each added interval as the one before it, moved by days or whole months."""
    bounds = bounds.transpose(dim, ...)
    ends, before = bounds.values.copy(), old.values[axis.rows]
    if ends.dtype.kind != before.dtype.kind:
        return _blanked(bounds, xr.Variable([dim], axis.is_added))
    added = axis.is_added
    is_dated = datetimes.holds_dates(bounds)
    start_months = is_dated and all(date.day == 1 for date in _as_objects(ends.ravel()))
    if start_months and np.ptp(_month_numbers(ends[0])):
        months = (_month_numbers(axis.labels) - _month_numbers(before)).astype(int)[added]
        for side in range(ends.shape[1]):
            ends[added, side] = _months_later(ends[added, side], months, ends[:, side])
    else:
        ends[added] += (axis.labels - before)[added, None]
    encoding = encodings.in_same_time_units(bounds.encoding)
    return xr.Variable(bounds.dims, ends, bounds.attrs, encoding)


def _blanked(variable: xr.Variable, is_added: xr.Variable) -> xr.Variable:
    """The variable with no value at the added steps, in a way that its file can store."""
    variable = variable.to_base_variable()
    encoding = attributes.without(variable.encoding, *STORED_CHUNKS, "chunksizes", "original_shape")
    blank: object = np.nan
    if variable.dtype.kind in "SUb" or variable.dtype == object:
        blank = variable.dtype.type() if variable.dtype != object else ""
    elif variable.dtype.kind in "iuf":
        packing = Packing.of(variable)
        if variable.dtype.kind != "f" and packing.missing:  # not decoded, so it keeps its type
            blank = np.array(packing.missing[0]).astype(packing.read_as).astype(variable.dtype)
        elif packing.is_integer and not attributes.has_any(encoding, *MISSING):
            code = DEFAULT_FILLS.get(packing.dtype.str[1:])
            wider = np.dtype("i4" if packing.dtype.itemsize == 1 else "f8")
            encoding["dtype"] = packing.dtype if code else wider
            encoding["_FillValue"] = code or DEFAULT_FILLS["i4"]
    elif variable.dtype.kind in "mM":
        blank, encoding = np.array("NaT", variable.dtype), {}
    blanked = variable.where(~is_added, blank)
    return xr.Variable(variable.dims, blanked.data, variable.attrs, encoding)
