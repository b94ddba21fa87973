"""The inner loops of a KD-tree whose points have ranks and weights, which SciPy's cannot have.

The tree is complete: node 1 is the root, node i has the children 2i and 2i + 1, and the leaves
share the points evenly. `boxes` are (node, low | high, axis).
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import (
    WIDTH,
    Lanes,
    any_of,
    lanes,
    load,
    maximum,
    minimum,
    scratch,
    split_exponent,
    store,
    two_to_the,
    where,
)

#: A key is a score whose last bits hold the point's rank, so that sorting keys sorts both.
_RANK_BITS = 29
#: The key of a place that no point has taken.
_VACANT = 1e300
_ROUNDER = 2.0**_RANK_BITS


class RankedTree(NamedTuple):
    """A point's score for a target is its squared distance times its factor."""

    points: Floats
    boxes: Floats
    #: (point, rank | factor), and for each node the least of both among its points.
    of_points: Floats
    of_nodes: Floats


class Exclusions(NamedTuple):
    """The points that each target may not have as neighbours."""

    from_rank: Floats
    skipped_rank: Floats
    within_squared_radius: Floats


@kernel
def split(points: Floats, rows: Integers, boxes: Floats) -> None:
    """Put `points` and their `rows` in the tree's order, and fill in the `boxes`."""
    size, axes = points.shape
    level = 1
    for node in range(1, len(boxes)):
        if node == 2 * level:
            level = node
        start, end = (node - level) * size // level, (node - level + 1) * size // level
        widest, width = 0, -1.0
        for axis in range(axes):
            low, high = np.inf, -np.inf
            for i in range(start, end):
                low, high = min(low, points[i, axis]), max(high, points[i, axis])
            boxes[node, 0, axis], boxes[node, 1, axis] = low, high
            if high - low > width:
                widest, width = axis, high - low
        if 2 * node < len(boxes):
            middle = (2 * (node - level) + 1) * size // (2 * level)
            _partition(points, rows, widest, start, end - 1, middle)


@inline
def _partition(points: Floats, rows: Integers, axis: int, low: int, high: int, middle: int) -> None:
    """Hoare's selection."""
    while low < high:
        pivot, i, j = points[middle, axis], low, high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                rows[i], rows[j] = rows[j], rows[i]
                for column in range(points.shape[1]):
                    points[i, column], points[j, column] = points[j, column], points[i, column]
                i, j = i + 1, j - 1
        if j < middle:
            low = i
        if middle < i:
            high = j


@kernel
def maximin(
    points: Floats, rows: Integers, boxes: Floats, first: int, order: Integers, separations: Floats
) -> None:
    """From `first` on, take the point farthest from all those taken, and note that distance.

    Distances count in single precision, so that rounding does not break the ties of a grid.
    """
    size, axes = points.shape
    leaves = len(boxes) // 2
    squares, farthest = np.full(size, np.inf), np.full(len(boxes), np.inf)
    holder, visited = np.zeros(len(boxes), np.intp), np.empty(len(boxes), np.intp)
    taken = first
    for rank in range(size):
        order[rank], separations[rank], squares[taken] = taken, np.sqrt(squares[taken]), -1.0
        visited[0], seen, count = 1, 0, 1
        while seen < count:
            node, seen = visited[seen], seen + 1
            for child in range(2 * node, 2 * node + 2 * (node < leaves)):
                square = 0.0
                for axis in range(axes):
                    x = points[taken, axis]
                    square += max(boxes[child, 0, axis] - x, x - boxes[child, 1, axis], 0.0) ** 2
                visited[count] = child
                count += square < farthest[child] or holder[child] == taken
        for place in range(count - 1, -1, -1):
            node = visited[place]
            if node < leaves:
                best, other = holder[2 * node], holder[2 * node + 1]
                if _farther(squares, rows, other, best):
                    best = other
            else:
                best = (node - leaves) * size // leaves
                for i in range(best, (node - leaves + 1) * size // leaves):
                    square = 0.0
                    for axis in range(axes):
                        square += (points[i, axis] - points[taken, axis]) ** 2
                    squares[i] = min(squares[i], np.float64(np.float32(square)))
                    if _farther(squares, rows, i, best):
                        best = i
            holder[node], farthest[node] = best, squares[best]
        taken = holder[1]


@inline
def _farther(squares: Floats, rows: Integers, one: int, other: int) -> bool:
    tied = (squares[one] == squares[other]) & (rows[one] < rows[other])
    return (squares[one] > squares[other]) | tied


@kernel
def search(tree: RankedTree, targets: Floats, excluded: Exclusions, keys: Floats) -> None:
    """For each target (axis, target), find the least `keys` (place, target), in order.

    A set of lanes goes down the tree together, so targets should come in the order of a tree.
    """
    points, boxes, of_points, of_nodes = tree
    size, leaves, count = len(points), len(boxes) // 2, len(keys)
    best, bounds, waiting = scratch(1, count)[0], scratch(1, 64)[0], np.empty(64, np.intp)
    for first in range(0, targets.shape[1], WIDTH):
        late, skipped = load(excluded.from_rank, (first,)), load(excluded.skipped_rank, (first,))
        disc = load(excluded.within_squared_radius, (first,))
        best.fill(_VACANT)
        worst, waiting[0], depth, filled = lanes(_VACANT), 1, 1, 0
        store(bounds, (0, 0), lanes(0.0))
        while depth:
            depth -= 1
            node, active = waiting[depth], load(bounds, (depth, 0)) < worst
            if not any_of(active):
                continue
            if node < leaves:
                near, far = 2 * node, 2 * node + 1
                to_near = _to_box(boxes, near, targets, first)
                to_far = _to_box(boxes, far, targets, first)
                if any_of(where(active, to_far, _VACANT) < to_near):
                    near, far, to_near, to_far = far, near, to_far, to_near
                # A little less, because keys are rounded.
                to_far = to_far * (0.999999 * of_nodes[far, 1])
                to_near = to_near * (0.999999 * of_nodes[near, 1])
                store(bounds, (depth, 0), where(late > of_nodes[far, 0], to_far, _VACANT))
                store(bounds, (depth + 1, 0), where(late > of_nodes[near, 0], to_near, _VACANT))
                waiting[depth], waiting[depth + 1], depth = far, near, depth + 2
                continue
            for i in range((node - leaves) * size // leaves, (node - leaves + 1) * size // leaves):
                square, rank = lanes(1e-200), of_points[i, 0]
                for axis in range(len(targets)):
                    step = load(targets, (axis, first)) - points[i, axis]
                    square += step * step
                score = where(late > rank, square * of_points[i, 1], 2 * _VACANT)
                score = where(square > disc, score, 2 * _VACANT)
                if not any_of(0.999999 * score < worst):
                    continue
                key = where((skipped - rank) * (skipped - rank) > 0.5, _key(score, rank), _VACANT)
                place, filled = min(filled, count - 1), filled + 1
                held = load(best, (place, 0))
                while place and any_of(key < held):
                    above = load(best, (place - 1, 0))
                    store(best, (place, 0), minimum(held, maximum(key, above)))
                    place, held = place - 1, above
                store(best, (place, 0), minimum(held, key))
                worst = load(best, (count - 1, 0))
        for place in range(count):
            store(keys, (place, first), load(best, (place, 0)))


@kernel
def decode(keys: Floats, order: Integers, fade: float, rows: Integers, taper: Floats) -> None:
    """Turn `keys` into `rows`. Given one key more, `taper` falls to 0 as a key comes near it."""
    bits, count = keys.view(np.int64), len(rows)
    for i in range(count):
        for target in range(rows.shape[1]):
            key = keys[i, target]
            share = min((1 - key / keys[count, target]) / fade, 1.0) if len(keys) > count else 1.0
            taper[i, target] = share * share * (3 - 2 * share) * (key < _VACANT)
            rows[i, target] = order[bits[i, target] & (2**_RANK_BITS - 1)] if key < _VACANT else -1


@inline
def _to_box(boxes: Floats, node: int, targets: Floats, first: int) -> Lanes:
    square = lanes(0.0)
    for axis in range(len(targets)):
        x = load(targets, (axis, first))
        step = maximum(maximum(boxes[node, 0, axis] - x, x - boxes[node, 1, axis]), lanes(0.0))
        square += step * step
    return square


@inline
def _key(score: Lanes, rank: float) -> Lanes:
    mantissa, exponent = split_exponent(score)
    rounded = minimum((mantissa + _ROUNDER) - _ROUNDER, lanes(2 - _ROUNDER * 2.0**-52))
    return (rounded + rank * 2.0**-52) * two_to_the(exponent)
