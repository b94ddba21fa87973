"""What an age model is given, and what it gives back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.cores.measurements import Date

#: A hiatus is exponential, with this share of the span of possible ages as its mean.
HIATUS = 0.25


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
    """Dates and what else is known of a core. Depths grow downward, with the slumps taken out."""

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
        """With these further dates, of no thickness."""
        return replace(
            self,
            dates=[*self.dates, *dates],
            depths=np.r_[self.depths, depths],
            thicknesses=np.r_[self.thicknesses, np.zeros(len(dates))],
        )

    @cached_property
    def rough(self) -> Floats:
        """(age | error, date), in calendar years."""
        return np.array([date.rough() for date in self.dates]).T

    @cached_property
    def floor(self) -> float:
        """`youngest`, unless a calendar age goes beyond it."""
        ages, errors = self.rough
        calendar = np.array([date.curve is None and not date.limit for date in self.dates])
        return float((ages - 4 * errors)[calendar].min(initial=self.youngest))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The ages within which the dated section must lie."""
        ages, errors = self.rough
        margin = 0.1 * np.ptp(ages)
        first = max((ages - 6 * errors).min() - margin, self.floor)
        return first, max((ages + 6 * errors).max() + margin, first + 12 * errors.min())

    @property
    def mean_hiatus(self) -> float:
        return HIATUS * (self.span[1] - self.span[0])

    def with_shared_errors(
        self, knots: Floats, ages: Floats, generator: np.random.Generator
    ) -> Floats:
        """Draws (knot, draw) with the `shift` added. They keep their order and fixed points."""
        if self.shift is None:
            return ages
        depths, factor = self.shift
        factor = np.transpose([np.interp(knots, depths, column) for column in factor.T])
        shifted = ages + factor @ generator.standard_normal((factor.shape[1], ages.shape[1]))
        fixed = np.full(len(knots), np.nan)
        for date, knot in zip(self.dates, np.searchsorted(knots, self.depths), strict=True):
            fixed[knot] = date.age if date.is_fixed else fixed[knot]
        lowest = np.maximum.accumulate(np.nan_to_num(fixed, nan=self.floor))
        highest = np.minimum.accumulate(np.where(np.isnan(fixed), np.inf, fixed)[::-1])[::-1]
        return np.sort(np.clip(shifted, lowest[:, None], highest[:, None]), axis=0)


class Diagnostics(NamedTuple):
    """What a model found of the dates, and of its own sampling."""

    outlier_probability: Floats
    #: How many times their errors the radiocarbon dates scatter.
    scatter: float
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
    gaps: Floats
    diagnostics: Diagnostics
