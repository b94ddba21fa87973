"""Calibrated dates and age-depth models."""

from typing import Any

import numpy as np
import xarray as xr

from xinterp import radiocarbon
from xinterp.plot.labels import BAND, label, literal

_CALENDAR_AGE = "calendar age [cal BP]"
_MOST_DATES, _MOST_PROXIES = 300, 12


def date(result: xr.Dataset, ax: Any) -> Any:
    """The measurement against the curve, and below them the density with its ranges."""
    result = result.compute()
    if result["mean"].isnull():
        raise ValueError("this date is missing or off the curve, so it has no density to draw")
    if result["c14_age"].isnull():  # a calendar age has no curve to meet
        return dates(result.expand_dims("date").assign_coords(c14_age=("date", [np.nan])), ax)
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
    try:
        return radiocarbon.load_curve(name)
    except ValueError:
        return None


def dates(result: xr.Dataset, ax: Any) -> Any:
    """Each date's density on a row of its own, above its 95.4% ranges and its median."""
    (dim,) = result["mean"].dims
    if result.sizes[dim] > _MOST_DATES:
        raise ValueError(f"plot draws up to {_MOST_DATES} dates; select some, or sum them")
    labels = result["id"] if "id" in result.coords else result[dim]
    ticks = []
    for row in range(result.sizes[dim]):
        own = result.isel({dim: row}).compute()
        age, error = float(own["c14_age"]), float(own["c14_error"])
        scale = ""
        if np.isnan(age):
            age, error, scale = float(own["mean"]), float(own["variance"]) ** 0.5, " cal BP"
        measured = f"  {age:.0f} ± {error:.0f}{scale}" if np.isfinite(age) else ""
        is_named = "id" in result.coords or dim in result.coords or not measured
        ticks.append(literal(f"{labels.values[row] if is_named else ''}{measured}"))
        if own["mean"].isnull():
            ax.text(0.5, row, "no density", ha="center", transform=ax.get_yaxis_transform())
            continue
        density = own["density"].sel(
            cal_bp=slice(*radiocarbon.quantile(own, [1e-4, 1 - 1e-4]).values)
        )
        ax.fill_between(
            density["cal_bp"], row, row - 0.7 * density / density.max(), color="gray", linewidth=0
        )
        ranges = radiocarbon.hpd(own)
        ax.hlines(np.full(len(ranges), row + 0.1), ranges["younger"], ranges["older"], "black")
        ax.plot(own["median"], row + 0.1, "|", color="C3")
    ax.set_yticks(range(len(ticks)), ticks, fontsize="small" if len(ticks) < 30 else "xx-small")
    ax.set(xlabel=_CALENDAR_AGE, ylim=(len(ticks) - 0.5, -1))
    ax.xaxis.set_inverted(True)
    return ax


def age_depth(result: xr.Dataset, ax: Any) -> Any:
    model = result.sortby("depth")
    ax.fill_betweenx(model["depth"], model["lower"], model["upper"], label="95% band", **BAND)
    ax.plot(model["median"], model["depth"], label="median")
    doubted = model["outlier_probability"].values > 0.5
    for chosen, colour, text in (~doubted, "black", "dates (95%)"), (doubted, "C3", "outliers"):
        if chosen.any():
            own = model.isel(date=chosen)
            median, depth = own["date_median"], own["date_depth"]
            sides = [median - own["date_lower"], own["date_upper"] - median]
            ax.errorbar(median, depth, xerr=sides, fmt=".", c=colour, elinewidth=0.8, label=text)
    for i, depth in enumerate(np.ravel(model.coords.get("hiatus_depth", []))):
        ax.axhline(depth, color="gray", linestyle=":", label=None if i else "hiatus")
    for i, depth in enumerate(model["date_depth"].values[model["date_median"].isnull()]):
        ax.axhline(depth, color="C3", linestyle="--", label=None if i else "date off its curve")
    ax.set(xlabel=_CALENDAR_AGE, ylabel=label(model["depth"]))
    ax.yaxis.set_inverted(True)
    ax.legend(loc="upper right")
    return ax


def _rate(result: xr.Dataset, ax: Any) -> None:
    """It is left open in a slump, where it is infinite."""
    from matplotlib import ticker

    model = result.sortby("depth")
    rate, slow, fast = (model[f"accumulation_rate{end}"] for end in ("", "_lower", "_upper"))
    ax.fill_betweenx(model["depth"], slow, fast, where=np.isfinite(fast), **BAND)
    ax.plot(rate.where(np.isfinite(rate)), model["depth"])
    ax.set(xscale="log", xlabel=label(rate, "accumulation rate").replace(" year^-1", "/yr"))
    is_narrow = np.divide(*ax.get_xlim()[::-1]) < 30
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=[1, 2, 5] if is_narrow else [1]))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params("x", which="minor", labelbottom=False)


def _proxy(record: xr.Dataset, name: str, ax: Any) -> None:
    mean, half = record[f"{name}_mean"], 1.96 * record[f"{name}_variance"] ** 0.5
    ax.fill_between(record["age"], mean - half, mean + half, color="C2", **BAND)
    ax.plot(record["age"], mean, color="C2", linewidth=1)
    ax.set(
        ylabel=label(mean, name), xlabel=_CALENDAR_AGE if ax.get_subplotspec().is_last_row() else ""
    )


def figure(result: xr.Dataset, record: xr.Dataset) -> Any:
    """A whole figure of calibrated dates, or of an age model, its rate, and proxies on time."""
    from matplotlib.figure import Figure

    if "density" in result:
        count = result["mean"].size
        page = Figure((7, 4.5 if count == 1 else min(1.5 + 0.3 * count, 30)), layout="constrained")
        is_one = count == 1 and bool(result["mean"].notnull().all())
        (date if is_one else dates)(result.squeeze() if is_one else result, page.subplots())
        return page
    names = [str(name) for name in record if str(name).endswith("_presence")]
    names = [name.removesuffix("_presence") for name in names[:_MOST_PROXIES]]
    page = Figure((9, 5.5 + 1.5 * len(names)), layout="constrained")
    grid = page.add_gridspec(
        1 + len(names), 2, width_ratios=[3, 1], height_ratios=[3.6] + [1] * len(names)
    )
    main = age_depth(result, page.add_subplot(grid[0, 0]))
    _rate(result, side := page.add_subplot(grid[0, 1], sharey=main))
    side.tick_params(labelleft=False)
    for row, name in enumerate(names, 1):
        _proxy(record, name, page.add_subplot(grid[row, 0], sharex=main))
    return page
