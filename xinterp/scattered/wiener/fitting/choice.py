"""Choosing family and anisotropy: a richer model has to earn its place against a plain one.

The likelihood alone would not do. On skewed data it follows a few large values, and on survey
lines it follows what happens along them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from xinterp.scattered.wiener.families import CODES
from xinterp.scattered.wiener.field import Field
from xinterp.scattered.wiener.fitting.search import Peak, Point, Search, scaled
from xinterp.scattered.wiener.model import Settings

#: An exponential averaged over its length, so that it needs no one length to be right.
PLAIN = CODES["hyperbolic"]
_SMOOTHER = CODES["matern32"], CODES["matern52"], CODES["gaussian"]
ISOTROPIC = {"anisotropy": 1.0, "angle": 0.0}
#: What a richer model must gain in log likelihood: by chance, anisotropy does one time in twenty.
_GAIN = 3.0
#: By how many standard errors its forecasts must be closer.
_CLOSER = 1.5
#: What the exponential must gain, which is no richer, where the forecasts do not decide.
_SLIGHT_GAIN = 1.0
#: A named family is stretched unasked only by at least this ratio, and for this gain.
_DECISIVE_RATIO, _DECISIVE_GAIN = 2.5, 10.0
#: A smoother family that gains this for each observation owes it to no few of them.
_PLAINLY_SMOOTH = 0.4


@dataclass(frozen=True)
class Choice:
    search: Search
    given: Settings
    #: Whether a free anisotropy is only allowed, rather than asked for.
    optional: bool

    def best(self) -> Peak:
        names, given = self.search.names, dict(self.given)
        chooses = "covariance" in names and "covariance" not in given
        given |= {"covariance": PLAIN} if chooses else {}
        free = "anisotropy" in names and "anisotropy" not in given
        peak = self.search.climb((ISOTROPIC if free else {}) | given, {})
        free &= all(own.sample.plane is not None for own in self.search.likelihoods)
        if free:
            peak = self._stretched(peak, named=not chooses)
        if chooses:
            peak = self._smoothed(peak)
            if free and "plus" not in peak.point and peak.given["covariance"] in _SMOOTHER:
                peak = self._stretched(peak, named=False)
        return peak

    def earns(self, richer: Peak, plain: Peak, gain: float = _GAIN) -> bool:
        self.search.adapt(richer.settings)
        heights = [self.search.at(peak.given, peak.point).height for peak in (richer, plain)]
        family, gained = plain.given["covariance"], heights[0] - heights[1]
        size = sum(own.sample.values.size for own in self.search.likelihoods)
        # Once a field is known to be smooth, the degree of it is a safer matter.
        is_smooth = family in _SMOOTHER or gained > _PLAINLY_SMOOTH * size
        is_safe = is_smooth and richer.given["covariance"] != family and gained > _DECISIVE_GAIN
        return gained > gain and self._closer(richer, plain) > (0 if is_safe else _CLOSER)

    def _stretched(self, peak: Peak, named: bool) -> Peak:
        given = {k: v for k, v in peak.given.items() if k not in ISOTROPIC or k in self.given}
        other = self.search.climb(given, _without(peak.point, "noise"))
        if not self.optional:
            return other
        if named and "angle" not in self.given:
            strong = other.settings["anisotropy"] > _DECISIVE_RATIO
            return other if strong and self.earns(other, peak, _DECISIVE_GAIN) else peak
        return other if self.earns(other, peak) else peak

    def _smoothed(self, plain: Peak) -> Peak:
        def climb(family: int, start: Point) -> Peak:
            return self.search.climb({**plain.given, "covariance": family}, start)

        def gain(peak: Peak, other: Peak) -> float:
            return peak.height - self.search.at(other.given, other.point).height

        rough = climb(CODES["exponential"], plain.point)
        closer = self._closer(rough, plain)
        better = closer > 0 if abs(closer) > _CLOSER else gain(rough, plain) > _SLIGHT_GAIN
        best = last = rough if better else plain
        for family in _SMOOTHER:
            peak = climb(family, _without(plain.point, "length", "noise"))
            if not gain(peak, last) > 0 or self._misses(peak):
                break
            best, last = peak if self.earns(peak, best) else best, peak
        return best

    def _misses(self, peak: Peak) -> bool:
        """Whether it is too smooth to pass through exact data."""
        own = self.search.likelihoods[0]
        if own.sample.errors is None or own.sample.errors.all():
            return False
        return bool(Field(own.model, own.sample, peak.settings).inexact().any())

    def _closer(self, richer: Peak, plain: Peak) -> float:
        """The fall in squared forecast errors, in standard errors of their sum over places."""
        rows, falls = [], []
        for own in self.search.likelihoods:
            new, old = (own.forecasts(peak.settings, richer.settings) for peak in (richer, plain))
            before, after = (found.errors**2 / old.variance[:, None] for found in (old, new))
            rows.append(old.rows)
            falls.append(((before - after) / before.mean(axis=0)).sum(axis=1))
        # The maps of a batch repeat each station's quirks, so a station counts once.
        _, places = np.unique(np.concatenate(rows), return_inverse=True)
        fall = np.bincount(places, np.concatenate(falls))
        return float(fall.mean() / fall.std() * len(fall) ** 0.5)


def with_doubt(peak: Peak, freedom: int) -> dict[str, float]:
    """The settings, widened because they were fitted to the data that they are to describe.

    Akaike's final prediction error allows for the fit, and Student's t for the unknown scale.
    """
    fitted = len(peak.point) + 1
    freedom = max(freedom, fitted + 2)
    student = special.stdtrit(freedom, 0.975) / special.ndtri(0.975)
    return scaled(peak.settings, student * ((freedom + fitted) / (freedom - fitted)) ** 0.5)


def _without(point: Point, *names: str) -> Point:
    return {name: log for name, log in point.items() if name not in names}
