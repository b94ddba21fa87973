"""Simple kriging, c' K^-1 y and C(0) - c' K^-1 c: from all observations, or from neighbours."""

from typing import Protocol

from xinterp.basics.arrays import Floats, Integers
from xinterp.scattered.interface import Moments
from xinterp.scattered.neighbours import MaximinTree
from xinterp.scattered.wiener.covariances import SpatialCovariance
from xinterp.scattered.wiener.solvers.full import FullSolver
from xinterp.scattered.wiener.solvers.local import LocalSolver

__all__ = ["FullSolver", "KrigingSolver", "LocalSolver", "solver"]

#: A full solve holds two matrices of this size squared: 1.6 GB.
LARGEST_FULL = 10_000
MOST_NEIGHBOURS = 256
#: By default: a full solve up to this size, and beyond it so many neighbours.
LARGEST_DEFAULT_FULL, NEIGHBOURS = 2500, 32
#: From this size on, a full solve is quicker with its points in maximin order.
_SMALLEST_RANKED = 500


class KrigingSolver(Protocol):
    """Kriges several `columns` (observation, column) at once. They share one variance (point,)."""

    def whiten(self, columns: Floats) -> tuple[Floats, float]:
        """The columns with independent unit errors, and the log determinant of the covariance."""

    def predict(self, columns: Floats, targets: Floats) -> Moments[Floats]: ...

    def average(self, columns: Floats, nodes: Floats, weights: Floats) -> Moments[Floats]:
        """Block kriging: weighted means over sets of sites (set, node, axis)."""

    def leave_one_out(self, columns: Floats) -> Moments[Floats]:
        """Each observation from the others. The variance includes its error."""

    def largest_miss(self, columns: Floats, exact: Integers) -> Floats:
        """For each column, by how much the prediction misses the observations `exact`."""


def solver(
    covariance: SpatialCovariance, sites: Floats, error_variance: Floats, count: int | None
) -> KrigingSolver:
    """The solver that takes `count` neighbours, or with None what suits the size."""
    if len(sites) > (LARGEST_DEFAULT_FULL if count is None else count):
        return LocalSolver(covariance, sites, error_variance, count or NEIGHBOURS)
    order = MaximinTree(covariance.metric(sites)).order if len(sites) >= _SMALLEST_RANKED else None
    return FullSolver(covariance, sites, error_variance, order)
