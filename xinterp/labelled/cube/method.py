"""`spacetime`: labels off, tiles solved, labels back on."""

import math
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.array.reductions import cumreduction

from xinterp.basics.limits import require_memory
from xinterp.basics.status import STATUS_DTYPE
from xinterp.field.simulation import FIELDS
from xinterp.labelled.cube.back_transform import field_names
from xinterp.labelled.cube.cube import Cube
from xinterp.labelled.cube.gathering import CubeInputs
from xinterp.labelled.cube.graph import TiledFit
from xinterp.labelled.cube.options import SpacetimeOptions
from xinterp.labelled.execution import blocks
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf, layout
from xinterp.labelled.scales.fitting import on_scale
from xinterp.labelled.scales.scale import Scale, bound_attrs, given_noise
from xinterp.spacetime.problem import CubeRequest
from xinterp.spacetime.reports import Row

#: What one task of the graph takes, and how many times its own size a result in memory does.
_BYTES_A_TASK, _COPIES = 5000, 3


def spacetime(data: xr.DataArray, options: SpacetimeOptions, gaps_only: bool = False) -> xr.Dataset:
    """Fit all cells together. With `gaps_only`, only the gaps have an answer, and the variance and
    the draws are those of a new measurement."""
    data = arguments.values(data)
    cube, scale = Cube.of(data, options), Scale.of(data, options)
    if options.draws:
        layout.reserve("draw", [*data.dims, *cube.places])
        options = replace(options, seed=arguments.seed_for(options.seed, data.name))
    given = [data, options.noise, options.mask, *cube.covariates.values()]
    is_eager = all(getattr(array, "chunks", None) is None for array in given)
    _require_room(cube, options.draws, is_eager)

    if scale.turn:  # each of an angle's two components is a plain variable
        fit = partial(_fit, cube=cube, scale=Scale(), gaps_only=gaps_only)
        result = on_scale(fit, data, options, over=[cube.dim, *cube.cells.dims])
    else:
        result = _fit(data, options, cube, scale, gaps_only)
    if is_eager:
        _compute(list(result.data_vars.variables.values()))
    return result


def _require_room(cube: Cube, draws: int, is_eager: bool) -> None:
    plan, batches = cube.plan, math.prod(cube.batches.values())
    numbers = batches * math.prod(plan.shape) * (4 + draws)
    tiles = batches * math.prod(map(len, plan.spans))
    needed = _BYTES_A_TASK * tiles * draws / FIELDS + is_eager * _COPIES * 4 * numbers
    remedy = "ask for fewer `draws` or targets in `at`" + "; or .chunk() the data" * is_eager
    require_memory(needed, f"a result of {numbers:,} numbers", remedy)


def _compute(variables: list[xr.Variable]) -> None:
    """Load the variables, in a pool of threads of its own: Dask's does not outlive a fork."""
    lazy, threads = [variable.data for variable in variables], blocks.threads()
    if threads > 1:
        pool = ThreadPoolExecutor(threads)
        try:
            arrays = dask.compute(*lazy, scheduler="threads", pool=pool)
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        arrays = dask.compute(*lazy, scheduler="synchronous")
    for variable, values in zip(variables, arrays, strict=True):
        variable.data = values


def _fit(
    data: xr.DataArray, options: SpacetimeOptions, cube: Cube, scale: Scale, gaps_only: bool
) -> xr.Dataset:
    frame, noise, mask = cube.layout(data), _noise(data, options), _mask(data, options, cube)
    inputs = cube.inputs(data, noise, mask)
    request = CubeRequest(
        spherical=cube.cells.embedding.space.spherical,
        rank=options.rank,
        neighbors=options.neighbors,
        robust=options.robust,
        gaps_only=gaps_only,
        draws=options.draws > 0,
        spacing=cube.plan.spacing,
        step=cube.clock.step,
    )
    fit = TiledFit(inputs, cube.plan, cube.clock, request, scale)
    out_of_reach = _out_of_reach(inputs, cube, options)
    times = [cube.dim] if cube.targets.times is None else list(cube.targets.times.labels.dims)
    moved = times * (cube.dim in frame.dims) + [*cube.targets.sizes]

    def on_targets(values: da.Array, leading: Hashable) -> xr.Variable:
        values = values if out_of_reach is None else da.where(out_of_reach, np.nan, values)
        variable = cube.restored(values, [leading])
        variable = variable if mask is None else variable.where(layout.chunked_like(mask, variable))
        return frame.on_targets(variable, moved)

    names = field_names(scale, gaps_only)
    fields = on_targets(fit.fields(len(names), frame.dtype), "field_")
    variables = {name: fields[number] for number, name in enumerate(names)}
    if options.draws:
        dtype = np.float32 if data.dtype == np.float32 else np.float64
        variables["draws"] = on_targets(fit.draws(options.draws, options.seed or 0, dtype), "draw")
    if options.robust and not cube.targets.places:
        chances = cube.at_observations(fit.outlier_probability(frame.dtype))
        variables["outlier_probability"] = frame.on_samples(chances)

    def per_cell(values: da.Array, row: Row, *leading: Hashable) -> xr.Variable:
        values = values.astype(STATUS_DTYPE) if row < Row.EVIDENCE else values
        variable = cube.per_cell(values, [*leading, *cube.batches])
        return frame.on_targets(variable, moved)

    report = fit.report(by_window=False)
    if gaps_only:
        variables["status"] = per_cell(report[Row.STATUS, 0], Row.STATUS)
        by_window = fit.report(by_window=True)[Row.STATUS]
        variables["window_status"] = per_cell(by_window, Row.STATUS, "window")
    else:
        variables |= {row.name.lower(): per_cell(report[row, 0], row) for row in Row}
        for name, widest in ("lower_bound", "min"), ("upper_bound", "max"):
            variables[name] = _bound(variables[name], list(cube.places), widest)
        if noise is not None and not cube.targets.places:
            variables["noise"] = frame.on_samples(frame.passed_through(noise, variables["status"]))
    attrs = _attrs(data, cube, scale)
    call = cf.call("spacetime", options.given() | {"dim": cube.dim})
    return frame.dataset(variables, {k: v for k, v in attrs.items() if k in variables}, call)


def _noise(data: xr.DataArray, options: SpacetimeOptions) -> xr.Variable | None:
    if options.noise is None:
        return None
    noise = given_noise(data, options.noise, options)
    if foreign := set(noise.dims) - set(data.dims):
        raise ValueError(f"`noise` has the dimensions {list(foreign)}, which the data lack")
    if options.robust and arguments.is_zero(noise):
        raise ValueError("`robust` needs a `noise` above zero, or None: exact data never err")
    return noise


def _mask(data: xr.DataArray, options: SpacetimeOptions, cube: Cube) -> xr.Variable | None:
    """The `mask`, checked and on the dimensions of the result."""
    if options.mask is None:
        return None
    targets = [*cube.targets.places.values(), *filter(None, [cube.targets.times])]
    replaced = cube.layout(data).dims if targets else []
    mask = options.mask
    if not isinstance(mask, xr.DataArray):
        mask = arguments.coordinate(data, mask, "mask")
    mask = arguments.aligned(data, mask, "mask", exclude=replaced)
    dims = [dim for dim in data.dims if dim not in replaced]
    for target in targets:
        labels = target.labels
        is_index = labels.ndim == 1 and labels.dims[0] in replaced and not labels.indexes
        mask = arguments.aligned(
            labels.assign_coords({labels.dims[0]: labels.values}) if is_index else labels,
            mask,
            "mask",
        )
        dims += labels.dims
    if mask.dtype.kind != "b" or not set(mask.dims) <= set(dims):
        raise ValueError(
            f"`mask` must be True or False on some of the dimensions {list(dict.fromkeys(dims))}, "
            f"not {mask.dtype} on {list(mask.dims)}"
        )
    return mask.variable.to_base_variable()


def _out_of_reach(
    inputs: CubeInputs[da.Array], cube: Cube, options: SpacetimeOptions
) -> da.Array | None:
    """Where `max_gap` or `extrapolate` forbids an answer. New places go by the whole network."""
    reach, longest = math.inf if options.extrapolate else 0.0, math.inf
    if not isinstance(options.extrapolate, bool | np.bool_):
        reach = cube.axis.distance(options.extrapolate, "extrapolate")
    if options.max_gap is not None:
        cube.axis.warn_if_in_steps(options.max_gap, "max_gap", cube.time.variable)
        longest = cube.axis.distance(options.max_gap, "max_gap")
    if reach == longest == math.inf:
        return None
    known, axis = da.isfinite(inputs.value), len(cube.batches)
    known = known if inputs.noise is None else known & da.isfinite(inputs.noise)
    known = known.any(axis=-1, keepdims=True) if cube.targets.places else known
    known = known.rechunk((1,) * axis + cube.plan.block)
    slack = 4 * np.finfo(float).eps * np.abs(cube.clock.times).max()  # exactly the limit stays
    times = cube.clock.times.reshape(-1, *[1] * (known.ndim - axis - 1))

    def latest(values: da.Array) -> da.Array:
        return cumreduction(np.maximum.accumulate, np.maximum, -np.inf, values, axis, float)

    since = times - latest(da.where(known, times, -np.inf))
    until = -times - da.flip(latest(da.flip(da.where(known, -times, -np.inf), axis)), axis)
    nearest = da.minimum(since, until)
    beyond = da.isfinite(nearest) & (nearest > reach + slack)
    return da.where(da.isfinite(since + until), since + until > longest + slack, beyond)


def _bound(per_cell: xr.Variable, cells: list[Hashable], widest: str) -> xr.Variable:
    """The widest of the tiles' bounds; NaN if one of them has none."""
    bound = getattr(per_cell.fillna(np.inf if widest == "min" else -np.inf), widest)(cells)
    return xr.as_variable(bound.where(np.isfinite(bound)))


def _attrs(data: xr.DataArray, cube: Cube, scale: Scale) -> dict[str, dict[str, object]]:
    """The attributes of every variable that a result may have, in their order."""
    describe = cf.Describer(data)
    fitted = cf.Describer(data.drop_attrs(deep=False).assign_attrs(scale.fitted_attrs(data.attrs)))
    common = "mean", "variance", "draws", "outlier_probability", "evidence", "status"
    attrs = {name: describe.common(name, cf.LEAVE_ONE_OUT) for name in common}
    attrs["mean"] |= scale.comment()
    return attrs | {
        "window_status": cf.status(),
        "noise": fitted.common("noise"),
        "rank": describe("number of patterns that the cells share"),
        "neighbors": describe("number of observations that each value is kriged from"),
        "amplitude": fitted.error("standard deviation of what the trend leaves of {}"),
        "length": describe("distance at which its correlation is 1/e", 0, (cube.cells.units, 1)),
        "duration": describe("lag at which its correlation is 1/e", 0, (cube.axis.units, 1)),
        "series_weight": describe("weight of the cell's own series, fitted alone"),
        **scale.added_attrs(describe),
        **(bound_attrs(describe) if scale.inferred else {}),
    }
