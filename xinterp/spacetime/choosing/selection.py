"""The choice of rank, neighbours, covariances and weights for one tile."""

from dataclasses import dataclass

import numpy as np

from xinterp.spacetime.choosing import holdout
from xinterp.spacetime.choosing.blend import Blend
from xinterp.spacetime.choosing.trials import Candidate, Fold, Judge, Member
from xinterp.spacetime.local.covariance import Covariance
from xinterp.spacetime.members.patterns import Patterns
from xinterp.spacetime.members.sample import SMALL, Prediction, Sample
from xinterp.spacetime.members.series import OwnSeries

_RANKS = 3, 8, 20
_NEIGHBORS = 16, 24, 40
#: The share of the error that a rank must have saved for the next to be tried.
_WORTH_A_RANK = 0.03
#: The share that more neighbours must save in a large tile; and one more member, which also
#: guards against gaps that are unlike the held-out ones.
_WORTH_NEIGHBORS, _WORTH_A_MEMBER = 0.02, 0.01
#: Series whose error alone is within this factor of the rest's are worth all of `auto`'s time.
_RIVAL = 1.25
#: Where other cells divide the error by this, the series are not even compiled.
_NO_MATCH = 2.5
_FEWEST_HIDDEN = 5


@dataclass(frozen=True)
class Choice:
    neighbors: int
    members: list[Member]
    #: Whether each cell's own series is one more member, after those.
    own_series: bool
    #: Whether that searches for cycles.
    thorough: bool
    blend: Blend
    #: Fits to most of the observations, by rank.
    patterns: dict[int, Patterns]
    #: The rank whose loadings tell how alike cells are.
    guide: int

    @property
    def ranks(self) -> set[int]:
        return {rank for member in self.members for rank in member.ranks}


def choose(sample: Sample, rank: int | None, neighbors: int | None) -> Choice | None:
    """The model that best predicts hidden values; None if too few can be hidden."""
    ranks, small = _ladder(sample, rank), sample.is_small
    count = int(np.clip(SMALL // sample.value.size, 1, holdout.FOLDS))
    folds = [Fold(sample, index, count, ranks[0]) for index in range(count)]
    folds = [fold for fold in folds if len(fold.truth)]
    if sum(len(fold.truth) for fold in folds) < _FEWEST_HIDDEN:
        return None

    candidates = [Candidate.tuned(folds, 0, True, Covariance())]
    judge, errors = Judge(folds, candidates[0]), []
    for rung in ranks:
        candidates.append(Candidate.tuned(folds, rung, False, candidates[-1].member.covariance))
        errors.append(judge.error([candidates[-1].predict(judge.targets)]))
        if rank is None and len(errors) > 1 and errors[-1] > (1 - _WORTH_A_RANK) * errors[-2]:
            break
    if not small and len(errors) > 1:
        candidates.append(candidates[-1].pooled(candidates[-2]))

    counts = [neighbors] if neighbors else _NEIGHBORS[: 2 + small]
    margin = _WORTH_NEIGHBORS / (10 if small else 1)
    neighbors, found = _fewest_neighbors(folds, candidates, judge, list(counts), margin)
    thorough = False
    if sample.blank.any() or _gain_from_other_cells(candidates[0], judge) < _NO_MATCH:
        own = _own_series(folds, False).or_else(found[-1])
        if thorough := judge.error([own]) < _RIVAL * judge.error(found):
            own = _own_series(folds, True).or_else(found[-1])
        found.append(own)

    kept = judge.worthwhile(found, 0 if small else _WORTH_A_MEMBER)
    # One kriged member always stays, to stand in for a series that cannot be fitted.
    kriged = [index for index in kept if index < len(candidates)] or [0]
    own_series = len(candidates) in kept
    blend = judge.blended([found[i] for i in kriged + [-1] * own_series], candidates[kriged[0]])
    members = [candidates[index].member for index in kriged]
    return Choice(neighbors, members, own_series, thorough, blend, folds[0].patterns, ranks[0])


def _gain_from_other_cells(still: Candidate, judge: Judge) -> float:
    alone = still.predict([own.alone() for own in judge.targets])
    return judge.error([alone]) / (judge.error([still.predict(judge.targets)]) + 1e-300)


def _own_series(folds: list[Fold], thorough: bool) -> Prediction:
    own = [OwnSeries.of(fold.sample, fold.at.cell, thorough).predict(fold.at) for fold in folds]
    return Prediction(*np.hstack(own))


def _ladder(sample: Sample, rank: int | None) -> list[int]:
    """The ranks to climb through. A given one is reached by the same steps as a chosen one."""
    most = min(len(sample.value), int(np.count_nonzero(~sample.blank)))
    top = min(_RANKS[-1], most // 2) if rank is None else min(rank, most - 1)
    return [*(rung for rung in _RANKS if rung < top), top]


def _fewest_neighbors(
    folds: list[Fold], candidates: list[Candidate], judge: Judge, counts: list[int], margin: float
) -> tuple[int, list[Prediction]]:
    """The first count whose error is within `margin` of the best, and its predictions."""
    tried = []
    for count in counts:
        targets = [fold.find(count) for fold in folds]
        tried.append([own.predict(targets) for own in candidates])
    errors = np.array([judge.error(found) for found in tried])
    first = int(np.argmax(errors <= (1 + margin) * errors.min()))
    return counts[first], tried[first]
