"""The model of one tile: a weighted average of members, with a band set on held-out values.

    mean     = Σ weight[member](separation) × mean[member]
    variance = factor(separation, diagnostics) × Σ weight × variance[member] + noise

`separation` says how far a target is from its data, in space and in time. The members are in
`members/`, the weights in `stacking.py` and the factor in `calibration.py`. All are chosen on
observations that `held_out.py` hides behind copies of the real gaps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.spacetime.calibration import Calibration
from xinterp.spacetime.choosing import Ensemble
from xinterp.spacetime.error_field import ErrorSample
from xinterp.spacetime.held_out import HeldOut
from xinterp.spacetime.members import Prediction, Predictor
from xinterp.spacetime.members.kriging.member import Kriged, KrigingMember
from xinterp.spacetime.members.series import SeriesMember
from xinterp.spacetime.neighbours import Entries
from xinterp.spacetime.sample import Sample, Targets, is_between_swaths
from xinterp.spacetime.stacking import Stack

#: More neighbours gain under 1% on real cubes, and cost as their square; 16 lose up to 3%.
NEIGHBORS = 20
_FEWEST_HIDDEN = 5
#: The share of the gaps that must lie between swaths, for each cell's series to be fitted for them.
_SWATHS = 0.02
#: So that the neighbours' table stays in the cache.
_TARGETS_AT_ONCE = 8192


@dataclass(frozen=True)
class SpaceTimeModel:
    sample: Sample
    neighbors: int
    kriged: Kriged
    #: The members after the kriging.
    others: Sequence[Predictor]
    stack: Stack
    calibration: Calibration
    #: The usual weight of each cell's own series.
    series_weight: float
    #: Whether many gaps lie in cells that are never seen with the rest of their scene.
    has_swaths: bool
    #: The held-out places, and what was predicted there.
    held_out_prediction: tuple[Entries, Prediction]
    #: The errors there, and their mean square over gaps like the real ones.
    errors: ErrorSample
    mean_square_error: float

    @classmethod
    def fit(
        cls, sample: Sample, rank: int | None = None, neighbors: int | None = None
    ) -> "SpaceTimeModel | None":
        """Choose the model on held-out values, then give it all. None if too few can be hidden."""
        neighbors = neighbors or NEIGHBORS
        held_out = HeldOut.of(sample, neighbors)
        if not held_out.folds or len(held_out.truth) < _FEWEST_HIDDEN:
            return None
        kriging, kriged = KrigingMember.choose(held_out, rank)
        ensemble = Ensemble.select(kriged, held_out, sample)
        calibration = Calibration.fit(ensemble.average, held_out, len(ensemble.predictions))

        found = calibration.apply(ensemble.average, held_out.separation)
        error, variance = found.mean - held_out.truth, found.total_variance + held_out.known_error
        is_series = [False, *(isinstance(member, SeriesMember) for member in ensemble.others)]
        return cls(
            sample=sample,
            neighbors=neighbors,
            kriged=kriging.given(sample),
            others=[member.given(sample) for member in ensemble.others],
            stack=ensemble.stack,
            calibration=calibration,
            series_weight=float(ensemble.stack.usual @ is_series),
            has_swaths=is_between_swaths(held_out.real).sum() > _SWATHS * held_out.real.shape[1],
            held_out_prediction=(held_out.at, found),
            errors=ErrorSample.of(held_out, error, variance),
            mean_square_error=float(np.average(error**2, weights=held_out.importance)),
        )

    def predict(self, wanted: Mask) -> Iterator[tuple[Targets, Prediction]]:
        """Batches of places, and what a measurement there would be. An observation is predicted
        from all the others."""
        for targets in self._batches(wanted):
            members = [member.predict(targets) for member in (self.kriged, *self.others)]
            average = self.stack.average(targets.separation, members)
            found = self.calibration.apply(average, targets.separation)
            yield targets, self._with_own_series(targets, found) if self.has_swaths else found

    def standardised_residuals(self, value: Floats, wanted: Mask) -> Floats:
        """Each wanted value less its kriging from the others, over the covariance's own standard
        error. The calibrated one would grow beside an outlier, and so hide it."""
        scores = []
        for targets in self._batches(wanted):
            found = self.kriged.predict(targets, adapts=False)
            variance = found.total_variance + self.sample.errors(targets.at)
            scores.append((value[targets.at] - found.mean) / np.sqrt(variance))
        return np.concatenate(scores)

    def _with_own_series(self, targets: Targets, found: Prediction) -> Prediction:
        """Average in the cell's own series, where a cell is never seen with the rest of its scene.

        No held-out value is like such a target, as each was itself seen with its scene. So the two
        predictions are weighed by their stated variances."""
        rows = np.flatnonzero(is_between_swaths(targets.separation))
        series = SeriesMember().given(self.sample).predict(targets.take(rows))
        usable = np.isfinite(series.mean + series.total_variance)
        rows, mean, variance = rows[usable], series.mean[usable], series.total_variance[usable]
        ours = found.total_variance[rows]
        found.mean[rows] += ours / (ours + variance) * (mean - found.mean[rows])
        found.variance[rows] *= np.sqrt(variance / ours)
        return found

    def _batches(self, wanted: Mask) -> Iterator[Targets]:
        """The wanted places, in batches of whole cells, since a series is fitted at once."""
        everywhere = Entries.where(wanted)
        firsts = np.unique(np.searchsorted(everywhere.cell, everywhere.cell[::_TARGETS_AT_ONCE]))
        for first, last in zip(firsts, [*firsts[1:], len(everywhere.cell)], strict=False):
            yield self.sample.targets(everywhere.take(slice(first, last)), self.neighbors)
