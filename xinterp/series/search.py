"""The global maximum of a smooth function of one or two variables, for many cells at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xinterp.arrays import Floats, Integers, Mask
from xinterp.compiled import inline, kernel

#: Maps points (variable, trial, cell) to heights (trial, cell), for some cells or (None) all.
Objective = Callable[[Floats, Integers | None], Floats]

# A log likelihood is analytic in a log variance, so a polynomial through six points of a coarse
# scan shows the peaks between them. The weights give it at quarter steps.
_STENCIL, _FINER = 6, 4
_LAGRANGE = np.vander(np.arange((_STENCIL - 1) * _FINER + 1) / _FINER, _STENCIL) @ np.linalg.inv(
    np.vander(np.arange(_STENCIL))
)
_PROBE = 0.01
_CONVERGED = 0.02
_FLAT = 1e-7
_WORTHWHILE = 1e-5
_MOST_STEPS = 25
#: In two variables, a second peak of the scan that is this much lower is not climbed.
_HOPELESS = 12.0


class Box(NamedTuple):
    """Bounds as (variable, cell), and the scan's largest step in each variable."""

    lower: Floats
    upper: Floats
    spacing: tuple[float, ...]


def maximise(objective: Objective, box: Box) -> tuple[Floats, Mask]:
    """The best point (variable, cell), and whether there is another local maximum.

    Each cell has a scan of its own, so that its result does not depend on the others.
    """
    scan = _scan_line if len(box.spacing) == 1 else _scan_plane
    best, second, valley = scan(objective, box)
    best, height = _climb(objective, best, box, np.arange(best.shape[1]))
    several = np.zeros(best.shape[1], bool)
    rivals = np.flatnonzero(np.isfinite(second[0]))
    if rivals.size and scan is _scan_line:
        peak, dip = objective(np.stack([second, valley], axis=1)[..., rivals], rivals)
        several[rivals] = dip < np.minimum(peak, height[rivals]) - _FLAT
        # The scan is close enough that a climb gains less than the peak stands above the dip.
        rivals = rivals[peak + np.abs(peak - dip) + 0.5 > height[rivals]]
    if rivals.size:
        other, other_height = _climb(objective, second[:, rivals], box, rivals)
        if scan is _scan_plane:
            # Two climbs can end apart on one flat ridge. Two maxima have a valley between them.
            between = objective(((other + best[:, rivals]) / 2)[:, None], rivals)[0]
            several[rivals] = between < np.minimum(other_height, height[rivals]) - 0.01
        higher = other_height > height[rivals] + _FLAT
        best[:, rivals[higher]] = other[:, higher]
    return best, several


def locate(objective: Objective, box: Box) -> tuple[Floats, Mask]:
    """`maximise` in one variable, from a sparser scan alone. It reports no second maxima."""
    best = _scan_line(objective, box._replace(spacing=(1.6 * box.spacing[0],)))[0]
    return best, np.zeros(best.shape[1], bool)


def _ticks(box: Box, variable: int, fewest: int) -> tuple[Floats, Integers]:
    """Scan points (tick, cell), which repeat a cell's last one, and each cell's number of them."""
    lower, upper = box.lower[variable], box.upper[variable]
    counts = np.maximum(np.ceil((upper - lower) / box.spacing[variable]).astype(int) + 1, fewest)
    fraction = np.minimum(np.arange(counts.max())[:, None] / (counts - 1), 1)
    return lower + fraction * (upper - lower), counts


def _scan_line(objective: Objective, box: Box) -> Floats:
    ticks, counts = _ticks(box, 0, _STENCIL)
    places = _two_peaks(np.ascontiguousarray(objective(ticks[None], None).T), counts)
    return box.lower + places[:, None] * (box.upper - box.lower)


@kernel
def _two_peaks(heights: Floats, counts: Integers) -> Floats:
    """The two highest peaks and the dip between, as fractions of the scan. NaN where absent."""
    places = np.full((3, len(counts)), np.nan)
    fine = np.empty(heights.shape[1] * _FINER + 2)
    for cell, count in enumerate(counts):
        last = (count - 1) * _FINER + 1
        _refine(heights[cell, :count], fine[1:])
        fine[0] = fine[last + 1] = -np.inf
        top = runner_up = 0
        for i in range(1, last + 1):
            rise, fall = fine[i] - fine[i - 1], fine[i] - fine[i + 1]
            if rise > 0 and fall >= 0 and rise + fall > _FLAT and fine[i] > fine[runner_up]:
                top, runner_up = (i, top) if fine[i] > fine[top] else (top, i)
        places[0, cell] = _vertex(fine, top, last) if top else 1.0
        if runner_up:
            left, right = min(top, runner_up), max(top, runner_up)
            places[1, cell] = _vertex(fine, runner_up, last)
            places[2, cell] = _vertex(fine, left + int(fine[left:right].argmin()), last)
    return places


@inline
def _refine(coarse: Floats, fine: Floats) -> None:
    for tick in range(len(coarse) - 1):
        first = min(max(tick - _STENCIL // 2 + 1, 0), len(coarse) - _STENCIL)
        for part in range(_FINER + 1):
            height = 0.0
            for k in range(_STENCIL):
                height += _LAGRANGE[(tick - first) * _FINER + part, k] * coarse[first + k]
            fine[tick * _FINER + part] = height


@inline
def _vertex(fine: Floats, i: int, last: int) -> float:
    rise, fall = fine[i] - fine[i - 1], fine[i] - fine[i + 1]
    shift = 0.5 * (rise - fall) / (rise + fall) if 1 < i < last else 0.0
    return float((i - 1 + shift) / (last - 1))


def _scan_plane(objective: Objective, box: Box) -> Floats:
    (across, width), (down, depth) = _ticks(box, 0, 3), _ticks(box, 1, 3)
    points = np.stack(np.broadcast_arrays(across[:, None], down[None]))
    shape = points.shape[1:]
    points = points.reshape(2, -1, shape[-1])
    rows, columns = np.indices(shape[:2])[..., None]
    heights = objective(points, None).reshape(shape)
    heights = np.where((rows < width) & (columns < depth), heights, -np.inf)
    framed = np.pad(heights, [(1, 1), (1, 1), (0, 0)], constant_values=-np.inf)
    windows = np.lib.stride_tricks.sliding_window_view(framed, (3, 3), axis=(0, 1))
    peaks = np.where(heights >= windows.max(axis=(3, 4)), heights, -np.inf).reshape(-1, shape[-1])
    order, cells = np.argsort(-peaks, axis=0, kind="stable"), np.arange(shape[-1])
    second = np.where(
        peaks[order[1], cells] > peaks[order[0], cells] - _HOPELESS,
        points[:, order[1], cells],
        np.nan,
    )
    best = points[:, order[0], cells]
    return np.array([best, second, (best + second) / 2])


def _climb(objective: Objective, start: Floats, box: Box, cells: Integers) -> tuple[Floats, Floats]:
    """Newton's method in a trust region, from `start` to the nearest maximum and its height."""
    lower, upper = box.lower[:, cells], box.upper[:, cells]
    size, count = start.shape
    base, proposal, height = start.copy(), start.copy(), np.full(count, -np.inf)
    gradient, hessian = np.zeros((size, count)), np.zeros((size, size, count))
    radius, gain = np.full(count, max(box.spacing) / 2), np.zeros(count)
    active = np.arange(count)
    for _ in range(_MOST_STEPS):
        everyone = len(active) == box.lower.shape[1]
        centre = np.clip(proposal, lower + _PROBE, upper - _PROBE)[:, active]
        points = centre[:, None] + _PROBE * _offsets(size)[..., None]
        model = _quadratic(objective(points, None if everyone else cells[active]))
        better = model[0] > height[active]
        moved = active[better]
        base[:, moved] = centre[:, better]
        for kept, new in zip((height, gradient, hessian), model, strict=True):
            kept[..., moved] = new[..., better]
        radius[active[~better]] /= 4

        blocked = np.where(gradient > 0, base >= upper - 1.5 * _PROBE, base <= lower + 1.5 * _PROBE)
        step = _newton_step(gradient, hessian, blocked, radius)
        proposal = np.clip(base + step + 2 * _PROBE * blocked * np.sign(gradient), lower, upper)
        step = proposal - base
        gain = (step * (gradient + 0.5 * (hessian * step).sum(axis=1))).sum(axis=0)
        active = np.flatnonzero((np.abs(step).max(axis=0) > _CONVERGED) & (gain > _WORTHWHILE))
        if not active.size:
            break
    return proposal, height + gain


def _offsets(size: int) -> Floats:
    if size == 1:
        return np.array([[0.0, 1, -1]])
    return np.array([[0.0, 1, -1, 0, 0, 1, -1], [0, 0, 0, 1, -1, 1, -1]])


def _quadratic(heights: Floats) -> tuple[Floats, Floats, Floats]:
    """Height, gradient and Hessian, from the heights at `_offsets`."""
    centre, ahead, behind = heights[0], heights[1::2], heights[2::2]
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
