"""Several files as one Dataset: in time, in tiles, or with other stations. Or a clear refusal."""

from collections.abc import Collection, Hashable
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xinterp.cli.files import networks
from xinterp.cli.files.concatenating import concatenate, refuse_axis
from xinterp.cli.files.networks import Files, labels
from xinterp.labelled.filling import storage
from xinterp.labelled.inputs import packing, times, timing, units, validity
from xinterp.labelled.inputs.description import Description
from xinterp.labelled.inputs.packing import Packing


def join(files: Files, dim: Hashable, wanted: Collection[Hashable]) -> xr.Dataset:
    """`wanted` are the variables that the command works on, along `dim`."""
    if any(
        "sample_dimension" in v.attrs or "instance_dimension" in v.attrs
        for v in files[0][1].variables.values()
    ):
        raise ValueError("files of ragged arrays cannot be joined; fit each by itself")
    _require_same_units(files)
    files = _in_one_calendar([(path, with_axis(dataset, dim, wanted)) for path, dataset in files])
    files = _with_every_variable(_stored_alike(files), dim)
    for other in list(files[0][1].dims):
        if other != dim and all(other in dataset.dims for _, dataset in files):
            files = networks.matched(files, other, dim)
    files = _indexed_by_date(files)
    encodings = {name: _shared_encoding(files, name) for name in files[0][1].variables}

    axes = [axis for axis in files[0][1].indexes if _differs(files, axis)]
    axes.sort(key=lambda axis: axis != dim)
    for axis in axes or [dim]:
        files = _join_along(files, axis, [other for other in axes if other != axis], dim, wanted)
    if len(files) > 1:
        refuse_axis(files, next(axis for axis in axes[::-1] if _differs(files, axis)))
    joined = files[0][1].copy()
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


def _stored_alike(files: Files) -> Files:
    """With one set of attributes for each variable. Where the files pack one differently it is
    unpacked, and where they limit it differently its valid range takes in all of theirs."""
    files = [(path, dataset.copy()) for path, dataset in files]
    for name in _all_variables(files):
        having = [dataset for _, dataset in files if name in dataset.variables]
        variables = [dataset.variables[name] for dataset in having]
        is_float = all(variable.dtype.kind == "f" for variable in variables)
        if (
            is_float
            and name not in having[0].indexes
            and len({str(Packing.of(v)) for v in variables}) > 1
        ):
            for dataset, variable in zip(having, variables, strict=True):
                storage.unpack(variable, Description.of(dataset[name]))
                variable.attrs = packing.without(variable.attrs, *packing.NODATA)
        attrs = {
            key: value for variable in variables[::-1] for key, value in variable.attrs.items()
        }
        attrs = packing.without(variables[0].attrs | attrs, "actual_range")
        for key in set(validity.ATTRIBUTES) & set(attrs):
            ends = [variable.attrs.get(key) for variable in variables]
            if any(end is None for end in ends):
                del attrs[key]
            elif np.asarray(ends).dtype.kind in "iuf":
                widest = np.asarray(ends).min(), np.asarray(ends).max()
                attrs[key] = {"valid_min": widest[0], "valid_max": widest[1]}.get(
                    key, np.array(widest)
                )
        for variable in variables:
            variable.attrs = attrs
    return files


def _all_variables(files: Files) -> dict[Hashable, xr.Dataset]:
    """Each name, with the first file that has it."""
    found: dict[Hashable, xr.Dataset] = {}
    for _, dataset in files:
        for name in dataset.variables:
            found.setdefault(name, dataset)
    return found


def _with_every_variable(files: Files, dim: Hashable) -> Files:
    """A variable that only some files have is a gap in the others."""
    for name, model in _all_variables(files).items():
        variable = model.variables[name]
        for _, dataset in files:
            if (
                name in dataset.variables
                or name in model.dims
                or (dim in variable.dims and dim not in dataset.dims)
            ):
                continue
            if dim not in variable.dims and any(
                dataset.sizes.get(d, n) != n for d, n in variable.sizes.items()
            ):
                continue
            lacking = [other for other in variable.dims if other not in dataset.dims]
            dataset.coords.update({n: c.variable for n, c in model.coords.items() if n in lacking})
            new = _blank(variable, dict(dataset.sizes)) if dim in variable.dims else variable
            (dataset.coords if name in model.coords else dataset)[name] = new
    return files


def _blank(model: xr.Variable, sizes: dict[Hashable, int]) -> xr.Variable:
    shape, kind = [sizes.get(dim, size) for dim, size in model.sizes.items()], model.dtype.kind
    if kind in "iufb":
        dtype = np.result_type(model.dtype, np.float32)
        values = dask.array.full(
            shape, np.nan, dtype=dtype, chunks=getattr(model.data, "chunksize", -1)
        )
    else:
        values = np.full(shape, "NaT" if kind in "mM" else "", model.dtype)
    return xr.Variable(model.dims, values, model.attrs, model.encoding)


def with_axis(dataset: xr.Dataset, dim: Hashable, wanted: Collection[Hashable]) -> xr.Dataset:
    """A file of one step may hold its position as a scalar."""
    if dim not in dataset.variables or dataset[dim].ndim:
        return dataset
    dataset = dataset.set_coords([dim])
    stepped = dataset[[dim, *(name for name in dataset.data_vars if name in wanted)]].expand_dims(
        dim
    )
    return (
        dataset.drop_vars([dim])
        .assign_coords({dim: stepped[dim].variable})
        .assign(stepped.data_vars)
    )


def _in_one_calendar(files: Files) -> Files:
    """NumPy's nanoseconds end in 2262, so one file may have them and the next cftime's dates."""
    files = [(path, dataset.copy()) for path, dataset in files]
    for name in files[0][1].variables:
        dated = [
            (p, dataset)
            for p, dataset in files
            if name in dataset.variables and times.holds_dates(dataset[name])
        ]
        samples = [times.first_label(dataset[name]) for _, dataset in dated]
        if len({getattr(sample, "calendar", None) for sample in samples}) < 2:
            continue
        origin = next(sample for sample in samples if hasattr(sample, "calendar"))
        for path, dataset in dated:
            old = dataset.variables[name]
            try:
                dates = times.dates(old.values, origin)
            except (ValueError, TypeError):
                raise ValueError(
                    f"{name!r} in {path} is not in the {origin.calendar} calendar, as it is in "
                    "another file; convert one with xarray's convert_calendar"
                ) from None
            dataset[name] = xr.Variable(old.dims, dates, old.attrs, old.encoding)
    return files


def _indexed_by_date(files: Files) -> Files:
    """A dimension with no true index, as in WRF or NEMO, is ordered by the one date along it."""
    first = files[0][1]
    for axis in list(first.dims):
        if not all(
            axis in dataset.dims and timing.only_counts(dataset, axis) for _, dataset in files
        ):
            continue
        dates = [
            name
            for name in first.coords
            if first[name].dims == (axis,) and times.holds_dates(first[name])
        ]
        if len(dates) == 1 and all(dates[0] in dataset.coords for _, dataset in files):
            files = [
                (p, dataset.assign_coords({axis: dataset[dates[0]].variable.compute()}))
                for p, dataset in files
            ]
    return files


def _shared_encoding(files: Files, name: Hashable) -> dict[Any, Any]:
    """How all the files store a variable. Packing that differs in any part is left out whole."""
    first, *rest = [
        dataset.variables[name].encoding for _, dataset in files if name in dataset.variables
    ]
    unlike = {key for key in first for other in rest if str(other.get(key)) != str(first[key])} | {
        key for other in rest for key in other if key not in first
    }
    packed = {"dtype", *packing.SCALING, *packing.MISSING}
    if unlike & packed:
        unlike |= packed
    return {key: value for key, value in first.items() if key not in unlike - {"units"}}


def _differs(files: Files, axis: Hashable) -> bool:
    return len({labels(dataset, axis) for _, dataset in files}) > 1


def _join_along(
    files: Files,
    axis: Hashable,
    others: list[Hashable],
    dim: Hashable,
    wanted: Collection[Hashable],
) -> Files:
    """Each set of files that agree on the `others`, as one."""
    groups: dict[object, Files] = {}
    for path, dataset in files:
        if axis not in dataset.indexes:
            raise ValueError(
                f"{path} has no coordinate {axis!r}, so nothing puts the files in order; if "
                "each is one time and has its date in its name, pass --time-from-names"
            )
        groups.setdefault(tuple(labels(dataset, o) for o in others), []).append((path, dataset))
    is_series = axis == dim or files[0][1][axis].dtype.kind != "f"
    return [
        (group[0][0], concatenate(group, axis, is_series, wanted)) if len(group) > 1 else group[0]
        for group in groups.values()
    ]
