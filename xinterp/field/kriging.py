"""The linear algebra of local kriging: many small systems at once, one in each lane.

A system is the lower triangle of a covariance matrix, packed row after row in a table of shape
(entry, lane). The neighbours come first. Any further row, such as the covariances with the target
or the neighbours' values, is whitened by the same factorisation:

    K = L L'        row  ->  inverse(L) row

The kriged value is then the product of those two rows, and the target's variance falls by the
square of the first.
"""

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline
from xinterp.kernels.lanes import Lanes, lanes, load, maximum, minimum, sqrt, store


@inline
def row_start(row: int) -> int:
    """Where a row of a packed lower triangle starts."""
    return row * (row + 1) // 2


@inline
def factorise(system: Floats, neighbours: int, rows: int, floor: Lanes) -> Lanes:
    """Cholesky's factor of the first `neighbours` columns, in place, through all `rows`.

    The diagonal gets its reciprocals, with no pivot taken as less than `floor`. Returns the least
    pivot, which tells how nearly singular the system is.
    """
    least = lanes(1e300)
    for j in range(neighbours):
        diagonal = row_start(j)
        pivot = load(system, (diagonal + j, 0))
        for k in range(j):
            pivot -= load(system, (diagonal + k, 0)) * load(system, (diagonal + k, 0))
        least = minimum(least, pivot)
        inverse = 1.0 / sqrt(maximum(pivot, floor))
        store(system, (diagonal + j, 0), inverse)
        for i in range(j + 1, rows, 2):  # two rows at a time, to load row j half as often
            upper, lower = row_start(i), row_start(min(i + 1, rows - 1))
            one, other = load(system, (upper + j, 0)), load(system, (lower + j, 0))
            for k in range(j):
                entry = load(system, (diagonal + k, 0))
                one -= entry * load(system, (upper + k, 0))
                other -= entry * load(system, (lower + k, 0))
            store(system, (upper + j, 0), one * inverse)
            store(system, (lower + j, 0), other * inverse)
    return least


@inline
def back_substitute(system: Floats, neighbours: int) -> None:
    """Turn the whitened covariances with the target, the row after the neighbours, into weights."""
    target = row_start(neighbours)
    for i in range(neighbours - 1, -1, -1):
        row = row_start(i)
        weight = load(system, (target + i, 0)) * load(system, (row + i, 0))
        store(system, (target + i, 0), weight)
        for k in range(i):
            rest = load(system, (target + k, 0)) - weight * load(system, (row + k, 0))
            store(system, (target + k, 0), rest)
