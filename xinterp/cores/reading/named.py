"""Finding the columns of a table that holds no dates: lead-210, durations or proxies."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypedDict

from xinterp.cores.reading.roles import ROLES, Roles
from xinterp.tables.cells import TableError
from xinterp.tables.columns import Column, Table

OF_DEPTH = "depth", "depth_top", "depth_bottom", "thickness", "depth_unit"


class ReadingOptions(TypedDict, total=False):
    """The options of `xinterp.read_table`."""

    table: int | str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    missing: float | str | Iterable[float | str]


def letters(heading: str) -> str:
    """A heading in lower case, without its punctuation."""
    plain = heading.lower().replace("²¹⁰", "210").replace("²²⁶", "226").replace("σ", "sigma")
    return re.sub(r"[^\w±]|_", "", plain.replace("+/-", "±"))


class NamedColumns:
    """Hands out each column once, by a pattern for its heading or as the caller `named` it."""

    def __init__(self, table: Table, named: Mapping[str, str | None] | None = None) -> None:
        self.table, self.named = table, dict(named or {})
        self._given = {role: table.headed(name)[0] for role, name in self.named.items() if name}
        taken = {column.name for column in self._given.values()}
        self.unused = [column for column in table.columns if column.name not in taken]

    def take(self, role: str, *patterns: str) -> Column | None:
        """The column whose name fits the first pattern that any fits."""
        if role in self.named:
            return self._given.get(role)
        for pattern in patterns:
            fitting = [c for c in self.unused if re.fullmatch(pattern, letters(c.name)[:200])]
            if fitting[1:]:
                raise TableError(
                    f"{self.table.path}: both {fitting[0].heading!r} and {fitting[1].heading!r} "
                    f"could be the {role}; rename one"
                )
            if fitting:
                return self.claim(fitting[0])
        return None

    def claim(self, column: Column) -> Column:
        self.unused = [other for other in self.unused if other is not column]
        return column

    def require(self, role: str, *patterns: str) -> Column:
        if column := self.take(role, *patterns):
            return column
        headings = [column.heading for column in self.table.columns[:30]]
        raise TableError(
            f"{self.table.path}: none of the headings {headings} is the {role}; head one {role!r}"
        )

    def depths(self) -> Roles:
        """The columns of depth among those that are left."""
        named = {role: self.named[role] for role in OF_DEPTH if role in self.named}
        left = [*self.unused, *(self._given[role] for role in named if role in self._given)]
        return depth_roles(replace(self.table, columns=left), named)


def depth_roles(table: Table, named: Mapping[str, str | None]) -> Roles:
    """The columns that give the depth, and no others."""
    return Roles(table, {role: None for role in ROLES if role not in OF_DEPTH} | dict(named))
