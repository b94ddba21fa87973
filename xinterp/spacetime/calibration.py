"""How wide the band must be, from the errors on held-out values.

    variance of a measurement = exp(slopes · predictors) × field variance + factor × noise

The slopes have a Gaussian prior about zero, at which the members' own variances hold. What the
held-out values leave unknown of them widens the band. So a target unlike any that was held out
gets its model's variance, or more.
"""

from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.basics.fisher import Evaluation, climb
from xinterp.holdout import widening
from xinterp.spacetime.held_out import HeldOut
from xinterp.spacetime.members import Prediction

#: The degrees of freedom of the errors' distribution.
_TAILS = 6.0
_INTERCEPT_SPREAD, _SLOPE_SPREAD, _NOISE_SPREAD = 1.0, 0.3, 0.5
#: What is unknown of the slopes widens a variance by at most e to this power.
_MOST_UNKNOWN = 2.0


@dataclass(frozen=True)
class Calibration:
    slopes: Floats
    #: Their posterior covariance.
    slope_covariance: Floats
    noise_factor: float
    #: For each predictor: its mean over the held-out values, and the range in which it counts.
    centre: Floats
    limits: Floats

    @classmethod
    def fit(cls, prediction: Prediction, held_out: HeldOut, members: int) -> "Calibration":
        """Fit the factor to the held-out errors. These also chose the weights of the `members`, so
        they are taken to be the more optimistic the more members there are."""
        predictors, weight = _predictors(prediction, held_out.separation), held_out.weight
        # Squared errors go together about half as far as the errors do.
        weight = weight * min(2 * held_out.effective_count(prediction) / weight.sum(), 1)
        centre = (predictors @ weight / weight.sum())[:, None]
        centre[0] = 0
        limits = np.array([predictors.min(axis=1), predictors.max(axis=1)])[..., None]
        design, squares = predictors - centre, (prediction.mean - held_out.truth) ** 2
        known = held_out.known_error

        spreads = np.r_[_INTERCEPT_SPREAD, np.full(len(design) - 1, _SLOPE_SPREAD), _NOISE_SPREAD]
        prior = np.diag(spreads**-2.0)

        def parts(free: Floats) -> tuple[Floats, Floats]:
            """The variances of the field and of the noise. Both take the intercept."""
            field = prediction.variance * np.exp(free[:-1] @ design) + 1e-300
            return field, prediction.noise * np.exp(free[0] + free[-1])

        def evaluate(free: Floats) -> Evaluation:
            field, noise = parts(free)
            total = field + noise + known
            ratio = squares / ((_TAILS - 2) * total)
            loss = weight @ (np.log(total) + (_TAILS + 1) * np.log1p(ratio)) + free @ prior @ free

            def derivatives() -> tuple[Floats, Floats]:
                slope = np.vstack([design * field, noise]) / total
                slope[0] += slope[-1]
                score = ((_TAILS + 1) * ratio / (1 + ratio) - 1) / 2
                information = (slope * weight) @ slope.T * (_TAILS / (_TAILS + 3) / 2)
                return slope @ (weight * score) - prior @ free, information + prior

            return Evaluation(-loss / 2, derivatives)

        free = climb(evaluate, np.zeros(len(spreads)), tolerance=0.1)
        covariance = np.linalg.inv(evaluate(free).derivatives()[1])[:-1, :-1].astype(float)
        fitted = cls(free[:-1], covariance, float(np.exp(free[0] + free[-1])), centre, limits)

        # Tails differ from Student's, so a last factor makes the band hold its share.
        variance = fitted.apply(prediction, held_out.separation).total_variance
        needed = widening.needed(np.sqrt(squares), variance, known)
        last = widening.covering(needed, held_out.gap, held_out.importance, optimism=members)
        slopes = fitted.slopes + np.log(last) * np.eye(len(design))[0]
        return replace(fitted, slopes=slopes, noise_factor=last * fitted.noise_factor)

    def apply(self, prediction: Prediction, separation: Floats) -> Prediction:
        predictors = _predictors(prediction, separation)
        within = predictors.clip(*self.limits) - self.centre
        predictors -= self.centre
        unknown = np.einsum("pt,pt->t", self.slope_covariance @ predictors, predictors)
        factor = np.exp(self.slopes @ within + np.minimum(unknown, _MOST_UNKNOWN))
        return prediction._replace(
            variance=factor * prediction.variance, noise=self.noise_factor * prediction.noise
        )


def _predictors(prediction: Prediction, separation: Floats) -> Floats:
    size = np.log(prediction.total_variance + 1e-14)
    return np.vstack([np.ones(len(size)), size, separation, prediction.diagnostics])
