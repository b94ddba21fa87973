"""`auto`: Bayesian model averaging over seven priors, and a composite where that is not enough.

    w_k ∝ exp(evidence_k),    mean = Σ w_k m_k,    variance = Σ w_k (v_k + (m_k - mean)²)

1. Every cell gets that mixture, from `fitting.mixture`, with at most one steady cycle.
2. `_Triage` picks the cells with other cycles, or with noise that varies.
3. These, and all that have covariates or intervals, are fitted again by `composite.auto_model`. It
   replaces the mixture where its evidence is higher, or where the mixture cannot hold the model.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.kernels.lanes import padded
from xinterp.series.composite import auto_model, noise_profile
from xinterp.series.composite.batch import CellBatch, FilledCovariates
from xinterp.series.cycles import finding, spectrum
from xinterp.series.cycles.periods import Periods
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.problem import Problem, Request
from xinterp.series.data.results import AutoParameters, SeriesResult
from xinterp.series.fitting import members, mixture, refits
from xinterp.series.fitting.steady_cycle import FEWEST_PERIODS
from xinterp.series.models.model import Cycle

AutoResult: TypeAlias = SeriesResult[AutoParameters]

#: The rows of a result's `weight`.
PRIORS = (*members.MEMBERS, "composite")
_ROUGH = [PRIORS.index("brownian"), PRIORS.index("matern12")]
#: A named cycle other than the year may drift if it repeats this often.
_REPEATS_TO_DRIFT = 8


@np.errstate(all="ignore")  # cells that cannot be fitted are computed too, then blanked
def solve(periods: Periods, request: Request, inputs: Inputs) -> AutoResult:
    """Fit a batch of cells. Derivatives and left-out predictions come from further fits."""
    fit = partial(_fit, periods, filled_covariates(periods, inputs))
    curve_only = replace(request, leave_one_out=False)
    if request.derivatives:
        result = refits.differentiated(fit, curve_only, inputs)
    else:
        result = fit(curve_only, inputs)
    if request.leave_one_out:
        return replace(result, left_out=refits.cross_validated(fit, request, inputs))
    return result


@np.errstate(all="ignore")
def solve_mixture(cycle: Cycle | None, request: Request, inputs: Inputs) -> AutoResult:
    """Fit the mixture alone, which is many times quicker on records that have cycles."""
    return mixture.fit(inputs.problem(request), cycle).result


def filled_covariates(periods: Periods, inputs: Inputs) -> FilledCovariates | None:
    """The covariates, with their gaps filled by a quick `auto`."""
    if inputs.covariates is None:
        return None
    position = inputs.position if inputs.covariate_position is None else inputs.covariate_position
    shape = np.broadcast_shapes(inputs.covariates.shape, position.shape)
    mean, variance = np.broadcast_to(inputs.covariates, shape).astype(float), np.zeros(shape)
    periods = Periods(search=True, timed=periods.timed, year=periods.year)
    for values, error in zip(mean, variance, strict=True):
        missing = ~np.isfinite(values)
        values[missing] = np.nan
        if (missing & np.isfinite(position)).any():
            fit = _fit(periods, None, Request(), Inputs(values, position), quick=True)
            fit, seen = fit.take(slice(shape[-1])), (np.fmin.reduce(values), np.fmax.reduce(values))
            np.copyto(values, fit.curve.mean.clip(*seen), where=missing)
            np.copyto(error, fit.curve.variance + fit.noise**2, where=missing)
    if inputs.intervals is None or inputs.covariate_position is not None:
        return FilledCovariates(position, mean, variance)
    # A covariate is then a mean over each interval too, so it is level across it.
    start, end = inputs.intervals
    inset = 1e-6 * (end - start)
    return FilledCovariates(
        np.concatenate([start + inset, end - inset]), *np.tile([mean, variance], (2, 1))
    )


def _fit(
    periods: Periods,
    covariates: FilledCovariates | None,
    request: Request,
    inputs: Inputs,
    quick: bool = False,
) -> AutoResult:
    """The three steps above. A `quick` composite has even noise and a coarser search."""
    extent = np.fmax.reduce(inputs.position) - np.fmin.reduce(inputs.position)
    has_years = extent >= FEWEST_PERIODS * (periods.year or np.inf)
    if has_years.any() and not has_years.all():  # the mixture takes one period for all its cells
        groups = np.flatnonzero(has_years), np.flatnonzero(~has_years)
        parts = [
            _fit(
                periods,
                covariates and covariates.subset(group),
                request,
                inputs.subset(group),
                quick,
            )
            for group in groups
        ]
        return _joined(parts, groups)

    problem = inputs.problem(request)
    triage = _Triage.of(periods, problem, inputs.cells)
    cycle = triage.steady_cycle(bool(has_years.all()))
    period = None if cycle is None else cycle.period
    mixed = mixture.fit(problem, cycle)

    weight = np.concatenate([mixed.weight, 0 * mixed.weight[:1]])
    parameters = mixed.result.parameters
    if inputs.covariates is not None:
        time, lag = np.full((2, len(inputs.covariates), weight.shape[1]), np.nan)
        parameters = replace(parameters, response_time=time, response_lag=lag)
    result = replace(mixed.result, parameters=parameters, weight=weight)

    needs_composite = periods.several or not inputs.is_plain
    to_beat = np.full(1, -np.inf) if needs_composite else triage.evidence_to_beat(mixed, period)
    if (to_beat < np.inf).any():
        yearly = (parameters.cycle_amplitude > 0) & (periods.search and period == periods.year)
        fit_cell = partial(auto_model.fit, periods, yearly, quick)
        replaced = CellBatch.of(request, inputs, covariates).refit(fit_cell, result, to_beat)
        weight[:, replaced] = np.eye(len(PRIORS))[:, -1:]
    return result


def _joined(parts: list[AutoResult], groups: tuple[Integers, ...]) -> AutoResult:
    """The results for groups of cells, without their padding and back in order."""
    order = np.argsort(np.concatenate(groups))

    def join(*arrays: Array) -> Array:
        pieces = [array[..., : len(cells)] for array, cells in zip(arrays, groups, strict=True)]
        return np.concatenate(pieces, axis=-1)[..., order]

    return parts[0].map(join, *parts[1:])


@dataclass(frozen=True)
class _Triage:
    """Quick tests of which cells need more than the mixture. Arrays are (cell, knot)."""

    periods: Periods
    position: Floats
    value: Floats
    sampling: spectrum.Sampling

    @classmethod
    def of(cls, periods: Periods, problem: Problem, cells: int) -> "_Triage":
        position = _by_cell(problem.series.position, cells)
        value = _by_cell(problem.series.value, cells)
        return cls(periods, position, value, spectrum.Sampling.of(position, value))

    def steady_cycle(self, has_years: bool) -> Cycle | None:
        """The one cycle that the mixture can hold: that named, the year, or else the day."""
        periods = self.periods
        if len(periods.named) == 1 and not periods.tides:
            return Cycle(periods.named[0], periods.harmonics, assumed=True)
        if not periods.search:
            return None
        if has_years and periods.year:
            return Cycle(periods.year, periods.harmonics, assumed=self._has_peak_at(periods.year))
        daily = self._has_peak_at(1.0) & padded(2 * periods.harmonics * self.sampling.step < 1)
        if periods.timed and daily.any():
            return Cycle(1.0, periods.harmonics, assumed=daily, sought=False)
        return None

    def evidence_to_beat(self, mixed: mixture.Mixture, period: float | None) -> Floats:
        """The log evidence that each cell's composite must exceed to replace its mixture.

        It is inf where no composite is worth trying, and -inf where one is taken regardless.
        """
        periods, cells = self.periods, len(self.value)
        value = self.value if mixed.inliers is None else _by_cell(mixed.inliers, cells)
        has_cycle = mixed.result.parameters.cycle_amplitude[:cells] > 0
        # The uneven priors' evidence comes from short steps, and says little about a cycle.
        of_even, of_all = mixed.even_evidence[:cells], mixed.result.evidence[:cells]

        calendar = np.array([1.0] * periods.timed + [periods.year] * bool(periods.year), float)
        noise_varies = noise_profile.varies(self.position, value, calendar)
        to_beat = np.where(noise_varies, np.where(has_cycle, of_even, of_all), np.inf)
        if periods.search or periods.named:
            if mixed.cycle.ndim > 1:
                value = value - _by_cell(mixed.cycle, cells)
            has_more_cycles = (self._peaks if value is self.value else self._peaks_of(value)).cell
            to_beat[has_more_cycles] = of_even[has_more_cycles]
        if periods.search and period == 1:
            # Hourly weather is rough and smooth at once, which only the composite can be. A smooth
            # member wins on short steps whether or not that is so, and a rough one only if not.
            rough = mixed.weight[_ROUGH, :cells].sum(axis=0) > 0.5
            drifts = spectrum.has_shoulders(self.position, value, self.sampling, 1.0)
            to_beat = np.where(has_cycle & (drifts | ~rough), of_even, to_beat)
        if periods.named:
            # A named cycle may well drift, or have too few repeats for the mixture's first guess.
            repeats = self.sampling.span / periods.named[0]
            is_long = self.sampling.points >= noise_profile.FEWEST_POINTS
            may_drift = (repeats >= _REPEATS_TO_DRIFT) & (periods.named[0] != periods.year)
            to_beat[(is_long & may_drift) | (repeats < FEWEST_PERIODS)] = -np.inf
        return to_beat

    def _has_peak_at(self, period: float) -> Mask:
        cell, frequency, _ = self._peaks
        near = np.abs(frequency - 1 / period) * self.sampling.span[cell] < 0.5
        return padded(np.isin(np.arange(len(self.value)), cell[near]))

    @cached_property
    def _peaks(self) -> spectrum.Peaks:
        return self._peaks_of(self.value)

    def _peaks_of(self, value: Floats) -> spectrum.Peaks:
        return spectrum.peaks(self.position, value, self.sampling, finding.expected(self.periods))


def _by_cell(array: Floats, cells: int) -> Floats:
    return np.ascontiguousarray(array[:, :cells].T)
