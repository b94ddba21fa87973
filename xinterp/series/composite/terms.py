"""The functions that cycles and covariates add to a model."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.series.composite.statespace.model import Basis, Regressors
from xinterp.series.cycles.periods import WaveFamily, waves

_MOST_BENDS, _POINTS_PER_BEND = 8, 8
#: Products of pairs grow too many beyond this number of covariates.
_MOST_INTERACTING, _POINTS_PER_PRODUCT = 5, 30


class Term(Protocol):
    """A set of regressors. Calling it gives their values, as a `Basis` does."""

    @property
    def variance(self) -> Floats:
        """A first guess of each coefficient's prior variance, as a share of the data's."""

    @property
    def group(self) -> Integers:
        """Each coefficient's group. Those of one group share a prior variance."""

    def __call__(self, position: Floats, width: Floats) -> Floats: ...


def regressors(terms: Sequence[Term]) -> Regressors:
    def basis(position: Floats, width: Floats) -> Floats:
        return np.hstack([np.empty((len(position), 0)), *(term(position, width) for term in terms)])

    groups = [np.empty(0, int)]
    for term in terms:
        groups.append(term.group + groups[-1].max(initial=-1) + 1)
    variance = np.concatenate([[], *(term.variance for term in terms)])
    return Regressors(basis, variance, np.concatenate(groups))


def split(terms: Sequence[Term], coefficients: Floats) -> list[Floats]:
    """Each term's part of something that has an entry per regressor."""
    return np.split(coefficients, np.cumsum([len(term.variance) for term in terms]))[:-1]


@dataclass(frozen=True)
class Waves:
    """The cosines and sines of one family, with their phase counted from `origin`."""

    family: WaveFamily
    origin: float

    @property
    def variance(self) -> Floats:
        period, frequencies = self.family
        order = frequencies * period if period else np.arange(1, len(frequencies) + 1) ** 0.5
        return np.repeat(order**-3.0, 2)

    @property
    def group(self) -> Integers:
        return np.repeat(np.arange(len(self.family.frequencies)), 2)

    def __call__(self, position: Floats, width: Floats) -> Floats:
        return waves(self.family.frequencies, position - self.origin, width)

    def amplitudes(self, coefficients: Floats) -> Floats:
        return np.hypot(coefficients[::2], coefficients[1::2])

    def weighted(self, which: Integers, weights: Floats) -> Basis:
        frequencies, weights = self.family.frequencies[which], np.repeat(weights, 2)
        return lambda position, width: weights * waves(frequencies, position - self.origin, width)


@dataclass(frozen=True)
class CovariateTerm:
    """The covariates: each acts through a line and a spline, and each pair by its product."""

    position: Floats
    #: (position, covariate): standardised, and with any gaps filled to within `deviations`.
    values: Floats
    deviations: Floats
    #: For each bend of a spline: its covariate, where it is, and how gradual.
    owners: Integers
    bends: Floats
    softness: Floats
    pairs: Integers
    #: Which of the covariates that were given these are.
    used: Mask

    @classmethod
    def of(
        cls, position: Floats, values: Floats, deviations: Floats, observed: Floats
    ) -> "CovariateTerm | None":
        """The term for the covariates that vary among the `observed` positions, if any does."""
        seen = _interpolate(observed, position, values)
        centre, scale = seen.mean(axis=0), seen.std(axis=0)
        useful = scale > 1e-12 * np.abs(centre)
        if not useful.any():
            return None
        seen, values = (((table - centre) / scale)[:, useful] for table in (seen, values))
        owners, bends, softness = [], [], []
        for index, column in enumerate(seen.T):
            levels = np.unique(column)
            count = min(_MOST_BENDS, len(levels) - 2, len(column) // _POINTS_PER_BEND)
            knots = np.quantile(levels, np.linspace(0, 1, count + 2))
            owners += [index] * count
            bends += list(knots[1:-1])
            softness += list((knots[2:] - knots[:-2]) / 4)
        pairs = list(itertools.combinations(range(seen.shape[1]), 2))
        if seen.shape[1] > _MOST_INTERACTING or len(seen) < _POINTS_PER_PRODUCT * len(pairs):
            pairs = []
        splines = np.array(owners, int), np.array(bends), np.array(softness)
        deviations = (deviations / scale)[:, useful]
        return cls(
            position, values, deviations, *splines, np.array(pairs, int).reshape(-1, 2), useful
        )

    @property
    def count(self) -> int:
        return self.values.shape[1]

    @property
    def variance(self) -> Floats:
        return np.repeat([10, 0.05, 0.05], [self.count, len(self.bends), len(self.pairs)])

    @property
    def group(self) -> Integers:
        splines = self.count + np.unique(self.owners, return_inverse=True)[1]
        products = np.arange(len(self.pairs)) + splines.max(initial=self.count - 1) + 1
        return np.concatenate([np.arange(self.count), splines, products])

    def __call__(self, position: Floats, width: Floats) -> Floats:
        return self.expand(_interpolate(position, self.position, self.values))

    def effects(self, coefficients: Floats) -> Basis:
        """Each covariate's line and spline, as fitted."""
        owners = np.concatenate([np.arange(self.count), self.owners, [-1] * len(self.pairs)])
        mixing = coefficients[:, None] * (owners[:, None] == np.arange(self.count))
        return lambda position, width: self(position, width) @ mixing

    def filling_error(self, coefficients: Floats) -> Basis:
        """The standard deviation of the total effect, where a covariate had to be filled."""
        rows = np.flatnonzero(self.deviations.any(axis=1))
        values, variance = self.values[rows], np.zeros((len(self.position), 1))
        middle = self.expand(values) @ coefficients
        for axis, sign in itertools.product(np.eye(self.count), (-1, 1)):
            shifted = self.expand(values + sign * axis * self.deviations[rows]) @ coefficients
            variance[rows, 0] += (shifted - middle) ** 2 / 2
        return lambda position, _: np.sqrt(_interpolate(position, self.position, variance))

    def expand(self, values: Floats) -> Floats:
        """The regressors for a table (position, covariate): lines, bends, and then products."""
        bent = np.hypot(values[:, self.owners] - self.bends, self.softness)
        return np.hstack([values, bent, values[:, self.pairs[:, 0]] * values[:, self.pairs[:, 1]]])


def _interpolate(at: Floats, position: Floats, table: Floats) -> Floats:
    return np.column_stack([np.interp(at, position, column) for column in table.T])
