"""Metropolis-Hastings chains on a sequence's events and boundaries, run until they converge."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from xinterp.basics.arrays import Floats
from xinterp.basics.convergence import effective_size
from xinterp.kernels.compiling import inline, kernel
from xinterp.radiocarbon.phases.stratigraphy import Stratigraphy
from xinterp.radiocarbon.phases.tables import (
    DateTables,
    log_likelihood,
    proposal_density,
    propose_age,
)
from xinterp.radiocarbon.scales import MEAN_LIFE

#: The chains stop at this effective sample size of every age, or so many visits to an unknown.
_CHAINS, _TARGET_SIZE, _EFFORT = 16, 400, 3e7
#: An outlier's shift is Student's t, times 10 to a power of up to this.
_T_DEGREES, _LARGEST_POWER = 5, 4.0
_T_PEAK = math.gamma(3) / (math.gamma(2.5) * math.sqrt(5 * math.pi))


class SequenceModel(NamedTuple):
    order: Stratigraphy
    tables: DateTables
    #: The limits of every age, and the longest step worth trying.
    youngest: float
    oldest: float
    longest_step: float


class SequenceState(NamedTuple):
    """One chain's unknowns; or with a first axis, those of several chains or draws."""

    #: The ages of the events and the boundaries, in stratigraphic order.
    ages: Floats
    #: For each unknown that is an outlier, the age of its carbon; NaN for the others.
    carbon: Floats
    #: Each reservoir's offset in standard deviations.
    offsets: Floats
    #: One number: the power of 10 that scales the outliers' shifts.
    power: Floats


def sample(
    model: SequenceModel, count: int, generator: np.random.Generator
) -> tuple[SequenceState, float]:
    """`count` draws, and the least effective sample size of any age."""
    chains, length = _starts(model, generator), -(-count // _CHAINS)

    def advanced(length: int, thinning: int) -> SequenceState:
        out = SequenceState(*(np.empty((_CHAINS, length, part.shape[1])) for part in chains))
        for chain in range(_CHAINS):
            state, draws = (SequenceState(*(x[chain] for x in both)) for both in (chains, out))
            _run(model, state, thinning, generator, draws)
        return out

    advanced(1, 500)
    thinning, budget = 4, _EFFORT / (len(model.order.dates) * min(count, 2048))
    while True:
        draws = advanced(length, thinning)
        effective = float(min(effective_size(draws.ages.transpose(2, 0, 1)).min(), count))
        budget -= thinning
        if effective >= _TARGET_SIZE or budget < 2 * thinning:
            order = generator.permutation(_CHAINS * length)[:count]
            return SequenceState(*(x.reshape(-1, x.shape[2])[order] for x in draws)), effective
        thinning = int(min(thinning * np.clip(1.5 * _TARGET_SIZE / effective, 2, 6), budget))


def _starts(model: SequenceModel, generator: np.random.Generator) -> SequenceState:
    """Start each chain from a separate draw of the calibrated dates, forced into order."""
    dates, tables = model.order.dates, model.tables
    places, ages = np.flatnonzero(dates >= 0), np.empty((_CHAINS, len(dates)))
    low, high = tables.quantiles(0.05), tables.quantiles(0.95)
    for chain in ages:
        events = generator.uniform(low, high)[dates[places]]
        ordered = optimize.isotonic_regression(events, increasing=False).x
        chain[:] = np.interp(np.arange(len(dates)), places, ordered)
    spacing = np.linspace(1, -1, len(dates)) * np.median(high - low) / 2
    margin = min(spacing[0], (model.oldest - model.youngest) / 4)
    ages = ages.clip(model.youngest + 1.01 * margin, model.oldest - 1.01 * margin)
    ages += spacing * (margin / spacing[0])
    may_be_outlier = (dates >= 0) & (tables.outlier_priors[dates] > 0)
    carbon = np.tile(np.where(may_be_outlier, tables.quantiles(0.5)[dates], np.nan), (_CHAINS, 1))
    offsets = np.zeros((_CHAINS, tables.reservoirs.max() + 1))
    return SequenceState(ages, carbon, offsets, generator.uniform(2, _LARGEST_POWER, (_CHAINS, 1)))


@kernel
def _run(
    model: SequenceModel,
    state: SequenceState,
    thinning: int,
    generator: np.random.Generator,
    out: SequenceState,
) -> None:
    """Continue one chain, and keep every so many of its sweeps."""
    order, saved = model.order, np.empty(len(state.ages))
    ranks = len(order.first) - 1
    for draw in range(len(out.ages)):
        for _ in range(thinning):
            for rank in range(ranks):
                if order.dates[order.first[rank]] < 0:
                    for _ in range(2):
                        _move_boundary(model, state, rank, generator)
                else:
                    young, old = _limits(model, state, rank, rank)
                    for unknown in range(order.first[rank], order.first[rank + 1]):
                        _move_event(model, state, unknown, (young, old), generator)
            for phase in range(len(order.counts) + 3):  # each phase, and three random blocks
                if phase < len(order.counts):
                    top, bottom = order.bounds[0, phase], order.bounds[1, phase]
                else:
                    top = max(int(generator.random() * 1.3 * ranks - 0.3 * ranks), 0)
                    bottom = min(top + int(generator.random() * 1.3 * ranks), ranks - 1)
                _move_block(model, state, (top, bottom), saved, generator)
            _move_shared(model, state, saved, generator)
        for unknown in range(len(state.ages)):
            out.ages[draw, unknown] = state.ages[unknown]
            out.carbon[draw, unknown] = state.carbon[unknown]
        for reservoir in range(len(state.offsets)):
            out.offsets[draw, reservoir] = state.offsets[reservoir]
        out.power[draw, 0] = state.power[0]


@inline
def _limits(
    model: SequenceModel, state: SequenceState, top: int, bottom: int
) -> tuple[float, float]:
    """The ages between which the ranks from `top` to `bottom` must lie."""
    first, young, old = model.order.first, model.youngest, model.oldest
    for unknown in range(first[max(top - 1, 0)], first[top]):
        old = min(old, state.ages[unknown])
    for unknown in range(first[bottom + 1], first[min(bottom + 2, len(first) - 1)]):
        young = max(young, state.ages[unknown])
    return young, old


@inline
def _log_prior(order: Stratigraphy, ages: Floats) -> float:
    """The log prior of all the ages, which must be in order."""
    total = -(order.boundaries - 2) * math.log(ages[0] - ages[-1])
    for phase in range(len(order.counts)):
        start, end = order.first[order.bounds[0, phase]], order.first[order.bounds[1, phase]]
        total -= order.counts[phase] * math.log(ages[start] - ages[end])
    return total


@inline
def _shift_density(shift: float, power: float) -> float:
    """The density of an outlier's shift: Student's t, with a scale of 10 to this `power`."""
    scale = math.exp(power * math.log(10))
    return _T_PEAK / (scale * (1 + (shift / scale) ** 2 / _T_DEGREES) ** 3)


@inline
def _log_date_density(
    tables: DateTables, state: SequenceState, date: int, event: float, carbon: float
) -> float:
    """The log density of one date, and of its being an outlier or not."""
    prior = tables.outlier_priors[date]
    is_good = math.isnan(carbon)
    weight = 1 - prior if is_good else prior * _shift_density(carbon - event, state.power[0])
    age = event if is_good else carbon
    return math.log(weight) + log_likelihood(tables, date, age, state.offsets)


@inline
def _log_posterior(model: SequenceModel, state: SequenceState, first: int, end: int) -> float:
    """The log prior of the ages, plus the log densities of the dates from `first` to `end`."""
    total = _log_prior(model.order, state.ages)
    for unknown in range(first, end):
        date = model.order.dates[unknown]
        if date >= 0:
            event, carbon = state.ages[unknown], state.carbon[unknown]
            total += _log_date_density(model.tables, state, date, event, carbon)
    return total


@inline
def _random_step(longest: float, generator: np.random.Generator) -> float:
    """A symmetric step, whose length ranges widely so that it needs no tuning."""
    return longest * math.exp(-5 * generator.random()) * generator.standard_normal()


@inline
def _move_boundary(
    model: SequenceModel, state: SequenceState, rank: int, generator: np.random.Generator
) -> None:
    """Scale a boundary's distance from one of its neighbours, since its tails are long."""
    young, old = _limits(model, state, rank, rank)
    unknown = model.order.first[rank]
    is_last = unknown == len(state.ages) - 1
    pivot = old if is_last or (rank > 0 and generator.random() < 0.5) else young
    before, change = state.ages[unknown], 1.5 * generator.standard_normal()
    proposed = pivot + (before - pivot) * math.exp(change)
    if young < proposed < old:
        log_ratio = change - _log_prior(model.order, state.ages)
        state.ages[unknown] = proposed
        if not log_ratio + _log_prior(model.order, state.ages) > -generator.standard_exponential():
            state.ages[unknown] = before


@inline
def _move_event(
    model: SequenceModel,
    state: SequenceState,
    unknown: int,
    limits: tuple[float, float],
    generator: np.random.Generator,
) -> None:
    """Redraw an event, as a good date or an outlier; then try a random-walk step."""
    tables, date, (young, old) = model.tables, model.order.dates[unknown], limits
    event, carbon = state.ages[unknown], state.carbon[unknown]
    current = _log_date_density(tables, state, date, event, carbon)
    for attempt in range(2):
        if attempt == 0:
            new_event, new_carbon = propose_age(tables, date, generator), math.nan
            if generator.random() < 0.5:
                new_carbon = new_event
                new_event += 10 ** state.power[0] * generator.standard_t(_T_DEGREES)
            if generator.random() < 0.5:
                new_event = young + (old - young) * generator.random()
            reverse = _redraw_density(tables, state, date, (event, carbon), old - young)
            forward = _redraw_density(tables, state, date, (new_event, new_carbon), old - young)
            log_ratio = math.log(reverse / forward)
        else:
            change = _random_step(min(old - young, model.longest_step), generator)
            new_event, new_carbon, log_ratio = event + change, carbon + change, 0.0
            if generator.random() < 0.5:
                new_event = new_event if math.isnan(carbon) else event
        if young < new_event < old:
            proposed = _log_date_density(tables, state, date, new_event, new_carbon)
            if log_ratio + proposed - current > -generator.standard_exponential():
                event, carbon, current = new_event, new_carbon, proposed
    state.ages[unknown], state.carbon[unknown] = event, carbon


@inline
def _redraw_density(
    tables: DateTables, state: SequenceState, date: int, ages: tuple[float, float], width: float
) -> float:
    """The density, up to a factor, with which `_move_event` redraws this event and carbon."""
    event, carbon = ages
    if math.isnan(carbon):
        return proposal_density(tables, date, event) + 1 / width
    shift = _shift_density(carbon - event, state.power[0])
    return proposal_density(tables, date, carbon) * (shift + 1 / width)


@inline
def _move_block(
    model: SequenceModel,
    state: SequenceState,
    ranks: tuple[int, int],
    saved: Floats,
    generator: np.random.Generator,
) -> None:
    """Shift some ranks together, or stretch them about one of their ages."""
    young, old = _limits(model, state, ranks[0], ranks[1])
    first, end = model.order.first[ranks[0]], model.order.first[ranks[1] + 1]
    pivot = state.ages[first + int(generator.random() * (end - first))]
    shift, stretch = _random_step(min(old - young, model.longest_step), generator), 0.0
    if generator.random() < 0.5:
        shift, stretch = 0.0, _random_step(3.0, generator)
    log_ratio = (end - first - 1) * stretch - _log_posterior(model, state, first, end)
    factor, is_valid = math.exp(stretch), True
    for unknown in range(first, end):
        saved[unknown] = state.ages[unknown]
        state.ages[unknown] = pivot + factor * (saved[unknown] - pivot) + shift
        is_valid = is_valid and young < state.ages[unknown] < old
    log_ratio += _log_posterior(model, state, first, end)
    if not (is_valid and -generator.standard_exponential() < log_ratio < math.inf):
        for unknown in range(first, end):
            state.ages[unknown] = saved[unknown]


@inline
def _move_shared(
    model: SequenceModel, state: SequenceState, saved: Floats, generator: np.random.Generator
) -> None:
    """Change the outliers' scale; or one reservoir's offset, alone or with all the ages."""
    tables, count = model.tables, len(state.ages)
    date = int(generator.random() * len(tables.loadings))
    reservoir, power, years = tables.reservoirs[date], state.power[0], 0.0
    offset, log_ratio = state.offsets[reservoir], -_log_posterior(model, state, 0, count)
    if tables.loadings[date] and generator.random() < 0.7:
        change = _random_step(4.0, generator)
        state.offsets[reservoir] += change
        log_ratio += (offset**2 - (offset + change) ** 2) / 2
        years = -change * tables.loadings[date] * MEAN_LIFE * (generator.random() < 0.5)
    else:
        state.power[0] += generator.standard_normal() * math.exp(-2 * generator.random())
    for unknown in range(count):
        saved[unknown] = state.ages[unknown]
        state.ages[unknown] += years
        state.carbon[unknown] += years
    log_ratio += _log_posterior(model, state, 0, count)
    is_valid = model.youngest < state.ages[-1] and state.ages[0] < model.oldest
    is_valid = is_valid and 0 < state.power[0] < _LARGEST_POWER
    if not (is_valid and log_ratio > -generator.standard_exponential()):
        state.offsets[reservoir], state.power[0] = offset, power
        for unknown in range(count):
            state.ages[unknown] = saved[unknown]
            state.carbon[unknown] -= years
