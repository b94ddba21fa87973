"""Markov chains on the ages at the knots, run until they agree or the effort is spent."""

import math

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.basics.convergence import effective_size
from xinterp.cores.memory import likelihoods, moves, particles
from xinterp.cores.memory.likelihoods import LikelihoodTables
from xinterp.cores.memory.moves import ChainState, Tuning
from xinterp.cores.memory.particles import FilterResult, KnotDraws, Lookahead
from xinterp.cores.memory.prior import Layers
from xinterp.kernels.compiling import kernel

#: The draws are judged in this many groups, each of one long chain or several short ones.
_GROUPS, _RESTARTS = 16, 8
#: The chains stop when this share of the draws is effective, or after so many visits to a knot.
_ENOUGH, _EFFORT = 0.15, 1.5e7
#: Both are set for this many draws. A larger ensemble is neither thinned more nor cut shorter.
_MEASURED = 2048
#: Filters whose log evidence has a smaller error than this are good enough to restart from.
_TRUSTED = 0.5


def run(
    layers: Layers,
    tables: LikelihoodTables,
    lookahead: Lookahead,
    count: int,
    generator: np.random.Generator,
) -> tuple[KnotDraws, FilterResult, float]:
    """`count` draws, the filters' result, and what the draws are worth at the worst knot.

    Rival runs of dates make peaks that a chain seldom crosses. The filters weigh such peaks, so a
    second round starts many chains from them, and from there on the chains grow longer.
    """
    knots, total = len(tables.fixed), count + -count % (_GROUPS * _RESTARTS)
    filtered = particles.run(layers, tables, lookahead, _GROUPS, 1, generator)
    start, sizes = filtered.starts, math.ceil(math.log2(knots)) + 1
    strides, anchors = np.full((sizes, knots), lookahead.step), _anchors(tables.fixed)

    def advanced(start: KnotDraws, size: int, thinning: int, learning: float = 0.0) -> KnotDraws:
        out = KnotDraws.empty(size, knots)
        _run(layers, tables, Tuning(anchors, strides, learning, thinning), start, generator, out)
        return out

    for learning in 0.5, 0.1:
        start = advanced(start, _GROUPS, 20, learning)
    thinning, allowed = 1, _EFFORT / (knots * sizes * min(total, _MEASURED))
    enough = _ENOUGH * min(count, _MEASURED)
    while True:
        found, chains = advanced(start, total, thinning), len(start.ages)
        ages = found.ages[:, np.isnan(tables.fixed)].T.reshape(-1, _GROUPS, total // _GROUPS)
        effective = float(effective_size(ages).min(initial=count))
        allowed -= thinning
        if effective >= enough or allowed < 2 * thinning:
            return found.take(generator.permutation(total)[:count]), filtered, effective
        thinning = int(min(thinning * np.clip(enough / effective, 2, 4), allowed))
        if chains == _GROUPS and filtered.error < _TRUSTED:
            filtered = particles.run(layers, tables, lookahead, _GROUPS * _RESTARTS, 4, generator)
            start = advanced(filtered.starts, _GROUPS * _RESTARTS, 20)
        else:
            start = found.take(np.arange(1, chains + 1) * (total // chains) - 1)


def _anchors(fixed: Floats) -> Integers:
    """The nearest fixed point above and below each knot, or a place just outside the core."""
    places = np.r_[-1, np.flatnonzero(~np.isnan(fixed)), len(fixed)]
    below = np.searchsorted(places, np.arange(len(fixed)))
    return np.array([places[below - 1], places[below]])


@kernel
def _run(
    layers: Layers,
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
        np.empty((2, knots)),
        np.empty((2, knots)),
        np.empty((2, knots - 1)),
        np.empty((2, knots - 1), np.int8),
        np.empty((2, 2)),
        np.empty(1, np.int64),
        np.empty((knots, 2)),
        np.empty((knots, 2)),
    )
    for chain in range(chains):
        grade = state.grade[0] = start.grades[chain]
        for row in range(2):
            for knot in range(knots):
                state.ages[row, knot] = start.ages[chain, knot]
                state.log_likelihoods[row, knot] = likelihoods.log_likelihood(
                    tables, grade, knot, state.ages[0, knot]
                )
            for layer in range(knots - 1):
                years = start.ages[chain, layer + 1] - start.ages[chain, layer]
                state.slopes[row, layer] = math.log(years / (layers.thickness[layer] or 1.0))
                state.kinds[row, layer] = start.kinds[chain, layer]
            for k in range(2):
                state.scales[row, k] = math.exp(2 * start.scales[chain, k])
        for draw in range(chain * length, (chain + 1) * length):
            for _ in range(tuning.thinning):
                for size in range(len(tuning.strides)):
                    moves.drag_all(layers, tables, state, tuning, size, generator)
                    moves.rescale(layers, tables, state, 2 ** (size * (size > 1)), generator)
                moves.disturb_all(layers, state, generator)
                moves.regrade(layers, tables, state, generator)
            out.grades[draw] = state.grade[0]
            for knot in range(knots):
                out.ages[draw, knot] = state.ages[0, knot]
            for layer in range(knots - 1):
                out.kinds[draw, layer] = state.kinds[0, layer]
            for k in range(2):
                out.scales[draw, k] = math.log(state.scales[0, k]) / 2
