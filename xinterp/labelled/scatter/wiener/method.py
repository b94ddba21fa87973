"""`wiener`: its arguments checked, its steps run, and its outputs named."""

import math
from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xinterp.basics.limits import require_memory
from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scales.fitting import on_scale
from xinterp.labelled.scatter import limits
from xinterp.labelled.scatter.frame import Scatter
from xinterp.labelled.scatter.options import WienerOptions
from xinterp.labelled.scatter.wiener import cells, hyperparameters, trends
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.fitting.likelihood import LARGEST_EXACT
from xinterp.scattered.wiener.fitting.sharing import shape_of
from xinterp.scattered.wiener.model import Model
from xinterp.scattered.wiener.solve import Wiener

#: A shared shape is fitted to about so many observations, from so many maps.
_SHARING_VALUES, _FEWEST_SHARING, _MOST_SHARING = 4000, 3, 32
#: Draws hold several arrays of a number for each draw and site.
_BYTES_PER_DRAW = 48


def wiener(data: xr.DataArray, options: WienerOptions) -> xr.Dataset:
    return on_scale(_gaussian, data, options, arguments.dimensions(data, options.dim))


def _gaussian(data: xr.DataArray, options: WienerOptions) -> xr.Dataset:
    terms, covariates = trends.read(data, options.trend)
    scatter, covariance = Scatter.of(data, options, covariates), options.covariance
    function = covariance if callable(covariance) else None
    given, public = hyperparameters.read(scatter, options)
    extents, names = cells.read(scatter, options), list(public)
    _check_size(scatter, options, bool(extents))
    model = Model(terms, options.neighbors, function, None if scatter.lazy(given) else [])
    solver = Wiener(scatter.places.space, model, names, options.anisotropy is None)

    fit = partial(solver.fit, leave_one_out=options.leave_one_out)
    shared = _shared_shape(scatter, solver, given) if covariance is None else {}
    fitted = scatter.fit(fit, given | shared, names, options.leave_one_out)
    known, dtype = scatter.known(fitted, names), scatter.layout.dtype
    found = scatter.predict(solver.predict, known, {"mean": dtype, "variance": dtype}, 0, extents)
    if options.draws:
        draw = partial(solver.draw, options.draws, arguments.seed(options.seed))
        found |= scatter.predict(draw, known, {"draws": dtype}, options.draws)

    describe = cf.Describer(scatter.data)
    common = [*found, *(name for name in fitted if name.startswith("loo_")), "evidence", "status"]
    attrs = {name: describe.common(name, cf.RESTRICTED_LIKELIHOOD) for name in common}
    if extents:
        attrs["mean"]["cell_methods"] = cells.method(scatter, options)
    for output, (variable, own) in hyperparameters.outputs(fitted, public).items():
        fitted[output], attrs[output] = variable, own
    return scatter.result(found, fitted, attrs, "wiener", options)


def _shared_shape(scatter: Scatter, solver: Wiener, given: dict[str, Input]) -> dict[str, Input]:
    """Fitted to maps that are spread evenly over the batch, whatever its chunks."""
    batch = {dim: size for dim, size in scatter.data.sizes.items() if dim not in scatter.dims}
    fixed = {name: own for name, own in given.items() if name != "amplitude"}
    most = int(np.clip(_SHARING_VALUES // max(scatter.size, 1), _FEWEST_SHARING, _MOST_SHARING))
    fewest = 2 if scatter.size <= LARGEST_EXACT else 2 * most  # or it would save no time
    varying = any(own.variable.ndim for own in fixed.values())
    if "length" in given or varying or not scatter.one_network:
        return {}
    if math.prod(batch.values()) < fewest or not scatter.size:
        return {}
    chosen: dict[Hashable, np.ndarray] = {}
    for left, dim in zip(
        range(len(batch), 0, -1), sorted(batch, key=lambda d: (batch[d], str(d))), strict=True
    ):
        count = min(batch[dim], max(round(most ** (1 / left)), 1))
        chosen[dim], most = np.linspace(0, batch[dim] - 1, count).round().astype(int), most // count
    names = [f"shared_{name}" for name in shape_of(solver.names)]
    return scatter.pooled(solver.share, chosen, fixed, names)


def _check_size(scatter: Scatter, options: WienerOptions, averaged: bool) -> None:
    size, count = scatter.size, options.neighbors
    if count and count > solvers.MOST_NEIGHBOURS and not size <= min(count, solvers.LARGEST_FULL):
        raise ValueError(
            f"`neighbors` is {count} for {size} points. A local solve takes at most "
            f"{solvers.MOST_NEIGHBOURS}, and a full solve, which `neighbors` of {size} or more "
            f"asks for, at most {solvers.LARGEST_FULL} points; pass fewer `neighbors`, or None"
        )
    sites = size + scatter.target_count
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
    limits.check_work(scatter, once, each, "pass fewer `neighbors`, or fewer targets in `at`")
