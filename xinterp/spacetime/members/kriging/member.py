"""A trend, plus its residual kriged from the nearest observations in space and time.

    value = (1 - share) × level[cell] + share × patterns[cell, time] + residual

The patterns follow what is seen of the scene, so they help where enough of it is seen. Their share
is set for each target by how far it lies from its data. Where the scene tells nothing, the trend is
the cell's level and its daily and annual cycles instead. Each trend's residual has a covariance of
its own, and each target is kriged just once, under one of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.spacetime.held_out import HeldOut
from xinterp.spacetime.members import Prediction
from xinterp.spacetime.members.kriging.covariance import SpaceTimeCovariance
from xinterp.spacetime.members.kriging.local import krige
from xinterp.spacetime.members.kriging.patterns import Patterns
from xinterp.spacetime.members.kriging.trends import CYCLES, LEVELS, PATTERNS, Trends
from xinterp.spacetime.members.kriging.tuning import tune
from xinterp.spacetime.sample import DISTANCE, UNLINKED, Sample, Targets
from xinterp.spacetime.stacking import Stack

#: How many held-out values a covariance is tuned on; and one that only sets the patterns' share.
_TUNED, _ROUGHLY_TUNED = 2000, 600
#: A mixture of the trends is used only if this share of the targets call for it.
_WORTH_A_TREND = 0.1
#: The prior log odds of the patterns against the levels.
_PRIOR_LOG_ODDS = 0.7
#: In tuning a trend's covariance, the odds of a value that another trend will serve.
_OTHERS = 0.05
#: Further than this from all that is seen of its scene, a target hangs on the scene's offset. A
#: mixture leaves a part of that in the residual, on a scale that does not suit it.
_FAR = 24
#: Held-out errors of real cubes grow as about this power of the neighbours' mean square.
_ADAPTATION = 0.8


@dataclass(frozen=True)
class KrigingMember:
    #: For each trend that is in use, its residual's covariance.
    covariances: Mapping[int, SpaceTimeCovariance]
    #: The trend of most targets.
    usual_trend: int
    #: Weighs the levels against the patterns. None gives all targets the usual trend.
    gate: Stack | None
    #: Fitted to most of the observations, as a start for the fit to all.
    patterns: Sequence[Patterns]

    @classmethod
    def choose(cls, held_out: HeldOut, rank: int | None) -> tuple["KrigingMember", Prediction]:
        """The member, and its predictions of the held-out values."""
        fits = [Trends.fit(fold.sample, rank) for fold in held_out.folds]
        linked, patterns = held_out.separation[UNLINKED] == 0, fits[0].patterns

        def predictions(member: KrigingMember) -> Prediction:
            return held_out.predictions(Kriged(member, fit) for fit in fits)

        tuner = _Tuner(fits, held_out)
        ends = {LEVELS: tuner.tuned(LEVELS, linked, SpaceTimeCovariance(), _ROUGHLY_TUNED)}
        ends[PATTERNS] = tuner.tuned(PATTERNS, linked, ends[LEVELS], _ROUGHLY_TUNED)
        found = [predictions(cls(ends, end, None, patterns)) for end in ends]
        found[1].mean[~linked] = found[0].mean[~linked]
        gate = Stack.fit(found, held_out, log_odds=[0, _PRIOR_LOG_ODDS])

        called = np.rint(PATTERNS * gate.weights(held_out.separation)[1]).astype(int)
        demand = np.bincount(called, held_out.importance * linked, PATTERNS + 1)
        first, last = (covariance.free() for covariance in ends.values())
        covariances = {}
        for trend in np.flatnonzero(demand >= _WORTH_A_TREND * demand.sum()).tolist():
            start = SpaceTimeCovariance.from_free(first + trend / PATTERNS * (last - first))
            odds = 0.3 ** np.abs(called - trend) * linked
            covariances[trend] = tuner.tuned(trend, odds, start, _TUNED) if demand.any() else start
        if not linked.all():
            covariances[CYCLES] = tuner.tuned(CYCLES, ~linked + _OTHERS, ends[LEVELS], _TUNED)
        member = cls(ends | covariances, int(demand.argmax()), gate, patterns)
        return member, predictions(member)

    @property
    def rank(self) -> int:
        return self.patterns[-1].rank

    def given(self, sample: Sample) -> "Kriged":
        return Kriged(self, Trends.refit(sample, self.patterns))

    def trends(self, targets: Targets) -> Integers:
        """The trend of each target. Cells that are never seen together have no pattern in common,
        whatever the fit has made of them."""
        if self.gate is None:
            return np.full(len(targets.at.cell), self.usual_trend)
        share = self.gate.weights(targets.separation)[1]
        share = np.where(targets.separation[DISTANCE] > np.log(_FAR), share.round(), share)
        mixtures = np.array(sorted(set(self.covariances) - {CYCLES}))
        nearest = np.searchsorted((mixtures[1:] + mixtures[:-1]) / (2 * PATTERNS), share)
        unlinked = CYCLES if CYCLES in self.covariances else LEVELS
        return np.where(targets.unlinked, unlinked, mixtures[nearest])


@dataclass(frozen=True)
class Kriged:
    """The member, with its trends fitted to one sample."""

    member: KrigingMember
    trends: Trends

    @cached_property
    def usual(self) -> tuple[SpaceTimeCovariance, Floats]:
        """The covariance of most targets, and each cell's scale under it."""
        trend = self.member.usual_trend
        return self.member.covariances[trend], self.trends.cell_scale(trend)

    def predict(self, targets: Targets, adapts: bool = True) -> Prediction:
        """Krige the targets. If it `adapts`, the variance grows with the neighbours' mean square,
        as under Student's t."""
        (cell, time), sample, chosen = targets.at, self.trends.sample, self.member.trends(targets)
        found = np.empty((4, len(cell)))
        for trend in np.flatnonzero(np.bincount(chosen)).tolist():
            rows, covariance = np.flatnonzero(chosen == trend), self.member.covariances[trend]
            field = self.trends.field(trend)
            found[:3, rows] = np.concatenate(krige(field, targets, rows, [covariance]))
            found[3, rows] = covariance.nugget * field.cells[cell[rows], 0] ** 2
        mean, variance, mean_square, nugget = found
        # A cell's noise is the same whatever the trend. The rest of a nugget is the field's.
        noise = self.usual[0].nugget * self.usual[1][cell] ** 2
        variance += np.maximum(nugget - noise, 0)
        variance += (variance + noise) * (sample.level_inflation[cell] - 1)
        if adapts:
            variance *= (mean_square + 0.05) ** _ADAPTATION

        share, field = chosen % CYCLES / PATTERNS, self.trends.field(PATTERNS)
        uncertainty = share * self.trends.uncertainty[targets.at] / (variance + noise)
        scales = field.cells[cell, 1], np.log(field.scene_scale)[time]
        diagnostics = [2 * np.log(mean_square + 0.05), np.log1p(uncertainty), share, *scales]
        return Prediction(mean + sample.value[targets.at], variance, noise, np.array(diagnostics))


@dataclass(frozen=True)
class _Tuner:
    #: One for each fold.
    fits: Sequence[Trends]
    held_out: HeldOut

    def tuned(
        self, trend: int, odds: np.ndarray, start: SpaceTimeCovariance, count: int
    ) -> SpaceTimeCovariance:
        """The trend's covariance, tuned on `count` held-out values. Those are drawn with these
        `odds`, and as they resemble the real gaps."""
        held_out = self.held_out
        odds = (odds + 1e-9) * np.sqrt(held_out.importance * held_out.weight)
        keys = np.random.default_rng(trend).exponential(size=len(odds)) / odds
        chosen = keys <= np.sort(keys)[:count][-1]
        parts = []
        for fit, fold, part in zip(self.fits, held_out.folds, held_out.split(chosen), strict=True):
            parts.append((fit.field(trend), fold.targets, np.flatnonzero(part)))
        scale = np.concatenate([f.cells[targets.at.cell[rows], 0] for f, targets, rows in parts])
        truth, known = held_out.truth[chosen], held_out.known_error[chosen]

        def trial(covariances: Sequence[SpaceTimeCovariance]) -> Floats:
            mean, variance, _ = np.concatenate([krige(*part, covariances) for part in parts], -1)
            noise = np.outer([covariance.nugget for covariance in covariances], scale**2)
            return np.stack([truth - mean, np.log(variance + noise + known)], axis=1)

        return tune(trial, start)
