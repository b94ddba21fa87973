"""The peaks of a smooth function, read off a coarse scan of it.

A log likelihood is analytic in a log variance, so a polynomial through neighbouring ticks shows
the peaks between them. It has six points, and fewer near the ends so that it stays centred:
a one-sided polynomial would ripple where the likelihood levels off.
"""

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import (
    WIDTH,
    Lanes,
    lanes,
    load,
    maximum,
    minimum,
    padded,
    put,
    scratch,
    store,
    take,
    where,
)

#: Heights that differ by less than this are level.
FLAT = 1e-7
_FINER, _REACH = 4, 3
_NO_PEAK = -1e300


def _lagrange(reach: int) -> Floats:
    """Weights (part of a step, tick) on `reach` ticks to either side."""
    nodes, parts = np.arange(1 - reach, reach + 1), np.arange(_FINER) / _FINER
    weights = np.vander(parts, len(nodes)) @ np.linalg.inv(np.vander(nodes))
    return np.pad(weights, [(0, 0), (_REACH - reach,) * 2])


_WEIGHTS = np.array([_lagrange(reach) for reach in range(1, _REACH + 1)])


def two_peaks(heights: Floats, counts: Integers) -> Floats:
    """The two highest peaks and the dip between them, as fractions of each cell's scan.

    `heights` is (tick, cell), of which a cell uses its first `counts`. An absent peak is NaN.
    """
    heights, steps = padded(heights), padded(counts - 1.0)
    places = np.empty((3, len(steps)))
    _two_peaks(heights, steps, places)
    return places[:, : len(counts)]


@kernel
def _two_peaks(heights: Floats, steps: Floats, places: Floats) -> None:
    fine = scratch(len(heights) * _FINER + 1, 1)
    for cell in range(0, len(steps), WIDTH):
        last = load(steps, (cell,)) * _FINER
        _refine(heights, cell, load(steps, (cell,)), fine)
        top, runner_up = last, lanes(-1.0)
        highest = second = lanes(_NO_PEAK)
        for i in range(len(fine) - _FINER):
            height, rise, fall, place = _look(fine, i, last)
            is_peak = where(rise > 0.0, where(fall < 0.0, 0.0, rise + fall), 0.0)
            height = where(last < i, _NO_PEAK, where(is_peak > FLAT, height, _NO_PEAK))
            runner_up = where(highest < height, top, where(second < height, place, runner_up))
            top = where(highest < height, place, top)
            highest, second = maximum(highest, height), maximum(second, minimum(highest, height))

        left, right = minimum(top, runner_up), maximum(top, runner_up)
        dip, lowest = left, lanes(-_NO_PEAK)
        for i in range(len(fine) - _FINER):
            height, _, _, place = _look(fine, i, last)
            height = where(left < i, where(i < right, height, lowest), lowest)
            dip, lowest = where(height < lowest, place, dip), minimum(height, lowest)
        store(places, (0, cell), top / last)
        store(places, (1, cell), where(second > _NO_PEAK, runner_up / last, np.nan))
        store(places, (2, cell), where(second > _NO_PEAK, dip / last, np.nan))


@inline
def _refine(heights: Floats, cell: int, steps: Lanes, fine: Floats) -> None:
    for tick in range(len(heights)):
        room = minimum(steps - tick, lanes(tick + 1))
        for part in range(_FINER):
            line = cubic = quintic = lanes(0.0)
            for k in range(2 * _REACH):
                near = tick + k + 1 - _REACH  # beyond the ends it has no weight
                height = load(heights, (near if 0 <= near < len(heights) else tick, cell))
                line += _WEIGHTS[0, part, k] * height
                cubic += _WEIGHTS[1, part, k] * height
                quintic += _WEIGHTS[2, part, k] * height
            chosen = where(room < 2.0, line, where(room < 3.0, cubic, quintic))
            put(fine, (tick * _FINER + part, 0), chosen)


@inline
def _look(fine: Floats, i: int, last: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """A point's height, how far it stands above each neighbour, and their parabola's vertex."""
    height = take(fine, (i, 0))
    rise = height - take(fine, (i - 1, 0)) if i else lanes(1.0)
    fall = where(i < last, height - take(fine, (i + 1, 0)), 1.0)
    shift = 0.5 * (rise - fall) / (rise + fall) if i else lanes(0.0)
    return height, rise, fall, i + where(i < last, shift, 0.0)
