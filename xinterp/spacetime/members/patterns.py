"""What cells share across the map: a few maps, each with its own series in time.

    value[cell, time] = level[cell] + offset[time] + maps[cell] @ series[time] + residual

This is probabilistic PCA with the gaps left as gaps, fitted by variational Bayes. The residual's
variance is a cell's own times a scene's own.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, aligned, load, padded, store

#: How many observations the common variance counts for, in that of a cell or a scene.
_PRIOR_COUNT = 8.0
_SMALLEST = 1e-10
#: The least variance of a scene, against the mean. Where cells are seldom seen, the patterns would
#: otherwise run through a few scenes exactly, and trust those ever more.
_CALMEST = 0.03
_LEVEL_SHARE = 0.5
#: So that the members' normal equations stay in the cache.
_MEMBERS_AT_ONCE = 512

#: How many observations each cell has, and each scene.
Counts = tuple[Integers, Integers]


class Side(NamedTuple):
    """The Gaussian posterior of each cell's, or each scene's, coefficients.

    Row 0 is the level or the offset, which multiplies a one on the other side.
    """

    mean: Floats  # (coefficient, member)
    covariance: Floats  # (lower triangle, member)
    #: This side's factor of the residual variance.
    spread: Floats
    #: The covariance of the coefficients over the members.
    prior: Floats

    @classmethod
    def of(cls, mean: Floats, covariance: Floats, spread: Floats) -> "Side":
        size, count = mean.shape
        lower = np.zeros((size, size))
        lower[np.tril_indices(size)] = covariance.mean(axis=1)
        centred = mean - mean.mean(axis=1, keepdims=True)
        prior = centred @ centred.T / count + lower + np.tril(lower, -1).T
        prior += np.diag(1e-6 * prior.diagonal() + _SMALLEST)
        return cls(np.ascontiguousarray(mean), np.ascontiguousarray(covariance), spread, prior)

    @property
    def design(self) -> Floats:
        """What the other side's coefficients multiply."""
        return np.vstack([np.ones_like(self.mean[:1]), self.mean[1:]])

    @property
    def blocks(self) -> list[slice]:
        count = len(self.spread)
        firsts = range(0, count, _MEMBERS_AT_ONCE)
        return [slice(first, min(first + _MEMBERS_AT_ONCE, count)) for first in firsts]

    def products(self, block: slice, scale: Floats, uncertain: bool) -> Floats:
        """The expected lower triangle of `design` times itself, then `design` times row 0."""
        out = np.empty((len(self.covariance) + len(self.mean), block.stop - block.start))
        _products(self.mean, self.covariance, block.start, scale, float(uncertain), out)
        return out


@dataclass(frozen=True)
class Patterns:
    cells: Side
    scenes: Side

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Patterns":
        return cls(*(Side.of(np.zeros((1, n)), np.full((1, n), 1e3), np.ones(n)) for n in shape))

    def swept(self, value: Floats, weight: Floats) -> "Patterns":
        """Update the scenes and then the cells. `value` is already times `weight`."""
        scenes = _update(value.T, weight.T, self.scenes, self.cells)
        return Patterns(_update(value, weight, self.cells, scenes), scenes)

    @property
    def rank(self) -> int:
        return len(self.cells.mean) - 1

    def means(self) -> Iterator[tuple[slice, Floats]]:
        """The fit, for blocks of cells."""
        maps = np.vstack([self.cells.design, self.cells.mean[:1]])
        series = np.vstack([self.scenes.mean, self.scenes.design[:1]])
        return ((block, maps[:, block].T @ series) for block in self.cells.blocks)

    def doubts(self) -> Iterator[tuple[Floats, Floats]]:
        """For blocks of cells, the variance of the fit that is owed to them, and to the scenes."""
        cells, scenes = self.cells, self.scenes
        rows, columns = np.tril_indices(self.rank + 1)
        twice = np.where(rows == columns, 1.0, 2.0)[:, None]
        series = twice * scenes.design[rows] * scenes.design[columns]
        unsure = twice * scenes.covariance
        for block in cells.blocks:
            maps = cells.products(block, np.ones(block.stop - block.start), False)[: len(rows)]
            yield cells.covariance[:, block].T @ series, maps.T @ unsure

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

    def widened(self, residual: Array, rank: int) -> "Patterns":
        """With the leading singular vectors of `residual`, which is spent, as further patterns."""
        roots = np.sqrt(self.cells.spread), np.sqrt(self.scenes.spread)
        residual /= roots[0][:, None].astype(residual.dtype)
        residual /= roots[1].astype(residual.dtype)
        more = rank - self.rank
        series = np.random.default_rng(0).normal(size=(residual.shape[1], more + 4))
        for _ in range(3):
            series = np.linalg.qr(residual.T @ (residual @ series.astype(residual.dtype)))[0]
        maps = (residual @ series).astype(float)
        turn = np.linalg.eigh(maps.T @ maps)[1][:, : -more - 1 : -1]
        size = len(series) ** 0.5
        added = (maps @ turn).T * roots[0] / size, (series @ turn).T * roots[1] * size
        sides = []
        for side, rows in zip((self.cells, self.scenes), added, strict=True):
            covariance = np.zeros(((rank + 1) * (rank + 2) // 2, rows.shape[1]))
            covariance[: len(side.covariance)] = side.covariance
            sides.append(Side.of(np.vstack([side.mean, rows]), covariance, side.spread))
        return Patterns(*sides)

    def respread(self, squares: Array, counts: Counts) -> "Patterns":
        """With each cell's and scene's variance, from the squared residuals of this very fit."""
        sides, spreads = (self.cells, self.scenes), []
        sums = _margins(squares, self.cells.spread, self.scenes.spread)
        for total, count, side in zip(sums, counts, sides, strict=True):
            # Each coefficient has taken up an observation, as far as the observations fix it.
            own = side.covariance[np.cumsum(np.arange(1, self.rank + 2)) - 1]
            taken = np.clip(1 - own / side.prior.diagonal()[:, None], 0, 1).sum(axis=0)
            # Where that leaves too few, the last estimate stands in, or it would fall to nothing.
            lacking = np.maximum(taken - 0.75 * count, 0)
            spreads.append(_shrunk(total + lacking * side.spread, count - taken + lacking))
        spreads[1] = np.maximum(spreads[1] / spreads[1].mean(), _CALMEST)
        return Patterns(*(s._replace(spread=own) for s, own in zip(sides, spreads, strict=True)))

    def spreads(self, squares: Array, counts: Counts, around: Integers) -> tuple[Floats, Floats]:
        """The same from left-out errors. A cell seldom seen takes after the cells `around` it."""
        of_cell, of_scene = self.cells.spread, self.scenes.spread
        for _ in range(2):
            of_cell, of_scene = map(_shrunk, _margins(squares, of_cell, of_scene), counts)
            of_scene /= of_scene.mean()
        # Cells are often seldom seen for the same reason that they are rough, as on a coast.
        rarity = np.maximum(1 - 5 * counts[0] / np.median(counts[0]), 0)
        return of_cell + rarity * np.maximum(of_cell[around].mean(axis=1) - of_cell, 0), of_scene


def _margins(squares: Array, of_cell: Floats, of_scene: Floats) -> tuple[Floats, Floats]:
    """The sum for each cell and for each scene, in units of the other's variance."""
    per_cell, per_scene = ((1 / own).astype(squares.dtype) for own in (of_cell, of_scene))
    return (squares @ per_scene).astype(float), (per_cell @ squares).astype(float)


def _shrunk(total: Floats, count: Array) -> Floats:
    """Variances, drawn toward the usual one, which a few wild members cannot raise much."""
    typical = np.median(total[count > 0] / count[count > 0])
    usual = np.clip(total.sum() / count.sum(), _SMALLEST, 3 * typical + _SMALLEST)
    return np.asarray((total + _PRIOR_COUNT * usual) / (count + _PRIOR_COUNT))


def _update(weighted: Floats, weight: Floats, own: Side, other: Side) -> Side:
    """The posterior of one side, whose members are the rows of the arrays, given the other."""
    size, count = own.mean.shape
    precision, entries = np.linalg.inv(own.prior), len(own.covariance)
    prior = np.r_[precision[np.tril_indices(size)], precision @ own.mean.mean(axis=1)]
    seen = (other.design / other.spread) @ weighted.T
    out = aligned(entries + size, count)
    for rows in own.blocks:
        sums = functools.reduce(
            np.add,
            (
                other.products(block, 1 / other.spread[block], True) @ weight[rows, block].T
                for block in other.blocks
            ),
        )
        sums[entries:] = seen[:, rows] - sums[entries:]
        sums = padded(sums)
        _solve(sums, padded(1 / own.spread[None, rows]), prior, aligned(len(out) + size + 1, WIDTH))
        out[:, rows] = sums[:, : rows.stop - rows.start]
    return Side.of(out[entries:], out[:entries], own.spread)


@kernel
def _products(
    mean: Floats, covariance: Floats, first: int, scale: Floats, doubt: float, out: Floats
) -> None:
    size, ones, entry = len(mean), np.ones(len(scale)), 0
    for i in range(size):
        row = mean[i, first:] if i else ones
        for j in range(i + 1):
            column, unsure = mean[j, first:], covariance[entry, first:]
            product, share = out[entry if j else len(covariance) + i], doubt if i else 0.0
            for member in range(len(scale)):
                both = row[member] * column[member] + share * unsure[member]
                product[member] = scale[member] * both
            if j == 0:
                for member in range(len(scale)):
                    out[entry, member] = scale[member] * row[member]
            entry += 1


@kernel
def _solve(systems: Floats, scale: Floats, prior: Floats, table: Floats) -> None:
    """Each column, times `scale` and plus `prior`, is a lower triangle and a right-hand side:
    replace them by the inverse and the solution, with the sweep operator."""
    size, pivots = len(table) - len(systems) - 1, table[len(systems) :]
    for first in range(0, systems.shape[1], WIDTH):
        for entry in range(len(systems)):
            own = load(systems, (entry, first)) * load(scale, (0, first))
            store(table, (entry, 0), own + prior[entry])
        for k in range(size):
            for i in range(size + 1):
                entry = max(i, k) * (max(i, k) + 1) // 2 + min(i, k)
                store(pivots, (i, 0), load(table, (entry, 0)))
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
