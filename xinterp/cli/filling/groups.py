"""What `xinterp fill` writes for one group: what it copies, and what it has made."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field
from functools import partial

import dask.array
import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.labelled.filling import storage
from xinterp.labelled.filling.method import Filled
from xinterp.labelled.filling.outputs import FILLED, Outputs
from xinterp.labelled.inputs import packing as stored
from xinterp.labelled.inputs import references, validity
from xinterp.labelled.inputs.description import Description
from xinterp.labelled.inputs.packing import DEFAULT_FILLS, Packing
from xinterp.labelled.results import encodings, layout

#: What xarray moves from the attributes to the encoding as it decodes.
_DECODED = *stored.SCALING, *stored.MISSING, "coordinates", "grid_mapping"


@dataclass(frozen=True)
class OutputGroup:
    #: From a single input, as they are stored there.
    copied: xr.Dataset
    #: Not filled, but joined or given more steps, so that xarray must encode them anew.
    rebuilt: xr.Dataset = field(default_factory=xr.Dataset)
    #: The filled variables and their companions, already in the form in which they are stored.
    made: xr.Dataset = field(default_factory=xr.Dataset)
    outputs: dict[Hashable, Outputs] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        raw: xr.Dataset | None,
        data: xr.Dataset,
        filled: Filled,
        as_floats: Collection[Hashable],
    ) -> "OutputGroup":
        """`data` was `filled`, and is the decoded form of `raw` if it came from one file."""
        result, made = filled.dataset, xr.Dataset()
        resized = {dim for dim, size in data.sizes.items() if result.sizes[dim] != size}
        for name, outputs in filled.outputs.items():
            is_same_shape = raw is not None and not resized & set(data[name].dims)
            source = raw.variables[name] if raw is not None and is_same_shape else None
            made[name] = _as_stored(Description.of(data[name]), outputs, source, name in as_floats)
            labels = references.named_by(data[name] if raw is None else raw[name], "coordinates")
            labels += [str(n) for n in data[name].coords if raw is None and n not in data.dims]
            for key, variable in outputs.variables.items():
                if key != name:
                    made[key] = variable.copy(deep=False)
                fitting = [
                    n for n in labels if n in result and set(result[n].dims) <= set(variable.dims)
                ]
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
        return cls(copied, encodable(rebuilt), encodings.evenly_chunked(made), filled.outputs)


def encodable(dataset: xr.Dataset) -> xr.Dataset:
    """With the input's encodings, as far as they still hold, and nothing that xarray would add."""
    dataset = dataset.reset_coords().copy()
    dataset.attrs, dataset.encoding = {}, {}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "iuf":
            kept = {
                key: variable.encoding[key]
                for key in ("dtype", *_DECODED)
                if key in variable.encoding
            }
            variable.encoding = storage.with_one_missing_code(kept)
            packing = Packing.of(variable)
            has_code = not set(stored.MISSING).isdisjoint({*variable.encoding, *variable.attrs})
            if variable.dtype.kind == "f" and packing.is_integer and not has_code:
                # Integers turned into floats because a file lacked them, or a station.
                code = (*packing.missing, DEFAULT_FILLS.get(packing.dtype.str[1:]))[0]
                variable.encoding |= {
                    "_FillValue": code,
                    "dtype": variable.dtype if code is None else packing.dtype,
                }
        else:
            portable = encodings.portable(variable, name)
            variable.attrs, variable.encoding = portable.attrs, portable.encoding
        if set(stored.MISSING).isdisjoint({*variable.encoding, *variable.attrs}):
            variable.encoding["_FillValue"] = None
    for variable in dataset.variables.values():  # CF gives bounds the units of their coordinate
        for name in set(references.named_by(variable, "bounds")) & set(dataset.variables):
            if "units" in variable.encoding:
                shared = {k: v for k, v in variable.encoding.items() if k in ("units", "calendar")}
                dataset.variables[name].encoding = shared | {"dtype": "float64", "_FillValue": None}
    return encodings.evenly_chunked(dataset)


def _as_stored(
    description: Description, outputs: Outputs, raw: xr.Variable | None, as_floats: bool
) -> xr.Variable:
    """The filled variable. With the file's `raw` numbers, all that was not filled stays as it was.

    Computing it raises `Overflow` if a filled value does not fit the packing.
    """
    data, packing, values = description.data, description.packing, outputs.values
    attrs = data.attrs | {key: data.encoding[key] for key in _DECODED if key in data.encoding}
    if raw is not None:
        stale = [key for key in validity.ATTRIBUTES if key not in data.attrs]
        attrs = stored.without(raw.attrs, *stale)
    companions = outputs.variables[outputs.name].attrs.get("ancillary_variables")
    attrs = stored.without(attrs, "actual_range") | (
        {"ancillary_variables": companions} if companions else {}
    )
    encoding = stored.without(
        data.encoding, "dtype", *_DECODED, *storage.STORED_CHUNKS, "chunksizes", "contiguous"
    )

    needs_code = raw is None and values.dtype.kind == "f" and packing.is_integer
    if as_floats or (needs_code and not packing.missing):
        floats = xr.Variable(values.dims, values.data, attrs)
        floats.attrs = stored.without(attrs, *stored.SCALING, *stored.MISSING)
        storage.unpack(floats, description)
        return floats
    lazy = dask.array.asarray(values.data)
    if raw is None:
        arrays = [lazy]
    else:
        flag = layout.chunked_like(outputs.flag, values)
        arrays = [lazy, flag.data == FILLED, dask.array.asarray(raw.data).rechunk(lazy.chunks)]
    meta = np.empty((0,) * lazy.ndim, packing.dtype)
    is_declared = not {*stored.MISSING, *stored.NODATA}.isdisjoint(attrs)
    code = (*packing.missing, 0)[0] if is_declared or packing.is_integer else np.nan
    work: Callable[..., Array] = partial(_packed_anew, code=code) if raw is None else storage.packed
    numbers = dask.array.map_blocks(
        partial(work, packing=packing, name=outputs.name), *arrays, meta=meta
    )
    return xr.Variable(
        values.dims,
        numbers,
        attrs,
        encoding | {"_FillValue": None} if "_FillValue" not in attrs else encoding,
    )


def _packed_anew(values: Array, packing: Packing, name: Hashable, code: float) -> Array:
    blank = np.full(values.shape, code, packing.meant).view(packing.dtype)
    return storage.packed(values, ~np.isnan(values), blank, packing, name)
