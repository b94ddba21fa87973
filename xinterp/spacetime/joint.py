"""The cells of a tile that help each other: from the data's units to the model and back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.spacetime.clock import Clock
from xinterp.spacetime.covariates import Explained
from xinterp.spacetime.error_field import depth_of
from xinterp.spacetime.members import Prediction
from xinterp.spacetime.model import SpaceTimeModel
from xinterp.spacetime.neighbours import Entries, NeighbourGraph
from xinterp.spacetime.outliers import without_outliers
from xinterp.spacetime.problem import CubeRequest, Estimates
from xinterp.spacetime.reports import Row
from xinterp.spacetime.sample import Sample
from xinterp.spacetime.sites import Sites

#: Stations are brought to within this factor of the usual one's spread, as rivers must be.
_UNLIKE = 2.0


class Group(NamedTuple):
    """Some of a tile's cells. Each has a position, and at least one observation."""

    cells: Integers
    points: Floats
    #: (cell, time), with NaN in the gaps; and the variance of known errors.
    value: Floats
    error: Floats | None

    def take(self, rows: Integers) -> "Group":
        error = None if self.error is None else self.error[rows]
        return Group(self.cells[rows], self.points[rows], self.value[rows], error)


@dataclass(frozen=True)
class JointFit:
    """A `SpaceTimeModel` of standardised values, and what takes them to the data's units."""

    model: SpaceTimeModel
    #: The tile's cells in the model's order. Each one's values are `centre + unit * value`.
    cells: Integers
    centre: Floats
    unit: Floats
    explained: Explained | None
    #: Of every observation, in the model's order, if outliers were sought.
    outlier_probability: Floats | None

    @classmethod
    def of(
        cls, group: Group, clock: Clock, request: CubeRequest, explained: Explained | None = None
    ) -> "JointFit | None":
        """Fit what the covariates have not `explained`. None if the group has too few data."""
        if len(group.cells) < 2:
            return None
        sites = Sites.of(group.points, request.spherical)
        cells, _, value, error = group.take(sites.order)
        present = np.isfinite(value)
        observed = value[present]
        mean, spread = observed.mean(), observed.std()
        if present.any(axis=0).sum() < 2 or not 0 < spread < np.inf or np.ptp(observed) == 0:
            return None
        is_amount = explained is None and are_amounts(observed)
        if explained is not None:
            explained = explained.take(sites.order)
            value -= explained.mean
            spread = max(value[present].std(), 1e-6 * spread)
        centre, unit = np.full(len(cells), mean), np.full(len(cells), spread)
        if not sites.is_grid or len(cells) < 50:
            centre, unit = _station_scales(value, present, mean, spread)
        value -= centre[:, None]
        value /= unit[:, None]
        value[~present] = 0
        error = None if error is None else error / unit[:, None] ** 2
        zero = -centre / unit if is_amount else None
        sample = Sample(value, present, error, sites, NeighbourGraph.of(sites), clock, zero)

        def fit(sample: Sample) -> SpaceTimeModel | None:
            return SpaceTimeModel.fit(sample, request.rank, request.neighbors)

        model, probability = fit(sample), None
        if model is not None and request.robust:
            model, probability = without_outliers(model, fit, request.robust)
        return None if model is None else cls(model, cells, centre, unit, explained, probability)

    @property
    def mean_square_error(self) -> float:
        """The mean square error of the held-out values, in the data's units."""
        return self.model.mean_square_error * float(np.mean(self.unit**2))

    @property
    def held_out(self) -> Estimates:
        """The estimates of the values that were held out."""
        return self._estimates(*self.model.held_out_prediction, self.model.errors.depth)

    def predict(self, wanted: Mask) -> Estimates:
        """Estimate the tile's `wanted` places. An observation is predicted from all the others."""
        return Estimates.joined(
            [
                self._estimates(targets.at, found, depth_of(targets.separation))
                for targets, found in self.model.predict(wanted[self.cells])
            ]
        )

    def _estimates(self, at: Entries, found: Prediction, depth: Array) -> Estimates:
        variance, noise, error = found.variance, found.noise, self.model.sample.error
        if error is not None:  # then what the errors leave of a nugget is the field's
            variance, noise = variance + noise, error[at]
        unit = self.unit[at.cell]
        mean, variance = self.centre[at.cell] + unit * found.mean, unit**2 * variance
        if self.explained is not None:
            mean += self.explained.mean[at]
            variance += self.explained.variance[at]
        place = Entries(self.cells[at.cell], at.time)
        return Estimates(place, mean, variance, unit**2 * noise, depth)

    def describe(self, report: Floats) -> None:
        """Write the hyperparameters into the tile's `report`."""
        model, sample = self.model, self.model.sample
        covariance, cell_scale = model.kriged.usual
        length, duration = covariance.reach()
        report[Row.RANK, self.cells] = model.kriged.member.rank
        report[Row.NEIGHBORS, self.cells] = model.neighbors
        report[Row.AMPLITUDE, self.cells] = covariance.sill**0.5 * cell_scale * self.unit
        report[Row.LENGTH, self.cells] = length * sample.sites.spacing
        report[Row.DURATION, self.cells] = duration * sample.clock.step
        report[Row.SERIES_WEIGHT, self.cells] = model.series_weight


def are_amounts(observed: Floats) -> bool:
    """Whether the values start at zero and are skewed away from it, as rain and smog are."""
    if not observed.size or observed.min() < 0 or observed.mean() > 2 * observed.std():
        return False
    return bool(np.mean(observed < observed.mean()) > 0.5)


def _station_scales(
    value: Floats, present: Mask, mean: float, spread: float
) -> tuple[Floats, Floats]:
    """A centre and a unit for each station: the common ones, unless their spreads differ widely."""
    counts = present.sum(axis=1)
    means = np.nansum(value, axis=1) / counts
    spreads = np.sqrt(np.nansum((value - means[:, None]) ** 2, axis=1) / counts)
    known = (counts >= 10) & (spreads > 0)
    scores = (value - means[:, None]) / np.where(known, spreads, np.nan)[:, None]
    spreads /= _others_spread(scores)
    usual = np.median(spreads[known]) if known.any() else spread
    size = np.where(known, spreads / np.clip(spreads, usual / _UNLIKE, usual * _UNLIKE), 1)
    if (size == 1).all():
        return np.full(len(value), mean), np.full(len(value), spread)
    levels = means / size
    return means - size * (levels - np.median(levels)).clip(-5 * usual, 5 * usual), size * usual


def _others_spread(scores: Floats) -> Floats:
    """For each station, the spread of the others' standard scores at the times when it was seen.
    A short record may be calm only because its season is."""
    present, scores = np.isfinite(scores), np.nan_to_num(scores)
    others = present.sum(axis=0) - present
    shared = present & (others > 0)
    weight = shared / np.maximum(others, 1) / np.maximum(shared.sum(axis=1, keepdims=True), 1)
    mean, square = ((weight * (z.sum(axis=0) - z)).sum(axis=1) for z in (scores, scores**2))
    return np.sqrt(np.where(square > mean**2 + 1e-9, square - mean**2, 1))
