"""One prior of the caller's choice, with several cycles, covariates or intervals."""

from dataclasses import replace

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.composite.cell import Cell, CellResults, FittedCell
from xinterp.series.composite.first_guess import LEAST, MOST, FirstGuess
from xinterp.series.composite.statespace import scoring
from xinterp.series.composite.statespace.model import Component, CompositeModel, Hyperparameter
from xinterp.series.composite.statespace.posterior import CompositePosterior
from xinterp.series.cycles.periods import Periods, distinct
from xinterp.series.fitting.fit import Given
from xinterp.series.models.priors import MarkovPrior


def fit(prior: MarkovPrior, periods: Periods, given: Given, plain: Given, cell: Cell) -> FittedCell:
    """`given` has the caller's hyperparameters, and `plain` those of the two-state filter's fit."""
    families = distinct(periods.asked(cell.span, cell.step), cell.span)
    guess, traits = FirstGuess.of(cell, families), prior.traits
    steps = float(np.ptp(cell.record.warp(cell.position)))
    scale_unit = cell.unit**2 / (cell.warped_step**traits.power if traits.flat_states else 1)

    def settled(
        free: Hyperparameter, known: Floats | None, start: Floats | None, unit: float
    ) -> Hyperparameter:
        if known is not None:
            return Hyperparameter.fixed(max(known[cell.index] / unit, 1e-30))
        if start is not None and start[cell.index] > 0 and not guess.terms:
            return free._replace(guess=start[cell.index] / unit)
        return free

    scale = Hyperparameter(guess.roughness / 10, LEAST / steps**traits.power, MOST * steps)
    length = Hyperparameter.fixed(1)
    if not traits.flat_states:
        scale = Hyperparameter(guess.variance, LEAST, 10 * MOST)
    if not traits.flat_states or given.length is not None:
        length = Hyperparameter(steps**0.5, 0.1, 20 * steps)
        length = settled(length, given.length, plain.length, cell.warped_step)
    curve = Component("curve", prior, settled(scale, given.scale, plain.scale, scale_unit), length)
    noise = (
        Hyperparameter(guess.roughness / 3, LEAST, MOST)
        if cell.free_noise
        else Hyperparameter.fixed(1)
    )
    model = CompositeModel((curve, *guess.filling_errors()), guess.sized, noise)

    model = scoring.fit(model, cell.record, guess.explained)
    if guess.terms:
        guess = guess.updated(
            CompositePosterior.of(replace(model, regressors=guess.regressors), cell.record)
        )
        model = scoring.fit(replace(model, regressors=guess.sized), cell.record, guess.explained)
        model = replace(model, regressors=guess.regressors)

    def report(_: CompositePosterior) -> CellResults:
        fitted = model.processes[0]
        scale, length = fitted.scale.value * scale_unit, fitted.length.value * cell.warped_step
        return {"flexibility": scale, "amplitude": np.sqrt(scale), "length": length}

    return FittedCell(model, report, cost=sum(one.is_free for one in model.hyperparameters))
