"""``xinterp fill``: a copy of a file, with its gaps filled."""

from pathlib import Path
from typing import Any

import click

from xinterp.cli import options
from xinterp.cli.files import opening
from xinterp.labelled.filling.options import METHODS

_TABLE_ONLY = "station", "dayfirst", "missing", "decimal", "encoding", "sheet"


@click.command(cls=options.WithBareRobust)
@options.archive("fill")
@options.output()
@click.option(
    "--method",
    type=click.Choice(METHODS),
    help="By default spacetime; auto where cells have no positions; wiener for a single map.",
)
@click.option(
    "--coords",
    type=options.names,
    metavar="NAMES",
    help="The cells' positions, e.g. x,y, if they are not recognised.",
)
@click.option(
    "--step",
    type=options.number_or_text,
    metavar="LENGTH",
    help="First add the times that are absent, e.g. 1D, or MS for months.",
)
@options.max_gap
@options.no_extrapolate
@click.option(
    "--mask",
    metavar="[FILE:]NAME",
    help="Fill only where this variable is neither zero nor missing.",
)
@click.option(
    "--covariate",
    multiple=True,
    metavar="[FILE:]NAME",
    help="A variable that helps to explain the filled ones; may be repeated.",
)
@click.option(
    "--draws",
    metavar="COUNT",
    type=click.IntRange(0),
    help="Add so many whole records, for the error of a mean or a trend.",
)
@click.option(
    "--seed", metavar="NUMBER", type=click.IntRange(0), help="Makes the draws repeatable."
)
@options.robust
@options.noise
@options.period
@options.scales
@click.option(
    "--station",
    type=options.names,
    metavar="NAMES",
    help="For a table: the columns that tell its series apart, if they are not recognised.",
)
@options.reading
@options.computing
def fill(files: tuple[Path, ...], output: Path, overwrite: bool, **given: Any) -> None:
    """Fill the gaps in NetCDF files, Zarr stores or a table, from the cells and times around them.

    The output is the input, with a standard error and a flag beside each filled variable. A job
    that writes Zarr and is killed goes on where it stopped when it is run again. For the holes
    in a single map, give --dim y,x.

    \b
    xinterp fill cloudy.nc -o filled.nc
    xinterp fill sst_*.nc -o filled.zarr --step 1D --covariate era5.nc:skt --draws 20
    xinterp fill stations.csv -o filled.csv --max-gap 10D
    """
    from xinterp.cli.filling import archives, tables
    from xinterp.cli.filling.request import FillRequest

    computing = options.take_computing(given)
    if len(files) == 1 and opening.is_table(files[0]):
        reading, stations = options.take_reading(given), given.pop("station")
        return tables.fill(FillRequest.of(files, output, overwrite, given), reading, stations)
    for name in _TABLE_ONLY:
        if given.pop(name) not in (None, ()) and not opening.is_table(files[0]):
            raise click.UsageError(f"--{name} applies only to a table")
    return archives.fill(FillRequest.of(files, output, overwrite, given), computing)
