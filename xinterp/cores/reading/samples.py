"""`read_proxies`: a table of measurements down a core."""

import os
from typing import Unpack

import numpy as np
import xarray as xr

from xinterp.cores.reading import quantities
from xinterp.cores.reading.named import OF_DEPTH, ReadingOptions, depth_roles
from xinterp.cores.reading.roles import HeadedColumn, role_of
from xinterp.tables import reader
from xinterp.tables.cells import TableError
from xinterp.tables.variables import as_variable


def read_proxies(
    path: str | os.PathLike[str], *, depth: str | None = None, **options: Unpack[ReadingOptions]
) -> xr.Dataset:
    """Read measurements down a core, ready for `on_time`.

    Parameters
    ----------
    path : path
        Any table that `xinterp.read_table` reads. A NOAA or LiPD file gives its data table.
    depth : str, optional
        The heading of the depths. By default it is found as in `read_dates`, and may be a range or
        a top and a bottom; a first column headed "d" or "z" serves too.
    **options
        Passed to `xinterp.read_table`.

    Returns
    -------
    Dataset
        The columns of numbers, on ``depth``. Text, and the file's own ages, are coordinates. Rows
        with no depth are left out, with a warning.
    """
    table = reader.read(path, **options)
    named = {}
    if depth or table.columns[0].name.lower() in ("d", "z"):
        named["depth"] = depth or table.columns[0].name
    roles = depth_roles(table, named)
    if roles.keys().isdisjoint(OF_DEPTH[:3]):
        names = [column.name for column in table.columns[:30]]
        raise TableError(f"{path}: none of {names} is plainly the depth; name it as `depth`")
    middle, _, unit = quantities.depths_of(roles)
    has_unit = any(field.meaning.length or field.column.text_rows for field in roles.values())
    attrs = {"long_name": "depth"} | ({"units": unit} if has_unit else {})
    proxies = xr.Dataset(coords={"depth": ("depth", middle, attrs)})
    for column in roles.unused():
        variable = as_variable(table, column)
        heading = HeadedColumn.of(column).meaning
        is_age = heading.has("age", "bp", "ce") or role_of(column.name) == "age"
        place = proxies.coords if is_age or variable.dtype.kind != "f" else proxies
        name = "depth_column" if column.name == "depth" else column.name
        place[name] = "depth", variable.values, variable.attrs
    lost = np.isnan(middle) & np.any([proxies[name].notnull() for name in proxies], axis=0)
    if lost.any():
        table.warn(int(lost.argmax()), f"it has no depth, and {lost.sum()} such rows were left out")
    return proxies.isel(depth=np.flatnonzero(~np.isnan(middle)))
