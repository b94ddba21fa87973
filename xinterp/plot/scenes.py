"""One time of a cube or a station network: observed, filled and standard error, side by side."""

from collections.abc import Hashable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection

from xinterp.basics.arrays import Array
from xinterp.labelled.inputs.positions import usual_positions
from xinterp.plot import facets
from xinterp.plot.choosing import prefixes_of
from xinterp.plot.labels import SHADING, label, label_x, literal, plottable, positions

#: A map this many times wider than high gets its panels one above another.
_WIDE = 3
_MOST_NAMES = 15


def is_scene(result: xr.Dataset) -> bool:
    """Whether `result` is from `fill`, or is maps from `spacetime`."""
    weights = (result[f"{prefix}series_weight"] for prefix in prefixes_of(result, "series_weight"))
    return bool(_filled(result)) or any(weight.squeeze().ndim for weight in weights)


def draw(result: xr.Dataset, data: xr.DataArray | None, ax: Any, name: str | None) -> Axes | Array:
    panels = _panels(result, data, name)
    filled = panels["filled"]
    plane, band = _plane(filled), _band(result, filled)
    if plane is None and filled.ndim == 1 and "observed" in panels:
        return _series(panels | band, facets.single(ax))
    named = [dim for dim in filled.dims if _is_text(filled[dim])]
    are_few = named and filled.sizes[named[0]] <= facets.MOST_CELLS
    if filled.ndim == 2 and are_few and "observed" in panels:
        return _named_series(xr.Dataset(panels | band), named[0], ax, label(filled))
    if plane is None:
        raise ValueError(f"plot draws one time or one cell, not {dict(filled.sizes)}; use .isel")
    x, y = plane
    if ax is None:
        wide = filled.ndim == 2 and filled[x].ndim == 1 and filled[x].size > _WIDE * filled[y].size
        count = len(panels)
        grid, size = ((count, 1), (9, 2.2 * count)) if wide else ((1, count), (4.3 * count, 3.8))
        ax = plt.subplots(*grid, figsize=size, sharex=True, sharey=True, layout="constrained")[1]
    if np.size(ax) != len(panels):
        raise ValueError(f"`ax` must hold {len(panels)} Axes, for {', '.join(panels)}")

    known = filled.values[np.isfinite(filled.values)]
    limits = {"vmin": known.min(), "vmax": known.max()} if known.size else {}
    shared = {"cmap": "viridis"} | limits
    for panel, (title, values) in zip(np.ravel(ax), panels.items(), strict=True):
        is_error = title == "standard error"
        drawn = _map(values, x, y, panel, {"cmap": "magma_r", "vmin": 0} if is_error else shared)
        panel.figure.colorbar(drawn, ax=panel, label=label(filled, title if is_error else None))
        panel.set(title=title + _when(filled) * (title == "filled"), facecolor="0.85")
        label_x(panel, filled[x])
        panel.set_ylabel(label(filled[y]))
        panel.label_outer()
    return ax


def _filled(result: xr.Dataset) -> list[str]:
    """The names of the variables that `fill` filled."""
    names = (prefix[:-1] for prefix in prefixes_of(result, "filled"))
    return [name for name in names if f"{name}_standard_error" in result]


def _panels(
    result: xr.Dataset, data: xr.DataArray | None, name: str | None
) -> dict[str, xr.DataArray]:
    """The arrays to draw, by their titles."""
    from_fill = _filled(result)
    names = from_fill or [prefix[:-1] for prefix in prefixes_of(result, "series_weight")]
    if names == [""] and name is not None:
        raise ValueError("`name` picks a variable of a Dataset, but this is the fit of a DataArray")
    if name is None and len(names) == 1:
        name = names[0]
    if name not in names:
        raise ValueError(f"`name` must be one of {names}")
    if from_fill:
        scene = result[[name, f"{name}_standard_error", f"{name}_filled"]].squeeze()
        _check_size(scene[name])
        filled, error, flag = scene.compute().data_vars.values()
        return {"observed": filled.where(flag == 0), "filled": filled, "standard error": error}

    outputs = [f"{name}_{output}".removeprefix("_" * (not name)) for output in ("mean", "variance")]
    scene = result[outputs].squeeze()
    _check_size(scene[outputs[0]])
    mean, variance = scene.compute().data_vars.values()
    panels = {"filled": mean, "standard error": variance**0.5}
    if data is None:
        return panels
    chosen = {
        dim: mean[dim].values for dim in set(data.indexes) & set(mean.coords) - set(mean.dims)
    }
    observed = data.sel(chosen).squeeze()
    if dict(observed.sizes) != dict(mean.sizes):
        raise ValueError(f"`data` must be the same scene, of the shape {dict(mean.sizes)}")
    return {"observed": mean.copy(data=observed.transpose(*mean.dims).values), **panels}


def _check_size(scene: xr.DataArray) -> None:
    """Refuse a whole cube before it is computed."""
    if scene.ndim > 2:
        raise ValueError(f"plot draws one time or one cell, not {dict(scene.sizes)}; use .isel")


def _plane(scene: xr.DataArray) -> tuple[Hashable, Hashable] | None:
    """The coordinates across and up, if there are two."""
    names = [name for name in usual_positions(scene, None) if scene[name].ndim]
    spanned = {dim for name in names for dim in scene[name].dims}
    drawable = all(scene.ndim == 1 or np.isfinite(scene[name]).all() for name in names)
    if len(names) == 2 and spanned == set(scene.dims) and drawable:
        return names[0], names[1]
    return (scene.dims[1], scene.dims[0]) if scene.ndim == 2 else None


def _map(
    values: xr.DataArray, x: Hashable, y: Hashable, ax: Axes, style: dict[str, Any]
) -> Collection:
    if values.ndim == 1:
        place = plottable(values[x]), plottable(values[y])
        ax.scatter(*place, 18, facecolors="none", edgecolors="0.5", linewidths=0.5)
        return ax.scatter(*place, 18, values, **style)
    across, up = (_numbered(values[name]) for name in (x, y))
    for side, name in (ax.xaxis, x), (ax.yaxis, y):
        if _is_text(values[name]):
            ticks = np.arange(0, values[name].size, values[name].size // _MOST_NAMES + 1)
            texts = [literal(str(text)) for text in values[name].values[ticks].astype(str)]
            side.set_ticks(ticks, texts, rotation=90 * (name == x))
    if across.attrs.get("units") == "degrees_east" or str(x).lower().startswith("lon"):
        for axis in range(across.ndim):  # so that a map across the date line stays in one piece
            across = across.copy(data=np.unwrap(across.values, period=360, axis=axis))
    across, up = (axis.variable.set_dims(values.sizes).values for axis in (across, up))
    return ax.pcolormesh(across, up, values.values, shading="nearest", **style)


def _numbered(labels: xr.DataArray) -> xr.DataArray:
    """Labels as positions: names become their places in the list."""
    return labels.copy(data=np.arange(labels.size) if _is_text(labels) else plottable(labels))


def _when(scene: xr.DataArray) -> str:
    """The scene's date, as the end of a title."""
    dates = [c for c in scene.coords.values() if not c.ndim and c.dtype.kind in "MO"]
    dates.sort(key=lambda coord: coord.name != "time")
    if not dates or not hasattr(dates[0], "dt"):
        return ""
    return ", " + str(dates[0].dt.strftime("%Y-%m-%d %H:%M").item()).removesuffix(" 00:00")


def _is_text(labels: xr.DataArray) -> bool:
    return labels.dtype.kind in "SUT" or isinstance(labels.values.flat[0], str | bytes)


def _band(result: xr.Dataset, filled: xr.DataArray) -> dict[str, xr.DataArray]:
    """The ends of the band of `fill`, if it gave them."""
    ends = {end: f"{filled.name}_{end}" for end in ("lower", "upper")}
    return {end: result[name].squeeze() for end, name in ends.items() if name in result}


def _named_series(parts: xr.Dataset, stations: Hashable, ax: Array | None, text: str) -> Array:
    """A few stations, each in a panel of its own."""
    axes = facets.grid(parts.sizes[stations], 1, ax)[:, 0]
    each = facets.each(parts, None, {stations: parts.sizes[stations]})
    for panel, (station, _, title) in zip(axes, each, strict=True):
        _series({str(name): part for name, part in station.items()}, panel)
        panel.set_title(title, fontsize="medium")
        panel.set_ylabel(text)
    facets.keep_first_legend(axes)
    return axes


def _series(parts: Mapping[str, xr.DataArray], ax: Axes) -> Axes:
    name = positions(parts["filled"])[-1]
    order = np.argsort(parts["filled"][name].values)
    parts = {key: part[order] for key, part in parts.items()}
    filled, half = parts["filled"], 1.96 * parts["standard error"].fillna(0)
    lower = parts.get("lower", filled - half).fillna(filled)
    upper = parts.get("upper", filled + half).fillna(filled)
    x = plottable(filled[name])
    (line,) = ax.plot(x, filled, label="filled")
    ax.fill_between(x, lower, upper, color=line.get_color(), label="95% band", **SHADING)
    ax.plot(x, parts["observed"], ".", color="black", markersize=4, label="observed")
    label_x(ax, filled[name])
    ax.set_ylabel(label(filled))
    ax.legend()
    return ax
