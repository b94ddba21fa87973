"""MOTABAR's non-Gaussian cases: bounds on the value, and quantiles (Heitzig's section 5)."""

import numpy as np
from scipy import special

from xinterp.basics.arrays import Floats, Mask
from xinterp.scattered.motabar.taylor import TaylorEstimates, regress
from xinterp.scattered.motabar.windows import TaylorWindow

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
# The density is integrated to where its logarithm has fallen by this much.
_DEPTH = 36.0
# Stands in for an error of zero, in units of the values' variance.
_EXACT = 1e-30


def truncated(mean: Floats, variance: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """Mean and variance of a Gaussian cut to an interval.

    Eq. 5.4 cancels to nothing in the tails. A quadrature about the mode keeps its digits anywhere.
    """
    mode, deviation = np.clip(mean, low, high), np.sqrt(variance)
    slope = (mode - mean) / deviation
    reach = 2 * _DEPTH / (np.hypot(slope, np.sqrt(2 * _DEPTH)) + np.abs(slope))
    start = np.maximum((low - mode) / deviation, -reach)[..., None]
    end = np.minimum((high - mode) / deviation, reach)[..., None]
    steps = start + (end - start) * (_NODES + 1) / 2
    density = _WEIGHTS * np.exp(-steps * (slope[..., None] + steps / 2))
    density /= density.sum(axis=-1, keepdims=True)
    shift = (density * steps).sum(axis=-1)
    spread = (density * (steps - shift[..., None]) ** 2).sum(axis=-1)
    exact = variance == 0
    return np.where(exact, mode, mode + deviation * shift), np.where(exact, 0, variance * spread)


def bounded(
    mean: Floats, variance: Floats, covariance: Floats, low: float, high: float
) -> tuple[Floats, Floats]:
    """The moments of all coefficients, given that the first lies between `low` and `high`."""
    value, spread = truncated(mean[0], variance[0], low, high)
    gain = np.where(variance[0] > 0, covariance / variance[0], 0)
    mean = mean + gain * (value - mean[0])
    variance = np.maximum(variance - gain**2 * (variance[0] - spread), 0)
    mean[0], variance[0] = value, spread
    return mean, variance


def quantile(
    window: TaylorWindow, remainder_variance: Floats | float, count: int, share: float
) -> tuple[TaylorEstimates, Mask]:
    """`TaylorWindow.estimate` for one cell, as the mode of eq. 5.7.

    The Laplace errors have the scale that fits Gaussian ones of the given noise best, and the
    variance is the large-sample one of a quantile of such errors.
    """
    density = np.exp(-(special.ndtri(share) ** 2) / 2) / np.sqrt(2 * np.pi)
    estimates, poor = window.estimate(remainder_variance, count, share * (1 - share) / density**2)
    rows, prior = window.regression(remainder_variance).rows, window.scaled.prior
    rate = 1 / (density * np.sqrt(window.error_variance + _EXACT))
    above, below = share * rate, (1 - share) * rate
    remainder = np.minimum(np.sqrt(2 / (remainder_variance * window.growth)), 1e5 * rate)
    steepness = (np.minimum(above, remainder) + np.minimum(below, remainder)) / 2
    rounding = 1 / np.maximum(remainder, np.maximum(above, below))

    each = np.eye(len(rows.design))[:, :, None]
    coefficients = regress(rows, each).mean[:, 0]
    moving = np.ones(coefficients.shape[1], bool)
    for _ in range(500):  # reweighted least squares, whose fixed point has no net pull
        fitted = np.einsum("ikt,it->kt", rows.design, coefficients)
        residual = rows.values[0] - fitted
        size, positive = np.abs(residual), residual >= 0
        near, far = np.where(positive, above, below), np.where(positive, below, above)
        pull = np.where(positive, 1, -1) * _pull(size, near, far, remainder)
        weights = steepness / (size + rounding)
        step = regress(rows._replace(values=(fitted + pull / weights)[None], weights=weights), each)
        change = step.mean[:, 0] - coefficients
        coefficients = np.where(moving, step.mean[:, 0], coefficients)
        moving &= (change**2 > 1e-9 * step.variance).any(axis=0)
        if not moving.any():
            break
    mean = prior.mean[:count, None] + prior.basis[:count] @ coefficients
    return estimates._replace(mean=mean[:, None] + 0 * estimates.mean), poor


def _pull(size: Floats, near: Floats, far: Floats, remainder: Floats) -> Floats:
    """-g'/g of eq. 5.8, for a residual of this size on the side whose error has the rate `near`."""
    slowest, gap = np.minimum(near, remainder), np.abs(near - remainder)
    error, rest = np.exp((slowest - near) * size), np.exp((slowest - remainder) * size)
    both = size * special.exprel(-gap * size)
    density = error / (remainder + near) + both + rest / (remainder + far)
    fall = near * error / (remainder + near) + near * both - rest * far / (remainder + far)
    return np.asarray(fall / density)
