"""An ensemble of ages as the variables of a result."""

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import STATUS_DTYPE
from xinterp.cores.measurements import Date
from xinterp.cores.section import Draws
from xinterp.labelled.results import cf
from xinterp.radiocarbon import calibrate, quantile

_BAND = 0.025, 0.5, 0.975


def on_depths(
    found: Draws, place: Integers, slumped: Mask, draws: int, depths: xr.DataArray, units: str
) -> dict[str, xr.Variable]:
    """`place` is each depth's row in `found`, and `slumped` marks those laid down at once."""

    def along(values: Floats, text: str, unit: str = "year") -> xr.Variable:
        dims = ["draw"] * (values.ndim - 1) + list(depths.dims)
        shaped = values.reshape(values.shape[:-1] + depths.shape)
        return xr.Variable(dims, shaped, {"long_name": text, "units": unit})

    lower, median, upper = np.quantile(found.ages, _BAND, axis=1)[:, place]
    slopes = np.array([found.slopes.mean(axis=1), *np.quantile(found.slopes, _BAND[::2], axis=1)])
    rate, fast, slow = np.where(slumped, np.inf, 1 / slopes[:, place])
    per_year = f"{units} year^-1"
    return {
        "mean": along(found.ages.mean(axis=1)[place], "mean calendar age before 1950"),
        "variance": along(found.ages.var(axis=1)[place], "variance of the age", "year^2"),
        "median": along(median, "median calendar age before 1950"),
        "lower": along(lower, "young end of the 95% band"),
        "upper": along(upper, "old end of the 95% band"),
        "draws": along(found.ages[place, :draws].T, "joint posterior draws of the age"),
        "accumulation_rate": along(rate, "accumulation rate between the nearest dates", per_year),
        "accumulation_rate_lower": along(slow, "slow end of its 95% band", per_year),
        "accumulation_rate_upper": along(fast, "fast end of its 95% band", per_year),
        "evidence": xr.Variable((), found.evidence, cf.evidence("density of the dates")),
    }


def on_dates(found: Draws, dates: list[Date], curves: Array) -> dict[str, xr.Variable]:
    """Whether each date is an outlier, and what it says without the others."""
    ages, errors = np.array([(date.age, date.error) for date in dates]).T
    ranges, status = ages + np.outer([-1.96, 0, 1.96], errors), np.zeros(len(dates), STATUS_DTYPE)
    radiocarbon = np.array([date.curve is not None for date in dates])
    if radiocarbon.any():
        calibrated = calibrate(ages[radiocarbon], errors[radiocarbon], list(curves[radiocarbon]))
        ranges[:, radiocarbon] = quantile(calibrated, _BAND)
        status[radiocarbon] = calibrated["status"]
    attrs = {"long_name": "probability that a date is an outlier", "units": "1"}
    variables = {"outlier_probability": xr.Variable("date", found.outlier_probability, attrs)}
    for name, values in zip(("lower", "median", "upper"), ranges, strict=True):
        attrs = {"long_name": f"{name} of each date's own 95% range", "units": "year"}
        variables[f"date_{name}"] = xr.Variable("date", values, attrs)
    return variables | {"date_status": xr.Variable("date", status, cf.status())}
