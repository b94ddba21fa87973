"""Choosing family and anisotropy, by forward selection from a plain isotropic model.

An anisotropic or smoother model replaces the current one if its likelihood is higher, and its
squared held-out errors are lower by two standard errors. The likelihood alone would not do: on
skewed data it follows a few large values, and on survey lines what happens along them.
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
#: The least gain in log likelihood that counts: Akaike's price of one hyperparameter.
AKAIKE_GAIN = 1.0
_STANDARD_ERRORS = 2.0
#: A smoother family that gains so much log likelihood for each observation does not owe it to a few
#: of them. Then any fall in the errors will do, since a small sample can hardly show a clear one.
_PERVASIVE_GAIN = 0.2
#: A held-out point lies on a survey line, which flatters a smooth model. Buffers twice as wide as
#: the holes are deep bring the next lines into play.
_BUFFER_FACTOR = 2.0
#: The figures of `_stretches_named_family`. They fix results that must not change.
_NAMED_GAIN, _DECISIVE_GAIN, _DECISIVE_RATIO, _NAMED_STANDARD_ERRORS = 3.0, 10.0, 2.5, 1.5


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
        if "anisotropy" in free and is_regional:
            best = self._best_anisotropy(best)
        return self._best_family(best) if "covariance" in free else best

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

    def _improves(self, new: Candidate, old: Candidate) -> bool:
        """Whether `new` is likelier, and has clearly lower held-out errors. For a smoother family
        with a pervasive gain in likelihood, any fall in the errors will do."""
        is_smooth = new.given.covariance in SMOOTH
        search = self._on_all_points if is_smooth else self.search
        gain = _gain(search, new, old)
        if not gain > 0:
            return False
        (_, old_errors, variance), (_, new_errors, _) = self.held_out(old, new)
        before, after = old_errors**2 / variance, new_errors**2 / variance
        # The maps of a batch repeat each station's quirks, so a station counts once.
        fall = np.nansum((before - after) / np.nansum(before + after, axis=0), axis=1)
        size = sum(each.residuals.size for each in search.likelihoods)
        is_pervasive = is_smooth and gain > _PERVASIVE_GAIN * size
        return _is_significant(fall, 0 if is_pervasive else _STANDARD_ERRORS)

    def _best_anisotropy(self, plain: Candidate) -> Candidate:
        given = plain.given._replace(anisotropy=self.given.anisotropy, angle=self.given.angle)
        stretched = self.search.maximise(given, _without(plain.logs, "noise"))
        if not self.optional_anisotropy:
            return stretched
        if is_free(self.given.covariance):
            return stretched if self._improves(stretched, plain) else plain
        return stretched if self._stretches_named_family(stretched, plain) else plain

    def _stretches_named_family(self, stretched: Candidate, plain: Candidate) -> bool:
        """Whether an anisotropy that was not asked for is decisive, and forecasts better."""
        gain, likelihood = _gain(self.search, stretched, plain), self.search.likelihoods[0]
        decisive = gain > _DECISIVE_GAIN and stretched.parameters.anisotropy > _DECISIVE_RATIO
        if not (decisive if is_free(self.given.angle) else gain > _NAMED_GAIN):
            return False
        old, variance = likelihood.forecast_errors(plain.parameters, stretched.parameters)
        new = likelihood.forecast_errors(stretched.parameters, stretched.parameters)[0]
        return _is_significant((old**2 - new**2) / variance, _NAMED_STANDARD_ERRORS)

    def _best_family(self, plain: Candidate) -> Candidate:
        """Try the exponential, then ever smoother families for as long as the likelihood rises."""
        given = plain.given._replace(covariance=CODES["exponential"])
        rough = self.search.maximise(given, plain.logs)
        # No richer than the plain one, so the likelihood alone may speak for it.
        best = previous = rough if _gain(self.search, rough, plain) > AKAIKE_GAIN else plain
        for family in SMOOTH:
            given = plain.given._replace(covariance=family)
            smooth = self.search.maximise(given, _without(plain.logs, "length", "noise"))
            if not _gain(self.search, smooth, previous) > 0 or self._misses_exact_data(smooth):
                break
            previous = smooth
            if self._on_all_points is not self.search:
                smooth = self._on_all_points.maximise(given, _without(smooth.logs, "noise"))
            if self._improves(smooth, best):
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


def _is_significant(fall: Floats, standard_errors: float) -> bool:
    return bool(fall.mean() > standard_errors * fall.std() / len(fall) ** 0.5)


def _without(logs: LogParameters, *keys: Key) -> LogParameters:
    return {key: log for key, log in logs.items() if key not in keys}
