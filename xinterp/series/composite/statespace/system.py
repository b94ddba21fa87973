"""A model laid out as one state, along the rows of a schedule."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.series.composite.statespace import forward, transitions
from xinterp.series.composite.statespace.forward import Course
from xinterp.series.composite.statespace.model import Basis, Model, Process, Record, Spans
from xinterp.series.composite.statespace.schedule import Schedule

#: Hyperparameters by name, each with one value per trial.
Trials = Mapping[str, Floats]


class Filtered(NamedTuple):
    """With the trials last."""

    table: Floats
    first: Floats
    innovations: Floats
    variances: Floats
    covariances: Floats


class _Placed(NamedTuple):
    process: Process
    #: The state that holds the value of each copy.
    values: Integers
    size: int
    #: Whether each copy's last state is its mean over the step.
    averaged: bool


@dataclass(frozen=True)
class System:
    """The observations are the schedule's first spans, and the targets follow."""

    schedule: Schedule
    course: Course
    placed: list[_Placed]
    steps: Floats
    #: For each row: the value, and its error's variance per unit of noise, or NaN if unobserved.
    values: Floats
    errors: Floats
    #: The variances of the last states, which never move: coefficients, and then slots.
    constant: Floats

    @classmethod
    def of(
        cls, model: Model, record: Record, targets: Spans | None = None, carry: bool = False
    ) -> "System":
        """With `carry`, the regressors' coefficients are part of the state."""
        spans = record.spans if targets is None else record.spans.join(targets)
        schedule = Schedule.of(spans, record.finest)
        parts, slots = schedule.parts, int(schedule.slots.max()) + 1
        placed, blocks, columns, state, entry = [], [], [], 0, 0
        for process in model.processes:
            own = _evaluate(process.basis, parts)
            averaged = slots > 0 and own.shape[1] == 1
            size = transitions.states(process.prior) + averaged
            values: Integers = state + size * np.arange(own.shape[1])
            placed.append(_Placed(process, values, size, averaged))
            blocks += [(start, size, entry, int(process.paced)) for start in values.tolist()]
            columns.append(own)
            state, entry = state + size * len(values), entry + 2 * size**2
        constant = np.concatenate([model.regressors.variance[: None if carry else 0], [0] * slots])
        blocks += [(state + index, 1, entry, 0) for index in range(len(constant))]

        loadings = np.zeros((len(schedule.position), state + len(constant)))
        rows, shares = schedule.part_rows[:, None], schedule.shares[:, None]
        for (_, values, size, averaged), own in zip(placed, columns, strict=True):
            loadings[rows, values + averaged * (size - 1) * (parts.width > 0)[:, None]] = (
                own * shares
            )
        if carry:
            own = schedule.average(model.regressors.basis)
            loadings[schedule.rows, state : state + own.shape[1]] = own
        first_slot, wide = loadings.shape[1] - slots, schedule.slots >= 0
        for after, sign in (0, 1), (1, -1):  # read a slot, then take it from itself
            loadings[schedule.rows[wide] + after, first_slot + schedule.slots[wide]] = sign
        deposits = np.where(schedule.deposits < 0, -1, first_slot + schedule.deposits)

        warped = record.warp(schedule.position)
        steps, move = _distinct(np.diff(warped, prepend=warped[0]))
        data, errors = np.zeros(len(move)), np.full(len(move), np.nan)
        observed = schedule.rows[: len(record.value)]
        data[observed] = record.value
        errors[observed] = record.error * model.noise_shape(record.spans.middle)
        course = Course(np.array(blocks), move, loadings, deposits, model.pace(schedule.position))
        return cls(schedule, course, placed, steps, data, errors, constant)

    def run(self, trials: Trials, flat: tuple[float, float], keep: bool = False) -> Filtered:
        """Filter, with the variances `flat` in place of flat priors on a value and a slope."""
        count, tables, firsts = len(trials["noise"]), [], []
        for process, values, size, averaged in self.placed:
            scale, length = trials[f"{process.name} scale"], trials[f"{process.name} length"]
            table, precision = transitions.moves(process.prior, self.steps, scale, length, averaged)
            tables.append(table.reshape(len(self.steps), 2 * size**2, count))
            first = np.array([*flat, 0])[:size, None] * np.ones(count)
            firsts += [np.divide(1, precision, out=first, where=precision > 0)] * len(values)
        tables.append(np.broadcast_to([[1.0], [0.0]], (len(self.steps), 2, count)))
        firsts.append(np.broadcast_to(self.constant[:, None], (len(self.constant), count)))
        table = np.ascontiguousarray(np.concatenate(tables, axis=1))
        first = np.ascontiguousarray(np.concatenate(firsts))
        rows, size = self.course.loadings.shape
        results = (
            np.empty((rows, count)),
            np.empty((rows, count)),
            np.empty((rows * keep, size, count)),
        )
        forward.run(self.course, table, first, self.errors, trials["noise"], self.values, *results)
        return Filtered(table, first, *results)

    def leave_out(self, names: Collection[str], rows: Integers) -> None:
        """Let these rows read the curve without some of its processes."""
        for process, values, _, _ in self.placed:
            if process.name in names:
                self.course.loadings[rows[:, None], values] = 0

    def differentiate(self, rows: Integers, position: Floats, step: float, rate: Floats) -> None:
        """Let these rows read the slope, as far as the processes have one.

        `rate` is the warp's derivative, and `step` is short enough to differentiate a basis.
        """
        loadings, rows = self.course.loadings, rows[:, None]
        for process, values, _, _ in self.placed:
            if process.prior.traits.derivatives:
                loadings[rows, values + 1] = loadings[rows, values] * rate[:, None]
            loadings[rows, values] = slope(process.basis, position, step)

    def roots(self, table: Floats) -> Floats:
        """One trial's table (move, entry), with square roots of the covariances gained."""
        table = table.copy()
        for size, entry in np.unique(self.course.blocks[:, 1:3], axis=0):
            gained = table[:, entry + size**2 : entry + 2 * size**2]
            spectrum, axes = np.linalg.eigh(gained.reshape(-1, size, size))
            # By the symmetric root, rounding cannot flip an axis and with it a draw.
            root = (axes * np.sqrt(np.maximum(spectrum, 0))[:, None]) @ axes.swapaxes(1, 2)
            gained[:] = root.reshape(gained.shape)
        return table


def slope(basis: Basis | None, position: Floats, step: float) -> Floats:
    behind, ahead = (_evaluate(basis, Spans.points(position + shift)) for shift in (-step, step))
    return (ahead - behind) / (2 * step)


def _evaluate(basis: Basis | None, parts: Spans) -> Floats:
    return np.ones((len(parts.start), 1)) if basis is None else basis(parts.middle, parts.width)


def _distinct(steps: Floats) -> tuple[Floats, Integers]:
    """The lengths of step, apart from rounding, and each row's among them or -1 for none."""
    mantissa, exponent = np.frexp(steps)
    lengths, index = np.unique(np.ldexp(mantissa.round(9), exponent), return_inverse=True)
    return lengths, np.where(steps > 0, index, -1)
