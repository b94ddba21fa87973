"""``xinterp age-depth`` and ``xinterp lead210``: a core's ages."""

from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import xarray as xr

import xinterp
from xinterp.basics.arrays import Floats
from xinterp.cli import options, reports
from xinterp.cli.commands.dating import job
from xinterp.cli.commands.dating.job import Command, Job
from xinterp.cli.files import outputs

_MOST_STEPS, _STEPS = 10**6, 200

_step = click.option(
    "--step",
    type=options.POSITIVE,
    metavar="LENGTH",
    help="The depths' spacing; by default 201 depths.",
)
_sampled = click.option(
    "--sampled", type=float, metavar="YEAR", help="The year AD of the lead-210 core; Plum's has it."
)
_supported = click.option(
    "--supported",
    type=click.FloatRange(0),
    metavar="BQ/KG",
    help="The supported lead-210; 0 if the table has the excess. By default radium's, or fitted.",
)


def _lead_options(command: Command) -> Command:
    return _sampled(_supported(command))


class ProxyFlags(NamedTuple):
    """The flags that say which proxies to put on time, and how."""

    proxies: Path | None
    names: tuple[str, ...]
    proxy_depth: str | None
    proxy_sheet: str | None
    age_step: float | None
    bins: bool


@click.command()
@job.file_options()
@_lead_options
@_step
@job.ensemble_options
def lead210(
    sampled: float | None, supported: float | None, step: float | None, **given: Any
) -> None:
    """Date a core's top from lead-210 activities. Without --output, print CSV.

    To join it to other dates, give the table to `xinterp age-depth --lead210`.

    \b
    xinterp lead210 activities.csv --sampled 2014 --step 1 --plot top.pdf
    """
    run = Job.take(given)
    table = xinterp.cores.read_lead210(run.table, columns=run.columns, **run.reading)
    model = xinterp.cores.lead210(table, sampled, supported, **given)
    if step:  # how deep the ages go is known only now
        at = _steps(0, step * (float(model["depth"].max()) // step), step, "--step")
        model = xinterp.cores.lead210(table, sampled, supported, at, **given)
    run.write(model, model.drop_dims(["draw", "section", "horizon", "other_horizon"]))


@click.command("age-depth")
@job.file_options(needs_output=True)
@options.curve
@click.option(
    "--model",
    type=click.Choice(["memory", "gamma"]),
    default="memory",
    help="The prior: a rate with memory, or independent gamma increments.",
)
@_step
@click.option(
    "--depths",
    nargs=2,
    type=float,
    metavar="TOP BOTTOM",
    help="The top and bottom depth; by default those of the dates and proxies.",
)
@click.option(
    "--hiatus",
    "hiatuses",
    multiple=True,
    type=float,
    metavar="DEPTH",
    help="The depth of a hiatus; may be repeated.",
)
@click.option(
    "--boundary",
    "boundaries",
    multiple=True,
    type=float,
    metavar="DEPTH",
    help="A depth where the rate may jump; may be repeated.",
)
@click.option(
    "--slump",
    "slumps",
    multiple=True,
    nargs=2,
    type=float,
    metavar="TOP BOTTOM",
    help="Sediment that was laid down at once; may be repeated.",
)
@click.option(
    "--surface", type=float, metavar="AGE", help="The age at depth 0, in cal BP: -70 for AD 2020."
)
@click.option("--lead210", type=options.FILE, help="A table of lead-210 activities in the top.")
@_lead_options
@click.option("--durations", type=options.FILE, help="A table of years counted between depths.")
@click.option(
    "--proxies",
    type=options.FILE,
    help="Proxies by depth, to put on time. Beside a CSV they go to <output>_proxies.csv.",
)
@click.option(
    "--proxy",
    "names",
    multiple=True,
    metavar="HEADING",
    help="A column of --proxies; may be repeated. By default all.",
)
@click.option(
    "--proxy-depth", metavar="HEADING", help="The heading of its depths, if that is not plain."
)
@click.option(
    "--proxy-sheet",
    metavar="NAME|NUMBER",
    help="Which of its sheets or tables, by name or counted from 0.",
)
@click.option(
    "--age-step",
    type=options.POSITIVE,
    metavar="YEARS",
    help="The ages' spacing; by default a round one that gives about 200 to 500 ages.",
)
@click.option("--bins", is_flag=True, help="Average the proxies over each step of age.")
@job.ensemble_options
def age_depth(
    curve: str, step: float | None, depths: tuple[float, float] | None, **given: Any
) -> None:
    """Build an age-depth model from a table of dates, and put proxies on time.

    \b
    xinterp age-depth core.csv -o ages.nc --step 1 --hiatus 470
    xinterp age-depth core.csv -o ages.nc --lead210 activities.csv --sampled 2014
    xinterp age-depth core.lpd -o core.nc --proxies core.lpd --plot core.pdf
    """
    flags = ProxyFlags(*(given.pop(name) for name in ProxyFlags._fields))
    if flags.proxies is None and any(flags):
        raise click.UsageError("--age-step, --bins and the --proxy options need --proxies")
    sampled, supported = given.pop("sampled"), given.pop("supported")
    if given["lead210"] is None and (sampled, supported) != (None, None):
        raise click.UsageError("--sampled and --supported need --lead210")
    run = Job.take(given, curve, flags.proxies, given["lead210"], given["durations"])
    assert run.output is not None
    proxies_csv = run.output.with_stem(f"{run.output.stem}_proxies")
    if run.is_csv and flags.proxies:
        outputs.check(proxies_csv, run.inputs, run.overwrite)

    dates = xinterp.cores.read_dates(run.table, curve=curve, columns=run.columns, **run.reading)
    units, dialect = dates["depth"].units, run.reading | {"table": None}
    spanned = [dates["depth"], [0.0] * (given["surface"] is not None)]
    if given["lead210"]:
        activities = xinterp.cores.read_lead210(given["lead210"], **dialect)
        given["lead210"] = xinterp.cores.lead210(activities, sampled, supported, seed=given["seed"])
        spanned.append(_in_units(given["lead210"]["depth"], units))
    if given["durations"]:
        given["durations"] = counts = xinterp.cores.read_durations(given["durations"], **dialect)
        spanned += [_in_units(counts[end], units) for end in ("depth_top", "depth_bottom")]
    samples = _read_proxies(flags, units, run)
    known = np.concatenate([*spanned, samples.get("depth", [])])
    top, bottom = depths or (known.min(), known.max())
    if samples and step and not depths:  # the last step must not fall short of a sample
        bottom = top + step * np.ceil((bottom - top) / step - 1e-9)
    at = _steps(top, bottom, step, "--step") if step else np.linspace(top, bottom, _STEPS + 1)
    model = xinterp.cores.age_depth(dates, at=at, **given)
    record = _proxies_on_time(samples, model, flags, given["seed"]) if samples else xr.Dataset()

    with run.with_figure(model, record):
        if record and run.is_csv:
            rows = record.drop_vars("age_bounds", errors="ignore")
            outputs.save(rows, proxies_csv, run.overwrite)
        whole = _merged(model, record) if record and not run.is_csv else model
        outputs.save(whole, run.output, run.overwrite)

    from xinterp.cores.summaries import widening  # slow to import, as --help would show

    job.tell_of_outliers(model)
    if note := widening(model):
        reports.tell(note)


def _in_units(depths: xr.DataArray, units: str) -> xr.DataArray:
    from xinterp.cores.units import as_depths  # slow to import, as --help would show

    plain = xr.DataArray(depths.values, dims="depth", attrs=depths.attrs)
    return as_depths(plain, units, "proxies")


def _steps(first: float, last: float, step: float, flag: str) -> Floats:
    if (last - first) / step > _MOST_STEPS:
        raise ValueError(f"that would be over {_MOST_STEPS:,} steps; raise {flag}")
    return np.arange(first, last + step / 2, step)


def _read_proxies(flags: ProxyFlags, units: str, run: Job) -> xr.Dataset:
    """The proxies, if there are any, on depths in the dates' units."""
    path, names, sheet = flags.proxies, flags.names, flags.proxy_sheet
    if path is None:
        return xr.Dataset()
    reading = run.reading | {"table": int(sheet) if sheet and sheet.isdigit() else sheet}
    samples = xinterp.cores.read_proxies(path, depth=flags.proxy_depth, **reading)
    if not samples or set(names) - set(samples):
        raise ValueError(f"--proxy must be among the columns of numbers in {path}: {list(samples)}")
    depth = _in_units(samples["depth"], units)
    return samples[list(names or samples)].reset_coords(drop=True).assign_coords(depth=depth)


def _proxies_on_time(
    samples: xr.Dataset, model: xr.Dataset, flags: ProxyFlags, seed: int
) -> xr.Dataset:
    """The proxies on even ages, across the time that they hold."""
    step = flags.age_step
    depths = model["depth"].values
    within = samples["depth"].values.clip(depths[0], depths[-1])
    samples = samples.assign_coords(depth=within).isel(depth=np.isclose(within, samples["depth"]))
    if not samples.sizes["depth"]:
        raise ValueError("none of the proxies lie within --depths")
    # Just inside the ends' medians, so that every age is more likely held than not.
    top, base = (
        model["draws"].interp(depth=end(samples["depth"].values)).values for end in (np.min, np.max)
    )
    top, base = sorted([top, base], key=np.median)  # heights run the other way
    young, old = np.quantile(top, 0.6), np.quantile(base, 0.4)
    if step is None:  # a round number
        rough = max(old - young, 1) / _STEPS
        choices = np.array([1, 2, 5]) * 10 ** np.floor(np.log10(rough))
        step = float(choices[choices <= 1.001 * rough].max())
    at = _steps(step * np.ceil(young / step), step * np.floor(old / step), step, "--age-step")
    return xinterp.cores.on_time(samples, model, at, bins=step if flags.bins else None, seed=seed)


def _merged(model: xr.Dataset, record: xr.Dataset) -> xr.Dataset:
    if shared := sorted(model.keys() & record.keys(), key=str):
        raise ValueError(f"a proxy's {shared[0]!r} is the age model's too; rename its column")
    return model.merge(record, compat="override", combine_attrs="override")
