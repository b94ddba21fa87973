"""Files end to end along one axis, once they are known to describe the same places."""

from collections.abc import Collection, Hashable
from typing import NoReturn

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Integers
from xinterp.cli.files import networks
from xinterp.cli.files.networks import Files, labels
from xinterp.labelled.inputs import times


def _lined_up(files: Files, axis: Hashable) -> Files:
    """With the variables that all have, and the first file's order on every other axis."""
    (first, model), lined_up = files[0], []
    shared = set(model.variables).intersection(*(dataset.variables for _, dataset in files))
    for path, dataset in files:
        for other in set(model.dims) & set(dataset.dims) - {axis}:
            if dataset.sizes[other] != model.sizes[other]:
                raise ValueError(
                    f"{other!r} has {model.sizes[other]} entries in {first}, but "
                    f"{dataset.sizes[other]} in {path}, and nothing identifies them"
                )
            if other in model.indexes and other in dataset.indexes:
                ours, theirs = (
                    np.argsort(one[other].values, kind="stable") for one in (model, dataset)
                )
                if (ours != theirs).any():
                    dataset = dataset.isel({other: theirs[np.argsort(ours)]})
        partial = [name for name in set(dataset.variables) - shared if axis in dataset[name].dims]
        lined_up.append((path, dataset.drop_vars(partial)))
    return lined_up


def concatenate(
    files: Files, axis: Hashable, is_series: bool, wanted: Collection[Hashable]
) -> xr.Dataset:
    """Times and named things may interleave and overlap. Tiles of a grid may not."""
    files = _lined_up(files, axis)
    index = max((dataset.indexes[axis] for _, dataset in files), key=len)
    falling = len(index) > 1 and index.is_monotonic_decreasing
    varying = _varying(files, axis, wanted)
    first, pieces = files[0][1], []
    constant = [
        name for name, v in first.variables.items() if axis not in v.dims and name not in varying
    ]
    for _, dataset in files:
        dataset = dataset.drop_vars(
            [n for n, v in dataset.variables.items() if axis not in v.dims and n not in varying]
        )
        sizes = {axis: dataset.sizes[axis]}
        for name in varying:
            variable = dataset.variables[name]
            (dataset.coords if name in dataset.coords else dataset)[name] = variable.set_dims(
                sizes | dict(variable.sizes)
            )
        pieces.append(dataset)
    order = sorted(range(len(files)), key=lambda i: pieces[i].indexes[axis].min(), reverse=falling)
    joined = xr.concat(
        [pieces[i] for i in order],
        axis,
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="exact",
        combine_attrs="override",
    )
    index = joined.indexes[axis]
    in_order = index.is_monotonic_decreasing if falling else index.is_monotonic_increasing
    if not is_series and not (in_order and index.is_unique):
        refuse_axis(files, axis)
    source = np.repeat(order, [pieces[i].sizes[axis] for i in order])
    joined = _without_overlap(joined, axis, source, files)
    if not in_order:
        joined = joined.sortby(axis, ascending=not falling)
    for name in constant:
        (joined.coords if name in first.coords else joined)[name] = first.variables[name]
    joined.attrs = first.attrs
    return joined


def _varying(files: Files, axis: Hashable, wanted: Collection[Hashable]) -> list[Hashable]:
    """The variables without `axis` that differ between files, and so come to lie along it."""
    (first, model), found = files[0], []
    for name, variable in model.variables.items():
        if axis in variable.dims:
            continue
        ours, others = (
            variable.values,
            [(p, dataset[name]) for p, dataset in files[1:] if name in dataset.variables],
        )
        for path, other in others:
            theirs = (
                other.transpose(*variable.dims).values
                if set(other.dims) == set(variable.dims)
                else None
            )
            if theirs is not None and networks.agree(ours, theirs).all():
                continue
            places = name in model.coords or networks.is_position(name, variable)
            if theirs is None or (
                places and name not in wanted and not times.holds_dates(model[name])
            ):
                values = f": {ours} and {other.values}" if not variable.ndim else ""
                raise ValueError(
                    f"{name!r} differs between {first} and {path}{values}, so they are not one "
                    "series; fit them apart"
                )
            if len(others) == len(files) - 1:
                found.append(name)
                break
    return found


def _without_overlap(
    joined: xr.Dataset, axis: Hashable, source: Integers, files: Files
) -> xr.Dataset:
    """Where files share a label, the one value that they have for it."""
    codes = joined.indexes[axis].factorize(use_na_sentinel=False)[0]
    firsts = np.unique(codes, return_index=True)[1][codes]
    repeated = source != source[firsts]
    if not repeated.any():
        return joined
    rows = np.flatnonzero(~repeated)
    kept = joined.isel({axis: rows})
    for file in np.unique(source[repeated]):
        later = np.flatnonzero(repeated & (source == file))
        places = np.full(len(rows), -1)
        places[np.searchsorted(rows, firsts[later])] = later
        for name, variable in joined.data_vars.variables.items():
            if axis not in variable.dims or variable.dtype.kind not in "iuf":
                continue
            ours, theirs = kept.variables[name], variable.isel({axis: later})
            before = ours.isel({axis: np.searchsorted(rows, firsts[later])})
            clash = abs(before.astype(float) - theirs) > 1e-6 * abs(before)
            clashes = clash.any([other for other in clash.dims if other != axis]).values
            if clashes.any():
                row = later[np.argmax(clashes)]
                raise ValueError(
                    f"{files[source[firsts[row]]][0]} and {files[file][0]} overlap, with different "
                    f"values of {name!r} at {axis} {joined.indexes[axis][row]}; "
                    "leave one out, or cut it"
                )
            gaps = ours.isnull() & xr.Variable(axis, places >= 0)
            kept[name] = ours.copy(data=ours.where(~gaps, variable.isel({axis: places})).data)
    return kept


def refuse_axis(files: Files, axis: Hashable) -> NoReturn:
    (first, model), *rest = files
    path = next(
        (p for p, dataset in rest if labels(dataset, axis) != labels(model, axis)), rest[0][0]
    )
    raise ValueError(
        f"{axis!r} differs between {first} and {path}, and the files do not fit together as "
        "tiles of one grid; put them on one, or fit them apart"
    )
