"""A CF flag on scattered points: its values are codes, so the nearest one is taken."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xinterp.basics.arrays import Array
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.field.geometry import Space
from xinterp.labelled.results import cf
from xinterp.labelled.scatter.frame import Described, ScatteredData
from xinterp.labelled.scatter.options import ScatterOptions
from xinterp.labelled.scatter.running import SolverCall
from xinterp.scattered.interface import MapBlock
from xinterp.scattered.samples import axis_spreads, groups


def nearest_point(data: xr.DataArray, given: ScatterOptions) -> xr.Dataset:
    options = ScatterOptions(
        given.dim, coords=given.coords, at=given.at, geometry=given.geometry, mask=given.mask
    )
    points = ScatteredData.of(data, options, {})
    call = SolverCall(partial(_solve, points.places.space), points.block)
    mean = points.predict(call, points.layout.dtype)
    empty = points.data.variable.isnull().all(points.dims)
    status = Described((empty * Status.NO_DATA.value).astype(STATUS_DTYPE), cf.status())
    nearest = Described(mean, cf.Describer(data).flag())
    return cf.of_flag(points.result({"mean": nearest}, {"status": status}, "nearest", options))


def _solve(space: Space, block: MapBlock[Array]) -> Array:
    assert block.targets is not None
    mean = np.full((len(block.targets.position[0]), block.values.shape[1]), np.nan)
    for group in (group for group in groups(space, block) if group.usable):
        sample, targets = group.sample, group.targets()
        units = axis_spreads(space, sample.points)
        rows = KDTree(sample.points / units).query(space.embed(targets.position) / units)[1]
        mean[np.ix_(targets.rows, group.cells)] = sample.values[rows]
    return mean
