"""The dates' likelihoods as tables that a sampler can read quickly.

A table is even in ``offset / (abs(offset) + reach)``: fine where a date has its peaks, and ever
coarser in the tails where it is an outlier.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.measurements import Date
from xinterp.cores.memory.prior import DOUBTS, SCATTERS
from xinterp.kernels.compiling import inline

_HALF = 1024
_PLACES = np.arange(1 - _HALF, _HALF) / _HALF
_OFFSETS = _PLACES / (1 - abs(_PLACES))
_TINY = 1e-300


class Likelihood(NamedTuple):
    """The densities of one date at some calendar ages, in a core of each grade."""

    centre: float
    reach: float
    #: (good | outlier, grade, age), times their priors.
    parts: Floats

    @classmethod
    def of(cls, date: Date) -> "Likelihood":
        young, old = date.bracket()
        centre, reach = (young + old) / 2, (old - young) / 2
        # The scatter is that of carbon, so a calendar age keeps its error.
        scatters = SCATTERS if date.curve is not None else np.ones(len(SCATTERS))
        parts = [
            date._replace(error=scatter * date.error).likelihoods(centre + reach * _OFFSETS, doubt)
            for scatter, doubt in zip(scatters, DOUBTS, strict=True)
        ]
        return cls(centre, reach, np.swapaxes(parts, 0, 1))

    @property
    def ages(self) -> Floats:
        return self.centre + self.reach * _OFFSETS

    def smeared(self, years: float) -> "Likelihood":
        """For a sample from anywhere in a slice that holds so many years."""
        if years < 0.01 * self.reach:
            return self
        wider = self._replace(reach=self.reach + years / 2)
        edges = wider.ages + np.array([[-0.5], [0.5]]) * years
        rows = self.parts.reshape(-1, len(_OFFSETS))
        totals = cumulative_trapezoid(rows, self.ages, initial=0)
        means = [np.diff(np.interp(edges, self.ages, total), axis=0)[0] / years for total in totals]
        # Far out, the slice makes no difference and the table is too coarse to sum.
        far = rows * (self.reach / wider.reach) ** 2
        parts = np.where(abs(_OFFSETS) > 10, far, means)
        return wider._replace(parts=parts.reshape(self.parts.shape))

    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation of the age, if the date is as good as it says."""
        weights = self.parts[0, 0] * np.gradient(_OFFSETS)
        if not weights.sum() > _TINY:
            return self.centre, self.reach
        mean = np.average(self.ages, weights=weights)
        return mean, np.sqrt(np.average((self.ages - mean) ** 2, weights=weights))

    def mixed(self) -> Floats:
        """(grade, age)"""
        return np.asarray(self.parts.sum(axis=0) + _TINY)

    def outlier_probability(self, ages: Floats, grades: Integers) -> float:
        """With this one date held to its stated error, however much the core's others scatter."""
        outlier, *mixed = (
            np.interp(ages, self.ages, own) for own in (self.parts[1, 0], *self.mixed())
        )
        sampled = np.choose(grades, mixed)
        return float(np.sum((outlier + _TINY) / sampled) / np.sum(mixed[0] / sampled))


class Tables(NamedTuple):
    """The dates that have an error, from the top down, and what else is known at each knot."""

    #: A knot's dates are those from its entry here up to the next knot's.
    first: Integers
    centres: Floats
    reaches: Floats
    #: (date, grade, age)
    logs: Floats
    means: Floats
    deviations: Floats
    #: The age of each knot that is a fixed point; NaN at the others.
    fixed: Floats
    youngest: float

    @classmethod
    def of(cls, dates: list[Likelihood], homes: Integers, fixed: Floats, young: float) -> "Tables":
        """`homes` are the dates' knots."""
        dates = [dates[i] for i in np.argsort(homes, kind="stable")]
        rows = np.array([(own.centre, own.reach, *own.moments()) for own in dates]).reshape(-1, 4)
        centres, reaches, means, deviations = (column.copy() for column in rows.T)
        logs = np.log([own.mixed() for own in dates]).reshape(-1, len(DOUBTS), len(_OFFSETS))
        first = np.searchsorted(np.sort(homes), np.arange(len(fixed) + 1))
        return cls(first, centres, reaches, logs, means, deviations, fixed, young)


@inline
def fit(tables: Tables, grade: int, knot: int, age: float) -> float:
    """The log likelihood of the dates at a knot."""
    if not age >= tables.youngest:
        return -math.inf
    total, last = 0.0, 2 * _HALF - 2
    for date in range(tables.first[knot], tables.first[knot + 1]):
        offset = (age - tables.centres[date]) / tables.reaches[date]
        place = _HALF * offset / (abs(offset) + 1) + (_HALF - 1)
        if 0 <= place < last:
            left = int(place)
            low, high = tables.logs[date, grade, left], tables.logs[date, grade, left + 1]
            total += low + (place - left) * (high - low)
        else:  # an outlier's density falls with the square of the distance
            end = tables.logs[date, grade, 0 if offset < 0 else last]
            total += end - 2 * math.log(abs(offset) / (_HALF - 1))
    return total


@inline
def guess(tables: Tables, knot: int, generator: np.random.Generator) -> float:
    """An age that suits one of the dates at a knot, which must have some."""
    count = tables.first[knot + 1] - tables.first[knot]
    date = tables.first[knot] + int(generator.random() * count)
    return tables.means[date] + 1.2 * tables.deviations[date] * generator.standard_normal()


@inline
def density_of_guess(tables: Tables, knot: int, age: float) -> float:
    total = 0.0
    for date in range(tables.first[knot], tables.first[knot + 1]):
        width = 1.2 * tables.deviations[date]
        total += math.exp(-0.5 * ((age - tables.means[date]) / width) ** 2) / width
    return total / (math.sqrt(2 * math.pi) * (tables.first[knot + 1] - tables.first[knot]))
