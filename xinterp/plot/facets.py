"""Several cells of one result, each in a panel of its own."""

import math
from collections.abc import Hashable, Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xinterp.basics.arrays import Array
from xinterp.plot.labels import literal

MOST_CELLS = 12


def cells_of(result: xr.Dataset) -> dict[Hashable, int]:
    """The dimensions along which separate fits lie."""
    if "status" not in result:
        return {}
    cells = {dim: n for dim, n in result["status"].sizes.items() if dim in result["mean"].dims}
    return cells if len(cells) < result["mean"].ndim else {}


def single(ax: Any) -> Axes:
    """The axes given, or those of a new figure."""
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def keep_first_legend(axes: Array) -> None:
    for later in axes.flat[1:]:
        if legend := later.get_legend():
            legend.remove()


def grid(count: int, panels: int, ax: Array | None) -> Array:
    """Axes (cell, panel): those given, or those of a new figure."""
    if ax is not None:
        if np.size(ax) < count * panels:
            raise ValueError(f"`ax` needs {count * panels} axes for {count} cells; or select one")
        return np.ravel(ax)[: count * panels].reshape(count, panels)
    across = math.ceil(count / 4) if panels == 1 else 1 + (count > 4)
    down = math.ceil(count / across)
    size = (7 if across * panels == 1 else 4.4 * across * panels), 0.6 + (1.2 + panels) * down
    axes = plt.subplots(down, across * panels, figsize=size, squeeze=False, layout="constrained")[1]
    for spare in axes.flat[count * panels :]:
        spare.remove()
    return axes.ravel()[: count * panels].reshape(count, panels)


def each(
    result: xr.Dataset, data: xr.DataArray | None, cells: dict[Hashable, int]
) -> Iterator[tuple[xr.Dataset, xr.DataArray | None, str]]:
    """Each cell's result, its part of `data`, and its title."""
    if data is not None:
        shared = [dim for dim in cells if dim in data.dims]
        for dim in (dim for dim in shared if dim in result.indexes):
            if dim in data.indexes and not result.indexes[dim].equals(data.indexes[dim]):
                data = data.sel({dim: result.indexes[dim]})
        if any(data.sizes[dim] != cells[dim] for dim in shared):
            raise ValueError(f"`data` must have the result's cells, {cells}; select the same ones")
    for numbers in np.ndindex(*cells.values()):
        place = dict(zip(cells, numbers, strict=True))
        title = ", ".join(f"{dim} = {_text(result[dim][i])}" for dim, i in place.items())
        observed = None if data is None else data.isel(place, missing_dims="ignore")
        yield result.isel(place), observed, literal(title)


def _text(label: xr.DataArray) -> str:
    if label.dtype.kind == "M":
        return str(np.datetime_as_string(label.values, "auto"))
    return f"{label.item():g}" if label.dtype.kind == "f" else str(label.values)
