"""Calibration curves in files: .14c, three-column and post-bomb."""

import re
from pathlib import Path

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.radiocarbon.scales import MEAN_LIFE
from xinterp.tables import reader
from xinterp.tables.columns import Table

#: Headings of the calendar age, the radiocarbon age and its error. The last that fits wins.
_ROLES = r"cal|year", r"14|radiocarbon", r"sigma|err|\bsd\b|±|σ"
#: The true mean life, which enters Delta 14C.
_CAMBRIDGE_LIFE = 8267.0


def read(path: Path) -> tuple[Floats, Floats, Floats]:
    """Calendar age in years BP, radiocarbon age, and its error."""
    table = reader.read(path)
    columns = _columns(table)
    headings = " ".join([*table.notes[-3:], *(column.heading for column in table.columns)])
    in_ad = re.search(r"\b(AD|CE)\b", headings) and not re.search(r"cal\W*BP", headings, re.I)
    cal_bp = 1950 - columns[0] if in_ad else columns[0]

    at, misfit = 1, 0.0
    if len(columns) == 5:  # Delta 14C follows from the two ages, which tells the columns apart
        misfit, at = min((_misfit(cal_bp, columns[i], columns[4 - i]), i) for i in (1, 3))
    ages, errors = columns[at], columns[at + 1]
    in_f14c = 0 < ages.min() <= ages.max() < 3
    if not misfit < 10 or in_f14c or np.median(errors) > max(np.ptp(cal_bp), 500):
        raise ValueError(f"{path} does not hold cal BP, 14C age and error; rearrange the `curve`")
    if np.median(ages) < 0 < np.median(cal_bp) - 1900:
        raise ValueError(f"{path} seems to count years AD; head its first column 'year AD'")
    return cal_bp, ages, errors


def _columns(table: Table) -> list[Floats]:
    kept = [column for column in table.columns if np.isfinite(column.numbers).any()]
    roles = [_role(column.heading) for column in kept]
    if sorted(roles) == [0, 1, 2]:
        kept = [kept[roles.index(role)] for role in range(3)]
    columns = [table.numbers(column) * _years_per_unit(column.heading) for column in kept]
    if len(columns) not in (3, 5):
        raise ValueError(
            f"{table.path} has {len(columns)} columns, but a `curve` has cal BP, 14C age and "
            "error, and perhaps Delta 14C and its error"
        )
    table.refuse(np.logical_or.reduce(np.isnan(columns)), "a value is missing")
    return columns


def _years_per_unit(heading: str) -> float:
    return 1000.0 if re.search(r"(?i)(?<![a-z])(ka|kyrs?)(?![a-z])", heading) else 1.0


def _role(heading: str) -> int:
    fitting = (i for i, pattern in enumerate(_ROLES) if re.search(pattern, heading, re.I))
    return max(fitting, default=-1)


@np.errstate(all="ignore")
def _misfit(cal_bp: Floats, age: Floats, delta: Floats) -> float:
    """How far a column lies from the Delta 14C that the two ages imply."""
    expected = 1000 * np.expm1(cal_bp / _CAMBRIDGE_LIFE - age / MEAN_LIFE)
    return float(np.median(np.abs(expected - delta)))
