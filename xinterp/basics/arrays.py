"""The plain NumPy arrays that the solvers exchange."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
#: A NumPy array, a Dask array or an xarray Variable, which have no type in common.
AnyArray: TypeAlias = Any


def unmasked(given: Any) -> Array:
    """As `numpy.asarray`, which would uncover what a mask hides. Here that is NaN or NaT."""
    if not np.ma.is_masked(given):
        return np.asarray(given)
    blank = {"m": np.timedelta64("NaT", "s"), "M": np.datetime64("NaT", "s")}
    return np.where(given.mask, blank.get(given.dtype.kind, np.nan), given.data)
