"""The steps of the memory model: its prior and likelihoods, the knots, and the depths between."""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.core import AgeEnsemble, Core, Diagnostics
from xinterp.cores.memory import chains, paths
from xinterp.cores.memory.likelihoods import DateLikelihood, LikelihoodTables
from xinterp.cores.memory.particles import KnotDraws, Lookahead
from xinterp.cores.memory.prior import ERROR_MULTIPLIERS, LayerPrior
from xinterp.radiocarbon.ensembles import BAND_QUANTILES

#: How many dates on either side give the rate across a thick sample.
_NEARBY = 3


class KnotPosterior(NamedTuple):
    """The ages at the knots, with the prior under which they were drawn."""

    layers: LayerPrior
    sample: KnotDraws
    diagnostics: Diagnostics


def draw(core: Core, targets: Floats, count: int, generator: np.random.Generator) -> AgeEnsemble:
    """`count` draws of the age at increasing depths. A depth at a hiatus lies above it."""
    layers, sample, diagnostics = posterior(core, count, generator)
    sample = sample._replace(ages=core.with_shared_errors(sample.ages.T, generator).T.copy())
    ages, slopes = paths.fill(layers, sample, core.knots, targets, generator)
    np.maximum(ages, np.minimum(sample.ages[:, 0], core.youngest), out=ages)
    np.maximum.accumulate(ages, axis=0, out=ages)  # against rounding
    slopes = np.quantile(slopes, [0.5, *BAND_QUANTILES], axis=1, overwrite_input=True)
    return AgeEnsemble(ages, slopes, sample.ages.T[core.hiatus_knots], diagnostics)


def posterior(core: Core, count: int, generator: np.random.Generator) -> KnotPosterior:
    """Set up the prior and the dates' likelihoods, and sample the ages at the knots."""
    is_fixed = np.array([date.is_fixed for date in core.dates])
    young, old = core.span
    overall, nearby = _median_slopes(core, old - young)
    dates = [
        DateLikelihood.of(core.dates[i]).smeared(nearby[i] * core.thicknesses[i])
        for i in np.flatnonzero(~is_fixed)
    ]
    tables = LikelihoodTables.of(dates, core.date_knots[~is_fixed], core.fixed_ages, core.floor)
    level = float(np.log(overall * np.ptp(core.knots)))
    breaks = np.union1d(core.hiatuses, core.boundaries)
    layers = LayerPrior.between(core.knots, breaks, level, core.mean_hiatus)

    lookahead = Lookahead.of(layers, tables, young, old)
    sample, filtered, effective = chains.run(layers, tables, lookahead, count, generator)
    outliers = np.zeros(len(is_fixed))
    outliers[~is_fixed] = [
        date.outlier_probability(sample.ages[:, knot], sample.grades)
        for date, knot in zip(dates, core.date_knots[~is_fixed], strict=True)
    ]
    evidence = filtered.evidence - np.log(old - young)
    has_radiocarbon = any(date.curve is not None for date in core.dates)
    multiplier = float(ERROR_MULTIPLIERS[sample.grades].mean()) if has_radiocarbon else 1.0
    diagnostics = Diagnostics(outliers, multiplier, evidence, filtered.error, effective)
    return KnotPosterior(layers, sample, diagnostics)


def _median_slopes(core: Core, years: float) -> tuple[float, Floats]:
    """Theil-Sen estimates of the years per unit depth: overall, and about each thick sample."""
    ages, pieces = core.approximate_ages[0], np.searchsorted(core.hiatuses, core.depths)

    def median(chosen: Integers, default: float) -> float:
        rises, runs = (np.subtract.outer(x[chosen], x[chosen]) for x in (ages, core.depths))
        usable = (runs > 0) & (rises > 0) & np.equal.outer(pieces[chosen], pieces[chosen])
        return float(np.median(rises[usable] / runs[usable])) if usable.any() else default

    order = np.argsort(core.depths, kind="stable")
    overall = median(order[:: len(order) // 200 + 1], 0.5 * years / np.ptp(core.depths))
    nearby = np.full(len(order), overall)
    for place in np.flatnonzero(core.thicknesses[order]):
        nearby[order[place]] = median(order[max(place - _NEARBY, 0) : place + _NEARBY + 1], overall)
    return overall, nearby
