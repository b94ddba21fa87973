"""`spacetime`: labels off, tiles solved, labels back on."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.array.reductions import cumreduction

from xinterp.basics.arrays import Floats
from xinterp.basics.status import STATUS_DTYPE
from xinterp.labelled.cube import graph
from xinterp.labelled.cube.cells import Cells, time_of
from xinterp.labelled.cube.options import SpacetimeOptions
from xinterp.labelled.execution import blocks
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.axes import Axis
from xinterp.labelled.results import cf
from xinterp.labelled.results.layout import Layout
from xinterp.labelled.scales.fitting import on_scale
from xinterp.spacetime import reports
from xinterp.spacetime.members.alone import Clock
from xinterp.spacetime.solve import Request


def spacetime(data: xr.DataArray, options: SpacetimeOptions, gaps_only: bool = False) -> xr.Dataset:
    """With `gaps_only`, observations are skipped, and `variance` is a new measurement's."""
    dim = arguments.dimension(data, options.dim)
    cells = Cells.of(data, dim, options.coords)
    fit = partial(_fit, dim=dim, cells=cells, gaps_only=gaps_only)
    return on_scale(fit, data, options, over=[dim, *cells.dims])


def _fit(
    data: xr.DataArray, options: SpacetimeOptions, dim: Hashable, cells: Cells, gaps_only: bool
) -> xr.Dataset:
    labels = arguments.positions(data, time_of(data, dim), "dim").variable
    axis = Axis.of(str(dim), labels)
    times = axis.numbers(labels).values
    max_gap = np.inf if options.max_gap is None else axis.distance(options.max_gap, "max_gap")
    noise = None if options.noise is None else arguments.parameter(data, options.noise, "noise")
    if noise is not None and (foreign := set(noise.dims) - set(data.dims)):
        raise ValueError(f"`noise` has the dimensions {list(foreign)}, which the data lack")
    if not (data.size and np.isfinite(times).any()):
        raise ValueError(
            f"there is nothing to fit: the data are empty, or {dim!r} has no valid time"
        )

    batches = [own for own in data.dims if own != dim and own not in cells.dims]
    sizes = {own: data.sizes[own] for own in (*batches, dim, *cells.dims)}
    order = np.argsort(times, kind="stable")
    order = order[np.isfinite(times[order])]
    value = _ordered(data.variable, sizes, len(batches), order)
    errors = None if noise is None else _ordered(noise, sizes, len(batches), order)
    year = axis.distance("year", "dim") if axis.kind == "date" else None
    clock = Clock(times[order], axis.kind != "number", year)
    request = Request(cells.spherical, options.rank, options.neighbors, gaps_only)
    moments, report = graph.fit(value, errors, cells.points, clock, request, len(batches))
    if max_gap < np.inf:
        known = np.isfinite(value) if errors is None else np.isfinite(value) & np.isfinite(errors)
        known = known.rechunk(moments.chunks[1:])
        moments = da.where(_gaps(known, clock.times, len(batches)) > max_gap, np.nan, moments)
    if data.chunks is None and (noise is None or noise.chunks is None):
        threads = blocks.threads()
        scheduler = "threads" if threads > 1 else "synchronous"
        moments, report = dask.compute(moments, report, scheduler=scheduler, num_workers=threads)

    variables = {
        name: _restored(xr.Variable(list(sizes), own), dim, order, len(times))
        for name, own in zip(("mean", "variance"), moments, strict=True)
    }
    for row, name in enumerate(reports.NAMES):
        own = report[row].astype(STATUS_DTYPE) if row < reports.WHOLE else report[row]
        variables[name] = xr.Variable([*batches, *cells.dims], own)
    layout = Layout(data, [dim], {}, None)
    if noise is not None:
        variables["noise"] = layout.passed_through(noise, variables["status"])
    attrs = _attrs(cf.Describer(data), cells, axis)
    if gaps_only:
        del attrs["noise"]
    variables = {name: layout.on_samples(own) for name, own in variables.items()}
    return layout.dataset(variables, attrs, cf.call("spacetime", options.given() | {"dim": dim}))


def _ordered(variable: xr.Variable, sizes: dict[Hashable, int], axis: int, order: Any) -> Any:
    """As a Dask array with all the dimensions, in the order of time."""
    values = variable.to_base_variable().set_dims(sizes).data
    if not np.array_equal(order, np.arange(values.shape[axis])):
        values = np.take(values, order, axis)
    return values if isinstance(values, da.Array) else da.from_array(values, -1, name=False)


def _restored(variable: xr.Variable, dim: Hashable, order: Any, steps: int) -> xr.Variable:
    """In the data's own order, with NaN where the time itself was missing."""
    if np.array_equal(order, np.arange(steps)):
        return variable
    source = np.full(steps, -1)
    source[order] = np.arange(len(order))
    return variable.isel({dim: source.clip(0)}).where(xr.Variable([dim], source >= 0))


def _gaps(known: Any, times: Floats, axis: int) -> Any:
    """The length of the gap around each value: 0 at an observation, and beyond the ends."""
    slack = 4 * np.finfo(float).eps * np.abs(times).max()  # a gap of exactly the limit stays
    times = times.reshape(-1, *[1] * (known.ndim - axis - 1))

    def latest(values: Any) -> Any:
        return cumreduction(np.maximum.accumulate, np.maximum, -np.inf, values, axis, float)

    before = latest(da.where(known, times, -np.inf))
    after = -da.flip(latest(da.flip(da.where(known, -times, -np.inf), axis)), axis)
    return da.where(np.isfinite(after - before), after - before - slack, 0)


def _attrs(describe: cf.Describer, cells: Cells, axis: Axis) -> dict[str, dict[str, Any]]:
    common = "mean", "variance", "evidence", "status", "noise"
    return {name: describe.common(name, cf.LEAVE_ONE_OUT) for name in common} | {
        "rank": describe("number of patterns that the cells share"),
        "neighbors": describe("number of observations that each value is kriged from"),
        "amplitude": describe.error("standard deviation of what the patterns leave of {}"),
        "length": describe("distance at which its correlation is 1/e", 0, (cells.units, 1)),
        "duration": describe("lag at which its correlation is 1/e", 0, (axis.units, 1)),
        "series_weight": describe("weight of the cell's own series, fitted alone"),
    }
