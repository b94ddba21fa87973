"""`auto`: Bayesian model averaging over seven priors, and a composite where that is not enough.

    w_k ∝ exp(evidence_k),    mean = Σ w_k m_k,    variance = Σ w_k (v_k + (m_k - mean)²)

Every cell gets that mixture, from `fitting.mixture`, with a steady year or
day. A screen then picks the cells with other cycles, or with noise that varies. These, and all that
have covariates or intervals, are fitted again by `composite.auto_model`, which replaces the mixture
where its evidence is higher.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.kernels.lanes import padded
from xinterp.series.composite import auto_model, noise_profile
from xinterp.series.composite.batch import CellBatch, FilledCovariates
from xinterp.series.cycles import finding, spectrum
from xinterp.series.cycles.periods import REPORTED, Periods
from xinterp.series.data.inputs import Inputs, Results
from xinterp.series.data.problem import Problem, Request
from xinterp.series.fitting import cycles, members, mixture, refits
from xinterp.series.models.model import Cycle

MEMBERS = (*members.MEMBERS, "composite")
#: A named cycle other than the year may drift if it repeats this often.
_REPEATS_TO_DRIFT = 8
_ROUGH = [MEMBERS.index("brownian"), MEMBERS.index("matern12")]


@np.errstate(all="ignore")  # cells that cannot be fitted are computed too, then blanked
def solve(periods: Periods, request: Request, **data: Array) -> Results:
    """Fit the arrays that `Inputs` names."""
    inputs = Inputs(**data)
    fit = partial(_fit, periods, filled_covariates(periods, inputs))
    whole = replace(request, leave_one_out=False)
    results = (
        refits.differentiated(fit, whole, inputs) if request.derivatives else fit(whole, inputs)
    )
    return results | (refits.left_out(fit, request, inputs) if request.leave_one_out else {})


@np.errstate(all="ignore")
def solve_mixture(cycle: Cycle | None, request: Request, **data: Array) -> Results:
    """The mixture alone, which is many times quicker on records that have cycles."""
    return mixture.fit(Inputs(**data).problem(request), cycle).results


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
            centre, total = (
                a[:, : shape[-1]] for a in (fit["mean"], fit["variance"] + fit["noise"] ** 2)
            )
            np.copyto(
                values, centre.clip(np.fmin.reduce(values), np.fmax.reduce(values)), where=missing
            )
            np.copyto(error, total, where=missing)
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
    filled: FilledCovariates | None,
    request: Request,
    inputs: Inputs,
    quick: bool = False,
) -> Results:
    extent = np.fmax.reduce(inputs.position) - np.fmin.reduce(inputs.position)
    has_years = extent >= cycles.FEWEST_PERIODS * (periods.year or np.inf)
    if has_years.any() and not has_years.all():  # the mixture takes one period for all its cells
        groups = np.flatnonzero(has_years), np.flatnonzero(~has_years)
        parts = [
            _fit(periods, filled and filled.take(cells), request, inputs.take(cells), quick)
            for cells in groups
        ]
        return _joined(parts, groups)
    problem = inputs.problem(request)
    screen = _Screen.of(periods, problem, inputs.cells)
    cycle = screen.cycle(bool(has_years.all()))
    period = None if cycle is None else cycle.period
    mixed = mixture.fit(problem, cycle)
    results = mixed.results
    results["weight"] = np.concatenate([results["weight"], 0 * results["weight"][:1]])
    results["cycle_period"] = np.full((REPORTED, len(results["status"])), np.nan)
    results["cycle_period"][0, results["cycle_amplitude"] > 0] = period

    if inputs.covariates is not None:
        shape = 2, len(inputs.covariates), len(results["status"])
        results["response_time"], results["response_lag"] = np.full(shape, np.nan)

    to_beat = (
        np.full(1, -np.inf)
        if periods.several or not inputs.is_plain
        else screen.to_beat(mixed, period)
    )
    if (to_beat < np.inf).any():
        yearly = (results["cycle_amplitude"] > 0) & (periods.search and period == periods.year)
        fit_cell = partial(auto_model.fit, periods, yearly, quick)
        done = CellBatch.of(request, inputs, filled).refit(fit_cell, results, to_beat)
        results["weight"][:, np.flatnonzero(done)] = np.eye(len(MEMBERS))[:, -1:]
    return results


def _joined(parts: list[Results], groups: tuple[Integers, ...]) -> Results:
    """The results for groups of cells, without their padding and back in order."""
    order, joined = np.argsort(np.concatenate(groups)), {}
    for name in parts[0]:
        pieces = [part[name][..., : len(cells)] for part, cells in zip(parts, groups, strict=True)]
        joined[name] = np.concatenate(pieces, axis=-1)[..., order]
    return joined


@dataclass(frozen=True)
class _Screen:
    """Quick tests of which cells need more than the mixture. Arrays are (cell, knot)."""

    periods: Periods
    position: Floats
    value: Floats
    sampling: spectrum.Sampling

    @classmethod
    def of(cls, periods: Periods, problem: Problem, cells: int) -> "_Screen":
        position, value = (
            _by_cell(a, cells) for a in (problem.series.position, problem.series.value)
        )
        return cls(periods, position, value, spectrum.Sampling.of(position, value))

    @cached_property
    def peaks(self) -> spectrum.Peaks:
        return self._peaks_of(self.value)

    def cycle(self, has_years: bool) -> Cycle | None:
        """The one steady cycle that the mixture can hold: that named, the year, or else the day."""
        periods = self.periods
        if len(periods.named) == 1 and not periods.tides:
            return Cycle(periods.named[0], periods.harmonics, named=True)
        if not periods.search:
            return None
        if has_years and periods.year:
            return Cycle(periods.year, periods.harmonics, named=self.has_peak_at(periods.year))
        daily = self.has_peak_at(1.0) & padded(2 * periods.harmonics * self.sampling.step < 1)
        return (
            Cycle(1.0, periods.harmonics, named=daily, sought=False)
            if periods.timed and daily.any()
            else None
        )

    def has_peak_at(self, period: float) -> Mask:
        cell, frequency, _ = self.peaks
        near = np.abs(frequency - 1 / period) * self.sampling.span[cell] < 0.5
        return padded(np.isin(np.arange(len(self.value)), cell[near]))

    def to_beat(self, mixed: mixture.Mixture, period: float | None) -> Floats:
        """The evidence that a composite must reach: infinite where none is worth trying."""
        periods, cells = self.periods, len(self.value)
        value = self.value if mixed.inliers is None else _by_cell(mixed.inliers, cells)
        known = np.array([1.0] * periods.timed + [periods.year] * bool(periods.year), float)
        uneven = noise_profile.varies(self.position, value, known)
        # The uneven priors' evidence comes from short steps, and says little about a cycle.
        even, has_cycle = mixed.even_evidence[:cells], mixed.results["cycle_amplitude"][:cells] > 0
        to_beat = np.where(
            uneven, np.where(has_cycle, even, mixed.results["evidence"][:cells]), np.inf
        )
        if periods.search or periods.named:
            if mixed.cycle.ndim > 1:
                value = value - _by_cell(mixed.cycle, cells)
            cyclic = (self.peaks if value is self.value else self._peaks_of(value)).cell
            to_beat[cyclic] = even[cyclic]
        if periods.search and period == 1:
            # Hourly weather is rough and smooth at once, which only the composite can be. A smooth
            # member wins on short steps whether or not that is so, and a rough one only if not.
            rough = mixed.results["weight"][_ROUGH, :cells].sum(axis=0) > 0.5
            drifts = spectrum.has_shoulders(self.position, value, self.sampling, 1.0)
            to_beat = np.where(has_cycle & (drifts | ~rough), even, to_beat)
        if periods.named:
            # A named cycle may well drift, or have too few repeats for the mixture's first guess.
            repeats = self.sampling.span / periods.named[0]
            long = (repeats >= _REPEATS_TO_DRIFT) & (
                self.sampling.points >= noise_profile.FEWEST_POINTS
            )
            to_beat[long & (periods.named[0] != periods.year)] = -np.inf
            to_beat[repeats < cycles.FEWEST_PERIODS] = -np.inf
        return to_beat

    def _peaks_of(self, value: Floats) -> spectrum.Peaks:
        return spectrum.peaks(self.position, value, self.sampling, finding.expected(self.periods))


def _by_cell(array: Floats, cells: int) -> Floats:
    return np.ascontiguousarray(array[:, :cells].T)
