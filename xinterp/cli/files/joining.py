"""Several files as one Dataset: in time, in tiles, or with other stations. Or a clear refusal."""

import itertools
from collections.abc import Collection, Hashable
from typing import Any

import xarray as xr

from xinterp.cli.files import networks
from xinterp.cli.files.concatenating import concatenate, refuse_axis
from xinterp.cli.files.networks import Files, labels
from xinterp.labelled.inputs import times, units


def join(files: Files, dim: Hashable, wanted: Collection[Hashable]) -> xr.Dataset:
    """`wanted` are the variables that the command works on, along `dim`."""
    if any(
        "sample_dimension" in v.attrs or "instance_dimension" in v.attrs
        for v in files[0][1].variables.values()
    ):
        raise ValueError("files of ragged arrays cannot be joined; fit each by itself")
    _require_same_units(files)
    files = _in_one_calendar([(path, _with_axis(own, dim, wanted)) for path, own in files])
    for other in list(files[0][1].dims):
        if other != dim and all(other in own.dims for _, own in files):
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
    (first, model), *rest = files
    for (path, dataset), name in itertools.product(rest, model.variables):
        if name in dataset.variables:
            ours, theirs = (str(own[name].attrs.get("units", "")) for own in (model, dataset))
            if ours and theirs and ours != theirs and not units.same(theirs, ours):
                raise ValueError(f"{name!r} is in {ours} in {first}, but in {theirs} in {path}")


def _with_axis(dataset: xr.Dataset, dim: Hashable, wanted: Collection[Hashable]) -> xr.Dataset:
    """A file of one step may hold its position as a scalar."""
    if dim not in dataset.variables or dataset[dim].ndim:
        return dataset
    dataset = dataset.set_coords([dim])
    stepped = dataset[[name for name in dataset.data_vars if name in wanted]].expand_dims(dim)
    return dataset.drop_vars([dim]).assign(stepped.data_vars)


def _in_one_calendar(files: Files) -> Files:
    """NumPy's nanoseconds end in 2262, so one file may have them and the next cftime's dates."""
    files = [(path, dataset.copy()) for path, dataset in files]
    for name in files[0][1].variables:
        dated = [
            (p, own) for p, own in files if name in own.variables and times.holds_dates(own[name])
        ]
        samples = [times.first_label(own[name]) for _, own in dated]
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
        if not all(axis in own.dims and networks.only_counts(own, axis) for _, own in files):
            continue
        dates = [
            name
            for name in first.coords
            if first[name].dims == (axis,) and times.holds_dates(first[name])
        ]
        if len(dates) == 1 and all(dates[0] in own.coords for _, own in files):
            files = [
                (p, own.assign_coords({axis: own[dates[0]].variable.compute()})) for p, own in files
            ]
    return files


def _shared_encoding(files: Files, name: Hashable) -> dict[Any, Any]:
    """How all the files store a variable. Packing that differs in any part is left out whole."""
    first, *rest = [own.variables[name].encoding for _, own in files if name in own.variables]
    unlike = {key for key in first for other in rest if str(other.get(key)) != str(first[key])} | {
        key for other in rest for key in other if key not in first
    }
    packing = {"dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
    if unlike & packing:
        unlike |= packing
    return {key: value for key, value in first.items() if key not in unlike - {"units"}}


def _differs(files: Files, axis: Hashable) -> bool:
    return len({labels(own, axis) for _, own in files}) > 1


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
                f"{path} has no coordinate {axis!r}, so nothing puts the files in order"
            )
        groups.setdefault(tuple(labels(dataset, o) for o in others), []).append((path, dataset))
    is_series = axis == dim or files[0][1][axis].dtype.kind != "f"
    return [
        (group[0][0], concatenate(group, axis, is_series, wanted)) if len(group) > 1 else group[0]
        for group in groups.values()
    ]
