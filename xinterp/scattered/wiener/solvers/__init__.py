"""Lewis's estimator for a field of mean zero: from all observations, or from neighbours."""

from typing import Protocol

from xinterp.basics.arrays import Floats, Integers
from xinterp.scattered.neighbours import Survey
from xinterp.scattered.wiener.covariances import SpatialCovariance
from xinterp.scattered.wiener.solvers.full import FullSolver, Predictions
from xinterp.scattered.wiener.solvers.local import LocalSolver

__all__ = ["FullSolver", "KrigingSolver", "LocalSolver", "Predictions", "solver"]

#: A full solve holds two matrices of this size squared: 1.6 GB.
LARGEST_FULL = 10_000
MOST_NEIGHBOURS = 256
LARGEST_UNASKED, NEIGHBOURS = 2500, 32
#: From this size on, a full solve gains from having its points ranked.
_SMALLEST_RANKED = 500


class KrigingSolver(Protocol):
    """`columns` are (observation, column)."""

    def whiten(self, columns: Floats) -> tuple[Floats, float]:
        """The columns with independent unit errors, and the log determinant of the covariance."""

    def predict(self, columns: Floats, targets: Floats) -> Predictions: ...

    def average(self, columns: Floats, nodes: Floats, shares: Floats) -> Predictions:
        """Weighted means over sets of sites (set, node, axis)."""

    def leave_one_out(self, columns: Floats) -> Predictions:
        """Each observation from the others. The variance includes its error."""

    def largest_miss(self, columns: Floats, exact: Integers) -> Floats:
        """For each column, by how much the prediction misses the observations `exact`."""


def solver(
    covariance: SpatialCovariance, sites: Floats, errors: Floats, count: int | None
) -> KrigingSolver:
    """The solver that takes `count` neighbours, or with None what suits the size."""
    if len(sites) > (LARGEST_UNASKED if count is None else count):
        return LocalSolver(covariance, sites, errors, count or NEIGHBOURS)
    if len(sites) < _SMALLEST_RANKED:
        return FullSolver(covariance, sites, errors)
    return FullSolver(covariance, sites, errors, Survey(covariance.metric(sites)).order)
