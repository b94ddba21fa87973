"""The Kalman filter for a state of many small blocks, with a trial of hyperparameters per lane.

The time goes into passes over the state's covariance P, so each row makes just one. It takes off
the last observation's rank-one update, moves P over the step, and multiplies it by the loadings.
"""

from typing import NamedTuple

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import (
    WIDTH,
    Lanes,
    clear,
    lanes,
    load,
    maximum,
    put,
    scratch,
    store,
    take,
)

#: Added to each error's variance, so that exact data that repeat each other divide by no zero.
JITTER = 1e-12
# The rows of the table of vectors: the state's mean; P times the loadings, at this row and at the
# last; and the factor by which a step shrinks each state that is a block by itself.
_MEAN, _CROSS, _LAST_CROSS, _DECAY = range(4)


class StateLayout(NamedTuple):
    """What happens to the state at each row: it moves, and one combination of it is used."""

    #: (block, first state | size | first entry in the table of moves)
    blocks: Integers
    #: The row of that table, or -1 where the position is the same as before.
    move: Integers
    #: (row, state): the combination.
    loadings: Floats
    #: The state that the combination is added to, or -1.
    deposit: Integers


class Filtering(NamedTuple):
    """What the filter is given and what it writes, with the trials last."""

    #: (move, entry, trial): each block's matrix, and then the covariance that it gains.
    moves: Floats
    #: (state, trial): the variances before any data.
    first: Floats
    noise: Floats
    #: (row, trial): each row's innovation, and its variance.
    innovations: Floats
    variances: Floats
    #: (row, state, trial): the state's covariance with the combination. It may have no rows.
    crosses: Floats


class _Workspace(NamedTuple):
    """The filter's tables for one group of trials: P, the vectors, and room for one block."""

    covariance: Floats
    vectors: Floats
    work: Floats


@kernel
def run(layout: StateLayout, values: Floats, errors: Floats, filtering: Filtering) -> None:
    """Observe `values` wherever `errors` is not NaN. Only P's lower triangle is kept."""
    blocks, moves, loadings, deposits = layout
    table, first, noise, innovations, variances, crosses = filtering
    size = loadings.shape[1]
    covariance, vectors = scratch(size, size), scratch(4, size)
    workspace = _Workspace(covariance, vectors, scratch(3, 3))
    for trial in range(0, len(noise), WIDTH):
        clear(covariance)
        clear(vectors)
        for i in range(size):
            put(covariance, (i, i), load(first, (i, trial)))
        precision = lanes(0.0)  # of the last row's innovation, or 0 if that was not observed
        for row in range(len(moves)):
            _move_vectors(blocks, table, (moves[row], trial), workspace)
            _sweep(loadings, row, precision, covariance, vectors)
            if moves[row] >= 0:
                _add_process_noise(layout, table, (row, trial), covariance, vectors)
            predicted = variance = precision = lanes(0.0)
            for i in range(size):
                predicted += loadings[row, i] * take(vectors, (_MEAN, i))
                variance += loadings[row, i] * take(vectors, (_CROSS, i))
                if len(crosses):
                    store(crosses, (row, i, trial), take(vectors, (_CROSS, i)))
            innovation = values[row] - predicted
            if deposits[row] >= 0:
                _deposit(deposits[row], predicted, variance, covariance, vectors)
            elif errors[row] >= 0:
                variance = maximum(variance, lanes(0.0)) + JITTER
                variance += errors[row] * load(noise, (trial,))
                precision = 1.0 / variance
                for i in range(size):
                    _add(vectors, _MEAN, i, take(vectors, (_CROSS, i)) * (precision * innovation))
            store(innovations, (row, trial), innovation)
            store(variances, (row, trial), variance)


@inline
def _add(table: Floats, row: int, column: int, term: Lanes) -> None:
    put(table, (row, column), take(table, (row, column)) + term)


@inline
def _move_vectors(
    blocks: Integers, table: Floats, at: tuple[int, int], workspace: _Workspace
) -> None:
    """Move the mean and the last row's cross; and P too, for the blocks of several states."""
    (move, trial), vectors = at, workspace.vectors
    for block in range(len(blocks)):
        start, size, entry = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        decay = load(table, (move, entry, trial)) if size == 1 and move >= 0 else lanes(1.0)
        for i in range(start, start + size):
            put(vectors, (_DECAY, i), decay)
            put(vectors, (_MEAN, i), decay * take(vectors, (_MEAN, i)))
            put(vectors, (_LAST_CROSS, i), decay * take(vectors, (_CROSS, i)))
        if size > 1 and move >= 0:
            _mix(table, (move, entry, trial), start, size, workspace)


@inline
def _sweep(
    loadings: Floats, row: int, precision: Lanes, covariance: Floats, vectors: Floats
) -> None:
    """The one pass over P: finish the last update, decay single states, and form the cross."""
    for i in range(len(covariance)):
        decay, last = take(vectors, (_DECAY, i)), take(vectors, (_LAST_CROSS, i))
        loading, gain = loadings[row, i], precision * last
        entry = decay * decay * take(covariance, (i, i)) - gain * last
        put(covariance, (i, i), entry)
        total = loading * entry
        for j in range(i):
            entry = decay * take(vectors, (_DECAY, j)) * take(covariance, (i, j))
            entry -= gain * take(vectors, (_LAST_CROSS, j))
            put(covariance, (i, j), entry)
            total += loadings[row, j] * entry
            _add(vectors, _CROSS, j, loading * entry)
        put(vectors, (_CROSS, i), total)


@inline
def _add_process_noise(
    layout: StateLayout, table: Floats, at: tuple[int, int], covariance: Floats, vectors: Floats
) -> None:
    """Add the covariance that each block gains over the step."""
    (blocks, moves, loadings, _), (row, trial) = layout, at
    for block in range(len(blocks)):
        start, size, entry = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        for i in range(size):
            for j in range(size):
                gained = load(table, (moves[row], entry + size * (size + i) + j, trial))
                _add(vectors, _CROSS, start + i, loadings[row, start + j] * gained)
                if j <= i:
                    _add(covariance, start + i, start + j, gained)


@inline
def _mix(
    table: Floats, at: tuple[int, int, int], start: int, size: int, workspace: _Workspace
) -> None:
    """Apply one block's matrix to its states."""
    covariance, vectors, work = workspace
    for vector in (_MEAN, _LAST_CROSS):
        for k in range(size):
            put(work, (0, k), take(vectors, (vector, start + k)))
        for i in range(size):
            put(vectors, (vector, start + i), _times(table, at, size, i, work, 0))
    move, entry, trial = at
    if size == 2:  # the usual case, with the matrix in registers
        a, b = load(table, (move, entry, trial)), load(table, (move, entry + 1, trial))
        c, d = load(table, (move, entry + 2, trial)), load(table, (move, entry + 3, trial))
        for other in range(len(covariance)):
            if not start <= other < start + 2:
                one, two = _lower(start, other), _lower(start + 1, other)
                value, slope = take(covariance, one), take(covariance, two)
                put(covariance, one, a * value + b * slope)
                put(covariance, two, c * value + d * slope)
    else:
        for other in range(len(covariance)):
            if not start <= other < start + size:
                for k in range(size):
                    put(work, (0, k), take(covariance, _lower(start + k, other)))
                for i in range(size):
                    put(covariance, _lower(start + i, other), _times(table, at, size, i, work, 0))
    for i in range(size):
        for j in range(size):
            total = lanes(0.0)
            for k in range(size):
                factor = load(table, (move, entry + size * i + k, trial))
                total += factor * take(covariance, _lower(start + k, start + j))
            put(work, (i, j), total)
    for i in range(size):
        for j in range(i + 1):
            put(covariance, (start + i, start + j), _times(table, at, size, j, work, i))


@inline
def _times(
    table: Floats, at: tuple[int, int, int], size: int, i: int, work: Floats, row: int
) -> Lanes:
    """Row `i` of a block's matrix times a row of `work`."""
    move, entry, trial = at
    total = lanes(0.0)
    for k in range(size):
        total += load(table, (move, entry + size * i + k, trial)) * take(work, (row, k))
    return total


@inline
def _lower(i: int, j: int) -> tuple[int, int]:
    return max(i, j), min(i, j)


@inline
def _deposit(slot: int, mean: Lanes, variance: Lanes, covariance: Floats, vectors: Floats) -> None:
    """Add the row's combination, which has this mean and variance, to one state."""
    _add(vectors, _MEAN, slot, mean)
    for i in range(len(covariance)):
        _add(covariance, max(slot, i), min(slot, i), take(vectors, (_CROSS, i)))
    _add(covariance, slot, slot, take(vectors, (_CROSS, slot)) + variance)
