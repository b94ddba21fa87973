"""A result as rows, and as CSV that is safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Hashable
from typing import TextIO

import pandas as pd
import xarray as xr

from xinterp.labelled.containers.ragged import Ragged


def in_rows(result: xr.Dataset) -> xr.Dataset:
    """The part of a result that has one value for each value of the mean."""
    result = _instances_on_rows(result)
    return result.drop_dims(set(result.dims) - set(_row_dims(result)))


def _row_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions that rows run over: those of the means, or of the filled variables."""
    variances = [name for name in map(str, result) if re.search("(?<!loo_)variance$", name)]
    names = [name.removesuffix("variance") + "mean" for name in variances]
    means = [result[name] for name in names if name in result]
    means += [one for name, one in result.items() if f"{name}_filled" in result]
    shapes = [one.dims for one in means or result.data_vars.values()]
    dims = max(shapes, key=len)
    if means and not all(set(shape) <= set(dims) for shape in shapes):
        raise ValueError("these variables have different dimensions; write .nc, or give one --var")
    return dims


def as_table(result: xr.Dataset) -> pd.DataFrame:
    result, dims = in_rows(result), _row_dims(result)
    # pandas would leave out an index that is not named after its dimension.
    result = result.drop_indexes([name for name in result.xindexes if name not in result.dims])
    frame = (result if dims else result.expand_dims("row")).to_dataframe(dims or None)
    frame = frame.drop(columns=frame.index.names, errors="ignore").reset_index(drop=not dims)
    return frame[[*(name for name in frame if name not in result.data_vars), *result.data_vars]]


def _instances_on_rows(result: xr.Dataset) -> xr.Dataset:
    """A ragged result with each station's or cast's values repeated for its samples."""
    for dim in _row_dims(result):
        if (ragged := Ragged.of(result, dim)) and ragged.instance_dim in result.dims:
            result = result.isel({dim: ragged.instance >= 0})
            counts = [n for n, v in result.variables.items() if "sample_dimension" in v.attrs]
            result = result.drop_vars(counts)
            instances = xr.Variable(dim, ragged.instance[ragged.instance >= 0])
            result = result.assign_coords({ragged.instance_dim: result[ragged.instance_dim]})
            result = result.isel({ragged.instance_dim: instances})
    return result


def without_formula(cell: object) -> object:
    """The cell with a quote before any text that a spreadsheet would run as a formula."""
    if isinstance(cell, bytes):  # as NetCDF's arrays of characters are read
        cell = cell.decode("utf-8", "backslashreplace").rstrip(" \0")
    risky = isinstance(cell, str) and (
        cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if risky else cell


def write_csv(table: pd.DataFrame, file: TextIO) -> None:
    texts = [name for name in table if table[name].dtype.kind not in "iufbmM"]
    table = table.assign(**{name: table[name].map(without_formula) for name in texts})
    table = table.rename(columns=without_formula)
    # Quoted, so that a semicolon cannot start a new cell where that is the separator.
    table.to_csv(file, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
