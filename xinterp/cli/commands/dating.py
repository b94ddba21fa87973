"""``xinterp calibrate`` and ``xinterp age-depth``: from a table of dates."""

import sys
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

import xinterp
from xinterp.basics.arrays import Array, Floats
from xinterp.cli import options, reports
from xinterp.cli.files import outputs, sheets
from xinterp.tables import reader

_MOST_STEPS, _STEPS = 10**6, 200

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


@click.command()
@options.table
@options.output(required=False)
@options.curve
@_columns
@_plot
@click.option("--probability", default=0.9545, help="What the ranges hold.")
def calibrate(
    table: Path,
    output: Path | None,
    overwrite: bool,
    curve: str,
    columns: tuple[str, ...],
    plot: Path | None,
    probability: float,
    **given: Any,
) -> None:
    """Calibrate a table of radiocarbon dates. Without --output, print CSV.

    The table needs the columns age and error, and may have id, cc or curve, and delta R.

    \b
    xinterp calibrate dates.csv
    """
    from xinterp.cores.reading.dates import from_table  # slow to import, as --help would show

    inputs = _existing(table, Path(curve))
    if output is not None:
        outputs.check(output, inputs, overwrite)
    plot = _figure_path(plot, output or table, inputs, overwrite)
    rows = reader.read(table, wanted="chronology", **options.take_reading(given))
    dates, kept = from_table(rows, curve, _roles(columns), needs_depth=False)
    for row in np.array(kept)[dates["curve"] == "none"].tolist():
        rows.warn(row, "it is a calendar age already, so it is not calibrated")
    result = xinterp.radiocarbon.calibrate(
        *(dates[name] for name in ("age", "error", "curve", "delta_r", "delta_r_error"))
    )
    attrs = {"long_name": "highest-density ranges in cal BP"}
    result.coords["ranges"] = "date", _ranges(result, probability), attrs
    with outputs.with_figure(plot, overwrite, lambda: _figure(result, xr.Dataset())):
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
@_columns
@_plot
@click.option(
    "--model", type=click.Choice(["memory", "gamma"]), default="memory", help="The prior."
)
@click.option("--step", type=options.POSITIVE, help="The depths' spacing; by default 201 depths.")
@click.option(
    "--depths",
    nargs=2,
    type=float,
    metavar="TOP BOTTOM",
    help="The top and bottom depth; by default those of the dates and proxies.",
)
@click.option("--hiatus", "hiatuses", multiple=True, type=float, help="The depth of a hiatus.")
@click.option(
    "--boundary", "boundaries", multiple=True, type=float, help="A depth where the rate may jump."
)
@click.option(
    "--slump", "slumps", multiple=True, nargs=2, type=float, metavar="TOP BOTTOM", help="A slump."
)
@click.option("--surface", type=float, help="The age at depth 0, in cal BP: -70 for AD 2020.")
@click.option(
    "--proxies",
    type=options.FILE,
    help="Proxies by depth, to put on time. Beside a CSV they go to <output>_proxies.csv.",
)
@click.option("--proxy", "names", multiple=True, help="Which of its columns; by default all.")
@click.option("--proxy-depth", help="The heading of its depths, if that is not plain.")
@click.option("--proxy-sheet", help="Which of its sheets or tables, by name or counted from 0.")
@click.option("--age-step", type=options.POSITIVE, help="The ages' spacing; by default about 200.")
@click.option("--bins", is_flag=True, help="Average the proxies over each step of age.")
@click.option("--draws", default=1000, help="The size of the ensemble, which a CSV leaves out.")
@click.option("--seed", default=0, help="Chooses the ensemble.")
def age_depth(
    table: Path,
    output: Path,
    overwrite: bool,
    curve: str,
    columns: tuple[str, ...],
    plot: Path | None,
    step: float | None,
    depths: tuple[float, float] | None,
    proxies: Path | None,
    **given: Any,
) -> None:
    """Build an age-depth model from a table of dates, and put proxies on time.

    \b
    xinterp age-depth core.csv -o ages.nc --step 1 --hiatus 470
    xinterp age-depth core.lpd -o core.nc --proxies core.lpd --plot core.pdf
    """
    own = {name: given.pop(name) for name in ("names", "proxy_depth", "proxy_sheet")}
    age_step, bins, reading = given.pop("age_step"), given.pop("bins"), options.take_reading(given)
    if proxies is None and any([*own.values(), age_step, bins]):
        raise click.UsageError("--age-step, --bins and the --proxy options need --proxies")
    inputs, is_csv = _existing(table, Path(curve), proxies), output.suffix.lower() == ".csv"
    second = output.with_stem(f"{output.stem}_proxies")
    for path in [output, second][: 1 + (is_csv and proxies is not None)]:
        outputs.check(path, inputs, overwrite)
    plot = _figure_path(plot, output, inputs, overwrite)

    dates = xinterp.cores.read_dates(table, curve=curve, columns=_roles(columns), **reading)
    samples = _samples(proxies, dates["depth"].units, reading, **own) if proxies else xr.Dataset()
    surface = [0.0] * (given["surface"] is not None)
    spanned = np.r_[dates["depth"], surface, samples.get("depth", [])]
    top, bottom = depths or (spanned.min(), spanned.max())
    if samples and step and not depths:  # the last step must not fall short of a sample
        bottom = top + step * np.ceil((bottom - top) / step - 1e-9)
    at = _steps(top, bottom, step, "--step") if step else np.linspace(top, bottom, _STEPS + 1)
    model = xinterp.cores.age_depth(dates, at=at, **given)
    record = _record(samples, model, age_step, bins, given["seed"]) if samples else xr.Dataset()

    with outputs.with_figure(plot, overwrite, lambda: _figure(model, record)):
        if record and is_csv:
            outputs.save(record.drop_vars("age_bounds", errors="ignore"), second, overwrite)
        outputs.save(_merged(model, record) if record and not is_csv else model, output, overwrite)
    outliers = model["outlier_probability"].values > 0.5
    reports.tell(f"{outliers.sum()} of {outliers.size} dates flagged as outliers")


def _existing(*paths: Path | None) -> list[Path]:
    """A curve may be a name, and not a file."""
    return [path for path in paths if path is not None and path.is_file()]


def _roles(columns: tuple[str, ...]) -> dict[str, str | None]:
    if not all("=" in column for column in columns):
        raise click.UsageError("--column takes ROLE=HEADING, such as age=Result")
    return {role: name or None for role, _, name in (own.partition("=") for own in columns)}


def _steps(first: float, last: float, step: float, flag: str) -> Floats:
    if (last - first) / step > _MOST_STEPS:
        raise ValueError(f"that would be over {_MOST_STEPS:,} steps; raise {flag}")
    return np.arange(first, last + step / 2, step)


def _samples(
    path: Path,
    units: str,
    reading: dict[str, Any],
    names: tuple[str, ...],
    proxy_depth: str | None,
    proxy_sheet: str | None,
) -> xr.Dataset:
    """The proxies, on depths in the dates' units."""
    from xinterp.cores.units import as_depths

    sheet = int(proxy_sheet) if proxy_sheet and proxy_sheet.isdigit() else proxy_sheet
    samples = xinterp.cores.read_proxies(path, depth=proxy_depth, **reading | {"table": sheet})
    if not samples or set(names) - set(samples):
        raise ValueError(f"--proxy must be among the columns of numbers in {path}: {list(samples)}")
    depth = as_depths(samples["depth"].reset_coords(drop=True).drop_vars("depth"), units, "proxies")
    return samples[list(names or samples)].reset_coords(drop=True).assign_coords(depth=depth)


def _record(
    samples: xr.Dataset, model: xr.Dataset, step: float | None, bins: bool, seed: int
) -> xr.Dataset:
    depths = model["depth"].values
    within = samples["depth"].values.clip(depths[0], depths[-1])
    samples = samples.assign_coords(depth=within).isel(depth=np.isclose(within, samples["depth"]))
    if not samples.sizes["depth"]:
        raise ValueError("none of the proxies lie within --depths")
    # Just inside the ends' medians, so that every age is more likely held than not.
    top, base = (
        model["draws"].interp(depth=end(samples["depth"].values)).values for end in (np.min, np.max)
    )
    young, old = np.quantile(top, 0.6), np.quantile(base, 0.4)
    if step is None:  # a round number
        rough = max(old - young, 1) / _STEPS
        choices = np.array([1, 2, 5]) * 10 ** np.floor(np.log10(rough))
        step = float(choices[choices <= 1.001 * rough].max())
    at = _steps(step * np.ceil(young / step), step * np.floor(old / step), step, "--age-step")
    return xinterp.cores.on_time(samples, model, at, bins=step if bins else None, seed=seed)


def _merged(model: xr.Dataset, record: xr.Dataset) -> xr.Dataset:
    if shared := sorted(model.keys() & record.keys(), key=str):
        raise ValueError(f"a proxy's {shared[0]!r} is the age model's too; rename its column")
    return model.merge(record, compat="override", combine_attrs="override")


def _figure_path(plot: Path | None, like: Path, inputs: list[Path], overwrite: bool) -> Path | None:
    if plot is None:
        return None
    path = like.with_suffix(".png") if plot == Path() else plot
    outputs.check_figure(path, inputs, overwrite)
    return path


def _figure(result: xr.Dataset, record: xr.Dataset) -> Any:
    from xinterp.plot import dating

    return dating.figure(result, record)
