"""Choosing family and anisotropy: a richer model has to earn its place against a plain one.

It must raise the likelihood, and predict held-out observations clearly better. The likelihood alone
would not do: on skewed data it follows a few large values, and on survey lines it follows what
happens along them.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener.covariances import reshaped
from xinterp.scattered.wiener.families import CODES
from xinterp.scattered.wiener.field import KrigedField
from xinterp.scattered.wiener.fitting.likelihood import RestrictedLikelihood
from xinterp.scattered.wiener.fitting.search import Candidate, LikelihoodSearch, LogParameters
from xinterp.scattered.wiener.held_out import DiscHoldout
from xinterp.scattered.wiener.model import Hyperparameters

#: An exponential averaged over its length, so that it needs no one length to be right.
PLAIN = CODES["hyperbolic"]
SMOOTH = CODES["matern32"], CODES["matern52"], CODES["gaussian"]
ISOTROPIC = {"anisotropy": 1.0, "angle": 0.0}
#: What a richer model must gain in log likelihood: by chance, anisotropy does one time in twenty.
_GAIN = 3.0
#: The mean squared held-out error must fall by so many standard errors, and by this share.
_CLOSER, _NEGLIGIBLE = 2.0, 0.01
#: A smoother family that gains so much for each observation owes it to no few. Any fall will do.
_PERVASIVE_GAIN = 0.2
#: A disc's centre lies on its own survey line, which flatters a smooth model. Discs twice as wide
#: as the holes are deep bring the next lines into play.
_ENLARGED = 2.0
#: A named family is stretched unasked only by at least this ratio, for this gain, and if its
#: forecasts improve by so many standard errors.
_DECISIVE_RATIO, _DECISIVE_GAIN, _NAMED_CLOSER = 2.5, 10.0, 1.5


@dataclass(frozen=True)
class ModelSelection:
    search: LikelihoodSearch
    given: Hyperparameters
    #: Whether a free anisotropy is only allowed, rather than asked for.
    optional_anisotropy: bool
    #: For cells that lack different observations: all the places that any of them has.
    stations: PointSample | None = None
    _holdouts: list[DiscHoldout] = field(default_factory=list)

    def best(self) -> Candidate:
        names, given = self.search.names, dict(self.given)
        chooses_family = "covariance" in names and "covariance" not in given
        given |= {"covariance": PLAIN} if chooses_family else {}
        may_stretch = "anisotropy" in names and "anisotropy" not in given
        best = self.search.maximise((ISOTROPIC if may_stretch else {}) | given, {})
        may_stretch &= all(part.sample.plane is not None for part in self.search.likelihoods)
        if may_stretch:
            best = self._stretched(best, named=not chooses_family)
        if chooses_family:
            best = self._best_family(best)
            # A smooth family may reveal a direction, but crowded lines would only lend it theirs.
            again = best.given["covariance"] in SMOOTH and self._unthinned is self.search
            if may_stretch and again and "plus" not in best.point:
                best = self._stretched(best, named=False)
        return best

    def held_out(self, *candidates: Candidate) -> tuple[DiscHoldout, list[tuple[Floats, Floats]]]:
        """Discs that suit the first candidate, and each one's errors and variances in them."""
        sample, residuals = self._residuals
        model = self.search.likelihoods[0].model
        covariances = [model.covariance(sample, each.hyperparameters) for each in candidates]
        holdout = next(
            (h for h in self._holdouts if not reshaped(h.covariance, covariances[0])), None
        )
        if holdout is None:
            self._holdouts.append(
                holdout := DiscHoldout(sample, covariances[0], enlarged=_ENLARGED)
            )
        found = []
        for candidate, covariance in zip(candidates, covariances, strict=True):
            noise = sample.with_noise(candidate.hyperparameters.get("noise", 0.0)).errors
            assert noise is not None
            found.append(holdout.errors(covariance, noise, residuals))
        return holdout, found

    def _earns_smoothness(self, smooth: Candidate, rough: Candidate) -> bool:
        gain = _gain(self._unthinned, smooth, rough)
        size = sum(part.residuals.size for part in self.search.likelihoods)
        margin = 0 if gain > _PERVASIVE_GAIN * size else _CLOSER
        return gain > _GAIN and self._is_closer(smooth, rough, margin)

    def _stretched(self, plain: Candidate, named: bool) -> Candidate:
        given = {k: v for k, v in plain.given.items() if k not in ISOTROPIC or k in self.given}
        stretched = self.search.maximise(given, _without(plain.point, "noise"))
        if not self.optional_anisotropy:
            return stretched
        gain = _gain(self.search, stretched, plain)
        if not named:
            return stretched if gain > _GAIN and self._is_closer(stretched, plain) else plain
        decisive = (
            gain > _DECISIVE_GAIN and stretched.hyperparameters["anisotropy"] > _DECISIVE_RATIO
        )
        likelier = gain > _GAIN if "angle" in self.given else decisive
        return stretched if likelier and self._forecasts_better(stretched, plain) else plain

    def _forecasts_better(self, richer: Candidate, plain: Candidate) -> bool:
        """The test for a named family. Its results are promised to stay, so this must too."""
        likelihood, ranked_by = self.search.likelihoods[0], richer.hyperparameters
        old, variance = likelihood.forecasts(plain.hyperparameters, ranked_by)
        new = likelihood.forecasts(richer.hyperparameters, ranked_by)[0]
        fall = (old**2 - new**2) / variance
        return bool(fall.mean() > _NAMED_CLOSER * fall.std() / len(fall) ** 0.5)

    def _best_family(self, plain: Candidate) -> Candidate:
        """Ever smoother families are tried, for as long as the likelihood rises."""
        rough = self.search.maximise(
            {**plain.given, "covariance": CODES["exponential"]}, plain.point
        )
        # No richer than the plain one, so the likelihood alone may speak for it.
        is_better = _gain(self.search, rough, plain) > 1 or self._is_closer(rough, plain)
        best = previous = rough if is_better else plain
        for family in SMOOTH:
            given = {**plain.given, "covariance": family}
            smooth = self.search.maximise(given, _without(plain.point, "length", "noise"))
            if not _gain(self.search, smooth, previous) > 0 or self._misses_exact_data(smooth):
                break
            previous = smooth
            if self._unthinned is not self.search:
                smooth = self._unthinned.maximise(given, _without(smooth.point, "noise"))
            if self._earns_smoothness(smooth, best):
                best = smooth
        return best

    @cached_property
    def _unthinned(self) -> LikelihoodSearch:
        """Smoothness shows between close points. Without them, some of it passes for noise."""
        parts = self.search.likelihoods
        if not any(part.leaves_points_out for part in parts):
            return self.search
        whole = [RestrictedLikelihood(part.model, part.sample, thinned=False) for part in parts]
        return replace(self.search, likelihoods=whole)

    def _misses_exact_data(self, candidate: Candidate) -> bool:
        """Whether it is too smooth to pass through them."""
        model, sample = self.search.likelihoods[0].model, self.search.likelihoods[0].sample
        if sample.errors is None or sample.errors.all():
            return False
        return bool(KrigedField(model, sample, candidate.hyperparameters).inexact().any())

    def _is_closer(self, richer: Candidate, plain: Candidate, margin: float = _CLOSER) -> bool:
        (old, variance), (new, _) = self.held_out(plain, richer)[1]
        before, after = old**2 / variance, new**2 / variance
        # The maps of a batch repeat each station's quirks, so a station counts once.
        shares = 2 * (before - after) / np.nansum(before + after, axis=0) / before.shape[1]
        fall = np.nansum(shares, axis=1)
        return bool(fall.sum() > max(margin * fall.std() * len(fall) ** 0.5, _NEGLIGIBLE))

    @cached_property
    def _residuals(self) -> tuple[PointSample, Floats]:
        """What the trend leaves of each cell, at all of the places."""
        parts = self.search.likelihoods
        if self.stations is None:
            return parts[0].sample, parts[0].residuals
        size = 1 + max(part.sample.rows.max() for part in parts)
        tables = [np.full((size, part.residuals.shape[1]), np.nan) for part in parts]
        for table, part in zip(tables, parts, strict=True):
            table[part.sample.rows] = part.residuals
        residuals = np.hstack(tables)
        observed = np.flatnonzero(np.isfinite(residuals).any(axis=1))
        stations = self.stations.take(np.flatnonzero(np.isin(self.stations.rows, observed)))
        return stations, residuals[stations.rows]


def _gain(search: LikelihoodSearch, richer: Candidate, plain: Candidate) -> float:
    """In log likelihood, with the same neighbours for both."""
    search.adapt(richer.hyperparameters)
    after, before = (search.at(each.given, each.point).log_likelihood for each in (richer, plain))
    return after - before


def _without(point: LogParameters, *names: str) -> LogParameters:
    return {name: log for name, log in point.items() if name not in names}
