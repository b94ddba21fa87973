"""The Kalman filter for a state of many small blocks, with a trial of hyperparameters per lane."""

from typing import NamedTuple

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import WIDTH, Lanes, lanes, load, maximum, scratch, store

#: Added to each error's variance, so that exact data that repeat each other divide by no zero.
JITTER = 1e-12


class Course(NamedTuple):
    """What happens to the state at each row: it moves, and one combination of it is used."""

    #: (block, first state | size | first entry in the table of moves | whether it is paced)
    blocks: Integers
    #: The row of that table, or -1 where the position is the same as before.
    move: Integers
    #: (row, state): the combination.
    loadings: Floats
    #: The state that the combination is added to, or -1.
    deposit: Integers
    #: A factor on the covariance that the paced blocks gain on the way to each row.
    pace: Floats


@kernel
def run(
    course: Course,
    table: Floats,
    first: Floats,
    errors: Floats,
    noises: Floats,
    values: Floats,
    innovations: Floats,
    variances: Floats,
    covariances: Floats,
) -> None:
    """Observe `values` wherever `errors` is not NaN.

    `table` is (move, entry, trial), and `first` the variances (state, trial) before any data.
    Writes each row's innovation and its variance, and if there is room, the state's covariance
    (row, state, trial) with the combination. Only the lower triangle of a covariance is kept.
    """
    blocks, moves, loadings, deposits, pace = course
    size = loadings.shape[1]
    spread, work = scratch(size, size), scratch(3, 3)
    mean, decay, shared = scratch(size, 1), scratch(size, 1), scratch(size, 1)
    for trial in range(0, len(noises), WIDTH):
        spread.fill(0.0)
        mean.fill(0.0)
        for i in range(size):
            store(spread, (i, i, 0), load(first, (i, trial)))
        for row in range(len(moves)):
            if moves[row] >= 0:
                _move(blocks, table, moves[row], trial, pace[row], mean, spread, decay, work)
            predicted, variance = _project(loadings, row, mean, spread, shared)
            if len(covariances):
                for i in range(size):
                    store(covariances, (row, i, trial), load(shared, (i, 0, 0)))
            innovation = values[row] - predicted
            if deposits[row] >= 0:
                _deposit(deposits[row], predicted, variance, mean, spread, shared)
            elif errors[row] >= 0:
                variance = maximum(variance, lanes(0.0)) + JITTER
                variance += errors[row] * load(noises, (trial,))
                _observe(innovation, 1.0 / variance, mean, spread, shared)
            store(innovations, (row, trial), innovation)
            store(variances, (row, trial), variance)


@inline
def _move(
    blocks: Integers,
    table: Floats,
    move: int,
    trial: int,
    pace: float,
    mean: Floats,
    spread: Floats,
    decay: Floats,
    work: Floats,
) -> None:
    for block in range(len(blocks)):
        start, size, entry = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        for i in range(size):
            factor = load(table, (move, entry, trial)) if size == 1 else lanes(1.0)
            store(decay, (start + i, 0, 0), factor)
        if size > 1:
            _mix(table, (move, entry, trial), start, size, mean, spread, work)
    for i in range(len(mean)):
        factor = load(decay, (i, 0, 0))
        store(mean, (i, 0, 0), factor * load(mean, (i, 0, 0)))
        for j in range(i + 1):
            store(spread, (i, j, 0), factor * load(decay, (j, 0, 0)) * load(spread, (i, j, 0)))
    for block in range(len(blocks)):
        start, size, entry = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        for i in range(size):
            for j in range(i + 1):
                gained = load(table, (move, entry + size * (size + i) + j, trial))
                at = start + i, start + j, 0
                store(spread, at, load(spread, at) + (pace if blocks[block, 3] else 1.0) * gained)


@inline
def _mix(
    table: Floats,
    at: tuple[int, int, int],
    start: int,
    size: int,
    mean: Floats,
    spread: Floats,
    work: Floats,
) -> None:
    """Apply one block's matrix to its own states."""
    for k in range(size):
        store(work, (0, k, 0), load(mean, (start + k, 0, 0)))
    for i in range(size):
        store(mean, (start + i, 0, 0), _times(table, at, size, i, work, 0))
    for other in range(len(mean)):
        if not start <= other < start + size:
            for k in range(size):
                store(work, (0, k, 0), load(spread, _lower(start + k, other)))
            for i in range(size):
                store(spread, _lower(start + i, other), _times(table, at, size, i, work, 0))
    move, entry, trial = at
    for i in range(size):
        for j in range(size):
            total = lanes(0.0)
            for k in range(size):
                factor = load(table, (move, entry + size * i + k, trial))
                total += factor * load(spread, _lower(start + k, start + j))
            store(work, (i, j, 0), total)
    for i in range(size):
        for j in range(i + 1):
            store(spread, (start + i, start + j, 0), _times(table, at, size, j, work, i))


@inline
def _times(
    table: Floats, at: tuple[int, int, int], size: int, i: int, work: Floats, row: int
) -> Lanes:
    """Row `i` of a block's matrix times a row of `work`."""
    move, entry, trial = at
    total = lanes(0.0)
    for k in range(size):
        total += load(table, (move, entry + size * i + k, trial)) * load(work, (row, k, 0))
    return total


@inline
def _lower(i: int, j: int) -> tuple[int, int, int]:
    return max(i, j), min(i, j), 0


@inline
def _project(
    loadings: Floats, row: int, mean: Floats, spread: Floats, shared: Floats
) -> tuple[Lanes, Lanes]:
    """The combination's mean and variance. `shared` gets its covariance with the state."""
    for i in range(len(mean)):
        own = loadings[row, i]
        total = own * load(spread, (i, i, 0))
        for j in range(i):
            entry = load(spread, (i, j, 0))
            total += loadings[row, j] * entry
            store(shared, (j, 0, 0), load(shared, (j, 0, 0)) + own * entry)
        store(shared, (i, 0, 0), total)
    predicted = variance = lanes(0.0)
    for i in range(len(mean)):
        predicted += loadings[row, i] * load(mean, (i, 0, 0))
        variance += loadings[row, i] * load(shared, (i, 0, 0))
    return predicted, variance


@inline
def _observe(
    innovation: Lanes, precision: Lanes, mean: Floats, spread: Floats, shared: Floats
) -> None:
    for i in range(len(mean)):
        gain = precision * load(shared, (i, 0, 0))
        store(mean, (i, 0, 0), load(mean, (i, 0, 0)) + gain * innovation)
        for j in range(i + 1):
            store(spread, (i, j, 0), load(spread, (i, j, 0)) - gain * load(shared, (j, 0, 0)))


@inline
def _deposit(
    slot: int, predicted: Lanes, variance: Lanes, mean: Floats, spread: Floats, shared: Floats
) -> None:
    store(mean, (slot, 0, 0), load(mean, (slot, 0, 0)) + predicted)
    for i in range(len(mean)):
        at = _lower(slot, i)
        store(spread, at, load(spread, at) + load(shared, (i, 0, 0)))
    own = slot, slot, 0
    store(spread, own, load(spread, own) + (load(shared, (slot, 0, 0)) + variance))
