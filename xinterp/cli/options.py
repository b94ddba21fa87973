"""Options that several commands share, and how they reach the library."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import xarray as xr

FILE = click.Path(exists=True, path_type=Path)
POSITIVE = click.FloatRange(0, min_open=True)


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


noise = click.option(
    "--noise",
    type=number_or_text,
    metavar="NUMBER|NAME",
    help="Measurement error; by default fitted.",
)
curve = click.option(
    "--curve", default="intcal20", help="For dates that name none: a name or a file."
)


def _bounds(text: str) -> tuple[float | None, ...] | bool:
    if text == "none":
        return False
    if text.count(",") != 1:
        raise ValueError(f"{text!r} is not LOW,HIGH")
    return tuple(float(end) if end.strip() else None for end in text.split(","))


def _turn(text: str) -> float:
    return text != "none" and float(text)


def scales(command: Any) -> Any:
    """The options that say what kind of values the data are."""
    for add in (
        click.option(
            "--circular",
            type=_turn,
            metavar="TURN|none",
            help="The values are angles with this full turn, e.g. 360.",
        ),
        click.option(
            "--transform", type=click.Choice(["log", "sqrt", "logit"]), help="Fit on this scale."
        ),
        click.option(
            "--bounds",
            type=_bounds,
            metavar="LOW,HIGH|none",
            help="Stay within these, e.g. 0,100 or 0, for no upper one.",
        ),
    ):
        command = add(command)
    return command


def output(required: bool = True) -> Callable[[Any], Any]:
    kind, text = click.Path(path_type=Path), "The output: .nc, .zarr or .csv."
    path = click.option("-o", "--output", type=kind, required=required, help=text)
    overwrite = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
    return lambda command: path(overwrite(command))


def table(command: Any) -> Any:
    for name, text in {
        "--decimal": "The table's decimal mark, if it is ambiguous.",
        "--encoding": "The table's text encoding, such as cp1250.",
        "--sheet": "Which sheet or table of the file, by name or counted from 0.",
    }.items():
        command = click.option(name, help=text)(command)
    command = click.option("--missing", multiple=True, help="A code for a missing value.")(command)
    return click.argument("table", type=FILE)(command)


def take_reading(given: dict[str, Any]) -> dict[str, Any]:
    """Take the options of `table` out of `given`, as arguments for `read_table`."""
    sheet = given.pop("sheet")
    chosen = {"table": int(sheet) if sheet and sheet.isdigit() else sheet}
    return chosen | {name: given.pop(name) for name in ("decimal", "encoding", "missing")}


def call(
    data: xr.DataArray | xr.Dataset, method: str, dim: str, given: dict[str, Any]
) -> xr.Dataset:
    """The accessor's `method`, with those options that the user set."""
    fit: Callable[..., xr.Dataset] = getattr(data.binterp, method)
    chosen = {name: value for name, value in given.items() if value is not None}
    for name in chosen:
        if name not in inspect.signature(fit).parameters:
            flag = name.replace("_", "-")
            raise click.UsageError(f"--{flag} does not apply to --method {method}")
    return fit(dim, **chosen)
