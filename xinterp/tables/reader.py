"""`read_table`: `sources` cuts a file into blocks, `layout` finds headings, `columns` parses."""

import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from xinterp.tables import cells, columns, layout, sources
from xinterp.tables.cells import TableError
from xinterp.tables.columns import Table
from xinterp.tables.variables import as_variable


def read_table(
    path: str | os.PathLike[str],
    *,
    table: int | str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    missing: float | str | Iterable[float | str] = (),
    dayfirst: bool | None = None,
) -> xr.Dataset:
    """Read a text table, an .xlsx sheet or a LiPD file of up to 50 MiB, one variable per column.

    The dialect is detected, and where it is ambiguous the error names the line and the option to
    pass. Units come from the headings. A column of "4128 ± 65" becomes ``<name>`` and
    ``<name>_error``. Dates are parsed, in UTC where they name a zone. A column with any other text
    in it stays text.

    Parameters
    ----------
    path : path
        The file.
    table : int or str, optional
        Which table or sheet, counted from 0 or by its name, where there are several. A NOAA or
        LiPD file gives its data table by default, and its dates for "chronology".
    encoding, delimiter, decimal : str, optional
        Override what is detected. A space as `delimiter` stands for any run of white space.
    missing : number, str or a list of these
        Codes for a missing value, beyond blanks, NA, NaN and those that the file declares.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February. Where the dates do not show it and it is not given,
        their column stays text, with a warning.

    Returns
    -------
    Dataset
        On the dimension ``row``.
    """
    found = read(
        path,
        table=table,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        missing=missing,
        dayfirst=dayfirst,
    )
    variables = {column.name: as_variable(found, column) for column in found.columns}
    return xr.Dataset(variables, attrs={"comment": "\n".join(found.notes)} if found.notes else {})


def read(
    path: str | os.PathLike[str],
    *,
    table: int | str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    missing: float | str | Iterable[float | str] = (),
    dayfirst: bool | None = None,
    wanted: str = "data",
) -> Table:
    """As `read_table`, but a `Table`. `wanted` is the content to prefer if no `table` is named."""
    if decimal not in (None, ".", ",") or len(delimiter or ",") != 1:
        raise ValueError("`decimal` must be '.' or ',', and `delimiter` must be one character")
    try:
        block = _choose(sources.read(Path(path), encoding, delimiter), table, wanted)
        parts = layout.find(block)
        decimal = decimal or cells.decimal_mark(parts.rows, parts.numeric, block.delimiter)
    except TableError as error:
        raise TableError(f"{path}: {error}") from None
    notes = [*block.comments, *parts.titles]
    codes = missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    found = columns.parse(parts.headings, parts.rows, notes, decimal, map(str, codes))
    return Table(
        Path(path),
        notes,
        [row.line for row in parts.rows],
        found,
        decimal,
        is_lipd=block.is_lipd,
        dayfirst=dayfirst,
        delimiter=block.delimiter,
        comments=block.comments,
        layout=parts,
    )


def _choose(blocks: list[cells.Block], table: int | str | None, wanted: str) -> cells.Block:
    """The block that `table` names, or else the only one that can be meant."""
    marked = [block for block in blocks if block.content == (wanted if table is None else table)]
    if len(marked) == 1:
        return marked[0]
    blocks = [block for block in blocks if not block.is_hidden]
    names = [block.name for block in blocks]
    if table is None and not marked and any(block.is_lipd for block in blocks):
        raise TableError(f"it has no {wanted} table, only {names}; pass `table` to read one")
    if not blocks:
        raise TableError("it holds no table")
    if table is None and len(blocks) > 1:
        with_numbers = list(filter(_has_numbers, blocks))
        noaa = any(re.match(r"#\s*Data\b", comment) for comment in blocks[-1].comments)
        if not noaa and len(with_numbers) != 1:
            raise TableError(f"it holds several tables, {names}; pass `table` as a number from 0")
        chosen = blocks[-1] if noaa else with_numbers[0]
        warnings.warn(
            f"of the tables {names}, {chosen.name!r} was read; `table` picks another", stacklevel=2
        )
        return chosen
    if isinstance(table, str) and table in names:
        return blocks[names.index(table)]
    if isinstance(table, int | None) and -len(blocks) <= (table or 0) < len(blocks):
        return blocks[table or 0]
    raise TableError(f"`table` must be one of {names} or its number from 0, not {table!r}")


def _has_numbers(block: cells.Block) -> bool:
    return any(cells.is_number(cell) for row in block.rows[:99] for cell in row.cells)
