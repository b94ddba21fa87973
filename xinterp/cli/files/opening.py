"""One NetCDF file or Zarr store: its groups as they are stored, and as xarray decodes them."""

import contextlib
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import click
import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize

from xinterp.basics.arrays import Array
from xinterp.cli.files import classic
from xinterp.labelled.inputs import attributes, packing

ROOT = "/"
_TABLE_SUFFIXES = ".csv", ".tsv", ".txt", ".dat", ".tab", ".rdb", ".xlsx", ".xls"
#: `open_groups` overlooks `decode_cf`.
_UNDECODED: dict[str, Any] = dict.fromkeys(
    ["mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords"],
    False,
)
#: A variable that is not fitted is read at once if it has at most so many values.
MOST_IN_MEMORY = 10**6


class InputFile(NamedTuple):
    """One group of a file, decoded. The path is for messages."""

    path: Path
    dataset: xr.Dataset


Files: TypeAlias = list[InputFile]


@dataclass(frozen=True)
class Source:
    """An open NetCDF file or Zarr store."""

    path: Path
    #: Each group by its path, with nothing decoded.
    raw: dict[str, xr.Dataset]

    @classmethod
    def open(cls, path: Path) -> "Source":
        if is_table(path):
            raise ValueError(
                f"{path} is a table, neither NetCDF nor Zarr. `xinterp fill` fills one table, "
                "and `xinterp grid` maps one; or read it in Python with xinterp.read_table"
            )
        engine = "zarr" if path.is_dir() else "netcdf4"
        try:
            if path.is_file():
                classic.require_whole(path)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "(?s).*consolidated metadata")
                groups = xr.open_groups(path.resolve(), engine=engine, cache=False, **_UNDECODED)
            if (context := click.get_current_context(silent=True)) is not None:
                for group in groups.values():
                    context.call_on_close(group.close)
            return cls(path, {name: _lazy(group, path, name) for name, group in groups.items()})
        except (OSError, RuntimeError, ValueError, TypeError, IndexError, KeyError) as error:
            cause = getattr(error, "strerror", None) or error
            raise ValueError(
                f"{path} is truncated, or is neither NetCDF nor Zarr: {cause}"
            ) from None

    def decoded(self, group: str) -> xr.Dataset:
        """One group decoded, with the coordinates that it inherits from the groups above it."""
        if group not in self.raw:
            raise ValueError(f"{self.path} has no group {group!r}; it has {list(self.raw)}")
        dataset = decode_group(self.raw[group])
        if group == ROOT:
            return dataset
        parent = self.decoded(group.rpartition("/")[0] or ROOT)
        named = {n for v in self.raw[group].values() for n in attributes.named_by(v, "coordinates")}
        inherited = {
            name: variable
            for name, variable in parent.variables.items()
            if (name in parent.coords or name in named)
            and name not in dataset.variables
            and all(dataset.sizes.get(dim, size) == size for dim, size in variable.sizes.items())
        }
        return dataset.assign_coords(inherited)


def is_table(path: Path) -> bool:
    if path.suffix.lower() not in _TABLE_SUFFIXES or not path.is_file():
        return False
    with path.open("rb") as file:
        return not file.read(4).startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


class _StoredArray:
    """A variable in a file, for Dask to read. The libraries' own errors do not say which file."""

    def __init__(self, variable: xr.Variable, name: Hashable, path: Path) -> None:
        self.variable, self.name, self.path = variable, name, path
        self.shape, self.ndim, self.dtype = variable.shape, variable.ndim, np.dtype(variable.dtype)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        try:
            return self.variable[key].values
        except MemoryError:
            raise
        except Exception as error:  # each codec has exceptions of its own
            raise ValueError(
                f"{self.path} is damaged: {self.name!r} cannot be read: {error}"
            ) from None


def _lazy(group: xr.Dataset, path: Path, group_name: str) -> xr.Dataset:
    """The group with its arrays in Dask. Scalars, and small arrays of dates or text, are read."""
    version = tokenize(str(path.resolve()), path.stat().st_mtime_ns, group_name)
    for name, variable in group.variables.items():
        if name in group.indexes:
            continue
        stored = _StoredArray(variable.copy(deep=False), name, path)
        is_number = variable.dtype.kind in "iufb" and not attributes.has_epoch(variable)
        if not variable.ndim or (not is_number and variable.size <= MOST_IN_MEMORY):
            variable.data = stored[(slice(None),) * variable.ndim]
        elif variable.size:
            sizes = [variable.encoding.get(key) for key in ("shards", "chunks", "chunksizes")]
            chunks = next(filter(None, sizes), "auto") if variable.dtype.kind in "iufb" else -1
            meta, key = np.empty((0,) * variable.ndim, variable.dtype), f"read-{name}-{version}"
            variable.data = dask.array.from_array(stored, chunks, key, meta=meta)
    return group


def decode_group(raw: xr.Dataset) -> xr.Dataset:
    """The group as CF decodes it, less any empty text, which xarray cannot decode."""
    empty = [name for name, v in raw.variables.items() if not v.size and v.dtype.kind == "S"]
    readable = raw.drop_vars(empty)
    readable = readable.assign(
        {n: packing.with_numeric_codes(v) for n, v in readable.data_vars.variables.items()}
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unable to decode time axis into full")
        warnings.filterwarnings("ignore", ".*multiple fill values")
        try:
            dataset = xr.decode_cf(readable, decode_timedelta=False)
        except (ValueError, OverflowError):
            dataset = xr.decode_cf(readable, decode_timedelta=False, decode_times=_undatable(raw))
    dataset.encoding = dict(raw.encoding)
    return dataset


def _undatable(raw: xr.Dataset) -> dict[str, bool]:
    """xarray's `decode_times`, off for times that have no dates, such as months since an epoch."""
    decode_times: dict[str, bool] = {}
    for name, variable in raw.variables.items():
        if not attributes.has_epoch(variable):
            continue
        with contextlib.suppress(ValueError, OverflowError):
            xr.decode_cf(xr.Dataset({"time": variable.to_base_variable()}), decode_timedelta=False)
            continue
        decode_times |= dict.fromkeys([str(name), *attributes.named_by(variable, "bounds")], False)
    return decode_times
