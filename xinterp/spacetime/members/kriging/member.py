"""A trend, plus its residual kriged from the nearest observations in space and time.

    value = (1 - share) × climatology + share × patterns + residual

The climatology is each cell's level and cycles. The patterns also follow what is seen of the scene,
so they are better where enough of it is seen, and useless where none is. Their share is set for
each target by how far it lies from its data. Each trend's residual has a covariance of its own, and
a mixture's lies between the two. So a target is kriged just once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.spacetime.members import Prediction
from xinterp.spacetime.members.kriging import trends
from xinterp.spacetime.members.kriging.covariance import SpaceTimeCovariance
from xinterp.spacetime.members.kriging.local import ResidualField, krige
from xinterp.spacetime.members.kriging.patterns import PatternFitter, Patterns
from xinterp.spacetime.members.kriging.tuning import tune
from xinterp.spacetime.sample import UNLINKED, Sample, Targets
from xinterp.spacetime.stacking import Stack
from xinterp.spacetime.staging import HeldOut

_RANKS = 3, 8, 20
#: The patterns' share is rounded to so many steps, so that targets are kriged in batches.
_STEPS = 4
#: In place of a step: no patterns, but each cell's cycles.
_CYCLES = _STEPS + 1
#: How many held-out values a covariance is tuned on.
_TUNED = 2000
_LOADINGS = 3
_WORTH_A_STEP = 0.05
_LEAN = 0.7
_WP = 0.5
_L = 0.05


class Trends:
    """Both trends of one sample."""

    def __init__(self, sample: Sample, fitter: PatternFitter, patterns: Sequence[Patterns]) -> None:
        """`patterns` are in order of rank, from rank 0."""
        self.sample, self.patterns = sample, patterns
        fits = [fitter.left_out(fit) for fit in patterns[1:] or patterns]
        self.uncertainty = fits[len(fits) // 2].uncertainty
        self._ends = trends.levels(sample, fitter, patterns[0]), trends.averaged(fits)
        guide = patterns[min(1, len(patterns) - 1)]
        self._points = np.hstack([sample.sites.points, guide.loadings(_LOADINGS)])
        self._fields: dict[int, ResidualField] = {}

    @classmethod
    def fit(cls, sample: Sample, ranks: Sequence[int]) -> "Trends":
        fitter = PatternFitter(sample)
        patterns = [fitter.levels()]
        for rank in ranks:
            patterns.append(fitter.grown(patterns[-1], rank))
        return cls(sample, fitter, patterns)

    def cell_scale(self, step: int) -> Floats:
        levels, patterns = (trend.cell_scale for trend in self._ends)
        return np.asarray(levels * (patterns / levels) ** (step / _STEPS))

    def field(self, step: int) -> ResidualField:
        """The residuals where the patterns' share is so many steps."""
        if step not in self._fields:
            sample, (levels, patterns) = self.sample, self._ends
            if step == _CYCLES:
                trend = trends.with_cycles(levels, sample)
            else:
                trend = levels.toward(patterns, step / _STEPS)
            axes, scales = sample.sites.points.shape[1], (trend.cell_scale, trend.scene_scale)
            self._fields[step] = ResidualField.of(
                trend.residual, sample.error, scales, self._points, axes, sample.clock.steps
            )
        return self._fields[step]

    def krige(
        self, step: int, targets: Targets, rows: Integers, trials: Sequence[SpaceTimeCovariance]
    ) -> Floats:
        """(covariance, quantity, row): the mean, the variance, the noise, and the neighbours' mean
        square innovation."""
        field, at = self.field(step), targets.at.take(rows)
        mean, variance, squares = krige(field, targets, rows, trials).swapaxes(0, 1)
        scale = field.cell_scale[at.cell] * field.scene_scale[at.time]
        trend = self.sample.value[at] - field.value[at]
        noise = np.outer([trial.nugget for trial in trials], field.cell_scale[at.cell] ** 2)
        return np.stack([trend + scale * mean, scale**2 * variance, noise, squares], axis=1)


@dataclass(frozen=True)
class KrigingMember:
    #: For each share of the patterns that is in use, in steps: the residual's covariance.
    covariances: Mapping[int, SpaceTimeCovariance]
    #: Weighs the two trends.
    gate: Stack | None
    #: Fitted to most of the observations, as a start for the fit to all.
    patterns: Sequence[Patterns]
    #: The commonest share.
    usual_step: int = _STEPS

    @classmethod
    def choose(cls, held_out: HeldOut, rank: int | None) -> tuple["KrigingMember", Prediction]:
        """The member, and its predictions of the held-out values."""
        ranks = _ranks(held_out.folds[0].sample, rank)
        fits = [Trends.fit(fold.sample, ranks) for fold in held_out.folds]
        linked = held_out.separation[UNLINKED] == 0
        ends = {0: _tuned(fits, 0, held_out, linked + 1e-9, SpaceTimeCovariance())}
        ends[_STEPS] = _tuned(fits, _STEPS, held_out, linked + 1e-9, ends[0])
        member = cls(ends, None, fits[0].patterns)
        found = [held_out.predictions(Kriged(member, fit, end) for fit in fits) for end in ends]
        found[1].mean[~linked] = found[0].mean[~linked]
        gate = Stack.fit(found, held_out, power=0, log_odds=[0, _LEAN])

        steps = np.rint(_STEPS * gate.weights(held_out.separation)[1])
        covariances = dict(ends)
        for step in range(1, _STEPS):
            if np.average((steps == step) & linked, weights=held_out.importance) > _WORTH_A_STEP:
                start = SpaceTimeCovariance.from_free(
                    ends[0].free() + step / _STEPS * (ends[_STEPS].free() - ends[0].free())
                )
                odds = 0.3 ** np.abs(steps - step) * linked + 1e-9
                covariances[step] = _tuned(fits, step, held_out, odds, start)
        if not linked.all():
            covariances[_CYCLES] = _tuned(fits, _CYCLES, held_out, ~linked + _L, ends[0])
        usual = min(set(covariances) - {_CYCLES}, key=lambda step: abs(step - np.median(steps)))
        member = cls(covariances, gate, member.patterns, usual)
        return member, held_out.predictions(Kriged(member, fit) for fit in fits)

    @property
    def rank(self) -> int:
        return self.patterns[-1].rank

    def given(self, sample: Sample) -> "Kriged":
        fitter = PatternFitter(sample)
        return Kriged(self, Trends(sample, fitter, [fitter.refitted(p) for p in self.patterns]))

    def steps(self, targets: Targets) -> Integers:
        """The patterns' share at each target. Cells that are never seen together have no pattern
        in common, whatever the fit has made of them."""
        share = 1 if self.gate is None else self.gate.weights(targets.separation)[1]
        steps = np.array(sorted(set(self.covariances) - {_CYCLES}))
        between = (steps[1:] + steps[:-1]) / (2 * _STEPS)
        unlinked = _CYCLES if _CYCLES in self.covariances else 0
        return np.where(targets.unlinked, unlinked, steps[np.searchsorted(between, share)])


@dataclass(frozen=True)
class Kriged:
    member: KrigingMember
    trends: Trends
    #: One share for all targets, in place of the gate's.
    step: int | None = None

    @cached_property
    def noise(self) -> Floats:
        """The variance of each cell's measurement error: the nugget under the usual trend."""
        step = self.member.usual_step if self.step is None else self.step
        return self.member.covariances[step].nugget * self.trends.cell_scale(step) ** 2

    def usual(self) -> tuple[SpaceTimeCovariance, Floats]:
        """The covariance of most targets, and each cell's scale under it."""
        step = self.member.usual_step
        return self.member.covariances[step], self.trends.cell_scale(step)

    def predict(self, targets: Targets) -> Prediction:
        count = len(targets.at.cell)
        steps = self.member.steps(targets) if self.step is None else np.full(count, self.step)
        found = np.empty((4, count))
        for step in np.flatnonzero(np.bincount(steps)).tolist():
            rows = np.flatnonzero(steps == step)
            found[:, rows] = self.trends.krige(
                step, targets, rows, [self.member.covariances[step]]
            )[0]
        mean, variance, nugget, squares = found
        # A cell's noise is the same whatever the trend. The rest of a nugget is the field's.
        noise = self.noise[targets.at.cell]
        variance += np.maximum(nugget - noise, 0)
        variance += (variance + noise) * (self.trends.sample.level_inflation[targets.at.cell] - 1)
        share, field = steps % _CYCLES / _STEPS, self.trends.field(_STEPS)
        uncertainty = share * self.trends.uncertainty[targets.at] / (variance + noise)
        scales = field.log_scale[targets.at.cell], np.log(field.scene_scale)[targets.at.time]
        diagnostics = [2 * np.log(squares + 0.05), np.log1p(uncertainty), share, *scales]
        return Prediction(mean, variance, noise, np.array(diagnostics))


def _ranks(sample: Sample, rank: int | None) -> list[int]:
    """The ranks to climb through. A given one is reached by the same steps as a chosen one."""
    most = min(len(sample.value), int(np.count_nonzero(sample.scene_counts)))
    top = min(_RANKS[-1], most // 2) if rank is None else min(rank, most - 1)
    return [rung for rung in (*_RANKS, top) if rung < top] + [top] * (top > 0)


def _tuned(
    fits: Sequence[Trends], step: int, held_out: HeldOut, odds: Floats, start: SpaceTimeCovariance
) -> SpaceTimeCovariance:
    """On held-out values that are drawn with these odds."""
    keys = np.random.default_rng(step).exponential(size=len(odds)) / (
        odds * held_out.importance * (held_out.weight / held_out.importance) ** _WP
    )
    chosen = keys <= np.partition(keys, min(_TUNED, len(keys) - 1))[min(_TUNED, len(keys) - 1)]
    rows: list[Array] = [np.flatnonzero(part) for part in held_out.split(chosen)]
    truth, known = held_out.truth[chosen], held_out.known_error[chosen]

    def trial(covariances: Sequence[SpaceTimeCovariance]) -> Floats:
        parts = [
            fit.krige(step, fold.targets, part, covariances)
            for fit, fold, part in zip(fits, held_out.folds, rows, strict=True)
        ]
        mean, variance, noise, _ = np.concatenate(parts, axis=-1).swapaxes(0, 1)
        return np.stack([truth - mean, np.log(variance + noise + known)], axis=1)

    return tune(trial, start)
