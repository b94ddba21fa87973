"""One proxy's fit, read through each draw of the ages, and the draws' mixture."""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.basics.status import Status
from xinterp.cores.proxies.timescales import Timescales

#: A time gets a value if the proxy holds it in at least this share of the draws.
_LIKELY = 0.5
_ROUNDING = 1e-6  # years


class ProxyReader(NamedTuple):
    """Reads a fit at given times through `members` timescales, and mixes the readings."""

    timescales: Timescales
    members: int
    draws: int
    #: The years by which a time may lie beyond the samples.
    margin: float

    def read(
        self, curves: Floats, paths: Floats, ends: Floats, at: Floats, width: Floats
    ) -> tuple[Array, ...]:
        """The mixture's `curves`, its draws, and each time's presence and status.

        `curves` are (mean | variance, order of derivative, place), and `paths` (draw, place) are
        joint draws. `ends` are the first and last sample's places. A `width` makes `at` bins.
        """
        places, shape, at, width = self.timescales.places, at.shape, at.ravel(), width.ravel()
        in_core = (places >= ends[0] - self.margin) & (places <= ends[1] + self.margin)
        # (beyond the core | in a hiatus, cell): those between places, and one past either end.
        absent = np.pad([~(in_core[1:] & in_core[:-1]), self.timescales.is_gap], [(0, 0), (1, 1)])
        absent[0, [0, -1]] = True
        values, absences = np.zeros((*curves.shape[:2], len(at))), np.zeros((2, len(at)))
        squares, count = np.zeros(values.shape[1:]), np.zeros(len(at))
        draws = np.full((self.draws, len(at)), np.nan)
        for member in range(max(self.members, self.draws)):
            ages = self.timescales.ages[member % len(self.timescales.ages)]
            path = paths[member] if member < len(paths) else curves[0, 0]
            if width.any():
                reading, drawn, absence = _in_bins(ages, curves[0, 0], path, absent, at, width)
            else:
                reading, drawn, absence = _at_times(ages, places, curves, path, absent, at)
            if member < self.draws:
                draws[member] = drawn
            if member < self.members:
                known = ~np.isnan(reading[0, 0])
                count, absences = count + known, absences + absence
                step = np.where(known, reading - values, 0)  # Welford's running moments
                values += step / np.maximum(count, 1)
                squares += step[0] ** 2 * (1 - 1 / np.maximum(count, 1))
        values[1] += squares / np.maximum(count, 1)
        blank = count < _LIKELY * self.members
        values[..., blank] = draws[:, blank] = np.nan
        is_absent = absences.sum(axis=0) > (1 - _LIKELY) * self.members
        is_beyond = absences[0] >= absences[1]
        status = Status.BEYOND_CORE.where(is_absent & is_beyond)
        status |= Status.IN_HIATUS.where(is_absent & ~is_beyond)
        found = values, draws, count / self.members, status
        return tuple(part.reshape(part.shape[:-1] + shape) for part in found)


def _at_times(
    ages: Floats, places: Floats, curves: Floats, path: Floats, absent: Array, at: Floats
) -> tuple[Floats, Floats, Array]:
    """The curves and the path where one draw's `ages` put each time, and why it is absent."""
    after = np.searchsorted(ages, at + _ROUNDING)
    # A time at the very edge of what is missing is still there.
    after = np.where(absent[:, after].any(axis=0), np.searchsorted(ages, at - _ROUNDING), after)
    cell = np.clip(after - 1, 0, len(ages) - 2)
    years = np.maximum(ages[cell + 1] - ages[cell], 1e-12)
    share = np.where(absent[:, after].any(axis=0), np.nan, np.clip((at - ages[cell]) / years, 0, 1))
    reading, drawn = (
        x[..., cell] + share * (x[..., cell + 1] - x[..., cell]) for x in (curves, path)
    )
    powers = np.outer([1, 2], np.arange(curves.shape[1]))[..., None]
    return reading * ((places[cell + 1] - places[cell]) / years) ** powers, drawn, absent[:, after]


def _in_bins(
    ages: Floats, mean: Floats, path: Floats, absent: Array, at: Floats, width: Floats
) -> tuple[Floats, Floats, Array]:
    """Means over the part of each bin that the proxy holds, if that is half of it or more."""
    is_gap, is_held = absent[1, 1:-1], ~absent[:, 1:-1].any(axis=0)
    middles = [(x[1:] + x[:-1]) / 2 for x in (mean, path)]
    is_known = is_held & ~np.isnan(middles[0])
    rates = [is_gap, is_held, is_known, *(np.where(is_known, x, 0) for x in middles)]
    totals = np.pad(np.cumsum(np.array(rates) * np.diff(ages), axis=1), [(0, 0), (1, 0)])
    gap, held, known, *sums = (
        np.interp(at + width / 2, ages, total) - np.interp(at - width / 2, ages, total)
        for total in totals
    )
    reading, drawn = np.array(sums) / np.where(known >= width / 2, known, np.nan)
    absence = (held < width / 2) & np.array([gap <= width - held - gap, gap > width - held - gap])
    return np.array([[reading], [(drawn - reading) ** 2]]), drawn, absence
