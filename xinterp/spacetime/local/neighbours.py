"""Which observations a target is kriged from.

In a cloud the nearest observations all lie on one edge, so some are sought along rays in eight
directions. Others come from the times before and after.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.kernels.compiling import inline, kernel
from xinterp.spacetime.sites import Sites

_RAYS = 8
_NEAREST = 28
_RAY_LENGTH = 64


class Entries(NamedTuple):
    """Places in a (cell, time) array. A cell of -1 is none."""

    cell: Integers
    time: Integers

    def take(self, chosen: Integers | Mask | slice) -> "Entries":
        return Entries(self.cell[chosen], self.time[chosen])


class Quota(NamedTuple):
    """How many neighbours of each kind."""

    scene: int
    #: On each side in time: of the target's own cell, and of the cells around it.
    own: int
    around: int

    @classmethod
    def of(cls, total: int) -> "Quota":
        own, around = (total + 7) // 12, total // 6
        return cls(total - 2 * (own + around), own, around)

    @property
    def total(self) -> int:
        return self.scene + 2 * (self.own + self.around)


@dataclass(frozen=True)
class Surroundings:
    #: (cell, neighbour), from the cell itself outward.
    nearest: Integers
    #: (cell, direction): the next cell that way, or -1.
    onward: Integers

    @classmethod
    def of(cls, sites: Sites) -> "Surroundings":
        points, compass = sites.points, sites.compass
        tree = KDTree(points)
        distance, nearest = tree.query(points, range(1, min(_NEAREST + 1, len(points)) + 1))
        onward = np.full((len(points), _RAYS), -1, np.int32)
        _link(points, compass, np.arange(len(points)), nearest, onward)
        # Look further where a coast, or the crowding of cells at a pole, leaves a direction empty.
        for reach in 2, 6:
            cells, rays = np.nonzero(onward < 0)
            angle = rays * (2 * np.pi / _RAYS)
            heading = np.einsum("dc,cda->ca", [np.cos(angle), np.sin(angle)], compass[cells])
            probes = points[cells] + reach * distance[cells, -1:] * heading
            _link(points, compass, cells, tree.query(probes, [1])[1], onward)
        return cls(nearest.astype(np.int32), onward)

    def find(self, present: Mask, targets: Entries, quota: Quota) -> Entries:
        """(Target, neighbour) entries, none of them the target. Fastest in the order of cells."""
        shape = len(targets.cell), quota.total
        found = Entries(np.full(shape, -1, np.int32), np.zeros(shape, np.int32))
        _find(present, self.nearest, self.onward, *targets, *quota, *found)
        return found


@kernel
def _link(
    points: Floats, compass: Floats, cells: Integers, candidates: Integers, onward: Integers
) -> None:
    """Fill each empty direction of `cells` with the first of their candidates that lies there."""
    for row, cell in enumerate(cells):
        for other in candidates[row]:
            east = north = 0.0
            for axis in range(points.shape[1]):
                step = points[other, axis] - points[cell, axis]
                east += step * compass[cell, 0, axis]
                north += step * compass[cell, 1, axis]
            if abs(north) < 0.4142 * abs(east):  # the tangent of half a sector
                ray = 0 if east > 0 else 4
            elif abs(east) < 0.4142 * abs(north):
                ray = 2 if north > 0 else 6
            else:
                ray = (1 if east > 0 else 3) if north > 0 else (7 if east > 0 else 5)
            if onward[cell, ray] < 0 and (east != 0 or north != 0):
                onward[cell, ray] = other


@kernel
def _find(
    present: Mask,
    nearest: Integers,
    onward: Integers,
    target_cells: Integers,
    target_times: Integers,
    scene: int,
    own: int,
    around: int,
    cells: Integers,
    times: Integers,
) -> None:
    rays, lengths = np.empty((_RAYS, _RAY_LENGTH), np.int32), np.zeros(_RAYS, np.int64)
    reached = np.zeros(_RAYS, np.int64)
    taken, stamp, traced = np.zeros(len(present), np.int64), 0, -1
    for target in range(len(target_cells)):
        cell, time = target_cells[target], target_times[target]
        if cell != traced:
            _trace(onward, cell, rays, lengths)
            traced = cell
        stamp, count = stamp + 1, 0
        taken[cell] = stamp

        for other in nearest[cell]:
            if count >= (scene + 2) // 3:
                break
            if present[other, time] and taken[other] != stamp:
                taken[other], cells[target, count], count = stamp, other, count + 1
        reached[:] = 0
        for turn in range(_RAYS * (2 + scene // _RAYS)):
            if count >= scene:
                break
            ray = (2 * turn + turn // 4 % 2) % _RAYS  # the four main directions first
            step = reached[ray]
            while step < lengths[ray]:
                other = rays[ray, step]
                if present[other, time] and taken[other] != stamp:
                    taken[other], cells[target, count], count = stamp, other, count + 1
                    break
                step += 1
            reached[ray] = step + 2 + step // 2
        times[target, :count] = time
        in_scene = count

        for direction in (-1, 1):
            then, found, last_seen = time + direction, 0, -1
            while 0 <= then < present.shape[1] and found < own:
                if present[cell, then]:
                    cells[target, count], times[target, count] = cell, then
                    last_seen = then if found == 0 else last_seen
                    count, found = count + 1, found + 1
                then += direction
            # The same cells at another time show how the scene has changed since.
            stamp, found, then = stamp + 1, 0, time + direction
            if last_seen >= 0:
                quota = around if last_seen == then else around // 2
                for slot in range(in_scene):
                    other = cells[target, slot]
                    if found < quota and present[other, last_seen]:
                        cells[target, count], times[target, count] = other, last_seen
                        taken[other] = stamp if last_seen == then else 0
                        count, found = count + 1, found + 1
            taken[cell] = stamp
            if 0 <= then < present.shape[1]:
                for step in range(_RAY_LENGTH // 4):
                    if found >= around:
                        break
                    for ray in range(_RAYS):
                        if step == 0:
                            reached[ray] = 0
                        if found < around and step < lengths[ray] and not reached[ray]:
                            other = rays[ray, step]
                            if present[other, then] and taken[other] != stamp:
                                taken[other], reached[ray] = stamp, 1
                                cells[target, count], times[target, count] = other, then
                                count, found = count + 1, found + 1


@inline
def _trace(onward: Integers, cell: int, rays: Integers, lengths: Integers) -> None:
    for ray in range(_RAYS):
        other, length = onward[cell, ray], 0
        while other >= 0 and length < _RAY_LENGTH:
            rays[ray, length], length = other, length + 1
            other = onward[other, ray]
        lengths[ray] = length
