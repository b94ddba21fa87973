"""One NetCDF file or Zarr store: its groups as they are stored, and as xarray decodes them."""

import contextlib
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize

from xinterp.basics.arrays import Array
from xinterp.cli.files import classic
from xinterp.labelled.inputs import packing, references

ROOT = "/"
_TABLE_SUFFIXES = ".csv", ".tsv", ".txt", ".dat", ".tab", ".rdb", ".xlsx", ".xls"
#: `open_groups` overlooks `decode_cf`.
_UNDECODED: dict[str, Any] = dict.fromkeys(
    ["mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords"],
    False,
)
#: What is not fitted is read at once up to this size.
MOST_IN_MEMORY = 10**6


@dataclass(frozen=True)
class Source:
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
        try:
            if path.is_file():
                classic.require_whole(path)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "(?s).*consolidated metadata")
                groups = xr.open_groups(
                    path.resolve(), engine=engine_for(path), cache=False, **_UNDECODED
                )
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
        """With the coordinates that it inherits from the groups above it."""
        if group not in self.raw:
            raise ValueError(f"{self.path} has no group {group!r}; it has {list(self.raw)}")
        dataset = _decoded(self.raw[group])
        if group == ROOT:
            return dataset
        parent = self.decoded(group.rpartition("/")[0] or ROOT)
        named = {n for v in self.raw[group].values() for n in references.named_by(v, "coordinates")}
        inherited = {
            name: variable
            for name, variable in parent.variables.items()
            if (name in parent.coords or name in named)
            and name not in dataset.variables
            and all(dataset.sizes.get(dim, size) == size for dim, size in variable.sizes.items())
        }
        return dataset.assign_coords(inherited)


def engine_for(path: Path) -> str:
    return "zarr" if path.is_dir() else "netcdf4"


def is_table(path: Path) -> bool:
    if path.suffix.lower() not in _TABLE_SUFFIXES or not path.is_file():
        return False
    with path.open("rb") as file:
        return not file.read(4).startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


@dataclass(frozen=True)
class _StoredArray:
    """A variable in a file, for Dask to read. The libraries' own errors do not say which file."""

    variable: xr.Variable
    name: Hashable
    path: Path

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variable.shape

    @property
    def ndim(self) -> int:
        return self.variable.ndim

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return np.dtype(self.variable.dtype)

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
    version = tokenize(str(path.resolve()), path.stat().st_mtime_ns, group_name)
    for name, variable in group.variables.items():
        if name in group.indexes:
            continue
        stored = _StoredArray(variable.copy(deep=False), name, path)
        is_number = variable.dtype.kind in "iufb" and " since " not in str(
            variable.attrs.get("units")
        )
        if variable.size <= (1 if is_number else MOST_IN_MEMORY) and not (
            is_number and variable.ndim
        ):
            variable.data = stored[(slice(None),) * variable.ndim]
            continue
        if not variable.size:
            continue
        sizes = [variable.encoding.get(key) for key in ("shards", "chunks", "chunksizes")]
        chunks = next(filter(None, sizes), "auto") if variable.dtype.kind in "iufb" else -1
        meta = np.empty((0,) * variable.ndim, variable.dtype)
        variable.data = dask.array.from_array(stored, chunks, f"read-{name}-{version}", meta=meta)
    return group


def _decoded(raw: xr.Dataset) -> xr.Dataset:
    """Text keeps its form if it is empty, which xarray cannot decode."""
    empty = {
        name: one for name, one in raw.variables.items() if not one.size and one.dtype.kind == "S"
    }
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
    """Times that have no dates, such as months since an epoch, stay numbers in their own units."""
    found: dict[str, bool] = {}
    for name, variable in raw.variables.items():
        if " since " not in str(variable.attrs.get("units")):
            continue
        with contextlib.suppress(ValueError, OverflowError):
            xr.decode_cf(xr.Dataset({"time": variable.to_base_variable()}), decode_timedelta=False)
            continue
        found |= dict.fromkeys([str(name), *references.named_by(variable, "bounds")], False)
    return found
