"""Curves and densities."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xinterp.plot.labels import SHADING, label, label_x, plottable, positions


def curve(result: xr.Dataset, data: xr.DataArray | None, ax: Axes, name: Hashable = None) -> Axes:
    outputs = [output for output in ("mean", "variance", "lower", "upper") if output in result]
    result = result[outputs].compute()
    name = positions(result["mean"])[-1] if name is None else name
    order = np.argsort(result[name].values)
    x, mean = plottable(result[name][order]), result["mean"].values[order]
    (line,) = ax.plot(x, mean, label="mean")
    if "lower" in result:
        band = result["lower"].values[order], result["upper"].values[order]
        text = "95% band of a measurement"
    else:
        half = 1.96 * np.sqrt(result["variance"].values[order])
        band, text = (mean - half, mean + half), "95% band"
    ax.fill_between(x, *band, color=line.get_color(), label=text, **SHADING)
    if data is not None:
        data = data.squeeze()
        if data.ndim != 1 or name not in (*data.coords, *data.dims):
            raise ValueError(f"`data` must be one series with the coordinate {name!r}")
        ax.plot(plottable(data[name]), data, ".", color="black", markersize=4, label="data")
    label_x(ax, result[name])
    ax.set_ylabel(label(result["mean"]))
    ax.legend()
    return ax


def density(result: xr.Dataset, ax: Axes) -> Axes:
    values = result["density"].compute()
    x = values[positions(values)[-1]]
    ax.fill_between(plottable(x), values, **SHADING)
    ax.plot(plottable(x), values)
    label_x(ax, x)
    ax.set_ylabel(label(values, "probability density"))
    return ax
