"""Roughness that changes along the axis, read off a first fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import WIDTH, Lanes, aligned, lanes, load, maximum, store, where
from xinterp.series.data.observations import Observations, pack
from xinterp.series.data.screening import Screened

#: A step counts this much less towards the local roughness for each observation in between.
_DECAY = 0.5
#: The share of a step in its own average, which is the number of parameters spent per step.
PARAMETERS_PER_STEP = (1 - _DECAY) / (1 + _DECAY)
#: A change of slope rests on two steps, and is easier to overfit.
PARAMETERS_PER_BEND = 1.55 * PARAMETERS_PER_STEP
#: The number of independent steps that a local average is worth.
STEPS_AVERAGED = (1 - _DECAY**2) / (1 + _DECAY**2) / PARAMETERS_PER_STEP**2
#: The tension prior turns from rough to smooth at this share of the local spacing.
_CROSSOVER = 0.7
#: The least local roughness, as a share of the record's.
_QUIETEST = 1e-5
#: A gap's edges say little about its middle. Between the first two of these lengths, in local
#: spacings, its roughness turns into that of a stretch four times as long; between the last two,
#: into that of the whole record.
_TO_STRETCH, _TO_RECORD = (6.0, 10.0), (7.0, 20.0)
#: For a curve that is smooth between neighbours too, the crossover is this many times shorter.
_SHORTER = 20.0


class LocalRoughness(NamedTuple):
    """Factors (scale | length, row, cell) on a prior, for the step into each row."""

    on_knots: Floats
    packed: Floats

    def applied(self, data: Screened) -> Screened:
        observations = replace(data.observations, roughness=self.packed)
        return replace(
            data, series=data.series._replace(roughness=self.on_knots), observations=observations
        )


def estimate(curve: Floats, observations: Observations, smooth: bool = False) -> LocalRoughness:
    """Read the local roughness off a first fit's `curve` on the knots.

    The scale follows the curve's squared changes, or if it is `smooth`, those of its slope. The
    length follows the observations' spacing.
    """
    present, points, steps = observations.present, observations.summary.points, observations.steps
    raw, local, on_knots = (aligned(2, *present.shape) for _ in range(3))
    _local_averages(steps, pack(curve, present), points, smooth, raw, local)
    _relax(steps, points, raw[0], local[0])
    _unpack(local, present, points, on_knots)
    if smooth:
        for factors in local, on_knots:
            factors /= np.array([_SHORTER**2, _SHORTER])[:, None, None]
    return LocalRoughness(on_knots, local)


@kernel
def _local_averages(
    steps: Floats, values: Floats, points: Floats, smooth: bool, raw: Floats, local: Floats
) -> None:
    """Smooth by decaying sums, forward and then back, in units of the record's own roughness.

    `raw` gets each step's own roughness. Its second layer is room for the weights.
    """
    rows, cells = values.shape
    for cell in range(0, cells, WIDTH):
        count = load(points, (cell,))
        roughness = spacing = weight = total = lanes(0.0)
        for row in range(rows):
            step, rise = _step(steps, values, count, row, cell)
            of_step = where(step > 0.0, rise * rise / step, 0.0)
            if smooth:
                left, has_left = _bend(step, rise, _step(steps, values, count, row - 1, cell))
                right, has_right = _bend(step, rise, _step(steps, values, count, row + 1, cell))
                of_step = (left + right) / maximum(has_left + has_right, lanes(1.0))
            total += of_step
            roughness = _DECAY * roughness + of_step
            spacing = _DECAY * spacing + step
            weight = _DECAY * weight + where(step > 0.0, 1.0, 0.0)
            store(local, (0, row, cell), roughness)
            store(local, (1, row, cell), spacing)
            store(raw, (0, row, cell), of_step)
            store(raw, (1, row, cell), weight)

        beyond = _DECAY / (1 - _DECAY**2)  # what the way back would gather past the end
        roughness, spacing, weight = beyond * roughness, beyond * spacing, beyond * weight
        unit = count / maximum(total, lanes(1e-290))
        for row in range(rows - 1, -1, -1):
            roughness = _DECAY * roughness + load(local, (0, row, cell))
            spacing = _DECAY * spacing + load(local, (1, row, cell))
            weight = _DECAY * weight + load(raw, (1, row, cell))
            share = 1.0 / maximum(weight, lanes(1e-290))
            store(local, (0, row, cell), maximum(roughness * share * unit, lanes(_QUIETEST)))
            store(local, (1, row, cell), maximum(_CROSSOVER * spacing * share, lanes(1e-6)))
            store(raw, (0, row, cell), load(raw, (0, row, cell)) * unit)


@inline
def _step(steps: Floats, values: Floats, count: Lanes, row: int, cell: int) -> tuple[Lanes, Lanes]:
    """The length of the step into a row, which is 0 outside the data, and its rise."""
    here, before = min(max(row, 0), len(steps) - 1), min(max(row - 1, 0), len(steps) - 1)
    rise = load(values, (here, cell)) - load(values, (before, cell))
    return where(row < count, load(steps, (here, cell)), 0.0), rise


@inline
def _bend(step: Lanes, rise: Lanes, other: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    """The roughness that two steps show about their chord, and 1 if both have a length."""
    miss, size = rise * other[0] - other[1] * step, step * other[0] * (step + other[0])
    return where(size > 0.0, miss * miss / size, 0.0), where(size > 0.0, 1.0, 0.0)


@kernel
def _relax(steps: Floats, points: Floats, raw: Floats, local: Floats) -> None:
    """In long gaps, move the `local` roughness toward the stretch's, and then the record's."""
    rows, cells = steps.shape
    for row in range(1, rows):
        for cell in range(cells):
            count = int(points[cell])
            # The spacing is that of the sparser side: a change of sampling rate is no gap.
            left = min(steps[row - 1, cell], steps[max(row - 2, 1), cell])
            right = min(steps[min(row + 1, rows - 1), cell], steps[min(row + 2, rows - 1), cell])
            spacing = max(left, right)
            if not (steps[row, cell] > _TO_STRETCH[0] * spacing > 0 and row < count):
                continue
            gap = min(steps[row, cell] / spacing, 1e6)
            reach = int(2 * min(gap, _TO_RECORD[1]) + 0.3)
            first, end = max(row - reach, 1), min(row + reach + 1, count)
            stretch = max(raw[first:end, cell].mean(), _QUIETEST)
            factor = local[row, cell] + _ramp(gap, _TO_STRETCH) * (stretch - local[row, cell])
            local[row, cell] = factor + _ramp(gap, _TO_RECORD) * (1 - factor)


@inline
def _ramp(x: float, ends: tuple[float, float]) -> float:
    return min(max((x - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)


@kernel
def _unpack(local: Floats, present: Mask, points: Floats, on_knots: Floats) -> None:
    """Give each knot the factors of the step that it lies in, that into the next observation.

    Beyond the data there is one endless gap, so the roughness is at least the record's.
    """
    rows, cells = present.shape
    passed = np.zeros(cells, np.int64)
    for row in range(rows):
        for cell in range(cells):
            step, last = passed[cell], int(points[cell]) - 1
            least = 0.0 if 0 < step <= last else 1.0
            step = max(min(max(step, 1), last), 0)
            on_knots[0, row, cell] = max(local[0, step, cell], least)
            on_knots[1, row, cell] = local[1, step, cell]
            passed[cell] += present[row, cell]
