"""The inner loops of the local solve: many small sets of sites, one in each lane."""

from xinterp.basics.arrays import Floats, Integers
from xinterp.field.kriging import back_substitute, factorise, row_start
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import WIDTH, lanes, load, minimum, scratch, sqrt, store
from xinterp.scattered.wiener.families import covariance


@kernel
def gather(table: Floats, members: Integers, sets: Floats) -> None:
    for i in range(members.shape[0]):
        for j in range(members.shape[1]):
            for column in range(table.shape[1]):
                sets[column, i, j] = table[members[i, j], column]


@kernel
def combine(weights: Floats, members: Integers, columns: Floats, sums: Floats) -> None:
    for j in range(members.shape[1]):
        for i in range(members.shape[0]):
            for column in range(columns.shape[1]):
                sums[j, column] += weights[i, j] * columns[members[i, j], column]


@kernel
def regress(
    parts: Floats,
    sets: Floats,
    matrices: Floats,
    errors: Floats,
    presence: Floats,
    floor: Floats,
    weights: Floats,
    pivots: Floats,
) -> None:
    """Regress each set's last member on the others. `pivots` gets the variance and the least.

    The covariance is that of `parts` among `sets` (axis, member, set), plus the lower triangles
    `matrices`, plus `errors` on the diagonal. What a member adds to those before it counts by its
    `presence`. That blends the solves with and without it, so that it can leave with no jump.
    """
    size = len(weights)
    last = row_start(size - 1)
    factor = scratch(1, last + size)[0]  # with the reciprocals of the diagonal
    for first in range(0, weights.shape[1], WIDTH):
        _fill(parts, sets, matrices, first, factor)
        for j in range(size):
            diagonal = row_start(j) + j
            store(factor, (diagonal, 0), load(factor, (diagonal, 0)) + load(errors, (j, first)))
        least = factorise(factor, size - 1, size, load(floor, (first,)))
        pivot = load(factor, (last + size - 1, 0))
        for i in range(size - 1):
            pivot -= load(factor, (last + i, 0)) * load(factor, (last + i, 0))
        least = minimum(least, pivot)
        for i in range(size - 1):
            whole = load(factor, (last + i, 0))
            kept = whole * load(presence, (i, first))
            pivot += (whole - kept) * (whole - kept)
            store(factor, (last + i, 0), kept)
        store(pivots, (0, first), pivot)
        store(pivots, (1, first), least)

        back_substitute(factor, size - 1)
        for i in range(size - 1):
            store(weights, (i, first), load(factor, (last + i, 0)))


@inline
def _fill(parts: Floats, sets: Floats, matrices: Floats, first: int, factor: Floats) -> None:
    """Distances first: short loops let the processor overlap the roots, and then the series."""
    pair = 0
    for i in range(sets.shape[1]):
        for j in range(i + 1):
            square = lanes(0.0)
            for axis in range(len(sets)):
                step = load(sets, (axis, i, first)) - load(sets, (axis, j, first))
                square += step * step
            store(factor, (pair, 0), sqrt(square))
            pair += 1
    for pair in range(len(factor)):
        entry = covariance(parts, load(factor, (pair, 0))) + load(matrices, (pair, first))
        store(factor, (pair, 0), entry)
