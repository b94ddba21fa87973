"""An ensemble of ages as the variables of a result."""

from typing import Any

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.cores.core import BAND, Draws
from xinterp.cores.measurements import Date
from xinterp.labelled.results import cf
from xinterp.radiocarbon import calibrate, quantile

_BAND = BAND[0], 0.5, BAND[1]
#: A model with fewer effective draws has not converged.
_FEW = 100
#: Dates are calibrated so many at a time, because each may have a mixed curve of its own.
_BATCH = 30


def on_depths(
    found: Draws, place: Integers, slumped: Mask, draws: int, depths: xr.DataArray, units: str
) -> dict[str, xr.Variable]:
    """`place` is each depth's row in `found`, and `slumped` marks those laid down at once."""

    def along(values: Floats, text: str, unit: str = "year") -> xr.Variable:
        dims = ["draw"] * (values.ndim - 1) + list(depths.dims)
        shaped = values.reshape(values.shape[:-1] + depths.shape)
        return xr.Variable(dims, shaped, {"long_name": text, "units": unit})

    lower, median, upper = np.quantile(found.ages, _BAND, axis=1)[:, place]
    rate, fast, slow = np.where(slumped, np.inf, 1 / found.slopes[:, place])
    per_year = f"{units} year^-1"
    return {
        "mean": along(found.ages.mean(axis=1)[place], "mean calendar age before 1950"),
        "variance": along(found.ages.var(axis=1)[place], "variance of the age", "year^2"),
        "median": along(median, "median calendar age before 1950"),
        "lower": along(lower, "young end of the 95% band"),
        "upper": along(upper, "old end of the 95% band"),
        "draws": along(found.ages[place, :draws].T, "joint posterior draws of the age"),
        "accumulation_rate": along(rate, "accumulation rate", per_year),
        "accumulation_rate_lower": along(slow, "slow end of its 95% band", per_year),
        "accumulation_rate_upper": along(fast, "fast end of its 95% band", per_year),
        "evidence": xr.Variable((), found.evidence, cf.evidence("density of the dates")),
    }


def on_dates(dates: list[Date]) -> dict[str, xr.Variable]:
    """What each date says without the others."""
    ages, errors = np.array([(date.age, date.error) for date in dates]).T
    ranges, status = ages + np.outer([-1.96, 0, 1.96], errors), np.zeros(len(dates), STATUS_DTYPE)
    radiocarbon = np.flatnonzero([date.curve is not None for date in dates])
    for first in range(0, len(radiocarbon), _BATCH):
        own = radiocarbon[first : first + _BATCH]
        calibrated = calibrate(ages[own], errors[own], [dates[i].curve for i in own])
        ranges[:, own], status[own] = quantile(calibrated, _BAND), calibrated["status"]
    variables = {}
    for name, values in zip(("lower", "median", "upper"), ranges, strict=True):
        attrs = {"long_name": f"{name} of each date's own 95% range", "units": "year"}
        variables[f"date_{name}"] = xr.Variable("date", values, attrs)
    return variables | {"date_status": xr.Variable("date", status, cf.status())}


def on_hiatuses(found: Draws, draws: int) -> dict[str, xr.Variable]:
    return {
        f"hiatus_{side}": xr.Variable(
            ("draw", "hiatus"),
            ages[:, :draws].T,
            {"long_name": f"draws of the age at each hiatus's {side} end", "units": "year"},
        )
        for side, ages in zip(("younger", "older"), found.gaps, strict=True)
    }


def of_sampling(found: Draws, dates: int) -> dict[str, xr.Variable]:
    def plain(dims: Any, values: Any, text: str) -> xr.Variable:
        return xr.Variable(dims, values, {"long_name": text, "units": "1"})

    outliers, effective = found.outlier_probability[:dates], float(found.effective_draws)
    status = Status.NOT_CONVERGED.where(np.array(effective < _FEW))
    return {
        "outlier_probability": plain("date", outliers, "probability that a date is an outlier"),
        "scatter": plain((), found.scatter, "scatter of the radiocarbon dates over their errors"),
        "evidence_error": plain((), found.evidence_error, "standard error of the log evidence"),
        "effective_draws": plain((), effective, "effective number of draws in the summaries"),
        "status": xr.Variable((), status, cf.status()),
    }
