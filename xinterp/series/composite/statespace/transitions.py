"""Any prior's moves as small matrices, with its mean over the step as a further state."""

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, lanes, load, store
from xinterp.series.models import priors
from xinterp.series.models.priors import Prior

#: A step's mean starts as a trapezoid over this many halvings of it. The error falls as 4**-k.
_HALVINGS = 12


def states(prior: Prior) -> int:
    """Two if the slope acts on the value, and else one."""
    return 2 if _tabulated(prior, np.ones(1), np.ones(1), np.ones(1))[0][0, 0, 0, 1, 0] else 1


def moves(
    prior: Prior, steps: Floats, scale: Floats, length: Floats, averaged: bool
) -> tuple[Floats, Floats]:
    """A table (step, matrix | gained, to, from, trial), and first precisions (state, trial)."""
    size = states(prior)
    table, precision = _tabulated(prior, steps / 2**_HALVINGS if averaged else steps, scale, length)
    table, precision = table[:, :, :size, :size], precision[:size]
    if not averaged:
        return table, precision
    return _with_mean(table), np.concatenate([precision, np.full_like(precision[:1], np.inf)])


def _with_mean(table: Floats) -> Floats:
    """From moves over a tiny part of each step, by doubling."""
    short, short_gained = np.moveaxis(table, (1, 4), (0, 2))
    size, share = short.shape[-1], 0.5 / 2**_HALVINGS
    spread = np.vstack([np.eye(size), share * np.eye(size)[0]])
    matrix, gained = spread @ short @ np.eye(size, size + 1), spread @ short_gained @ spread.T
    matrix[..., size, 0] += share
    matrix[..., size, size] = 1
    for _ in range(_HALVINGS):
        matrix, gained = matrix @ matrix, matrix @ gained @ matrix.swapaxes(-1, -2) + gained
    matrix[..., size, size] = 0
    return np.moveaxis(np.array([matrix, gained]), (0, 2), (1, 4))


def _tabulated(prior: Prior, steps: Floats, scale: Floats, length: Floats) -> tuple[Floats, Floats]:
    table, precision = np.empty((len(steps), 8, len(scale))), np.empty((2, len(scale)))
    _tabulate(prior, steps, scale, length, table, precision)
    return table.reshape(len(steps), 2, 2, 2, len(scale)), precision


@kernel
def _tabulate(
    prior: Prior, steps: Floats, scales: Floats, lengths: Floats, table: Floats, precision: Floats
) -> None:
    for trial in range(0, len(scales), WIDTH):
        scale, length = load(scales, (trial,)), load(lengths, (trial,))
        of_value, of_slope = priors.precision(prior, scale, length)
        store(precision, (0, trial), lanes(of_value))
        store(precision, (1, trial), lanes(of_slope))
        for row in range(len(steps)):
            (a, b, c, d), gained = priors.transition(prior, lanes(steps[row]), scale, length)
            value, cross, slope = lanes(gained.value), lanes(gained.cross), lanes(gained.slope)
            entries = lanes(a), lanes(b), lanes(c), lanes(d), value, cross, cross, slope
            for entry in range(8):
                store(table, (row, entry, trial), entries[entry])
