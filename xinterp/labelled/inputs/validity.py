"""CF's `valid_range`, `valid_min` and `valid_max`.

A file's are trusted. Those of an array in memory may be stale, because arithmetic keeps them.
"""

import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array

ATTRIBUTES = "valid_range", "valid_min", "valid_max"


def limits(data: xr.DataArray) -> tuple[float, float] | None:
    """The lowest and the highest valid value of decoded data, if they declare any."""
    declared = data.attrs.get("valid_range", ())
    if np.size(declared) != 2:
        declared = data.attrs.get("valid_min"), data.attrs.get("valid_max")
    low, high = (_unpacked(end, side, data) for end, side in zip(declared, (-1, 1), strict=True))
    if np.isinf([low, high]).all():
        return None
    if data.encoding.get("scale_factor", 1) < 0 and low > high:
        low, high = high, low
    return (low, high) if low <= high else None


def _unpacked(given: object, side: int, data: xr.DataArray) -> float:
    end, stored = np.asarray(given), np.dtype(data.encoding.get("dtype", data.dtype))
    scale, offset = data.encoding.get("scale_factor", 1), data.encoding.get("add_offset", 0)
    # CF gives the limits as packed. Floats on packed integers, as NCEP writes them, are not.
    packed = end.dtype.kind in "iu" or stored.kind == "f"
    try:
        number = float(end.item())
    except (TypeError, ValueError):
        return side * np.inf * float(np.sign(scale))
    if number < 0 and packed and str(data.encoding.get("_Unsigned")).lower() == "true":
        number += 2 ** (8 * stored.itemsize)
    # So that rounding cannot put a value that lies on the limit beyond it.
    slack = abs(number) * float(np.finfo(np.float32).eps) if stored.kind == "f" else 0.5
    if packed:
        return float((number + side * slack) * float(scale) + float(offset))
    return number + side * slack * abs(float(scale)) * (scale != 1)


def masked(data: xr.DataArray) -> xr.DataArray:
    """The data with NaN for what lies outside their limits."""
    if (found := limits(data)) is None:
        return data
    variable = data.variable.to_base_variable()
    valid = variable.where((variable >= found[0]) & (variable <= found[1]))
    return data.copy(deep=False, data=valid.data)


def watched(data: xr.DataArray) -> xr.DataArray:
    """The same data, with a warning now or when computed if they break their limits."""
    if (found := limits(data)) is None:
        return data
    if data.chunks is None:
        _warn(data.values, found, data.name)
        return data
    return data.copy(
        deep=False, data=data.data.map_blocks(_warn, found, data.name, meta=data.data._meta)
    )


def _warn(values: Array, limits: tuple[float, float], name: Hashable) -> Array:
    low, high = limits
    if (((values < low) | (values > high)) & np.isfinite(values)).any():
        warnings.warn(
            f"{'the data' if name is None else repr(name)} has values outside its valid_range, "
            f"valid_min or valid_max ({low:.6g} to {high:.6g}), and they are used. Mask them with "
            ".where, or remove that attribute if it is stale",
            stacklevel=2,
        )
    return values
