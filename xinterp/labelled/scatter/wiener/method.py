"""`wiener`: its arguments checked, its steps run, and its outputs named."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xinterp.basics.limits import require_memory
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scales.fitting import on_scale
from xinterp.labelled.scatter.frame import Described, ScatteredData
from xinterp.labelled.scatter.options import InferredWienerOptions, WienerOptions
from xinterp.labelled.scatter.running import SolverCall, as_inputs
from xinterp.labelled.scatter.wiener import censoring, hyperparameters, supports, trends
from xinterp.scattered.interface import FREE, Moments, is_free, leaves
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.fitting.likelihood import LARGEST_EXACT
from xinterp.scattered.wiener.fitting.sharing import SharedShape
from xinterp.scattered.wiener.model import KrigingModel
from xinterp.scattered.wiener.parameters import KrigingParameters
from xinterp.scattered.wiener.solve import Wiener

#: A shared shape is fitted to about so many observations, from so many maps.
_SHARING_VALUES, _FEWEST_SHARING, _MOST_SHARING = 4000, 3, 32
#: Draws hold several arrays of a number for each draw and site.
_BYTES_PER_DRAW = 48


def wiener(data: xr.DataArray, options: WienerOptions) -> xr.Dataset:
    """Krige one variable with `_gaussian`. `on_scale` adds bounds, transforms and angles."""
    if options.covariance is None and not options.at_intervals:  # block means cannot be bounded
        options = InferredWienerOptions(**options.given())
    data, dims = arguments.values(data), arguments.dimensions(data, options.dim)
    kriged: list[xr.Variable] = []

    def krige(values: xr.DataArray, options: WienerOptions) -> xr.Dataset:
        gaussian = _gaussian(values, options)
        kriged.append(gaussian.variables["mean"])
        return gaussian

    result = on_scale(krige, data, options, dims)
    if options.covariance is None and "lower" in result and not options.transform:
        result = censoring.with_kriged_totals(result, kriged[0], data, options, dims)
    if options.covariance is None and "bound_probability" in result:
        result = censoring.with_kriged_probability(result, data, options, dims, _gaussian)
    if options.mask is not None:  # exact data are put back as they were, masked or not
        mean = result.variables["mean"]
        result["mean"] = mean.copy(data=mean.where(result.variables["variance"].notnull()).data)
    return result


def _gaussian(data: xr.DataArray, options: WienerOptions) -> xr.Dataset:
    """Krige values as they are: read the arguments, fit, predict, draw, and name the outputs."""
    terms, covariates = trends.read(data, options.trend)
    points = ScatteredData.of(data, options, covariates)
    given, extents = hyperparameters.read(points, options), supports.read(points, options)
    _check_size(points, options, bool(extents))
    block, space, dtype = points.block, points.places.space, points.layout.dtype
    lazy = any(each.variable.chunks is not None for each in leaves((block, given), Input))
    function = options.covariance if callable(options.covariance) else None
    solver = Wiener(
        space=space,
        model=KrigingModel(terms, options.neighbors, function, cache=None if lazy else []),
        chooses_model=options.covariance is None,
        optional_anisotropy=options.anisotropy is None,
    )

    shared = _shared_shape(points, solver, given) if solver.chooses_model else None
    call = SolverCall(solver.fit, block, (given, shared, options.leave_one_out))
    fit = points.fit(call, options.leave_one_out, terms.reported(space))
    fitted = as_inputs(fit.hyperparameters)
    call = SolverCall(solver.predict, block, (fitted, shared))
    found = points.predict(call, Moments(dtype, dtype), extents=extents)._asdict()
    if options.draws:
        call = SolverCall(solver.draw, block, (fitted, options.draws, arguments.seed(options.seed)))
        found["draws"] = points.predict(call, dtype, options.draws)

    describe = cf.Describer(points.data)
    attrs = {name: describe.common(name) for name in found}
    if extents:
        attrs["mean"]["cell_methods"] = supports.cell_methods(points, options)
    fit = fit._replace(status=_with_covariate_gaps(points, fit.status))
    others = points.common_outputs(fit, cf.RESTRICTED_LIKELIHOOD)
    others |= hyperparameters.outputs(points, fit.hyperparameters, function is not None)
    if fit.trend is not None:
        others |= trends.coefficients(points, terms, fit.trend)
    at_targets = {name: Described(variable, attrs[name]) for name, variable in found.items()}
    return points.result(at_targets, others, "wiener", options)


def _with_covariate_gaps(points: ScatteredData, status: xr.Variable) -> xr.Variable:
    """Flag the maps that lack a covariate at an observation or at a target."""
    pairs = [(each.numbers, [points.data.variable]) for each in points.covariates.values()]
    pairs += [(each, list(points.targets.position)) for each in points.targets.covariates]
    for covariate, needs in pairs:
        gaps = ~(abs(covariate) < np.inf)
        for need in needs:
            gaps = gaps & (abs(need) < np.inf)
        in_map = gaps.any([dim for dim in gaps.dims if dim not in status.dims])
        status = status | (in_map * Status.FALLBACK.value).astype(STATUS_DTYPE)
    return status


def _shared_shape(
    points: ScatteredData, solver: Wiener, given: KrigingParameters[Input]
) -> SharedShape[Input] | None:
    """Fit one shape of covariance to maps that are spread over the batch, whatever its chunks."""
    batch = {dim: size for dim, size in points.data.sizes.items() if dim not in points.dims}
    noise = 0.0 if points.is_exact else FREE
    fixed = given._replace(amplitude=FREE, noise=noise, nugget=0.0, local_variance=0.0)
    most = int(np.clip(_SHARING_VALUES // max(points.size, 1), _FEWEST_SHARING, _MOST_SHARING))
    fewest = 2 if points.size <= LARGEST_EXACT else 2 * most  # or it would save no time
    varying = any(each.variable.ndim for each in leaves(fixed, Input))
    if not is_free(given.length) or varying or not points.one_network:
        return None
    if math.prod(batch.values()) < fewest or not points.size:
        return None
    chosen: dict[Hashable, np.ndarray] = {}
    for done, dim in enumerate(sorted(batch, key=lambda dim: (batch[dim], str(dim)))):
        count = min(batch[dim], max(round(most ** (1 / (len(batch) - done))), 1))
        chosen[dim], most = np.linspace(0, batch[dim] - 1, count).round().astype(int), most // count
    return points.fit_pooled(solver.share, fixed, chosen, SharedShape(fixed))


def _check_size(points: ScatteredData, options: WienerOptions, averaged: bool) -> None:
    """Refuse a call that would not fit in memory, or not finish."""
    size, count = points.size, options.neighbors
    if count and count > solvers.MOST_NEIGHBOURS and not size <= min(count, solvers.LARGEST_FULL):
        raise ValueError(
            f"`neighbors` is {count} for {size} points. A local solve takes at most "
            f"{solvers.MOST_NEIGHBOURS}, and a full solve, which `neighbors` of {size} or more "
            f"asks for, at most {solvers.LARGEST_FULL} points; pass fewer `neighbors`, or None"
        )
    sites = size + points.target_count
    what = f"{options.draws:,} `draws` for {sites:,} points and targets"
    remedy = "ask for fewer at a time, each time with another `seed`"
    require_memory(_BYTES_PER_DRAW * options.draws * sites, what, remedy)
    if size <= (count or solvers.LARGEST_DEFAULT_FULL):
        each, once = size**2 / 20 + 200 * size * averaged, size**3 / 20
    else:
        each = (count or solvers.NEIGHBOURS) ** 3 / 5
        each, once = each * (1 + 200 * averaged), size * each
    points.check_work(once, each, "pass fewer `neighbors`, or fewer targets in `at`")
