"""The variance within a gap, from analogues: observed stretches of the record that are like it.

A roughness that is read off neighbouring values says little about a long gap: ice that is forming
moves far more in three weeks than its daily changes suggest. So each gap is compared with the
observed windows of its length. Those count most whose edges are as active as the gap's own.
"""

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.kernels.compiling import inline, kernel

#: A step is a gap if it is this many times the steps beside it.
_GAP = 3.5
#: A window's length may differ from the gap's by this share.
_SLACK = 0.25
#: Windows start within this many observations of a gap, which keeps the cost linear.
_REACH = 1000


def gap_variance(
    position: Floats, present: Mask, cells: Integers, curve: Floats, cubic: bool
) -> Floats:
    """The mean squared error of interpolating across each knot's gap, as (row, cell).

    It is 0 outside gaps, and in all but these `cells`. `curve` is the record without its noise.
    The interpolation is by a chord, or by the `cubic` that has the slopes at both edges.
    """
    variance = np.zeros(curve.shape)
    _gap_variance(position, np.ascontiguousarray(curve), present, cells, cubic, variance)
    return variance


@kernel
def _gap_variance(
    position: Floats, curve: Floats, present: Mask, cells: Integers, cubic: bool, variance: Floats
) -> None:
    for cell in cells:
        knots = position[:, min(cell, position.shape[1] - 1)]
        rows = np.flatnonzero(present[:, cell])
        x, y = knots[rows], curve[:, cell][rows]
        for left in range(1, len(x) - 2):
            length = x[left + 1] - x[left]
            before, after = _spacing(x, left - 1, left - 2), _spacing(x, left + 1, left + 2)
            if length > _GAP * max(before, after) > 0:  # a change of sampling rate is no gap
                middle = _mid_gap_variance(x, y, left, cubic)
                for row in range(rows[left] + 1, rows[left + 1]):
                    share = (knots[row] - x[left]) / length
                    variance[row, cell] = 4 * share * (1 - share) * middle


@inline
def _mid_gap_variance(x: Floats, y: Floats, left: int, cubic: bool) -> float:
    length, activity = x[left + 1] - x[left], _activity(x, y, left, left + 1)
    squares = total = 0.0
    middle = end = 0
    for start in range(max(left - _REACH, 1), min(left + _REACH, len(x) - 3)):
        middle, end = max(middle, start + 1), max(end, start + 2)
        while end < len(x) - 2 and x[end] + x[end + 1] < 2 * (x[start] + length):
            end += 1
        while middle < end - 1 and x[middle] + x[middle + 1] < x[start] + x[end]:
            middle += 1
        width = x[end] - x[start]
        if abs(width - length) > _SLACK * length:
            continue
        share, rise = (x[middle] - x[start]) / width, y[end] - y[start]
        if abs(share - 0.5) > _SLACK:
            continue
        miss = y[middle] - y[start] - share * rise
        if cubic:
            before, after = (width * _slope(x, y, start - 1), width * _slope(x, y, end))
            miss -= share * (1 - share) * ((1 - share) * (before - rise) - share * (after - rise))
        ratio = _activity(x, y, start, end) / activity
        weight = (4 / (ratio + 2 + 1 / ratio)) ** 2 + 1e-200
        squares += weight * miss**2
        total += weight * 4 * share * (1 - share)
    return squares / total if total > 0 else 0.0


@inline
def _spacing(x: Floats, one: int, other: int) -> float:
    """The shorter of two steps, so that a lone value between two gaps leaves both as gaps."""
    other = min(max(other, 0), len(x) - 2)
    return min(x[one + 1] - x[one], x[other + 1] - x[other])


@inline
def _slope(x: Floats, y: Floats, left: int) -> float:
    step = x[left + 1] - x[left]
    return (y[left + 1] - y[left]) / step if step > 0 else 0.0


@inline
def _activity(x: Floats, y: Floats, start: int, end: int) -> float:
    """What can be seen of a window from outside: the squared slopes before, across and after it."""
    across = (y[end] - y[start]) / (x[end] - x[start])
    return _slope(x, y, start - 1) ** 2 + 2 * across**2 + _slope(x, y, end) ** 2 + 1e-150
