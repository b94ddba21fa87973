"""Observations that their neighbours contradict, such as a cloud's edge that a mask has missed.

An observation's error is Student's t about its kriging from the others or, with a small prior
chance, many times wider. The likely outliers are set aside and the model is fitted again. Outliers
side by side vouch for each other, so that is done several times, each of which uncovers more.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, ndtri

from xinterp.basics.arrays import Floats
from xinterp.spacetime.model import SpaceTimeModel
from xinterp.spacetime.sample import Sample

_PRIOR_CHANCE, _WIDER, _TAILS = 0.02, 10.0, 10.0
_MOST_ROUNDS = 5
#: The search ends when a round changes less than this share of the outliers.
_SETTLED = 0.1


def without_outliers(
    model: SpaceTimeModel, fit: Callable[[Sample], SpaceTimeModel | None], side: bool | str
) -> tuple[SpaceTimeModel, Floats]:
    """The model of the other observations, and each (cell, time)'s chance of being an outlier."""
    sample = model.sample
    probability, outliers = np.full(sample.value.shape, np.nan), np.zeros_like(sample.present)
    for _ in range(_MOST_ROUNDS):
        probability[sample.present] = _chance(
            model.standardised_residuals(sample.value, sample.present), side
        )
        found = probability > 0.5
        if np.count_nonzero(found != outliers) <= _SETTLED * np.count_nonzero(found):
            break
        outliers = found & (found != sample.present).any(axis=1, keepdims=True)
        model = fit(sample.without(outliers)) or model
    return model, probability


def _chance(residual: Floats, side: bool | str) -> Floats:
    # The scale is read where outliers cannot reach it.
    score = residual * ndtri(0.75) / max(float(np.median(np.abs(residual))), 1e-3)
    usual = -(_TAILS + 1) / 2 * np.log1p(score**2 / _TAILS)
    unusual = -np.log1p((score / _WIDER) ** 2) - np.log(_WIDER)
    allowed = {"low": score < 0, "high": score > 0}.get(str(side), True)
    return np.asarray(
        allowed * expit(np.log(_PRIOR_CHANCE * (1 + (side is not True))) + unusual - usual)
    )
