"""`age_depth`: a table of dates in, a labelled ensemble of ages out."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Floats, Mask, unmasked
from xinterp.cores import summaries
from xinterp.cores.dates import CALENDAR, role_of
from xinterp.cores.measurements import Date
from xinterp.cores.section import Section
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.ages import require_years_bp
from xinterp.labelled.results import cf
from xinterp.radiocarbon import curves

_FEWEST_DRAWS, _MOST_DATES, _MOST_NUMBERS = 2000, 2000, 10**8
_UPSIDE_DOWN = -0.7  # the correlation of age with depth


def age_depth(
    dates: xr.Dataset | pd.DataFrame,
    at: Any = None,
    *,
    hiatuses: Any = (),
    slumps: Any = (),
    youngest: float = -100,
    draws: int = 1000,
    seed: int | None = 0,
) -> xr.Dataset:
    """Build an age-depth model, with nothing to tune and no chain to converge.

    Assumes that age grows with depth by independent gamma increments, whose mean rate and
    roughness are averaged over, and that any date may be an outlier.

    Parameters
    ----------
    dates : Dataset or DataFrame
        As from `read_dates`: ``depth``, ``age`` and ``error``, and optionally ``curve`` ("none"
        for a calendar age; by default IntCal20), ``delta_r`` and ``delta_r_error``. At most 2,000.
    at : sequence or DataArray, optional
        The depths wanted; by default 201 even ones across the dates.
    hiatuses : sequence of float
        Depths, between the dates, at which an unknown time is missing.
    slumps : sequence of (top, bottom)
        Layers that were laid down at once.
    youngest : float
        The youngest possible age, in cal BP.
    draws : int
        The size of the ensemble. Summaries come from at least 2,000 draws.
    seed : int or None
        Chooses the ensemble; None gives another on each call.

    Returns
    -------
    Dataset
        On ``depth``, in cal BP: ``mean``, ``variance``, ``median``, the 95% band ``lower`` to
        ``upper``, and monotone ``draws``; ``accumulation_rate`` in depth per year, with its
        ``_lower`` and ``_upper``; ``evidence``; and on ``date``, each one's ``outlier_probability``
        and its own calibrated ``date_median``, ``date_lower`` and ``date_upper``.

    Examples
    --------
    >>> dates = pd.DataFrame({"depth": [0, 50, 100], "age": [0, 500, 1000], "error": 10})
    >>> float(age_depth(dates.assign(curve="none"), at=50)["median"].round(-1))
    500.0
    """
    table, units = _table(dates)
    count = max(arguments.count(draws, "draws", least=1), _FEWEST_DRAWS)
    depths, layers = _depths(at, table, units, _MOST_NUMBERS // count), _slumps(slumps)
    wanted, measured = _numbers(depths.values, "at").ravel(), _dates(table)
    dated = _settled(table["depth"].to_numpy(), layers)
    breaks = np.unique(_settled(_numbers(hiatuses, "hiatuses").ravel(), layers))
    if len(np.unique(dated)) < 2:
        raise ValueError("`dates` must lie at two or more depths, outside any one slump")
    if ((breaks <= dated.min()) | (breaks >= dated.max())).any():
        raise ValueError("`hiatuses` must lie between the highest and the lowest date")

    if len(table) > 4 and table[["depth", "age"]].corr().iloc[0, 1] < _UPSIDE_DOWN:
        warnings.warn("the ages fall with `depth`, which must grow downward", stacklevel=2)

    section = Section(measured, dated, breaks, float(_numbers(youngest, "youngest")))
    targets, place = np.unique(_settled(wanted, layers), return_inverse=True)
    with np.errstate(under="ignore", over="ignore", divide="ignore"):
        found = section.draw(targets, count, np.random.default_rng(arguments.seed(seed)))
        variables = summaries.on_depths(found, place, _within(wanted, layers), draws, depths, units)
    variables |= summaries.on_dates(found, measured, table["curve"].to_numpy())
    options = {
        "hiatuses": np.ravel(hiatuses).tolist() or None,
        "slumps": layers.ravel().tolist() or None,
        "seed": seed,
    }
    return cf.dataset(variables, _coords(depths, table, units), cf.call("age_depth", options))


def _depths(at: Any, table: pd.DataFrame, units: str, most: int) -> xr.DataArray:
    if at is None:
        at = np.linspace(table["depth"].min(), table["depth"].max(), 201)
    depths = arguments.numbers(at, "at", "depth").astype(float)
    if depths.ndim > 1 or not 0 < depths.size <= most:
        raise ValueError(f"`at` must list from 1 to {most:,} depths, for so many `draws`")
    if (own := depths.attrs.get("units", units)) != units:
        raise ValueError(f"`at` is in {own} but the dates are in {units}; convert one")
    return depths


def _settled(depths: Floats, slumps: Floats) -> Floats:
    """Depths with the slumps taken out."""
    removed = np.clip(depths[:, None] - slumps[:, 0], 0, slumps[:, 1] - slumps[:, 0])
    return np.round(depths - removed.sum(axis=1), 9)


def _within(depths: Floats, slumps: Floats) -> Mask:
    inside = (depths[:, None] > slumps[:, 0]) & (depths[:, None] < slumps[:, 1])
    return np.asarray(inside.any(axis=1))


def _coords(depths: xr.DataArray, table: pd.DataFrame, units: str) -> dict[Any, Any]:
    attrs = {"long_name": "depth", "units": units, "standard_name": "depth", "positive": "down"}
    coords = {**depths.coords, "depth": xr.Variable(depths.dims, depths.values, attrs)}
    attrs = {"long_name": "depth of each date", "units": units}
    coords["date_depth"] = xr.Variable("date", table["depth"].to_numpy(), attrs)
    if "id" in table:
        coords["id"] = xr.Variable("date", table["id"].to_numpy(object), {"long_name": "sample"})
    return coords


def _numbers(given: Any, argument: str) -> Floats:
    try:
        values = unmasked(() if given is None else given).astype(float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise ValueError(f"`{argument}` must hold finite numbers")
    return values


def _slumps(given: Any) -> Floats:
    layers = _numbers(given, "slumps")
    if layers.size and layers.shape[-1:] != (2,):
        raise ValueError("`slumps` must be pairs of (top, bottom)")
    layers = np.array(sorted(np.sort(layers.reshape(-1, 2)).tolist())).reshape(-1, 2)
    if (np.diff(layers.ravel()) < 0).any():
        raise ValueError("`slumps` must not overlap")
    return layers


def _table(dates: Any) -> tuple[pd.DataFrame, str]:
    """The dates with their defaults filled in, and the units of depth."""
    if not isinstance(dates, xr.Dataset | pd.DataFrame):
        raise TypeError("`dates` must be a Dataset or a DataFrame; read a file with read_dates")
    table = (dates.to_dataframe() if isinstance(dates, xr.Dataset) else dates).reset_index()
    if absent := {"depth", "age", "error"} - set(table):
        raise ValueError(f"`dates` lacks {sorted(absent)}; read_dates gives the right names")
    defaults = {"curve": "intcal20", "delta_r": 0.0, "delta_r_error": 0.0}
    for name in table:
        if (role := role_of(str(name))) in defaults.keys() - set(table):
            raise ValueError(f"`dates` has {name!r} where {role!r} is expected; use read_dates")
    for name in "age", "error":
        require_years_bp(dates.get(name), f"dates.{name}")
    table = table.assign(**{name: value for name, value in defaults.items() if name not in table})
    for name in "depth", "age", "error", "delta_r", "delta_r_error":
        table[name] = _numbers(table[name], f"dates.{name}")
    if not (table["error"] > 0).all() or len(table) > _MOST_DATES:
        raise ValueError(f"`dates` must be at most {_MOST_DATES:,}, each with an error above zero")
    return table, getattr(dates.get("depth"), "attrs", {}).get("units", "cm")


def _dates(table: pd.DataFrame) -> list[Date]:
    known = {
        name: None if name == CALENDAR else curves.resolve(name) for name in set(table["curve"])
    }
    ages, errors = table["age"] - table["delta_r"], np.hypot(table["error"], table["delta_r_error"])
    return [
        Date(age, error, known[name])
        for age, error, name in zip(ages, errors, table["curve"], strict=True)
    ]
