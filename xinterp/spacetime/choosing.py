"""Which members join the kriging. Each must earn its time on the held-out values."""

from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.spacetime.held_out import HeldOut
from xinterp.spacetime.members import Member, Prediction
from xinterp.spacetime.members.network.member import NetworkMember
from xinterp.spacetime.members.series import SeriesMember
from xinterp.spacetime.sample import Sample
from xinterp.spacetime.stacking import Stack, emphasis

#: The share of the squared error that a further member must save.
_WORTH_A_MEMBER = 0.02
#: That share is lowered by this number over the number of independent held-out errors.
_FEW_ERRORS = 3
#: Each cell alone is tried by straight lines, then by a quick `auto`, and then by all of `auto`.
#: The trials stop at one that has this many times the ensemble's squared error.
_HOPELESS = 6.0
#: The search for cycles is first tried on so many cells, and needs so many steps.
_TRIAL_CELLS, _FEWEST_STEPS = 3, 30


@dataclass(frozen=True)
class Ensemble:
    """Members, and their predictions of the held-out values. The first is the kriging's."""

    held_out: HeldOut
    others: list[Member]
    predictions: list[Prediction]

    @classmethod
    def select(cls, kriged: Prediction, held_out: HeldOut, sample: Sample) -> "Ensemble":
        """Start from the kriging, and add the members that help, the cheapest first."""
        ensemble, by_loss = cls(held_out, [], [kriged]), attrgetter("loss")
        networks = (ensemble._with(member) for member in NetworkMember.candidates(sample))
        ensemble = min(networks, key=by_loss, default=ensemble)
        # An autoregression may beat straight lines on cycles that `auto` fits better still.
        if (
            not ensemble.others
            and ensemble._loss_of(_straight_lines(held_out)) > _HOPELESS * ensemble.loss
        ):
            return ensemble
        quick = ensemble._predictions(SeriesMember())
        best = ensemble._with(SeriesMember(), quick)
        if ensemble._loss_of(quick.mean) < _HOPELESS * best.loss and best._cycles_help(quick):
            return min(best, ensemble._with(SeriesMember(searches=True)), key=by_loss)
        return best

    @cached_property
    def stack(self) -> Stack:
        return Stack.fit(self.predictions, self.held_out)

    @cached_property
    def average(self) -> Prediction:
        return self.stack.average(self.held_out.separation, self.predictions)

    @cached_property
    def loss(self) -> float:
        return self._loss_of(self.average.mean)

    def _loss_of(self, mean: Floats, among: Mask | bool = True) -> float:
        mean = np.where(np.isnan(mean), self.predictions[0].mean, mean)
        squares = among * (mean - self.held_out.truth) ** 2
        return float(emphasis(self.predictions[0], self.held_out) @ squares)

    def _predictions(self, member: Member) -> Prediction:
        return self.held_out.predictions(member.given(fold.sample) for fold in self.held_out.folds)

    def _with(self, member: Member, found: Prediction | None = None) -> "Ensemble":
        """The ensemble with one more member, if that lowers the loss enough; else as it is."""
        found = self._predictions(member) if found is None else found
        larger = Ensemble(self.held_out, [*self.others, member], [*self.predictions, found])
        # Few independent errors cannot rule a member out, and an average is then the safer guess.
        unknown = _FEW_ERRORS / self.held_out.effective_count(self.predictions[0])
        return larger if larger.loss < (1 - _WORTH_A_MEMBER + unknown) * self.loss else self

    def _cycles_help(self, quick: Prediction) -> bool:
        """Whether, in a few cells, all of `auto` beats both its `quick` fit and the ensemble."""
        fold = self.held_out.folds[0]
        if fold.sample.value.shape[1] < _FEWEST_STEPS:
            return False
        cells = np.argsort(-np.bincount(fold.targets.at.cell), kind="stable")[:_TRIAL_CELLS]
        rows = np.flatnonzero(np.isin(fold.targets.at.cell, cells))
        mean = np.full(len(quick.mean), np.nan)
        mean[rows] = SeriesMember(True).given(fold.sample).predict(fold.targets.take(rows)).mean
        rivals = (self._loss_of(rival.mean, np.isfinite(mean)) for rival in (quick, self.average))
        return self._loss_of(mean, np.isfinite(mean)) < 0.8 * min(rivals)


def _straight_lines(held_out: HeldOut) -> Floats:
    """Linear interpolation in time, of all the scored cells as one long record."""
    lines = []
    for sample, targets, _ in held_out.folds:
        cells, rows = np.unique(targets.at.cell, return_inverse=True)
        present, steps = sample.present[cells], sample.clock.steps
        place = steps + 1e3 * (steps[-1] + 1) * np.arange(len(cells))[:, None]
        known = place[present], sample.value[cells][present]
        lines.append(np.interp(place[rows, targets.at.time], *known))
    return np.concatenate(lines)
