"""The entry points for MOTABAR: (row, cell) arrays in, named arrays out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.field.geometry import Space
from xinterp.kernels.blending import blend
from xinterp.scattered.motabar import constraints, fallback, remainders
from xinterp.scattered.motabar.windows import Frame, Model, Window
from xinterp.scattered.samples import Group, Sample, blank_fit, groups

#: Unlabelled coordinates whose spreads differ by more than this are taken to be in unlike units.
_UNLIKE = 30.0


@dataclass(frozen=True)
class Motabar:
    space: Space
    model: Model
    #: For each coordinate, whether it is in the first one's units; None if no label says.
    alike: list[bool | None]
    #: How many coefficients to return.
    count: int
    rule: str | None
    bounds: tuple[float, float] | None
    quantile: float | None
    position_draws: int
    seed: int

    @np.errstate(all="ignore")
    def fit(self, value: Array, leave_one_out: bool, **inputs: Array) -> dict[str, Array]:
        """Hyperparameters, evidence and status for each cell."""
        scales = [f"scale{i}" for i in range(self.space.size)]
        results = blank_fit(["remainder", "noise", "evidence", *scales], value, leave_one_out)
        for group in groups(self.space, value, inputs):
            results["status"][group.cells] = status = group.status | self._check(group).value
            if status[0] & ~Status.CONFLICTING_DUPLICATES.value:
                continue
            for cells, frame, remainder, noise in self._fitted(group):
                for name, scale in zip(scales, frame.scales, strict=True):
                    results[name][cells] = scale
                results["noise"][cells] = noise
                if np.isnan(remainder):
                    results["status"][cells] |= Status.DEGENERATE.value
                    continue
                results["remainder"][cells] = np.nan if self.rule == "local" else remainder
                error, variance = _leave_one_out(frame, remainder)
                surprise = error**2 / variance + np.log(2 * np.pi * variance)
                if np.isfinite(variance).any():
                    results["evidence"][cells] = -np.nansum(surprise, axis=0) / 2
                if leave_one_out:
                    place = np.ix_(frame.sample.rows, cells)
                    results["loo_mean"][place] = frame.sample.values - error
                    results["loo_variance"][place] = variance
        return results

    @np.errstate(all="ignore")
    def predict(self, value: Array, **inputs: Array) -> dict[str, Array]:
        """Each coefficient's `mean<i>` and `variance<i>`, and each target's `flags`."""
        shape = len(inputs["target0"]), value.shape[1]
        moments, flags = np.full((2, self.count, *shape), np.nan), np.zeros(shape, STATUS_DTYPE)
        for group in groups(self.space, value, inputs):
            known, position, _ = group.targets()
            if not (group.usable and known.size) or self._check(group):
                continue
            alone = self.rule == "local" or self.quantile is not None
            parts = np.arange(len(group.cells)).reshape((-1, 1) if alone else (1, -1))
            for part in parts:
                sample = replace(group.sample, values=group.sample.values[:, part])
                rows, cells = known[:, None], group.cells[part]
                found = self._average(group, self._frame(group, sample), position)
                moments[:, :, rows, cells], flags[rows, cells] = found
        return {"flags": flags} | {
            f"{name}{i}": moment
            for name, coefficients in zip(("mean", "variance"), moments, strict=True)
            for i, moment in enumerate(coefficients)
        }

    def _check(self, group: Group) -> Status:
        if not group.usable:
            return Status(0)
        remainder = group.given.get("remainder", np.zeros(1))
        if not (0 <= remainder.item() < np.inf and np.isfinite(np.log(self._scales(group))).all()):
            return Status.INVALID_PARAMETER
        free = group.sample.errors is None or "remainder" not in group.given
        needed = np.count_nonzero(self.model.prior.precision == 0) + free
        return Status.TOO_FEW_POINTS if len(group.sample) < needed else Status(0)

    def _scales(self, group: Group) -> Floats:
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
            scales[i] = group.given.get(f"scale{i}", np.array(default)).item()
        return scales

    def _free_scales(self, group: Group) -> list[int]:
        """All but those that are given, and those of a map's own two axes."""
        first = self.space.horizontal
        return [i for i in range(first, self.space.size) if f"scale{i}" not in group.given]

    def _frame(self, group: Group, sample: Sample) -> Frame:
        correlation = group.given.get("correlation")
        return Frame.of(self.model, sample, self._scales(group), correlation)

    def _fitted(self, group: Group) -> Iterator[tuple[Integers, Frame, float, float]]:
        """Some cells, their frame with the noise filled in, their remainder and their noise."""
        given = group.given["remainder"].item() if "remainder" in group.given else None
        if given is not None and group.sample.errors is not None:
            yield group.cells, self._frame(group, group.sample), given, np.nan
            return
        for index in range(len(group.cells)):
            sample = group.sample.cell(index)
            frame = self._frame(group, sample.independent())
            strength = None if given is None else (given / frame.remainder_unit) ** 2
            if self.rule is None and len(frame.covering) < len(frame.sample):
                free = self._free_scales(group) if given is None else []
                frame, strength, noise = remainders.by_blocks(frame, strength, free)
            else:
                strength, noise = remainders.by_leave_one_out(frame, strength)
            remainder, noise = strength**0.5 * frame.remainder_unit, noise**0.5 * frame.unit
            frame = Frame.of(self.model, sample.with_noise(noise), frame.scales, frame.correlation)
            if self.rule == "global" and np.isfinite(noise):
                remainder = remainders.by_global_rule(frame) ** 0.5 * frame.remainder_unit
            yield group.cells[[index]], frame, np.nan if np.isnan(noise) else remainder, noise

    def _average(self, group: Group, frame: Frame, position: Floats) -> tuple[Floats, Integers]:
        """Moments (mean | variance, coefficient, target, cell) over positions: eqs. 2.22, 2.23."""
        strength = 1e-300
        if self.rule != "local":
            strength = (group.given["remainder"].item() / frame.remainder_unit) ** 2
        neighbours = remainders.neighbour_count(frame, np.float64(strength))
        shape = 2, self.count, len(position), len(frame.values)
        total = np.empty((2, math.prod(shape[1:-1]), shape[-1]))
        flags = np.zeros(shape[2:], STATUS_DTYPE)
        for seen, moved in enumerate(self._positions(group, frame), 1):
            moments, own = self._moments(moved, position, strength, neighbours)
            flags |= own
            centre, spread = moments.reshape(total.shape)
            blend(total[0], total[1], centre, spread, np.full(shape[-1], 1 / seen))
        return total.reshape(shape), flags

    def _moments(
        self, frame: Frame, position: Floats, strength: float, neighbours: int
    ) -> tuple[Floats, Integers]:
        moments = np.empty((2, self.count, len(position), len(frame.values)))
        flags, units = (
            np.empty(moments.shape[2:], STATUS_DTYPE),
            frame.units[: self.count, None, None],
        )

        def visitor(chosen: Integers, window: Window) -> None:
            own = remainders.by_local_rule(window) if self.rule == "local" else strength
            if self.quantile is None:
                found, flagged = window.estimate(own, self.count)
            else:
                found, flagged = constraints.quantile(window, own, self.count, self.quantile)
            (mean, variance, covariance), lowered = fallback.tamed(
                window, found, own, self.quantile
            )
            mean, variance = units * mean, units**2 * variance
            mean[0] += frame.level
            if self.bounds is not None:
                covariance = units * units[0] * covariance
                mean, variance = constraints.bounded(mean, variance, covariance, *self.bounds)
            size = len(chosen)
            moments[0][:, chosen], moments[1][:, chosen] = mean[:, :size], variance[:, :size]
            status = Status.DEGENERATE.where(flagged[:, None]) | Status.FALLBACK.where(lowered)
            flags[chosen] = status[:size]

        frame.visit(position, neighbours, visitor)
        return moments, flags

    def _positions(self, group: Group, frame: Frame) -> Iterator[Frame]:
        """The frame for each draw of the true positions. Errors come in opposite pairs."""
        if not self.position_draws:
            yield frame
            return
        rows, given = frame.sample.rows, group.given
        for draw in range(self.position_draws):
            position = frame.sample.position.copy()
            for i, column in enumerate(position.T):
                generator = np.random.default_rng([draw // 2, i, self.seed])
                shocks = generator.standard_normal(len(given["position0"])) * (-1) ** draw
                if f"ensemble{i}" in given:
                    column[:] = given[f"ensemble{i}"][rows, draw]
                if f"deviation{i}" in given:
                    column += (given[f"deviation{i}"] * shocks)[rows]
                if f"root{i}" in given:
                    column += given[f"root{i}"][rows] @ shocks
            known = np.flatnonzero(np.isfinite(position).all(axis=1))
            if not known.size:
                raise ValueError("`coord_noise` or `coord_draws` leaves no observation a position")
            yield replace(frame, sample=frame.sample.take(known)).moved(position[known])


def _leave_one_out(frame: Frame, remainder: float) -> tuple[Floats, Floats]:
    """Errors (observation, cell) and their variance."""
    sample, strength = frame.sample, np.float64(remainder / frame.remainder_unit) ** 2
    error, variance = np.empty(sample.values.shape), np.empty((len(sample), 1))

    def visitor(chosen: Integers, window: Window) -> None:
        own, spread = window.leave_out_first(strength)
        error[chosen], variance[chosen, 0] = own.T[: len(chosen)], spread[: len(chosen)]

    count = remainders.neighbour_count(frame, strength)
    frame.visit(sample.position, count, visitor, np.arange(len(sample)))
    return error * frame.unit, variance * frame.unit**2
