"""Conditional simulation of the slope between the knots, and extrapolation beyond them.

An unconditional draw on fine cells is corrected by kriging what each layer's years differ by
(Matheron's rule). Years are not linear in the log slope, so that is done twice, and what is left
is scaled away.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.memory import prior
from xinterp.cores.memory.particles import KnotDraws
from xinterp.cores.memory.prior import DISTURBANCE_FACTORS, LEVEL_SD, LayerPrior
from xinterp.kernels.compiling import inline, kernel

#: The cells in a core, the fewest in a layer, and the passes of kriging.
_CELLS, _FEWEST_CELLS, _PASSES = 200, 4, 2
#: Beyond the dates each cell is this much thicker than the last.
_GROWTH = 1.05
#: The standard deviation of the walk that the log of an event's strength takes through its layer.
_EVENT_SD = 3.0


class LayerTargets(NamedTuple):
    """The wanted depths that lie between the knots, with the arrays for their results."""

    layers: Integers
    #: How far down its layer each one lies.
    shares: Floats
    #: (target, draw)
    ages: Floats
    slopes: Floats


class SlopePath(NamedTuple):
    """One draw of the log slope on fine cells."""

    #: A layer's cells are those from its entry here up to the next layer's.
    first: Integers
    #: For each cell: its texture's correlation with that above, and the log slope's two parts.
    correlations: Floats
    level: Floats
    texture: Floats
    #: For each cell: its part in its layer's event, the running sum of the slope within its
    #: layer, and a work array.
    event_shape: Floats
    totals: Floats
    corrections: Floats
    #: For each layer, what its event adds to its log slope.
    events: Floats


def fill(
    layers: LayerPrior,
    sample: KnotDraws,
    knots: Floats,
    targets: Floats,
    generator: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Ages and years per unit depth, each (target, draw). A target at a knot lies above it."""
    counts = np.maximum(np.ceil(layers.thickness * _CELLS - 1e-6), _FEWEST_CELLS).astype(int)
    counts[layers.thickness == 0] = 0
    first, span = np.r_[0, counts.cumsum()], np.ptp(knots)
    cells = np.repeat(layers.thickness / np.maximum(counts, 1), counts)
    correlations = np.exp(-cells / layers.constants.memory)
    path = SlopePath._make([first, correlations, *np.zeros((5, len(cells))), np.zeros(len(counts))])

    inside = slice(np.searchsorted(targets, knots[0]), np.searchsorted(targets, knots[-1], "right"))
    target_layers = np.maximum(np.searchsorted(knots, targets[inside]) - 1, 0)
    shares = (targets[inside] - knots[target_layers]) / np.diff(knots)[target_layers]
    ages, slopes = np.empty((2, len(targets), len(sample.ages)))
    ends = np.empty((2, 2, len(sample.ages)))
    within, above, below = generator.spawn(3)
    between = LayerTargets(target_layers, shares, ages[inside], slopes[inside])
    _fill(layers, sample, path, between, within, ends)
    for end, sign, outside, rng in (
        (0, -1, slice(inside.start), above),
        (-1, 1, slice(inside.stop, None), below),
    ):
        distances = abs(targets[outside] - knots[end])[::sign] / span
        years, further = _extrapolate(layers, sample, ends[end], distances, rng)
        ages[outside], slopes[outside] = sample.ages[:, end] + sign * years[::sign], further[::sign]
    return ages, np.divide(slopes, span, out=slopes)


def _extrapolate(
    layers: LayerPrior,
    sample: KnotDraws,
    end: Floats,
    distances: Floats,
    generator: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Years and slopes at increasing distances beyond an `end`, from its level and texture."""
    (start, texture), constants = end, layers.constants
    walk_sd, texture_sd = np.exp(sample.log_scales.T)
    rates = np.outer(DISTURBANCE_FACTORS[sample.grades], constants.counts[:2])
    years, slopes = np.empty((2, len(distances), len(start)))
    drift, elapsed = np.zeros((2, len(start)))
    reached, cell, done = 0.0, 1 / _CELLS, 0
    while done < len(distances):
        shocks = generator.standard_normal((2, len(start)))
        # The level forgets its drift over the core's length, so that it cannot run away.
        texture_memory, level_memory = math.exp(-cell / constants.memory), math.exp(-cell)
        jumps = generator.poisson(rates * (1 - level_memory))
        variance = walk_sd**2 * (1 - level_memory) + jumps @ constants.variances[:2]
        drift = level_memory * drift + np.sqrt(variance) * shocks[0]
        innovation_variance = (1 - texture_memory**2) * prior.averaging(cell, constants.memory)
        texture = texture_memory * texture + texture_sd * np.sqrt(innovation_variance) * shocks[1]
        slope = np.exp(start + drift + texture)
        in_cell = slice(done, done := int(np.searchsorted(distances, reached + cell, "right")))
        years[in_cell] = elapsed + np.outer(distances[in_cell] - reached, slope)
        slopes[in_cell] = slope
        elapsed, reached, cell = elapsed + cell * slope, reached + cell, cell * _GROWTH
    return years, slopes


@kernel
def _fill(
    layers: LayerPrior,
    sample: KnotDraws,
    path: SlopePath,
    targets: LayerTargets,
    generator: np.random.Generator,
    ends: Floats,
) -> None:
    """Fill `targets`, and `ends`: (top | bottom, level | texture, draw)."""
    target_layers, shares, ages, slopes = targets
    weights, totals = np.zeros((2, len(path.first))), path.totals
    for draw in range(len(sample.ages)):
        _simulate(layers, sample, draw, path, generator)
        for _ in range(_PASSES):
            _integrate(path)
            _kriging_weights(layers, sample, draw, path, weights)
            _condition(layers, sample, draw, path, weights)
        _integrate(path)
        for target, layer in enumerate(target_layers):
            first, count = path.first[layer], path.first[layer + 1] - path.first[layer]
            place = shares[target] * count
            cell = first + min(max(math.ceil(place - 1e-9) - 1, 0), count - 1)
            in_cell = totals[cell] - (totals[cell - 1] if cell > first else 0.0)
            top, bottom = sample.ages[draw, layer], sample.ages[draw, layer + 1]
            scale = (bottom - top) / totals[first + count - 1]
            age = top + scale * (totals[cell] - in_cell * (cell - first + 1 - place))
            ages[target, draw] = bottom if shares[target] == 1 else min(max(age, top), bottom)
            slopes[target, draw] = scale * in_cell * count / layers.thickness[layer]
        for end in 0, -1:
            ends[end, 0, draw], ends[end, 1, draw] = path.level[end], path.texture[end]


@inline
def _variances(sample: KnotDraws, draw: int) -> tuple[float, float]:
    return math.exp(2 * sample.log_scales[draw, 0]), math.exp(2 * sample.log_scales[draw, 1])


@inline
def _simulate(
    layers: LayerPrior,
    sample: KnotDraws,
    draw: int,
    path: SlopePath,
    generator: np.random.Generator,
) -> None:
    """Draw `path` from the prior, given one draw's scales and kinds."""
    kinds, variances = sample.kinds, _variances(sample, draw)
    texture_sd = math.exp(sample.log_scales[draw, 1])
    level, texture = layers.mean_level, texture_sd * generator.standard_normal()
    for layer in range(len(layers.thickness)):
        first, end = path.first[layer], path.first[layer + 1]
        if end == first:
            continue
        step, walk, _, event = prior.variance_parts(layers, layer, kinds[draw, layer], variances)
        level += math.sqrt(step) * generator.standard_normal()
        path.events[layer] = math.sqrt(event) * generator.standard_normal()
        if event:
            _place_event(path, first, end, generator)
        walk_sd, correlation = math.sqrt(walk / (end - first)), path.correlations[first]
        innovation_sd = texture_sd * math.sqrt(1 - correlation**2)
        for cell in range(first, end):
            change = walk_sd * generator.standard_normal()
            texture = correlation * texture + innovation_sd * generator.standard_normal()
            path.level[cell], path.texture[cell] = level + change / 2, texture
            level += change


@inline
def _place_event(path: SlopePath, first: int, end: int, generator: np.random.Generator) -> None:
    """Spread a layer's event over its cells, by a log random walk with a mean of 1."""
    height, total = 0.0, 0.0
    for cell in range(first, end):
        height += _EVENT_SD / math.sqrt(end - first) * generator.standard_normal()
        path.event_shape[cell] = math.exp(height)
        total += path.event_shape[cell]
    for cell in range(first, end):
        path.event_shape[cell] *= (end - first) / total


@inline
def _integrate(path: SlopePath) -> None:
    """Sum the slope down each layer, into the path's `totals`."""
    for layer in range(len(path.first) - 1):
        total, event = 0.0, path.events[layer]
        extra = math.expm1(abs(event))
        for cell in range(path.first[layer], path.first[layer + 1]):
            years = math.exp(path.level[cell] + path.texture[cell])
            if event:  # it adds years, or sediment, to what would have been there anyway
                factor = 1 + extra * path.event_shape[cell]
                years = years * factor if event > 0 else years / factor
            total += years
            path.totals[cell] = total


@inline
def _kriging_weights(
    layers: LayerPrior, sample: KnotDraws, draw: int, path: SlopePath, weights: Floats
) -> None:
    """Dual kriging weights of the layers' residual log slopes, by a disturbance smoother.

    Row 0 gets each layer's weight, and row 1 the sum of the weights from that layer down.
    """
    level, level_variance, variances = 0.0, LEVEL_SD**2, _variances(sample, draw)
    for layer in range(len(layers.thickness)):
        first, end = path.first[layer], path.first[layer + 1]
        weights[0, layer] = weights[1, layer] = 0.0
        if end > first:
            years = sample.ages[draw, layer + 1] - sample.ages[draw, layer]
            simulated = path.totals[end - 1] * layers.thickness[layer] / (end - first)
            innovation = math.log(max(years, 1e-12) / simulated) - level
            moments = prior.moments(layers, layer, sample.kinds[draw, layer], variances)
            total_variance = level_variance + moments.variance
            weights[0, layer] = innovation / total_variance
            weights[1, layer] = (level_variance + moments.covariance) / total_variance
            level, level_variance = prior.kalman_step(level, level_variance, innovation, moments)
    for layer in range(len(layers.thickness) - 1, -1, -1):
        weights[0, layer] -= weights[1, layer] * weights[1, layer + 1]
        weights[1, layer] = weights[0, layer] + weights[1, layer + 1]


@inline
def _condition(
    layers: LayerPrior, sample: KnotDraws, draw: int, path: SlopePath, weights: Floats
) -> None:
    """Add to each part of the log slope its covariances with the layers, times their weights."""
    variances = _variances(sample, draw)
    level, corrections, cells = LEVEL_SD**2 * weights[1, 0], path.corrections, len(path.level)
    for layer in range(len(layers.thickness)):
        first, end = path.first[layer], path.first[layer + 1]
        if end == first:
            continue
        kind = sample.kinds[draw, layer]
        step, walk, texture, event = prior.variance_parts(layers, layer, kind, variances)
        weight, below = weights[0, layer], weights[1, layer + 1]
        level += step * (weight + below)
        path.events[layer] += event * weight
        for cell in range(first, end):
            share = (cell - first + 0.5) / (end - first)
            path.level[cell] += level + walk * share * (weight * (1 - share / 2) + below)
            corrections[cell] = texture * weight
        level += walk * (weight / 2 + below)
    downward, upward = corrections[0], corrections[-1]
    for cell in range(cells):  # the texture's correlation smooths its corrections
        other = cells - 1 - cell
        downward += (1 - path.correlations[cell]) * (corrections[cell] - downward)
        upward += (1 - path.correlations[other]) * (corrections[other] - upward)
        path.texture[cell] += downward / 2
        path.texture[other] += upward / 2
