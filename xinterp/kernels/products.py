"""The matrix product that takes most of a full solve's time."""

import numpy as np
from scipy.linalg import blas

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, lanes, load, scratch, store


def squared_lengths(lower: Floats, cross: Floats, negligible: float) -> Floats:
    """Those of the columns of `lower @ cross`, each to within about `negligible`.

    A few random sums of the columns show which rows of the product are too small to matter.
    """
    size, count = cross.shape
    lower, rows, by_row = np.ascontiguousarray(lower), np.arange(size), np.zeros((size, WIDTH))
    by_column = np.empty(count + WIDTH)
    if min(size, count) > 4 * WIDTH:
        mixing = np.random.default_rng(0).standard_normal((WIDTH, count))
        _squares(lower, rows, blas.dgemm(1, mixing, cross.T).T.ravel(), WIDTH, by_row, by_column)
        sizes = by_row.mean(axis=1) / count
        rows = np.argsort(sizes)
        rows = np.sort(rows[np.cumsum(sizes[rows]) > negligible])
    _squares(lower, rows, cross.ravel(), count, by_row, by_column)
    return by_column[:count]


@kernel
def _squares(
    lower: Floats, rows: Integers, cross: Floats, count: int, by_row: Floats, out: Floats
) -> None:
    """Three rows by one set of lanes at a time, which just fills sixteen registers.

    `out` gets the sum of squares of each column, and `by_row` the squares in the last lanes.
    """
    panel = scratch(1, len(lower))[0]
    for first in range(0, count, WIDTH):
        for k in range(len(lower)):
            if k * count + first + WIDTH <= len(cross):
                store(panel, (k, 0), load(cross, (k * count + first,)))
            else:
                for lane in range(WIDTH):
                    panel[k, lane] = cross[min(k * count + first + lane, len(cross) - 1)]
        store(out, (first,), lanes(0.0))
        for last in range(len(rows) - 1, -1, -3):
            # The topmost block may repeat a row, which then counts for nothing.
            one, two, three = rows[last], rows[max(last - 1, 0)], rows[max(last - 2, 0)]
            a = b = c = lanes(0.0)
            for k in range(np.uintp(one + 1)):
                column = load(panel, (k, 0))
                a += lower[np.uintp(one), k] * column
                b += lower[np.uintp(two), k] * column
                c += lower[np.uintp(three), k] * column
            store(by_row, (one, 0), a * a)
            store(by_row, (two, 0), b * b)
            store(by_row, (three, 0), c * c)
            squares = a * a + 1.0 * (last > 0) * b * b + 1.0 * (last > 1) * c * c
            store(out, (first,), load(out, (first,)) + squares)
