"""A block of maps, sorted into groups that can share one solve."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.field.geometry import Space, on_the_globe
from xinterp.scattered.interface import MapBlock, MapFit, Moments, map_leaves

#: Beyond this, or below its inverse, a value leaves no room for its variance in a float.
LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class PointSample:
    """The observations of some cells, in an order that depends on their positions alone."""

    space: Space
    #: Each observation's row in the input.
    rows: Integers
    position: Floats
    #: The positions embedded, so that distances between them are straight.
    points: Floats
    #: (observation, cell)
    values: Floats
    covariates: Floats
    #: The errors' variances or their covariance matrix; None if they are to be estimated.
    errors: Floats | None

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def plane(self) -> Floats | None:
        return self.space.plane(self.points)

    def take(self, chosen: Integers) -> "PointSample":
        errors = self.errors
        if errors is not None:
            errors = errors[chosen] if errors.ndim == 1 else errors[np.ix_(chosen, chosen)]
        position = self.position[chosen]
        return PointSample(
            space=self.space,
            rows=self.rows[chosen],
            position=position,
            points=self.points[chosen] if self.space.spherical else position,
            values=self.values[chosen],
            covariates=self.covariates[chosen],
            errors=errors,
        )

    def cells(self, chosen: Sequence[int] | Integers | Mask) -> "PointSample":
        return replace(self, values=self.values[:, chosen])

    def with_noise(self, noise: float) -> "PointSample":
        """These observations with a fitted `noise`, unless their errors were given."""
        return replace(self, errors=np.full(len(self), noise**2)) if self.errors is None else self

    def with_errors(self, variance: Floats | float) -> "PointSample":
        """With further independent errors, if theirs are known."""
        if self.errors is None or not np.any(variance):
            return self
        unit = np.eye(len(self)) if self.errors.ndim == 2 else 1
        return replace(self, errors=self.errors + variance * unit)

    def merged(self, exact: Mask) -> tuple["PointSample", Mask]:
        """`exact` observations at one place as their mean, and the cells in which they differed."""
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

    def independent(self) -> "PointSample":
        """Without repeats that agree to the last digit, which would prove a fitted noise zero."""
        merged, conflicts = self.merged(np.full(len(self), self.errors is None))
        return self if conflicts.any() else merged


class TargetPoints(NamedTuple):
    """The targets whose positions are known, as arrays (target, column)."""

    #: In the input.
    rows: Integers
    position: Floats
    covariates: Floats
    extents: Floats
    #: Of covariates that had to be estimated; None if all were measured.
    covariate_variance: Floats | None = None

    def take(self, chosen: Mask) -> "TargetPoints":
        if chosen.all():  # to spare a copy
            return self
        taken: TargetPoints = map_leaves(lambda array: array[chosen], self, np.ndarray)
        return taken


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

    @cached_property
    def given(self) -> dict[str, Array]:
        """The first cell's hyperparameters. After `split` they are those of all."""
        return {name: self.of_first(array) for name, array in self.block.given.items()}

    def of_first(self, array: Array) -> Array:
        return _of_cell(array, self.cells[0])

    def take(self, chosen: Sequence[int] | Integers) -> "MapGroup":
        return MapGroup(
            self.block, self.cells[chosen], self.sample.cells(chosen), self.status[chosen]
        )

    def split(self) -> Iterator["MapGroup"]:
        """Into groups that are also given the same hyperparameters."""
        for chosen in _alike(self.block.given.values(), self.cells):
            yield self if len(chosen) == len(self.cells) else self.take(chosen)

    def targets(self) -> TargetPoints:
        """A covariate that is unknown at one is NaN."""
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
    """An observation that lacks a covariate is left out, unless that one is `optional`."""
    present = np.isfinite(block.values)
    huge = present & (np.abs(block.values) > np.float64(LARGEST_VALUE))
    arrays = [present, huge]
    described = block.position, block.covariates, block.noise, block.targets, block.position_errors
    map_leaves(arrays.append, described, np.ndarray)
    required = [i for i in range(len(block.covariates)) if i not in optional]
    for cells in _alike(arrays, np.arange(present.shape[1])):
        yield _group(space, block, np.array(cells), required)


def _alike(arrays: Iterable[Array], cells: Integers) -> Iterable[list[int]]:
    """The places in `cells` of each set that has the same entries in all `arrays`."""
    varying = [array for array in arrays if array.shape[-1] > 1]
    sets: dict[bytes, list[int]] = {}
    for place, cell in enumerate(cells):
        key = b"".join(array[..., cell].tobytes() for array in varying)
        sets.setdefault(key, []).append(place)
    return sets.values()


def _group(space: Space, block: MapBlock[Array], cells: Integers, required: list[int]) -> MapGroup:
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
    if sample.errors is not None:
        sample, conflicts = sample.merged(variances(sample.errors) == 0)
        status |= Status.CONFLICTING_DUPLICATES.where(conflicts)
    return MapGroup(block, cells, sample, status)


def blank_moments(*shape: int) -> Moments[Array]:
    return Moments(np.full(shape, np.nan), np.full(shape, np.nan))


def blank_fit(names: Iterable[str], values: Array, leave_one_out: bool) -> MapFit[Array]:
    """A fit's outputs before any group has filled them in."""
    cells = values.shape[1]
    return MapFit(
        hyperparameters={name: np.full(cells, np.nan) for name in names},
        evidence=np.full(cells, np.nan),
        status=np.zeros(cells, STATUS_DTYPE),
        left_out=blank_moments(*values.shape) if leave_one_out else None,
    )


def variances(errors: Floats) -> Floats:
    return errors if errors.ndim == 1 else errors.diagonal()


def _of_cell(array: Array, cell: int) -> Array:
    return array[..., min(cell, array.shape[-1] - 1)]


def _table(arrays: Sequence[Array], cell: int, rows: int) -> Floats:
    table = np.empty((rows, len(arrays)))
    for column, array in enumerate(arrays):
        table[:, column] = _of_cell(array, cell)
    return table
