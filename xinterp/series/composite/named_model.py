"""One prior of the caller's choice, with several cycles, covariates or intervals."""

from dataclasses import replace

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.composite.cell import Cell, FittedCell
from xinterp.series.composite.first_guess import LEAST, MOST, FirstGuess
from xinterp.series.composite.statespace import scoring
from xinterp.series.composite.statespace.model import Component, CompositeModel, Hyperparameter
from xinterp.series.composite.statespace.posterior import CompositePosterior
from xinterp.series.cycles.periods import Periods, distinct
from xinterp.series.data.results import PriorParameters
from xinterp.series.fitting.fit import FixedHyperparameters
from xinterp.series.models.priors import MarkovPrior


def fit(
    prior: MarkovPrior,
    periods: Periods,
    fixed: FixedHyperparameters,
    start: PriorParameters,
    cell: Cell,
) -> FittedCell[PriorParameters]:
    """Fit one cell. `start` is the batch's fit by the two-state filter, which lacks these terms."""
    families = distinct(periods.asked(cell.span, cell.step), cell.span)
    guess, traits = FirstGuess.of(cell, families), prior.traits
    steps = float(np.ptp(cell.record.warp(cell.position)))
    scale_unit = cell.unit**2 / (cell.warped_step**traits.power if traits.flat_states else 1)

    def settled(
        free: Hyperparameter, known: Floats | None, first: Floats, unit: float
    ) -> Hyperparameter:
        """The caller's value if it is `known`, and else a free one with the best guess at hand."""
        if known is not None:
            return Hyperparameter.fixed(max(known[cell.index] / unit, 1e-30))
        if first[cell.index] > 0 and not guess.terms:
            return free._replace(guess=first[cell.index] / unit)
        return free

    scale = Hyperparameter(guess.roughness / 10, LEAST / steps**traits.power, MOST * steps)
    length = Hyperparameter.fixed(1)
    if not traits.flat_states:
        scale = Hyperparameter(guess.variance, LEAST, 10 * MOST)
    if not traits.flat_states or fixed.length is not None:
        length = Hyperparameter(steps**0.5, 0.1, 20 * steps)
        length = settled(length, fixed.length, start.length, cell.warped_step)
    scale = settled(scale, fixed.scale, start.flexibility, scale_unit)
    curve, noise = Component("curve", prior, scale, length), Hyperparameter.fixed(1)
    if cell.free_noise:
        noise = Hyperparameter(guess.roughness / 3, LEAST, MOST)
    model = CompositeModel((curve, *guess.filling_errors()), guess.scaled_regressors, noise)

    model = scoring.fit(model, cell.record, guess.explained)
    if guess.terms:
        guess = guess.updated(
            CompositePosterior.of(replace(model, regressors=guess.regressors), cell.record)
        )
        model = scoring.fit(
            replace(model, regressors=guess.scaled_regressors), cell.record, guess.explained
        )
        model = replace(model, regressors=guess.regressors)

    def parameters(_: CompositePosterior) -> PriorParameters:
        fitted = model.processes[0]
        scale, length = fitted.scale.value * scale_unit, fitted.length.value * cell.warped_step
        return PriorParameters(np.array(scale), np.sqrt(scale), np.array(length))

    return FittedCell(model, parameters, penalty=sum(one.is_free for one in model.hyperparameters))
