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
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.field.geometry import Space
from xinterp.kernels.blending import blend
from xinterp.scattered.interface import Derivatives, MapBlock, MapFit, Moments
from xinterp.scattered.motabar import constraints, fallback, remainders
from xinterp.scattered.motabar.windows import ScaledSample, TaylorModel, TaylorWindow
from xinterp.scattered.samples import MapGroup, PointSample, blank_fit, groups

#: Unlabelled coordinates whose spreads differ by more than this are taken to be in unlike units.
_UNLIKE = 30.0


def scale_name(coordinate: int) -> str:
    """That of the hyperparameter: the step along a coordinate that counts as unit distance."""
    return f"scale{coordinate}"


@dataclass(frozen=True)
class Motabar:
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
    def fit(self, block: MapBlock[Array], leave_one_out: bool) -> MapFit[Array]:
        """Hyperparameters, evidence and status for each cell."""
        scales = [scale_name(i) for i in range(self.space.size)]
        fit = blank_fit(["remainder", "noise", *scales], block.values, leave_one_out)
        found = fit.hyperparameters
        for group in self._groups(block):
            fit.status[group.cells] = status = group.status | self._check(group).value
            if status[0] & ~Status.CONFLICTING_DUPLICATES.value:
                continue
            for cells, scaled, remainder, noise in self._fitted(group):
                for name, scale in zip(scales, scaled.scales, strict=True):
                    found[name][cells] = scale
                found["noise"][cells] = noise
                if np.isnan(remainder):
                    fit.status[cells] |= Status.DEGENERATE.value
                    continue
                found["remainder"][cells] = np.nan if self.rule == "local" else remainder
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
    def predict(self, block: MapBlock[Array]) -> Derivatives[Array]:
        """At the targets, with the noise and every hyperparameter given."""
        assert block.targets is not None
        shape = len(block.targets.position[0]), block.values.shape[1]
        moments, flags = np.full((2, self.count, *shape), np.nan), np.zeros(shape, STATUS_DTYPE)
        for group in self._groups(block):
            targets = group.targets()
            if not (group.usable and targets.rows.size) or self._check(group):
                continue
            alone = self.rule == "local" or self.quantile is not None
            for part in np.arange(len(group.cells)).reshape((-1, 1) if alone else (1, -1)):
                scaled = self._scaled(group, group.sample.cells(part))
                rows, cells = targets.rows[:, None], group.cells[part]
                found = self._average(group, scaled, targets.position)
                moments[:, :, rows, cells], flags[rows, cells] = found
        return Derivatives(tuple(map(Moments, *moments)), flags)

    def _groups(self, block: MapBlock[Array]) -> Iterator[MapGroup]:
        return (part for group in groups(self.space, block) for part in group.split())

    def _check(self, group: MapGroup) -> Status:
        if not group.usable:
            return Status(0)
        remainder = group.given.get("remainder", np.zeros(1))
        if not (0 <= remainder.item() < np.inf and np.isfinite(np.log(self._scales(group))).all()):
            return Status.INVALID_PARAMETER
        free = group.sample.errors is None or "remainder" not in group.given
        needed = np.count_nonzero(self.model.prior.precision == 0) + free
        return Status.TOO_FEW_POINTS if len(group.sample) < needed else Status(0)

    def _scales(self, group: MapGroup) -> Floats:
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
            scales[i] = group.given.get(scale_name(i), np.array(default)).item()
        return scales

    def _free_scales(self, group: MapGroup) -> list[int]:
        """All but those that are given, and those of a map's own two axes."""
        first = self.space.horizontal
        return [i for i in range(first, self.space.size) if scale_name(i) not in group.given]

    def _scaled(self, group: MapGroup, sample: PointSample) -> ScaledSample:
        correlation = group.given.get("correlation")
        return ScaledSample.of(self.model, sample, self._scales(group), correlation)

    def _fitted(self, group: MapGroup) -> Iterator[tuple[Integers, ScaledSample, float, float]]:
        """Some cells, their sample with the noise filled in, their remainder and their noise."""
        given = group.given["remainder"].item() if "remainder" in group.given else None
        if given is not None and group.sample.errors is not None:
            yield group.cells, self._scaled(group, group.sample), given, np.nan
            return
        for index in range(len(group.cells)):
            sample = group.sample.cells([index])
            scaled = self._scaled(group, sample.independent())
            remainder_variance = None if given is None else (given / scaled.remainder_unit) ** 2
            if self.rule is None and len(scaled.covering) < len(scaled.sample):
                free = self._free_scales(group) if given is None else []
                scaled, remainder_variance, noise = remainders.by_blocks(
                    scaled, remainder_variance, free
                )
            else:
                remainder_variance, noise = remainders.by_leave_one_out(scaled, remainder_variance)
            remainder, noise = (
                remainder_variance**0.5 * scaled.remainder_unit,
                noise**0.5 * scaled.unit,
            )
            scaled = ScaledSample.of(
                self.model, sample.with_noise(noise), scaled.scales, scaled.correlation
            )
            if self.rule == "global" and np.isfinite(noise):
                remainder = remainders.by_global_rule(scaled) ** 0.5 * scaled.remainder_unit
            yield group.cells[[index]], scaled, np.nan if np.isnan(noise) else remainder, noise

    def _average(
        self, group: MapGroup, scaled: ScaledSample, position: Floats
    ) -> tuple[Floats, Integers]:
        """Moments (mean | variance, coefficient, target, cell) over positions: eqs. 2.22, 2.23."""
        remainder_variance = 1e-300
        if self.rule != "local":
            remainder_variance = (group.given["remainder"].item() / scaled.remainder_unit) ** 2
        neighbours = remainders.neighbour_count(scaled, np.float64(remainder_variance))
        shape = 2, self.count, len(position), len(scaled.values)
        total = np.empty((2, math.prod(shape[1:-1]), shape[-1]))
        flags = np.zeros(shape[2:], STATUS_DTYPE)
        for seen, moved in enumerate(self._positions(group, scaled), 1):
            moments, raised = self._moments(moved, position, remainder_variance, neighbours)
            flags |= raised
            centre, spread = moments.reshape(total.shape)
            blend(total[0], total[1], centre, spread, np.full(shape[-1], 1 / seen))
        return total.reshape(shape), flags

    def _moments(
        self, scaled: ScaledSample, position: Floats, remainder_variance: float, neighbours: int
    ) -> tuple[Floats, Integers]:
        moments = np.empty((2, self.count, len(position), len(scaled.values)))
        flags = np.empty(moments.shape[2:], STATUS_DTYPE)
        units = scaled.units[: self.count, None, None]

        def visitor(chosen: Integers, window: TaylorWindow) -> None:
            remainder = (
                remainders.by_local_rule(window) if self.rule == "local" else remainder_variance
            )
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

    def _positions(self, group: MapGroup, scaled: ScaledSample) -> Iterator[ScaledSample]:
        """The sample for each draw of the true positions. Errors come in opposite pairs."""
        errors, rows = group.block.position_errors, scaled.sample.rows
        if errors is None:
            yield scaled
            return
        for draw in range(self.position_draws):
            position = scaled.sample.position.copy()
            for i, column in enumerate(position.T):
                generator = np.random.default_rng([draw // 2, i, self.seed])
                shocks = generator.standard_normal(len(group.block.values)) * (-1) ** draw
                if i in errors.ensembles:
                    column[:] = group.of_first(errors.ensembles[i])[rows, draw]
                if i in errors.deviations:
                    column += (group.of_first(errors.deviations[i]) * shocks)[rows]
                if i in errors.roots:
                    column += group.of_first(errors.roots[i])[rows] @ shocks
            known = np.flatnonzero(np.isfinite(position).all(axis=1))
            if not known.size:
                raise ValueError("`coord_noise` or `coord_draws` leaves no observation a position")
            yield replace(scaled, sample=scaled.sample.take(known)).moved(position[known])


def _leave_one_out(scaled: ScaledSample, remainder: float) -> tuple[Floats, Floats]:
    """Errors (observation, cell) and their variance."""
    sample, remainder_variance = scaled.sample, np.float64(remainder / scaled.remainder_unit) ** 2
    error, variance = np.empty(sample.values.shape), np.empty((len(sample), 1))

    def visitor(chosen: Integers, window: TaylorWindow) -> None:
        errors, spread = window.leave_out_first(remainder_variance)
        error[chosen], variance[chosen, 0] = errors.T[: len(chosen)], spread[: len(chosen)]

    count = remainders.neighbour_count(scaled, remainder_variance)
    scaled.visit(sample.position, count, visitor, np.arange(len(sample)))
    return error * scaled.unit, variance * scaled.unit**2
