"""Calibrated dates, and other distributions of one age."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from xinterp import radiocarbon
from xinterp.basics.arrays import Floats
from xinterp.plot.labels import SHADING, literal
from xinterp.radiocarbon import distributions

CALENDAR_AGE, RADIOCARBON_AGE = "calendar age [cal BP]", "radiocarbon age [yr BP]"
_MOST_DATES, _MOST_RANGES = 300, 8


def date(result: xr.Dataset, ax: Axes) -> Axes:
    """The measurement against the curve, and below them the density with its ranges."""
    result = result.compute()
    if result["mean"].isnull():
        raise ValueError("this date is missing or off the curve, so it has no density to draw")
    if result["c14_age"].isnull():  # a calendar age has no curve to meet
        return dates(result.expand_dims("date").assign_coords(c14_age=("date", [np.nan])), ax)
    young, old = extent(result)
    margin = (old - young) / 6
    density = result["density"].sel(cal_bp=slice(young - margin, old + margin))
    ages = density["cal_bp"].values

    age = float(result["c14_age"] - result["delta_r"])
    error = float(np.hypot(result["c14_error"], result["delta_r_error"]))
    ax.axhspan(
        age - error, age + error, color="C3", label=f"{age:.0f} ± {error:.0f} (1σ)", **SHADING
    )
    stretch_of_curve(ax, result["curve"].item(), ages)
    density_below(ax, result, density)
    ax.set_xlim(ages[-1], ages[0])
    return ax


def extent(result: xr.Dataset | xr.DataArray, tail: float = 1e-4) -> Floats:
    """The youngest and the oldest age worth drawing."""
    return radiocarbon.quantile(result, [tail, 1 - tail]).values


def stretch_of_curve(ax: Axes, name: str, ages: Floats) -> None:
    """The curve of this name at `ages`, unless it was a fit or its file is gone."""
    try:
        curve = radiocarbon.load_curve(name)
    except ValueError:
        return
    mean = np.interp(ages, curve["cal_bp"], curve["mean"])
    spread = np.interp(ages, curve["cal_bp"], curve["variance"] ** 0.5)
    text = literal(f"{name} (1σ)")
    ax.fill_between(ages, mean - spread, mean + spread, color="C0", alpha=0.5, lw=0, label=text)


def density_below(ax: Axes, result: xr.Dataset, density: xr.DataArray) -> None:
    """Make room below what is drawn for a `density` with its ranges, and finish the axes."""
    ranges, (low, high) = radiocarbon.hpd(result), ax.get_ylim()
    floor = low - 0.45 * (high - low)
    top = floor + 0.4 * (high - low) * density.values / density.values.max()
    _shade(ax, ranges, density["cal_bp"].values, floor, top)
    headroom = 0.07 * min(len(ranges), _MOST_RANGES) * (high - low)  # for the legend
    ax.set(ylim=(floor, high + headroom), xlabel=CALENDAR_AGE, ylabel=RADIOCARBON_AGE)
    ax.legend(loc="upper right", fontsize="small")


def _shade(ax: Axes, ranges: pd.DataFrame, ages: Floats, floor: float, top: Floats) -> None:
    """A density, filled within its `ranges`. The legend lists them if they are few."""
    inside = np.zeros(len(ages), bool)
    for older, younger, probability in ranges.itertuples(index=False):
        inside |= (younger <= ages) & (ages <= older)
        if len(ranges) <= _MOST_RANGES:
            ax.plot([], [], " ", label=f"{older:g} to {younger:g}: {probability:.1%}")
    ax.fill_between(ages, floor, top, where=inside, color="gray", lw=0, label="95.4% ranges")
    ax.plot(ages, top, color="black", linewidth=0.8)


def dates(result: xr.Dataset, ax: Axes) -> Axes:
    """Each date's density on a row of its own, above its 95.4% ranges and its median."""
    (dim,) = result["mean"].dims
    require_few(result.sizes[dim])
    labels = result["id"] if "id" in result.coords else result[dim]
    ticks = []
    for row in range(result.sizes[dim]):
        one = result.isel({dim: row}).compute()
        age, error = float(one["c14_age"]), float(one["c14_error"])
        scale = ""
        if np.isnan(age):
            age, error, scale = float(one["mean"]), float(one["variance"]) ** 0.5, " cal BP"
        measured = f"  {age:.0f} ± {error:.0f}{scale}" if np.isfinite(age) else ""
        is_named = "id" in result.coords or dim in result.coords or not measured
        ticks.append(literal(f"{labels.values[row] if is_named else ''}{measured}"))
        if one["mean"].isnull():
            ax.text(0.5, row, "no density", ha="center", transform=ax.get_yaxis_transform())
            continue
        density = one["density"].sel(cal_bp=slice(*extent(one)))
        heights = row - 0.7 * density / density.max()
        ax.fill_between(density["cal_bp"], row, heights, color="gray", linewidth=0)
        ranges = radiocarbon.hpd(one)
        ax.hlines(np.full(len(ranges), row + 0.1), ranges["younger"], ranges["older"], "black")
        ax.plot(one["median"], row + 0.1, "|", color="C3")
    label_rows(ax, ticks)
    ax.set_xlabel(CALENDAR_AGE)
    ax.xaxis.set_inverted(True)
    return ax


def label_rows(ax: Axes, texts: list[str]) -> None:
    ax.set_yticks(range(len(texts)), texts, fontsize="small" if len(texts) < 30 else "xx-small")
    ax.set_ylim(len(texts) - 0.5, -1)


def require_few(dates: int) -> None:
    if dates > _MOST_DATES:
        raise ValueError(f"plot draws up to {_MOST_DATES} dates; select some, or sum them")


def distribution(result: xr.Dataset | xr.DataArray, ax: Axes) -> Axes:
    """One age's density from its draws, or a summed probability, with its 95.4% ranges."""
    ages, dim = distributions.ages_in(result)
    (age,) = distributions.each(ages.compute(), dim)
    if not (age.density > 0).any():
        raise ValueError("this result is missing, so it has no density to draw")
    _shade(ax, radiocarbon.hpd(result), age.grid, 0, age.density)
    young, old = extent(result, 5e-4)
    margin = (old - young) / 10 or 1
    if young == old:
        ax.axvline(young, color="black")
    text = "dates per year" if dim == "cal_bp" else "probability per year"
    ax.set(xlabel=CALENDAR_AGE, ylabel=text, xlim=(old + margin, young - margin))
    ax.set_ylim(0, 1.3 * age.density.max())
    if "depth" in ages.coords:
        ax.set_title(f"{float(ages['depth']):g} {ages['depth'].attrs.get('units', '')}")
    ax.legend(loc="upper right", fontsize="small")
    return ax
