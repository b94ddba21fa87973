"""A table as series in time: which columns say when and where, and which were measured.

A long table has a row for each time and station. A wide one has a column for each series.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Floats, Integers
from xinterp.labelled.containers.ragged import STATION_NAME
from xinterp.labelled.inputs import globe
from xinterp.labelled.inputs.description import FLAG_NAME
from xinterp.tables import clocks, variables
from xinterp.tables.cells import TableError
from xinterp.tables.clocks import TimeColumns
from xinterp.tables.columns import Column, Table

#: Columns that tell series apart along with a station, though they hold numbers.
_LEVEL = re.compile(r"(?i)depth|level|height|z|x|y|member|plot|replicate|channel")
_NOT_MEASURED = re.compile(
    r"(?i)record|recnbr|index|unnamed.*|elev(ation)?|alt(itude)?|x|y|easting|northing"
    r"|year|month|day|doy|hour|minute|timestamp.*"
)
#: Clocks that go back in autumn repeat a few times. More repeats than this share are other series.
_MOST_REPEATS = 0.1


@dataclass(frozen=True)
class SeriesTable:
    """A table's columns by their parts: time, the keys of a series, position, and measurement."""

    table: Table
    #: None where the rows are the points of one map.
    time: TimeColumns | None
    #: The columns that tell the series apart, and the series of each row, counted from 0.
    keys: list[Column]
    owner: Integers
    positions: list[Column]
    #: The values of each column that is to be filled, with NaN for all that is missing.
    measured: dict[str, Floats]

    @classmethod
    def of(
        cls,
        table: Table,
        time: str | None,
        stations: Sequence[str] | None,
        coords: Sequence[str] | None,
        wanted: Sequence[str],
        helpers: Collection[str],
    ) -> "SeriesTable":
        """Find the series. The arguments name columns; those not named are recognised."""
        clock = clocks.find(table, time)
        positions = [table.column(name) for name in coords] if coords else _positions(table)
        if clock is None and not positions:
            raise TableError(
                f"{table.path}: none of {[column.name for column in table.columns]} holds dates; "
                "name the column to fill along with --dim"
            )
        keys = [table.column(name) for name in stations or ()]
        if clock is not None:
            keys = keys or _keys(table, clock, positions)
            _require_distinct_times(table, clock, keys)
        owner = _series_of_rows(table, keys, clock)
        if clock is not None and positions and not _are_distinct_places(positions, owner):
            if coords:
                raise TableError(
                    f"{table.path}: --coords must give each series one place of its own"
                )
            positions = []
        taken = {*(clock.forms if clock else ()), *(one.name for one in [*keys, *positions])}
        taken |= {table.column(name).name for name in helpers}
        chosen = [table.column(name) for name in wanted]
        if clash := [column.name for column in chosen if column.name in taken]:
            raise TableError(
                f"{table.path}: --var {clash[0]} says when or where, and is no measurement"
            )
        chosen = chosen or [
            c for c in table.columns if c.name not in taken and _is_measured(table, c, owner)
        ]
        if not chosen:
            raise TableError(f"{table.path}: no column holds measurements; name one with --var")
        measured = {column.name: variables.without_codes(table, column) for column in chosen}
        return cls(table, clock, keys, owner, positions, measured)


def _positions(table: Table) -> list[Column]:
    """The columns of longitude and latitude, or of x and y; or none."""
    # A stray word must not hide them, or the stations would quietly stop helping each other.
    numeric = {c.name: c for c in table.columns if len(c.text_rows) <= np.isfinite(c.numbers).sum()}
    arrays = {
        name: xr.DataArray(
            column.numbers, name=name, attrs={"units": column.units} if column.units else {}
        )
        for name, column in numeric.items()
    }
    by_case = {name.lower(): name for name in numeric}
    planes = ([by_case.get(x), by_case.get(y)] for x, y in (("x", "y"), ("easting", "northing")))
    names = globe.pair(arrays) or next((pair for pair in planes if None not in pair), [])
    return [numeric[str(name)] for name in names]


def _keys(table: Table, clock: TimeColumns, positions: list[Column]) -> list[Column]:
    """The columns that tell series apart: a station, and any others until no time repeats."""
    others = [
        c for c in table.columns if c.name not in clock.forms and not FLAG_NAME.search(c.name)
    ]
    others = [c for c in others if 1 < len(set(c.text)) <= len(c.text) / 2]
    named = [c for c in others if STATION_NAME.fullmatch(c.name)]
    texts = [c for c in others if c.text_rows and not np.isfinite(c.numbers).any()]
    levels = [c for c in others if _LEVEL.fullmatch(c.name) or variables.is_label(c)]
    keys, repeats = list[Column](), _repeats(clock, [])
    for column in *named, *texts, *(c for c in positions if c in others), *levels:
        is_needed = repeats > _MOST_REPEATS and _repeats(clock, [*keys, column]) < repeats
        if is_needed or (not keys and column in named):
            keys.append(column)
            repeats = _repeats(clock, keys)
    return keys


def _repeats(clock: TimeColumns, keys: list[Column]) -> float:
    """The share of rows whose time an earlier row of the same series has."""
    rows = pd.DataFrame({0: clock.values} | {key.name: key.text for key in keys}).dropna()
    return float(rows.duplicated().mean())


def _require_distinct_times(table: Table, clock: TimeColumns, keys: list[Column]) -> None:
    if _repeats(clock, keys) > _MOST_REPEATS:
        shared = " and ".join([clock.name, *(key.name for key in keys)])
        raise TableError(
            f"{table.path}: many rows have the same {shared}; "
            "name the columns that tell the series apart with --station, or remove the repeats"
        )


def _series_of_rows(table: Table, keys: list[Column], clock: TimeColumns | None) -> Integers:
    """The number of each row's series. Keys that differ only in spelling may be merged."""
    for key in keys:
        if "" in key.text:
            cause = f"{key.heading!r} is blank, so the row has no series"
            raise table.error(key.text.index(""), cause)
    if not keys:
        return np.zeros(len(table.lines), int)
    typed = [key.text if key.text_rows or variables.is_label(key) else key.numbers for key in keys]
    folded = [_folded(labels) if isinstance(labels, list) else labels for labels in typed]
    strict, loose = (
        np.asarray(pd.MultiIndex.from_arrays(one).factorize()[0]) for one in (typed, folded)
    )
    if clock is None or (strict == loose).all():
        return strict
    # Two spellings are one series, unless they were both measured at one time.
    repeats = [
        pd.DataFrame({0: clock.values, 1: owner}).duplicated().sum() for owner in (strict, loose)
    ]
    if repeats[1] > repeats[0]:
        return strict
    row = int((strict != loose).argmax())
    first = int((loose == loose[row]).argmax())
    ours, theirs = (" ".join(key.text[one] for key in keys) for one in (row, first))
    table.warn(row, f"{ours!r} is taken to be the series {theirs!r}")
    return loose


def _folded(labels: list[str]) -> list[str]:
    """The labels without differences of case, spacing, a final stop, or Unicode form."""
    plain = {
        one: " ".join(unicodedata.normalize("NFKC", one).casefold().split()).rstrip(".")
        for one in set(labels)
    }
    return [plain[label] for label in labels]


def _are_distinct_places(positions: list[Column], owner: Integers) -> bool:
    """Whether each series has one place, which is not that of most others."""
    places = pd.DataFrame({column.name: column.numbers for column in positions}).groupby(owner)
    is_fixed = places.nunique().to_numpy().max() <= 1
    return bool(is_fixed and places.first().dropna().duplicated().mean() < 0.5)


def _is_measured(table: Table, column: Column, owner: Integers) -> bool:
    """Whether a column holds measurements, and not labels, flags, counters or metadata."""
    numbers, known = column.numbers, np.isfinite(column.numbers)
    is_whole = not (numbers[known] % 1).any()
    if (
        column.side == "error"
        or variables.is_label(column)
        or _NOT_MEASURED.fullmatch(column.name)
        or column.name.endswith(("_standard_error", "_filled", "_status"))
        or (is_whole and FLAG_NAME.search(column.name))
        or known.sum() < max(len(column.text_rows), 1)
    ):
        return False
    if column.text_rows:
        row = column.text_rows[0]
        cause = f"{column.text[row]!r} is not a number, so {column.heading!r} is not filled"
        table.warn(row, f"{cause}; mend it, or pass it as --missing")
        return False
    has_gaps = not known.all() or variables.suspected_codes(column).any()
    is_counter = is_whole and not has_gaps and len(set(np.diff(numbers))) == 1
    # What is the same throughout each of several series describes it, as an elevation does.
    is_constant = (
        owner.any() and not has_gaps and pd.Series(numbers).groupby(owner).nunique().max() == 1
    )
    return not (is_counter or is_constant)
