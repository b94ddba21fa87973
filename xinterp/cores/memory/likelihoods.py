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
from xinterp.cores.memory.prior import OUTLIER_SHARES, SCATTERS
from xinterp.kernels.compiling import inline

_HALF = 1024
_PLACES = np.arange(1 - _HALF, _HALF) / _HALF
_OFFSETS = _PLACES / (1 - abs(_PLACES))
_TINY = 1e-300


class DateLikelihood(NamedTuple):
    """The densities of one date at some calendar ages, in a core of each grade."""

    centre: float
    reach: float
    #: (good | outlier, grade, age), times their priors.
    parts: Floats
    is_limit: bool

    @classmethod
    def of(cls, date: Date) -> "DateLikelihood":
        young, old = date.bracket()
        centre, reach = (young + old) / 2, (old - young) / 2
        # The scatter is that of carbon, so a calendar age keeps its error, as does a sure date.
        may_scatter = date.curve is not None and date.outlier_prior != 0
        scatters, ages = (
            SCATTERS if may_scatter else np.ones(len(SCATTERS)),
            centre + reach * _OFFSETS,
        )
        parts = [
            date._replace(error=scatter * date.error).likelihoods(ages, outlier_share)
            for scatter, outlier_share in zip(scatters, OUTLIER_SHARES, strict=True)
        ]
        return cls(centre, reach, np.swapaxes(parts, 0, 1), date.limit != 0)

    @property
    def ages(self) -> Floats:
        return self.centre + self.reach * _OFFSETS

    def smeared(self, years: float) -> "DateLikelihood":
        """For a sample from anywhere in a slice that holds so many years."""
        if self.is_limit or years < 0.01 * self.reach:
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
        if self.is_limit or not weights.sum() > _TINY:
            return self.centre, self.reach
        mean = np.average(self.ages, weights=weights)
        return mean, np.sqrt(np.average((self.ages - mean) ** 2, weights=weights))

    def mixed(self) -> Floats:
        """The whole likelihood, good or outlier, as (grade, age)."""
        return np.asarray(self.parts.sum(axis=0) + _TINY)

    def outlier_probability(self, ages: Floats, grades: Integers) -> float:
        """With this one date held to its stated error, however much the core's others scatter."""
        outlier, *mixed = (
            np.interp(ages, self.ages, row) for row in (self.parts[1, 0], *self.mixed())
        )
        sampled = np.choose(grades, mixed)
        return float(np.sum((outlier + _TINY) / sampled) / np.sum(mixed[0] / sampled))


class LikelihoodTables(NamedTuple):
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
    def of(
        cls, dates: list[DateLikelihood], knot_of_date: Integers, fixed: Floats, young: float
    ) -> "LikelihoodTables":
        dates = [dates[i] for i in np.argsort(knot_of_date, kind="stable")]
        rows = np.array([(date.centre, date.reach, *date.moments()) for date in dates]).reshape(
            -1, 4
        )
        centres, reaches, means, deviations = (column.copy() for column in rows.T)
        logs = np.log([date.mixed() for date in dates]).reshape(
            -1, len(OUTLIER_SHARES), len(_OFFSETS)
        )
        first = np.searchsorted(np.sort(knot_of_date), np.arange(len(fixed) + 1))
        return cls(first, centres, reaches, logs, means, deviations, fixed, young)


@inline
def log_likelihood(tables: LikelihoodTables, grade: int, knot: int, age: float) -> float:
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
def propose_age(tables: LikelihoodTables, knot: int, generator: np.random.Generator) -> float:
    """An age that suits one of the dates at a knot, which must have some."""
    count = tables.first[knot + 1] - tables.first[knot]
    date = tables.first[knot] + int(generator.random() * count)
    return tables.means[date] + 1.2 * tables.deviations[date] * generator.standard_normal()


@inline
def proposal_density(tables: LikelihoodTables, knot: int, age: float) -> float:
    """The density of `propose_age`."""
    total = 0.0
    for date in range(tables.first[knot], tables.first[knot + 1]):
        width = 1.2 * tables.deviations[date]
        total += math.exp(-0.5 * ((age - tables.means[date]) / width) ** 2) / width
    return total / (math.sqrt(2 * math.pi) * (tables.first[knot + 1] - tables.first[knot]))
