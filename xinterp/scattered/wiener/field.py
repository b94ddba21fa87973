"""A Gaussian field with a trend, conditioned on a sample."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from xinterp.basics.arrays import Floats, Integers
from xinterp.scattered import neighbours
from xinterp.scattered.samples import Sample
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import FAMILIES, Covariance, Custom, Stationary
from xinterp.scattered.wiener.trends import Regression, Trend

#: Hyperparameters by the names in `wiener.hyperparameters`.
Settings = Mapping[str, float]

_LARGEST_EXACT_DRAW = 4000


@dataclass(frozen=True)
class Model:
    """What the user chose, apart from numbers."""

    degree: int
    neighbours: int | None
    function: Callable[..., Any] | None = None

    def covariance(self, sample: Sample, settings: Settings) -> Covariance:
        space, amplitude = sample.space, settings["amplitude"]
        if self.function is not None:
            return Custom.of(self.function, space, sample.position, amplitude)
        length, further = settings["length"], range(space.further)
        lengths = [length] * space.embedded + [settings[f"length{i}"] for i in further]
        stretch, plane = np.diag(1 / np.array(lengths)), space.plane(sample.points)
        if settings.get("anisotropy", 1) != 1:
            if plane is None:  # no direction is east all over the globe: stretch along its axis
                stretch[2, 2] *= settings["anisotropy"]
            else:
                angle, root = np.radians(settings["angle"]), settings["anisotropy"] ** 0.5
                axes = plane @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
                change = axes * [1 / root - 1, root - 1] @ axes.T / length
                stretch[: space.embedded, : space.embedded] += change
        frequency = 2 * np.pi * length / settings.get("period", np.inf)
        family = list(FAMILIES)[int(settings["covariance"])]
        return Stationary(family, space, sample.points[0], stretch, amplitude, frequency)


@dataclass(frozen=True)
class Field:
    """Results are (point, cell), and variances (point, 1) are those of every cell."""

    model: Model
    sample: Sample
    settings: Settings

    @cached_property
    def trend(self) -> Trend:
        return Trend.of(self.sample, self.model.degree)

    def evidence(self) -> Floats:
        return self._regression.log_likelihood()

    def predict(self, position: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        mean, variance = self._predict(self._columns, self._regression, position, covariates)
        return mean + self._level, variance[:, None] * self._uncertain

    def leave_one_out(self) -> tuple[Floats, Floats]:
        size, regression = self.trend.size, self._regression
        predictions, variance = self._solver.leave_one_out(self._columns)
        unexplained = self._columns[:, :size] - predictions[:, :size]
        mean = predictions[:, size:] + unexplained @ regression.coefficients
        # The trend has seen the datum. Take it out again (Sherman-Morrison).
        spread = ((unexplained @ regression.root) ** 2).sum(axis=1)
        extra = spread / np.maximum(1 - spread / variance, 1e-12)
        mean -= (self._columns[:, size:] - mean) * (extra / variance)[:, None]
        return mean + self._level, (variance + extra)[:, None] * self._uncertain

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
        fake = (prior[:observed] + errors) * self._uncertain
        columns = np.hstack(
            [self._columns[:, :size], self._columns[:, size:].repeat(count, 1) - fake]
        )
        regression = Regression.of(*self._solver.whiten(columns), size)
        draws = self._predict(columns, regression, position, covariates)[0]
        draws += prior[observed:] * self._uncertain + self._level.repeat(count)
        return draws.reshape(len(position), -1, count).transpose(2, 0, 1)

    def _predict(
        self, columns: Floats, regression: Regression, position: Floats, covariates: Floats
    ) -> tuple[Floats, Floats]:
        size = self.trend.size
        predictions, variance = self._solver.predict(columns, self._covariance.sites(position))
        unexplained = self.trend.at(position, covariates) - predictions[:, :size]
        variance += ((unexplained @ regression.root) ** 2).sum(axis=1)
        return predictions[:, size:] + unexplained @ regression.coefficients, variance

    @cached_property
    def _uncertain(self) -> bool:
        return bool(self.settings["amplitude"] or np.any(self.sample.errors))

    @cached_property
    def _errors(self) -> Floats:
        assert self.sample.errors is not None
        return self.sample.errors if self._uncertain else np.ones(len(self.sample))

    @cached_property
    def _level(self) -> Floats:
        """Taken out first, so that a large mean costs no digits."""
        return self.sample.values[0] * (self.model.degree >= 0)

    @cached_property
    def _columns(self) -> Floats:
        regressors = self.trend.at(self.sample.position, self.sample.covariates)
        return np.hstack([regressors, self.sample.values - self._level])

    @cached_property
    def _covariance(self) -> Covariance:
        return self.model.covariance(self.sample, self.settings)

    @cached_property
    def _sites(self) -> Floats:
        return self._covariance.sites(self.sample.position)

    @cached_property
    def _solver(self) -> solvers.Solver:
        return solvers.solver(self._covariance, self._sites, self._errors, self.model.neighbours)

    @cached_property
    def _regression(self) -> Regression:
        return Regression.of(*self._solver.whiten(self._columns), self.trend.size)


def _simulate(covariance: Covariance, sites: Floats, shocks: Floats) -> Floats:
    """Draws (site, draw) from the prior: exact, or if many, each site from earlier neighbours."""
    size = len(sites)
    if not covariance.variance(sites).any():
        return np.zeros_like(shocks)
    if size <= _LARGEST_EXACT_DRAW:
        return np.asarray(solvers.Full(covariance, sites, np.zeros(size)).factor @ shocks)
    local, order = solvers.Local(covariance, sites, np.zeros(size), 40), neighbours.shuffled(size)
    rank, deviation = np.argsort(order), np.empty(size)
    weights, earlier = np.zeros((size, local.count)), np.zeros((size, local.count), np.int32)

    def visitor(own: Integers, found: Integers) -> None:
        found_weights, variance = local.weights(found, sites[own], own)
        weights[rank[own]] = np.where(found < 0, 0, -found_weights).T
        earlier[rank[own]], deviation[rank[own]] = rank[found].T, np.sqrt(variance)

    local.in_sequence(visitor)
    starts = local.count * np.arange(size + 1, dtype=np.int32)
    steps = sparse.csr_array((weights.ravel(), earlier.ravel(), starts), (size, size))
    steps.eliminate_zeros()
    steps += sparse.eye_array(size, format="csr")
    return np.asarray(
        spsolve_triangular(steps, deviation[:, None] * shocks, unit_diagonal=True)[rank]
    )
