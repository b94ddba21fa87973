"""What the user chose, and the covariance that it gives for some hyperparameters."""

from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener import covariances, solvers
from xinterp.scattered.wiener.covariances import CovarianceFunction, SpatialCovariance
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
            return covariances.stationary(sample, parameters)
        return covariances.custom(self.function, sample, parameters.amplitude)


def _same(one: Floats, other: Floats) -> bool:
    """Equal to rounding, since a noise may have been split into noise and nugget."""
    comparable = one.shape == other.shape
    return np.array_equal(one, other) or (comparable and np.allclose(one, other, 1e-15, 0))
