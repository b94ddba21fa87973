"""One date's likelihood of the calendar age, allowing that it may be an outlier."""

from typing import NamedTuple

import numpy as np
from scipy import special

from xinterp.basics.arrays import Floats
from xinterp.radiocarbon.curves import Curve
from xinterp.radiocarbon.scales import MEAN_LIFE, as_f14c

#: The prior probability of an outlier, for a date that states none.
OUTLIER_SHARE = 0.02
#: An outlier's error is Cauchy, and this many times as wide as the stated one.
_OUTLIER_WIDTH = 4.0
#: Years by which a curve's wiggles can widen a calibrated date.
_WIGGLES = 60
#: A date's peaks lie within this many standard deviations.
_SIGMAS = 4
#: A limit is a step, so grids about it take their width from its age: this share, and these years.
_LIMIT_SHARE, _LIMIT_YEARS = 0.1, 50


class Date(NamedTuple):
    """One measurement of age. `age` and `error` include the reservoir offset and its error."""

    age: float
    error: float
    #: None for a calendar age.
    curve: Curve | None
    #: None leaves it to the model.
    outlier_prior: float | None = None
    #: 1 if the sample is only known to be older than `age`, and -1 if younger.
    limit: int = 0
    #: The name under which several dates share one offset, and the part of `error` that it makes.
    reservoir: str | None = None
    reservoir_error: float = 0.0
    #: Whether the age is a count, whose error accumulates and so is shared with other counts.
    is_counted: bool = False
    #: The factor on the curve's variance, above 1 if dates of like age share it; see `shared`.
    curve_weight: float = 1.0

    @property
    def is_fixed(self) -> bool:
        return self.error == 0

    def likelihoods(
        self, cal_bp: Floats, outlier_share: float = OUTLIER_SHARE
    ) -> tuple[Floats, Floats]:
        """The likelihoods of `cal_bp` if the date is good and if an outlier, times their priors."""
        prior = outlier_share if self.outlier_prior is None else self.outlier_prior
        expected, curve_error, is_on_curve = self.expected(cal_bp)
        sd = np.hypot(self.error, curve_error)
        width, residual = _OUTLIER_WIDTH * sd, self.age - expected
        if self.limit:
            good = special.ndtr(-self.limit * residual / sd)
            outlier = 0.5 + np.arctan(-self.limit * residual / width) / np.pi
            return (1 - prior) * good, prior * outlier
        if self.curve is None:
            good = _normal_density(residual / sd) / sd
        else:
            f14c, f14c_error = as_f14c(np.array(self.age), np.array(self.error))
            mean, sd_f14c = as_f14c(np.where(is_on_curve, expected, self.age), curve_error)
            sd_f14c = np.hypot(f14c_error, sd_f14c)
            per_f14c = _normal_density((f14c - mean) / sd_f14c) / sd_f14c
            good = per_f14c * (f14c / MEAN_LIFE) * is_on_curve
        return (1 - prior) * good, prior * width / (np.pi * (width**2 + residual**2))

    def expected(self, cal_bp: Floats) -> tuple[Floats, Floats, Floats]:
        """The age that would be measured, the curve's error, and 1 where the curve reaches.

        Beyond its ends a curve goes on year for year.
        """
        if self.curve is None:
            return cal_bp, np.zeros_like(cal_bp), np.ones_like(cal_bp)
        within = np.clip(cal_bp, *self.curve.cal_bp[[0, -1]])
        age = np.interp(within, self.curve.cal_bp, self.curve.age) + (cal_bp - within)
        error = np.interp(within, self.curve.cal_bp, self.curve.error)
        return age, error * self.curve_weight**0.5, 1.0 * (within == cal_bp)

    def approximate(self) -> tuple[float, float]:
        """A rough calendar age and its error, good enough to lay out a grid."""
        age, error = self.age, self.error
        if self.curve is not None:
            nearest = np.abs(self.curve.age - self.age).argmin()
            curve_error = self.curve.error[nearest] * self.curve_weight**0.5
            age, error = self.curve.cal_bp[nearest], float(np.hypot(error, curve_error)) + _WIGGLES
        return age, max(error, _LIMIT_SHARE * abs(age), _LIMIT_YEARS) if self.limit else error

    def bracket(self) -> tuple[float, float]:
        """The calendar ages between which its likelihood peaks, even if it is off its curve."""
        centre, error = self.approximate() if self.limit else (self.age, self.error)
        if self.curve is not None and not self.limit:
            sd = np.hypot(self.error, self.curve.error * self.curve_weight**0.5)
            scores = (self.curve.age - self.age) / sd
            if span := self.curve.span_within(scores, _SIGMAS):
                return span
            end = 0 if scores[0] > 0 else -1
            centre += self.curve.cal_bp[end] - self.curve.age[end]
        return centre - _SIGMAS * error, centre + _SIGMAS * error


def _normal_density(score: Floats) -> Floats:
    return np.asarray(np.exp(-np.minimum(score**2, 800) / 2) / np.sqrt(2 * np.pi))
