"""Options that several commands share, and how they reach the library."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import click
import xarray as xr

from xinterp.cli.cluster import Computing

#: The values of a command's options by their names, as click gives them.
Flags: TypeAlias = dict[str, Any]
Decorator: TypeAlias = Callable[[Callable[..., None]], Callable[..., None]]

_SIDES = "both", "low", "high"
FILE = click.Path(exists=True, path_type=Path)
POSITIVE = click.FloatRange(0, min_open=True)


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


noise = click.option(
    "--noise",
    type=number_or_text,
    metavar="NUMBER|NAME",
    help="The measurements' standard error; by default fitted.",
)
curve = click.option(
    "--curve",
    default="intcal20",
    metavar="NAME|FILE",
    help="The calibration curve of the dates that name none, e.g. marine20.",
)


def _bounds(text: str) -> tuple[float | None, ...] | bool:
    if text == "none":
        return False
    if text.count(",") != 1:
        raise ValueError(f"{text!r} is not LOW,HIGH")
    return tuple(float(end) if end.strip() else None for end in text.split(","))


def _turn(text: str) -> float:
    return text != "none" and float(text)


def _together(*decorators: Decorator) -> Decorator:
    """Several options, which the help lists in this order."""
    return lambda command: functools.reduce(lambda done, add: add(done), decorators[::-1], command)


#: What kind of values the data are.
scales = _together(
    click.option(
        "--bounds",
        type=_bounds,
        metavar="LOW,HIGH|none",
        help="Stay within these, e.g. 0,100. An empty side has no bound.",
    ),
    click.option(
        "--transform", type=click.Choice(["log", "sqrt", "logit"]), help="Fit on this scale."
    ),
    click.option(
        "--circular",
        type=_turn,
        metavar="TURN|none",
        help="The values are angles with this full turn, e.g. 360.",
    ),
)
max_gap = click.option(
    "--max-gap", type=number_or_text, metavar="LENGTH", help="Leave longer gaps open, e.g. 30D."
)
no_extrapolate = click.option(
    "--no-extrapolate",
    "extrapolate",
    is_flag=True,
    callback=lambda _, __, given: False if given else None,
    help="Stay between a cell's first and last value.",
)


def _periods(_: click.Context, __: click.Parameter, given: tuple[float | str, ...]) -> object:
    if given == ("none",):
        return False
    return list(given) if len(given) > 1 else next(iter(given), None)


period = click.option(
    "--period",
    type=number_or_text,
    metavar="LENGTH",
    multiple=True,
    callback=_periods,
    help="Add a cycle, e.g. year, day or tides; may be repeated. With auto, none seeks no cycle.",
)
robust = click.option(
    "--robust",
    type=click.Choice(_SIDES),
    callback=lambda _, __, given: given == "both" or given,
    help="Allow for outliers: on both sides, unless one is named.",
)


class WithBareRobust(click.Command):
    """A command whose `--robust` may stand alone, and does not then take a file for its value."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = [
            "--robust=both" if word == "--robust" and following not in _SIDES else word
            for word, following in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, words)


def archive(verb: str) -> Decorator:
    """The options that say which files to read, and what in them to work on."""
    return _together(
        click.argument("files", nargs=-1, required=True, type=FILE),
        click.option(
            "--var",
            multiple=True,
            metavar="NAME",
            help=f"A variable to {verb}; may be repeated. By default all.",
        ),
        click.option("--dim", metavar="NAME", help="The dimension to work along; by default time."),
        click.option(
            "--time-from-names",
            is_flag=True,
            help="Each file is one time, whose date is in the file's name.",
        ),
    )


group = click.option("--group", metavar="PATH", help="The group to read, if not the root.")
coord = click.option(
    "--coord", metavar="NAME", help="The variable with the positions, if not the index of --dim."
)
computing = _together(
    click.option("--scheduler", metavar="ADDRESS", help="Compute on this Dask cluster."),
    click.option(
        "--workers",
        metavar="COUNT",
        type=click.IntRange(1),
        help="Start so many worker processes here.",
    ),
    click.option(
        "--memory-limit",
        default="auto",
        metavar="SIZE",
        help="For each of those workers, e.g. 2GB.",
    ),
)


def take_computing(given: Flags) -> Computing:
    """Take the options of `computing` out of `given`."""
    chosen = Computing(*(given.pop(name) for name in ("scheduler", "workers", "memory_limit")))
    if chosen.scheduler and chosen.workers:
        raise click.UsageError("give --scheduler or --workers, not both")
    return chosen


def output(required: bool = True) -> Decorator:
    kind, text = click.Path(path_type=Path), "The output: .nc, .zarr or .csv."
    return _together(
        click.option("-o", "--output", type=kind, required=required, help=text),
        click.option("--overwrite", is_flag=True, help="Replace the output if it exists."),
    )


_dialect = _together(
    click.option(
        "--missing",
        multiple=True,
        metavar="CODE",
        help="A table's code for a missing value; may be repeated.",
    ),
    click.option("--decimal", metavar="MARK", help="A table's decimal mark, if it is ambiguous."),
    click.option("--encoding", metavar="NAME", help="A table's text encoding, such as cp1250."),
    click.option(
        "--sheet",
        metavar="NAME|NUMBER",
        help="Which sheet or table of the file, by name or counted from 0.",
    ),
)
table = _together(click.argument("table", type=FILE), _dialect)
#: For a table that has dates.
reading = _together(
    click.option(
        "--dayfirst/--monthfirst",
        default=None,
        help="Whether a table's 01/02/2020 is in February or in January.",
    ),
    _dialect,
)


def take_reading(given: Flags) -> Flags:
    """Take the options of `table` or `reading` out of `given`, as arguments for `read_table`."""
    sheet = given.pop("sheet")
    chosen = {"table": int(sheet) if sheet and sheet.isdigit() else sheet}
    known = "decimal", "encoding", "missing", "dayfirst"
    return chosen | {name: given.pop(name) for name in known if name in given}


def call(data: xr.DataArray | xr.Dataset, method: str, dim: str, given: Flags) -> xr.Dataset:
    """Call the accessor's `method` with those of the flags that the user set."""
    fit: Callable[..., xr.Dataset] = getattr(data.binterp, method)
    chosen = {name: value for name, value in given.items() if value is not None}
    for name in chosen:
        if name not in inspect.signature(fit).parameters:
            flag = name.replace("_", "-")
            raise click.UsageError(f"--{flag} does not apply to --method {method}")
    return fit(dim, **chosen)
