"""The exact posterior of a vector autoregression's missing values. Arrays are (time, station).

Values more than `order` steps apart are independent given the rest. So with the gaps in order of
time, each row of their precision matrix begins a little before its diagonal. Cholesky's factor
keeps that envelope, and Takahashi's recurrence gives the covariances within it.
Row i of either is stored from `starts[i]` on, for the columns `firsts[i]` to i.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.kernels.compiling import inline, kernel


class Imputed(NamedTuple):
    #: The values, with the posterior mean in the gaps.
    mean: Floats
    #: In the gaps; zero elsewhere.
    variance: Floats
    #: The posterior covariance of a step's values and their lags, summed over the steps.
    covariance: Floats


def impute(value: Floats, missing: Mask, whitener: Floats, intercept: Floats) -> Imputed:
    """Fill the gaps, given that `whitener` @ (now, the step before, ...) - `intercept` is white.

    The first steps, which have no lags, are taken as independent, with a variance of one.
    """
    steps, stations = value.shape
    order = whitener.shape[1] // stations - 1
    value = np.where(missing, 0, value)
    time, station = np.divmod(np.flatnonzero(missing), stations)
    # The gradient of the log density, with the gaps at zero.
    weighted = (lagged(value, order) @ whitener.T - intercept) @ whitener
    gradient = np.zeros_like(value)
    for lag in range(order + 1):
        gradient[order - lag : steps - lag] -= weighted[:, lag * stations : (lag + 1) * stations]

    firsts = np.searchsorted(time, time - order)
    starts = np.r_[0, np.cumsum(np.arange(len(time)) - firsts + 1)]
    envelope, matrix = (starts, firsts), np.empty(starts[-1])
    _assemble(whitener.T @ whitener, stations, steps, (time, station), envelope, matrix)
    solution, inverse = gradient[missing], np.empty_like(matrix)
    _solve(envelope, matrix, solution)
    lasts = np.searchsorted(time, time + order, side="right")
    _invert(envelope, lasts, matrix, inverse)
    covariance = np.zeros((whitener.shape[1],) * 2)
    _accumulate(inverse, stations, steps, (time, station), envelope, covariance)

    variance = np.zeros_like(value)
    value[missing], variance[missing] = solution, inverse[starts[1:] - 1]
    return Imputed(value, variance, covariance + covariance.T - np.diag(covariance.diagonal()))


def lagged(value: Floats, order: int) -> Floats:
    """For each step that has all its lags: its values, those of the step before, and so on."""
    return np.hstack([value[order - lag : len(value) - lag] for lag in range(order + 1)])


Gaps = tuple[Integers, Integers]
Envelope = tuple[Integers, Integers]


@kernel
def _assemble(
    precision: Floats, stations: int, steps: int, gaps: Gaps, envelope: Envelope, out: Floats
) -> None:
    """Each step's equation adds `precision` to the values that it holds."""
    (time, station), (starts, firsts), order = gaps, envelope, len(precision) // stations - 1
    for i in range(len(time)):
        row = out[starts[i] : starts[i + 1]]
        for j in range(firsts[i], i + 1):
            total = 1.0 * (i == j and time[i] < order)
            for step in range(max(time[i], order), min(time[j] + order + 1, steps)):
                lag, other = (step - time[i]) * stations, (step - time[j]) * stations
                total += precision[np.uintp(lag + station[i]), np.uintp(other + station[j])]
            row[j - firsts[i]] = total


@kernel
def _accumulate(
    inverse: Floats, stations: int, steps: int, gaps: Gaps, envelope: Envelope, out: Floats
) -> None:
    """The reverse of `_assemble`, with each pair on one side of the diagonal only."""
    (time, station), (starts, firsts), order = gaps, envelope, len(out) // stations - 1
    for i in range(len(time)):
        row = inverse[starts[i] : starts[i + 1]]
        for j in range(firsts[i], i + 1):
            for step in range(max(time[i], order), min(time[j] + order + 1, steps)):
                lag, other = (step - time[i]) * stations, (step - time[j]) * stations
                out[np.uintp(lag + station[i]), np.uintp(other + station[j])] += row[j - firsts[i]]


@inline
def _add(factor: float, source: Floats, target: Floats) -> None:
    for k in range(len(source)):
        target[k] += factor * source[k]


@inline
def _subtract_product(rows: Floats, first: int, vector: Floats, out: Floats) -> None:
    """Subtract `vector` times the square that begins at column `first`. It takes four rows at a
    time, to store the result less often."""
    count = len(vector)
    for i in range(0, count - 3, 4):
        a, b, c, d = rows[i, first:], rows[i + 1, first:], rows[i + 2, first:], rows[i + 3, first:]
        p, q, r, s = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
        for k in range(count):
            out[k] -= (p * a[k] + q * b[k]) + (r * c[k] + s * d[k])
    for i in range(count // 4 * 4, count):
        _add(-vector[i], rows[i, first : first + count], out)


@kernel
def _solve(envelope: Envelope, matrix: Floats, solution: Floats) -> None:
    """Replace `matrix` by its factor L D L', with D on the diagonal, and solve in place."""
    starts, firsts = envelope
    column, end = np.empty(len(firsts)), 0
    for j in range(len(firsts)):
        while end < len(firsts) and firsts[end] <= j:
            end += 1
        pivot = max(matrix[starts[j + 1] - 1], 1e-12)
        matrix[starts[j + 1] - 1] = pivot
        for i in range(j + 1, end):
            at = starts[i] + j - firsts[i]
            column[i] = matrix[at]
            matrix[at] = factor = column[i] / pivot
            _add(-factor, column[j + 1 : i + 1], matrix[at + 1 :])
            solution[i] -= factor * solution[j]
        solution[j] /= pivot
    for i in range(len(firsts) - 1, -1, -1):
        _add(-solution[i], matrix[starts[i] : starts[i + 1] - 1], solution[firsts[i] :])


@kernel
def _invert(envelope: Envelope, lasts: Integers, factor: Floats, out: Floats) -> None:
    """The inverse within the envelope, from the last column to the first.

    The rows still needed are kept whole in `window`, which is refilled as it runs out.
    """
    starts, firsts = envelope
    widest = 1
    for j in range(len(lasts)):
        widest = max(widest, lasts[j] - j)
    size = 2 * widest
    window, origin = np.empty((size, size)), len(lasts) - size
    below, column = np.empty(widest), np.empty(widest)
    for j in range(len(lasts) - 1, -1, -1):
        count = lasts[j] - j - 1
        if j < origin:
            for i in range(count):
                for k in range(count):
                    window[size - count + i, size - count + k] = window[i, k]
            origin = j + 1 + count - size
        here = j - origin
        for i in range(count):
            below[i], column[i] = factor[starts[j + 1 + i] + j - firsts[j + 1 + i]], 0.0
        _subtract_product(window[here + 1 :], here + 1, below[:count], column)
        variance = 1 / factor[starts[j + 1] - 1]
        for i in range(count):
            at = starts[j + 1 + i] + j - firsts[j + 1 + i]
            variance -= below[i] * column[i]
            out[at] = window[here, here + 1 + i] = window[here + 1 + i, here] = column[i]
        out[starts[j + 1] - 1] = window[here, here] = variance
