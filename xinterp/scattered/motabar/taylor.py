"""Taylor polynomials about many targets, and their Bayesian regression (Heitzig's eq. 2.20).

Arrays have the targets on their last axis, which is `padded`.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, lanes, load, scratch, store


@dataclass(frozen=True)
class Monomials:
    """The derivatives up to order p, each as the coordinates it is taken by: (), (0,), (0, 1)."""

    size: int
    order: int

    @cached_property
    def terms(self) -> list[tuple[int, ...]]:
        by_degree = (
            itertools.combinations_with_replacement(range(self.size), degree)
            for degree in range(self.order + 1)
        )
        return list(itertools.chain(*by_degree))

    def below(self, degree: int) -> int:
        """The number of terms of a lower degree."""
        return math.comb(degree - 1 + self.size, self.size)

    @cached_property
    def powers(self) -> Integers:
        return np.array([[term.count(axis) for axis in range(self.size)] for term in self.terms])

    @cached_property
    def factorials(self) -> Floats:
        return np.array(
            [math.prod(map(math.factorial, row)) for row in self.powers.tolist()], float
        )

    def at(self, offsets: Floats, count: int) -> Floats:
        """The first `count` columns of eq. 2.7, from offsets (coordinate, neighbour, target)."""
        columns = np.ones((count, *offsets.shape[1:]))
        place: dict[tuple[int, ...], int] = {(): 0}
        for i, term in enumerate(self.terms[1:count], 1):
            place[term], last = i, term[-1]
            np.multiply(columns[place[term[:-1]]], offsets[last] / term.count(last), out=columns[i])
        return columns


class TaylorPrior(NamedTuple):
    """The coefficients are `mean + basis @ z`, where each z is standard normal or flat."""

    mean: Floats
    basis: Floats
    #: 1 or 0 for each z.
    precision: Floats

    @classmethod
    def of(cls, mean: Floats, covariance: Floats) -> "TaylorPrior":
        """From a covariance that may be singular, and has inf on its diagonal where it is flat."""
        flat = np.isinf(covariance.diagonal())
        finite = np.where(flat | flat[:, None], 0, covariance)
        deviations = np.sqrt(finite.diagonal())
        units = np.where(deviations > 0, deviations, 1)
        variances, axes = np.linalg.eigh(finite / np.outer(units, units))
        if variances.min() < -1e-9:
            raise np.linalg.LinAlgError
        proper = deviations[:, None] * (axes * np.sqrt(np.abs(variances)))[:, variances > 1e-13]
        basis = np.hstack([np.eye(len(mean))[:, flat], proper])
        return cls(mean, basis, 1.0 * (np.arange(basis.shape[1]) >= flat.sum()))

    @property
    def is_flat(self) -> bool:
        return len(self.precision) == len(self.mean) and not self.precision.any()


class WeightedRows(NamedTuple):
    """A regression with independent errors at each target."""

    #: (coefficient, row, target), (cell, row, target) and (row, target).
    design: Floats
    values: Floats
    weights: Floats
    #: The prior precision (coefficient, target).
    precision: Floats


class TaylorEstimates(NamedTuple):
    """The posterior of some probes, which are linear combinations of the coefficients."""

    #: (probe, cell, target)
    mean: Floats
    #: (probe, target): each probe's variance, and its covariance with the first.
    variance: Floats
    covariance: Floats
    #: (cell, target): the weighted sum of squared residuals.
    squares: Floats


def regress(rows: WeightedRows, probes: Floats) -> TaylorEstimates:
    """Weighted least squares, and the posterior of `probes` (probe, coefficient, target)."""
    count, cells, targets = len(probes), len(rows.values), rows.weights.shape[1]
    estimates = TaylorEstimates(
        np.empty((count, cells, targets)),
        np.empty((count, targets)),
        np.empty((count, targets)),
        np.empty((cells, targets)),
    )
    probes, *arrays = (np.require(array, float, ["C", "W"]) for array in (probes, *rows))
    _regress(WeightedRows(*arrays), probes, estimates)
    return estimates


@kernel
def _regress(rows: WeightedRows, probes: Floats, estimates: TaylorEstimates) -> None:
    """QR by Gentleman's rotations, row by row.

    They need no square root and no scaling of columns, and keep their digits when weights differ
    by hundreds of orders of magnitude, as they do next to an exact observation.
    """
    design, values, weights, precision = rows
    mean, variance, covariance, squares = estimates
    size, cells = len(design), len(values)
    width = size + cells
    upper, work = scratch(size, width), scratch(3, width)
    diagonal, row, first = work[0], work[1], work[2]
    for target in range(0, weights.shape[1], WIDTH):
        upper.fill(0.0)
        for i in range(width):
            store(diagonal, (i, 0), load(precision, (i, target)) if i < size else lanes(0.0))
        for neighbour in range(len(weights)):
            weight = load(weights, (neighbour, target))
            for i in range(size):
                store(row, (i, 0), load(design, (i, neighbour, target)))
            for cell in range(cells):
                store(row, (size + cell, 0), load(values, (cell, neighbour, target)))
            for i in range(size):
                lead, before = load(row, (i, 0)), load(diagonal, (i, 0))
                after = before + weight * lead * lead
                inverse = 1.0 / after
                kept, gain = before * inverse, weight * lead * inverse
                store(diagonal, (i, 0), after)
                weight *= kept
                for j in range(i + 1, width):
                    entry, above = load(row, (j, 0)), load(upper, (i, j, 0))
                    store(row, (j, 0), entry - lead * above)
                    store(upper, (i, j, 0), kept * above + gain * entry)
            for j in range(size, width):
                left = load(row, (j, 0))
                store(diagonal, (j, 0), load(diagonal, (j, 0)) + weight * left * left)
        for cell in range(cells):
            store(squares, (cell, target), load(diagonal, (size + cell, 0)))

        for probe in range(len(probes)):
            probe_variance = shared = lanes(0.0)
            for j in range(width):
                store(row, (j, 0), load(probes, (probe, j, target)) if j < size else lanes(0.0))
            for i in range(size):
                lead = load(row, (i, 0))
                for j in range(i + 1, width):
                    store(row, (j, 0), load(row, (j, 0)) - lead * load(upper, (i, j, 0)))
                if probe == 0:
                    store(first, (i, 0), lead)
                share = lead / load(diagonal, (i, 0))
                probe_variance += share * lead
                shared += share * load(first, (i, 0))
            store(variance, (probe, target), probe_variance)
            store(covariance, (probe, target), shared)
            for cell in range(cells):
                store(mean, (probe, cell, target), 0.0 - load(row, (size + cell, 0)))
