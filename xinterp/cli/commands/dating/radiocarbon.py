"""``xinterp calibrate``, ``combine``, ``wiggle-match`` and ``sequence``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import click
import numpy as np
import xarray as xr

import xinterp
from xinterp.basics.arrays import Array
from xinterp.cli import options
from xinterp.cli.commands.dating import job
from xinterp.cli.commands.dating.job import Command, Job
from xinterp.tables import reader
from xinterp.tables.columns import Column, Table

#: The value of --delta-r: years, and their error.
Offset = tuple[float, float] | None
_OF_CALIBRATION = "curve", "delta_r", "delta_r_error"

_probability = click.option("--probability", default=0.9545, help="What the ranges hold.")
_round_to = click.option(
    "--round-to", type=options.POSITIVE, metavar="YEARS", help="Round the ranges outward, e.g. 10."
)
_delta_r = click.option(
    "--delta-r",
    "offset",
    nargs=2,
    type=float,
    metavar="YEARS ERROR",
    help="One reservoir offset for all the radiocarbon dates, in place of the table's.",
)


def _calibration_options(command: Command) -> Command:
    return options.curve(_delta_r(_probability(_round_to(command))))


@click.command()
@job.file_options()
@_calibration_options
def calibrate(
    curve: str, offset: Offset, probability: float, round_to: float | None, **given: Any
) -> None:
    """Calibrate a table of radiocarbon dates. Without --output, print CSV.

    The table needs the columns age and error, and may have id, cc or curve, and delta R.

    \b
    xinterp calibrate dates.csv
    """
    run = Job.take(given, curve)
    table = _read(run)
    dates, kept = _dates(run, table, curve, offset)
    for row in kept[dates["curve"] == "none"].tolist():
        table.warn(row, "it is a calendar age already, so it is not calibrated")
    result = xinterp.radiocarbon.calibrate(*(dates[n] for n in ("age", "error", *_OF_CALIBRATION)))
    result.coords["ranges"] = _ranges(result, "date", probability, round_to)
    run.write(result)


@click.command()
@job.file_options()
@click.option("--by", metavar="HEADING", help="The column that says which dates belong together.")
def combine(by: str | None, **given: Any) -> None:
    """Pool replicate radiocarbon dates, and test that they agree. Without --output, print CSV.

    The CSV is itself a table for `xinterp calibrate`.

    \b
    xinterp combine dates.csv --by sample -o pooled.csv
    """
    run = Job.take(given)
    table, (groups,) = _split_off(_read(run), {"--by": by})
    dates, kept = _dates(run, table, "intcal20", None)
    if (dates["curve"] == "none").any() and not (dates["curve"] == "none").all():
        raise ValueError("the table mixes calendar and radiocarbon ages, which cannot be pooled")
    result = xinterp.radiocarbon.combine(dates["age"], dates["error"], _labels(table, groups, kept))
    rows = result.drop_dims("date")
    group = np.zeros(len(kept), int)
    if "group" in rows.dims:
        group = rows.indexes["group"].get_indexer(result["date_group"].values)
    first = np.unique(group, return_index=True)[1]
    for name in _OF_CALIBRATION:
        values = dates[name].values
        if (values != values[first][group]).any():
            raise ValueError(f"dates that are pooled must have one {name}; separate them with --by")
        rows[name] = rows["age"].dims, values[first].reshape(rows["age"].shape), dates[name].attrs
    run.write(result.assign(rows.data_vars), rows)


@click.command("wiggle-match")
@job.file_options()
@click.option(
    "--years-before",
    metavar="HEADING",
    help="The column of each sample's years before the point to date; by default years_before.",
)
@click.option("--ring", metavar="HEADING", help="Or the column of rings, counted outward.")
@click.option("--date-ring", type=float, help="The ring to date; by default the last sampled.")
@_calibration_options
def wiggle_match(
    years_before: str | None,
    ring: str | None,
    date_ring: float | None,
    probability: float,
    round_to: float | None,
    **given: Any,
) -> None:
    """Date one point from samples of known spacing, as tree rings. Without --output, print CSV.

    \b
    xinterp wiggle-match rings.csv --ring ring --date-ring 363 --plot
    """
    if (years_before and ring) or (date_ring is not None and not ring):
        raise click.UsageError("give either --years-before, or --ring with any --date-ring")
    run = Job.take(given, given["curve"])
    heading = {"--ring": ring} if ring else {"--years-before": years_before or "years_before"}
    table, (spacing,) = _split_off(_read(run), heading)
    dates, kept = _dates(run, table, given["curve"], given["offset"])
    assert spacing is not None
    lags = table.numbers(spacing)[kept]
    if np.isnan(lags).any():
        raise table.error(int(kept[np.isnan(lags).argmax()]), f"it has no {spacing.heading!r}")
    if ring:
        lags = (lags.max() if date_ring is None else date_ring) - lags
    result = xinterp.radiocarbon.wiggle_match(
        dates["age"], dates["error"], lags, *(dates[name] for name in _OF_CALIBRATION)
    )
    ranges = _ranges(result["density"].expand_dims("date"), "date", probability, round_to)
    result.coords["ranges"] = ranges[0]
    run.write(result, result.drop_dims(["sample", "cal_bp"]))


@click.command()
@job.file_options()
@click.option("--phase", default="phase", metavar="HEADING", help="The column of phases.")
@click.option(
    "--layer",
    metavar="HEADING",
    help="The column of layers, which are in order within a phase; by default layer, if any.",
)
@click.option("--contiguous", is_flag=True, help="Each phase starts as the last one ends.")
@click.option("--youngest-first", is_flag=True, help="The table lists the top layer first.")
@click.option("--outlier-prior", default=0.05, help="For dates that have none in the table.")
@_calibration_options
@job.ensemble_options
def sequence(phase: str, layer: str | None, outlier_prior: float, **given: Any) -> None:
    """Date the boundaries of phases, listed oldest first. Without --output, print CSV.

    \b
    xinterp sequence site.csv --curve marine20 --delta-r 53 43 --plot site.pdf
    """
    run = Job.take(given, given["curve"])
    table = _read(run)
    if layer is None and any(column.name.lower() == "layer" for column in table.columns):
        layer = "layer"
    table, (phases, layers) = _split_off(table, {"--phase": phase, "--layer": layer})
    dates, kept = _dates(run, table, given["curve"], given["offset"])
    if given["youngest_first"]:
        dates, kept = dates.isel(date=slice(None, None, -1)), kept[::-1]
    result = xinterp.radiocarbon.sequence(
        dates["age"],
        dates["error"],
        np.asarray(_labels(table, phases, kept)),
        _labels(table, layers, kept),
        given["contiguous"],
        dates["outlier_prior"].fillna(outlier_prior) if "outlier_prior" in dates else outlier_prior,
        *(dates[name] for name in _OF_CALIBRATION),
        reservoir=dates.get("reservoir"),
        draws=given["draws"],
        seed=given["seed"],
    )
    run.write(result, _event_rows(result, given["probability"], given["round_to"]))
    job.tell_of_outliers(result)


def _read(run: Job) -> Table:
    return reader.read(run.table, wanted="chronology", **run.reading)


def _split_off(
    table: Table, headings: Mapping[str, str | None]
) -> tuple[Table, list[Column | None]]:
    """The table without the columns that flags name, and those columns."""
    named: list[Column | None] = []
    for flag, heading in headings.items():
        fitting = [
            c for c in table.columns if str(heading).lower() in (c.name.lower(), c.heading.lower())
        ]
        if heading and not fitting:
            names = [column.name for column in table.columns[:30]]
            raise ValueError(f"{table.path} has no column {heading!r}; give {flag} one of {names}")
        named.append(fitting[0] if heading else None)
    return replace(table, columns=[c for c in table.columns if c not in named]), named


def _labels(table: Table, column: Column | None, rows: Array) -> Array | None:
    from xinterp.cores.reading.rows import labels

    return None if column is None else labels(table, column)[rows]


def _dates(run: Job, table: Table, curve: str, offset: Offset) -> tuple[xr.Dataset, Array]:
    """The measured dates, and their rows in the table."""
    from xinterp.cores.reading.dates import from_table  # slow to import, as --help would show

    dates, rows = from_table(table, curve, run.columns, needs_depth=False)
    kept = np.array(rows)
    if "limit" in dates:
        is_limit = dates["limit"].values != ""
        cause = f"it has only a limit for its age, and {is_limit.sum()} such rows were left out"
        table.warn(int(kept[is_limit][0]), cause)
        dates, kept = dates.isel(date=~is_limit), kept[~is_limit]
    for name, value in zip(("delta_r", "delta_r_error"), offset or (), strict=False):
        dates[name] = dates[name].where(dates["curve"] == "none", value)
    return dates, kept


def _ranges(
    ages: xr.Dataset | xr.DataArray, dim: str, probability: float, round_to: float | None
) -> xr.Variable:
    """Each age's ranges as one text. `dim` has no labels."""
    texts: list[list[str]] = [[] for _ in range(ages.sizes[dim])]
    ranges = xinterp.radiocarbon.hpd(ages, probability, round_to=round_to)
    for _, row, older, younger, share in ranges.itertuples():
        texts[row].append(f"{older:g} to {younger:g} ({share:.1%})")
    attrs = {"long_name": "highest-density ranges in cal BP"}
    return xr.Variable(dim, np.array(["; ".join(parts) for parts in texts], object), attrs)


def _event_rows(result: xr.Dataset, probability: float, round_to: float | None) -> xr.Dataset:
    """A sequence's boundaries and dates as rows, oldest first."""
    names = result["id"].values if "id" in result.coords else np.arange(result.sizes["date"]) + 1
    rows = []
    for number, phase in enumerate(result["phase"].values):
        rows.append((phase, "start", result["start"].values[:, number], np.nan))
        for date in np.flatnonzero(result["date_phase"].values == phase):
            outlier = result["outlier_probability"].values[date]
            rows.append((phase, str(names[date]), result["draws"].values[:, date], outlier))
        rows.append((phase, "end", result["end"].values[:, number], np.nan))
    phases, events, columns, outliers = zip(*rows, strict=True)
    draws = xr.DataArray(np.array(columns), dims=("row", "draw"))
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
    values = {"median": median, "lower": lower, "upper": upper, "outlier_probability": outliers}
    return xr.Dataset(
        {name: ("row", np.array(column)) for name, column in values.items()}
        | {"ranges": _ranges(draws, "row", probability, round_to)},
        {"phase": ("row", np.array(phases, object)), "event": ("row", np.array(events, object))},
    )
