"""Writing a result whole or not at all."""

import contextlib
import csv
import math
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import pandas as pd
import xarray as xr

_SUFFIXES = ".nc", ".nc4", ".zarr", ".csv"
_MOST_ROWS, _STORED_CHUNK = 5_000_000, 2**20


def check(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse now what would fail, or do harm, after the work is done."""
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"the output {path} must end in .nc, .zarr or .csv")
    for source in inputs:
        own, other = path.resolve(), source.resolve()
        if (
            own.is_relative_to(other)
            or other.is_relative_to(own)
            or (path.exists() and path.samefile(source))
        ):
            raise ValueError(f"the output {path} would replace the input {source}; choose another")
    if not path.parent.is_dir():
        raise ValueError(f"the output's folder {path.parent} does not exist")
    if path.is_dir() and not any((path / name).exists() for name in ("zarr.json", ".zgroup")):
        raise ValueError(f"{path} is a folder that is not a Zarr store; choose another output")
    if (path.exists() or path.is_symlink()) and not overwrite:
        raise ValueError(f"{path} exists; pass --overwrite to replace it")


@contextlib.contextmanager
def staged(path: Path, overwrite: bool) -> Iterator[Path]:
    """A place beside `path`, whose content takes its name if all goes well."""
    folder = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent)).resolve()
    draft, old = folder / path.name, folder / "replaced"
    try:
        yield draft
        check(path, [], overwrite)
        if path.exists() and (path.is_dir() or draft.is_dir()):
            path.rename(old)
        draft.replace(path)
    except BaseException as error:
        if old.exists() and not path.exists():
            old.rename(path)
        if isinstance(error, Exception) and shutil.disk_usage(folder).free < 2**20:
            raise OSError(f"the disk that holds {path} is full") from None
        if isinstance(error, RuntimeError | OSError):  # HDF5 does not say which file, or why
            raise OSError(
                f"{path} was not written; an input is damaged or the disk is full: {error}"
            ) from None
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write(result: xr.Dataset, path: Path, compute: Callable[[Any], Any]) -> xr.DataArray | None:
    """Write by the suffix, and return the result's status without computing it again."""
    if path.suffix.lower() == ".csv":
        if result["mean"].size > _MOST_ROWS:
            raise ValueError(f"a CSV holds at most {_MOST_ROWS:,} rows here; write .nc or .zarr")
        fitting = [name for name, v in result.items() if set(v.dims) <= set(result["mean"].dims)]
        result = compute(result[fitting])
        with path.open("w", encoding="utf-8", newline="") as file:
            write_csv(as_table(result), file)
        return result.get("status")
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "(?s).*(Consolidated metadata|Zarr (V3|format 3) specification)"
        )
        if zarr := path.suffix.lower() == ".zarr":
            compute(result.to_zarr(path, compute=False))
        else:
            encoding = {
                name: _compressed(variable)
                for name, variable in result.items()
                if variable.size > 1
            }
            compute(result.to_netcdf(path, engine="netcdf4", encoding=encoding, compute=False))
        with xr.open_dataset(
            path, engine="zarr" if zarr else "netcdf4", decode_timedelta=False
        ) as stored:
            return stored["status"].load() if "status" in stored else None


def _compressed(variable: xr.DataArray) -> dict[str, Any]:
    """Stored chunks lie within Dask's, so that none is compressed twice."""
    sizes = [max(own) for own in variable.chunks] if variable.chunks else list(variable.shape)
    for axis, size in enumerate(sizes):
        if size == variable.shape[axis]:
            sizes[axis] = math.ceil(size / math.ceil(math.prod(sizes) / _STORED_CHUNK))
    return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": sizes}


def as_table(result: xr.Dataset) -> pd.DataFrame:
    dims = result["mean"].dims
    result = result.drop_dims(set(result.dims) - set(dims))
    frame = (result if dims else result.expand_dims("row")).to_dataframe(dims or None)
    frame = frame.drop(columns=frame.index.names, errors="ignore").reset_index(drop=not dims)
    return frame[[*(name for name in frame if name not in result.data_vars), *result.data_vars]]


def write_csv(table: pd.DataFrame, file: TextIO) -> None:
    def inert(cell: Any) -> Any:
        """A spreadsheet would run text that starts like a formula."""
        risky = isinstance(cell, str) and (
            cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        )
        return f"'{cell}" if risky else cell

    texts = {
        name: table[name].map(inert) for name in table if table[name].dtype.kind not in "iufbmM"
    }
    table = table.assign(**texts).rename(columns=inert)
    # Quoted, so that a semicolon cannot start a new cell where that is the separator.
    table.to_csv(file, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
