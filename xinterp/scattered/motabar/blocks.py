"""Hiding observations in blocks, as wide as the gaps that a map has to bridge."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xinterp.basics.arrays import Integers
from xinterp.scattered.motabar.windows import Frame

#: Each fold hides one block in so many.
_HIDDEN = 6
#: How many of the observations that cover the region make one block.
_BLOCK_SIZES = 4, 16, 64
#: Folds are added until so many blocks of each size have been hidden, or all of them.
_FEWEST_BLOCKS, _ENOUGH_BLOCKS = 12, 30


class Fold(NamedTuple):
    kept: Integers
    #: Every beginning of these is spread evenly over the blocks.
    hidden: Integers


def folds(frame: Frame) -> list[list[Fold]]:
    """For each size of block, from the smallest."""
    survey = frame.survey
    found: list[list[Fold]] = []
    counts = {max(len(frame.covering) // size, _FEWEST_BLOCKS) for size in _BLOCK_SIZES}
    for count in sorted(counts, reverse=True):
        found.append([])
        block = KDTree(survey.points[survey.order[:count]]).query(survey.points)[1] % _HIDDEN
        for turn in range(min(-(-_ENOUGH_BLOCKS * _HIDDEN // count), _HIDDEN)):
            hidden = block == block.max() - turn
            if 0 < hidden.sum() < len(hidden):
                found[-1].append(Fold(np.flatnonzero(~hidden), survey.order[hidden[survey.order]]))
    return found
