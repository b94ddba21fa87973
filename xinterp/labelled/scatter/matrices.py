"""Reading a covariance between the samples, which all cells share."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats, unmasked
from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments

_CORE = "\0row", "\0column"


def read(data: xr.DataArray, dims: list[Hashable], given: object, argument: str) -> Input:
    """Read and check a matrix. One with labels is put in the order of the data's."""
    size = math.prod(data.sizes[dim] for dim in dims)
    along_one = len(dims) == 1 and dims[0] in getattr(given, "indexes", ())
    if isinstance(given, xr.DataArray) and given.ndim == 2 and along_one:
        # Its second dimension is taken to be in the order of its first.
        labels = given[dims[0]].values
        order = xr.DataArray(np.arange(len(labels)), {dims[0]: labels}, dims)
        rows = arguments.aligned(data, order, argument).values
        given = given.values[np.ix_(rows, rows)]
    values = unmasked(given).astype(float)
    if values.shape != (size, size):
        raise ValueError(f"`{argument}` must be a {size} x {size} matrix, not {values.shape}")
    if not _is_covariance(values):
        raise ValueError(f"`{argument}` must be finite, symmetric and positive semi-definite")
    return Input(xr.Variable(_CORE, values), _CORE)


def _is_covariance(values: Floats) -> bool:
    largest = np.abs(values).max(initial=0)
    try:
        np.linalg.cholesky(values + (1e-9 * largest + 1e-300) * np.eye(len(values)))
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(largest) and np.allclose(values, values.T, 0, 1e-9 * largest))
