"""The sum that `auto` fits to a cell with cycles, covariates, intervals or noise that varies.

    y(t) = level + smooth + rough + Σ (a + drift) wave + gain × cycle
           + Σ (1 + drift) f(covariate) + response + noise

The level is a random walk, `smooth` is Matérn 3/2, and `rough`, `gain` and each drift are Matérn
1/2. The response is to the covariates' past. A first fit with even noise shows the noise's profile,
and where there is one, a second fit has it and a slow anomaly whose size follows it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.holdout import widening
from xinterp.series.composite import calibration, noise_profile, terms
from xinterp.series.composite.cell import Cell, FittedCell
from xinterp.series.composite.first_guess import LEAST, MOST, FirstGuess
from xinterp.series.composite.noise_profile import NoiseProfile
from xinterp.series.composite.statespace import scoring
from xinterp.series.composite.statespace.model import (
    Basis,
    Component,
    CompositeModel,
    Hyperparameter,
    Spans,
)
from xinterp.series.composite.statespace.posterior import CompositePosterior
from xinterp.series.composite.statespace.schedule import Schedule
from xinterp.series.composite.terms import CovariateTerm, Waves
from xinterp.series.cycles import finding
from xinterp.series.cycles.periods import Periods, WaveFamily
from xinterp.series.data.results import REPORTED_CYCLES, AutoParameters
from xinterp.series.models import priors
from xinterp.series.responses import memory

#: The spread of the hyperparameters' log-normal priors.
_SPREAD = 3.0
#: Steps that gain less log likelihood than this, and than this per observation, are not taken.
_TOLERANCE, _TOLERANCE_PER_POINT = 0.05, 1e-4
#: How many waves of the strongest cycle may drift. Each adds two states.
_DRIFTING_WAVES = 4
#: The first of two searches reads at most this many observations.
_POINTS_AT_FIRST = 3000
#: A wave is reported if it is this many standard errors from zero.
_CLEAR = 4.0
#: Memory is used if it leaves at most this share of the variance, or of the roughness. A smaller
#: effect is followed better by coefficients that drift.
_LEFT_BY_MEMORY = 0.75


def fit(periods: Periods, yearly: Mask, quick: bool, cell: Cell) -> FittedCell[AutoParameters]:
    """Find one cell's cycles and responses, fit the sum, and calibrate its band.

    `yearly` says which cells of the batch have an annual cycle. A `quick` fit has even noise.
    """
    record, count = cell.record, len(cell.position)
    known = periods.asked(cell.span, cell.step)
    if periods.year and yearly[cell.index]:
        known.append(WaveFamily.of(periods.year, periods.harmonics, cell.step))
    families = finding.find(cell.position, record.value, periods, known)
    guess, response = _with_memory(FirstGuess.of(cell, families), families, periods.timed)

    tolerance, profile = max(_TOLERANCE, _TOLERANCE_PER_POINT * count), NoiseProfile([])
    is_long = count >= noise_profile.FEWEST_POINTS and not cell.has_intervals
    first_tolerance = 4 * tolerance if is_long or quick else tolerance
    model = scoring.fit(
        _model(guess, profile), record, guess.explained, first_tolerance, _POINTS_AT_FIRST
    )
    if is_long and not quick:
        guess, profile = _noise_profile(guess, replace(model, regressors=guess.regressors), periods)
    if (profile or count > _POINTS_AT_FIRST) and not quick:
        model = scoring.fit(
            _model(guess, profile).started_from(model), record, guess.explained, tolerance
        )
    model = replace(model, regressors=guess.regressors)

    free = sum(one.is_free for one in model.hyperparameters)
    freedom = count - 2 - len(guess.coefficients) / 2
    inflation = float(widening.for_estimation(freedom, min(free, 3)))
    if is_long and not quick:
        inflation = max(inflation, calibration.held_out_factor(cell, model))
    # A chord is a fair stand-in for the curve unless that has quicker cycles, or covariates.
    only_yearly = all(family.period and family.period == periods.year for family in families)
    return FittedCell(
        model,
        partial(_parameters, guess, periods.named, response),
        penalty=free + profile.parameters + len(families),
        inflation=inflation,
        least_noise=float(model.noise_profile(cell.position).min()),
        noise_follows_data=profile.follows_data,
        by_analogy=profile.follows_data and cell.covariates is None and only_yearly,
    )


def _with_memory(
    guess: FirstGuess, families: list[WaveFamily], timed: bool
) -> tuple[FirstGuess, memory.Response | None]:
    """The guess with the response to the covariates' past as an offset, if that clearly helps."""
    cell, covariates = guess.cell, guess.cell.covariates
    if covariates is None or cell.has_intervals:
        return guess, None
    position, direct = covariates.position, covariates.expand(covariates.values)
    driven = memory.DrivenRecord(
        position, covariates.values, cell.position, cell.record.value, direct
    )
    if (response := memory.find(driven, timed)) is None:
        return guess, None
    trial = FirstGuess.of(
        cell, families, lambda at, _: np.interp(at, position, response.curve)[:, None]
    )
    left = min(trial.variance / guess.variance, trial.roughness / guess.roughness)
    return (trial, response) if left < _LEFT_BY_MEMORY else (guess, None)


def _model(guess: FirstGuess, profile: NoiseProfile) -> CompositeModel:
    """The sum of processes, with hyperparameters that start from the guess."""
    cell, variance, roughness = guess.cell, guess.variance, guess.roughness
    steps = max(float(np.ptp(cell.record.warp(cell.position))), 2)
    reach = 2 * (variance / roughness) ** 0.5  # a guess of the correlation length

    def deviation(position: Floats, _: Floats) -> Floats:
        return np.sqrt(profile.external(position))[:, None]

    # A profile that follows the data would pass for a regressor if it scaled a process.
    scaled = deviation if profile.external else None
    rough = _scale(roughness * reach / 3), _length(reach, 3 * steps)
    processes = [
        Component("level", priors.Brownian(), _scale(variance / steps)),
        Component("smooth", priors.Matern32(), _scale(variance / 2), _length(2 * reach, 3 * steps)),
        Component("rough", priors.Matern12(), *rough, scaled),
        *guess.filling_errors(),
    ]
    if scaled:  # where the noise is large, so are the departures that last for weeks
        anomaly = _scale(variance / 5), _length(steps / 30, 3 * steps)
        processes.append(Component("anomaly", priors.Matern12(), *anomaly, scaled))
    if not cell.has_intervals:
        processes += _drifts(guess, steps)
    if not cell.free_noise:
        return CompositeModel(tuple(processes), guess.scaled_regressors, Hyperparameter.fixed(1))
    return CompositeModel(tuple(processes), guess.scaled_regressors, _scale(roughness / 3), profile)


def _scale(guess: float) -> Hyperparameter:
    return Hyperparameter(guess, LEAST, MOST, _SPREAD)


def _length(guess: float, longest: float) -> Hyperparameter:
    return Hyperparameter(guess, 0.5, longest, _SPREAD / 2)


def _drifts(guess: FirstGuess, steps: float) -> list[Component]:
    """The coefficients that drift: of the covariates' effects, and of the strongest cycle."""
    cell, cycles, drifts = guess.cell, [], []

    def drift(name: str, basis: Basis, length: float) -> Component:
        lasting = _length(length, steps / 3)  # any longer, and it would pass for a constant
        return Component(name, priors.Matern12(), _scale(guess.variance / 10), lasting, basis)

    by_term = terms.split(guess.terms, guess.coefficients)
    for term, coefficients in zip(guess.terms, by_term, strict=True):
        if isinstance(term, CovariateTerm):
            effects = _standardised(term.effects(coefficients), cell)
            drifts.append(drift("covariates", effects, steps / 10))
        elif isinstance(term, Waves):
            cycles.append((term, coefficients))
    if cycles:
        waves, amplitudes = max(cycles, key=lambda cycle: np.sum(cycle[1] ** 2))
        period = 1 / waves.family.frequencies[0] / cell.step
        drifts.append(drift("waves", _strongest(waves, amplitudes), 10 * period))
        # All the waves of a day are small together if it is overcast.
        whole = _standardised(lambda *sites: waves(*sites) @ amplitudes[:, None], cell)
        drifts.append(drift("cycle gain", whole, period / 2))
    return drifts


def _strongest(term: Waves, coefficients: Floats) -> Basis:
    """The waves that are likeliest to drift, each weighted by how much."""
    amplitudes = term.amplitudes(coefficients) + 1e-150
    weights = np.sqrt((amplitudes / amplitudes.max()) ** 2 + term.variance[::2]) / 2**0.5
    which = np.sort(np.argsort(-weights, kind="stable")[:_DRIFTING_WAVES])
    return term.weighted(which, weights[which])


def _standardised(basis: Basis, cell: Cell) -> Basis:
    """Each function centred, and all of them scaled together to a variance of 1."""
    seen = basis(cell.position, cell.record.spans.width)
    centre, scale = seen.mean(axis=0), np.sqrt(seen.var(axis=0).sum()) + 1e-150
    return lambda position, width: (basis(position, width) - centre) / scale


def _noise_profile(
    guess: FirstGuess, model: CompositeModel, periods: Periods
) -> tuple[FirstGuess, NoiseProfile]:
    """How the errors of a first fit vary, and the guess with that fit's coefficients."""
    cell = guess.cell
    sites = Spans.points(np.empty(0))
    if guess.terms:  # the slow part of the curve, wherever it may be asked for
        parts = Schedule.of(cell.record.spans.join(cell.targets), cell.record.finest).parts
        sites = Spans.points(np.unique(parts.middle))
    posterior = CompositePosterior.of(model, cell.record, sites, {"smooth", "rough", "cycle gain"})
    # An observation must not set its own level, or it would vouch for its own error.
    predicted, variance = posterior.leave_one_out()
    squares = (cell.record.value - predicted) ** 2 / variance + 1e-150
    slow = _through(sites.start, posterior.mean) if guess.terms else None
    cycles = [term.family.period for term in guess.terms if isinstance(term, Waves)]
    cycles += [1.0 if periods.timed else None, periods.year]
    seen = [one for one in dict.fromkeys(cycles) if one and 3 * cell.step < one < cell.span / 1.5]
    predictors = noise_profile.predictors(
        cell.position, slow, _through(cell.position, predicted), seen
    )
    return guess.updated(posterior), NoiseProfile.of(cell.position, squares, predictors)


def _through(position: Floats, values: Floats) -> noise_profile.PositionFunction:
    return lambda at: np.interp(at, position, values)


def _parameters(
    guess: FirstGuess,
    named: tuple[float, ...],
    response: memory.Response | None,
    posterior: CompositePosterior,
) -> AutoParameters:
    """The cycles, strongest first, and the covariates' responses."""
    cell, cycles = guess.cell, _cycles(guess, named, posterior)
    ranked = [period for _, period in sorted(cycles, reverse=True)] + [np.nan] * REPORTED_CYCLES
    amplitude = cell.unit * np.sqrt(sum(square for square, _ in cycles))
    periods = np.array(ranked[:REPORTED_CYCLES])
    if cell.covariates is None:
        return AutoParameters(amplitude, periods)
    responses = np.full((2, len(cell.covariates.used)), np.nan)
    responses[:, cell.covariates.used] = 0 if response is None else (response.time, response.lag)
    return AutoParameters(amplitude, periods, *responses)


def _cycles(
    guess: FirstGuess, named: tuple[float, ...], posterior: CompositePosterior
) -> list[tuple[float, float]]:
    """The mean square and the period of each cycle that is clearly there."""
    cycles: list[tuple[float, float]] = []
    unclear = [(0.0, 0.0)]
    means, variances = (
        terms.split(guess.terms, part)
        for part in (posterior.coefficients, posterior.coefficient_variances)
    )
    for term, mean, variance in zip(guess.terms, means, variances, strict=True):
        if isinstance(term, Waves):
            (period, frequencies), squares = term.family, term.amplitudes(mean) ** 2 / 2
            clear = 4 * squares > _CLEAR**2 * (variance[::2] + variance[1::2])
            if period is None:  # the tides, whose constituents are reported one by one
                clear |= squares > squares.max() / 20
                cycles += zip(squares[clear], 1 / frequencies[clear], strict=True)
            elif clear.any() or period in named:
                cycles.append((squares.sum(), period))
            else:
                unclear.append((squares.sum(), period))
    if not guess.cell.has_intervals and max(unclear) > max(cycles, default=(0, 0)):
        cycles.append(max(unclear))  # it drifts so much that little of it is constant
    return cycles
