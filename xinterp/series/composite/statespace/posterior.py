"""The posterior for known hyperparameters, with the regressors integrated out (de Jong 1991)."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from xinterp.basics.arrays import Floats, Integers
from xinterp.series.composite.statespace import columns
from xinterp.series.composite.statespace.columns import Gains
from xinterp.series.composite.statespace.model import CellRecord, CompositeModel, Regressors, Spans
from xinterp.series.composite.statespace.system import System, slope

#: The level and the line come first among the regressors.
_FLAT = 2
#: The first guess of a group's variance counts as this many coefficients.
_GUESS_WEIGHT = 0.02
_REVISIONS = 8
_DRAWS_AT_ONCE = 64


class _Coefficients(NamedTuple):
    """The regressors' posterior, with the flat ones first."""

    mean: Floats
    #: An upper triangular root of the covariance.
    root: Floats


@dataclass(frozen=True)
class CompositePosterior:
    """One run of the filter, from which the curve at the targets is smoothed when asked for."""

    model: CompositeModel
    record: CellRecord
    system: System
    gains: Gains
    #: The state's variances before any data.
    first: Floats
    #: (row, regressors then data): the innovations of each, until `remainders` overwrites them.
    innovations: Floats
    fitted: _Coefficients
    #: The log density of the data's component orthogonal to straight lines.
    density: float

    @classmethod
    def of(
        cls,
        model: CompositeModel,
        record: CellRecord,
        targets: Spans | None = None,
        without: Collection[str] = (),
        slopes: tuple[int, float] = (0, 0.0),
    ) -> "CompositePosterior":
        """Filter and regress. The targets read the curve `without` the processes so named.

        `slopes` says how many of the last targets read the slope, and gives a very short step.
        """
        system, count = System.of(model, record, targets), len(record.value)
        schedule, ends = system.schedule, record.warp(record.spans.middle[[0, -1]])
        span, regressors = max(ends[1] - ends[0], 1), model.regressors

        def basis(position: Floats, width: Floats) -> Floats:
            line = (record.warp(position) - ends.mean()) / span
            given = regressors.basis(position, width), -regressors.offset_at(position, width)
            return np.column_stack([np.ones_like(line), line, *given])

        design = schedule.average(basis)
        system.leave_out(without, schedule.rows[count:])
        if targets is not None and slopes[0]:
            position = targets.start[-slopes[0] :]
            design[-slopes[0] :] = rates = slope(basis, position, slopes[1])
            system.differentiate(
                schedule.rows[-slopes[0] :], position, slopes[1], rates[:, 1] * span
            )

        trial = np.array([[one.value] for one in model.hyperparameters], float)
        filtered, observed = system.run(trial, (1.0, span**-2.0), keep=True), system.errors >= 0
        variance = filtered.variances[:, 0]
        gains = Gains(filtered.moves[..., 0], filtered.crosses[..., 0], variance, observed)
        table = np.zeros((len(variance), design.shape[1]))
        table[schedule.rows] = design
        table[:, -1] += system.values
        line_volume = np.log(count**2 * design[:count, 1].var())
        del design
        columns.innovate(system.layout, gains, table)
        whitened = table[observed]
        whitened /= np.sqrt(variance[observed, None])

        gram = whitened.T @ whitened
        precision = _revised(gram, model.ignores_lines, regressors)
        fitted = _regress(gram, precision, model.ignores_lines)
        about_line = _regress(gram, precision, True)
        misfit = whitened[:, -1] - whitened[:, :-1] @ about_line.mean
        cost = np.log(variance[observed]).sum() + misfit @ misfit + precision @ about_line.mean**2
        cost -= 2 * np.log(about_line.root.diagonal()).sum() + np.log(precision[_FLAT:]).sum()
        cost += (count - 2) * np.log(2 * np.pi) - line_volume
        return cls(model, record, system, gains, filtered.first[:, 0], table, fitted, -cost / 2)

    @cached_property
    def remainders(self) -> Floats:
        """(row, regressors then data): what the processes leave of each."""
        columns.smooth(self.system.layout, self.gains, self.innovations)
        return self.innovations

    @property
    def coefficients(self) -> Floats:
        """The posterior mean of the regressors' coefficients, without the level and the line."""
        return self.fitted.mean[_FLAT:]

    @property
    def coefficient_variances(self) -> Floats:
        return np.asarray((self.fitted.root[_FLAT:] ** 2).sum(axis=1))

    @cached_property
    def mean(self) -> Floats:
        return -self._unexplained(self._targets)

    @cached_property
    def variance(self) -> Floats:
        rows = self._targets
        return np.maximum(self._variances[rows], 0) + self._from_coefficients(rows)

    @property
    def residuals(self) -> Floats:
        """Each observation less the curve's mean there."""
        rows = self.system.schedule.rows[: len(self.record.value)]
        return self._unexplained(rows) * self.system.errors[rows] * self.model.noise.value

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each observation's prediction from the others, and its variance with noise."""
        rows = self.system.schedule.rows[: len(self.record.value)]
        known = self._variances[rows]
        precision = np.maximum(known - self._from_coefficients(rows), 1e-12 * known)
        return self.record.value - self._unexplained(rows) / precision, 1 / precision

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Joint draws (draw, target), by correcting draws from the prior (Matheron's rule)."""
        layout, observed, rows = self.system.layout, self.gains.observed, self._targets
        roots = self.system.roots(self.gains.table)
        deviations = np.sqrt(self.model.noise.value * self.system.errors[observed, None])
        draws = rng.standard_normal((count, len(self.fitted.root))) @ self.fitted.root.T
        draws = draws @ self.remainders[rows, :-1].T + self.mean
        for some in np.split(draws, range(_DRAWS_AT_ONCE, count, _DRAWS_AT_ONCE)):
            paths = np.empty((len(observed), len(some)))
            columns.simulate(layout, roots, self.first, rng, paths)
            paths[observed] += deviations * rng.standard_normal((len(deviations), len(some)))
            columns.innovate(layout, self.gains, paths)
            columns.smooth(layout, self.gains, paths)
            some += paths[rows].T
        return np.asarray(draws)

    @property
    def _targets(self) -> Integers:
        return self.system.schedule.rows[len(self.record.value) :]

    @cached_property
    def _variances(self) -> Floats:
        return columns.smooth_variances(self.system.layout, self.gains)

    def _unexplained(self, rows: Integers) -> Floats:
        return np.asarray((self.remainders @ np.append(-self.fitted.mean, 1))[rows])

    def _from_coefficients(self, rows: Integers) -> Floats:
        mixed = self.remainders[:, :-1] @ self.fitted.root
        return np.asarray(np.einsum("rk,rk->r", mixed, mixed)[rows])


def _regress(gram: Floats, precision: Floats, with_line: bool) -> _Coefficients:
    matrix = gram[:-1, :-1].copy()
    matrix.flat[:: len(matrix) + 1] += 1e-12 * matrix.diagonal() + precision
    if not with_line:
        matrix[1], matrix[:, 1], matrix[1, 1] = 0, 0, 1
    factor, failed = lapack.dpotrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("the regressors' matrix is not positive definite")
    root = lapack.dtrtri(factor)[0]
    root[1, 1] *= with_line
    return _Coefficients(root @ (gram[:-1, -1] @ root), root)


def _revised(gram: Floats, with_line: bool, regressors: Regressors) -> Floats:
    """Each coefficient's prior precision, moved toward its group's best (MacKay 1992)."""
    guess, group = regressors.variance, regressors.group
    precision = np.concatenate([np.zeros(_FLAT), 1 / guess])
    for _ in range(_REVISIONS if len(guess) else 0):
        mean, root = _regress(gram, precision, with_line)
        determined = np.maximum(1 - precision * np.einsum("ij,ij->i", root, root), 0)[_FLAT:]
        squares = np.bincount(group, mean[_FLAT:] ** 2 / guess) + _GUESS_WEIGHT * 0.01
        factor = squares / (np.bincount(group, determined) + _GUESS_WEIGHT)
        precision[_FLAT:] = 1 / (guess * factor[group])
    return precision
