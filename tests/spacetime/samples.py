"""Small synthetic tiles."""

import numpy as np

from xinterp.spacetime.clock import Clock
from xinterp.spacetime.neighbours import NeighbourGraph
from xinterp.spacetime.sample import Sample
from xinterp.spacetime.sites import Sites


def grid(rows, columns):
    return np.indices((columns, rows), float).reshape(2, -1).T


def sample_of(value, points):
    """Of (cell, time) values with NaN in the gaps. The cells come in the order of the sites."""
    sites = Sites.of(points, False)
    value, clock = value[sites.order], Clock(np.arange(value.shape[1], dtype=float))
    present = np.isfinite(value)
    return Sample(
        np.where(present, value, 0), present, None, sites, NeighbourGraph.of(sites), clock
    )
