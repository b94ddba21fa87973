"""Whether filled values can be stored as the observed ones were."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.labelled.inputs import validity

_CODES = "_FillValue", "missing_value"
_PACKING = "dtype", "scale_factor", "add_offset", "_Unsigned", *_CODES


class Overflow(Exception):
    """A packing cannot hold the values of the variable that is named."""


def is_packed(variable: xr.Variable) -> bool:
    """Whether floats are stored as integers."""
    stored = np.dtype(variable.encoding.get("dtype", float))
    return variable.dtype.kind == "f" and stored.kind in "iu"


def within_valid_range(values: xr.Variable, data: xr.DataArray) -> xr.Variable:
    """Readers would mask a value beyond the range that the data's file declares."""
    limits = validity.limits(data)
    if limits is None or "dtype" not in data.encoding:  # after arithmetic a range may be stale
        return values
    low, high = limits
    if is_packed(data.variable):  # those limits lie half a step outside
        half = abs(float(data.encoding.get("scale_factor", 1))) / 2
        return values.clip(low + half, high - half)
    declared = data.attrs.get("valid_range", [data.attrs.get(f"valid_{e}") for e in ("min", "max")])
    scale, offset = data.encoding.get("scale_factor", 1), data.encoding.get("add_offset", 0)
    ends = np.array(declared, float) * scale + offset
    low, high = np.where(np.isnan(ends), (low, high), ends[:: 1 if scale > 0 else -1]).tolist()
    return values.clip(low, high)


def fits(values: Array, observed: Array, encoding: Mapping[Any, Any]) -> bool:
    """Whether a packing has a code for every value, and an exact one for those `observed`."""
    stored = np.dtype(encoding["dtype"])
    sign = {"true": "u", "false": "i"}.get(str(encoding.get("_Unsigned")).lower(), stored.kind)
    meant = np.dtype(f"{sign}{stored.itemsize}")
    codes = [
        code for name in _CODES for code in np.ravel(encoding.get(name, [])) if code is not None
    ]
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    known = ~np.isnan(values)
    exact = (values[known].astype(float) - offset) / scale
    whole = np.round(exact)
    rounding = 0.01 + 2 * np.spacing(np.abs(values[known]) + values.dtype.type(abs(offset))) / abs(
        scale
    )
    # xarray packs in the values' own precision, so a value near a half may round either way.
    near = np.round(exact - rounding), np.round(exact + rounding)
    reach = np.where(observed[known], whole, near)
    return bool(
        (codes or known.all())
        and ((reach >= np.iinfo(meant).min) & (reach <= np.iinfo(meant).max)).all()
        and not np.isin(reach, np.array(codes).astype(stored).astype(meant)).any()
        and (np.abs(exact - whole) <= rounding)[observed[known]].all()
    )


def unpack(variable: xr.Variable) -> None:
    """Have `variable` stored as floats. A valid range was in packed units, and goes too."""
    if {"scale_factor", "add_offset"} & set(variable.encoding):
        variable.attrs = {k: v for k, v in variable.attrs.items() if k not in validity.ATTRIBUTES}
    variable.encoding = {k: v for k, v in variable.encoding.items() if k not in _PACKING}


def repack(
    variable: xr.Variable, source: xr.Variable, observed: xr.Variable, name: Hashable
) -> None:
    """Have a lazy `variable` packed as `source` was. Computing it may then raise `Overflow`."""
    packing = {key: source.encoding[key] for key in _PACKING if key in source.encoding}
    variable.attrs, variable.encoding = source.attrs, variable.encoding | packing
    lazy = variable.data
    variable.data = lazy.map_blocks(_checked, observed.data, packing, name, meta=lazy._meta)


def _checked(values: Array, observed: Array, packing: dict[str, Any], name: Hashable) -> Array:
    if not fits(values, observed, packing):
        raise Overflow(name)
    return values
