"""Markov chains on the ages at the knots, run until they converge or their budget is spent."""

import math

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.basics.convergence import effective_size
from xinterp.cores.memory import likelihoods, moves, particles
from xinterp.cores.memory.likelihoods import LikelihoodTables
from xinterp.cores.memory.moves import ChainState, Tuning
from xinterp.cores.memory.particles import FilterResult, KnotDraws, Lookahead
from xinterp.cores.memory.prior import LayerPrior
from xinterp.kernels.compiling import kernel

#: The number of chains. In a restart, each is replaced by several short ones.
_CHAINS, _RESTARTS = 16, 8
#: The chains stop when this share of the draws is effective, or after so many visits to a knot.
_TARGET_SHARE, _EFFORT = 0.15, 1.5e7
#: Both are set for this many draws. A larger ensemble is neither thinned more nor cut shorter.
_REFERENCE_DRAWS = 2048
#: Filters whose log evidence has a smaller error than this are good enough to restart from.
_TRUSTED_ERROR = 0.5


def run(
    layers: LayerPrior,
    tables: LikelihoodTables,
    lookahead: Lookahead,
    count: int,
    generator: np.random.Generator,
) -> tuple[KnotDraws, FilterResult, float]:
    """`count` draws, the filters' result, and the least effective sample size of any knot.

    Dates that conflict make modes between which a chain seldom moves. The filters weigh the modes,
    so a second round starts many chains from them. Later rounds are thinned ever more.
    """
    knots, total = len(tables.fixed), count + -count % (_CHAINS * _RESTARTS)
    filtered = particles.run(layers, tables, lookahead, _CHAINS, 1, generator)
    start, sizes = filtered.starts, math.ceil(math.log2(knots)) + 1
    step_sizes, anchors = np.full((sizes, knots), lookahead.step), _anchors(tables.fixed)

    def advanced(start: KnotDraws, size: int, thinning: int, adaptation: float = 0.0) -> KnotDraws:
        out = KnotDraws.empty(size, knots)
        tuning = Tuning(anchors, step_sizes, adaptation, thinning)
        _run(layers, tables, tuning, start, generator, out)
        return out

    for adaptation in 0.5, 0.1:  # the burn-in
        start = advanced(start, _CHAINS, 20, adaptation)
    thinning, budget = 1, _EFFORT / (knots * sizes * min(total, _REFERENCE_DRAWS))
    target = _TARGET_SHARE * min(count, _REFERENCE_DRAWS)
    while True:
        draws, chains = advanced(start, total, thinning), len(start.ages)
        ages = draws.ages[:, np.isnan(tables.fixed)].T.reshape(-1, _CHAINS, total // _CHAINS)
        effective = float(effective_size(ages).min(initial=count))
        budget -= thinning
        if effective >= target or budget < 2 * thinning:
            return draws.take(generator.permutation(total)[:count]), filtered, effective
        thinning = int(min(thinning * np.clip(target / effective, 2, 4), budget))
        if chains == _CHAINS and filtered.error < _TRUSTED_ERROR:
            filtered = particles.run(layers, tables, lookahead, _CHAINS * _RESTARTS, 4, generator)
            start = advanced(filtered.starts, _CHAINS * _RESTARTS, 20)
        else:
            start = draws.take(np.arange(1, chains + 1) * (total // chains) - 1)


def _anchors(fixed: Floats) -> Integers:
    """The nearest fixed point above and below each knot, or a place just outside the core."""
    places = np.r_[-1, np.flatnonzero(~np.isnan(fixed)), len(fixed)]
    below = np.searchsorted(places, np.arange(len(fixed)))
    return np.array([places[below - 1], places[below]])


@kernel
def _run(
    layers: LayerPrior,
    tables: LikelihoodTables,
    tuning: Tuning,
    start: KnotDraws,
    generator: np.random.Generator,
    out: KnotDraws,
) -> None:
    """Continue a chain from each draw in `start`, filling equal shares of `out`."""
    chains, knots = start.ages.shape
    length = len(out.ages) // chains
    state = ChainState(
        ages=np.empty((2, knots)),
        log_likelihoods=np.empty((2, knots)),
        log_slopes=np.empty((2, knots - 1)),
        kinds=np.empty((2, knots - 1), np.int8),
        variances=np.empty((2, 2)),
        grade=np.empty(1, np.int64),
        downward=np.empty((knots, 2)),
        upward=np.empty((knots, 2)),
    )
    for chain in range(chains):
        grade = state.grade[0] = start.grades[chain]
        for row in range(2):
            for knot in range(knots):
                state.ages[row, knot] = age = start.ages[chain, knot]
                log_likelihood = likelihoods.log_likelihood(tables, grade, knot, age)
                state.log_likelihoods[row, knot] = log_likelihood
            for layer in range(knots - 1):
                years = start.ages[chain, layer + 1] - start.ages[chain, layer]
                state.log_slopes[row, layer] = math.log(years / (layers.thickness[layer] or 1.0))
                state.kinds[row, layer] = start.kinds[chain, layer]
            for k in range(2):
                state.variances[row, k] = math.exp(2 * start.log_scales[chain, k])
        for draw in range(chain * length, (chain + 1) * length):
            for _ in range(tuning.thinning):
                for size in range(len(tuning.step_sizes)):
                    moves.update_ages(layers, tables, state, tuning, size, generator)
                    moves.update_scales(layers, tables, state, 2 ** (size * (size > 1)), generator)
                moves.update_kinds(layers, state, generator)
                moves.update_grade(layers, tables, state, generator)
            out.grades[draw] = state.grade[0]
            for knot in range(knots):
                out.ages[draw, knot] = state.ages[0, knot]
            for layer in range(knots - 1):
                out.kinds[draw, layer] = state.kinds[0, layer]
            for k in range(2):
                out.log_scales[draw, k] = math.log(state.variances[0, k]) / 2
