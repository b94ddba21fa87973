"""``xinterp fit``: every cell of an archive, along one dimension."""

from pathlib import Path
from typing import Any

import click

from xinterp.cli import cluster, options
from xinterp.cli.files import inputs, outputs
from xinterp.labelled.containers import datasets

_METHODS = click.Choice(["auto", "curvature", "brownian", "matern", "cardinal"])
_LENGTH: dict[str, Any] = {"type": options.number_or_text, "metavar": "LENGTH"}
_SIDES = "both", "low", "high"


class _Fit(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """`--robust` may stand alone, and must not then take a file's name for its value."""
        words = [
            "--robust=both" if word == "--robust" and following not in _SIDES else word
            for word, following in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, words)


@click.command(cls=_Fit)
@click.argument("files", nargs=-1, required=True, type=options.FILE)
@options.output()
@click.option("--var", multiple=True, help="A variable to fit; may be repeated. By default all.")
@click.option("--dim", help="The dimension to work along; by default time.")
@click.option("--method", default="auto", type=_METHODS)
@click.option("--coord", help="The variable with the positions, if not the index of --dim.")
@click.option("--at", help="Positions or dates to evaluate at, separated by commas.")
@options.noise
@click.option("--max-gap", **_LENGTH, help="Leave longer gaps open, e.g. 30D.")
@click.option(
    "--period",
    **_LENGTH,
    multiple=True,
    help="Add a cycle, e.g. year, day or tides; may be repeated. With auto, none seeks no cycle.",
)
@click.option(
    "--covariates", metavar="NAMES", help="Variables that explain the fitted one, e.g. wind,rain."
)
@options.scales
@click.option("--intervals", metavar="NAME", help="The values are means between these CF bounds.")
@click.option("--derivatives", type=int, help="Add derivatives up to this order.")
@click.option(
    "--robust",
    type=click.Choice(_SIDES),
    help="Allow for outliers: on both sides unless one is named.",
)
@click.option("--no-extrapolate", is_flag=True, help="Stay between a cell's first and last value.")
@click.option("--scheduler", metavar="ADDRESS", help="Compute on this Dask cluster.")
@click.option("--workers", type=click.IntRange(1), help="Start so many worker processes here.")
@click.option("--memory-limit", default="auto", help="For each of those workers, e.g. 2GB.")
def fit(
    files: tuple[Path, ...],
    output: Path,
    overwrite: bool,
    var: tuple[str, ...],
    dim: str | None,
    method: str,
    scheduler: str | None,
    workers: int | None,
    memory_limit: str,
    **given: Any,
) -> None:
    """Fit every cell of NetCDF files or Zarr stores along one dimension.

    With one --var the outputs are mean, variance and so on; else sst_mean, sst_variance.
    Data too large for memory get a cluster on this machine, unless --scheduler names one.

    \b
    xinterp fit sst_*.nc -o filled.nc --var sst --dim time
    """
    if scheduler and workers:
        raise click.UsageError("give --scheduler or --workers, not both")
    outputs.check(output, files, overwrite)
    given["covariates"] = given["covariates"] and [
        name.strip() for name in given["covariates"].split(",")
    ]
    given["robust"] = given["robust"] == "both" or given["robust"]
    given["period"] = _periods(given["period"])
    names = [
        given[name] for name in ("coord", "noise", "intervals") if isinstance(given[name], str)
    ]
    names += given["covariates"] or []
    data, dim = inputs.open_lazily(files, list(dict.fromkeys(var)), dim, names)
    if given["at"] is not None:
        numeric = data[given["coord"] or dim].dtype.kind in "iuf"
        given["at"] = [_position(text, numeric) for text in given["at"].split(",")]
    given["extrapolate"] = not given.pop("no_extrapolate")
    if idle := [name for name in var if name not in datasets.fittable(data, [dim])]:
        raise ValueError(f"--var {idle[0]} must be a measurement that holds numbers along {dim!r}")
    with cluster.connected(scheduler, workers or cluster.needed(data, dim), memory_limit) as client:
        result = options.call(data, method, dim, given)
        if len(set(var)) == 1:
            result = datasets.alone(result, var[0], data)
        outputs.save(result, output, overwrite, client)


def _periods(given: tuple[float | str, ...]) -> Any:
    if given == ("none",):
        return False
    return list(given) if len(given) > 1 else next(iter(given), None)


def _position(text: str, numeric: bool) -> float | str:
    try:
        return float(text) if numeric else text.strip()
    except ValueError:
        raise ValueError(f"--at must list numbers in the axis's own units, not {text!r}") from None
