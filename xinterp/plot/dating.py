"""Calibrated dates and age-depth models."""

from typing import Any

import numpy as np
import xarray as xr

from xinterp import radiocarbon
from xinterp.plot.labels import BAND, label, literal

_CALENDAR_AGE = "calendar age [cal BP]"


def date(result: xr.Dataset, ax: Any) -> Any:
    """The measurement against the curve, and below them the density with its ranges."""
    result = result.compute()
    if result["mean"].isnull():
        raise ValueError("this date is missing or off the curve, so it has no density to draw")
    ranges = radiocarbon.hpd(result)
    young, old = radiocarbon.quantile(result, [1e-4, 1 - 1e-4]).values
    margin = (old - young) / 6
    density = result["density"].sel(cal_bp=slice(young - margin, old + margin))
    x, name = density["cal_bp"].values, result["curve"].item()

    age = float(result["c14_age"] - result["delta_r"])
    error = float(np.hypot(result["c14_error"], result["delta_r_error"]))
    ax.axhspan(age - error, age + error, color="C3", label=f"{age:.0f} ± {error:.0f} (1σ)", **BAND)
    if (curve := _curve(name)) is not None:
        mean = np.interp(x, curve["cal_bp"], curve["mean"])
        spread = np.interp(x, curve["cal_bp"], curve["variance"] ** 0.5)
        style = BAND | {"alpha": 0.5, "color": "C0", "label": literal(f"{name} (1σ)")}
        ax.fill_between(x, mean - spread, mean + spread, **style)

    low, high = ax.get_ylim()
    floor, inside = low - 0.45 * (high - low), np.zeros(len(x), bool)
    top = floor + 0.4 * (high - low) * density / density.max()
    for older, younger, probability in ranges.itertuples(index=False):
        inside |= (younger <= x) & (x <= older)
        ax.plot([], [], " ", label=f"{older:g} to {younger:g}: {probability:.1%}")
    ax.fill_between(x, floor, top, where=inside, color="gray", linewidth=0, label="95.4% ranges")
    ax.plot(x, top, color="black", linewidth=0.8)
    headroom = 0.07 * len(ranges) * (high - low)  # for the legend
    ax.set(xlim=(x[-1], x[0]), ylim=(floor, high + headroom))
    ax.set(xlabel=_CALENDAR_AGE, ylabel="radiocarbon age [yr BP]")
    ax.legend(loc="upper right", fontsize="small")
    return ax


def _curve(name: str) -> xr.Dataset | None:
    """The curve or mixture of this name; None if it was a fit, or its file is gone."""
    parts = [part.partition(" ") for part in name.split(" + ")]
    try:
        shares = {curve: float(share) for share, _, curve in parts} if len(parts) > 1 else None
        return radiocarbon.load_curve(shares or name)
    except ValueError:
        return None


def age_depth(result: xr.Dataset, ax: Any) -> Any:
    model = result.sortby("depth")
    ax.fill_betweenx(model["depth"], model["lower"], model["upper"], label="95% band", **BAND)
    ax.plot(model["median"], model["depth"], label="median")
    doubted = model["outlier_probability"].values > 0.5
    for chosen, colour, text in (~doubted, "black", "dates (95%)"), (doubted, "C3", "outliers"):
        if chosen.any():
            dates = model.isel(date=chosen)
            median, depth = dates["date_median"], dates["date_depth"]
            sides = [median - dates["date_lower"], dates["date_upper"] - median]
            ax.errorbar(median, depth, xerr=sides, fmt=".", c=colour, elinewidth=0.8, label=text)
    ax.set(xlabel=_CALENDAR_AGE, ylabel=label(model["depth"]))
    ax.yaxis.set_inverted(True)
    ax.legend()
    return ax
