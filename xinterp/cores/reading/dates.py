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
    roles, default = Roles(table, columns), _curve_name(curve)
    if needs_depth:
        roles.require("depth", "depth", "depth_top", "depth_bottom")
    roles.require("age", *SOURCES, *(f"{source}_older" for source in SOURCES))
    skipped = rows.rejected(roles)
    methods, ages = _ages(roles, skipped, columns or {})
    is_hiatus = ~skipped & np.equal(methods, "hiatus") & np.isnan(ages.age)
    skipped |= is_hiatus
    skipped |= _unmeasured_rows(roles, ages, skipped)
    names = _curve_names(roles, ages, methods, default, skipped)
    is_calendar = np.equal(names, CALENDAR)
    if "method" not in (columns or {}):
        rows.warn_of_other_methods(roles, ~skipped & ~is_calendar & np.equal(methods, ""))
    limit = np.where(ages.limit, ages.limit, rows.limits(roles, skipped))
    error = np.where(np.isnan(ages.error) & np.equal(methods, "surface"), 0, ages.error)
    if np.isnan(error[~skipped]).all():
        of_sources = (f"{source}_{part}" for source in SOURCES for part in ("error", "older"))
        roles.require("error", "error", *of_sources)
    delta_r, delta_r_error = _offsets(roles, names, skipped)

    dates = xr.Dataset(
        {
            "age": _variable(ages.age, "age before 1950", "year"),
            "error": _variable(error, "standard deviation of the age", "year"),
            "curve": _variable(np.array(names, object), "calibration curve"),
            "delta_r": _variable(delta_r, "reservoir offset", "year"),
            "delta_r_error": _variable(delta_r_error, "its standard deviation", "year"),
        }
    )
    is_measured = limit == 0
    checks = {
        "it has no age": np.isnan(ages.age),
        "its error is missing, or its limits do not hold its age": np.isnan(error) & is_measured,
        "its error must be more than zero": (error < 0) | (error == 0) & ~is_calendar & is_measured,
        "the error of its reservoir offset is negative": delta_r_error < 0,
    }
    if roles.keys() & {"depth", "depth_top", "depth_bottom"}:
        depth, thickness, unit = quantities.depths_of(roles)
        dates["depth"] = _variable(depth, "depth", unit)
        checks["it has no depth"] = np.isnan(depth) & needs_depth
        if thickness is not None:
            dates["thickness"] = _variable(thickness, "thickness", unit)
            checks["its thickness is negative"] = thickness < 0
        if is_hiatus.any():
            table.refuse(is_hiatus & np.isnan(depth), "its hiatus has no depth")
            dates.attrs["hiatuses"] = depth[is_hiatus].tolist()
    quantities.refuse(table, {cause: wrong & ~skipped for cause, wrong in checks.items()})
    if skipped.all():
        raise TableError(f"{table.path}: every row is rejected or has no age")
    if needs_depth:
        _warn_of_several_cores(table)
    is_radiocarbon = ~skipped & ~is_calendar & is_measured
    if is_radiocarbon.any() and error[is_radiocarbon].max() < _FINEST_ERROR:
        cause = "no radiocarbon age is good to a year; if these are in ka or F14C, head them so"
        table.warn(int(is_radiocarbon.argmax()), cause)
    dates.update(_qualifiers(roles, limit, is_calendar, skipped))
    if "id" in roles:
        dates.coords["id"] = _variable(np.array(roles["id"].column.text, object), "sample")
    kept = np.flatnonzero(~skipped)
    return dates.isel(date=kept), kept.tolist()


def _variable(values: Array, text: str, units: str | None = None) -> xr.Variable:
    return xr.Variable("date", values, {"long_name": text} | ({"units": units} if units else {}))


def _curve_names(
    roles: Roles, ages: RowAges, methods: list[str], default: str, skipped: Mask
) -> list[str]:
    """Each row's curve: the one that it names, none for a calendar method, or the `default`."""
    named = rows.named_curves(roles, default, skipped)
    is_unnamed = np.array([name is None for name in named])
    is_calendar = ages.is_calendar | (is_unnamed & np.isin(methods, ["calendar", "surface"]))
    names = np.where(is_calendar, CALENDAR, [name or default for name in named]).tolist()
    names = rows.with_marine_shares(roles, names, default, skipped)
    rows.warn_if_marine(roles, ~skipped & np.not_equal(names, CALENDAR) & is_unnamed, default)
    return names


def _qualifiers(
    roles: Roles, limit: Integers, is_calendar: Mask, skipped: Mask
) -> dict[str, xr.Variable]:
    """The variables that only some tables have."""
    variables = {}
    if limit[~skipped].any():
        words = np.array(["", "older", "younger"], object)[limit]
        variables["limit"] = _variable(words, "side of its age on which the sample lies")
    if (counted := rows.counted(roles, is_calendar))[~skipped].any():
        variables["counted"] = _variable(counted, "whether the age is a layer count")
    if "outlier_prior" in roles:
        priors = rows.outlier_priors(roles, skipped)
        variables["outlier_prior"] = _variable(priors, "prior probability of an outlier", "1")
    if "reservoir" in roles:
        names = rows.labels(roles.table, roles["reservoir"].column)
        variables["reservoir"] = _variable(names, "reservoir")
    return variables


def _curve_name(curve: CurveLike) -> str:
    if isinstance(curve, Mapping | xr.Dataset):
        return curves.resolve(curve).name
    return CALENDAR if curves.is_calendar(curve) else str(curve)


def _ages(
    roles: Roles, skipped: Mask, named: Mapping[str, str | None]
) -> tuple[list[str], RowAges]:
    """The rows' methods, and their ages from the first source that has both age and error."""
    methods, row_units = rows.methods(roles, skipped)
    present = [s for s in SOURCES if s in roles or roles.keys() >= {f"{s}_younger", f"{s}_older"}]
    if not present:
        raise TableError(f"{roles.table.path}: it gives only one end of each age's range")
    # A plain "age" is calendar beside a radiocarbon age, and by LiPD's convention.
    kinds = np.array(methods)
    by_convention = "radiocarbon" in roles or (roles.table.is_lipd and "age" not in named)
    is_plain_calendar = (kinds == "marker") | (by_convention & (kinds != "radiocarbon"))
    size = len(skipped)
    unknown, never = np.full(size, np.nan), np.zeros(size, bool)
    best = RowAges(unknown, unknown, never, np.zeros(size, int), never)
    for source in present:
        settled = ~np.isnan(best.age + best.error)
        given = quantities.ages_of(roles, source, skipped | settled, row_units)
        if source == "age":
            given = given._replace(is_calendar=given.is_calendar | is_plain_calendar)
        # A radiocarbon age with no error is a fault, which its calibrated age must not hide.
        is_open = np.isnan(best.age) | (~settled & (source == "f14c"))
        better = is_open & ~np.isnan(given.age)
        chosen = (np.where(better, new, old) for new, old in zip(given, best, strict=True))
        is_qualitative = (best.is_qualitative | given.is_qualitative) & ~better
        best = RowAges(*chosen)._replace(is_qualitative=is_qualitative)
    return methods, best


def _unmeasured_rows(roles: Roles, ages: RowAges, skipped: Mask) -> Mask:
    """The rows that hold no measurement, which are left out with a warning."""
    errors = [field.column.numbers for role, field in roles.items() if role in _AGE_ERRORS]
    has_error = np.any([np.zeros(len(skipped)), *errors] > np.array(0), axis=0)
    undated = np.isnan(ages.age) & ~skipped
    cause = "its age is a limit and not a number, yet it has an error; clear that, or the row"
    roles.table.refuse(undated & has_error & ages.is_qualitative, cause)
    undated &= ~has_error
    if undated.any():
        cause = "only a limit for its age" if ages.is_qualitative[undated.argmax()] else "no age"
        text = f"it has {cause}, and {undated.sum()} such rows were left out"
        roles.table.warn(int(undated.argmax()), text)
    return undated


def _offsets(roles: Roles, names: list[str], skipped: Mask) -> tuple[Floats, Floats]:
    """The reservoir offsets and their errors. They count years, unless a heading says otherwise."""
    delta_r, delta_r_error, years = np.zeros(len(names)), np.zeros(len(names)), 1.0
    if field := roles.get("delta_r"):
        years = field.meaning.years or 1
        delta_r = years * np.nan_to_num(quantities.numbers(roles.table, field, skipped))
        in_ka = any((roles[source].meaning.years or 1) > 1 for source in roles.keys() & SOURCES)
        if in_ka and not field.meaning.years and 0 < abs(delta_r).max() < 5:
            heading = field.column.heading
            raise TableError(f"{roles.table.path}: {heading!r} may be in years or in ka; add which")
        is_marine = np.array([name.startswith("marine") for name in names])
        if not field.meaning.has("marine") and (is_marine & (delta_r > _WHOLE_RESERVOIR)).any():
            cause = "was taken as Delta R, on top of the marine curve's own reservoir age"
            roles.warn(field, cause)
    if field := roles.get("delta_r_error"):
        delta_r_error = np.nan_to_num(quantities.numbers(roles.table, field, skipped))
        delta_r_error *= (field.meaning.years or years) / field.meaning.sigmas
    return delta_r, delta_r_error


def _warn_of_several_cores(table: Table) -> None:
    for column in table.columns:
        if column.name.lower() in ("core", "site", "lake") and len(set(column.text) - {""}) > 1:
            row = next(i for i, text in enumerate(column.text) if text not in (column.text[0], ""))
            table.warn(row, f"{column.heading!r} changes, but all rows count as one core")
