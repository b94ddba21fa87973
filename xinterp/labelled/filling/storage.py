"""Storing filled values as the observed ones were, where that is possible."""

from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array, Mask
from xinterp.labelled.inputs import validity
from xinterp.labelled.inputs.attributes import has_any, numbers_in, without
from xinterp.labelled.inputs.description import Description
from xinterp.labelled.inputs.packing import CF_ENCODING, NODATA, Packing, missing_codes
from xinterp.labelled.inputs.validity import ValidRange
from xinterp.labelled.results import layout

#: How a file was cut into chunks. Zarr refuses stored chunks that straddle Dask's.
STORED_CHUNKS = "chunks", "shards", "preferred_chunks"


class Overflow(Exception):
    """Raised with the name of a variable whose packing cannot hold its filled values."""


def within_valid_range(
    values: xr.Variable,
    observed: xr.Variable,
    description: Description,
    cells: Collection[Hashable],
) -> xr.Variable:
    """`values` clipped to the valid range of the data's file, beyond which readers would mask.

    A range that a cell's own observations break is stale, and that cell is not clipped.
    """
    valid, data = description.valid_range, description.data
    if valid is None or not ("dtype" in data.encoding or has_any(data.attrs, *CF_ENCODING)):
        return values
    along = tuple(i - observed.ndim for i, dim in enumerate(observed.dims) if dim not in cells)
    arrays = values.transpose(..., *observed.dims), observed
    options = {"valid": valid, "along": along}
    clipped: xr.Variable = xr.apply_ufunc(
        _clipped, *arrays, kwargs=options, dask="parallelized", output_dtypes=[values.dtype]
    )
    return clipped


def _clipped(values: Array, observed: Array, valid: ValidRange, along: tuple[int, ...]) -> Array:
    broken = valid.is_broken_by(observed)
    is_seen = np.isfinite(observed).any(along, keepdims=True)
    is_stale = np.where(is_seen, broken.any(along, keepdims=True), broken.any())
    return np.where(is_stale, values, values.clip(valid.low, valid.high))


def as_input(
    values: xr.Variable, filled: xr.Variable, description: Description, has_targets: bool
) -> xr.Variable:
    """`values` with the attributes and the encoding of the input, as far as those still hold."""
    data, packing, decoded = description.data, description.packing, description.decoded()
    has_nodata = has_any(data.attrs, *NODATA) and not has_any(data.attrs, *CF_ENCODING)
    if has_nodata and not has_targets and not packing.is_scaled and packing.missing:
        values = _with_nodata(values, filled, description)
    result = xr.Variable(values.dims, values.data, decoded.attrs, decoded.encoding)
    if result.chunks is not None or has_targets:
        result.encoding = without(result.encoding, *STORED_CHUNKS)
    if has_targets:
        result.encoding = without(result.encoding, "chunksizes", "contiguous", "coordinates")
    result.encoding = with_one_missing_code(result.encoding)
    if result.dtype.kind == "f" and packing.is_integer:
        has_code = missing_codes(result.encoding)
        is_known = result.chunks is None and (has_code or not np.isnan(result.data).any())
        if not (is_known and fits(result.data, ~filled.values, packing)):
            unpack(result, description)
    return result


def _with_nodata(values: xr.Variable, filled: xr.Variable, description: Description) -> xr.Variable:
    """A raster that marks its gaps by `nodata` keeps its type, and that mark in those left open."""
    old = layout.chunked_like(description.data.variable.to_base_variable(), values)
    if old.dtype.kind != "f":
        limits = np.iinfo(old.dtype)
        values = xr.apply_ufunc(
            _rounded_past_codes,
            values.fillna(0).clip(limits.min, limits.max),
            kwargs={"codes": description.packing.missing, "limits": limits},
            dask="parallelized",
            output_dtypes=[float],
        )
    return old.where(~filled, values.astype(old.dtype))


def _rounded_past_codes(exact: Array, codes: Collection[float], limits: np.iinfo) -> Array:
    """The nearest whole numbers, but a neighbour in place of one that is a code."""
    whole = np.round(exact.astype(float))
    is_up = ((exact >= whole) | (whole == limits.min)) & (whole != limits.max)
    return np.where(np.isin(whole, list(codes)), whole + np.where(is_up, 1, -1), whole)


def with_one_missing_code(encoding: dict[str, object]) -> dict[str, object]:
    """The encoding with only its first missing code. xarray reads several, but writes one."""
    codes = missing_codes(encoding)
    if len(codes) < 2 or len(set(codes)) == 1:
        return encoding
    first = encoding.get("_FillValue", np.ravel(codes)[0])
    return without(encoding, "missing_value") | {"_FillValue": first}


def fits(values: Array, observed: Mask, packing: Packing) -> bool:
    """Whether xarray can pack every value, and those `observed` exactly."""
    known = ~np.isnan(values)
    exact = packing.packed(values[known])
    whole, limits = np.round(exact), np.iinfo(packing.read_as)
    spacing = np.spacing(np.abs(values[known]) + values.dtype.type(abs(packing.offset)))
    rounding = 0.01 + 2 * spacing / abs(packing.scale)
    # xarray packs in the values' own precision, so a value near a half may round either way.
    near = np.round(exact - rounding), np.round(exact + rounding)
    reach = np.where(observed[known], whole, near)
    return bool(
        ((reach >= limits.min) & (reach <= limits.max)).all()
        and not np.isin(reach, packing.missing).any()
        and (np.abs(exact - whole) <= rounding)[observed[known]].all()
    )


def unpack(variable: xr.Variable, description: Description) -> None:
    """Change `variable` to be stored as floats, with its valid range and codes unpacked too."""
    packing, valid, attrs = description.packing, description.valid_range, dict(variable.attrs)
    if packing.is_scaled or packing.read_as != packing.dtype:
        attrs = without(attrs, *validity.ATTRIBUTES, *NODATA)
        if valid is not None:
            ends = np.array([valid.low, valid.high], variable.dtype)
            # Unpacking may leave a value that lay on an end a rounding beyond it.
            ends += [-4, 4] * np.spacing(np.abs(np.nan_to_num(ends, posinf=0, neginf=0)))
            names = ("valid_min", "valid_max")
            limits = {name: end for name, end in zip(names, ends, strict=True) if np.isfinite(end)}
            attrs |= {"valid_range": ends} if len(limits) == 2 else limits
        if description.reserved:
            codes = packing.as_stored(numbers_in(attrs["flag_values"]))
            attrs["flag_values"] = packing.unpacked(codes).astype(variable.dtype)
    variable.attrs = attrs
    variable.encoding = without(variable.encoding, "dtype", *CF_ENCODING)


def packed(values: Array, filled: Mask, raw: Array, packing: Packing, name: Hashable) -> Array:
    """A file's `raw` numbers, with the `filled` values put in as it stores them."""
    exact = packing.packed(values[filled])
    if packing.is_integer:
        limits = np.iinfo(packing.read_as)
        if ((np.round(exact) < limits.min) | (np.round(exact) > limits.max)).any():
            raise Overflow(name)
        exact = _rounded_past_codes(exact, packing.missing, limits)
        if np.isin(exact, packing.missing).any():
            raise Overflow(name)
    result = raw.astype(packing.dtype)
    result[filled] = exact.astype(packing.read_as).view(packing.dtype)
    return result
