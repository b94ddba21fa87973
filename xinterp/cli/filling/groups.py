"""What `xinterp fill` writes for one group: what it copies, and what it has made."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from functools import partial

import dask.array
import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.labelled.filling import storage
from xinterp.labelled.filling.method import FilledDataset
from xinterp.labelled.filling.outputs import FILLED, FilledVariable
from xinterp.labelled.inputs import validity
from xinterp.labelled.inputs.attributes import has_any, named_by, only, without
from xinterp.labelled.inputs.description import Description
from xinterp.labelled.inputs.packing import CF_ENCODING, DEFAULT_FILLS, MISSING, NODATA, Packing
from xinterp.labelled.results import encodings, layout

#: What xarray moves from the attributes to the encoding as it decodes.
_DECODED = *CF_ENCODING, "coordinates", "grid_mapping"


@dataclass(frozen=True)
class OutputGroup:
    """One group of the output, sorted by how each variable gets there."""

    #: The variables that are copied from a single input, just as they are stored there.
    copied: xr.Dataset
    #: Those that were not filled, but joined or given more steps, and must be encoded anew.
    rebuilt: xr.Dataset = field(default_factory=xr.Dataset)
    #: The filled variables and their companions, already in the form in which they are stored.
    made: xr.Dataset = field(default_factory=xr.Dataset)
    outputs: dict[Hashable, FilledVariable] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        raw: xr.Dataset | None,
        data: xr.Dataset,
        filled: FilledDataset,
        as_floats: Collection[Hashable],
    ) -> "OutputGroup":
        """The output for `data`, the decoded form of `raw`. Joined files have no `raw`."""
        result, made = filled.dataset, xr.Dataset()
        resized = {dim for dim, size in data.sizes.items() if result.sizes[dim] != size}
        for name, outputs in filled.outputs.items():
            is_resized = resized & set(data[name].dims)
            source = None if raw is None or is_resized else raw.variables[name]
            made[name] = _as_stored(Description.of(data[name]), outputs, source, name in as_floats)
            labels = named_by(data[name] if raw is None else raw[name], "coordinates")
            labels += [str(n) for n in data[name].coords if raw is None and n not in data.dims]
            for key, variable in outputs.variables.items():
                if key != name:
                    made[key] = variable.copy(deep=False)
                dims = set(variable.dims)
                fitting = [n for n in labels if n in result and set(result[n].dims) <= dims]
                if fitting and "coordinates" not in made[key].attrs:
                    made.variables[key].attrs["coordinates"] = " ".join(dict.fromkeys(fitting))

        if raw is None:
            copied, rebuilt = xr.Dataset(), result.drop_vars(made.variables)
        else:
            changed = [n for n, v in raw.variables.items() if n in made or resized & set(v.dims)]
            new = set(result.variables) - set(data.variables)
            copied = raw.drop_vars(changed)
            rebuilt = result.drop_vars(set(result.variables) - ({*changed, *new} - set(made)))
        copied.attrs = dict(result.attrs if raw is None else raw.attrs)
        if filled.outputs:
            copied.attrs["history"] = result.attrs["history"]
        copied.encoding = dict(data.encoding)
        return cls(copied, _encodable(rebuilt), encodings.evenly_chunked(made), filled.outputs)


def _encodable(dataset: xr.Dataset) -> xr.Dataset:
    """The Dataset with those of its encodings that still hold, and none that xarray would add."""
    dataset = dataset.reset_coords().copy()
    dataset.attrs, dataset.encoding = {}, {}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "iuf":
            kept = only(variable.encoding, "dtype", *_DECODED)
            variable.encoding = storage.with_one_missing_code(kept)
            packing = Packing.of(variable)
            has_code = has_any(variable.encoding | variable.attrs, *MISSING)
            if variable.dtype.kind == "f" and packing.is_integer and not has_code:
                # Integers turned into floats because a file lacked them, or a station.
                code = (*packing.missing, DEFAULT_FILLS.get(packing.dtype.str[1:]))[0]
                dtype = variable.dtype if code is None else packing.dtype
                variable.encoding |= {"_FillValue": code, "dtype": dtype}
        else:
            portable = encodings.portable(variable, name)
            variable.attrs, variable.encoding = portable.attrs, portable.encoding
        if not has_any(variable.encoding | variable.attrs, *MISSING):
            variable.encoding["_FillValue"] = None
    for variable in dataset.variables.values():  # CF gives bounds the units of their coordinate
        for name in set(named_by(variable, "bounds")) & set(dataset.variables):
            if "units" in variable.encoding:
                dataset.variables[name].encoding = encodings.in_same_time_units(variable.encoding)
    return encodings.evenly_chunked(dataset)


def _as_stored(
    description: Description, filled: FilledVariable, raw: xr.Variable | None, as_floats: bool
) -> xr.Variable:
    """The filled variable as the numbers to store. Given the `raw` ones, only the gaps change.

    Computing it raises `Overflow` if a filled value does not fit the packing.
    """
    data, packing, values = description.data, description.packing, filled.values
    attrs = data.attrs | only(data.encoding, *_DECODED)
    if raw is not None:
        stale = [key for key in validity.ATTRIBUTES if key not in data.attrs]
        attrs = without(raw.attrs, *stale)
    attrs = without(attrs, "actual_range")
    if companions := filled.variables[filled.name].attrs.get("ancillary_variables"):
        attrs["ancillary_variables"] = companions

    needs_code = raw is None and values.dtype.kind == "f" and packing.is_integer
    if as_floats or (needs_code and not packing.missing):
        floats = xr.Variable(values.dims, values.data, without(attrs, *CF_ENCODING))
        storage.unpack(floats, description)
        return floats
    lazy = dask.array.asarray(values.data)
    if raw is None:
        has_code = has_any(attrs, *MISSING, *NODATA) or packing.is_integer
        code = (*packing.missing, 0)[0] if has_code else np.nan
        pack, arrays = partial(_packed_anew, code=code), [lazy]
    else:
        is_filled = layout.chunked_like(filled.flag, values).data == FILLED
        old = dask.array.asarray(raw.data).rechunk(lazy.chunks)
        pack, arrays = partial(storage.packed), [lazy, is_filled, old]
    meta = np.empty((0,) * lazy.ndim, packing.dtype)
    pack = partial(pack, packing=packing, name=filled.name)
    numbers = dask.array.map_blocks(pack, *arrays, meta=meta)
    chunking = *storage.STORED_CHUNKS, "chunksizes", "contiguous"
    encoding = without(data.encoding, "dtype", *_DECODED, *chunking)
    if "_FillValue" not in attrs:
        encoding["_FillValue"] = None
    return xr.Variable(values.dims, numbers, attrs, encoding)


def _packed_anew(values: Array, packing: Packing, name: Hashable, code: float) -> Array:
    """All of `values` packed, with `code` for NaN."""
    blank = np.full(values.shape, code, packing.read_as).view(packing.dtype)
    return storage.packed(values, ~np.isnan(values), blank, packing, name)
