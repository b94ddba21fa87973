"""Fitting a covariance to held-out values, by Fisher scoring.

The loss is mostly the squared error, which is what users see. A share of the log score fixes what
that leaves open: the overall size, and how the variance grows into a gap.

    loss = (n log Σ emphasis × error² + share × Σ Student's log score) / redundancy + log prior
"""

from collections.abc import Callable, Sequence

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.basics.fisher import Evaluation, climb
from xinterp.spacetime.members.kriging.covariance import SpaceTimeCovariance

_PRIOR_MEAN = SpaceTimeCovariance().free()
_PRIOR_SPREAD = np.array(
    SpaceTimeCovariance(*[2.0] * len(_PRIOR_MEAN))._replace(
        stretch=0.5, contrast=1.5, shear=0.4, drift_x=1.0, drift_y=1.0, local_share=0.6
    )
)
_BOUNDS = _PRIOR_MEAN - 6 * _PRIOR_SPREAD, _PRIOR_MEAN + 6 * _PRIOR_SPREAD
#: The step of the derivatives, which must stand out from the kernel's single precision.
_DIFFERENCE = 0.02
#: Held-out values lie side by side in gaps, so it takes several to tell as much as one alone.
_REDUNDANCY = 4.0
#: The degrees of freedom of the errors' distribution.
_TAILS = 8.0
_LOG_SCORE_SHARE = 0.3
#: The search ends when a step promises less than this for each value.
_SMALLEST_GAIN, _MOST_STEPS = 0.003, 10
_MEDIAN_SQUARE = 0.455  # of a standard Gaussian

#: For each covariance, the errors at the held-out values and the logarithms of their variances.
Trial = Callable[[Sequence[SpaceTimeCovariance]], Floats]


def tune(trial: Trial, start: SpaceTimeCovariance) -> SpaceTimeCovariance:
    error, log_variance = trial([start])[0]
    misfit = np.median(error**2 * np.exp(-log_variance)) / _MEDIAN_SQUARE
    # Halfway between plain squares, which a few deep gaps would rule, and standardised ones.
    emphasis, count, share = np.exp(-log_variance / 2), len(error), _LOG_SCORE_SHARE

    def evaluate(free: Floats) -> Evaluation:
        found = trial([SpaceTimeCovariance.from_free(free)])[0]
        error, variance = found[0], np.exp(found[1])
        squares, scores = emphasis @ error**2 + 1e-12, (free - _PRIOR_MEAN) / _PRIOR_SPREAD
        log_score = found[1].sum() + (_TAILS + 1) * np.log1p(error**2 / variance / _TAILS).sum()
        loss = (count * np.log(squares) + share * log_score) / _REDUNDANCY + scores @ scores

        def derivatives() -> tuple[Floats, Floats]:
            moved = free + _DIFFERENCE * np.eye(len(free))
            slopes = (trial(list(map(SpaceTimeCovariance.from_free, moved))) - found) / _DIFFERENCE
            of_error, of_variance = slopes.swapaxes(0, 1)
            precision = (_TAILS + 1) / (_TAILS * variance + error**2)
            weighted = of_error * (count * emphasis / squares + share * precision)
            gradient = weighted @ error + share / 2 * of_variance @ (1 - precision * error**2)
            information = weighted @ of_error.T + share / 2 * of_variance @ of_variance.T
            return (
                -gradient / _REDUNDANCY - scores / _PRIOR_SPREAD,
                information / _REDUNDANCY + np.diag(_PRIOR_SPREAD**-2),
            )

        return Evaluation(-loss / 2, derivatives)

    free = start.scaled(np.clip(misfit, 1e-3, 1e3)).free()
    tolerance = _SMALLEST_GAIN * count / _REDUNDANCY
    return SpaceTimeCovariance.from_free(
        climb(evaluate, free.clip(*_BOUNDS), tolerance, _BOUNDS, _MOST_STEPS)
    )
