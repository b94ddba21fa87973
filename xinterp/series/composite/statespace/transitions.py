"""Any prior's moves as small matrices, with its mean over the step as a further state."""

import functools
from collections.abc import Callable

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, lanes, load, store
from xinterp.series.models import priors
from xinterp.series.models.priors import MarkovPrior

#: A step's mean starts as a trapezoid over this many halvings of it. The error falls as 4**-k.
_HALVINGS = 12


def states(prior: MarkovPrior) -> int:
    """The number of states: two if the slope acts on the value, and else one."""
    return _states(type(prior))


@functools.cache
def _states(kind: Callable[[], MarkovPrior]) -> int:
    table = np.empty((1, 8, 1))
    _tabulate(kind(), np.ones(1), np.ones((2, 1)), table, np.empty((2, 1)))
    return 2 if table[0, 1, 0] else 1


def moves(
    prior: MarkovPrior, steps: Floats, trials: Floats, averaged: bool
) -> tuple[Floats, Floats]:
    """For trials (scale | length, trial): the moves, and the first precisions (state, trial).

    The moves are (step, entry, trial): the matrix by rows, and then the covariance gained.
    """
    size, count = states(prior), trials.shape[1]
    table, precision = np.empty((len(steps), 2 * size**2, count)), np.empty((size, count))
    _tabulate(prior, steps / 2**_HALVINGS if averaged else steps, trials, table, precision)
    if not averaged:
        return table, precision
    table = _with_mean(table.reshape(len(steps), 2, size, size, count))
    return table.reshape(len(steps), -1, count), np.vstack([precision, np.full(count, np.inf)])


def _with_mean(table: Floats) -> Floats:
    """Double moves (step, matrix | gained, to, from, trial) up to whole steps, with their mean."""
    short, short_gained = np.moveaxis(table, (1, 4), (0, 2))
    size, share = short.shape[-1], 0.5 / 2**_HALVINGS
    extend = np.vstack([np.eye(size), share * np.eye(size)[0]])
    matrix, gained = extend @ short @ np.eye(size, size + 1), extend @ short_gained @ extend.T
    matrix[..., size, 0] += share
    matrix[..., size, size] = 1
    for _ in range(_HALVINGS):
        matrix, gained = matrix @ matrix, matrix @ gained @ matrix.swapaxes(-1, -2) + gained
    matrix[..., size, size] = 0
    return np.moveaxis(np.array([matrix, gained]), (0, 2), (1, 4))


@kernel
def _tabulate(
    prior: MarkovPrior, steps: Floats, trials: Floats, table: Floats, precision: Floats
) -> None:
    """Write what `moves` returns, for one state or two, as `precision` has room."""
    has_slope = len(precision) > 1
    for trial in range(0, trials.shape[1], WIDTH):
        scale, length = load(trials, (0, trial)), load(trials, (1, trial))
        of_value, of_slope = priors.precision(prior, scale, length)
        store(precision, (0, trial), lanes(of_value))
        if has_slope:
            store(precision, (1, trial), lanes(of_slope))
        for row in range(len(steps)):
            (a, b, c, d), gained = priors.transition(prior, lanes(steps[row]), scale, length)
            value, cross, slope = lanes(gained.value), lanes(gained.cross), lanes(gained.slope)
            entries = lanes(a), lanes(b), lanes(c), lanes(d), value, cross, cross, slope
            for entry in range(table.shape[1]):
                store(table, (row, entry, trial), entries[entry if has_slope else 4 * entry])
