"""A picture of any result."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xinterp import radiocarbon
from xinterp.labelled.places import is_longitude

try:
    import matplotlib.pyplot as plt
except ImportError as error:
    raise ImportError("plotting needs matplotlib; install xinterp's `plot` extra") from error

_BAND = {"alpha": 0.3, "linewidth": 0}


def plot(result: Any, data: xr.DataArray | None, ax: Any, name: str | None) -> Any:
    if isinstance(result, xr.Dataset) and "mean" not in result:
        result = _one_variable(result, name)
    if not isinstance(result, xr.Dataset) or "variance" not in result:
        raise TypeError("plot draws the Dataset that a fit returned")
    result = result.squeeze([dim for dim, size in result["mean"].sizes.items() if size == 1])
    mean, rank = result["mean"], result["mean"].ndim
    if "density" in result and rank == 0:
        return (_date if "c14_age" in result.coords else _density)(result, _axes(ax))
    if "density" not in result and rank == 1:
        if "accumulation_rate" in result:
            return _age_depth(result, _axes(ax))
        scattered = "anisotropy" in result or any(str(n).startswith("scale_") for n in result)
        if not (scattered and len(_positions(mean)) > 1):
            return _curve(result, data, _axes(ax))
    elif "density" in result or rank != 2:
        raise ValueError(
            f"plot draws one curve, map or date, not {dict(mean.sizes)}; select one with .isel"
        )
    return _maps(result, data, ax)


def _one_variable(result: xr.Dataset, name: str | None) -> xr.Dataset:
    names = [str(n).removesuffix("_status") for n in result if str(n).endswith("_status")]
    if names and name not in names and (name is not None or len(names) > 1):
        raise ValueError(f"`name` must be one of {names}")
    prefix = f"{name or (names or [''])[0]}_"
    own = {n: str(n).removeprefix(prefix) for n in result if str(n).startswith(prefix)}
    return result[list(own)].rename(own)


def _axes(ax: Any) -> Any:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _label(array: xr.DataArray, text: str | None = None) -> str:
    text = text or str(array.attrs.get("long_name", array.name)).removeprefix("posterior mean of ")
    units = array.attrs.get("units")
    label = f"{text} [{units}]" if units and units != "1" else text
    return label.replace("$", r"\$")  # users' text is not mathematics


def _positions(array: xr.DataArray) -> list[Hashable]:
    """The coordinates that can serve as axes: the indexes, unless others replace them."""
    usable = [
        n
        for n, c in array.coords.items()
        if c.ndim and (c.dtype.kind in "iufmM" or n in array.indexes) and c.dtype.kind not in "US"
    ]
    others = [name for name in usable if name not in array.dims]
    indexes = [dim for dim in array.dims if dim in usable]
    numbering = all(np.array_equal(array[dim], np.arange(array.sizes[dim])) for dim in indexes)
    return (
        others
        if len(others) >= array.ndim and (numbering or len(indexes) < array.ndim)
        else list(array.dims)
    )


def _plottable(x: xr.DataArray) -> Any:
    if x.dtype.kind == "O":
        import nc_time_axis  # noqa: F401
    return x.values / np.timedelta64(1, "D") if x.dtype.kind == "m" else x.values


def _curve(result: xr.Dataset, data: xr.DataArray | None, ax: Any) -> Any:
    name = _positions(result["mean"])[-1]
    curve = (
        result[["mean", "variance"]]
        .isel({result["mean"].dims[0]: np.argsort(result[name].values)})
        .compute()
    )
    x, band = (
        _plottable(curve[name] if name in curve.coords else result[name]),
        1.96 * np.sqrt(curve["variance"]),
    )
    (line,) = ax.plot(x, curve["mean"], label="mean")
    ax.fill_between(
        x,
        curve["mean"] - band,
        curve["mean"] + band,
        color=line.get_color(),
        label="95% band",
        **_BAND,
    )
    if data is not None:
        data = data.squeeze()
        if data.ndim != 1 or name not in (*data.coords, *data.dims):
            raise ValueError(f"`data` must be one series with the coordinate {name!r}")
        ax.plot(_plottable(data[name]), data, ".", color="black", markersize=4, label="data")
    days = result[name].dtype.kind == "m"
    ax.set(xlabel=f"{name} [day]" if days else _label(result[name]), ylabel=_label(curve["mean"]))
    ax.legend()
    return ax


def _maps(result: xr.Dataset, data: xr.DataArray | None, ax: Any) -> Any:
    mean = result["mean"].compute()
    names = _positions(mean)[:2]
    plane = [name for name in names if name == "x" or is_longitude(mean[name])]
    x = plane[0] if plane else names[mean.ndim - 1]
    y = next(name for name in names if name != x)
    if ax is None:
        ax = plt.subplots(1, 2, figsize=(11, 4.2), sharex=True, sharey=True, layout="constrained")[
            1
        ]
    panels = (
        (mean, _label(mean), "viridis"),
        (result["variance"].compute() ** 0.5, _label(mean, "standard deviation"), "magma"),
    )
    for own, (values, label, colours) in zip(np.ravel(ax), panels, strict=False):
        if mean.ndim == 1:
            drawn = own.scatter(
                _plottable(mean[x]), _plottable(mean[y]), c=values, s=12, cmap=colours
            )
        else:
            drawn = values.plot.pcolormesh(
                x=x, y=y, ax=own, cmap=colours, center=False, add_colorbar=False, add_labels=False
            )
        own.figure.colorbar(drawn, ax=own, label=label)
        own.set(xlabel=_label(mean[x]), ylabel=_label(mean[y]))
        if data is not None:
            east, north, known = (
                a.values.ravel() for a in xr.broadcast(data[x], data[y], data.notnull())
            )
            own.plot(
                east[known],
                north[known],
                ".",
                color="white",
                markersize=2,
                scalex=False,
                scaley=False,
            )
    return ax


def _density(result: xr.Dataset, ax: Any) -> Any:
    density = result["density"].compute()
    name = _positions(density)[-1]
    ax.fill_between(_plottable(density[name]), density, **_BAND)
    ax.plot(_plottable(density[name]), density)
    ax.set(xlabel=_label(density[name]), ylabel=_label(density, "probability density"))
    return ax


def _date(result: xr.Dataset, ax: Any) -> Any:
    result = result.compute()
    if result["mean"].isnull():
        raise ValueError("this date is missing or off the curve, so it has no density to draw")
    young, old = radiocarbon.quantile(result, [1e-4, 1 - 1e-4]).values
    young, old = young - (old - young) / 6, old + (old - young) / 6
    result = result.sel(cal_bp=slice(young, old))
    age, error = (
        float(result["c14_age"] - result["delta_r"]),
        float(np.hypot(result["c14_error"], result["delta_r_error"])),
    )
    ax.axhspan(age - error, age + error, color="C3", label=f"{age:.0f} ± {error:.0f} (1σ)", **_BAND)
    x, curve, spread = result["cal_bp"], *_curve_of(result)
    ax.fill_between(
        x,
        curve - spread,
        curve + spread,
        color="C0",
        alpha=0.5,
        linewidth=0,
        label=f"{result['curve'].item()} (1σ)".replace("$", r"\$"),
    )
    low, high = ax.get_ylim()
    floor, height = low - 0.45 * (high - low), 0.4 * (high - low) / float(result["density"].max())
    top, inside = floor + height * result["density"], np.zeros(len(x), bool)
    for older, younger, probability in radiocarbon.hpd(result).itertuples(index=False):
        inside |= (x.values <= older) & (x.values >= younger)
        ax.plot([], [], " ", label=f"{older:g} to {younger:g}: {probability:.1%}")
    ax.fill_between(x, floor, top, where=inside, color="gray", linewidth=0, label="95.4% ranges")
    ax.plot(x, top, color="black", linewidth=0.8)
    ax.set(
        xlim=(float(x[-1]), float(x[0])),
        ylim=(floor, high),
        xlabel="calendar age [cal BP]",
        ylabel="radiocarbon age [yr BP]",
    )
    ax.legend(loc="upper right", fontsize="small")
    return ax


def _curve_of(result: xr.Dataset) -> tuple[Any, Any]:
    """The calibration curve and its error on the result's grid; NaN if it cannot be loaded."""
    try:
        parts = [part.split(" ") for part in result["curve"].item().split(" + ")]
        curve = radiocarbon.load_curve(
            {p[1]: float(p[0]) for p in parts} if len(parts) > 1 else result["curve"].item()
        )
    except ValueError:
        return np.nan, np.nan
    x = result["cal_bp"]
    return np.interp(x, curve["cal_bp"], curve["mean"]), np.interp(
        x, curve["cal_bp"], curve["variance"] ** 0.5
    )


def _age_depth(result: xr.Dataset, ax: Any) -> Any:
    model = result.sortby("depth")
    ax.fill_betweenx(model["depth"], model["lower"], model["upper"], label="95% band", **_BAND)
    ax.plot(model["median"], model["depth"], label="median")
    doubted = model["outlier_probability"] > 0.5
    for chosen, colour, label in (~doubted, "black", "dates (95%)"), (doubted, "C3", "outliers"):
        if chosen.any():
            dates = model.isel(date=chosen.values)
            sides = [
                dates["date_median"] - dates["date_lower"],
                dates["date_upper"] - dates["date_median"],
            ]
            ax.errorbar(
                dates["date_median"],
                dates["date_depth"],
                xerr=sides,
                fmt=".",
                color=colour,
                elinewidth=0.8,
                label=label,
            )
    ax.set(xlabel="calendar age [cal BP]", ylabel=_label(model["depth"]))
    ax.yaxis.set_inverted(True)
    ax.legend()
    return ax
