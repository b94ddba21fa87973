"""Densities of a position: reading one off a fitted curve, and their quantiles."""

import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.inputs import arguments, units
from xinterp.labelled.inputs.axes import Axis
from xinterp.labelled.results import cf

#: A value this many standard deviations from all of the curve is flagged.
_OFF_CURVE = 3.0
#: So is one whose density at an end of the curve is this share of its peak: it has been cut short.
CUT_SHORT = 0.05


def calibrate(fit: object, value: object, noise: object, dim: Hashable | None) -> xr.Dataset:
    """The posterior of the position x at which `value` was measured, under a flat prior:

        p(x | value)  ~  Normal(value; mean(x), variance(x) + noise^2)

    It is normalised by the trapezoid rule on the fit's own positions.
    """
    if not isinstance(fit, xr.Dataset) or not {"mean", "variance"} <= set(fit.data_vars):
        raise TypeError("calibrate works on the result of a fit, which has `mean` and `variance`")
    if dim is None and "status" in fit and fit["mean"].ndim == fit["status"].ndim + 1:
        (dim,) = set(fit["mean"].dims) - set(fit["status"].dims)
    dim = arguments.dimension(fit["mean"], dim)
    positions = positions_along(fit, dim)
    positions = fit[dim] if positions is None else positions
    axis = Axis.of(str(positions.name), positions.variable)
    grid, kept = np.unique(axis.numbers(positions.variable).values, return_index=True)
    grid, curve = grid[np.isfinite(grid)], fit.isel({dim: kept[np.isfinite(grid)]})
    if len(grid) < 2:
        raise ValueError(f"the fit needs two or more positions along {dim!r}; pass it a fine `at`")
    error, reading = _noise(fit, noise, dim), arguments.numbers(value, "value", "reading")
    unit = units.of(fit["mean"])
    reading = units.converted(reading.astype(float), units.of(reading), unit, "value")
    error_unit = units.after_root(units.of(error), unit)
    error = units.converted(error, error_unit, unit, "noise", difference=True)

    variance = error**2 + curve["variance"].astype(float)
    squares = (reading - curve["mean"]) ** 2 / variance
    log_variance = np.log(2 * np.pi * variance.where(variance > 0))
    log_likelihood = (-(squares + log_variance) / 2).transpose(..., dim)
    x, widths = xr.DataArray(grid, dims=[dim]), xr.DataArray(np.gradient(grid), dims=[dim])
    widths[[0, -1]] /= 2
    peak = log_likelihood.fillna(-np.inf).max([dim])
    likelihood = xr.ufuncs.exp(log_likelihood - peak).fillna(0)
    total = (likelihood * widths).sum(dim).where(np.isfinite(peak))
    density = likelihood / total
    if density.chunks is None and ((density * widths).max(dim) > 0.6).any():
        warnings.warn(
            "the fit's positions are too sparse for `value`; fit with a finer `at`", stacklevel=3
        )
    mean = (density * widths * x).sum(dim, skipna=False)
    is_cut_short = likelihood.isel({dim: [0, -1]}).max(dim) > CUT_SHORT
    is_off_curve = (squares.fillna(np.inf).min([dim]) > _OFF_CURVE**2) | is_cut_short
    status = xr.where(total.isnull(), Status.NO_DATA.value, is_off_curve * Status.OFF_CURVE.value)

    median = quantiles(density, dim, grid, np.array([0.5]))[..., 0]
    outputs = {
        "mean": axis.labels(mean),
        "median": axis.labels(median),
        "variance": (density * widths * (x - mean) ** 2).sum(dim, skipna=False),
        "evidence": peak + np.log(total / np.ptp(grid)),
        "status": status.astype(STATUS_DTYPE),
        "density": density,
    }
    attrs = _attrs(positions, axis)
    variables = {name: xr.Variable(a.dims, a.data, attrs[name]) for name, a in outputs.items()}
    return cf.dataset(variables, dict(density.coords), cf.call("calibrate", {}))


def _attrs(positions: xr.DataArray, axis: Axis) -> dict[str, cf.Attributes]:
    describe = cf.Describer(positions)
    unit = cf.units((axis.units, 1)) if axis.kind == "number" else {}
    return {
        "mean": {"long_name": f"posterior mean of {axis.name}", **unit},
        "median": {"long_name": f"posterior median of {axis.name}", **unit},
        "variance": describe("posterior variance of {}", 0, (axis.units, 2)),
        "evidence": cf.evidence("density of the value"),
        "status": cf.status(),
        "density": describe("probability density of {}", 0, (axis.units, -1)),
    }


def positions_along(fit: xr.Dataset, dim: Hashable) -> xr.DataArray | None:
    """The index of `dim`, or else its only coordinate."""
    along = [dim] if dim in fit.coords else [n for n, c in fit.coords.items() if c.dims == (dim,)]
    return fit[along[0]] if len(along) == 1 else None


def _noise(fit: xr.Dataset, given: object, dim: Hashable) -> xr.DataArray:
    if given is None:
        if "noise" not in fit or not set(fit["noise"].dims) <= set(fit["mean"].dims) - {dim}:
            raise ValueError("the fit has no single `noise`, so give that of `value`")
        given = fit["noise"]
    noise = arguments.numbers(given, "noise", "reading").astype(float)
    if noise.chunks is None and (noise < 0).any():
        raise ValueError("`noise` must be zero or more")
    return noise


def of(result: xr.Dataset) -> tuple[xr.DataArray, Hashable]:
    """A result's density with its grid as the last dimension, and that dimension."""
    if not isinstance(result, xr.Dataset) or not {"density", "mean"} <= set(result.data_vars):
        raise TypeError("`result` must be the Dataset that calibrate returned")
    (dim,) = set(result["density"].dims) - set(result["mean"].dims)
    return result["density"].transpose(..., dim), dim


def edges(grid: Floats) -> Floats:
    """The edges of the cells about the points of an increasing `grid`."""
    middles = (grid[1:] + grid[:-1]) / 2
    return np.concatenate([[2 * grid[0] - middles[0]], middles, [2 * grid[-1] - middles[-1]]])


def quantiles(density: xr.DataArray, dim: Hashable, grid: Floats, shares: Floats) -> xr.DataArray:
    """The quantiles of `density` at `shares`, on a last dimension `quantile` in place of `dim`."""
    order = np.argsort(grid)
    bounds = edges(grid[order])

    def of_one_density(values: Floats) -> Floats:
        support = np.flatnonzero(values[order] > 0)
        if not support.size:
            return np.full(len(shares), np.nan)
        ends = bounds[support[0] : support[-1] + 2]
        cumulative = np.cumsum(values[order[support[0] : support[-1] + 1]] * np.diff(ends))
        return np.interp(shares * cumulative[-1], np.concatenate([[0], cumulative]), ends)

    result: xr.DataArray = xr.apply_ufunc(
        np.vectorize(of_one_density, otypes=[float], signature="(n)->(q)"),
        density if density.chunks is None else density.chunk({dim: -1}),
        input_core_dims=[[dim]],
        output_core_dims=[["quantile"]],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {"quantile": len(shares)}},
        output_dtypes=[float],
        keep_attrs=False,
    )
    return result.rename(dim)
