"""The likelihood of calendar ages for many dates, in F14C, on the part of a curve that matters."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from xinterp.basics.arrays import Floats, Integers
from xinterp.basics.status import Status
from xinterp.kernels.compiling import kernel
from xinterp.labelled.results.densities import CUT_SHORT
from xinterp.radiocarbon.curves import Curve

#: In standard deviations: where the likelihood is cut off, where a date that lies beyond all of
#: the curve is flagged, and where it gets no result.
_CUT_OFF, _FLAGGED, _REFUSED = 6.0, 2.5, 5.0
_ROOT_2_PI = math.sqrt(2 * math.pi)


class DateSummary(NamedTuple):
    """The variables of a result that hold one number for each date."""

    mean: Floats
    median: Floats
    variance: Floats
    evidence: Floats
    status: Integers


@dataclass(frozen=True)
class RadiocarbonDates:
    """Dates on one curve. The grid's calendar ages are whole numbers of steps from `first`."""

    #: In F14C, on the grid.
    curve: Floats
    curve_variance: Floats
    first: int
    steps_per_year: int
    f14c: Floats
    variance: Floats
    #: (start | end, date): the grid points outside which a date's likelihood is cut off.
    windows: Integers
    #: How far each date lies beyond the curve, in standard deviations.
    beyond: Floats
    #: Whether the curve stops short of the present, so that its young end may cut a date too.
    stops_early: bool

    @classmethod
    def on(
        cls, curve: Curve, steps_per_year: int, f14c: Floats, error: Floats
    ) -> "RadiocarbonDates":
        first = math.ceil(curve.cal_bp[0] * steps_per_year)
        last = math.floor(curve.cal_bp[-1] * steps_per_year)
        grid = np.arange(first, last + 1) / steps_per_year
        mean, sd = curve.at(np.clip(grid, *curve.cal_bp[[0, -1]]))
        lowest = np.minimum.accumulate(mean - _CUT_OFF * sd)
        highest = np.maximum.accumulate((mean + _CUT_OFF * sd)[::-1])[::-1]
        start = np.searchsorted(-lowest, -(f14c + _CUT_OFF * error))
        end = np.searchsorted(-highest, -(f14c - _CUT_OFF * error), "right")
        top, bottom = mean.argmax(), mean.argmin()
        beyond = np.maximum(
            (f14c - mean[top]) / np.hypot(error, sd[top]),
            (mean[bottom] - f14c) / np.hypot(error, sd[bottom]),
        )
        windows = np.array([start, np.where(beyond < _REFUSED, np.maximum(start, end), start)])
        stops_early = bool(curve.cal_bp[0] > 0)
        return cls(mean, sd**2, first, steps_per_year, f14c, error**2, windows, beyond, stops_early)

    def summarise(self) -> DateSummary:
        table = np.empty((6, len(self.f14c)))
        _summarise(self.curve, self.curve_variance, self.f14c, self.variance, self.windows, table)
        mean, median, variance, total, at_old_end, at_young_end = table
        at_end = np.maximum(at_old_end, at_young_end * self.stops_early)
        off = (self.beyond > _FLAGGED) | (at_end > CUT_SHORT) | ~(total > 0)
        mean, median = (np.array([mean, median]) + self.first) / self.steps_per_year
        variance, evidence = variance / self.steps_per_year**2, np.log(total / len(self.curve))
        return DateSummary(mean, median, variance, evidence, Status.OFF_CURVE.where(off))

    def density(self, date: int, first: int, out: Floats) -> None:
        """Write a date's density per year into zeros on a grid that starts at step `first`."""
        start, end = self.windows[:, date]
        in_window = out[self.first - first + start :][: end - start]
        total = _evaluate(
            self.curve, self.curve_variance, self.f14c[date], self.variance[date], start, in_window
        )
        if total > 0:
            in_window *= self.steps_per_year / total
        else:
            out[:] = np.nan


@dataclass(frozen=True)
class CalendarDates:
    """Ages that need no curve. They stand in for `RadiocarbonDates`, on the same grid."""

    steps_per_year: int
    age: Floats
    error: Floats
    windows: Integers
    first: int = 0

    @classmethod
    def on(cls, steps_per_year: int, age: Floats, error: Floats) -> "CalendarDates":
        ends = np.clip((age + np.outer([-_CUT_OFF, _CUT_OFF], error)) * steps_per_year, -1e15, 1e15)
        return cls(steps_per_year, age, error, np.rint(ends).astype(int) + np.array([[-1], [2]]))

    def summarise(self) -> DateSummary:
        unknown, clean = np.full(len(self.age), np.nan), np.zeros(len(self.age), int)
        return DateSummary(self.age, self.age, self.error**2, unknown, clean)

    def density(self, date: int, first: int, out: Floats) -> None:
        start, end = self.windows[:, date]
        edges = (np.arange(start, end + 1) - 0.5) / self.steps_per_year
        below = special.ndtr((edges - self.age[date]) / max(self.error[date], 1e-9))
        out[start - first : end - first] = np.diff(below) * self.steps_per_year


@kernel
def _evaluate(
    curve: Floats, curve_variance: Floats, f14c: float, variance: float, start: int, out: Floats
) -> float:
    """Write a date's likelihood from grid point `start` on into `out`, and return its sum."""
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
    """Mean, median and variance in grid steps, the total, and each end's share of the peak."""
    buffer = np.empty(len(curve))
    for date in range(len(f14c)):
        start, end = windows[0, date], windows[1, date]
        likelihoods = buffer[: end - start]
        total = _evaluate(curve, curve_variance, f14c[date], variance[date], start, likelihoods)
        if not total > 0:
            table[:, date] = np.nan
            continue
        first = second = cumulative = median = peak = 0.0
        for i, likelihood in enumerate(likelihoods):
            if cumulative < total / 2 <= cumulative + likelihood:
                median = i - 0.5 + (total / 2 - cumulative) / likelihood
            cumulative, peak = cumulative + likelihood, max(peak, likelihood)
            first, second = first + i * likelihood, second + i * i * likelihood
        table[0, date], table[1, date] = start + first / total, start + median
        table[2, date], table[3, date] = max(second / total - (first / total) ** 2, 0.0), total
        table[4, date] = likelihoods[-1] / peak if end == len(curve) else 0.0
        table[5, date] = likelihoods[0] / peak if start == 0 else 0.0
