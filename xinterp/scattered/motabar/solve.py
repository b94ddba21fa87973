"""MOTABAR, the moving Taylor Bayesian regression of Heitzig (2013): the entry points.

About each target x, the observations are a Taylor polynomial below the order p, plus a remainder
that grows with distance, plus noise (eqs. 2.7 and 2.18):

    y_i = sum over |a| < p of f_a (x_i - x)^a / a!  +  r_i  +  e_i
    var(r_i) = remainder^2 |x_i - x|^(2p) / p!^2

The derivatives f_a then have the Gaussian posterior of a weighted regression (eq. 2.20). `windows`
sets that up, `taylor` solves it, `remainders` fits the remainder and the noise, and `fallback`
lowers the order where the neighbours cannot fix the polynomial.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.field.geometry import Space
from xinterp.kernels.blending import blend
from xinterp.scattered.interface import FREE, Leaf, MapBlock, MapFit, Moments, is_free
from xinterp.scattered.motabar import constraints, fallback, remainders
from xinterp.scattered.motabar.windows import ScaledSample, TaylorModel, TaylorWindow
from xinterp.scattered.samples import MapGroup, PointSample, blank_fit, groups, record_parameters

#: Unlabelled coordinates whose spreads differ by more than this are taken to be in unlike units.
_UNLIKE = 30.0


class TaylorParameters(NamedTuple, Generic[Leaf]):
    """MOTABAR's hyperparameters. A leaf holds a value for each cell, and a float may be `FREE`."""

    #: For each coordinate, the step that counts as unit distance.
    scales: tuple[Leaf | float, ...]
    remainder: Leaf | float = FREE
    #: 0 for observations that come with their own errors.
    noise: Leaf | float = FREE


class CoordinateError(NamedTuple, Generic[Leaf]):
    """What is known of the errors in one coordinate of the observations."""

    deviation: Leaf | None = None
    #: The square root of a covariance matrix between the observations.
    root: Leaf | None = None
    #: Draws of the true values (observation, draw, cell).
    ensemble: Leaf | None = None


class Derivatives(NamedTuple, Generic[Leaf]):
    """Arrays (target, cell): the value and each of its derivatives, and each target's status."""

    moments: tuple[Moments[Leaf], ...]
    status: Leaf


@dataclass(frozen=True)
class Motabar:
    """MOTABAR for a block of maps. The steps are `fit` and `predict`."""

    space: Space
    model: TaylorModel
    #: For each coordinate, whether it is in the first one's units; None if no label says.
    alike: list[bool | None]
    #: How many coefficients to return.
    count: int
    #: The name of the rule that chooses the remainder, if the user named one.
    rule: str | None
    bounds: tuple[float, float] | None
    quantile: float | None
    position_draws: int
    seed: int

    @np.errstate(all="ignore")
    def fit(
        self, block: MapBlock[Array], given: TaylorParameters[Array], leave_one_out: bool
    ) -> MapFit[Array, TaylorParameters[Array]]:
        """Hyperparameters, evidence and status for each cell."""
        fit = blank_fit(given, block.values, leave_one_out)
        for group in self._groups(block, given):
            fixed = group.parameters(given)
            fit.status[group.cells] = status = group.status | self._check(group, fixed).value
            if status[0] & ~Status.CONFLICTING_DUPLICATES.value:
                continue
            for cells, scaled, remainder, noise in self._fitted(group, fixed):
                reported = np.nan if self.rule == "local" else remainder
                record_parameters(fit, cells, TaylorParameters((*scaled.scales,), reported, noise))
                if np.isnan(remainder):
                    fit.status[cells] |= Status.DEGENERATE.value
                    continue
                error, variance = _leave_one_out(scaled, remainder)
                deviance = error**2 / variance + np.log(2 * np.pi * variance)
                if np.isfinite(variance).any():
                    fit.evidence[cells] = -np.nansum(deviance, axis=0) / 2
                if fit.left_out is not None:
                    place = np.ix_(scaled.sample.rows, cells)
                    fit.left_out.mean[place] = scaled.sample.values - error
                    fit.left_out.variance[place] = variance
        return fit

    @np.errstate(all="ignore")
    def predict(
        self,
        block: MapBlock[Array],
        fitted: TaylorParameters[Array],
        errors: tuple[CoordinateError[Array], ...],
    ) -> Derivatives[Array]:
        """The posterior at the targets. `block` has the noise, and `errors` may be empty."""
        assert block.targets is not None
        shape = len(block.targets.position[0]), block.values.shape[1]
        moments, flags = np.full((2, self.count, *shape), np.nan), np.zeros(shape, STATUS_DTYPE)
        for group in self._groups(block, (fitted, errors)):
            targets, parameters = group.targets(), group.parameters(fitted)
            if not (group.usable and targets.rows.size) or self._check(group, parameters):
                continue
            alone = self.rule == "local" or self.quantile is not None
            for part in np.arange(len(group.cells)).reshape((-1, 1) if alone else (1, -1)):
                scaled = self._scaled(group, group.sample.cells(part), parameters)
                moved = self._drawn_positions(group, scaled, errors) if errors else [scaled]
                found = self._average(scaled, moved, parameters.remainder, targets.position)
                rows, cells = targets.rows[:, None], group.cells[part]
                moments[:, :, rows, cells], flags[rows, cells] = found
        return Derivatives(tuple(map(Moments, *moments)), flags)

    def _groups(self, block: MapBlock[Array], agreeing_in: object) -> Iterator[MapGroup]:
        return (part for group in groups(self.space, block) for part in group.split(agreeing_in))

    def _check(self, group: MapGroup, given: TaylorParameters[float] | None) -> Status:
        """What, if anything, keeps a usable group from being fitted."""
        if not group.usable:
            return Status(0)
        if given is None or given.remainder < 0:
            return Status.INVALID_PARAMETER
        if not np.isfinite(np.log(self._scales(group, given))).all():
            return Status.INVALID_PARAMETER
        free = group.sample.error_variance is None or is_free(given.remainder)
        needed = np.count_nonzero(self.model.prior.precision == 0) + free
        return Status.TOO_FEW_POINTS if len(group.sample) < needed else Status(0)

    def _scales(self, group: MapGroup, given: TaylorParameters[float]) -> Floats:
        """A free scale is the first one's; in unlike units, times the ratio of their spreads."""
        points, embedded = group.sample.points, self.space.embedded
        spreads = points[:, self.space.spherical :].std(axis=0)
        if self.space.spherical:
            spreads[:2] = np.sqrt(points[:, :embedded].var(axis=0).sum() / 2)
        spreads[spreads < 1e-13 * np.abs(points[0, self.space.spherical :])] = 0
        scales = np.ones(self.space.size)
        for i, (ratio, alike) in enumerate(zip(spreads / spreads[0], self.alike, strict=True)):
            if alike is None:
                alike = not max(ratio, 1 / ratio) > _UNLIKE
            default = scales[0] * (1 if alike or not 0 < ratio < np.inf else ratio)
            scales[i] = default if is_free(given.scales[i]) else given.scales[i]
        return scales

    def _scaled(
        self, group: MapGroup, sample: PointSample, given: TaylorParameters[float]
    ) -> ScaledSample:
        correlation = group.block.remainder_correlation
        correlation = None if correlation is None else group.of_first(correlation)
        return ScaledSample.of(self.model, sample, self._scales(group, given), correlation)

    def _fitted(
        self, group: MapGroup, given: TaylorParameters[float]
    ) -> Iterator[tuple[Integers, ScaledSample, float, float]]:
        """Some cells, their sample with the noise filled in, their remainder and their noise."""
        is_known = not is_free(given.remainder)
        if is_known and group.sample.error_variance is not None:
            yield group.cells, self._scaled(group, group.sample, given), given.remainder, np.nan
            return
        further = range(self.space.horizontal, self.space.size)
        free_scales = [i for i in further if is_free(given.scales[i]) and not is_known]
        for index in range(len(group.cells)):
            sample = group.sample.cells([index])
            scaled = self._scaled(group, sample.without_copies(), given)
            known = (given.remainder / scaled.remainder_unit) ** 2 if is_known else None
            if self.rule is None and len(scaled.covering) < len(scaled.sample):
                scaled, variance, noise = remainders.by_blocks(scaled, known, free_scales)
            else:
                variance, noise = remainders.by_leave_one_out(scaled, known)
            remainder, noise = variance**0.5 * scaled.remainder_unit, noise**0.5 * scaled.unit
            noisy = sample.with_noise(noise)
            scaled = ScaledSample.of(self.model, noisy, scaled.scales, scaled.correlation)
            if self.rule == "global" and np.isfinite(noise):
                remainder = remainders.by_global_rule(scaled) ** 0.5 * scaled.remainder_unit
            yield group.cells[[index]], scaled, np.nan if np.isnan(noise) else remainder, noise

    def _average(
        self, scaled: ScaledSample, moved: Iterable[ScaledSample], remainder: float, at: Floats
    ) -> tuple[Floats, Integers]:
        """Moments (mean | variance, coefficient, target, cell) over `moved`: eqs. 2.22 and 2.23."""
        variance = 1e-300 if self.rule == "local" else (remainder / scaled.remainder_unit) ** 2
        neighbours = remainders.neighbour_count(scaled, np.float64(variance))
        shape = 2, self.count, len(at), len(scaled.values)
        total = np.empty((2, math.prod(shape[1:-1]), shape[-1]))
        flags = np.zeros(shape[2:], STATUS_DTYPE)
        for seen, sample in enumerate(moved, 1):
            moments, raised = self._moments(sample, at, variance, neighbours)
            flags |= raised
            centre, spread = moments.reshape(total.shape)
            blend(total[0], total[1], centre, spread, np.full(shape[-1], 1 / seen))
        return total.reshape(shape), flags

    def _moments(
        self, scaled: ScaledSample, position: Floats, remainder_variance: float, neighbours: int
    ) -> tuple[Floats, Integers]:
        """The moments and status at the targets, for one set of the observations' positions."""
        moments = np.empty((2, self.count, len(position), len(scaled.values)))
        flags = np.empty(moments.shape[2:], STATUS_DTYPE)
        units = scaled.units[: self.count, None, None]

        def visitor(chosen: Integers, window: TaylorWindow) -> None:
            is_local = self.rule == "local"
            remainder = remainders.by_local_rule(window) if is_local else remainder_variance
            if self.quantile is None:
                found, flagged = window.estimate(remainder, self.count)
            else:
                found, flagged = constraints.quantile(window, remainder, self.count, self.quantile)
            (mean, variance, covariance), lowered = fallback.with_fallback(
                window, found, remainder, self.quantile
            )
            mean, variance = units * mean, units**2 * variance
            mean[0] += scaled.level
            if self.bounds is not None:
                covariance = units * units[0] * covariance
                mean, variance = constraints.bounded(mean, variance, covariance, *self.bounds)
            size = len(chosen)
            moments[0][:, chosen], moments[1][:, chosen] = mean[:, :size], variance[:, :size]
            status = Status.DEGENERATE.where(flagged[:, None]) | Status.FALLBACK.where(lowered)
            flags[chosen] = status[:size]

        scaled.visit(position, neighbours, visitor)
        return moments, flags

    def _drawn_positions(
        self, group: MapGroup, scaled: ScaledSample, errors: tuple[CoordinateError[Array], ...]
    ) -> Iterator[ScaledSample]:
        """The sample for each draw of the true positions. Errors come in antithetic pairs."""
        rows = scaled.sample.rows
        for draw in range(self.position_draws):
            position = scaled.sample.position.copy()
            for i, (column, error) in enumerate(zip(position.T, errors, strict=True)):
                generator = np.random.default_rng([draw // 2, i, self.seed])
                shocks = generator.standard_normal(len(group.block.values)) * (-1) ** draw
                if error.ensemble is not None:
                    column[:] = group.of_first(error.ensemble)[rows, draw]
                if error.deviation is not None:
                    column += (group.of_first(error.deviation) * shocks)[rows]
                if error.root is not None:
                    column += group.of_first(error.root)[rows] @ shocks
            known = np.flatnonzero(np.isfinite(position).all(axis=1))
            if not known.size:
                raise ValueError("`coord_noise` or `coord_draws` leaves no observation a position")
            yield replace(scaled, sample=scaled.sample.take(known)).moved(position[known])


def _leave_one_out(scaled: ScaledSample, remainder: float) -> tuple[Floats, Floats]:
    """The errors (observation, cell) of predicting each from the others, and their variance."""
    sample, remainder_variance = scaled.sample, np.float64(remainder / scaled.remainder_unit) ** 2
    error, variance = np.empty(sample.values.shape), np.empty((len(sample), 1))

    def visitor(chosen: Integers, window: TaylorWindow) -> None:
        errors, spread = window.leave_out_first(remainder_variance)
        error[chosen], variance[chosen, 0] = errors.T[: len(chosen)], spread[: len(chosen)]

    count = remainders.neighbour_count(scaled, remainder_variance)
    scaled.visit(sample.position, count, visitor, np.arange(len(sample)))
    return error * scaled.unit, variance * scaled.unit**2
