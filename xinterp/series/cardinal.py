"""Direct cardinal interpolation of exact points (Falknor et al. 2010, eqs. 9 and 10).

    mean(x) = Σ a_i exp(-(x - x_i)² / 2s²)
    deviation(x) = sqrt(1 + (1 + x²) / n) - Σ b_i exp(-(x - x_i)² / 2t²)

Positions have mean 0 and variance 1, and so have the values less their least-squares line. The a_i
take the mean through the n points, and the b_i make the deviation zero there. The width s gives the
least roughness, and t is the least width that leaves the deviation no other zero.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from xinterp.basics.arrays import Floats
from xinterp.basics.status import Status
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.problem import Request
from xinterp.series.data.results import CardinalParameters, SeriesEstimate, SeriesResult
from xinterp.series.fitting import prediction
from xinterp.series.fitting.fit import FixedHyperparameters, fit_model
from xinterp.series.models.model import SeriesModel
from xinterp.series.models.priors import Curvature

MOST_POINTS = 200
# Wider Gaussians than this allows would no longer pass through the points to six digits.
_WORST_CONDITION = 1e10
_SCAN_RATIO = 1.08
#: Where the deviation's sign is tested, as shares of a gap from either end.
_NEAR = np.concatenate([np.geomspace(1e-3, 0.04, 6), np.linspace(0.06, 0.5, 12)])


class CardinalCurve(NamedTuple):
    """One cell's curve, in normalised units."""

    mean: Floats
    variance: Floats
    #: Each point's error and variance when it is left out, with the widths and the line held.
    loo_error: Floats
    loo_variance: Floats
    mean_width: float
    deviation_width: float
    roughness: float
    fallback: bool


@np.errstate(all="ignore")
def solve(request: Request, inputs: Inputs) -> SeriesResult[CardinalParameters]:
    """Fit a batch of cells, one at a time."""
    problem = replace(inputs, noise=np.zeros((1, 1))).problem(request)
    screened = problem.screen(problem.series, detrend=True)
    # Cells with too few points, or none off their line, get the same answer from every method.
    plain = fit_model(SeriesModel(Curvature()), screened, FixedHyperparameters())
    on_knots = prediction.curve(problem, plain)
    status = plain.status & ~Status.MULTIPLE_MAXIMA.value
    value, summary = screened.series.value, screened.observations.summary
    position = np.broadcast_to(screened.series.position, value.shape)
    loo_mean, loo_variance = np.full((2, *value.shape), np.nan)
    evidence, mean_width, deviation_width, roughness = np.full((4, value.shape[1]), np.nan)

    for cell in np.flatnonzero(status & ~Status.CONFLICTING_DUPLICATES.value == 0):
        known, unit = np.isfinite(value[:, cell]), np.sqrt(summary.variance[cell])
        centred = position[:, cell] - summary.mean_position[cell]
        line = summary.mean_value[cell] + summary.slope[cell] * centred
        x = centred / centred[known].std()
        curve = interpolate(x[known], (value[known, cell] - line[known]) / unit, x)
        on_knots.mean[:, cell] = line + unit * curve.mean
        on_knots.variance[:, cell] = unit**2 * curve.variance
        loo_mean[known, cell] = value[known, cell] - unit * curve.loo_error
        loo_variance[known, cell] = unit**2 * curve.loo_variance
        squared_score = curve.loo_error**2 / curve.loo_variance
        evidence[cell] = -np.sum(squared_score + np.log(2 * np.pi * loo_variance[known, cell])) / 2
        mean_width[cell], deviation_width[cell] = curve.mean_width, curve.deviation_width
        roughness[cell] = curve.roughness
        status[cell] |= Status.FALLBACK.value * curve.fallback

    return SeriesResult(
        curve=on_knots.map(problem.at_targets),
        noise=np.zeros_like(evidence),
        parameters=CardinalParameters(mean_width, deviation_width, roughness),
        evidence=evidence,
        status=status,
        left_out=SeriesEstimate(loo_mean, loo_variance).map(problem.at_samples),
    )


def interpolate(x: Floats, y: Floats, at: Floats) -> CardinalCurve:
    """The curve through normalised points in increasing order."""
    s, roughness, at_limit = _mean_width(x, y)
    inverse = np.linalg.inv(_gaussians(x, x, s))
    amplitudes, basis = np.linalg.solve(_gaussians(x, x, s), y), _gaussians(at, x, s)
    t = _deviation_width(tuple(x))
    if t is None:
        # The Gaussian process of section 3 is also zero only at the points, and has the same limit.
        white = np.linalg.solve(np.linalg.cholesky(_gaussians(x, x, s)), basis.T)
        variance = _line_deviation(at, x) ** 2 * np.maximum(1 - (white**2).sum(axis=0), 0)
        loo_variance = _line_deviation(x, x) ** 2 / inverse.diagonal()
    else:
        variance = _deviation(at, x, t) ** 2
        weights = np.linalg.inv(_gaussians(x, x, t))
        loo_variance = (weights @ _line_deviation(x, x) / weights.diagonal()) ** 2
    variance[np.isin(at, x)] = 0
    loo = amplitudes / inverse.diagonal(), loo_variance
    return CardinalCurve(
        basis @ amplitudes, variance, *loo, s, t or s, roughness, t is None or at_limit
    )


def _gaussians(at: Floats, x: Floats, width: float) -> Floats:
    return np.exp(-0.5 * ((at[:, None] - x) / width) ** 2)


def _line_deviation(at: Floats, x: Floats) -> Floats:
    return np.sqrt(1 + (1 + at**2) / len(x))


def _deviation(at: Floats, x: Floats, t: float) -> Floats:
    amplitudes = np.linalg.solve(_gaussians(x, x, t), _line_deviation(x, x))
    return _line_deviation(at, x) - _gaussians(at, x, t) @ amplitudes


@functools.lru_cache(maxsize=64)
def _widths(positions: tuple[float, ...]) -> list[float]:
    """The widths to scan: from Gaussians that do not overlap to the widest that can be solved."""
    x = np.array(positions)
    widths: list[float] = []
    width = 0.15 * float(np.diff(x).min())
    while True:
        matrix = _gaussians(x, x, width)
        factor, failed = lapack.dpotrf(matrix)
        if failed or lapack.dpocon(factor, matrix.sum(axis=0).max())[0] * _WORST_CONDITION < 1:
            return widths
        widths.append(width)
        width *= _SCAN_RATIO


def _mean_width(x: Floats, y: Floats) -> tuple[float, float, bool]:
    """The s of least roughness, that roughness, and whether rounding forbade a wider s."""
    squared_distances = (x[:, None] - x) ** 2

    def roughness(s: float) -> float:
        u = squared_distances / (2 * s**2)
        root = np.exp(-u / 2)
        amplitudes = np.linalg.solve(root * root, y)
        overlaps = (u * (u - 6) + 3) * root * (np.sqrt(np.pi) / (4 * s**3))
        # Large amplitudes cancel. Counting their rounding keeps the search off false minima.
        rounding = 1e-15 * np.abs(amplitudes).sum() ** 2 / s**3
        return float(amplitudes @ overlaps @ amplitudes + rounding)

    widths = _widths(tuple(x))[::-2][::-1]
    best = int(np.argmin([roughness(s) for s in widths]))
    bounds = widths[max(best - 1, 0)], widths[min(best + 1, len(widths) - 1)]
    found = optimize.minimize_scalar(roughness, bounds=bounds, options={"xatol": 1e-7 * bounds[0]})
    return float(found.x), float(found.fun), found.x > 0.999 * widths[-1]


@functools.lru_cache(maxsize=64)
def _deviation_width(positions: tuple[float, ...]) -> float | None:
    """The smallest t whose deviation is zero only at the points, if there is one."""
    x = np.array(positions)
    # The deviation is positive at both infinities, so an odd number of zeros needs a double one,
    # and only symmetry keeps that in place.
    if len(x) % 2 and not np.allclose(x, -x[::-1], rtol=0, atol=1e-6):
        return None
    for wide in _widths(positions):
        if _zero_only_at_points(x, wide):
            narrow = wide / _SCAN_RATIO
            for _ in range(20):
                middle = (narrow + wide) / 2
                narrow, wide = (
                    (narrow, middle) if _zero_only_at_points(x, middle) else (middle, wide)
                )
            return wide
    return None


def _zero_only_at_points(x: Floats, t: float) -> bool:
    """Whether the deviation keeps its sign within each gap, and beyond both ends."""
    edges = np.concatenate([[x[0] - 20 * t], x, [x[-1] + 20 * t]])
    gaps = np.diff(edges)[:, None]
    for fractions in _NEAR[[0, -1]], _NEAR:  # most widths fail the quick look
        offsets = fractions * np.minimum(gaps, 10 * t)
        at = np.hstack([edges[:-1, None] + offsets, edges[1:, None] - offsets])
        negative = _deviation(at.ravel(), x, t).reshape(at.shape) < 0
        if (negative != negative[:, :1]).any():
            return False
    return True
