"""Age-depth models, with their rates, their lead-210 and their proxies."""

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xinterp.cores.summaries import widening
from xinterp.plot.dating.calibrated import CALENDAR_AGE
from xinterp.plot.labels import SHADING, label

_MOST_PROXIES = 12
#: A date's density is drawn this share of the core high, to either side; less among many dates.
_THICKEST, _THINNEST = 0.025, 0.006


def age_depth(result: xr.Dataset, ax: Axes) -> Axes:
    """The median and its band, over each date's calibrated density."""
    model = result.compute().sortby("depth")
    ax.fill_betweenx(model["depth"], model["lower"], model["upper"], label="95% band", **SHADING)
    ax.plot(model["median"], model["depth"], label="median")
    if "date_depth" in model.coords:
        _dates(model, ax)
    for i, depth in enumerate(np.ravel(model.coords.get("hiatus_depth", []))):
        ax.axhline(depth, color="gray", linestyle=":", label=None if i else "hiatus")
    if "lead210_depth" in model:
        depth = float(model["lead210_depth"])
        ax.axhline(depth, color="C2", linestyle=":", label="end of the lead-210")
    ax.set(xlabel=CALENDAR_AGE, ylabel=label(model["depth"]))
    ax.yaxis.set_inverted(model["depth"].attrs.get("positive") != "up")
    if note := widening(model):
        ax.set_title(note, fontsize="small", color="C3", loc="left")
    ax.legend(loc="upper right")
    return ax


def _dates(model: xr.Dataset, ax: Axes) -> None:
    depths, is_outlier = model["date_depth"].values, model["outlier_probability"].values > 0.5
    limits = model["date_limit"].values if "date_limit" in model else np.zeros(len(depths))
    for rows, colour, text in (~is_outlier, "black", "dates (95%)"), (is_outlier, "C3", "outliers"):
        if (rows := rows & (limits == 0)).any():
            dates = model.isel(date=rows)
            median = dates["date_median"]
            sides = [median - dates["date_lower"], dates["date_upper"] - median]
            ax.errorbar(
                median, depths[rows], xerr=sides, fmt=".", ms=3, c=colour, lw=0.6, label=text
            )
    for sign, marker, text in (1, ">", "older than"), (-1, "<", "younger than"):
        if (rows := limits == sign).any():
            ax.plot(model["date_median"][rows], depths[rows], f"k{marker}", mfc="none", label=text)
    for i, depth in enumerate(depths[model["date_median"].isnull()]):
        ax.axhline(depth, color="C3", linestyle="--", label=None if i else "date off its curve")
    if "date_density" not in model:  # a result that an earlier release stored
        return
    share = np.clip(0.4 / len(np.unique(depths)), _THINNEST, _THICKEST)
    height = share * np.ptp(np.r_[depths, model["depth"]])
    ages, densities = (model[name].values for name in ("date_bin_age", "date_density"))
    for row in np.flatnonzero(np.isfinite(densities).all(axis=1)):
        half = height * densities[row] / densities[row].max()
        colour = "C3" if is_outlier[row] else "black"
        ax.fill_between(ages[row], depths[row] - half, depths[row] + half, color=colour, **SHADING)


def _rate(result: xr.Dataset, ax: Axes) -> None:
    """The accumulation rate and its band, left open in a slump, where it is infinite."""
    model = result.sortby("depth")
    rate, slow, fast = (model[f"accumulation_rate{end}"] for end in ("", "_lower", "_upper"))
    ax.fill_betweenx(model["depth"], slow, fast, where=np.isfinite(fast), **SHADING)
    ax.plot(rate.where(np.isfinite(rate)), model["depth"])
    ax.set(xscale="log", xlabel=label(rate, "accumulation rate").replace(" year^-1", "/yr"))
    is_narrow = np.divide(*ax.get_xlim()[::-1]) < 30
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=[1, 2, 5] if is_narrow else [1]))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params("x", which="minor", labelbottom=False)


def _proxy(record: xr.Dataset, name: str, ax: Axes) -> None:
    mean, half = record[f"{name}_mean"], 1.96 * record[f"{name}_variance"] ** 0.5
    ax.fill_between(record["age"], mean - half, mean + half, color="C2", **SHADING)
    ax.plot(record["age"], mean, color="C2", linewidth=1)
    ax.set(ylabel=label(mean, name))


def _excess(result: xr.Dataset, ax: Axes) -> None:
    """The lead-210 profile, as measured and as fitted."""
    depth = result["section_depth"]
    ax.errorbar(result["excess"], depth, xerr=result["excess_error"], fmt="k.", elinewidth=0.8)
    ax.plot(result["fitted_excess"], depth, color="C2")
    ax.axvline(0, color="gray", linewidth=0.5)
    ax.set(xlabel="excess lead-210 [Bq/kg]")


def page(result: xr.Dataset, record: xr.Dataset) -> Figure:
    """The model beside its rate and any lead-210, and above the proxies on time."""
    names = [str(name) for name in record if str(name).endswith("_presence")]
    names = [name.removesuffix("_presence") for name in names[:_MOST_PROXIES]]
    sides = [_rate, _excess] if "excess" in result else [_rate]
    figure = Figure((9, 5.5 + 1.5 * len(names)), layout="constrained")
    grid = figure.add_gridspec(
        1 + len(names),
        1 + len(sides),
        width_ratios=[4 - len(sides)] + [1] * len(sides),
        height_ratios=[3.6] + [1] * len(names),
    )
    main = age_depth(result, figure.add_subplot(grid[0, 0]))
    for column, draw in enumerate(sides, 1):
        draw(result, side := figure.add_subplot(grid[0, column], sharey=main))
        side.tick_params(labelleft=False)
    for row, name in enumerate(names, 1):
        _proxy(record, name, figure.add_subplot(grid[row, 0], sharex=main))
    if names:
        figure.axes[-1].set_xlabel(CALENDAR_AGE)
    return figure
