"""`age_depth`: a table of dates in, a labelled ensemble of ages out."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.arrays import Floats
from xinterp.cores.dates import CALENDAR
from xinterp.cores.section import Date, Section
from xinterp.labelled import arguments, cf
from xinterp.radiocarbon import calibrate, curves, quantile
from xinterp.status import STATUS_DTYPE

_FEWEST_DRAWS, _MOST_DATES, _MOST_NUMBERS = 2000, 2000, 10**8


def age_depth(
    dates: xr.Dataset | pd.DataFrame,
    at: Any = None,
    *,
    hiatuses: Any = (),
    slumps: Any = (),
    youngest: float = -100,
    draws: int = 1000,
    seed: int = 0,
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
    seed : int
        Chooses the ensemble.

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
    if at is None:
        at = np.linspace(table["depth"].min(), table["depth"].max(), 201)
    depths = (
        at
        if isinstance(at, xr.DataArray)
        else xr.DataArray(_numbers(at, "at"), dims=["depth"] * np.ndim(at))
    )
    count = max(arguments.count(draws, "draws", least=1), _FEWEST_DRAWS)
    if depths.ndim > 1 or not 0 < depths.size * count <= _MOST_NUMBERS:
        raise ValueError(
            f"`at` must list from 1 to {_MOST_NUMBERS // count:,} depths, for so many `draws`"
        )
    if depths.attrs.get("units", units) != units:
        raise ValueError(
            f"`at` is in {depths.attrs['units']} but the dates are in {units}; convert one"
        )
    layers, wanted = _slumps(slumps), _numbers(depths.values, "at").ravel()

    def settled(depth: Floats) -> Floats:
        removed = np.clip(depth[:, None] - layers[:, 0], 0, layers[:, 1] - layers[:, 0])
        return np.round(depth - removed.sum(axis=1), 9)

    dated, breaks = (
        settled(table["depth"].to_numpy()),
        np.unique(settled(_numbers(hiatuses, "hiatuses").ravel())),
    )
    if len(np.unique(dated)) < 2:
        raise ValueError("`dates` must lie at two or more depths, outside any one slump")
    if ((breaks <= dated.min()) | (breaks >= dated.max())).any():
        raise ValueError("`hiatuses` must lie between the highest and the lowest date")
    section = Section(_dates(table), dated, breaks, float(_numbers(youngest, "youngest")))
    targets, place = np.unique(settled(wanted), return_inverse=True)
    with np.errstate(under="ignore", over="ignore", divide="ignore"):
        found = section.draw(targets, count, np.random.default_rng(arguments.seed(seed)))
        rates = 1 / np.array(
            [found.slopes.mean(axis=1), *np.quantile(found.slopes, [0.975, 0.025], axis=1)]
        )
    rates = np.where(
        ((wanted[:, None] > layers[:, 0]) & (wanted[:, None] < layers[:, 1])).any(axis=1),
        np.inf,
        rates[:, place],
    )

    def along(values: Floats, text: str, unit: str = "year") -> xr.Variable:
        dims = ["draw"] * (values.ndim - 1) + list(depths.dims)
        return xr.Variable(
            dims,
            values.reshape(values.shape[:-1] + depths.shape),
            {"long_name": text, "units": unit},
        )

    lower, median, upper = np.quantile(found.ages, [0.025, 0.5, 0.975], axis=1)[:, place]
    per_year = f"{units} year^-1"
    variables = {
        "mean": along(found.ages.mean(axis=1)[place], "mean calendar age before 1950"),
        "variance": along(found.ages.var(axis=1)[place], "variance of the age", "year^2"),
        "median": along(median, "median calendar age before 1950"),
        "lower": along(lower, "young end of the 95% band"),
        "upper": along(upper, "old end of the 95% band"),
        "draws": along(found.ages[place, :draws].T, "joint posterior draws of the age"),
        "accumulation_rate": along(
            rates[0], "accumulation rate between the nearest dates", per_year
        ),
        "accumulation_rate_lower": along(rates[1], "slow end of its 95% band", per_year),
        "accumulation_rate_upper": along(rates[2], "fast end of its 95% band", per_year),
        "evidence": xr.Variable(
            (),
            found.evidence,
            {
                "long_name": "natural log of the evidence",
                "units": "1",
                "kind": "density of the dates",
            },
        ),
        "outlier_probability": xr.Variable(
            "date",
            found.outlier_probability,
            {"long_name": "probability that a date is an outlier", "units": "1"},
        ),
        **_alone(table),
    }
    coords: dict[Any, Any] = {
        **depths.coords,
        "depth": xr.Variable(
            depths.dims,
            depths.values,
            {"long_name": "depth", "units": units, "standard_name": "depth", "positive": "down"},
        ),
        "date_depth": xr.Variable(
            "date", table["depth"].to_numpy(), {"long_name": "depth of each date", "units": units}
        ),
    }
    if "id" in table:
        coords["id"] = xr.Variable("date", table["id"].to_numpy(object), {"long_name": "sample"})
    options = {
        "hiatuses": np.ravel(hiatuses).tolist() or None,
        "slumps": layers.ravel().tolist() or None,
        "seed": seed,
    }
    return cf.dataset(variables, coords, cf.call("age_depth", options))


def _numbers(given: Any, argument: str) -> Floats:
    try:
        values = np.array(() if given is None else given, float)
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


def _alone(table: pd.DataFrame) -> dict[str, xr.Variable]:
    """What each date says without the others."""
    ages, errors = np.array([date[:2] for date in _dates(table)]).T
    found, status = (
        ages + np.array([[-1.96], [0], [1.96]]) * errors,
        np.zeros(len(table), STATUS_DTYPE),
    )
    radiocarbon = (table["curve"] != CALENDAR).to_numpy()
    if radiocarbon.any():
        calibrated = calibrate(
            ages[radiocarbon], errors[radiocarbon], list(table["curve"][radiocarbon])
        )
        found[:, radiocarbon], status[radiocarbon] = (
            quantile(calibrated, [0.025, 0.5, 0.975]),
            calibrated["status"],
        )
    return {
        f"date_{name}": xr.Variable(
            "date", values, {"long_name": f"{name} of each date's own 95% range", "units": "year"}
        )
        for name, values in zip(("lower", "median", "upper"), found, strict=True)
    } | {"date_status": xr.Variable("date", status, cf.status())}
