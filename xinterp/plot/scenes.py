"""One time of a cube or a station network: observed, filled and standard error, side by side."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xinterp.labelled.inputs.positions import usual_positions
from xinterp.plot.labels import BAND, label, label_x, plottable, positions

#: A map this many times wider than high gets its panels one above another.
_WIDE = 3


def is_scene(result: Any) -> bool:
    """Whether `result` is from `fill`, or is maps from `spacetime`."""
    if not isinstance(result, xr.Dataset):
        return False
    joint = _variables(result, "series_weight")
    return bool(_variables(result, "filled")) or any(
        result[own].squeeze().ndim for own in joint.values()
    )


def draw(result: xr.Dataset, data: xr.DataArray | None, ax: Any, name: str | None) -> Any:
    panels = _panels(result, data, name)
    filled = panels["filled"]
    plane = _plane(filled)
    if plane is None and filled.ndim == 1 and "observed" in panels:
        return _series(panels, ax)
    if plane is None:
        raise ValueError(f"plot draws one time or one cell, not {dict(filled.sizes)}; use .isel")
    x, y = plane
    if ax is None:
        import matplotlib.pyplot as plt

        wide = filled.ndim == 2 and filled[x].ndim == 1 and filled[x].size > _WIDE * filled[y].size
        count = len(panels)
        grid, size = ((count, 1), (9, 2.2 * count)) if wide else ((1, count), (4.3 * count, 3.8))
        ax = plt.subplots(*grid, figsize=size, sharex=True, sharey=True, layout="constrained")[1]
    if np.size(ax) != len(panels):
        raise ValueError(f"`ax` must hold {len(panels)} Axes, for {', '.join(panels)}")

    known = filled.values[np.isfinite(filled.values)]
    shared = {"cmap": "viridis"} | (
        {"vmin": known.min(), "vmax": known.max()} if known.size else {}
    )
    for own, (title, values) in zip(np.ravel(ax), panels.items(), strict=True):
        is_error = title == "standard error"
        drawn = _map(values, x, y, own, {"cmap": "magma_r", "vmin": 0} if is_error else shared)
        own.figure.colorbar(drawn, ax=own, label=label(filled, title if is_error else None))
        own.set(title=title + _when(filled) * (title == "filled"), facecolor="0.85")
        label_x(own, filled[x])
        own.set_ylabel(label(filled[y]))
        own.label_outer()
    return ax


def _variables(result: xr.Dataset, suffix: str) -> dict[str, Hashable]:
    """The outputs of one kind, by the name of their input; that of a DataArray is empty."""
    found: dict[str, Hashable] = {
        str(own).removesuffix(suffix).removesuffix("_"): own
        for own in result.data_vars
        if f"_{own}".endswith(f"_{suffix}")
    }
    if suffix == "filled":
        return {name: own for name, own in found.items() if f"{name}_standard_error" in result}
    return found


def _panels(
    result: xr.Dataset, data: xr.DataArray | None, name: str | None
) -> dict[str, xr.DataArray]:
    from_fill = _variables(result, "filled")
    names = list(from_fill or _variables(result, "series_weight"))
    if names == [""] and name is not None:
        raise ValueError("`name` picks a variable of a Dataset, but this is the fit of a DataArray")
    if name is None and len(names) == 1:
        name = names[0]
    if name not in names:
        raise ValueError(f"`name` must be one of {names}")
    if from_fill:
        own = result[[name, f"{name}_standard_error", f"{name}_filled"]].squeeze()
        _check_size(own[name])
        filled, error, flag = own.compute().data_vars.values()
        return {"observed": filled.where(flag == 0), "filled": filled, "standard error": error}

    outputs = [f"{name}_{output}".removeprefix("_" * (not name)) for output in ("mean", "variance")]
    own = result[outputs].squeeze()
    _check_size(own[outputs[0]])
    mean, variance = own.compute().data_vars.values()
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
    """Before a whole lazy cube is computed."""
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


def _map(values: xr.DataArray, x: Hashable, y: Hashable, ax: Any, style: dict[str, Any]) -> Any:
    if values.ndim == 1:
        place = plottable(values[x]), plottable(values[y])
        ax.scatter(*place, 18, facecolors="none", edgecolors="0.5", linewidths=0.5)
        return ax.scatter(*place, 18, values, **style)
    across, up = (values[name].copy(data=plottable(values[name])) for name in (x, y))
    if across.attrs.get("units") == "degrees_east" or str(x).lower().startswith("lon"):
        for axis in range(across.ndim):  # so that a map across the date line stays in one piece
            across = across.copy(data=np.unwrap(across.values, period=360, axis=axis))
    across, up = (own.variable.set_dims(values.sizes).values for own in (across, up))
    return ax.pcolormesh(across, up, values.values, shading="nearest", **style)


def _when(scene: xr.DataArray) -> str:
    dates = [own for own in scene.coords.values() if not own.ndim and own.dtype.kind in "MO"]
    dates.sort(key=lambda own: own.name != "time")
    if not dates or not hasattr(dates[0], "dt"):
        return ""
    return ", " + str(dates[0].dt.strftime("%Y-%m-%d %H:%M").item()).removesuffix(" 00:00")


def _series(panels: dict[str, xr.DataArray], ax: Any) -> Any:
    import matplotlib.pyplot as plt

    ax = plt.subplots(layout="constrained")[1] if ax is None else ax
    name = positions(panels["filled"])[-1]
    order = np.argsort(panels["filled"][name].values)
    observed, filled, error = (own[order] for own in panels.values())
    x, half = plottable(filled[name]), 1.96 * error.fillna(0)
    (line,) = ax.plot(x, filled, label="filled")
    ax.fill_between(
        x, filled - half, filled + half, color=line.get_color(), label="95% band", **BAND
    )
    ax.plot(x, observed, ".", color="black", markersize=4, label="observed")
    label_x(ax, filled[name])
    ax.set_ylabel(label(filled))
    ax.legend()
    return ax
