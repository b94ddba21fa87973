"""What an age model is given, and what it gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.cores.measurements import Date

#: A hiatus is exponential, with this share of the span of possible ages as its mean.
HIATUS = 0.25
#: The ends of every band.
BAND = 0.025, 0.975


@dataclass(frozen=True)
class Core:
    """Depths have the slumps taken out."""

    dates: list[Date]
    depths: Floats
    thicknesses: Floats
    hiatuses: Floats
    boundaries: Floats
    youngest: float

    @cached_property
    def rough(self) -> Floats:
        """(age | error, date), in calendar years."""
        return np.array([date.rough() for date in self.dates]).T

    @cached_property
    def floor(self) -> float:
        """`youngest`, unless a calendar age goes beyond it."""
        ages, errors = self.rough
        calendar = np.array([date.curve is None for date in self.dates])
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


class Draws(NamedTuple):
    #: (target, draw)
    ages: Floats
    #: (typical | low | high, target): years per unit depth, and their 95% band.
    slopes: Floats
    #: (younger | older, hiatus, draw): the ages on either side.
    gaps: Floats
    outlier_probability: Floats
    #: How many times their errors the radiocarbon dates scatter.
    scatter: float
    evidence: float
    #: The standard error that sampling leaves in the evidence.
    evidence_error: float
    effective_draws: float
