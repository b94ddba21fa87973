"""Reading `mask`: the targets at which an answer is wanted."""

from collections.abc import Collection, Hashable, Mapping

import numpy as np
import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.targets import AxisTargets


def read(
    given: object,
    at: object,
    data: xr.DataArray,
    dims: Collection[Hashable],
    targets: Mapping[str, AxisTargets] | None,
) -> xr.Variable:
    """The mask in the order of the `targets`. A name is looked up in `at` first."""
    if isinstance(given, str) and isinstance(at, xr.Dataset) and given in at.variables:
        given = at[given]
    elif isinstance(given, str):
        given = arguments.coordinate(data, given, "mask")
    if not isinstance(given, xr.DataArray) or given.dtype != bool:
        kind = given.dtype if isinstance(given, xr.DataArray) else type(given).__name__
        raise TypeError(
            f"`mask` must be a DataArray of booleans, true where an answer is wanted, not {kind}; "
            "compare it, as in land == 0"
        )
    result = data if targets is None else _like_result(data, dims, targets)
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
        indexed = (dim for dim in targets.labels.dims if dim in targets.labels.indexes)
        labels |= {dim: targets.labels[dim].values for dim in indexed}
        if targets.labels.dims == (name,):
            labels[name] = targets.labels.values
    return xr.DataArray(np.broadcast_to(False, list(sizes.values())), labels, list(sizes))
