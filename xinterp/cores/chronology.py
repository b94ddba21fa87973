"""`age_depth`: a table of dates in, a labelled ensemble of ages out."""

import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.basics.status import Status
from xinterp.cores import inputs, memory, section, summaries
from xinterp.cores.units import as_depths
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf

_MODELS = {"memory": memory.draw, "gamma": section.draw}
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_NUMBERS, _MOST_DATED = 2000, 500_000, 10**8, 2 * 10**7


def age_depth(
    dates: xr.Dataset | pd.DataFrame,
    at: Any = None,
    *,
    model: Literal["memory", "gamma"] = "memory",
    hiatuses: Any = (),
    boundaries: Any = (),
    slumps: Any = (),
    surface: Any = None,
    youngest: float = -100,
    draws: int = 1000,
    seed: int | None = 0,
) -> xr.Dataset:
    """Build an age-depth model, with nothing to tune.

    Assumes that the accumulation rate wanders down the core and now and then jumps, by amounts
    that are inferred from the dates, and that any date may be an outlier. The sampler checks its
    own convergence, and warns if its draws are worth fewer than 100 independent ones.

    Parameters
    ----------
    dates : Dataset or DataFrame
        As from `read_dates`: ``depth``, ``age`` and ``error``, and optionally ``curve`` ("none"
        for a calendar age; by default IntCal20), ``delta_r``, ``delta_r_error`` and ``thickness``.
        A calendar age with an error of 0 is a fixed point. At most 2,000.
    at : sequence or DataArray, optional
        The depths wanted; by default 201 even ones across the dates. Depths with ``units`` are
        converted to those of the dates, here and in the next three lists.
    model : {"memory", "gamma"}
        "gamma" lets age grow by independent gamma increments. Its draws are exact, but they are
        staircases and its band is wide. It uses neither ``thickness`` nor `boundaries`.
    hiatuses : sequence of float
        Depths, between the dates, at which an unknown time is missing.
    boundaries : sequence of float
        Depths, between the dates, at which the rate may jump while no time is missing.
    slumps : sequence of (top, bottom)
        Layers that were laid down at once.
    surface : float or (age, error), optional
        The age at depth 0, in cal BP: -70 for a core taken in AD 2020. It is never an outlier.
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
        ``upper``, and monotone ``draws``; and ``accumulation_rate`` in depth per year, with its
        ``_lower`` and ``_upper``. On ``date``: each one's ``outlier_probability``, ``date_status``
        and its own calibrated ``date_median``, ``date_lower`` and ``date_upper``. On ``hiatus``:
        draws of the ages on either side, ``hiatus_younger`` and ``hiatus_older``. And ``evidence``
        with its ``evidence_error``, ``effective_draws``, ``status``, and ``scatter``: how many
        times their errors the radiocarbon dates scatter.

    Examples
    --------
    >>> dates = pd.DataFrame({"depth": [0, 50, 100], "age": [0, 500, 1000], "error": 10})
    >>> float(age_depth(dates.assign(curve="none"), at=50)["median"].round(-1))
    500.0
    """
    draw = _MODELS[arguments.choice(model, _MODELS, "model")]
    table, units = inputs.table(dates)
    layers = inputs.Slumps.of(slumps, units)
    gaps = inputs.lengths(hiatuses, units, "hiatuses").ravel()
    jumps = inputs.lengths(boundaries, units, "boundaries").ravel()
    if jumps.size and model == "gamma":
        raise ValueError("the gamma `model` has no memory for `boundaries` to break; drop either")
    core = inputs.core(table, layers, gaps, jumps, surface, youngest)
    at = inputs.targets(at, np.r_[table["depth"], [0] * (surface is not None)])
    count = _count(draws, at.size, len(table) + 2 * len(gaps) + len(jumps))
    at = as_depths(at.astype(float), units, "at")
    wanted = inputs.finite(at.values, "at").ravel()
    variables = summaries.on_dates(core.dates[: len(table)])
    _warn_if_off_curve(table, variables["date_status"].values)

    targets, place = np.unique(layers.settled(wanted), return_inverse=True)
    with np.errstate(under="ignore", over="ignore", divide="ignore"):
        found = draw(core, targets, count, np.random.default_rng(arguments.seed(seed)))
        variables = (
            summaries.on_depths(found, place, layers.hold(wanted), draws, at, units) | variables
        )
    variables |= summaries.of_sampling(found, len(table))
    if variables["status"] & Status.NOT_CONVERGED:
        warnings.warn(
            f"the draws are worth only {found.effective_draws:.0f} independent ones, so the band "
            "is rough; look for dates that conflict, name any `hiatuses`, or raise `draws`",
            stacklevel=2,
        )
    coords = _coords(at, table, units)
    if gaps.size:
        variables |= summaries.on_hiatuses(found, draws)
        first = np.unique(layers.settled(gaps), return_index=True)[1]
        coords["hiatus_depth"] = _depth_of("hiatus", gaps[first], units)
    options = {
        "model": model,
        "hiatuses": gaps.tolist() or None,
        "boundaries": jumps.tolist() or None,
        "slumps": layers.layers.ravel().tolist() or None,
        "surface": surface,
        "seed": seed,
    }
    return cf.dataset(variables, coords, cf.call("age_depth", options))


def _count(draws: int, targets: int, knots: int) -> int:
    """How many draws the summaries come from."""
    count = max(arguments.count(draws, "draws", least=1, most=_MOST_DRAWS), _FEWEST_DRAWS)
    if count * knots > _MOST_DATED:
        raise ValueError(f"`draws` may be at most {_MOST_DATED // knots:,} with so many dates")
    if count * targets > _MOST_NUMBERS:
        most = _MOST_NUMBERS // count
        raise ValueError(
            f"`at` may list at most {most:,} depths with so many `draws`; lower either"
        )
    return count


def _warn_if_off_curve(table: pd.DataFrame, status: Any) -> None:
    if (off := table[status & Status.OFF_CURVE.value > 0]).size:
        places = ", ".join(f"{depth:g}" for depth in off["depth"][:10])
        remedy = (
            "a post-bomb curve" if (off["age"] < 1000).all() else "'none' if it is a calendar age"
        )
        warnings.warn(
            f"{len(off)} of the dates, at depth {places}, lie at or beyond an end of their curve, "
            f"so they may count as outliers; check each one's `curve`, and name {remedy}",
            stacklevel=3,
        )


def _coords(at: xr.DataArray, table: pd.DataFrame, units: str) -> dict[Any, Any]:
    attrs = {"long_name": "depth", "units": units, "standard_name": "depth", "positive": "down"}
    coords = {**at.coords, "depth": xr.Variable(at.dims, at.values, attrs)}
    coords["date_depth"] = _depth_of("date", table["depth"].to_numpy(), units)
    if "id" in table:
        coords["id"] = xr.Variable("date", table["id"].to_numpy(object), {"long_name": "sample"})
    return coords


def _depth_of(dim: str, values: Floats, units: str) -> xr.Variable:
    return xr.Variable(dim, values, {"long_name": f"depth of each {dim}", "units": units})
