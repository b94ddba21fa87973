"""A batch of cells, sorted into groups that can share one solve."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.field.geometry import Space, on_the_globe

#: Beyond this, or below its inverse, a value leaves no room for its variance in a float.
LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class Sample:
    """The observations of some cells, in an order that depends on their positions alone."""

    space: Space
    #: Each observation's row in the input.
    rows: Integers
    position: Floats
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

    def take(self, chosen: Integers) -> "Sample":
        errors = self.errors
        if errors is not None:
            errors = errors[chosen] if errors.ndim == 1 else errors[np.ix_(chosen, chosen)]
        arrays = self.position, self.values, self.covariates
        position, values, covariates = (array[chosen] for array in arrays)
        points = self.points[chosen] if self.space.spherical else position
        return Sample(self.space, self.rows[chosen], position, points, values, covariates, errors)

    def cell(self, index: int) -> "Sample":
        return replace(self, values=self.values[:, [index]])

    def with_noise(self, noise: float) -> "Sample":
        """These observations with a fitted `noise`, unless their errors were given."""
        return replace(self, errors=np.full(len(self), noise**2)) if self.errors is None else self

    def merged(self, exact: Mask) -> tuple["Sample", Mask]:
        """`exact` observations at one place as their mean, and the cells in which they differed."""
        members = np.flatnonzero(exact)
        first = np.r_[True, (np.diff(self.points[members], axis=0) != 0).any(axis=1)]
        if first.all():
            return self, np.zeros(self.values.shape[1], bool)
        starts, values = np.flatnonzero(first), self.values.copy()
        conflicts = (np.diff(values[members], axis=0) != 0)[~first[1:]].any(axis=0)
        sizes = np.diff(starts, append=len(members))[:, None]
        values[members[first]] = np.add.reduceat(values[members], starts) / sizes
        kept = np.delete(np.arange(len(self)), members[~first])
        return replace(self, values=values).take(kept), conflicts

    def independent(self) -> "Sample":
        """Without repeats that agree to the last digit, which would prove a fitted noise zero."""
        merged, conflicts = self.merged(np.full(len(self), self.errors is None))
        return self if conflicts.any() else merged


@dataclass(frozen=True)
class Group:
    """Cells with the same observations missing, the same noise and the same parameters."""

    cells: Integers
    sample: Sample
    #: The inputs other than the observations, for any one of the cells.
    given: dict[str, Array]
    status: Integers

    @property
    def usable(self) -> bool:
        return not self.status[0] & (Status.NO_DATA | Status.INVALID_PARAMETER)

    def targets(self) -> tuple[Integers, Floats, Floats]:
        """The targets that are known, with their positions and their covariates."""
        size = len(self.given["target0"])
        position, covariates = (_stack(self.given, name, size) for name in ("target", "level"))
        known = (np.abs(np.hstack([position, covariates])) <= LARGEST_VALUE).all(axis=1)
        known &= np.isfinite(self.extents()).all(axis=1)
        if self.sample.space.spherical:
            known &= on_the_globe(position)
        return np.flatnonzero(known), position[known], covariates[known]

    def extents(self) -> Floats:
        """For targets that are cells: from each position to the cell's low, then its high ends."""
        return _stack(self.given, "extent", len(self.given["target0"]))


def groups(space: Space, value: Array, inputs: Mapping[str, Array]) -> Iterator[Group]:
    """Sort (row, cell) arrays. In `inputs` either axis may have length 1."""
    present = np.isfinite(value)
    huge = present & (np.abs(value) > np.float64(LARGEST_VALUE))
    varying = [array for array in inputs.values() if array.shape[-1] > 1]
    alike: dict[bytes, list[int]] = {}
    for cell in range(value.shape[1]):
        key = b"".join(array[..., cell].tobytes() for array in (present, huge, *varying))
        alike.setdefault(key, []).append(cell)
    for cells in alike.values():
        given = {
            name: array[..., min(cells[0], array.shape[-1] - 1)] for name, array in inputs.items()
        }
        yield _group(space, np.array(cells), value[:, cells].astype(float), given)


def _group(space: Space, cells: Integers, values: Floats, given: dict[str, Array]) -> Group:
    size = len(values)
    position, covariates = _stack(given, "position", size), _stack(given, "covariate", size)
    known = np.isfinite(values[:, 0] + position.sum(axis=1) + covariates.sum(axis=1))
    invalid = space.spherical and not on_the_globe(position[known]).all()
    invalid |= bool(
        (np.abs(np.c_[values[:, 0], position, covariates][known]) > LARGEST_VALUE).any()
    )
    errors = None
    if "noise" in given:
        noise = np.broadcast_to(given["noise"].astype(float), size)
        squares = noise**2
        if len(given["noise"]) > 1:
            known &= np.isfinite(squares)
        invalid |= not (np.isfinite(squares) & (noise >= 0))[known].all()
        errors = given.get("noise_covariance", squares)

    points = space.embed(np.where(known[:, None], position, 0))
    rows = np.flatnonzero(known)
    sample = Sample(space, np.arange(size), position, points, values, covariates, errors)
    sample = sample.take(rows[np.lexsort(points[rows].T)])
    status = np.full(len(cells), Status.INVALID_PARAMETER * invalid, STATUS_DTYPE)
    status |= Status.NO_DATA.value * (not len(sample))
    if sample.errors is not None:
        sample, conflicts = sample.merged(variances(sample.errors) == 0)
        status |= Status.CONFLICTING_DUPLICATES.where(conflicts)
    return Group(cells, sample, given, status)


def blank_fit(names: Iterable[str], value: Array, leave_one_out: bool) -> dict[str, Array]:
    """A fit's outputs before any group has filled them in."""
    results: dict[str, Array] = {name: np.full(value.shape[1], np.nan) for name in names}
    if leave_one_out:
        results |= {name: np.full(value.shape, np.nan) for name in ("loo_mean", "loo_variance")}
    return results | {"status": np.zeros(value.shape[1], STATUS_DTYPE)}


def variances(errors: Floats) -> Floats:
    return errors if errors.ndim == 1 else errors.diagonal()


def _stack(given: Mapping[str, Array], prefix: str, rows: int) -> Floats:
    names = [name for name in given if name.rstrip("0123456789") == prefix]
    table = np.empty((rows, len(names)))
    for column, name in zip(table.T, names, strict=True):
        column[:] = given[name]
    return table
