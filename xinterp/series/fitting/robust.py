"""Heavy-tailed errors: each datum is either Gaussian or an outlier, judged by all the others."""

from collections.abc import Callable

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.data.observations import Series
from xinterp.series.fitting.fit import Fit

#: Before seeing it, a datum is an outlier with this probability.
OUTLIER_SHARE = 0.02
#: An outlier is Cauchy, this many times as wide as a good datum's prediction.
_OUTLIER_WIDTH = 10.0
_ROUNDS, _PILOT_ROUNDS = 7, 2


def discount_outliers(series: Series, fit: Callable[[Series], Fit]) -> tuple[Series, Floats]:
    """The series with the errors of outliers widened, and each datum's probability of being one."""
    present = np.isfinite(series.value)
    # With the noise fixed, a first fit would bend to the spikes. With it free, they stand out.
    pilot = series if series.free_noise else series._replace(error=np.ones((1, 1)), free_noise=True)
    trial = base = pilot
    for done in range(1, _ROUNDS + 1):
        fitted = fit(trial)
        mean, variance = fitted.posterior.leave_one_out()
        factor = fitted.hyperparameters.noise if trial.free_noise else np.ones(1)
        noise = np.maximum(factor * base.error, 1e-6 * variance)
        squares, expected = (series.value - mean) ** 2, variance + noise
        probability = _probability(squares / expected)
        judged = present & np.isfinite(probability) & (factor >= 0) & ~fitted.certain
        probability = np.where(judged, probability, 0)

        wide = noise + squares + _OUTLIER_WIDTH**2 * expected
        extra = np.where(judged, 1 / ((1 - probability) / noise + probability / wide) - noise, 0)
        base = pilot if done < _PILOT_ROUNDS else series
        if base.free_noise:
            extra = np.where(judged, extra / noise, 0)
        trial = base._replace(error=np.where(base.error > 0, base.error + np.maximum(extra, 0), 0))
    return trial, probability


def log_prior(probability: Floats) -> Floats:
    """What it costs the evidence to call these data outliers, per cell."""
    terms = probability * np.log(OUTLIER_SHARE) + (1 - probability) * np.log1p(-OUTLIER_SHARE)
    return np.asarray(np.nansum(terms, axis=0))


def _probability(squared_score: Floats) -> Floats:
    gaussian = np.exp(-squared_score / 2) / np.sqrt(2 * np.pi)
    cauchy = 1 / (np.pi * _OUTLIER_WIDTH * (1 + squared_score / _OUTLIER_WIDTH**2))
    return np.asarray(1 / (1 + (1 / OUTLIER_SHARE - 1) * gaussian / cauchy))
