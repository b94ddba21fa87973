"""From a core's dates to its prior and likelihoods, and from those to draws."""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.core import AgeEnsemble, Core, Diagnostics
from xinterp.cores.memory import chains, paths
from xinterp.cores.memory.likelihoods import DateLikelihood, LikelihoodTables
from xinterp.cores.memory.particles import KnotDraws, Lookahead
from xinterp.cores.memory.prior import SCATTERS, Layers
from xinterp.radiocarbon.ensembles import BAND_QUANTILES

#: How many dates on either side give the rate across a thick sample.
_NEARBY = 3


class KnotPosterior(NamedTuple):
    """The ages at the knots, with the prior under which they were drawn."""

    knots: Floats
    layers: Layers
    sample: KnotDraws
    diagnostics: Diagnostics


def draw(core: Core, targets: Floats, count: int, generator: np.random.Generator) -> AgeEnsemble:
    """`count` draws of the age at increasing depths. A depth at a hiatus lies above it."""
    knots, layers, sample, diagnostics = posterior(core, count, generator)
    sample = sample._replace(ages=core.with_shared_errors(knots, sample.ages.T, generator).T.copy())
    ages, slopes = paths.fill(layers, sample, knots, targets, generator)
    np.maximum(ages, np.minimum(sample.ages[:, 0], core.youngest), out=ages)
    np.maximum.accumulate(ages, axis=0, out=ages)  # against rounding
    slopes = np.quantile(slopes, [0.5, *BAND_QUANTILES], axis=1, overwrite_input=True)
    above = np.searchsorted(knots, core.hiatuses)
    return AgeEnsemble(ages, slopes, sample.ages.T[np.array([above, above + 1])], diagnostics)


def posterior(core: Core, count: int, generator: np.random.Generator) -> KnotPosterior:
    """Draws of the ages at the knots."""
    breaks = np.union1d(core.hiatuses, core.boundaries)
    knots = np.sort(np.r_[np.union1d(core.depths, breaks), core.hiatuses])
    knot_of_date, fixed = np.searchsorted(knots, core.depths), np.full(len(knots), np.nan)
    exact = np.array([date.is_fixed for date in core.dates])
    fixed[knot_of_date[exact]] = [date.age for date in core.dates if date.is_fixed]

    young, old = core.span
    overall, nearby = _rough_slopes(core, old - young)
    dates = [
        DateLikelihood.of(core.dates[i]).smeared(nearby[i] * core.thicknesses[i])
        for i in np.flatnonzero(~exact)
    ]
    tables = LikelihoodTables.of(dates, knot_of_date[~exact], fixed, core.floor)
    level = float(np.log(overall * np.ptp(knots)))
    layers = Layers.between(knots, breaks, level, core.mean_hiatus)

    lookahead = Lookahead.of(layers, tables, young, old)
    sample, filtered, effective = chains.run(layers, tables, lookahead, count, generator)
    outliers = np.zeros(len(exact))
    outliers[~exact] = [
        date.outlier_probability(sample.ages[:, knot], sample.grades)
        for date, knot in zip(dates, knot_of_date[~exact], strict=True)
    ]
    evidence = filtered.evidence - np.log(old - young)
    has_carbon = any(date.curve is not None for date in core.dates)
    scatter = float(SCATTERS[sample.grades].mean()) if has_carbon else 1.0
    diagnostics = Diagnostics(outliers, scatter, evidence, filtered.error, effective)
    return KnotPosterior(knots, layers, sample, diagnostics)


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
