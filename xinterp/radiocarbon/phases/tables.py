"""Each date's stretch of its curve, tabulated so that the sampler can look it up."""

import math
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import inline
from xinterp.radiocarbon.reservoirs import CorrectedDate
from xinterp.radiocarbon.scales import MEAN_LIFE, as_f14c

_CELLS, _SIGMAS = 1024, 6.0


class DateTables(NamedTuple):
    """A table for each date, on even cells of the calendar ages within `_SIGMAS` errors of it."""

    #: Where each table starts, and the years in one of its cells.
    youngest: Floats
    steps: Floats
    #: The F14C, or a calendar age itself.
    measured: Floats
    #: (date, cell): what would be measured, and the variance about that.
    expected: Floats
    variances: Floats
    #: (date, cell + 1): the calibrated probability below each edge of a cell.
    cumulative: Floats
    #: The number of each date's shared offset, and what one deviation of it takes off log F14C.
    reservoirs: Integers
    loadings: Floats
    outlier_priors: Floats

    @classmethod
    def of(cls, dates: list[CorrectedDate], outlier_priors: Floats) -> "DateTables":
        names = list(dict.fromkeys(date.reservoir for date in dates))
        columns = zip(*(_table(date, row) for row, date in enumerate(dates)), strict=True)
        loadings = [date.reservoir_error / MEAN_LIFE if date.curve else 0.0 for date in dates]
        reservoirs = np.array([names.index(date.reservoir) for date in dates])
        return cls._make([*map(np.array, columns), reservoirs, np.array(loadings), outlier_priors])

    def quantiles(self, share: float) -> Floats:
        """A quantile of each date's age, calibrated without the others."""
        cells = [np.interp(share, row, np.arange(_CELLS + 1)) for row in self.cumulative]
        return self.youngest + self.steps * cells


def _table(date: CorrectedDate, row: int) -> tuple[float, float, float, Floats, Floats, Floats]:
    """One date's entries in the first six fields of `DateTables`."""
    young, old = date.age - _SIGMAS * date.error, date.age + _SIGMAS * date.error
    if curve := date.curve:
        measured, error = as_f14c(np.array(date.age), np.array(date.error))
        on_curve, curve_error = curve.at(curve.cal_bp)
        scores = (on_curve - measured) / np.hypot(error, curve_error)
        span = curve.span_within(scores, _SIGMAS)
        if not (span and curve.span_within(scores, _SIGMAS / 2)):
            raise ValueError(
                f"`age` {date.age:g}, at position {row}, lies beyond the `curve` {curve.name}; "
                "name a post-bomb curve or 'none', or leave it out"
            )
        young, old = span
    step = (old - young) / _CELLS
    ages = young + step * (np.arange(_CELLS) + 0.5)
    if curve:
        expected, curve_error = curve.at(ages)
        total = error**2 + curve_error**2
        variances = total - (measured * date.reservoir_error / MEAN_LIFE) ** 2
    else:
        measured, expected = np.array(date.age), ages
        total = variances = np.full(_CELLS, date.error**2)
    density = np.exp(-((measured - expected) ** 2) / (2 * total)) / np.sqrt(total)
    # A floor, so that every cell can be proposed.
    cumulative = np.r_[0, np.cumsum(density / density.sum() + 1e-3 / _CELLS)]
    return young, step, float(measured), expected, variances, cumulative / cumulative[-1]


@inline
def log_likelihood(tables: DateTables, date: int, age: float, offsets: Floats) -> float:
    """The log likelihood of the `age` of a date's carbon, given the standardised `offsets`."""
    place = (age - tables.youngest[date]) / tables.steps[date]
    within = min(max(place, 0.0), _CELLS - 0.5)
    expected, variance = tables.expected[date, int(within)], tables.variances[date, int(within)]
    if tables.loadings[date]:
        expected *= math.exp(-tables.loadings[date] * offsets[tables.reservoirs[date]])
    # Beyond its table a date goes on as its Gaussian would.
    score = abs(tables.measured[date] - expected) / math.sqrt(variance)
    score += abs(place - within) * 2 * _SIGMAS / _CELLS
    return -0.5 * (score**2 + math.log(variance))


@inline
def propose_age(tables: DateTables, date: int, generator: np.random.Generator) -> float:
    """A draw from the date's calibrated density."""
    share, low, high = generator.random(), 0, _CELLS
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if tables.cumulative[date, middle] <= share else (low, middle)
    return tables.youngest[date] + tables.steps[date] * (low + generator.random())


@inline
def proposal_density(tables: DateTables, date: int, age: float) -> float:
    """The density of `propose_age`."""
    place = (age - tables.youngest[date]) / tables.steps[date]
    if not 0 <= place < _CELLS:
        return 0.0
    mass = tables.cumulative[date, int(place) + 1] - tables.cumulative[date, int(place)]
    return mass / tables.steps[date]
