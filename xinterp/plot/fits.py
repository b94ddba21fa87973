"""Curves, maps and densities."""

from typing import Any

import numpy as np
import xarray as xr

from xinterp.labelled.scatter.places import is_longitude
from xinterp.plot.labels import BAND, label, label_x, plottable, positions


def curve(result: xr.Dataset, data: xr.DataArray | None, ax: Any) -> Any:
    name = positions(result["mean"])[-1]
    order = np.argsort(result[name].values)
    x, fit = plottable(result[name][order]), result[["mean", "variance"]].compute()
    mean, half = fit["mean"].values[order], 1.96 * np.sqrt(fit["variance"].values[order])
    (line,) = ax.plot(x, mean, label="mean")
    ax.fill_between(x, mean - half, mean + half, color=line.get_color(), label="95% band", **BAND)
    if data is not None:
        data = data.squeeze()
        if data.ndim != 1 or name not in (*data.coords, *data.dims):
            raise ValueError(f"`data` must be one series with the coordinate {name!r}")
        ax.plot(plottable(data[name]), data, ".", color="black", markersize=4, label="data")
    label_x(ax, result[name])
    ax.set_ylabel(label(result["mean"]))
    ax.legend()
    return ax


def maps(result: xr.Dataset, data: xr.DataArray | None, axes: Any) -> Any:
    fit = result[["mean", "variance"]].compute()
    mean, names = fit["mean"], positions(fit["mean"])[:2]
    eastward = [name for name in names if name == "x" or is_longitude(mean[name])]
    x = eastward[0] if eastward else names[mean.ndim - 1]
    y = next(name for name in names if name != x)
    panels = (
        (mean, label(mean), "viridis"),
        (fit["variance"] ** 0.5, label(mean, "standard deviation"), "magma"),
    )
    for ax, (values, text, colours) in zip(np.ravel(axes), panels, strict=False):
        if mean.ndim == 1:
            drawn = ax.scatter(plottable(mean[x]), plottable(mean[y]), 12, values, cmap=colours)
        else:
            drawn = values.plot.pcolormesh(
                x=x, y=y, ax=ax, cmap=colours, center=False, add_colorbar=False, add_labels=False
            )
        ax.figure.colorbar(drawn, ax=ax, label=text)
        label_x(ax, mean[x])
        ax.set_ylabel(label(mean[y]))
        if data is not None:
            east, north, known = (a.values for a in xr.broadcast(data[x], data[y], data.notnull()))
            ax.plot(east[known], north[known], "w.", markersize=2, scalex=False, scaley=False)
    return axes


def density(result: xr.Dataset, ax: Any) -> Any:
    values = result["density"].compute()
    x = values[positions(values)[-1]]
    ax.fill_between(plottable(x), values, **BAND)
    ax.plot(plottable(x), values)
    label_x(ax, x)
    ax.set_ylabel(label(values, "probability density"))
    return ax
