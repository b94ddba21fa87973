"""``xinterp calibrate`` and ``xinterp age-depth``: from a table of dates."""

import sys
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

import xinterp
from xinterp.basics.arrays import Array
from xinterp.cli import options, outputs, reports, sheets
from xinterp.tables import reader

_MOST_DEPTHS = 10**6


@click.command()
@options.table
@options.output(required=False)
@options.curve
@click.option("--probability", default=0.9545, help="What the ranges hold.")
def calibrate(
    table: Path, output: Path | None, overwrite: bool, curve: str, probability: float, **given: Any
) -> None:
    """Calibrate a table of radiocarbon dates. Without --output, print CSV.

    The table needs the columns age and error, and may have id, cc or curve, and delta R.

    \b
    xinterp calibrate dates.csv
    """
    from xinterp.cores.dates import CALENDAR, from_table  # slow to import, as --help would show

    if output is not None:
        outputs.check(output, [table, Path(curve)], overwrite)
    rows = reader.read(table, **options.take_reading(given))
    dates = from_table(rows, curve, needs_depth=False)
    is_calendar = dates["curve"] == CALENDAR
    for row in np.flatnonzero(is_calendar).tolist():
        problem = rows.error(row, "it is a calendar age already, so its result is blank")
        reports.say("warning", problem)
    result = xinterp.radiocarbon.calibrate(
        dates["age"].where(~is_calendar),
        dates["error"],
        curve=dates["curve"].where(~is_calendar, curve),
        delta_r=dates["delta_r"],
        delta_r_error=dates["delta_r_error"],
    )
    attrs = {"long_name": "highest-density ranges in cal BP"}
    result.coords["ranges"] = "date", _ranges(result, probability), attrs
    if output is None:
        sheets.write_csv(sheets.as_table(result).round(2), sys.stdout)
        reports.tell(reports.flagged(result["status"].values))
    else:
        outputs.save(result, output, overwrite)


def _ranges(result: xr.Dataset, probability: float) -> Array:
    texts: list[list[str]] = [[] for _ in range(result.sizes["date"])]
    for _, date, older, younger, share in xinterp.radiocarbon.hpd(result, probability).itertuples():
        texts[date].append(f"{older:g} to {younger:g} ({share:.1%})")
    return np.array(["; ".join(parts) for parts in texts], object)


@click.command("age-depth")
@options.table
@options.output()
@options.curve
@click.option("--step", type=options.POSITIVE, help="The depths' spacing; by default 201 depths.")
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
    table: Path,
    output: Path,
    overwrite: bool,
    curve: str,
    step: float | None,
    depths: tuple[float, float] | None,
    **given: Any,
) -> None:
    """Build an age-depth model from a Bacon, clam or Bchron table of dates.

    \b
    xinterp age-depth core.csv -o ages.nc --step 1 --hiatus 470
    """
    outputs.check(output, [table, Path(curve)], overwrite)
    dates = xinterp.cores.read_dates(table, curve=curve, **options.take_reading(given))
    top, bottom = depths or (float(dates["depth"].min()), float(dates["depth"].max()))
    if step is not None and (bottom - top) / step > _MOST_DEPTHS:
        raise ValueError(f"the model would have over {_MOST_DEPTHS:,} depths; raise --step")
    at = np.arange(top, bottom + step / 2, step) if step else np.linspace(top, bottom, 201)
    model = xinterp.cores.age_depth(dates, at=at, **given)
    outputs.save(model, output, overwrite)
    outliers = model["outlier_probability"].values > 0.5
    reports.tell(f"{outliers.sum()} of {outliers.size} dates flagged as outliers")
