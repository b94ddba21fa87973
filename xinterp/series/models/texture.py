"""Roughness that changes along the axis, read off a first fit."""

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, aligned, lanes, load, maximum, store, where
from xinterp.series.data.observations import Observations, pack

#: A step counts this much less towards the local roughness for each observation in between.
_DECAY = 0.5
#: The share of a step in its own average, which is the number of parameters spent per step.
PARAMETERS_PER_STEP = (1 - _DECAY) / (1 + _DECAY)
#: The number of independent steps that a local average is worth.
STEPS_AVERAGED = (1 - _DECAY**2) / (1 + _DECAY**2) / PARAMETERS_PER_STEP**2
#: The tension prior turns from rough to smooth at this share of the local spacing.
_CROSSOVER = 0.7
_QUIETEST = 1e-5


def estimate(curve: Floats, observations: Observations) -> Floats:
    """Factors (scale | length, knot, cell) on a prior, from a curve on the knots.

    The scale follows the curve's squared changes, and the length the observations' spacing.
    """
    present, points = observations.present, observations.summary.points
    local = aligned(3, *present.shape)
    _local_averages(observations.steps, pack(curve, present), points, local)
    # Each knot lies in the step into the next observation, or beyond the last one.
    step = np.clip(present.cumsum(axis=0) - present, 1, np.maximum(points.astype(int) - 1, 0))
    return local[:2].reshape(2, -1).take(step * present.shape[1] + np.arange(present.shape[1]), 1)


@kernel
def _local_averages(steps: Floats, values: Floats, points: Floats, local: Floats) -> None:
    """Smooth by decaying sums, forward and then back. The third layer is room for the weights."""
    rows, cells = values.shape
    for cell in range(0, cells, WIDTH):
        count = load(points, (cell,))
        roughness = spacing = weight = total = lanes(0.0)
        for row in range(rows):
            step = where(row < count, load(steps, (row, cell)), 0.0)
            rise = load(values, (row, cell)) - load(values, (max(row - 1, 0), cell))
            shown = where(step > 0.0, rise * rise / step, 0.0)
            total += shown
            roughness = _DECAY * roughness + shown
            spacing = _DECAY * spacing + step
            weight = _DECAY * weight + where(step > 0.0, 1.0, 0.0)
            store(local, (0, row, cell), roughness)
            store(local, (1, row, cell), spacing)
            store(local, (2, row, cell), weight)

        beyond = _DECAY / (1 - _DECAY**2)  # what the way back would gather past the end
        roughness, spacing, weight = beyond * roughness, beyond * spacing, beyond * weight
        unit = count / maximum(total, lanes(1e-290))
        for row in range(rows - 1, -1, -1):
            roughness = _DECAY * roughness + load(local, (0, row, cell))
            spacing = _DECAY * spacing + load(local, (1, row, cell))
            weight = _DECAY * weight + load(local, (2, row, cell))
            share = 1.0 / maximum(weight, lanes(1e-290))
            store(local, (0, row, cell), maximum(roughness * share * unit, lanes(_QUIETEST)))
            store(local, (1, row, cell), maximum(_CROSSOVER * spacing * share, lanes(1e-6)))
