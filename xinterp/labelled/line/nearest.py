"""A CF flag along one dimension: its values are codes, so the nearest one is taken."""

from functools import partial

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.basics.status import Status
from xinterp.labelled.inputs.options import MethodOptions
from xinterp.labelled.line.frame import Line, ResultVariable
from xinterp.labelled.line.methods import request_of
from xinterp.labelled.line.options import PriorOptions
from xinterp.labelled.results import cf
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.problem import Request


def nearest_sample(data: xr.DataArray, given: MethodOptions) -> xr.Dataset:
    shared = "dim", "at", "at_intervals", "coord", "max_gap", "extrapolate"
    options = PriorOptions(**{k: v for k, v in given.given().items() if k in shared})
    line, describe = Line.of(data, options, None), cf.Describer(data)
    variables = {
        "mean": ResultVariable(describe.flag(), "targets"),
        "status": ResultVariable(cf.status()),
    }
    solver = partial(_solve, request_of(line, options))
    return cf.of_flag(line.solve(solver, {}, variables, cf.call("nearest", options.given())))


def _solve(request: Request, **data: Array) -> dict[str, Array]:
    problem = Inputs(**data).problem(request)
    value = problem.series.value
    present, rows = np.isfinite(value), np.arange(len(value))[:, None]
    before, after = problem.knots.neighbours(present)
    earlier = np.maximum.accumulate(np.where(present, rows, 0))
    later = np.minimum.accumulate(np.where(present, rows, len(value) - 1)[::-1])[::-1]
    mean = np.take_along_axis(value, np.where(before <= after, earlier, later), 0)
    empty = present.sum(axis=0) == 0
    return {"mean": problem.at_targets(mean), "status": Status.NO_DATA.where(empty)}
