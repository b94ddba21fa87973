"""The entry point for `auto`: the mixture for every cell, and a composite where it helps."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xinterp.basics.arrays import Array, Floats, Mask
from xinterp.kernels.lanes import padded
from xinterp.series import mixture, refitting
from xinterp.series.composite import automatic, scatter
from xinterp.series.composite.batch import Batch, Drivers
from xinterp.series.cycles import finding, spectrum
from xinterp.series.cycles.periods import REPORTED, Periods
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.problem import Problem, Request
from xinterp.series.fitting import cycles
from xinterp.series.models.model import Cycle

MEMBERS = (*mixture.MEMBERS, "composite")
#: A named cycle other than the year may drift if it repeats this often.
_REPEATS_TO_DRIFT = 8


@np.errstate(all="ignore")  # cells that cannot be fitted are computed too, then blanked
def solve(periods: Periods, request: Request, **data: Array) -> dict[str, Array]:
    """Fit the arrays that `Inputs` names. Results have cells last, and may have more of them."""
    inputs = Inputs(**data)
    fit = partial(_fit, periods, drivers(periods, inputs))
    whole = replace(request, leave_one_out=False)
    results = (
        refitting.differentiated(fit, whole, inputs) if request.derivatives else fit(whole, inputs)
    )
    return results | (refitting.left_out(fit, request, inputs) if request.leave_one_out else {})


def drivers(periods: Periods, inputs: Inputs) -> Drivers | None:
    """The covariates, with their own gaps filled by a quick `auto`."""
    if inputs.covariates is None:
        return None
    position = inputs.position if inputs.covariate_position is None else inputs.covariate_position
    shape = np.broadcast_shapes(inputs.covariates.shape, position.shape)
    mean, variance = np.broadcast_to(inputs.covariates, shape).astype(float), np.zeros(shape)
    periods = Periods(search=True, timed=periods.timed, year=periods.year)
    for own, spread in zip(mean, variance, strict=True):
        missing = ~np.isfinite(own)
        own[missing] = np.nan
        if (missing & np.isfinite(position)).any():
            fit = _fit(periods, None, Request(), Inputs(own, position), hasty=True)
            centre, total = (
                a[:, : shape[-1]] for a in (fit["mean"], fit["variance"] + fit["noise"] ** 2)
            )
            np.copyto(own, centre.clip(np.fmin.reduce(own), np.fmax.reduce(own)), where=missing)
            np.copyto(spread, total, where=missing)
    if inputs.intervals is None or inputs.covariate_position is not None:
        return Drivers(position, mean, variance)
    # A covariate is then a mean over each interval too, so it is level across it.
    start, end = inputs.intervals
    inset = 1e-6 * (end - start)
    return Drivers(np.concatenate([start + inset, end - inset]), *np.tile([mean, variance], (2, 1)))


def _fit(
    periods: Periods, filled: Drivers | None, request: Request, inputs: Inputs, hasty: bool = False
) -> dict[str, Array]:
    problem = Problem.of(request, **inputs.plain)
    screen = _Screen.of(periods, problem, inputs.cells)
    period = periods.year if periods.search else None
    if len(periods.named) == 1 and not periods.tides:
        period = periods.named[0]
    known = screen.has_peak_at(period) if periods.search and period else True
    mixed = mixture.fit(problem, Cycle(period, periods.harmonics, named=known) if period else None)
    results = mixed.results
    results["weight"] = np.concatenate([results["weight"], 0 * results["weight"][:1]])
    results["cycle_period"] = np.full((REPORTED, len(results["status"])), np.nan)
    results["cycle_period"][0, results["cycle_amplitude"] > 0] = period

    if inputs.covariates is not None:
        shape = 2, len(inputs.covariates), len(results["status"])
        results["response_time"], results["response_lag"] = np.full(shape, np.nan)

    to_beat = (
        np.full(1, -np.inf) if periods.several or not inputs.is_plain else screen.to_beat(mixed)
    )
    if (to_beat < np.inf).any():
        yearly = (results["cycle_amplitude"] > 0) & periods.search
        recipe = partial(automatic.fit, periods, yearly, hasty)
        done = Batch.of(request, inputs, filled).refit(recipe, results, to_beat)
        results["weight"][:, np.flatnonzero(done)] = np.eye(len(MEMBERS))[:, -1:]
    return results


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

    def has_peak_at(self, period: float) -> Mask:
        cell, frequency, _ = self.peaks
        near = np.abs(frequency - 1 / period) * self.sampling.span[cell] < 0.5
        return padded(np.isin(np.arange(len(self.value)), cell[near]))

    def to_beat(self, mixed: mixture.Mixed) -> Floats:
        """The evidence that a composite must reach: infinite where none is worth trying."""
        periods, cells = self.periods, len(self.value)
        value = self.value if mixed.inliers is None else _by_cell(mixed.inliers, cells)
        known = np.array([1.0] * periods.timed + [periods.year] * bool(periods.year), float)
        uneven = scatter.varies(self.position, value, known)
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
        if periods.named:
            # A named cycle may well drift, or have too few repeats for the mixture's first guess.
            repeats = self.sampling.span / periods.named[0]
            long = (repeats >= _REPEATS_TO_DRIFT) & (self.sampling.points >= scatter.FEWEST_POINTS)
            to_beat[long & (periods.named[0] != periods.year)] = -np.inf
            to_beat[repeats < cycles.FEWEST_PERIODS] = -np.inf
        return to_beat

    def _peaks_of(self, value: Floats) -> spectrum.Peaks:
        return spectrum.peaks(self.position, value, self.sampling, finding.expected(self.periods))


def _by_cell(array: Floats, cells: int) -> Floats:
    return np.ascontiguousarray(array[:, :cells].T)
