"""Sweeps over many columns of data with the gains of one run of the filter.

The way back is the disturbance smoother (Durbin and Koopman 2012, sections 4.4 and 4.5). It needs
only each row's covariance with the state, so memory grows with the state and not its square.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.kernels.compiling import inline, kernel
from xinterp.series.composite.statespace.forward import StateLayout


class Gains(NamedTuple):
    """What the filter leaves for one trial."""

    #: (move, entry)
    table: Floats
    #: (row, state) and (row): the combination's covariance with the state, and its variance.
    crosses: Floats
    variance: Floats
    observed: Mask


@kernel
def innovate(layout: StateLayout, gains: Gains, columns: Floats) -> None:
    """From each (row, column), subtract its prediction from the observed rows before it."""
    blocks, moves, loadings, deposits = layout
    size, width = loadings.shape[1], columns.shape[1]
    state, work, predicted = np.zeros((size, width)), np.empty((3, width)), np.empty(width)
    for row in range(len(moves)):
        if moves[row] >= 0:
            _move(blocks, gains.table, moves[row], False, state, work)
        _combine(loadings, row, state, predicted)
        for k in range(width):
            columns[row, k] -= predicted[k]
        if deposits[row] >= 0:
            for k in range(width):
                state[deposits[row], k] += predicted[k]
        elif gains.observed[row]:
            for i in range(size):
                gain = gains.crosses[row, i] / gains.variance[row]
                for k in range(width):
                    state[i, k] += gain * columns[row, k]


@kernel
def smooth(layout: StateLayout, gains: Gains, columns: Floats) -> None:
    """Turn innovations into what all the data leave unexplained.

    At an observed row that is weighted: it is the inverse covariance times the column.
    """
    blocks, moves, loadings, deposits = layout
    size, width = loadings.shape[1], columns.shape[1]
    adjoint, work, later = np.zeros((size, width)), np.empty((3, width)), np.empty(width)
    for row in range(len(moves) - 1, -1, -1):
        _combine(gains.crosses, row, adjoint, later)
        weight = 1 / gains.variance[row] if gains.observed[row] else 1.0
        for k in range(width):
            columns[row, k] = (columns[row, k] - later[k]) * weight
            later[k] = columns[row, k] if deposits[row] < 0 else adjoint[deposits[row], k]
        if gains.observed[row] or deposits[row] >= 0:
            for i in range(size):
                for k in range(width):
                    adjoint[i, k] += loadings[row, i] * later[k]
        if moves[row] >= 0:
            _move(blocks, gains.table, moves[row], True, adjoint, work)


@kernel
def smooth_variances(layout: StateLayout, gains: Gains) -> Floats:
    """Each row's posterior variance; at an observed row, the inverse covariance's diagonal."""
    blocks, moves, loadings, deposits = layout
    size = loadings.shape[1]
    information, work, along = np.zeros((size, size)), np.empty((3, size)), np.empty(size)
    result = np.zeros(len(moves))
    for row in range(len(moves) - 1, -1, -1):
        slot, total = deposits[row], 0.0
        if slot >= 0:
            total = information[slot, slot]
            for i in range(size):
                along[i] = information[slot, i]
        else:
            _combine(gains.crosses, row, information, along)
            for i in range(size):
                total += gains.crosses[row, i] * along[i]
            result[row] = gains.variance[row] - total
        if gains.observed[row]:
            weight = 1 / gains.variance[row]
            result[row] = total = weight * (1 + weight * total)
            for i in range(size):
                along[i] *= -weight
        if gains.observed[row] or slot >= 0:
            for i in range(size):
                loading, both = loadings[row, i], along[i] + total * loadings[row, i]
                for j in range(size):
                    information[i, j] += loading * along[j] + both * loadings[row, j]
        if moves[row] >= 0:
            _move(blocks, gains.table, moves[row], True, information, work)
            for i in range(size):
                for j in range(i):
                    information[i, j], information[j, i] = information[j, i], information[i, j]
            _move(blocks, gains.table, moves[row], True, information, work)
    return result


@kernel
def simulate(
    layout: StateLayout, table: Floats, first: Floats, rng: np.random.Generator, paths: Floats
) -> None:
    """Write paths (row, draw) of the prior. In `table`, each gained covariance is a square root."""
    blocks, moves, loadings, deposits = layout
    size, width = loadings.shape[1], paths.shape[1]
    state, work, combined = np.empty((size, width)), np.empty((3, width)), np.empty(width)
    for i in range(size):
        for k in range(width):
            state[i, k] = np.sqrt(first[i]) * rng.standard_normal()
    for row in range(len(moves)):
        if moves[row] >= 0:
            _move(blocks, table, moves[row], False, state, work)
            for block in range(len(blocks)):
                start, count, entry = blocks[block, 0], blocks[block, 1], blocks[block, 2]
                for j in range(count):
                    for k in range(width):
                        shock = rng.standard_normal()
                        for i in range(count):
                            root = table[moves[row], entry + count * (count + i) + j]
                            state[start + i, k] += root * shock
        _combine(loadings, row, state, combined)
        for k in range(width):
            paths[row, k] = combined[k]
            if deposits[row] >= 0:
                state[deposits[row], k] += combined[k]


@inline
def _combine(weights: Floats, row: int, state: Floats, result: Floats) -> None:
    for k in range(len(result)):
        result[k] = 0.0
    for i in range(len(state)):
        weight = weights[row, i]
        for k in range(len(result)):
            result[k] += weight * state[i, k]


@inline
def _move(
    blocks: Integers, table: Floats, move: int, back: bool, state: Floats, work: Floats
) -> None:
    """Multiply (state, column) by the move's matrix, or going `back` by its transpose."""
    width = state.shape[1]
    for block in range(len(blocks)):
        start, size, entry = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        if size == 1:
            factor = table[move, entry]
            for k in range(width):
                state[start, k] *= factor
            continue
        for j in range(size):
            for k in range(width):
                work[j, k], state[start + j, k] = state[start + j, k], 0.0
        for i in range(size):
            for j in range(size):
                factor = table[move, entry + (size * j + i if back else size * i + j)]
                for k in range(width):
                    state[start + i, k] += factor * work[j, k]
