"""Amounts such as rain, which lie on their lower bound much of the time.

A Gaussian that is cut off at the bound has far too few dry days, and on a transformed scale it
misses the total. So both are read off the held-out values instead:

    logit(chance of a dry day) = intercept + slope × log(filled amount)

A draw is dry with that chance, and else lognormal, with the filled amount as its overall mean.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri

from xinterp.basics.arrays import Array, Floats
from xinterp.basics.fisher import Evaluation, climb

#: So many held-out values must be dry, and as many wet.
_FEWEST = 10
#: What is added to an amount before its logarithm is taken, as a share of the mean one.
_TRACE = 0.02
_PRIOR_PRECISION = 0.1
#: The most variance of a wet day's amount, over its mean squared.
_WIDEST = 4.0


class DryDayModel(NamedTuple):
    low: float
    #: The held-out values' total, over that of their fills.
    gain: float
    mean: float
    intercept: float
    slope: float

    @classmethod
    def fit(
        cls, filled: Floats, truth: Floats, low: float, is_biased: bool
    ) -> "DryDayModel | None":
        """Fit to held-out values. The total is corrected only if a transform left it biased."""
        dry, amount = truth <= low, np.maximum(filled - low, 0)
        if min(dry.sum(), (~dry).sum()) < _FEWEST or not 0 < amount.sum() < np.inf:
            return None
        gain = float(np.sum(truth[~dry] - low) / amount.sum()) if is_biased else 1.0
        mean = gain * float(amount.mean())
        design = np.array([np.ones(len(dry)), np.log(gain * amount / mean + _TRACE)])

        def evaluate(free: Floats) -> Evaluation:
            logit = free @ design
            chance = expit(logit)
            height = logit @ dry - np.logaddexp(0, logit).sum() - _PRIOR_PRECISION * free @ free / 2
            gradient = design @ (dry - chance) - _PRIOR_PRECISION * free
            information = (design * chance * (1 - chance)) @ design.T + _PRIOR_PRECISION * np.eye(2)
            return Evaluation(height, lambda: (gradient, information))

        return cls(low, gain, mean, *climb(evaluate, np.zeros(2), tolerance=0.01).tolist())

    def bias_corrected(self, values: Array) -> Array:
        return self.low + self.gain * (values - self.low)

    def dry_chance(self, mean: Floats) -> Floats:
        """The chance of a dry day, given the bias-corrected mean."""
        amount = np.maximum(mean - self.low, 0) / self.mean
        return np.asarray(expit(self.intercept + self.slope * np.log(amount + _TRACE)))

    def measurements(self, scores: Array, mean: Floats, variance: Floats) -> Floats:
        """Turn (place, draw) standard scores into amounts with this mean and variance. The dry
        days alone may call for more variance."""
        dry, amount = self.dry_chance(mean)[:, None], np.maximum(mean - self.low, 0)[:, None]
        wet = np.maximum(1 - dry, 1e-6)
        relative_variance = wet * (1 + variance[:, None] / (amount**2 + 1e-300)) - 1
        log_variance = np.log1p(np.clip(relative_variance, dry, _WIDEST))
        exceeded = ndtr(-scores) / wet
        logs = -ndtri(exceeded.clip(1e-12, 1 - 1e-12)) * np.sqrt(log_variance) - log_variance / 2
        return self.low + np.where(exceeded < 1, amount / wet * np.exp(logs), 0)
