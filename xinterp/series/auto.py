"""The entry point for `auto`: the mixture for every cell, and a composite where it helps."""

from dataclasses import replace
from functools import partial

import numpy as np

from xinterp.basics.arrays import Array, Floats, Mask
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
    period = periods.year if periods.search else None
    if len(periods.named) == 1 and not periods.tides:
        period = periods.named[0]
    cycle = None if period is None else Cycle(period, periods.harmonics, named=not periods.search)
    mixed = mixture.fit(problem, cycle)
    results = mixed.results
    results["weight"] = np.concatenate([results["weight"], 0 * results["weight"][:1]])
    results["cycle_period"] = np.full((REPORTED, len(results["status"])), np.nan)
    results["cycle_period"][0, results["cycle_amplitude"] > 0] = period

    to_beat = _evidence_to_beat(periods, problem, inputs, mixed)
    if (to_beat < np.inf).any():
        yearly = (results["cycle_amplitude"] > 0) & periods.search
        recipe = partial(automatic.fit, periods, yearly, hasty)
        done = Batch.of(request, inputs, filled).refit(recipe, results, to_beat)
        results["weight"][:, np.flatnonzero(done)] = np.eye(len(MEMBERS))[:, -1:]
    return results


def _evidence_to_beat(
    periods: Periods, problem: Problem, inputs: Inputs, mixed: mixture.Mixed
) -> Floats:
    """What a composite must reach in each cell: infinity where none is worth trying."""
    cells = inputs.cells
    to_beat = np.full(cells, -np.inf)
    if periods.several or not inputs.is_plain:
        return to_beat

    def by_cell(array: Floats) -> Floats:
        return np.ascontiguousarray(array[:, :cells].T)

    position, value = by_cell(problem.series.position), by_cell(mixed.inliers)
    known = np.array([1.0] * periods.timed + [periods.year] * bool(periods.year), float)
    uneven = scatter.varies(position, value, known)
    to_beat[:] = np.where(uneven, mixed.results["evidence"][:cells], np.inf)
    if periods.search or periods.named:
        sampling = spectrum.Sampling.of(position, value)
        rest = value - by_cell(mixed.cycle) if mixed.cycle.ndim > 1 else value
        cyclic = spectrum.peaks(position, rest, sampling, finding.expected(periods)).cell
        # The uneven priors' evidence comes from short steps, and says little about a cycle.
        to_beat[cyclic] = mixed.even_evidence[cyclic]
        if periods.named:
            to_beat[_beyond_the_mixture(sampling, periods)] = -np.inf
    return to_beat


def _beyond_the_mixture(sampling: spectrum.Sampling, periods: Periods) -> Mask:
    """Cells in which a named cycle may well drift, or has too few repeats for a first guess."""
    repeats = sampling.span / periods.named[0]
    long = (repeats >= _REPEATS_TO_DRIFT) & (sampling.points >= scatter.FEWEST_POINTS)
    return (long & (periods.named[0] != periods.year)) | (repeats < cycles.FEWEST_PERIODS)
