"""A picture of any result."""

from typing import Any

import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.plot import dating, fits, labels, maps, scenes

try:
    import matplotlib.pyplot as plt
except ImportError as error:
    raise ImportError("plotting needs matplotlib; install xinterp's `plot` extra") from error


def plot(
    result: Any, data: xr.DataArray | None, ax: Any, name: str | None, kind: str | None
) -> Any:
    arguments.choice(kind, (None, "variogram"), "kind")
    if kind is None and scenes.is_scene(result):
        return scenes.draw(result, data, ax, name)
    if isinstance(result, xr.Dataset) and "mean" not in result:
        result = _one_variable(result, name)
    if not isinstance(result, xr.Dataset) or "variance" not in result:
        raise TypeError("plot draws the Dataset that a fit returned")
    result = result.squeeze([dim for dim, size in result["mean"].sizes.items() if size == 1])
    if kind == "variogram":
        return maps.variogram(result, data, _axes(ax))
    mean, rank = result["mean"], result["mean"].ndim
    if "density" in result and rank == 1 and "c14_age" in result.coords:
        return dating.dates(result, _axes(ax))
    if "density" in result and rank == 0:
        return (dating.date if "c14_age" in result.coords else fits.density)(result, _axes(ax))
    if "density" not in result and rank == 1:
        if "accumulation_rate" in result:
            return dating.age_depth(result, _axes(ax))
        scattered = "anisotropy" in result or any(str(n).startswith("scale_") for n in result)
        fitted = maps.fitted_on(result)
        if len(fitted or (labels.positions(mean) if scattered else [])) < 2:
            return fits.curve(result, data, _axes(ax), *(fitted or []))
    elif "density" in result or rank != 2:
        raise ValueError(
            f"plot draws one curve, map or date, not {dict(mean.sizes)}; select one with .isel"
        )
    return maps.maps(result, data, _pair(ax))


def _one_variable(result: xr.Dataset, name: str | None) -> xr.Dataset:
    names = [str(n).removesuffix("_status") for n in result if str(n).endswith("_status")]
    if names and name not in names and (name is not None or len(names) > 1):
        raise ValueError(f"`name` must be one of {names}")
    prefix = f"{name or (names or [''])[0]}_"
    own = {n: str(n).removeprefix(prefix) for n in result if str(n).startswith(prefix)}
    return result[list(own)].rename(own)


def _axes(ax: Any) -> Any:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _pair(ax: Any) -> Any:
    if ax is not None:
        return ax
    return plt.subplots(1, 2, figsize=(11, 4.2), sharex=True, sharey=True, layout="constrained")[1]
