"""A model laid out as one state, along the rows of a schedule."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.lanes import aligned
from xinterp.series.composite.statespace import forward, transitions
from xinterp.series.composite.statespace.forward import Filtering, StateLayout
from xinterp.series.composite.statespace.model import (
    Basis,
    CellRecord,
    Component,
    CompositeModel,
    Spans,
)
from xinterp.series.composite.statespace.schedule import Schedule


class _PlacedComponent(NamedTuple):
    """A process, and where its copies lie in the state."""

    process: Component
    #: The state that holds the value of each copy.
    values: Integers
    size: int
    #: Whether each copy's last state is its mean over the step.
    averaged: bool


@dataclass(frozen=True)
class System:
    """The state-space form. The schedule's first spans are the observations, then the targets."""

    schedule: Schedule
    layout: StateLayout
    placed: list[_PlacedComponent]
    steps: Floats
    #: For each row: the value, and its error's variance per unit of noise, or NaN if unobserved.
    values: Floats
    errors: Floats
    #: The variances of the last states, which never move: coefficients, and then slots.
    constant: Floats

    @classmethod
    def of(
        cls,
        model: CompositeModel,
        record: CellRecord,
        targets: Spans | None = None,
        in_state: bool = False,
    ) -> "System":
        """Lay out the state. With `in_state`, the regressors' coefficients are part of it."""
        spans = record.spans if targets is None else record.spans.join(targets)
        schedule = Schedule.of(spans, record.finest)
        parts, slots = schedule.parts, int(schedule.slots.max()) + 1
        placed, blocks, columns, state, entry = [], [], [], 0, 0
        for process in model.processes:
            functions = _evaluate(process.basis, parts)
            averaged = slots > 0 and functions.shape[1] == 1
            size = transitions.states(process.prior) + averaged
            values: Integers = state + size * np.arange(functions.shape[1])
            placed.append(_PlacedComponent(process, values, size, averaged))
            blocks += [(start, size, entry) for start in values.tolist()]
            columns.append(functions)
            state, entry = state + size * len(values), entry + 2 * size**2
        constant = np.concatenate(
            [model.regressors.variance[: None if in_state else 0], [0] * slots]
        )
        blocks += [(state + index, 1, entry) for index in range(len(constant))]

        loadings = np.zeros((len(schedule.position), state + len(constant)))
        for (_, values, size, averaged), functions in zip(placed, columns, strict=True):
            read = values + (size - 1) * (parts.width > 0)[:, None] if averaged else values
            loadings[schedule.part_rows[:, None], read] = functions * schedule.shares[:, None]
        if in_state:
            design = schedule.average(model.regressors.basis)
            loadings[schedule.rows, state : state + design.shape[1]] = design
        first_slot, wide = loadings.shape[1] - slots, schedule.slots >= 0
        for after, sign in (0, 1), (1, -1):  # read a slot, then take it from itself
            loadings[schedule.rows[wide] + after, first_slot + schedule.slots[wide]] = sign
        deposits = np.where(schedule.deposits < 0, -1, first_slot + schedule.deposits)

        warped = record.warp(schedule.position)
        steps, move = _distinct(np.diff(warped, prepend=warped[0]))
        data, errors = np.zeros(len(move)), np.full(len(move), np.nan)
        observed = schedule.rows[: len(record.value)]
        data[observed] = record.value
        errors[observed] = record.error * model.noise_profile(record.spans.middle)
        layout = StateLayout(np.array(blocks), move, loadings, deposits)
        return cls(schedule, layout, placed, steps, data, errors, constant)

    def run(self, trials: Floats, flat: tuple[float, float], keep: bool = False) -> Filtering:
        """Filter for `trials` (hyperparameter, trial), in the model's order.

        The variances `flat` stand in for flat priors on a value and on a slope. With `keep`, the
        filter writes what a smoother needs.
        """
        count, (rows, states) = trials.shape[1], self.layout.loadings.shape
        tables, first = [], np.empty((states, count))
        for index, (process, values, size, averaged) in enumerate(self.placed):
            pair = trials[1 + 2 * index : 3 + 2 * index]
            table, precision = transitions.moves(process.prior, self.steps, pair, averaged)
            tables.append(table)
            for state, stand_in in zip(range(size), (*flat, 0), strict=False):
                is_flat = process.prior.traits.flat_states > state and state < size - averaged
                first[values + state] = stand_in if is_flat else 1 / precision[state]
        first[states - len(self.constant) :] = self.constant[:, None]
        table = np.zeros((len(self.steps), sum(part.shape[1] for part in tables) + 2, count))
        np.concatenate(tables, axis=1, out=table[:, :-2])
        table[:, -2] = 1  # the move of the constant states
        written = aligned(rows, count), aligned(rows, count), np.empty((rows * keep, states, count))
        filtering = Filtering(table, first, trials[0], *written)
        forward.run(self.layout, self.values, self.errors, filtering)
        return filtering

    def leave_out(self, names: Collection[str], rows: Integers) -> None:
        """Let these rows read the curve without some of its processes."""
        for process, values, _, _ in self.placed:
            if process.name in names:
                self.layout.loadings[rows[:, None], values] = 0

    def differentiate(self, rows: Integers, position: Floats, step: float, rate: Floats) -> None:
        """Let these rows read the slope, as far as the processes have one.

        `rate` is the warp's derivative, and `step` is short enough to differentiate a basis.
        """
        loadings, rows = self.layout.loadings, rows[:, None]
        for process, values, _, _ in self.placed:
            if process.prior.traits.derivatives:
                loadings[rows, values + 1] = loadings[rows, values] * rate[:, None]
            loadings[rows, values] = slope(process.basis, position, step)

    def roots(self, table: Floats) -> Floats:
        """One trial's table (move, entry), with square roots of the covariances gained."""
        table = table.copy()
        for size, entry in np.unique(self.layout.blocks[:, 1:], axis=0):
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
