"""How a result is stored: the one place that decides what it inherits from its input's files.

An encoding describes one file. After a join or a selection it may round the values, overflow, or
name a codec that the next format lacks. So a result inherits only what says what values mean,
and a time's units where those still hold every value exactly.
"""

import math
import warnings
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.labelled.inputs import arguments, attributes, datetimes, packing, validity
from xinterp.labelled.inputs.description import in_numpy, is_flag

_VALUES_PER_STORED_CHUNK = 2**20


def portable(variable: xr.Variable, name: Hashable) -> xr.Variable:
    """One of the input's variables, with an encoding under which any format keeps its values."""
    old = variable.encoding
    variable = _as_text(in_numpy(variable)).copy(deep=False)
    new = attributes.only(old, *attributes.DESCRIBING)
    is_masked_integer = "_FillValue" in old and np.dtype(old.get("dtype")).kind in "iu"
    if variable.dtype.kind in "MO":
        new |= _time_encoding(variable, old)
    elif attributes.has_any(old, *packing.SCALING):
        variable.attrs = attributes.without(variable.attrs, *validity.ATTRIBUTES)
    elif is_masked_integer and is_flag(xr.DataArray(variable.to_base_variable(), name=name)):
        new |= {key: old[key] for key in ("dtype", "_FillValue")}  # the type of its flag_values
    if variable.dims == (name,) and "_FillValue" not in variable.attrs:
        new.setdefault("_FillValue", None)
    variable.encoding = new
    return variable


def storable(result: xr.Dataset) -> xr.Dataset:
    """The result with no reference to an absent variable, in chunks that suit Zarr and NetCDF."""
    variables = result.variables
    for variable in variables.values():
        for kind in (*attributes.DESCRIBING, "formula_terms"):
            names = attributes.named_by(variable, kind)
            if not all(name in variables for name in names):
                variable.attrs.pop(kind, None)
                variable.encoding.pop(kind, None)
            elif names and kind in attributes.BOUNDS and "units" in variable.encoding:
                # CF gives bounds the units of their coordinate.
                variables[names[0]].encoding = in_same_time_units(variable.encoding)
    return evenly_chunked(result)


def in_same_time_units(encoding: Mapping[str, object]) -> dict[str, object]:
    """An encoding for other times in the same units: floats, as the old type may not hold them."""
    floats = {"dtype": "float64"} if "units" in encoding else {}
    return attributes.only(encoding, "units", "calendar") | floats | {"_FillValue": None}


def evenly_chunked(result: xr.Dataset) -> xr.Dataset:
    """The result with all variables in the first one's chunks, made equal but for the last."""
    chunks: dict[Hashable, tuple[int, ...]] = {}
    for name in (*result.data_vars, *result.coords):
        variable = result.variables[name]
        if not arguments.is_lazy(variable) or not variable.size:
            continue
        for dim, sizes in variable.chunksizes.items():
            whole, rest = divmod(sum(sizes), max(sizes))
            chunks.setdefault(dim, (max(sizes),) * whole + (rest,) * bool(rest))
        wanted = tuple(chunks[dim] for dim in variable.dims)
        if variable.chunks != wanted:
            variable.data = variable.data.rechunk(wanted)
        is_new = variable.encoding.keys().isdisjoint({"chunksizes", "contiguous"})
        if is_new and variable.data.npartitions > 1 and variable.dtype.kind == "f":
            # Else NetCDF writes the whole variable once as fill values, and again in strips.
            # With the shape beside them, xarray drops these after a selection.
            layout = {"chunksizes": stored_chunks(variable), "original_shape": variable.shape}
            variable.encoding = variable.encoding | layout
    return result


def stored_chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Chunk sizes for NetCDF. They lie within Dask's chunks, so that none is written twice."""
    sizes = [max(along) for along in variable.chunks] if variable.chunks else list(variable.shape)
    for axis, size in enumerate(sizes):
        if size == variable.shape[axis]:
            sizes[axis] = math.ceil(size / math.ceil(math.prod(sizes) / _VALUES_PER_STORED_CHUNK))
    return tuple(sizes)


def _as_text(variable: xr.Variable) -> xr.Variable:
    """Pandas's strings and categories as NumPy's, with empty text where one is missing."""
    dtype = variable.dtype
    if not isinstance(dtype, pd.StringDtype | pd.ArrowDtype | pd.CategoricalDtype):
        return variable
    values = np.asarray(variable.to_index())
    if values.dtype.kind == "O":
        values = np.where(pd.isna(values), "", values)
    return xr.Variable(variable.dims, values, variable.attrs)


def _time_encoding(variable: xr.Variable, old: Mapping[str, object]) -> dict[str, object]:
    """Floats in the `old` units if those are exact; else xarray's choice, which always is."""
    is_plain = variable.chunks is None and isinstance(variable.dtype, np.dtype)
    if "units" not in old or not is_plain or not datetimes.holds_dates(variable):
        return {}
    coder = xr.coders.CFDatetimeCoder(use_cftime=variable.dtype.kind == "O" or None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            trial = attributes.only(old, "units", "calendar") | {"dtype": "float64"}
            stored = coder.encode(xr.Variable(variable.dims, variable.values, encoding=trial))
            if coder.decode(stored).equals(variable.to_base_variable()):
                return trial
        except (ValueError, OverflowError, TypeError):
            pass  # such as dates that the old calendar lacks
        try:
            chosen = coder.encode(xr.Variable(variable.dims, variable.values))
        except (ValueError, OverflowError, TypeError):
            return {}
    return {key: chosen.attrs[key] for key in ("units", "calendar")} | {"dtype": chosen.dtype}
