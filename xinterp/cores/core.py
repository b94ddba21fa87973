"""The input and the output of an age model: a `Core`, and an `AgeEnsemble`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.measurements import Date

#: A hiatus is exponential, with this share of the span of possible ages as its mean.
HIATUS_SHARE = 0.25


class Durations(NamedTuple):
    """Years counted between pairs of depths, with independent errors."""

    #: (top | bottom, duration)
    depths: Floats = np.empty((2, 0))
    years: Floats = np.empty(0)
    errors: Floats = np.empty(0)


class CorrelatedAges(NamedTuple):
    """Calendar ages with a joint error, as lead-210 gives them."""

    depths: Floats = np.empty(0)
    ages: Floats = np.empty(0)
    covariance: Floats = np.empty((0, 0))


class SharedShift(NamedTuple):
    """What the shared errors add to the ages at some depths: `factor` times white noise."""

    depths: Floats
    factor: Floats


@dataclass(frozen=True)
class Core:
    """A core's dates and breaks, on event-free depths: growing downward, with slumps taken out."""

    dates: list[Date]
    depths: Floats
    thicknesses: Floats
    hiatuses: Floats
    boundaries: Floats
    youngest: float
    #: Lead-210 gives the ages down to this depth.
    lead_depth: float = -np.inf
    #: Set where the `dates` have had their shared errors taken out.
    shift: SharedShift | None = None

    def with_dates(self, dates: list[Date], depths: Floats) -> "Core":
        """A copy with these further dates, of no thickness."""
        return replace(
            self,
            dates=[*self.dates, *dates],
            depths=np.r_[self.depths, depths],
            thicknesses=np.r_[self.thicknesses, np.zeros(len(dates))],
        )

    @cached_property
    def knots(self) -> Floats:
        """The depths whose ages are sampled, in order: dates, boundaries, and each hiatus twice."""
        distinct = np.unique(np.r_[self.depths, self.boundaries, self.hiatuses])
        return np.sort(np.r_[distinct, self.hiatuses])

    @cached_property
    def date_knots(self) -> Integers:
        return np.searchsorted(self.knots, self.depths)

    @cached_property
    def hiatus_knots(self) -> Integers:
        """The knots on either side of each hiatus, as (above | below, hiatus)."""
        return np.searchsorted(self.knots, self.hiatuses) + np.array([[0], [1]])

    @cached_property
    def fixed_ages(self) -> Floats:
        """The age of each knot that has a date with no error; NaN at the others."""
        ages, is_fixed = np.full(len(self.knots), np.nan), [date.is_fixed for date in self.dates]
        ages[self.date_knots[is_fixed]] = [date.age for date in self.dates if date.is_fixed]
        return ages

    @cached_property
    def approximate_ages(self) -> Floats:
        """The dates' rough calendar ages and errors, as (age | error, date)."""
        return np.array([date.approximate() for date in self.dates]).T

    @cached_property
    def floor(self) -> float:
        """The least age that may be drawn: `youngest`, unless a calendar date lies beyond it."""
        ages, errors = self.approximate_ages
        calendar = np.array([date.curve is None and not date.limit for date in self.dates])
        return float((ages - 4 * errors)[calendar].min(initial=self.youngest))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The youngest and the oldest age between which the dated section must lie."""
        ages, errors = self.approximate_ages
        margin = 0.1 * np.ptp(ages)
        first = max((ages - 6 * errors).min() - margin, self.floor)
        return first, max((ages + 6 * errors).max() + margin, first + 12 * errors.min())

    @property
    def mean_hiatus(self) -> float:
        return HIATUS_SHARE * (self.span[1] - self.span[0])

    def with_shared_errors(self, ages: Floats, generator: np.random.Generator) -> Floats:
        """Add a draw of the `shift` to ages (knot, draw), keeping their order and fixed points."""
        if self.shift is None:
            return ages
        (depths, factor), fixed = self.shift, self.fixed_ages
        factor = np.transpose([np.interp(self.knots, depths, column) for column in factor.T])
        shifted = ages + factor @ generator.standard_normal((factor.shape[1], ages.shape[1]))
        lowest = np.maximum.accumulate(np.nan_to_num(fixed, nan=self.floor))
        highest = np.minimum.accumulate(np.where(np.isnan(fixed), np.inf, fixed)[::-1])[::-1]
        return np.sort(np.clip(shifted, lowest[:, None], highest[:, None]), axis=0)


class Diagnostics(NamedTuple):
    """An age model's verdict on the dates, and on its sampling."""

    outlier_probability: Floats
    #: The factor by which the model widened the radiocarbon errors.
    error_multiplier: float
    evidence: float
    #: The standard error that sampling leaves in the evidence.
    evidence_error: float
    effective_draws: float


class AgeEnsemble(NamedTuple):
    """Joint draws of the age at the wanted depths."""

    #: (target, draw)
    ages: Floats
    #: (typical | low | high, target): years per unit depth, and their 95% band.
    slopes: Floats
    #: (younger | older, hiatus, draw): the ages on either side.
    hiatus_ages: Floats
    diagnostics: Diagnostics
