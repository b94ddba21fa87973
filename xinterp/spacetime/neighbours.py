"""Which observations a target is kriged from.

In a cloud the nearest observations all lie on one edge, so some are sought along rays in eight
directions. Others come from the times before and after.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.kernels.bits import Word, trailing_zeros
from xinterp.kernels.compiling import inline, kernel
from xinterp.spacetime.sites import Sites

_RAYS = 8
_NEAREST = 28
_RAY_LENGTH = 64
_FAR_CELLS = 4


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
    in_cell: int
    around: int

    @classmethod
    def of(cls, total: int) -> "Quota":
        in_cell, around = (total + 7) // 12, total // 6
        return cls(total - 2 * (in_cell + around), in_cell, around)

    @property
    def total(self) -> int:
        return self.scene + 2 * (self.in_cell + self.around)


class Presence(NamedTuple):
    """Where the observations are."""

    #: (cell, time)
    present: Mask
    #: (word, cell): the same, with 64 times in a word.
    bits: Integers
    #: (time, few): observed cells from all over each scene, or -1, for where no ray finds any.
    far_cells: Integers

    @classmethod
    def of(cls, present: Mask) -> "Presence":
        packed = np.packbits(present, axis=1, bitorder="little")
        words = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view("<u8")
        far_cells = np.full((present.shape[1], _FAR_CELLS), -1, np.int32)
        _pick_far_cells(present, np.count_nonzero(present, axis=0), far_cells)
        return cls(present, np.ascontiguousarray(words.T, np.uint64), far_cells)


class NeighbourGraph(NamedTuple):
    """Which cells lie around each cell."""

    #: (cell, neighbour), from the cell itself outward.
    nearest: Integers
    #: (cell, direction): the next cell that way, or -1.
    onward: Integers

    @classmethod
    def of(cls, sites: Sites) -> "NeighbourGraph":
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

    def find(self, presence: Presence, targets: Entries, quota: Quota) -> Entries:
        """(Target, neighbour) entries, none of them the target. Fastest in the order of cells."""
        found = Entries(*np.empty((2, len(targets.cell), quota.total), np.int32))
        _find(presence, self, targets, quota, found)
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
def _pick_far_cells(present: Mask, counts: Integers, out: Integers) -> None:
    """Take observations at even steps through each scene's."""
    waits, taken = np.empty(len(counts), np.int64), np.empty(len(counts), np.int64)
    for time in range(len(counts)):
        waits[time], taken[time] = counts[time] // (2 * _FAR_CELLS) + 1, 0
    for cell in range(len(present)):
        for time in range(len(counts)):
            waits[time] -= present[cell, time]
            if waits[time] == 0:
                out[time, taken[time]] = cell
                waits[time], taken[time] = counts[time] // _FAR_CELLS + 1, taken[time] + 1


@kernel
def _find(
    presence: Presence,
    neighbour_graph: NeighbourGraph,
    targets: Entries,
    quota: Quota,
    found: Entries,
) -> None:
    """The scenes of one cell are searched 64 at a time, one in each bit of a word."""
    (present, bits, far_cells), first = presence, 0
    cells, steps = present.shape
    rays, lengths = np.empty((_RAYS, _RAY_LENGTH), np.uint32), np.empty(_RAYS, np.int64)
    in_scene, counts = np.empty((steps, quota.scene), np.int32), np.empty(steps, np.int32)
    wanted, taken = np.empty(len(bits), np.uint64), np.empty(cells, np.uint64)
    waiting = np.empty((2, _RAYS, 2 * _RAY_LENGTH), np.uint64)
    _clear(taken)
    while first < len(targets.cell):
        cell, last = targets.cell[first], first
        _clear(wanted)
        while last < len(targets.cell) and targets.cell[last] == cell:
            for time in range(max(targets.time[last] - 1, 0), min(targets.time[last] + 2, steps)):
                wanted[time >> 6] |= np.uint64(1) << np.uint64(time & 63)
                counts[time] = 0
            last += 1
        _trace(neighbour_graph.onward, cell, rays, lengths)
        for word in range(len(wanted)):
            scenes = _Scenes(bits[word], taken, in_scene[64 * word :], counts[64 * word :])
            if wanted[word]:
                taken[cell] = wanted[word]
                _search(scenes, wanted[word], neighbour_graph.nearest[cell], rays, lengths, waiting)
                taken[cell] = 0
        for target in range(first, last):
            time, slots = targets.time[target], Entries(found.cell[target], found.time[target])
            if counts[time] == 0:
                for other in far_cells[time, : quota.scene]:
                    if other >= 0 and other != cell:
                        in_scene[time, counts[time]] = other
                        counts[time] += 1
            _choose(present, (cell, time), in_scene, counts, quota, slots)
        first = last


class _Scenes(NamedTuple):
    """64 scenes, as seen from one cell."""

    #: For each other cell, the scenes in which it is seen, and in which it is a neighbour already.
    seen: Integers
    taken: Integers
    #: For each scene, the neighbours and how many they are.
    neighbours: Integers
    counts: Integers


@inline
def _search(
    scenes: _Scenes,
    wanted: Word,
    nearest: Integers,
    rays: Integers,
    lengths: Integers,
    waiting: Integers,
) -> None:
    """In each wanted scene: the few nearest observations, the first along each ray, and then more
    from further out in each round. `waiting` says at which step a scene takes up a ray again."""
    quota, searching = scenes.neighbours.shape[1], wanted
    for other in nearest:
        if searching:
            searching &= ~_add(scenes, other, searching, (quota + 2) // 3)[1]
    searching = wanted if quota > 1 else searching
    for turn in range(2 + quota // _RAYS):
        for number in range(_RAYS):
            ray = (2 * number + (number >> 2)) & (_RAYS - 1)  # the four main directions first
            now, later = waiting[turn & 1, ray], waiting[1 - (turn & 1), ray]
            if not searching:
                break
            _clear(later)
            # The last slot is beyond every ray, and holds all the scenes that wait on this one.
            pending = searching & now[-1] if turn else searching
            looking = np.uint64(0) if turn else searching
            for step in range(np.uintp(lengths[ray])):
                if not pending:
                    break
                looking |= now[step] if turn else looking
                if looking & pending & scenes.seen[rays[ray, step]]:
                    added, full = _add(scenes, rays[ray, step], looking & pending, quota)
                    pending, searching = pending & ~added, searching & ~full
                    later[int(step) + 2 + (int(step) >> 1)] |= added
                    later[-1] |= added
    for other in nearest:
        scenes.taken[other] = 0
    for ray in range(_RAYS):
        for step in range(np.uintp(lengths[ray])):
            scenes.taken[rays[ray, step]] = 0


@inline
def _add(scenes: _Scenes, other: int, looking: Word, limit: int) -> tuple[Word, Word]:
    """Make a cell a neighbour wherever it is seen and new. Returns those scenes, and those of them
    that now have `limit` neighbours."""
    cell = np.uintp(other)
    added = rest = looking & scenes.seen[cell] & ~scenes.taken[cell]
    scenes.taken[cell] |= added
    full = np.uint64(0)
    while rest:
        time = trailing_zeros(rest)
        count = scenes.counts[time]
        scenes.neighbours[time, np.uintp(count)], scenes.counts[time] = other, count + 1
        full |= np.uint64(count + 1 >= limit) << time
        rest &= rest - np.uint64(1)
    return added, full


@inline
def _choose(
    present: Mask,
    target: tuple[int, int],
    in_scene: Integers,
    counts: Integers,
    quota: Quota,
    out: Entries,
) -> None:
    """One target's neighbours: those in its scene, and on each side in time some of its cell's own
    and of the cells around."""
    (cell, time), (found, when) = target, out
    count = seen = counts[time]
    for slot in range(np.uintp(seen)):
        found[slot], when[slot] = in_scene[time, slot], time
    # What the scene cannot give comes from the cell's own record.
    in_time = quota.in_cell + (quota.scene - seen) // 2
    for direction in range(-1, 2, 2):
        then, first = time + direction, count
        while 0 <= then < present.shape[1] and count < first + in_time:
            found[np.uintp(count)], when[np.uintp(count)] = cell, then
            count, then = count + present[cell, np.uintp(then)], then + direction
        # The same cells when this one was last seen show how the scene has changed since.
        then, limit, start = time + direction, count + quota.around, count
        if count > first:
            last_seen = when[first]
            most = limit if last_seen == then else count + quota.around // 2
            for slot in range(np.uintp(seen)):
                if count >= most:
                    break
                found[np.uintp(count)], when[np.uintp(count)] = found[slot], last_seen
                count += present[np.uintp(found[slot]), np.uintp(last_seen)]
            start = start if last_seen == then else count
        if 0 <= then < present.shape[1]:
            known = count
            for slot in range(np.uintp(counts[then])):
                if count >= limit:
                    break
                other, is_new = in_scene[then, slot], True
                for earlier in range(np.uintp(start), np.uintp(known)):
                    is_new &= found[earlier] != other
                found[np.uintp(count)], when[np.uintp(count)] = other, then
                count += is_new
    for slot in range(np.uintp(count), np.uintp(len(found))):
        found[slot], when[slot] = -1, 0


@inline
def _clear(words: Integers) -> None:
    for word in range(len(words)):
        words[word] = 0


@inline
def _trace(onward: Integers, cell: int, rays: Integers, lengths: Integers) -> None:
    """Step by step on all rays, whose loads then overlap. Beyond its end a ray stands still."""
    _clear(lengths)
    for step in range(_RAY_LENGTH):
        for ray in range(_RAYS):
            last = rays[ray, step - 1] if step else np.uint32(cell)
            other = onward[last, ray]
            rays[ray, step] = other if other >= 0 else last
            lengths[ray] += other >= 0
