"""Files end to end along one axis, once they are known to describe the same places."""

from collections.abc import Collection, Hashable
from typing import NoReturn

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Integers
from xinterp.cli.files import networks
from xinterp.cli.files.networks import labels
from xinterp.cli.files.opening import Files, InputFile
from xinterp.labelled.inputs import datetimes


def _lined_up(files: Files, axis: Hashable) -> Files:
    """The files with only the variables that all have, in the first one's order on other axes."""
    (first, reference), lined_up = files[0], []
    shared = set(reference.variables).intersection(*(dataset.variables for _, dataset in files))
    for path, dataset in files:
        for other in set(reference.dims) & set(dataset.dims) - {axis}:
            if dataset.sizes[other] != reference.sizes[other]:
                raise ValueError(
                    f"{other!r} has {reference.sizes[other]} entries in {first}, but "
                    f"{dataset.sizes[other]} in {path}, and nothing identifies them"
                )
            if other in reference.indexes and other in dataset.indexes:
                ours = np.argsort(reference[other].values, kind="stable")
                theirs = np.argsort(dataset[other].values, kind="stable")
                if (ours != theirs).any():
                    dataset = dataset.isel({other: theirs[np.argsort(ours)]})
        partial = [name for name in set(dataset.variables) - shared if axis in dataset[name].dims]
        lined_up.append(InputFile(path, dataset.drop_vars(partial)))
    return lined_up


def concatenate(
    files: Files, axis: Hashable, is_series: bool, wanted: Collection[Hashable]
) -> xr.Dataset:
    """The files as one Dataset along `axis`.

    If it `is_series`, of times or of named things, the files may interleave and overlap. Tiles of a
    grid may not.
    """
    files = _lined_up(files, axis)
    index = max((dataset.indexes[axis] for _, dataset in files), key=len)
    falling = len(index) > 1 and index.is_monotonic_decreasing
    varying = _varying(files, axis, wanted)
    first, pieces = files[0].dataset, []

    def constant(dataset: xr.Dataset) -> list[Hashable]:
        return [n for n, v in dataset.variables.items() if axis not in v.dims and n not in varying]

    for _, dataset in files:
        dataset = dataset.drop_vars(constant(dataset))
        for name in varying:
            variable = dataset.variables[name]
            repeated = variable.set_dims({axis: dataset.sizes[axis], **variable.sizes})
            (dataset.coords if name in dataset.coords else dataset)[name] = repeated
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
    for name in constant(first):
        (joined.coords if name in first.coords else joined)[name] = first.variables[name]
    joined.attrs = first.attrs
    return joined


def _varying(files: Files, axis: Hashable, wanted: Collection[Hashable]) -> list[Hashable]:
    """The variables without `axis` that differ between files, and so come to lie along it."""
    (first, reference), varying = files[0], []
    for name, variable in reference.variables.items():
        if axis in variable.dims:
            continue
        ours = variable.values
        others = [(path, data[name]) for path, data in files[1:] if name in data.variables]
        for path, other in others:
            same_dims = set(other.dims) == set(variable.dims)
            if same_dims and networks.agree(ours, other.transpose(*variable.dims).values).all():
                continue
            is_place = name in reference.coords or networks.is_position(name, variable)
            may_vary = not is_place or name in wanted or datetimes.holds_dates(reference[name])
            if not (same_dims and may_vary):
                values = f": {ours} and {other.values}" if not variable.ndim else ""
                raise ValueError(
                    f"{name!r} differs between {first} and {path}{values}, so they are not one "
                    "series; fit them apart"
                )
            if len(others) == len(files) - 1:
                varying.append(name)
                break
    return varying


def _without_overlap(
    joined: xr.Dataset, axis: Hashable, source: Integers, files: Files
) -> xr.Dataset:
    """The Dataset with each label once, and the one value that the files have for it."""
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
                    f"{files[source[firsts[row]]].path} and {files[file].path} overlap, with "
                    f"different values of {name!r} at {axis} {joined.indexes[axis][row]}; "
                    "leave one out, or cut it"
                )
            gaps = ours.isnull() & xr.Variable(axis, places >= 0)
            kept[name] = ours.copy(data=ours.where(~gaps, variable.isel({axis: places})).data)
    return kept


def refuse_axis(files: Files, axis: Hashable) -> NoReturn:
    (first, reference), *rest = files
    differing = (path for path, dataset in rest if labels(dataset, axis) != labels(reference, axis))
    path = next(differing, rest[0].path)
    raise ValueError(
        f"{axis!r} differs between {first} and {path}, and the files do not fit together as "
        "tiles of one grid; put them on one, or fit them apart"
    )
