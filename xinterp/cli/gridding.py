"""``xinterp grid``: a table of scattered points, onto a grid or other points."""

import math
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.cli import inputs, options, outputs
from xinterp.tables import read_table

_POINTS_A_SIDE, _MOST_TARGETS = 100, 10**8


@click.command()
@options.table
@options.output()
@click.option("--var", required=True, help="The column to interpolate.")
@click.option("--coords", required=True, help="The columns of the positions, e.g. lon,lat.")
@click.option("--method", default="wiener", type=click.Choice(["wiener", "motabar"]))
@click.option(
    "--step", type=options.POSITIVE, help="The grid's spacing; by default 100 points a side."
)
@click.option(
    "--at", type=options.FILE, help="A table of targets with the same columns, instead of a grid."
)
@options.noise
@click.option("--covariance", help="The family for wiener; by default chosen by evidence.")
@click.option("--neighbors", type=int, help="Solve from so many nearest points.")
def grid(
    table: Path,
    output: Path,
    overwrite: bool,
    var: str,
    coords: str,
    method: str,
    step: float | None,
    at: Path | None,
    **given: Any,
) -> None:
    """Interpolate a table of scattered points to a grid, or to other points.

    \b
    xinterp grid gauges.csv -o rain.nc --var rain --coords lon,lat --step 0.25
    """
    outputs.check(output, [table] if at is None else [table, at], overwrite)
    reading = options.take_reading(given)
    names = given["coords"] = [name.strip() for name in coords.split(",")]
    known = [*names, given["noise"]] if isinstance(given["noise"], str) else names
    data = _columns(table, [var, *known], reading).set_coords(known)[var]
    if at is None:
        given["at"] = _spanning(data, names[::-1], step)
    else:
        given["at"] = _columns(at, names, reading | {"table": None})
    outputs.save(options.call(data, method, "row", given), output, overwrite)


def _columns(path: Path, names: list[str], reading: dict[str, Any]) -> xr.Dataset:
    table = read_table(path, **reading)
    inputs.require(table, names, path)
    if text := [name for name in names if table[name].dtype.kind != "f"]:
        raise ValueError(f"the column {text[0]!r} of {path} does not hold numbers alone")
    return table[names]


def _spanning(data: xr.DataArray, names: list[str], step: float | None) -> dict[str, Array]:
    """The axes of a grid that covers the points."""
    ends = {name: (float(data[name].min()), float(data[name].max())) for name in names}
    sides = [(high - low) / step + 2 if step else _POINTS_A_SIDE for low, high in ends.values()]
    if math.prod(sides) > _MOST_TARGETS:
        raise ValueError(f"the grid would have over {_MOST_TARGETS:,} points; raise --step")
    if step is None:
        return {name: np.linspace(*ends[name], _POINTS_A_SIDE) for name in names}
    return {
        name: step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
        for name, (low, high) in ends.items()
    }
