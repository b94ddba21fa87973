"""Hiding scattered points so that they lie as far from the rest as the places to be mapped do.

Along a survey line the next point is always close, so leaving out single points says little of
the map between the lines. A hole's depth is the distance from a place in it to the nearest point,
and points are hidden in discs or blocks of the same depths: the nearest-neighbour distance
matching of Milà et al. (2022). Points are (point, axis), with straight distances between them.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xinterp.basics.arrays import Floats, Integers


class PointFold(NamedTuple):
    """Rows to fit to, and rows to predict."""

    kept: Integers
    hidden: Integers


def hole_depths(points: Floats, outline: Floats, count: int) -> Floats:
    """The depths of `count` random places in the region that the coarse points `outline` span.

    Each place lies in a triangle of nearby `outline` points, so bays and far corners are left out.
    """
    rng = np.random.default_rng(0)
    nearby = min(2 * points.shape[1] + 3, len(outline))
    around = KDTree(outline).query(outline, nearby)[1].reshape(len(outline), -1)
    others = rng.integers(min(1, nearby - 1), nearby, (count, 2))
    corners = around[rng.integers(len(outline), size=(count, 1)), np.c_[[0] * count, others]]
    places = np.einsum("pc,pca->pa", rng.dirichlet([1, 1, 1], count), outline[corners])
    return depths(points, places)


def depths(points: Floats, places: Floats) -> Floats:
    """The distance from each place to the nearest point."""
    return np.asarray(KDTree(points, balanced_tree=False, compact_nodes=False).query(places)[0])


def blocks(points: Floats, centres: Floats) -> Integers:
    """For each point, the number of the nearest centre: its Voronoi block."""
    return np.asarray(KDTree(centres).query(points)[1])


def folds(labels: Integers, count: int) -> list[PointFold]:
    """Deal blocks or groups, numbered by `labels`, into at most `count` folds.

    Each point is hidden in one of them, together with all that share its label.
    """
    turns = labels % count
    hidden = (turns == turn for turn in range(count))
    return [
        PointFold(np.flatnonzero(~mask), np.flatnonzero(mask))
        for mask in hidden
        if 0 < mask.sum() < len(mask)
    ]
