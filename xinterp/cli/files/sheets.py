"""A result as rows, and as CSV that is safe to open in a spreadsheet."""

import csv
from collections.abc import Hashable
from typing import Any, TextIO

import pandas as pd
import xarray as xr

from xinterp.labelled.containers.ragged import Ragged


def in_rows(result: xr.Dataset) -> xr.Dataset:
    """What has one value for each value of the mean."""
    result = _with_owners(result)
    return result.drop_dims(set(result.dims) - set(_rows(result)))


def _rows(result: xr.Dataset) -> tuple[Hashable, ...]:
    fitted = (
        str(name).removesuffix("variance") for name in result if str(name).endswith("variance")
    )
    means = [
        result[f"{stem}mean"]
        for stem in fitted
        if f"{stem}mean" in result and not stem.endswith("loo_")
    ]
    means += [one for name, one in result.items() if f"{name}_filled" in result]
    shapes = [one.dims for one in means or result.data_vars.values()]
    dims = max(shapes, key=len)
    if means and not all(set(shape) <= set(dims) for shape in shapes):
        raise ValueError("these variables have different dimensions; write .nc, or give one --var")
    return dims


def as_table(result: xr.Dataset) -> pd.DataFrame:
    result, dims = _labelled(in_rows(result)), _rows(result)
    frame = (result if dims else result.expand_dims("row")).to_dataframe(dims or None)
    frame = frame.drop(columns=frame.index.names, errors="ignore").reset_index(drop=not dims)
    return frame[[*(name for name in frame if name not in result.data_vars), *result.data_vars]]


def _labelled(result: xr.Dataset) -> xr.Dataset:
    """pandas would leave out an index that is not named after its dimension."""
    return result.drop_indexes([name for name in result.xindexes if name not in result.dims])


def _with_owners(result: xr.Dataset) -> xr.Dataset:
    """In a ragged array, each cast's values repeated for its samples."""
    for dim in _rows(result):
        if (layout := Ragged.of(result, dim)) and layout.casts in result.dims:
            result = result.isel({dim: layout.owner >= 0})
            counts = [n for n, v in result.variables.items() if "sample_dimension" in v.attrs]
            result = result.drop_vars(counts)
            owners = xr.Variable(dim, layout.owner[layout.owner >= 0])
            result = result.assign_coords({layout.casts: result[layout.casts]}).isel(
                {layout.casts: owners}
            )
    return result


def inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(cell, bytes):  # as NetCDF's arrays of characters are read
        cell = cell.decode("utf-8", "backslashreplace").rstrip(" \0")
    risky = isinstance(cell, str) and (
        cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if risky else cell


def write_csv(table: pd.DataFrame, file: TextIO) -> None:
    texts = {
        name: table[name].map(inert) for name in table if table[name].dtype.kind not in "iufbmM"
    }
    table = table.assign(**texts).rename(columns=inert)
    # Quoted, so that a semicolon cannot start a new cell where that is the separator.
    table.to_csv(file, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
