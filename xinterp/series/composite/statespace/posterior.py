"""The posterior for known hyperparameters, with the regressors integrated out (de Jong 1991)."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.series.composite.statespace import columns
from xinterp.series.composite.statespace.columns import Gains
from xinterp.series.composite.statespace.model import Model, Record, Regressors, Spans
from xinterp.series.composite.statespace.system import System, slope

#: The level and the line come first among the regressors.
_FLAT = 2
#: The first guess of a group's variance counts as this many coefficients.
_GUESS_WEIGHT = 0.02
_REVISIONS = 8
_DRAWS_AT_ONCE = 64


@dataclass(frozen=True)
class Posterior:
    model: Model
    record: Record
    noise: float
    system: System
    gains: Gains
    first: Floats
    #: (row, regressors then data): what the processes leave of each.
    remainders: Floats
    #: The regressors' coefficients, flat ones first, and a square root of their covariance.
    mean_coefficients: Floats
    root: Floats
    #: The log density of the data's component orthogonal to straight lines.
    density: float
    #: The effective number of coefficients with a proper prior.
    parameters: float

    @classmethod
    def of(
        cls,
        model: Model,
        record: Record,
        hyperparameters: dict[str, float],
        targets: Spans | None = None,
        without: Collection[str] = (),
        slopes: tuple[int, float] = (0, 0.0),
    ) -> "Posterior":
        """The targets read the curve `without` some processes.

        `slopes` says how many of the last targets read the slope, and gives a very short step.
        """
        system, count = System.of(model, record, targets), len(record.value)
        schedule, ends = system.schedule, record.warp(record.spans.middle[[0, -1]])
        span, regressors = max(ends[1] - ends[0], 1), model.regressors

        def basis(position: Floats, width: Floats) -> Floats:
            line = (record.warp(position) - ends.mean()) / span
            offset = 0 * line if regressors.offset is None else regressors.offset(position, width)
            return np.column_stack(
                [np.ones_like(line), line, regressors.basis(position, width), -offset]
            )

        design = schedule.average(basis)
        system.leave_out(without, schedule.rows[count:])
        if targets is not None and slopes[0]:
            position = targets.start[-slopes[0] :]
            design[-slopes[0] :] = rates = slope(basis, position, slopes[1])
            system.differentiate(
                schedule.rows[-slopes[0] :], position, slopes[1], rates[:, 1] * span
            )

        trial = {name: np.array([value], float) for name, value in hyperparameters.items()}
        filtered = system.run(trial, (1.0, span**-2.0), keep=True)
        table, first, _, variance, shared = (part[..., 0] for part in filtered)
        gains = Gains(table, shared, variance, system.errors >= 0)
        table = np.zeros((len(variance), design.shape[1]))
        table[schedule.rows] = design
        table[:, -1] += system.values
        line = design[:count, 1].copy()
        del design
        columns.innovate(system.course, gains, table)
        whitened = table[gains.observed]
        whitened /= np.sqrt(variance[gains.observed, None])
        columns.smooth(system.course, gains, table)

        gram = whitened.T @ whitened
        used = np.arange(len(gram) - 1) != (-1 if model.ignores_lines else 1)
        precision = _revised(gram, used, model.regressors)
        coefficients, root = _regress(gram, precision, used)
        about_line, line_root = _regress(gram, precision, np.ones_like(used))
        misfit = whitened[:, -1] - whitened[:, :-1] @ about_line
        cost = np.log(variance[gains.observed]).sum() + misfit @ misfit + precision @ about_line**2
        cost -= 2 * np.log(line_root.diagonal()).sum() + np.log(precision[_FLAT:]).sum()
        cost += (count - 2) * np.log(2 * np.pi) - np.log(count**2 * line.var())
        parameters = float((1 - precision * (root**2).sum(axis=1))[_FLAT:].sum())
        fitted = table, coefficients, root, float(-cost / 2), parameters
        return cls(model, record, hyperparameters["noise"], system, gains, first, *fitted)

    @property
    def coefficients(self) -> Floats:
        """Those of the model's own regressors."""
        return self.mean_coefficients[_FLAT:]

    @property
    def coefficient_variances(self) -> Floats:
        return np.asarray((self.root[_FLAT:] ** 2).sum(axis=1))

    @cached_property
    def mean(self) -> Floats:
        return -self._unexplained(self._targets)

    @cached_property
    def variance(self) -> Floats:
        rows = self._targets
        return np.maximum(self._variances[rows], 0) + self._from_coefficients(rows)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each observation's prediction from the others, and its variance with noise."""
        rows = self.system.schedule.rows[: len(self.record.value)]
        known = self._variances[rows]
        precision = np.maximum(known - self._from_coefficients(rows), 1e-12 * known)
        return self.record.value - self._unexplained(rows) / precision, 1 / precision

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Joint draws (draw, target), by correcting draws from the prior (Matheron's rule)."""
        course, observed, rows = self.system.course, self.gains.observed, self._targets
        roots = self.system.roots(self.gains.table)
        deviations = np.sqrt(self.noise * self.system.errors[observed, None])
        draws = rng.standard_normal((count, len(self.root))) @ self.root.T
        draws = draws @ self.remainders[rows, :-1].T + self.mean
        for some in np.split(draws, range(_DRAWS_AT_ONCE, count, _DRAWS_AT_ONCE)):
            paths = np.empty((len(observed), len(some)))
            columns.simulate(course, roots, self.first, rng, paths)
            paths[observed] += deviations * rng.standard_normal((len(deviations), len(some)))
            columns.innovate(course, self.gains, paths)
            columns.smooth(course, self.gains, paths)
            some += paths[rows].T
        return np.asarray(draws)

    @property
    def _targets(self) -> Integers:
        return self.system.schedule.rows[len(self.record.value) :]

    @cached_property
    def _variances(self) -> Floats:
        return columns.smooth_variances(self.system.course, self.gains)

    def _unexplained(self, rows: Integers) -> Floats:
        return np.asarray((self.remainders @ np.append(-self.mean_coefficients, 1))[rows])

    def _from_coefficients(self, rows: Integers) -> Floats:
        mixed = self.remainders[rows, :-1] @ self.root
        return np.asarray(np.einsum("rk,rk->r", mixed, mixed))


def _regress(gram: Floats, precision: Floats, used: Integers) -> tuple[Floats, Floats]:
    """Coefficients, and the upper triangular root of their covariance. Those not `used` are 0."""
    pair = np.ix_(used, used)
    matrix = gram[:-1, :-1] * (1 + 1e-12 * np.eye(len(used))) + np.diag(precision)
    root = np.zeros_like(matrix)
    root[pair] = np.linalg.inv(np.linalg.cholesky(matrix[pair])).T
    return root @ (root.T @ gram[:-1, -1]), root


def _revised(gram: Floats, used: Integers, regressors: Regressors) -> Floats:
    """Each coefficient's prior precision, moved toward its group's best (MacKay 1992)."""
    guess, group = regressors.variance, regressors.group
    precision = np.concatenate([np.zeros(_FLAT), 1 / guess])
    for _ in range(_REVISIONS if len(guess) else 0):
        coefficients, root = _regress(gram, precision, used)
        determined = (1 - precision * (root**2).sum(axis=1))[_FLAT:].clip(0)
        squares = np.bincount(group, coefficients[_FLAT:] ** 2 / guess) + _GUESS_WEIGHT * 0.01
        factor = squares / (np.bincount(group, determined) + _GUESS_WEIGHT)
        precision[_FLAT:] = 1 / (guess * factor[group])
    return precision
