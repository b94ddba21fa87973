"""What the user chose, and the covariance that it gives for some hyperparameters."""

from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import (
    CovarianceFunction,
    CustomCovariance,
    SpatialCovariance,
    StationaryCovariance,
)
from xinterp.scattered.wiener.parameters import MapParameters
from xinterp.scattered.wiener.trends import TrendTerms


@dataclass(frozen=True)
class KrigingModel:
    """The trend, the size of the neighbourhood, and perhaps the user's own covariance function."""

    terms: TrendTerms
    neighbours: int | None
    function: CovarianceFunction | None = None
    #: Holds the latest solver, so that a map in memory is factorised once for its fit, its
    #: prediction and its draws. None for lazy data.
    cache: list[tuple[tuple[Floats, ...], solvers.KrigingSolver]] | None = None

    def solver(
        self, covariance: SpatialCovariance, sites: Floats, error_variance: Floats
    ) -> solvers.KrigingSolver:
        if self.cache is None or covariance.kernel_structures is None:
            return solvers.solver(covariance, sites, error_variance, self.neighbours)
        key = covariance.kernel_structures, sites, error_variance
        for cached_key, solver in list(self.cache):
            if all(map(_same, key, cached_key)):
                return solver
        self.cache.clear()  # first, to make room
        solver = solvers.solver(covariance, sites, error_variance, self.neighbours)
        self.cache[:] = [(key, solver)]
        return solver

    def covariance(self, sample: PointSample, parameters: MapParameters) -> SpatialCovariance:
        if self.function is None:
            return stationary(sample, parameters)
        amplitude = parameters.amplitude
        return CustomCovariance.of(self.function, sample.space, sample.position, amplitude)


def _same(one: Floats, other: Floats) -> bool:
    """Equal to rounding, since a noise may have been split into noise and nugget."""
    return one.shape == other.shape and (
        np.array_equal(one, other) or np.allclose(one, other, 1e-15, 0)
    )


def stationary(sample: PointSample, parameters: MapParameters) -> StationaryCovariance:
    """A named family, with its geometric anisotropy as a linear map of the positions."""
    space, length, ratio = sample.space, parameters.length, parameters.anisotropy
    stretch = np.diag(1 / np.array([*[length] * space.embedded, *parameters.further_lengths]))
    if ratio != 1:
        if sample.plane is None:  # no direction is east all over the globe: stretch along its axis
            stretch[2, 2] *= ratio
        else:
            angle, root = np.radians(parameters.angle), ratio**0.5
            axes = sample.plane @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            change = axes * [1 / root - 1, root - 1] @ axes.T / length
            stretch[: space.embedded, : space.embedded] += change
    rows = [[parameters.covariance, parameters.amplitude**2, 1.0]]
    if parameters.second_covariance is not None:
        sill, rate = parameters.second_amplitude**2, length / parameters.second_length
        rows.append([parameters.second_covariance, sill, rate])
    frequency = 2 * np.pi * length / parameters.period
    return StationaryCovariance(space, sample.points[0], stretch, np.array(rows, float), frequency)
