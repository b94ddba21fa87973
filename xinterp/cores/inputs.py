"""The arguments of `age_depth`, checked and made into a `Core`."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Floats, Mask, unmasked
from xinterp.cores.core import Core
from xinterp.cores.measurements import Date
from xinterp.cores.reading.roles import role_of
from xinterp.cores.units import as_depths, as_years_bp, labelled
from xinterp.labelled.inputs import ages, arguments
from xinterp.radiocarbon import curves

_MOST_DATES, _MOST_BREAKS = 2000, 200
_UPSIDE_DOWN = -0.7  # the correlation of age with depth
_DEFAULTS = {"curve": "intcal20", "delta_r": 0.0, "delta_r_error": 0.0, "thickness": 0.0}


class Slumps(NamedTuple):
    #: (slump, top | bottom)
    layers: Floats

    @classmethod
    def of(cls, given: Any, units: str) -> "Slumps":
        layers = lengths(given, units, "slumps")
        if layers.size and layers.shape[-1:] != (2,):
            raise ValueError("`slumps` must be pairs of (top, bottom)")
        layers = np.array(sorted(np.sort(layers.reshape(-1, 2)).tolist())).reshape(-1, 2)
        if (np.diff(layers.ravel()) < 0).any():
            raise ValueError("`slumps` must not overlap")
        return cls(layers)

    def settled(self, depth: Floats) -> Floats:
        """Depths with the slumps taken out."""
        top, bottom = self.layers.T
        return np.round(depth - np.clip(depth[:, None] - top, 0, bottom - top).sum(axis=1), 9)

    def hold(self, depth: Floats) -> Mask:
        top, bottom = self.layers.T
        return np.asarray(((depth[:, None] > top) & (depth[:, None] < bottom)).any(axis=1))


def finite(given: Any, argument: str) -> Floats:
    try:
        values = unmasked(() if given is None else given).astype(float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise ValueError(f"`{argument}` must hold finite numbers")
    return values


def lengths(given: Any, units: str, argument: str) -> Floats:
    """Depths of hiatuses, boundaries or slumps, in the dates' units."""
    given = labelled(given)
    if isinstance(given, xr.DataArray):
        given = as_depths(given, units, argument)
    values = finite(given, argument)
    if len(np.atleast_1d(values)) > _MOST_BREAKS:
        raise ValueError(f"`{argument}` may list at most {_MOST_BREAKS}; model the core in parts")
    return values


def table(dates: Any) -> tuple[pd.DataFrame, str]:
    """The dates with their defaults filled in, and the units of depth."""
    if not isinstance(dates, xr.Dataset | pd.DataFrame):
        raise TypeError("`dates` must be a Dataset or a DataFrame; read a file with read_dates")
    found = (dates.to_dataframe() if isinstance(dates, xr.Dataset) else dates).reset_index()
    if absent := {"depth", "age", "error"} - set(found):
        raise ValueError(f"`dates` lacks {sorted(absent)}; read_dates gives the right names")
    if not 0 < len(found) <= _MOST_DATES:
        raise ValueError(f"`dates` must be from 1 to {_MOST_DATES:,}; model a longer core in parts")
    for name in found:
        role = role_of(str(name))
        if role in {"curve", "delta_r", "delta_r_error"} - set(found):
            raise ValueError(f"`dates` has {name!r} where {role!r} is expected; use read_dates")
        if role in ("rejected", "accepted") or (role == "method" and "curve" not in found):
            warnings.warn(f"`dates` has {name!r}, which only read_dates uses", stacklevel=3)
    for name in "age", "error", "delta_r", "delta_r_error":
        ages.require_years_bp(dates.get(name), f"dates.{name}")
    units = getattr(dates.get("depth"), "attrs", {}).get("units", "cm")
    if isinstance(dates, xr.Dataset) and "thickness" in dates:
        found["thickness"] = as_depths(dates["thickness"], units, "dates.thickness").values
    found = found.assign(**{name: value for name, value in _DEFAULTS.items() if name not in found})
    found["thickness"] = found["thickness"].fillna(0)
    for name in "depth", "age", "error", "delta_r", "delta_r_error", "thickness":
        found[name] = finite(found[name], f"dates.{name}")
    is_calendar = np.array([curves.is_calendar(curve) for curve in found["curve"]])
    if not ((found["error"] > 0) | (is_calendar & (found["error"] == 0))).all():
        raise ValueError("`dates` must have errors above zero; only a calendar age may have none")
    if (found["thickness"] < 0).any():
        raise ValueError("`dates.thickness` must be zero or more")
    return found, units


def core(
    dates: pd.DataFrame,
    slumps: Slumps,
    hiatuses: Floats,
    boundaries: Floats,
    surface: Any,
    youngest: Any,
) -> Core:
    """The surface, if it is known, is the last of the core's dates."""
    measured, depth, thickness = _dates(dates), dates["depth"].values, dates["thickness"].values
    if surface is not None:
        if depth.min() < 0:
            raise ValueError("`surface` is the age at depth 0, but some `dates` lie above that")
        measured.append(_surface(surface))
        depth, thickness = np.r_[depth, 0], np.r_[thickness, 0]
    dated = slumps.settled(depth)
    if len(np.unique(dated)) < 2:
        raise ValueError("`dates` must lie at two or more depths, outside any one slump")
    breaks = {"hiatuses": hiatuses, "boundaries": boundaries}
    for name, given in breaks.items():
        breaks[name] = np.unique(slumps.settled(given.ravel()))
        if ((breaks[name] <= dated.min()) | (breaks[name] >= dated.max())).any():
            raise ValueError(f"`{name}` must lie between the highest and the lowest date")
    settled = slumps.settled(depth + thickness / 2) - slumps.settled(depth - thickness / 2)
    limit = float(finite(as_years_bp(youngest, "youngest"), "youngest"))
    found = Core(measured, dated, settled, breaks["hiatuses"], breaks["boundaries"], limit)
    _check_order(found, has_surface=surface is not None)
    return found


def _dates(dates: pd.DataFrame) -> list[Date]:
    known: dict[Any, list[tuple[curves.Curve, float]]] = {}
    found = []
    for age, error, offset, spread, name in dates[
        ["age", "error", "delta_r", "delta_r_error", "curve"]
    ].itertuples(index=False):
        key = id(name) if isinstance(name, xr.Dataset) else str(name)
        if key not in known:
            known[key] = [] if curves.is_calendar(name) else curves.parts_of(name)
        parts = known[key]
        if len(parts) > 1 and any(curves.is_marine(curve) for curve, _ in parts):
            found.append(Date(age, error, curves.mix(parts, offset, spread)))
        else:
            curve = curves.mix(parts) if len(parts) > 1 else parts[0][0] if parts else None
            found.append(Date(age - offset, float(np.hypot(error, spread)), curve))
    return found


def _surface(given: Any) -> Date:
    values = finite(as_years_bp(given, "surface"), "surface")
    if isinstance(labelled(given), xr.DataArray) and values.ndim:
        raise ValueError("a `surface` with units must be one age; give (age, error) in years BP")
    if values.shape not in ((), (2,)) or (values.ndim and values[1] < 0):
        raise ValueError("`surface` must be an age in cal BP, or (age, error)")
    age, error = values if values.ndim else (values, 0)
    return Date(float(age), float(error), None, is_certain=True)


def _check_order(found: Core, has_surface: bool) -> None:
    fixed = [
        (z, date.age) for z, date in zip(found.depths, found.dates, strict=True) if date.is_fixed
    ]
    steps = np.diff(np.unique(np.reshape(fixed, (-1, 2)), axis=0), axis=0)
    if (steps <= 0).any():
        raise ValueError("`dates` with no error must grow older with depth; give them errors")
    (rough, errors), top = found.rough, found.depths[:-1].argmin()
    if has_surface and rough[top] + 4 * errors[top] < rough[-1] - 4 * errors[-1]:
        warnings.warn(
            "`surface` is older than the highest date; it counts in cal BP, where AD 2020 is -70",
            stacklevel=4,
        )
    is_spread = np.ptp(rough) > 4 * np.median(errors)
    if is_spread and np.corrcoef(found.depths, rough)[0, 1] < _UPSIDE_DOWN:
        warnings.warn("the ages fall with `depth`, which must grow downward", stacklevel=4)


def targets(at: Any, dated: Floats) -> xr.DataArray:
    if at is None:
        at = np.linspace(dated.min(), dated.max(), 201)
    found = arguments.numbers(labelled(at), "at", "depth")
    if found.ndim > 1 or not found.size:
        raise ValueError("`at` must be a depth, or a list of them")
    return found
