"""What the dating commands share: one table in, and a result and a figure out."""

import contextlib
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click
import xarray as xr

from xinterp.cli import options, reports
from xinterp.cli.files import outputs, sheets

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from xinterp.cores.reading.named import ReadingOptions

Command = Callable[..., None]
#: Columns that are printed with more decimals than years need.
_SMALL = "accumulation_rate", "p_value", "tail_share"

_columns = click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="ROLE=HEADING",
    help="Which column is which, such as age=Result; ROLE= leaves a role out.",
)
_plot = click.option(
    "--plot",
    type=click.Path(path_type=Path),
    is_flag=False,
    flag_value=Path(),
    metavar="[FILE]",
    help="Also draw a figure: .png, .pdf or .svg. By default a .png named as the output.",
)
_draws = click.option(
    "--draws", default=1000, help="The size of the ensemble, which a CSV leaves out."
)
_seed = click.option("--seed", default=0, help="Chooses the ensemble.")


def file_options(needs_output: bool = False) -> Callable[[Command], Command]:
    """The flags that `Job.take` takes."""
    return lambda command: options.table(options.output(needs_output)(_columns(_plot(command))))


def ensemble_options(command: Command) -> Command:
    return _draws(_seed(command))


@dataclass(frozen=True)
class Job:
    """The files of one run."""

    table: Path
    #: How to read the table, and which of its columns is which.
    reading: "ReadingOptions"
    columns: dict[str, str | None]
    output: Path | None
    figure: Path | None
    overwrite: bool
    inputs: list[Path]

    @classmethod
    def take(cls, given: dict[str, Any], *others: str | Path | None) -> "Job":
        """Take its flags out of `given`, and refuse an output that would fail or do harm.

        `others` may be further input files.
        """
        table, output, overwrite, figure, columns = (
            given.pop(name) for name in ("table", "output", "overwrite", "plot", "columns")
        )
        if not all("=" in column for column in columns):
            raise click.UsageError("--column takes ROLE=HEADING, such as age=Result")
        roles = {role: name or None for role, _, name in (c.partition("=") for c in columns)}
        inputs = [Path(path) for path in (table, *others) if path and Path(path).is_file()]
        if output is not None:
            outputs.check(output, inputs, overwrite)
        if figure is not None:
            figure = (output or table).with_suffix(".png") if figure == Path() else figure
            outputs.check_figure(figure, inputs, overwrite)
        reading = cast("ReadingOptions", options.take_reading(given))
        return cls(table, reading, roles, output, figure, overwrite, inputs)

    @property
    def is_csv(self) -> bool:
        return self.output is None or self.output.suffix.lower() == ".csv"

    def with_figure(
        self, result: xr.Dataset, record: xr.Dataset | None = None
    ) -> contextlib.AbstractContextManager[None]:
        """A context for writing the result, in which its figure is written too."""

        def draw() -> "Figure":
            from xinterp.plot import dating

            return dating.figure(result, record)

        return outputs.with_figure(self.figure, self.overwrite, draw)

    def write(self, result: xr.Dataset, rows: xr.Dataset | None = None) -> None:
        """Write `result` and its figure. A CSV, which is printed if it has no name, gets `rows`."""
        content = rows if self.is_csv and rows is not None else result
        with self.with_figure(result):
            if self.output is not None:
                outputs.save(content.assign_attrs(result.attrs), self.output, self.overwrite)
                return
            table = sheets.as_table(content)
            decimals = {name: 4 if name.startswith(_SMALL) else 2 for name in table}
            sheets.write_csv(table.round(decimals), sys.stdout)
            if "status" in result:
                reports.tell(reports.flagged(result["status"].values))


def tell_of_outliers(result: xr.Dataset) -> None:
    outliers = result["outlier_probability"].values > 0.5
    reports.tell(f"{outliers.sum()} of {outliers.size} dates flagged as outliers")
