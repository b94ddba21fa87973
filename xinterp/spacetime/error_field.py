"""How the errors of different filled values go together, and joint draws of them.

A draw is the mean plus the standard error times a field of unit variance. That field is a sum of
parts, each correlated over one distance and one duration:

    correlation = Σ share[length, duration] × r(distance / length) × r(lag / duration)

The shares are fitted to products of pairs of held-out errors. Errors reach further deep in a gap
than at its edge, so there is a set of shares for each, and one for scenes that tell nothing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import KDTree

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.field.simulation import FIELDS, Lattice, add_fields, correlation
from xinterp.spacetime.neighbours import Entries
from xinterp.spacetime.sample import DISTANCE, UNLINKED
from xinterp.spacetime.staging import HeldOut

#: In cells and in steps. They are the same for all tiles, so that a draw has no seam.
LENGTHS = 0.0, 2.0, 5.0, 13.0, 35.0, 100.0, np.inf
DURATIONS = 0.0, 3.0, 10.0, 40.0, np.inf
#: The kinds of target: at a gap's edge, deep inside it, and in a scene that tells nothing.
EDGE, DEEP, UNSEEN, NEW_PLACE = range(4)
#: The distance, in cells, at which a target is wholly deep.
_DEEP_DISTANCE = 8.0
_NEAR_PAIRS, _FAR_PAIRS = 2, 2
#: Scores are cut off here, or a few pairs would decide everything.
_LARGEST_SCORE = 5.0
#: How strongly each kind's shares are drawn toward those of all kinds together.
_POOLING = 0.02
_NEGLIGIBLE = 0.002


def depth_of(separation: Floats) -> Array:
    """A target's kind, as a number. Between the edge and the inside it is a fraction."""
    depth = np.clip(separation[DISTANCE] / np.log(_DEEP_DISTANCE), EDGE, DEEP)
    return np.where(separation[UNLINKED] > 0, UNSEEN, depth).astype(np.float32)


class ErrorSample(NamedTuple):
    """Errors at held-out values."""

    at: Entries
    #: Errors of different folds tell nothing of each other.
    fold: Integers
    #: The error over its standard error, and that.
    score: Floats
    size: Floats
    depth: Array

    @classmethod
    def of(cls, held_out: HeldOut, error: Floats, variance: Floats) -> "ErrorSample":
        fold = np.repeat(range(len(held_out.folds)), [len(fold.truth) for fold in held_out.folds])
        size = np.sqrt(variance)
        return cls(held_out.at, fold, error / size, size, depth_of(held_out.separation))


def fit_shares(errors: ErrorSample, points: Floats, steps: Floats) -> Floats:
    """(kind, length, duration), for cells at `points` and times at `steps`."""
    where, when = points[errors.at.cell], steps[errors.at.time]
    one, other = _pairs(errors, where, when)
    distance, lag = np.linalg.norm(where[one] - where[other], axis=1), abs(when[one] - when[other])
    in_space = np.array([correlation(distance, length) for length in LENGTHS], np.float32)
    in_time = np.array([correlation(lag, duration) for duration in DURATIONS], np.float32)
    # The first part is white, and so has no say in any pair. It gets what the others leave.
    design = (in_space[:, None] * in_time).reshape(in_space.shape[0] * len(in_time), -1)[1:]
    score = errors.score.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    product = (score[one] * score[other]).astype(np.float32)
    # A sum's error comes mostly from the values with the largest errors.
    size = errors.size / np.median(errors.size)
    weight = np.minimum(size[one] * size[other], 4).astype(np.float32) ** 0.5

    depth, equations = errors.depth, []
    for kind in EDGE, DEEP, UNSEEN:
        belongs = np.maximum(1 - abs(depth - kind), 0)
        weighted = design * (weight * (belongs[one] + belongs[other]))
        equations.append(np.column_stack([weighted @ design.T, weighted @ product]).astype(float))
    shares = np.zeros((len(equations), len(design) + 1))
    for row, system in zip(shares, equations, strict=True):
        system = system + _POOLING * np.sum(equations, axis=0)
        normal = system[:, :-1] + np.diag(1e-3 * system.diagonal() + 1)
        root = np.linalg.cholesky(normal)
        row[1:] = nnls(root.T, np.linalg.solve(root, system[:, -1]), maxiter=2000)[0]
        row[row < _NEGLIGIBLE] = 0
        row /= max(row.sum(), 1)
        row[0] = max(1 - row.sum(), 0)
    return shares.reshape(-1, len(LENGTHS), len(DURATIONS))


def _pairs(errors: ErrorSample, where: Floats, when: Floats) -> tuple[Integers, Integers]:
    """Of neighbours, and of values that share a scene, a cell or only a fold."""
    random, count, fold = np.random.default_rng(0), len(when), errors.fold
    places = np.column_stack([where, 2 * when, 1e6 * fold])
    near = KDTree(places).query(places, k=min(24, count))[1].reshape(count, -1)
    others = [
        near[range(count), random.integers(near.shape[1], size=count)] for _ in range(_NEAR_PAIRS)
    ]
    for shared in errors.at.time, errors.at.cell, errors.at.time // 8:
        group = fold * (int(shared.max()) + 1) + shared
        order = np.argsort(group, kind="stable")
        first, last = (np.searchsorted(group[order], group, side) for side in ("left", "right"))
        others += [order[random.integers(first, last)] for _ in range(_FAR_PAIRS)]
    one, other = np.tile(np.arange(count), len(others)), np.concatenate(others)
    return one[one != other], other[one != other]


@dataclass(frozen=True)
class ErrorField:
    #: (kind, length, duration)
    shares: Floats
    #: Where the cells lie and when the steps are, in the units of the whole cube; and their names.
    points: Floats
    cell_names: Integers
    steps: Floats
    step_names: Integers

    def draw(self, at: Entries, depth: Array, white_lost: Array | None, seed: int) -> Array:
        """(place, draw): `FIELDS` draws of unit variance, at places in order of time.

        `white_lost` is the share of each variance that is measurement noise, to be left out.
        """
        kinds = np.arange(len(self.shares), dtype=np.float32)
        belongs = np.maximum(1 - np.abs(depth - kinds[:, None]), 0)
        shares = self.shares.astype(np.float32) * belongs.any(axis=1)[:, None, None]
        white, total = shares[:, 0, 0] @ belongs, np.float32(1)
        if white_lost is not None:
            lost = np.minimum(white_lost, 0.999 * white)
            white, total = white - lost, 1 - lost
        out = np.zeros((len(depth), FIELDS), np.float32)
        points, steps = np.nan_to_num(self.points), self.steps[:, None]
        for i in np.flatnonzero(shares.any(axis=(0, 2))).tolist():
            space = Lattice.of(points, self.cell_names, LENGTHS[i])
            for j in np.flatnonzero(shares[:, i].any(axis=0)).tolist():
                time = Lattice.of(steps, self.step_names, DURATIONS[j])
                size = np.sqrt((shares[:, i, j] @ belongs if i or j else white) / total)
                add_fields(
                    space,
                    time,
                    seed + shares[0].size * 2**40 * (i * len(DURATIONS) + j),
                    at,
                    size,
                    out,
                )
        return out
