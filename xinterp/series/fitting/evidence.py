"""The evidence that all Gaussian priors share: the density of the data's nonlinear part."""

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.data.observations import Observations, Series
from xinterp.series.smoothing.posterior import SeriesPosterior


def nonlinear_density(posterior: SeriesPosterior, known: Floats | None) -> Floats:
    """The log density of the data's component orthogonal to straight lines (Skilling's eq. 38).

    That is the likelihood with a flat prior on the line, times the volume of its two regressors.
    `known` is the model's own log likelihood, which saves a pass if the model ignores lines.
    """
    observations, cell = posterior.observations, posterior.observations.summary
    if known is None or not posterior.model.ignores_lines:
        likelihood, filtered = posterior.with_free_line
        fit = filtered.regress(likelihood.precision[:, None])
        known = -(fit.log_determinant[0] + fit.squares[0]) / 2
    squares = cell.position_squares / observations.step_unit**2
    per_point = np.log(observations.value_unit) + np.log(2 * np.pi) / 2
    return np.asarray(known - (cell.points - 2) * per_point + np.log(cell.points * squares) / 2)


def linear_density(series: Series, observations: Observations) -> Floats:
    """Skilling's allowance for the line (eq. 39), where the noise is given and positive."""
    if series.free_noise:
        return np.zeros(observations.cells)
    weight = observations.over_errors(np.add, 1 / observations.errors) / observations.value_unit**2
    return np.where(np.isfinite(weight), np.log(weight / (2 * np.pi)) - 2, 0)
