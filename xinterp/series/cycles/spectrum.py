"""Peaks that stand above the spectrum on both sides of them, for many cells at once.

Noise of any colour has a smooth spectrum, so it has no such peak. The spectrum is that of the
changes along a regular grid, which keeps slow drifts from leaking into it.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.kernels.compiling import inline, kernel

#: A peak's width in bins, the bins on each side that it is compared with, and the ratio that
#: noise reaches in about one record of a thousand. Wide peaks are cycles that drift.
_TESTS = (2, 24, 15.0), (8, 32, 7.0), (32, 96, 4.0)
#: One frequency that is known beforehand needs only this share of the ratio.
_EXPECTED = 0.55
#: An exponential variable's mean over its geometric mean.
_LOG_BIAS = float(np.exp(np.euler_gamma))
FEWEST_POINTS = 24
#: A cycle must repeat this often. One with fewer repeats is left to the smooth priors, unless it
#: is expected, or a gap hides this share of it.
_REPEATS, _REPEATS_IF_EXPECTED, _REPEATS_IF_HIDDEN, _HIDDEN = 12.0, 2.7, 4.5, 1 / 3
#: The edges of the bands below, around and above a frequency, as multiples of it.
_SHOULDERS = 0.4, 0.8, 1.2, 1.8
#: Few steady cycles pass this. Those that do only cost a composite's time.
_SHOULDER_SIGMAS = 2.0


class Sampling(NamedTuple):
    """How each cell's observations lie along the axis."""

    points: Floats
    first: Floats
    span: Floats
    #: The step of the spectrum's grid: the data's if most are evenly spaced, else half their mean.
    step: Floats
    longest_gap: Floats

    @classmethod
    def of(cls, position: Floats, value: Floats) -> "Sampling":
        """Read (cell, row) arrays in increasing order, with one row of positions if shared."""
        table = np.zeros((len(cls._fields), len(value)))
        _sample(position, value, table)
        return cls(*table)


class Peaks(NamedTuple):
    """The significant peaks of a batch, one entry for each."""

    cell: Integers
    frequency: Floats
    #: The cycle's amplitude in the values, up to a factor.
    amplitude: Floats


def peaks(position: Floats, value: Floats, sampling: Sampling, expected: Floats) -> Peaks:
    """Every significant peak. Those at the `expected` frequencies need less evidence."""
    found = [np.empty((3, 0))]
    for cells, size, power in _spectra(position, value, sampling):
        found.append(_find(power, np.log(power), cells, size, sampling, expected))
    cell, frequency, amplitude = np.concatenate(found, axis=1)
    return Peaks(cell.astype(int), frequency, amplitude)


def has_shoulders(position: Floats, value: Floats, sampling: Sampling, frequency: float) -> Mask:
    """Whether a cycle drifts: without its steady part, its frequency still has power around it."""
    found = np.zeros(len(value), bool)
    for cells, size, power in _spectra(position, value, sampling):
        ratio = np.arange(power.shape[1]) / (size * sampling.step[cells, None] * frequency)
        bands = [(ratio > low) & (ratio <= high) for low, high in pairwise(_SHOULDERS)]
        counts = np.maximum([band.sum(axis=1) for band in bands], 1)
        below, near, above = np.log([(power * band).sum(axis=1) + 1e-30 for band in bands] / counts)
        error = np.sqrt(np.dot([0.25, 1, 0.25], 1 / counts))
        found[cells] = near - (below + above) / 2 > _SHOULDER_SIGMAS * error
    return found


def _spectra(
    position: Floats, value: Floats, sampling: Sampling
) -> Iterator[tuple[Integers, int, Array]]:
    """Cells, the length of their transform, which depends on no other cell, and their power."""
    usable = (sampling.points >= FEWEST_POINTS) & (sampling.span > 0) & (sampling.span < np.inf)
    steps = np.where(usable, np.rint(sampling.span / sampling.step), 8).clip(8)
    unit = 2 ** (np.floor(np.log2(steps)) - 2)
    sizes = np.ceil(steps / unit) * unit
    for size in np.unique(sizes[usable]):
        cells = np.flatnonzero(usable & (sizes == size))
        changes = np.zeros((len(cells), int(size)), np.float32)
        _resample(position, value, cells, sampling.first, sampling.step, changes)
        transform = fft.rfft(changes, overwrite_x=True)
        yield cells, int(size), transform.real**2 + transform.imag**2 + np.float32(1e-12)


@kernel
def _sample(position: Floats, value: Floats, table: Floats) -> None:
    """Write the fields of `Sampling` as the rows of `table`."""
    for cell in range(len(value)):
        x, y = position[min(cell, len(position) - 1)], value[cell]
        points = steps = even = 0
        first = last = longest = 0.0
        closest = np.inf
        for row in range(len(y)):
            if not np.isfinite(y[row]):
                continue
            if points == 0:
                first = last = x[row]
            step, last, points = x[row] - last, x[row], points + 1
            if step > 0:
                even = 0 if step < 0.85 * closest else even
                closest, longest, steps = min(closest, step), max(longest, step), steps + 1
                even += step < 1.15 * closest
        span = last - first
        regular = 4 * even >= steps and span <= 32 * steps * closest
        table[0, cell], table[1, cell], table[2, cell] = points, first, span
        table[3, cell] = closest if regular else 0.5 * span / steps
        table[4, cell] = longest


@kernel
def _resample(
    position: Floats, value: Floats, cells: Integers, first: Floats, step: Floats, changes: Array
) -> None:
    """The changes of the straight lines between observations, scaled to at most 1."""
    size = changes.shape[1]
    curve = np.empty(size + 1)
    for i, cell in enumerate(cells):
        x, y = position[min(cell, len(position) - 1)], value[cell]
        per_step, origin = 1 / step[cell], first[cell]
        tick, place, height = 0, 0.0, 0.0
        for row in range(len(y)):
            if np.isfinite(y[row]):
                here = (x[row] - origin) * per_step
                slope = (y[row] - height) / (here - place) if here > place else 0.0
                while tick <= min(here + 1e-6, size):
                    curve[tick] = y[row] + slope * (tick - here)
                    tick += 1
                place, height = here, y[row]
        drift, largest = (curve[tick - 1] - curve[0]) / max(tick - 1, 1), 0.0
        for k in range(tick - 1):
            curve[k] = curve[k + 1] - curve[k] - drift
            largest = max(largest, abs(curve[k]))
        scale = 1 / largest if 1e-9 * abs(drift) + 1e-150 < largest < 1e150 else 0.0
        for k in range(tick - 1 if scale else 0):
            changes[i, k] = curve[k] * scale


@kernel
def _find(
    power: Array, logs: Array, cells: Integers, size: int, sampling: Sampling, expected: Floats
) -> Floats:
    """The fields of `Peaks`, as rows of a table, from the spectra (cell, bin) and their logs."""
    table, bins, count = np.empty((3, power.size // 2 + 1)), power.shape[1], 0
    sums, log_sums = np.zeros(bins + 1), np.zeros(bins + 1)
    for i, cell in enumerate(cells):
        heights = power[i]
        for k in range(bins):
            sums[k + 1], log_sums[k + 1] = sums[k] + heights[k], log_sums[k] + logs[i, k]
        span, per_bin = sampling.span[cell], 1 / (size * sampling.step[cell])
        for k in range(2, bins):
            before, after = heights[k - 1], heights[k + 1] if k + 1 < bins else heights[k - 1]
            beyond = heights[min(k + 2, bins - 1)] * (k + 2 < bins)
            if heights[k] <= max(before, after, heights[k - 2], beyond):
                continue
            frequency = (k + (after - before) / (before + heights[k] + after)) * per_bin
            repeats, needed = frequency * span, 1.0
            is_hidden = sampling.longest_gap[cell] * frequency > _HIDDEN
            fewest = _REPEATS_IF_HIDDEN if is_hidden else _REPEATS
            for known in expected:
                if abs(frequency - known) < 0.6 * per_bin:
                    fewest, needed = _REPEATS_IF_EXPECTED, _EXPECTED
            narrow = 0.5 * (heights[k] + max(before, after))
            if repeats >= fewest and _stands_out(narrow, sums, log_sums, k, needed):
                table[0, count], table[1, count] = cell, frequency
                table[2, count] = np.sqrt(narrow) / np.sin(np.pi * k / size)
                count += 1
    return table[:, :count]


@inline
def _stands_out(narrow: float, sums: Floats, log_sums: Floats, k: int, needed: float) -> bool:
    """Whether the peak at bin `k` passes one of `_TESTS`, from the spectrum's running sums."""
    bins = len(sums) - 1
    for width, flank, ratio in _TESTS:
        height, guard = narrow, 1
        if width > 2:
            if k < 4 * width or k + 2 * width >= bins:
                break
            height, guard = (sums[k + width // 2] - sums[k - width // 2]) / width, width
        background, lower, compared = -np.inf, np.inf, flank
        for start, end in (k - guard - flank, k - guard), (k + guard + 1, k + guard + 1 + flank):
            start, end = max(start, 1), min(end, bins)
            if end > start:
                level = (log_sums[end] - log_sums[start]) / (end - start)
                background, lower = max(background, level), min(lower, level)
                compared = min(compared, end - start)
        if needed < 1:  # on a slope the higher side overstates it, which one known peak can spare
            background += (lower - background) / 3
        allowance = 1 + 2 / compared  # a short flank gives an unsure background
        if height > needed * ratio * allowance * _LOG_BIAS * np.exp(background):
            return True
    return False
