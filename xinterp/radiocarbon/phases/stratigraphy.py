"""The order that phases and layers put on the dates and the boundaries."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from xinterp.basics.arrays import Integers
from xinterp.radiocarbon.reservoirs import is_blank

_MOST_PHASES = 100


class Stratigraphy(NamedTuple):
    """The unknown ages, from the oldest down, in ranks: each is one boundary or one layer.

    Every age in a rank is older than all those in the next.
    """

    #: A rank's unknowns are those from its entry here up to the next rank's.
    first: Integers
    #: The date that each unknown is the event of; -1 for a boundary.
    dates: Integers
    #: (start | end, phase): the ranks of the boundaries.
    bounds: Integers
    #: The number of dates in each phase.
    counts: Integers
    #: The number of boundaries.
    boundaries: int


def stratigraphy(phase: pd.Series, layer: pd.Series, contiguous: bool) -> Stratigraphy:
    """Phases, and the layers within each, are in the order in which they first appear."""
    if phase.map(is_blank).any():
        raise ValueError("`phase` must have a label for every date")
    if phase.nunique() > _MOST_PHASES:
        raise ValueError(f"`phase` may name at most {_MOST_PHASES} phases; model them in parts")
    ranks: list[list[int]] = []
    bounds, counts = [], []
    for name, layers in layer.groupby(phase, sort=False):
        is_unlayered = layers.map(is_blank)
        if is_unlayered.any() != is_unlayered.all():
            raise ValueError(f"`layer` must be given for all the dates of {name!r}, or for none")
        if not (contiguous and ranks):
            ranks.append([-1])
        start, layers = len(ranks) - 1, layers.astype(object).mask(is_unlayered, "")
        ranks += [rows.index.tolist() for _, rows in layers.groupby(layers, sort=False)]
        ranks.append([-1])
        bounds.append((start, len(ranks) - 1))
        counts.append(len(layers))
    dates = np.concatenate(ranks)
    first = np.cumsum([0, *map(len, ranks)])
    return Stratigraphy(first, dates, np.array(bounds).T.copy(), np.array(counts), sum(dates < 0))
