"""Many maps on one network of stations, which share one factorisation whichever values they lack.

A missing value counts as a zero with a regressor of its own, under a flat prior. That leaves the
restricted likelihood and the predictions exactly as they are without the station, so every map can
use the correlation matrix R of the whole network. With R = U diag(e) U' and a ratio r of noise to
amplitude, a map is whitened by diag((e + r^2)^-1/2) U', so maps may differ in their noise too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.scattered.interface import Moments
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import stationary
from xinterp.scattered.wiener.parameters import MapParameters
from xinterp.scattered.wiener.trends import Detrended, LikelihoodTerms, TrendBasis

#: Beyond so many stations, or stations times the square of the gaps, a map is quicker alone.
MOST_STATIONS, MOST_WORK = 1000, 10**7
#: The numbers in one working array.
_STACK_SIZE = 2**19


class StationMap(NamedTuple):
    """One map of a network."""

    cell: int
    sample: PointSample
    trend: TrendBasis
    #: The detrended group that the map came from, and its column there.
    detrended: Detrended
    column: int


class MapStack(NamedTuple):
    """Maps with equally many gaps and regressors."""

    maps: list[StationMap]
    #: (map, gap): the stations without a value.
    missing: Integers
    #: (map, station, column): the regressors and then the residuals, with zeros in the gaps.
    columns: Floats

    def transformed(self, matrix: Floats) -> Floats:
        """`matrix` times each map's columns: those for its gaps, its regressors, its residuals."""
        return np.concatenate([matrix.T[self.missing].swapaxes(1, 2), matrix @ self.columns], 2)


def whitened_terms(white: Floats, log_determinant: Floats | float) -> LikelihoodTerms:
    """The likelihood of whitened columns (map, station, column), with the residuals last."""
    diagonal = np.abs(np.linalg.qr(white, mode="raw")[0].diagonal(axis1=1, axis2=2))
    volume = log_determinant + 2 * np.log(diagonal[:, :-1]).sum(axis=1)
    return LikelihoodTerms(diagonal[:, -1] ** 2, volume, white.shape[1] - white.shape[2] + 1)


@dataclass(frozen=True)
class Network:
    """Some maps, and all the stations that they could have."""

    stations: PointSample
    maps: Sequence[StationMap]

    def stacks(self) -> Iterator[MapStack]:
        size = len(self.stations)
        place = np.zeros(self.stations.rows.max() + 1, np.intp)
        place[self.stations.rows] = np.arange(size)
        alike: dict[tuple[int, int], list[StationMap]] = {}
        for each in self.maps:
            alike.setdefault((size - len(each.sample), each.trend.size), []).append(each)
        for (gaps, regressors), similar in alike.items():
            step = _STACK_SIZE // (size * (gaps + regressors + 1)) + 1
            for start in range(0, len(similar), step):
                maps = similar[start : start + step]
                columns = np.full((len(maps), size, regressors + 1), np.nan)
                for table, each in zip(columns, maps, strict=True):
                    rows = place[each.sample.rows]
                    table[rows, :-1] = each.detrended.regressors
                    table[rows, -1] = each.detrended.residuals[:, each.column]
                missing = np.nonzero(np.isnan(columns[..., -1]))[1].reshape(len(maps), gaps)
                yield MapStack(maps, missing, np.nan_to_num(columns))

    def whitening(self, parameters: MapParameters) -> tuple[Floats, float]:
        """The inverse Cholesky factor of the stations' covariance, and its log determinant."""
        covariance, stations = stationary(self.stations, parameters), self.stations
        sites = covariance.sites(stations.position, stations.points)
        solver = solvers.FullSolver(covariance, sites, stations.variance_given(parameters.noise))
        return solver.inverse_factor, 2 * np.log(solver.factor.diagonal()).sum()

    def likelihood_terms(self, parameters: MapParameters) -> LikelihoodTerms:
        """The likelihood of all the maps under one model, in no particular order."""
        matrix, log_determinant = self.whitening(parameters)
        parts = [whitened_terms(each.transformed(matrix), log_determinant) for each in self._stacks]
        return LikelihoodTerms(
            np.concatenate([part.squares for part in parts]),
            np.concatenate([part.log_determinant for part in parts]),
            np.repeat([part.freedom for part in parts], [len(part.squares) for part in parts]),
        )

    @cached_property
    def _stacks(self) -> list[MapStack]:
        return list(self.stacks())


class SharedCorrelation:
    """The stations' correlation under one shape, for maps that differ in amplitude and noise."""

    def __init__(self, stations: PointSample, shape: MapParameters) -> None:
        self._correlation = stationary(stations, shape._replace(amplitude=1.0))
        self._sites = self._correlation.sites(stations.position, stations.points)
        matrix = self._correlation.between(self._sites, self._sites)
        self._eigenvalues, vectors = np.linalg.eigh(matrix)
        self.rotation = vectors.T

    def likelihood_terms(self, rotated: Floats, ratio: Floats) -> LikelihoodTerms:
        """The likelihood of a stack, `transformed` by `rotation`, at each map's noise `ratio`."""
        spectrum = self._spectrum(ratio)
        return whitened_terms(rotated / np.sqrt(spectrum)[..., None], np.log(spectrum).sum(axis=1))

    def trend_fits(self, stack: MapStack, ratio: Floats) -> tuple[Floats, Floats]:
        """The regressors' coefficients (map, regressor), and the roots of their covariances."""
        gaps = stack.missing.shape[1]
        coefficients, root = self._solved(stack, ratio)[2:]
        return coefficients[:, gaps:], root[:, gaps:, gaps:]

    def cross(self, position: Floats) -> Floats:
        """The rotated correlations (station, target) with some targets."""
        targets = self._correlation.sites(position)
        return self.rotation @ self._correlation.between(self._sites, targets)

    def predict(
        self, stack: MapStack, ratio: Floats, cross: Floats, regressors: Sequence[Floats]
    ) -> Iterator[Moments[Floats]]:
        """Each map's residuals at the targets, with variances for an amplitude of 1."""
        precision, rotated, coefficients, roots = self._solved(stack, ratio)
        explained = precision @ cross**2
        for i, at_targets in enumerate(regressors):
            kriged = cross.T @ (rotated[i] * precision[i, :, None])
            unexplained = -kriged[:, :-1]
            unexplained[:, stack.missing.shape[1] :] += at_targets
            variance = 1 - explained[i] + ((unexplained @ roots[i]) ** 2).sum(axis=1)
            yield Moments(kriged[:, -1] + unexplained @ coefficients[i], np.maximum(variance, 0))

    def _spectrum(self, ratio: Floats) -> Floats:
        return self._eigenvalues + ratio[:, None] ** 2

    def _solved(self, stack: MapStack, ratio: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The precisions, the rotated columns, and all coefficients with their roots."""
        precision, rotated = 1 / self._spectrum(ratio), stack.transformed(self.rotation)
        triangle = np.asarray(np.linalg.qr(rotated * np.sqrt(precision)[..., None], mode="r"))
        root = np.linalg.inv(triangle[:, :-1, :-1])
        return precision, rotated, (root @ triangle[:, :-1, -1:])[..., 0], root
