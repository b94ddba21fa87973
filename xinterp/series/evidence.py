"""The evidence that all Gaussian priors share: the density of the data's nonlinear part."""

import numpy as np

from xinterp.arrays import Floats
from xinterp.series.hyperparameters import Hyperparameters
from xinterp.series.observations import Observations, Series
from xinterp.series.regressors import Model


def nonlinear_density(
    model: Model,
    series: Series,
    observations: Observations,
    hyperparameters: Hyperparameters,
    known: Floats | None = None,
) -> Floats:
    """The log density of the data's component orthogonal to straight lines (Skilling's eq. 38).

    That is the likelihood with a flat prior on the line, times the volume of its two regressors.
    `known` is the model's own log likelihood, which saves a pass if the model ignores lines.
    """
    cell = observations.summary
    trend, squares = None, cell.position_squares / observations.step_unit**2
    if model.prior.traits.flat_states < 2:
        known, present = None, observations.present
        trend = series.position - series.position[0]
        trend = trend - np.sum(trend * present, axis=0) / np.maximum(cell.points, 1)
        squares = np.sum(trend**2 * present, axis=0)
    if known is None:
        trial = np.array(hyperparameters)[:, None]
        fixed = np.zeros(observations.cells, bool)
        known = model.likelihood(series, observations, trend).height(trial, fixed, 0)[0][0]
    per_point = np.log(observations.value_unit) + np.log(2 * np.pi) / 2
    return np.asarray(known - (cell.points - 2) * per_point + np.log(cell.points * squares) / 2)


def linear_density(series: Series, observations: Observations) -> Floats:
    """Skilling's allowance for the line (eq. 39), where the noise is given and positive."""
    if series.free_noise:
        return np.zeros(observations.cells)
    weight = observations.over_errors(np.add, 1 / observations.errors) / observations.value_unit**2
    return np.where(np.isfinite(weight), np.log(weight / (2 * np.pi)) - 2, 0)
