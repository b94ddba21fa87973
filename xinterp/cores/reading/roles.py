"""Which column of a table of dates serves for what."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from xinterp.cores.reading.words import HeadingMeaning, meaning
from xinterp.tables.cells import TableError, is_blank
from xinterp.tables.columns import Column, Table

#: The ways in which a row's age may be given, in the order in which they are preferred.
SOURCES = "radiocarbon", "age", "f14c", "calendar"
ROLES = (
    *("id", "depth", "depth_top", "depth_bottom", "thickness", "depth_unit"),
    *("error", "delta_r", "delta_r_error", "reservoir", "outlier_prior", "limit", "counted"),
    *(f"{source}{part}" for source in SOURCES for part in ("", "_error", "_younger", "_older")),
    *("curve", "marine_share", "method", "age_scale", "rejected", "accepted"),
)
#: Left unused, these would change what the ages mean.
_AFFECT_AGES = (
    *("curve", "marine_share", "method", "delta_r", "delta_r_error"),
    *("outlier_prior", "rejected", "accepted"),
)
_SOURCE_ERRORS = tuple(f"{source}_error" for source in SOURCES)
_FLAGS = {"rejected": "rejected", "accepted": "accepted", "share": "marine_share"}
#: Roles that are told by a whole heading, and not by its words.
_BY_NAME = {
    "id": r"(lab|laboratory|sample|date|accession)?(ids?|code|no|nr|number|name)|lab|sample",
    "limit": r"(age)?limit|infinite",
    "counted": r"(is)?counted",
    "reservoir": r"reservoir(name|id|group)?",
}
_ISOTOPE = re.compile(r"(?i)13\W?C|¹³C|C\W?13|15N|18O")
#: The tags that a column of each kind can account for, beside those that name it.
_OF_DEPTHS = {"plain", "depth", "middle", "low", "high", "length", "thickness", "date", "unit"}
_NOT_OF_AGES = "length", "depth", "thickness"


class HeadedColumn(NamedTuple):
    """A column, and what its heading means."""

    column: Column
    meaning: HeadingMeaning

    @classmethod
    def of(cls, column: Column) -> "HeadedColumn":
        units = column.units if column.units and column.units not in column.heading else ""
        found = meaning(f"{column.heading} {units}")
        tags = found.tags - {"error"} if column.side == "value" else found.tags
        tags |= {"error"} if column.side == "error" else set()
        return cls(column, found._replace(tags=tags))

    @property
    def objection(self) -> str | None:
        """What keeps its heading from being understood."""
        words = self.meaning
        if words.unknown:
            return f"the word {words.unknown[0]!r} is unknown"
        if words.has("depth", "thickness") and words.tags - _OF_DEPTHS:
            return "it mixes depth with something else"
        if words.tags == {"years"}:
            return "it does not say from when its years count"
        if words.has("c14") and words.is_calendar and not words.has("calendar"):
            return "it says neither 'cal' nor 'uncal'"
        is_relative = words.has("percent") and not words.has("pmc", "share", "outlier")
        is_mixed = words.has("age", "error", "offset") and words.has(*_NOT_OF_AGES)
        is_unclear = words.is_contradictory or is_relative or is_mixed
        return "its units are unclear" if is_unclear else None

    @property
    def rank(self) -> int:
        """Its claim to a role that several columns could serve: the highest wins."""
        return 2 * self.meaning.has("age") + self.meaning.has("middle", "date", "curve")


def role_of(heading: str) -> str | None:
    """What a column with this heading holds, if all of the heading is understood."""
    return None if (words := meaning(heading)).unknown else _role(words)


def _role(words: HeadingMeaning) -> str | None:
    """The role that a heading's words suggest."""
    side = "" if words.has("low") == words.has("high") else "low" if words.has("low") else "high"
    if words.has("outlier") and words.has("probability"):
        return "outlier_prior"
    if words.has("probability"):
        return None
    if words.has("curve") or (words.has("calibration") and not words.has("age")):
        return "curve"
    if flag := next((role for tag, role in _FLAGS.items() if words.has(tag)), None):
        return flag
    if words.has("unit") and words.has("depth"):
        return "depth_unit"
    if words.has("method", "unit"):
        return "age_scale" if words.has("age", "unit") else "method"
    if words.has("offset"):
        return "delta_r_error" if words.has("error") else "delta_r"
    if words.has("thickness"):
        return "thickness"
    if words.has("depth") or (words.has("length") and (side or words.tags == {"length"})):
        place = {"": "depth", "low": "depth_top", "high": "depth_bottom"}[side]
        return None if words.has("error") else place
    source = _source(words)
    if side and (source or words.has("error")):
        return (source or "age") + ("_younger" if side == "low" else "_older")
    if words.has("error"):
        return "error" if source in (None, "age") else f"{source}_error"
    return source


def _source(words: HeadingMeaning) -> str | None:
    """Which of the `SOURCES` a heading names, if it names an age."""
    if words.has("f14c", "pmc"):
        return "f14c"
    is_time = words.has("age", "date", "years", "kiloyears", "megayears", "bp", "b2k", "ce", "bc")
    if words.is_calendar and (is_time or words.has("c14", "error")):
        return "calendar"
    return "radiocarbon" if words.has("c14") else "age" if is_time else None


class Roles(dict[str, HeadedColumn]):
    """A table's columns by role. `unclear` has those that might serve, were they understood."""

    def __init__(self, table: Table, named: Mapping[str, str | None] | None) -> None:
        self.table, self.unclear = table, defaultdict[str, list[HeadedColumn]](list)
        given = self._given(named)
        taken = {field.column.name for field in given.values() if field}
        fields = [HeadedColumn.of(column) for column in table.columns]
        candidates = defaultdict[str, list[HeadedColumn]](list)
        for field, role in zip(fields, _roles_in_context(fields), strict=True):
            is_empty = all(map(is_blank, field.column.text)) and role != "curve"
            if role and role not in given and field.column.name not in taken and not is_empty:
                is_understood = role in _BY_NAME or not field.objection
                (candidates if is_understood else self.unclear)[role].append(field)
        self.update({role: self._best(role, rivals) for role, rivals in candidates.items()})
        self.update({role: field for role, field in given.items() if field})
        for role in _AFFECT_AGES:
            for field in self.unclear[role]:
                self.warn(field, f"may hold the {role}, but was not used, as {field.objection}")

    def require(self, name: str, *roles: str) -> None:
        """Refuse the table unless it has one of `roles`, which the user knows by `name`."""
        if not self.keys().isdisjoint(roles):
            return
        remedy = f"rename one, or pass columns={{{name!r}: heading}} (--column {name}=HEADING)"
        for field in (field for role in roles for field in self.unclear[role]):
            cause = f"{field.column.heading!r} may be the {name}, but {field.objection}"
            raise TableError(f"{self.table.path}: {cause}; {remedy}")
        if name == "age" and any("duration" in c.heading.lower() for c in self.table.columns):
            remedy = "durations go to read_durations (--durations)"
        headings = [column.heading for column in self.table.columns[:30]]
        raise TableError(f"{self.table.path}: none of the headings {headings} is {name}; {remedy}")

    def unused(self) -> list[Column]:
        used = {field.column.name for field in self.values()}
        return [column for column in self.table.columns if column.name not in used]

    def warn(self, field: HeadedColumn, text: str) -> None:
        warnings.warn(f"{self.table.path}: {field.column.heading!r} {text}", stacklevel=4)

    def _given(self, named: Mapping[str, str | None] | None) -> dict[str, HeadedColumn | None]:
        """The columns that the caller named for roles; None for a role that is left out."""
        if not isinstance(named, Mapping | None):
            raise TypeError("`columns` must map roles to headings, as in {'age': 'Result'}")
        given: dict[str, HeadedColumn | None] = {}
        for role, name in (named or {}).items():
            if role not in ROLES:
                raise ValueError(f"`columns` has the role {role!r}, which is none of {ROLES}")
            headed = [] if name is None else self.table.headed(name)
            field = HeadedColumn.of(headed[0]) if headed else None
            if field and role == "age":  # its heading may say what kind of age, and no other serves
                given = dict.fromkeys(SOURCES) | given
                role = _source(field.meaning) or role
            if field and role == "error":
                given = dict.fromkeys(_SOURCE_ERRORS) | given
            given[role] = field
            if headed[1:] and headed[1].side == "error" and role in (*SOURCES, "delta_r"):
                given[f"{role}_error"] = HeadedColumn.of(headed[1])
        return given

    def _best(self, role: str, fields: list[HeadedColumn]) -> HeadedColumn:
        """The column that is meant, among several that could serve one role."""
        if role in (*SOURCES, "depth"):  # "Date" may be the day of sampling
            fields = [f for f in fields if len(f.column.text_rows) < len(f.column.text)] or fields
        best, *others = sorted(fields, key=lambda field: -field.rank)
        # Calibrated ages come in many columns, which matter only where there is no other age.
        is_spare = role.startswith("calendar") and any(
            _role(HeadedColumn.of(column).meaning) == "radiocarbon" for column in self.table.columns
        )
        if role in ("method", "age_scale") or (others and others[0].rank < best.rank):
            for field in others if role in _AFFECT_AGES else ():
                self.warn(field, f"was not used, because {best.column.heading!r} gives the {role}")
        elif others and role != "id" and not is_spare:
            raise TableError(
                f"{self.table.path}: both {best.column.heading!r} and "
                f"{others[0].column.heading!r} could be the {role}; rename one, or pass `columns`"
            )
        return fields[0] if role == "id" else best


def _by_name(column: Column) -> str | None:
    name = re.sub(r"[\W_]", "", column.name.lower())
    if name == "reservoir" and np.isfinite(column.numbers).any():  # clam's offsets, in years
        return None
    return next((role for role, form in _BY_NAME.items() if re.fullmatch(form, name)), None)


def _roles_in_context(fields: list[HeadedColumn]) -> list[str | None]:
    """Each column's role.

    An error that does not say what it is of belongs to the column on its left, if that is an
    isotope ratio or there are several errors.
    """
    roles = [_by_name(field.column) or _role(field.meaning) for field in fields]
    several = sum(role in ("error", *_SOURCE_ERRORS) for role in roles) > 1
    for i, field in enumerate(fields):
        left = roles[i - 1] if i else None
        is_bare = roles[i] == "error" and not field.meaning.has("age")
        if roles[i] == "error" and (field.column.side or (is_bare and several) or left == "f14c"):
            if left in (*SOURCES, "delta_r"):
                roles[i] = None if fields[i - 1].objection else f"{left}_error"
            elif left in _SOURCE_ERRORS:  # a rival, to be refused
                roles[i] = left
            elif field.column.side or roles.count("error") > 1:
                roles[i] = None
        elif is_bare and i and _ISOTOPE.search(fields[i - 1].column.heading) and not left:
            roles[i] = None
    return roles
