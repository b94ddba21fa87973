"""From overlapping tiles to the regular blocks of a result."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.kernels.compiling import kernel


class Piece(NamedTuple):
    """What one tile has for one block."""

    #: Flat indexes into the block, and the tile's weight at each.
    places: Integers
    weight: Floats
    #: (place, field)
    values: Array


def blend(pieces: Iterable[Piece], fields: int, size: int, dtype: DTypeLike) -> Array:
    """(field, place): the weighted mean of the tiles that have an answer, and NaN if none has."""
    out, total = np.full((fields, size), np.nan, dtype), np.zeros(size)
    for index, weight, values in pieces:
        _add(index, weight, values, total, out)
    return out


@kernel
def _add(index: Integers, weight: Floats, values: Array, total: Floats, out: Array) -> None:
    """A running mean, so that a value which all tiles share stays exactly that."""
    for row in range(len(index)):
        place = np.uintp(index[row])
        is_first = total[place] == 0
        total[place] += weight[row]
        share = weight[row] / total[place]
        for field in range(len(out)):
            if is_first:
                out[field, place] = values[row, field]
            else:
                out[field, place] += share * (values[row, field] - out[field, place])
