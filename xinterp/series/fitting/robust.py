"""Heavy-tailed errors: each datum is either Gaussian or an outlier, judged by all the others."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr

from xinterp.basics.arrays import Floats, Mask
from xinterp.series.data.observations import Series
from xinterp.series.fitting.fit import SeriesFit

#: Before seeing it, a datum is an outlier with this probability.
OUTLIER_SHARE = 0.02
#: An outlier is Cauchy, this many times as wide as a good datum's prediction.
_OUTLIER_WIDTH = 10.0
_ROUNDS, _FREE_ROUNDS = 7, 2
#: One-sided outliers can be so common that the fit needs longer to climb out of them.
_ONE_SIDED_ROUNDS = 12
#: Their share at first and at most, and their least mean size in widths of a prediction.
_FIRST_SHARE, _LARGEST_SHARE, _LEAST_SHIFT = 0.3, 0.6, 3.0


class LeftOutPrediction(NamedTuple):
    """The curve at each observation, given the others, as (row, cell)."""

    mean: Floats
    variance: Floats
    #: The fitted factor on the errors' variance.
    noise: Floats
    #: Cells that fit perfectly, and so have no outliers.
    perfect: Mask | np.bool_ = np.False_


def discount_outliers(
    series: Series, fit: Callable[[Series], SeriesFit], side: bool | str
) -> tuple[Series, Floats]:
    """The series with the errors of outliers widened, and each datum's probability of being one."""

    def predict(error: Floats, free_noise: bool) -> LeftOutPrediction:
        fitted = fit(series._replace(error=error, free_noise=free_noise))
        return LeftOutPrediction(
            *fitted.posterior.leave_one_out(), fitted.hyperparameters.noise, fitted.perfect
        )

    error, probability = discount(series.value, series.error, series.free_noise, predict, side)
    return series._replace(error=error), np.where(np.isfinite(series.value), probability, np.nan)


def discount(
    value: Floats,
    error: Floats,
    free_noise: bool,
    predict: Callable[[Floats, bool], LeftOutPrediction],
    side: bool | str,
) -> tuple[Floats, Floats]:
    """The errors' variances with those of outliers widened, and the outlier probabilities.

    Each round fits the model by `predict(error, free_noise)`, and judges each datum by the others.
    """
    one_sided = _OneSided(1 if side == "high" else -1) if isinstance(side, str) else None
    # With the noise fixed, a first fit would bend to the spikes. With it free, they stand out.
    trial = base = relative = error if free_noise else np.ones((1, 1))
    free = True
    for done in range(1, 1 + (_ONE_SIDED_ROUNDS if one_sided else _ROUNDS)):
        mean, variance, factor, perfect = predict(trial, free)
        factor = factor if free else np.ones(1)
        noise = np.maximum(factor * base, 1e-6 * variance)
        squares, expected = (value - mean) ** 2, variance + noise
        judged = np.isfinite(value) & (factor >= 0) & ~perfect
        if one_sided:
            probability, wide = one_sided.classify(np.where(judged, value - mean, np.nan), expected)
        else:
            probability, wide = _probability(squares / expected), _OUTLIER_WIDTH**2 * expected
        judged &= np.isfinite(probability)
        probability = np.where(judged, probability, 0)

        wide = noise + squares + wide
        extra = np.where(judged, 1 / ((1 - probability) / noise + probability / wide) - noise, 0)
        base, free = (relative, True) if done < _FREE_ROUNDS else (error, free_noise)
        if free:
            extra = np.where(judged, extra / noise, 0)
        trial = np.where(base > 0, base + np.maximum(extra, 0), 0)
    return trial, probability


def log_prior(probability: Floats, side: bool | str) -> Floats:
    """What it costs the evidence to call these data outliers, per cell."""
    share: Floats | float = OUTLIER_SHARE
    if isinstance(side, str):
        share = _share(probability)
    terms = probability * np.log(share) + (1 - probability) * np.log1p(-share)
    return np.asarray(np.nansum(terms, axis=0))


def _probability(squared_score: Floats) -> Floats:
    """The posterior probability of an outlier, from a squared standardised residual."""
    gaussian = np.exp(-squared_score / 2) / np.sqrt(2 * np.pi)
    cauchy = 1 / (np.pi * _OUTLIER_WIDTH * (1 + squared_score / _OUTLIER_WIDTH**2))
    return np.asarray(1 / (1 + (1 / OUTLIER_SHARE - 1) * gaussian / cauchy))


def _share(probability: Floats) -> Floats:
    """Each cell's estimated share of one-sided outliers."""
    count = np.isfinite(probability).sum(axis=0)
    return np.minimum((np.nansum(probability, axis=0) + 0.5) / (count + 5), _LARGEST_SHARE)


class _OneSided:
    """Outliers that are moved one way by an exponential amount.

    Each round refits every cell's share of them, and their mean size.
    """

    def __init__(self, sign: int) -> None:
        self._sign = sign
        self._share: Floats | float = _FIRST_SHARE
        self._shift: Floats | float = 0.0
        self._least = 1.0

    def classify(self, residual: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """Each datum's probability of being one, and the variance that this adds."""
        width = np.sqrt(expected)
        shift = np.maximum(self._shift, self._least * width)
        score = self._sign * residual / width - width / shift
        odds = score**2 / 2 + log_ndtr(score) + np.log(np.sqrt(2 * np.pi) * width / shift)
        probability = expit(odds + np.log(self._share / (1 - self._share)))
        total = np.nansum(probability * self._sign * residual, axis=0)
        self._shift = total / (np.nansum(probability, axis=0) + 1e-300)
        self._share = _share(probability)
        # The first fits' noise includes the outliers, which therefore seem small.
        self._least = min(self._least + 0.5, _LEAST_SHIFT)
        return probability, shift**2 / 4
