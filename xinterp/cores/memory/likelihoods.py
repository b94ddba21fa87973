"""The dates' likelihoods, tabulated on calendar age so that a sampler can look them up.

A table is even in u / (|u| + 1), where u = (age - centre) / half_width: fine where a date has its
peaks, and ever coarser in the tails where it is an outlier.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.measurements import Date
from xinterp.cores.memory.prior import ERROR_MULTIPLIERS, OUTLIER_SHARES
from xinterp.kernels.compiling import inline

#: The entries of a table on either side of its centre.
_HALF = 1024
_PLACES = np.arange(1 - _HALF, _HALF) / _HALF
_OFFSETS = _PLACES / (1 - abs(_PLACES))
_TINY = 1e-300


class DateLikelihood(NamedTuple):
    """One date's likelihood at its tabulated `ages`, in a core of each grade."""

    centre: float
    half_width: float
    #: (good | outlier, grade, age), times their priors.
    parts: Floats
    is_limit: bool

    @classmethod
    def of(cls, date: Date) -> "DateLikelihood":
        young, old = date.bracket()
        centre, half_width = (young + old) / 2, (old - young) / 2
        # Only radiocarbon errors widen with the grade, and not that of a date known to be good.
        may_widen = date.curve is not None and date.outlier_prior != 0
        multipliers = ERROR_MULTIPLIERS if may_widen else np.ones(len(ERROR_MULTIPLIERS))
        ages = centre + half_width * _OFFSETS
        parts = [
            date._replace(error=multiplier * date.error).likelihoods(ages, outlier_share)
            for multiplier, outlier_share in zip(multipliers, OUTLIER_SHARES, strict=True)
        ]
        return cls(centre, half_width, np.swapaxes(parts, 0, 1), date.limit != 0)

    @property
    def ages(self) -> Floats:
        return self.centre + self.half_width * _OFFSETS

    def smeared(self, years: float) -> "DateLikelihood":
        """The likelihood of a thick sample: the running mean over the `years` that it spans."""
        if self.is_limit or years < 0.01 * self.half_width:
            return self
        wider = self._replace(half_width=self.half_width + years / 2)
        edges = wider.ages + np.array([[-0.5], [0.5]]) * years
        rows = self.parts.reshape(-1, len(_OFFSETS))
        totals = cumulative_trapezoid(rows, self.ages, initial=0)
        means = [np.diff(np.interp(edges, self.ages, total), axis=0)[0] / years for total in totals]
        # Far out, the slice makes no difference and the table is too coarse to sum.
        far = rows * (self.half_width / wider.half_width) ** 2
        parts = np.where(abs(_OFFSETS) > 10, far, means)
        return wider._replace(parts=parts.reshape(self.parts.shape))

    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation of the calibrated age, if the date is no outlier."""
        weights = self.parts[0, 0] * np.gradient(_OFFSETS)
        if self.is_limit or not weights.sum() > _TINY:
            return self.centre, self.half_width
        mean = np.average(self.ages, weights=weights)
        return mean, np.sqrt(np.average((self.ages - mean) ** 2, weights=weights))

    def total(self) -> Floats:
        """The whole likelihood, good or outlier, as (grade, age)."""
        return np.asarray(self.parts.sum(axis=0) + _TINY)

    def outlier_probability(self, ages: Floats, grades: Integers) -> float:
        """Judged by the stated error: draws of its age are reweighted to the soundest grade."""
        outlier = np.interp(ages, self.ages, self.parts[1, 0])
        total = [np.interp(ages, self.ages, row) for row in self.total()]
        sampled = np.choose(grades, total)
        return float(np.sum((outlier + _TINY) / sampled) / np.sum(total[0] / sampled))


class LikelihoodTables(NamedTuple):
    """The likelihoods of all the dates, from the top down, as arrays for the kernels."""

    #: A knot's dates are those from its entry here up to the next knot's.
    first: Integers
    centres: Floats
    half_widths: Floats
    #: (date, grade, age)
    logs: Floats
    #: A Gaussian approximation of each date, for proposals.
    means: Floats
    sds: Floats
    #: The age of each knot that is a fixed point; NaN at the others.
    fixed: Floats
    youngest: float

    @classmethod
    def of(
        cls, dates: list[DateLikelihood], knot_of_date: Integers, fixed: Floats, youngest: float
    ) -> "LikelihoodTables":
        dates = [dates[i] for i in np.argsort(knot_of_date, kind="stable")]
        rows = [(date.centre, date.half_width, *date.moments()) for date in dates]
        centres, half_widths, means, sds = np.reshape(rows, (-1, 4)).T.copy()
        shape = -1, len(OUTLIER_SHARES), len(_OFFSETS)
        logs = np.log([date.total() for date in dates]).reshape(shape)
        first = np.searchsorted(np.sort(knot_of_date), np.arange(len(fixed) + 1))
        return cls(first, centres, half_widths, logs, means, sds, fixed, youngest)


@inline
def log_likelihood(tables: LikelihoodTables, grade: int, knot: int, age: float) -> float:
    """The log likelihood of the dates at a knot."""
    if not age >= tables.youngest:
        return -math.inf
    total, last = 0.0, 2 * _HALF - 2
    for date in range(tables.first[knot], tables.first[knot + 1]):
        offset = (age - tables.centres[date]) / tables.half_widths[date]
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
    """Draw from the Gaussian approximation of one of a knot's dates. It must have some."""
    count = tables.first[knot + 1] - tables.first[knot]
    date = tables.first[knot] + int(generator.random() * count)
    return tables.means[date] + 1.2 * tables.sds[date] * generator.standard_normal()


@inline
def proposal_density(tables: LikelihoodTables, knot: int, age: float) -> float:
    """The density of `propose_age`."""
    total = 0.0
    for date in range(tables.first[knot], tables.first[knot + 1]):
        width = 1.2 * tables.sds[date]
        total += math.exp(-0.5 * ((age - tables.means[date]) / width) ** 2) / width
    return total / (math.sqrt(2 * math.pi) * (tables.first[knot + 1] - tables.first[knot]))
