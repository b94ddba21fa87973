"""``xinterp fit``: every cell of an archive, along one dimension."""

from pathlib import Path
from typing import Any

import click

from xinterp.cli import options
from xinterp.cli.files import inputs, outputs
from xinterp.labelled.containers import datasets
from xinterp.labelled.inputs import timing

_METHODS = click.Choice(["auto", "curvature", "brownian", "matern", "cardinal"])


@click.command(cls=options.WithBareRobust)
@options.archive("fit")
@options.group
@options.output()
@click.option("--method", default="auto", type=_METHODS, help="The prior; auto weighs several.")
@options.coord
@click.option(
    "--at",
    type=options.names,
    metavar="LIST",
    help="Positions or dates to evaluate at, separated by commas.",
)
@options.max_gap
@options.no_extrapolate
@click.option(
    "--covariates",
    type=options.names,
    metavar="NAMES",
    help="Variables that explain the fitted one, e.g. wind,rain.",
)
@options.robust
@options.noise
@options.period
@options.scales
@click.option("--intervals", metavar="NAME", help="The values are means between these CF bounds.")
@click.option("--derivatives", type=int, help="Add derivatives up to this order.")
@options.computing
def fit(
    files: tuple[Path, ...],
    output: Path,
    overwrite: bool,
    var: tuple[str, ...],
    dim: str | None,
    method: str,
    **given: Any,
) -> None:
    """Fit every cell of NetCDF files or Zarr stores along one dimension.

    With one --var the outputs are mean, variance and so on; else sst_mean, sst_variance.
    Data too large for memory get a cluster on this machine, unless --scheduler names one.

    \b
    xinterp fit sst_*.nc -o filled.nc --var sst --dim time
    """
    computing = options.take_computing(given)
    outputs.check(output, files, overwrite)
    named = given["coord"], given["noise"], given["intervals"], *(given["covariates"] or [])
    auxiliaries = [name for name in named if isinstance(name, str)]
    variables = list(dict.fromkeys(var))
    group, time_from_names = given.pop("group"), given.pop("time_from_names")
    data, along = inputs.open_lazily(files, variables, dim, auxiliaries, group, time_from_names)
    # Someone who names the dimension and gives plain numbers along it is counting its entries.
    at = [options.number_or_text(text) for text in given["at"] or []]
    counts_entries = dim and at and all(isinstance(position, float) for position in at)
    if (time := timing.time_of(data, along)) != along and not counts_entries:
        given["coord"] = given["coord"] or time
    if given["at"] is not None:
        numeric = data[given["coord"] or along].dtype.kind in "iuf"
        given["at"] = [_position(text, numeric) for text in given["at"]]
    if unfittable := [name for name in var if name not in datasets.fittable(data, [along])]:
        raise ValueError(
            f"--var {unfittable[0]} must be a measurement that holds numbers along {along!r}"
        )
    with computing.enough_for([data], [along]).connected() as client:
        result = options.call(data, method, along, given)
        if len(variables) == 1:
            result = datasets.unprefixed(result, var[0], data)
        outputs.save(result, output, overwrite, client)


def _position(text: str, numeric: bool) -> float | str:
    try:
        return float(text) if numeric else text.strip()
    except ValueError:
        raise ValueError(f"--at must list numbers in the axis's own units, not {text!r}") from None
