"""How a result is stored: the one place that decides what it inherits from its input's files.

An encoding describes one file. After a join or a selection it may round the values, overflow, or
name a codec that the next format lacks. So a result inherits only what says what values mean,
and a time's units where those still hold every value exactly.
"""

import math
import warnings
from collections.abc import Hashable
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xinterp.labelled.inputs import arguments, packing, references, validity
from xinterp.labelled.inputs.description import in_numpy, is_flag

_STORED_CHUNK = 2**20


def portable(variable: xr.Variable, name: Hashable) -> xr.Variable:
    """One of the input's variables, so that any format gives back its values."""
    old = variable.encoding
    variable = _as_text(in_numpy(variable)).copy(deep=False)
    new = {key: old[key] for key in references.DESCRIBING if key in old}
    if _is_time(variable):
        new |= _time(variable, old)
    elif any(key in old for key in packing.SCALING):
        variable.attrs = {k: v for k, v in variable.attrs.items() if k not in validity.ATTRIBUTES}
    elif (
        "_FillValue" in old and np.dtype(old.get("dtype")).kind in "iu" and _is_flag(variable, name)
    ):
        new |= {key: old[key] for key in ("dtype", "_FillValue")}  # the type of its flag_values
    if variable.dims == (name,) and "_FillValue" not in variable.attrs:
        new.setdefault("_FillValue", None)
    variable.encoding = new
    return variable


def settled(result: xr.Dataset) -> xr.Dataset:
    """With no reference to an absent variable, and with chunks that suit Zarr and NetCDF."""
    variables = result.variables
    for variable in variables.values():
        for kind in (*references.DESCRIBING, "formula_terms"):
            names = references.named_by(variable, kind)
            if not all(name in variables for name in names):
                variable.attrs.pop(kind, None)
                variable.encoding.pop(kind, None)
            elif names and kind in ("bounds", "climatology") and "units" in variable.encoding:
                # CF gives bounds the units of their coordinate.
                shared = {k: v for k, v in variable.encoding.items() if k in ("units", "calendar")}
                variables[names[0]].encoding = shared | {"dtype": "float64", "_FillValue": None}
    return evenly_chunked(result)


def evenly_chunked(result: xr.Dataset) -> xr.Dataset:
    """Along each dimension, the first variable's chunks, with all but the last alike."""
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
    """For NetCDF. They lie within Dask's, so that none is written twice."""
    sizes = [max(along) for along in variable.chunks] if variable.chunks else list(variable.shape)
    for axis, size in enumerate(sizes):
        if size == variable.shape[axis]:
            sizes[axis] = math.ceil(size / math.ceil(math.prod(sizes) / _STORED_CHUNK))
    return tuple(sizes)


def _is_flag(variable: xr.Variable, name: Hashable) -> bool:
    return is_flag(xr.DataArray(variable.to_base_variable(), name=name))


def _as_text(variable: xr.Variable) -> xr.Variable:
    """Pandas's strings and categories as NumPy's, with nothing where one is missing."""
    dtype = variable.dtype
    if not isinstance(dtype, pd.StringDtype | pd.ArrowDtype | pd.CategoricalDtype):
        return variable
    values = np.asarray(variable.to_index())
    if values.dtype.kind == "O":
        values = np.where(pd.isna(values), "", values)
    return xr.Variable(variable.dims, values, variable.attrs)


def _is_time(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.chunks is None and variable.size:
        return isinstance(variable.values.flat[0], cftime.datetime)
    return variable.dtype.kind == "M" and isinstance(variable.dtype, np.dtype)


def _time(variable: xr.Variable, old: dict[Any, Any]) -> dict[str, Any]:
    """Floats in the old units if they are exact. Else xarray's own choice, which always is."""
    if "units" not in old or variable.chunks is not None:
        return {}
    kept = {key: old[key] for key in ("units", "calendar") if key in old}
    coder = xr.coders.CFDatetimeCoder(use_cftime=variable.dtype.kind == "O" or None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            trial = kept | {"dtype": "float64"}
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
