"""An auxiliary particle filter down the core, for the evidence and the chains' starting points."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from xinterp.basics.arrays import Floats, Integers
from xinterp.cores.memory import likelihoods, prior
from xinterp.cores.memory.likelihoods import LikelihoodTables
from xinterp.cores.memory.prior import KINDS, LEVEL_SD, LayerPrior
from xinterp.kernels.compiling import inline, kernel

#: The independent filters, the steps in the lookahead's grid, and the rounding error of an FFT.
_FILTERS, _STEPS, _ROUNDING = 8, 2048, 1e-13
_ROOT_2_PI = math.sqrt(2 * math.pi)
#: A particle's state: the level's mean and variance, the two scales squared, the last lookahead in
#: its weight, and its grade.
_LEVEL, _LEVEL_VARIANCE, _WALK, _TEXTURE, _AHEAD, _GRADE = range(6)


class KnotDraws(NamedTuple):
    """Posterior draws of all the unknowns, along the first axis."""

    #: (draw, knot)
    ages: Floats
    #: (draw, layer)
    kinds: Integers
    #: (draw, walk | texture)
    log_scales: Floats
    grades: Integers

    @classmethod
    def empty(cls, count: int, knots: int) -> "KnotDraws":
        kinds = np.zeros((count, knots - 1), np.int8)
        return cls(np.empty((count, knots)), kinds, np.empty((count, 2)), np.zeros(count, np.int8))

    def take(self, chosen: Integers | slice) -> "KnotDraws":
        return KnotDraws._make(part[chosen] for part in self)


class Lookahead(NamedTuple):
    """The approximate likelihood of the dates below each knot, given the age at that knot.

    Without it the filter would follow a run of outliers, and lose the particles that do not.
    """

    #: The grid of ages.
    first: float
    step: float
    #: (knot, age): the log likelihood, up to a constant.
    logs: Floats
    #: The top knot's ages, as cumulative probabilities.
    top: Floats

    @classmethod
    def of(
        cls, layers: LayerPrior, tables: LikelihoodTables, young: float, old: float
    ) -> "Lookahead":
        step, steps = (old - young) / _STEPS, np.arange(_STEPS)
        ages, logs = young + step * (steps + 0.5), np.zeros((len(tables.fixed), _STEPS))
        message = _grid_likelihood(tables, len(logs) - 1, ages, step)
        for layer in reversed(range(len(layers.thickness))):
            years = math.exp(layers.mean_level) * layers.thickness[layer] or layers.mean_hiatus
            # A logistic distribution of the logarithm of the layer's years.
            increments = np.diff(1 / (1 + (years / (step * (steps + 0.5))) ** 1.5), prepend=0)
            spectrum = fft.rfft(message / message.max(), 2 * _STEPS)
            ahead = fft.irfft(spectrum * fft.rfft(increments, 2 * _STEPS).conj())[:_STEPS]
            ahead = np.maximum(ahead / ahead.max(), _ROUNDING)
            logs[layer] = np.log(ahead)
            message = ahead * _grid_likelihood(tables, layer, ages, step)
        return cls(young, step, logs, np.cumsum(message) / message.sum())


def _grid_likelihood(tables: LikelihoodTables, knot: int, ages: Floats, step: float) -> Floats:
    """A knot's likelihood on the grid, with each date a Gaussian with heavy tails."""
    if not np.isnan(tables.fixed[knot]):
        return np.asarray(np.exp(-abs(ages - tables.fixed[knot]) / step) + 1e-100)
    at_knot = slice(*tables.first[knot : knot + 2])
    sds = tables.sds[at_knot, None]
    widths = np.hypot(sds, step)
    squares = ((ages - tables.means[at_knot, None]) / widths) ** 2
    each = np.exp(-squares / 2) + 0.1 * sds / widths / (16 + squares)
    logs = np.log(each).sum(axis=0)
    return np.asarray(np.exp(logs - logs.max()) + 1e-100)


class FilterResult(NamedTuple):
    """The pooled result of several independent filters."""

    #: Draws for chains to start from. Those of one filter lie together.
    starts: KnotDraws
    #: The log evidence, for a top age of unit prior density, and its standard error.
    evidence: float
    error: float


def run(
    layers: LayerPrior,
    tables: LikelihoodTables,
    lookahead: Lookahead,
    chains: int,
    effort: int,
    generator: np.random.Generator,
) -> FilterResult:
    """Run independent filters, with particles in proportion to `effort`, to start `chains`."""
    knots = len(tables.fixed)
    size = effort * int(np.clip(200_000 // knots, 500, 1000))
    starts = [KnotDraws.empty(chains, knots) for _ in range(_FILTERS)]
    logs = np.array([_filter(layers, tables, lookahead, size, generator, out) for out in starts])
    if not np.isfinite(logs.max()):
        raise ValueError("no order of ages suits `dates`; check their fixed points, and `youngest`")
    weights = special.softmax(logs)
    origins = np.searchsorted(weights.cumsum(), (np.arange(chains) + 0.5) / chains)
    pooled = KnotDraws(*map(np.concatenate, zip(*starts, strict=True)))
    error = float(weights.std(ddof=1) * math.sqrt(_FILTERS))
    evidence = float(special.logsumexp(logs)) - math.log(_FILTERS)
    return FilterResult(pooled.take(origins * chains + np.arange(chains)), evidence, error)


@kernel
def _filter(
    layers: LayerPrior,
    tables: LikelihoodTables,
    lookahead: Lookahead,
    size: int,
    generator: np.random.Generator,
    out: KnotDraws,
) -> float:
    """Filter with `size` particles, draw `out` from their paths, and return the log evidence."""
    knots, constants = len(tables.fixed), layers.constants
    ages, kinds = np.empty((knots, size)), np.zeros((knots, size), np.int8)
    parents, log_weights = np.empty((knots, size), np.int32), np.empty(size)
    states, previous = np.empty((size, 6)), np.empty((size, 6))
    for i in range(size):
        ages[0, i], log_weights[i] = _propose_top(tables, lookahead, generator)
        states[i, _LEVEL], states[i, _LEVEL_VARIANCE] = layers.mean_level, LEVEL_SD**2
        states[i, _AHEAD] = 0.0
        states[i, _GRADE] = grade = int(generator.random() * len(constants.grade_priors))
        log_weights[i] += math.log(constants.grade_priors[grade] * len(constants.grade_priors))
        for k in range(2):
            mean, sd = constants.log_scale_means[k], constants.log_scale_sds[k]
            states[i, _WALK + k] = math.exp(2 * (mean + sd * generator.standard_normal()))
    evidence = 0.0
    for knot in range(knots):
        next_fixed_age = math.inf
        for below in range(knots - 1, knot, -1):
            if not math.isnan(tables.fixed[below]):
                next_fixed_age = tables.fixed[below]
        for i in range(size):
            if knot:
                parent = parents[knot - 1, i]
                for k in range(6):
                    states[i, k] = previous[parent, k]
                ages[knot, i], kinds[knot, i], log_weights[i] = _propagate(
                    layers, tables, knot, ages[knot - 1, parent], states[i], generator
                )
            if log_weights[i] > -math.inf and ages[knot, i] < next_fixed_age:
                ahead = lookahead.logs[knot, _cell(lookahead, ages[knot, i])]
                grade = int(states[i, _GRADE])
                log_likelihood = likelihoods.log_likelihood(tables, grade, knot, ages[knot, i])
                log_weights[i] += log_likelihood + ahead - states[i, _AHEAD]
                states[i, _AHEAD] = ahead
            else:
                log_weights[i] = -math.inf
        evidence += _resample(log_weights, generator.random(), parents, knot)
        if not evidence > -math.inf:
            return -math.inf
        states, previous = previous, states
    for draw in range(len(out.ages)):
        i = int(generator.random() * size)
        out.grades[draw] = previous[parents[-1, i], _GRADE]
        for k in range(2):
            out.log_scales[draw, k] = math.log(previous[parents[-1, i], _WALK + k]) / 2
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
def _propose_top(
    tables: LikelihoodTables, lookahead: Lookahead, generator: np.random.Generator
) -> tuple[float, float]:
    """A particle's age at the top knot, from its dates or the lookahead, and its log weight."""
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
        mass = lookahead.top[cell] - (lookahead.top[cell - 1] if cell else 0.0)
        density += mass / lookahead.step
    return age, -math.log(density / 2)


@inline
def _propagate(
    layers: LayerPrior,
    tables: LikelihoodTables,
    knot: int,
    above: float,
    state: Floats,
    generator: np.random.Generator,
) -> tuple[float, int, float]:
    """Take a particle down to `knot`: its age there, the layer's kind, and its log weight."""
    layer, level, level_variance = knot - 1, state[_LEVEL], state[_LEVEL_VARIANCE]
    thickness, kind, log_weight = layers.thickness[layer], 0, 0.0
    if thickness > 0:  # disturbances are rare, so try more of them than the prior would
        kind = 0 if generator.random() < 0.7 else 1 + int(generator.random() * (KINDS - 1))
        log_weight = layers.log_priors[int(state[_GRADE]), layer, kind]
        log_weight -= math.log(0.3 / (KINDS - 1) if kind else 0.7)
    moments = prior.moments(layers, layer, kind, (state[_WALK], state[_TEXTURE]))
    sd, is_fixed = math.sqrt(level_variance + moments.variance), not math.isnan(tables.fixed[knot])
    from_dates = 0.5 if tables.first[knot + 1] > tables.first[knot] else 0.0
    if is_fixed:
        age = tables.fixed[knot]
    elif generator.random() < from_dates:
        age = likelihoods.propose_age(tables, knot, generator)
    elif thickness > 0:
        age = above + thickness * math.exp(level + moments.bias + sd * generator.standard_normal())
    else:
        age = above + layers.mean_hiatus * generator.standard_exponential()
    years = age - above
    if not years > 0:
        return age, kind, -math.inf
    if thickness > 0:
        innovation = math.log(years / thickness) - level - moments.bias
        log_prior = -0.5 * (innovation / sd) ** 2 - math.log(_ROOT_2_PI * sd * years)
        below = prior.kalman_step(level, level_variance, innovation, moments)
        state[_LEVEL], state[_LEVEL_VARIANCE] = below
    else:
        log_prior = -years / layers.mean_hiatus - math.log(layers.mean_hiatus)
    if is_fixed:
        log_weight += log_prior
    elif from_dates:
        proposal = (likelihoods.proposal_density(tables, knot, age) + math.exp(log_prior)) / 2
        log_weight += log_prior - math.log(proposal)
    return age, kind, log_weight


@inline
def _resample(log_weights: Floats, offset: float, parents: Integers, knot: int) -> float:
    """Systematic resampling into `parents`. Returns the log of the particles' mean weight."""
    size, peak, total = len(log_weights), -math.inf, 0.0
    for log_weight in log_weights:
        peak = max(peak, log_weight)
    if not peak > -math.inf:
        return -math.inf
    for i in range(size):
        total += math.exp(log_weights[i] - peak)
        log_weights[i] = total
    parent = 0
    for i in range(size):
        while parent < size - 1 and log_weights[parent] <= (i + offset) * total / size:
            parent += 1
        parents[knot, i] = parent
    return peak + math.log(total / size)
