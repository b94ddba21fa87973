"""Maps and variograms."""

import re
import warnings
from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.ticker import Formatter

from xinterp.basics.arrays import Array
from xinterp.labelled.inputs import globe
from xinterp.labelled.scatter.places import is_latitude, is_longitude
from xinterp.labelled.scatter.records import MapRecord
from xinterp.plot.labels import label, label_x, plottable, positions

_EAST = r"(\w+_)?(x|xc|e|east|easting|eastings|rlon)(_\w+)?|west_east"
_NORTH = r"(\w+_)?(y|yc|n|north|northing|northings|rlat)(_\w+)?|south_north"
#: A map is drawn to scale unless one side would be this many times the other.
_MOST_ELONGATED = 8
#: Beyond the first, points are marked on the map of errors alone; beyond the second, only some.
_MOST_DOTS_ON_MEAN, _MOST_DOTS = 500, 2000


def fitted_on(result: xr.Dataset) -> list[Hashable] | None:
    """The positions that a map was fitted on, as far as they still vary."""
    record, mean = MapRecord.read(result), result["mean"]
    if record is None:
        return None
    names = (
        f"{name}_target" if f"{name}_target" in mean.coords else name for name in record.coords
    )
    return [name for name in names if name in mean.coords and mean[name].ndim]


def maps(result: xr.Dataset, data: xr.DataArray | None, axes: Array) -> Array:
    """Maps of the mean and of the standard deviation, with the observations as dots."""
    fit = result[["mean", "variance"]].compute()
    x, y = _east_and_north(fit, data)
    fit = fit.sortby([n for n in (x, y) if n in fit.indexes and not is_longitude(fit[n])])
    mean = fit["mean"]
    is_geographic, east, north = is_longitude(mean[x]), mean[x], mean[y]
    if is_geographic:
        unwrap = partial(np.unwrap, period=360) if east.ndim < mean.ndim else globe.unwrapped
        east = xr.DataArray(unwrap(east.values), dims=east.dims, name=x, attrs=east.attrs)
    panels = (
        (mean, label(mean), "viridis"),
        (fit["variance"] ** 0.5, label(mean, "standard deviation"), "magma"),
    )
    for ax, (values, text, colours) in zip(np.ravel(axes), panels, strict=False):
        if mean.ndim == 1:
            drawn = ax.scatter(plottable(east), plottable(north), 12, values, cmap=colours)
        else:
            drawn = _mesh(ax, east, north, values, colours)
        ax.figure.colorbar(drawn, ax=ax, label=text)
        label_x(ax, mean[x])
        ax.set_ylabel(label(mean[y]))
        _to_scale(ax, east, north)
        labelled = mean[x].values
        if data is not None:
            labelled, northing = _stations(data, x, y)
            easting = labelled
            if is_geographic:
                middle = (np.nanmin(east) + np.nanmax(east)) / 2
                easting = labelled + 360 * np.round((middle - labelled) / 360)
            if values is not mean or len(easting) <= _MOST_DOTS_ON_MEAN:
                _dots(ax, easting, northing)
        if is_geographic and labelled.size:
            _label_longitudes(ax, east.values, labelled)
    return axes


def variogram(result: xr.Dataset, data: xr.DataArray | None, ax: Axes) -> Axes:
    from xinterp.labelled.scatter.wiener.variograms import variograms

    if data is None:
        raise ValueError("a variogram needs `data`, the observations that were fitted")
    found, units = variograms(result, data)
    for curve in found:
        along = f" along {curve.direction}" if curve.direction else ""
        (line,) = ax.plot(*curve.model, label=f"model{along}")
        sizes = 8 + 50 * curve.pairs / curve.pairs.max(initial=1)
        ax.scatter(
            curve.lags, curve.semivariances, sizes, color=line.get_color(), label=f"data{along}"
        )
    squared = xr.DataArray(
        0, attrs={k: f"({v})^2" for k, v in result["amplitude"].attrs.items() if v != "1"}
    )
    ax.set_xlabel(label(xr.DataArray(0, attrs={"units": units}), "distance"))
    ax.set_ylabel(label(squared, "semivariance"))
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend()
    return ax


def _east_and_north(fit: xr.Dataset, data: xr.DataArray | None) -> tuple[Hashable, Hashable]:
    """The coordinates across and up: a projected grid's axes, if the data have them too."""
    mean, fitted = fit["mean"], fitted_on(fit) or []
    names = fitted[:2] if len(fitted) > 1 else positions(mean)[:2]
    axes = [dim for dim in mean.dims if dim in mean.indexes and _eastward(mean[dim])]
    if len(axes) == 2 and (data is None or all(dim in data.coords for dim in axes)):
        names = axes
    elif len(fitted) < 2 and mean.ndim == 2:
        names = names[::-1]
    x, y = sorted(names, key=lambda name: -_eastward(mean[name]))
    return x, y


def _eastward(position: xr.DataArray) -> int:
    """1 for what points east, -1 for what points north or down, and 0 if nothing says."""
    name, attrs = str(position.name).lower(), position.attrs
    told = f"{attrs.get('axis')} {attrs.get('standard_name')}"
    if is_longitude(position) or re.search("^X |projection_x", told):
        return 1
    if is_latitude(position) or re.search("^[YZ] |projection_y", told) or "positive" in attrs:
        return -1
    return bool(re.fullmatch(_EAST, name)) - bool(re.fullmatch(_NORTH, name))


def _mesh(
    ax: Axes, east: xr.DataArray, north: xr.DataArray, values: xr.DataArray, colours: str
) -> QuadMesh:
    if east.ndim == north.ndim == 1:
        values = values.transpose(*north.dims, *east.dims)
        return ax.pcolormesh(plottable(east), plottable(north), values, cmap=colours)
    x, y = (plottable(xr.DataArray(axis.variable.set_dims(values.sizes))) for axis in (east, north))
    with warnings.catch_warnings():  # a curvilinear grid need not be monotonic
        warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
        return ax.pcolormesh(x, y, values, cmap=colours)


def _stations(data: xr.DataArray, x: Hashable, y: Hashable) -> tuple[Array, Array]:
    names = [str(name).removesuffix("_target") for name in (x, y)]
    if missing := [name for name in names if name not in (*data.coords, *data.dims)]:
        raise ValueError(f"`data` must have the coordinate {missing[0]!r}")
    east, north, known = xr.broadcast(data[names[0]], data[names[1]], data.notnull())
    return plottable(east)[known.values], plottable(north)[known.values]


def _dots(ax: Axes, east: Array, north: Array) -> None:
    """Mark the observations. The more there are, the smaller, so as to cover little of the map."""
    rows = np.sort(np.random.default_rng(0).permutation(len(east))[:_MOST_DOTS])
    size = min(2.5, 30 / max(len(rows), 1) ** 0.5)
    ax.plot(east[rows], north[rows], "wo", ms=size, markeredgewidth=0, scalex=False, scaley=False)


def _to_scale(ax: Axes, east: xr.DataArray, north: xr.DataArray) -> None:
    """Give a map its true aspect, unless that would make it a sliver."""
    if north.attrs.get("positive") == "down":
        ax.yaxis.set_inverted(True)
    if east.dtype.kind not in "iuf" or north.dtype.kind not in "iuf":
        return
    if not is_longitude(east):
        ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    if is_longitude(east) and is_latitude(north):
        aspect = 1 / np.cos(np.radians(float(north.max() + north.min()) / 2))
    elif east.attrs.get("units") == north.attrs.get("units") and _eastward(east) > 0:
        aspect = 1.0
    else:
        return
    width, height = (float(axis.max() - axis.min()) for axis in (east, north))
    if width / _MOST_ELONGATED < aspect * height < width * _MOST_ELONGATED:
        ax.set_aspect(aspect)
        ax.locator_params(axis="x", nbins=5)


def _label_longitudes(ax: Axes, drawn: Array, given: Array) -> None:
    """Label from -180 to 180 or from 0 to 360, whichever the `given` longitudes keep to."""
    low, high = np.nanmin(given), np.nanmax(given)
    start = -180 if low < 0 and high <= 180 else 0 if low >= 0 and 180 < high <= 360 else None
    if start is not None and not start <= np.nanmin(drawn) <= np.nanmax(drawn) <= start + 360:

        def text(value: float, _: float) -> str:
            wrapped = value if value == start + 360 else (value - start) % 360 + start
            return Formatter.fix_minus(f"{wrapped:g}")

        ax.xaxis.set_major_formatter(text)
