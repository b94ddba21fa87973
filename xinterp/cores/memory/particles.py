"""A particle filter down the core: it gives the evidence, and places for the chains to start."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.memory import likelihoods, prior
from xinterp.cores.memory.likelihoods import LikelihoodTables
from xinterp.cores.memory.prior import KINDS, LEVEL_SPREAD, Layers
from xinterp.kernels.compiling import inline, kernel

_FILTERS, _STEPS, _ROUNDING = 8, 2048, 1e-13
_ROOT_2_PI = math.sqrt(2 * math.pi)


class KnotDraws(NamedTuple):
    """Draws from the posterior, along the first axis."""

    ages: Floats
    kinds: Integers
    #: Logarithms of the two scales.
    scales: Floats
    grades: Integers

    @classmethod
    def empty(cls, count: int, knots: int) -> "KnotDraws":
        kinds = np.zeros((count, knots - 1), np.int8)
        return cls(np.empty((count, knots)), kinds, np.empty((count, 2)), np.zeros(count, np.int8))

    def take(self, chosen: Integers | slice) -> "KnotDraws":
        return KnotDraws._make(part[chosen] for part in self)


class Lookahead(NamedTuple):
    """Roughly how well each age at each knot suits the dates below it.

    Without this the filter would follow a run of outliers, and lose the particles that do not.
    """

    first: float
    step: float
    #: (knot, age)
    logs: Floats
    #: The top knot's ages, as cumulative probabilities.
    top: Floats

    @classmethod
    def of(cls, layers: Layers, tables: LikelihoodTables, young: float, old: float) -> "Lookahead":
        step, steps = (old - young) / _STEPS, np.arange(_STEPS)
        ages, logs = young + step * (steps + 0.5), np.zeros((len(tables.fixed), _STEPS))
        message = _rough_likelihood(tables, len(logs) - 1, ages, step)
        for layer in reversed(range(len(layers.thickness))):
            years = math.exp(layers.level) * layers.thickness[layer] or layers.gap
            # A logistic distribution of the logarithm of the layer's years.
            gains = np.diff(1 / (1 + (years / (step * (steps + 0.5))) ** 1.5), prepend=0)
            spectrum = fft.rfft(message / message.max(), 2 * _STEPS)
            ahead = fft.irfft(spectrum * fft.rfft(gains, 2 * _STEPS).conj())[:_STEPS]
            ahead = np.maximum(ahead / ahead.max(), _ROUNDING)
            logs[layer], message = (
                np.log(ahead),
                ahead * _rough_likelihood(tables, layer, ages, step),
            )
        return cls(young, step, logs, np.cumsum(message) / message.sum())


def _rough_likelihood(tables: LikelihoodTables, knot: int, ages: Floats, step: float) -> Floats:
    if not np.isnan(tables.fixed[knot]):
        return np.asarray(np.exp(-abs(ages - tables.fixed[knot]) / step) + 1e-100)
    at_knot = slice(*tables.first[knot : knot + 2])
    deviations = tables.deviations[at_knot, None]
    widths = np.hypot(deviations, step)
    squares = ((ages - tables.means[at_knot, None]) / widths) ** 2
    each = np.exp(-squares / 2) + 0.1 * deviations / widths / (16 + squares)
    logs = np.log(each).sum(axis=0)
    return np.asarray(np.exp(logs - logs.max()) + 1e-100)


class FilterResult(NamedTuple):
    """What several independent filters found."""

    #: Draws for chains to start from. Those of one filter lie together.
    starts: KnotDraws
    #: Its logarithm, for a top age of unit prior density, and the standard error of that.
    evidence: float
    error: float


def run(
    layers: Layers,
    tables: LikelihoodTables,
    lookahead: Lookahead,
    chains: int,
    effort: int,
    generator: np.random.Generator,
) -> FilterResult:
    """Run independent filters, with particles in proportion to `effort`."""
    knots = len(tables.fixed)
    size = effort * int(np.clip(200_000 // knots, 500, 1000))
    starts = [KnotDraws.empty(chains, knots) for _ in range(_FILTERS)]
    logs = np.array(
        [_filter(layers, tables, lookahead, size, generator, start) for start in starts]
    )
    if not np.isfinite(logs.max()):
        raise ValueError("no order of ages suits `dates`; check their fixed points, and `youngest`")
    shares = special.softmax(logs)
    origins = np.searchsorted(shares.cumsum(), (np.arange(chains) + 0.5) / chains)
    pooled = KnotDraws(*map(np.concatenate, zip(*starts, strict=True)))
    error = float(shares.std(ddof=1) * math.sqrt(_FILTERS))
    evidence = float(special.logsumexp(logs)) - math.log(_FILTERS)
    return FilterResult(pooled.take(origins * chains + np.arange(chains)), evidence, error)


@kernel
def _filter(
    layers: Layers,
    tables: LikelihoodTables,
    lookahead: Lookahead,
    size: int,
    generator: np.random.Generator,
    out: KnotDraws,
) -> float:
    """Draw `out` from the last particles, and return the log evidence."""
    knots, constants = len(tables.fixed), layers.constants
    ages, kinds = np.empty((knots, size)), np.zeros((knots, size), np.int8)
    parents, weights = np.empty((knots, size), np.int32), np.empty(size)
    # For each particle: the level's mean and variance, the squared scales, lookahead and grade.
    states, before = np.empty((size, 6)), np.empty((size, 6))
    for i in range(size):
        ages[0, i], weights[i] = _top(tables, lookahead, generator)
        states[i, 0], states[i, 1], states[i, 4] = layers.level, LEVEL_SPREAD**2, 0.0
        states[i, 5] = grade = int(generator.random() * len(constants.grades))
        weights[i] += math.log(constants.grades[grade] * len(constants.grades))
        for k in range(2):
            scale = constants.centres[k] + constants.spreads[k] * generator.standard_normal()
            states[i, 2 + k] = math.exp(2 * scale)
    evidence = 0.0
    for knot in range(knots):
        ceiling = math.inf
        for below in range(knots - 1, knot, -1):
            ceiling = ceiling if math.isnan(tables.fixed[below]) else tables.fixed[below]
        for i in range(size):
            if knot:
                parent = parents[knot - 1, i]
                for k in range(6):
                    states[i, k] = before[parent, k]
                ages[knot, i], kinds[knot, i], weights[i] = _descend(
                    layers, tables, knot, ages[knot - 1, parent], states[i], generator
                )
            if weights[i] > -math.inf and ages[knot, i] < ceiling:
                ahead = lookahead.logs[knot, _cell(lookahead, ages[knot, i])]
                log_likelihood = likelihoods.log_likelihood(
                    tables, int(states[i, 5]), knot, ages[knot, i]
                )
                weights[i] += log_likelihood + ahead - states[i, 4]
                states[i, 4] = ahead
            else:
                weights[i] = -math.inf
        evidence += _resample(weights, generator.random(), parents, knot)
        if not evidence > -math.inf:
            return -math.inf
        states, before = before, states
    for draw in range(len(out.ages)):
        i = int(generator.random() * size)
        out.grades[draw] = before[parents[-1, i], 5]
        for k in range(2):
            out.scales[draw, k] = math.log(before[parents[-1, i], 2 + k]) / 2
        for knot in range(knots - 1, -1, -1):
            i = parents[knot, i]
            out.ages[draw, knot] = ages[knot, i]
            if knot:
                out.kinds[draw, knot - 1] = kinds[knot, i]
    return evidence


@inline
def _cell(lookahead: Lookahead, age: float) -> int:
    return int(min(max((age - lookahead.first) / lookahead.step, 0), _STEPS - 1))


@inline
def _top(
    tables: LikelihoodTables, lookahead: Lookahead, generator: np.random.Generator
) -> tuple[float, float]:
    """An age for the top knot, and its log weight."""
    if not math.isnan(tables.fixed[0]):
        return tables.fixed[0], 0.0
    if generator.random() < 0.5:
        age = likelihoods.propose_age(tables, 0, generator)
    else:
        cell, share = 0, generator.random()
        while cell < _STEPS - 1 and lookahead.top[cell] < share:
            cell += 1
        age = lookahead.first + lookahead.step * (cell + generator.random())
    density = likelihoods.proposal_density(tables, 0, age)
    if 0 <= age - lookahead.first < lookahead.step * _STEPS:
        cell = _cell(lookahead, age)
        density += (
            lookahead.top[cell] - (lookahead.top[cell - 1] if cell else 0.0)
        ) / lookahead.step
    return age, -math.log(density / 2)


@inline
def _descend(
    layers: Layers,
    tables: LikelihoodTables,
    knot: int,
    above: float,
    state: Floats,
    generator: np.random.Generator,
) -> tuple[float, int, float]:
    """Take a particle down to `knot`: its age there, the layer's kind, and its log weight."""
    layer, level, level_variance = knot - 1, state[0], state[1]
    thickness, kind, weight = layers.thickness[layer], 0, 0.0
    if thickness > 0:  # disturbances are rare, so try more of them than the prior would
        kind = 0 if generator.random() < 0.7 else 1 + int(generator.random() * (KINDS - 1))
        weight = layers.log_chances[int(state[5]), layer, kind]
        weight -= math.log(0.3 / (KINDS - 1) if kind else 0.7)
    bias, slope_variance, covariance, drift = prior.moments(layers, layer, kind, state[2], state[3])
    spread, is_fixed = (
        math.sqrt(level_variance + slope_variance),
        not math.isnan(tables.fixed[knot]),
    )
    from_dates = 0.5 if tables.first[knot + 1] > tables.first[knot] else 0.0
    if is_fixed:
        age = tables.fixed[knot]
    elif generator.random() < from_dates:
        age = likelihoods.propose_age(tables, knot, generator)
    elif thickness > 0:
        age = above + thickness * math.exp(level + bias + spread * generator.standard_normal())
    else:
        age = above + layers.gap * generator.standard_exponential()
    years = age - above
    if not years > 0:
        return age, kind, -math.inf
    if thickness > 0:
        innovation = math.log(years / thickness) - level - bias
        log_prior = -0.5 * (innovation / spread) ** 2 - math.log(_ROOT_2_PI * spread * years)
        state[0], state[1] = prior.advance(
            level, level_variance, innovation, slope_variance, covariance, drift
        )
    else:
        log_prior = -years / layers.gap - math.log(layers.gap)
    if is_fixed:
        weight += log_prior
    elif from_dates:
        proposal = (likelihoods.proposal_density(tables, knot, age) + math.exp(log_prior)) / 2
        weight += log_prior - math.log(proposal)
    return age, kind, weight


@inline
def _resample(weights: Floats, offset: float, parents: Integers, knot: int) -> float:
    """Choose the survivors at a knot systematically, and return the log of the mean weight."""
    size, peak, total = len(weights), -math.inf, 0.0
    for weight in weights:
        peak = max(peak, weight)
    if not peak > -math.inf:
        return -math.inf
    for i in range(size):
        total += math.exp(weights[i] - peak)
        weights[i] = total
    parent = 0
    for i in range(size):
        while parent < size - 1 and weights[parent] <= (i + offset) * total / size:
            parent += 1
        parents[knot, i] = parent
    return peak + math.log(total / size)
