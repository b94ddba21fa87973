"""From the ages at the knots to ages and slopes at any depth.

A draw of the slope from its prior, on fine cells, is bent until every layer holds its years.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.memory import prior
from xinterp.cores.memory.particles import KnotDraws
from xinterp.cores.memory.prior import DISTURBANCE_FACTORS, LEVEL_SPREAD, Layers
from xinterp.kernels.compiling import inline, kernel

_CELLS, _FEWEST_CELLS, _BENDS = 200, 4, 2
#: Beyond the dates each cell is this much thicker than the last.
_GROWTH = 1.05
#: How far the logarithm of an event's strength wanders through its layer.
_LUMPINESS = 3.0


class LayerTargets(NamedTuple):
    """Where the wanted depths lie among the knots, and room for what is found there."""

    layers: Integers
    #: How far down its layer each one lies.
    shares: Floats
    #: (target, draw)
    ages: Floats
    slopes: Floats


class SlopePath(NamedTuple):
    """One draw of the slope on fine cells."""

    #: A layer's cells are those from its entry here up to the next layer's.
    first: Integers
    #: For each cell: how much of the texture it keeps from the one above, and the slope's parts.
    kept: Floats
    level: Floats
    texture: Floats
    #: For each cell: its part in its layer's event, the running sum of exp(slope) within its
    #: layer, and room to work.
    lumps: Floats
    totals: Floats
    lifts: Floats
    #: For each layer, what its event adds to its slope.
    events: Floats


def fill(
    layers: Layers,
    sample: KnotDraws,
    knots: Floats,
    targets: Floats,
    generator: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Ages and years per unit depth, each (target, draw). A target at a knot lies above it."""
    counts = np.maximum(np.ceil(layers.thickness * _CELLS - 1e-6), _FEWEST_CELLS).astype(int)
    counts[layers.thickness == 0] = 0
    first, span = np.r_[0, counts.cumsum()], np.ptp(knots)
    kept = np.exp(
        -np.repeat(layers.thickness / np.maximum(counts, 1), counts) / layers.constants.memory
    )
    path = SlopePath._make([first, kept, *np.zeros((5, len(kept))), np.zeros(len(counts))])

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
        years, further = _beyond(layers, sample, ends[end], distances, rng)
        ages[outside], slopes[outside] = sample.ages[:, end] + sign * years[::sign], further[::sign]
    return ages, np.divide(slopes, span, out=slopes)


def _beyond(
    layers: Layers,
    sample: KnotDraws,
    end: Floats,
    distances: Floats,
    generator: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Years and slopes at increasing distances outside the knots, from the slope's parts there."""
    (start, texture), (wander, rough), constants = end, np.exp(sample.scales.T), layers.constants
    years, slopes = np.empty((2, len(distances), len(start)))
    drift, elapsed = np.zeros((2, len(start)))
    reached, cell, done = 0.0, 1 / _CELLS, 0
    while done < len(distances):
        shocks = generator.standard_normal((2, len(start)))
        # The level forgets its drift over the core's own length, so that it cannot run away.
        kept, held = math.exp(-cell / constants.memory), math.exp(-cell)
        jumps = generator.poisson(
            np.outer(DISTURBANCE_FACTORS[sample.grades], constants.counts[:2]) * (1 - held)
        )
        variance = wander**2 * (1 - held) + jumps @ constants.variances[:2]
        drift = held * drift + np.sqrt(variance) * shocks[0]
        fresh = (1 - kept**2) * prior.averaging(cell, constants.memory)
        texture = kept * texture + rough * np.sqrt(fresh) * shocks[1]
        slope = np.exp(start + drift + texture)
        in_cell = slice(done, done := int(np.searchsorted(distances, reached + cell, "right")))
        years[in_cell], slopes[in_cell] = (
            elapsed + np.outer(distances[in_cell] - reached, slope),
            slope,
        )
        elapsed, reached, cell = elapsed + cell * slope, reached + cell, cell * _GROWTH
    return years, slopes


@kernel
def _fill(
    layers: Layers,
    sample: KnotDraws,
    path: SlopePath,
    targets: LayerTargets,
    generator: np.random.Generator,
    ends: Floats,
) -> None:
    """Fill `targets`, and `ends`: (top | bottom, level | texture, draw)."""
    target_layers, shares, ages, slopes = targets
    pulls, totals = np.zeros((2, len(path.first))), path.totals
    for draw in range(len(sample.ages)):
        _simulate(layers, sample, draw, path, generator)
        for _ in range(_BENDS):
            _sum_up(path)
            _solve(layers, sample, draw, path, pulls)
            _bend(layers, sample, draw, path, pulls)
        _sum_up(path)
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
def _parts(layers: Layers, sample: KnotDraws, draw: int, layer: int) -> tuple[float, ...]:
    wander, texture = math.exp(2 * sample.scales[draw, 0]), math.exp(2 * sample.scales[draw, 1])
    return prior.variance_parts(layers, layer, sample.kinds[draw, layer], wander, texture)


@inline
def _simulate(
    layers: Layers, sample: KnotDraws, draw: int, path: SlopePath, generator: np.random.Generator
) -> None:
    rough = math.exp(sample.scales[draw, 1])
    level, texture = layers.level, rough * generator.standard_normal()
    for layer in range(len(layers.thickness)):
        first, end = path.first[layer], path.first[layer + 1]
        if end == first:
            continue
        step, walk, _, event = _parts(layers, sample, draw, layer)
        level += math.sqrt(step) * generator.standard_normal()
        path.events[layer] = math.sqrt(event) * generator.standard_normal()
        if event:
            _place_event(path, first, end, generator)
        stride = math.sqrt(walk / (end - first))
        shock = rough * math.sqrt(1 - path.kept[first] ** 2)
        for cell in range(first, end):
            change = stride * generator.standard_normal()
            texture = path.kept[cell] * texture + shock * generator.standard_normal()
            path.level[cell], path.texture[cell] = level + change / 2, texture
            level += change


@inline
def _place_event(path: SlopePath, first: int, end: int, generator: np.random.Generator) -> None:
    """It may lie anywhere in its layer."""
    height, total = 0.0, 0.0
    for cell in range(first, end):
        height += _LUMPINESS / math.sqrt(end - first) * generator.standard_normal()
        path.lumps[cell] = math.exp(height)
        total += path.lumps[cell]
    for cell in range(first, end):
        path.lumps[cell] *= (end - first) / total


@inline
def _sum_up(path: SlopePath) -> None:
    for layer in range(len(path.first) - 1):
        total, event = 0.0, path.events[layer]
        extra = math.expm1(abs(event))
        for cell in range(path.first[layer], path.first[layer + 1]):
            years = math.exp(path.level[cell] + path.texture[cell])
            if event:  # it adds years, or sediment, to what would have been there anyway
                factor = 1 + extra * path.lumps[cell]
                years = years * factor if event > 0 else years / factor
            total += years
            path.totals[cell] = total


@inline
def _solve(layers: Layers, sample: KnotDraws, draw: int, path: SlopePath, pulls: Floats) -> None:
    """A disturbance smoother on what each layer's slope lacks.

    It gives the pull on each layer, and the sum of the pulls from that layer down.
    """
    level, level_variance = 0.0, LEVEL_SPREAD**2
    wander, texture = math.exp(2 * sample.scales[draw, 0]), math.exp(2 * sample.scales[draw, 1])
    for layer in range(len(layers.thickness)):
        first, end = path.first[layer], path.first[layer + 1]
        pulls[0, layer] = pulls[1, layer] = 0.0
        if end > first:
            years = sample.ages[draw, layer + 1] - sample.ages[draw, layer]
            held = path.totals[end - 1] * layers.thickness[layer] / (end - first)
            kind, innovation = sample.kinds[draw, layer], math.log(max(years, 1e-12) / held) - level
            _, slope_variance, covariance, drift = prior.moments(
                layers, layer, kind, wander, texture
            )
            pulls[0, layer] = innovation / (level_variance + slope_variance)
            pulls[1, layer] = (level_variance + covariance) / (level_variance + slope_variance)
            level, level_variance = prior.advance(
                level, level_variance, innovation, slope_variance, covariance, drift
            )
    for layer in range(len(layers.thickness) - 1, -1, -1):
        pulls[0, layer] -= pulls[1, layer] * pulls[1, layer + 1]
        pulls[1, layer] = pulls[0, layer] + pulls[1, layer + 1]


@inline
def _bend(layers: Layers, sample: KnotDraws, draw: int, path: SlopePath, pulls: Floats) -> None:
    """Move each part of the slope by its covariance with the layers, times their pulls."""
    level, lifts, cells = LEVEL_SPREAD**2 * pulls[1, 0], path.lifts, len(path.kept)
    for layer in range(len(layers.thickness)):
        first, end = path.first[layer], path.first[layer + 1]
        if end == first:
            continue
        step, walk, rough, event = _parts(layers, sample, draw, layer)
        pull, below = pulls[0, layer], pulls[1, layer + 1]
        level += step * (pull + below)
        path.events[layer] += event * pull
        for cell in range(first, end):
            share = (cell - first + 0.5) / (end - first)
            path.level[cell] += level + walk * share * (pull * (1 - share / 2) + below)
            lifts[cell] = rough * pull
        level += walk * (pull / 2 + below)
    downward, upward = lifts[0], lifts[-1]
    for cell in range(cells):  # the texture's memory rounds off its lifts
        other = cells - 1 - cell
        downward += (1 - path.kept[cell]) * (lifts[cell] - downward)
        upward += (1 - path.kept[other]) * (lifts[other] - upward)
        path.texture[cell] += downward / 2
        path.texture[other] += upward / 2
