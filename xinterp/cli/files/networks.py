"""Matching the stations of several files, which may list others, or list them in another order."""

import re
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Array, Integers, Mask
from xinterp.cli.files.opening import Files, InputFile
from xinterp.labelled.inputs import datetimes
from xinterp.labelled.inputs.timing import only_counts

_IDENTIFIER = re.compile(
    r"(?i)(.*_)?((station|stn|site|platform|buoy|gauge)s?_?)?(name|id|code|number|no|wmo|wmoid)s?"
    r"|station|stn|site|platform"
)
_POSITION = re.compile(
    r"(?i)(.*_)?(x?lon|x?long|longitude|x?lat|latitude|x|y|z|easting|northing|depth|height"
    r"|alt|altitude|elev|elevation|lev|level|plev)(_coordinate)?"
)


def is_position(name: Hashable, variable: xr.Variable) -> bool:
    names = name, variable.attrs.get("standard_name")
    declared = variable.attrs.get("axis") in ("X", "Y", "Z") or "positive" in variable.attrs
    return declared or any(_POSITION.fullmatch(str(one)) for one in names)


def matched(files: Files, dim: Hashable, along: Hashable) -> Files:
    """The files with the same stations on `dim` in the same order, if it holds stations.

    Where networks differ each file gets them all, with NaN for those that it lacks.
    """
    identities = _identities(files, dim)
    if identities is None:
        return files
    names, keys = identities
    union = pd.concat([key.to_frame() for key in keys]).index.unique()
    are_alike = all(key.equals(union) for key in keys)
    if are_alike or (names == [dim] and _are_tiles(files, keys, along)):
        return files
    # Numbers that merely count each file's stations mean nothing in the union.
    if dim not in names and all(only_counts(dataset, dim) for _, dataset in files):
        files = [InputFile(path, data.drop_vars([dim], errors="ignore")) for path, data in files]
    rows = [key.get_indexer(union) for key in keys]
    fixed = {
        name: _for_all_stations(name, dim, files, rows)
        for name, variable in files[0].dataset.variables.items()
        if dim in variable.dims
        and (name in names or name == dim or _describes_station(name, files[0].dataset, along))
        and all(name in dataset.variables for _, dataset in files)
    }
    coords = {name: one for name, one in fixed.items() if name in files[0].dataset.coords}
    others = {name: one for name, one in fixed.items() if name not in coords}
    result = []
    for (path, dataset), places in zip(files, rows, strict=True):
        reindexed = _reindexed(dataset.drop_vars(fixed), dim, places)
        result.append(InputFile(path, reindexed.assign_coords(coords).assign(others)))
    return result


def _are_tiles(files: Files, keys: list[pd.Index], along: Hashable) -> bool:
    """Whether separate networks, such as an ensemble's members, each cover the same periods."""
    networks = {frozenset(key) for key in keys}
    periods = {labels(dataset, along) for _, dataset in files}
    separate = sum(map(len, networks)) == len(frozenset().union(*networks))
    return separate and 1 < len(networks) == len(files) / len(periods)


def labels(dataset: xr.Dataset, axis: Hashable) -> frozenset[Hashable]:
    """The labels on an axis, in a form that can be compared between files."""
    if axis not in dataset.indexes:
        return frozenset()
    return frozenset(comparable(dataset[axis].values))


def _describes_station(name: Hashable, dataset: xr.Dataset, along: Hashable) -> bool:
    """Whether it says where or what a station is, rather than what was measured there."""
    variable = dataset.variables[name]
    is_label = variable.ndim == 1 and (is_position(name, variable) or variable.dtype.kind in "OSU")
    return along not in variable.dims and (is_label or name in dataset.coords)


def _identities(files: Files, dim: Hashable) -> tuple[list[Hashable], list[pd.Index]] | None:
    """The variables that identify the stations on `dim`, and each file's values of them."""
    repeated = None
    for names in _candidates(files[0].dataset, dim):
        if all(
            name in dataset.variables and dataset[name].dims == (dim,)
            for _, dataset in files
            for name in names
        ):
            columns = ([comparable(data[name].values) for name in names] for _, data in files)
            keys = list(map(pd.MultiIndex.from_arrays, columns))
            if all(key.is_unique for key in keys):
                return names, keys
            if not all(key.equals(keys[0]) for key in keys):
                repeated = repeated or names
    if repeated:
        raise ValueError(
            f"the files differ along {dim!r}, and {', '.join(map(repr, repeated))} has repeats, "
            "so their stations cannot be matched; give each a unique name"
        )
    return None


def _candidates(dataset: xr.Dataset, dim: Hashable) -> Iterator[list[Hashable]]:
    """The sets of variables that may identify a station, the surest first."""
    along = {name: v for name, v in dataset.variables.items() if v.dims == (dim,)}
    yield from ([name] for name, variable in along.items() if "cf_role" in variable.attrs)
    if dim in along and not only_counts(dataset, dim):
        # An axis of times or of positions is joined, not matched.
        if along[dim].dtype.kind in "iuSUT" or isinstance(along[dim].values[0], str | bytes):
            yield [dim]
        return
    if any(datetimes.holds_dates(dataset[name]) for name in along if name in dataset.coords):
        return
    yield from ([name] for name in along if name != dim and _IDENTIFIER.fullmatch(str(name)))
    yield from ([n] for n, v in along.items() if n in dataset.coords and v.dtype.kind in "OSUT")
    if positions := [name for name, v in along.items() if name != dim and is_position(name, v)]:
        yield positions
    elif dim in along:
        yield [dim]


def comparable(values: Array) -> Array:
    """The values without the padding, the bytes and the precision that depend on the file."""
    if values.dtype.kind == "f":
        fractional = np.isfinite(values) & (values != np.round(values))
        return np.where(fractional, values.astype(np.float32), values).astype(float)
    if values.dtype.kind in "OSUT" and values.size and isinstance(values.flat[0], str | bytes):
        texts = (
            v.decode("utf-8", "replace") if isinstance(v, bytes) else str(v) for v in values.flat
        )
        return np.array([text.strip(" \0") for text in texts], object).reshape(values.shape)
    return values


def _for_all_stations(
    name: Hashable, dim: Hashable, files: Files, rows: list[Integers]
) -> xr.Variable:
    """Each station's value, from the first file that has it. The others must agree."""
    variables = [dataset.variables[name].to_base_variable().compute() for _, dataset in files]
    starts = np.cumsum([0, *(variable.sizes[dim] for variable in variables)])
    source = np.argmax(np.array(rows) >= 0, axis=0)
    picks = starts[source] + np.array(rows)[source, np.arange(len(source))]
    whole = xr.Variable.concat(variables, dim).isel({dim: picks})
    for (path, _), variable, places in zip(files, variables, rows, strict=True):
        ours = whole.isel({dim: places >= 0}).transpose(dim, ...).values
        theirs = variable.isel({dim: places[places >= 0]}).transpose(dim, ...).values
        if (wrong := ~agree(ours, theirs).reshape(len(ours), -1).all(axis=1)).any():
            first = np.argmax(wrong)
            earlier = files[source[places >= 0][first]].path
            raise ValueError(
                f"{name!r} of one station is {ours[first]} in {earlier}, "
                f"but {theirs[first]} in {path}; correct one, or fit the files apart"
            )
    return whole


def agree(first: Array, second: Array) -> Mask:
    same = comparable(first) == comparable(second)
    return np.asarray(same | (pd.isna(first) & pd.isna(second)))


def _reindexed(dataset: xr.Dataset, dim: Hashable, rows: Integers) -> xr.Dataset:
    """The Dataset with its stations at these `rows`. A row of -1 is a station that it lacks."""
    if dim not in dataset.dims:
        return dataset
    numbered = dataset.assign_coords({dim: np.arange(dataset.sizes[dim])})
    blank = {name: "" for name, one in dataset.variables.items() if one.dtype.kind in "OSU"}
    return numbered.reindex({dim: rows}, fill_value=blank).drop_vars([dim])
