"""From a core's dates to its prior and likelihoods, and from those to draws."""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.core import BAND, Core, Draws
from xinterp.cores.memory import chains, paths
from xinterp.cores.memory.likelihoods import Likelihood, Tables
from xinterp.cores.memory.particles import Outlook, Sample
from xinterp.cores.memory.prior import SCATTERS, Layers

#: How many dates on either side give the rate across a thick sample.
_NEARBY = 3


class Posterior(NamedTuple):
    knots: Floats
    layers: Layers
    sample: Sample
    outlier_probability: Floats
    scatter: float
    evidence: float
    evidence_error: float
    effective_draws: float


def draw(core: Core, targets: Floats, count: int, generator: np.random.Generator) -> Draws:
    """At increasing depths. One at a hiatus lies above it."""
    found = posterior(core, count, generator)
    ages, slopes = paths.fill(found.layers, found.sample, found.knots, targets, generator)
    np.maximum(ages, np.minimum(found.sample.ages[:, 0], core.youngest), out=ages)
    np.maximum.accumulate(ages, axis=0, out=ages)  # against rounding
    slopes = np.quantile(slopes, [0.5, *BAND], axis=1, overwrite_input=True)
    above = np.searchsorted(found.knots, core.hiatuses)
    return Draws(ages, slopes, found.sample.ages.T[np.array([above, above + 1])], *found[3:])


def posterior(core: Core, count: int, generator: np.random.Generator) -> Posterior:
    """Draws of the ages at the knots."""
    breaks = np.union1d(core.hiatuses, core.boundaries)
    knots = np.sort(np.r_[np.union1d(core.depths, breaks), core.hiatuses])
    homes, fixed = np.searchsorted(knots, core.depths), np.full(len(knots), np.nan)
    exact = np.array([date.is_fixed for date in core.dates])
    fixed[homes[exact]] = [date.age for date in core.dates if date.is_fixed]

    young, old = core.span
    overall, nearby = _rough_slopes(core, old - young)
    dates = [
        Likelihood.of(core.dates[i]).smeared(nearby[i] * core.thicknesses[i])
        for i in np.flatnonzero(~exact)
    ]
    tables = Tables.of(dates, homes[~exact], fixed, core.floor)
    level = float(np.log(overall * np.ptp(knots)))
    layers = Layers.between(knots, breaks, level, core.mean_hiatus)

    outlook = Outlook.of(layers, tables, young, old)
    sample, filtered, effective = chains.run(layers, tables, outlook, count, generator)
    outliers = np.zeros(len(exact))
    outliers[~exact] = [
        date.outlier_probability(sample.ages[:, home], sample.grades)
        for date, home in zip(dates, homes[~exact], strict=True)
    ]
    evidence = filtered.evidence - np.log(old - young)
    has_carbon = any(date.curve is not None for date in core.dates)
    scatter = float(SCATTERS[sample.grades].mean()) if has_carbon else 1.0
    return Posterior(knots, layers, sample, outliers, scatter, evidence, filtered.error, effective)


def _rough_slopes(core: Core, years: float) -> tuple[float, Floats]:
    """Years per unit depth, overall and about each date: medians over pairs of dates."""
    ages, pieces = core.rough[0], np.searchsorted(core.hiatuses, core.depths)

    def median(chosen: Integers, default: float) -> float:
        gains, drops = (np.subtract.outer(x[chosen], x[chosen]) for x in (ages, core.depths))
        usable = (drops > 0) & (gains > 0) & np.equal.outer(pieces[chosen], pieces[chosen])
        return float(np.median(gains[usable] / drops[usable])) if usable.any() else default

    order = np.argsort(core.depths, kind="stable")
    overall = median(order[:: len(order) // 200 + 1], 0.5 * years / np.ptp(core.depths))
    nearby = np.full(len(order), overall)
    for place in np.flatnonzero(core.thicknesses[order]):
        nearby[order[place]] = median(order[max(place - _NEARBY, 0) : place + _NEARBY + 1], overall)
    return overall, nearby
