"""The files that a command is given, as one Dataset."""

import re
import warnings
from collections.abc import Callable, Collection, Hashable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.cli.files import joining, networks
from xinterp.cli.files.opening import MOST_IN_MEMORY, ROOT, Files, InputFile, Source, decode_group
from xinterp.labelled.containers import datasets, ragged
from xinterp.labelled.inputs import arguments, attributes, positions, timing, validity
from xinterp.labelled.inputs.description import Description
from xinterp.labelled.inputs.validity import ValidRange

#: A valid range is judged on chunks at these fractions of the way through the data.
_SAMPLED = 0.5, 0.25, 0.75
_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:1[89]|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:[T_]?(\d\d)(\d\d)?(\d\d)?)?(?!\d)"
    r"|(?<!\d)((?:19|20)\d\d)(\d{3})(?!\d)"
)


def open_lazily(
    paths: Sequence[Path],
    variables: Sequence[str],
    dim: str | None,
    auxiliaries: Collection[str] = (),
    group: str | None = None,
    time_from_names: bool = False,
) -> tuple[xr.Dataset, str]:
    """One group of NetCDF files or Zarr stores as one Dataset, and the dimension to work along.

    With `variables` it holds only those, the `auxiliaries` that options name, and what describes
    them. Without `dim` the work is along time. Values outside their valid range are missing.
    """
    sources = [Source.open(path) for path in paths]
    rest = [name for name, stored in sources[0].raw.items() if name != ROOT and stored]
    if group is None and rest:
        warnings.warn(f"{paths[0]} also has the groups {rest}; --group chooses one", stacklevel=2)
    files = of_group(sources, f"/{(group or '').strip('/')}", time_from_names)
    dim = dim or require_time(files)
    wanted = [*(variables or numeric_along(files, dim)), *auxiliaries]
    require(files, wanted)
    if variables:
        files = [InputFile(path, _select(dataset, wanted, dim)) for path, dataset in files]
    dataset = combined(files, dim, wanted)
    arguments.dimension(dataset, dim)
    dataset = timing.with_times(dataset, dim)
    # What merely differed between the files now lies along `dim`, but is no measurement.
    return dataset.set_coords(set(datasets.fittable(dataset, [dim])) - set(wanted)), dim


def of_group(sources: Sequence[Source], group: str, time_from_names: bool) -> Files:
    """One group, decoded, from each of the files that have it."""
    having = [source for source in sources if group in source.raw] or sources
    files = [InputFile(source.path, source.decoded(group)) for source in having]
    if not time_from_names:
        return files
    return [InputFile(path, _at_time(dataset, date_in_name(path))) for path, dataset in files]


def date_in_name(path: Path) -> np.datetime64:
    """The date in a name like sst_20200131.nc, 2020-01-31T06.nc or, by its day, A2020031.nc."""
    for match in _DATE_IN_NAME.finditer(path.name):
        year, _, month, day, hour, minute, second, ordinal_year, ordinal = match.groups("00")
        try:
            if match[1]:
                return np.datetime64(f"{year}-{month}-{day}T{hour}:{minute}:{second}")
        except ValueError:
            continue
        if 1 <= int(ordinal) <= 366:
            return np.datetime64(ordinal_year, "s") + np.timedelta64(int(ordinal) - 1, "D")
    raise ValueError(f"--time-from-names finds no date such as 20200131 or 2020031 in {path.name}")


def _at_time(dataset: xr.Dataset, date: np.datetime64) -> xr.Dataset:
    if dataset.sizes.get("time", 1) != 1:
        raise ValueError("--time-from-names is for files of one time each, and these have more")
    return dataset.assign_coords(time=[date] if "time" in dataset.dims else date)


def time_dimension(files: Files) -> str | None:
    """The dimension of time, if any. For files of one step each, a scalar time will become it."""
    first = files[0].dataset
    if len(files) > 1 and "time" in first.variables and not first["time"].ndim:
        return "time"
    dim = timing.time_dimension(first)
    if dim is None and len(files) > 1:
        dates = (name for name, c in first.coords.items() if not c.ndim and c.dtype.kind == "M")
        dim = next(dates, None)
    return None if dim is None else str(dim)


def require_time(files: Files) -> str:
    if (dim := time_dimension(files)) is not None:
        return dim
    path, first = files[0]
    remedy = f"give --dim, one of {list(first.dims)}"
    if len(files) > 1:
        remedy = f"if each is one time, named by its date, pass --time-from-names; or {remedy}"
    raise ValueError(f"{path} has no single time dimension; {remedy}")


def numeric_along(
    files: Files, dim: str, among: Callable[[xr.Dataset], list[Hashable]] | None = None
) -> list[Hashable]:
    """The variables that can be fitted along `dim` in any of the files, once they are joined.

    `among` may narrow the choice in each file.
    """
    found: dict[Hashable, None] = {}
    for _, dataset in files:
        if dim in dataset.variables and not dataset[dim].ndim:
            arrays = dataset.data_vars.variables.items()
            maps = {name for name, v in arrays if v.ndim and not networks.is_position(name, v)}
            dataset = joining.with_axis(dataset, dim, maps - attributes.describing(dataset))
        names = datasets.fittable(dataset, [dim])
        found |= dict.fromkeys(among(dataset) if among and names else names)
    return list(found)


def combined(
    files: Files, dim: str, wanted: Sequence[Hashable], copied: Sequence[Hashable] = ()
) -> xr.Dataset:
    """The files joined along `dim`, with the `wanted` masked and lazy, and small others read.

    In files of one step each, the `wanted` and the `copied` come to lie along `dim`.
    """
    stale = {name: _stale_ranges(files, name) for name in wanted}
    files = [InputFile(path, _masked(dataset, stale)) for path, dataset in files]
    dataset = files[0].dataset if len(files) == 1 else joining.join(files, dim, {*wanted, *copied})
    # In memory, times can be checked against the units in which they were stored.
    for name, variable in dataset.variables.items():
        if name not in wanted and variable.size <= MOST_IN_MEMORY:
            variable.load()
    return dataset


def _select(dataset: xr.Dataset, wanted: Sequence[Hashable], dim: str) -> xr.Dataset:
    """Only the `wanted`, their bounds and grid mapping, and what says where each cell is."""
    chosen = dataset[[name for name in wanted if name in dataset.variables]]
    cells, keep = {dim, *chosen.dims}, {*wanted, *chosen.coords, *attributes.describing(chosen)}
    coords = timing.with_times(dataset, dim).coords
    keep |= {name for name, coord in coords.items() if set(coord.dims) <= cells}
    fittable = set(datasets.fittable(dataset, [dim]))
    for name, variable in dataset.variables.items():
        if name in keep:
            keep |= set(attributes.named_by(variable, "formula_terms")) - fittable
        counted = variable.attrs.get("sample_dimension") in cells
        if counted or ("instance_dimension" in variable.attrs and set(variable.dims) <= cells):
            keep.add(name)
            cells |= {variable.attrs.get("instance_dimension"), *variable.dims}
    for name, variable in dataset.variables.items():
        is_label = variable.ndim < 2 or networks.is_position(name, variable)
        is_station = variable.dims == (dim,) and ragged.names_stations(name, variable)
        if name == dim or is_station or (is_label and set(variable.dims) <= cells - {dim}):
            keep.add(name)
    return dataset.drop_vars(set(dataset.variables) - keep)


def _stale_ranges(files: Files, name: Hashable) -> set[ValidRange]:
    """The valid ranges of `name` that most of its values break, in a sample of them."""
    declaring: dict[ValidRange, list[tuple[Path, Description]]] = {}
    for path, dataset in files:
        if name in dataset.variables and name not in dataset.indexes:
            description = Description.of(dataset[name])
            if description.valid_range is not None:
                declaring.setdefault(description.valid_range, []).append((path, description))
    stale = set()
    for valid, alike in declaring.items():
        picked = dict(alike[int(share * len(alike))] for share in _SAMPLED)
        sample = np.concatenate([_sample(one.values().variable) for one in picked.values()])
        if valid.is_stale(sample):
            stale.add(valid)
            warnings.warn(
                f"most values of {name!r} in {next(iter(picked))} lie outside its {valid}, so "
                "that is taken to be stale: it is not applied, and not written",
                stacklevel=2,
            )
    return stale


def _sample(variable: xr.Variable) -> Array:
    if variable.chunks is None:
        return variable.values.ravel()
    lazy = variable.data
    places = {tuple(int(share * count) for count in lazy.numblocks) for share in _SAMPLED}
    blocks = [lazy.blocks[place].compute(scheduler="synchronous").ravel() for place in places]
    return np.concatenate([block[:: block.size // MOST_IN_MEMORY + 1] for block in blocks])


def _masked(dataset: xr.Dataset, stale: dict[Hashable, set[ValidRange]]) -> xr.Dataset:
    """The Dataset with NaN for all that one file's codes and valid ranges mark as missing."""
    names = [name for name in stale if name in dataset.variables and name not in dataset.indexes]
    dataset = dataset.reset_coords(set(names) & set(dataset.coords))
    for name in names:
        if dataset[name].dtype.kind not in "iuf":
            continue
        description = Description.of(dataset[name])
        decoded, values = description.decoded(), description.values().variable
        attrs, valid = decoded.attrs, description.valid_range
        if valid in stale[name]:
            attrs = attributes.without(attrs, *validity.ATTRIBUTES)
        elif valid is not None:
            values = valid.applied(values)
        if (reserved := description.is_reserved()) is not None:
            values = values.where(~reserved, decoded)
        dataset[name] = xr.Variable(values.dims, values.data, attrs, decoded.encoding)
    return dataset


def decoded_like(stored: xr.Variable, earlier: xr.DataArray) -> xr.Variable:
    """A copy of a file's variable, decoded and masked as `combined` gave it `earlier`."""
    name = earlier.name
    dataset = decode_group(xr.Dataset({name: stored}))
    valid = Description.of(dataset[name]).valid_range
    was_stale = set(validity.ATTRIBUTES).isdisjoint(earlier.attrs)
    masked = _masked(dataset, {name: {valid} if valid and was_stale else set()})
    return earlier.variable.copy(data=masked[name].data)


def require(files: Files, names: Sequence[Hashable]) -> None:
    """Refuse any of the `names` that none of the files has."""
    path, first = files[0]
    for name in names:
        if not any(name in dataset.variables for _, dataset in files):
            raise ValueError(f"{path} has no variable {name!r}; it has {list(first.variables)}")


class VariableReference(NamedTuple):
    """A variable that a flag names, as NAME, FILE or FILE:NAME."""

    #: None for a variable of the input itself.
    path: Path | None
    #: None for the file's only variable.
    name: str | None

    @classmethod
    def parse(cls, text: str) -> "VariableReference":
        file, _, name = text.rpartition(":")
        if file and Path(file).exists():
            return cls(Path(file), name)
        if Path(text).suffix and Path(text).exists():
            return cls(Path(text), None)
        if file and Path(file).suffix:
            raise ValueError(f"there is no file {file}, which {text} names")
        return cls(None, text)


def from_another_file(
    path: Path, name: str | None, like: xr.Dataset, dim: Hashable
) -> xr.DataArray:
    """One variable, with its time and its grid named as in `like`."""
    dataset = Source.open(path).decoded(ROOT)
    if name is None:
        choices = [str(one) for one in datasets.fittable(dataset, []) if dataset[one].ndim]
        if len(choices) != 1:
            raise ValueError(f"{path} has the variables {choices}; name one, as in {path}:NAME")
        name = choices[0]
    require([InputFile(path, dataset)], [name])
    dataset = combined([InputFile(path, dataset)], "", [name])
    names: dict[Hashable, Hashable] = {}
    if (time := timing.time_dimension(dataset)) in dataset[name].dims:
        dataset, names[time] = timing.with_times(dataset, time), dim
    data = dataset[name]
    ours = next(filter(None, (positions.horizontal(one, dim) for one in like.values())), [])
    for theirs, wanted in zip(positions.horizontal(data, time), ours, strict=False):
        if theirs in data.dims and wanted in like.dims:
            names[theirs] = wanted
    data = data.rename({old: new for old, new in names.items() if old != new})
    return data.rename(f"{path.stem}_{name}" if name in like.variables else name)
