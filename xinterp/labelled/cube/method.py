"""`spacetime`: labels off, tiles solved, labels back on."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.array.reductions import cumreduction

from xinterp.basics.arrays import Floats, Integers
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
    """With `gaps_only`, just the `mean` and `variance` of a new measurement, in the gaps."""
    cube = _Cube.of(data, options)
    noise = _noise(data, options)
    is_eager = data.chunks is None and (noise is None or noise.chunks is None)
    # Data in memory go block by block too, or their temporaries would take many times their size.
    blocked = data.copy(deep=False, data=cube.blocked(data.variable))
    fit = partial(_fit, cube=cube, gaps_only=gaps_only)
    result = on_scale(fit, blocked, options, over=[cube.dim, *cube.cells.dims])
    if gaps_only:
        result = result[
            [n for n in ("mean", "variance", "status", "lower", "upper") if n in result]
        ]
    if is_eager:
        own, threads = list(result.data_vars.variables.values()), blocks.threads()
        scheduler = "threads" if threads > 1 else "synchronous"
        arrays = dask.compute(*(v.data for v in own), scheduler=scheduler, num_workers=threads)
        for variable, values in zip(own, arrays, strict=True):
            variable.data = values
    return result


@dataclass(frozen=True)
class _Cube:
    """The data's layout, which is the same on any scale."""

    dim: Hashable
    cells: Cells
    #: Those of the batches, of time and of the cells.
    sizes: dict[Hashable, int]
    axis: Axis
    #: The steps that have a time, from the earliest.
    order: Integers
    clock: Clock
    plan: graph.Plan

    @classmethod
    def of(cls, data: xr.DataArray, options: SpacetimeOptions) -> "_Cube":
        dim = arguments.dimension(data, options.dim)
        cells = Cells.of(data, dim, options.coords)
        labels = arguments.positions(data, time_of(data, dim), "dim").variable
        axis = Axis.of(str(dim), labels)
        times = axis.numbers(labels).values
        order = np.argsort(times, kind="stable")
        order = order[np.isfinite(times[order])]
        if not (data.size and order.size):
            raise ValueError(f"the data are empty, or {dim!r} has no valid time")
        year = axis.distance("year", "dim") if axis.kind == "date" else None
        clock = Clock(times[order], axis.kind != "number", year)
        batches = [own for own in data.dims if own != dim and own not in cells.dims]
        sizes = {own: data.sizes[own] for own in (*batches, dim, *cells.dims)}
        shape = tuple(sizes[own] for own in cells.dims)
        plan = graph.Plan.of(cells.points, cells.spherical, len(order), shape)
        return cls(dim, cells, sizes, axis, order, clock, plan)

    def blocked(self, variable: xr.Variable) -> Any:
        sides = dict(zip([self.dim, *self.cells.dims], self.plan.block, strict=True))
        chunks = tuple(sides.get(dim, 1) for dim in variable.dims)
        if variable.chunks is not None:
            return variable.data.rechunk(chunks)
        return da.from_array(variable.data, chunks, name=False)

    def ordered(self, variable: xr.Variable) -> Any:
        """As a Dask array with all the dimensions, in the order of time."""
        whole = xr.Variable(variable.dims, self.blocked(variable)).set_dims(self.sizes)
        return (whole if self._is_ordered else whole.isel({self.dim: self.order})).data

    def restored(self, values: Any) -> xr.Variable:
        """The inverse of `ordered`, with NaN where the time itself was missing."""
        variable = xr.Variable(list(self.sizes), values)
        if self._is_ordered:
            return variable
        source = np.full(self.sizes[self.dim], -1)
        source[self.order] = np.arange(len(self.order))
        return variable.isel({self.dim: source.clip(0)}).where(xr.Variable([self.dim], source >= 0))

    @property
    def _is_ordered(self) -> bool:
        return np.array_equal(self.order, np.arange(self.sizes[self.dim]))


def _noise(data: xr.DataArray, options: SpacetimeOptions) -> xr.Variable | None:
    noise = None if options.noise is None else arguments.parameter(data, options.noise, "noise")
    if noise is not None and (foreign := set(noise.dims) - set(data.dims)):
        raise ValueError(f"`noise` has the dimensions {list(foreign)}, which the data lack")
    return noise


def _fit(data: xr.DataArray, options: SpacetimeOptions, cube: _Cube, gaps_only: bool) -> xr.Dataset:
    dim, noise, value = cube.dim, _noise(data, options), cube.ordered(data.variable)
    errors = None if noise is None else cube.ordered(noise)
    request = Request(cube.cells.spherical, options.rank, options.neighbors, gaps_only)
    moments, report = graph.fit(value, errors, cube.plan, cube.clock, request)
    if options.max_gap is not None:
        cube.axis.warn_if_in_steps(options.max_gap, "max_gap", data[dim].variable)
        known = np.isfinite(value) if errors is None else np.isfinite(value) & np.isfinite(errors)
        gaps = _gaps(
            known.rechunk(moments.chunks[1:]), cube.clock.times, list(cube.sizes).index(dim)
        )
        moments = da.where(gaps > cube.axis.distance(options.max_gap, "max_gap"), np.nan, moments)

    variables = {"mean": cube.restored(moments[0]), "variance": cube.restored(moments[1])}
    for row, name in enumerate(reports.NAMES):
        own = report[row].astype(STATUS_DTYPE) if row < reports.WHOLE else report[row]
        variables[name] = xr.Variable([other for other in cube.sizes if other != dim], own)
    layout = Layout(data, [dim], {}, None)
    if noise is not None:
        variables["noise"] = layout.passed_through(noise, variables["status"])
    attrs = _attrs(cf.Describer(data), cube.cells, cube.axis)
    if gaps_only:
        del attrs["noise"]
    variables = {name: layout.on_samples(own) for name, own in variables.items()}
    return layout.dataset(variables, attrs, cf.call("spacetime", options.given() | {"dim": dim}))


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
