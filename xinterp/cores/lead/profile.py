"""The posterior of the excess activity in each cell, by many Metropolis chains side by side."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.cores.lead.sections import LeadCells

CHAINS = 128
#: Masses, in units of `mass_scale`, between which the log of the decay rate is linear.
_KNOTS = np.array([0, 1, 2, 3.5, 6, 10])
#: Log-normal priors, as (median, log sd), of the `parameters`: the walk's sd over one unit of mass;
#: the supported activity's coefficient of variation; the rate at which the excess decays at the
#: top; and the factor by which that rate changes from each knot to the next.
_PRIORS = np.array([[0.25, 0.6], [0.15, 0.7], [1.0, 1.0], *[[1.0, 0.45]] * (len(_KNOTS) - 1)])
_WALK_SD, _SUPPORTED_CV, _DECAY = 0, 1, 2


class ProfileState(NamedTuple):
    """The unknowns of the model, with chains or draws along the first axis."""

    #: (chain, cell)
    log_excess: Floats
    #: (chain, parameter): the logarithms of those in `_PRIORS`.
    parameters: Floats
    #: (chain, 1): the common supported level.
    level: Floats


@dataclass(frozen=True)
class ExcessProfile:
    """The model of one core's activities, with its Metropolis moves."""

    cells: LeadCells

    @cached_property
    def _is_measured(self) -> Mask:
        return ~np.isnan(self.cells.activities)

    @cached_property
    def _errors(self) -> Floats:
        return np.sqrt(self.cells.variances[self._is_measured])

    @cached_property
    def _initial_level(self) -> float:
        if np.isfinite(self.cells.level_error):
            return self.cells.level
        return max(0.9 * float(np.nanmin(self.cells.activities)), 0.0)

    @cached_property
    def _middles(self) -> Floats:
        return self.cells.masses.cumsum() - self.cells.masses / 2

    @cached_property
    def _initial_excess(self) -> Floats:
        """A first guess of each cell's excess activity, always above zero."""
        excess = self.cells.activities - self._initial_level * self.cells.needs_level
        logs = np.log(np.maximum(excess[self._is_measured], self._errors / 2))
        return np.exp(np.interp(self._middles, self._middles[self._is_measured], logs))

    @cached_property
    def mass_scale(self) -> float:
        """The mass over which the excess falls by a factor of e, roughly."""
        below = (self._initial_excess * self.cells.masses).cumsum()
        return float(np.interp(below[-1] * (1 - np.exp(-1)), below, self.cells.masses.cumsum()))

    @cached_property
    def _mass_steps(self) -> Floats:
        return np.diff(self._middles) / self.mass_scale

    @cached_property
    def _eigenmodes(self) -> tuple[Floats, Floats]:
        """Eigenvalues and vectors of the supported activity's correlation, in units of the errors.

        It follows the sediment's make-up, so it is taken to wander as slowly as the excess falls.
        """
        middles = self._middles[self._is_measured] / self.mass_scale
        loadings = self.cells.needs_level[self._is_measured] / self._errors
        correlation = np.exp(-abs(middles[:, None] - middles))
        values, vectors = np.linalg.eigh(correlation * np.outer(loadings, loadings))
        return values.clip(0), vectors

    def _residuals(self, state: ProfileState) -> Floats:
        """Measured less modelled activities (chain, measured cell), in units of their errors."""
        expected = np.exp(state.log_excess) + state.level * self.cells.needs_level
        return (self.cells.activities - expected)[:, self._is_measured] / self._errors

    def _supported_variances(self, state: ProfileState) -> Floats:
        """The supported activity's variance along each eigenvector, as (chain, mode)."""
        sd = np.exp(state.parameters[:, [_SUPPORTED_CV]]) * state.level
        return sd**2 * self._eigenmodes[0]

    def _supported_deviations(self, state: ProfileState, generator: np.random.Generator) -> Floats:
        """A draw of what the supported activity adds to the `_residuals`."""
        shares = 1 - 1 / (1 + self._supported_variances(state))
        means = shares * (self._residuals(state) @ self._eigenmodes[1])
        return generator.normal(means, np.sqrt(shares)) @ self._eigenmodes[1].T

    @cached_property
    def _decay_basis(self) -> Floats:
        """(parameter, cell): how far each parameter of the decay rate has taken effect."""
        places = self._middles / self.mass_scale
        ramps = np.clip((places - _KNOTS[:-1, None]) / np.diff(_KNOTS)[:, None], 0, 1)
        return np.vstack([np.ones(len(places)), ramps])

    def _walk(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The mean and the sd (chain, cell - 1) of each step of the log excess."""
        rates = np.exp(parameters[:, _DECAY:] @ self._decay_basis[:, 1:])
        return -rates * self._mass_steps, np.exp(parameters[:, [_WALK_SD]]) * self._mass_steps**0.5

    def _innovations(self, state: ProfileState) -> Floats:
        """The walk's steps (chain, cell - 1), in standard deviations."""
        mean, sd = self._walk(state.parameters)
        return (np.diff(state.log_excess) - mean) / sd

    def _log_posterior(self, state: ProfileState) -> Floats:
        """The log posterior, with the supported activity's deviations integrated out."""
        scores = (state.parameters - np.log(_PRIORS[:, 0])) / _PRIORS[:, 1]
        squares = (scores**2).sum(axis=1) + (self._innovations(state) ** 2).sum(axis=1)
        squares += ((state.level[:, 0] - self.cells.level) / (self.cells.level_error or 1)) ** 2
        variances = 1 + self._supported_variances(state)
        modes = self._residuals(state) @ self._eigenmodes[1]
        squares += (modes**2 / variances + np.log(variances)).sum(axis=1)
        total = -squares / 2 - len(self._mass_steps) * state.parameters[:, _WALK_SD]
        return np.where(state.level[:, 0] >= 0, total, -np.inf)

    def start(self, generator: np.random.Generator) -> ProfileState:
        medians, sds = _PRIORS.T
        parameters = generator.normal(np.log(medians), sds / 2, (CHAINS, len(_PRIORS)))
        log_excess = np.tile(np.log(self._initial_excess), (CHAINS, 1))
        level = np.full((CHAINS, 1), max(self._initial_level, 0))
        return ProfileState(log_excess, parameters, level)

    @np.errstate(all="ignore")
    def sweep(self, state: ProfileState, generator: np.random.Generator) -> ProfileState:
        """The state after one of each move."""
        deviations = self._supported_deviations(state, generator)
        for parity in range(2):
            state = self._move_cells(state, parity, deviations, generator)
        current = self._log_posterior(state)
        moves = [self._propose_parameters, self._propose_tail, self._propose_tail]
        for propose in moves + [self._propose_level] * (self.cells.level_error > 0):
            proposal, log_ratio = propose(state, generator)
            proposed = self._log_posterior(proposal)
            accepted = proposed - current + log_ratio > -generator.standard_exponential(CHAINS)
            parts = zip(proposal, state, strict=True)
            state = ProfileState(*(np.where(accepted[:, None], new, old) for new, old in parts))
            current = np.where(accepted, proposed, current)
        return state

    def _move_cells(
        self, state: ProfileState, parity: int, deviations: Floats, generator: np.random.Generator
    ) -> ProfileState:
        """Move every other cell at once: given the rest and `deviations`, they are independent."""
        walk = 0.3 * np.sqrt(np.r_[self._mass_steps[0], self._mass_steps])
        step_size = np.fmin(np.sqrt(self.cells.variances) / self._initial_excess, walk)
        is_moved = np.arange(len(step_size)) % 2 == parity
        step_size = step_size * is_moved * 4 ** generator.uniform(-0.5, 1)
        moved = state.log_excess + step_size * generator.standard_normal(state.log_excess.shape)
        proposal = state._replace(log_excess=moved)
        before, after = (self._residuals(each) - deviations for each in (state, proposal))
        log_ratio = np.zeros(moved.shape)
        log_ratio[:, self._is_measured] = (before**2 - after**2) / 2
        change = (self._innovations(state) ** 2 - self._innovations(proposal) ** 2) / 2
        log_ratio[:, 1:] += change
        log_ratio[:, :-1] += change
        accepted = log_ratio > -generator.standard_exponential(log_ratio.shape)
        return state._replace(log_excess=np.where(accepted, moved, state.log_excess))

    def _propose_parameters(
        self, state: ProfileState, generator: np.random.Generator
    ) -> tuple[ProfileState, Floats]:
        parameters = state.parameters + _parameter_step(generator)
        return state._replace(parameters=parameters), np.zeros(CHAINS)

    def _propose_tail(
        self, state: ProfileState, generator: np.random.Generator
    ) -> tuple[ProfileState, Floats]:
        """A Crank-Nicolson move of the walk's innovations below some cell, with new parameters.

        Where the excess is lost in the noise, the cells could hardly move one at a time.
        """
        count = len(self._mass_steps)
        is_below = np.arange(count) >= generator.integers(count, size=(CHAINS, 1))
        change = _parameter_step(generator)
        before, share = self._innovations(state), _step_sizes(generator)
        after = np.sqrt(1 - share**2) * before + share * generator.standard_normal(before.shape)
        parameters = state.parameters + change
        mean, sd = self._walk(parameters)
        increments = mean + sd * after
        log_excess = state.log_excess.copy()
        log_excess[:, 1:] += np.where(is_below, increments - np.diff(log_excess), 0).cumsum(axis=1)
        log_ratios = np.where(is_below, change[:, [_WALK_SD]] + (after**2 - before**2) / 2, 0)
        return ProfileState(log_excess, parameters, state.level), log_ratios.sum(axis=1)

    def _propose_level(
        self, state: ProfileState, generator: np.random.Generator
    ) -> tuple[ProfileState, Floats]:
        """Trade the supported level against the excess down to some cell; the rest follow it."""
        size = min(4 * np.median(self._errors), 3 * self.cells.level_error)
        change = size * _step_sizes(generator) * generator.standard_normal((CHAINS, 1))
        count = state.log_excess.shape[1]
        last = generator.integers(-1, count + count // 2, size=(CHAINS, 1))
        shifts = np.log1p(-change * np.exp(-state.log_excess))
        is_traded = np.arange(count) <= last
        following = np.take_along_axis(shifts, last.clip(0, count - 1), axis=1)
        shifts = np.where(is_traded, shifts, np.where(last >= 0, following, 0))
        proposal = ProfileState(state.log_excess + shifts, state.parameters, state.level + change)
        return proposal, -np.where(is_traded, shifts, 0).sum(axis=1)

    def inventories(self, draws: ProfileState, generator: np.random.Generator) -> Floats:
        """The excess activity per area (draw, cell + 1) in each cell, and then in the tail."""
        cells, walk_sd = self.cells, np.exp(draws.parameters[:, _WALK_SD])
        noise = generator.standard_normal((len(walk_sd), len(cells.masses) + 2))
        log_decay = draws.parameters[:, _DECAY:] @ self._decay_basis[:, -1]
        decay = np.exp(log_decay + _PRIORS[-1, 1] * noise[:, -2])
        in_cells = cells.masses * np.exp(draws.log_excess + cells.mass_errors * noise[:, :-2])
        # Below the last cell the rate changes once more, and half of the walk's variance over one
        # decay reaches the sum.
        length = self.mass_scale / decay
        at_base = draws.log_excess[:, -1] - cells.masses[-1] / (2 * length)
        tail = length * np.exp(at_base + walk_sd / np.sqrt(2 * decay) * noise[:, -1])
        return np.column_stack([in_cells, tail])


def _parameter_step(generator: np.random.Generator) -> Floats:
    """A symmetric step in about two of each chain's `parameters`."""
    is_moved = generator.random((CHAINS, len(_PRIORS))) < 2 / len(_PRIORS)
    return 2 * _step_sizes(generator) * generator.normal(0, is_moved * _PRIORS[:, 1])


def _step_sizes(generator: np.random.Generator) -> Floats:
    """A length for each chain's step, from 0.05 to 1, so that no move needs tuning."""
    return np.exp(-3 * generator.random((CHAINS, 1)))
