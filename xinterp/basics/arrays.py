"""The plain NumPy arrays that the solvers exchange."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer]
Mask: TypeAlias = NDArray[np.bool_]
#: An array whose dtype is known only when the program runs.
Array: TypeAlias = NDArray[Any]
#: A NumPy array, a Dask array or an xarray Variable, which have no type in common.
AnyArray: TypeAlias = Any


def unmasked(given: object) -> Array:
    """`numpy.asarray`, but masked entries become NaN or NaT and not the numbers beneath them."""
    if not np.ma.is_masked(given):
        return np.asarray(given)
    masked: np.ma.MaskedArray = np.ma.asarray(given)
    blank = {"m": np.timedelta64("NaT", "s"), "M": np.datetime64("NaT", "s")}
    return np.where(masked.mask, blank.get(masked.dtype.kind, np.nan), masked.data)
