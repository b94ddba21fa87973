"""Metropolis-Hastings moves on a chain's unknowns, with the level integrated out.

Most moves change only a window of layers. A Kalman filter run down to its top, and another run up
to its bottom, give the prior's part of the acceptance ratio at the cost of that window alone.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.memory import likelihoods, prior
from xinterp.cores.memory.likelihoods import LikelihoodTables
from xinterp.cores.memory.prior import KINDS, LEVEL_SD, LayerMoments, LayerPrior
from xinterp.kernels.compiling import inline

#: The variance that stands for no knowledge of the level.
_FLAT = 1e8


class Tuning(NamedTuple):
    """The settings of the chains' moves."""

    #: (above | below, knot): the nearest fixed points, at which a window must end.
    anchors: Integers
    #: (size of window, place): the standard deviations of the random-walk proposals.
    step_sizes: Floats
    #: The share by which a step size changes after each try, so that about a third are accepted.
    adaptation: float
    #: Sweeps of the core between two draws.
    thinning: int


class ChainState(NamedTuple):
    """One chain's unknowns. Row 0 is the current state, and row 1 a proposal, or else a copy."""

    #: (row, knot)
    ages: Floats
    log_likelihoods: Floats
    #: (row, layer)
    log_slopes: Floats
    kinds: Integers
    #: (row, walk | texture): the two scales squared.
    variances: Floats
    #: The core's grade, in an array so that a move can change it.
    grade: Integers
    #: (knot, mean | variance) of the level, given the layers above, and given those below.
    downward: Floats
    upward: Floats


@inline
def _log_posterior(layers: LayerPrior, state: ChainState, row: int, top: int, bottom: int) -> float:
    """The terms of the log posterior that depend on the window from `top` to `bottom`."""
    level, level_variance = state.downward[top, 0], state.downward[top, 1]
    total, determinant = state.log_likelihoods[row, bottom], 1.0
    for layer in range(top, bottom):
        kind, log_slope = state.kinds[row, layer], state.log_slopes[row, layer]
        total += state.log_likelihoods[row, layer] + layers.log_priors[state.grade[0], layer, kind]
        if layers.thickness[layer] == 0:
            total += prior.hiatus_log_density(layers, log_slope)
            continue
        variances = state.variances[row, 0], state.variances[row, 1]
        moments = prior.moments(layers, layer, kind, variances)
        innovation = log_slope - moments.bias - level
        total -= 0.5 * innovation**2 / (level_variance + moments.variance)
        determinant *= level_variance + moments.variance  # one logarithm serves many layers
        level, level_variance = prior.kalman_step(level, level_variance, innovation, moments)
        if not 1e-200 < determinant < 1e200:
            total, determinant = total - 0.5 * math.log(determinant), 1.0
    level_variance += state.upward[bottom, 1]
    return total - 0.5 * (
        (level - state.upward[bottom, 0]) ** 2 / level_variance
        + math.log(determinant * level_variance)
    )


@inline
def _accept(
    layers: LayerPrior,
    state: ChainState,
    top: int,
    bottom: int,
    log_ratio: float,
    generator: np.random.Generator,
) -> bool:
    """Accept or reject the proposal. `log_ratio` has the terms that `_log_posterior` lacks."""
    for row in range(2):
        log_ratio += (2 * row - 1) * _log_posterior(layers, state, row, top, bottom)
    accepted = log_ratio > -generator.standard_exponential()
    source, target = int(accepted), int(not accepted)
    for knot in range(top, bottom + 1):
        state.ages[target, knot] = state.ages[source, knot]
        state.log_likelihoods[target, knot] = state.log_likelihoods[source, knot]
    for layer in range(top, bottom):
        state.log_slopes[target, layer] = state.log_slopes[source, layer]
        state.kinds[target, layer] = state.kinds[source, layer]
    for k in range(2):
        state.variances[target, k] = state.variances[source, k]
    return accepted


@inline
def _filter_layer(layers: LayerPrior, state: ChainState, layer: int, down: bool) -> None:
    """Take the downward or the upward Kalman filter across a layer."""
    filtered = state.downward if down else state.upward
    start, end = (layer, layer + 1) if down else (layer + 1, layer)
    level, level_variance = filtered[start, 0], filtered[start, 1]
    if layers.thickness[layer] > 0:
        variances = state.variances[0, 0], state.variances[0, 1]
        moments = prior.moments(layers, layer, state.kinds[0, layer], variances)
        if not down:  # given the level at the layer's bottom
            bias, variance, covariance, change = moments
            variance, covariance = variance - 2 * covariance + change, change - covariance
            moments = LayerMoments(bias, variance, covariance, change)
        innovation = state.log_slopes[0, layer] - moments.bias - level
        level, level_variance = prior.kalman_step(level, level_variance, innovation, moments)
    filtered[end, 0], filtered[end, 1] = level, level_variance


@inline
def _start_filters(layers: LayerPrior, state: ChainState) -> None:
    """Start both filters, and run the upward one."""
    state.downward[0, 0], state.downward[0, 1] = layers.mean_level, LEVEL_SD**2
    state.upward[-1, 0], state.upward[-1, 1] = layers.mean_level, _FLAT
    for layer in range(len(layers.thickness) - 1, -1, -1):
        _filter_layer(layers, state, layer, False)


@inline
def _set_proposed_age(tables: LikelihoodTables, state: ChainState, knot: int, age: float) -> None:
    state.ages[1, knot] = age
    state.log_likelihoods[1, knot] = likelihoods.log_likelihood(tables, state.grade[0], knot, age)


@inline
def _propose_stretch(
    tables: LikelihoodTables, state: ChainState, top: int, knot: int, bottom: int, age: float
) -> float:
    """Propose `age` at `knot`, stretching the layers on either side up to `top` and `bottom`.

    Where an end lies outside the core, that side shifts instead. Returns the log Jacobian on the
    scale of the log slopes, which is NaN if the ages lose their order.
    """
    old, last, log_ratio = state.ages[0, knot], state.ages.shape[1] - 1, 0.0
    for end in top, bottom:
        is_anchored = 0 <= end <= last
        stretch = (age - state.ages[0, end]) / (old - state.ages[0, end]) if is_anchored else 1.0
        change = math.log(stretch) if stretch > 0 else math.nan
        log_ratio -= change
        for layer in range(max(min(end, knot), 0), min(max(end, knot), last)):
            state.log_slopes[1, layer] += change
        for other in range(min(end, knot) + 1, max(end, knot)):
            _set_proposed_age(tables, state, other, age + (state.ages[0, other] - old) * stretch)
    _set_proposed_age(tables, state, knot, age)
    return log_ratio


@inline
def _propose_jump(
    layers: LayerPrior,
    tables: LikelihoodTables,
    state: ChainState,
    window: tuple[int, int, int],
    generator: np.random.Generator,
) -> tuple[float, float]:
    """An independence proposal, from a date or uniform in the window, and its log ratio."""
    top, knot, bottom = window
    old, last, reach = state.ages[0, knot], len(layers.thickness), 0.0
    for layer in range(max(top, 0), min(bottom, last)):
        reach += 3 * (math.exp(layers.mean_level) * layers.thickness[layer] or layers.mean_hiatus)
    young = state.ages[0, top] if top >= 0 else state.ages[0, bottom] - reach
    width = state.ages[0, bottom] - young if bottom <= last else reach
    if generator.random() < 0.5:
        age = likelihoods.propose_age(tables, knot, generator)
    else:
        age = young + width * generator.random()
    reverse = likelihoods.proposal_density(tables, knot, old) + (0 <= old - young <= width) / width
    forward = likelihoods.proposal_density(tables, knot, age) + (0 <= age - young <= width) / width
    return age, math.log(reverse / forward)


@inline
def update_ages(
    layers: LayerPrior,
    tables: LikelihoodTables,
    state: ChainState,
    tuning: Tuning,
    size: int,
    generator: np.random.Generator,
) -> None:
    """Go down the core, moving knots with about `2**size` layers on either side."""
    anchors, step_sizes = tuning.anchors, tuning.step_sizes
    last, filtered, width = len(layers.thickness), 0, 2**size
    up, down = width - int(generator.random() * width * 0.7), width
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
            _filter_layer(layers, state, layer, True)
        filtered = first

        step_size = step_sizes[size, knot // spacing] * math.exp(2 * generator.random() - 1)
        age = state.ages[0, knot] + step_size * generator.standard_normal()
        log_ratio = _propose_stretch(tables, state, top, knot, bottom, age)
        accepted = _accept(layers, state, first, end, log_ratio, generator)
        step_sizes[size, knot // spacing] *= 1 + tuning.adaptation * (accepted - 0.35)

        is_dated = tables.first[knot + 1] > tables.first[knot]
        is_anchored = (top >= 0 or knot == 0) and (bottom <= last or knot == last)
        if is_dated and is_anchored and (top >= 0 or bottom <= last):
            age, log_ratio = _propose_jump(layers, tables, state, (top, knot, bottom), generator)
            for layer in range(max(knot - 1, 0), min(knot + 1, last)):
                if generator.random() < 0.3:  # to believe a date may take a disturbance beside it
                    state.kinds[1, layer] = int(generator.random() * KINDS)
            log_ratio += _propose_stretch(tables, state, top, knot, bottom, age)
            _accept(layers, state, first, end, log_ratio, generator)


@inline
def update_kinds(layers: LayerPrior, state: ChainState, generator: np.random.Generator) -> None:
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
        _filter_layer(layers, state, layer, True)


@inline
def update_grade(
    layers: LayerPrior, tables: LikelihoodTables, state: ChainState, generator: np.random.Generator
) -> None:
    priors, knots = layers.constants.grade_priors, state.ages.shape[1]
    grade = (state.grade[0] + 1 + int(generator.random() * (len(priors) - 1))) % len(priors)
    log_ratio = math.log(priors[grade] / priors[state.grade[0]])
    for knot in range(knots):
        age = state.ages[0, knot]
        state.log_likelihoods[1, knot] = likelihoods.log_likelihood(tables, grade, knot, age)
        log_ratio += state.log_likelihoods[1, knot] - state.log_likelihoods[0, knot]
    for layer in range(knots - 1):
        kind, log_priors = state.kinds[0, layer], layers.log_priors
        log_ratio += log_priors[grade, layer, kind] - log_priors[state.grade[0], layer, kind]
    accepted = log_ratio > -generator.standard_exponential()
    state.grade[0] = grade if accepted else state.grade[0]
    for knot in range(knots):
        state.log_likelihoods[int(not accepted), knot] = state.log_likelihoods[int(accepted), knot]


@inline
def update_scales(
    layers: LayerPrior,
    tables: LikelihoodTables,
    state: ChainState,
    width: int,
    generator: np.random.Generator,
) -> None:
    """Change the scales, and with them the log slopes' contrasts in blocks of `width` layers.

    Where the dates say little about the slopes, the scales could hardly move without them.
    """
    last, log_ratio = len(layers.thickness), 0.0
    change = generator.standard_normal() * math.exp(-2.5 * generator.random())
    unchanged = int(3 * generator.random())
    for k in range(2):
        if k != unchanged:
            mean, sd = layers.constants.log_scale_means[k], layers.constants.log_scale_sds[k]
            score = (math.log(state.variances[0, k]) / 2 - mean) / sd
            log_ratio += (score**2 - (score + change / sd) ** 2) / 2
            state.variances[1, k] *= math.exp(2 * change)
    top, phase, factor = 0, int(generator.random() * width), math.exp(change)
    for knot in range(1, last + 1):
        ends = knot == last or knot % width == phase or not math.isnan(tables.fixed[knot])
        if ends or layers.thickness[knot] == 0 or layers.thickness[knot - 1] == 0:
            if knot > top + 1:
                _propose_contrast(layers, tables, state, top, knot, factor)
                log_ratio += (knot - top - 1) * change
            top = knot
    _accept(layers, state, 0, last, log_ratio, generator)


@inline
def _propose_contrast(
    layers: LayerPrior,
    tables: LikelihoodTables,
    state: ChainState,
    top: int,
    bottom: int,
    factor: float,
) -> None:
    """Propose log slopes that differ `factor` times as much, and keep the block's years."""
    total, years = 0.0, state.ages[0, bottom] - state.ages[0, top]
    for layer in range(top, bottom):
        state.log_slopes[1, layer] = factor * (
            state.log_slopes[0, layer] - state.log_slopes[0, top]
        )
        total += layers.thickness[layer] * math.exp(state.log_slopes[1, layer])
        state.ages[1, layer + 1] = total
    shift = math.log(years / total)
    for layer in range(top, bottom):
        state.log_slopes[1, layer] += shift
    for knot in range(top + 1, bottom):
        age = state.ages[0, top] + state.ages[1, knot] * (years / total)
        _set_proposed_age(tables, state, knot, age)
    state.ages[1, bottom] = state.ages[0, bottom]
