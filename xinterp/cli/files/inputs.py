"""Opening the files that a command is given."""

import contextlib
import warnings
from collections.abc import Collection, Hashable, Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from xinterp.cli.files import joining, networks
from xinterp.labelled.containers import datasets
from xinterp.labelled.inputs import arguments, times, validity
from xinterp.labelled.results import encodings

_CLASSIC = b"CDF\x01", b"CDF\x02"
_TABLES = ".csv", ".tsv", ".txt", ".xlsx"
_MOST_IN_MEMORY = 10**6


def open_lazily(
    paths: Sequence[Path], variables: Sequence[str], dim: str | None, others: Collection[str] = ()
) -> tuple[xr.Dataset, str]:
    """NetCDF files or Zarr stores as one Dataset, and the dimension to work along.

    With `variables` it holds only those, the `others` that options name, and what describes them.
    Without `dim` the work is along time. Values outside their valid range are missing.
    """
    files = [(path, _open(path)) for path in paths]
    first = files[0][1]
    one_step_each = len(files) > 1 and "time" in first.variables and not first["time"].ndim
    dim = dim or ("time" if one_step_each else _time(first, paths[0]))
    stepped = dim in first.variables and not first[dim].ndim
    maps = [name for name, own in first.data_vars.items() if own.ndim and own.dtype.kind in "iuf"]
    wanted = [*(variables or (maps if stepped else datasets.fittable(first, [dim]))), *others]
    for path, dataset in files:
        require(dataset, wanted, path)
    if variables:
        files = [(path, _select(dataset, wanted, dim)) for path, dataset in files]
    files = [(path, _decoded(dataset, wanted)) for path, dataset in files]
    dataset = files[0][1] if len(files) == 1 else joining.join(files, dim, wanted)
    arguments.dimension(dataset, dim)
    # What merely differed between the files now lies along `dim`, but is no measurement.
    dataset = dataset.set_coords(set(datasets.fittable(dataset, [dim])) - set(wanted))
    # In memory, times can be checked against the units in which they were stored.
    for name, variable in dataset.variables.items():
        if name not in wanted and variable.size <= _MOST_IN_MEMORY:
            variable.load()
    return dataset, dim


def _time(dataset: xr.Dataset, path: Path) -> str:
    if "time" in dataset.dims:
        return "time"
    timed = [
        own
        for own in dataset.coords.values()
        if own.ndim == 1 and (times.holds_dates(own) or own.attrs.get("axis") == "T")
    ]
    found = (
        {str(dim) for dim in dataset.dims if str(dim).lower() == "time"}
        or {str(own.name) for own in timed if own.name in dataset.dims}
        or {str(own.dims[0]) for own in timed}
    )
    if len(found) != 1:
        raise ValueError(
            f"{path} has no single time dimension; give --dim, one of {list(dataset.dims)}"
        )
    return found.pop()


def _select(dataset: xr.Dataset, wanted: Sequence[Hashable], dim: str) -> xr.Dataset:
    """`wanted`, with their bounds and grid mapping, and what says where and what each cell is."""
    own = dataset[list(wanted)]
    cells, keep = set(own.dims), {*wanted, *own.coords, *encodings.references(own)}
    for name, variable in dataset.variables.items():
        counted = variable.attrs.get("sample_dimension") in cells
        if counted or ("instance_dimension" in variable.attrs and set(variable.dims) <= cells):
            keep.add(name)
            cells |= {variable.attrs.get("instance_dimension"), *variable.dims}
    for name, variable in dataset.variables.items():
        telling = variable.ndim < 2 or networks.is_position(name, variable)
        if name == dim or (telling and set(variable.dims) <= cells - {dim}):
            keep.add(name)
    return dataset.drop_vars(set(dataset.variables) - keep)


def _decoded(dataset: xr.Dataset, wanted: Sequence[Hashable]) -> xr.Dataset:
    """Masked now, because a join loses what each file declared."""
    names = [name for name in wanted if name not in dataset.indexes]
    dataset = dataset.reset_coords(set(names) & set(dataset.coords))
    numeric = [name for name in names if dataset[name].dtype.kind in "iuf"]
    return dataset.assign(
        {name: validity.masked(arguments.values(dataset[name])).variable for name in numeric}
    )


def require(dataset: xr.Dataset, names: Sequence[Hashable], path: Path) -> None:
    for name in names:
        if name not in dataset.variables:
            raise ValueError(f"{path} has no variable {name!r}; it has {list(dataset.variables)}")


def _open(path: Path) -> xr.Dataset:
    if path.suffix.lower() in _TABLES and not _is_netcdf(path):
        raise ValueError(
            f"{path} is a table, neither NetCDF nor Zarr. `xinterp grid` maps a table of points; "
            "for a series, read it in Python with xinterp.read_table"
        )
    try:
        if path.is_file():
            _check_length(path)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*consolidated metadata")
            engine = "zarr" if path.is_dir() else "netcdf4"
            warnings.filterwarnings("ignore", "Unable to decode time axis into full")
            read = partial(
                xr.open_dataset, path.resolve(), engine=engine, chunks={}, decode_timedelta=False
            )
            try:
                return read()
            except ValueError:
                with read(decode_times=False) as raw:
                    return read(decode_times=_decodable(raw))
    except (OSError, ValueError, TypeError, IndexError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"{path} is truncated, or is neither NetCDF nor Zarr: {cause}") from None


def _is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4).startswith((b"CDF", b"\x89HDF"))


def _decodable(raw: xr.Dataset) -> dict[str, bool]:
    """Times that have no dates, such as months since an epoch, stay numbers in their own units."""
    found: dict[str, bool] = {}
    for name, variable in raw.variables.items():
        try:
            xr.decode_cf(xr.Dataset({"time": variable.to_base_variable()}), decode_timedelta=False)
        except (ValueError, OverflowError):
            found |= dict.fromkeys([str(name), *encodings.reference(variable, "bounds")], False)
    return found


def _check_length(path: Path) -> None:
    """The NetCDF library reads the missing end of a classic file as zeros; SciPy notices it."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        magic = file.read(4)
    if magic in _CLASSIC:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with contextlib.suppress(ValueError):  # its traceback would keep the file mapped
                netcdf_file(path).close()
                return
        raise ValueError("it ends before its data do")
    if magic == b"CDF\x05":
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as raw:
            if raw.nbytes > path.stat().st_size:
                raise ValueError("it ends before its data do")
