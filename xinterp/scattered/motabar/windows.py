"""The data as MOTABAR sees them from each target: a window of neighbours, and what it implies."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.kernels.lanes import WIDTH, padded
from xinterp.scattered import neighbours
from xinterp.scattered.motabar import taylor
from xinterp.scattered.motabar.taylor import Monomials, TaylorEstimates, TaylorPrior, WeightedRows
from xinterp.scattered.samples import PointSample, diagonal

# As good as no error, in units of the values' spread, where a true zero would give 0 / 0.
_EXACT = 1e-100
# As good as no weight.
_ABSENT = 1e-40
# A faint prior keeps every regression solvable. A result that leans on it is not determined by the
# data: its variance is then this many times that of well-placed neighbours, or more.
FAINT, _UNDETERMINED, _POORLY_FIXED = 1e-26, 1e18, 1e6
#: Points crowd into lines or clusters if fewer than one in so many cover the region.
_CROWDED = 3


@dataclass(frozen=True)
class TaylorModel:
    """What the user chose, in the coordinates' own units."""

    monomials: Monomials
    prior: TaylorPrior
    #: The prior mean of each p-th derivative.
    remainder_mean: Floats
    neighbours: int | None
    #: Whether the user chose the order.
    order_given: bool


@dataclass(frozen=True)
class ScaledSample:
    """A sample in units of its spacing and of its values' spread."""

    model: TaylorModel
    sample: PointSample
    #: The user's `scale` for each coordinate, and the length of a unit step in those.
    scales: Floats
    spacing: float
    #: The scaled values are (values - level) / unit.
    unit: float
    level: Floats
    #: Between the observations' remainders: one number, or a matrix over the input's rows.
    correlation: Floats | None

    @classmethod
    def of(
        cls, model: TaylorModel, sample: PointSample, scales: Floats, correlation: Floats | None
    ) -> "ScaledSample":
        spacing = neighbours.spacing(sample.points / _per_axis(sample, scales))
        level = sample.values[0] * model.prior.basis[0, model.prior.precision == 0].any()
        unit = float(np.ptp(sample.values, axis=0).max()) or 1.0
        return cls(model, sample, scales, spacing, unit, level, correlation)

    def moved(self, position: Floats) -> "ScaledSample":
        """The same observations at other positions."""
        sample = replace(self.sample, position=position, points=self.sample.space.embed(position))
        return replace(self, sample=sample)

    def rescaled(self, axis: int, factor: float) -> "ScaledSample":
        scales = self.scales * np.where(np.arange(len(self.steps)) == axis, factor, 1)
        return ScaledSample.of(self.model, self.sample, scales, self.correlation)

    @property
    def steps(self) -> Floats:
        """The length of a unit step, for each coordinate."""
        return self.scales * self.spacing

    @property
    def size(self) -> int:
        """The number of the polynomial's coefficients."""
        return self.model.monomials.below(self.model.monomials.order)

    @property
    def correlated(self) -> bool:
        errors = self.sample.error_variance
        return self.correlation is not None or (errors is not None and errors.ndim == 2)

    @cached_property
    def units(self) -> Floats:
        """What 1 is for each derivative, in the data's units."""
        return self.unit / np.prod(self.steps**self.model.monomials.powers, axis=1)

    @property
    def remainder_unit(self) -> float:
        """The `remainder` that gives an error of 1 at a distance of 1."""
        order = self.model.monomials.order
        return float(self.unit * math.factorial(order) / self.spacing**order)

    @cached_property
    def prior(self) -> TaylorPrior:
        mean, basis, precision = self.model.prior
        units = self.units[: self.size]
        basis = np.where(precision > 0, basis / units[:, None], basis)
        return TaylorPrior(mean / units, basis, precision)

    @cached_property
    def values(self) -> Floats:
        return np.ascontiguousarray(((self.sample.values - self.level) / self.unit).T)

    @cached_property
    def value_variance(self) -> Floats:
        return np.asarray(self.values.var(axis=1))

    @cached_property
    def error_variance(self) -> Floats:
        """The errors' variances or covariance matrix; 1 while the noise is to be estimated."""
        given = self.sample.error_variance
        return np.ones(len(self.sample)) if given is None else given / self.unit**2

    @cached_property
    def tree(self) -> neighbours.MaximinTree:
        return neighbours.MaximinTree(self.sample.points / _per_axis(self.sample, self.steps))

    @cached_property
    def covering(self) -> Integers:
        """The observations that spread over the region: all, unless they crowd into lines or
        clusters. Then a map has to reach much further than from one observation to the next."""
        size, order = self.sample.space.size, self.tree.order
        count = self.tree.covering(size)
        return order[:count] if size > 1 and 1 < count < len(order) / _CROWDED else order

    def visit(
        self,
        position: Floats,
        count: int,
        visitor: Callable[[Integers, "TaylorWindow"], None],
        left_out: Integers | None = None,
    ) -> None:
        """Call `visitor` on batches of targets. Rows `left_out` come first in their windows."""
        count = min(count + (left_out is not None), len(self.sample))
        per_target = count * (self.size + len(self.values) + count * self.correlated)

        def make_window(chosen: Integers, near: neighbours.Neighbourhoods) -> None:
            members, taper = near
            if left_out is not None:
                members = np.vstack([left_out[chosen], members])
                taper = np.vstack([np.ones(len(chosen)), taper])
            members, origin = padded(members), padded(position[chosen].T).T
            offsets = self.sample.space.offsets(self.sample.points.take(members, axis=0), origin)
            taper = np.maximum(padded(taper), _ABSENT)
            visitor(chosen, TaylorWindow(self, members, offsets / self.steps[:, None, None], taper))

        targets = self.sample.space.embed(position) / _per_axis(self.sample, self.steps)
        batch = WIDTH * (2**13 // per_target | 1)
        self.tree.around(targets, count - (left_out is not None), left_out)(batch, make_window)


def _per_axis(sample: PointSample, per_coordinate: Floats) -> Floats:
    """Steps along the coordinates as steps along the embedded axes."""
    if not sample.space.spherical:
        return per_coordinate
    return np.concatenate([np.full(3, np.sqrt(per_coordinate[:2].prod())), per_coordinate[2:]])


class WindowRegression(NamedTuple):
    """A window's regression, whitened if its errors are correlated."""

    rows: WeightedRows
    #: What the first row was divided by.
    first_deviation: Floats
    #: The variance (coefficient, target) that well-placed neighbours would give.
    reference_variance: Floats


@dataclass(frozen=True)
class TaylorWindow:
    """Each target's neighbours, the best first. `remainder_variance` holds at unit distance."""

    scaled: ScaledSample
    #: Their rows (neighbour, target), and their offsets (coordinate, neighbour, target).
    neighbours: Integers
    offsets: Floats
    #: A factor on each weight, with which a neighbour fades out before it is replaced.
    taper: Floats

    @cached_property
    def squared_distance(self) -> Floats:
        return np.asarray(np.einsum("dkt,dkt->kt", self.offsets, self.offsets))

    @cached_property
    def growth(self) -> Floats:
        """The factor on the remainder's variance: distance to the power 2p."""
        return np.minimum(self.squared_distance**self.scaled.model.monomials.order, 1e150)

    @cached_property
    def error_variance(self) -> Floats:
        return diagonal(self.scaled.error_variance).take(self.neighbours)

    @cached_property
    def _system(self) -> tuple[Floats, Floats]:
        """The design matrix in the prior's basis, and the values less their prior mean."""
        scaled, model, prior = self.scaled, self.scaled.model, self.scaled.prior
        expected = model.remainder_mean.any()
        design = model.monomials.at(self.offsets, len(scaled.units) if expected else scaled.size)
        values = scaled.values.take(self.neighbours, axis=1)
        if expected or prior.mean.any():
            means = np.concatenate([prior.mean, model.remainder_mean / scaled.units[scaled.size :]])
            values -= np.tensordot(means[: len(design)], design, 1)
        design = design[: scaled.size]
        return (design if prior.is_flat else np.tensordot(prior.basis.T, design, 1)), values

    def regression(
        self, remainder_variance: Floats | float, noise: float = 1.0
    ) -> WindowRegression:
        """The regression of eq. 2.20. `noise` is a factor on the errors' variances."""
        scaled, (design, values) = self.scaled, self._system
        total = remainder_variance * self.growth + noise * self.error_variance + _EXACT
        nearest, monomials = min(2 * scaled.size, len(total)), scaled.model.monomials
        degrees = monomials.powers[: scaled.size].sum(axis=1)[:, None]
        reach = np.maximum(self.squared_distance[:nearest].max(axis=0), 1) ** degrees
        factorials = monomials.factorials[: scaled.size, None]
        reference = total[:nearest].max(axis=0) * factorials**2 / reach
        precision = scaled.prior.precision[:, None]
        precision = np.where(precision > 0, 1, FAINT * (scaled.prior.basis.T**2 @ (1 / reference)))
        total /= self.taper
        if not scaled.correlated:
            rows = WeightedRows(design, values, 1 / total, precision)
            return WindowRegression(rows, np.ones(1), reference)
        # Farthest first, so that an all but exact row is not mixed into the others.
        deviation = np.sqrt(total)
        correlation = self._correlation(remainder_variance, noise, deviation)
        factor = np.linalg.cholesky(correlation[:, ::-1, ::-1])
        columns = (np.concatenate([design, values]) / deviation).T[:, ::-1]
        white = _forward_substitution(factor, columns)[:, ::-1].T
        design, values = np.split(white, [len(design)])
        rows = WeightedRows(design, values, np.ones_like(total), precision)
        return WindowRegression(rows, deviation[0] * factor[:, -1, -1], reference)

    def _correlation(
        self, remainder_variance: Floats | float, noise: float, deviation: Floats
    ) -> Floats:
        """The correlation (target, row, row) of the neighbours' remainder plus error: eq. 2.18."""
        scaled, members = self.scaled, self.neighbours.T
        covariance = np.zeros((len(members), len(self.neighbours), len(self.neighbours)))
        if scaled.error_variance.ndim == 2:
            covariance += noise * scaled.error_variance[members[:, :, None], members[:, None]]
        if scaled.correlation is not None:
            shared, rows = scaled.correlation, scaled.sample.rows[members]
            shared = shared[rows[:, :, None], rows[:, None]] if shared.ndim else shared
            offsets, order = self.offsets.T, scaled.model.monomials.order
            products = (offsets @ offsets.swapaxes(1, 2)) ** order
            covariance += np.reshape(remainder_variance, (-1, 1, 1)) * shared * products
        correlation = covariance / deviation.T[:, :, None] / deviation.T[:, None]
        np.einsum("tii->ti", correlation)[:] = 1 + 1e-12
        return correlation

    def estimate(
        self, remainder_variance: Floats | float, count: int, noise: float = 1.0
    ) -> tuple[TaylorEstimates, Mask]:
        """The first `count` coefficients, NaN where undetermined; and the poorly fixed targets."""
        rows, _, reference = self.regression(remainder_variance, noise)
        prior = self.scaled.prior
        estimates = taylor.regress(rows, prior.basis[:count, :, None])
        estimates.mean[:] += prior.mean[:count, None, None]
        free = np.abs(prior.basis[:count]) @ (1 - prior.precision[:, None]) > 0
        amplification = free * estimates.variance / reference[:count]
        undetermined = ~(amplification < _UNDETERMINED)
        np.copyto(estimates.mean, np.nan, where=undetermined[:, None])
        estimates.variance[estimates.variance < 1e-80] = 0
        estimates.variance[undetermined] = np.nan
        return estimates, undetermined.any(axis=0) | (amplification[0] > _POORLY_FIXED)

    def leave_out_first(
        self, remainder_variance: float, noise: float = 1.0
    ) -> tuple[Floats, Floats]:
        """The error (cell, target) and variance of the first neighbour, given the rest."""
        rows, deviation, reference = self.regression(remainder_variance, noise)
        row_variance, rows.weights[0] = 1 / rows.weights[0], 0
        estimates = taylor.regress(rows, rows.design[None, :, 0])
        variance = (estimates.variance[0] + row_variance) * deviation**2
        determined = (variance < _UNDETERMINED * reference[0]) | self.scaled.prior.precision.all()
        error = (rows.values[:, 0] - estimates.mean[0]) * deviation
        return np.where(determined, error, np.nan), np.where(determined, variance, np.nan)


def _forward_substitution(factor: Array, columns: Floats) -> Floats:
    """Solve many triangular systems. NumPy's `solve` would pivot, mixing exact rows into others."""
    solved = np.empty(columns.shape)
    for i in range(factor.shape[1]):
        known = (factor[:, None, i, :i] @ solved[:, :i])[:, 0]
        solved[:, i] = (columns[:, i] - known) / factor[:, i, i, None]
    return solved
