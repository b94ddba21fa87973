"""``xinterp validate``: how well each method fills a file's own gaps."""

from pathlib import Path
from typing import TYPE_CHECKING

import click
import pandas as pd
import xarray as xr

from xinterp.cli import options, reports
from xinterp.cli.files import inputs, outputs
from xinterp.labelled.inputs import timing
from xinterp.validation.hiding import KINDS
from xinterp.validation.options import METHODS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@click.command()
@options.archive("score")
@options.group
@options.output(required=False)
@options.coord
@click.option(
    "--method",
    "methods",
    multiple=True,
    type=click.Choice(METHODS),
    help="May be repeated. By default auto, curvature and, if cells have positions, spacetime.",
)
@click.option("--repeats", default=3, metavar="COUNT", help="How many times to hide other values.")
@click.option("--seed", default=0, metavar="NUMBER", help="Chooses the values to hide.")
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Also draw the scores: .png, .pdf or .svg."
)
def validate(
    files: tuple[Path, ...],
    output: Path | None,
    overwrite: bool,
    var: tuple[str, ...],
    dim: str | None,
    time_from_names: bool,
    group: str | None,
    coord: str | None,
    methods: tuple[str, ...],
    repeats: int,
    seed: int,
    plot: Path | None,
) -> None:
    """Hide values in the shape of the data's own gaps, and print how well each method fills them.

    An rmse is the typical error, and a coverage near 0.95 means an honest error bar. Short gaps,
    long gaps and empty scenes are also scored apart.

    \b
    xinterp validate sst.nc --var sst --plot scores.png
    """
    if output is not None:
        outputs.check(output, files, overwrite)
    if plot is not None:
        outputs.check_figure(plot, files, overwrite)
    data, dim = inputs.open_lazily(
        files, var, dim, [coord] if coord else [], group, time_from_names
    )
    if coord is None and (time := timing.time_of(data, dim)) != dim:
        if data[time].ndim == 1:
            data, dim = data.swap_dims({dim: time}), str(time)
        else:
            coord = str(time)
    result = data.binterp.validate(
        dim, methods=methods or None, coord=coord, repeats=repeats, seed=seed
    )
    names = [str(name).removesuffix("_scored") for name in result if str(name).endswith("_scored")]
    for name in names:
        click.echo(f"{name}: {int(result[f'{name}_scored']):,} values\n{_table(result, name)}\n")
        counts = {kind: int(result.get(f"{name}_scored_{kind}", 0)) for kind in KINDS}
        for kind, count in counts.items():
            if 0 < count < sum(counts.values()):
                title = f"{count:,} of them in {kind.replace('_', ' ')}"
                click.echo(f"{title}\n{_table(result, name, f'_{kind}')}\n")
    reports.tell(result.attrs["comment"])
    with outputs.with_figure(plot, overwrite, lambda: _figure(result, names)):
        if output is not None:
            outputs.save(result, output, overwrite)


def _figure(result: xr.Dataset, names: list[str]) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 2.8 * len(names)), layout="constrained")
    for name, axes in zip(names, figure.subplots(len(names), 2, squeeze=False), strict=True):
        result.binterp.plot(ax=axes, name=name)
    return figure


def _table(result: xr.Dataset, name: str, kind: str = "") -> str:
    shown = "rmse", "relative_rmse", "bias", "coverage", "filled"
    columns = {score: result.get(f"{name}_{score}{kind}") for score in shown}
    table = pd.DataFrame(
        {score: one.to_series() for score, one in columns.items() if one is not None}
    )
    return str(
        table.dropna(how="all").rename_axis(None).to_string(float_format="{:.3g}".format, na_rep="")
    )
