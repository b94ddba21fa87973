"""Fisher scoring: Newton's method with the expected information, in a trust region and a box.

With gradient g and information I, a step s and the gain in height that it promises are

    s = (I + D)^-1 g,    gain = g's - s'Is / 2

where the diagonal damping D is just enough to keep each parameter within the trust radius.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats

#: The parameters are logarithms or of order one, so these steps are long and negligible for all.
_LONGEST_STEP, _SHORTEST_STEP = 2.0, 1e-4
#: A last step this short is taken on trust, which spares one evaluation.
_SAFE_STEP = 0.1


class Evaluation(NamedTuple):
    """A log posterior, or minus a loss, at one point."""

    height: float
    #: Gives the gradient and the positive definite information. Called only if the point is kept.
    derivatives: Callable[[], tuple[Floats, Floats]]


def climb(
    evaluate: Callable[[Floats], Evaluation],
    start: Floats,
    tolerance: float,
    bounds: tuple[Floats | float, Floats | float] = (-np.inf, np.inf),
    most_steps: int = 40,
) -> Floats:
    """The maximum nearest to `start`. The search ends once a step promises under `tolerance`."""
    point, best, height, radius = start, start, -np.inf, _LONGEST_STEP
    gradient, information = np.zeros(len(start)), np.eye(len(start))
    for _ in range(most_steps):
        trial = evaluate(point)
        if trial.height > height:
            gradient, information = trial.derivatives()
            best, height, radius = point, trial.height, min(1.5 * radius, _LONGEST_STEP)
        else:
            radius = np.abs(point - best).max() / 3
        if not radius > _SHORTEST_STEP:
            break
        free = np.where(gradient > 0, best < bounds[1], best > bounds[0])
        step = free * _damped_step(gradient * free, information + np.diag(1e12 * ~free), radius)
        point = (best + step).clip(*bounds)
        if step @ (gradient - information @ step / 2) < tolerance:
            return point if np.abs(step).max() < _SAFE_STEP else best
    return best


def _damped_step(gradient: Floats, information: Floats, radius: float) -> Floats:
    """Newton's step, damped in just those parameters that would go beyond `radius`."""
    for _ in range(12):
        covariance = np.linalg.inv(information)
        step = covariance @ gradient
        excess = np.abs(step) / radius
        if excess.max() <= 1.05:
            break
        damping = np.maximum(excess - 1, 0) / np.abs(covariance.diagonal())
        information = information + np.diag(damping)
    return np.asarray(step / max(excess.max(), 1))
