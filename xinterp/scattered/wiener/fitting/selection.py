"""Choosing family and anisotropy: a richer model has to earn its place against a plain one.

It must raise the likelihood, and predict held-out observations clearly better. The likelihood alone
would not do: on skewed data it follows a few large values, and on survey lines it follows what
happens along them.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.scattered.interface import is_free
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener.covariances import changes_neighbours
from xinterp.scattered.wiener.families import CODES
from xinterp.scattered.wiener.field import KrigedField
from xinterp.scattered.wiener.fitting.likelihood import RestrictedLikelihood
from xinterp.scattered.wiener.fitting.search import Candidate, LikelihoodSearch, LogParameters
from xinterp.scattered.wiener.held_out import BufferedHoldout, HeldOutErrors
from xinterp.scattered.wiener.parameters import Key, MapParameters

#: An exponential averaged over its length, so that it needs no one length to be right.
PLAIN = CODES["hyperbolic"]
SMOOTH = CODES["matern32"], CODES["matern52"], CODES["gaussian"]
_FIRST_MODEL: dict[Key, float] = {"covariance": PLAIN, "anisotropy": 1.0, "angle": 0.0}
#: What a richer model must gain in log likelihood: by chance, anisotropy does one time in twenty.
_GAIN = 3.0
#: The mean squared held-out error must fall by so many standard errors, and by this share.
_CLOSER, _NEGLIGIBLE = 2.0, 0.01
#: A smoother family that gains so much for each observation owes it to no few. Any fall will do.
_PERVASIVE_GAIN = 0.2
#: A held-out point lies on a survey line, which flatters a smooth model. Buffers twice as wide as
#: the holes are deep bring the next lines into play.
_BUFFER_FACTOR = 2.0
#: A named family is stretched unasked only by at least this ratio, for this gain, and if its
#: forecasts improve by so many standard errors.
_DECISIVE_RATIO, _DECISIVE_GAIN, _NAMED_CLOSER = 2.5, 10.0, 1.5


@dataclass(frozen=True)
class ModelSelection:
    """Forward selection of whichever of family and anisotropy are free in `given`."""

    search: LikelihoodSearch
    given: MapParameters
    #: Whether a free anisotropy is only allowed, rather than asked for.
    optional_anisotropy: bool
    #: For maps that lack different observations: all the places that any of them has.
    stations: PointSample | None = None
    _holdouts: list[BufferedHoldout] = field(default_factory=list)

    def best(self) -> Candidate:
        free = self.given.free()
        first = {key: value for key, value in _FIRST_MODEL.items() if key in free}
        best = self.search.maximise(self.given.updated(first), {})
        is_regional = all(each.sample.plane is not None for each in self.search.likelihoods)
        may_stretch = "anisotropy" in free and is_regional
        if may_stretch:
            best = self._best_anisotropy(best)
        if "covariance" in free:
            best = self._best_family(best)
            # A smooth family may reveal a direction, but crowded lines would only lend it theirs.
            again = best.given.covariance in SMOOTH and self._on_all_points is self.search
            if may_stretch and again and "anisotropy" not in best.logs:
                best = self._best_anisotropy(best)
        return best

    def held_out(self, *candidates: Candidate) -> list[HeldOutErrors]:
        """Each candidate's errors at the same points, with buffers that suit the first."""
        (sample, residuals), model = self._residuals, self.search.likelihoods[0].model
        covariances = [model.covariance(sample, each.parameters) for each in candidates]
        suited = (h for h in self._holdouts if not changes_neighbours(h.covariance, covariances[0]))
        if (holdout := next(suited, None)) is None:
            holdout = BufferedHoldout(sample, covariances[0], radius_factor=_BUFFER_FACTOR)
            self._holdouts.append(holdout)
        return [
            holdout.errors(covariance, sample.variance_given(each.parameters.noise), residuals)
            for each, covariance in zip(candidates, covariances, strict=True)
        ]

    def _earns_smoothness(self, smooth: Candidate, rough: Candidate) -> bool:
        gain = _gain(self._on_all_points, smooth, rough)
        size = sum(each.residuals.size for each in self.search.likelihoods)
        margin = 0 if gain > _PERVASIVE_GAIN * size else _CLOSER
        return gain > _GAIN and self._is_closer(smooth, rough, margin)

    def _best_anisotropy(self, plain: Candidate) -> Candidate:
        given = plain.given._replace(anisotropy=self.given.anisotropy, angle=self.given.angle)
        stretched = self.search.maximise(given, _without(plain.logs, "noise"))
        if not self.optional_anisotropy:
            return stretched
        gain = _gain(self.search, stretched, plain)
        if is_free(self.given.covariance):
            return stretched if gain > _GAIN and self._is_closer(stretched, plain) else plain
        decisive = gain > _DECISIVE_GAIN and stretched.parameters.anisotropy > _DECISIVE_RATIO
        likelier = decisive if is_free(self.given.angle) else gain > _GAIN
        return stretched if likelier and self._forecasts_better(stretched, plain) else plain

    def _forecasts_better(self, richer: Candidate, plain: Candidate) -> bool:
        """The test for a named family. Its results are promised to stay, so this must too."""
        likelihood, ordered_by = self.search.likelihoods[0], richer.parameters
        old, variance = likelihood.forecast_errors(plain.parameters, ordered_by)
        new = likelihood.forecast_errors(richer.parameters, ordered_by)[0]
        fall = (old**2 - new**2) / variance
        return bool(fall.mean() > _NAMED_CLOSER * fall.std() / len(fall) ** 0.5)

    def _best_family(self, plain: Candidate) -> Candidate:
        """Try the exponential, then ever smoother families for as long as the likelihood rises."""
        given = plain.given._replace(covariance=CODES["exponential"])
        rough = self.search.maximise(given, plain.logs)
        # No richer than the plain one, so the likelihood alone may speak for it.
        is_better = _gain(self.search, rough, plain) > 1 or self._is_closer(rough, plain)
        best = previous = rough if is_better else plain
        for family in SMOOTH:
            given = plain.given._replace(covariance=family)
            smooth = self.search.maximise(given, _without(plain.logs, "length", "noise"))
            if not _gain(self.search, smooth, previous) > 0 or self._misses_exact_data(smooth):
                break
            previous = smooth
            if self._on_all_points is not self.search:
                smooth = self._on_all_points.maximise(given, _without(smooth.logs, "noise"))
            if self._earns_smoothness(smooth, best):
                best = smooth
        return best

    @cached_property
    def _on_all_points(self) -> LikelihoodSearch:
        """The search without declustering. Smoothness shows between close points, and without
        them some of it passes for noise."""
        parts = self.search.likelihoods
        if not any(part.leaves_points_out for part in parts):
            return self.search
        whole = [RestrictedLikelihood(part.model, part.sample, declustered=False) for part in parts]
        return replace(self.search, likelihoods=whole)

    def _misses_exact_data(self, candidate: Candidate) -> bool:
        """Whether the candidate is too smooth to pass through the observations without error."""
        model, sample = self.search.likelihoods[0].model, self.search.likelihoods[0].sample
        if sample.error_variance is None or sample.error_variance.all():
            return False
        return bool(KrigedField(model, sample, candidate.parameters).inexact().any())

    def _is_closer(self, richer: Candidate, plain: Candidate, margin: float = _CLOSER) -> bool:
        """Whether the squared held-out errors fall by more than `margin` standard errors."""
        old, new = self.held_out(plain, richer)
        before, after = old.errors**2 / old.variance, new.errors**2 / old.variance
        # The maps of a batch repeat each station's quirks, so a station counts once.
        shares = 2 * (before - after) / np.nansum(before + after, axis=0) / before.shape[1]
        fall = np.nansum(shares, axis=1)
        return bool(fall.sum() > max(margin * fall.std() * len(fall) ** 0.5, _NEGLIGIBLE))

    @cached_property
    def _residuals(self) -> tuple[PointSample, Floats]:
        """All places with data, and each map's residuals from its trend there (place, map)."""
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
    """The rise in log likelihood, with the same neighbours for both."""
    search.update_neighbours(richer.parameters)
    after, before = (search.at(each.given, each.logs).log_likelihood for each in (richer, plain))
    return after - before


def _without(logs: LogParameters, *keys: Key) -> LogParameters:
    return {key: log for key, log in logs.items() if key not in keys}
