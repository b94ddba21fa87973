"""What goes on a plot's axes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

from xinterp.basics.arrays import Array

SHADING: dict[str, Any] = {"alpha": 0.3, "linewidth": 0}


def literal(text: str) -> str:
    """The text with each $ escaped, so that matplotlib does not take it for mathematics."""
    return text.replace("$", r"\$")


def label(array: xr.DataArray, text: str | None = None) -> str:
    standard = str(array.attrs.get("standard_name", "")).replace("_", " ")
    name = array.attrs.get("long_name") or standard or array.name
    text = text or str(name).removeprefix("posterior mean of ")
    units = "day" if array.dtype.kind == "m" else array.attrs.get("units")
    text = text.removesuffix(f" [{units}]").removesuffix(f" ({units})")  # a heading may hold them
    return literal(f"{text} [{units}]" if units and units != "1" else text)


def label_x(ax: Axes, x: xr.DataArray) -> None:
    ax.set_xlabel(label(x))
    if x.dtype.kind == "M":  # whole dates would run into each other
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def positions(array: xr.DataArray) -> list[Hashable]:
    """The coordinates that can serve as axes: the indexes, unless others replace them."""
    usable = [
        name
        for name, coord in array.coords.items()
        if coord.ndim and coord.dtype.kind in ("iufmMO" if name in array.indexes else "iufmM")
    ]
    others = [name for name in usable if name not in array.dims]
    indexes = [dim for dim in array.dims if dim in usable]
    numbering = all(np.array_equal(array[dim], np.arange(array.sizes[dim])) for dim in indexes)
    replaced = len(others) >= array.ndim and (numbering or len(indexes) < array.ndim)
    return others if replaced else list(array.dims)


def plottable(x: xr.DataArray) -> Array:
    if x.dtype.kind == "O":
        import nc_time_axis  # noqa: F401
    return x.values / np.timedelta64(1, "D") if x.dtype.kind == "m" else x.values
