"""``xinterp grid``: a table of scattered points, onto a grid or other points."""

import math
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.cli import options
from xinterp.cli.files import inputs, outputs
from xinterp.cli.files.opening import InputFile
from xinterp.labelled.inputs import globe
from xinterp.tables import reader, variables

_POINTS_A_SIDE, _MOST_TARGETS = 100, 10**8


@click.command()
@options.table
@options.output()
@click.option("--var", required=True, metavar="NAME", help="The column to interpolate.")
@click.option(
    "--coords", required=True, metavar="NAMES", help="The columns of the positions, e.g. lon,lat."
)
@click.option(
    "--method",
    default="wiener",
    type=click.Choice(["wiener", "motabar"]),
    help="Kriging, or a local polynomial.",
)
@click.option(
    "--step",
    type=options.POSITIVE,
    metavar="LENGTH",
    help="The grid's spacing; by default 100 points a side.",
)
@click.option(
    "--at", type=options.FILE, help="A table of targets instead of a grid. Its columns are kept."
)
@options.noise
@click.option(
    "--covariance",
    metavar="NAME",
    help="For wiener: a family such as spherical, or a sum as a+b. By default it is chosen.",
)
@click.option(
    "--trend",
    metavar="NAMES",
    help="For wiener: linear, or columns that --at has too, e.g. rock,height.",
)
@options.scales
@click.option("--cell-means", is_flag=True, help="For wiener: the mean over each cell of the grid.")
@click.option(
    "--neighbors", type=int, metavar="COUNT", help="Solve from so many points around each target."
)
def grid(
    table: Path,
    output: Path,
    overwrite: bool,
    var: str,
    coords: str,
    method: str,
    step: float | None,
    at: Path | None,
    cell_means: bool,
    **given: Any,
) -> None:
    """Interpolate a table of scattered points to a grid, or to other points.

    \b
    xinterp grid gauges.csv -o rain.nc --var rain --coords lon,lat --step 0.25
    """
    outputs.check(output, [table] if at is None else [table, at], overwrite)
    reading = options.take_reading(given)
    names = given["coords"] = options.names(coords)
    known = [*names, given["noise"]] if isinstance(given["noise"], str) else names
    if given["trend"] is not None:
        given["trend"] = options.names(given["trend"])
    covariates = [name for name in given["trend"] or [] if name not in ("constant", "linear")]
    if cell_means and (at is not None or method != "wiener"):
        raise click.UsageError("--cell-means needs --method wiener and a grid, not --at")
    given["at_intervals"] = cell_means or None
    points = _read(table, [var, *known], covariates, reading)
    data = points[[var, *known, *covariates]].set_coords([*known, *covariates])[var]
    if at is not None:
        targets = _read(at, names, covariates, reading | {"table": None})
        given["at"] = targets.set_coords(list(targets.data_vars))
    elif covariates:
        raise click.UsageError(f"--trend needs {covariates[0]!r} at the targets; pass --at")
    else:
        given["at"] = _grid_axes(data, names[::-1], step)
    outputs.save(options.call(data, method, "row", given), output, overwrite)


def _read(path: Path, numeric: list[str], others: list[str], reading: options.Flags) -> xr.Dataset:
    """A table that must have the columns `numeric`, as numbers, and the `others`."""
    parsed, table = reader.read(path, **reading), xr.Dataset()
    for column in parsed.columns:
        read = variables.as_variable if column.name in (*numeric, *others) else variables.as_kept
        table[column.name] = read(parsed, column)
    inputs.require([InputFile(path, table)], [*numeric, *others])
    if text := [name for name in numeric if table[name].dtype.kind != "f"]:
        raise ValueError(f"the column {text[0]!r} of {path} does not hold numbers alone")
    return table


def _grid_axes(data: xr.DataArray, names: list[str], step: float | None) -> dict[str, Array]:
    """The axes of a grid that covers the points."""
    ends = {name: (float(data[name].min()), float(data[name].max())) for name in names}
    if sphere := globe.pair({name: data[name] for name in names}):
        lon, lat = sphere
        globe.check_degrees(data[lon], data[lat], "coords")
        ends[lon], ends[lat] = _region(data[lon].values, *ends[lat])
    sides = [(high - low) / step + 2 if step else _POINTS_A_SIDE for low, high in ends.values()]
    if math.prod(sides) > _MOST_TARGETS:
        raise ValueError(f"the grid would have over {_MOST_TARGETS:,} points; raise --step")
    if step is None:
        return {name: np.linspace(*ends[name], _POINTS_A_SIDE) for name in names}
    axes = {
        name: step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
        for name, (low, high) in ends.items()
    }
    if sphere and np.abs(axes[lat]).max() > 90:
        # Count from the pole instead, so that the steps stay even.
        pole = math.copysign(90, axes[lat][np.abs(axes[lat]).argmax()])
        count = np.ceil(max(abs(pole - end) for end in ends[lat]) / step - 1e-9) + 1
        axes[lat] = np.unique(np.clip(pole * (1 - step / 90 * np.arange(count)), -90, 90).round(9))
    return axes


def _region(longitudes: Array, south: float, north: float) -> list[tuple[float, float]]:
    """The ends of longitude and of latitude. Points that ring a pole get the whole cap."""
    rings = globe.widest_gap(longitudes)[0] < 180 and north - south > 90 - max(north, -south)
    if rings and (south > 0 or north < 0):
        west = 0.0 if np.nanmin(longitudes) >= 0 else -180.0
        return [(west, west + 360), (south, 90.0) if south > 0 else (-90.0, north)]
    whole = globe.unwrapped(longitudes)
    return [(float(np.nanmin(whole)), float(np.nanmax(whole))), (south, north)]
