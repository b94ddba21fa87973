"""`wiener`: its arguments checked, its steps run, and its outputs named."""

import math
from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xinterp.basics.limits import require_memory
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scales.fitting import on_scale
from xinterp.labelled.scatter import limits
from xinterp.labelled.scatter.frame import Described, ScatteredData, leaves
from xinterp.labelled.scatter.options import InferredWienerOptions, WienerOptions
from xinterp.labelled.scatter.wiener import cells, hyperparameters, piles, trends
from xinterp.scattered.interface import Moments
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.fitting.likelihood import LARGEST_EXACT
from xinterp.scattered.wiener.model import KrigingModel
from xinterp.scattered.wiener.solve import UNIFORM, Wiener

#: A shared shape is fitted to about so many observations, from so many maps.
_SHARING_VALUES, _FEWEST_SHARING, _MOST_SHARING = 4000, 3, 32
#: Draws hold several arrays of a number for each draw and site.
_BYTES_PER_DRAW = 48


def wiener(data: xr.DataArray, options: WienerOptions) -> xr.Dataset:
    if options.covariance is None and not options.at_intervals:  # cell means cannot be bounded
        options = InferredWienerOptions(**options.given())
    data, dims = arguments.values(data), arguments.dimensions(data, options.dim)
    kriged: list[xr.Variable] = []

    def krige(values: xr.DataArray, options: WienerOptions) -> xr.Dataset:
        gaussian = _gaussian(values, options)
        kriged.append(gaussian.variables["mean"])
        return gaussian

    result = on_scale(krige, data, options, dims)
    if options.covariance is None and "lower" in result and not options.transform:
        result = piles.with_kriged_totals(result, kriged[0], data, options, dims)
    if options.covariance is None and "bound_probability" in result:
        result = piles.with_kriged_probability(result, data, options, dims, _gaussian)
    if options.mask is not None:  # exact data are put back as they were, masked or not
        mean = result.variables["mean"]
        result["mean"] = mean.copy(data=mean.where(result.variables["variance"].notnull()).data)
    return result


def _gaussian(data: xr.DataArray, options: WienerOptions) -> xr.Dataset:
    terms, covariates = trends.read(data, options.trend)
    points = ScatteredData.of(data, options, covariates)
    given, naming = hyperparameters.read(points, options)
    extents, block, space = cells.read(points, options), points.block(given), points.places.space
    _check_size(points, options, bool(extents))
    lazy = any(each.variable.chunks is not None for each in leaves(block))
    function = options.covariance if callable(options.covariance) else None
    solver = Wiener(
        space=space,
        model=KrigingModel(terms, options.neighbors, function, cache=None if lazy else []),
        names=[name for name in naming if name not in UNIFORM],
        chooses=options.covariance is None,
        optional_anisotropy=options.anisotropy is None,
    )

    if solver.chooses:
        block = block._replace(shared=_shared_shape(points, solver, given))
    solve = partial(solver.fit, leave_one_out=options.leave_one_out)
    fit = points.fit(solve, block, list(naming), options.leave_one_out, terms.reported(space))
    fitted = {name: Input(variable, ()) for name, variable in fit.hyperparameters.items()}
    if points.noise is not None:
        del fitted["noise"]
    block, dtype = block._replace(given=fitted), points.layout.dtype
    found = points.predict(solver.predict, block, Moments(dtype, dtype), extents=extents)._asdict()
    if options.draws:
        draw = partial(solver.draw, count=options.draws, seed=arguments.seed(options.seed))
        found["draws"] = points.predict(draw, block, dtype, options.draws)

    describe = cf.Describer(points.data)
    attrs = {name: describe.common(name) for name in found}
    if extents:
        attrs["mean"]["cell_methods"] = cells.method(points, options)
    fit = fit._replace(status=_with_covariate_gaps(points, fit.status))
    others = points.of_fit(fit, cf.RESTRICTED_LIKELIHOOD)
    others |= hyperparameters.outputs(fit.hyperparameters, naming)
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
    points: ScatteredData, solver: Wiener, given: dict[str, Input]
) -> dict[str, Input]:
    """Fitted to maps that are spread evenly over the batch, whatever its chunks."""
    batch = {dim: size for dim, size in points.data.sizes.items() if dim not in points.dims}
    fixed = {name: value for name, value in given.items() if name not in ("amplitude", *UNIFORM)}
    most = int(np.clip(_SHARING_VALUES // max(points.size, 1), _FEWEST_SHARING, _MOST_SHARING))
    fewest = 2 if points.size <= LARGEST_EXACT else 2 * most  # or it would save no time
    varying = any(value.variable.ndim for value in fixed.values())
    if "length" in given or varying or not points.one_network:
        return {}
    if math.prod(batch.values()) < fewest or not points.size:
        return {}
    chosen: dict[Hashable, np.ndarray] = {}
    for left, dim in zip(
        range(len(batch), 0, -1), sorted(batch, key=lambda d: (batch[d], str(d))), strict=True
    ):
        count = min(batch[dim], max(round(most ** (1 / left)), 1))
        chosen[dim], most = np.linspace(0, batch[dim] - 1, count).round().astype(int), most // count
    return points.pooled(solver.share, chosen, fixed, solver.shared_names)


def _check_size(points: ScatteredData, options: WienerOptions, averaged: bool) -> None:
    size, count = points.size, options.neighbors
    if count and count > solvers.MOST_NEIGHBOURS and not size <= min(count, solvers.LARGEST_FULL):
        raise ValueError(
            f"`neighbors` is {count} for {size} points. A local solve takes at most "
            f"{solvers.MOST_NEIGHBOURS}, and a full solve, which `neighbors` of {size} or more "
            f"asks for, at most {solvers.LARGEST_FULL} points; pass fewer `neighbors`, or None"
        )
    sites = size + points.target_count
    what = f"{options.draws:,} `draws` for {sites:,} points and targets"
    require_memory(
        _BYTES_PER_DRAW * options.draws * sites,
        what,
        "ask for fewer at a time, each time with another `seed`",
    )
    if size <= (count or solvers.LARGEST_UNASKED):
        each, once = size**2 / 20 + 200 * size * averaged, size**3 / 20
    else:
        each = (count or solvers.NEIGHBOURS) ** 3 / 5
        each, once = each * (1 + 200 * averaged), size * each
    limits.check_work(points, once, each, "pass fewer `neighbors`, or fewer targets in `at`")
