"""Several files as one Dataset: in time, in tiles, or with other stations. Or a clear refusal."""

from collections.abc import Collection, Hashable
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr

from xinterp.cli.files import networks
from xinterp.cli.files.concatenating import concatenate, refuse_axis
from xinterp.cli.files.networks import labels
from xinterp.cli.files.opening import Files, InputFile
from xinterp.labelled.filling import storage
from xinterp.labelled.inputs import attributes, datetimes, packing, timing, units, validity
from xinterp.labelled.inputs.description import Description
from xinterp.labelled.inputs.packing import Packing


def join(files: Files, dim: Hashable, wanted: Collection[Hashable]) -> xr.Dataset:
    """The files as one Dataset. `wanted` are the variables to be worked on along `dim`."""
    variables = files[0].dataset.variables.values()
    if any(
        attributes.has_any(v.attrs, "sample_dimension", "instance_dimension") for v in variables
    ):
        raise ValueError("files of ragged arrays cannot be joined; fit each by itself")
    _require_same_units(files)
    files = [InputFile(path, with_axis(dataset, dim, wanted).copy()) for path, dataset in files]
    _unify_calendars(files)
    _unify_attributes(files)
    _add_absent_variables(files, dim)
    for other in list(files[0].dataset.dims):
        if other != dim and all(other in dataset.dims for _, dataset in files):
            files = networks.matched(files, other, dim)
    files = _indexed_by_date(files)
    encodings = {name: _shared_encoding(files, name) for name in files[0].dataset.variables}

    axes = [axis for axis in files[0].dataset.indexes if _differs(files, axis)]
    axes.sort(key=lambda axis: axis != dim)
    for axis in axes or [dim]:
        files = _join_along(files, axis, [other for other in axes if other != axis], dim, wanted)
    if len(files) > 1:
        refuse_axis(files, next(axis for axis in axes[::-1] if _differs(files, axis)))
    joined = files[0].dataset.copy()
    for name in set(encodings) & set(joined.variables):
        joined.variables[name].encoding = encodings[name]
    return joined


def _require_same_units(files: Files) -> None:
    firsts: dict[Hashable, tuple[Path, str]] = {}
    for path, dataset in files:
        for name, variable in dataset.variables.items():
            if unit := str(variable.attrs.get("units", "")):
                first, known = firsts.setdefault(name, (path, unit))
                if unit != known and not units.same(unit, known):
                    raise ValueError(f"{name!r} is in {known} in {first}, but in {unit} in {path}")


def _unify_attributes(files: Files) -> None:
    """Give each variable the same attributes in all the files.

    Where they pack it differently it is unpacked. Where they limit it differently, its valid range
    takes in all of theirs.
    """
    for name in _all_variables(files):
        having = [dataset for _, dataset in files if name in dataset.variables]
        variables = [dataset.variables[name] for dataset in having]
        is_float = all(variable.dtype.kind == "f" for variable in variables)
        may_be_packed = is_float and name not in having[0].indexes
        if may_be_packed and len({str(Packing.of(v)) for v in variables}) > 1:
            for dataset, variable in zip(having, variables, strict=True):
                storage.unpack(variable, Description.of(dataset[name]))
                variable.attrs = attributes.without(variable.attrs, *packing.NODATA)
        attrs = {key: value for v in variables[::-1] for key, value in v.attrs.items()}
        attrs = attributes.without(variables[0].attrs | attrs, "actual_range")
        for key in set(validity.ATTRIBUTES) & set(attrs):
            ends = [variable.attrs.get(key) for variable in variables]
            if any(end is None for end in ends):
                del attrs[key]
            elif np.asarray(ends).dtype.kind in "iuf":
                low, high = np.asarray(ends).min(), np.asarray(ends).max()
                attrs[key] = {"valid_min": low, "valid_max": high}.get(key, np.array([low, high]))
        for variable in variables:
            variable.attrs = attrs


def _all_variables(files: Files) -> dict[Hashable, xr.Dataset]:
    """Each variable's name, with the first file that has it."""
    first_with: dict[Hashable, xr.Dataset] = {}
    for _, dataset in files:
        for name in dataset.variables:
            first_with.setdefault(name, dataset)
    return first_with


def _add_absent_variables(files: Files, dim: Hashable) -> None:
    """Give each file the variables that only others have: as gaps, if they lie along `dim`."""
    for name, reference in _all_variables(files).items():
        variable = reference.variables[name]
        for _, dataset in files:
            if dim in variable.dims:
                fits = dim in dataset.dims
            else:
                fits = all(dataset.sizes.get(d, n) == n for d, n in variable.sizes.items())
            if name in dataset.variables or name in reference.dims or not fits:
                continue
            lacking = [n for n in reference.coords if n in variable.dims and n not in dataset.dims]
            dataset.coords.update({n: reference.variables[n] for n in lacking})
            new = _blank(variable, dict(dataset.sizes)) if dim in variable.dims else variable
            (dataset.coords if name in reference.coords else dataset)[name] = new


def _blank(like: xr.Variable, sizes: dict[Hashable, int]) -> xr.Variable:
    shape, kind = [sizes.get(dim, size) for dim, size in like.sizes.items()], like.dtype.kind
    if kind in "iufb":
        dtype = np.result_type(like.dtype, np.float32)
        chunks = getattr(like.data, "chunksize", -1)
        values = dask.array.full(shape, np.nan, dtype=dtype, chunks=chunks)
    else:
        values = np.full(shape, "NaT" if kind in "mM" else "", like.dtype)
    return xr.Variable(like.dims, values, like.attrs, like.encoding)


def with_axis(dataset: xr.Dataset, dim: Hashable, wanted: Collection[Hashable]) -> xr.Dataset:
    """The Dataset with `dim` as a dimension of the `wanted`, if it is a scalar, as for one step."""
    if dim not in dataset.variables or dataset[dim].ndim:
        return dataset
    dataset = dataset.set_coords([dim])
    names = [name for name in dataset.data_vars if name in wanted]
    stepped = dataset[[dim, *names]].expand_dims(dim)
    dataset = dataset.drop_vars([dim]).assign_coords({dim: stepped[dim].variable})
    return dataset.assign(stepped.data_vars)


def _unify_calendars(files: Files) -> None:
    """Use cftime's dates in all the files if one does, as those beyond the year 2262 must."""
    for name in files[0].dataset.variables:
        having = (file for file in files if name in file.dataset.variables)
        dated = [file for file in having if datetimes.holds_dates(file.dataset[name])]
        samples = [datetimes.first_label(dataset[name]) for _, dataset in dated]
        if len({getattr(sample, "calendar", None) for sample in samples}) < 2:
            continue
        origin = next(sample for sample in samples if hasattr(sample, "calendar"))
        for path, dataset in dated:
            old = dataset.variables[name]
            try:
                dates = datetimes.dates(old.values, origin)
            except (ValueError, TypeError):
                raise ValueError(
                    f"{name!r} in {path} is not in the {origin.calendar} calendar, as it is in "
                    "another file; convert one with xarray's convert_calendar"
                ) from None
            dataset[name] = xr.Variable(old.dims, dates, old.attrs, old.encoding)


def _indexed_by_date(files: Files) -> Files:
    """The files with their one date as the index of a dimension that has none, as in WRF."""
    first = files[0].dataset
    for axis in list(first.dims):
        if not all(axis in data.dims and timing.only_counts(data, axis) for _, data in files):
            continue
        along = (name for name, coord in first.coords.items() if coord.dims == (axis,))
        dates = [name for name in along if datetimes.holds_dates(first[name])]
        if len(dates) == 1 and all(dates[0] in dataset.coords for _, dataset in files):
            files = [
                InputFile(path, dataset.assign_coords({axis: dataset[dates[0]].variable.compute()}))
                for path, dataset in files
            ]
    return files


def _shared_encoding(files: Files, name: Hashable) -> dict[str, object]:
    """How all the files store a variable. Packing that differs in any part is left out whole."""
    first, *rest = [data.variables[name].encoding for _, data in files if name in data.variables]
    unlike = {key for key in first for other in rest if str(other.get(key)) != str(first[key])}
    unlike |= {key for other in rest for key in other if key not in first}
    packed = {"dtype", *packing.CF_ENCODING}
    if unlike & packed:
        unlike |= packed
    return attributes.without(first, *(unlike - {"units"}))


def _differs(files: Files, axis: Hashable) -> bool:
    return len({labels(dataset, axis) for _, dataset in files}) > 1


def _join_along(
    files: Files,
    axis: Hashable,
    others: list[Hashable],
    dim: Hashable,
    wanted: Collection[Hashable],
) -> Files:
    """Concatenate along `axis` each set of files that agree on the `others`."""
    groups: dict[object, Files] = {}
    for file in files:
        if axis not in file.dataset.indexes:
            raise ValueError(
                f"{file.path} has no coordinate {axis!r}, so nothing puts the files in order; if "
                "each is one time and has its date in its name, pass --time-from-names"
            )
        groups.setdefault(tuple(labels(file.dataset, o) for o in others), []).append(file)
    is_series = axis == dim or files[0].dataset[axis].dtype.kind != "f"
    return [
        InputFile(first.path, concatenate([first, *rest], axis, is_series, wanted))
        if rest
        else first
        for first, *rest in groups.values()
    ]
