"""What cells share across the map: a few maps, each with its own series in time.

    value[cell, time] = level[cell] + offset[time] + maps[cell] @ series[time] + residual

This is probabilistic PCA with the gaps left as gaps, fitted by variational Bayes. The residual's
variance is a cell's own times a scene's own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, load, padded, scratch, store

#: How many observations the common variance counts for, in that of a cell or a scene.
_PRIOR_COUNT = 8.0
_SMALLEST = 1e-10
_LEVEL_SHARE = 0.5


class Side(NamedTuple):
    """The Gaussian posterior of each cell's, or each scene's, coefficients.

    Row 0 is the level or the offset, which multiplies a one on the other side.
    """

    mean: Floats  # (coefficient, member)
    covariance: Floats  # (lower triangle, member)
    #: This side's factor of the residual variance.
    spread: Floats

    @property
    def design(self) -> Floats:
        """What the other side's coefficients multiply."""
        return np.vstack([np.ones_like(self.mean[:1]), self.mean[1:]])

    def products(self, uncertain: bool = True) -> Floats:
        """The expected lower triangle of `design` times itself."""
        design = self.design
        rows, columns = np.tril_indices(len(design))
        products = design[rows] * design[columns]
        if uncertain:
            products += self.covariance * (columns > 0)[:, None]
        return products


@dataclass(frozen=True)
class Patterns:
    cells: Side
    scenes: Side

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Patterns":
        return cls(*(Side(np.zeros((1, n)), np.full((1, n), 1e3), np.ones(n)) for n in shape))

    def swept(self, value: Floats, weight: Floats) -> "Patterns":
        """Update the scenes and then the cells. `value` is already times `weight`."""
        scenes = _update(value.T, weight.T, self.scenes, self.cells)
        return Patterns(_update(value, weight, self.cells, scenes), scenes)

    @property
    def rank(self) -> int:
        return len(self.cells.mean) - 1

    def mean(self, out: Floats | None = None) -> Floats:
        cells, scenes = self.cells, self.scenes
        left = np.vstack([cells.design, cells.mean[:1]])
        return np.matmul(left.T, np.vstack([scenes.mean, scenes.design[:1]]), out=out)

    def doubts(self) -> tuple[Floats, Floats]:
        """The variance of `mean` that is owed to the cells' coefficients, and to the scenes'."""
        rows, columns = np.tril_indices(self.rank + 1)
        twice = np.where(rows == columns, 1.0, 2.0)[:, None]
        return (
            self.cells.covariance.T @ (twice * self.scenes.products(uncertain=False)),
            self.cells.products(uncertain=False).T @ (twice * self.scenes.covariance),
        )

    def loadings(self) -> Floats:
        """(cell, axis): the level and the maps, such that cells which behave alike lie close."""
        maps, series = self.cells.mean[1:], self.scenes.mean[1:]
        level = self.cells.mean[0] + series.mean(axis=1) @ maps
        parts = [(_LEVEL_SHARE, level[:, None])]
        if self.rank:
            strengths, turn = np.linalg.eigh(np.atleast_2d(np.cov(series)))
            parts.append((1.0, maps.T @ turn * np.sqrt(np.maximum(strengths, 0))))
        return np.hstack(
            [share * own / np.sqrt(own.var(axis=0).sum() + _SMALLEST) for share, own in parts]
        )

    def widened(self, value: Floats, weight: Floats, rank: int) -> "Patterns":
        """With the leading singular vectors of the residual as further patterns."""
        roots = np.sqrt(self.cells.spread), np.sqrt(self.scenes.spread)
        residual = value - self.mean()
        residual *= weight
        residual /= roots[0][:, None]
        residual /= roots[1]
        more = rank - self.rank
        series = np.random.default_rng(0).normal(size=(value.shape[1], more + 4))
        for _ in range(3):
            series = np.linalg.qr(residual.T @ (residual @ series))[0]
        maps = residual @ series
        turn = np.linalg.eigh(maps.T @ maps)[1][:, : -more - 1 : -1]
        size = len(series) ** 0.5
        added = (maps @ turn).T * roots[0] / size, (series @ turn).T * roots[1] * size
        sides = []
        for side, rows in zip((self.cells, self.scenes), added, strict=True):
            covariance = np.zeros(((rank + 1) * (rank + 2) // 2, rows.shape[1]))
            covariance[: len(side.covariance)] = side.covariance
            sides.append(Side(np.vstack([side.mean, rows]), covariance, side.spread))
        return Patterns(*sides)

    def respread(self, residual: Floats, present: Mask, fitted: bool = True) -> "Patterns":
        """With each cell's and scene's variance, shrunk toward the usual one.

        `fitted` says that each coefficient has taken up an observation, as far as those fix it.
        """
        sides, spreads = (self.cells, self.scenes), []
        sums = _squares(residual, present, self.cells.spread, self.scenes.spread)
        for (squares, count), side in zip(sums, sides, strict=True):
            if fitted:
                prior = _prior(side)[1].diagonal()[:, None]
                own = side.covariance[np.cumsum(np.arange(1, self.rank + 2)) - 1]
                count = np.maximum(count - np.clip(1 - own / prior, 0, 1).sum(axis=0), count / 4)
            typical = np.median(squares[count > 0] / count[count > 0])
            usual = np.clip(squares.sum() / count.sum(), _SMALLEST, 3 * typical + _SMALLEST)
            spreads.append((squares + _PRIOR_COUNT * usual) / (count + _PRIOR_COUNT))
        spreads[1] /= spreads[1].mean()
        return Patterns(*(s._replace(spread=own) for s, own in zip(sides, spreads, strict=True)))


def _prior(side: Side) -> tuple[Floats, Floats]:
    """The mean and covariance of the coefficients over a side's members."""
    size, count = side.mean.shape
    centre = side.mean.mean(axis=1)
    lower = np.zeros((size, size))
    lower[np.tril_indices(size)] = side.covariance.mean(axis=1)
    centred = side.mean - centre[:, None]
    covariance = centred @ centred.T / count + lower + np.tril(lower, -1).T
    return centre, covariance + np.diag(1e-6 * covariance.diagonal() + _SMALLEST)


def _update(weighted: Floats, weight: Floats, own: Side, other: Side) -> Side:
    """The posterior of one side, whose members are the rows of the arrays, given the other."""
    size, count = own.mean.shape
    rows, columns = np.tril_indices(size)
    centre, covariance = _prior(own)
    prior = np.linalg.inv(covariance)
    design = other.design
    intercepts = design * other.mean[0]
    intercepts[1:] += other.covariance[columns == 0][1:]
    sums = (np.vstack([other.products(), intercepts]) / other.spread) @ weight.T
    sums[len(rows) :] = (design / other.spread) @ weighted.T - sums[len(rows) :]
    sums /= own.spread
    sums += np.concatenate([prior[rows, columns], prior @ centre])[:, None]
    sums = padded(sums)
    _invert(sums, size)
    return Side(sums[len(rows) :, :count], sums[: len(rows), :count], own.spread)


@kernel
def _invert(systems: Floats, size: int) -> None:
    """Each column holds a lower triangle and a right-hand side: replace them by the inverse and
    the solution, with the sweep operator."""
    table, pivots = scratch(1, len(systems))[0], scratch(1, size + 1)[0]
    for first in range(0, systems.shape[1], WIDTH):
        for entry in range(len(systems)):
            store(table, (entry, 0), load(systems, (entry, first)))
        for k in range(size):
            for i in range(size + 1):
                store(
                    pivots, (i, 0), load(table, (max(i, k) * (max(i, k) + 1) // 2 + min(i, k), 0))
                )
            inverse = 1.0 / load(pivots, (k, 0))
            for i in range(size + 1):
                factor, row = load(pivots, (i, 0)) * inverse, i * (i + 1) // 2
                for j in range(min(i + 1, size)):
                    swept = load(table, (row + j, 0)) - factor * load(pivots, (j, 0))
                    store(table, (row + j, 0), swept)
            for i in range(size + 1):
                entry = max(i, k) * (max(i, k) + 1) // 2 + min(i, k)
                store(table, (entry, 0), load(pivots, (i, 0)) * inverse)
            store(table, (k * (k + 3) // 2, 0), 0.0 - inverse)
        for entry in range(len(systems)):
            sign = -1.0 if entry < len(systems) - size else 1.0
            store(systems, (entry, first), sign * load(table, (entry, 0)))


@kernel
def _squares(
    residual: Floats, present: Mask, of_cell: Floats, of_scene: Floats
) -> tuple[Floats, Floats]:
    """(Sum of squares, count) for each cell and each scene, in units of the other's variance."""
    by_cell, by_scene = np.zeros((2, len(of_cell))), np.zeros((2, len(of_scene)))
    per_scene = 1 / of_scene
    for cell in range(len(of_cell)):
        per_cell, total, count = 1 / of_cell[cell], 0.0, 0.0
        for time in range(len(of_scene)):
            square = present[cell, time] * residual[cell, time] ** 2
            total, count = total + square * per_scene[time], count + present[cell, time]
            by_scene[0, time] += square * per_cell
            by_scene[1, time] += present[cell, time]
        by_cell[0, cell], by_cell[1, cell] = total, count
    return by_cell, by_scene
