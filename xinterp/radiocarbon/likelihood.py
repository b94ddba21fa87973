"""The likelihood of calendar ages for many dates, in F14C, on the part of a curve that matters."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from xinterp.basics.arrays import Floats, Integers
from xinterp.basics.status import Status
from xinterp.kernels.compiling import kernel
from xinterp.radiocarbon.curves import Curve

#: In standard deviations: where the likelihood is cut off, where a date that lies beyond all of
#: the curve is flagged, and where it gets no result.
_REACH, _DOUBTFUL, _HOPELESS = 6.0, 2.5, 5.0
#: A density this high at the curve's old end, as a share of its peak, has been cut short.
_CUT_SHORT = 0.05
_ROOT_2_PI = math.sqrt(2 * math.pi)


class Summary(NamedTuple):
    mean: Floats
    median: Floats
    variance: Floats
    evidence: Floats
    status: Integers


@dataclass(frozen=True)
class Dates:
    """Dates on one curve. The grid's calendar ages are whole numbers of steps from `first`."""

    curve: Floats
    curve_variance: Floats
    first: int
    steps_per_year: int
    f14c: Floats
    variance: Floats
    #: (start | end, date): the grid points within reach of each date.
    windows: Integers
    #: How far each date lies beyond the curve, in standard deviations.
    beyond: Floats

    @classmethod
    def on(cls, curve: Curve, steps_per_year: int, f14c: Floats, error: Floats) -> "Dates":
        first = math.ceil(curve.cal_bp[0] * steps_per_year)
        last = math.floor(curve.cal_bp[-1] * steps_per_year)
        mean, spread = curve.at(
            np.clip(np.arange(first, last + 1) / steps_per_year, *curve.cal_bp[[0, -1]])
        )
        lowest = np.minimum.accumulate(mean - _REACH * spread)
        highest = np.maximum.accumulate((mean + _REACH * spread)[::-1])[::-1]
        start = np.searchsorted(-lowest, -(f14c + _REACH * error))
        end = np.searchsorted(-highest, -(f14c - _REACH * error), "right")
        top, bottom = mean.argmax(), mean.argmin()
        beyond = np.maximum(
            (f14c - mean[top]) / np.hypot(error, spread[top]),
            (mean[bottom] - f14c) / np.hypot(error, spread[bottom]),
        )
        windows = np.array([start, np.where(beyond < _HOPELESS, np.maximum(start, end), start)])
        return cls(mean, spread**2, first, steps_per_year, f14c, error**2, windows, beyond)

    def summarise(self) -> Summary:
        table = np.empty((5, len(self.f14c)))
        _summarise(self.curve, self.curve_variance, self.f14c, self.variance, self.windows, table)
        mean, median, variance, total, at_end = table
        off = (self.beyond > _DOUBTFUL) | (at_end > _CUT_SHORT) | ~(total > 0)
        mean, median = (np.array([mean, median]) + self.first) / self.steps_per_year
        variance, evidence = variance / self.steps_per_year**2, np.log(total / len(self.curve))
        return Summary(mean, median, variance, evidence, Status.OFF_CURVE.where(off))

    def density(self, date: int, first: int, out: Floats) -> None:
        """Write a date's density per year into zeros on a grid that starts at step `first`."""
        start, end = self.windows[:, date]
        own = out[self.first - first + start :][: end - start]
        total = _evaluate(
            self.curve, self.curve_variance, self.f14c[date], self.variance[date], start, own
        )
        if total > 0:
            own *= self.steps_per_year / total
        else:
            out[:] = np.nan


@dataclass(frozen=True)
class CalendarDates:
    """Ages that need no curve. They stand in for `Dates`, on the same grid."""

    steps_per_year: int
    age: Floats
    error: Floats
    windows: Integers
    first: int = 0

    @classmethod
    def on(cls, steps_per_year: int, age: Floats, error: Floats) -> "CalendarDates":
        ends = np.clip((age + np.outer([-_REACH, _REACH], error)) * steps_per_year, -1e15, 1e15)
        return cls(steps_per_year, age, error, np.rint(ends).astype(int) + np.array([[-1], [2]]))

    def summarise(self) -> Summary:
        unknown, clean = np.full(len(self.age), np.nan), np.zeros(len(self.age), int)
        return Summary(self.age, self.age, self.error**2, unknown, clean)

    def density(self, date: int, first: int, out: Floats) -> None:
        start, end = self.windows[:, date]
        edges = (np.arange(start, end + 1) - 0.5) / self.steps_per_year
        below = special.ndtr((edges - self.age[date]) / max(self.error[date], 1e-9))
        out[start - first : end - first] = np.diff(below) * self.steps_per_year


@kernel
def _evaluate(
    curve: Floats, curve_variance: Floats, f14c: float, variance: float, start: int, out: Floats
) -> float:
    total = 0.0
    for i in range(len(out)):
        precision = 1 / (variance + curve_variance[start + i])
        exponent = -0.5 * (f14c - curve[start + i]) ** 2 * precision
        out[i] = math.exp(exponent) * math.sqrt(precision) / _ROOT_2_PI if exponent > -40 else 0.0
        total += out[i]
    return total


@kernel
def _summarise(
    curve: Floats,
    curve_variance: Floats,
    f14c: Floats,
    variance: Floats,
    windows: Integers,
    table: Floats,
) -> None:
    """Mean, median and variance in grid steps, the total, and the old end's share of the peak."""
    room = np.empty(len(curve))
    for date in range(len(f14c)):
        start, end = windows[0, date], windows[1, date]
        own = room[: end - start]
        total = _evaluate(curve, curve_variance, f14c[date], variance[date], start, own)
        if not total > 0:
            table[:, date] = np.nan
            continue
        first = second = below = median = peak = 0.0
        for i, likelihood in enumerate(own):
            if below < total / 2 <= below + likelihood:
                median = i - 0.5 + (total / 2 - below) / likelihood
            below, peak = below + likelihood, max(peak, likelihood)
            first, second = first + i * likelihood, second + i * i * likelihood
        table[0, date], table[1, date] = start + first / total, start + median
        table[2, date], table[3, date] = max(second / total - (first / total) ** 2, 0.0), total
        table[4, date] = own[-1] / peak if end == len(curve) else 0.0
