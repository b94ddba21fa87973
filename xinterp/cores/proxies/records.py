"""`on_time`: a proxy on depth, carried to calendar age with the age model's uncertainty."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Floats
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.cores.proxies import fitting
from xinterp.cores.proxies.fitting import ProxyFit, ProxyOptions
from xinterp.cores.proxies.mixing import ProxyReader
from xinterp.cores.proxies.timescales import Timescales, direction
from xinterp.cores.units import as_depths, as_years_bp, labelled
from xinterp.labelled.containers import datasets
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.radiocarbon.curves import CAL_BP
from xinterp.radiocarbon.ensembles import keyed_seed

_MOST_TIMES, _MOST_DRAWS, _MOST_NUMBERS, _MOST_READINGS = 10**6, 20_000, 10**8, 10**9
_FLAGS = Status.IN_HIATUS.value, Status.BEYOND_CORE.value


class Times(NamedTuple):
    """The calendar ages wanted, and the width of each one's bin, or 0."""

    at: xr.DataArray
    width: xr.DataArray


class Readings(NamedTuple):
    """What `ProxyReader.read` gives, for every cell of a proxy."""

    curves: xr.Variable
    draws: xr.Variable
    presence: xr.Variable
    status: xr.Variable


def on_time(
    proxy: xr.DataArray | xr.Dataset,
    ages: xr.Dataset,
    at: ArrayLike | None = None,
    *,
    depth: str | xr.DataArray = "depth",
    method: str = "motabar",
    members: int = 200,
    bins: ArrayLike | None = None,
    extrapolate: bool | float = False,
    draws: int = 0,
    seed: int | None = 0,
    **options: Any,
) -> xr.Dataset:
    """Put a proxy on calendar time, with the uncertainty of its ages.

    The proxy is fitted once along the core, and read at the depth that each draw of the ages gives
    to each time. The variance is the fit's own plus the spread between those readings.

    Parameters
    ----------
    proxy : DataArray or Dataset
        The measurements. Dimensions other than that of `depth` are batches. A Dataset's variables
        give ``<name>_mean`` and so on.
    ages : Dataset
        From `age_depth`, at the proxy's depths or at others that span them.
    at : sequence or DataArray
        The calendar ages wanted, in cal BP unless they have ``units``.
    depth : str or DataArray
        The proxy's depths. A 1-D proxy's own index serves if it has no such coordinate.
    method : {"motabar", "curvature", "matern", "brownian", "auto"}
        How the proxy is fitted. The last two give no rate of change.
    members : int
        How many of the age model's draws to use, at most.
    bins : float or sequence, optional
        Average over time: bins of this width about `at`, or between these edges in place of `at`.
    extrapolate : bool or float
        Whether, or by how many years, to go beyond the highest and the lowest sample.
    draws : int
        Add this many joint samples, each read through the age model's draw of the same number.
    seed : int or None
        Chooses those samples; None gives others on each call. Those of different cores, or of
        proxies with different names, are independent whatever their seeds.
    **options
        Passed to `method`, such as ``noise``. Lengths and periods are in years.

    Returns
    -------
    Dataset
        On ``age``: ``mean`` and ``variance``; ``presence``, the probability that the proxy holds
        that time; and ``age_status``, which flags the NaN ``in_hiatus`` or ``beyond_core``.
        The rate of change ``d_age`` and ``d_age_variance``, but not with `bins` or a
        ``transform``, nor with ``bounds`` unless the method is "motabar". That is per year of age:
        change its sign to go forward in time. And the fit's own ``status`` and parameters.

    Examples
    --------
    >>> import pandas as pd
    >>> from xinterp.cores import age_depth
    >>> dates = pd.DataFrame({"depth": [0, 100], "age": [0, 1000], "error": 0, "curve": "none"})
    >>> proxy = xr.DataArray(np.arange(101.0), {"depth": np.arange(101)})
    >>> on_time(proxy, age_depth(dates), [0, 1000, 2000], method="brownian")["mean"].values.round()
    array([  0., 100.,  nan])
    """
    arguments.choice(method, fitting.METHODS, "method")
    is_model = isinstance(ages, xr.Dataset) and "draws" in ages
    if not (is_model and isinstance(proxy, xr.DataArray | xr.Dataset)):
        raise TypeError("`proxy` must be a DataArray or Dataset, and `ages` come from age_depth")
    if options.get("circular"):
        raise ValueError("`circular` values cannot be mixed; put their sine and cosine on time")
    arguments.count(members, "members", least=1)
    arguments.count(draws, "draws", most=_MOST_DRAWS)
    members, seed = min(members, ages.sizes["draw"]), arguments.seed(seed)
    given = ProxyOptions(method, members, bins, extrapolate, draws, seed, options)
    times = _times(at, bins)
    if isinstance(proxy, xr.DataArray):
        return _record(proxy, ages, times, depth, given)
    named = [name for name in (depth, options.get("noise")) if isinstance(name, str)]
    records = [
        datasets.prefixed(_record(variable, ages, times, depth, given), name)
        for name, variable in proxy.set_coords([name for name in named if name in proxy]).items()
        if variable.dtype.kind in "iuf" and variable.ndim
    ]
    if not records:
        raise ValueError("`proxy` has no variable that holds numbers")
    return xr.merge(records, compat="override", join="exact", combine_attrs="override")


def _record(
    proxy: xr.DataArray,
    ages: xr.Dataset,
    times: Times,
    depth: str | xr.DataArray,
    given: ProxyOptions,
) -> xr.Dataset:
    """Put one DataArray on time: fit it along the core, read the fit, and label the result."""
    depths = _depths(proxy, depth, ages)
    (dim,) = depths.dims
    _check_size(times.at.size, given.paths, given.members, proxy, dim)
    timescales, model_depths = Timescales.of(ages, max(given.members, given.draws))
    top, bottom = np.sort(direction(ages) * model_depths[[0, -1]])
    if depths.min() < top or depths.max() > bottom:
        raise ValueError(
            f"`ages` covers depths from {top:g} to {bottom:g}, but the proxy goes from "
            f"{float(depths.min()):g} to {float(depths.max()):g}; widen age_depth's `at`"
        )
    # From the members alone, so that asking for draws changes no other value.
    timescales = timescales._replace(places=timescales.ages[: given.members].mean(axis=0))
    path_seed = keyed_seed(given.seed, timescales.ages[0], str(proxy.name))
    places = np.interp(np.asarray(direction(ages) * depths, float), model_depths, timescales.places)
    proxy = proxy.drop_vars("age", errors="ignore").assign_coords(age=(dim, places, CAL_BP))
    margin = _margin(given.extrapolate)
    timescales = _refined(timescales, places, times, margin)
    fit = fitting.along_core(proxy, dim, timescales.places, given, path_seed)
    if given.bins is not None:
        fit = fit._replace(names=["mean"], curves=fit.curves.isel(order=[0]))
    reader = ProxyReader(timescales, given.members, given.draws, margin)
    options = given._asdict()
    options |= options.pop("of_method")
    readings = _read(reader, fit, proxy, dim, times)
    return _labelled(readings, fit, proxy, times, cf.call("on_time", options))


def _depths(proxy: xr.DataArray, depth: str | xr.DataArray, ages: xr.Dataset) -> xr.DataArray:
    """The samples' depths, in the age model's units."""
    is_series = proxy.ndim == 1 and tuple(proxy.indexes) == proxy.dims
    if is_series and isinstance(depth, str) and depth not in proxy.coords:
        depth = str(proxy.dims[0])
    found = arguments.positions(proxy, labelled(depth), "depth")
    if found.ndim != 1:
        raise ValueError(f"`depth` must lie along one dimension, not {found.dims}")
    if found.dtype.kind not in "iuf":
        raise TypeError(f"`depth` must hold numbers, not {found.dtype}; name the proxy's depths")
    if units := ages["depth"].attrs.get("units"):
        found = as_depths(found, units, "depth")
    if len(np.unique(found.dropna(found.dims[0]))) < 2:
        raise ValueError("`proxy` needs samples at two or more depths")
    return found.compute()


def _times(at: ArrayLike | None, bins: ArrayLike | None) -> Times:
    if (at is None) != (bins is not None and np.ndim(bins) == 1):
        raise ValueError("give either `at`, or the edges of `bins`; a width of `bins` needs `at`")
    if at is None:
        assert bins is not None
        edges = arguments.numbers(as_years_bp(bins, "bins"), "bins", "age").values
        at, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges) * np.sign(edges[-1] - edges[0])
    elif bins is not None:
        given = arguments.numbers(labelled(bins), "bins", "age")
        years = np.subtract(as_years_bp(given, "bins"), as_years_bp(given.copy(data=0), "bins"))
        width = np.asarray(abs(years)) * np.sign(given.values)
    times = arguments.numbers(as_years_bp(at, "at"), "at", "age").compute()
    if times.size > _MOST_TIMES:
        raise ValueError(f"`at` may list at most {_MOST_TIMES:,} ages; space them more widely")
    if bins is None:
        return Times(times, xr.zeros_like(times, float))
    if not (times.size and ((width > 0) & np.isfinite(width)).all()):
        raise ValueError("`bins` must be a width above zero, or two or more edges in order")
    return Times(times, xr.zeros_like(times, float) + width)


def _margin(extrapolate: bool | float) -> float:
    """The years by which a time may lie beyond the samples."""
    if isinstance(extrapolate, bool | np.bool_):
        return math.inf if extrapolate else 0.0
    if not (isinstance(extrapolate, int | float | np.number) and extrapolate >= 0):
        raise ValueError("`extrapolate` must be True, False, or a number of years")
    return float(extrapolate)


def _check_size(times: int, paths: int, members: int, proxy: xr.DataArray, dim: Hashable) -> None:
    sizes = {name: max(proxy.chunksizes.get(name, [size])) for name, size in proxy.sizes.items()}
    cells = math.prod(size for name, size in sizes.items() if name != dim)
    places = min(8 * proxy.sizes[dim], max(proxy.sizes[dim], 6000)) + 1000
    held = max(times, places) * (paths + 10) * cells + places * members
    if held > _MOST_NUMBERS or times * max(members, paths) * cells > _MOST_READINGS:
        raise ValueError(
            f"{times:,} ages in `at`, with these `draws` and `members`, are too many for {cells:,} "
            "proxies at once; ask for fewer, or chunk the proxies"
        )


def _refined(
    timescales: Timescales, places: Floats, wanted_times: Times, margin: float
) -> Timescales:
    """The timescales on places that resolve the samples', and reach every time in every draw."""
    times, width = wanted_times
    places = places[~np.isnan(places)]
    if np.ptp(places) == 0:
        raise ValueError("`proxy` needs samples of two or more ages, outside any one slump")
    slack = abs(timescales.ages - timescales.places).max() + float(width.max()) if times.size else 0
    wanted = np.r_[times.values[np.isfinite(times.values)], places]
    young = max(wanted.min() - slack, places.min() - margin)
    return timescales.refined(places, (young, min(wanted.max() + slack, places.max() + margin)))


def _read(
    reader: ProxyReader, fit: ProxyFit, proxy: xr.DataArray, dim: Hashable, wanted: Times
) -> Readings:
    """Apply `ProxyReader.read` to each cell of the proxy."""
    times, width = wanted
    sampled = proxy["age"].where(np.isfinite(arguments.values(proxy)))
    ends = [sampled.fillna(np.inf).min([dim]).variable, sampled.fillna(-np.inf).max([dim]).variable]
    time_dims = [name for name in times.dims if name == dim or name not in proxy.dims]
    curves, paths = (part.rename(age="place").variable for part in (fit.curves, fit.paths))
    moments = "moment", "order"
    found = xr.apply_ufunc(
        reader.read,
        curves,
        paths,
        xr.Variable.concat(ends, "end"),
        times.variable,
        width.variable,
        input_core_dims=[[*moments, "place"], ["path", "place"], ["end"], time_dims, time_dims],
        output_core_dims=[[*moments, *time_dims], ["draw", *time_dims], time_dims, time_dims],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float, float, STATUS_DTYPE],
        dask_gufunc_kwargs={"output_sizes": {"draw": reader.draws}, "allow_rechunk": True},
        keep_attrs=False,
    )
    order = [name for place in proxy.dims for name in (time_dims if place == dim else [place])]
    return Readings(*(variable.transpose(..., *order) for variable in found))


def _labelled(
    readings: Readings, fit: ProxyFit, proxy: xr.DataArray, wanted: Times, call: str
) -> xr.Dataset:
    (curves, draws, presence, flags), (times, width), fitted = readings, wanted, fit.result
    variables = {}
    for order, name in enumerate(fit.names):
        for moment, key in enumerate([name, f"{name}_variance".removeprefix("mean_")]):
            if key in fitted:
                variables[key] = curves.isel(moment=moment, order=order).astype(fitted[key].dtype)
                variables[key].attrs = fitted[key].attrs.copy()
    if draws.sizes["draw"]:
        variables["draws"] = draws.astype(fitted["mean"].dtype)
        variables["draws"].attrs = cf.Describer(proxy).common("draws")
    presence.attrs = {"long_name": "probability that the proxy holds this time", "units": "1"}
    flags.attrs = cf.status() | {"long_name": "status of each age"}
    variables |= {"presence": presence, "age_status": flags}
    variables |= {str(name): v.variable for name, v in fitted.items() if "age" not in v.dims}
    across = [name for name in flags.dims if name not in fitted["status"].dims]
    raised = (((flags & bit) > 0).any(across) * bit for bit in _FLAGS)
    variables["status"] = (fitted["status"].variable | sum(raised)).astype(STATUS_DTYPE)
    variables["status"].attrs = cf.status()

    coords: dict[Hashable, xr.DataArray | xr.Variable] = {
        name: c for name, c in fitted.coords.items() if "age" not in c.dims
    }
    coords |= {**times.coords, "age": xr.Variable(times.dims, times.values, CAL_BP)}
    result = cf.dataset(variables, coords, call, proxy)
    if width.any():
        edges = times.values[..., None] + width.values[..., None] * [-0.5, 0.5]
        result.coords["age_bounds"] = (*times.dims, "bound"), edges
        result["age"].attrs["bounds"] = "age_bounds"
        result["mean"].attrs["cell_methods"] = "age: mean"
    return result
