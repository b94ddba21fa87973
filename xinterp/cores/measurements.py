"""What one date says about the calendar age, allowing that it may be an outlier."""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.radiocarbon.curves import Curve
from xinterp.radiocarbon.scales import MEAN_LIFE, as_f14c

#: Before seeing it, a date is an outlier with this probability. Its error is then Cauchy, and
#: this many times as wide.
_OUTLIER_SHARE, _OUTLIER_WIDTH = 0.02, 4.0
#: Years by which a curve's wiggles can widen a calibrated date.
_WIGGLES = 60
_REACH = 4  # standard deviations


class Date(NamedTuple):
    """`age` and `error` include the reservoir offset. A calendar age has no curve."""

    age: float
    error: float
    curve: Curve | None
    #: Whether it cannot be an outlier.
    is_certain: bool = False

    @property
    def is_fixed(self) -> bool:
        return self.error == 0

    def likelihoods(self, cal_bp: Floats, doubt: float = _OUTLIER_SHARE) -> tuple[Floats, Floats]:
        """Densities of the measured age, as a good date and as an outlier, times their priors."""
        doubt *= not self.is_certain
        if self.curve is None:
            expected, spread = cal_bp, np.full_like(cal_bp, self.error)
            good = _normal((self.age - cal_bp) / spread) / spread
        else:
            ends = np.clip(cal_bp, *self.curve.cal_bp[[0, -1]])
            age = np.interp(ends, self.curve.cal_bp, self.curve.age)
            error = np.interp(ends, self.curve.cal_bp, self.curve.error)
            f14c, own = as_f14c(np.array(self.age), np.array(self.error))
            mean, deviation = as_f14c(age, error)
            deviation = np.hypot(own, deviation)
            per_f14c = _normal((f14c - mean) / deviation) / deviation
            good = per_f14c * (f14c / MEAN_LIFE) * (ends == cal_bp)
            expected, spread = age + (cal_bp - ends), np.hypot(self.error, error)
        width = _OUTLIER_WIDTH * spread
        outlier = width / (np.pi * (width**2 + (self.age - expected) ** 2))
        return (1 - doubt) * good, doubt * outlier

    def rough(self) -> tuple[float, float]:
        """A calendar age and an error, good enough to lay out a grid."""
        if self.curve is None:
            return self.age, self.error
        nearest = np.abs(self.curve.age - self.age).argmin()
        error = float(np.hypot(self.error, self.curve.error[nearest]))
        return self.curve.cal_bp[nearest], error + _WIGGLES

    def bracket(self) -> tuple[float, float]:
        """Calendar ages between which all its peaks lie; for a date off its curve, its tail's."""
        centre = self.age
        if self.curve is not None:
            scores = (self.curve.age - self.age) / np.hypot(self.error, self.curve.error)
            low, high = np.minimum(scores[:-1], scores[1:]), np.maximum(scores[:-1], scores[1:])
            if (near := np.flatnonzero((low < _REACH) & (high > -_REACH))).size:
                return self.curve.cal_bp[near[0]], self.curve.cal_bp[near[-1] + 1]
            end = 0 if scores[0] > 0 else -1
            centre += self.curve.cal_bp[end] - self.curve.age[end]
        return centre - _REACH * self.error, centre + _REACH * self.error


def _normal(score: Floats) -> Floats:
    return np.asarray(np.exp(-np.minimum(score**2, 800) / 2) / np.sqrt(2 * np.pi))
