"""``xinterp fill``: a copy of a file, with its gaps filled."""

import sys
import time
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import click
import dask
import xarray as xr
from dask.callbacks import Callback

from xinterp.cli import cluster, options, reports
from xinterp.cli.files import inputs, outputs
from xinterp.labelled.containers import datasets
from xinterp.labelled.filling import storage
from xinterp.labelled.filling.options import METHODS
from xinterp.labelled.results import encodings

_SECONDS_BETWEEN_LINES = 5


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.FILE)
@options.output()
@click.option("--var", multiple=True, help="A variable to fill; may be repeated. By default all.")
@click.option("--dim", help="The dimension to work along; by default time.")
@click.option("--method", type=click.Choice(METHODS), help="By default spacetime, else auto.")
@click.option("--coords", help="The cells' positions, separated by commas, if not recognised.")
@options.noise
@click.option(
    "--max-gap", type=options.number_or_text, metavar="LENGTH", help="Leave longer gaps, e.g. 30D."
)
@click.option("--period", type=options.number_or_text, help="A cycle for auto, e.g. year or tides.")
@options.scales
@click.option("--scheduler", metavar="ADDRESS", help="Compute on this Dask cluster.")
@click.option("--workers", type=click.IntRange(1), help="Start so many worker processes here.")
@click.option("--memory-limit", default="auto", help="For each of those workers, e.g. 2GB.")
def fill(
    files: tuple[Path, ...],
    output: Path,
    overwrite: bool,
    var: tuple[str, ...],
    dim: str | None,
    scheduler: str | None,
    workers: int | None,
    memory_limit: str,
    **given: Any,
) -> None:
    """Fill the gaps in NetCDF files or Zarr stores, from the cells and the times around them.

    The output is the input, with a standard error and a flag beside each filled variable.

    \b
    xinterp fill cloudy.nc -o filled.nc
    """
    if scheduler and workers:
        raise click.UsageError("give --scheduler or --workers, not both")
    outputs.check(output, files, overwrite)
    if given["coords"]:
        given["coords"] = [name.strip() for name in given["coords"].split(",")]
    helpers = [given["noise"]] * isinstance(given["noise"], str)
    data, dim = inputs.open_lazily(files, [], dim, helpers)
    inputs.require(data, var, files[0])
    skipped = set(datasets.fittable(data, [dim])) - {*var, *helpers} if var else set()
    chosen = {name: value for name, value in given.items() if value is not None}
    workers, loose = workers or cluster.needed(data, dim), set[Hashable]()
    warnings.filterwarnings("ignore", "Sending large graph")  # it holds the cells' positions
    while True:
        try:
            with cluster.connected(scheduler, workers, memory_limit) as client, _Milestones():
                result, names = _filled(data, dim, var, skipped, chosen)
                _store_like(data, result, names, loose, joined=len(files) > 1)
                for name in names:
                    reports.tell(f"filling {name} by {result[f'{name}_filled'].attrs['method']}")
                outputs.save(result, output, overwrite, client)
                return _tally(output, names)
        except storage.Overflow as overflow:
            loose.add(name := overflow.args[0])
            reports.say("warning", f"{name} does not fit its packing; starting again, with floats")


def _filled(
    data: xr.Dataset, dim: str, var: tuple[str, ...], skipped: set[Hashable], given: dict[str, Any]
) -> tuple[xr.Dataset, list[Hashable]]:
    """All the data, and the names of the variables that were filled."""
    names, own = [], data.drop_vars(skipped)
    if datasets.fittable(own, [dim]):
        own = own.binterp.fill(dim, **given)
        names = [name for name in data if f"{name}_filled" in set(own) - set(data)]
    idle = [f"--var {name} is not" for name in var if name not in names]
    if idle or not names:
        what = idle[0] if idle else "no variable is"
        raise ValueError(f"{what} a measurement along {dim!r}; flags and integers have no gaps")
    result = data.assign({name: own.variables[name] for name in own.data_vars})
    return result.assign_attrs(own.attrs), names


def _store_like(
    data: xr.Dataset, result: xr.Dataset, filled: list[Hashable], loose: set[Hashable], joined: bool
) -> None:
    """Give `result` the input's encodings, as far as they still hold; `loose` ones do not."""
    for name, source in data.variables.items():
        own = result.variables[name]
        if name in filled and name not in loose and storage.is_packed(source):
            storage.repack(own, source, result.variables[f"{name}_filled"] == 0, name)
        elif joined and name not in filled:  # the first file's may not hold the others' values
            kept = encodings.portable(own, name)
            own.attrs, own.encoding = kept.attrs, kept.encoding
        if name not in filled and not {"_FillValue", "missing_value"} & {*own.encoding, *own.attrs}:
            own.encoding["_FillValue"] = None  # or xarray adds one
        own.encoding.pop("contiguous", None)  # the output is compressed
    if joined:
        encodings.settled(result)


def _tally(path: Path, names: list[Hashable]) -> None:
    """From the file, so that nothing is fitted twice."""
    if path.suffix.lower() == ".csv":
        return
    engine = "zarr" if path.is_dir() else "netcdf4"
    with xr.open_dataset(path, engine=engine, chunks={}, decode_cf=False) as stored:
        for name in names:
            flag = stored.variables[f"{name}_filled"].data
            filled, left = dask.compute((flag == 1).sum(), (flag == 2).sum())
            reports.tell(f"{name}: {filled:,} values filled, {left:,} left open")


class _Milestones(Callback):
    """Progress for a log file, in which a bar would be no use."""

    def _start_state(self, graph: Any, state: dict[str, Any]) -> None:
        self._told, self._when = 0, time.monotonic()
        self._total = len(state["ready"]) + len(state["waiting"])
        self._fits = any("spacetime" in str(key) or "binterp" in str(key) for key in graph)

    def _posttask(self, key: Any, result: Any, graph: Any, state: dict[str, Any], _: Any) -> None:
        done = len(state["finished"]) * 100 // self._total
        due = done == 100 or time.monotonic() - self._when > _SECONDS_BETWEEN_LINES
        if self._fits and due and done > self._told and not sys.stderr.isatty():
            self._told, self._when = done, time.monotonic()
            reports.tell(f"{done}% done")
