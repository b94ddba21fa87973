"""Fitting the residuals' covariance to held-out values, by Fisher scoring.

The loss is mostly the squared error, which is what users see. A share of the log score fixes what
that leaves open: the overall size, and how the variance grows into a gap.
"""

from collections.abc import Callable

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.spacetime.local.covariance import Covariance

#: The parameters that may be negative come last. The others are searched as logarithms.
_POSITIVE = Covariance._fields.index("shear")
_LOOSE = Covariance(*[2.0] * len(Covariance._fields))
_PRIOR_SPREAD = np.array(
    _LOOSE._replace(stretch=0.5, contrast=1.5, shear=0.4, drift_x=1.0, drift_y=1.0, private=0.6)
)
_DIFFERENCE = 1e-4
#: Held-out values lie side by side in clouds, so it takes several to tell as much as one alone.
_REDUNDANCY = 4.0
#: The degrees of freedom of the errors' distribution.
_TAILS = 8.0
_LOG_SCORE_SHARE = 0.3
_SMALLEST_GAIN, _MOST_STEPS = 0.003, 8

#: The errors at the held-out values, and the variance that was expected of them.
Trial = Callable[[Covariance], tuple[Floats, Floats]]


def tune(trial: Trial, start: Covariance) -> Covariance:
    def run(free: Floats) -> Floats:
        error, variance = trial(_covariance(free))
        return np.array([error, np.log(variance)])

    free = _free(_resized(start, *trial(start)))
    found, damping = run(free), 1.0
    for _ in range(_MOST_STEPS):
        slopes = np.array([run(free + step) - found for step in _DIFFERENCE * np.eye(len(free))])
        loss = _Loss(*found)
        gradient, information = loss.derivatives(free, *slopes.swapaxes(0, 1) / _DIFFERENCE)
        for _ in range(5):
            step = np.linalg.solve(information + np.diag(damping / _PRIOR_SPREAD**2), gradient)
            moved = free - step / max(1, np.abs(step).max() / 2)
            gain = loss(free, *found) - loss(moved, *(tried := run(moved)))
            if gain > 0:
                free, found, damping = moved, tried, damping / 2
                break
            damping *= 8
        if not gain > _SMALLEST_GAIN * found.shape[1] / _REDUNDANCY:
            break
    return _covariance(free)


class _Loss:
    """About one point of the search, where the errors and their log variances are these."""

    def __init__(self, error: Floats, spread: Floats) -> None:
        self._error, self._variance = error, np.exp(spread)
        # Halfway between plain squares, which a few deep gaps would rule, and standardised ones.
        pull = self._variance**-0.5
        self._pull = pull / (np.mean(pull * error**2) + 1e-12 * np.mean(1 / pull))

    def __call__(self, free: Floats, error: Floats, spread: Floats) -> float:
        score = spread + (_TAILS + 1) * np.log1p(error**2 * np.exp(-spread) / _TAILS)
        misfit = self._pull @ error**2 + _LOG_SCORE_SHARE * score.sum()
        return float(misfit / _REDUNDANCY + np.sum(((free - _CENTRE) / _PRIOR_SPREAD) ** 2)) / 2

    def derivatives(
        self, free: Floats, of_error: Floats, of_spread: Floats
    ) -> tuple[Floats, Floats]:
        """The gradient and the expected curvature, from (parameter, value) slopes."""
        error, share = self._error, _LOG_SCORE_SHARE
        precision = (_TAILS + 1) / (_TAILS * self._variance + error**2)
        weighted = of_error * (self._pull + share * precision)
        gradient = weighted @ error + share / 2 * of_spread @ (1 - precision * error**2)
        information = weighted @ of_error.T + share / 2 * of_spread @ of_spread.T
        return (
            gradient / _REDUNDANCY + (free - _CENTRE) / _PRIOR_SPREAD**2,
            information / _REDUNDANCY + np.diag(_PRIOR_SPREAD**-2),
        )


def _resized(c: Covariance, error: Floats, variance: Floats) -> Covariance:
    """Scaled so that the median error is that of a Gaussian."""
    factor = float(np.clip(np.median(error**2 / variance) / 0.455, 1e-3, 1e3))
    parts = "smooth", "rough", "cell", "scene", "nugget"
    return c._replace(**{name: factor * getattr(c, name) for name in parts})


def _free(covariance: Covariance) -> Floats:
    return np.concatenate([np.log(covariance[:_POSITIVE]), covariance[_POSITIVE:]])


def _covariance(free: Floats) -> Covariance:
    return Covariance(*np.exp(free[:_POSITIVE]).tolist(), *free[_POSITIVE:].tolist())


_CENTRE = _free(Covariance())
