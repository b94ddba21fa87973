"""Dates that were modelled together: pooled, wiggle-matched or in phases."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xinterp.plot.dating.calibrated import (
    CALENDAR_AGE,
    RADIOCARBON_AGE,
    density_below,
    extent,
    label_rows,
    require_few,
    stretch_of_curve,
)
from xinterp.plot.labels import SHADING, literal
from xinterp.radiocarbon.distributions import AgeDistribution
from xinterp.radiocarbon.intervals import ranges

_HEIGHT = 0.75  # of a density, in rows


def pooled(result: xr.Dataset, ax: Axes) -> Axes:
    """Each date with its error, across the band of its group's pooled age."""
    require_few(result.sizes["date"])
    groups = [result.isel(group=n, missing_dims="ignore") for n in range(result["age"].size)]
    first, places, ticks = 0, [], []
    for number, group in enumerate(groups):
        if "date_group" in group.coords:
            group = group.isel(date=(group["date_group"] == group["group"]).values)
        rows = first + np.arange(group.sizes["date"])
        age, error, p_value = (float(group[name]) for name in ("age", "error", "p_value"))
        span, text = [rows[0] - 0.5, rows[-1] + 0.5], None if number else "pooled (1σ)"
        ax.fill_betweenx(span, age - error, age + error, color="C0", label=text, **SHADING)
        text = None if number else "dates (1σ)"
        ax.errorbar(group["date_age"], rows, xerr=group["date_error"], fmt="k.", label=text)
        name = f"{group['group'].item()}\n" if "group" in group.coords else ""
        test = f"\nT = {float(group['chi_square']):.1f}, p = {p_value:.2g}" if len(rows) > 1 else ""
        ticks.append(literal(f"{name}{age:.0f} ± {error:.0f}{test}"))
        places.append(rows.mean())
        first = rows[-1] + 2
    ax.set_yticks(places, ticks, fontsize="small" if len(ticks) < 12 else "xx-small")
    ax.set(xlabel=RADIOCARBON_AGE, ylim=(first - 1, -1))
    ax.legend(fontsize="small")
    return ax


def wiggle_match(result: xr.Dataset, ax: Axes) -> Axes:
    """The samples on the curve where they fit best, and below them the dated point's density."""
    result = result.compute()
    best = float(result["density"].idxmax())
    ages = best + result["years_before"].values
    young, old = extent(result)
    young, old = min(young, ages.min()), max(old, ages.max())
    margin = (old - young) / 10 + 1
    stretch_of_curve(ax, result["curve"].item(), np.linspace(young - margin, old + margin, 1000))
    offset = float(result["offset"])
    text = f"samples (1σ), less an offset of {offset:.0f}" if round(offset) else "samples (1σ)"
    measured = result["sample_age"] - offset
    ax.errorbar(ages, measured, result["sample_error"], fmt="k.", elinewidth=0.8, label=text)
    density_below(ax, result, result["density"])
    ax.set_xlim(old + margin, young - margin)
    return ax


def phases(result: xr.Dataset, ax: Axes) -> Axes:
    """OxCal's multiple plot: boundaries and modelled dates, over the dates' own densities."""
    result = result.compute()
    require_few(result.sizes["date"])
    rows: list[tuple[str, xr.DataArray, xr.Dataset | None]] = []
    for number, phase in enumerate(np.atleast_1d(result["phase"])):
        bounds = result.isel(phase=number, missing_dims="ignore")
        rows.append((f"start of {phase}", bounds["start"], None))
        for member in np.flatnonzero(result["date_phase"].values == phase):
            date = result.isel(date=member)
            name = date["id"].item() if "id" in date.coords else ""
            text = f"{name}  {float(date['c14_age']):.0f} ± {float(date['c14_error']):.0f}"
            rows.append((text, date["draws"], date))
        rows.append((f"end of {phase}", bounds["end"], None))
    rows.reverse()  # the youngest on top, as in the ground
    ends = []
    for row, (_, draws, dated) in enumerate(rows):
        colour, kind = "C0", "boundary"
        if dated is not None:
            is_outlier = float(dated["outlier_probability"]) > 0.5
            colour, kind = ("C3", "outlier") if is_outlier else ("0.2", "modelled")
            alone = dated["date_density"] / dated["date_density"].max()
            ax.fill_between(
                dated["date_bin_age"], row, row - _HEIGHT * alone, color="0.8", lw=0, label="alone"
            )
            ends += [float(dated["date_lower"]), float(dated["date_upper"])]
        age = AgeDistribution.of_draws(draws.values)
        heights = row - _HEIGHT * age.density / age.density.max()
        ax.fill_between(age.grid, row, heights, color=colour, alpha=0.75, lw=0, label=kind)
        found = np.array(list(ranges(age, 0.9545)))
        ax.hlines(np.full(len(found), row + 0.1), found[:, 1], found[:, 0], "black", linewidth=0.8)
        ends += list(np.quantile(draws, [0.05, 0.95]))
    margin = (np.nanmax(ends) - np.nanmin(ends)) / 10
    label_rows(ax, [literal(text) for text, *_ in rows])
    ax.set(xlabel=CALENDAR_AGE, xlim=(np.nanmax(ends) + margin, np.nanmin(ends) - margin))
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    ax.legend(handles.values(), handles.keys(), loc="upper left", fontsize="small")
    return ax
