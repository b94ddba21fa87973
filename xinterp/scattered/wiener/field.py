"""A Gaussian field with a trend, conditioned on a sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.scattered.neighbours import Found
from xinterp.scattered.samples import Sample, variances
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import Covariance
from xinterp.scattered.wiener.model import Model, Settings
from xinterp.scattered.wiener.trends import Regression, Trend

LARGEST_EXACT_DRAW = 4000
#: An exact observation may be missed by this share of the values' standard deviation.
_LARGEST_MISS = 1e-4
#: By the number of coordinates along which a cell extends, the points along each.
_NODES = {1: 32, 2: 8, 3: 5}


@dataclass(frozen=True)
class Field:
    """Results are (point, cell), and variances (point, 1) are those of every cell."""

    model: Model
    sample: Sample
    settings: Settings

    @cached_property
    def trend(self) -> Trend:
        return Trend.of(self.sample, self.model.terms)

    def evidence(self) -> Floats:
        return self._regression.log_likelihood()

    def predict(self, position: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        mean, variance = self._predict(self._columns, self._regression, position, covariates)
        return mean + self._level, variance[:, None] * self.uncertain

    def average(
        self, position: Floats, covariates: Floats, extents: Floats
    ) -> tuple[Floats, Floats]:
        """`predict` for the means over boxes, each taken at the middles of equal parts."""
        low, high = np.hsplit(extents, 2)
        wide = (low != high).any(axis=0)
        count = _NODES.get(int(wide.sum()), 3)
        axes = [(np.arange(count) + 0.5) / count if own else [0.0] for own in wide]
        steps = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(wide))
        mean, variance = np.empty((len(position), len(self._level))), np.empty(len(position))
        for start in range(0, len(position), 256):
            part = slice(start, start + 256)
            nodes = (position + low)[part, None] + (high - low)[part, None] * steps
            shares = np.ones(nodes.shape[:2])
            if self.sample.space.spherical:
                shares = np.cos(np.radians(nodes[..., 1]))
            shares /= shares.sum(axis=1, keepdims=True)
            flat = nodes.reshape(-1, len(wide))
            sites = self._covariance.sites(flat).reshape(*shares.shape, -1)
            regressors = self.trend.at(flat, covariates[part].repeat(len(steps), axis=0))
            regressors = np.einsum(
                "cn,cnr->cr", shares, regressors.reshape(*shares.shape, self.trend.size)
            )
            found = self._solver.average(self._columns, sites, shares)
            mean[part], variance[part] = _with_trend(*found, regressors, self._regression)
        return mean + self._level, variance[:, None] * self.uncertain

    def inexact(self) -> Mask:
        """The cells that miss exact observations, which this covariance cannot tell apart."""
        exact, size = variances(self._errors) == 0, self.trend.size
        if not exact.any():
            return np.zeros(len(self._level), bool)
        values = self._columns[:, size:]
        rest = values - self._columns[:, :size] @ self._regression.coefficients
        allowed = _LARGEST_MISS * values.std(axis=0) + 1e-9 * np.abs(values).max(axis=0)
        return np.asarray(self._solver.largest_miss(rest, np.flatnonzero(exact)) > allowed)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        size, regression = self.trend.size, self._regression
        predictions, variance = self._solver.leave_one_out(self._columns)
        unexplained = self._columns[:, :size] - predictions[:, :size]
        mean = predictions[:, size:] + unexplained @ regression.coefficients
        # The trend has seen the datum. Take it out again (Sherman-Morrison).
        spread = ((unexplained @ regression.root) ** 2).sum(axis=1)
        extra = spread / np.maximum(1 - spread / variance, 1e-12)
        mean -= (self._columns[:, size:] - mean) * (extra / variance)[:, None]
        return mean + self._level, (variance + extra)[:, None] * self.uncertain

    def draw(
        self,
        position: Floats,
        covariates: Floats,
        generators: list[np.random.Generator],
        count: int,
    ) -> Floats:
        """Joint draws (draw, point, cell), by correcting draws from the prior (Matheron's rule)."""
        size, observed = self.trend.size, len(self.sample)
        everywhere = np.vstack([self._sites, self._covariance.sites(position)])
        sites, place = np.unique(everywhere, axis=0, return_inverse=True)
        shocks = np.hstack(
            [own.standard_normal((count, len(sites) + observed)).T for own in generators]
        )
        prior = _simulate(self._covariance, sites, shocks[observed:])[place.ravel()]
        if self._errors.ndim == 1:
            errors = np.sqrt(self._errors)[:, None] * shocks[:observed]
        else:
            variances, axes = np.linalg.eigh(self._errors)
            errors = axes * np.sqrt(np.maximum(variances, 0)) @ shocks[:observed]
        fake = (prior[:observed] + errors) * self.uncertain
        columns = np.hstack(
            [self._columns[:, :size], self._columns[:, size:].repeat(count, 1) - fake]
        )
        regression = Regression.of(*self._solver.whiten(columns), size)
        draws = self._predict(columns, regression, position, covariates)[0]
        draws += prior[observed:] * self.uncertain + self._level.repeat(count)
        return draws.reshape(len(position), -1, count).transpose(2, 0, 1)

    def _predict(
        self, columns: Floats, regression: Regression, position: Floats, covariates: Floats
    ) -> tuple[Floats, Floats]:
        found = self._solver.predict(columns, self._covariance.sites(position))
        return _with_trend(*found, self.trend.at(position, covariates), regression)

    @cached_property
    def uncertain(self) -> bool:
        amplitudes = self.settings["amplitude"], self.settings.get("second_amplitude")
        return bool(any(amplitudes) or np.any(self.sample.errors))

    @cached_property
    def _errors(self) -> Floats:
        assert self.sample.errors is not None
        return self.sample.errors if self.uncertain else np.ones(len(self.sample))

    @cached_property
    def _level(self) -> Floats:
        """Taken out first, so that a large mean costs no digits."""
        return self.sample.values[0] * (self.model.terms.degree >= 0)

    @cached_property
    def _columns(self) -> Floats:
        regressors = self.trend.at(self.sample.position, self.sample.covariates)
        return np.ascontiguousarray(np.hstack([regressors, self.sample.values - self._level]))

    @cached_property
    def _covariance(self) -> Covariance:
        return self.model.covariance(self.sample, self.settings)

    @cached_property
    def _sites(self) -> Floats:
        return self._covariance.sites(self.sample.position, self.sample.points)

    @cached_property
    def _solver(self) -> solvers.Solver:
        return self.model.solver(self._covariance, self._sites, self._errors)

    @cached_property
    def _regression(self) -> Regression:
        return Regression.of(*self._solver.whiten(self._columns), self.trend.size)


def _with_trend(
    predictions: Floats, variance: Floats, regressors: Floats, regression: Regression
) -> tuple[Floats, Floats]:
    """Add the part of the trend that the predictions of its own regressors leave out."""
    size = regressors.shape[1]
    unexplained = regressors - predictions[:, :size]
    variance = variance + ((unexplained @ regression.root) ** 2).sum(axis=1)
    return predictions[:, size:] + unexplained @ regression.coefficients, variance


def _simulate(covariance: Covariance, sites: Floats, shocks: Floats) -> Floats:
    """Draws (site, draw) from the prior: exact, or if many, each site from earlier neighbours."""
    size = len(sites)
    if not covariance.variance(sites).any():
        return np.zeros_like(shocks)
    if size <= LARGEST_EXACT_DRAW:
        return np.asarray(solvers.Full(covariance, sites, np.zeros(size)).factor @ shocks)
    local = solvers.Local(covariance, sites, np.zeros(size), 40)
    rank, deviation = local.survey.ranks, np.empty(size)
    weights, earlier = np.zeros((size, local.count)), np.zeros((size, local.count), np.int32)

    def visitor(own: Integers, found: Found) -> None:
        found_weights, variance = local.weights(found, sites[own], own)
        weights[rank[own]] = -found_weights.T
        earlier[rank[own]], deviation[rank[own]] = rank[found.rows].T, np.sqrt(variance)

    local.survey.in_sequence(np.arange(size), local.count, local.batch, visitor)
    starts = local.count * np.arange(size + 1, dtype=np.int32)
    steps = sparse.csr_array((weights.ravel(), earlier.ravel(), starts), (size, size))
    steps.eliminate_zeros()
    steps += sparse.eye_array(size, format="csr")
    return np.asarray(
        spsolve_triangular(steps, deviation[:, None] * shocks, unit_diagonal=True)[rank]
    )
