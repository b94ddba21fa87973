"""One prior of the caller's choice, with several cycles, covariates or intervals."""

from dataclasses import replace

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.composite.cell import Cell, Fitted
from xinterp.series.composite.pilot import LEAST, MOST, Pilot
from xinterp.series.composite.statespace import scoring
from xinterp.series.composite.statespace.model import Model, Process, Unknown
from xinterp.series.composite.statespace.posterior import Posterior
from xinterp.series.cycles.periods import Periods, distinct
from xinterp.series.fitting.fit import Given
from xinterp.series.models.priors import Prior


def fit(prior: Prior, periods: Periods, given: Given, guess: Given, cell: Cell) -> Fitted:
    """`given` and `guess` have each cell's hyperparameters, in the data's units."""
    families = distinct(periods.asked(cell.span, cell.step), cell.span)
    pilot, traits = Pilot.of(cell, families), prior.traits
    steps = float(np.ptp(cell.record.warp(cell.position)))
    scale_unit = cell.unit**2 / (cell.warped_step**traits.power if traits.flat_states else 1)

    def unknown(name: str, unit: float, free: Unknown) -> Unknown:
        known, guessed = getattr(given, name), getattr(guess, name)[cell.index] / unit
        if known is not None:
            return Unknown.fixed(max(known[cell.index] / unit, 1e-30))
        return free._replace(guess=guessed) if guessed > 0 and not pilot.terms else free

    scale = Unknown(pilot.roughness / 10, LEAST / steps**traits.power, MOST * steps)
    length = Unknown.fixed(1)
    if not traits.flat_states:
        scale = Unknown(pilot.variance, LEAST, 10 * MOST)
    if not traits.flat_states or given.length is not None:
        length = unknown("length", cell.warped_step, Unknown(steps**0.5, 0.1, 20 * steps))
    curve = Process("curve", prior, unknown("scale", scale_unit, scale), length)
    noise = Unknown(pilot.roughness / 3, LEAST, MOST) if cell.free_noise else Unknown.fixed(1)
    model = Model((curve, *pilot.doubts()), pilot.sized, noise)

    found = scoring.fit(model, cell.record, pilot.explained)
    if pilot.terms:
        model = replace(model, regressors=pilot.regressors)
        pilot = pilot.updated(Posterior.of(model, cell.record, found))
        found = scoring.fit(
            replace(model, regressors=pilot.sized), cell.record, pilot.explained, found
        )

    def describe(fitted: Fitted, _: Posterior) -> dict[str, Floats | float]:
        scale = found["curve scale"] * scale_unit
        length = found["curve length"] * cell.warped_step
        return {"flexibility": scale, "amplitude": np.sqrt(scale), "length": length}

    free = sum(own.low < own.high for own in model.unknowns.values())
    return Fitted(model, found, pilot.terms, describe, free)
