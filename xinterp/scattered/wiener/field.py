"""A Gaussian field with a trend, conditioned on a sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.scattered.interface import Moments
from xinterp.scattered.neighbours import Neighbourhoods
from xinterp.scattered.samples import PointSample, TargetPoints, diagonal
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import SpatialCovariance
from xinterp.scattered.wiener.held_out import BufferedHoldout
from xinterp.scattered.wiener.local_variance import LocalVariance
from xinterp.scattered.wiener.model import KrigingModel
from xinterp.scattered.wiener.parameters import MapParameters
from xinterp.scattered.wiener.trends import TrendBasis, TrendFit

LARGEST_EXACT_DRAW = 4000
#: An exact observation may be missed by this share of the values' standard deviation.
_LARGEST_MISS = 1e-4
#: By the number of coordinates along which a box extends, the nodes along each.
_NODES = {1: 32, 2: 8, 3: 5}


@dataclass(frozen=True)
class KrigedField:
    """Universal kriging of the cells of a sample, under one set of hyperparameters.

    Means are (point, cell), and variances (point, 1) if they are the same in every cell.
    """

    model: KrigingModel
    sample: PointSample
    parameters: MapParameters
    #: The variance that estimated covariates add to each observation.
    covariate_variance: Floats | float = 0.0

    @cached_property
    def trend(self) -> TrendBasis:
        return TrendBasis.of(self.sample, self.model.terms)

    @cached_property
    def is_random(self) -> bool:
        """False for exact data that lie on their trend, which then is the whole field."""
        amplitudes = self.parameters.amplitude, self.parameters.second_amplitude
        return bool(any(amplitudes) or np.any(self._noisy.error_variance))

    @cached_property
    def local_variance(self) -> LocalVariance:
        residuals = self._columns[:, self.trend.size :] - self._trend_at_data
        tree = self._solver.tree if isinstance(self._solver, solvers.LocalSolver) else None
        holdout = BufferedHoldout(self.sample, self._covariance, tree)
        return LocalVariance.of(holdout.errors(self._covariance, self._error_variance, residuals))

    def evidence(self) -> Floats:
        return self._trend_fit.likelihood_terms.log_likelihood()

    def coefficients(self) -> Moments[Floats]:
        fit = self._trend_fit
        return self.trend.coefficients(fit.coefficients, fit.root * self.is_random, self._level)

    def predict(self, targets: TargetPoints) -> Moments[Floats]:
        """Mean and variance at points, or over boxes if the targets have extents."""
        if targets.extents.size:
            mean, variance = self._average(targets)
        else:
            mean, variance = self._predict(self._columns, self._trend_fit, targets)
        factor = self._variance_factor(targets, variance)
        variance = variance[:, None] * self.is_random * factor + self._from_covariates(targets)
        if not targets.extents.size:  # over a box it averages out
            variance = variance + self._nugget_variance(factor)
        return Moments(mean + self._level, variance)

    def inexact(self) -> Mask:
        """The cells that miss exact observations, which this covariance cannot tell apart."""
        exact = diagonal(self._error_variance) == 0
        if not exact.any():
            return np.zeros(len(self._level), bool)
        values = self._columns[:, self.trend.size :]
        allowed = _LARGEST_MISS * values.std(axis=0) + 1e-9 * np.abs(values).max(axis=0)
        misses = self._solver.largest_miss(values - self._trend_at_data, np.flatnonzero(exact))
        return np.asarray(misses > allowed)

    def leave_one_out(self) -> Moments[Floats]:
        """Each observation predicted from the others. The variance includes its error."""
        size, fit = self.trend.size, self._trend_fit
        predictions, variance = self._solver.leave_one_out(self._columns)
        unexplained = self._columns[:, :size] - predictions[:, :size]
        mean = predictions[:, size:] + unexplained @ fit.coefficients
        # The trend has seen the datum. Take it out again (Sherman-Morrison).
        leverage = ((unexplained @ fit.root) ** 2).sum(axis=1)
        trend_variance = leverage / np.maximum(1 - leverage / variance, 1e-12)
        mean -= (self._columns[:, size:] - mean) * (trend_variance / variance)[:, None]
        variance = (variance + trend_variance)[:, None] * self.is_random
        if self._is_local:
            noise = diagonal(self._error_variance)[:, None]
            factor = self.local_variance.left_out(self._covariance.metric(self._sites))
            variance = factor * (variance - noise) + noise - self.parameters.nugget**2
            variance += self._nugget_variance(factor)
        return Moments(mean + self._level, variance)

    def draw(
        self, targets: TargetPoints, generators: list[np.random.Generator], count: int
    ) -> Floats:
        """Joint draws (draw, point, cell), by correcting draws from the prior (Matheron's rule)."""
        size, observed = self.trend.size, len(self.sample)

        def normal(rows: int) -> Floats:
            return np.hstack([rng.standard_normal((count, rows)).T for rng in generators])

        def by_cell(columns: Floats) -> Floats:
            return columns.reshape(len(columns), -1, count).transpose(2, 0, 1)

        everywhere = np.vstack([self._sites, self._covariance.sites(targets.position)])
        sites, place = np.unique(everywhere, axis=0, return_inverse=True)
        shocks = normal(len(sites) + observed)
        prior = _simulate(self._covariance, sites, shocks[observed:])[place.ravel()]
        if self._error_variance.ndim == 1:
            errors = np.sqrt(self._error_variance)[:, None] * shocks[:observed]
        else:
            eigenvalues, axes = np.linalg.eigh(self._error_variance)
            errors = axes * np.sqrt(np.maximum(eigenvalues, 0)) @ shocks[:observed]
        columns = np.hstack([self._columns, (prior[:observed] + errors) * self.is_random])
        fit = TrendFit.of(*self._solver.whiten(columns), size)
        kriged, variance = self._predict(columns, fit, targets)
        mean, simulated = np.hsplit(kriged, [len(generators)])
        departures = by_cell(prior[observed:] * self.is_random - simulated)
        factor = self._variance_factor(targets, variance)
        white = self._nugget_variance(factor) + self._from_covariates(targets)
        departures *= np.sqrt(factor)
        if np.any(white):
            departures += np.sqrt(white) * by_cell(normal(len(mean)))
        return np.asarray(mean + self._level + departures)

    def _predict(self, columns: Floats, fit: TrendFit, targets: TargetPoints) -> Moments[Floats]:
        kriged = self._solver.predict(columns, self._covariance.sites(targets.position))
        return _with_trend(kriged, self.trend.at(targets.position, targets.covariates), fit)

    def _average(self, targets: TargetPoints) -> tuple[Floats, Floats]:
        """Block kriging, with each box taken at the middles of equal parts."""
        position, (low, high) = targets.position, np.hsplit(targets.extents, 2)
        extends = (low != high).any(axis=0)
        count = _NODES.get(int(extends.sum()), 3)
        axes = [(np.arange(count) + 0.5) / count if wide else [0.0] for wide in extends]
        steps = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(extends))
        mean, variance = np.empty((len(position), len(self._level))), np.empty(len(position))
        for start in range(0, len(position), 256):
            part = slice(start, start + 256)
            nodes = (position + low)[part, None] + (high - low)[part, None] * steps
            shares = np.ones(nodes.shape[:2])
            if self.sample.space.spherical:
                shares = np.cos(np.radians(nodes[..., 1]))
            shares /= shares.sum(axis=1, keepdims=True)
            flat = nodes.reshape(-1, len(extends))
            sites = self._covariance.sites(flat).reshape(*shares.shape, -1)
            regressors = self.trend.at(flat, targets.covariates[part].repeat(len(steps), axis=0))
            regressors = regressors.reshape(*shares.shape, self.trend.size)
            regressors = np.einsum("cn,cnr->cr", shares, regressors)
            kriged = self._solver.average(self._columns, sites, shares)
            mean[part], variance[part] = _with_trend(kriged, regressors, self._trend_fit)
        return mean, variance

    def _variance_factor(self, targets: TargetPoints, variance: Floats) -> Floats | float:
        """The local factor on the kriging `variance` of the targets."""
        if not self._is_local:
            return 1.0
        points = self._covariance.metric(self._covariance.sites(targets.position))
        return self.local_variance.at(points, variance + diagonal(self._error_variance).mean())

    def _nugget_variance(self, factor: Floats | float) -> Floats | float:
        """The local nugget's variance. `factor` scales the sum of nugget and noise, but the noise
        is the same everywhere, so the nugget takes the whole change."""
        if not self.parameters.nugget:
            return 0.0
        together = float(np.mean(diagonal(self._error_variance) - self.covariate_variance))
        return np.maximum(self.parameters.nugget**2 + (factor - 1) * together, 0)

    def _from_covariates(self, targets: TargetPoints) -> Floats | float:
        """The variance that the errors of estimated covariates add at the targets."""
        if targets.covariate_variance is None:
            return 0.0
        return targets.covariate_variance @ self.trend.slopes(self._trend_fit.coefficients) ** 2

    @property
    def _is_local(self) -> bool:
        return bool(self.parameters.local_variance) and self.is_random

    @cached_property
    def _noisy(self) -> PointSample:
        noisy = self.sample.with_noise(self.parameters.noise)
        return noisy.with_added_variance(self.parameters.nugget**2 + self.covariate_variance)

    @cached_property
    def _error_variance(self) -> Floats:
        """A field that is not random gets errors of 1, so that its trend can still be solved."""
        return self._noisy.variance_given(0) if self.is_random else np.ones(len(self.sample))

    @cached_property
    def _level(self) -> Floats:
        return self.trend.level(self.sample)

    @cached_property
    def _columns(self) -> Floats:
        """The matrix [X | y]: the trend's regressors, then each cell's values."""
        regressors = self.trend.at(self.sample.position, self.sample.covariates)
        return np.ascontiguousarray(np.hstack([regressors, self.sample.values - self._level]))

    @cached_property
    def _covariance(self) -> SpatialCovariance:
        return self.model.covariance(self.sample, self.parameters)

    @cached_property
    def _sites(self) -> Floats:
        return self._covariance.sites(self.sample.position, self.sample.points)

    @cached_property
    def _solver(self) -> solvers.KrigingSolver:
        return self.model.solver(self._covariance, self._sites, self._error_variance)

    @cached_property
    def _trend_fit(self) -> TrendFit:
        return TrendFit.of(*self._solver.whiten(self._columns), self.trend.size)

    @property
    def _trend_at_data(self) -> Floats:
        return self._columns[:, : self.trend.size] @ self._trend_fit.coefficients


def _with_trend(kriged: Moments[Floats], regressors: Floats, fit: TrendFit) -> Moments[Floats]:
    """Universal kriging from the simple kriging of [X | y]: add u' b, and its variance."""
    (predictions, variance), size = kriged, regressors.shape[1]
    unexplained = regressors - predictions[:, :size]
    variance = variance + ((unexplained @ fit.root) ** 2).sum(axis=1)
    return Moments(predictions[:, size:] + unexplained @ fit.coefficients, variance)


def _simulate(covariance: SpatialCovariance, sites: Floats, shocks: Floats) -> Floats:
    """Unconditional draws (site, draw): by Cholesky, or at many sites by sequential simulation."""
    size = len(sites)
    if not covariance.variance(sites).any():
        return np.zeros_like(shocks)
    if size <= LARGEST_EXACT_DRAW:
        return np.asarray(solvers.FullSolver(covariance, sites, np.zeros(size)).factor @ shocks)
    local = solvers.LocalSolver(covariance, sites, np.zeros(size), 40)
    rank, deviation = local.tree.ranks, np.empty(size)
    weights, earlier = np.zeros((size, local.count)), np.zeros((size, local.count), np.int32)

    def visitor(rows: Integers, near: Neighbourhoods) -> None:
        kriging_weights, variance = local.weights(near, sites[rows], rows)
        weights[rank[rows]] = -kriging_weights.T
        earlier[rank[rows]], deviation[rank[rows]] = rank[near.rows].T, np.sqrt(variance)

    local.tree.in_sequence(np.arange(size), local.count)(local.batch, visitor)
    starts = local.count * np.arange(size + 1, dtype=np.int32)
    steps = sparse.csr_array((weights.ravel(), earlier.ravel(), starts), (size, size))
    steps.eliminate_zeros()
    steps += sparse.eye_array(size, format="csr")
    return spsolve_triangular(steps, deviation[:, None] * shocks, unit_diagonal=True)[rank]
