"""Places that were never observed, kriged from the completed records of the cells around them.

    value[place, time] = Σ weight × value[cell, time] + slopes[time] · (covariates at the place
                                                                        - Σ weight × covariates)

The weights are those of ordinary kriging, and the same at all times. The covariance, the slopes and
the band are fitted by predicting observed cells from the others, each with the cells around it
hidden as far as a new place is from its nearest. Arrays are (cell, time).
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.holdout import widening
from xinterp.spacetime.error_field import LENGTHS, ErrorSample, fit_shares
from xinterp.spacetime.neighbours import Entries

NEIGHBOURS = 28
_HELD_OUT_CELLS, _HELD_OUT_STEPS = 200, 250
#: How many cells the slopes of all scenes count for in one scene, and likewise its variance.
_PRIOR_CELLS = 20.0
_PLACES_AT_ONCE = 1024


class Records(NamedTuple):
    """The cells that have observations, with their gaps filled."""

    cells: Integers
    points: Floats
    mean: Floats
    #: The variance of the filled values; zero at the observed ones.
    variance: Floats
    observed: Mask


class _Variogram(NamedTuple):
    """An exponential or, if `smooth`, a Matérn 3/2 covariance of unit sill."""

    length: float
    nugget: float
    smooth: bool

    def __call__(self, distance: Floats) -> Floats:
        scaled = distance / self.length
        return np.asarray((1 + self.smooth * scaled) * np.exp(-scaled))

    def weights(self, places: Floats, neighbours: Floats) -> tuple[Floats, Floats]:
        """The kriging weights and variance, from (place, neighbour, axis) `neighbours`."""
        count = neighbours.shape[1]
        system, right = (
            np.ones((len(places), count + 1, count + 1)),
            np.ones((len(places), count + 1)),
        )
        apart = np.sqrt(
            sum((axis[:, :, None] - axis[:, None]) ** 2 for axis in neighbours.transpose(2, 0, 1))
        )
        system[:, :-1, :-1], system[:, -1, -1] = self(apart) + self.nugget * np.eye(count), 0
        right[:, :-1] = self(np.linalg.norm(neighbours - places[:, None], axis=2))
        solution = np.linalg.solve(system, right[..., None])[..., 0]
        variance = 1 + self.nugget - np.einsum("pn,pn->p", solution, right)
        return solution[:, :-1], np.maximum(variance, self.nugget)


@dataclass(frozen=True)
class NewPlacesModel:
    records: Records
    #: (covariate, cell, time). The last axis may have length one.
    covariates: Floats
    variogram: _Variogram
    #: (covariate, time), and the factor on the kriging variance at each time.
    slopes: Floats
    scale: Floats
    #: The errors at the held-out cells, and how far a new place usually is from its nearest cell.
    errors: ErrorSample
    distance: float

    @classmethod
    def fit(cls, records: Records, covariates: Floats, places: Floats) -> "NewPlacesModel":
        random, points = np.random.default_rng(0), records.points
        tree = KDTree(points)
        cells = np.argsort(-records.observed.mean(axis=1).round(1) + random.random(len(points)))
        cells = np.sort(cells[:_HELD_OUT_CELLS])
        reach = tree.query(places[random.integers(len(places), size=len(cells))])[0]
        distance = cdist(points[cells], points)
        distance[range(len(cells)), cells] = np.inf
        count = min(NEIGHBOURS, len(points) - 1)
        # Enough cells must stay, however far the new places are.
        reach = np.minimum(0.9 * reach, np.partition(distance, -count - 1)[:, -count - 1])
        around = np.argpartition(np.where(distance < reach[:, None], np.inf, distance), count - 1)
        held_out = _HeldOutCells(records, covariates, cells, around[:, :count])

        spacing = float(np.median(tree.query(points[cells], [2])[0])) or 1.0
        some = slice(None, None, records.mean.shape[1] // _HELD_OUT_STEPS + 1)
        candidates = itertools.product([2, 6, 20], [1e-4, 0.01, 0.05, 0.25, 1], [False, True])
        variogram = min(
            (_Variogram(spacing * length, nugget, smooth) for length, nugget, smooth in candidates),
            key=lambda variogram: np.sum(held_out.errors(variogram, some)[0] ** 2),
        )
        errors, slopes, variance = held_out.errors(variogram, slice(None))
        seen = records.observed[cells]
        squares = errors**2 / variance[:, None]
        usual = squares.sum() / seen.sum() + 1e-300
        scale = (squares.sum(axis=0) + _PRIOR_CELLS * usual) / (seen.sum(axis=0) + _PRIOR_CELLS)
        rows, times = Entries.where(seen)
        stated = variance[rows] * scale[times]
        factor = widening.covering(widening.needed(errors[seen], stated), rows)
        kept = random.permutation(len(rows))[:9000]
        size, none = np.sqrt(factor * stated[kept]), np.zeros(len(kept), int)
        sample = ErrorSample(
            Entries(cells[rows], times).take(kept), none, errors[seen][kept] / size, size, none
        )
        return cls(
            records, covariates, variogram, slopes, factor * scale, sample, float(np.median(reach))
        )

    def predict(self, places: Floats, covariates: Floats) -> Floats:
        """The mean and the variance of a measurement, as (2, place, time)."""
        records, tree = self.records, KDTree(self.records.points)
        out, error = np.empty((2, len(places), records.mean.shape[1])), np.sqrt(records.variance)
        for first in range(0, len(places), _PLACES_AT_ONCE):
            rows = slice(first, first + _PLACES_AT_ONCE)
            distance, around = tree.query(places[rows], range(1, min(NEIGHBOURS, len(error)) + 1))
            weights, variance = self.variogram.weights(places[rows], records.points[around])
            on_a_cell = distance[:, 0] < 1e-6 * self.variogram.length
            weights[on_a_cell], variance[on_a_cell] = np.eye(1, around.shape[1]), 0
            excess = covariates[:, rows] - _kriged(weights, around, self.covariates)
            excess = np.where(np.isnan(covariates[:, rows]), np.nan, np.nan_to_num(excess))
            out[0, rows] = _kriged(weights, around, records.mean)
            out[0, rows] += (self.slopes[:, None] * excess).sum(axis=0)
            # The errors of neighbouring filled values are taken to go together.
            out[1, rows] = np.outer(variance, self.scale) + _kriged(weights, around, error) ** 2
        return out

    def error_shares(self, spacing: float, steps: Floats) -> Floats:
        """The shares of the error field. Close new places have the same neighbours and so err
        alike, which cells that are hidden one at a time cannot show. So the shares that would be
        white in space reach as far as the cells around."""
        shares = fit_shares(self.errors, self.records.points / spacing, steps)[0]
        reach = np.abs(np.log(LENGTHS[1:-1]) - np.log(2 * self.distance / spacing + 1e-9)).argmin()
        nugget, step = self.variogram.nugget, self.variogram(np.array(self.distance))
        moved = shares[0] * (1 - nugget / (nugget + 1 - step + 1e-12))
        shares[0] -= moved
        shares[1 + reach] += moved
        return np.asarray(shares)


def with_climate(records: Records, places: Floats, known: Floats, asked: Floats) -> Floats:
    """The mean and variance at places whose own mean and variance are known from other times.

    `known` has those of the records' cells, and `asked` those of the places. A place may be as far
    from its own mean, in its own standard deviations, as the cells around it are. But that mean may
    be of another season, so this is averaged with plain kriging, each by its precision.
    """
    none = np.empty((0, len(records.cells), 1)), np.empty((0, len(places), 1))
    plain = NewPlacesModel.fit(records, none[0], places).predict(places, none[1])
    centre, unit = known[0, :, None], np.sqrt(np.where(known[1] > 0, known[1], 1))[:, None]
    scores = records._replace(
        mean=(records.mean - centre) / unit, variance=records.variance / unit**2
    )
    score, variance = NewPlacesModel.fit(scores, none[0], places).predict(places, none[1])
    centre, spread = asked[:, :, None]
    spread = np.where(spread > 0, spread, np.median(known[1]))
    season = np.minimum((centre - plain[0].mean(axis=1, keepdims=True)) ** 2, spread)
    mean, variance = centre + np.sqrt(spread) * score, spread * variance + season
    share = variance / (variance + plain[1] + 1e-300)
    variance += share * (plain[1] - variance + (1 - share) * (plain[0] - mean) ** 2)
    return np.array([mean + share * (plain[0] - mean), variance])


class _HeldOutCells(NamedTuple):
    """Observed cells, and the cells that each is predicted from."""

    records: Records
    covariates: Floats
    cells: Integers
    around: Integers

    def errors(self, variogram: _Variogram, times: slice) -> tuple[Floats, Floats, Floats]:
        """The errors, which are zero in gaps; the slopes; and each cell's kriging variance."""
        records, covariates, cells, around = self
        weights, variance = variogram.weights(records.points[cells], records.points[around])
        seen, value = records.observed[cells, times], records.mean[:, times]
        errors = seen * (value[cells] - _kriged(weights, around, value))
        covariates = covariates[..., times if covariates.shape[2] > 1 else slice(1)]
        excess = seen * np.nan_to_num(covariates[:, cells] - _kriged(weights, around, covariates))
        normal, right = (
            np.einsum("jct,kct->tjk", excess, excess),
            np.einsum("kct,ct->tk", excess, errors),
        )
        pooled = normal.sum(axis=0)
        pooled += np.diag(1e-3 * pooled.diagonal() + 1e-300)
        prior = _PRIOR_CELLS / max(seen.sum(), 1)
        right = right + prior * right.sum(axis=0)
        slopes = np.linalg.solve(normal + prior * pooled, right[..., None])[..., 0].T
        return errors - (slopes[:, None] * excess).sum(axis=0), slopes, variance


def _kriged(weights: Floats, around: Integers, value: Floats) -> Floats:
    """The weighted sums of `value`, whose last axis but one runs over the cells."""
    total = np.zeros((*value.shape[:-2], len(around), value.shape[-1]))
    for weight, cells in zip(weights.T, around.T, strict=True):
        total += weight[:, None] * value[..., cells, :]
    return total
