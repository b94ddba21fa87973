"""The inner loops of the local solve: many small sets of sites, one in each lane."""

from typing import NamedTuple

from xinterp.basics.arrays import Floats, Integers
from xinterp.field.kriging import back_substitute, factorise, row_start
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import WIDTH, lanes, load, minimum, scratch, sqrt, store
from xinterp.scattered.wiener.families import covariance


class LocalSystems(NamedTuple):
    """A kriging system for each set of sites. A set's last member is its target.

    Its matrix is the covariance of `structures` among `sites`, plus `matrices`, plus errors.
    """

    structures: Floats
    #: (axis, member, set)
    sites: Floats
    #: Lower triangles (pair, set), for covariances that a kernel cannot compute.
    matrices: Floats
    #: (member, set)
    error_variance: Floats
    #: A factor on what each neighbour adds to those before it, so that it can leave with no jump.
    taper: Floats
    #: The least pivot that is allowed in each set.
    floor: Floats


@kernel
def gather(table: Floats, members: Integers, sets: Floats) -> None:
    """Copy the `members`' rows of `table` to `sets` (column, member, set)."""
    for i in range(members.shape[0]):
        for j in range(members.shape[1]):
            for column in range(table.shape[1]):
                sets[column, i, j] = table[members[i, j], column]


@kernel
def combine(weights: Floats, members: Integers, columns: Floats, sums: Floats) -> None:
    """Add each set's weighted sum of its members' rows of `columns` to `sums` (set, column)."""
    for j in range(members.shape[1]):
        for i in range(members.shape[0]):
            for column in range(columns.shape[1]):
                sums[j, column] += weights[i, j] * columns[members[i, j], column]


@kernel
def solve_systems(
    systems: LocalSystems, weights: Floats, variance: Floats, least_pivot: Floats
) -> None:
    """Fill in each set's kriging `weights` and `variance`, by Cholesky's factorisation."""
    structures, sites, matrices, error_variance, taper, floor = systems
    size = len(weights)
    last = row_start(size - 1)
    factor = scratch(1, last + size)[0]  # with the reciprocals of the diagonal
    for first in range(0, weights.shape[1], WIDTH):
        _fill(structures, sites, matrices, first, factor)
        for j in range(size):
            entry = row_start(j) + j
            store(factor, (entry, 0), load(factor, (entry, 0)) + load(error_variance, (j, first)))
        least = factorise(factor, size - 1, size, load(floor, (first,)))
        pivot = load(factor, (last + size - 1, 0))
        for i in range(size - 1):
            pivot -= load(factor, (last + i, 0)) * load(factor, (last + i, 0))
        least = minimum(least, pivot)
        for i in range(size - 1):
            whole = load(factor, (last + i, 0))
            kept = whole * load(taper, (i, first))
            pivot += (whole - kept) * (whole - kept)
            store(factor, (last + i, 0), kept)
        store(variance, (first,), pivot)
        store(least_pivot, (first,), least)

        back_substitute(factor, size - 1)
        for i in range(size - 1):
            store(weights, (i, first), load(factor, (last + i, 0)))


@inline
def _fill(structures: Floats, sites: Floats, matrices: Floats, first: int, factor: Floats) -> None:
    """Put the covariances in `factor`. Two short loops let the processor overlap their steps."""
    pair = 0
    for i in range(sites.shape[1]):
        for j in range(i + 1):
            square = lanes(0.0)
            for axis in range(len(sites)):
                step = load(sites, (axis, i, first)) - load(sites, (axis, j, first))
                square += step * step
            store(factor, (pair, 0), sqrt(square))
            pair += 1
    for pair in range(len(factor)):
        entry = covariance(structures, load(factor, (pair, 0))) + load(matrices, (pair, first))
        store(factor, (pair, 0), entry)
