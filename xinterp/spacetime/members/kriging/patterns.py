"""What cells share across the map: a few maps, each with its own series in time.

    value[cell, time] = level[cell] + offset[time] + maps[cell] · series[time] + residual

This is probabilistic PCA with the gaps left as gaps, fitted by variational Bayes (Ilin and Raiko
2010). The residual's variance is a cell's own times a scene's own.

The residual is itself smooth in space, and least squares would spend the patterns on each day's
weather, which kriging finds anyway. So after the first sweeps the mean residual of the cells around
is taken off each value. This high-pass filter leaves the patterns what neighbours cannot tell.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.kernels.compiling import inline, kernel
from xinterp.spacetime.members.kriging.factors import Factors
from xinterp.spacetime.sample import Sample

#: How many observations the common variance counts for, in that of a cell or a scene.
_PRIOR_COUNT = 8.0
#: Single precision cannot fix the coefficients against a smaller variance.
_SMALLEST = 1e-6
#: The least variance of a scene, against the mean. Where cells are seldom seen, the patterns would
#: otherwise run through a few scenes exactly, and trust those ever more.
_CALMEST = 0.03
_MOST_LEVERAGE = 0.8
#: The cells around each, whose mean residual is taken off its value.
_AROUND = 20
#: A tile with more values than this gets fewer sweeps.
_LARGE_TILE = 2**20


class _Sweeps(NamedTuple):
    """For each stage, the sweeps over the plain values and then over the high-passed ones."""

    levels: tuple[int, int]
    new_patterns: tuple[int, int]
    new_values: tuple[int, int]


_USUAL_SWEEPS = _Sweeps((1, 2), (1, 3), (0, 2))
#: These save a tenth of a fill's time, and add at most 1.6% to its error on real cubes.
_FEWER_SWEEPS = _Sweeps((1, 1), (1, 2), (0, 1))


class Patterns(NamedTuple):
    cells: Factors
    scenes: Factors

    @property
    def rank(self) -> int:
        return len(self.cells.mean) - 1

    def means(self) -> Iterator[tuple[slice, Array]]:
        """The fit, for blocks of cells."""
        maps = np.vstack([self.cells.design, self.cells.mean[:1]])
        series = np.vstack([self.scenes.mean, self.scenes.design[:1]])
        return ((block, maps[:, block].T @ series) for block in self.cells.blocks)

    def variances(self) -> Iterator[tuple[Array, Array]]:
        """For blocks of cells, the variance of the fit that is owed to them, and to the scenes."""
        cells, scenes = self
        rows, columns = np.tril_indices(self.rank + 1)
        twice = np.where(rows == columns, 1, 2).astype(np.float32)[:, None]
        series = twice * scenes.design[rows] * scenes.design[columns]
        spread = twice * scenes.covariance
        for block in cells.blocks:
            maps = cells.products(block, np.ones(block.stop - block.start), False)[: len(rows)]
            yield cells.covariance[:, block].T @ series, maps.T @ spread

    def loadings(self, count: int) -> Floats:
        """(cell, axis): the level and the leading maps, so that cells which are alike lie close."""
        maps, series = self.cells.mean[1:].astype(float), self.scenes.mean[1:].astype(float)
        parts = [(0.5, (self.cells.mean[0] + series.mean(axis=1) @ maps)[:, None])]
        if self.rank:
            strengths, turn = np.linalg.eigh(np.atleast_2d(np.cov(series)))
            maps = maps.T @ turn * np.sqrt(np.maximum(strengths, 0))
            turn = np.linalg.eigh(np.atleast_2d(np.cov(maps.T)))[1]
            parts.append((1.0, maps @ turn[:, -count:]))
        return np.hstack([share * p / np.sqrt(p.var(axis=0).sum() + 1e-10) for share, p in parts])


class LeftOut(NamedTuple):
    """What patterns leave at each (cell, time), as if its own value had not been seen.

    A fit's own residuals are smaller than its errors in the gaps, and would mislead the kriging.
    """

    #: In a gap, where the value counts as zero, this is minus the fit.
    residual: Array
    #: The variance of the fit.
    uncertainty: Array
    cell_variance: Floats
    scene_variance: Floats


class PatternFitter:
    """Fits patterns to one sample. It keeps its work arrays, as fresh memory is slow."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self._value = sample, sample.value.astype(np.float32)
        self._present = sample.present.astype(np.float32)
        self._sweeps = _FEWER_SWEEPS if sample.value.size > _LARGE_TILE else _USUAL_SWEEPS
        self._usual_error = 0.0 if sample.error is None else np.median(sample.error)
        self._around = np.ascontiguousarray(sample.neighbour_graph.nearest[:, 1 : 1 + _AROUND])
        work = np.empty((4, *sample.value.shape), np.float32)
        self._share, self._residual, self._squares, self._high_passed = work
        _shares(self._present, self._around, self._share)

    def levels(self) -> Patterns:
        """The fit of rank 0. It starts from each cell's mean: where scenes share no cell, nothing
        else tells the cells' levels from the scenes' offsets."""
        sample = self._sample
        level = sample.value.sum(axis=1) / np.maximum(sample.cell_counts, 1)
        cells = Factors.of(level[None], np.full(len(level), 0.1))
        steps = sample.value.shape[1]
        scenes = Factors.of(np.zeros((1, steps)), np.ones(steps))
        cells.covariance[:], scenes.covariance[:] = 0.01, 1
        return self._fit(Patterns(cells, scenes), *self._sweeps.levels)

    def grown(self, start: Patterns, rank: int) -> Patterns:
        """A fit of higher rank. New patterns start as the singular vectors of the residual."""
        residual = self._left_by(start, self._weight(start))
        roots = [np.sqrt(side.variance).astype(np.float32) for side in start]
        residual /= roots[0][:, None]
        residual /= roots[1]
        more = rank - start.rank
        series = np.random.default_rng(0).normal(size=(residual.shape[1], more + 4))
        for _ in range(3):
            series = np.linalg.qr(residual.T @ (residual @ series.astype(np.float32)))[0]
        maps = (residual @ series).astype(float)
        turn = np.linalg.eigh(maps.T @ maps)[1][:, : -more - 1 : -1]
        size = len(series) ** 0.5
        added = (maps @ turn).T * roots[0] / size, (series @ turn).T * roots[1] * size
        sides = []
        for side, rows in zip(start, added, strict=True):
            sides.append(Factors.of(np.vstack([side.mean, rows]), side.variance))
            sides[-1].covariance[: len(side.covariance)] = side.covariance
        return self._fit(Patterns(*sides), *self._sweeps.new_patterns)

    def refitted(self, start: Patterns) -> Patterns:
        """Carry on from a fit to most of the same observations."""
        return self._fit(start, *self._sweeps.new_values)

    def left_out(self, patterns: Patterns) -> LeftOut:
        weight = self._weight(patterns)
        self._high_pass(patterns, weight)
        residual, uncertainty = np.empty((2, *weight.shape), np.float32)
        of_cell, of_scene = (side.variance for side in patterns)
        precisions = [(1 / variance).astype(np.float32) for variance in (of_cell, of_scene)]
        for (rows, mean), variances in zip(patterns.means(), patterns.variances(), strict=True):
            data = self._value[rows], self._high_passed[rows], weight[rows]
            out = residual[rows], uncertainty[rows], self._squares[rows]
            _leave_out((precisions[0][rows], precisions[1]), (mean, *variances), data, out)
        counts = self._sample.cell_counts, self._sample.scene_counts
        for _ in range(2):
            of_cell, of_scene = map(shrunk, self._margins(of_cell, of_scene), counts)
            of_scene /= of_scene.mean()
        # Cells are often seldom seen for the same reason that they are rough, as on a coast.
        sparsity = np.maximum(1 - 5 * counts[0] / max(np.median(counts[0]), 1), 0)
        of_cell += sparsity * np.maximum(of_cell[self._around[:, :8]].mean(axis=1) - of_cell, 0)
        return LeftOut(residual, uncertainty, of_cell, of_scene)

    def _fit(self, patterns: Patterns, plain: int, high_passed: int) -> Patterns:
        for sweep in range(1, plain + 1):
            patterns = self._swept(patterns, self._value, weight := self._weight(patterns))
            if sweep < plain:
                np.square(self._left_by(patterns, weight), out=self._squares)
                patterns = self._with_variances(patterns)
        for _ in range(high_passed):
            self._high_pass(patterns, weight := self._weight(patterns))
            patterns = self._swept(self._with_variances(patterns), self._high_passed, weight)
        return patterns

    def _swept(self, patterns: Patterns, value: Array, weight: Array) -> Patterns:
        weighted = value if weight is self._present else weight * value
        scenes = patterns.scenes.updated(weighted.T, weight.T, patterns.cells)
        return Patterns(patterns.cells.updated(weighted, weight, scenes), scenes)

    def _weight(self, patterns: Patterns) -> Array:
        """What each value counts for: less, if its known error is unusually large."""
        if self._sample.error is None:
            return self._present
        usual = np.maximum(np.outer(*(side.variance for side in patterns)), self._usual_error)
        return (self._present / np.maximum(self._sample.error / usual, 1)).astype(np.float32)

    def _left_by(self, patterns: Patterns, weight: Array) -> Array:
        for rows, mean in patterns.means():
            _subtract(self._value[rows], mean, weight[rows], self._residual[rows])
        return self._residual

    def _high_pass(self, patterns: Patterns, weight: Array) -> None:
        """Write the values less the mean residual around each, and the squares of what is left."""
        residual = self._left_by(patterns, weight)
        _high_pass(
            self._value, residual, self._around, self._share, self._high_passed, self._squares
        )

    def _with_variances(self, patterns: Patterns) -> Patterns:
        """Estimate each cell's and each scene's variance, from the latest squared residuals."""
        counts, variances = (self._sample.cell_counts, self._sample.scene_counts), []
        sums = self._margins(patterns.cells.variance, patterns.scenes.variance)
        for total, count, side in zip(sums, counts, patterns, strict=True):
            # Each coefficient has taken up an observation, as far as the observations fix it.
            posterior = side.covariance[np.cumsum(np.arange(1, patterns.rank + 2)) - 1]
            prior = side.mean.var(axis=1) + posterior.mean(axis=1) + 1e-10
            taken = np.clip(1 - posterior / prior[:, None], 0, 1).sum(axis=0)
            # Where that leaves too few, the last estimate stands in, or it would fall to nothing.
            lacking = np.maximum(taken - 0.75 * count, 0)
            variances.append(shrunk(total + lacking * side.variance, count - taken + lacking))
        of_cell, of_scene = variances[0], np.maximum(variances[1] / variances[1].mean(), _CALMEST)
        cells, scenes = patterns
        return Patterns(cells._replace(variance=of_cell), scenes._replace(variance=of_scene))

    def _margins(self, of_cell: Floats, of_scene: Floats) -> tuple[Floats, Floats]:
        """The sum of squares of each cell and of each scene, in units of the other's variance."""
        per_cell, per_scene = (1 / of_cell).astype("f4"), (1 / of_scene).astype("f4")
        return (self._squares @ per_scene).astype(float), (per_cell @ self._squares).astype(float)


def shrunk(total: Floats, count: Array) -> Floats:
    """Variances from sums of squares, drawn toward the usual one. A few wild units cannot raise
    that much."""
    typical = np.median(total[count > 0] / count[count > 0])
    usual = np.clip(total.sum() / count.sum(), _SMALLEST, 3 * typical + _SMALLEST)
    return np.maximum((total + _PRIOR_COUNT * usual) / (count + _PRIOR_COUNT), _SMALLEST)


@inline
def _sum_rows(value: Array, rows: Integers, total: Array) -> None:
    for time in range(len(total)):
        total[time] = 0
    for at in range(0, len(rows) - 3, 4):  # four at a time, to store the total less often
        a, b, c, d = value[rows[at]], value[rows[at + 1]], value[rows[at + 2]], value[rows[at + 3]]
        for time in range(len(total)):
            total[time] += (a[time] + b[time]) + (c[time] + d[time])
    for at in range(len(rows) // 4 * 4, len(rows)):
        for time in range(len(total)):
            total[time] += value[rows[at], time]


@kernel
def _shares(present: Array, around: Integers, out: Array) -> None:
    """One over the number of observations at and around each observation."""
    for cell in range(len(present)):
        _sum_rows(present, around[cell], out[cell])
        for time in range(present.shape[1]):
            out[cell, time] = present[cell, time] / (np.float32(1) + out[cell, time])


@kernel
def _subtract(value: Array, mean: Array, weight: Array, out: Array) -> None:
    for cell in range(len(value)):
        for time in range(value.shape[1]):
            out[cell, time] = weight[cell, time] * (value[cell, time] - mean[cell, time])


@kernel
def _high_pass(
    value: Array,
    residual: Array,
    around: Integers,
    share: Array,
    high_passed: Array,
    squares: Array,
) -> None:
    total = np.empty(value.shape[1], np.float32)
    for cell in range(len(value)):
        _sum_rows(residual, around[cell], total)
        for time in range(len(total)):
            total[time] *= share[cell, time]
            high_passed[cell, time] = value[cell, time] - total[time]
        for time in range(len(total)):
            rest = residual[cell, time] - total[time]
            squares[cell, time] = rest * rest


@kernel
def _leave_out(
    precisions: tuple[Array, Array],
    fit: tuple[Array, Array, Array],
    data: tuple[Array, Array, Array],
    out: tuple[Array, Array, Array],
) -> None:
    """Take each observation's leverage on its cell, and on its scene, out of the fit."""
    (of_cell, of_scene), (mean, by_cell, by_scene) = precisions, fit
    (value, high_passed, weight), (residual, uncertainty, squares) = data, out
    zero, one, most = np.float32(0), np.float32(1), np.float32(_MOST_LEVERAGE)
    for cell in range(len(of_cell)):
        for time in range(len(of_scene)):
            precision = weight[cell, time] * of_cell[cell] * of_scene[time]
            across, along = max(by_cell[cell, time], zero), max(by_scene[cell, time], zero)
            kept = (one - min(precision * across, most)) * (one - min(precision * along, most))
            squares[cell, time], uncertainty[cell, time] = one / kept - one, (across + along) / kept
        for time in range(len(of_scene)):
            pulled = (high_passed[cell, time] - mean[cell, time]) * squares[cell, time]
            residual[cell, time] = value[cell, time] - mean[cell, time] + pulled
        for time in range(len(of_scene)):
            squares[cell, time] = (weight[cell, time] * residual[cell, time]) ** 2
