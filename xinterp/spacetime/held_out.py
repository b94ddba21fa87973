"""The held-out values on which a tile's model is chosen and its band is set."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.holdout.gaps import GapCopier, Runs, hide_runs, keeping_one
from xinterp.spacetime.members import Prediction, Predictor
from xinterp.spacetime.neighbours import Entries
from xinterp.spacetime.sample import SHORTER_LAG, Sample, Targets
from xinterp.spacetime.sites import BAND

#: The share of the observations that one fold hides. More would starve the fit that is judged.
_SHARE = 0.12
#: Values hidden alone, for each one in a gap. They tell the noise.
_SINGLES = 0.08
_FEWEST_IN_A_FOLD = 200
#: How many values are scored, in all folds together.
_SCORED = 9000
#: So many real gaps tell what they are like.
_REAL = 2000
#: The part of each value's importance that does not depend on that, and the most that does.
_UNIFORM, _MOST_IMPORTANCE = 0.3, 10
#: Folds are added, as far as this many values in all allow, until there are enough copies of gaps.
_BUDGET, _MOST_FOLDS, _ENOUGH_GAPS = 1_200_000, 12, 40


class Fold(NamedTuple):
    """A sample without some of its observations, and those of them that are scored."""

    sample: Sample
    targets: Targets
    truth: Floats


@dataclass(frozen=True)
class HeldOut:
    """Arrays run over the scored values of one fold after another."""

    folds: list[Fold]
    #: The `Targets.separation` of some of the real gaps.
    real: Floats

    @classmethod
    def of(cls, sample: Sample, neighbors: int) -> "HeldOut":
        random, present = np.random.default_rng(0), sample.present
        copier = GapCopier(present, ~present, BAND)
        masks, gaps = [], 0
        # A short record has few places for a gap, which further folds would only repeat.
        most = np.clip(present.shape[1] // 4, 3, _MOST_FOLDS)
        for _ in range(np.clip(_BUDGET // present.size, 1, most)):
            hidden = copier.hide(_SHARE, random)
            gaps += _distinct_gaps(hidden)
            count = np.count_nonzero(hidden)
            singles = min(max(_SINGLES * count, _FEWEST_IN_A_FOLD - count) / present.size, _SHARE)
            hidden |= hide_runs(present, singles, 1, random)
            masks.append(keeping_one(hidden, present))
            if gaps >= _ENOUGH_GAPS:
                break
        folds = []
        for hidden in filter(np.any, masks):
            rest, at = sample.without(hidden), _scored(hidden, _SCORED // len(masks), random)
            folds.append(Fold(rest, rest.targets(at, neighbors), sample.value[at]))
        missing = np.flatnonzero(~present)
        some = np.sort(random.choice(missing, min(len(missing), _REAL), replace=False))
        return cls(folds, sample.targets(Entries(*np.divmod(some, present.shape[1])), 8).separation)

    @cached_property
    def truth(self) -> Floats:
        return np.concatenate([fold.truth for fold in self.folds])

    @cached_property
    def known_error(self) -> Floats:
        return np.concatenate([fold.sample.errors(fold.targets.at) for fold in self.folds])

    @cached_property
    def separation(self) -> Floats:
        return np.hstack([fold.targets.separation for fold in self.folds])

    @cached_property
    def scene(self) -> Integers:
        """A number for each scene of each fold."""
        steps = self.folds[0].sample.value.shape[1]
        return np.concatenate([f.targets.at.time + i * steps for i, f in enumerate(self.folds)])

    @cached_property
    def gap(self) -> Integers:
        """A number for each stretch of scenes that is as long as a usual gap. Folds that hide
        the same values err alike there, so they share the number."""
        lag = np.average(self.separation[SHORTER_LAG], weights=self.importance)
        return np.asarray(self.at.time // max(int(3 * np.exp(lag)) - 2, 1))

    @cached_property
    def at(self) -> Entries:
        return Entries(*np.hstack([fold.targets.at for fold in self.folds]))

    @cached_property
    def weight(self) -> Floats:
        """What each value counts for. Those in one scene err together, and so do those in a gap:
        either group counts as the square root of its size."""
        lag = np.exp(self.separation[SHORTER_LAG]).clip(1)
        weight = (np.bincount(self.scene)[self.scene] * lag) ** -0.5 * self.importance
        # Uneven importance loses information, by Kish's effective size.
        return np.asarray(weight / np.mean(self.importance**2) ** 0.5)

    @cached_property
    def importance(self) -> Floats:
        """How much more common each value's like is among the real gaps than here. Each real gap
        gives its vote to the held-out values that resemble it most."""
        if not self.real.size:
            return np.ones(len(self.truth))
        (hidden, kind, counts), (real, _, votes) = _kinds(self.separation), _kinds(self.real)
        distance = cdist(real, hidden, "sqeuclidean")
        likeness = np.exp((distance.min(axis=1, keepdims=True) - distance) / 2)
        share = (votes / votes.sum() / (likeness @ counts)) @ likeness
        importance = _UNIFORM + (1 - _UNIFORM) * np.minimum(
            share[kind] * len(kind), _MOST_IMPORTANCE
        )
        return np.asarray(importance / importance.mean())

    def effective_count(self, prediction: Prediction) -> float:
        """How many independent values these are worth, by how far a gap's errors go together."""
        score = (prediction.mean - self.truth) / np.sqrt(
            prediction.total_variance + self.known_error
        )
        score = score.clip(-3, 3) * self.importance
        together = np.sum(np.bincount(self.gap, score) ** 2) / (score @ score + 1e-300)
        return float(min(self.weight.sum(), len(score) / (together + 1e-300)))

    def predictions(self, predictors: Iterable[Predictor]) -> Prediction:
        """From one predictor for each fold."""
        pairs = zip(predictors, self.folds, strict=True)
        return Prediction.joined([predictor.predict(fold.targets) for predictor, fold in pairs])

    def split(self, array: np.ndarray) -> Sequence[np.ndarray]:
        """The part of `array` that belongs to each fold."""
        return np.split(array, np.cumsum([len(fold.truth) for fold in self.folds])[:-1], axis=-1)


def _kinds(separation: Floats) -> tuple[Floats, Integers, Integers]:
    """Targets that are alike as one: the kinds, each target's kind, and how many each kind has."""
    rounded = np.rint(separation * np.array([1.5, 2, 1, 3, 2, 1.5])[:, None]).astype(np.int64)
    codes = 64 ** np.arange(len(rounded)) @ (rounded + 16)
    _, first, kind, counts = np.unique(codes, True, True, True)
    return rounded.T[first].astype(float), kind, counts


def _distinct_gaps(hidden: Mask) -> int:
    """Kish's effective number of them, where runs that begin together are one gap."""
    runs = Runs.of(hidden)
    sizes = np.bincount(runs.start, runs.length)
    return int(sizes.sum() ** 2 / max(sizes @ sizes, 1))


def _scored(hidden: Mask, count: int, random: np.random.Generator) -> Entries:
    """At most `count` of the hidden values, from few enough cells to fit each of them alone."""
    cells = random.permutation(len(hidden))
    enough = np.searchsorted(np.count_nonzero(hidden, axis=1)[cells].cumsum(), 3 * count) + 1
    cells = np.sort(cells[:enough])
    rows, times = Entries.where(hidden[cells])
    chosen = np.sort(random.permutation(len(rows))[:count])
    return Entries(cells[rows[chosen]], times[chosen])
