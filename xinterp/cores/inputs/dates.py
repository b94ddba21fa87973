"""A table of dates, checked and made into measurements."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.cores.inputs.depths import finite
from xinterp.cores.measurements import Date
from xinterp.cores.reading.roles import role_of
from xinterp.cores.reading.rows import COUNTED
from xinterp.cores.units import as_depths
from xinterp.labelled.inputs import ages
from xinterp.radiocarbon import curves
from xinterp.radiocarbon.reservoirs import corrected

MOST_DATES = 2000
_DEFAULTS = {
    "curve": "intcal20",
    **dict.fromkeys(["delta_r", "delta_r_error", "thickness"], 0.0),
    **dict.fromkeys(["outlier_prior", "reservoir", "limit"], np.nan),
}
_LIMITS = {"": 0, "older": 1, "younger": -1}
#: A limit with no error is a step as sharp as this, in years.
_LIMIT_ERROR = 0.5
#: Depths run upward if this share of all pairs of dates clearly falls, and hardly any clearly rise.
_FALLING, _RISING = 0.6, 0.1
#: Short of that, a correlation of age with depth below this is warned of.
_SUSPECT_CORRELATION = -0.7


class DateTable(NamedTuple):
    """The caller's dates, in their order and on their depths."""

    dates: list[Date]
    depths: Floats
    thicknesses: Floats
    delta_r: Floats
    ids: list[object] | None
    units: str
    #: The depths of the hiatuses that the table itself lists.
    hiatuses: Floats

    @classmethod
    def of(cls, given: xr.Dataset | pd.DataFrame) -> "DateTable":
        table = _as_frame(given)
        units = getattr(given.get("depth"), "attrs", {}).get("units", "cm")
        if isinstance(given, xr.Dataset) and "thickness" in given:
            table["thickness"] = as_depths(given["thickness"], units, "dates.thickness").values
        table = _with_defaults(table)
        return cls(
            _measurements(table),
            table["depth"].to_numpy(),
            table["thickness"].to_numpy(),
            table["delta_r"].to_numpy(),
            table["id"].tolist() if "id" in table else None,
            units,
            finite(given.attrs.get("hiatuses"), "dates.hiatuses").ravel(),
        )

    def direction(self) -> int:
        """1 if the ages grow with `depths`; -1, with a warning, if these are plainly heights."""
        rows = [row for row, date in enumerate(self.dates) if not (date.limit or date.is_fixed)]
        depths = self.depths[rows]
        if len(np.unique(depths)) < 2:
            return 1
        calendar, errors = np.array([self.dates[row].approximate() for row in rows]).T
        is_below = depths[:, None] > depths
        differences = (calendar[:, None] - calendar)[is_below]
        margins = 2 * np.hypot(errors[:, None], errors)[is_below]
        if (
            np.mean(differences < -margins) >= _FALLING
            and np.mean(differences > margins) <= _RISING
        ):
            warnings.warn(
                "the ages fall as `depth` grows, so it was taken as a height; depths grow downward",
                stacklevel=3,
            )
            return -1
        is_resolved = np.ptp(calendar) > 4 * np.median(errors)
        if is_resolved and np.corrcoef(depths, calendar)[0, 1] < _SUSPECT_CORRELATION:
            warnings.warn("the ages fall with `depth`, which must grow downward", stacklevel=3)
        return 1


def _as_frame(given: xr.Dataset | pd.DataFrame) -> pd.DataFrame:
    """The table, if its columns have the names and units that are expected."""
    if not isinstance(given, xr.Dataset | pd.DataFrame):
        raise TypeError("`dates` must be a Dataset or a DataFrame; read a file with read_dates")
    table = (given.to_dataframe() if isinstance(given, xr.Dataset) else given).reset_index()
    if absent := {"depth", "age", "error"} - set(table):
        raise ValueError(f"`dates` lacks {sorted(absent)}; read_dates gives the right names")
    if not 0 < len(table) <= MOST_DATES:
        raise ValueError(f"`dates` must be from 1 to {MOST_DATES:,}; model a longer core in parts")
    for name in set(table) - set(_DEFAULTS):
        role = role_of(str(name))
        if role in {"curve", "delta_r", "delta_r_error"} - set(table):
            raise ValueError(f"`dates` has {name!r} where {role!r} is expected; use read_dates")
        stands_in = {"method": "curve", "outlier_prior": "outlier_prior"}.get(role or "")
        if role in ("rejected", "accepted") or (stands_in and stands_in not in table):
            warnings.warn(f"`dates` has {name!r}, which only read_dates uses", stacklevel=4)
    # In clam's layout this heading holds the offsets themselves.
    has_numbers = "reservoir" in table and table["reservoir"].dtype.kind in "iuf"
    if has_numbers and {"delta_r", "delta_r_error"}.isdisjoint(table):
        raise ValueError("`dates` has 'reservoir' where 'delta_r' is expected; use read_dates")
    for name in "age", "error", "delta_r", "delta_r_error":
        ages.require_years_bp(given.get(name), f"dates.{name}")
    return table


def _with_defaults(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its values checked, its defaults filled in, and ``limit`` as a sign."""
    table = table.assign(**{name: value for name, value in _DEFAULTS.items() if name not in table})
    limits = [str(word).strip().lower() if pd.notna(word) else "" for word in table["limit"]]
    if unknown := set(limits) - set(_LIMITS):
        raise ValueError(f"`dates.limit` must be 'older', 'younger' or blank, not {min(unknown)!r}")
    table["limit"] = [_LIMITS[word] for word in limits]
    is_sharp = (table["limit"] != 0) & (table["error"].isna() | (table["error"] == 0))
    table["error"] = np.where(is_sharp, _LIMIT_ERROR, table["error"])
    table["thickness"] = table["thickness"].fillna(0)
    for name in "depth", "age", "error", "delta_r", "delta_r_error", "thickness":
        table[name] = finite(table[name], f"dates.{name}")
    is_calendar = np.array([curves.is_calendar(curve) for curve in table["curve"]])
    if not ((table["error"] > 0) | (is_calendar & (table["error"] == 0))).all():
        raise ValueError("`dates` must have errors above zero; only a calendar age may have none")
    for name in "thickness", "delta_r_error":
        if (table[name] < 0).any():
            raise ValueError(f"`dates.{name}` must be zero or more")
    priors = finite(table["outlier_prior"].dropna(), "dates.outlier_prior")
    if ((priors < 0) | (priors > 1)).any():
        raise ValueError("`dates.outlier_prior` must be a probability from 0 to 1, or blank")
    if "counted" in table:
        if not table["counted"].dropna().isin([0, 1]).all():
            raise ValueError("`dates.counted` must be True or False")
        table["counted"] = table["counted"].isin([1])
    else:
        methods = table.get("method", [""] * len(table))
        table["counted"] = [bool(COUNTED.search(str(method))) for method in methods]
    return table


def _measurements(table: pd.DataFrame) -> list[Date]:
    return [
        Date(
            **date._asdict(),
            outlier_prior=None if pd.isna(row.outlier_prior) else float(row.outlier_prior),
            limit=row.limit,
            is_counted=row.counted and date.curve is None and not row.limit,
        )
        for date, row in zip(corrected(table), table.itertuples(), strict=True)
    ]
