"""The gamma model: a core's dates on a grid of ages, and draws of the age at any depth."""

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.cores.core import AgeEnsemble, Core, Diagnostics
from xinterp.cores.gamma.chain import GammaChain, bridge
from xinterp.cores.measurements import Date
from xinterp.radiocarbon.ensembles import BAND_QUANTILES

#: The chain's grid of ages has at most so many steps. Likelihoods are taken on parts of a step.
_MOST_STEPS, _PARTS = 3000, 8


def draw(core: Core, targets: Floats, count: int, generator: np.random.Generator) -> AgeEnsemble:
    """`count` draws of the age at increasing depths. A depth at a hiatus lies above it."""
    ages, processes, diagnostics = _at_knots(core, count, generator)
    ages = core.with_shared_errors(ages, generator)
    filled, slopes = _at_targets(core, targets, ages, processes, generator)
    order = generator.permutation(count)  # they were drawn process by process
    slopes = slopes[:, order]
    slopes = np.array([slopes.mean(axis=1), *np.quantile(slopes, BAND_QUANTILES, axis=1)])
    return AgeEnsemble(filled[:, order], slopes, ages[core.hiatus_knots][..., order], diagnostics)


def _at_knots(
    core: Core, count: int, generator: np.random.Generator
) -> tuple[Floats, Floats, Diagnostics]:
    """Ages (knot, draw), and each draw's process: its shape per unit depth and scale in years."""
    (rough_ages, errors), (first, last), knots = core.approximate_ages, core.span, core.knots
    step = max((last - first) / _MOST_STEPS, min(errors.min() / 3, 5))
    parts = np.arange(int((last - first) / step + 2) * _PARTS).reshape(-1, _PARTS)
    grid = first + (parts + 0.5) * (step / _PARTS)

    logs = np.zeros((len(knots), *grid.shape))
    for date, knot in zip(core.dates, core.date_knots, strict=True):
        logs[knot] += np.log(sum(_resolved(date, step / _PARTS).likelihoods(grid)) + 1e-300)
    peaks = logs.max(axis=(1, 2), keepdims=True)
    likelihoods, length = np.exp(logs - peaks, out=logs), np.ptp(knots)
    # With its one mean rate, the model would hold the whole core to a smooth, uncompacted top.
    is_in_top = (knots[1:] <= core.lead_depth) & (knots[-1] > core.lead_depth)
    thicknesses = np.where(is_in_top | (np.diff(knots) == 0), np.nan, np.diff(knots))
    chain = GammaChain(likelihoods.mean(axis=2), thicknesses / length)
    duration = max(np.ptp(rough_ages), np.median(errors))
    processes, weights, evidence = chain.posterior(duration / step)
    if not np.isfinite(evidence):
        raise ValueError("no order of ages suits `dates`; check those that cannot be outliers")

    # Draw a process, then the steps of the grid, a part of each step, and a place in that part.
    chosen = np.sort(generator.choice(len(processes), count, p=weights))
    used = zip(*np.unique(chosen, return_counts=True), strict=True)
    steps = np.hstack([chain.sample(processes[i], n, generator) for i, n in used])
    within = np.take_along_axis(likelihoods, steps[..., None], axis=1).cumsum(axis=2)
    parts = (within < generator.random(steps.shape)[..., None] * within[..., -1:]).sum(axis=2)
    jitter = generator.uniform(-0.5, 0.5, steps.shape) * step / _PARTS
    ages = np.sort(grid[steps, parts] + jitter, axis=0)

    outliers = np.zeros(len(core.dates))
    for i, (date, knot) in enumerate(zip(core.dates, core.date_knots, strict=True)):
        if date.is_fixed:
            ages[:knot], ages[knot] = np.minimum(ages[:knot], date.age), date.age
            ages[knot:] = np.maximum(ages[knot:], date.age)
        else:
            good, outlier = _resolved(date, step / _PARTS).likelihoods(ages[knot])
            outliers[i] = np.mean(outlier / (good + outlier + 1e-300))
    diagnostics = Diagnostics(outliers, 1.0, evidence + peaks.sum() - np.log(len(grid)), 0.0, count)
    shape, scale = np.array(processes)[chosen].T
    return ages, np.array([shape / length, scale * step]), diagnostics


def _resolved(date: Date, resolution: float) -> Date:
    """The date, with an error wide enough for the grid of ages not to miss it."""
    if date.is_fixed:
        return date._replace(error=resolution, outlier_prior=0)
    return date._replace(error=max(date.error, resolution)) if date.is_counted else date


def _at_targets(
    core: Core, targets: Floats, ages: Floats, processes: Floats, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Ages and years per unit depth: by gamma bridges between knots, and the process beyond."""
    (shape, scale), knots, filled = processes, core.knots, np.empty((len(targets), ages.shape[1]))
    slopes, below = np.tile(shape * scale, (len(targets), 1)), np.searchsorted(knots, targets)
    below[targets == knots[0]] = 1
    for knot in np.unique(below):
        in_layer = below == knot
        if knot == 0:
            pieces = np.diff(targets[in_layer], append=knots[0])[::-1, None]
            above = ages[0] - generator.gamma(shape * pieces, scale).cumsum(axis=0)[::-1]
            filled[in_layer] = np.maximum(above, np.minimum(ages[0], core.youngest))
        elif knot == len(knots):
            pieces = np.diff(targets[in_layer], prepend=knots[-1])[:, None]
            filled[in_layer] = ages[-1] + generator.gamma(shape * pieces, scale).cumsum(axis=0)
        else:
            pieces = np.diff([knots[knot - 1], *targets[in_layer], knots[knot]])[:, None]
            shares = bridge(shape * np.maximum(pieces, 1e-300), generator)
            duration = ages[knot] - ages[knot - 1]
            filled[in_layer] = ages[knot - 1] + duration * shares
            slopes[in_layer] = duration / pieces.sum()
    return np.maximum.accumulate(filled, axis=0, out=filled), slopes
