"""A tile's observations, and the places that are predicted from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.holdout.widening import for_estimation
from xinterp.kernels.compiling import kernel
from xinterp.spacetime.clock import Clock
from xinterp.spacetime.neighbours import Entries, NeighbourGraph, Presence, Quota
from xinterp.spacetime.sites import Sites

#: The distance, in cells, that stands for finding no observation in the scene.
_FARTHEST = 64.0
#: The sparsity of a scene with no observation.
_EMPTY = 2.0
#: The rows of `Targets.separation`.
DISTANCE, SHORTER_LAG, LONGER_LAG, UNLINKED, CELL_SPARSITY, SCENE_SPARSITY = range(6)


class Targets(NamedTuple):
    """Places to predict, real or held out, each described by the same few numbers."""

    at: Entries
    #: (target, neighbour): the observations that each is kriged from.
    neighbours: Entries
    #: (predictor, target): how far each is from the data. The logarithms of the distance to the
    #: nearest observation in its scene, and of the lags to its cell's own on either side; 1 if its
    #: cell was never seen together with its neighbours there; and how little is seen of its cell,
    #: and of its scene.
    separation: Floats

    @property
    def unlinked(self) -> Mask:
        """Where the data cannot tell how the target varies with what is seen of its scene."""
        return np.asarray(self.separation[UNLINKED] > 0)

    def take(self, rows: Integers) -> "Targets":
        return Targets(self.at.take(rows), self.neighbours.take(rows), self.separation[:, rows])


def is_between_swaths(separation: Floats) -> Mask:
    """Where a target's scene is partly seen, but only in cells never seen together with its own."""
    return np.asarray((separation[UNLINKED] > 0) & (separation[SCENE_SPARSITY] < _EMPTY))


@dataclass(frozen=True)
class Sample:
    #: (cell, time), of about unit size, and zero where not `present`.
    value: Floats
    present: Mask
    #: The variance of each value's known error.
    error: Floats | None
    sites: Sites
    neighbour_graph: NeighbourGraph
    clock: Clock
    #: For each cell, the value that stands for zero, if the data are amounts that start there.
    zero: Floats | None = None

    def without(self, hidden: Mask) -> "Sample":
        return replace(self, value=self.value * ~hidden, present=self.present & ~hidden)

    @cached_property
    def cell_counts(self) -> Integers:
        return np.asarray(self.present.sum(axis=1, dtype=np.int32))

    @cached_property
    def scene_counts(self) -> Integers:
        return np.asarray(self.present.sum(axis=0, dtype=np.int32))

    @cached_property
    def level_inflation(self) -> Floats:
        """The factor on each cell's variance for having had its level and its gain estimated."""
        return for_estimation(self.cell_counts.astype(float), fitted=2)

    def targets(self, at: Entries, neighbors: int) -> Targets:
        found = self.neighbour_graph.find(self._presence, at, Quota.of(neighbors))
        separation = np.empty((6, len(at.cell)))
        _separate(self._presence, self.sites.points, self.clock.steps, at, found, separation)
        np.log(separation[:UNLINKED], out=separation[:UNLINKED])
        separation[CELL_SPARSITY], separation[SCENE_SPARSITY] = (
            sparsity[index] for sparsity, index in zip(self._sparsities, at, strict=True)
        )
        return Targets(at, found, separation)

    def errors(self, at: Entries) -> Floats:
        return np.zeros(len(at.cell)) if self.error is None else self.error[at]

    @cached_property
    def _sparsities(self) -> tuple[Floats, Floats]:
        """From 0 for much data to a few for almost none."""
        seen = self.scene_counts / len(self.present)
        return np.log1p(10 / (self.cell_counts + 0.5)), _EMPTY * (1 - np.sqrt(seen))

    @cached_property
    def _presence(self) -> Presence:
        return Presence.of(self.present)


@kernel
def _separate(
    presence: Presence, points: Floats, clock: Floats, at: Entries, neighbours: Entries, out: Floats
) -> None:
    """Write each target's distance and two lags, and whether it is unlinked."""
    (present, seen_bits, _), (cells, times) = presence, at
    neighbour_cells, neighbour_times = neighbours
    steps, last_cell, before, after = len(clock), -1, 0, 0
    for target in range(len(cells)):
        cell, time, nearest = cells[target], times[target], neighbour_cells[target, 0]
        if cell != last_cell or not before < time < after:  # else it is in the same gap
            last_cell, before, after = cell, time - 1, time + 1
            while before >= 0 and not present[cell, before]:
                before -= 1
            while after < steps and not present[cell, after]:
                after += 1
        back = clock[time] - clock[before] if before >= 0 else np.inf
        ahead = clock[after] - clock[time] if after < steps else np.inf
        shorter = min(max(min(back, ahead), 0.1), 1.0 * steps)
        # At the end of a record it is as if the other side were far, but not endlessly so.
        out[SHORTER_LAG, target] = shorter
        out[LONGER_LAG, target] = max(min(max(back, ahead), 8 * shorter), shorter)

        if present[cell, time]:
            last_cell = -1

        distance, linked = _FARTHEST, False
        if nearest >= 0 and neighbour_times[target, 0] == time:
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[nearest, axis] - points[cell, axis]) ** 2
            distance = min(max(square**0.5, 0.5), _FARTHEST)
            for slot in range(neighbour_cells.shape[1]):
                other = neighbour_cells[target, slot]
                if linked or other < 0 or neighbour_times[target, slot] != time:
                    break
                for word in range(len(seen_bits)):
                    if seen_bits[word, cell] & seen_bits[word, other]:
                        linked = True
                        break
        out[DISTANCE, target], out[UNLINKED, target] = distance, not linked
