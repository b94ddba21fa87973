"""A picture of any result."""

import math
from typing import Any, Literal

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import observations
from xinterp.labelled.scatter.records import MapRecord

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError("plotting needs matplotlib; install xinterp's `plot` extra") from error

from xinterp.plot import choosing, dating, facets, fits, labels, maps, scenes, scores

#: A map shows the observations stored in its fit only if they are at most so many.
_MOST_DOTS = 3000


def plot(
    result: object,
    data: xr.DataArray | Literal[False] | None,
    ax: Any,
    name: str | None,
    kind: str | None,
) -> Axes | Array:
    """Tell what kind of result this is, and pass it to the module that draws that kind."""
    arguments.choice(kind, (None, "variogram"), "kind")
    if kind is None and name in (None, "mean") and (draw := dating.drawing_of(result)):
        return draw(facets.single(ax))
    if not isinstance(result, xr.Dataset):
        raise TypeError(choosing.NOT_A_FIT)
    if "interpolator" in result.dims:
        return scores.scores(choosing.scored(result, name), _pair(ax, shared=False))
    recall, data = data is None, None if data is False else data
    if kind is None and scenes.is_scene(result):
        return scenes.draw(result, data, ax, name)
    result, prefix, is_derivative = choosing.fitted(result, name)
    if is_derivative:
        if kind is not None:
            raise ValueError("a variogram is of the data, so `name` cannot be a derivative")
        recall, data = False, None
    result = result.squeeze([dim for dim, size in result["mean"].sizes.items() if size == 1])

    def observed(cell: xr.Dataset, given: xr.DataArray | None) -> xr.DataArray | None:
        return _recalled(cell, prefix) if recall else given

    if kind == "variogram":
        data = observations.recalled(result, prefix) if recall else data
        return maps.variogram(result, data, facets.single(ax))
    cells = {} if "density" in result else facets.cells_of(result)
    count = math.prod(cells.values())
    # Many curves, or a few for which a pair of axes is given, are drawn as a map.
    wants_map = result["mean"].ndim == 2 and np.size(ax) == 2 != count
    if wants_map or not 1 < count <= facets.MOST_CELLS:
        return _one(result, observed(result, data), ax)
    parts = list(facets.each(result, data, cells))
    axes = facets.grid(count, 1 if _is_curve(parts[0][0]) else 2, ax)
    for row, (cell, given, title) in zip(axes, parts, strict=True):
        _one(cell, observed(cell, given), row if len(row) > 1 else row[0])
        row[0].set_title(title, fontsize="medium")
    facets.keep_first_legend(axes)
    return axes.squeeze()


def _one(result: xr.Dataset, data: xr.DataArray | None, ax: Any) -> Axes | Array:
    """Draw one cell: a density, a curve, or a pair of maps."""
    mean, rank = result["mean"], result["mean"].ndim
    if "density" in result and rank == 0:
        return fits.density(result, facets.single(ax))
    if "density" not in result and rank == 1:
        if _is_curve(result):
            return fits.curve(result, data, facets.single(ax), *(maps.fitted_on(result) or []))
    elif (
        "density" in result
        or rank != 2
        or (facets.cells_of(result) and len(maps.fitted_on(result) or []) > 1)
    ):
        raise ValueError(
            f"plot draws one date, or up to {facets.MOST_CELLS} curves or maps, "
            f"not {dict(mean.sizes)}; select some with .isel"
        )
    return maps.maps(result, data, _pair(ax))


def _is_curve(result: xr.Dataset) -> bool:
    scattered = "anisotropy" in result or any(str(n).startswith("scale_") for n in result)
    along = maps.fitted_on(result) or (labels.positions(result["mean"]) if scattered else [])
    return result["mean"].ndim == 1 and len(along) < 2


def _recalled(cell: xr.Dataset, prefix: str) -> xr.DataArray | None:
    """The observations stored in the fit, if they can be placed on its axes."""
    data = observations.recalled(cell, prefix)
    if data is None or not cell["mean"].ndim:
        return None
    record, data = MapRecord.read(cell), data.squeeze()
    needed = record.coords if record else labels.positions(cell["mean"])[-1:]
    placed = all(name in (*data.coords, *data.dims) and data[name].ndim for name in needed)
    # A section or a slice is not where most of the observations are.
    whole = record is None or len(maps.fitted_on(cell) or []) == len(needed) <= 2
    sparse = _is_curve(cell) or data.size <= _MOST_DOTS
    return data if placed and whole and sparse and data.ndim == 1 else None


def _pair(ax: Any, shared: bool = True) -> Array:
    if ax is not None:
        return ax
    size = 11, 4.2
    return plt.subplots(1, 2, figsize=size, sharex=shared, sharey=shared, layout="constrained")[1]
