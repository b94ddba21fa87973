"""How the errors of different filled values go together, and joint draws of them.

A draw is the mean plus the standard error times a field of unit variance. That field is a sum of
parts, each correlated over one distance and one duration:

    correlation = Σ share[length, duration] × r(distance / length) × r(lag / duration)

The shares are fitted to products of pairs of held-out errors. Errors reach further deep in a gap
than at its edge, so there is a set of shares for each, and one for scenes that tell nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import KDTree

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.basics.hashing import keyed_integers
from xinterp.field.simulation import FIELDS, Lattice, add_fields, correlation
from xinterp.spacetime.held_out import HeldOut
from xinterp.spacetime.neighbours import Entries
from xinterp.spacetime.sample import DISTANCE, UNLINKED

#: In cells and in steps. They are the same for all tiles, so that a draw has no seam.
LENGTHS = 0.0, 2.0, 5.0, 13.0, 35.0, 100.0, np.inf
DURATIONS = 0.0, 3.0, 10.0, 40.0, np.inf
#: The kinds of target: at a gap's edge, deep inside it, and in a scene that tells nothing.
EDGE, DEEP, UNSEEN, NEW_PLACE = range(4)
#: The distance, in cells, at which a target is wholly deep.
_DEEP_DISTANCE = 8.0
_PARTS = len(LENGTHS) * len(DURATIONS)
#: How many pairs of each sort are drawn for each error.
_PAIRS = 2
#: What the sums count for beyond their own precision, since the parts fit the pairs only roughly.
_SUM_EMPHASIS = 5.0
#: The sums' variance is taken this many of its own standard errors high, to err wide.
_CAUTION = 0.5
#: Scores are cut off here, or a few pairs would decide everything.
_LARGEST_SCORE = 5.0
#: How strongly each kind's shares are drawn toward those of all kinds together.
_POOLING = 0.1
_NEGLIGIBLE = 0.001


def depth_of(separation: Floats) -> Array:
    """A target's kind, as a number. Between the edge and the inside it is a fraction."""
    depth = np.clip(separation[DISTANCE] / np.log(_DEEP_DISTANCE), EDGE, DEEP)
    return np.where(separation[UNLINKED] > 0, UNSEEN, depth).astype(np.float32)


class ErrorSample(NamedTuple):
    """Errors at held-out values."""

    at: Entries
    fold: Integers
    #: The error over its standard error.
    score: Floats
    #: The standard error, times the root of the value's importance.
    size: Floats
    depth: Array

    @classmethod
    def of(cls, held_out: HeldOut, error: Floats, variance: Floats) -> "ErrorSample":
        fold = np.repeat(range(len(held_out.folds)), [len(fold.truth) for fold in held_out.folds])
        size = np.sqrt(variance)
        return cls(
            held_out.at,
            fold,
            error / size,
            size * held_out.importance**0.5,
            depth_of(held_out.separation),
        )


def fit_shares(errors: ErrorSample, points: Floats, steps: Floats) -> Floats:
    """The shares (kind, length, duration), for cells at `points` and times at `steps`.

    Pairs drawn at random tell the shape of the correlation. But a sum's error hangs on a faint
    correlation among very many pairs, so the sums over scenes, cells and blocks are matched too.
    """
    random, where, when = np.random.default_rng(0), points[errors.at.cell], steps[errors.at.time]
    score = errors.score.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    kinds = np.maximum(1 - abs(errors.depth - np.array([[EDGE], [DEEP], [UNSEEN]])), 0)
    size = np.minimum(errors.size / np.median(errors.size), 3)
    equations = np.zeros((len(kinds), _PARTS - 1, _PARTS))

    def parts(other: Integers) -> Array:
        """Each part's correlation between an error and its `other`, without the white part."""
        distance, lag = np.linalg.norm(where - where[other], axis=1), abs(when - when[other])
        in_space = np.array([correlation(distance, length) for length in LENGTHS], np.float32)
        in_time = np.array([correlation(lag, duration) for duration in DURATIONS], np.float32)
        design = (in_space[:, None] * in_time).reshape(_PARTS, -1)[1:]
        return np.asarray(design * (other != np.arange(len(other))))

    def add_pairs(other: Integers, design: Array) -> None:
        both = np.vstack([design, (score * score[other]).astype(np.float32)])
        for system, belongs in zip(equations, kinds, strict=True):
            weight = np.sqrt(size * size[other]) * (belongs + belongs[other]) / 2
            system += (design * weight.astype(np.float32)) @ both.T

    places = np.column_stack([where, 2 * when, 1e6 * errors.fold])
    near = KDTree(places).query(places, k=min(24, len(when)))[1].reshape(len(when), -1)
    for column in random.integers(near.shape[1], size=(_PAIRS, len(when))):
        add_pairs(other := near[range(len(when)), column], parts(other))
    for group in _groups(errors, where, when):
        others = [_partners(group, random) for _ in range(_PAIRS)]
        designs = [parts(other) for other in others]
        add_pairs(others[0], designs[0])
        for system, belongs in zip(equations, kinds, strict=True):
            system += _sum_equation(group, size * belongs, score, others, designs)

    shares = np.zeros((len(kinds), _PARTS))
    for row, system in zip(shares, equations + _POOLING * equations.sum(axis=0), strict=True):
        root = np.linalg.cholesky(system[:, :-1] + np.diag(1e-4 * system.diagonal() + 1))
        row[1:] = nnls(root.T, np.linalg.solve(root, system[:, -1]), maxiter=2000)[0]
        row[row < _NEGLIGIBLE] = 0
        row /= max(row.sum(), 1)
        row[0] = max(1 - row.sum(), 0)
    return shares.reshape(-1, len(LENGTHS), len(DURATIONS))


def _groups(errors: ErrorSample, where: Floats, when: Floats) -> Iterator[Integers]:
    """Ways to number the errors that are summed together: by scene, by cell, and by block. A cell
    has many real gaps, which err apart, but few in one fold. So its errors are of all folds."""
    blocks = [[errors.fold, *(where // side).T, when // (side / 2)] for side in (8, 32)]
    for labels in [errors.fold, errors.at.time], [errors.at.cell], *blocks:
        keys = keyed_integers(0, *np.array(labels, int))
        yield np.unique(keys, return_inverse=True)[1]


def _partners(group: Integers, random: np.random.Generator) -> Integers:
    """For each error, one of its group at random."""
    counts = np.bincount(group)
    first = (np.cumsum(counts) - counts)[group]
    return np.argsort(group, kind="stable")[first + random.integers(counts[group])]


def _sum_equation(
    group: Integers, size: Floats, score: Floats, others: list[Integers], designs: list[Array]
) -> Floats:
    """The normal equation which says that the groups' sums have the right variance."""
    counts = np.bincount(group)
    # Between counting each group alike, and each pair.
    weight = size / (np.bincount(group, size)[group] + 1e-9) ** 0.75
    totals, squares = np.bincount(group, weight) ** 2, np.bincount(group, weight**2)
    pairs = np.sum(totals - squares)
    drawn = [
        counts[group] * weight * weight[other] * (other != range(len(other))) for other in others
    ]
    if not min(pairs, np.sum(drawn)) > 1e-9:
        return np.zeros((_PARTS - 1, _PARTS))
    product = np.sum(np.bincount(group, weight * score) ** 2) - np.sum((weight * score) ** 2)
    design = sum(one @ share for one, share in zip(designs, drawn, strict=True)) / np.sum(drawn)
    groups = pairs**2 / np.sum((totals - squares) ** 2)
    variance = max(product, 0) + squares.sum()
    product += _CAUTION * variance * (2 / max(groups, 2)) ** 0.5
    precision = _SUM_EMPHASIS * groups / 2 / (variance / pairs) ** 2
    return np.asarray(precision * np.outer(design, np.append(design, product / pairs)))


@dataclass(frozen=True)
class ErrorField:
    """The fitted field of standardised errors, in one tile."""

    #: (kind, length, duration)
    shares: Floats
    #: Where the cells lie and when the steps are, in the units of the whole cube; and their names.
    points: Floats
    cell_names: Integers
    steps: Floats
    step_names: Integers

    def of_cells(self, cells: Integers) -> "ErrorField":
        return replace(self, points=self.points[cells], cell_names=self.cell_names[cells])

    def draw(self, at: Entries, depth: Array, noise_share: Array | None, seed: int) -> Array:
        """(place, draw): `FIELDS` draws of unit variance, at places in order of time.

        `noise_share` is the share of each variance that is measurement noise, to be left out.
        """
        kinds = np.arange(len(self.shares), dtype=np.float32)
        belongs = np.maximum(1 - np.abs(depth - kinds[:, None]), 0)
        shares = self.shares.astype(np.float32) * belongs.any(axis=1)[:, None, None]
        white, total = shares[:, 0, 0] @ belongs, np.float32(1)
        if noise_share is not None:
            lost = np.minimum(noise_share, 0.999 * white)
            white, total = white - lost, 1 - lost
        out = np.zeros((len(depth), FIELDS), np.float32)
        points, steps = np.nan_to_num(self.points), self.steps[:, None]
        for i in np.flatnonzero(shares.any(axis=(0, 2))).tolist():
            space = Lattice.of(points, self.cell_names, LENGTHS[i])
            for j in np.flatnonzero(shares[:, i].any(axis=0)).tolist():
                time = Lattice.of(steps, self.step_names, DURATIONS[j])
                size = np.sqrt((shares[:, i, j] @ belongs if i or j else white) / total)
                part_seed = seed + shares[0].size * 2**40 * (i * len(DURATIONS) + j)
                add_fields(space, time, part_seed, at, size, out)
        return out
