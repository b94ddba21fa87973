"""The depths and the ages in a table's cells, in the units that their headings and cells name."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.cores.reading.roles import HeadedColumn, Roles
from xinterp.cores.reading.words import HeadingMeaning, meaning
from xinterp.cores.units import factor, length_in
from xinterp.radiocarbon.scales import as_age
from xinterp.tables import cells
from xinterp.tables.columns import Table

_NUMBER = r"[-+−]?[\d.,]*\d"
_RANGE = re.compile(rf"({_NUMBER})\s*(?:[-–—]|to)\s*({_NUMBER})\s*(\D*)|({_NUMBER})\s*(\D*)")
_MEASURED = re.compile(
    rf"(?P<value>{_NUMBER})(?:{cells.PLUS_MINUS}(?P<error>{_NUMBER})"
    rf"|\s*\+\s*(?P<plus>{_NUMBER})\s*/?\s*[-−]\s*(?P<minus>{_NUMBER}))?(?P<units>(?:\s+|(?=\D)).*|)"
)
_LIMIT = re.compile(r"(?:([>≥]=?|older than)|[<≤]=?|younger than)\s*([-−]?\d.*)", re.I)
_QUALITATIVE = re.compile(r"[<>]?\s*(modern|post.?bomb|background|infinite)", re.I)
_LONGEST_CELL = 100
#: A sample this many times as thick as the others may have a slip in one of its depths.
_THICK, _THICK_AND_INVERTED = 20, 3


class RowAges(NamedTuple):
    """The rows' ages in years BP, with their errors; NaN where a row has none."""

    age: Floats
    error: Floats
    is_calendar: Mask
    #: 1 where the sample is only said to be older, as by ">45000", and -1 where younger.
    limit: Integers
    #: Whether the cell holds words in place of a number, such as ">Modern".
    is_qualitative: Mask


def refuse(table: Table, checks: Mapping[str, Mask]) -> None:
    """Raise for the first cause that applies to any row."""
    for cause, wrong in checks.items():
        table.refuse(wrong, cause)


def depths_of(roles: Roles) -> tuple[Floats, Floats | None, str]:
    """The middle of each sample, its thickness if the table gives any, and their unit."""
    (middle, top, bottom, thick), unit = _depth_columns(roles)
    extent = _first(bottom[0] - top[0], middle[1] - middle[0], 0)
    _check_extents(roles.table, extent)
    thickness, between = _first(thick[0], abs(extent)), (top[0] + bottom[0]) / 2
    from_one_end = top[0] + thickness / 2, bottom[0] - thickness / 2
    depth = _first(middle.mean(axis=0), between, *from_one_end)
    return depth, thickness if thickness.any() else None, unit


def ends_of(roles: Roles) -> tuple[Floats, Floats, str]:
    """The top and the bottom of each interval, and their unit."""
    (_, top, bottom, _), unit = _depth_columns(roles)
    return top[0], bottom[0], unit


def _depth_columns(roles: Roles) -> tuple[list[Floats], str]:
    """The `_spans` of the depth, top, bottom and thickness, in one unit; NaN for those absent."""
    of_depth = "depth", "depth_top", "depth_bottom", "thickness"
    spans = {role: _spans(roles.table, roles[role]) for role in of_depth if role in roles}
    unit = next((named for _, named in spans.values() if named), None) or _listed_unit(roles)
    blank = np.full((2, len(roles.table.lines)), np.nan), unit
    columns = [spans.get(role, blank) for role in of_depth]
    return [ends * (factor(named or unit, unit) or 1) for ends, named in columns], unit


def _check_extents(table: Table, extent: Floats) -> None:
    """Catch a slip in a second depth, which would make a thin sample a thick one."""
    sizes = np.sort(abs(extent[extent != 0]))
    if len(sizes) < 2:
        return
    usual, direction = sizes[(len(sizes) - 1) // 2], np.sign(np.sign(extent).sum()) or 1
    cause = "its bottom lies far above its top, unlike the other rows'; check both depths"
    table.refuse(direction * extent < -_THICK_AND_INVERTED * usual, cause)
    if (is_thick := abs(extent) > _THICK * usual).any():
        row = int(is_thick.argmax())
        cause = f"it is {abs(extent[row]):g} thick, and most are {usual:g}"
        table.warn(row, f"{cause}; check its depths")


def _listed_unit(roles: Roles) -> str:
    """The unit that a column of units names; cm if there is none."""
    texts = roles["depth_unit"].column.text if "depth_unit" in roles else []
    units = {length_in(text) for text in texts if not cells.is_blank(text)} or {"cm"}
    if len(units) > 1 or (unit := units.pop()) is None:
        raise cells.TableError(f"{roles.table.path}: the depths must all be in one unit of length")
    return unit


def _first(*options: Floats | float) -> Floats:
    """In each row, the first of the `options` that is not NaN."""
    return np.select([~np.isnan(option) for option in options], options, np.nan)


def _spans(table: Table, field: HeadedColumn) -> tuple[Floats, str | None]:
    """A column's depths as (top | bottom, row), and their unit. A cell may be a range."""
    column, unit = field.column, field.meaning.length or length_in(field.column.units or "")
    ends = np.array([column.numbers, column.numbers])
    for row in column.text_rows:
        found = _RANGE.fullmatch(column.text[row][:_LONGEST_CELL])
        text = found and (found[3] or found[5])
        cell_unit = length_in(text) if text else unit
        if not found or (text and not cell_unit):
            raise table.not_a_number(column, row)
        unit = unit or cell_unit
        ends[:, row] = [_number(table, field, row, found[i] or found[4]) for i in (1, 2)]
        ends[:, row] *= factor(cell_unit or "", unit or "") or 1
    return ends, unit


def _number(table: Table, field: HeadedColumn, row: int, text: str) -> float:
    if (number := cells.number(text, table.decimal)) is None:
        raise table.not_a_number(field.column, row)
    return number


def ages_of(roles: Roles, source: str, skipped: Mask, row_units: list[HeadingMeaning]) -> RowAges:
    """The ages that one of the `SOURCES` gives. Rows that are `skipped` may hold anything.

    Units come from the heading, from the cell itself, or from another cell of the row: `row_units`.
    """
    table, size = roles.table, len(skipped)
    field = roles.get(source) or roles[f"{source}_older"]
    value, cell_errors = np.full((2, size), np.nan)
    limit, is_qualitative = np.zeros(size, int), np.zeros(size, bool)
    units = [field.meaning] * size
    if source in roles:
        value = field.column.numbers.copy()
        for row in (row for row in field.column.text_rows if not skipped[row]):
            text = field.column.text[row][:_LONGEST_CELL]
            if bound := _LIMIT.fullmatch(text):
                limit[row], text = 1 if bound[1] else -1, bound[2]
            if _QUALITATIVE.fullmatch(text):
                is_qualitative[row] = True
            else:
                value[row], cell_errors[row], units[row] = _measured(table, field, row, text)
    heading, pairs = field.meaning, list(zip(row_units, units, strict=True))
    years = np.array([max(a.years or 1, b.years or heading.years or 1) for a, b in pairs])
    sign, zero = np.array([a.origin or b.origin or heading.origin or (1, 0) for a, b in pairs]).T

    sd = cell_errors / np.array([max(cell.sigmas, heading.sigmas) for cell in units])
    for role in f"{source}_error", "error":
        if role in roles and np.isnan(sd[~np.isnan(value)]).any():
            sd = _first(sd, _errors(roles, roles[role], value, skipped, years))
            break
    value, range_sd = _from_range(roles, source, value, years, skipped)
    sd = _first(sd, range_sd)

    age, error = sign * years * value + zero, years * sd
    is_fraction = np.array([source == "f14c" or cell.has("f14c", "pmc") for cell in units])
    if is_fraction.any():
        modern = np.array([100 if cell.has("pmc") else 1 for cell in units])
        wrong = is_fraction & ((value <= 0) | (value > 3 * modern))
        table.refuse(wrong, "its F14C is not from 0 to 3; head pMC as such")
        converted = as_age(np.where(is_fraction, value, 1) / modern, sd / modern)
        age, error = np.where(is_fraction, converted, [age, error])
    is_calendar = np.array([source == "calendar" or cell.is_calendar for cell in units])
    limit = limit * np.where(is_fraction, -1, sign).astype(int)  # less F14C, or an earlier year AD
    return RowAges(age, error, is_calendar & ~is_fraction, limit, is_qualitative)


def _measured(
    table: Table, field: HeadedColumn, row: int, text: str
) -> tuple[float, float, HeadingMeaning]:
    """A cell such as "1230 +/- 30 BP" or "2400 +50/-40": its value, its error, and its units."""
    text = re.sub(r"(?i)^(AD|CE)\s*(.+)", r"\2 \1", text)
    found = _MEASURED.fullmatch(text)
    units = meaning(found["units"]) if found else None
    if not found or not units or units.unknown or units.has("length", "percent"):
        raise table.not_a_number(field.column, row)
    if found["units"].strip() and not units.tags:  # such as a footnote's mark
        raise table.not_a_number(field.column, row)
    texts = [found[name] for name in ("error", "plus", "minus") if found[name]]
    errors = [_number(table, field, row, text) for text in texts] or [np.nan]
    value = _number(table, field, row, found["value"])
    return value, float(np.mean(errors)), units if units.tags else field.meaning


def _errors(
    roles: Roles, field: HeadedColumn, ages: Floats, skipped: Mask, years: Floats
) -> Floats:
    """Standard deviations in the age's unit of `years`, which is theirs too if they name none."""
    values = numbers(roles.table, field, skipped | np.isnan(ages))
    shared = ~skipped & (years > 1) & np.isfinite(ages + values) & (not field.meaning.years)
    if shared.any() and np.median(values[shared]) > max(np.median(abs(ages[shared])), 1):
        cause = f"{field.column.heading!r} would exceed the ages if it had their unit; add its own"
        raise cells.TableError(f"{roles.table.path}: {cause}, as in 'error (yr)'")
    heading = field.meaning
    return values / heading.sigmas * (heading.years / years if heading.years else 1)


def numbers(table: Table, field: HeadedColumn, skipped: Mask) -> Floats:
    """A column's numbers, each of which may follow a ±."""
    values = field.column.numbers.copy()
    for row in (row for row in field.column.text_rows if not skipped[row]):
        text = re.sub(f"^{cells.PLUS_MINUS}", "", field.column.text[row])
        values[row] = _number(table, field, row, text)
    return values


def _from_range(
    roles: Roles, source: str, value: Floats, years: Floats, skipped: Mask
) -> tuple[Floats, Floats]:
    """Ages and errors from two columns: the ends of a range, or an error to either side."""
    kinds = [source, "age"] if source in roles else [source]
    pairs = ([f"{kind}_younger", f"{kind}_older"] for kind in kinds)
    pair = next((pair for pair in pairs if roles.keys() >= set(pair)), None)
    if pair is None or source == "f14c":
        return value, np.full(len(value), np.nan)
    fields = [roles[role] for role in pair]
    ends = [numbers(roles.table, f, skipped) * ((f.meaning.years or years) / years) for f in fields]
    low, high = np.sort(ends, axis=0)
    value = value if source in roles else (low + high) / 2
    are_ends = (low <= value) & (value <= high)
    are_errors = fields[0].meaning.has("error") & (low >= 0) & (~are_ends | (low == high))
    sd = np.select([are_errors, are_ends], [(low + high) / 2, (high - low) / 2], np.nan)
    return value, sd / fields[0].meaning.sigmas
