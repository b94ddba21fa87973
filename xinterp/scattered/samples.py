"""A block of maps, sorted into groups that can share one solve."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.field.geometry import Space, on_the_globe
from xinterp.scattered.interface import MapBlock, MapFit, Moments, leaves, map_leaves

#: Beyond this, or below its inverse, a value leaves no room for its variance in a float.
LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class PointSample:
    """The observations of some cells, in an order that depends on their positions alone."""

    space: Space
    #: Each observation's row in the input.
    rows: Integers
    #: (observation, coordinate), as the user gave them.
    position: Floats
    #: The positions embedded, so that distances between them are straight.
    points: Floats
    #: (observation, cell)
    values: Floats
    covariates: Floats
    #: The errors' variances or their covariance matrix; None if they are to be estimated.
    error_variance: Floats | None

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def plane(self) -> Floats | None:
        return self.space.plane(self.points)

    def take(self, chosen: Integers) -> "PointSample":
        position, errors = self.position[chosen], self.error_variance
        return PointSample(
            space=self.space,
            rows=self.rows[chosen],
            position=position,
            points=self.points[chosen] if self.space.spherical else position,
            values=self.values[chosen],
            covariates=self.covariates[chosen],
            error_variance=None if errors is None else select(errors, chosen),
        )

    def cells(self, chosen: Sequence[int] | Integers | Mask) -> "PointSample":
        return replace(self, values=self.values[:, chosen])

    def variance_given(self, noise: float) -> Floats:
        """The `error_variance` if it is known, or else that of a fitted `noise`."""
        return np.full(len(self), noise**2) if self.error_variance is None else self.error_variance

    def with_noise(self, noise: float) -> "PointSample":
        return replace(self, error_variance=self.variance_given(noise))

    def with_added_variance(self, variance: Floats | float) -> "PointSample":
        """These observations with further independent errors, if theirs are known."""
        if self.error_variance is None or not np.any(variance):
            return self
        unit = np.eye(len(self)) if self.error_variance.ndim == 2 else 1
        return replace(self, error_variance=self.error_variance + variance * unit)

    def merged(self, exact: Mask) -> tuple["PointSample", Mask]:
        """Average the `exact` observations at each place. Also says in which cells they differ."""
        members = np.flatnonzero(exact)
        points = self.points[members]
        moved = (points[1:] != points[:-1]).any(axis=1)
        if moved.all():
            return self, np.zeros(self.values.shape[1], bool)
        first = np.r_[True, moved]
        starts, values = np.flatnonzero(first), self.values.copy()
        conflicts = (np.diff(values[members], axis=0) != 0)[~moved].any(axis=0)
        sizes = np.diff(starts, append=len(members))[:, None]
        values[members[first]] = np.add.reduceat(values[members], starts) / sizes
        kept = np.delete(np.arange(len(self)), members[~first])
        return replace(self, values=values).take(kept), conflicts

    def without_copies(self) -> "PointSample":
        """Drop repeats that agree to the last digit, which would prove a fitted noise zero."""
        merged, conflicts = self.merged(np.full(len(self), self.error_variance is None))
        return self if conflicts.any() else merged


class TargetPoints(NamedTuple):
    """The targets whose positions are known, as arrays (target, column)."""

    #: Each target's row in the input.
    rows: Integers
    position: Floats
    covariates: Floats
    extents: Floats
    #: The kriging variance of covariates that had to be estimated; None if all were measured.
    covariate_variance: Floats | None = None

    def take(self, chosen: Mask) -> "TargetPoints":
        return self if chosen.all() else map_leaves(lambda array: array[chosen], self, np.ndarray)


@dataclass(frozen=True)
class MapGroup:
    """Cells with the same positions, the same observations missing and the same noise."""

    block: MapBlock[Array]
    cells: Integers
    sample: PointSample
    status: Integers

    @property
    def usable(self) -> bool:
        return not self.status[0] & (Status.NO_DATA | Status.INVALID_PARAMETER).value

    def of_first(self, array: Array) -> Array:
        return _of_cell(array, self.cells[0])

    def take(self, chosen: Sequence[int] | Integers) -> "MapGroup":
        sample = self.sample.cells(chosen)
        return MapGroup(self.block, self.cells[chosen], sample, self.status[chosen])

    def split(self, record: object) -> Iterator["MapGroup"]:
        """Subgroups whose cells also agree in all arrays of `record`."""
        for chosen in _alike(record, self.cells):
            yield self if len(chosen) == len(self.cells) else self.take(chosen)

    def parameters(self, given: object) -> Any:
        """The record `given` with the first cell's floats for arrays; None if one is not finite."""
        if not all(math.isfinite(self.of_first(array)) for array in leaves(given, np.ndarray)):
            return None
        return map_leaves(lambda array: float(self.of_first(array)), given, np.ndarray)

    def targets(self) -> TargetPoints:
        """The targets that have a position. A covariate that is unknown at one is NaN."""
        block = self.block.targets
        assert block is not None
        size = len(block.position[0])
        position, covariates, extents = (_table(part, self.cells[0], size) for part in block)
        covariates[~(np.abs(covariates) <= LARGEST_VALUE)] = np.nan
        known = (np.abs(position) <= LARGEST_VALUE).all(axis=1) & np.isfinite(extents).all(axis=1)
        if self.sample.space.spherical:
            known &= on_the_globe(position)
        return TargetPoints(np.arange(size), position, covariates, extents).take(np.asarray(known))


def groups(
    space: Space, block: MapBlock[Array], optional: Collection[int] = ()
) -> Iterator[MapGroup]:
    """Sort the cells into groups. Observations need all covariates but the `optional` ones."""
    present = np.isfinite(block.values)
    huge = present & (np.abs(block.values) > np.float64(LARGEST_VALUE))
    arrays = present, huge, block.position, block.covariates, block.noise, block.targets
    required = [i for i in range(len(block.covariates)) if i not in optional]
    for cells in _alike(arrays, np.arange(present.shape[1])):
        yield _group(space, block, np.array(cells), required)


def _alike(record: object, cells: Integers) -> Iterable[list[int]]:
    """The places in `cells` of each set that has the same entries in all arrays of `record`."""
    varying = [array for array in leaves(record, np.ndarray) if array.shape[-1] > 1]
    sets: dict[bytes, list[int]] = {}
    for place, cell in enumerate(cells):
        key = b"".join(array[..., cell].tobytes() for array in varying)
        sets.setdefault(key, []).append(place)
    return sets.values()


def _group(space: Space, block: MapBlock[Array], cells: Integers, required: list[int]) -> MapGroup:
    """Screen the observations of `cells`, sort them, and merge the exact repeats."""
    values = block.values[:, cells].astype(float)
    size = len(values)
    position = _table(block.position, cells[0], size)
    covariates = _table(block.covariates, cells[0], size)
    covariates[np.isinf(covariates)] = np.nan
    known = np.isfinite(values[:, 0] + position.sum(axis=1) + covariates[:, required].sum(axis=1))
    invalid = space.spherical and not on_the_globe(position[known]).all()
    numbers = np.hstack([values[:, :1], position, covariates])[known]
    invalid |= bool((np.abs(numbers) > LARGEST_VALUE).any())
    errors = None
    if block.noise is not None:
        noise = np.broadcast_to(_of_cell(block.noise, cells[0]).astype(float), size)
        errors = noise**2
        if len(block.noise) > 1:
            known &= np.isfinite(errors)
        invalid |= not (np.isfinite(errors) & (noise >= 0))[known].all()
        if block.noise_covariance is not None:
            errors = block.noise_covariance[..., 0]

    points = space.embed(np.where(known[:, None], position, 0))
    rows = np.flatnonzero(known)
    sample = PointSample(space, np.arange(size), position, points, values, covariates, errors)
    sample = sample.take(rows[np.lexsort(points[rows].T)])
    flags = Status.INVALID_PARAMETER.value * invalid | Status.NO_DATA.value * (not len(sample))
    status = np.full(len(cells), flags, STATUS_DTYPE)
    if sample.error_variance is not None:
        sample, conflicts = sample.merged(diagonal(sample.error_variance) == 0)
        status |= Status.CONFLICTING_DUPLICATES.where(conflicts)
    return MapGroup(block, cells, sample, status)


def blank_moments(*shape: int) -> Moments[Array]:
    return Moments(np.full(shape, np.nan), np.full(shape, np.nan))


def blank_fit(given: object, values: Array, leave_one_out: bool) -> MapFit[Array, Any]:
    """A fit's outputs before any group has filled them in, with hyperparameters like `given`."""
    cells = values.shape[1]
    return MapFit(
        hyperparameters=map_leaves(lambda _: np.full(cells, np.nan), given, (float, np.ndarray)),
        evidence=np.full(cells, np.nan),
        status=np.zeros(cells, STATUS_DTYPE),
        left_out=blank_moments(*values.shape) if leave_one_out else None,
    )


def record_parameters(fit: MapFit[Array, object], cells: Integers | int, found: object) -> None:
    """Write a record of floats into the hyperparameters of these `cells`."""
    map_leaves(lambda array, value: array.put(cells, value), fit.hyperparameters, np.ndarray, found)


def axis_spreads(space: Space, points: Floats) -> Floats:
    """The size of a cloud of embedded points along each axis; the horizontal ones share theirs."""
    return space.spreads(points).repeat([space.embedded] + [1] * space.further)


def diagonal(error_variance: Floats) -> Floats:
    return error_variance if error_variance.ndim == 1 else error_variance.diagonal()


def select(error_variance: Floats, rows: Integers) -> Floats:
    """The variances of some observations, or their part of a covariance matrix."""
    return error_variance[rows] if error_variance.ndim == 1 else error_variance[np.ix_(rows, rows)]


def _of_cell(array: Array, cell: int) -> Array:
    return array[..., min(cell, array.shape[-1] - 1)]


def _table(arrays: Sequence[Array], cell: int, rows: int) -> Floats:
    table = np.empty((rows, len(arrays)))
    for column, array in enumerate(arrays):
        table[:, column] = _of_cell(array, cell)
    return table
