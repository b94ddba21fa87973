"""Lowering the order at targets where the neighbours cannot fix the polynomial.

Moments are (mean | variance | covariance with the value, coefficient, target, cell).
"""

import numpy as np
from scipy import special

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.kernels.lanes import padded
from xinterp.scattered.motabar.taylor import TaylorEstimates, WeightedRows, regress
from xinterp.scattered.motabar.windows import FAINT, TaylorWindow

# A polynomial runs away where its variance nears that of the data (the risk), and is also many
# times that of the neighbours' weighted mean (the leverage). Between each pair of figures the
# lower order takes over smoothly.
_RISK = 0.05, 0.5
_LEVERAGE, _UNDETERMINED = (10.0, 40.0), 1e12
#: An order that the user chose yields only at such multiples of well-placed neighbours' variance.
_LEVERAGE_OF_GIVEN_ORDER = 1e6, 1e8
#: The leverages of an unweighted plane as a target passes from amid its neighbours to beyond.
_BEYOND = 1.5, 5.0
#: Neighbours may agree by chance, so this share of the data's variance is added to theirs.
_VARIANCE_FLOOR = 0.005
#: A plane absorbs what its neighbours' remainders share. On rough fields between lines, the errors
#: have about so many times the variance that its residuals imply.
_RESIDUAL_INFLATION = 4
#: A polynomial that its neighbours follow to a thousandth of their errors keeps its value.
_SLACK = 1e6


def with_fallback(
    window: TaylorWindow,
    found: TaylorEstimates,
    remainder_variance: Floats | float,
    quantile: float | None = None,
    noise: float = 1.0,
) -> tuple[Floats, Mask]:
    """The moments, and where (target, cell) they come from a lower order in whole or in part."""
    scaled, order = window.scaled, window.scaled.model.monomials.order
    parts = found.mean.swapaxes(1, 2), found.variance[..., None], found.covariance[..., None]
    moments = np.array(np.broadcast_arrays(*parts))
    if order == 1 or not scaled.prior.is_flat:
        return moments, np.zeros(moments.shape[2:], bool)
    # Only the paper's full sum, on points that fill their region, is left as it was asked for.
    whole = len(window.neighbours) == len(scaled.sample)
    keeps_order = scaled.model.order_given and whole and len(scaled.covering) == len(scaled.sample)
    if keeps_order:
        reference = window.regression(remainder_variance, noise).reference_variance[0]
        leverage, leverages = found.variance[0] / reference, _LEVERAGE_OF_GIVEN_ORDER
    else:
        total = remainder_variance * window.growth + noise * window.error_variance + 1e-100
        leverage, leverages = found.variance[0] * (window.taper / total).sum(axis=0), _LEVERAGE
    freedom = window.taper.sum(axis=0)[:, None] - scaled.size
    misfit = (_SLACK * found.squares.T + np.maximum(1 - freedom, 0)) / np.maximum(freedom, 1)
    risk = moments[1, 0] / scaled.value_variance
    share = _lower_share(risk * np.minimum(misfit, 1), leverage, leverages)
    risky = _risky(risk) * (not keeps_order)
    chosen = np.flatnonzero((share + risky).any(axis=1))
    if not chosen.size:
        return moments, share > 0

    noisy = (noise * window.error_variance / (remainder_variance + 1e-300)) ** (1 / order)
    reach = window.squared_distance + np.minimum(noisy, 1e100) + 1e-30
    lower = _fit(window, chosen, reach, 1, len(found.mean))[0]
    for between in range(2, order):
        fitted, leverage = _fit(window, chosen, reach, between, len(found.mean))
        risk = fitted[1, 0] / scaled.value_variance
        lower = _mixed(fitted, lower, _lower_share(risk, leverage, _LEVERAGE))
    # Beyond the neighbours their residuals say little, and a value may be as far from theirs as
    # any two of the data are from each other.
    plane_leverage = _fit(window, chosen, np.ones_like(reach), 2, 1)[1]
    beyond = _ramp(np.nan_to_num(plane_leverage, nan=np.inf), *_BEYOND)[:, None]
    least = beyond * np.fmin(moments[1, 0, chosen], 2 * scaled.value_variance)
    lower[1, 0] = np.maximum(lower[1, 0] + _VARIANCE_FLOOR * scaled.value_variance, least)
    if quantile is not None:
        lower[0, 0] += special.ndtri(quantile) * np.sqrt(window.error_variance[0, chosen, None])
    higher = _capped(moments[:, :, chosen], lower, risky[chosen])
    moments[:, :, chosen] = _mixed(higher, lower, share[chosen])
    return moments, share > 0


def _fit(
    window: TaylorWindow, chosen: Integers, reach: Floats, order: int, count: int
) -> tuple[Floats, Floats]:
    """Moments and leverage at this order, with weights that fall with the squared distance `reach`.

    The remainder is read off the neighbours' residuals. They share it, so it does not average out.
    """
    scaled, monomials = window.scaled, window.scaled.model.monomials
    size, filled = monomials.below(order), padded(chosen)
    offsets, taper, reach = window.offsets[..., filled], window.taper[:, filled], reach[:, filled]
    unit = reach.min(axis=0)
    weights, design = taper * (unit / reach) ** order, monomials.at(offsets / unit**0.5, size)
    probes = np.eye(size)[:count, :, None]
    values = scaled.values.take(window.neighbours[:, filled], axis=1)
    fit = regress(WeightedRows(design, values, weights, np.full((size, 1), FAINT)), probes)

    freedom, total = taper.sum(axis=0)[:, None] - size, weights.sum(axis=0)
    # With no residual to go by, the data's own variance.
    squares = fit.squares.T + scaled.value_variance * np.maximum(1 - freedom, 0)
    residual_variance = squares / np.maximum(freedom, 1)
    residual_variance *= _RESIDUAL_INFLATION if order > 1 else 2
    units = unit[:, None] ** -(monomials.powers[: len(probes)].sum(axis=1)[:, None, None] / 2)
    moments = np.full((3, count, *residual_variance.shape), np.nan)
    moments[0, :size] = units * fit.mean.swapaxes(1, 2)
    moments[1, :size] = units**2 * (fit.variance * total)[..., None] * residual_variance
    moments[2, :size] = units * (fit.covariance * total)[..., None] * residual_variance
    moments[:, :size][:, ~(fit.variance * total < _UNDETERMINED)] = np.nan
    leverage = np.where(fit.variance[0] * total < _UNDETERMINED, fit.variance[0] * total, np.nan)
    return moments[:, :, : len(chosen)], leverage[: len(chosen)]


def _lower_share(risk: Floats, leverage: Floats, leverages: tuple[float, float]) -> Floats:
    """The weight of the lower order, which is 1 where the value is undetermined."""
    share = _risky(risk) * _ramp(leverage[:, None], *leverages)
    return np.where(np.isnan(leverage[:, None]), 1, share)


def _risky(risk: Floats) -> Floats:
    return _ramp(np.nan_to_num(risk, nan=0, posinf=0), *_RISK)


def _capped(higher: Floats, lower: Floats, risky: Floats) -> Floats:
    """Limit the `higher` order's variances to the error that the `lower` one implies.

    The remainder grows without end, but the value's error does not, nor those of its derivatives.
    """
    allowed = lower[1, 0] + (higher[0, 0] - lower[0, 0]) ** 2
    factor = np.where(risky > 0, np.minimum(allowed / higher[1, 0], 1) ** risky, 1)
    higher[1:] *= factor
    return higher


def _ramp(x: Floats, low: float, high: float) -> Floats:
    """A smooth step in log x, from 0 at `low` to 1 at `high`."""
    rise = np.log(np.clip(x, low, high) / low) / np.log(high / low)
    return np.asarray(rise * rise * (3 - 2 * rise))


def _mixed(higher: Floats, lower: Floats, share: Floats) -> Floats:
    """Blend in a `share` of the lower order. A derivative that it lacks stays as it is."""
    lacking = np.isnan(lower)
    lower = np.where(lacking, higher, lower)
    lower[2] = np.where(lacking[2], 0 * higher[0], lower[2])
    mixed = np.where((share < 1) & ~np.isnan(higher), higher + share * (lower - higher), lower)
    return np.where(share > 0, mixed, higher)
