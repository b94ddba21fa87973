"""Dates that are modelled together: their reservoir offsets, and which of them share one."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import unmasked
from xinterp.labelled.inputs.ages import require_years_bp
from xinterp.radiocarbon import curves
from xinterp.radiocarbon.curves import Curve

_IN_YEARS = "age", "error", "delta_r", "delta_r_error", "years_before"


class CorrectedDate(NamedTuple):
    """A date less its reservoir offset. `error` includes the offset's."""

    age: float
    error: float
    #: None for a calendar age.
    curve: Curve | None
    #: The name under which several dates share one offset, and the part of `error` that it makes.
    reservoir: str | None
    reservoir_error: float


def as_table(given: Mapping[str, object], most: int) -> pd.DataFrame:
    """Arguments that each hold one value, or one per date, as checked columns."""
    columns = {}
    for name, value in given.items():
        is_one = isinstance(value, str | Mapping) or not np.iterable(value)
        if is_one and not isinstance(value, xr.DataArray | np.ndarray):
            column = np.empty(1, object)
            column[0] = value
        else:
            column = np.atleast_1d(unmasked(value))
        if column.ndim > 1:
            raise ValueError(f"`{name}` must be one value, or a sequence with one for each date")
        if name in _IN_YEARS:
            require_years_bp(value, name)
            column = pd.to_numeric(column, errors="coerce").astype(float)
            if not np.isfinite(column).all():
                raise ValueError(
                    f"`{name}` must hold finite numbers; leave out the dates that lack one"
                )
        columns[name] = column
    count = len(columns["age"])
    if not 0 < count <= most:
        raise ValueError(f"`age` must list from 1 to {most:,} dates, not {count:,}")
    for name, column in columns.items():
        if len(column) not in (1, count):
            raise ValueError(f"`{name}` has {len(column)} values for {count} dates")
    table = pd.DataFrame({name: np.resize(column, count) for name, column in columns.items()})
    if (table["error"] <= 0).any():
        raise ValueError("`error` must be above zero")
    if "delta_r_error" in table and (table["delta_r_error"] < 0).any():
        raise ValueError("`delta_r_error` must be zero or more")
    if table["age"].between(0, 2).all() and (table["error"] < 0.1).all():
        raise ValueError("`age` looks like F14C or ka; give radiocarbon years BP")
    return table


def corrected(table: pd.DataFrame) -> list[CorrectedDate]:
    """Each row's date less its offset, from age, error, curve, delta_r, its error and reservoir."""
    mixtures: dict[int | str, curves.Parts] = {}
    dates = []
    for row, reservoir in zip(table.itertuples(), _reservoirs(table), strict=True):
        if (key := curves.key_of(row.curve)) not in mixtures:
            mixtures[key] = [] if curves.is_calendar(row.curve) else curves.parts_of(row.curve)
        parts, offset_error = mixtures[key], row.delta_r_error
        curve: Curve | None
        if (marine_share := curves.marine_share(parts)) is not None:
            # The offset is of the marine part. An error that is shared must stay out of the curve.
            age, curve = row.age, curves.mix(parts, row.delta_r, 0 if reservoir else offset_error)
            offset_error *= marine_share if reservoir else 0
        else:
            age, curve = row.age - row.delta_r, curves.combined(parts) if parts else None
        error = float(np.hypot(row.error, offset_error))
        shared = offset_error if reservoir else 0.0
        dates.append(CorrectedDate(age, error, curve, reservoir, shared))
    return dates


def _reservoirs(table: pd.DataFrame) -> list[str | None]:
    """A name for each date that shares an uncertain offset with another, and None for the rest.

    Dates that name no reservoir share one if both their offsets and its errors are equal.
    """
    names = [
        None if not error > 0 else f"{offset:g} ± {error:g}" if is_blank(name) else str(name)
        for name, offset, error in table[["reservoir", "delta_r", "delta_r_error"]].values
    ]
    counts = Counter(names)
    return [name if counts[name] > 1 else None for name in names]


def is_blank(label: object) -> bool:
    return bool(pd.isna(label)) or not str(label).strip()
