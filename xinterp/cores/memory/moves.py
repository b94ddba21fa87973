"""Metropolis moves on the ages at the knots, with the level integrated out.

Most moves change a window of layers. The filter's state at its top, and that of a filter run
upward to its bottom, give the prior's part of the ratio at the cost of that window alone.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.memory import likelihoods, prior
from xinterp.cores.memory.likelihoods import LikelihoodTables
from xinterp.cores.memory.prior import KINDS, LEVEL_SPREAD, Layers
from xinterp.kernels.compiling import inline

_FLAT = 1e8


class Tuning(NamedTuple):
    """How the chains move."""

    #: (above | below, knot): the nearest fixed points, at which a window must end.
    anchors: Integers
    #: (size of window, place): the lengths of the random steps.
    strides: Floats
    #: The share by which a stride changes after each try, so that about a third succeed.
    learning: float
    #: Sweeps of the core between two draws.
    thinning: int


class ChainState(NamedTuple):
    """Row 0 is where a chain is. Row 1 is a proposal, and between moves the same."""

    ages: Floats
    log_likelihoods: Floats
    slopes: Floats
    kinds: Integers
    #: The variances of the level's walk and of the texture.
    scales: Floats
    #: The core's grade, in an array so that a move can change it.
    grade: Integers
    #: (knot, mean | variance) of the level, given the layers above, and given those below.
    downward: Floats
    upward: Floats


@inline
def _log_posterior(layers: Layers, state: ChainState, row: int, top: int, bottom: int) -> float:
    """The log posterior, but for the scales' prior and for what lies outside the window."""
    level, level_variance = state.downward[top, 0], state.downward[top, 1]
    total, product = state.log_likelihoods[row, bottom], 1.0
    for layer in range(top, bottom):
        kind, slope = state.kinds[row, layer], state.slopes[row, layer]
        total += state.log_likelihoods[row, layer] + layers.log_chances[state.grade[0], layer, kind]
        if layers.thickness[layer] == 0:
            total += prior.hiatus_log_density(layers, slope)
            continue
        wander, texture = state.scales[row, 0], state.scales[row, 1]
        bias, slope_variance, covariance, drift = prior.moments(
            layers, layer, kind, wander, texture
        )
        innovation = slope - bias - level
        total, product = (
            total - 0.5 * innovation**2 / (level_variance + slope_variance),
            product * (level_variance + slope_variance),
        )
        level, level_variance = prior.advance(
            level, level_variance, innovation, slope_variance, covariance, drift
        )
        if not 1e-200 < product < 1e200:
            total, product = total - 0.5 * math.log(product), 1.0
    level_variance += state.upward[bottom, 1]
    return total - 0.5 * (
        (level - state.upward[bottom, 0]) ** 2 / level_variance + math.log(product * level_variance)
    )


@inline
def _accept(
    layers: Layers,
    state: ChainState,
    top: int,
    bottom: int,
    odds: float,
    generator: np.random.Generator,
) -> bool:
    """Take or drop the proposal. `odds` is the rest of the log of its Metropolis ratio."""
    for row in range(2):
        odds += (2 * row - 1) * _log_posterior(layers, state, row, top, bottom)
    taken = odds > -generator.standard_exponential()
    source, target = int(taken), int(not taken)
    for knot in range(top, bottom + 1):
        state.ages[target, knot] = state.ages[source, knot]
        state.log_likelihoods[target, knot] = state.log_likelihoods[source, knot]
    for layer in range(top, bottom):
        state.slopes[target, layer] = state.slopes[source, layer]
        state.kinds[target, layer] = state.kinds[source, layer]
    for k in range(2):
        state.scales[target, k] = state.scales[source, k]
    return taken


@inline
def _cross(layers: Layers, state: ChainState, layer: int, down: bool) -> None:
    """Take one of the two filters across a layer."""
    filtered = state.downward if down else state.upward
    start, end = (layer, layer + 1) if down else (layer + 1, layer)
    level, level_variance = filtered[start, 0], filtered[start, 1]
    if layers.thickness[layer] > 0:
        kind, wander, texture = state.kinds[0, layer], state.scales[0, 0], state.scales[0, 1]
        bias, slope_variance, covariance, drift = prior.moments(
            layers, layer, kind, wander, texture
        )
        if not down:
            slope_variance, covariance = slope_variance - 2 * covariance + drift, drift - covariance
        innovation = state.slopes[0, layer] - bias - level
        level, level_variance = prior.advance(
            level, level_variance, innovation, slope_variance, covariance, drift
        )
    filtered[end, 0], filtered[end, 1] = level, level_variance


@inline
def _start_filters(layers: Layers, state: ChainState) -> None:
    """Start both filters, and run the upward one."""
    state.downward[0, 0], state.downward[0, 1] = layers.level, LEVEL_SPREAD**2
    state.upward[-1, 0], state.upward[-1, 1] = layers.level, _FLAT
    for layer in range(len(layers.thickness) - 1, -1, -1):
        _cross(layers, state, layer, False)


@inline
def _drag(
    tables: LikelihoodTables, state: ChainState, top: int, knot: int, bottom: int, age: float
) -> float:
    """Propose `age` at `knot`, stretching the layers on either side up to `top` and `bottom`.

    An end that lies outside the core is loose: that side shifts instead. Returns the logarithm of
    the Jacobian over the prior's change of variables, which is NaN if the ages lose their order.
    """
    old, last, total = state.ages[0, knot], state.ages.shape[1] - 1, 0.0
    for end in top, bottom:
        held = 0 <= end <= last
        stretch = (age - state.ages[0, end]) / (old - state.ages[0, end]) if held else 1.0
        change = math.log(stretch) if stretch > 0 else math.nan
        total -= change
        for layer in range(max(min(end, knot), 0), min(max(end, knot), last)):
            state.slopes[1, layer] += change
        for other in range(min(end, knot) + 1, max(end, knot)):
            state.ages[1, other] = age + (state.ages[0, other] - old) * stretch
            state.log_likelihoods[1, other] = likelihoods.log_likelihood(
                tables, state.grade[0], other, state.ages[1, other]
            )
    state.ages[1, knot], state.log_likelihoods[1, knot] = (
        age,
        likelihoods.log_likelihood(tables, state.grade[0], knot, age),
    )
    return total


@inline
def _leap(
    layers: Layers,
    tables: LikelihoodTables,
    state: ChainState,
    window: tuple[int, int, int],
    generator: np.random.Generator,
) -> tuple[float, float]:
    """An age at another of a date's peaks, or where it is an outlier, and the proposal's odds."""
    top, knot, bottom = window
    old, last, reach = state.ages[0, knot], len(layers.thickness), 0.0
    for layer in range(max(top, 0), min(bottom, last)):
        reach += 3 * (math.exp(layers.level) * layers.thickness[layer] or layers.gap)
    young = state.ages[0, top] if top >= 0 else state.ages[0, bottom] - reach
    width = state.ages[0, bottom] - young if bottom <= last else reach
    if generator.random() < 0.5:
        age = likelihoods.propose_age(tables, knot, generator)
    else:
        age = young + width * generator.random()
    back = likelihoods.proposal_density(tables, knot, old) + (0 <= old - young <= width) / width
    forth = likelihoods.proposal_density(tables, knot, age) + (0 <= age - young <= width) / width
    return age, math.log(back / forth)


@inline
def drag_all(
    layers: Layers,
    tables: LikelihoodTables,
    state: ChainState,
    tuning: Tuning,
    size: int,
    generator: np.random.Generator,
) -> None:
    """Go down the core, moving knots with about `2**size` layers on either side."""
    anchors, strides = tuning.anchors, tuning.strides
    last, filtered, width = len(layers.thickness), 0, 2**size
    up, down = (width - int(generator.random() * width * 0.7), width)
    if generator.random() < 0.5:
        up, down = down, up
    _start_filters(layers, state)
    spacing = max(width // 2, 1)
    for knot in range(int(generator.random() * spacing), last + 1, spacing):
        if not math.isnan(tables.fixed[knot]):
            continue
        top, bottom = max(knot - up, anchors[0, knot]), min(knot + down, anchors[1, knot])
        first, end = max(top, 0), min(bottom, last)
        for layer in range(filtered, first):
            _cross(layers, state, layer, True)
        filtered = first

        stride = strides[size, knot // spacing] * math.exp(2 * generator.random() - 1)
        age = state.ages[0, knot] + stride * generator.standard_normal()
        odds = _drag(tables, state, top, knot, bottom, age)
        taken = _accept(layers, state, first, end, odds, generator)
        strides[size, knot // spacing] *= 1 + tuning.learning * (taken - 0.35)

        is_dated = tables.first[knot + 1] > tables.first[knot]
        is_held = (top >= 0 or knot == 0) and (bottom <= last or knot == last)
        if is_dated and is_held and (top >= 0 or bottom <= last):
            age, odds = _leap(layers, tables, state, (top, knot, bottom), generator)
            for layer in range(max(knot - 1, 0), min(knot + 1, last)):
                if generator.random() < 0.3:  # to believe a date may take a disturbance beside it
                    state.kinds[1, layer] = int(generator.random() * KINDS)
            odds += _drag(tables, state, top, knot, bottom, age)
            _accept(layers, state, first, end, odds, generator)


@inline
def disturb_all(layers: Layers, state: ChainState, generator: np.random.Generator) -> None:
    """Go down the core, changing each layer's kind or swapping it with the next one's."""
    _start_filters(layers, state)
    last = len(layers.thickness)
    for layer in range(last):
        kind, end = state.kinds[0, layer], min(layer + 2, last)
        if generator.random() < 0.3:
            state.kinds[1, layer], state.kinds[1, end - 1] = state.kinds[0, end - 1], kind
        else:
            state.kinds[1, layer] = (kind + 1 + int(generator.random() * (KINDS - 1))) % KINDS
        if state.kinds[1, layer] != kind:
            _accept(layers, state, layer, end, 0.0, generator)
        _cross(layers, state, layer, True)


@inline
def regrade(
    layers: Layers, tables: LikelihoodTables, state: ChainState, generator: np.random.Generator
) -> None:
    """Change the core's grade."""
    shares, knots = layers.constants.grades, state.ages.shape[1]
    grade = (state.grade[0] + 1 + int(generator.random() * (len(shares) - 1))) % len(shares)
    odds = math.log(shares[grade] / shares[state.grade[0]])
    for knot in range(knots):
        state.log_likelihoods[1, knot] = likelihoods.log_likelihood(
            tables, grade, knot, state.ages[0, knot]
        )
        odds += state.log_likelihoods[1, knot] - state.log_likelihoods[0, knot]
    for layer in range(knots - 1):
        kind, chances = state.kinds[0, layer], layers.log_chances
        odds += chances[grade, layer, kind] - chances[state.grade[0], layer, kind]
    taken = odds > -generator.standard_exponential()
    state.grade[0] = grade if taken else state.grade[0]
    for knot in range(knots):
        state.log_likelihoods[int(not taken), knot] = state.log_likelihoods[int(taken), knot]


@inline
def rescale(
    layers: Layers,
    tables: LikelihoodTables,
    state: ChainState,
    width: int,
    generator: np.random.Generator,
) -> None:
    """Change the scales, and with them the slopes' spread within blocks of `width` layers.

    Where the dates say little about the slopes, the scales could hardly move without them.
    """
    last, odds = len(layers.thickness), 0.0
    change = generator.standard_normal() * math.exp(-2.5 * generator.random())
    spared = int(3 * generator.random())
    for k in range(2):
        if k != spared:
            centre, spread = layers.constants.centres[k], layers.constants.spreads[k]
            score = (math.log(state.scales[0, k]) / 2 - centre) / spread
            odds += (score**2 - (score + change / spread) ** 2) / 2
            state.scales[1, k] *= math.exp(2 * change)
    top, phase, factor = 0, int(generator.random() * width), math.exp(change)
    for knot in range(1, last + 1):
        ends = knot == last or knot % width == phase or not math.isnan(tables.fixed[knot])
        if ends or layers.thickness[knot] == 0 or layers.thickness[knot - 1] == 0:
            if knot > top + 1:
                _spread(layers, tables, state, top, knot, factor)
                odds += (knot - top - 1) * change
            top = knot
    _accept(layers, state, 0, last, odds, generator)


@inline
def _spread(
    layers: Layers,
    tables: LikelihoodTables,
    state: ChainState,
    top: int,
    bottom: int,
    factor: float,
) -> None:
    """Propose slopes that differ `factor` times as much, and keep the block's years."""
    total, years = 0.0, state.ages[0, bottom] - state.ages[0, top]
    for layer in range(top, bottom):
        state.slopes[1, layer] = factor * (state.slopes[0, layer] - state.slopes[0, top])
        total += layers.thickness[layer] * math.exp(state.slopes[1, layer])
        state.ages[1, layer + 1] = total
    shift = math.log(years / total)
    for layer in range(top, bottom):
        state.slopes[1, layer] += shift
    for knot in range(top + 1, bottom):
        state.ages[1, knot] = state.ages[0, top] + state.ages[1, knot] * (years / total)
        state.log_likelihoods[1, knot] = likelihoods.log_likelihood(
            tables, state.grade[0], knot, state.ages[1, knot]
        )
    state.ages[1, bottom] = state.ages[0, bottom]
