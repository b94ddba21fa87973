"""A CF flag on scattered points: its values are codes, so the nearest one is taken."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xinterp.basics.arrays import Array, Floats
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.field.geometry import Space
from xinterp.labelled.results import cf
from xinterp.labelled.scatter.frame import Scatter
from xinterp.labelled.scatter.options import ScatterOptions


def nearest_point(data: xr.DataArray, given: ScatterOptions) -> xr.Dataset:
    options = ScatterOptions(given.dim, coords=given.coords, at=given.at, geometry=given.geometry)
    scatter = Scatter.of(data, options, {})
    found = scatter.predict(
        partial(_solve, scatter.places.space), {}, {"mean": scatter.layout.dtype}
    )
    empty = scatter.data.variable.isnull().all(scatter.dims)
    status = {"status": (empty * Status.NO_DATA.value).astype(STATUS_DTYPE)}
    attrs = {"mean": cf.Describer(data).flag(), "status": cf.status()}
    return cf.of_flag(scatter.result(found, status, attrs, "nearest", options))


def _solve(space: Space, value: Array, **arrays: Array) -> dict[str, Array]:
    def points(kind: str, cell: int) -> Floats:
        columns = [arrays[f"{kind}{axis}"] for axis in range(space.size)]
        return space.embed(np.column_stack([own[:, cell % own.shape[1]] for own in columns]))

    mean = np.full((len(arrays["target0"]), value.shape[1]), np.nan)
    for cell, own in enumerate(value.T):
        with np.errstate(invalid="ignore"):
            samples, targets = points("position", cell), points("target", cell)
        known, placed = np.isfinite(samples).all(1) & np.isfinite(own), np.isfinite(targets).all(1)
        if known.any():
            units = np.repeat(space.spreads(samples[known]), [space.embedded, *[1] * space.further])
            rows = KDTree(samples[known] / units).query(targets[placed] / units)[1]
            mean[placed, cell] = own[known][rows]
    return {"mean": mean}
