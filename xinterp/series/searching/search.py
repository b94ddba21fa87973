"""The global maximum of a smooth function of one or two variables, for many cells at once.

A grid scan finds the two highest peaks, and Newton's method climbs those that could be the summit.
A "height" is a value of the function.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.series.searching.peaks import FLAT, two_peaks

#: Maps points (variable, trial, cell) to heights (trial, cell), for some cells or (None) all.
Objective = Callable[[Floats, Integers | None], Floats]
#: The same for all cells, and good enough to choose where to start.
RoughObjective = Callable[[Floats], Floats]

#: The step of the finite differences.
_PROBE = 0.01
#: A climb ends with a step shorter than the first, or one that gains less than the second.
_CONVERGED = 0.02
_WORTHWHILE = 1e-5
_MOST_STEPS = 25
#: In two variables, a second peak of the scan that is this much lower is not climbed.
_HOPELESS = 12.0
#: Points of the rough scan that are this close in height are compared again exactly.
_TIED = 0.02


class Box(NamedTuple):
    """Bounds as (variable, cell), and the scan's largest step in each variable."""

    lower: Floats
    upper: Floats
    spacing: tuple[float, ...]


def maximise(objective: Objective, rough: RoughObjective, box: Box) -> tuple[Floats, Mask]:
    """The best point (variable, cell), and whether there is another local maximum.

    Each cell has a scan of its own, so that its result does not depend on the others.
    """
    on_line = len(box.spacing) == 1
    best, second, valley = _scan_line(rough, box) if on_line else _scan_plane(objective, rough, box)
    best, height = _climb(objective, best, box, np.arange(best.shape[1]))
    several = np.zeros(best.shape[1], bool)
    rivals = np.flatnonzero(np.isfinite(second[0]))
    if rivals.size and on_line:
        peak, dip = objective(np.stack([second, valley], axis=1)[..., rivals], rivals)
        several[rivals] = dip < np.minimum(peak, height[rivals]) - FLAT
        # The scan is close enough that a climb gains less than the peak stands above the dip.
        reach = np.where(several[rivals], 2 * peak - dip + 0.5, np.maximum(peak, dip))
        rivals = rivals[reach > height[rivals]]
    if rivals.size:
        other, other_height = _climb(objective, second[:, rivals], box, rivals)
        if not on_line:
            # Two climbs can end apart on one flat ridge. Two maxima have a valley between them.
            between = objective(((other + best[:, rivals]) / 2)[:, None], rivals)[0]
            several[rivals] = between < np.minimum(other_height, height[rivals]) - 0.01
        higher = other_height > height[rivals] + FLAT
        best[:, rivals[higher]] = other[:, higher]
    return best, several


def scan_only(rough: RoughObjective, box: Box) -> Floats:
    """The best point in one variable, from a sparser scan alone."""
    return np.asarray(_scan_line(rough, box._replace(spacing=(1.6 * box.spacing[0],)))[0])


def _ticks(box: Box, variable: int, fewest: int) -> tuple[Floats, Integers]:
    """Scan points (tick, cell), which repeat a cell's last one, and each cell's number of them."""
    lower, upper = box.lower[variable], box.upper[variable]
    counts = np.maximum(np.ceil((upper - lower) / box.spacing[variable]).astype(int) + 1, fewest)
    ticks = np.arange(float(counts.max()))[:, None] * ((upper - lower) / (counts - 1))
    ticks += lower
    return np.minimum(ticks, upper, out=ticks), counts


def _scan_line(rough: RoughObjective, box: Box) -> Floats:
    """The points (best | second best | valley between, variable, cell). An absent one is NaN."""
    ticks, counts = _ticks(box, 0, 6)
    places = two_peaks(rough(ticks[None]), counts)
    return box.lower + places[:, None] * (box.upper - box.lower)


def _scan_plane(objective: Objective, rough: RoughObjective, box: Box) -> Floats:
    """As `_scan_line`, in two variables."""
    (across, width), (down, depth) = _ticks(box, 0, 3), _ticks(box, 1, 3)
    points = np.stack(np.broadcast_arrays(across[None], down[:, None]))
    shape = points.shape[1:]
    points = points.reshape(2, -1, shape[-1])
    rows, columns = np.indices(shape[:2])[..., None]
    inside = ((rows < depth) & (columns < width)).reshape(-1, shape[-1])
    heights = np.where(inside, rough(points), -np.inf)
    # On a flat ridge the start decides where the climb ends, and rounding must not choose it.
    tied = np.flatnonzero((heights > heights.max(axis=0) - _TIED).sum(axis=0) > 1)
    if tied.size:
        heights[:, tied] = np.where(inside[:, tied], objective(points[..., tied], tied), -np.inf)
    heights = heights.reshape(shape)
    framed = np.pad(heights, [(1, 1), (1, 1), (0, 0)], constant_values=-np.inf)
    highest = np.maximum(np.maximum(framed[:-2], framed[2:]), framed[1:-1])
    highest = np.maximum(np.maximum(highest[:, :-2], highest[:, 2:]), highest[:, 1:-1])
    peaks = np.where(heights >= highest, heights, -np.inf).reshape(-1, shape[-1])
    top, cells = peaks.argmax(axis=0), np.arange(shape[-1])
    summit, peaks[top, cells] = peaks[top, cells], -np.inf
    rival = peaks.argmax(axis=0)
    second = np.where(peaks[rival, cells] > summit - _HOPELESS, points[:, rival, cells], np.nan)
    best = points[:, top, cells]
    return np.array([best, second, (best + second) / 2])


class _Quadratic(NamedTuple):
    """The highest point so far, and the parabola there."""

    point: Floats
    height: Floats
    gradient: Floats
    hessian: Floats


def _climb(objective: Objective, start: Floats, box: Box, cells: Integers) -> tuple[Floats, Floats]:
    """Newton's method in a trust region, from `start` to the nearest maximum and its height."""
    size, count = start.shape
    summits, heights, climbing = np.empty_like(start), np.empty(count), np.arange(count)
    widest = max(box.spacing) / 2
    proposal, radius = start, np.full(count, widest)
    flat = np.zeros((size, 1)), np.zeros((size, size, 1))
    best = _Quadratic(start, np.full(count, -np.inf), *flat)
    for _ in range(_MOST_STEPS):
        lower, upper = box.lower.take(cells, axis=1), box.upper.take(cells, axis=1)
        centre = np.minimum(np.maximum(proposal, lower + _PROBE), upper - _PROBE)
        points = centre[:, None] + _PROBE * _offsets(size)[..., None]
        everyone = len(cells) == box.lower.shape[1]
        tried = _Quadratic(centre, *_differences(objective(points, None if everyone else cells)))
        better = tried.height > best.height
        best = _Quadratic(*(np.where(better, *pair) for pair in zip(tried, best, strict=True)))
        radius = np.where(better, np.minimum(radius * 1.5, widest), radius / 4)

        proposal = _propose(best, lower, upper, radius)
        step = proposal - best.point
        gain = (step * (best.gradient + 0.5 * (best.hessian * step).sum(axis=1))).sum(axis=0)
        summits[:, climbing], heights[climbing] = proposal, best.height + gain
        going = np.flatnonzero((np.abs(step).max(axis=0) > _CONVERGED) & (gain > _WORTHWHILE))
        if not going.size:
            break
        best = _Quadratic(*(part.take(going, axis=-1) for part in best))
        proposal, radius = proposal[:, going], radius[going]
        cells, climbing = cells[going], climbing[going]
    return summits, heights


def _propose(best: _Quadratic, lower: Floats, upper: Floats, radius: Floats) -> Floats:
    """The next point. Probes keep clear of the bounds, but a slope towards one leads onto it."""
    point, _, gradient, hessian = best
    blocked = np.where(gradient > 0, upper - point, point - lower) <= 1.5 * _PROBE
    step = _newton_step(gradient, hessian, blocked, radius)
    proposal = point + step + 2 * _PROBE * blocked * np.sign(gradient)
    return np.minimum(np.maximum(proposal, lower), upper)


def _offsets(size: int) -> Floats:
    """The stencil (variable, probe). Probes of one length stand together, as they share work."""
    if size == 1:
        return np.array([[0.0, 1, -1]])
    return np.array([[0.0, 1, -1, 0, 1, 0, -1], [0, 0, 0, 1, 1, -1, -1]])


def _differences(heights: Floats) -> tuple[Floats, Floats, Floats]:
    """Height, gradient and Hessian, from the heights at `_offsets`."""
    axes = len(heights) // 2
    centre, ahead, behind = heights[0], heights[[1, 3, 4][:axes]], heights[[2, 5, 6][:axes]]
    slopes, bends = (ahead - behind) / (2 * _PROBE), (ahead + behind - 2 * centre) / _PROBE**2
    if len(heights) == 3:
        return centre, slopes, bends[None]
    twist = (bends[2] - bends[0] - bends[1]) / 2
    return centre, slopes[:2], np.array([[bends[0], twist], [twist, bends[1]]])


def _newton_step(gradient: Floats, hessian: Floats, blocked: Mask, radius: Floats) -> Floats:
    """Along each principal axis, go to the top of the parabola or as far uphill as allowed."""
    gradient = np.where(blocked, 0, gradient)
    if len(gradient) == 1:
        return gradient / np.maximum(-hessian[0], np.abs(gradient) / radius + 1e-300)
    twist = np.where(blocked.any(axis=0), 0, hessian[0, 1])
    angle = np.arctan2(2 * twist, hessian[0, 0] - hessian[1, 1]) / 2
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    bends = (axes**2 * hessian[[0, 1], [0, 1]]).sum(axis=1) + 2 * twist * axes.prod(axis=1)
    slopes = (axes * gradient).sum(axis=1)
    steps = slopes / np.maximum(-bends, np.abs(slopes) / radius + 1e-300)
    return np.asarray((axes * steps[:, None]).sum(axis=0))
