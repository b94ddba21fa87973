"""Writing the groups of a filled file as NetCDF."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks, slices_from_chunks

from xinterp.cli import cluster
from xinterp.cli.files import outputs
from xinterp.cli.files.opening import ROOT
from xinterp.cli.filling.groups import OutputGroup
from xinterp.labelled.results import encodings

_COPIED_AT_ONCE = "32MiB"


def write(
    groups: Mapping[str, OutputGroup],
    source: Path | None,
    path: Path,
    client: cluster.Client | None,
) -> None:
    """Write the groups to `path`. `source` is the input, if that is one NetCDF file.

    What is only copied from it does not pass through xarray, which would change how text,
    enumerations and some attributes are stored.
    """
    if source is not None:
        with netCDF4.Dataset(source) as old, netCDF4.Dataset(path, "w") as new:
            _copy_group(old, new, groups, source)
    for name, group in groups.items():
        copied = xr.Dataset() if source is not None else _for_netcdf(group.copied)
        dataset = copied.merge(group.rebuilt, combine_attrs="override").assign(group.made.data_vars)
        if source is not None and not dataset.variables:
            continue
        unlimited = () if source else group.copied.encoding.get("unlimited_dims", ())
        for variable in dataset.variables.values():
            variable.attrs = _netcdf_attrs(variable.attrs)
        writing = outputs.compressed(dataset).to_netcdf(
            path,
            "a" if path.exists() else "w",
            group=None if name == ROOT else name,
            engine="netcdf4",
            unlimited_dims=set(unlimited) & set(dataset.dims),
            compute=False,
        )
        cluster.compute(client, writing, milestones=bool(group.made))


def _for_netcdf(stored: xr.Dataset) -> xr.Dataset:
    """A Zarr group's variables, without its codecs."""
    dataset = stored.drop_encoding()
    dataset.attrs = _netcdf_attrs(dataset.attrs)
    for variable in dataset.variables.values():
        variable.encoding = {} if "_FillValue" in variable.attrs else {"_FillValue": None}
    return dataset


def _netcdf_attrs(attrs: Mapping[str, object]) -> dict[str, object]:
    """The attributes as numbers or text. Zarr's may be any JSON, which is then written out."""

    def is_plain(value: object) -> bool:
        if isinstance(value, list):
            return len({isinstance(item, str) for item in value}) == 1 and all(
                is_plain(item) and not isinstance(item, list) for item in value
            )
        return not (value is None or isinstance(value, dict | bool))

    return {name: value if is_plain(value) else json.dumps(value) for name, value in attrs.items()}


def _copy_group(
    old: netCDF4.Dataset, new: netCDF4.Dataset, groups: Mapping[str, OutputGroup], source: Path
) -> None:
    """Copy the dimensions, the types and the unchanged variables of a group and its children."""
    group = groups[old.path]
    new.setncatts(group.copied.attrs)
    for name, dimension in old.dimensions.items():
        below = (one for path, one in groups.items() if path.startswith(old.path))
        size = max([len(dimension), *(one.rebuilt.sizes.get(name, 0) for one in below)])
        new.createDimension(name, None if dimension.isunlimited() else size)
    for name, enum in old.enumtypes.items():
        new.createEnumType(enum.dtype, name, enum.enum_dict)
    for name, compound in old.cmptypes.items():
        new.createCompoundType(compound.dtype, name)
    for name, variable_length in old.vltypes.items():
        new.createVLType(variable_length.dtype, name)
    for name, variable in old.variables.items():
        if name in group.made:
            _reserve(new, name, group.made.variables[name])
        elif name not in group.rebuilt.variables:
            _copy_variable(variable, new, source)
    for name, child in old.groups.items():
        _copy_group(child, new.createGroup(name), groups, source)


def _reserve(new: netCDF4.Dataset, name: str, variable: xr.Variable) -> None:
    """Create a filled variable now, so that it keeps its place among the others."""
    is_unpacked = "_FillValue" not in {*variable.attrs, *variable.encoding}
    stored = new.createVariable(
        name,
        variable.dtype,
        [str(dim) for dim in variable.dims],
        fill_value=np.nan if is_unpacked else variable.attrs.get("_FillValue"),
        chunksizes=encodings.stored_chunks(variable),
        **outputs.COMPRESSION,
    )
    if stored.shape != variable.shape:  # an unlimited dimension grows only by being written
        stored[tuple(size - 1 for size in variable.shape)] = 0


def _copy_variable(old: "netCDF4.Variable[Any]", group: netCDF4.Dataset, source: Path) -> None:
    attrs = {name: old.getncattr(name) for name in old.ncattrs()}
    chunks = chunking if isinstance(chunking := old.chunking(), list) else None
    is_numeric = isinstance(old.datatype, np.dtype)
    compression = outputs.COMPRESSION if is_numeric and old.size > 1 else {}
    datatype = old.datatype
    if not is_numeric:
        datatype = str if old.dtype is str else _defined_type(group, datatype.name)
    new = group.createVariable(
        old.name,
        datatype,
        old.dimensions,
        fill_value=attrs.pop("_FillValue", None),
        chunksizes=chunks,
        endian=old.endian(),
        **compression,
    )
    new.setncatts(attrs)
    for variable in old, new:
        variable.set_auto_maskandscale(False)
        variable.set_auto_chartostring(False)
    for slab in _slabs(old.shape, chunks):
        try:
            values = old[slab or ...]
        except (RuntimeError, OSError) as error:
            raise ValueError(f"{source} is damaged: {old.name!r} cannot be read: {error}") from None
        new[slab or ...] = values


def _defined_type(group: netCDF4.Dataset, name: str) -> object:
    """A type that the file defines, in this group or in one above it."""
    found = (group.enumtypes | group.cmptypes | group.vltypes).get(name)
    return _defined_type(group.parent, name) if found is None and group.parent else found


def _slabs(shape: tuple[int, ...], stored: list[int] | None) -> Iterator[tuple[slice, ...]]:
    """Slices that cover an array in pieces small enough to copy, along its `stored` chunks."""
    if 0 in shape:
        return
    if not shape:
        yield ()
        return
    previous = stored and tuple(map(min, stored, shape))
    yield from slices_from_chunks(
        normalize_chunks(_COPIED_AT_ONCE, shape, dtype=np.dtype(float), previous_chunks=previous)
    )
