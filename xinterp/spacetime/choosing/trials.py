"""Members fitted to a tile with some of its observations hidden, and scored on those."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.spacetime.choosing import blend, holdout, tuning
from xinterp.spacetime.local.covariance import Covariance
from xinterp.spacetime.members.backfitting import Backfitter
from xinterp.spacetime.members.kriged import Neighbourhoods, Residuals
from xinterp.spacetime.members.patterns import Patterns
from xinterp.spacetime.members.sample import Context, Prediction, Sample, Targets

_USUAL_NEIGHBORS = 24
#: Held-out values that a tile is judged on; and that a covariance is tuned on, in each fold.
_JUDGED, _TUNED = 9000, 1500
_LEAST_WEIGHT = 0.05


class Member(NamedTuple):
    #: Patterns of several ranks are averaged before they are kriged.
    ranks: tuple[int, ...]
    #: Whether scenes go without an offset of their own.
    still: bool
    covariance: Covariance


class Fold:
    def __init__(self, whole: Sample, index: int, folds: int, guide: int) -> None:
        hidden = holdout.hide(whole.present, index)
        self.sample, self.at = whole.without(hidden), holdout.draw(hidden, _JUDGED // folds)
        self.truth, self.known = whole.value[self.at], whole.errors(self.at)
        self._fitter = Backfitter(self.sample)
        self.patterns = {0: self._fitter.grow(None, 0)}
        self._geometry = self.sample.geometry(self._grown(guide).loadings())
        self.targets = self.find(_USUAL_NEIGHBORS)

    def find(self, neighbors: int, rows: Integers | slice = slice(None)) -> Targets:
        return self.sample.targets(self.at.take(rows), neighbors, self._geometry)

    def residuals(self, rank: int, still: bool) -> Residuals:
        return Residuals.of(self.sample, self._fitter, self._grown(rank), still)

    def rows_to_tune_on(self, still: bool) -> Integers:
        """Only the still member has much to say about a blank scene."""
        blank = self.targets.blank
        rows = np.flatnonzero(~blank | still | blank.all())
        return np.sort(np.random.default_rng(0).permutation(rows)[:_TUNED])

    def _grown(self, rank: int) -> Patterns:
        if rank not in self.patterns:
            self.patterns[rank] = self._fitter.grow(self.patterns[max(self.patterns)], rank)
        return self.patterns[rank]


@dataclass(frozen=True)
class Candidate:
    member: Member
    #: For each fold.
    residuals: list[Residuals]

    @classmethod
    def tuned(cls, folds: list[Fold], rank: int, still: bool, start: Covariance) -> "Candidate":
        residuals, around, held_out = [], [], []
        for fold in folds:
            rows = fold.rows_to_tune_on(still)
            residuals.append(fold.residuals(rank, still))
            around.append(residuals[-1].around(fold.find(_USUAL_NEIGHBORS, rows)))
            held_out.append((fold.truth[rows], fold.known[rows]))
        truth, known = np.hstack(held_out)

        def trial(covariance: Covariance) -> tuple[Floats, Floats]:
            found = _predict(around, covariance)
            return truth - found.mean, found.variance + known

        return cls(Member((rank,), still, tuning.tune(trial, start)), residuals)

    def pooled(self, lower: "Candidate") -> "Candidate":
        """Nearly as good as the two together, at the price of one."""
        pairs = zip(lower.residuals, self.residuals, strict=True)
        member = self.member._replace(ranks=lower.member.ranks + self.member.ranks)
        return Candidate(member, [Residuals.pooled(pair) for pair in pairs])

    def predict(self, targets: Sequence[Targets]) -> Prediction:
        around = [own.around(at) for own, at in zip(self.residuals, targets, strict=True)]
        return _predict(around, self.member.covariance)

    def context(self, targets: Sequence[Targets]) -> Context:
        parts = (own.context(at) for own, at in zip(self.residuals, targets, strict=True))
        return Context(*map(np.concatenate, zip(*parts, strict=True)))


class Judge:
    """Scores predictions of all the folds' hidden values."""

    def __init__(self, folds: list[Fold], still: Candidate) -> None:
        self.targets = [fold.targets for fold in folds]
        self._truth, self._known = np.hstack([(fold.truth, fold.known) for fold in folds])
        self._context = still.context(self.targets)
        # Blank scenes count for little: their errors are large, and few are independent.
        self._pull = np.where(self._context.blank, 0.1, 1)
        self._pull /= np.sqrt(still.predict(self.targets).variance)

    def error(self, members: Sequence[Prediction]) -> float:
        shares = blend.weigh(members, self._context, self._truth) @ blend.regimes_of(self._context)
        mean = np.einsum("mt,mt->t", shares, [member.mean for member in members])
        return float(np.sqrt(self._pull @ (self._truth - mean) ** 2))

    def worthwhile(self, members: Sequence[Prediction], margin: float) -> list[int]:
        """The members that have weight; with a `margin`, the fewest whose error is within it."""
        weights = blend.weigh(members, self._context, self._truth)
        used = blend.regimes_of(self._context).any(axis=1)
        kept = np.flatnonzero(weights[:, used].max(axis=1) > _LEAST_WEIGHT).tolist()
        limit = (1 + margin) * self.error(members)
        for count in range(1, len(kept) if margin else 0):
            teams = itertools.combinations(kept, count)
            error, team = min((self.error([members[i] for i in own]), own) for own in teams)
            if error <= limit:
                return list(team)
        return list(kept)

    def blended(self, members: Sequence[Prediction], first: Candidate) -> blend.Blend:
        weights = blend.weigh(members, self._context, self._truth)
        context = first.context(self.targets)
        return blend.Blend.fit(members, weights, context, self._truth, self._known)


def _predict(around: Sequence[Neighbourhoods], covariance: Covariance) -> Prediction:
    return Prediction(*np.hstack([own.predict(covariance) for own in around]))
