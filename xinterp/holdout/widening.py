"""Widening a band: a factor on the variance, from theory or from held-out errors, and its use.

A fitted model is too sure for two reasons. Its hyperparameters are estimates, which
`for_estimation` allows for. And it is never quite the right model, which only values that it has
not seen can show: `needed` and `covering` read the factor off those.
"""

import numpy as np
from scipy import special

from xinterp.basics.arrays import Floats, Integers

COVERAGE = 0.95
#: Half the width of that band, in standard deviations.
BAND = 1.959963984540054
_MOST_COVERAGE = 0.985


def for_estimation(
    freedom: Floats | float, fitted: Floats | Integers | float, student: bool = False
) -> Floats:
    """Akaike's final prediction error, (n + k) / (n - k), for k hyperparameters `fitted`.

    With `student`, the band also becomes that of Student's t, for a scale that is unknown.
    """
    freedom = np.maximum(freedom, fitted + 2)
    factor = (freedom + fitted) / (freedom - fitted)
    if student:
        factor = factor * (special.stdtrit(freedom, (1 + COVERAGE) / 2) / BAND) ** 2
    return np.asarray(factor)


def needed(errors: Floats, variance: Floats, known: Floats | float = 0.0) -> Floats:
    """The factor on `variance` that puts each held-out value just inside the band.

    `known` is the variance of a measurement error that was given, and so is not widened.
    """
    squares = errors**2
    return np.asarray(np.maximum(squares / BAND**2 - known, 1e-3 * squares + 1e-14) / variance)


def covering(
    factors: Floats,
    groups: Integers,
    weights: Floats | None = None,
    optimism: float = 1.0,
    coverage: float = COVERAGE,
) -> float:
    """The one of the needed `factors`, or of their logs, that covers new values as promised.

    As in conformal prediction, that is the quantile coverage (1 + optimism / n). Values in one of
    the `groups`, such as a gap or a scene, miss together, so n is the effective number that the
    groups' misses show. `optimism` is 1, or more if these values have also tuned the model.
    """
    order = np.argsort(factors)
    weights = np.ones(len(factors)) if weights is None else weights[order]
    below = np.cumsum(weights) / weights.sum()
    missed = (below > coverage) - (1 - coverage)
    between_groups = np.sum(np.bincount(groups[order], weights * missed) ** 2)
    effective = coverage * (1 - coverage) * weights.sum() ** 2 / (between_groups + 1e-300)
    share = min(coverage * (1 + optimism / effective), _MOST_COVERAGE)
    share = max(share, coverage * (1 + 1 / max(weights.sum(), 1)))
    return float(factors[order[min(np.searchsorted(below, share), len(order) - 1)]])


def widened(
    variance: Floats, factor: Floats | float, floor: Floats | float | None = None
) -> Floats:
    """Only what lies above `floor` grows: given errors bound the variance near the data."""
    if floor is None:
        return variance * factor
    return variance + (factor - 1) * np.fmax(variance - floor, 0)


def stretched(draws: Floats, mean: Floats, variance: Floats, new_variance: Floats) -> Floats:
    """Draws about the same mean, with another variance."""
    ratio = np.divide(new_variance, variance, np.ones_like(new_variance), where=variance > 0)
    return mean + np.sqrt(ratio) * (draws - mean)
