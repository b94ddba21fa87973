"""Buffered leave-one-out: each point is predicted from the data beyond a disc about it.

The discs are as deep as the holes in the survey, so that the errors are like those of a map.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.scattered.neighbours import MaximinTree, Neighbourhoods
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import SpatialCovariance

_MOST_HELD_OUT = 2000


class HeldOutErrors(NamedTuple):
    """Errors (point, cell) and their kriging variances, at `points` in the covariance's metric."""

    points: Floats
    errors: Floats
    variance: Floats


class BufferedHoldout:
    """Held-out points spread evenly over the region, in discs that are round under `covariance`."""

    def __init__(
        self,
        sample: PointSample,
        covariance: SpatialCovariance,
        tree: MaximinTree | None = None,
        radius_factor: float = 1.0,
    ) -> None:
        tree = tree or maximin_tree(sample, covariance)
        self._sample, self.covariance = sample, covariance
        self._rows = tree.order[:_MOST_HELD_OUT]
        self._points = tree.points[self._rows]
        radii = radius_factor * tree.hole_depths(sample.space.size, len(self._rows))
        self._near = tree.outside(self._rows, radii, min(solvers.NEIGHBOURS, len(sample)))

    def errors(
        self, covariance: SpatialCovariance, error_variance: Floats, residuals: Floats
    ) -> HeldOutErrors:
        """The errors of simple kriging of the trend's `residuals`, which may have gaps."""
        rows, sites = self._rows, covariance.sites(self._sample.position, self._sample.points)
        solver = solvers.LocalSolver(covariance, sites, error_variance, len(self._near.rows))
        if not np.isnan(residuals).any():
            mean, variance = solver.condition(residuals, rows, self._near)
            return HeldOutErrors(self._points, residuals[rows] - mean, variance[:, None])
        errors, variances = np.empty((2, len(rows), residuals.shape[1]))
        for cell, column in enumerate(residuals.T):
            present = np.isfinite(column[self._near.rows])
            near = Neighbourhoods(np.where(present, self._near.rows, -1), self._near.taper)
            mean, variances[:, cell] = solver.condition(np.nan_to_num(column[:, None]), rows, near)
            errors[:, cell] = column[rows] - mean[:, 0]
        return HeldOutErrors(self._points, errors, variances)


def maximin_tree(sample: PointSample, covariance: SpatialCovariance) -> MaximinTree:
    """The sample's points, in the metric in which the nearest are the most correlated."""
    return MaximinTree(covariance.metric(covariance.sites(sample.position, sample.points)))
