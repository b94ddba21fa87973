"""What a tile says of each cell, and how the tiles that share a cell are merged."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.basics.status import Status


class Row(IntEnum):
    """The rows of a report, whose columns are cells. Those before `EVIDENCE` are whole numbers."""

    STATUS = 0
    RANK = 1
    NEIGHBORS = 2
    EVIDENCE = 3
    NOISE = 4
    AMPLITUDE = 5
    LENGTH = 6
    DURATION = 7
    SERIES_WEIGHT = 8
    LOWER_BOUND = 9
    UPPER_BOUND = 10


_AVERAGED = slice(Row.EVIDENCE, Row.LOWER_BOUND)


class ReportPart(NamedTuple):
    cells: Integers
    weight: Floats
    #: How many time steps the tile answers for.
    steps: float
    report: Floats


def blank(cells: int) -> Floats:
    report = np.full((len(Row), cells), np.nan)
    report[: Row.EVIDENCE] = 0
    return report


def flag(report: Floats, cells: Integers | Mask, status: Status | Integers) -> None:
    report[Row.STATUS, cells] = report[Row.STATUS, cells].astype(int) | status


@np.errstate(invalid="ignore", over="ignore")
def merge(parts: Sequence[ReportPart], cells: int) -> Floats:
    """Flags are joined, the highest rank and the widest bounds count, evidence adds up, and the
    rest is averaged."""
    merged, weights = blank(cells), np.zeros((len(Row), cells))
    merged[_AVERAGED] = 0
    for where, weight, steps, report in parts:
        report = report.copy()
        flag(merged, where, report[Row.STATUS].astype(int))
        for row in Row.RANK, Row.NEIGHBORS, Row.UPPER_BOUND, Row.LOWER_BOUND:
            widest = np.fmin if row == Row.LOWER_BOUND else np.fmax
            merged[row, where] = widest(merged[row, where], report[row])
        report[Row.NOISE] **= 2
        report[Row.EVIDENCE] /= steps
        share = np.isfinite(report[_AVERAGED]) * weight * steps
        merged[_AVERAGED, where] += np.where(share > 0, report[_AVERAGED], 0) * share
        weights[_AVERAGED, where] += share
    weights[Row.EVIDENCE] = weights[Row.EVIDENCE] > 0
    merged[_AVERAGED] /= weights[_AVERAGED]
    merged[Row.NOISE] **= 0.5
    return merged
