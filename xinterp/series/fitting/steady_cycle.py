"""Whether a cell has a cycle of known period, and a first guess of its shape.

With that guess subtracted, each of the mixture's priors is spared a costly search with regressors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.data.screening import Screened
from xinterp.series.filtering.likelihood import SeriesLikelihood
from xinterp.series.filtering.regression import CoefficientPosterior, FilterSums
from xinterp.series.fitting.fit import Deseasonalised, FixedHyperparameters, fit_model
from xinterp.series.models.model import Cycle, SeriesModel
from xinterp.series.models.priors import Brownian
from xinterp.series.smoothing.posterior import SeriesPosterior

#: `Cycle.strength` in the cells that have the cycle, and in those that do not.
_STRENGTH, _ABSENT = 0.3, 1e-24
# Missing a cycle costs more than allowing for an absent one, so it stays unless the log evidence
# is against it by this much.
_EVIDENCE_TO_DROP = 2.0
# With less, a cycle cannot be told from the curve.
FEWEST_PERIODS, _FEWEST_POINTS = 1.5, 12


class CycleGuess(NamedTuple):
    """A cycle on the knots, its root mean square, and its effective number of parameters."""

    curve: Floats
    amplitude: Floats
    parameters: Floats

    def removed_from(self, data: Screened) -> Deseasonalised:
        if not self.parameters.any():
            return Deseasonalised(data, self.parameters)
        rest = data.series._replace(value=data.series.value - self.curve)
        return Deseasonalised(data.like(rest), self.parameters)


_NONE = CycleGuess(np.zeros(1), np.zeros(1), np.zeros(1))


def find(data: Screened, cycle: Cycle | None) -> tuple[Cycle | None, CycleGuess, CycleGuess]:
    """The cycle with each cell's strength, or None if no cell has one; and two guesses of it.

    The first suits a curve that wanders. Such a curve takes up much of a slow cycle, so the second
    is for one that keeps to a level.
    """
    position, present = data.series.position, data.observations.present
    if cycle is None:
        return None, _NONE, _NONE
    if not np.any(cycle.assumed) and np.ptp(position, axis=0).max() < FEWEST_PERIODS * cycle.period:
        return None, _NONE, _NONE
    first = np.where(present, position, np.inf).min(axis=0)
    periods = (np.where(present, position, -np.inf).max(axis=0) - first) / cycle.period
    points = data.observations.summary.points

    # Start from white noise about a level that drifts over a period or so.
    model, waves = SeriesModel(Brownian(), cycle), cycle.waves(position)
    likelihood = SeriesLikelihood.of(model, data.series, data.observations)
    unweighted = replace(
        likelihood, observations=replace(data.observations, errors=np.ones((1, 1)))
    )
    drift = (np.maximum(periods, 1) / np.maximum(points, 1)) ** 2
    regression = unweighted.regress(1e-6 * np.array(np.broadcast_arrays(drift, 1.0, 1.0)))
    about_level = _guess(waves, likelihood, regression)
    walk = fit_model(model, data, FixedHyperparameters(), about_level.removed_from(data))

    filtered = walk.posterior.with_free_line[1].without_first()
    likelihood = replace(likelihood, precision=likelihood.precision / _STRENGTH)
    regression = filtered.regress(likelihood.precision[:, None])
    found = _log_bayes_factor(likelihood, filtered, data.series.free_noise) > -_EVIDENCE_TO_DROP
    found &= (periods >= FEWEST_PERIODS) & (points >= _FEWEST_POINTS)
    found = (found & cycle.sought | cycle.assumed) & np.isfinite(walk.evidence)
    if not found.any():
        return None, _NONE, _NONE
    guess, about_level = (
        CycleGuess(*(np.where(found, part, 0) for part in whole))
        for whole in (_guess(waves, likelihood, regression), about_level)
    )
    return replace(cycle, strength=np.where(found, _STRENGTH, _ABSENT)), guess, about_level


def log_bayes_factor(posterior: SeriesPosterior) -> Floats:
    """How much higher the log evidence is with a fit's cycle than without it."""
    likelihood, filtered = posterior.with_free_line
    waves = slice(-2 * posterior.model.cycle.harmonics, None) if posterior.model.cycle else slice(0)
    return _log_bayes_factor(likelihood, filtered, posterior.series.free_noise, waves)


def _log_bayes_factor(
    likelihood: SeriesLikelihood, filtered: FilterSums, free_noise: bool, waves: slice = slice(None)
) -> Floats:
    """The gain in log likelihood from the regressors `waves`, at fixed hyperparameters."""
    absent = likelihood.precision.copy()
    absent[waves] /= _ABSENT
    regression, without = (
        filtered.regress(prior[:, None]) for prior in (likelihood.precision, absent)
    )
    gain = without.squares - regression.squares
    if free_noise:
        gain = likelihood.freedom * np.log(without.squares / regression.squares)
    return np.asarray((gain + without.log_determinant - regression.log_determinant)[0] / 2)


def _guess(
    waves: Floats, likelihood: SeriesLikelihood, regression: CoefficientPosterior
) -> CycleGuess:
    coefficients = regression.coefficients[:, 0] * likelihood.observations.value_unit
    return CycleGuess(
        np.einsum("krc,kc->rc", waves, np.nan_to_num(coefficients)),
        np.sqrt((coefficients**2).sum(axis=0) / 2),
        regression.effective_parameters(likelihood.precision[:, None])[0],
    )
