"""The sum that `auto` fits to a cell with cycles, covariates, intervals or varying scatter.

A wandering level, a smooth and a rough fluctuation, and noise are always there. Each cycle and
each covariate adds a constant part, and coefficients that drift about it.
"""

from dataclasses import replace

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.series.composite import calibration, scatter, terms
from xinterp.series.composite.cell import Cell, Fitted
from xinterp.series.composite.pilot import LEAST, MOST, Pilot
from xinterp.series.composite.scatter import Scatter
from xinterp.series.composite.statespace import scoring
from xinterp.series.composite.statespace.model import Basis, Model, Process, Unknown
from xinterp.series.composite.statespace.posterior import Posterior
from xinterp.series.composite.statespace.schedule import Schedule
from xinterp.series.composite.terms import Covariates, Waves
from xinterp.series.cycles import finding
from xinterp.series.cycles.periods import REPORTED, Family, Periods
from xinterp.series.models import priors
from xinterp.series.responses import memory

#: The spread of the hyperparameters' log-normal priors. It matters only to short records.
_SPREAD = 3.0
#: Steps that gain less log likelihood than this, and than this per observation, are not taken.
_TOLERANCE, _TOLERANCE_PER_POINT = 0.05, 1e-4
#: Nothing drifts in a record with fewer observations, nor a cycle with fewer repeats.
_POINTS_TO_DRIFT, _REPEATS_TO_DRIFT = 60, 4
_MANY_REPEATS = 12
#: How many waves may drift: of the strongest cycle, and of all the others.
_DRIFTING = 4, 3
#: The first of two searches reads at most this many observations.
_POINTS_AT_FIRST = 3000
#: A drift that lasts fewer steps than this is scatter, and no part of the slow level.
_SLOW = 100.0
#: A wave is clearly there if it is this many standard errors from zero.
_CLEAR = 4.0
#: Memory is used if it leaves at most this share of the variance, or of the roughness. A smaller
#: effect is followed better by coefficients that drift.
_LEFT_BY_MEMORY = 0.75


def fit(periods: Periods, yearly: Mask, hasty: bool, cell: Cell) -> Fitted:
    """`yearly` says which cells of the batch have an annual cycle. A `hasty` fit is rougher."""
    record = cell.record
    known = periods.asked(cell.span, cell.step)
    if periods.year and yearly[cell.index]:
        known.append(Family.of(periods.year, periods.harmonics, cell.step))
    families = finding.find(cell.position, record.value, periods, known)
    pilot, response = _with_memory(Pilot.of(cell, families), families, periods.timed)
    count = len(record.value)
    tolerance = max(_TOLERANCE, _TOLERANCE_PER_POINT * count)

    model, shape = _model(pilot, Scatter([])), Scatter([])
    found = scoring.fit(model, record, pilot.explained, None, 4 * tolerance, _POINTS_AT_FIRST)
    if count >= scatter.FEWEST_POINTS and not cell.has_intervals and not hasty:
        pilot, shape = _scatter(pilot, replace(model, regressors=pilot.regressors), found, periods)
    if not hasty:
        model = _model(pilot, shape)
        found = scoring.fit(model, record, pilot.explained, found, tolerance)

    free = sum(own.low < own.high for own in model.unknowns.values())
    nodes = sum(feature.nodes for feature, _ in shape.factors)
    spent = min(free, 3)
    freedom = max(count - 2 - len(pilot.coefficients) / 2, spent + 2)
    model, inflation = (
        replace(model, regressors=pilot.regressors),
        (freedom + spent) / (freedom - spent),
    )
    if count >= scatter.FEWEST_POINTS and not cell.has_intervals and not hasty:
        inflation = max(inflation, calibration.widening(cell, model, found))
    return Fitted(
        model,
        found,
        pilot.terms,
        lambda *fit: _cycles(cell, periods.named, *fit) | _responses(cell, response),
        cost=free + nodes + len(families),
        inflation=inflation,
        quietest=float(model.noise_shape(cell.position).min()),
    )


def _with_memory(
    pilot: Pilot, families: list[Family], timed: bool
) -> tuple[Pilot, memory.Response | None]:
    """With the covariates' past as an offset, if that clearly helps."""
    cell, covariates = pilot.cell, pilot.cell.covariates
    if covariates is None or cell.has_intervals:
        return pilot, None
    position, direct = covariates.position, covariates.expand(covariates.values)
    driven = memory.Driven(position, covariates.values, cell.position, cell.record.value, direct)
    if (response := memory.find(driven, timed)) is None:
        return pilot, None
    trial = Pilot.of(cell, families, lambda at, _: np.interp(at, position, response.curve)[:, None])
    left = min(trial.variance / pilot.variance, trial.roughness / pilot.roughness)
    return (trial, response) if left < _LEFT_BY_MEMORY else (pilot, None)


def _responses(cell: Cell, response: memory.Response | None) -> dict[str, Floats | float]:
    if cell.covariates is None:
        return {}
    table = np.full((2, len(cell.covariates.used)), np.nan)
    table[:, cell.covariates.used] = 0 if response is None else (response.time, response.lag)
    return {"response_time": table[0], "response_lag": table[1]}


def _model(pilot: Pilot, shape: Scatter) -> Model:
    cell, variance, roughness = pilot.cell, pilot.variance, pilot.roughness
    steps = max(float(np.ptp(cell.record.warp(cell.position))), 2)
    reach = min(2 * (variance / roughness) ** 0.5, steps / 3)

    def length(guess: float, longest: float = 3 * steps) -> Unknown:
        return Unknown(guess, 0.5, longest, _SPREAD / 2)

    scaled = _loudness(shape.slow) if shape.slow else None
    rough = _scale(roughness * reach / 3), length(reach), scaled
    processes = [
        Process("level", priors.Brownian(), _scale(variance / steps), paced=True),
        Process("smooth", priors.Matern32(), _scale(variance / 2), length(2 * reach), paced=True),
        Process("rough", priors.Matern12(), *rough, paced=True),
        *pilot.doubts(),
    ]
    if scaled:  # where the scatter is large, so are the departures that last for weeks
        spell = _scale(variance / 5), length(steps / 30), scaled
        processes.append(Process("spell", priors.Matern12(), *spell))
    if len(cell.position) >= _POINTS_TO_DRIFT and not cell.has_intervals:
        for name, basis, size, duration in _drifts(pilot, steps):
            lasting = length(duration, steps / 3)  # any longer, and it would pass for a constant
            processes.append(Process(name, priors.Matern12(), _scale(size), lasting, basis))
    # Among many cycles, a high or a low edge is mostly weather that a gap soon forgets.
    busy = any(
        isinstance(term, Waves) and term.repeats(cell.span) > _MANY_REPEATS for term in pilot.terms
    )
    pace = np.ones_like if busy else shape.pace(cell.position, cell.step)
    if not cell.free_noise:
        return Model(tuple(processes), pilot.sized, Unknown.fixed(1), pace=pace)
    return Model(tuple(processes), pilot.sized, _scale(roughness / 3), shape, pace)


def _loudness(shape: Scatter) -> Basis:
    return lambda position, _: np.sqrt(shape(position))[:, None]


def _scale(guess: float) -> Unknown:
    return Unknown(guess, LEAST, MOST, _SPREAD)


def _drifts(pilot: Pilot, steps: float) -> list[tuple[str, Basis, float, float]]:
    """What has drifting coefficients, with a guess of their variance and of how long they last."""
    cell, size, drifts = pilot.cell, pilot.variance / 10, []
    cycles: list[tuple[Waves, Floats]] = []
    for term, own in zip(pilot.terms, terms.split(pilot.terms, pilot.coefficients), strict=True):
        if isinstance(term, Covariates):
            basis = _standardised(term.effects(own), cell)
            drifts.append(("covariates", basis, size, steps / 10))
        elif isinstance(term, Waves) and term.repeats(cell.span) > _REPEATS_TO_DRIFT:
            cycles.append((term, own))
    cycles.sort(key=lambda cycle: -np.sum(cycle[1] ** 2))
    for rank, some in enumerate([cycles[:1], cycles[1:3]]):
        if some:
            basis = _joined([_strongest(*cycle, _DRIFTING[rank] // len(some)) for cycle in some])
            period = 1 / some[0][0].family.frequencies[0] / cell.step
            drifts.append((f"cycle {rank}", basis, size, min(10 * period, steps / 3)))
    if cycles:
        # All the waves of a day are small together if it is overcast.
        term, own = cycles[0]
        basis = _standardised(lambda position, width: term(position, width) @ own[:, None], cell)
        drifts.append(("swell", basis, size, 0.5 / term.family.frequencies[0] / cell.step))
    return drifts


def _strongest(term: Waves, coefficients: Floats, count: int) -> Basis:
    """The waves that are likeliest to drift, each weighted by how much."""
    amplitudes = term.amplitudes(coefficients) + 1e-150
    weights = np.sqrt((amplitudes / amplitudes.max()) ** 2 + term.variance[::2]) / 2**0.5
    which = np.argsort(-weights, kind="stable")[:count]
    return term.weighted(which, weights[which])


def _joined(bases: list[Basis]) -> Basis:
    return lambda position, width: np.hstack([basis(position, width) for basis in bases])


def _standardised(basis: Basis, cell: Cell) -> Basis:
    """Each function centred, and all of them scaled together to a variance of 1."""
    seen = basis(cell.position, cell.record.spans.width)
    centre, scale = seen.mean(axis=0), np.sqrt(seen.var(axis=0).sum()) + 1e-150
    return lambda position, width: (basis(position, width) - centre) / scale


def _scatter(
    pilot: Pilot, model: Model, found: dict[str, float], periods: Periods
) -> tuple[Pilot, Scatter]:
    """How the errors of a first fit vary."""
    cell = pilot.cell
    everything = Schedule.of(cell.record.spans.join(cell.targets), cell.record.finest).parts
    sites = np.unique(everything.middle)
    lasting = {own.name: found[f"{own.name} length"] for own in model.processes}
    lasting["level"] = 0.1 * pilot.variance / found["level scale"]
    without = {"smooth", "rough", "swell", *(name for name in lasting if lasting[name] < _SLOW)}
    posterior = Posterior.of(model, cell.record, found, everything.points(sites), without)
    slow = _through(sites, posterior.mean) if pilot.terms else None
    # An observation must not set its own level, or it would vouch for its own error.
    mean, variance = posterior.leave_one_out()
    squares = (cell.record.value - mean) ** 2 / variance + 1e-150
    repeating = [term.family.period for term in pilot.terms if isinstance(term, Waves)]
    repeating += [1.0 if periods.timed else None, periods.year]
    phases = [
        own for own in dict.fromkeys(repeating) if own and 3 * cell.step < own < cell.span / 1.5
    ]
    return pilot.updated(posterior), Scatter.of(
        cell.position, squares, slow, _through(cell.position, mean), phases
    )


def _through(sites: Floats, values: Floats) -> scatter.Curve:
    return lambda position: np.interp(position, sites, values)


def _cycles(
    cell: Cell, named: tuple[float, ...], fitted: Fitted, posterior: Posterior
) -> dict[str, Floats | float]:
    """The periods, strongest first, and the root mean square of all the cycles together."""
    sizes: list[tuple[float, float]] = []
    doubtful: list[tuple[float, float]] = []
    parts = posterior.coefficients, posterior.coefficient_variances
    for term, own, variances in zip(
        fitted.terms, *(terms.split(fitted.terms, part) for part in parts), strict=True
    ):
        if isinstance(term, Waves):
            (period, frequencies), squares = term.family, term.amplitudes(own) ** 2 / 2
            clear = 4 * squares > _CLEAR**2 * (variances[::2] + variances[1::2])
            if period:
                (sizes if clear.any() or period in named else doubtful).append(
                    (squares.sum(), period)
                )
            else:
                clear |= squares > squares.max() / 20
                sizes += zip(squares[clear], 1 / frequencies[clear], strict=True)
    if (
        doubtful
        and "cycle 0 scale" in fitted.hyperparameters
        and max(doubtful) > max(sizes, default=(0, 0))
    ):
        sizes.append(max(doubtful))  # it drifts so much that little of it is constant
    periods = [period for _, period in sorted(sizes, reverse=True)] + [np.nan] * REPORTED
    return {
        "cycle_period": np.array(periods[:REPORTED]),
        "cycle_amplitude": cell.unit * np.sqrt(sum(size for size, _ in sizes)),
    }
