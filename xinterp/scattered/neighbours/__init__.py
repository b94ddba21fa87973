"""Finding observations that surround each target, a cache-sized batch of targets at a time."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xinterp.basics.arrays import Floats, Integers
from xinterp.holdout import blocks
from xinterp.kernels import parallel
from xinterp.kernels.lanes import padded
from xinterp.scattered.neighbours import trees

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
    """Arrays (neighbour, target), from the best neighbour on."""

    #: -1 where there are too few.
    rows: Integers
    #: 1, but falling to 0 for a neighbour that is about to be replaced.
    presence: Floats


#: Receives some of the targets, and their neighbours.
Visitor = Callable[[Integers, Neighbourhoods], None]


class Survey:
    """Points ranked from coarse to fine: each is the farthest from all those before it.

    That distance is the point's gap, the size of the patch for which it stands. A target's
    neighbours are the points of least distance squared over gap. So a dense line or cluster counts
    in full next to the target, and further off by a few of its points.
    """

    def __init__(self, points: Floats) -> None:
        self._centre = points.mean(axis=0)
        squares = ((points - self._centre) ** 2).sum(axis=1)
        self._unit = float(np.sqrt(squares.mean())) or 1.0
        self.points = points
        self._points, self._rows, self._boxes = _tree(self._scaled(points))
        central = np.argmin((squares / self._unit**2).astype(np.float32))
        first = int(np.flatnonzero(self._rows == central)[0])
        places, gaps = np.empty(len(points), np.intp), np.empty(len(points))
        trees.spread_out(self._points, self._rows, self._boxes, first, places, gaps)
        gaps[0] = max(gaps[1:2].sum(), 1.0)
        #: The rows by rank, their gaps, and the rank of each row.
        self.order, self.gaps, self.ranks = self._rows[places], gaps * self._unit, places
        self.ranks[self.order] = np.arange(len(points))

    def covering(self, dimensions: int) -> int:
        """How many of the first points spread over the region, before the rest crowd into lines
        and clusters. They show the field at the distances over which a map has to reach."""
        covered = np.arange(len(self.gaps)) * (self.gaps / self._unit) ** dimensions
        whole = covered[min(_ISLANDS, len(covered) - 1) :].max()
        return int(np.flatnonzero(covered >= _COVERED * whole)[-1]) + 1

    def hole_depths(self, dimensions: int, count: int) -> Floats:
        """For `count` random places in the region, the distance to the nearest point."""
        outline = self.order[: max(self.covering(dimensions) // _OUTLINE_STEP, _ISLANDS)]
        return blocks.hole_depths(self.points, self.points[outline], count)

    def around(
        self,
        targets: Floats,
        count: int,
        batch: int,
        visitor: Visitor,
        skipped: Integers | None = None,
    ) -> None:
        """Visit targets with `count` neighbours, each but for its row `skipped`."""
        surround = _FEWEST_SURROUNDING <= count < len(self.points) - (skipped is not None)
        if count > _MOST_SURROUNDING:
            self._nearest(targets, count, batch, visitor, skipped)
            return
        barred = np.broadcast_to([[np.inf], [-1], [0]], (3, len(targets)))
        if skipped is not None:
            barred = np.array([barred[0], self.ranks[skipped], barred[2]])
        targets = self._scaled(targets)
        self._visit(targets, _tree(targets)[1], barred, count, surround, batch, visitor)

    def in_sequence(self, rows: Integers, count: int, batch: int, visitor: Visitor) -> None:
        """Visit the points `rows`, each with the nearest of those that rank before it."""
        ranks = self.ranks[rows]
        place = np.empty(len(self._rows), np.intp)
        place[self._rows] = np.arange(len(place))
        # Points of like rank look equally far.
        order = np.argsort(np.log2(ranks + 1).astype(np.intp) // 2 * len(place) + place[rows])
        barred = np.array([ranks, ranks, np.zeros(len(ranks))])
        self._visit(self._points[place[rows]], order, barred, count, False, batch, visitor)

    def outside(self, rows: Integers, radii: Floats, count: int) -> Neighbourhoods:
        """The neighbours of the points `rows`, when all within `radii` of each are hidden."""
        barred = np.array([np.full(len(rows), np.inf), self.ranks[rows], (radii / self._unit) ** 2])
        targets = self._scaled(self.points[rows])
        found = Neighbourhoods(np.empty((count, len(rows)), np.intp), np.empty((count, len(rows))))

        def keep(chosen: Integers, batch: Neighbourhoods) -> None:
            found.rows[:, chosen], found.presence[:, chosen] = batch

        surround = bool(self.gaps[1:].any())
        self._visit(targets, _tree(targets)[1], barred, count, surround, 1024, keep)
        return found

    def _visit(
        self,
        targets: Floats,
        order: Integers,
        barred: Floats,
        count: int,
        surround: bool,
        batch: int,
        visitor: Visitor,
    ) -> None:
        tree = self._points, self._boxes, *(self._by_gap if surround else self._by_distance())

        @np.errstate(all="ignore")
        def work(start: int) -> None:
            chosen = order[start : start + batch]
            filled = padded(chosen)
            keys = np.empty((count + surround, len(filled)))
            trees.search(*tree, targets[filled].T.copy(), barred[:, filled].copy(), keys)
            found = Neighbourhoods(
                np.empty((count, len(chosen)), np.intp), np.empty((count, len(chosen)))
            )
            trees.decode(keys, self.order, _FADE, *found)
            visitor(chosen, found)

        parallel.each(work, range(0, len(targets), batch))

    def _nearest(
        self, targets: Floats, count: int, batch: int, visitor: Visitor, skipped: Integers | None
    ) -> None:
        among = KDTree(self.points, leafsize=32, balanced_tree=False)

        @np.errstate(all="ignore")
        def work(start: int) -> None:
            chosen = np.arange(start, min(start + batch, len(targets)))
            rows = among.query(targets[chosen], count + (skipped is not None))[1]
            if skipped is not None:
                dropped = rows == skipped[chosen, None]
                dropped[:, -1] |= ~dropped.any(axis=1)  # among repeats it may be further down
                rows = rows[~dropped].reshape(len(chosen), count)
            visitor(chosen, Neighbourhoods(rows.T.copy(), np.ones(rows.T.shape)))

        parallel.each(work, range(0, len(targets), batch))

    def _scaled(self, points: Floats) -> Floats:
        return np.asarray(np.clip((points - self._centre) / self._unit, -1e100, 1e100))

    def _by_distance(self) -> tuple[Floats, Floats]:
        return self._traits(np.ones(len(self.gaps)))

    @cached_property
    def _by_gap(self) -> tuple[Floats, Floats]:
        # A point that all but repeats another still helps to average the noise.
        least = np.median(self.gaps[self.gaps > 0])
        return self._traits(self._unit / np.maximum(self.gaps, least))

    def _traits(self, factors: Floats) -> tuple[Floats, Floats]:
        """Rank and factor for each point of the tree, and the least of each for each node."""
        ranks, leaves = self.ranks[self._rows], len(self._boxes) // 2
        first = np.zeros(2 * leaves, np.intp)
        first[leaves:] = np.minimum.reduceat(ranks, np.arange(leaves) * len(ranks) // leaves)
        while leaves := leaves // 2:
            first[leaves : 2 * leaves] = first[2 * leaves : 4 * leaves].reshape(-1, 2).min(axis=1)
        return np.column_stack([ranks, factors[ranks]]), np.column_stack([first, factors[first]])


def tiles(points: Floats, most: int) -> list[Integers]:
    """The rows of `points` in compact groups of at most this size."""
    if len(points) <= most:
        return [np.arange(len(points))]
    count = 1 << ((len(points) - 1) // most).bit_length()
    return np.split(_tree(points)[1], np.arange(1, count) * len(points) // count)


def _tree(points: Floats) -> tuple[Floats, Integers, Floats]:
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
