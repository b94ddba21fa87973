"""`read_dates`: a table of dates, as a laboratory, an archive or another program wrote it."""

import os
from collections.abc import Mapping
from typing import Unpack

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.cores.reading import quantities, rows, sisal
from xinterp.cores.reading.named import ReadingOptions
from xinterp.cores.reading.quantities import RowAges
from xinterp.cores.reading.roles import SOURCES, Roles
from xinterp.radiocarbon import curves
from xinterp.radiocarbon.curves import CALENDAR, CurveLike
from xinterp.tables import reader
from xinterp.tables.cells import TableError
from xinterp.tables.columns import Table

_AGE_ERRORS = "error", "age_error", "radiocarbon_error"
#: An offset above this is more likely the whole reservoir age, which marine curves include.
_WHOLE_RESERVOIR = 250
_FINEST_ERROR = 1


def read_dates(
    path: str | os.PathLike[str],
    *,
    curve: CurveLike = "intcal20",
    columns: Mapping[str, str | None] | None = None,
    **options: Unpack[ReadingOptions],
) -> xr.Dataset:
    """Read a core's dates, by the meaning of their headings.

    It knows the layouts of Bacon, clam, Bchron, Neotoma, geoChronR, NOAA, LiPD, SISAL and the
    radiocarbon laboratories. A heading's units and qualifiers are understood or refused, and a
    warning names any unused column that would change what the ages mean.

    Parameters
    ----------
    path : path
        Any table that `xinterp.read_table` reads. A NOAA or LiPD file gives its chronology.
    curve : str, path or mapping
        The curve of radiocarbon dates for which the table names none, or has Bacon's code 4.
        "none" makes them calendar ages. A post-bomb curve also replaces the one that it continues.
    columns : mapping, optional
        Headings by their role, such as ``{"age": "Result", "error": "2s"}``; None leaves a role
        out. The manual lists the roles. The units in those headings still count.
    **options
        Passed to `xinterp.read_table`.

    Returns
    -------
    Dataset
        On the dimension ``date``: ``depth``, ``age``, ``error`` (one standard deviation), ``curve``
        ("none" for a calendar age), ``delta_r`` and ``delta_r_error``. If the table has them:
        ``thickness``, ``id``, ``outlier_prior``, ``reservoir``, ``limit`` and ``counted``. Ages are
        in years BP. Rejected rows are left out, and the depths of rows that mark a hiatus are the
        attribute ``hiatuses``.
    """
    table = reader.read(path, wanted="chronology", **options)
    return from_table(table, curve, columns, needs_depth=True)[0]


def from_table(
    table: Table, curve: CurveLike, columns: Mapping[str, str | None] | None, needs_depth: bool
) -> tuple[xr.Dataset, list[int]]:
    """The dates, and the table's rows that they come from."""
    table = sisal.translated(table)
    found, default = Roles(table, columns), _name(curve)
    if needs_depth:
        found.require("depth", "depth", "depth_top", "depth_bottom")
    found.require("age", *SOURCES, *(f"{source}_older" for source in SOURCES))
    skipped = rows.rejected(found)
    methods, ages = _ages(found, skipped, columns or {})
    is_hiatus = ~skipped & np.equal(methods, "hiatus") & np.isnan(ages.age)
    skipped |= is_hiatus
    skipped |= _undated(found, ages, skipped)
    names = _curve_names(found, ages, methods, default, skipped)
    is_calendar = np.equal(names, CALENDAR)
    if "method" not in (columns or {}):
        rows.warn_of_other_methods(found, ~skipped & ~is_calendar & np.equal(methods, ""))
    limit = np.where(ages.limit, ages.limit, rows.limits(found, skipped))
    error = np.where(np.isnan(ages.error) & np.equal(methods, "surface"), 0, ages.error)
    if np.isnan(error[~skipped]).all():
        found.require(
            "error", "error", *(f"{s}_{part}" for s in SOURCES for part in ("error", "older"))
        )
    offset, spread = _offsets(found, names, skipped)

    dates = xr.Dataset(
        {
            "age": _variable(ages.age, "age before 1950", "year"),
            "error": _variable(error, "standard deviation of the age", "year"),
            "curve": _variable(np.array(names, object), "calibration curve"),
            "delta_r": _variable(offset, "reservoir offset", "year"),
            "delta_r_error": _variable(spread, "its standard deviation", "year"),
        }
    )
    is_measured = limit == 0
    checks = {
        "it has no age": np.isnan(ages.age),
        "its error is missing, or its limits do not hold its age": np.isnan(error) & is_measured,
        "its error must be more than zero": (error < 0) | (error == 0) & ~is_calendar & is_measured,
        "the error of its reservoir offset is negative": spread < 0,
    }
    if found.keys() & {"depth", "depth_top", "depth_bottom"}:
        depth, thickness, unit = quantities.depths_of(found)
        dates["depth"] = _variable(depth, "depth", unit)
        checks["it has no depth"] = np.isnan(depth) & needs_depth
        if thickness is not None:
            dates["thickness"] = _variable(thickness, "thickness", unit)
            checks["its thickness is negative"] = thickness < 0
        if is_hiatus.any():
            quantities.refuse(table, {"its hiatus has no depth": is_hiatus & np.isnan(depth)})
            dates.attrs["hiatuses"] = depth[is_hiatus].tolist()
    quantities.refuse(table, {cause: wrong & ~skipped for cause, wrong in checks.items()})
    if skipped.all():
        raise TableError(f"{table.path}: every row is rejected or has no age")
    _warn_of_several_cores(found, needs_depth)
    is_radiocarbon = ~skipped & ~is_calendar & is_measured
    if is_radiocarbon.any() and error[is_radiocarbon].max() < _FINEST_ERROR:
        cause = "no radiocarbon age is good to a year; if these are in ka or F14C, head them so"
        table.warn(int(is_radiocarbon.argmax()), cause)
    dates.update(_qualifiers(found, limit, is_calendar, skipped))
    if "id" in found:
        dates.coords["id"] = _variable(np.array(found["id"].column.text, object), "sample")
    kept = np.flatnonzero(~skipped)
    return dates.isel(date=kept), kept.tolist()


def _variable(values: Array, text: str, units: str | None = None) -> xr.Variable:
    return xr.Variable("date", values, {"long_name": text} | ({"units": units} if units else {}))


def _curve_names(
    found: Roles, ages: RowAges, methods: list[str], default: str, skipped: Mask
) -> list[str]:
    """Each row's curve: the one that it names, none for a calendar method, or the `default`."""
    named = rows.named_curves(found, default, skipped)
    is_unnamed = np.array([name is None for name in named])
    is_calendar = ages.is_calendar | (is_unnamed & np.isin(methods, ["calendar", "surface"]))
    names = np.where(is_calendar, CALENDAR, [name or default for name in named]).tolist()
    names = rows.with_marine_shares(found, names, default, skipped)
    rows.warn_of_the_sea(found, ~skipped & np.not_equal(names, CALENDAR) & is_unnamed, default)
    return names


def _qualifiers(
    found: Roles, limit: Integers, is_calendar: Mask, skipped: Mask
) -> dict[str, xr.Variable]:
    """The variables that only some tables have."""
    variables = {}
    if limit[~skipped].any():
        words = np.array(["", "older", "younger"], object)[limit]
        variables["limit"] = _variable(words, "side of its age on which the sample lies")
    if (counted := rows.counted(found, is_calendar))[~skipped].any():
        variables["counted"] = _variable(counted, "whether the age is a layer count")
    if "outlier_prior" in found:
        priors = rows.outlier_priors(found, skipped)
        variables["outlier_prior"] = _variable(priors, "prior probability of an outlier", "1")
    if "reservoir" in found:
        names = rows.labels(found.table, found["reservoir"].column)
        variables["reservoir"] = _variable(names, "reservoir")
    return variables


def _name(curve: CurveLike) -> str:
    if isinstance(curve, Mapping | xr.Dataset):
        return curves.resolve(curve).name
    return CALENDAR if curves.is_calendar(curve) else str(curve)


def _ages(
    found: Roles, skipped: Mask, named: Mapping[str, str | None]
) -> tuple[list[str], RowAges]:
    """The rows' methods, and their ages from the first source that has both age and error."""
    methods, scales = rows.methods(found, skipped)
    present = [s for s in SOURCES if s in found or found.keys() >= {f"{s}_younger", f"{s}_older"}]
    if not present:
        raise TableError(f"{found.table.path}: it gives only one end of each age's range")
    # A plain "age" is calendar beside a radiocarbon age, and by LiPD's convention.
    kinds = np.array(methods)
    by_convention = "radiocarbon" in found or (found.table.is_lipd and "age" not in named)
    is_plain_calendar = (kinds == "marker") | (by_convention & (kinds != "radiocarbon"))
    size = len(skipped)
    unknown, never = np.full(size, np.nan), np.zeros(size, bool)
    best = RowAges(unknown, unknown, never, np.zeros(size, int), never)
    for source in present:
        settled = ~np.isnan(best.age + best.error)
        given = quantities.ages_of(found, source, skipped | settled, scales)
        if source == "age":
            given = given._replace(is_calendar=given.is_calendar | is_plain_calendar)
        # A radiocarbon age with no error is a fault, which its calibrated age must not hide.
        is_open = np.isnan(best.age) | (~settled & (source == "f14c"))
        better = is_open & ~np.isnan(given.age)
        chosen = (np.where(better, new, old) for new, old in zip(given, best, strict=True))
        best = RowAges(*chosen)._replace(is_verdict=(best.is_verdict | given.is_verdict) & ~better)
    return methods, best


def _undated(found: Roles, ages: RowAges, skipped: Mask) -> Mask:
    """The rows that hold no measurement, which are left out with a warning."""
    errors = [field.column.numbers for role, field in found.items() if role in _AGE_ERRORS]
    has_error = np.any([np.zeros(len(skipped)), *errors] > np.array(0), axis=0)
    undated = np.isnan(ages.age) & ~skipped
    if (wrong := undated & has_error & ages.is_verdict).any():
        cause = "its age is a limit and not a number, yet it has an error; clear that, or the row"
        raise found.table.error(int(wrong.argmax()), cause)
    undated &= ~has_error
    if undated.any():
        cause = "only a limit for its age" if ages.is_verdict[undated.argmax()] else "no age"
        text = f"it has {cause}, and {undated.sum()} such rows were left out"
        found.table.warn(int(undated.argmax()), text)
    return undated


def _offsets(found: Roles, names: list[str], skipped: Mask) -> tuple[Floats, Floats]:
    """The reservoir offsets and their errors. They count years, unless a heading says otherwise."""
    offset, spread, step = np.zeros(len(names)), np.zeros(len(names)), 1.0
    if field := found.get("delta_r"):
        step = field.meaning.step or 1
        offset = step * np.nan_to_num(quantities.numbers(found.table, field, skipped))
        in_ka = any((found[source].meaning.step or 1) > 1 for source in found.keys() & SOURCES)
        if in_ka and not field.meaning.step and 0 < abs(offset).max() < 5:
            heading = field.column.heading
            raise TableError(f"{found.table.path}: {heading!r} may be in years or in ka; add which")
        is_marine = np.array([name.startswith("marine") for name in names])
        if not field.meaning.has("marine") and (is_marine & (offset > _WHOLE_RESERVOIR)).any():
            found.warn(
                field, "was taken as Delta R, on top of the marine curve's own reservoir age"
            )
    if field := found.get("delta_r_error"):
        spread = np.nan_to_num(quantities.numbers(found.table, field, skipped))
        spread *= (field.meaning.step or step) / field.meaning.sigmas
    return offset, spread


def _warn_of_several_cores(found: Roles, needs_depth: bool) -> None:
    for column in found.table.columns if needs_depth else ():
        if column.name.lower() in ("core", "site", "lake") and len(set(column.text) - {""}) > 1:
            row = next(
                row for row, text in enumerate(column.text) if text not in (column.text[0], "")
            )
            found.table.warn(row, f"{column.heading!r} changes, but all rows count as one core")
