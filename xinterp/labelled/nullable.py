"""Pandas's nullable columns, which xarray can hold but neither Numba nor NetCDF can."""

import numpy as np
import xarray as xr


def in_numpy(variable: xr.Variable) -> xr.Variable:
    """Such numbers and times as NumPy's, with NaN or NaT for NA. Any other variable as it is."""
    dtype = getattr(variable.dtype, "numpy_dtype", None)
    if dtype is None or dtype.kind not in "iufbmM":
        return variable
    column = variable.to_index()
    if column.hasnans and dtype.kind in "iufb":
        values = column.to_numpy(float, na_value=np.nan)
    else:
        values = column.to_numpy(dtype)
    return xr.Variable(variable.dims, values, variable.attrs)
