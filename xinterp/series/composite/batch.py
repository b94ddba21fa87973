"""A batch of cells, fitted one at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import Status
from xinterp.series.composite.cell import Cell, FittedCell
from xinterp.series.composite.statespace.model import CellRecord, Spans
from xinterp.series.composite.statespace.schedule import overlap
from xinterp.series.composite.terms import CovariateTerm
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.observations import take_cells
from xinterp.series.data.problem import Problem, Request
from xinterp.series.data.results import ArrayTree, Parameters, SeriesResult
from xinterp.series.fitting import robust

#: The state grows by one for each interval that is open, and the cost with its square.
MOST_OVERLAP = 100
#: The cells that the two-state filter could not fit are not tried again.
_HOPELESS = Status.NO_DATA | Status.TOO_FEW_POINTS | Status.DEGENERATE | Status.INVALID_PARAMETER
#: An exact mean that the curve misses by this many standard deviations contradicts another.
_CONTRADICTION = 1e-3

CellFitter: TypeAlias = Callable[[Cell], FittedCell[Parameters]]


@dataclass(frozen=True)
class FilledCovariates(ArrayTree):
    """Covariates (covariate, row, cell) with their gaps filled, on positions (row, cell)."""

    position: Floats
    mean: Floats
    variance: Floats

    def subset(self, cells: Integers) -> "FilledCovariates":
        return self.map(lambda array: take_cells(array, cells))


@dataclass(frozen=True)
class CellBatch:
    """A batch's inputs, ready to be taken a cell at a time.

    Arrays are (row, cell) or (start | end, row, cell), with one cell where all share them.
    """

    request: Request
    value: Floats
    #: The errors' variance, which with `free_noise` is known only up to a factor.
    error: Floats
    free_noise: bool
    spans: Floats
    targets: Floats
    stream: Integers | None = None
    covariates: FilledCovariates | None = None

    @classmethod
    def of(
        cls, request: Request, inputs: Inputs, covariates: FilledCovariates | None
    ) -> "CellBatch":
        value = inputs.value.astype(float)
        if inputs.intervals is None:  # merge repeats, as the two-state filter does
            problem = Problem.of(Request(), inputs.value, inputs.position, noise=inputs.noise)
            merged = problem.screen(problem.series, detrend=False).independent().series.value
            value = problem.knots.at_samples(merged)[:, : inputs.cells]
        error = np.ones((1, 1)) if inputs.noise is None else inputs.noise.astype(float) ** 2
        spans = inputs.spans.astype(float), inputs.target_spans.astype(float)
        return cls(request, value, error, inputs.noise is None, *spans, inputs.stream, covariates)

    def refit(
        self,
        fit_cell: CellFitter[Parameters],
        result: SeriesResult[Parameters],
        to_beat: Floats | float = -np.inf,
    ) -> Integers:
        """Fit cells again, and overwrite their `result` if the new evidence exceeds `to_beat`.

        Returns the cells overwritten. One with nothing to beat is blanked if its fit fails.
        """
        cells, replaced = self.value.shape[1], []
        status, to_beat = result.status[:cells], np.broadcast_to(to_beat, cells)
        for index in np.flatnonzero((to_beat < np.inf) & (status & _HOPELESS.value == 0)).tolist():
            try:
                found = self._solve(fit_cell, index)
            except np.linalg.LinAlgError:
                found = None
            if to_beat[index] > -np.inf and not (found and found.evidence > to_beat[index]):
                continue
            if found is None or not np.isfinite(found.evidence):
                found = result.map(lambda _: np.array(np.nan))
                found = replace(found, status=np.array(Status.INVALID_PARAMETER.value))
            # Means over different intervals may share a middle without conflict.
            are_points = not (Spans(*_of_cell(self.spans, index)).width > 0).any()
            conflicts = status[index] & Status.CONFLICTING_DUPLICATES.value * are_points
            result.put(index, replace(found, status=found.status | conflicts))
            replaced.append(index)
        return np.array(replaced, int)

    def _solve(
        self, fit_cell: CellFitter[Parameters], index: int
    ) -> SeriesResult[Parameters] | None:
        """One cell's result on the batch's rows, or None if too many of its intervals overlap."""
        value, request = self.value[:, index], self.request
        error = np.broadcast_to(_of_cell(self.error, index), value.shape)
        spans, targets = Spans(*_of_cell(self.spans, index)), Spans(*_of_cell(self.targets, index))
        rows = np.flatnonzero(np.isfinite(value + error + spans.width))
        rows = rows[np.argsort(spans.middle[rows], kind="stable")]
        wanted = np.flatnonzero(_answered(spans.take(rows), targets, request))
        if max(overlap(spans.take(rows)), overlap(targets.take(wanted))) > MOST_OVERLAP:
            return None
        cell = self._cell(index, spans.take(rows), value[rows], error[rows], targets.take(wanted))

        outliers, penalty, rng = None, np.array(0.0), None
        if request.robust:
            cell, outliers = _without_outliers(fit_cell, cell, request)
            penalty = -robust.log_prior(outliers, request.robust)
        if request.draws and self.stream is not None:
            rng = np.random.default_rng([int(_of_cell(self.stream, index)), 3, request.seed])
        fitted = fit_cell(cell)
        found = fitted.predict(cell, request, rng)
        at_samples = partial(_spread_out, rows=rows, size=len(value))
        return replace(
            found,
            curve=found.curve.map(partial(_spread_out, rows=wanted, size=len(targets.start))),
            evidence=found.evidence - penalty,
            status=np.array(Status.CONFLICTING_DUPLICATES.value * _contradicts(cell, fitted)),
            left_out=found.left_out and found.left_out.map(at_samples),
            outlier_probability=None if outliers is None else at_samples(outliers),
        )

    def _cell(self, index: int, spans: Spans, value: Floats, error: Floats, targets: Spans) -> Cell:
        """Standardise one cell's values, and measure its axis in typical steps."""
        position, warp = spans.middle, self.request.warp or np.asarray
        step, warped = _typical_step(position), np.asarray(warp(position), float)
        warped_step = _typical_step(warped)
        per_step = np.sign(warped[-1] - warped[0]) / warped_step
        centre, unit = float(value.mean()), float(value.std())

        def on_axis(at: Floats) -> Floats:
            return np.asarray((warp(at) - warped[0]) * per_step)

        finest = np.inf if self.request.warp is None else step / 8
        if not spans.width.any():
            finest = min(finest, step)
        error = error if self.free_noise else error / unit**2
        record = CellRecord(spans, (value - centre) / unit, error, on_axis, finest)
        term = self._covariates(index, position)
        return Cell(index, record, self.free_noise, centre, unit, step, warped_step, term, targets)

    def _covariates(self, index: int, observed: Floats) -> CovariateTerm | None:
        if self.covariates is None:
            return None
        position = _of_cell(self.covariates.position, index)
        order = np.argsort(position, kind="stable")[: np.isfinite(position).sum()]
        mean, variance = (
            _of_cell(a, index).T[order] for a in (self.covariates.mean, self.covariates.variance)
        )
        return CovariateTerm.of(position[order], mean, np.sqrt(np.nan_to_num(variance)), observed)


def _of_cell(array: Array, index: int) -> Array:
    return array[..., min(index, array.shape[-1] - 1)]


def _spread_out(values: Floats, rows: Integers, size: int) -> Floats:
    """Place values at these `rows` of a last axis of `size`, with NaN at the others."""
    whole = np.full((*values.shape[:-1], size), np.nan)
    whole[..., rows] = values
    return whole


def _typical_step(position: Floats) -> float:
    steps = np.abs(np.diff(position))
    return float(np.median(steps[steps > 0]))


def _answered(data: Spans, targets: Spans, request: Request) -> Mask:
    """Targets that have a position, and reach into no long gap nor too far beyond the data."""
    start, end = np.sort(data.start), np.sort(data.end)
    slack = 4 * np.finfo(float).eps * max(abs(start[0]), abs(end[-1]))
    reach = request.reach + slack
    within = (targets.start >= start[0] - reach) & (targets.end <= end[-1] + reach)
    long = start[1:] - end[:-1] > request.max_gap + slack
    begun = np.searchsorted(end[:-1][long], targets.end, side="left")
    passed = np.searchsorted(start[1:][long], targets.start, side="right")
    return np.asarray(within & (begun <= passed) & np.isfinite(targets.width))


def _without_outliers(
    fit_cell: CellFitter[Parameters], cell: Cell, request: Request
) -> tuple[Cell, Floats]:
    """The cell with the errors of outliers widened, and each datum's probability of being one."""
    nowhere = cell.targets.take(np.empty(0, int))

    def with_errors(error: Floats, free_noise: bool) -> Cell:
        error = np.broadcast_to(error[:, 0], cell.record.value.shape)
        return replace(cell, record=replace(cell.record, error=error), free_noise=free_noise)

    def predict(error: Floats, free_noise: bool) -> robust.LeftOutPrediction:
        trial = replace(with_errors(error, free_noise), targets=nowhere)
        mean, variance, noise = fit_cell(trial).leave_one_out(trial)
        return robust.LeftOutPrediction(mean[:, None], variance[:, None], noise[:, None])

    value, error = cell.record.value[:, None], cell.record.error[:, None]
    error, probability = robust.discount(value, error, cell.free_noise, predict, request.robust)
    return with_errors(error, cell.free_noise), probability[:, 0]


def _contradicts(cell: Cell, fitted: FittedCell[Parameters]) -> bool:
    """Whether exact means disagree, as a year's may with its months'."""
    exact = cell.record.error == 0
    if not exact.any() or overlap(cell.record.spans) < 2:
        return False
    curve = fitted.predict(replace(cell, targets=cell.record.spans), Request()).curve
    means = (curve.mean - cell.centre) / cell.unit
    return bool(np.abs(means - cell.record.value)[exact].max() > _CONTRADICTION)
