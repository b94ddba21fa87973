"""Covariances between points: the named families, and functions of the user's own."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.spatial.distance import cdist

from xinterp.basics.arrays import Floats, Integers
from xinterp.field.geometry import Space
from xinterp.scattered.samples import PointSample, axis_spreads
from xinterp.scattered.wiener import families
from xinterp.scattered.wiener.parameters import MapParameters

#: A user's function of two positions, or of two arrays of them.
CovarianceFunction = Callable[..., ArrayLike]

#: A cosine averaged over all directions in 1, 2 and 3 dimensions, which keeps it valid there.
_WAVES = np.cos, special.j0, lambda phase: np.sinc(phase / np.pi)


class NotPositiveDefinite(ValueError):
    def __init__(self) -> None:
        super().__init__(
            "`covariance` is not symmetric and positive definite at these positions, so no field "
            "has it; check the function, or use a named family"
        )


class SpatialCovariance(Protocol):
    """A covariance between sites (site, axis), which are positions in the form that suits it."""

    def sites(self, position: Floats, points: Floats | None = None) -> Floats:
        """The sites of some positions. `points` are the positions embedded, if they are at hand."""

    @property
    def kernel_structures(self) -> Floats | None:
        """What `families.covariance` takes; None if a kernel needs its matrices from `within`."""

    def metric(self, sites: Floats) -> Floats:
        """Points among which the nearest are the most correlated."""

    def between(self, left: Floats, right: Floats) -> Floats: ...

    def variance(self, sites: Floats) -> Floats: ...

    def within(self, sets: Floats) -> Floats:
        """The lower triangles (pair, set), row by row, of sets of sites (axis, member, set)."""


@dataclass(frozen=True)
class StationaryCovariance:
    """A named family, or a sum of two, as a function of distance in units of the length."""

    space: Space
    origin: Floats
    #: Takes embedded points to units of the length in every direction.
    stretch: Floats
    #: The nested structures that are summed, as `families.covariance` takes them.
    structures: Floats
    #: An oscillation's radians per length.
    frequency: float = 0.0

    def sites(self, position: Floats, points: Floats | None = None) -> Floats:
        points = self.space.embed(position) if points is None else points
        return (points - self.origin) @ self.stretch

    @property
    def kernel_structures(self) -> Floats | None:
        return None if self.frequency else self.structures

    def metric(self, sites: Floats) -> Floats:
        return sites

    def between(self, left: Floats, right: Floats) -> Floats:
        if not self.frequency:
            return families.between(self.structures, left, right)
        result = np.empty((len(left), len(right)))
        rows = max(2**15 // max(len(right), 1), 1)  # so that temporaries stay in the cache
        for start in range(0, len(left), rows):
            result[start : start + rows] = self.at(cdist(left[start : start + rows], right))
        return result

    def variance(self, sites: Floats) -> Floats:
        return np.full(len(sites), self.structures[:, 1].sum())

    def within(self, sets: Floats) -> Floats:
        rows, columns = triangle(sets.shape[1])
        return self.at(np.linalg.norm(sets[:, rows] - sets[:, columns], axis=0))

    def at(self, distance: Floats) -> Floats:
        """The covariance at distances in units of the length."""
        total, line = np.zeros(distance.size), distance.reshape(-1, 1)
        for structure in self.structures:
            values = families.between(structure[None], np.zeros((1, 1)), line)[0]
            if structure[0] == families.CODES["damped_oscillation"]:
                values *= _WAVES[len(self.origin) - 1](self.frequency * line[:, 0])
            total += values
        return total.reshape(distance.shape)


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


def changes_neighbours(old: SpatialCovariance, new: SpatialCovariance) -> bool:
    """Whether some direction has been stretched twofold, so that neighbours are others now."""
    if not (isinstance(old, StationaryCovariance) and isinstance(new, StationaryCovariance)):
        return False
    return bool(np.linalg.cond(np.linalg.solve(old.stretch, new.stretch)) > 2)


@functools.cache
def triangle(members: int) -> tuple[Integers, ...]:
    return np.tril_indices(members)


@dataclass(frozen=True)
class CustomCovariance:
    """The user's function of two positions, times the square of an amplitude."""

    between_sites: CovarianceFunction
    space: Space
    #: The size of the data along each embedded axis.
    spreads: Floats
    amplitude: float

    def sites(self, position: Floats, points: Floats | None = None) -> Floats:
        return position

    @property
    def kernel_structures(self) -> None:
        return None

    def metric(self, sites: Floats) -> Floats:
        return self.space.embed(sites) / self.spreads

    def between(self, left: Floats, right: Floats) -> Floats:
        return self.amplitude**2 * np.asarray(self.between_sites(left, right), dtype=float)

    def variance(self, sites: Floats) -> Floats:
        parts = (sites[start : start + 16] for start in range(0, len(sites), 16))
        return np.concatenate([self.between(part, part).diagonal() for part in parts])

    def within(self, sets: Floats) -> Floats:
        pairs = triangle(sets.shape[1])
        return np.column_stack([self.between(sites, sites)[pairs] for sites in sets.T])


def custom(function: CovarianceFunction, sample: PointSample, amplitude: float) -> CustomCovariance:
    """The user's function, once it has proved symmetric at some of the sample's positions."""
    space, some = sample.space, sample.position[:: len(sample) // 20 + 1]
    between = _as_matrix_function(function, sample.position)
    covariance = CustomCovariance(between, space, axis_spreads(space, sample.points), amplitude)
    matrix = covariance.between(some, some)
    if not np.allclose(matrix, matrix.T, 1e-8, 1e-12 * np.abs(matrix).max()):
        raise NotPositiveDefinite
    return covariance


def _as_matrix_function(function: CovarianceFunction, position: Floats) -> CovarianceFunction:
    """Find out by trying how `function` takes its positions."""

    def plain(sites: Floats) -> Floats:
        return sites[:, 0] if sites.shape[1] == 1 else sites

    conventions: list[CovarianceFunction] = [
        function,
        lambda a, b: function(plain(a), plain(b)),
        lambda a, b: function(plain(a)[:, None], plain(b)[None]),
        lambda a, b: np.array([[function(s, t) for t in plain(b)] for s in plain(a)]),
    ]
    # Sizes that match neither each other nor the number of coordinates, so that no mix-up fits.
    left, right = (position.take(range(position.shape[1] + k), 0, mode="wrap") for k in (2, 3))
    failure = None
    for convention in conventions:
        try:
            if np.shape(convention(left, right)) == (len(left), len(right)):
                return convention
        except Exception as error:
            failure = error
    raise TypeError(
        "`covariance` must take two arrays of positions, (n, coordinates) and (m, coordinates), "
        "and return an (n, m) array; or take two positions and return a number"
    ) from failure
