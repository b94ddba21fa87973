"""Reading `mask`: the targets at which an answer is wanted."""

from collections.abc import Collection, Hashable, Mapping

import numpy as np
import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.targets import AxisTargets


def read(
    given: object,
    lender: object,
    data: xr.DataArray,
    dims: Collection[Hashable],
    at: Mapping[str, AxisTargets] | None,
) -> xr.Variable:
    """In the order of the targets. A name is looked up in `lender`, the user's `at`, first."""
    if isinstance(given, str):
        lent = isinstance(lender, xr.Dataset) and given in lender.variables
        given = lender[given] if lent else arguments.coordinate(data, given, "mask")  # type: ignore[index]
    if not isinstance(given, xr.DataArray) or given.dtype != bool:
        kind = given.dtype if isinstance(given, xr.DataArray) else type(given).__name__
        raise TypeError(
            f"`mask` must be a DataArray of booleans, true where an answer is wanted, not {kind}; "
            "compare it, as in land == 0"
        )
    result = data if at is None else _like_result(data, dims, at)
    if strange := [dim for dim in given.dims if dim not in result.dims]:
        raise ValueError(
            f"`mask` has the dimension {strange[0]!r}, but the result has {list(result.dims)}; "
            "put it on the targets"
        )
    return arguments.aligned(result, given, "mask").variable.to_base_variable()


def _like_result(
    data: xr.DataArray, dims: Collection[Hashable], at: Mapping[str, AxisTargets]
) -> xr.DataArray:
    """An array that takes no memory, with the result's dimensions and their labels."""
    sizes = {dim: size for dim, size in data.sizes.items() if dim not in dims}
    labels = {dim: data[dim].values for dim in sizes if dim in data.indexes}
    for name, targets in at.items():
        sizes |= targets.labels.sizes
        labels |= {
            d: targets.labels[d].values for d in targets.labels.dims if d in targets.labels.indexes
        }
        if targets.labels.dims == (name,):
            labels[name] = targets.labels.values
    return xr.DataArray(np.broadcast_to(False, list(sizes.values())), labels, list(sizes))
