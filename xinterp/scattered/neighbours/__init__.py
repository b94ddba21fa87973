"""Finding observations that surround each target, a cache-sized batch of targets at a time."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from xinterp.basics.arrays import Floats, Integers
from xinterp.holdout import blocks
from xinterp.kernels import parallel
from xinterp.kernels.lanes import padded
from xinterp.scattered.neighbours import trees
from xinterp.scattered.neighbours.trees import Exclusions, RankedTree

_LEAF = 20
#: Fewer neighbours cannot surround a target, and more do so anyway. They are simply the nearest.
_FEWEST_SURROUNDING, _MOST_SURROUNDING = 8, 512
#: A neighbour fades out over this last part of the scores.
_FADE = 0.35
#: Points cover their region as long as their patches fill this share of it. The first few are
#: not asked, because they may only be islands far apart.
_COVERED, _ISLANDS = 0.25, 10
#: One in so many of the covering points outlines the region, and spans the holes in it.
_OUTLINE_STEP = 4


class Neighbourhoods(NamedTuple):
    """Each target's neighbours, as arrays (neighbour, target), from the best on."""

    #: The neighbours' rows among the points; -1 where there are too few.
    rows: Integers
    #: A weight of 1, falling to 0 for a neighbour that is about to be replaced.
    taper: Floats


#: Receives some of the targets, and their neighbours.
Visitor = Callable[[Integers, Neighbourhoods], None]
#: A search that is ready to run. It takes a batch size, and calls a visitor on each batch.
Search = Callable[[int, Visitor], None]


class MaximinTree:
    """A search tree of points in maximin order: each is the farthest from all those before it.

    That distance is the point's separation, the size of the patch for which it stands. A target's
    neighbours are the points of least distance squared over separation. So a dense line or cluster
    counts in full next to the target, and further off by a few of its points.
    """

    def __init__(self, points: Floats) -> None:
        self._centre = points.mean(axis=0)
        squares = ((points - self._centre) ** 2).sum(axis=1)
        self._unit = float(np.sqrt(squares.mean())) or 1.0
        self.points = points
        self._points, self._rows, self._boxes = _tree(self._scaled(points))
        central = np.argmin((squares / self._unit**2).astype(np.float32))
        first = int(np.flatnonzero(self._rows == central)[0])
        places, separations = np.empty(len(points), np.intp), np.empty(len(points))
        trees.maximin(self._points, self._rows, self._boxes, first, places, separations)
        separations[0] = max(separations[1:2].sum(), 1.0)
        #: The rows by rank, their separations, and the rank of each row.
        self.order, self.separations = self._rows[places], separations * self._unit
        self.ranks = np.empty(len(points), np.intp)
        self.ranks[self.order] = np.arange(len(points))

    def covering(self, dimensions: int) -> int:
        """How many of the first points spread over the region, before the rest crowd into lines
        and clusters. They show the field at the distances over which a map has to reach."""
        covered = np.arange(len(self.separations)) * (self.separations / self._unit) ** dimensions
        whole = covered[min(_ISLANDS, len(covered) - 1) :].max()
        return int(np.flatnonzero(covered >= _COVERED * whole)[-1]) + 1

    def hole_depths(self, dimensions: int, count: int) -> Floats:
        """For `count` random places in the region, the distance to the nearest point."""
        outline = self.order[: max(self.covering(dimensions) // _OUTLINE_STEP, _ISLANDS)]
        return blocks.hole_depths(self.points, self.points[outline], count)

    def around(self, targets: Floats, count: int, skipped: Integers | None = None) -> Search:
        """A search for `count` neighbours of each target, none of which is its row `skipped`."""
        if count > _MOST_SURROUNDING:
            return self._nearest(targets, count, skipped)
        surround = _FEWEST_SURROUNDING <= count < len(self.points) - (skipped is not None)
        excluded = np.inf, -1 if skipped is None else self.ranks[skipped], 0
        return self._search(self._scaled(targets), count, surround, excluded)

    def in_sequence(self, rows: Integers, count: int) -> Search:
        """A search for the nearest points that rank before each of the points `rows`."""
        ranks = self.ranks[rows]
        place = np.empty(len(self._rows), np.intp)
        place[self._rows] = np.arange(len(place))
        # Points of like rank look equally far.
        order = np.argsort(np.log2(ranks + 1).astype(np.intp) // 2 * len(place) + place[rows])
        return self._search(self._points[place[rows]], count, False, (ranks, ranks, 0), order)

    def outside(self, rows: Integers, radii: Floats, count: int) -> Neighbourhoods:
        """The neighbours of the points `rows`, when all within `radii` of each are hidden."""
        targets, surround = self._scaled(self.points[rows]), bool(self.separations[1:].any())
        excluded = np.inf, self.ranks[rows], (radii / self._unit) ** 2
        return collected(self._search(targets, count, surround, excluded), count, len(rows))

    def _search(
        self,
        targets: Floats,
        count: int,
        surround: bool,
        excluded: tuple[ArrayLike, ...],
        order: Integers | None = None,
    ) -> Search:
        """With `surround`, by distance squared over separation; else by distance. `excluded` has
        the fields of `Exclusions`. Consecutive targets in `order` should have like neighbours."""
        order = _tree(targets)[1] if order is None else order
        tree = self._by_separation if surround else self._ranked(np.ones(len(self.points)))
        limits = [np.broadcast_to(np.asarray(limit, float), len(targets)) for limit in excluded]

        def find(chosen: Integers) -> Neighbourhoods:
            filled, shape = padded(chosen), (count, len(chosen))
            keys = np.empty((count + surround, len(filled)))
            of_batch = Exclusions(*(limit[filled] for limit in limits))
            trees.search(tree, targets[filled].T.copy(), of_batch, keys)
            near = Neighbourhoods(np.empty(shape, np.intp), np.empty(shape))
            trees.decode(keys, self.order, _FADE, *near)
            return near

        return partial(_in_batches, find, order)

    def _nearest(self, targets: Floats, count: int, skipped: Integers | None) -> Search:
        """A search for plain nearest neighbours in SciPy's tree."""
        among = KDTree(self.points, leafsize=32, balanced_tree=False)

        def find(chosen: Integers) -> Neighbourhoods:
            rows = among.query(targets[chosen], count + (skipped is not None))[1]
            if skipped is not None:
                dropped = rows == skipped[chosen, None]
                dropped[:, -1] |= ~dropped.any(axis=1)  # among repeats it may be further down
                rows = rows[~dropped].reshape(len(chosen), count)
            return Neighbourhoods(rows.T.copy(), np.ones(rows.T.shape))

        return partial(_in_batches, find, np.arange(len(targets)))

    def _scaled(self, points: Floats) -> Floats:
        return np.asarray(np.clip((points - self._centre) / self._unit, -1e100, 1e100))

    @cached_property
    def _by_separation(self) -> RankedTree:
        # A point that all but repeats another still helps to average the noise.
        least = np.median(self.separations[self.separations > 0])
        return self._ranked(self._unit / np.maximum(self.separations, least))

    def _ranked(self, factors: Floats) -> RankedTree:
        """The tree with these `factors` on squared distance, which are given by rank."""
        ranks, leaves = self.ranks[self._rows], len(self._boxes) // 2
        first = np.zeros(2 * leaves, np.intp)
        first[leaves:] = np.minimum.reduceat(ranks, np.arange(leaves) * len(ranks) // leaves)
        while leaves := leaves // 2:
            first[leaves : 2 * leaves] = first[2 * leaves : 4 * leaves].reshape(-1, 2).min(axis=1)
        of_points, of_nodes = (np.column_stack([rank, factors[rank]]) for rank in (ranks, first))
        return RankedTree(self._points, self._boxes, of_points, of_nodes)


def _in_batches(
    find: Callable[[Integers], Neighbourhoods], order: Integers, batch: int, visitor: Visitor
) -> None:
    work = np.errstate(all="ignore")(lambda chosen: visitor(chosen, find(chosen)))
    parallel.each(work, [order[start : start + batch] for start in range(0, len(order), batch)])


def collected(search: Search, count: int, targets: int) -> Neighbourhoods:
    """All the batches of `count` neighbours that `search` finds, as one."""
    near = Neighbourhoods(np.empty((count, targets), np.intp), np.empty((count, targets)))

    def keep(chosen: Integers, batch: Neighbourhoods) -> None:
        near.rows[:, chosen], near.taper[:, chosen] = batch

    search(1024, keep)
    return near


def tiles(points: Floats, most: int) -> list[Integers]:
    """The rows of `points` in compact groups of at most this size."""
    if len(points) <= most:
        return [np.arange(len(points))]
    count = 1 << ((len(points) - 1) // most).bit_length()
    return np.split(_tree(points)[1], np.arange(1, count) * len(points) // count)


def _tree(points: Floats) -> tuple[Floats, Integers, Floats]:
    """The points in the order of a KD-tree, their rows, and the boxes of its nodes."""
    points, rows = np.array(points, float, order="C"), np.arange(len(points))
    boxes = np.zeros((2 << ((len(points) - 1) // _LEAF).bit_length(), 2, points.shape[1]))
    trees.split(points, rows, boxes)
    return points, rows, boxes


def spacing(points: Floats, rank: int = 1) -> float:
    """The median distance from a place to its `rank`-th nearest other place; 1 if there is none."""
    among = KDTree(points, leafsize=32, balanced_tree=False)
    distances = among.query(points[:: len(points) // 500 + 1], min(rank + 8, len(points)))[0]
    distances = distances.reshape(len(distances), -1)[:, min(rank, len(points) - 1) :]
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    nearest = nearest[np.isfinite(nearest)]
    return float(np.median(nearest)) if nearest.size else float(np.ptp(points, axis=0).max()) or 1.0


def shuffled(size: int) -> Integers:
    """A fixed order in which every beginning is spread evenly over the data."""
    return np.random.default_rng(0).permutation(size)
