"""Finding each target's nearest observations, a cache-sized batch at a time."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels import parallel

#: Receives some targets, and their neighbours as (neighbour, target) from the nearest out.
Visitor = Callable[[Integers, Integers], None]


def tree(points: Floats) -> KDTree:
    return KDTree(points, leafsize=32, balanced_tree=False)


def visit(among: KDTree, targets: Floats, count: int, batch: int, visitor: Visitor) -> None:
    """Call `visitor` on batches of targets that lie close together."""
    order = tree(targets).indices if len(targets) > batch else np.arange(len(targets))

    @np.errstate(all="ignore")
    def work(start: int) -> None:
        chosen = order[start : start + batch]
        found = among.query(targets[chosen], min(count, among.n))[1]
        visitor(chosen, np.ascontiguousarray(found.reshape(len(chosen), -1).T))

    parallel.each(work, range(0, len(targets), batch))


def without_self(own: Integers, found: Integers) -> Integers:
    """One neighbour fewer. Among repeated positions a point need not be its own nearest."""
    is_self = found == own
    is_self[-1] |= ~is_self.any(axis=0)
    return found.T[~is_self.T].reshape(len(own), -1).T


def spacing(points: Floats, rank: int = 1) -> float:
    """The median distance from a place to its `rank`-th nearest other place; 1 if there is none."""
    among = tree(points)
    distances = among.query(points[:: len(points) // 500 + 1], min(rank + 8, len(points)))[0]
    distances = distances.reshape(len(distances), -1)[:, min(rank, len(points) - 1) :]
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    nearest = nearest[np.isfinite(nearest)]
    return float(np.median(nearest)) if nearest.size else float(np.ptp(points, axis=0).max()) or 1.0


def shuffled(size: int) -> Integers:
    """A fixed order in which every beginning is spread evenly over the data."""
    return np.random.default_rng(0).permutation(size)
