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

    @classmethod
    def where(cls, chosen: Mask) -> "Entries":
        """Unlike those of `numpy.nonzero`, the arrays are contiguous, as the kernels expect."""
        return cls(*np.divmod(np.flatnonzero(chosen), chosen.shape[1]))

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
            cells, rays = Entries.where(onward < 0)
            angle = rays * (2 * np.pi / _RAYS)
            heading = np.einsum("dc,cda->ca", [np.cos(angle), np.sin(angle)], compass[cells])
            probes = points[cells] + reach * distance[cells, -1:] * heading
            _link(points, compass, cells, tree.query(probes, [1])[1], onward)
        return cls(nearest.astype(np.int32), onward)

    def find(self, present: Mask, targets: Entries, quota: Quota) -> Entries:
        """(Target, neighbour) entries, none of them the target. Fastest in the order of cells."""
        found = Entries(*np.empty((2, len(targets.cell), quota.total), np.int32))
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
    """Indexes are unsigned where it counts, which spares a test for counting from the end."""
    rays, lengths = np.empty((_RAYS, _RAY_LENGTH), np.uint32), np.empty(_RAYS, np.int64)
    reached = np.empty(_RAYS, np.int64)
    # A cell is taken, in the scene at hand, if it bears the stamp.
    taken, stamp, traced = np.empty(len(present), np.int32), 0, -1
    _mark(taken, 0, len(taken), 0)
    for target in range(len(target_cells)):
        cell, time = target_cells[target], target_times[target]
        if cell != traced:
            _trace(onward, cell, rays, lengths)
            traced = cell
        taken[cell] = stamp = stamp + 1
        found, when, now = cells[target], times[target], present[:, time]
        count = _take(now, nearest[cell], (scene + 2) // 3, taken, stamp, found, 0)
        count = in_scene = _surround(now, rays, lengths, reached, scene, taken, stamp, found, count)
        _mark(when, 0, count, time)
        # What the scene cannot give comes from the cell's own record.
        in_time = own + (scene - count) // 2

        for direction in range(-1, 2, 2):
            then, first = time + direction, count
            while 0 <= then < present.shape[1] and count < first + in_time:
                found[count], when[count] = cell, then
                count, then = count + present[cell, then], then + direction
            # The same cells at another time show how the scene has changed since.
            then, limit = time + direction, count + around
            stamp += 1
            if count > first:
                last_seen, first = int(when[first]), count
                most, mark = (limit, stamp) if last_seen == then else (count + around // 2, -stamp)
                again = present[:, last_seen]
                count = _take(again, found[:in_scene], most, taken, mark, found, count)
                _mark(when, first, count, last_seen)
            if 0 <= then < present.shape[1]:
                taken[cell], first = stamp, count
                count = _closest(present[:, then], rays, limit, taken, stamp, found, count)
                _mark(when, first, count, then)
        _mark(found, count, len(found), -1)
        _mark(when, count, len(found), 0)


@inline
def _mark(slots: Integers, first: int, last: int, value: int) -> None:
    for slot in range(first, last):
        slots[np.uintp(slot)] = value


@inline
def _take(
    seen: Mask, others: Integers, limit: int, taken: Integers, stamp: int, out: Integers, count: int
) -> int:
    """Add the first `others` that are seen and not taken to `out`, until it holds `limit`."""
    for slot in range(len(others)):
        if count >= limit:
            break
        other = np.uintp(others[slot])
        fresh = seen[other] & (taken[other] != stamp)
        out[np.uintp(count)], taken[other] = other, stamp if fresh else taken[other]
        count += fresh
    return count


@inline
def _surround(
    seen: Mask,
    rays: Integers,
    lengths: Integers,
    reached: Integers,
    limit: int,
    taken: Integers,
    stamp: int,
    out: Integers,
    count: int,
) -> int:
    """As `_take`, from each ray in turn, and from further out in each round."""
    _mark(reached, 0, _RAYS, 0)
    for turn in range(_RAYS * (2 + limit // _RAYS)):
        if count >= limit:
            break
        ray = (2 * turn + (turn >> 2 & 1)) & (_RAYS - 1)  # the four main directions first
        step, length = reached[ray], lengths[ray]
        while step < length:
            other = rays[ray, np.uintp(step)]
            if seen[other] and taken[other] != stamp:
                taken[other], out[np.uintp(count)], count = stamp, other, count + 1
                break
            step += 1
        reached[ray] = step + 2 + (step >> 1)
    return count


@inline
def _closest(
    seen: Mask, rays: Integers, limit: int, taken: Integers, stamp: int, out: Integers, count: int
) -> int:
    """As `_take`, from the rays that meet an observation soonest, and one from each."""
    done = 0
    for step in range(_RAY_LENGTH // 4):
        for ray in range(_RAYS):
            if count >= limit:
                return count
            other = rays[ray, step]
            if seen[other] and taken[other] != stamp and not done >> ray & 1:
                taken[other], out[np.uintp(count)], count = stamp, other, count + 1
                done |= 1 << ray
    return count


@inline
def _trace(onward: Integers, cell: int, rays: Integers, lengths: Integers) -> None:
    """Step by step on all rays, whose loads then overlap. Beyond its end a ray stands still."""
    _mark(lengths, 0, _RAYS, 0)
    for step in range(_RAY_LENGTH):
        for ray in range(_RAYS):
            last = rays[ray, step - 1] if step else np.uint32(cell)
            other = onward[last, ray]
            rays[ray, step] = other if other >= 0 else last
            lengths[ray] += other >= 0
