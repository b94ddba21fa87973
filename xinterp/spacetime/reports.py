"""What a tile says of each cell, and how the tiles that share a cell are merged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers

#: The rows of a report. The first three are whole numbers.
NAMES = (
    *("status", "rank", "neighbors"),
    *("evidence", "noise", "amplitude", "length", "duration", "series_weight"),
)
STATUS, _EVIDENCE, _NOISE = map(NAMES.index, ("status", "evidence", "noise"))
WHOLE = 3


class Part(NamedTuple):
    cells: Integers
    weight: Floats
    #: How many time steps the tile answers for.
    steps: float
    report: Floats


def blank(cells: int) -> Floats:
    report = np.full((len(NAMES), cells), np.nan)
    report[:WHOLE] = 0
    return report


@np.errstate(invalid="ignore", over="ignore")
def merge(parts: Sequence[Part], cells: int) -> Floats:
    """Flags are joined, the highest rank counts, evidence adds up, and the rest is averaged."""
    merged, weights = np.zeros((2, len(NAMES), cells))
    for own, weight, steps, report in parts:
        own, report, weight = own[weight > 0], report[:, weight > 0], weight[weight > 0]
        merged[STATUS, own] = merged[STATUS, own].astype(int) | report[STATUS].astype(int)
        merged[1:WHOLE, own] = np.maximum(merged[1:WHOLE, own], report[1:WHOLE])
        report[_NOISE] **= 2
        report[_EVIDENCE] /= steps
        share = np.isfinite(report[WHOLE:]) * weight * steps
        merged[WHOLE:, own] += np.where(share > 0, report[WHOLE:], 0) * share
        weights[WHOLE:, own] += share
    weights[_EVIDENCE] = weights[_EVIDENCE] > 0
    merged[WHOLE:] /= weights[WHOLE:]
    merged[_NOISE] **= 0.5
    return merged
