"""`read_lead210`: a table of lead-210 activities."""

import os
import re
from collections.abc import Mapping
from typing import Unpack

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.cores.reading import quantities
from xinterp.cores.reading.named import OF_DEPTH, NamedColumns, ReadingOptions, letters
from xinterp.cores.reading.words import meaning
from xinterp.cores.units import factor
from xinterp.labelled.results.cf import described
from xinterp.tables import reader
from xinterp.tables.cells import TableError
from xinterp.tables.columns import Column, Table

_ROLES = "activity", "error", "supported", "supported_error", "density", *OF_DEPTH
_ERROR = r"(err|unc|sigma|sd|std|±)"
_LEAD = r"(210pb|pb210|lead210|210po|po210)"
_RADIUM = r"(226ra|ra226|radium|214pb|pb214|214bi|bi214)"
_EXCESS, _SUPPORTED = r"(excess|unsupp|xs|pbex|210ex)", rf"({_RADIUM}|(?<!un)supp)"
#: Bq/kg and g/cm³ in each unit, as its `letters`.
_ACTIVITIES = {"mbqkg": 1e-3, "kbqkg": 1e3, "bqkg": 1, "mbqg": 1, "bqg": 1e3}
_ACTIVITIES |= {"dpmkg": 1 / 60, "dpmg": 1e3 / 60, "pcig": 37}
_DENSITIES = {"mgcm": 1e-3, "gcm3": 1, "gcm³": 1, "gcc": 1, "gml": 1, "kgm3": 1e-3, "kgm³": 1e-3}
_BQ = "Bq kg^-1"
_DENSEST = 3  # g/cm³: more than solid rock


def read_lead210(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | None] | None = None,
    **options: Unpack[ReadingOptions],
) -> xr.Dataset:
    """Read a core's lead-210 activities, from Plum's layout or a plain table.

    Parameters
    ----------
    path : path
        Any table that `xinterp.read_table` reads. A section is given by its top and bottom, or by
        a depth and a thickness. That depth is its middle; in Plum's layout, its bottom.
    columns : mapping, optional
        Headings by their role, such as ``{"activity": "Result"}``; None leaves a role out. The
        roles are the names below, and ``depth`` and ``thickness``.
    **options
        Passed to `xinterp.read_table`.

    Returns
    -------
    Dataset
        On ``section``: ``depth_top`` and ``depth_bottom`` in cm, the dry ``density`` in g/cm³, and
        ``activity`` and its ``error`` in Bq/kg, which are NaN where it was not measured. Where the
        table has radium-226, ``supported`` and ``supported_error``; if its activity is headed as
        the excess, ``supported`` is 0. Plum's year of sampling is the attribute ``sampled``.
    """
    if unknown := set(columns or {}) - set(_ROLES):
        raise ValueError(f"`columns` has the role {min(unknown)!r}, which is none of {_ROLES}")
    table = reader.read(path, **options)
    named, plain = NamedColumns(table, columns), rf"(?!.*({_ERROR}|age|year|date|flux|invent))"
    radium = named.take("supported", rf"{plain}.*{_SUPPORTED}.*", rf"{plain}background.*")
    radium_error = radium and _error_of(named, radium, "supported_error", _SUPPORTED)
    total = rf"{plain}(?!.*({_EXCESS}|137|241))"
    activity = named.require(
        "activity", rf"{total}.*{_LEAD}.*", rf"{total}.*activity.*", rf"{plain}.*{_EXCESS}.*"
    )
    error = _error_of(named, activity, "error", _LEAD) or named.require("error")
    density = named.require("density", r".*(dry.*dens|dbd).*", r"(?!.*wet).*(dens|rho).*")
    settings = named.take("settings", "settings")
    is_plum = bool(settings) or letters(error.heading) == "sd210pb"
    top, bottom = _sections(named, is_plum)

    densities = (_unit(table, density, _DENSITIES) or 1) * table.numbers(density)
    values, errors = _activities(table, activity, error)
    variables = {
        "depth_top": described("section", top, "top of the section", "cm"),
        "depth_bottom": described("section", bottom, "bottom of the section", "cm"),
        "density": described("section", densities, "dry bulk density", "g cm^-3"),
        "activity": described("section", values, "activity of lead-210", _BQ),
        "error": described("section", errors, "its standard deviation", _BQ),
    }
    is_excess = re.search(_EXCESS, letters(activity.name))
    if radium or is_excess:
        measured = _activities(table, radium, radium_error) if radium and not is_excess else None
        level, sd = measured or np.zeros((2, len(top)))
        variables["supported"] = described("section", level, "supported activity", _BQ)
        variables["supported_error"] = described("section", sd, "its standard deviation", _BQ)
    checks = {
        "its depth is missing, or its section has no thickness": ~(bottom > top),
        "its density is not above zero": densities <= 0,
        "its density is more than that of rock; head it with its unit": densities > _DENSEST,
        "its activity needs an error above zero": ~np.isnan(values) & ~(errors > 0),
    }
    quantities.refuse(table, checks)
    sections = xr.Dataset(variables)
    if settings and np.isfinite(settings.numbers[0]):
        sections.attrs["sampled"] = float(settings.numbers[0])
    return sections


def _error_of(named: NamedColumns, value: Column, role: str, subject: str) -> Column | None:
    """The column of a `value`'s error: one that names its `subject`, or else a bare one."""
    if role in named.named:
        return named.take(role)
    columns = named.table.columns
    after = columns[1 + next(i for i, column in enumerate(columns) if column is value) :][:1]
    heading = letters(after[0].heading) if after else ""
    is_error = re.search(_ERROR, heading)
    if is_error and re.search(subject, heading):
        return named.claim(after[0])
    if elsewhere := named.take(role, rf"(?=.*{_ERROR}).*{subject}.*"):
        return elsewhere
    if is_error and not re.search(rf"{_LEAD}|{_SUPPORTED}|137|dens|age", heading):
        return named.claim(after[0])
    return named.take(role, rf"(activity)?[12]?{_ERROR}\w*") if role == "error" else None


def _activities(table: Table, value: Column, error: Column | None) -> tuple[Floats, Floats]:
    """Activities and their standard deviations, in Bq/kg."""
    scale = _unit(table, value, _ACTIVITIES)
    values = (scale or 1) * table.numbers(value)
    if error is None:
        return values, np.zeros(len(values))
    sigmas = meaning(error.heading).sigmas
    if re.search(r"%(?<!95%)(?<!68%)|percent", error.heading.lower()):
        return values, abs(values) * table.numbers(error) / (100 * sigmas)
    unit = next((x for text, x in _ACTIVITIES.items() if text in _unit_text(error)), scale or 1)
    return values, unit * table.numbers(error) / sigmas


def _unit_text(column: Column) -> str:
    spelled = f"{column.heading} {column.units or ''}".lower()
    return letters(re.sub(r"\bper\b|_per_", "", spelled)).replace("cm⁻³", "cm3")


def _unit(table: Table, column: Column, known: Mapping[str, float]) -> float | None:
    """The factor to the standard unit; None if the heading names no unit."""
    if found := [scale for text, scale in known.items() if text in _unit_text(column)]:
        return found[0]
    if re.search(r"/|-\d|⁻|\bcp[ms]\b|(?i:bq|dpm)", column.units or ""):
        raise TableError(
            f"{table.path}: the unit of {column.heading!r} is unknown; convert it to "
            f"{'Bq/kg' if known is _ACTIVITIES else 'g/cm3'}"
        )
    return None


def _sections(named: NamedColumns, is_plum: bool) -> tuple[Floats, Floats]:
    """The top and the bottom of each section, in cm."""
    roles = named.depths()
    roles.require("depth", "depth", "depth_top", "depth_bottom")
    if {"depth_top", "depth_bottom"} <= roles.keys():
        top, bottom, unit = quantities.ends_of(roles)
    else:
        middle, thickness, unit = quantities.depths_of(roles)
        if thickness is None:
            raise TableError(
                f"{named.table.path}: it needs each section's thickness, or its top and bottom"
            )
        # Plum's manual counts each depth to the bottom of its section.
        top = middle - thickness * (1 if is_plum and "depth" in roles else 0.5)
        bottom = top + thickness
    scale = factor(unit, "cm") or 1
    return np.round(scale * top, 9), np.round(scale * bottom, 9)
