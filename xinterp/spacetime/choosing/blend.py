"""How members are averaged, and how wide the average's band is: both from held-out errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from xinterp.basics.arrays import Floats, Integers
from xinterp.spacetime.members.sample import Context, Prediction

_TAILS = 6.0
#: How many held-out values a default counts for: a slope of 0, or the factor of all depths.
_RIDGE, _PRIOR_COUNT = 10.0, 100.0
#: And further, for each held-out value in a scene: a few scenes cannot fix many slopes.
_RIDGE_PER_VALUE = 0.3
_COVERAGE, _MOST_COVERAGE, _DEVIATE = 0.95, 0.985, 1.96
#: Conformal prediction has 1. But the held-out values have also tuned what they judge.
_OPTIMISM = 2.0
#: The depths, in cells, at which weights and widths are set. They are interpolated between.
_DEPTHS = np.log([1.0, 4.0, 16.0])
_FEWEST = 10
#: Trust in a member falls as this power of its root mean square error.
_DISTRUST = 8.0


def regimes_of(context: Context) -> Floats:
    """(regime, target) shares: one regime for each of `_DEPTHS`, and one for blank scenes."""
    depth = np.log(context.depth)
    hats = [np.interp(depth, _DEPTHS, corner) * ~context.blank for corner in np.eye(len(_DEPTHS))]
    return np.array([*hats, context.blank])


def weigh(members: Sequence[Prediction], context: Context, truth: Floats) -> Floats:
    """(member, regime) weights that sum to one."""
    errors = np.array([truth - member.mean for member in members])
    errors /= members[0].variance ** 0.25
    regimes = regimes_of(context)
    seen = regimes[:-1].sum(axis=0)
    # Each depth also learns from the others, but blank scenes are a different problem.
    shares = [*(own + 0.25 * seen + 1e-6 for own in regimes[:-1]), regimes[-1] + 1e-6]
    return np.array([_stack(errors * np.sqrt(share)) for share in shares]).T


def _stack(errors: Floats) -> Floats:
    """Halfway between the best weights, which few clouds cannot fix, and plain trust."""
    products = errors @ errors.T
    products = products / (products.diagonal().min() + 1e-300) + 1e-6 * np.eye(len(errors))
    sizes = np.sqrt(products.diagonal())
    root = np.linalg.cholesky(products / np.outer(sizes, sizes) + 1e-9 * np.eye(len(errors)))
    best = nnls(root.T, np.linalg.solve(root, 1 / sizes))[0] / sizes
    trust = (sizes / sizes.min()) ** -_DISTRUST
    return np.asarray(best / best.sum() + trust / trust.sum()) / 2


def average(members: Sequence[Prediction], shares: Floats, context: Context) -> tuple[Floats, ...]:
    """The mean, the members' own variance, and (clue, target) hints at how far that is off."""
    stacked = np.array(members)
    mean, variance, energy, doubt = np.einsum("mt,mqt->qt", shares, stacked)
    discord = np.einsum("mt,mt->t", shares, (stacked[:, 0] - mean) ** 2)
    clues = [variance, energy + 0.05, 1 + discord / variance, 1 + doubt / variance]
    clues += [context.depth, context.cell_scale, context.scene_scale, 1 + 10 / context.seen]
    return mean, variance, np.log(clues)


@dataclass(frozen=True)
class Blend:
    weights: Floats
    #: The log of the factor on the variance is linear in the clues, within the range seen.
    limits: Floats
    slopes: Floats
    #: And has an intercept for each regime.
    intercepts: Floats

    @classmethod
    def fit(
        cls,
        members: Sequence[Prediction],
        weights: Floats,
        context: Context,
        truth: Floats,
        known: Floats,
    ) -> "Blend":
        """`known` is the variance of each true value's own error."""
        regimes = regimes_of(context)
        mean, variance, clues = average(members, weights @ regimes, context)
        squares = (truth - mean) ** 2
        limits = np.quantile(clues, [0.005, 0.995], axis=1)[..., None]
        clues = clues.clip(*limits)
        seen = ~context.blank if np.count_nonzero(~context.blank) >= _FEWEST else slice(None)
        ridge = _RIDGE + _RIDGE_PER_VALUE * len(squares[seen]) / len(np.unique(context.time[seen]))
        slopes = _regress(clues[:, seen], squares[seen], variance[seen], known[seen], ridge)
        # The factor that each value needs to lie just inside the band.
        needed = np.maximum(squares / _DEVIATE**2 - known, 1e-3 * squares + 1e-14)
        needed = np.log(needed / variance) - slopes @ clues
        overall = _quantile(needed[seen], np.ones(len(needed))[seen], context.time[seen])
        intercepts = np.full(len(regimes), overall)
        for regime, share in enumerate(regimes):
            trust = share.sum() / (share.sum() + _PRIOR_COUNT)
            intercepts[regime] += trust * (_quantile(needed, share + 1e-9, context.time) - overall)
        return cls(weights, limits, slopes, intercepts)

    def __call__(self, members: Sequence[Prediction], context: Context) -> tuple[Floats, Floats]:
        """The mean and the variance of a new measurement, without any known error."""
        regimes = regimes_of(context)
        mean, variance, clues = average(members, self.weights @ regimes, context)
        factor = self.slopes @ clues.clip(*self.limits) + self.intercepts @ regimes
        return mean, variance * np.exp(factor)


def _regress(
    clues: Floats, squares: Floats, variance: Floats, known: Floats, ridge: float
) -> Floats:
    """The slopes of the log variance, for errors that follow Student's t."""
    design = np.vstack([np.ones(len(squares)), clues - clues.mean(axis=1, keepdims=True)])
    penalty = np.diag([1e-3, *[ridge] * len(clues)])
    slopes = np.zeros(len(design))
    for _ in range(12):
        own = variance * np.exp(slopes @ design)
        total = own + known
        score = (_TAILS + 1) * squares / (_TAILS * total + squares) - 1
        active = design * (own / total)
        step = np.linalg.solve(active @ active.T + penalty, active @ score - penalty @ slopes)
        slopes += step / max(1, np.abs(step).max())
    return slopes[1:]


def _quantile(values: Floats, weights: Floats, scenes: Integers) -> float:
    """A little above the wanted share where values are few, as in conformal prediction.

    Values in one cloud miss together, so they count for as many as the scenes' discord shows.
    """
    order = np.argsort(values)
    below = np.cumsum(weights[order]) / weights.sum()
    missed = (below > _COVERAGE) - (1 - _COVERAGE)
    discord = np.sum(np.bincount(scenes[order], weights[order] * missed) ** 2)
    independent = _COVERAGE * (1 - _COVERAGE) * weights.sum() ** 2 / (discord + 1e-300)
    few = _COVERAGE * (1 + 1 / max(weights.sum(), 1))
    share = max(few, min(_COVERAGE * (1 + _OPTIMISM / independent), _MOST_COVERAGE))
    return float(values[order[min(np.searchsorted(below, share), len(order) - 1)]])
