"""Lewis's estimator for a field of mean zero: from all observations, or from neighbours."""

from typing import Protocol

from xinterp.basics.arrays import Floats, Integers
from xinterp.scattered.neighbours import Survey
from xinterp.scattered.wiener.covariances import Covariance
from xinterp.scattered.wiener.solvers.full import Full, Predictions
from xinterp.scattered.wiener.solvers.local import Local

__all__ = ["Full", "Local", "Solver", "solver"]

#: A full solve holds two matrices of this size squared: 1.6 GB.
LARGEST_FULL = 10_000
MOST_NEIGHBOURS = 256
LARGEST_UNASKED, NEIGHBOURS = 2500, 32
#: From this size on, a full solve gains from having its points ranked.
_SMALLEST_RANKED = 500


class Solver(Protocol):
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


def solver(covariance: Covariance, sites: Floats, errors: Floats, count: int | None) -> Solver:
    """The solver that takes `count` neighbours, or with None what suits the size."""
    if len(sites) > (LARGEST_UNASKED if count is None else count):
        return Local(covariance, sites, errors, count or NEIGHBOURS)
    if len(sites) < _SMALLEST_RANKED:
        return Full(covariance, sites, errors)
    return Full(covariance, sites, errors, Survey(covariance.metric(sites)).order)
