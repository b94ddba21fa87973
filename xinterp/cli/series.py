"""``xinterp fit``: every cell of an archive, along one dimension."""

from pathlib import Path
from typing import Any

import click

from xinterp.cli import cluster, inputs, options, outputs
from xinterp.labelled.execution import blocks, chunks

_METHODS = click.Choice(["auto", "curvature", "brownian", "matern", "cardinal"])
_LENGTH: dict[str, Any] = {"type": options.number_or_text, "metavar": "LENGTH"}


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.FILE)
@options.output()
@click.option("--var", required=True, help="The variable to fit.")
@click.option("--dim", default="time", help="The dimension to work along.")
@click.option("--method", default="auto", type=_METHODS)
@click.option("--coord", help="The variable with the positions, if not the index of --dim.")
@click.option("--at", help="Positions or dates to evaluate at, separated by commas.")
@options.noise
@click.option("--max-gap", **_LENGTH, help="Leave longer gaps open, e.g. 30D.")
@click.option("--period", **_LENGTH, help="Add a cycle, e.g. year.")
@click.option("--derivatives", type=int, help="Add derivatives up to this order.")
@click.option("--robust", is_flag=True, default=None, help="Allow for outliers.")
@click.option("--no-extrapolate", is_flag=True, help="Stay between a cell's first and last value.")
@click.option("--scheduler", metavar="ADDRESS", help="Compute on this Dask cluster.")
@click.option("--workers", type=click.IntRange(1), help="Start so many worker processes here.")
@click.option("--memory-limit", default="auto", help="For each of those workers, e.g. 2GB.")
def fit(
    files: tuple[Path, ...],
    output: Path,
    overwrite: bool,
    var: str,
    dim: str,
    method: str,
    scheduler: str | None,
    workers: int | None,
    memory_limit: str,
    **given: Any,
) -> None:
    """Fit every cell of NetCDF files or Zarr stores along one dimension.

    Data too large for memory get a cluster on this machine, unless --scheduler names one.

    \b
    xinterp fit sst_*.nc -o filled.nc --var sst --dim time
    """
    if scheduler and workers:
        raise click.UsageError("give --scheduler or --workers, not both")
    outputs.check(output, files, overwrite)
    names = [given[name] for name in ("coord", "noise") if isinstance(given[name], str)]
    data = inputs.open_lazily(files, var, dim, names)
    if given["at"] is not None:
        numeric = dim in data.dims and data[given["coord"] or dim].dtype.kind in "iuf"
        given["at"] = [float(text) if numeric else text.strip() for text in given["at"].split(",")]
    given["extrapolate"] = not given.pop("no_extrapolate")
    if not scheduler and chunks.held_at_once(data.variable, [dim]) > chunks.physical_memory() / 6:
        workers = workers or blocks.threads()
    with cluster.connected(scheduler, workers, memory_limit) as client:
        outputs.save(options.call(data, method, dim, given), output, overwrite, client)
