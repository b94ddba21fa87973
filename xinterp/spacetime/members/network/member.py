"""Stations have a covariance of their own, with lags, that distance does not explain.

Each group of nearby stations is one vector autoregression of standardised values. Groups overlap
and are blended, so the cost is linear in the number of stations. Amounts that start at zero, such
as rain, may be fitted as square roots.
"""

from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.spacetime.members import Prediction
from xinterp.spacetime.members.network.autoregression import ORDER, Autoregression
from xinterp.spacetime.members.network.envelope import Imputed
from xinterp.spacetime.sample import Sample, Targets, is_between_swaths
from xinterp.spacetime.tiles import overlapping_groups

_GROUP = 48
_ROUNDS = 5
#: With fewer, in the record or at one station, EM stays near its start and is too sure of it.
_FEWEST_STEPS = 40


@dataclass(frozen=True)
class NetworkMember:
    roots: bool

    @classmethod
    def candidates(cls, sample: Sample) -> list["NetworkMember"]:
        """The members worth a trial: none for a large grid, a short record, or uneven steps."""
        even = np.abs(np.diff(sample.clock.steps) - 1) < 0.25
        if len(even) < _FEWEST_STEPS or even.mean() < 0.8:
            return []
        if len(sample.value) > _GROUP and sample.sites.is_grid:
            return []
        return [cls(False)] if sample.zero is None else [cls(False), cls(True)]

    def given(self, sample: Sample) -> "Autoregressed":
        value, moments = sample.value, np.zeros((2, *sample.value.shape))
        zero = 0 if sample.zero is None else sample.zero[:, None]
        if self.roots:
            value = np.sqrt(np.maximum(value - zero, 0))
        for group, weight, _ in overlapping_groups(sample.sites.points, _GROUP):
            found = _imputed(value[group].T, sample.present[group].T, sample.sites.points[group])
            moments[:, group] += weight[:, None] * found.swapaxes(1, 2)
        mean, variance = moments
        if self.roots:
            mean = np.maximum(mean, 0)
            mean, variance = mean**2 + variance + zero, 2 * variance * (2 * mean**2 + variance)
        variance *= ~sample.present * sample.level_inflation[:, None]
        variance[sample.cell_counts < _FEWEST_STEPS] = np.nan
        return Autoregressed(mean, variance)


@dataclass(frozen=True)
class Autoregressed:
    mean: Floats
    variance: Floats

    def predict(self, targets: Targets) -> Prediction:
        """The model takes the values as exact, so what noise there is counts as the field's."""
        variance = self.variance[targets.at]
        # It does not predict an observation, nor from stations that were never seen with this one.
        variance[(variance == 0) | is_between_swaths(targets.separation)] = np.nan
        return Prediction.plain(self.mean[targets.at], variance, np.zeros(len(variance)))


def _imputed(value: Floats, present: Mask, points: Floats) -> Floats:
    """The mean and the variance of (time, station) values."""
    counts = np.maximum(present.sum(axis=0), 1)
    centre = (value * present).sum(axis=0) / counts
    value = (value - centre) * present
    variances = (value**2).sum(axis=0) / counts
    # A station with few values may owe a small variance to chance.
    spread = np.sqrt(variances + np.median(variances) / counts**2 + 1e-12)
    value /= spread
    start = _first_guess(value, present)
    imputed = Autoregression.fit(value, ~present, points, _ROUNDS, start)[1]
    return np.array([centre + spread * imputed.mean, spread**2 * imputed.variance])


def _first_guess(value: Floats, present: Mask) -> Imputed:
    """Each scene's mean, plus each station's departure from it, on straight lines across gaps."""
    steps, seen = np.arange(len(value)), present.any(axis=1)
    common = np.interp(steps, steps[seen], value[seen].sum(axis=1) / present[seen].sum(axis=1))
    guess = np.tile(common[:, None], len(value.T))
    for station, known in enumerate(present.T):
        if known.any():
            departure = (value[:, station] - common)[known]
            guess[:, station] += np.interp(steps, steps[known], departure)
    # Straight lines are too smooth, which EM would be slow to unlearn.
    pairs = present[1:] & present[:-1]
    roughness = np.sum(np.diff(guess - common[:, None], axis=0) ** 2 * pairs) / (
        2 * pairs.sum() + 1
    )
    variance = roughness * ~present
    return Imputed(guess, variance, np.diag(np.tile(variance.sum(axis=0), ORDER + 1)))
