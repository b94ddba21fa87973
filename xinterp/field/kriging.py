"""The linear algebra of local kriging: many small systems at once, one in each lane.

A system is the lower triangle of a covariance matrix, packed row after row in a table of shape
(entry, lane), in either precision. The neighbours come first. Any further row, such as the
covariances with the target or the neighbours' values, is whitened by the same factorisation:

    K = L L'        row  ->  inverse(L) row

The kriged value is then the product of those two rows, and the target's variance falls by the
square of the first.
"""

from xinterp.basics.arrays import Array
from xinterp.kernels.compiling import inline
from xinterp.kernels.lanes import Lanes, maximum, minimum, put, sqrt, take


@inline
def row_start(row: int) -> int:
    """Where a row of a packed lower triangle starts."""
    return row * (row + 1) // 2


@inline
def factorise(system: Array, neighbours: int, rows: int, floor: Lanes | float) -> Lanes:
    """Cholesky's factor of the first `neighbours` columns, in place, through all `rows`.

    The diagonal gets its reciprocals, with no pivot taken as less than `floor`. Returns the least
    pivot, which tells how nearly singular the system is.
    """
    least = take(system, (0, 0))
    for j in range(neighbours):
        diagonal = row_start(j)
        pivot = take(system, (diagonal + j, 0))
        for k in range(j):
            pivot -= take(system, (diagonal + k, 0)) * take(system, (diagonal + k, 0))
        least = minimum(least, pivot)
        inverse = 1.0 / sqrt(maximum(pivot, floor))
        put(system, (diagonal + j, 0), inverse)
        for i in range(j + 1, rows, 3):  # three rows at a time, to load row j less often
            a, b, c = row_start(i), row_start(min(i + 1, rows - 1)), row_start(min(i + 2, rows - 1))
            one, two = take(system, (a + j, 0)), take(system, (b + j, 0))
            three = take(system, (c + j, 0))
            for k in range(j):
                entry = take(system, (diagonal + k, 0))
                one -= entry * take(system, (a + k, 0))
                two -= entry * take(system, (b + k, 0))
                three -= entry * take(system, (c + k, 0))
            put(system, (a + j, 0), one * inverse)
            put(system, (b + j, 0), two * inverse)
            put(system, (c + j, 0), three * inverse)
    return least


@inline
def back_substitute(system: Array, neighbours: int) -> None:
    """Turn the whitened covariances with the target, the row after the neighbours, into weights."""
    target = row_start(neighbours)
    for i in range(neighbours - 1, -1, -1):
        row = row_start(i)
        weight = take(system, (target + i, 0)) * take(system, (row + i, 0))
        put(system, (target + i, 0), weight)
        for k in range(i):
            rest = take(system, (target + k, 0)) - weight * take(system, (row + k, 0))
            put(system, (target + k, 0), rest)
