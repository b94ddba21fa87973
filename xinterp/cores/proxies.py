"""`on_time`: a proxy on depth, carried to calendar age with the age model's uncertainty."""

from typing import Any

import numpy as np
import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.ages import require_years_bp
from xinterp.radiocarbon.curves import CAL_BP

#: How many derivatives each method is asked for.
_METHODS = {"motabar": 1, "curvature": 1, "matern": 1, "brownian": 0, "auto": 0}


def on_time(
    proxy: xr.DataArray,
    ages: xr.Dataset,
    at: Any,
    *,
    depth: str | xr.DataArray = "depth",
    method: str = "motabar",
    members: int = 200,
    **options: Any,
) -> xr.Dataset:
    """Put a proxy on calendar time, averaging over an ensemble of age models.

    The variance is that of each member's fit plus the spread between the members.

    Parameters
    ----------
    proxy : DataArray
        The measurements. Dimensions other than that of `depth` are batches.
    ages : Dataset
        From `age_depth`, at the proxy's depths or at others that span them.
    at : sequence
        The calendar ages wanted, in cal BP.
    depth : str or DataArray
        The proxy's depths. A 1-D proxy's own index serves if it has no such coordinate.
    method : {"motabar", "curvature", "matern", "brownian", "auto"}
        How each member is fitted. The last two give no rate of change.
    members : int
        How many of the age model's draws to use, at most.
    **options
        Passed to that method, such as ``noise``.

    Returns
    -------
    Dataset
        On ``age``: ``mean`` and ``variance``, and the rate of change ``d_age`` with
        ``d_age_variance``. That is per year of age: change its sign to go forward in time.
    """
    arguments.choice(method, _METHODS, "method")
    is_model = isinstance(ages, xr.Dataset) and "draws" in ages
    if not (is_model and isinstance(proxy, xr.DataArray)):
        raise TypeError("`proxy` must be a DataArray, and `ages` the Dataset from age_depth")
    is_series = proxy.ndim == 1 and tuple(proxy.indexes) == proxy.dims
    if is_series and isinstance(depth, str) and depth not in proxy.coords:
        depth = str(proxy.dims[0])
    depths = arguments.positions(proxy, depth, "depth")
    if depths.ndim != 1:
        raise ValueError(f"`depth` must lie along one dimension, not {depths.dims}")
    (dim,) = depths.dims
    ensemble = _ensemble(ages, depths, arguments.count(members, "members", least=1))
    mean_age = ensemble.mean("draw").assign_attrs(CAL_BP)
    proxy = proxy.drop_vars("age", errors="ignore").assign_coords(age=mean_age)
    require_years_bp(at, "at")
    targets = arguments.numbers(at, "at", "age")
    if _METHODS[method] and options.get("nu") != 0.5:
        options = {"derivatives": 1, **options}
    if method == "motabar":
        return proxy.binterp.motabar(
            dim, coords="age", at={"age": targets}, coord_draws={"age": ensemble}, **options
        )
    positions = ensemble.rename("age").assign_attrs(CAL_BP)
    fits = getattr(proxy.binterp, method)(dim, coord=positions, at=targets, **options)
    return _mixed(fits, "draw")


def _ensemble(ages: xr.Dataset, depths: xr.DataArray, members: int) -> xr.DataArray:
    known, first = np.unique(ages["depth"].values, return_index=True)
    units = ages["depth"].attrs.get("units")
    if units and depths.attrs.get("units", units) != units:
        raise ValueError(
            f"`depth` is in {depths.attrs['units']} but `ages` in {units}; convert one"
        )
    if depths.min() < known[0] or depths.max() > known[-1]:
        raise ValueError(
            f"`ages` covers depths from {known[0]:g} to {known[-1]:g}, but the proxy goes from "
            f"{float(depths.min()):g} to {float(depths.max()):g}; widen age_depth's `at`"
        )
    draws = ages["draws"].transpose("draw", ...).values[:members, first]
    return xr.DataArray(
        [np.interp(depths, known, draw) for draw in draws], dims=("draw", *depths.dims)
    )


def _mixed(fit: xr.Dataset, dim: str) -> xr.Dataset:
    mixed = fit.mean(dim, skipna=False, keep_attrs=True)
    for centre, spread in ("mean", "variance"), ("d_age", "d_age_variance"):
        if centre in fit:
            mixed[spread] += fit[centre].var(dim, skipna=False)
    mixed["status"] = fit["status"].reduce(np.bitwise_or.reduce, dim, keep_attrs=True)
    return mixed
