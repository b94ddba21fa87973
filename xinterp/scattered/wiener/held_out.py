"""Predicting observations from beyond a disc about each, as deep as the holes in the survey."""

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.scattered.neighbours import Neighbourhoods, Survey
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import SpatialCovariance

_MOST_DISCS = 2000


class DiscHoldout:
    """The discs are spread evenly over the region, and are round under the `covariance`."""

    def __init__(
        self,
        sample: PointSample,
        covariance: SpatialCovariance,
        survey: Survey | None = None,
        enlarged: float = 1.0,
    ) -> None:
        survey = survey or Survey(
            covariance.metric(covariance.sites(sample.position, sample.points))
        )
        self._sample, self.covariance = sample, covariance
        #: The observations at the centres of the discs, and their places in the metric.
        self.rows = survey.order[:_MOST_DISCS]
        self.centres = survey.points[self.rows]
        radii = enlarged * survey.hole_depths(sample.space.size, len(self.rows))
        self._found = survey.outside(self.rows, radii, min(solvers.NEIGHBOURS, len(sample)))

    def errors(
        self, covariance: SpatialCovariance, noise: Floats, residuals: Floats
    ) -> tuple[Floats, Floats]:
        """Those of simple kriging (disc, cell), and their variances.

        `residuals` are what the trend leaves, and may have gaps. `noise` is a sample's `errors`.
        """
        sites = covariance.sites(self._sample.position, self._sample.points)
        solver = solvers.LocalSolver(covariance, sites, noise, len(self._found.rows))
        if not np.isnan(residuals).any():
            predictions, variance = solver.condition(residuals, self.rows, self._found)
            return residuals[self.rows] - predictions, variance[:, None]
        errors, variances = np.empty((2, len(self.rows), residuals.shape[1]))
        for cell, column in enumerate(residuals.T):
            present = np.isfinite(column[self._found.rows])
            found = Neighbourhoods(np.where(present, self._found.rows, -1), self._found.presence)
            predictions, variances[:, cell] = solver.condition(
                np.nan_to_num(column[:, None]), self.rows, found
            )
            errors[:, cell] = column[self.rows] - predictions[:, 0]
        return errors, variances
