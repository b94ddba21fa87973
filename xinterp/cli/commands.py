"""The commands: thin layers over the library."""

import contextlib
import inspect
import os
import shlex
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

import xinterp
from xinterp.cli import cluster, inputs, outputs
from xinterp.labelled import blocks, chunks
from xinterp.status import Status

_FILE = click.Path(exists=True, path_type=Path)
_MOST_TARGETS = 10**8


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Whatever goes wrong becomes one line and an exit status."""
    standalone, arguments = (
        arguments is None,
        list(sys.argv[1:] if arguments is None else arguments),
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            command = shlex.join(["xinterp", *arguments])
            with commands.make_context("xinterp", arguments or ["--help"], obj=command) as context:
                commands.invoke(context)
    except click.exceptions.Exit as done:
        sys.exit(done.exit_code)
    except KeyboardInterrupt:
        _say("error", "interrupted; nothing was written")
        sys.exit(130)
    except click.ClickException as error:
        _say("error", error.format_message())
        sys.exit(2)
    except Exception as error:
        _say("error", error if isinstance(error, ValueError | OSError | TypeError) else repr(error))
        if standalone:  # a file that failed to write fails again as HDF5 closes it, or crashes
            sys.stdout.flush()
            os._exit(1)
        sys.exit(1)


def _say(kind: str, message: object) -> None:
    click.echo(f"{kind}: {' '.join(str(message).split())}", err=True)


def _output(required: bool = True) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        command = click.option(
            "--overwrite", is_flag=True, help="Replace the output if it exists."
        )(command)
        kind, text = click.Path(path_type=Path), "The output: .nc, .zarr or .csv."
        return click.option("-o", "--output", type=kind, required=required, help=text)(command)

    return decorate


def _table(command: Any) -> Any:
    for name, text in {
        "--decimal": "The table's decimal mark, if it is ambiguous.",
        "--encoding": "The table's text encoding, such as cp1250.",
        "--sheet": "Which sheet or table of the file, by name or counted from 0.",
    }.items():
        command = click.option(name, help=text)(command)
    command = click.option("--missing", multiple=True, help="A code for a missing value.")(command)
    return click.argument("table", type=_FILE)(command)


def _reading(options: dict[str, Any]) -> dict[str, Any]:
    """Take the options of `_table` out of `options`."""
    sheet = options.pop("sheet")
    chosen = {"table": int(sheet) if sheet and sheet.isdigit() else sheet}
    return chosen | {name: options.pop(name) for name in ("decimal", "encoding", "missing")}


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _call(data: xr.DataArray, method: str, dim: str, options: dict[str, Any]) -> xr.Dataset:
    fit = getattr(data.binterp, method)
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in inspect.signature(fit).parameters:
            raise click.UsageError(
                f"--{name.replace('_', '-')} does not apply to --method {method}"
            )
    result: xr.Dataset = fit(dim, **given)
    return result


def _finish(result: xr.Dataset, output: Path, overwrite: bool, client: Any = None) -> None:
    result.attrs["history"] += "\n" + click.get_current_context().obj
    with outputs.staged(output, overwrite) as draft:
        try:
            status = outputs.write(result, draft, partial(cluster.compute, client))
        except BaseException:
            if client is not None:  # so that no worker writes after the draft is removed
                with contextlib.suppress(Exception):
                    (client.cluster or client).close()
            raise
    click.echo(
        f"wrote {output}{'' if status is None else '; ' + _flagged(status.values)}", err=True
    )


def _flagged(status: Any) -> str:
    counts = {str(flag.name).lower(): np.count_nonzero(status & flag.value) for flag in Status}
    kinds = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    total = f"{np.count_nonzero(status):,} of {status.size:,} cells flagged"
    return f"{total} ({kinds})" if kinds else total


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(xinterp.__version__)
def commands() -> None:
    """Bayesian interpolation, with an error bar on every value."""


@commands.command()
@click.argument("files", nargs=-1, required=True, type=_FILE)
@_output()
@click.option("--var", required=True, help="The variable to fit.")
@click.option("--dim", default="time", help="The dimension to work along.")
@click.option(
    "--method",
    default="auto",
    type=click.Choice(["auto", "curvature", "brownian", "matern", "cardinal"]),
)
@click.option("--coord", help="The variable with the positions, if not the index of --dim.")
@click.option("--at", help="Positions or dates to evaluate at, separated by commas.")
@click.option(
    "--noise",
    type=_number_or_text,
    metavar="NUMBER|NAME",
    help="Measurement error; by default fitted.",
)
@click.option(
    "--max-gap", type=_number_or_text, metavar="LENGTH", help="Leave longer gaps open, e.g. 30D."
)
@click.option("--period", type=_number_or_text, metavar="LENGTH", help="Add a cycle, e.g. year.")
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
    **options: Any,
) -> None:
    """Fit every cell of NetCDF files or Zarr stores along one dimension.

    Data too large for memory get a cluster on this machine, unless --scheduler names one.

    \b
    xinterp fit sst_*.nc -o filled.nc --var sst --dim time
    """
    if scheduler and workers:
        raise click.UsageError("give --scheduler or --workers, not both")
    outputs.check(output, files, overwrite)
    names = [options[name] for name in ("coord", "noise") if isinstance(options[name], str)]
    data = inputs.open_lazily(files, var, names)
    if options["at"] is not None:
        numeric = data[options["coord"] or dim].dtype.kind in "iuf" if dim in data.dims else False
        options["at"] = [
            float(text) if numeric else text.strip() for text in options["at"].split(",")
        ]
    options["extrapolate"] = not options.pop("no_extrapolate")
    if not scheduler and chunks.held_at_once(data.variable, [dim]) > chunks.physical_memory() / 6:
        workers = workers or blocks.threads()
    with cluster.connected(scheduler, workers, memory_limit) as client:
        _finish(_call(data, method, dim, options), output, overwrite, client)


@commands.command()
@_table
@_output()
@click.option("--var", required=True, help="The column to interpolate.")
@click.option("--coords", required=True, help="The columns of the positions, e.g. lon,lat.")
@click.option("--method", default="wiener", type=click.Choice(["wiener", "motabar"]))
@click.option(
    "--step",
    type=click.FloatRange(0, min_open=True),
    help="The grid's spacing; by default 100 points a side.",
)
@click.option(
    "--at", type=_FILE, help="A table of targets with the same columns, instead of a grid."
)
@click.option(
    "--noise",
    type=_number_or_text,
    metavar="NUMBER|NAME",
    help="Measurement error; by default fitted.",
)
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
    **options: Any,
) -> None:
    """Interpolate a table of scattered points to a grid, or to other points.

    \b
    xinterp grid gauges.csv -o rain.nc --var rain --coords lon,lat --step 0.25
    """
    at, names, reading = (
        options.pop("at"),
        [name.strip() for name in coords.split(",")],
        _reading(options),
    )
    outputs.check(output, [table, *filter(None, [at])], overwrite)
    known = [*names, *([options["noise"]] if isinstance(options["noise"], str) else [])]
    data = _columns(table, [var, *known], reading).set_coords(known)[var]
    if at is not None:
        options["at"] = _columns(at, names, reading | {"table": None})
    else:
        ends = {
            name: (float(data[name].min()), float(data[name].max())) for name in reversed(names)
        }
        if (
            np.prod([100 if step is None else (b - a) / step + 2 for a, b in ends.values()])
            > _MOST_TARGETS
        ):
            raise ValueError(f"the grid would have over {_MOST_TARGETS:,} points; raise --step")
        options["at"] = {
            name: np.linspace(low, high, 100)
            if step is None
            else step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
            for name, (low, high) in ends.items()
        }
    _finish(_call(data, method, "row", options | {"coords": names}), output, overwrite)


def _columns(path: Path, names: list[str], reading: dict[str, Any]) -> xr.Dataset:
    table = xinterp.read_table(path, **reading)
    inputs.require(table, names, path)
    if text := [name for name in names if table[name].dtype.kind != "f"]:
        raise ValueError(f"the column {text[0]!r} of {path} does not hold numbers alone")
    return table[names]


@commands.command()
@_table
@_output(required=False)
@click.option("--curve", default="intcal20", help="For dates that name none: a name or a file.")
@click.option("--probability", default=0.9545, help="What the ranges hold.")
def calibrate(
    table: Path,
    output: Path | None,
    overwrite: bool,
    curve: str,
    probability: float,
    **options: Any,
) -> None:
    """Calibrate a table of radiocarbon dates. Without --output, print CSV.

    The table needs the columns age and error, and may have id, cc or curve, and delta R.

    \b
    xinterp calibrate dates.csv
    """
    from xinterp.cores import dates as layouts
    from xinterp.tables import reader

    if output is not None:
        outputs.check(output, [table, Path(curve)], overwrite)
    found = reader.read(table, **_reading(options))
    dates = layouts.from_table(found, curve, needs_depth=False)
    is_calendar = dates["curve"] == layouts.CALENDAR
    for row in np.flatnonzero(is_calendar).tolist():
        _say("warning", found.error(row, "it is a calendar age already, so its result is blank"))
    ages, curves = dates["age"].where(~is_calendar), dates["curve"].where(~is_calendar, curve)
    result = xinterp.radiocarbon.calibrate(
        ages, dates["error"], curves, dates["delta_r"], dates["delta_r_error"]
    )
    texts = np.full(len(ages), "", object)
    for date, older, younger, share in xinterp.radiocarbon.hpd(result, probability).itertuples(
        index=False
    ):
        texts[date] += f"{'; ' if texts[date] else ''}{older:g} to {younger:g} ({share:.1%})"
    result.coords["ranges"] = "date", texts, {"long_name": "highest-density ranges in cal BP"}
    if output is not None:
        _finish(result, output, overwrite)
        return
    outputs.write_csv(outputs.as_table(result).round(2), sys.stdout)
    click.echo(_flagged(result["status"].values), err=True)


@commands.command("age-depth")
@_table
@_output()
@click.option("--curve", default="intcal20", help="For dates that name none: a name or a file.")
@click.option(
    "--step",
    type=click.FloatRange(0, min_open=True),
    help="The depths' spacing; by default 201 depths.",
)
@click.option(
    "--depths", nargs=2, type=float, help="The top and bottom depth; by default the dates'."
)
@click.option("--hiatus", "hiatuses", multiple=True, type=float, help="The depth of a hiatus.")
@click.option(
    "--slump", "slumps", multiple=True, nargs=2, type=float, help="A slump's top and bottom."
)
@click.option("--draws", default=1000, help="The size of the ensemble, which a CSV leaves out.")
@click.option("--seed", default=0, help="Chooses the ensemble.")
def age_depth(
    table: Path, output: Path, overwrite: bool, curve: str, step: float | None, **options: Any
) -> None:
    """Build an age-depth model from a Bacon, clam or Bchron table of dates.

    \b
    xinterp age-depth core.csv -o ages.nc --step 1 --hiatus 470
    """
    outputs.check(output, [table, Path(curve)], overwrite)
    dates = xinterp.cores.read_dates(table, curve=curve, **_reading(options))
    top, bottom = options.pop("depths") or (
        float(dates["depth"].min()),
        float(dates["depth"].max()),
    )
    if step is not None and (bottom - top) / step > 10**6:
        raise ValueError("that is over a million depths; raise --step")
    depths = (
        np.linspace(top, bottom, 201) if step is None else np.arange(top, bottom + step / 2, step)
    )
    model = xinterp.cores.age_depth(dates, depths, **options)
    _finish(model, output, overwrite)
    outliers = model["outlier_probability"].values > 0.5
    click.echo(f"{outliers.sum()} of {outliers.size} dates flagged as outliers", err=True)
