"""Weights for several predictions that depend on how far each target is from its data.

    weight[member]  ∝  exp(slopes[member] · predictors) / variance[member] ** power

Each member's variance is first scaled to its held-out errors, so with no slopes and a power of 1
these are the weights of Bates and Granger (1969). That is the prior. From there the slopes and the
power minimise the squared error on held-out values, as far as those can tell.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from xinterp.basics.arrays import Floats
from xinterp.spacetime.held_out import HeldOut
from xinterp.spacetime.members import Prediction

#: The prior standard deviations of an intercept, of a slope and of the power.
_INTERCEPT_SPREAD, _SLOPE_SPREAD, _POWER_SPREAD = 0.5, 0.3, 0.5


@dataclass(frozen=True)
class Stack:
    #: (member, 1 + predictor)
    slopes: Floats
    power: float
    #: The mean of each predictor over the held-out values, and of each member's weight.
    centre: Floats
    usual: Floats
    #: The logarithm of the factor on each member's variance.
    log_scale: Floats

    @classmethod
    def fit(
        cls, members: Sequence[Prediction], held_out: HeldOut, log_odds: Sequence[float] = ()
    ) -> "Stack":
        """Fit the weights. Given prior `log_odds` for the members, their variances play no part."""
        centre = held_out.separation.mean(axis=1, keepdims=True)
        design, power = _design(held_out.separation, centre), 0.0 if log_odds else 1.0
        shape = len(members), len(design)
        if len(members) == 1:
            return cls(np.zeros(shape), power, centre, np.ones(1), np.zeros((1, 1)))
        errors = np.nan_to_num([member.mean - held_out.truth for member in members])
        log_variance, barred = _log_variances(members)
        case_weight = emphasis(members[0], held_out)
        stated = (np.exp(log_variance + barred) * case_weight).sum(axis=1) + 1e-300
        log_scale = np.log((errors**2 @ case_weight + 1e-300) / stated)[:, None]
        log_variance += log_scale

        information = 2 * held_out.effective_count(members[0])
        spreads = np.append(np.full(shape, _SLOPE_SPREAD), _POWER_SPREAD * power)
        means = np.append(np.zeros(shape), power)
        spreads[: -1 : shape[1]], means[: -1 : shape[1]] = _INTERCEPT_SPREAD, log_odds or 0

        def loss(scores: Floats) -> tuple[float, Floats]:
            """The negative log posterior and its gradient, with parameters as standard scores."""
            free = scores * spreads + means
            weights = _softmax(free[:-1].reshape(shape) @ design - free[-1] * log_variance + barred)
            error = (weights * errors).sum(axis=0)
            squares = case_weight @ error**2 + 1e-300
            by_logit = information / squares * case_weight * error * weights * (errors - error)
            gradient = np.append(by_logit @ design.T, -np.vdot(by_logit, log_variance))
            value = (information * np.log(squares) + scores @ scores) / 2
            return value, gradient * spreads + scores

        found = minimize(loss, 0 * spreads, jac=True, method="L-BFGS-B", options={"gtol": 0.02})
        free = found.x * spreads + means
        stack = cls(free[:-1].reshape(shape), free[-1], centre, np.ones(1), log_scale)
        weights = stack.weights(held_out.separation, members)
        return replace(stack, usual=np.average(weights, axis=1, weights=held_out.importance))

    def weights(self, separation: Floats, members: Sequence[Prediction] = ()) -> Floats:
        """The weights (member, target). The `members` are needed unless the power is 0."""
        logits = self.slopes @ _design(separation, self.centre)
        if members:
            log_variance, barred = _log_variances(members)
            logits += barred - self.power * (log_variance + self.log_scale)
        return _softmax(logits)

    def average(self, separation: Floats, members: Sequence[Prediction]) -> Prediction:
        """The weighted mean. How far the members disagree joins the first one's diagnostics."""
        if len(members) == 1:
            return members[0]
        weights = self.weights(separation, members)
        means, variances, noises = np.array([member[:3] for member in members]).swapaxes(0, 1)
        # A cell's noise is the same at all times. What a member has beyond it is the field's.
        noise = self.usual @ np.where(np.isfinite(noises), noises, noises[0])
        mean = np.nansum(weights * means, axis=0)
        variance = np.nansum(weights * (variances + np.maximum(noises - noise, 0)), axis=0)
        spread = np.nansum(weights * (means - mean) ** 2, axis=0)
        disagreement = np.log1p(spread / (variance + noise + 1e-300))
        diagnostics = np.vstack([members[0].diagnostics, disagreement, 2 * weights[1:]])
        return Prediction(mean, variance, noise, diagnostics)


def emphasis(prediction: Prediction, held_out: HeldOut) -> Floats:
    """What each squared error counts for: nearly plain squares, but tempered so that a few deep
    gaps do not rule."""
    variance = prediction.total_variance + held_out.known_error
    return np.asarray(np.sqrt(held_out.weight * held_out.importance) / variance**0.25)


def _design(separation: Floats, centre: Floats) -> Floats:
    return np.vstack([np.ones(separation.shape[1]), separation - centre])


def _log_variances(members: Sequence[Prediction]) -> tuple[Floats, Floats]:
    """The members' log variances, and logits that give no weight to one that cannot tell."""
    variance = np.array([member.total_variance + 0 * member.mean for member in members])
    usable = np.isfinite(variance)
    return np.log(np.where(usable, variance, 1) + 1e-14), np.where(usable, 0, -1e3)


def _softmax(logits: Floats) -> Floats:
    weights = np.exp(logits - logits.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))
