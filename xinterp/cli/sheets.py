"""A result as rows, and as CSV that is safe to open in a spreadsheet."""

import csv
from typing import Any, TextIO

import pandas as pd
import xarray as xr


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
